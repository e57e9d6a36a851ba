"""Labels: a formula is the log-odds of a class, and the loss is the log loss.

A weight says how much a row counts against the others. It is no count of rows.
"""

import copy
import math
from typing import Any, Self

import numpy as np
from scipy.special import entr, expit, logit

from sgeregressor._base.arrays import HUGE, Array
from sgeregressor._kernels.losses import newton
from sgeregressor._kernels.scoring.arrays import LogisticOptions
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.laplace import Integral, Spectrum
from sgeregressor._likelihoods.table import Table

_MAX_EVIDENCE = 4096
"""In bits. Labels say less than numbers, so more of them count."""

_LOGIT_REACH = 300.0
"""Log-odds up to this size are plausible. They all give a probability between 0 and 1."""

_RAREST = 1e-9


class Bernoulli(Likelihood):
    """The target is 1/2 for the class, and -1/2 for the others."""

    kernel_options = LogisticOptions
    screen_rows = 256
    linear_steps = 8
    known_variance = 1.0
    is_penalised = True

    def without_penalty(self) -> Self:
        plain = copy.copy(self)
        plain.is_penalised = False
        plain._bind(self.rows, self.noise)
        return plain

    def doubt(self, values: Array) -> str:
        if not (values * self.rows.y > 0).all():
            return ""
        return (
            "The formula separates the classes perfectly, so the rows may put no limit on the "
            "size of its constants. Bound or fix one of them."
        )

    def first_tables(self) -> list[Table]:
        """Return the first step of Newton's method."""
        if self.is_penalised:
            return [self.table]
        return [self.working(np.full(len(self.rows.y), self.centre))]

    def _count_observations(self) -> float:
        """Count the rows of equal weight that would say as much, at most a bit for each row."""
        rows = self.rows._replace(weight=self.rows.shares / self.rows.chances)
        weight = rows.shares
        rate = float(np.clip(weight @ (rows.y > 0), _RAREST, 1 - _RAREST))
        squares = (rows.y + 0.5 - rate) ** 2
        effective = weight @ squares / (weight**2 * rows.squares @ squares)
        bits = (entr(rate) + entr(1 - rate)) / math.log(2)
        n_rows = rows.counts.sum()
        in_table = np.sum(rows.counts / rows.chances)
        return float(min(effective, in_table, min(n_rows, _MAX_EVIDENCE) / bits))

    def _weighted_rows(self) -> Table:
        """Weigh sampled rows up, and move the labels inward, which tells the loss its penalty."""
        rows = self.rows
        inward = 2 / (self.n + 2) * self.is_penalised
        return rows._replace(y=rows.y * (1 - inward), weight=rows.weight / rows.chances)

    def _best_constant(self) -> float:
        self.y_scale = 1.0
        rate = self.table.mean(self.rows.y > 0)
        return float(logit(rate if 0 < rate < 1 else self.table.y_mean() + 0.5))

    def scaled(self, values: Array) -> float:
        with np.errstate(all="ignore"):
            return self.table.mean(self.loss.value(np, 1.0, values, self.table.y))

    def floor(self, squared_error: float) -> float:
        """Return the floor unchanged, since the kernel reports this loss for both."""
        return squared_error

    def kernel_settings(self) -> dict[str, Any]:
        """Ask for Newton's method."""
        return super().kernel_settings() | {"reweighted": True}

    def kernel_operand(self) -> Array:
        return self.table.y

    def kernel_variance(self) -> float:
        """Return the best constant's log loss."""
        return self.baseline

    def plausible_values(self) -> Array:
        """Return log-odds that are as good as certain."""
        return np.asarray(np.sign(self.rows.y) * _LOGIT_REACH)

    def link(self, values: Array) -> Array:
        """Return the class's chance, less a half."""
        return np.asarray(expit(values) - 0.5)

    def report(self, values: Array) -> tuple[float, float]:
        """Measure the loss on the labels as they are."""
        with np.errstate(all="ignore"):
            loss = self.rows.mean(self.loss.value(np, 1.0, values, self.rows.y))
        return loss, super().report(values)[1]

    def working(self, values: Array) -> Table:
        """Set up a step of Newton's method."""
        with np.errstate(all="ignore"):
            slope, curvature = newton(np, values, self.table.y)
        weight = self.table.shares * curvature
        return self.table._replace(y=values + slope / curvature, weight=weight)

    def nats(self, loss: Any, n_parameters: Any = 0) -> Any:
        return self.n * self.baseline * np.minimum(loss, math.sqrt(HUGE))

    def loss_at(self, nats: float, n_parameters: int) -> float:
        return nats / (self.n * self.baseline)

    def spread(self, values: Array) -> float:
        """Return 1, in log-odds."""
        return 1.0

    def integrate(self, values: Array, design: Array) -> Integral:
        """Return the log loss and Occam's factor. There is no σ to estimate."""
        spectrum = Spectrum(design, self.table.shares * expit(values) * expit(-values), self.n)
        cost = self.n * self.scaled(values) + spectrum.occam(1.0)
        return Integral(cost, np.zeros(len(design)), spectrum.deviations(1.0))

    def whitened(self, values: Array, n_fitted: float, floor: float) -> tuple[Array, Array]:
        if not self.is_penalised:  # the true curvature, which gives the errors
            variances = np.maximum(expit(values) * expit(-values), _RAREST)
            information = self.rows.counts.sum() * self.rows.shares * variances
            return values + (self.rows.y - self.link(values)) / variances, np.sqrt(information)
        table = self.working(values)
        return table.y, np.sqrt(self.n * table.weight)

    def curvature(self, values: Array) -> Array:
        """Return p(1 - p) for each measurement."""
        weight = self.rows.counts.sum() * self.rows.shares
        return np.asarray(weight * expit(values) * expit(-values))

    def covariance_root(self, values: Array, slopes: Array, root: Array, spare: float) -> Array:
        """Return the sandwich estimate. For the weight that all rows have, it trusts the model."""
        counts = self.rows.counts
        weight = counts.sum() * self.rows.shares
        least = np.min(weight / counts)
        excess = np.maximum(weight**2 * self.rows.squares - least * weight, 0.0)
        scatter = least * self.curvature(values) + excess * (self.rows.y - self.link(values)) ** 2
        scores = np.nan_to_num(root @ slopes * np.sqrt(scatter))
        return np.asarray(np.linalg.qr(scores.T, mode="r") @ root)
