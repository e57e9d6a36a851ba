"""A loss on one table, in the user's units and on the search's relative scale.

On that scale 0 is perfect, and 1 is the best constant. `_kernels/losses.py` declares the losses.
"""

import math

import numpy as np
from scipy.special import expit, logit

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._kernels.losses import LOG_LOSS, LOSSES, SQUARED_ERROR, Loss
from sgeregressor._scoring.data import Data, Table
from sgeregressor._scoring.metrics import as_loss
from sgeregressor._scoring.objective import LossFunction

_MEDIAN_ROWS = 100_000
"""A median needs a sort, so a longer table is thinned to about this many rows."""

KNEE = 1e-20
"""A user's loss may fall below that of a perfect fit. From here down it is bent towards zero."""

_MAX_EXPONENT, _RAREST = 700.0, 1e-9


def loss_threshold(loss: str | LossFunction, table: Table) -> float:
    """Return the error at which a loss turns from squared to absolute, or 0 if it does not."""
    if callable(loss) or not LOSSES[loss].threshold:
        return 0.0
    deviations = np.abs(table.y - table.median(table.y))
    return LOSSES[loss].threshold * (table.median(deviations) or table.mean(deviations) or 1.0)


class TableLoss:
    """A named loss on one table.

    Attributes
    ----------
    fitted : Loss
        The loss that the kernel minimises.
    centre : float
        The best constant.
    baseline : float
        Its `scaled` loss.
    """

    def __init__(self, fitted: Loss, table: Table, threshold: float) -> None:
        self.fitted, self.table = fitted, table
        self.threshold = threshold if table.scale is None else fitted.threshold * table.scale
        self.y_scale = table.y_scale()
        self.centre = table.y_mean()
        if fitted.robust:
            thinned = table.take(slice(None, None, -(-len(table.y) // _MEDIAN_ROWS)))
            self.centre = thinned.median(thinned.y)
        self.perfect = self._perfect()
        self.baseline = self.scaled(np.full(len(table.y), self.centre))
        if not math.isfinite(self.baseline):
            self.baseline = 0.0
        if self.perfect >= self.baseline:
            self.baseline = self.perfect + (abs(self.perfect) or 1.0)

    def _perfect(self) -> float:
        return 0.0

    def scaled(self, predictions: Array) -> float:
        """Return the loss of the errors times `y_scale`, which keeps it from overflowing."""
        with np.errstate(all="ignore"):
            error = np.abs(self.table.y - predictions) * self.y_scale
            return self.table.mean(self.fitted.value(np, 1.0, error, self.threshold * self.y_scale))

    def in_units(self, scaled: float) -> float:
        """Take `y_scale` out of a result of `scaled`."""
        for _ in range(self.fitted.degree):  # a power of it could overflow
            scaled /= self.y_scale
        return scaled

    def relative(self, scaled: float) -> float:
        """Map a result of `scaled` to the relative scale. NaN is the worst."""
        if math.isnan(scaled):
            return math.inf
        return (scaled - self.perfect) / (self.baseline - self.perfect)

    def from_relative(self, share: float) -> float:
        """Undo `relative`, and return the loss in the user's units."""
        return self.in_units(self.perfect + share * (self.baseline - self.perfect))

    def floor(self, squared_error: float) -> float:
        """Return the relative loss of a fit that has a tiny relative squared error."""
        return float(squared_error ** (self.fitted.degree / 2))

    def rrse(self, predictions: Array) -> float:
        """Return the root relative squared error."""
        with np.errstate(all="ignore"):
            error = self.table.mean(((self.table.y - predictions) * self.y_scale) ** 2)
        return math.sqrt(error / self.table.variance())


class UserLoss(TableLoss):
    """The user's own loss. Nothing is known of its slope, so the kernel fits the squared error."""

    def __init__(self, function: LossFunction, table: Table) -> None:
        self.function = as_loss(function)
        super().__init__(SQUARED_ERROR, table, 0.0)

    def _perfect(self) -> float:
        return self.scaled(self.table.y)

    def scaled(self, predictions: Array) -> float:
        """Return the user's loss as it is."""
        with np.errstate(all="ignore"):
            value = self.function(self.table.y.copy(), predictions.copy(), self.table.weight.copy())
        if np.ndim(value) != 0 or value is None:
            raise ValueError(f"loss must return one number. Got {type(value).__name__}.")
        return float(value)

    def in_units(self, scaled: float) -> float:
        """Return the loss unchanged."""
        return scaled

    def relative(self, scaled: float) -> float:
        """Map the loss to a positive number, keeping the order."""
        if math.isfinite(self.perfect) or math.isnan(scaled):
            share = super().relative(scaled)
            return share if share >= KNEE else KNEE**2 / (2 * KNEE - share)
        # Such as the logarithm of an error.
        return math.exp(min(max(scaled - self.baseline, -_MAX_EXPONENT), _MAX_EXPONENT))

    def from_relative(self, share: float) -> float:
        """Undo `relative`."""
        if not math.isfinite(self.perfect):
            return math.log(max(share, math.exp(-_MAX_EXPONENT))) + self.baseline
        return super().from_relative(2 * KNEE - KNEE**2 / share if 0 < share < KNEE else share)

    def floor(self, squared_error: float) -> float:
        """Return next to nothing: even an exact fit need not be the best."""
        return TINY


class LogLoss(TableLoss):
    """The log loss. Predictions are log-odds, and the target is the class's chance less a half."""

    def __init__(self, table: Table) -> None:
        self.fitted, self.table, self.threshold = LOG_LOSS, table, 0.0
        self.y_scale, self.perfect = 1.0, 0.0
        self.centre = float(logit(np.clip(table.y_mean() + 0.5, _RAREST, 1 - _RAREST)))
        self.baseline = self.scaled(np.full(len(table.y), self.centre))

    def scaled(self, predictions: Array) -> float:
        """Return the mean log loss."""
        with np.errstate(all="ignore"):
            return self.table.mean(LOG_LOSS.value(np, 1.0, predictions, self.table.y))

    def floor(self, squared_error: float) -> float:
        """Return the floor unchanged, since the kernel reports this loss for both."""
        return squared_error

    def rrse(self, predictions: Array) -> float:
        """Return that of the probabilities."""
        spread = self.table.mean((self.table.y - self.table.y_mean()) ** 2) or 1.0
        return math.sqrt(self.table.mean((self.table.y + 0.5 - expit(predictions)) ** 2) / spread)


def with_labels(table: Table) -> Table:
    """Undo the smoothing of `as_chances`."""
    return table._replace(y=np.sign(table.y) / 2)


def as_chances(data: Data) -> Data:
    """Move the targets ±1/2 inward by Laplace's rule of succession.

    No label then counts as certain, so the constants stay finite if the classes can be separated.
    """

    def changed(table: Table) -> Table:
        return table._replace(y=table.y * (1 - 2 / (data.n_observations + 2)))

    sample = changed(data.sample)
    return data._replace(
        sample=sample, whole=sample if data.whole is data.sample else changed(data.whole)
    )


def loss_degree(loss: str | LossFunction) -> int:
    """Return the power of the errors' size that a loss grows by."""
    return (SQUARED_ERROR if callable(loss) else LOSSES[loss]).degree


def table_loss(loss: str | LossFunction, table: Table, threshold: float) -> TableLoss:
    """Bind the ``loss`` parameter to a table."""
    if callable(loss):
        return UserLoss(loss, table)
    return LogLoss(table) if loss == LOG_LOSS.name else TableLoss(LOSSES[loss], table, threshold)
