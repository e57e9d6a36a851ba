"""The simple fractions and multiples of π that a constant may be, or be snapped to."""

import math
from fractions import Fraction
from typing import NamedTuple


class Exact(NamedTuple):
    """``numerator / denominator * π**pi_power``, with a power of -1, 0 or 1."""

    numerator: int
    denominator: int
    pi_power: int

    @property
    def value(self) -> float:
        """The float that stands for it."""
        if self.pi_power < 0:
            return self.numerator / (self.denominator * math.pi)
        return self.numerator * math.pi**self.pi_power / self.denominator


def _all_exact() -> dict[float, Exact]:
    fractions = {Fraction(top, bottom) for top in range(1, 13) for bottom in (1, 2, 3, 4, 5, 6, 8)}
    forms = [Exact(f.numerator, f.denominator, 0) for f in fractions]
    forms += [
        Exact(f.numerator, f.denominator, power)
        for f in fractions
        for power in (1, -1)
        if f.numerator <= 4 or f == 8
        if f.denominator != 5
    ]
    return {form.value: form for form in sorted(forms)}


EXACT = _all_exact()
"""The positive exact forms, by their float."""


def recognise(value: float) -> Exact | None:
    """Return the exact form of a positive number, where a decimal would be longer."""
    form = EXACT.get(value)
    return form if form and (form.pi_power or form.denominator % 3 == 0) else None
