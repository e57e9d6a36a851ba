"""Errors that follow Student's t, so that a few gross outliers pull no formula their way."""

import math

import numpy as np

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._kernels.losses import MAD_TO_DEVIATION, SQUARED_ERROR
from sgeregressor._likelihoods.base import Curvature, Likelihood, Marginal, Working
from sgeregressor._likelihoods.gaussian import Gaussian
from sgeregressor._likelihoods.leverage import ROWS_TO_SPARE, leverage_cost
from sgeregressor._likelihoods.table import Table

_DEGREES = 3.0
"""The degrees of freedom of Student's t."""

_LOG_NORMALISER = (
    math.lgamma(_DEGREES / 2) - math.lgamma((_DEGREES + 1) / 2) + math.log(_DEGREES / 2) / 2
)
"""That of its density, less that of a Gaussian's."""

_MEDIAN_OF_T = 0.765
"""The median size of such an error, in units of its own scale."""

_T_SCALE = 1 / (MAD_TO_DEVIATION * _MEDIAN_OF_T)
"""That scale, for errors with the same median as a standard Gaussian's."""

_EFFICIENCY = 0.87
"""The information of a fit to Gaussian errors, over the sum of its rows' weights."""

GROSS = 6.0
"""A row is an outlier if it lies so many standard deviations from the formula."""

_MISTAKEN = 12.0
"""Real tables have odd cases up to so many."""

_OUTLIER_COST = 3.0
"""In nats. At this price an outlier may have a spread of its own, so that a parameter that is spent
on one gains nothing."""

_MOST_OUTLIERS = 0.06
"""As a share of the rows. More are no mistakes, but a part of what is to be predicted."""

_FEWEST_ROWS = 8
"""So many rows for each outlier also do."""

_FEW_OUTLIERS = 3

_SUSPECT = 3.5
"""Rows between this and `GROSS` are the sign of a long tail, which has no gap."""

_SUSPECT_SHARE = 0.002
"""So many of the rows may lie there by chance."""

_MASKED = 4.5
"""Least squares may leave an outlier only so many standard deviations away."""

_OBVIOUS = 30.0
"""One that it leaves so far away may have bent the fit, and given the other rows a long tail."""

_BENDING = 0.5
"""That takes this share of the squared error."""

_FEATURE_ROWS = 3
"""So many neighbouring outliers on one side are a feature, and so are two at the same place."""


def median_scale(rows: Table, errors: Array, degrees: float) -> float:
    """Return the scale by the median error, among the rows that a fit cannot have gone through."""
    counted = rows._replace(weight=rows.counts)
    return MAD_TO_DEVIATION * counted.median(errors, 1 - degrees / 2 / counted.weight.sum())


def trimmed_scale(rows: Table, errors: Array, degrees: float) -> float:
    """Return the standard deviation of the errors that the median does not show to be gross."""
    kept = errors <= GROSS * median_scale(rows, errors, degrees)
    degrees = max(degrees - rows.counts[~kept].sum(), degrees / 2)
    return math.sqrt(rows.counts[kept] @ errors[kept] ** 2 / degrees)


def starting_tables(table: Table) -> list[Table]:
    """Return the rows, and the same with little weight on those that lie far from the median."""
    distances = np.abs(table.y - table.median(table.y))
    typical = table.median(distances) or 1.0
    shares = typical / np.maximum(distances, typical)
    return [table, table._replace(weight=table.weight * shares**2)]


def _is_a_feature(X: Array, errors: Array, is_outlier: Array) -> bool:
    """Tell whether several outliers lie on one side, with hardly a row between them in a column."""
    n_outliers = np.count_nonzero(is_outlier)
    if n_outliers < 2 or np.ptp(np.sign(errors[is_outlier])):
        return False
    low, high = X[is_outlier].min(axis=0), X[is_outlier].max(axis=0)
    are_close = np.count_nonzero((low <= X) & (high >= X), axis=0) <= n_outliers + 1
    return bool((are_close & ((low == high) | (n_outliers >= _FEATURE_ROWS))).any())


