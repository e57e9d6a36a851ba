"""The user's own loss, of which neither a slope nor a likelihood is known."""

import functools
import math
from typing import Any

import numpy as np

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._expression.evaluation import Functions
from sgeregressor._kernels.losses import SQUARED_ERROR
from sgeregressor._likelihoods.base import Curvature, Likelihood, Marginal
from sgeregressor._likelihoods.gaussian import Gaussian
from sgeregressor._likelihoods.metrics import LossFunction, as_loss
from sgeregressor._likelihoods.table import Table

KNEE = 1e-20
"""The loss may fall below that of a perfect fit. From here down it is bent towards zero."""

_MAX_EXPONENT = 700.0


class UserLoss(Gaussian):
    """The kernel fits the squared error, and the loss takes the place of σ² in the evidence."""

    family = "user"
    converged = 0.0
    has_gaussian_tails = False
    has_derivatives = False
    leaves_the_noise_open = False

    def __init__(self, function: LossFunction, rows: Table, functions: Functions) -> None:
        self._given = function
        super().__init__(SQUARED_ERROR, rows, functions)

    @functools.cached_property
    def function(self) -> LossFunction:
        """The loss, as a function of the target, the predictions and the weights."""
        return as_loss(self._given)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "function"}

    def in_full(self) -> Gaussian:
        """Return least squares, whose errors stand in. The loss may take no such weights."""
        return Gaussian(SQUARED_ERROR, self.rows.in_full(), self.functions, self.noise)

    def _perfect(self) -> float:
        return self.scaled(self.table.y)

    def scaled(self, values: Array) -> float:
        with np.errstate(all="ignore"):
            loss = self.function(self.table.y.copy(), values.copy(), self.table.weight.copy())
        if np.ndim(loss) != 0 or loss is None:
            raise ValueError(f"loss must return one number. Got {type(loss).__name__}.")
        return float(loss)

    def in_units(self, scaled: float) -> float:
        return scaled

    def relative(self, values: Array) -> float:
        """Map the loss to a positive number, keeping the order."""
        if math.isfinite(self.perfect):
            share = super().relative(values)
            return share if share >= KNEE else KNEE**2 / (2 * KNEE - share)
        excess = self.scaled(values) - self.baseline  # such as in the logarithm of an error
        if math.isnan(excess):
            return math.inf
        return math.exp(min(max(excess, -_MAX_EXPONENT), _MAX_EXPONENT))

    def from_relative(self, share: float) -> float:
        if not math.isfinite(self.perfect):
            return math.log(max(share, math.exp(-_MAX_EXPONENT))) + self.baseline
        return super().from_relative(2 * KNEE - KNEE**2 / share if 0 < share < KNEE else share)

    def floor(self, squared_error: float) -> float:
        """Return next to nothing: even an exact fit need not be the best."""
        return TINY

    def kernel_settings(self) -> dict[str, Any]:
        """Ask the kernel to call back for the loss."""
        return super().kernel_settings() | {"user_loss": True}

    def signature(self) -> float:
        """Return the loss of a trial."""
        return self.scaled(self.table.y[::-1])

    def _log_likelihood(self, errors: Array, n_fitted: float) -> float:
        return math.nan

    def as_in_the_kernel(self) -> Likelihood:
        return Gaussian(SQUARED_ERROR, self.rows, self.functions, self.noise).as_in_the_kernel()

    def loss_at(self, nats: float, n_parameters: float) -> float:
        """Give up on no fit, since the squared error says nothing of the loss."""
        return math.inf

    def marginal(self, values: Array, curvature: Curvature) -> Marginal:
        """Fall back on the BIC."""
        loss, n_parameters = self.relative(values), curvature.n_parameters + curvature.n_by_level
        misfit = float(self.nats(loss, n_parameters))
        terms = {
            "likelihood": misfit,
            "occam": float(self.bic(loss, n_parameters, 0.0)) - misfit,
            "leverage": self._cost_of_spikes(values, curvature),
        }
        return super().marginal(values, curvature)._replace(terms=terms)
