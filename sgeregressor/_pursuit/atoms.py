"""The simple functions that new terms are made of, each on a grid of its constants."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.evaluation import Functions, node_value
from sgeregressor._expression.nodes import (
    ADD,
    DIV,
    MUL,
    NEG,
    POW,
    SUB,
    Node,
    Nodes,
    const,
    constant_positions,
    fold,
    is_free,
    number,
)
from sgeregressor._expression.terms import INV
from sgeregressor._pursuit.gains import unit_rows
from sgeregressor._pursuit.vocabulary import Vocabulary

EXP, SQUARE, STEP, SIN = (Node(name, 1) for name in ("exp", "square", "step", "sin"))

_KNOTS = np.linspace(0, 1, 9)[1:-1]
"""The quantiles at which a column may have a kink, a step or a turning point."""

_RATES = np.array([-12.0, -3.0, 3.0, 12.0])
"""Of an exponential, over the column's range."""

_LARGEST_EXPONENT = 300.0
_POWERS = np.array([-0.5, 3.0])

_POLE_DISTANCE = 0.1
"""From the lowest value, as a share of the column's range."""

_MOVED_BY = np.array([-32, -16, -8, -4, -2, -1, 1, 2, 4, 8, 16, 32])
"""The numbers of distinct values that a step may move past."""

_N_CENTRES = 65
_WIDTHS = 2.0 ** -np.arange(2, 8)
"""As shares of the column's range. The nearest peak on this grid is close enough to fit from."""

_NARROWER = 0.7


class Family(NamedTuple):
    """A formula, and the rows of values that its constants may take."""

    form: Nodes
    grid: Array = np.empty((1, 0))

    def atom(self, place: int) -> Nodes:
        """Return the formula with one row of values. An empty row leaves it as it is."""
        nodes = list(self.form)
        for position, value in zip(constant_positions(nodes), self.grid[place], strict=False):
            nodes[position] = const(value)
        return tuple(nodes)

    def values(self, X: Array, functions: Functions) -> Array:
        """Evaluate the whole grid at once, as ``(atom, row)``. A form without nodes is 1."""
        columns = iter(self.grid.T[:, :, None])

        def visit(node: Node, operands: list[Array]) -> Array:
            if node.op == "column":
                return X[:, node.value]
            if node.op == "const":
                return np.asarray(next(columns, node.value))
            return np.asarray(node_value(node, operands, functions))

        values = fold(self.form, visit) if self.form else 1.0
        return np.broadcast_to(values, (len(self.grid), len(X)))


_C = const(0.0)
"""Stands for a value of the grid."""

ONE = Family(())


def _between(distinct: Array, above: Array) -> Array:
    """Return the middle of the gap below each of some distinct values, as a grid."""
    above = np.unique(above.clip(1, len(distinct) - 1))
    return np.asarray(distinct[above - 1] / 2 + distinct[above] / 2)[:, None]


def factors(x: Node, values: Array, vocabulary: Vocabulary) -> Iterator[Family]:
    """Yield a column's powers, exponentials, kinks and steps, and the grammar's own functions."""
    yield Family((x,))
    distinct = np.unique(values)
    if len(distinct) < 3:
        return
    span = distinct[-1] - distinct[0]
    for name in ("square", "sqrt", "log", "inv"):
        yield Family((x, Node(name, 1)))
    yield Family((x, SQUARE, INV))
    yield from (Family((x, function)) for function in vocabulary.functions)
    if 1 < span < len(values):
        yield from (Family((x, Node(name, 1))) for name in ("sin", "cos"))
    if distinct[0] > 0:
        yield Family((x, _C, POW), _POWERS[:, None])
    yield Family((x, _C, ADD, INV), np.array([[_POLE_DISTANCE * span - distinct[0]]]))
    rates = _RATES / span
    is_finite = np.abs(rates) * np.abs(distinct[[0, -1]]).max() < _LARGEST_EXPONENT
    yield Family((_C, x, MUL, EXP), rates[is_finite, None])

    quantiles = np.sort(values)[(_KNOTS * len(values)).astype(int)]
    knots = _between(distinct, np.searchsorted(distinct, quantiles, side="right"))
    yield Family((x, _C, SUB, SQUARE), knots[::2])
    yield Family((x, _C, Node("min", 2)), knots)
    yield Family((x, _C, Node("max", 2)), knots)
    yield Family((x, _C, SUB, STEP), knots)
    yield Family((_C, x, SUB, STEP), knots)


def simple_parts(columns: list[int]) -> list[Nodes]:
    """Return the columns, their squares, their products and their ratios."""
    xs = [Node("column", 0, column) for column in columns]
    parts: list[Nodes] = [(x,) for x in xs]
    parts += [(x, SQUARE) for x in xs]
    parts += [(a, b, MUL) for a, b in itertools.combinations(xs, 2)]
    return parts + [(a, b, DIV) for a, b in itertools.permutations(xs, 2)]