class StudentT(Gaussian):
    """The scale is the standard deviation of the rows that are no outliers.

    The kernel has no such loss. It fits the squared error, with next to no weight on the outliers
    of the noise's formula.
    """

    family = "student"
    prior_cost = 4.0
    is_the_kernels = False
    has_gaussian_tails = False

    def _weighted_rows(self) -> Table:
        table = super()._weighted_rows()
        if self.noise.formula is None:
            self._outlier_weights = np.ones(len(table.y))
            return table
        with np.errstate(all="ignore"):
            residuals = np.abs(table.y - self.values(self.noise.formula)) * table.y_scale()
            errors = np.nan_to_num(residuals * np.sqrt(table.weight / table.counts))
            scale = trimmed_scale(table, errors, table.n_measurements)
            scale = max(scale, math.ulp(1.0) * errors.max())
            self._outlier_weights = np.where(errors > GROSS * scale, (scale / errors) ** 2, 1.0)
        return table._replace(weight=table.weight * self._outlier_weights)

    def plausible_values(self) -> Array:
        return np.asarray(super().plausible_values()[self._outlier_weights == 1])

    @property
    def is_least_squares(self) -> bool:
        return False

    def as_in_the_kernel(self) -> Likelihood:
        rows = self.rows._replace(weight=self.rows.weight * self._outlier_weights)
        return Gaussian(SQUARED_ERROR, rows, self.functions, self.noise).as_in_the_kernel()

    def starting_tables(self) -> list[Table]:
        return starting_tables(self.table)

    def _middle(self, rows: Table) -> float:
        return rows.median(rows.y)

    def _target_variance(self, sizes: Array) -> float:
        typical = float(np.median(self._deviations(sizes) ** 2)) / _MEDIAN_OF_T**2
        return typical or super()._target_variance(sizes)

    def _estimate_scale(self, errors: Array, degrees: float) -> float:
        return trimmed_scale(self.rows, errors, degrees)

    def _t_weights(self, values: Array, scale: float) -> Array:
        errors = (self.rows.y - values) / self.error_sizes(values) / (_T_SCALE * scale)
        return np.asarray((_DEGREES + 1) / (_DEGREES + errors**2))

    def working(self, values: Array, scale: float) -> Working:
        root_weights = super().root_information(values) * np.sqrt(self._t_weights(values, scale))
        return Working(self.rows.y - values, root_weights / (_T_SCALE * scale))

    def gain(self, old: Array, new: Array, scale: float) -> float:
        sizes = self.error_sizes(old / 2 + new / 2) * (_T_SCALE * scale)
        before, after = ((self.rows.y - values) / sizes for values in (old, new))
        falls = np.log1p((before - after) * (before + after) / (_DEGREES + after**2))
        exact = np.log(_DEGREES + before**2) - np.log(_DEGREES + after**2)
        return (_DEGREES + 1) / 2 * float(self.rows.counts @ np.where(falls > -1, falls, exact))

    def root_information(self, values: Array) -> Array:
        weights = _EFFICIENCY * self._t_weights(values, self.scale(values, 0))
        return np.asarray(super().root_information(values) * np.sqrt(weights))

    def _integrate(
        self, residuals: Array, sizes: Array, curvature: Curvature, least_variance: float
    ) -> Marginal:
        shares = self.rows.counts / self.rows.n_measurements

        def row_costs(variance: float) -> Array:
            tails = (_DEGREES + 1) * np.log1p(squares / (_DEGREES * variance))
            return np.asarray((math.log(variance) + tails) / 2)

        def misfit(variance: float) -> float:
            costs = row_costs(variance)
            far = squares[squares > (GROSS / _T_SCALE) ** 2 * variance]
            if len(far):
                costs = np.minimum(costs, row_costs(float(np.median(far))) + _OUTLIER_COST)
            return self.n * (float(shares @ costs) + _LOG_NORMALISER)

        def likeliest_variance() -> float:
            if stated := self._stated_scale():
                return max(stated * stated, TINY)
            unfitted_squares = np.sort(squares)[min(curvature.n_parameters, len(squares) - 1) :]
            by_median = max(float(np.median(unfitted_squares)) / _MEDIAN_OF_T**2, least_variance)
            weights = shares * (_DEGREES + 1) / (_DEGREES + squares / by_median)
            return min(by_median, max(float(weights @ squares), least_variance), key=misfit)

        squares = residuals**2
        variance = likeliest_variance()
        for _ in range(2):
            unfitted = curvature.one_minus_leverage(variance)
            squares = residuals**2 / (unfitted * curvature.level_share)
            variance = likeliest_variance()
        terms = {
            "likelihood": misfit(variance) - self._gaussian_offset(variance),
            "occam": curvature.occam(variance),
            "leverage": leverage_cost(self.rows, self.n, unfitted),
        }
        return Marginal(terms, variance)

    def _gaussian_offset(self, variance: float) -> float:
        """Return the term that the Gaussian's cost leaves out, so that the two can be compared."""
        return self.n / 2 * (math.log(variance) if self._stated_scale() else 1.0)

    def _log_likelihood(self, errors: Array, n_fitted: float) -> float:
        degrees = max(self.rows.n_measurements - n_fitted, 1.0)
        deviation = trimmed_scale(self.rows, np.abs(errors), degrees) or TINY
        scale = _T_SCALE * (1.0 if self.has_a_known_scale else deviation)
        tails = (_DEGREES + 1) / 2 * np.log1p((errors / scale) ** 2 / _DEGREES)
        log_height = -_LOG_NORMALISER - math.log(scale * math.sqrt(2 * math.pi))
        return float(self.rows.counts @ (log_height - tails))

    def _errors(self, values: Array, n_fitted: float) -> Array:
        """Return the residuals in standard deviations. Rounding makes no outlier."""
        deviations = self.error_sizes(values) * self.scale(values, n_fitted)
        least = max(self.resolution / math.sqrt(12), 1e-9 / self.y_scale)
        return np.asarray((self.rows.y - values) / np.maximum(deviations, least))

    def outliers(self, values: Array, n_fitted: float) -> Array:
        return np.asarray(np.abs(self._errors(values, n_fitted)) > GROSS)

    def _are_few(self, is_outlier: Array) -> bool:
        n_rows = self.rows.n_measurements
        most = max(_MOST_OUTLIERS * n_rows, min(n_rows / _FEWEST_ROWS, _FEW_OUTLIERS))
        return bool(0 < self.rows.counts[is_outlier].sum() <= most)

    def _has_a_gap(self, errors: Array, is_outlier: Array, leniency: float = 1.0) -> bool:
        """Tell whether few other rows lie nearly as far out. `errors` are in deviations."""
        counts = self.rows.counts
        n_suspect = counts[(np.abs(errors) > _SUSPECT) & ~is_outlier].sum()
        by_chance = 1 + counts[is_outlier].sum() / 2 + _SUSPECT_SHARE * counts.sum()
        return bool(n_suspect <= leniency * by_chance)

    def _matter(self, errors: Array, is_outlier: Array) -> bool:
        """Tell whether outliers double the variance, or one is too far out to be an odd case."""
        counts = self.rows.counts
        squares = counts[is_outlier] @ errors[is_outlier] ** 2
        return bool(squares > counts.sum() or np.abs(errors).max() > _MISTAKEN)

    def _by_the_median(self, values: Array) -> tuple[Array, float]:
        errors = np.abs(self.rows.y - values) / self.error_sizes(values)
        return errors, median_scale(self.rows, errors, self.rows.n_measurements) + TINY

    def is_worth_a_trial(self, values: Array) -> bool:
        """Look for a few large residuals. Least squares has made them smaller than they are."""
        errors, scale = self._by_the_median(values)
        errors /= scale
        if len(errors) < ROWS_TO_SPARE:  # one of so few rows moves the fit on all
            return self._are_few(errors == errors.max()) and bool(errors.max() > _MASKED / 2)
        is_outlier = errors > max(_MASKED, errors.max() / _MASKED)
        if not self._are_few(is_outlier):
            return False
        is_obvious = errors > _OBVIOUS
        may_have_bent = errors[is_obvious] @ errors[is_obvious] > _BENDING * (errors @ errors)
        if self._are_few(is_obvious) and may_have_bent:
            return True
        return self._has_a_gap(errors, errors > GROSS, leniency=2.0)

    def rough_cost(self, values: Array, n_fitted: float) -> float:
        _, scale = self._by_the_median(values)
        typical_error = math.log(scale) + np.log(self.error_sizes(values)).mean()
        return float(self.n * typical_error + n_fitted * math.log(self.n + 1))

    def is_credible(self, values: Array) -> bool:
        """Ask for a few gross outliers, which stand apart from the others and from each other.

        Under a long tail Student's t is likelier too, but `predict` would not estimate the mean.
        """
        errors = self._errors(values, 0)
        is_outlier = np.abs(errors) > GROSS
        if not (self._are_few(is_outlier) and self._has_a_gap(errors, is_outlier)):
            return False
        if not self._matter(errors, is_outlier) or _is_a_feature(self.rows.X, errors, is_outlier):
            return False
        return self.noise.is_credible(self.rows.take(~is_outlier), values[~is_outlier])
