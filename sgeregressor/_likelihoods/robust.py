"""The absolute error and Huber's loss. They fit parameters, and Student's t compares formulas."""

import copy
import math

import numpy as np
from scipy.special import ndtri

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._expression.evaluation import Functions
from sgeregressor._expression.nodes import Nodes
from sgeregressor._kernels.losses import SQUARED_ERROR, Loss
from sgeregressor._likelihoods.base import Likelihood, Working
from sgeregressor._likelihoods.gaussian import Gaussian
from sgeregressor._likelihoods.student import StudentT, median_scale, starting_tables
from sgeregressor._likelihoods.table import Table

_SMALLEST_ERROR = 1e-7
"""Reweighting raises an error to this share of the scale, or its row would take all weight."""

_SMOOTHINGS = (0.3, 0.03, 3e-3, 3e-4, 1e-5)
"""Larger shares lead there. From elsewhere, reweighting sticks where a row has no error."""

_WORST = 1e50


class RobustLoss(Gaussian):
    """An M-estimator with a convex loss.

    Attributes
    ----------
    threshold : float
        The error at which the loss turns from squared to absolute, under constant noise. It stays
        that of the first rows that the likelihood was bound to.
    """

    family = "robust"
    has_gaussian_tails = False
    n_shortlisted = 40  # outliers hide the gains in the loss, so the BIC picks none out

    level = 0.5
    """The quantile that it estimates."""

    _smallest_error = _SMALLEST_ERROR

    def __init__(self, loss: Loss, rows: Table, functions: Functions) -> None:
        deviations = np.abs(rows.y - rows.median(rows.y))
        self.threshold = loss.threshold * (rows.median(deviations) or rows.mean(deviations) or 1.0)
        super().__init__(loss, rows, functions)

    def _best_constant(self) -> float:
        return self._middle(self.table)

    def _middle(self, rows: Table) -> float:
        return rows.median(rows.y)

    def kernel_operand(self) -> Array | float:
        """Return the threshold, times `y_scale`."""
        sizes = self.table.scale
        if sizes is None or not self.loss.threshold:
            return self.threshold * self.y_scale
        return self.loss.threshold * self.y_scale * sizes

    @property
    def _scaled_threshold(self) -> float:
        """The threshold, in units of the sizes that the variance function gives."""
        return self.threshold * self.y_scale if self.table.scale is None else self.loss.threshold

    @property
    def is_least_squares(self) -> bool:
        return False

    def for_the_evidence(self) -> Likelihood:
        return StudentT(SQUARED_ERROR, self.rows, self.functions, self.noise)

    def unexplained(self, nodes: Nodes, loss: float) -> float:
        """Compare the median errors. An outlier keeps the loss high, however close the fit."""
        table = self.table
        before, after = (
            table.median(np.abs(table.y - f)) for f in (self.centre, self.values(nodes))
        )
        return min(after / before, 1.0) ** 2 if before else loss

    def starting_tables(self) -> list[Table]:
        return starting_tables(self.table)

    def _estimate_scale(self, errors: Array, degrees: float) -> float:
        return median_scale(self.rows, errors, degrees)

    def _reweight(self, errors: Array | float, scale: float) -> Array:
        assert self.loss.reweight
        smallest = self._smallest_error * scale
        return np.asarray(self.loss.reweight(np, 1.0, errors, self._scaled_threshold, smallest))

    def _usual_weight(self, scale: float) -> float:
        return float(self._reweight(np.array([-scale, scale]), scale).mean())

    def working(self, values: Array, scale: float) -> Working:
        """Weigh each row down by its error. One of a typical size keeps its weight."""
        residuals, sizes = self.rows.y - values, self._noise_sizes(values)
        errors = np.nan_to_num(residuals / sizes, nan=_WORST)
        weights = self._weights * self._reweight(errors, scale) / self._usual_weight(scale)
        return Working(residuals, np.sqrt(weights) / sizes / scale)

    def gain(self, old: Array, new: Array, scale: float) -> float:
        sizes, smallest = self._noise_sizes(old / 2 + new / 2), self._smallest_error * scale

        def losses(values: Array) -> Array:
            errors = (self.rows.y - values) / sizes
            if self.loss.threshold:
                return np.asarray(self.loss.value(np, 1.0, errors, self._scaled_threshold))
            # This is the loss that such reweighting minimises.
            size = np.abs(errors)
            size = np.where(size < smallest, size**2 / smallest / 2, size - smallest / 2)
            errors = np.copysign(size, errors)
            return np.asarray(self.loss.value(np, 1.0, errors, self._scaled_threshold))

        fall = self._weights @ (losses(old) - losses(new))
        return float(fall / (2 * self._usual_weight(scale)) / scale / scale)

    def _with_smallest_error(self, share: float) -> Likelihood:
        smooth = copy.copy(self)
        smooth._smallest_error = share
        return smooth

    def smoothed(self) -> list[Likelihood]:
        return [] if self.loss.threshold else list(map(self._with_smallest_error, _SMOOTHINGS))

    def _log_likelihood(self, errors: Array, n_fitted: float) -> float:
        """Use Laplace's distribution, which is skewed for a quantile. Huber's loss has none."""
        if self.loss.threshold:
            return math.nan
        total = float(self.rows.counts @ (errors * (self.level - (errors < 0))))
        n_observations = self.rows.n_measurements
        scale = total / n_observations or TINY
        log_height = math.log(self.level * (1 - self.level)) - math.log(scale)
        return n_observations * log_height - total / scale

    def root_information(self, values: Array) -> Array:
        return super().root_information(values) / self._inefficiency(values)

    def _inefficiency(self, values: Array) -> float:
        """Return Huber's factor on the errors of least squares: from 1, to that of a median."""
        errors = np.abs(self.rows.y - values) / self._noise_sizes(values)
        inside = self.rows.counts @ (errors < self._scaled_threshold) / self.rows.n_measurements
        inside = min(max(inside, 1e-3), 1 - 1e-6)
        threshold = float(ndtri((1 + inside) / 2))
        density = math.exp(-(threshold**2) / 2) / math.sqrt(2 * math.pi)
        score_variance = inside - 2 * threshold * density + threshold**2 * (1 - inside)
        return float(math.sqrt(score_variance) / inside)
