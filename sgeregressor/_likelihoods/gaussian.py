"""Gaussian errors of an unknown size σ: the squared error."""

import math
from typing import Any

import numpy as np

from sgeregressor._base.arrays import HUGE, TINY, Array
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.laplace import Integral, Spectrum
from sgeregressor._likelihoods.noise import Noise, kinds_worth_trying
from sgeregressor._likelihoods.table import Table

MAX_EVIDENCE = 1000
"""No formula is exactly right, so rows past this count add no weight to the loss. A gain too small
to matter then buys no term."""

_VARIANCE_STEPS = 3

_FEWEST_SPARE = 0.5

_FLOAT64_FLOOR, _HIGHEST_FLOOR = 1e-27, 1e-3
_FLOAT64_ROUNDING = math.ulp(4.0) ** 2  # of the target's mean square

_MAX_DIGITS, _FINEST_SHARE = 8, 1 / 30
"""Values that were written down with few digits can fit a formula exactly by chance. So σ counts as
at least this share of their last digit's unit."""

OWN_ROW, ROWS_TO_SPARE = 0.01, 15
"""A row with less slack has a constant to itself. On fewer rows even a true law may need that."""


def rounding_floor(square: float) -> float:
    """Return the relative squared error that rounding leaves, for a mean square in variances."""
    return min(max(_FLOAT64_FLOOR, _FLOAT64_ROUNDING * square), _HIGHEST_FLOOR)


def last_digit(y: Array) -> float:
    """Return the unit of the last digit of rounded values, or 0. A few labels are not rounded."""
    if 2 * len(np.unique(y)) <= len(y) or len(y) == 1 or not np.abs(y).max() > TINY:
        return 0.0
    first = math.floor(math.log10(np.abs(y).max()))
    units = np.array([[10.0 ** (first - digit)] for digit in range(_MAX_DIGITS)])
    rounded = np.round(y / units) * units
    are_whole = (np.abs(y - rounded) <= 1e-12 * np.abs(rounded)).all(axis=1)
    return float(units[are_whole.argmax(), 0]) if are_whole.any() else 0.0


