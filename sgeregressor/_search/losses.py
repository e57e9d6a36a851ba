"""Losses in the user's units, and on the search's scale: 0 is perfect and 1 the best constant."""

import math

import numpy as np

from .._arrays import Array
from .._kernels.blocks import ABSOLUTE, CUSTOM, HUBER, SQUARED
from .data import Table
from .settings import LossSpec

NAMED_LOSSES = {"squared_error": SQUARED, "absolute_error": ABSOLUTE, "huber": HUBER}

_HUBER_SHARE = 0.1 * 1.4826
"""δ is a tenth of the target's standard deviation, as the median absolute deviation gives it."""

_KNEE = 1e-20


def huber_delta(table: Table) -> float:
    """Return the error at which the Huber loss turns from squared to absolute."""
    deviations = np.abs(table.y - table.median(table.y))
    return _HUBER_SHARE * (table.median(deviations) or table.mean(deviations) or 1.0)


class Loss:
    """A loss on one table."""

    def __init__(self, spec: LossSpec, table: Table, delta: float) -> None:
        self.spec, self.table, self.delta = spec, table, delta
        self.code = CUSTOM if callable(spec) else NAMED_LOSSES[spec]
        self.gain = table.gain()
        robust = self.code in (ABSOLUTE, HUBER)
        self.centre = table.head(100_000).median(table.y[:100_000]) if robust else table.y_mean()
        self.baseline = self.gained(np.full(len(table.y), self.centre))
        self.perfect = self.gained(table.y) if self.code == CUSTOM else 0.0
        if not math.isfinite(self.baseline):
            self.baseline = 0.0
        if self.perfect >= self.baseline:
            self.baseline = self.perfect + (abs(self.perfect) or 1.0)

    def gained(self, predictions: Array) -> float:
        """Return a named loss of the errors times the gain, or the user's loss as it is."""
        _, y, weight = self.table
        with np.errstate(all="ignore"):
            if callable(self.spec):
                value = self.spec(y.copy(), predictions.copy(), weight.copy())
                if np.ndim(value) != 0 or value is None:
                    raise ValueError(f"loss must return one number. Got {type(value).__name__}.")
                return float(value)
            error = np.abs(y - predictions) * self.gain
            if self.code == HUBER:
                inner = np.minimum(error, self.delta * self.gain)
                return self.table.mean(inner * (error - inner / 2))
            return self.table.mean(error if self.code == ABSOLUTE else error * error)

    def relative(self, gained: float) -> float:
        """Map a result of `gained` to a positive number, keeping the order. NaN is the worst."""
        if math.isnan(gained):
            return math.inf
        if not math.isfinite(self.perfect):  # such as the logarithm of an error
            return math.exp(min(max(gained - self.baseline, -700.0), 700.0))
        share = (gained - self.perfect) / (self.baseline - self.perfect)
        return share if share >= _KNEE or self.code != CUSTOM else _KNEE**2 / (2 * _KNEE - share)

    def from_relative(self, share: float) -> float:
        """Undo `relative`, and return the loss in the user's units."""
        if not math.isfinite(self.perfect):
            return math.log(max(share, 1e-305)) + self.baseline
        if self.code == CUSTOM and 0 < share < _KNEE:
            share = 2 * _KNEE - _KNEE**2 / share
        return self.in_units(self.perfect + share * (self.baseline - self.perfect))

    def in_units(self, gained: float) -> float:
        """Take the gain out of a result of `gained`."""
        if self.code == CUSTOM:
            return gained
        return gained / self.gain / (1.0 if self.code == ABSOLUTE else self.gain)

    def rrse(self, predictions: Array) -> float:
        """Return the root relative squared error."""
        with np.errstate(all="ignore"):
            error = self.table.mean(((self.table.y - predictions) * self.gain) ** 2)
        return math.sqrt(error / self.table.variance())
