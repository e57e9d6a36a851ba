"""The Poisson and the gamma deviance: a formula is the logarithm of the mean.

Both are quasi-likelihoods, whose dispersion is estimated (Wedderburn, 1974). So the target need be
no whole number, and a weight may be an exposure in any unit.
"""

import math
from typing import Any

import numpy as np

from sgeregressor._base.arrays import HUGE, TINY, Array
from sgeregressor._expression.nodes import Nodes
from sgeregressor._kernels.losses import SQUARED_ERROR
from sgeregressor._kernels.scoring.arrays import LinkOptions
from sgeregressor._likelihoods.base import (
    LEAST_WEIGHT,
    Curvature,
    Goodness,
    Likelihood,
    Marginal,
    Working,
)
from sgeregressor._likelihoods.gaussian import Gaussian, loss_at_nats, nats_at_loss
from sgeregressor._likelihoods.leverage import with_an_unknown_scale
from sgeregressor._likelihoods.noise import CountNoise, RelativeNoise
from sgeregressor._likelihoods.table import Table

NOISE_OF = {"poisson": CountNoise, "gamma": RelativeNoise}
"""The variance function of each loss."""

_FEWEST_DEGREES = 0.5

_ROUNDING = 1e-28
"""The share of the best constant's deviance that rounding leaves."""

_LOWEST_MEAN = 0.01
"""As a share of the overall mean. One so low is plausible where the target has zeros."""


class LogLink(Likelihood):
    """Its `table` has about the logarithm of the target, from which least squares starts a fit."""

    family = "log link"
    kernel_options = LinkOptions
    screen_rows = 256
    linear_steps = 5
    leaves_the_noise_open = False

    @property
    def _power(self) -> float:
        """The variance is the dispersion times this power of the mean."""
        return 2 * NOISE_OF[self.loss.name].power

    @property
    def _weights(self) -> Array:
        """The user's, with a mean of 1 for a measurement."""
        return np.asarray(self.rows.shares * self.rows.n_measurements)

    def _deviances(self, values: Array | float) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self.loss.value(np, 1.0, values, self.rows.y))

    def _pearson(self, values: Array | float) -> float:
        """Return the mean of the squared Pearson residuals."""
        with np.errstate(all="ignore"):
            means = np.exp(values)
            return self.rows.mean((self.rows.y / means - 1) ** 2 * means ** (2 - self._power))

    def _count_observations(self) -> float:
        """The deviance of rare events is below their dispersion, so their rows count less."""
        centre = math.log(self.rows.y_mean() or TINY)
        deviance, pearson = self.rows.mean(self._deviances(centre)), self._pearson(centre)
        share = deviance / pearson if 0 < deviance < pearson else 1.0
        return min(max(share * self.rows.n_measurements, 1.0), self._most_observations())

    def _weighted_rows(self) -> Table:
        y = self.rows.y
        lift = 0.0 if y.all() else min(self.rows.y_mean(), y[y > 0].min(initial=1.0)) / 2 or 1.0
        return self.rows._replace(y=np.log(y + lift))

    def _best_constant(self) -> float:
        self.y_scale = 1.0
        return math.log(self.rows.y_mean() or TINY)

    def scaled(self, values: Array) -> float:
        return self.rows.mean(self._deviances(values))

    def floor(self, squared_error: float) -> float:
        """Return the floor unchanged, since a small deviance is a squared error."""
        return squared_error

    def expected(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.asarray(np.exp(values))

    def kernel_settings(self) -> dict[str, Any]:
        """Ask for Newton's method."""
        return super().kernel_settings() | {"reweighted": True}

    def kernel_operand(self) -> Array:
        return self.rows.y

    def kernel_variance(self) -> float:
        """Return the best constant's deviance."""
        return self.baseline

    def plausible_values(self) -> Array:
        return np.where(self.rows.y > 0, self.table.y, self.centre + math.log(_LOWEST_MEAN))

    def tame_range(self) -> tuple[float, float]:
        """Allow any small mean."""
        return -math.inf, float(self.table.y.max()) + math.log(2)

    def nats(self, loss: Any, n_parameters: Any = 0) -> Any:
        return nats_at_loss(loss, self.n - n_parameters)

    def loss_at(self, nats: float, n_parameters: float) -> float:
        return loss_at_nats(nats, self.n - n_parameters)

    def scale(self, values: Array, n_fitted: float) -> float:
        """Return the root of the dispersion."""
        n_rows = self.rows.n_measurements
        dispersion = self._pearson(values) * n_rows / max(n_rows - n_fitted, _FEWEST_DEGREES)
        return math.sqrt(max(min(dispersion, HUGE), _ROUNDING * self.baseline))

    def working(self, values: Array, scale: float) -> Working:
        assert self.loss.newton
        slope, curvature = self.loss.newton(np, values, self.rows.y)
        return Working(slope / curvature, np.sqrt(self._weights * curvature / 2) / scale)

    def gain(self, old: Array, new: Array, scale: float) -> float:
        return float(self._weights @ (self._deviances(old) - self._deviances(new))) / 2 / scale**2

    def moved(self, own: Array, common: Array) -> Table:
        factors = np.clip(np.exp(common - own), LEAST_WEIGHT, 1 / LEAST_WEIGHT)
        weight = self.rows.weight * factors ** (self._power - 2)
        return self.rows._replace(y=self.rows.y * factors, weight=weight)

    def root_information(self, values: Array) -> Array:
        return np.asarray(np.sqrt(self._weights) * np.exp(values * (1 - self._power / 2)))

    def prior_range(self, values: Array) -> float:
        """Return the spread of the logarithm, or 1 if that is more."""
        return min(float(self.table.y.std()), 1.0) or 1.0

    def marginal(self, values: Array, curvature: Curvature) -> Marginal:
        """Divide each row's deviance by what the fit has left of it."""
        deviances, least = self._deviances(values), _ROUNDING * self.baseline
        unfitted = curvature.one_minus_leverage(max(self.rows.mean(deviances), least))
        variance = max(self.rows.mean(deviances / unfitted) / curvature.level_share, least)
        return with_an_unknown_scale(
            self.rows, self.n, curvature, unfitted, variance, self._null_deviances
        )

    def _null_deviances(self) -> Array:
        """Return each measurement's under the best constant."""
        return np.asarray(self._deviances(self.centre) * self._weights / self.rows.counts)

    def goodness(self, values: Array, n_fitted: float) -> Goodness:
        plain = Gaussian(SQUARED_ERROR, self.rows, self.functions, NOISE_OF[self.loss.name]())
        return plain.goodness(self.expected(values), n_fitted)

    def as_shown(self, nodes: Nodes) -> Likelihood:
        """Return least squares under the variance function, which has the same optimum."""
        return Gaussian(SQUARED_ERROR, self.rows, self.functions, NOISE_OF[self.loss.name](nodes))