class Gaussian(Likelihood):
    """A row's weight is its precision, and the noise says how σ varies with the formula's value."""

    has_gaussian_tails = True

    def _bind(self, rows: Table, noise: Noise) -> None:
        super()._bind(rows, noise)
        self._finest = _FINEST_SHARE * last_digit(rows.y[:MAX_EVIDENCE])

    def _count_observations(self) -> float:
        return min(float(self.rows.counts.sum()), MAX_EVIDENCE)

    def _best_constant(self) -> float:
        return self.table.y_mean()

    def scaled(self, values: Array) -> float:
        """Return the loss of the errors times `y_scale`."""
        with np.errstate(all="ignore"):
            error = np.abs(self.table.y - values) * self.y_scale
            return self.table.mean(self.loss.value(np, 1.0, error, self.kernel_operand()))

    def kernel_operand(self) -> Array | float:
        return 0.0

    def noise_kinds(self) -> list[str]:
        return kinds_worth_trying(self.rows.y)

    def nats(self, loss: Any, n_parameters: Any = 0) -> Any:
        """Return n ln σ. Each parameter can fit one row, so only the other rows are evidence."""
        spare = np.maximum(self.n - n_parameters, 0)
        return spare / 2 * np.log(np.minimum(np.maximum(loss, TINY), HUGE))

    def loss_at(self, nats: float, n_parameters: int) -> float:
        spare = self.n - n_parameters
        return math.exp(min(2 * nats / spare, math.log(HUGE))) if spare > 0 else math.inf

    def _error_sizes(self, values: Array) -> Array:
        """Return each measurement's σ, up to a factor."""
        precision = self.rows.weight / self.rows.counts
        sizes = self.noise.sizes(self.rows, values)
        scale = 1 / self.y_scale if sizes is None else sizes
        return np.asarray(scale / np.sqrt(precision / precision.max()))

    def _deviations(self, sizes: Array) -> Array:
        """Return the target less the best constant, in units of each row's error."""
        rows = self.rows._replace(weight=self.rows.counts * (sizes.min() / sizes) ** 2)
        return np.asarray((rows.y - self._middle(rows)) / sizes)

    def _middle(self, rows: Table) -> float:
        return rows.mean(rows.y)

    def _mean_square(self, errors: Array) -> float:
        return float(self.rows.counts @ errors**2 / self.rows.counts.sum())

    def spread(self, values: Array) -> Array:
        sizes = self._error_sizes(values)
        return math.sqrt(self._target_variance(sizes)) * sizes

    def _target_variance(self, sizes: Array) -> float:
        variance = self._mean_square(self._deviations(sizes))
        return variance or self._mean_square(self.rows.y / sizes) or 1.0

    def _stated_variance(self) -> float | None:
        """Return the variance of errors in units of their sizes, if the weights state it."""
        if self.noise.kind != "known":
            return None
        return float((self.y_scale / np.sqrt(self.rows.weight / self.rows.counts).max()) ** 2)

    def integrate(self, values: Array, design: Array) -> Integral:
        """Return n ln σ and Occam's factor, for the likeliest σ."""
        sizes = self._error_sizes(values)
        errors, divisors = self.noise.standardise(self.rows, values, sizes)
        square = self._mean_square(self.rows.y / sizes)
        variance = self._mean_square(self._deviations(sizes)) or square or 1.0
        typical = math.exp(self.rows.counts @ np.log(divisors) / self.rows.counts.sum())
        floor = max(variance * rounding_floor(square / variance), (self._finest / typical) ** 2)
        integral = self._integrate(errors, design / sizes, sizes, floor)
        return integral._replace(cost=integral.cost + self.n * math.log(typical))

    def _integrate(self, errors: Array, design: Array, sizes: Array, floor: float) -> Integral:
        share = self.rows.counts / self.rows.counts.sum()
        spectrum = Spectrum(design, share, self.n)
        if variance := self._stated_variance():
            cost = self.n / 2 * float(share @ errors**2) / variance + spectrum.occam(variance)
            return Integral(cost, np.zeros(len(design)), spectrum.deviations(variance))
        variance = max(float(share @ errors**2), floor)
        for _ in range(_VARIANCE_STEPS):
            slack = spectrum.slack(variance, self.rows.counts)
            variance = max(float(share @ (errors**2 / slack)), floor)  # as before the fit
        fitted = variance
        own = slack < OWN_ROW
        if own.any() and len(own) >= ROWS_TO_SPARE:
            # Between other rows, that explains nothing. At an end it may be the law's steep part.
            own[[self.rows.X.argmin(axis=0), self.rows.X.argmax(axis=0)]] = False
            deviations = self._deviations(sizes)
            if self.noise.power:  # a spike must not excuse its row by widening its error
                deviations = deviations * np.maximum(sizes / np.median(sizes), 1.0)
            # The other rows of an exact law predict even a row that dwarfs them all.
            unforeseen = np.minimum(deviations**2, variance / slack)
            variance += share @ (own * unforeseen)
        wider = self._cost_of_leverage(slack, share)
        return Integral(
            cost=self.n / 2 * math.log(variance) + spectrum.occam(variance) + wider,
            step=np.zeros(len(design)),
            deviations=spectrum.deviations(variance),
            leverage_cost=self.n / 2 * math.log(variance / fitted) + wider,
        )

    def _cost_of_leverage(self, slack: Array, share: Array) -> float:
        """Return what the leave-one-out density loses on rows that the others cannot predict.

        Its variance is σ²/slack. Occam's factor has paid for the part that is linear in the slack.
        """
        return float(self.n * share @ (slack - 1 - np.log(slack))) / 2

    def whitened(self, values: Array, n_fitted: float, floor: float) -> tuple[Array, Array]:
        table = self.working(values)
        if self.noise.kind == "known" and table is self.table:
            return table.y, np.sqrt(table.weight)
        spare = max(self.rows.counts.sum() - n_fitted, _FEWEST_SPARE)
        square = table.mean(((table.y - values) * self.y_scale) ** 2)
        square = max(square, max(floor, _FLOAT64_FLOOR) * table.variance())
        return table.y, np.sqrt(table.shares * spare / square) * self.y_scale

    def nats_of_all_rows(self, loss: float, n_fitted: float) -> float:
        n = float(self.rows.counts.sum())
        spare = max(n - n_fitted, _FEWEST_SPARE)
        return n * math.log(loss) / self.loss.degree + (n * math.log(n / spare) - n_fitted) / 2

    def curvature(self, values: Array) -> Array:
        """Return the rows' precisions."""
        sizes = self.noise.sizes(self.rows, values)
        return self.rows.weight if sizes is None else self.rows.weight * (sizes.min() / sizes) ** 2

    def covariance_root(self, values: Array, slopes: Array, root: Array, spare: float) -> Array:
        if self.noise.kind == "known":
            return root * self._inefficiency(values)
        if not spare:
            return root * math.inf
        counts = self.rows.counts
        errors = np.abs(self.rows.y - values) * np.sqrt(self.curvature(values) / counts)
        unit = float(errors.max()) or 1.0  # so that no square overflows
        return root * (self._sigma(errors / unit, spare) * unit * self._inefficiency(values))

    def _inefficiency(self, values: Array) -> float:
        """Return the loss's standard errors over those of least squares."""
        return 1.0

    def _sigma(self, errors: Array, spare: float) -> float:
        return math.sqrt(self.rows.counts @ errors**2 / spare)