def moved_steps(factor: Nodes, X: Array) -> Iterator[Family]:
    """Yield a step in a column at places nearby. No derivative can move it there."""
    if len(factor) != 4 or factor[2:] != (SUB, STEP):
        return
    place, x = sorted(factor[:2], key=lambda node: node.op == "column")
    if is_free(place) and x.op == "column" and len(distinct := np.unique(X[:, x.value])) > 1:
        yield Family(factor, _between(distinct, np.searchsorted(distinct, place.value) + _MOVED_BY))


def _places(values: Array, stride: int = 1) -> Array:
    """Return pairs of a centre and a width."""
    centres = np.unique(np.quantile(values, np.linspace(0, 1, _N_CENTRES)[::stride]))
    widths = np.ptp(values) * _WIDTHS
    return np.column_stack([np.repeat(centres, len(widths)), np.tile(widths, len(centres))])


def _gaussian(x: Node) -> Nodes:
    return x, _C, SUB, _C, DIV, SQUARE, NEG, EXP


def _lorentzian(x: Node) -> Nodes:
    return number(1), x, _C, SUB, _C, DIV, SQUARE, ADD, INV


def gaussians(x: Node, values: Array) -> Family:
    """Return peaks of one shape."""
    return Family(_gaussian(x), _places(values))


def lorentzians(x: Node, values: Array) -> Family:
    """Return peaks with wide tails."""
    return Family(_lorentzian(x), _places(values))


def sigmoids(x: Node, values: Array) -> Family:
    """Return smooth steps."""
    return Family((x, _C, SUB, _C, DIV, Node("sigmoid", 1)), _places(values, stride=4))


def halves(term: Nodes) -> list[Nodes]:
    """Return two narrower peaks for one, which may have stood for both. Another term has none."""
    if len(term) < 8 or term[-1] not in (EXP, INV):
        return []
    x = next((node for node in term if node.op == "column"), _C)
    form = tuple(_C if is_free(node) else node for node in term)
    if form not in (_gaussian(x), _lorentzian(x)):
        return []
    centre, width = (term[place].value for place in constant_positions(term))
    grid = np.array([[centre + side * width / 2, _NARROWER * width] for side in (-1, 1)])
    return [Family(form, grid).atom(place) for place in range(2)]


Shape = Callable[[Node, Array], Family]

_PHASES = np.arange(4) * math.pi / 4


def waves(x: Nodes, values: Array, frequencies: Array) -> Family:
    """Return those of a formula, at some frequencies and every phase."""
    rates = np.repeat(frequencies, len(_PHASES))
    phases = (np.tile(_PHASES, len(frequencies)) - rates * values.mean()) % (2 * math.pi)
    return Family((_C, *x, MUL, _C, ADD, SIN), np.column_stack([rates, phases]))


@dataclass(frozen=True)
class Atoms:
    """The members of some families. Each array has an entry for each."""

    members: list[tuple[Family, int]]  # with its place in the grid
    values: Array  # (atom, row), each scaled to a largest size of 1
    sizes: Array
    costs: Array  # the rough prior cost
    n_constants: Array

    @classmethod
    def of(
        cls, families: Sequence[Family], vocabulary: Vocabulary, X: Array, functions: Functions
    ) -> Self:
        """Evaluate those that a grammar has the operators for, and that are finite on every row."""
        families = [family for family in families if vocabulary.has(family.form)]
        blocks = [family.values(X, functions) for family in families]
        values = unit_rows(np.vstack([np.empty((0, len(X))), *blocks]))
        members = [(family, place) for family in families for place in range(len(family.grid))]
        traits = [
            (
                len(form) - (form[-1:] == (INV,)),
                vocabulary.cost(form),
                len(constant_positions(form)),
            )
            for form, _ in families
        ]
        counts = [len(family.grid) for family in families]
        kept = np.flatnonzero(values.any(axis=1))
        of_members = np.repeat(np.reshape(traits, (-1, 3)), counts, axis=0)[kept]
        values = values if len(kept) == len(values) else values[kept]
        return cls([members[place] for place in kept], values, *of_members.T)

    @classmethod
    def joined(cls, parts: Sequence[Self], dtype: np.dtype[Any]) -> Self:
        """Return those of several sets as one, at some precision."""
        return cls(
            list(itertools.chain(*(part.members for part in parts))),
            np.concatenate([part.values for part in parts], dtype=dtype),
            np.concatenate([part.sizes for part in parts]),
            np.concatenate([part.costs for part in parts]),
            np.concatenate([part.n_constants for part in parts]),
        )

    def astype(self, dtype: np.dtype[Any]) -> Self:
        """Return them at another precision."""
        return replace(self, values=self.values.astype(dtype, copy=False))

    @functools.cached_property
    def squares(self) -> Array:
        """Those of the values."""
        return np.asarray(np.square(self.values))

    def nodes(self, place: int) -> Nodes:
        """Return one atom."""
        family, row = self.members[place]
        return family.atom(row)
