"""What a formula does on rows that are like the training rows, but for one column."""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.nodes import (
    POW,
    Nodes,
    is_numeric,
    number,
    operand_positions,
    subtree_starts,
    used_columns,
)

if TYPE_CHECKING:
    from sgeregressor._fits.fitter import Fitter

_N_ROWS = 16
"""So many rows with the lowest values are changed, so many with the highest, and twice as many."""

_MOST_EXCESS = 1e12

_KEEP_ZEROS = ("mul", "square", "sqrt", "abs", "neg")

_N_REFINEMENTS = 4


class Wildest(NamedTuple):
    """The made-up row on which a formula is furthest outside the target's range."""

    excess: float  # in ranges. Above 1 it is wild.
    row: Array


def _base_rows(nodes: Nodes, fitter: "Fitter", columns: list[int]) -> Array:
    """Return the rows that are nearest to being wild already, and some others."""
    X = fitter.likelihood.rows.X
    order, used = np.argsort(fitter.likelihood.values(nodes)), X[:, columns]
    ends = [order[:_N_ROWS], order[-_N_ROWS:], used.argmin(axis=0), used.argmax(axis=0)]
    return np.asarray(X[np.unique(np.concatenate([*ends, np.arange(len(X))[: 2 * _N_ROWS]]))])


def _divisors(nodes: Nodes) -> Iterator[Nodes]:
    """Yield the factors that a formula divides by, down to those that can change their sign."""
    starts, operands = subtree_starts(nodes), operand_positions(nodes)
    pending = []
    for node, places in zip(nodes, operands, strict=True):
        if node == POW and is_numeric([exponent := nodes[places[1]]]) and exponent.value < 0:
            pending.append(places[0])
        elif node.op in ("div", "inv"):
            pending.append(places[-1])
    while pending:
        end = pending.pop()
        if nodes[end].op in _KEEP_ZEROS:
            pending += operands[end]
        elif nodes[end] == POW:
            pending.append(operands[end][0])
        elif used_columns(part := nodes[starts[end] : end + 1]):
            yield part


def _peaks(nodes: Nodes) -> Iterator[Nodes]:
    """Yield what is squared in an exponent or a divisor. A peak has its top where that is 0."""
    starts, operands = subtree_starts(nodes), operand_positions(nodes)
    for end, node in enumerate(nodes):
        if node.op not in ("exp", "div", "inv"):
            continue
        for at in range(starts[operands[end][-1]], end):
            is_a_square = nodes[at].op == "square" or nodes[at - 1 : at + 1] == (number(2), POW)
            if is_a_square or nodes[at].op == "abs":
                yield nodes[starts[at] : operands[at][0] + 1]


def _rows_at_poles(nodes: Nodes, fitter: "Fitter", base: Array) -> list[Array]:
    """Bisect between two rows of the same levels, where a divisor or a peak's base changes sign."""
    functions, found = fitter.likelihood.functions, []
    for divisor in dict.fromkeys([*_divisors(nodes), *_peaks(nodes)]):
        values = evaluate(divisor, base, functions)
        low, high = base[values.argmin()].copy(), base[values.argmax()].copy()
        high[list(fitter.problem.levels)] = low[list(fitter.problem.levels)]
        if not values.min() < 0 < evaluate(divisor, high[None], functions)[0]:
            continue
        for _ in range(_N_REFINEMENTS):
            line = np.linspace(low, high, _N_ROWS)
            crossing = max(int((evaluate(divisor, line, functions) > 0).argmax()), 1)
            low, high = line[crossing - 1 : crossing + 1]
        found.append(high)
    return found


def wildest(nodes: Nodes, fitter: "Fitter") -> Wildest:
    """Give each column in turn its lowest value, its highest, and another row's. Try poles too."""
    columns, (lows, highs) = used_columns(nodes), fitter.problem.ranges
    base = _base_rows(nodes, fitter, columns)
    rows = np.tile(base, (len(columns), 3, 1, 1))
    for own, column in zip(rows, columns, strict=True):
        own[0, :, column], own[1, :, column] = lows[column], highs[column]
        own[2, :, column] = base[::-1, column]
    rows = np.vstack([rows.reshape(-1, base.shape[1]), *_rows_at_poles(nodes, fitter, base)])
    likelihood, low, high = fitter.likelihood, lows[-1], highs[-1]
    with np.errstate(all="ignore"):
        values = likelihood.expected(evaluate(nodes, rows, likelihood.functions))
        excesses = np.maximum(values - high, low - values) / (high - low or np.inf)
    excesses = np.fmin(excesses, _MOST_EXCESS)  # also for NaN
    worst = int(excesses.argmax())
    return Wildest(float(excesses[worst]), rows[worst])
