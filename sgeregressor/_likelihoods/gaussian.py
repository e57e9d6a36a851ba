"""Gaussian errors of an unknown size: the squared error."""

import copy
import math
from typing import Any

import numpy as np

from sgeregressor._base.arrays import HUGE, TINY, Array
from sgeregressor._likelihoods.base import (
    LEAST_WEIGHT,
    Curvature,
    Goodness,
    Likelihood,
    Marginal,
    Working,
)
from sgeregressor._likelihoods.bound_loss import FULL_EVIDENCE
from sgeregressor._likelihoods.leverage import unexplained_by_spikes, with_an_unknown_scale
from sgeregressor._likelihoods.magnitudes import last_digit
from sgeregressor._likelihoods.noise import KnownNoise, Noise
from sgeregressor._likelihoods.table import Table

_VARIANCE_STEPS = 3
"""The variance and the leverages depend on each other, and settle in so many rounds."""

_FEWEST_DEGREES = 0.5
"""The residual degrees of freedom of a fit that has a parameter for each row."""

_FLOAT64_FLOOR = 1e-27
"""The least share of the variance that rounding leaves."""

_FLOAT64_ROUNDING = math.ulp(4.0) ** 2
"""The share of the target's mean square that it leaves."""

_HIGHEST_FLOOR = 1e-3

_FINEST_SHARE = 1 / 30
"""Values that were written down with few digits can fit a formula closely by chance. So the scale
counts as at least this share of their last digit's unit."""

_FINEST_IF_EXACT = 1 / 300
"""To hit every one of them exactly, without a fitted parameter, is rarer."""


def rounding_floor(square: float) -> float:
    """Return the relative squared error that rounding leaves, for a mean square in variances."""
    return min(max(_FLOAT64_FLOOR, _FLOAT64_ROUNDING * square), _HIGHEST_FLOOR)


def nats_at_loss(loss: Any, degrees: Any) -> Any:
    """Return the negative log likelihood at a relative loss, if the scale is unknown."""
    return np.maximum(degrees, 0) / 2 * np.log(np.minimum(np.maximum(loss, TINY), HUGE))


def loss_at_nats(nats: float, degrees: float) -> float:
    """Undo `nats_at_loss`."""
    return math.exp(min(2 * nats / degrees, math.log(HUGE))) if degrees > 0 else math.inf


