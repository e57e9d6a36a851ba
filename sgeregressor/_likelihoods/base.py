"""What the solver, the evidence and the covariance ask of a likelihood.

A likelihood is a family of errors, which is a subclass here, and a variance function, which is its
`Noise`. `values` are always a formula's values on the likelihood's rows.
"""

from abc import abstractmethod
from typing import NamedTuple, Protocol, Self

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.nodes import Nodes
from sgeregressor._likelihoods.bound_loss import BoundLoss
from sgeregressor._likelihoods.table import Table

LEAST_WEIGHT = 1e-12
"""No row's weight is multiplied by less."""


class Working(NamedTuple):
    """The weighted least-squares problem that has the likelihood's slope at some values."""

    residuals: Array
    root_weights: Array  # the inverse standard deviation of each residual


class Curvature(Protocol):
    """What a likelihood needs to know of a formula's Jacobian and of its parameters' priors."""

    n_parameters: int

    columns: list[int]
    """Those that the formula reads as numbers."""

    n_by_level: float
    """The effective number of further parameters that the levels have."""

    level_share: float
    """The share of the degrees of freedom that the parameters by level leave over."""

    def occam(self, variance: float) -> float:
        """Return Occam's factor in nats: the price of tuning the parameters so finely."""

    def one_minus_leverage(self, variance: float) -> Array:
        """Return that of each row, for the parameters that all rows share."""


class Marginal(NamedTuple):
    """A likelihood with the parameters integrated out."""

    terms: dict[str, float]  # of its negative logarithm, in nats
    variance: float  # the square of the `scale` that it is for


class Goodness(NamedTuple):
    """How well values fit, in the user's units and with the weights as they were given."""

    deviance: float
    chi_square: float  # Pearson's
    log_likelihood: float  # NaN under a loss that has no distribution


class Likelihood(BoundLoss):
    """The probability of the target, given a formula's values."""

    family: str
    """Its name in a saved model."""

    prior_cost = 0.0
    """The negative log prior of the family, in nats."""

    is_the_kernels = True
    """Whether the kernel's fit is at its optimum, or near enough for Laplace's approximation."""

    n_shortlisted = 10
    """So many formulas with the lowest BIC have their evidence computed."""

    has_gaussian_tails = False
    """Whether the errors are taken to be Gaussian. The intervals of a given form rely on that."""

    has_derivatives = True
    """Whether `working` has the slope of the loss itself."""

    leaves_the_noise_open = True
    """Whether the rows may choose its variance function."""

    @property
    def name(self) -> tuple[str, str]:
        """Its family, and the kind of its noise."""
        return self.family, self.noise.kind

    @property
    def has_a_known_scale(self) -> bool:
        """Whether `scale` is no estimate."""
        return True

    @property
    def is_least_squares(self) -> bool:
        """Whether least squares on `table` maximises it."""
        return False

    def as_in_the_kernel(self) -> "Likelihood":
        """Return what the kernel fits parameters to: the noise is fixed weights there."""
        return self

    def for_the_evidence(self) -> "Likelihood":
        """Return the likelihood under which formulas are compared."""
        return self

    def without_penalty(self) -> Self:
        """Return the plain likelihood, which a given form maximises."""
        return self

    def in_full(self) -> "Likelihood":
        """Return a likelihood whose rows, if they are a sample, stand for the whole table."""
        return self.on(self.rows.in_full())

    # For the solver.

    @abstractmethod
    def scale(self, values: Array, n_fitted: float) -> float:
        """Return the size of the errors, if so many parameters have been fitted to them."""

    @abstractmethod
    def working(self, values: Array, scale: float) -> Working:
        """Return the working residuals and weights of iteratively reweighted least squares."""

    @abstractmethod
    def gain(self, old: Array, new: Array, scale: float) -> float:
        """Return the nats by which new values are likelier: half the fall in the deviance."""

    def smoothed(self) -> list["Likelihood"]:
        """Return ever less smooth versions, whose optima lead to its own if it has kinks."""
        return []

    def working_table(self, values: Array) -> Table:
        """Return `working` as rows."""
        if self.is_least_squares:
            return self.table
        with np.errstate(all="ignore"):
            residuals, root_weights = self.working(values, self.scale(values, 0))
            weight = np.square(root_weights / root_weights.max())
        return self.table._replace(y=values + residuals, weight=weight)

    def starting_tables(self) -> list[Table]:
        """Return rows on which least squares gives good starting values."""
        return [self.table]

    def moved(self, own: Array, common: Array) -> Table:
        """Return the rows as they would be at other values than their `own`. Labels cannot move."""
        return self.rows

    # For the evidence and the covariance.

    @abstractmethod
    def root_information(self, values: Array) -> Array:
        """Return the root of each row's Fisher information about its value, at a scale of 1."""

    def score_sizes(self, values: Array) -> Array | None:
        """Return each row's score over its expected size, if the sandwich estimate is needed."""
        return None

    @abstractmethod
    def prior_range(self, values: Array) -> Array | float:
        """Return for each row how far a parameter's prior lets it move the formula."""

    @abstractmethod
    def marginal(self, values: Array, curvature: Curvature) -> Marginal:
        """Integrate over the parameters, by Laplace's approximation."""

    def unexplained(self, nodes: Nodes, loss: float) -> float:
        """Return the share of the target's scatter that a formula of this relative loss leaves."""
        return loss

    def outliers(self, values: Array, n_fitted: float) -> Array:
        """Return a mask of the rows that it takes for mistakes."""
        return np.zeros(len(values), bool)

    def as_shown(self, nodes: Nodes) -> "Likelihood":
        """Return the likelihood of the formula that users see, for its errors."""
        return self

    # For the statistics of a fit.

    @property
    def stated_weights(self) -> Array:
        """The weights that sums of squares are reported with."""
        return self.rows.weight

    @abstractmethod
    def goodness(self, values: Array, n_fitted: float) -> Goodness:
        """Measure a fit. A scale that is not known is estimated."""

    # For the choice among likelihoods.

    def is_worth_a_trial(self, values: Array) -> bool:
        """Tell whether the residuals of a fit under another likelihood point to this one."""
        return True

    def rough_cost(self, values: Array, n_fitted: float) -> float:
        """Return a BIC for values that were fitted under another likelihood."""
        return float(self.bic(self.relative(values), n_fitted, 0.0))

    def is_credible(self, values: Array) -> bool:
        """Tell whether the residuals are of the kind that this likelihood is meant for."""
        return self.noise.is_credible(self.rows, values)
