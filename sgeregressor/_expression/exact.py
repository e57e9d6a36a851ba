"""The simple fractions and multiples of π that a constant may be, or be snapped to."""

import math
from fractions import Fraction
from typing import NamedTuple

_WITH_PI_SQUARED = ((1, 1), (2, 1), (4, 1), (8, 1), (1, 2), (1, 4))
"""The factors, as fractions, that squaring a period or a wave number leaves."""


class Exact(NamedTuple):
    """``numerator / denominator * π**pi_power``, with a power from -2 to 2."""

    numerator: int
    denominator: int
    pi_power: int

    @property
    def value(self) -> float:
        """The float that stands for it."""
        if self.pi_power < 0:
            return self.numerator / (self.denominator * math.pi**-self.pi_power)
        return self.numerator * math.pi**self.pi_power / self.denominator

    def sides(self, pi: str, pi_squared: str, times: str) -> tuple[str, str]:
        """Spell what stands above the fraction's line, and what below."""

        def side(factor: int, power: int) -> str:
            parts = [str(factor)] * (factor > 1) + [pi] * (power == 1) + [pi_squared] * (power == 2)
            return times.join(parts) or "1"

        return side(self.numerator, self.pi_power), side(self.denominator, -self.pi_power)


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
    forms += [Exact(top, bottom, 2) for top, bottom in _WITH_PI_SQUARED]
    forms += [Exact(bottom, top, -2) for top, bottom in _WITH_PI_SQUARED]
    return {form.value: form for form in sorted(forms)}


EXACT = _all_exact()
"""The positive exact forms, by their float."""


def recognise(value: float) -> Exact | None:
    """Return the exact form of a positive number, where a decimal would be longer."""
    form = EXACT.get(value)
    return form if form and (form.pi_power or form.denominator % 3 == 0) else None
