"""Find, for each column, where the target steps or peaks, and at which frequencies it waves.

Fitting cannot move a step, and moves a wave by less than a cycle, so these must start well.
"""

import math

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._kernels.scoring.arrays import Starts
from sgeregressor._likelihoods.table import Table
from sgeregressor._scoring.probes import column_gaps

_ROWS = 256
"""A random sample of this many rows shows a step or a wave that matters."""

_OVERSAMPLING = 5
"""Frequencies per cycle over the column's range. The nearest is then close enough to fit from."""

_MAX_FREQUENCIES, _MIN_FREQUENCIES = 4096, 64
"""For all columns together; and the fewest for which a column's periodogram is worth making."""

_N_PEAKS = 3

NO_STARTS = Starts(np.zeros((0, 1)), np.zeros((0, 1)))


def _best_splits(X: Array, values: Array) -> Array:
    """Return for each column the midpoint at which a step explains most of its centred `values`."""
    order, columns = np.argsort(X, axis=0), np.arange(X.shape[1])
    ordered, count = X[order, columns], np.arange(1, len(X))[:, None]
    gains = np.cumsum(values[order, columns], axis=0)[:-1] ** 2 / (count * (len(X) - count))
    best = np.where(ordered[1:] > ordered[:-1], gains, -1.0).argmax(axis=0)
    return np.asarray(ordered[best, columns] / 2 + ordered[best + 1, columns] / 2)


def _periodogram(phases: Array, values: Array, count: int) -> Array:
    """Return the amplitude at 1 to `count` times the phases.

    Each multiple is a coarse step plus a fine one, so few waves are computed.
    """
    side = math.isqrt(count) + 1
    fine = np.cumprod(np.tile(np.exp(1j * phases), (side, 1)), axis=0)
    coarse = np.cumprod(np.vstack([values, np.tile(fine[-1], (side - 1, 1))]), axis=0)
    return np.asarray(np.abs(coarse @ fine.T).ravel()[:count])


def _strongest_frequencies(x: Array, values: Array, gap: float, most: int) -> Array:
    """Return the highest peaks of the periodogram, up to half a cycle per `gap`."""
    span = float(np.ptp(x))
    if not 0 < gap <= span < np.inf:
        return np.full(_N_PEAKS, np.nan)
    count = int(min(_OVERSAMPLING * span / (2 * gap), most))
    radians = 2 * np.pi / _OVERSAMPLING * np.arange(1, count + 1)
    power = _periodogram(2 * np.pi / _OVERSAMPLING * (x - x.min()) / span, values, count)
    padded = np.pad(power, 1)
    peaks = np.flatnonzero((power >= padded[:-2]) & (power >= padded[2:]))
    best = radians[peaks[np.argsort(-power[peaks])[:_N_PEAKS]]] / span
    return np.resize(best, _N_PEAKS) if len(best) else np.full(_N_PEAKS, np.nan)


def find_starts(table: Table) -> Starts:
    """Look at the target against each column, as it is and with its linear trend removed."""
    X, y = table.X[:_ROWS], table.y[:_ROWS]
    frequencies = np.full((X.shape[1], _N_PEAKS), np.nan)
    if len(y) < 2:
        return NO_STARTS
    with np.errstate(all="ignore"):
        y = (y - y.mean()) / np.ptp(y)
        centred = (X - X.mean(axis=0)) / np.ptp(X, axis=0)
        slopes = np.nan_to_num((centred * y[:, None]).sum(axis=0) / np.square(centred).sum(axis=0))
        detrended = y[:, None] - np.nan_to_num(centred) * slopes
        splits = [
            _best_splits(X, values) for values in (np.broadcast_to(y[:, None], X.shape), detrended)
        ]
        if (most := _MAX_FREQUENCIES // X.shape[1]) >= _MIN_FREQUENCIES:
            for column, gap in enumerate(column_gaps(table.X)[0]):
                values = detrended[:, column]
                frequencies[column] = _strongest_frequencies(X[:, column], values, gap, most)
    return Starts(frequencies, np.column_stack([*splits, X[y.argmax()], X[y.argmin()]]))
