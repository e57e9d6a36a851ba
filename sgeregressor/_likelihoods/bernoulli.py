"""Labels: a formula is the log-odds of a class, and the loss is the log loss.

A weight says how much a row counts against the others. It is no count of rows.
"""

import copy
import math
from typing import Any, Self

import numpy as np
from scipy.special import entr, expit, log_expit, logit

from sgeregressor._base.arrays import HUGE, Array
from sgeregressor._kernels.scoring.arrays import LinkOptions
from sgeregressor._likelihoods.base import Curvature, Goodness, Likelihood, Marginal, Working
from sgeregressor._likelihoods.table import Table

_MAX_EVIDENCE = 4096
"""In bits. Labels say less than numbers, so more of them count."""

_LOGIT_REACH = 300.0
"""Log-odds up to this size are plausible. They all give a probability between 0 and 1."""

_RAREST = 1e-9

_SAME_WEIGHT = 1 + 1e-9
"""Weights within this factor of each other count as equal."""

_LEAST_SCORE = 1e-3
"""Where the classes are separated the scores vanish, and must not pass for a tiny error."""


def _are_equal(weights: Array) -> bool:
    return not len(weights) or bool(weights.max() <= _SAME_WEIGHT * weights.min())


class Bernoulli(Likelihood):
    """The target is 1/2 for the class, and -1/2 for the others."""

    family = "bernoulli"
    kernel_options = LinkOptions
    screen_rows = 256
    linear_steps = 8
    is_penalised = True

    def without_penalty(self) -> Self:
        plain = copy.copy(self)
        plain.is_penalised = False
        plain._bind(self.rows, self.noise)
        return plain

    def starting_tables(self) -> list[Table]:
        """Return the first step of Newton's method."""
        return [self.working_table(np.full(len(self.rows.y), self.centre))]

    def _count_observations(self) -> float:
        """Count the rows of equal weight that would say as much, at most a bit for each row."""
        rows = self.rows._replace(weight=self.rows.shares / self.rows.chances)
        weight = rows.shares
        rate = float(np.clip(weight @ (rows.y > 0), _RAREST, 1 - _RAREST))
        squares = (rows.y + 0.5 - rate) ** 2
        effective = weight @ squares / (weight**2 * rows.squares @ squares)
        bits = (entr(rate) + entr(1 - rate)) / math.log(2)
        n_rows = rows.n_measurements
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

    def expected(self, values: Array) -> Array:
        """Return the class's chance, less a half."""
        return np.asarray(expit(values) - 0.5)

    def report(self, values: Array) -> tuple[float, float]:
        """Measure the loss on the labels as they are."""
        with np.errstate(all="ignore"):
            loss = self.rows.mean(self.loss.value(np, 1.0, values, self.rows.y))
        return loss, super().report(values)[1]

    def nats(self, loss: Any, n_parameters: Any = 0) -> Any:
        return self.n * self.baseline * np.minimum(loss, math.sqrt(HUGE))

    def loss_at(self, nats: float, n_parameters: float) -> float:
        return nats / (self.n * self.baseline)

    def scale(self, values: Array, n_fitted: float) -> float:
        """Return 1, since the probabilities fix the variance."""
        return 1.0

    @property
    def _observations(self) -> Array:
        """How many observations each row counts as."""
        return self.n * self.table.shares

    def working(self, values: Array, scale: float) -> Working:
        """Set up a step of Newton's method."""
        assert self.loss.newton
        slope, curvature = self.loss.newton(np, values, self.table.y)
        return Working(slope / curvature, np.sqrt(self._observations * curvature))

    def gain(self, old: Array, new: Array, scale: float) -> float:
        before, after = (self.loss.value(np, 1.0, values, self.table.y) for values in (old, new))
        return float(self._observations @ (before - after))

    def root_information(self, values: Array) -> Array:
        """Return the root of p(1 - p) for each measurement."""
        measurements = self.rows.n_measurements * self.table.shares
        return np.asarray(np.sqrt(measurements * expit(values) * expit(-values)))

    def score_sizes(self, values: Array) -> Array | None:
        """Trust the model for the weight that all rows have, and take the rest from the residuals.

        Weights by class shift the odds, so for those it is White's estimate, HC0, alone.
        """
        weights = self.rows.n_measurements * self.table.shares
        each = weights / self.rows.counts
        has_equal_copies = np.max(self.rows.squares * self.rows.counts) <= _SAME_WEIGHT
        if _are_equal(each) and has_equal_copies:
            return None
        # The residual over its standard deviation, in a form that does not underflow.
        pearson = np.exp(np.clip(-values * np.sign(self.rows.y), -_LOGIT_REACH, _LOGIT_REACH) / 2)
        is_by_class = all(_are_equal(each[self.rows.y * sign > 0]) for sign in (1, -1))
        trusted = 0.0 if is_by_class else each.min()
        excess = np.maximum(weights * self.rows.squares - trusted, 0.0)
        return np.asarray(np.sqrt(trusted + excess * np.maximum(pearson, _LEAST_SCORE) ** 2))

    @property
    def stated_weights(self) -> Array:
        """The weights, with a mean of 1 for an observation."""
        return np.asarray(self.rows.n_measurements * self.rows.shares)

    def goodness(self, values: Array, n_fitted: float) -> Goodness:
        margins = values * np.sign(self.rows.y)
        log_likelihood = float(self.stated_weights @ log_expit(margins))
        chi_square = float(self.stated_weights @ np.exp(-margins))
        return Goodness(-2 * log_likelihood, chi_square, log_likelihood)

    def prior_range(self, values: Array) -> float:
        """Return 1, in log-odds."""
        return 1.0

    def marginal(self, values: Array, curvature: Curvature) -> Marginal:
        """Return the log loss and Occam's factor. There is no scale to estimate."""
        terms = {"likelihood": self.n * self.scaled(values), "occam": curvature.occam(1.0)}
        return Marginal(terms, 1.0)
