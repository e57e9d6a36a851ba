"""The linear algebra of Laplace's approximation, and of least squares' errors."""

from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import TINY, Array

_ROUNDING = 1e-12


class Integral(NamedTuple):
    """A likelihood integrated over constants that each have a standard Gaussian prior."""

    cost: float  # -ln of the result, in nats
    step: Array  # from the fitted constants to the likeliest
    deviations: Array  # of the constants' posterior
    leverage_cost: float = 0.0  # the part of the cost for rows that the others cannot predict


def finite_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the thin singular value decomposition. On infinity, LAPACK may never return."""
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError("the matrix is not finite")
    return np.linalg.svd(matrix, full_matrices=False)


class Spectrum:
    """The singular value decomposition of a design, as ``(constant, row)``, on n weighted rows."""

    def __init__(self, design: Array, weight: Array, n: float) -> None:
        self.n = n
        self.root = np.sqrt(weight)
        self.left, self.sizes, self.right = finite_svd((design * self.root).T)
        self.eigenvalues = n * self.sizes**2
        self.squares = self.left**2
        outside = 1 - self.squares.sum(axis=1)
        self.outside = np.where(outside > _ROUNDING, outside, 0.0) + TINY

    def occam(self, variance: float) -> float:
        """Return Occam's factor in nats: the price of tuning the constants so finely."""
        return float(np.log1p(self.eigenvalues / variance).sum() / 2)

    def slack(self, variance: float, counts: Array) -> Array:
        """Return 1 less the leverage of one of each row's measurements."""
        of_row = self.outside + self.squares @ (variance / (self.eigenvalues + variance))
        return np.asarray((of_row + (counts - 1)) / counts)

    def step(self, errors: Array, variance: float) -> Array:
        """Return the change in the constants that fits the errors best."""
        gains = self.n * self.sizes / (self.eigenvalues + variance)
        return np.asarray((errors * self.root) @ self.left * gains @ self.right)

    def deviations(self, variance: float) -> Array:
        """Return those of the constants' posterior."""
        squares = self.right**2
        unseen = np.maximum(1 - squares.sum(axis=0), 0.0) * (len(squares) < squares.shape[1])
        return np.asarray(np.sqrt(variance / (self.eigenvalues + variance) @ squares + unseen))
