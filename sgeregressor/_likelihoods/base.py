"""What search, pruning, choice and uncertainty may ask of a likelihood.

The search works with a relative loss: 0 is perfect, and 1 is the best constant.
"""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, Self

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.evaluation import Functions, evaluate
from sgeregressor._expression.nodes import Nodes
from sgeregressor._kernels.losses import LOSS_CODES, Loss
from sgeregressor._kernels.scoring.arrays import FitOptions
from sgeregressor._likelihoods.laplace import Integral
from sgeregressor._likelihoods.noise import CONSTANT_NOISE, Noise
from sgeregressor._likelihoods.table import Table

_LAW_LENGTH, _SHARE_BEYOND = 40.0, 0.35
"""A formula whose prior cost is past so many nats is no law but an approximation, which many others
of its length would give too. Their chances add up, so it pays this share of the rest."""


def structure_cost(prior_cost: Any) -> Any:
    """Return what a description pays for a formula's structure."""
    return prior_cost - (1 - _SHARE_BEYOND) * np.maximum(prior_cost - _LAW_LENGTH, 0.0)


class Likelihood(ABC):
    """A loss, bound to rows and to a model of their noise.

    Attributes
    ----------
    loss : Loss
        What the kernel minimises.
    rows : Table
        With the user's weights.
    table : Table
        The same as the kernel takes them, with the noise in their weights.
    n : float
        How many observations they count as.
    centre : float
        The best constant.
    baseline, perfect : float
        The `scaled` loss of that, and of a formula without errors.
    """

    kernel_options: Callable[..., FitOptions] = FitOptions

    screen_rows = 128
    """The fewest rows that show whether a formula is worth fitting on the rest."""

    n_weighed = 10
    """So many formulas with the shortest rough descriptions have their evidence computed."""

    linear_steps = 0
    """The steps that a linear model's weights take to settle, from zero."""

    converged = 1e-13
    """Below this relative loss, what is left may be a fit that has not quite converged."""

    known_variance: float | None = None
    """That of the `working` target's errors, unless it has to be estimated."""

    has_gaussian_tails = False
    """Whether the user has said so. The intervals of a given form then rely on it."""

    def __init__(self, loss: Loss, rows: Table, functions: Functions) -> None:
        self.loss = loss
        self.functions = functions
        self._bind(rows, CONSTANT_NOISE)

    def _bind(self, rows: Table, noise: Noise) -> None:
        self.rows = rows
        self.noise = noise
        self.n = self._count_observations()
        self.table = self._weighted_rows()
        self.y_scale = self.table.y_scale()
        self.centre = self._best_constant()
        self.perfect = self._perfect()
        self.baseline = self.scaled(np.full(len(rows.y), self.centre))
        if not math.isfinite(self.baseline):
            self.baseline = 0.0
        if self.perfect >= self.baseline:
            self.baseline = self.perfect + (abs(self.perfect) or 1.0)

    def on(self, rows: Table, noise: Noise | None = None) -> Self:
        """Return the same likelihood on other rows, or under other noise."""
        noise = noise or self.noise
        if rows is self.rows and noise == self.noise:
            return self
        other = copy.copy(self)
        other._bind(rows, noise)
        return other

    def head(self, n_rows: int) -> Self:
        """Return the same likelihood on the first rows."""
        return self.on(self.rows.head(n_rows)) if n_rows < len(self.rows.y) else self

    def in_full(self) -> "Likelihood":
        """Return a likelihood whose rows, if they are a sample, stand for the whole table."""
        return self.on(self.rows.in_full())

    def without_penalty(self) -> Self:
        """Return the plain likelihood, which a given form maximises."""
        return self

    def doubt(self, values: Array) -> str:
        """Return why the plain likelihood has no proper maximum at these values, if it has none."""
        return ""

    def _weighted_rows(self) -> Table:
        return self.noise.weigh(self.rows, self.loss.degree, self.functions)

    def _perfect(self) -> float:
        return 0.0

    @abstractmethod
    def _count_observations(self) -> float: ...

    @abstractmethod
    def _best_constant(self) -> float: ...

    # The loss, for the search.

    @abstractmethod
    def scaled(self, values: Array) -> float:
        """Return the mean loss of a formula's values, in units that keep it from overflowing."""

    def in_units(self, scaled: float) -> float:
        """Return a result of `scaled` in the user's units."""
        for _ in range(self.loss.degree):  # a power of it could overflow
            scaled /= self.y_scale
        return scaled

    def relative(self, values: Array) -> float:
        """Return the relative loss of a formula's values. NaN is the worst."""
        scaled = self.scaled(values)
        if math.isnan(scaled):
            return math.inf
        return (scaled - self.perfect) / (self.baseline - self.perfect)

    def from_relative(self, share: float) -> float:
        """Return a relative loss in the user's units."""
        return self.in_units(self.perfect + share * (self.baseline - self.perfect))

    def floor(self, squared_error: float) -> float:
        """Return the relative loss of a fit that has a tiny relative squared error."""
        return float(squared_error ** (self.loss.degree / 2))

    def kernel_settings(self) -> dict[str, Any]:
        """Return the fields of `FitOptions` that describe the loss."""
        code = LOSS_CODES.get(self.loss.name, -1)
        return {"loss": code, "reweighted": self.loss.reweight is not None, "user_loss": False}

    @abstractmethod
    def kernel_operand(self) -> Array | float:
        """Return what the kernel's loss takes for each row, beside the residual and the weight."""

    def kernel_variance(self) -> float:
        """Return what the kernel reports as the best constant's squared error."""
        return self.table.variance()

    def plausible_values(self) -> Array:
        """Return values of the kind that a formula should keep to, times `y_scale`."""
        return self.table.y * self.y_scale

    def signature(self) -> str | float:
        """Return something that differs between losses."""
        return self.loss.name

    # The link, and fits outside the kernel.

    def values(self, nodes: Nodes) -> Array:
        """Return a formula's values on the rows."""
        return evaluate(nodes, self.rows.X, self.functions)

    def link(self, values: Array) -> Array:
        """Return the target that a formula's values lead one to expect."""
        return values

    def report(self, values: Array) -> tuple[float, float]:
        """Return the loss in the user's units, and the root relative squared error."""
        with np.errstate(all="ignore"):
            error = self.rows.mean(((self.rows.y - self.link(values)) * self.rows.y_scale()) ** 2)
        return self.in_units(self.scaled(values)), math.sqrt(error / self.rows.variance())

    def working(self, values: Array) -> Table:
        """Return the rows on which least squares has the loss's slope at these values."""
        return self.table

    def first_tables(self) -> list[Table]:
        """Return rows on which least squares gives good starting values."""
        return [self.table]

    def refine(self, nodes: Nodes, stop: Callable[[], bool]) -> Nodes:
        """Finish a fit that the kernel cannot."""
        return nodes

    def noise_kinds(self) -> list[str]:
        """Return the kinds of noise that are worth a look on these rows."""
        return ["constant"]

    # The cost in nats, for pruning and choice.

    @abstractmethod
    def nats(self, loss: Any, n_parameters: Any = 0) -> Any:
        """Return -ln of the rows' chance at a relative loss, up to a shared term."""

    @abstractmethod
    def loss_at(self, nats: float, n_parameters: int) -> float:
        """Undo `nats`. A fit that cannot get below this loss may be given up."""

    def rough_length(self, loss: Any, n_parameters: Any, prior_cost: Any) -> Any:
        """Estimate a description length from the loss alone, as BIC does."""
        tuning = n_parameters * math.log(self.n + 1) / 2
        return self.nats(loss, n_parameters) + tuning + structure_cost(prior_cost)

    @abstractmethod
    def spread(self, values: Array) -> Array | float:
        """Return for each row how far a constant's prior lets it move the formula."""

    @abstractmethod
    def integrate(self, values: Array, design: Array) -> Integral:
        """Integrate over the constants. `design` has the derivatives, times the priors' widths."""

    # Mixed models, in which every row counts, since each level has so few.

    @abstractmethod
    def whitened(self, values: Array, n_fitted: float, floor: float) -> tuple[Array, Array]:
        """Return the `working` target, and the roots of its precisions.

        An estimated σ² allows for `n_fitted` parameters, and is at least `floor` of the variance.
        """

    def nats_of_all_rows(self, loss: float, n_fitted: float) -> float:
        """Return `nats` without a cap on the rows, and with σ as the spare rows show it."""
        return float(self.nats(loss))

    # The curvature, for errors and intervals.

    @abstractmethod
    def curvature(self, values: Array) -> Array:
        """Return the information that a row's measurements hold about its value, up to a factor."""

    @abstractmethod
    def covariance_root(self, values: Array, slopes: Array, root: Array, spare: float) -> Array:
        """Turn a root of the inverse information into one of the constants' covariance.

        `slopes` are the derivatives by the constants, and `spare` the rows that these leave over.
        """
