"""Rows with their weights, and what each stands for."""

import hashlib
import math
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array, struct

TALLY = struct(
    count="f8",  # the measurements that a row stands for
    squares="f8",  # the sum of their squared weights, over the square of the row's weight
    boost="f8",  # how much likelier than an ordinary row it is to be among the first rows
    reach="f8",  # the share of the table's ordinary rows that come no later than it
)

_FEW_ROWS = 0.02
_MOST_ERROR = 0.6
"""As shares."""

_MOST_CORNERS = 0.5
"""As a share of the rows. With columns of two values, to be a corner is nothing special."""

_SHORTEST_PERIOD = 8
"""Fewer values may repeat by a rule, as the remainders of whole numbers do."""

_LEAST_ROOT = 1e-30
"""Of the factor on a row's weight."""


def tally_of(counts: Array) -> Array:
    """Describe rows that each stand for so many measurements of equal weight."""
    tally = np.ones(len(counts), TALLY)
    tally["count"], tally["squares"] = counts, 1 / counts
    return tally


class Table(NamedTuple):
    """Rows with positive weights."""

    X: Array
    y: Array
    weight: Array  # summed over the measurements that a row stands for
    scale: Array | None = None  # unless the noise is constant, the size of each row's error
    tally: Array | None = None  # of TALLY; without it each row is one measurement

    @property
    def counts(self) -> Array:
        """How many measurements each row stands for."""
        return np.ones(len(self.y)) if self.tally is None else self.tally["count"]

    @property
    def n_measurements(self) -> float:
        """The sum of the `counts`."""
        return float(len(self.y) if self.tally is None else self.counts.sum())

    @property
    def shares(self) -> Array:
        """The weights, with a sum of 1."""
        return np.asarray(self.weight / self.weight.sum())

    @property
    def squares(self) -> Array:
        """The sum of each row's squared weights, over the square of their sum."""
        return np.ones(len(self.y)) if self.tally is None else self.tally["squares"]

    @property
    def chances(self) -> Array | float:
        """The chance that each row had to be in this sample of a longer table."""
        if self.tally is None:
            return 1.0
        return np.asarray(np.minimum(self.tally["boost"] * self.tally["reach"][-1], 1.0))

    def in_full(self) -> "Table":
        """Return the rows, with each standing also for those like it that were not sampled."""
        if self.tally is None or self.tally["reach"][-1] == 1:
            return self
        tally = np.ones(len(self.y), TALLY)
        tally["count"] = self.counts / self.chances
        tally["squares"] = self.squares * self.chances
        return self._replace(weight=self.weight / self.chances, tally=tally)

    def evened(self) -> "Table":
        """Return the rows with weights under which no huge target outweighs the usual ones."""
        if self.scale is not None or not self.y.any():  # the noise has done that
            return self
        sizes = np.hypot(self.y, np.median(np.abs(self.y)) or np.abs(self.y).mean())
        roots = np.maximum(sizes.min() / sizes, _LEAST_ROOT)
        return self._replace(weight=self.weight * roots * roots)

    def is_dominated(self, residuals: Array) -> bool:
        """Tell whether a few rows hold most of a squared error, as beside a pole."""
        with np.errstate(all="ignore"):
            squares = np.sort(self.shares * np.square(residuals * self.y_scale()))
        n_few = int(_FEW_ROWS * len(squares))
        return bool(n_few and squares[-n_few:].sum() > _MOST_ERROR * squares.sum())

    def at_an_end(self, columns: list[int]) -> Array:
        """Tell which rows have an extreme of these columns to themselves, or are their corners."""
        X = self.X[:, columns]
        limits = np.array([X.min(axis=0), X.max(axis=0)])
        extremes: Array = np.equal(X, limits[:, None])  # by end, row and column
        is_alone = (extremes & (extremes.sum(axis=1, keepdims=True) == 1)).any(axis=(0, 2))
        is_a_corner = (extremes[0] | extremes[1]).all(axis=1)
        if is_a_corner.mean() > _MOST_CORNERS:
            return np.asarray(is_alone)
        return np.asarray(is_alone | is_a_corner)

    def period(self) -> int | None:
        """Return the rows after which a series is an exact copy of itself, if it is one."""
        n_distinct = len(np.unique(self.y))
        if not _SHORTEST_PERIOD <= n_distinct <= len(self.y) // 2:
            return None
        y = self.y[np.lexsort(self.X.T)]
        repeats = np.flatnonzero(y[: len(y) // 2 + 1] == y[0])[1:].tolist()
        return next((lag for lag in repeats if (y[lag:] == y[:-lag]).all()), None)

    def head(self, n_rows: int) -> "Table":
        """Return the first rows."""
        return self.take(slice(n_rows))

    def take(self, rows: slice | Array) -> "Table":
        """Return some of the rows."""
        return Table._make(None if array is None else array[rows] for array in self)

    def mean(self, values: Array) -> float:
        """Return a weighted mean."""
        return float((values * self.weight).sum() / self.weight.sum())

    def sum_of_squares(self, values: Array) -> float:
        """Return the sum of squares over all measurements, without weights."""
        return float(values @ values if self.tally is None else self.counts @ values**2)

    def median(self, values: Array, level: float = 0.5) -> float:
        """Return a weighted median, or the quantile at another level."""
        if not np.ptp(self.weight):  # which needs no sort
            place = max(math.ceil(len(values) * level) - 1, 0)
            return float(np.partition(values, place)[place])
        order = np.argsort(values)
        reached = np.cumsum(self.weight[order])
        return float(values[order[np.searchsorted(reached, reached[-1] * level)]])

    def y_mean(self) -> float:
        """Return the target's mean: exactly its value, if it is constant."""
        start = self.y[0 if self.scale is None else self.scale.argmin()]
        return float(start) + self.mean(self.y - start)

    def y_scale(self) -> float:
        """Return the power of two that brings the target's spread near 1."""
        spread = float(np.ptp(self.y / 2)) * 2 or abs(float(self.y[0])) or 1.0
        if self.scale is not None:
            spread = float(self.scale.min())
        return 2.0 ** -min(max(math.frexp(min(spread, 1e308))[1], -1000), 1000)

    def variance(self) -> float:
        """Return the variance of the target times `y_scale`, or 1 if the target is constant."""
        return self.mean(((self.y - self.y_mean()) * self.y_scale()) ** 2) or 1.0

    def fingerprint(self) -> str:
        """Hash the rows, to tell whether saved scores still hold."""
        arrays = (self.X, self.y, self.weight, self.scale)
        return hashlib.sha256(b"".join(a.tobytes() for a in arrays if a is not None)).hexdigest()
