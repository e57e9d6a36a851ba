"""The rows that a search runs on, in batches of any length and either precision."""

import threading

import numpy as np

from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.gaussian import rounding_floor
from sgeregressor._likelihoods.table import Table
from sgeregressor._scoring.batches import Batch, make_batch
from sgeregressor._scoring.data import suits_float32
from sgeregressor._scoring.objective import Objective, Shortcuts
from sgeregressor._scoring.starts import NO_STARTS, find_starts
from sgeregressor._scoring.user_code import functions_suit_float32

_FIRST_SAMPLE = 1024
"""Enough rows to rank formulas by, until the search stalls."""

_FLOAT32_FLOOR, _FLOAT32_ROUNDING = 1e-9, 2e-13
"""The squared errors that its rounding can leave, as shares of the variance and the mean square."""


def exact_floor(table: Table, float32: bool) -> float:
    """Return the relative squared error below which a fit to the table counts as exact."""
    square = table.mean((table.y * table.y_scale()) ** 2) / table.variance()
    return max(_FLOAT32_FLOOR, _FLOAT32_ROUNDING * square) if float32 else rounding_floor(square)


class Sampler:
    """Hands out the first rows of the sample, laid out for scoring."""

    def __init__(
        self, objective: Objective, likelihood: Likelihood, shortcuts: Shortcuts, n_kept: int = 1
    ) -> None:
        self.objective = objective
        self.likelihood = likelihood
        self.shortcuts = shortcuts
        self.sample = sample = likelihood.table
        # A sample that is most of the table saves too little.
        grows = shortcuts.sampling and len(sample.y) > 2 * _FIRST_SAMPLE
        self.first_n_rows = _FIRST_SAMPLE if grows else len(sample.y)
        self.may_use_float32 = (
            shortcuts.float32 and suits_float32(sample) and functions_suit_float32(objective)
        )
        self.is_trivial = objective.weighted_terms and bool(np.ptp(sample.y / 2) == 0)
        self.starts = find_starts(sample) if shortcuts.starts else NO_STARTS
        self._floors = {float32: exact_floor(sample, float32) for float32 in (False, True)}
        self._lock = threading.Lock()
        self._n_kept = n_kept
        self._batches: dict[tuple[int, bool], Batch] = {}

    def batch(self, n_rows: int, float32: bool) -> Batch:
        """Return the batch of so many rows, in float32 or float64."""
        with self._lock:  # islands may ask from several threads
            if (n_rows, float32) not in self._batches:
                if len(self._batches) > self._n_kept:
                    del self._batches[next(iter(self._batches))]
                rows, dtype = self.likelihood.head(n_rows), np.float32 if float32 else np.float64
                batch = make_batch(self.objective, rows, dtype, self.shortcuts, self.starts)
                self._batches[n_rows, float32] = batch
            return self._batches[n_rows, float32]

    def floor(self, float32: bool) -> float:
        """Return the relative squared error at which a fit counts as exact."""
        return self._floors[float32]
