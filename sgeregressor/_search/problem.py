"""Settings and rows together: all that an island needs, here or on another machine."""

import math
import threading

import numpy as np

from .data import Table, suits_float32
from .losses import huber_delta
from .settings import Settings
from .task import Task, make_task

_FIRST_SAMPLE = 1024
_SINGLE_FLOOR = 1e-9
_DOUBLE_FLOOR = 1e-20


class Problem:
    """Hands out the first rows of the sample, laid out for scoring."""

    def __init__(self, settings: Settings, sample: Table) -> None:
        self.settings, self.sample = settings, sample
        self.delta = huber_delta(sample) if settings.loss == "huber" else 0.0
        # A sample that is most of the table saves too little.
        grows = settings.pareto and len(sample.y) > 2 * _FIRST_SAMPLE
        self.first_n_rows = _FIRST_SAMPLE if grows else len(sample.y)
        # A formula without fitted parts may rest on exact zeros and on float64's range.
        self.starts_single = settings.pareto and suits_float32(sample)
        self.is_trivial = settings.weighted_terms and bool(np.ptp(sample.y / 2) == 0)
        offset = float(np.abs(sample.y).max()) * sample.gain()
        self._noise = offset**2 / sample.variance()
        self._lock = threading.Lock()
        self._tasks: dict[tuple[int, bool], Task] = {}

    def task(self, n_rows: int, single: bool) -> Task:
        """Return the task for so many rows, in float32 or float64."""
        with self._lock:  # islands may ask from several threads
            if (n_rows, single) not in self._tasks:
                if len(self._tasks) > self.settings.n_islands:
                    del self._tasks[next(iter(self._tasks))]
                dtype = np.float32 if single else np.float64
                table = self.sample.head(n_rows)
                self._tasks[n_rows, single] = make_task(self.settings, table, self.delta, dtype)
            return self._tasks[n_rows, single]

    def floor(self, single: bool) -> float:
        """Return the relative squared error at which a fit counts as exact."""
        if single:
            return max(_SINGLE_FLOOR, 1e-13 * self._noise)
        return min(max(_DOUBLE_FLOOR, math.ulp(2.0) ** 2 * self._noise), 1e-3)
