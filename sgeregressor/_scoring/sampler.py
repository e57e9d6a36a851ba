"""The rows that a search runs on, in batches of any length and either precision."""

import math
import threading

import numpy as np

from sgeregressor._scoring.batches import Batch, make_batch
from sgeregressor._scoring.data import Table, suits_float32
from sgeregressor._scoring.losses import loss_threshold
from sgeregressor._scoring.objective import Objective, Shortcuts

_FIRST_SAMPLE = 1024
"""Enough rows to rank formulas by, until the search stalls."""

# The relative squared errors that rounding alone can leave.
_FLOAT32_FLOOR, _FLOAT64_FLOOR = 1e-9, 1e-20
_FLOAT32_ROUNDING, _FLOAT64_ROUNDING = 1e-13, math.ulp(2.0) ** 2  # of the target's square
_HIGHEST_FLOOR = 1e-3


class Sampler:
    """Hands out the first rows of the sample, laid out for scoring."""

    def __init__(
        self, objective: Objective, sample: Table, shortcuts: Shortcuts, n_kept: int = 1
    ) -> None:
        self.objective, self.sample, self.shortcuts = objective, sample, shortcuts
        self.threshold = loss_threshold(objective.loss, sample)
        # A sample that is most of the table saves too little.
        grows = shortcuts.sampling and len(sample.y) > 2 * _FIRST_SAMPLE
        self.first_n_rows = _FIRST_SAMPLE if grows else len(sample.y)
        self.starts_in_float32 = shortcuts.float32 and suits_float32(sample)
        self.is_trivial = objective.weighted_terms and bool(np.ptp(sample.y / 2) == 0)
        offset = float(np.abs(sample.y).max()) * sample.y_scale()
        self._square = offset**2 / sample.variance()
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
                    screening=self.shortcuts.screening,
                )
            return self._batches[n_rows, float32]

    def floor(self, float32: bool) -> float:
        """Return the relative squared error at which a fit counts as exact."""
        if float32:
            return max(_FLOAT32_FLOOR, _FLOAT32_ROUNDING * self._square)
        return min(max(_FLOAT64_FLOOR, _FLOAT64_ROUNDING * self._square), _HIGHEST_FLOOR)
