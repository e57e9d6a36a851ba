"""Rows with their weights, and what each stands for."""

import hashlib
import math
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array, struct

TALLY = struct(
    count="f8",  # the measurements that a row stands for
)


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
    def shares(self) -> Array:
        """The weights, with a sum of 1."""
        return np.asarray(self.weight / self.weight.sum())

    def head(self, n_rows: int) -> "Table":
        """Return the first rows."""
        return self.take(slice(n_rows))

    def take(self, rows: slice) -> "Table":
        """Return some of the rows."""
        return Table._make(None if array is None else array[rows] for array in self)

    def mean(self, values: Array) -> float:
        """Return a weighted mean."""
        return float(np.sum(values * self.weight) / np.sum(self.weight))

    def median(self, values: Array) -> float:
        """Return a weighted median."""
        order = np.argsort(values)
        reached = np.cumsum(self.weight[order])
        return float(values[order[np.searchsorted(reached, reached[-1] / 2)]])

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
