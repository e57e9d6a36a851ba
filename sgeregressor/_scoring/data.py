"""Training rows: merged, put in a fixed random order, and laid out in blocks for the kernels."""

import hashlib
import math
from typing import Any, NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._kernels.scoring.arrays import BLOCK
from sgeregressor._kernels.simd.loops import ROW_MULTIPLE
from sgeregressor._kernels.streams import mix

MAX_SAMPLE = 32_768
"""The search sees at most this many rows. The final fit and choice see all."""

_CHUNK = 16 * BLOCK
"""Rows that are laid out at a time, so that no second copy of a long table is needed."""

_CACHE_LINE = 64

_MAX_SPAN = 1e100
"""The ratio of the largest error's size to the smallest, so that its square is still a number."""

# Single precision is used for a table that meets all of these.
_FLOAT32_ROWS = 100  # a shorter one is no faster
_FLOAT32_SIZES = (1e-5, 1e7)  # products of several columns stay within its range
_FLOAT32_OFFSET = 1e3  # a column's size over its spread leaves four digits of variation
_FLOAT32_OUTLIER = 1e4  # the target's size over its typical deviation leaves three
_FLOAT32_LOOK = 1024  # the rows that are looked at


class Table(NamedTuple):
    """Rows with positive weights."""

    X: Array
    y: Array
    weight: Array
    scale: Array | None = None  # under relative noise, the size of each row's error

    def head(self, n_rows: int) -> "Table":
        """Return the first rows."""
        return self.take(slice(n_rows))

    def take(self, rows: slice) -> "Table":
        """Return some of the rows."""
        scale = None if self.scale is None else self.scale[rows]
        return Table(self.X[rows], self.y[rows], self.weight[rows], scale)

    def relative_to(self, values: Array, degree: int) -> "Table":
        """Return the table on which a loss of that degree measures errors as shares of `values`.

        No error is a share of zero, so a row without a usable value gets that of the smallest.
        """
        sizes = np.abs(values)
        usable = np.isfinite(sizes) & (sizes > 0) & (self.y != 0)
        if not usable.any():
            return self
        smallest = max(sizes[usable].min(), sizes[usable].max() / _MAX_SPAN)
        scale = np.where(usable, np.maximum(sizes, smallest), np.fmax(np.abs(self.y), smallest))
        return Table(self.X, self.y, self.weight * (smallest / scale) ** degree, scale)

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
        return hashlib.sha256(
            b"".join(array.tobytes() for array in self if array is not None)
        ).hexdigest()


class Data(NamedTuple):
    """All rows, and the sample that the search draws its rows from."""

    whole: Table
    sample: Table
    n_observations: float  # how many independent measurements the rows amount to
    repeats: Array  # how often each row of the sample was given


def _hash_rows(X: Array, y: Array) -> Array:
    factors = mix(np.arange(X.shape[1] + 1, dtype=np.uint64)) | np.uint64(1)
    hashes = np.empty(len(X), np.uint64)
    step = max(1, 2**16 // len(factors))
    for start in range(0, len(X), step):
        rows = slice(start, start + step)
        bits = (np.column_stack([X[rows], y[rows]]) + 0.0).view(np.uint64)  # -0.0 becomes 0.0
        bits = (bits ^ (bits >> np.uint64(31))) * factors
        hashes[rows] = mix((bits ^ (bits >> np.uint64(29))) @ factors)
    return hashes


def count_observations(merged: Table) -> float:
    """Return how many independent measurements a table of distinct rows amounts to.

    A weight is a precision, so each row is one measurement, whatever the weights' unit. The same
    goes for a row that was repeated: a measured value does not recur by chance. But where the
    target takes only a few values, as a rating does, rows do recur, and whole weights are counts.
    """
    n_rows, weight = len(merged.y), merged.weight
    if (weight == 1).all() or (weight != np.round(weight)).any():
        return n_rows
    return float(weight.sum()) if 2 * len(np.unique(merged.y)) <= n_rows else n_rows


def prepare(X: Array, y: Array, weight: Array | None) -> Data:
    """Drop rows of weight 0, merge equal rows, and order the rest by their hash.

    A fit then depends neither on the order of the rows, nor on whether a row is repeated or
    weighted. Any number of leading rows is a random sample.
    """
    if weight is None:
        weight = np.ones(len(y))
    elif not weight.all():
        X, y, weight = X[weight > 0], y[weight > 0], weight[weight > 0]
    hashes = _hash_rows(X, y)
    order = np.argsort(hashes)
    hashes = hashes[order]
    starts = np.flatnonzero(np.concatenate([[True], hashes[1:] != hashes[:-1]]))
    merged = np.add.reduceat(weight[order], starts)
    first = order[starts[:MAX_SAMPLE]]
    sample = Table(np.array(X[first], np.float64, order="C"), y[first], merged[:MAX_SAMPLE].copy())
    return Data(
        sample if len(starts) <= MAX_SAMPLE else Table(X, y, weight),
        sample,
        count_observations(sample),
        np.diff(starts, append=len(y))[:MAX_SAMPLE],
    )


def suits_float32(table: Table) -> bool:
    """Tell whether single precision holds the table's variation, and products of its columns."""
    if len(table.y) < _FLOAT32_ROWS:
        return False
    if table.scale is not None and table.scale.max() > _FLOAT32_OUTLIER * table.scale.min():
        return False
    columns = np.column_stack([table.X[:_FLOAT32_LOOK], table.y[:_FLOAT32_LOOK] * table.y_scale()])
    size = np.abs(columns).max(axis=0)
    smallest, largest = _FLOAT32_SIZES
    if ((size > largest) | ((size < smallest) & (size > 0))).any():
        return False
    spread = columns.std(axis=0)
    typical = np.median(np.abs(columns[:, -1] - np.median(columns[:, -1]))) or spread[-1]
    resolved = (size < _FLOAT32_OFFSET * spread) | (spread == 0)
    return bool(resolved.all() and size[-1] < _FLOAT32_OUTLIER * typical)


def aligned(shape: tuple[int, ...], dtype: Any) -> Array:
    """Return zeros that start on a cache line."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(n_bytes + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return np.asarray(raw[start : start + n_bytes].view(dtype).reshape(shape))


def padded(n_rows: int) -> int:
    """Round up to a whole number of vectors."""
    return -(-n_rows // ROW_MULTIPLE) * ROW_MULTIPLE


def in_blocks(X: Array, dtype: Any, columns: list[int] | slice = slice(None)) -> Array:
    """Return ``(block, column, row)``, with the last block filled up from the first rows."""
    n_blocks = -(-len(X) // BLOCK)
    blocks = aligned((n_blocks, X[:1, columns].shape[1], BLOCK), dtype)
    for start in range(0, len(X), _CHUNK):
        rows = X[start : start + _CHUNK, columns]
        if len(rows) % BLOCK:
            rows = np.concatenate([rows, X[np.arange(-len(rows) % BLOCK) % len(X)][:, columns]])
        part = rows.reshape(len(rows) // BLOCK, BLOCK, rows.shape[1]).transpose(0, 2, 1)
        blocks[start // BLOCK : start // BLOCK + len(part)] = part
    return blocks
