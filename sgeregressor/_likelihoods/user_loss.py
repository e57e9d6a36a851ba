"""The user's own loss, of which neither a slope nor a likelihood is known."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._expression.evaluation import Functions
from sgeregressor._expression.nodes import Nodes
from sgeregressor._kernels.losses import SQUARED_ERROR
from sgeregressor._likelihoods.gaussian import Gaussian
from sgeregressor._likelihoods.laplace import Integral
from sgeregressor._likelihoods.metrics import LossFunction, as_loss
from sgeregressor._likelihoods.powell import minimise
from sgeregressor._likelihoods.table import Table

KNEE = 1e-20
"""The loss may fall below that of a perfect fit. From here down it is bent towards zero."""

_MAX_EXPONENT = 700.0


class UserLoss(Gaussian):
    """The kernel fits the squared error, and the loss takes the place of σ² in the evidence."""

    converged = 0.0
    has_gaussian_tails = False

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
        rows = self.rows.in_full()
        return Gaussian(SQUARED_ERROR, rows, self.functions).on(rows, self.noise)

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

    def refine(self, nodes: Nodes, stop: Callable[[], bool]) -> Nodes:
        """Go on from the constants of least squares."""
        return minimise(nodes, self, stop)

    def noise_kinds(self) -> list[str]:
        """Return only one, since the loss says what an error is."""
        return ["constant"]

    def loss_at(self, nats: float, n_parameters: int) -> float:
        """Give up on no fit, since the squared error says nothing of the loss."""
        return math.inf

    def integrate(self, values: Array, design: Array) -> Integral:
        """Fall back on the rough length."""
        cost = self.rough_length(self.relative(values), len(design), 0.0)
        return super().integrate(values, design)._replace(cost=float(cost))