class Gaussian(Likelihood):
    """A row's weight is its precision, and the noise says how its error varies with its value.

    The standard deviation of a measurement is `scale` times its entry in `error_sizes`.
    """

    family = "gaussian"
    has_gaussian_tails = True

    _follows_values = True
    """Whether a formula's own values size the errors, rather than those behind `table`."""

    def _bind(self, rows: Table, noise: Noise) -> None:
        super()._bind(rows, noise)
        self.resolution = last_digit(rows.y[:FULL_EVIDENCE])
        precisions = rows.weight / rows.counts
        self._top_precision = float(precisions.max())
        self._log_precisions = float(rows.counts @ np.log(precisions, out=precisions))
        sizes = self.table.scale
        self._unit = 1 / self.y_scale if sizes is None else float(sizes.min())

    def _count_observations(self) -> float:
        return min(self.rows.n_measurements, self._most_observations())

    def _best_constant(self) -> float:
        return self.table.y_mean()

    def scaled(self, values: Array) -> float:
        """Return the loss of the errors times `y_scale`."""
        with np.errstate(all="ignore"):
            error = (self.table.y - values) * self.y_scale
            return self.table.mean(self.loss.value(np, 1.0, error, self.kernel_operand()))

    def kernel_operand(self) -> Array | float:
        return 0.0

    def nats(self, loss: Any, n_parameters: Any = 0) -> Any:
        """Return n ln σ. Each parameter can fit one row, so only the other rows are evidence."""
        return nats_at_loss(loss, self.n - n_parameters)

    def loss_at(self, nats: float, n_parameters: float) -> float:
        return loss_at_nats(nats, self.n - n_parameters)

    # The sizes of the errors.

    @property
    def _has_fixed_sizes(self) -> bool:
        return self.table.scale is None or not self._follows_values

    @property
    def _weights(self) -> Array:
        """The user's weights, with 1 for the most precise measurement."""
        return np.asarray(self.rows.weight / self._top_precision)

    def _sizes_at(self, magnitudes: Array | None) -> Array | float:
        if magnitudes is None:
            return self._unit if self.table.scale is None else self.table.scale
        if self.noise.power == 1:
            return magnitudes
        return np.asarray(self._unit * (magnitudes / self._unit) ** self.noise.power)

    def _noise_sizes(self, values: Array) -> Array | float:
        """Return the part of `error_sizes` that the variance function gives."""
        if self._has_fixed_sizes:
            return self._sizes_at(None)
        return self._sizes_at(self.noise.magnitudes(self.rows, values))

    def error_sizes(self, values: Array) -> Array:
        """Return each measurement's standard deviation, at a scale of 1."""
        return np.asarray(self._noise_sizes(values) / np.sqrt(self._weights / self.rows.counts))

    def _mean_square(self, residuals: Array) -> float:
        return self.rows.sum_of_squares(residuals) / self.rows.n_measurements

    @property
    def has_a_known_scale(self) -> bool:
        return isinstance(self.noise, KnownNoise)

    def _stated_scale(self) -> float | None:
        """Return the scale, if the weights state it."""
        if not self.has_a_known_scale:
            return None
        return self.y_scale / math.sqrt(self._top_precision)

    def scale(self, values: Array, n_fitted: float) -> float:
        if stated := self._stated_scale():
            return stated
        sizes = self.error_sizes(values)
        degrees = max(self.rows.n_measurements - n_fitted, _FEWEST_DEGREES)
        rounding = math.ulp(1.0) * math.sqrt(self._mean_square(self.rows.y / sizes) or 1.0)
        return max(self._estimate_scale(np.abs(self.rows.y - values) / sizes, degrees), rounding)

    def _estimate_scale(self, errors: Array, degrees: float) -> float:
        return math.sqrt(self.rows.sum_of_squares(errors) / degrees)

    # For the solver.

    @property
    def is_least_squares(self) -> bool:
        return self._has_fixed_sizes

    def as_in_the_kernel(self) -> Likelihood:
        fixed = copy.copy(self)
        fixed._follows_values = False
        return fixed

    def _scoring(self, values: Array) -> tuple[Array, Array | float]:
        """Return the residuals and the sizes of the estimating equation."""
        if self._has_fixed_sizes:
            return self.rows.y - values, self._sizes_at(None)
        residuals, magnitudes = self.noise.scoring(self.rows, values)
        return residuals, self._sizes_at(magnitudes)

    def working(self, values: Array, scale: float) -> Working:
        residuals, sizes = self._scoring(values)
        return Working(residuals, np.sqrt(self._weights) / sizes / scale)

    def gain(self, old: Array, new: Array, scale: float) -> float:
        """Integrate the score. The midpoint rule is exact for fixed sizes, and allows no cycle."""
        residuals, sizes = self._scoring(old / 2 + new / 2)
        gains = (new - old) / sizes * (residuals / sizes)
        if not self._has_fixed_sizes:
            exact = self.noise.row_gains(self.rows, old, new, self._unit)
            gains = gains if exact is None else np.where(np.isnan(exact), gains, exact)
        return float(self._weights @ gains) / scale / scale

    def moved(self, own: Array, common: Array) -> Table:
        rows, noise = self.rows, self.noise
        factors = common / own
        if not (noise.power and (np.isfinite(factors) & (factors > 0)).all()):
            return rows._replace(y=np.maximum(rows.y + (common - own), noise.lowest_value))
        # A row's error grows with its factor, which its weight has to allow for.
        magnitudes, at_common = noise.magnitudes(rows, own), noise.magnitudes(rows, common)
        assert magnitudes is not None
        assert at_common is not None
        precisions = ((at_common / magnitudes) ** noise.power / factors) ** 2
        weight = rows.weight * np.clip(precisions, LEAST_WEIGHT, 1 / LEAST_WEIGHT)
        return rows._replace(y=rows.y * factors, weight=weight)

    # For the statistics of a fit.

    def report(self, values: Array) -> tuple[float, float]:
        """Under plain least squares, one pass over the rows gives both."""
        if self.family != Gaussian.family or self.table is not self.rows:
            return super().report(values)
        scaled = self.scaled(values)
        return self.in_units(scaled), math.sqrt(scaled / self._spread()[1])

    def goodness(self, values: Array, n_fitted: float) -> Goodness:
        rows = self.rows
        errors, log_deviations = rows.y - values, -self._log_precisions / 2
        if (magnitudes := self.noise.magnitudes(rows, values)) is not None:
            errors /= magnitudes**self.noise.power
            log_deviations += self.noise.power * float(rows.counts @ np.log(magnitudes))
        if self._log_precisions or self._top_precision != 1:  # otherwise all are 1
            errors *= np.sqrt(rows.weight / rows.counts)
        chi_square = rows.sum_of_squares(errors)
        dispersion = chi_square / max(rows.n_measurements - n_fitted, _FEWEST_DEGREES)
        own = self.noise.distribution(rows, values, dispersion)
        if own and self.has_gaussian_tails:
            return Goodness(own[0], chi_square, own[1])
        log_likelihood = self._log_likelihood(errors, n_fitted) - log_deviations
        return Goodness(chi_square, chi_square, log_likelihood)

    def _log_likelihood(self, errors: Array, n_fitted: float) -> float:
        """Return that of errors that have one variance, at its likeliest value."""
        unit = max(errors.max(), -errors.min()) or TINY  # so that no square overflows
        spread = math.sqrt(self._mean_square(errors / unit)) * unit
        scale = 1.0 if self.has_a_known_scale else spread or TINY
        of_a_row = np.square(spread / scale) / 2 + math.log(scale) + math.log(2 * math.pi) / 2
        return -float(self.rows.n_measurements * of_a_row)

    # For the evidence and the covariance.

    def root_information(self, values: Array) -> Array:
        return np.asarray(np.sqrt(self._weights) / self._noise_sizes(values))

    def _deviations(self, sizes: Array) -> Array:
        """Return the target less the best constant, in units of each row's error."""
        rows = self.rows._replace(weight=self.rows.counts * (sizes.min() / sizes) ** 2)
        return np.asarray((rows.y - self._middle(rows)) / sizes)

    def _middle(self, rows: Table) -> float:
        return rows.mean(rows.y)

    def _target_variance(self, sizes: Array) -> float:
        variance = self._mean_square(self._deviations(sizes))
        return variance or self._mean_square(self.rows.y / sizes) or 1.0

    def prior_range(self, values: Array) -> Array:
        sizes = self.error_sizes(values)
        return math.sqrt(self._target_variance(sizes)) * sizes

    def marginal(self, values: Array, curvature: Curvature) -> Marginal:
        sizes = self.error_sizes(values)
        residuals, divisors = self.noise.deviance_residuals(self.rows, values, sizes)
        typical_size = math.exp(self.rows.counts @ np.log(divisors) / self.rows.n_measurements)
        mean_square = self._mean_square(self.rows.y / sizes)
        target_variance = self._target_variance(sizes)
        is_exact = self._mean_square(residuals) < self.converged * target_variance
        is_untuned = is_exact and not curvature.n_parameters
        finest = self.resolution * (_FINEST_IF_EXACT if is_untuned else _FINEST_SHARE)
        least_variance = max(
            target_variance * rounding_floor(mean_square / target_variance),
            (finest / typical_size) ** 2,
        )
        terms, variance = self._integrate(residuals, sizes, curvature, least_variance)
        terms["likelihood"] += self.n * math.log(typical_size)
        return Marginal(terms, variance)

    def _integrate(
        self, residuals: Array, sizes: Array, curvature: Curvature, least_variance: float
    ) -> Marginal:
        """Return n ln σ and Occam's factor, for the likeliest σ."""
        if stated := self._stated_scale():
            variance = stated * stated
            misfit = self.n / 2 * self._mean_square(residuals) / variance
            return Marginal({"likelihood": misfit, "occam": curvature.occam(variance)}, variance)
        variance = max(self._mean_square(residuals), least_variance)
        for _ in range(_VARIANCE_STEPS):
            unfitted = curvature.one_minus_leverage(variance)
            before_the_fit = residuals / np.sqrt(unfitted * curvature.level_share)
            variance = max(self._mean_square(before_the_fit), least_variance)
        return with_an_unknown_scale(
            self.rows, self.n, curvature, unfitted, variance, lambda: self._null_deviances(sizes)
        )

    def _null_deviances(self, sizes: Array) -> Array:
        """Return each row's squared error under the best constant."""
        deviations = self._deviations(sizes)
        if self.noise.power:  # a spike must not excuse its row by widening its error
            deviations = deviations * np.maximum(sizes / np.median(sizes), 1.0)
        return deviations**2

    def _cost_of_spikes(self, values: Array, curvature: Curvature) -> float:
        """Return what a loss other than the squared error has gained by them, in nats."""
        y, sizes = self.rows.y, self.error_sizes(values)
        variance = max(self._mean_square((y - values) / sizes), TINY)
        unfitted = curvature.one_minus_leverage(variance)
        squares = unexplained_by_spikes(
            self.rows, curvature, unfitted, variance, lambda: self._null_deviances(sizes)
        )
        if not squares.any():
            return 0.0
        errors = np.copysign(np.sqrt(squares) * sizes, y - self.centre)
        without = self.relative(np.where(squares > 0, y - errors, values))
        loss = max(self.relative(values), self.converged)
        return max(float(self.nats(without) - self.nats(loss)), 0.0)
