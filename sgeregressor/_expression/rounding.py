"""How many digits of each number a printed formula needs in order to still be the model."""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.derivatives import linearise
from sgeregressor._expression.evaluation import Functions, evaluate
from sgeregressor._expression.exact import recognise
from sgeregressor._expression.nodes import Node, Nodes, const, number

TEXT_DIGITS = 6
"""The fewest significant digits in ``str``."""

MATH_DIGITS = 4
"""The fewest in Jupyter."""

_ALL_DIGITS = 17

_LONGEST_WHOLE = 1e6
"""Below this a number keeps the digits before its point, which are shorter than an exponent."""

NeededDigits = tuple[tuple[float, int], ...]
"""The sizes of the numbers that need more than one digit, each with its count. A table of levels
goes by the size of its common value."""


class Rounding(NamedTuple):
    """Prints numbers to at least some significant digits, or with None to all."""

    digits: int | None
    needed: NeededDigits = ()

    def as_for(self, value: float) -> "Rounding":
        """Return the rounding that gives all numbers the digits that one of them needs."""
        return Rounding(self.digits and max(self.digits, dict(self.needed).get(abs(value), 0)))

    def decimal(self, value: float) -> str:
        """Print a number. A whole one keeps its digits."""
        needed = dict(self.needed).get(abs(value), 0)
        if _is_whole(value):
            short = f"{value:.{max(TEXT_DIGITS, needed)}g}"
            return short if float(short) == value else f"{value:.0f}"
        if self.digits is None or needed >= _ALL_DIGITS:
            return repr(value)
        text = f"{value:.{max(self.digits, needed)}g}"
        return f"{value:.0f}" if "e+" in text and abs(value) < _LONGEST_WHOLE else text


def digits_of(value: float) -> int:
    """Count the digits with which a number prints exactly."""
    return next(n for n in range(1, _ALL_DIGITS + 1) if float(f"{value:.{n}g}") == value)


def _is_whole(value: float) -> bool:
    return value.is_integer() and abs(value) < 1e15


def _prints_exactly(value: float) -> bool:
    return _is_whole(value) or recognise(abs(value)) is not None


def _rounded(value: float, count: int) -> float:
    return value if _prints_exactly(value) else float(Rounding(count).decimal(value))


def _size_of(node: Node) -> float | None:
    """Return the key of a node's digits, if printing may round it."""
    if node.op == "lookup" and node.value.tested is None:
        return float(abs(node.value.common))
    if node.op in ("number", "const") and not _prints_exactly(node.value):
        return float(abs(node.value))
    return None


def _printed(node: Node, count: int) -> Node:
    """Return a number or a table as it is read back."""
    if node.op != "lookup":
        return number(_rounded(node.value, count))
    values = tuple(_rounded(value, count) for value in node.value.values)
    common = _rounded(node.value.common, count)
    return node._replace(value=node.value._replace(values=values, common=common))


def as_printed(nodes: Nodes, counts: Mapping[float, int], otherwise: int = 1) -> Nodes:
    """Return a formula as it is read back, with these digits for the numbers of each size."""
    sizes = map(_size_of, nodes)
    return tuple(
        node if size is None else _printed(node, counts.get(size, otherwise))
        for node, size in zip(nodes, sizes, strict=True)
    )


def _values_of(leaf: Node, X: Array) -> Array | float:
    return evaluate([leaf], X, {}) if leaf.op == "lookup" else float(leaf.value)


def _share_the_tolerance(needed: dict[float, int], effect: Callable[[float, int], Array]) -> None:
    """Add digits until the numbers' effects, as shares of the tolerance, sum to 1 on each row.

    More digits never move a number further. So the sum bounds the error at any greater length.
    """
    effects = {size: effect(size, count) for size, count in needed.items()}
    while True:
        total = np.sum(list(effects.values()), axis=0)
        row = int(np.argmax(total))
        unfinished = [size for size in needed if needed[size] < _ALL_DIGITS]
        if total[row] <= 1 or not unfinished:
            return
        worst = max(unfinished, key=lambda size: effects[size][row])
        needed[worst] += 1
        effects[worst] = effect(worst, needed[worst])


def needed_digits(nodes: Nodes, X: Array, functions: Functions, tolerance: Array) -> NeededDigits:
    """Find digits with which the formula, read back, is within `tolerance` on each row."""
    sizes = {at: size for at, node in enumerate(nodes) if (size := _size_of(node)) is not None}
    if not sizes:
        return ()
    leaves = {at: _values_of(node, X) for at, node in enumerate(nodes) if node.op == "lookup"}
    leaves |= {at: _values_of(nodes[at], X) for at in sizes}
    varied = [number(node.value) if node.op == "const" else node for node in nodes]
    for at, own in leaves.items():
        varied[at] = (const(0) if at in sizes else number(0))._replace(value=own)
    values, jacobian = linearise(tuple(varied), X, functions)
    exact, slopes = values[-1], dict(zip(sizes, jacobian, strict=True))
    is_defined = np.isfinite(exact)

    def as_a_share(change: Any) -> Array:
        shares = np.abs(change) / tolerance
        return np.where(is_defined & (change != 0), np.fmin(shares, np.inf), 0.0)  # NaN is infinite

    def by_the_slopes(size: float, count: int) -> Array:
        places = [at for at in sizes if sizes[at] == size]
        moves = {at: _values_of(_printed(nodes[at], count), X) - leaves[at] for at in places}
        return as_a_share(sum(slopes[at] * moves[at] for at in places))

    def measured(counts: dict[float, int]) -> Array:
        printed = as_printed(nodes, counts, _ALL_DIGITS)
        return as_a_share(evaluate(printed, X, functions) - exact)

    def suffice() -> bool:
        lengths = ({s: max(n, least) for s, n in needed.items()} for least in (1, 3, TEXT_DIGITS))
        return all(measured(counts).max() <= 1 for counts in lengths)

    def first_guess(size: float) -> int:
        """Skip the counts at which a plain number is too far off by itself."""
        places = [at for at in sizes if sizes[at] == size]
        if len(places) > 1 or nodes[places[0]].op == "lookup":
            return 1
        steepest, counts = as_a_share(slopes[places[0]]).max(), range(1, _ALL_DIGITS)
        near = (n for n in counts if not steepest * abs(float(f"{size:.{n}g}") - size) > 1)
        return next(near, _ALL_DIGITS)

    with np.errstate(all="ignore"):
        needed = {size: first_guess(size) for size in sorted(sizes.values())}
        _share_the_tolerance(needed, by_the_slopes)
        if not suffice():  # no slope shows what a jump or a kink does
            _share_the_tolerance(needed, lambda size, count: measured({size: count}))
            while not suffice() and min(needed.values()) < _ALL_DIGITS:
                needed = {size: min(count + 1, _ALL_DIGITS) for size, count in needed.items()}
    return tuple((size, count) for size, count in needed.items() if count > 1)
