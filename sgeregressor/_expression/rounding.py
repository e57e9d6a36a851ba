"""How many digits of each number a printed formula needs in order to still be the model."""

from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.evaluation import Functions, evaluate
from sgeregressor._expression.exact import recognise
from sgeregressor._expression.nodes import Nodes, is_numeric, number

TEXT_DIGITS, MATH_DIGITS, _ALL_DIGITS = 6, 4, 17
"""The fewest significant digits in ``str`` and in Jupyter, and those that lose nothing."""

NeededDigits = tuple[tuple[float, int], ...]
"""The sizes of the numbers that need more than `MATH_DIGITS`, each with its count."""


class Rounding(NamedTuple):
    """Prints numbers to some significant digits, or with None to all."""

    digits: int | None
    needed: NeededDigits = ()

    def as_for(self, value: float) -> "Rounding":
        """Return the rounding that gives all numbers the digits that one of them needs."""
        return Rounding(self.digits and max(self.digits, dict(self.needed).get(abs(value), 0)))

    def decimal(self, value: float) -> str:
        """Print a number. A whole one keeps its digits."""
        needed = dict(self.needed).get(abs(value), 0)
        if value.is_integer() and abs(value) < 1e15:
            short = f"{value:.{max(TEXT_DIGITS, needed)}g}"
            return short if float(short) == value else f"{value:.0f}"
        if self.digits is None or needed >= _ALL_DIGITS:
            return repr(value)
        return f"{value:.{max(self.digits, needed)}g}"


def needed_digits(nodes: Nodes, X: Array, functions: Functions, tolerance: Array) -> NeededDigits:
    """Find digits with which the formula, read back, is within `tolerance` on each row."""
    sizes = {abs(node.value) for node in nodes if node.op in ("number", "const")}
    sizes = {size for size in sizes if not size.is_integer() or size >= 1e15}
    sizes = {size for size in sizes if not recognise(size)}
    if not sizes:
        return ()
    exact = evaluate(nodes, X, functions)
    places = [
        at for at, node in enumerate(nodes) if is_numeric([node]) and abs(node.value) in sizes
    ]

    def is_enough(needed: dict[float, int], least: int) -> bool:
        rounded = list(nodes)
        for place in places:
            value = nodes[place].value
            rounded[place] = number(float(f"{value:.{max(least, needed[abs(value)])}g}"))
        with np.errstate(all="ignore"):
            return bool((np.abs(evaluate(rounded, X, functions) - exact) <= tolerance).all())

    def suffice(needed: dict[float, int]) -> bool:
        # Rounding errors can cancel at one length of print and not at the other.
        return is_enough(needed, MATH_DIGITS) and (
            min(needed.values()) >= TEXT_DIGITS or is_enough(needed, TEXT_DIGITS)
        )

    counts = range(MATH_DIGITS, _ALL_DIGITS)
    shared = next((n for n in counts if suffice(dict.fromkeys(sizes, n))), _ALL_DIGITS)
    needed = dict.fromkeys(sorted(sizes), shared)
    for size in needed if shared > TEXT_DIGITS else ():
        fewer = (n for n in range(MATH_DIGITS, shared) if suffice({**needed, size: n}))
        needed[size] = next(fewer, shared)
    return tuple((size, count) for size, count in needed.items() if count > MATH_DIGITS)
