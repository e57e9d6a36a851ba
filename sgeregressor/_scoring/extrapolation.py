"""Rows a little outside the training range, on which a formula should stay plausible."""

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._scoring.data import Table

N_PROBES = 128


def probe_rows(table: Table, margin: float) -> Array:
    """Push training rows outward, by up to `margin` times each column's range.

    Half of the rows move along the line from another row, which keeps the relations between
    columns. In the others one column goes past its extreme. No column changes its sign.
    """
    X, random = table.X, np.random.default_rng(0)
    low, high = X.min(axis=0), X.max(axis=0)
    reach = margin * (high - low)
    floor = np.where(low >= 0, np.maximum(low - reach, low / (1 + 3 * margin)), low - reach)
    ceiling = np.where(high <= 0, np.minimum(high + reach, high / (1 + 3 * margin)), high + reach)

    half = N_PROBES // 2
    picks = random.integers(len(X), size=(2, N_PROBES))
    columns = np.resize(random.permutation(X.shape[1]).repeat(2), half)
    upward = np.arange(half) % 2 == 0
    extremes = np.where(upward, X.argmax(axis=0)[columns], X.argmin(axis=0)[columns])
    picks[0, :half] = extremes
    picks[0, half:] = np.where(np.arange(half) < 2 * X.shape[1], extremes, picks[0, half:])
    rows = X[picks[0]]
    steps = margin * random.uniform(0.3, 1.0, (half, 1))
    rows[:half] += steps * (rows[:half] - X[picks[1, :half]])
    rows[half + np.arange(half), columns] = np.where(upward, ceiling[columns], floor[columns])
    return np.asarray(np.clip(rows, floor, ceiling))
