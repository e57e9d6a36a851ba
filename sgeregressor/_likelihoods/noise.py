"""One model of the noise: a row's variance as a function of the formula's value f.

    constant: a      counts: b·f      relative: c·f²      mixed: a + c·f²

The factor a, b or c is the likelihood's σ², so only the shape is kept here. It becomes weights on
the rows.
"""

import math
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._expression.evaluation import Functions, evaluate
from sgeregressor._expression.nodes import Nodes
from sgeregressor._likelihoods.table import Table

_POWERS = {"constant": 0.0, "counts": 0.5, "relative": 1.0, "mixed": 1.0}
"""An error's size is this power of the formula's value."""

_MAX_LIFT = 10.0
"""A rough formula may raise the size of a row's error to this many times the row's own value."""

_MAX_SPAN = 1e100
"""The ratio of the largest error's size to the smallest, so that its square is still a number."""

_LEAST_RATIO = 2.0
"""If the target varies by a smaller factor, all kinds of noise give the same fit."""

_MAX_ZEROS = 0.1
"""No error is a share of zero, so relative noise leaves few zeros in a target."""

_TURNED = 0.02
"""Large relative errors turn the sign of up to this share of the values."""

_SIGNED_SPREAD = math.e
"""A signed target has relative noise only if it spans decades: if its root mean square is so many
times its geometric mean. For a Gaussian the ratio is 1.9."""

_REFERENCE_ROWS, _N_NEIGHBOURS, _LOWEST_SHARE = 256, 4, 0.3
"""A value counts as at least this share of the least of its neighbours among the first rows."""


def measured_sizes(table: Table) -> Array:
    """Return the target's sizes. One that noise has brought near zero would take all the weight."""
    sizes, reference = np.abs(table.y), table.X[:_REFERENCE_ROWS]
    if len(sizes) <= 4 * _N_NEIGHBOURS:
        return np.asarray(sizes)
    ordered = np.sort(reference, axis=0).T
    ranks = np.column_stack(
        [np.searchsorted(*pair) for pair in zip(ordered, table.X.T, strict=True)]
    ).astype(np.float32)
    near = ranks[:_REFERENCE_ROWS]
    distances = np.square(near).sum(axis=1) - 2 * ranks @ near.T
    np.fill_diagonal(distances[: len(near)], np.inf)
    neighbours = np.argpartition(distances, _N_NEIGHBOURS)[:, :_N_NEIGHBOURS]
    return np.asarray(np.maximum(sizes, _LOWEST_SHARE * sizes[neighbours].min(axis=1)))


class Noise(NamedTuple):
    """How large each row's error is taken to be."""

    kind: str = "constant"
    formula: Nodes | None = None  # gives the values that size the errors; without one, the target
    rough: bool = False  # the formula may be far off on some rows

    def sizes(self, rows: Table, values: Array) -> Array | None:
        """Return the size of each row's error, in the target's unit, or None if all are alike.

        No error is a share of zero, so a row without a usable value gets that of the smallest.
        """
        if not _POWERS[self.kind]:
            return None
        sizes = np.abs(values)
        usable = np.isfinite(sizes) & (sizes > 0) & (rows.y != 0)
        if not usable.any():
            return None
        smallest = max(sizes[usable].min(), sizes[usable].max() / _MAX_SPAN)
        return np.asarray(np.maximum(np.where(usable, sizes, np.abs(rows.y)), smallest))

    def _guess(self, rows: Table, functions: Functions) -> Array:
        """Return what the formula's values are taken to be, before it has been fitted.

        Shares of the measured values favour rows that fell low, which biases a fit. Shares of a
        formula's values do not.
        """
        values = None if self.formula is None else evaluate(self.formula, rows.X, functions)
        if values is not None and not self.rough:
            return values
        sizes = measured_sizes(rows)
        if values is not None:
            with np.errstate(over="ignore"):
                sizes = np.clip(np.abs(values), sizes, _MAX_LIFT * sizes)
        if rows.y.min() < 0 < rows.y.max():
            # Small values may come from terms that cancel, which no half-right formula gets near.
            sizes = np.fmax(sizes, np.median(np.abs(rows.y)))
        return sizes

    def weigh(self, rows: Table, degree: int, functions: Functions) -> Table:
        """Return the rows on which a loss of that degree measures errors of this kind."""
        sizes = self.sizes(rows, self._guess(rows, functions)) if _POWERS[self.kind] else None
        if sizes is None:
            return rows
        return rows._replace(weight=rows.weight * (sizes.min() / sizes) ** degree, scale=sizes)


CONSTANT_NOISE = Noise()


def kinds_worth_trying(y: Array) -> list[str]:
    """Return the kinds of noise that a target's values allow, and that would change a fit."""
    sizes = np.abs(y[y != 0])
    if len(sizes) < (1 - _MAX_ZEROS) * len(y):
        return ["constant"]
    shares = sizes / sizes.max()
    varies = _LEAST_RATIO * shares.min() < 1
    if min(np.mean(y < 0), np.mean(y > 0)) > _TURNED:
        typical = math.exp(np.log(shares + TINY).mean())
        varies = math.sqrt(np.mean(shares**2)) > _SIGNED_SPREAD * typical
    return ["constant", "relative"] if varies else ["constant"]
