"""Errors with heavy tails: the absolute error and Huber's loss, weighed under Student's t."""

import math

import numpy as np
from scipy.special import ndtri

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._expression.evaluation import Functions
from sgeregressor._kernels.losses import MAD_TO_DEVIATION, Loss
from sgeregressor._likelihoods.gaussian import Gaussian
from sgeregressor._likelihoods.laplace import Integral, Spectrum
from sgeregressor._likelihoods.table import Table

_TAIL = 3.0
"""The degrees of freedom of Student's t."""

_MEDIAN_OF_T = 0.765
"""The median size of such an error, in units of σ."""

OUTLYING, _OUTLIER_COST = 10.0, 3.0
"""Rows so many σ off may be outliers, which have a spread of their own, at this cost in nats. To
spend a constant on one then gains nothing."""

_REWEIGHTINGS = 8

_SMALLEST_ERROR = 1e-6
"""Reweighting raises an error to this share of the mean one, or its row would take all weight."""

_WORST = 1e50


class Student(Gaussian):
    """The user's loss fits the constants, and Student's t weighs the result.

    Attributes
    ----------
    threshold : float
        The error at which the loss turns from squared to absolute, under constant noise. It stays
        that of the first rows that the likelihood was bound to.
    """

    has_gaussian_tails = False
    n_weighed = 40  # outliers hide the gains in the loss, so rough lengths pick none out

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
        scale = self.table.scale
        if scale is None or not self.loss.threshold:
            return self.threshold * self.y_scale
        return self.loss.threshold * self.y_scale * scale

    def working(self, values: Array) -> Table:
        """Weigh each row down by its error."""
        assert self.loss.reweight
        errors = np.nan_to_num(np.abs(self.table.y - values), nan=_WORST)
        smallest = _SMALLEST_ERROR * self.table.mean(errors) + TINY
        threshold = self.kernel_operand() / self.y_scale
        weight = self.loss.reweight(np, self.table.weight, errors, threshold, smallest)
        return self.table._replace(weight=weight)

    def first_tables(self) -> list[Table]:
        """Add rows on which outliers count little, as they lie far from the median."""
        table = self.table
        distances = np.abs(table.y - self.centre)
        excess = np.maximum(distances / (table.median(distances) or 1.0), 1)
        return [table, table._replace(weight=table.weight / excess**2)]

    def _target_variance(self, sizes: Array) -> float:
        typical = float(np.median(self._deviations(sizes) ** 2)) / _MEDIAN_OF_T**2
        return typical or super()._target_variance(sizes)

    def _integrate(self, errors: Array, design: Array, sizes: Array, floor: float) -> Integral:
        """Move the constants to their optimum under Student's t, and weigh them there."""

        def by_row(variance: float) -> Array:
            tails = (_TAIL + 1) * np.log1p(squares / (_TAIL * variance))
            return np.asarray(math.log(variance) + tails)

        def cost(variance: float) -> float:
            costs = by_row(variance)
            far = squares[squares > OUTLYING**2 * variance]
            if len(far):
                costs = np.minimum(costs, by_row(float(np.median(far))) + 2 * _OUTLIER_COST)
            return self.n / 2 * float(share @ costs)

        def likelier_variance(weight: Array) -> float:
            if stated := self._stated_variance():
                return stated
            spare = np.sort(squares)[min(len(design), len(squares) - 1) :]
            by_median = float(np.median(spare)) / _MEDIAN_OF_T**2
            return min(max(by_median, floor), max(float(weight @ squares), floor), key=cost)

        share = self.rows.counts / self.rows.counts.sum()
        squares = left = errors**2
        variance = likelier_variance(share)
        for _ in range(_REWEIGHTINGS):
            weight = share * (_TAIL + 1) / (_TAIL + left / variance)
            spectrum = Spectrum(design, weight, self.n)
            step = spectrum.step(errors, variance)
            slack = spectrum.slack(variance, self.rows.counts)
            left = (errors - step @ design) ** 2
            squares = left / slack
            variance = likelier_variance(weight)
        wider = self._cost_of_leverage(slack, share)
        total = cost(variance) + spectrum.occam(variance) + wider
        return Integral(total, step, spectrum.deviations(variance), wider)

    def _sigma(self, errors: Array, spare: float) -> float:
        """Return σ by the median error, among the rows that the fit cannot have gone through."""
        counted = self.rows._replace(weight=self.rows.counts)
        return MAD_TO_DEVIATION * counted.median(errors, 1 - spare / 2 / counted.weight.sum())

    def _inefficiency(self, values: Array) -> float:
        """Return Huber's factor for Gaussian errors: from 1, to that of a median."""
        inside = np.abs(self.table.y - values) * self.y_scale < self.kernel_operand()
        share = min(max(self.rows.counts @ inside / self.rows.counts.sum(), 1e-3), 1 - 1e-6)
        knee = float(ndtri((1 + share) / 2))
        density = math.exp(-(knee**2) / 2) / math.sqrt(2 * math.pi)
        return float(math.sqrt(share - 2 * knee * density + knee**2 * (1 - share)) / share)
