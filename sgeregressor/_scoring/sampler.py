"""The rows that a search runs on, in batches of any length and either precision."""

import math
import threading

import numpy as np

from sgeregressor._scoring.batches import Batch, make_batch
from sgeregressor._scoring.data import Table, suits_float32
from sgeregressor._scoring.losses import loss_threshold
from sgeregressor._scoring.objective import Objective, Shortcuts
from sgeregressor._scoring.starts import NO_STARTS, find_starts

_FIRST_SAMPLE = 1024
"""Enough rows to rank formulas by, until the search stalls."""

# The relative squared errors that rounding alone can leave.
_FLOAT32_FLOOR, _FLOAT64_FLOOR = 1e-9, 1e-27
_FLOAT32_ROUNDING, _FLOAT64_ROUNDING = 2e-13, math.ulp(4.0) ** 2  # of the target's mean square
_HIGHEST_FLOOR = 1e-3


def exact_floor(table: Table, float32: bool) -> float:
    """Return the relative squared error below which a fit to the table counts as exact."""
    return rounding_floor(table.mean((table.y * table.y_scale()) ** 2) / table.variance(), float32)


def rounding_floor(square: float, float32: bool = False) -> float:
    """Do the same for a target whose mean square is `square` times its variance."""
    if float32:
        return max(_FLOAT32_FLOOR, _FLOAT32_ROUNDING * square)
    return min(max(_FLOAT64_FLOOR, _FLOAT64_ROUNDING * square), _HIGHEST_FLOOR)


class Sampler:
    """Hands out the first rows of the sample, laid out for scoring."""

    def __init__(
        self,
        objective: Objective,
        sample: Table,
        n_observations: float,
        shortcuts: Shortcuts,
        n_kept: int = 1,
    ) -> None:
        self.objective, self.sample, self.shortcuts = objective, sample, shortcuts
        self.n_observations = n_observations
        self.threshold = loss_threshold(objective.loss, sample)
        # A sample that is most of the table saves too little.
        grows = shortcuts.sampling and len(sample.y) > 2 * _FIRST_SAMPLE
        self.first_n_rows = _FIRST_SAMPLE if grows else len(sample.y)
        self.may_use_float32 = shortcuts.float32 and suits_float32(sample)
        self.is_trivial = objective.weighted_terms and bool(np.ptp(sample.y / 2) == 0)
        self.starts = find_starts(sample) if shortcuts.starts else NO_STARTS
        self._floors = {float32: exact_floor(sample, float32) for float32 in (False, True)}
        self._lock, self._n_kept = threading.Lock(), n_kept
        self._batches: dict[tuple[int, bool], Batch] = {}

    def batch(self, n_rows: int, float32: bool) -> Batch:
        """Return the batch of so many rows, in float32 or float64."""
        with self._lock:  # islands may ask from several threads
            if (n_rows, float32) not in self._batches:
                if len(self._batches) > self._n_kept:
                    del self._batches[next(iter(self._batches))]
                self._batches[n_rows, float32] = make_batch(
                    self.objective,
                    self.sample.head(n_rows),
                    self.threshold,
                    np.float32 if float32 else np.float64,
                    self.shortcuts,
                    self.starts,
                )
            return self._batches[n_rows, float32]

    def floor(self, float32: bool) -> float:
        """Return the relative squared error at which a fit counts as exact."""
        return self._floors[float32]
