"""The quantile loss, or pinball loss: a formula is a quantile of the target."""

import math
from typing import Any

import numpy as np
from scipy.special import ndtri

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._expression.evaluation import Functions
from sgeregressor._expression.nodes import Nodes
from sgeregressor._kernels.losses import Loss
from sgeregressor._likelihoods.base import Curvature, Likelihood, Marginal
from sgeregressor._likelihoods.robust import RobustLoss
from sgeregressor._likelihoods.table import Table


def _density(z: float) -> float:
    return math.exp(-z * z / 2) / math.sqrt(2 * math.pi)


class Quantile(RobustLoss):
    """Its likelihood is the asymmetric Laplace distribution's, which is too sure of itself.

    So its rows count as so many fewer as make its likelihood ratio right for Gaussian errors.
    """

    family = "quantile"
    linear_steps = 8
    n_shortlisted = Likelihood.n_shortlisted
    leaves_the_noise_open = False

    def __init__(self, loss: Loss, rows: Table, functions: Functions, level: float) -> None:
        self.level = level
        self._efficiency = _density(float(ndtri(level))) ** 2 / (level * (1 - level))
        super().__init__(loss, rows, functions)

    def _middle(self, rows: Table) -> float:
        return rows.median(rows.y, self.level)

    def kernel_operand(self) -> float:
        """Return the quantile's level."""
        return self.level

    @property
    def _scaled_threshold(self) -> float:
        return self.level

    def signature(self) -> str:
        return f"{self.loss.name} {self.level}"

    def nats(self, loss: Any, n_parameters: Any = 0) -> Any:
        return 2 * self._efficiency * super().nats(loss, n_parameters)

    def loss_at(self, nats: float, n_parameters: float) -> float:
        return super().loss_at(nats / (2 * self._efficiency), n_parameters)

    def for_the_evidence(self) -> Likelihood:
        return self

    def unexplained(self, nodes: Nodes, loss: float) -> float:
        """Square the loss, so that it compares with a share of the variance."""
        return loss * loss

    def starting_tables(self) -> list[Table]:
        return [self.table]

    def _inefficiency(self, values: Array) -> float:
        """Return the factor on the errors of least squares, from the density at the quantile.

        That is measured over the bandwidth of Hall and Sheather (1988).
        """
        rows, level, z = self.rows, self.level, float(ndtri(self.level))
        errors = (rows.y - values) / self.error_sizes(values)
        cube = 1.96**2 * 1.5 * _density(z) ** 2 / (2 * z * z + 1) / rows.n_measurements
        width = cube ** (1 / 3)
        low, high = max(level - width, 0.0), min(level + width, 1.0)
        sparsity = float(np.ptp(np.quantile(errors, [low, high]))) / (high - low)
        return math.sqrt(level * (1 - level)) * sparsity / self.scale(values, 0) or 1.0

    def marginal(self, values: Array, curvature: Curvature) -> Marginal:
        variance = max(self.scale(values, 0) ** 2, TINY)
        loss = max(self.relative(values), self.converged)
        # Each parameter lowers the loss by chance about as much as it takes from the rows' count.
        n_fitted = curvature.n_parameters + curvature.n_by_level
        optimism = -self.n / 2 * math.log(max(1 - n_fitted / self.rows.n_measurements, 1e-3))
        terms = {
            "likelihood": float(self.nats(loss)) + optimism,
            "occam": curvature.occam(variance),
            "leverage": self._cost_of_spikes(values, curvature),
        }
        return Marginal(terms, variance)
