"""Solve least squares with a standard Gaussian prior, where most parameters belong to one level.

The normal matrix has a small block for each level, and a border for the other parameters. With the
blocks eliminated first (Schur's complement), the cost is linear in the rows and the levels.
"""

from typing import Any

import numpy as np

from sgeregressor._base.arrays import Array


class Blocks:
    """The factored normal equations.

    Parameters
    ----------
    border : ndarray of shape (parameter, row)
        The derivatives by the parameters that any row may depend on.
    local : ndarray of shape (parameter, row)
        Those by the parameters of which each level has its own.
    members : sparse matrix of shape (level, row)
        1 where the row has the level.
    damping : float
        Marquardt's: the share by which the diagonal grows.
    """

    def __init__(self, border: Array, local: Array, members: Any, damping: float = 0.0) -> None:
        self.border, self.local, self.members = border, local, members
        n_levels, n_local = members.shape[0], len(local)
        both = np.concatenate([local, border])
        products = np.zeros((n_levels, n_local, len(both)))
        for place, slopes in enumerate(local):
            products[:, place] = members @ (slopes * both).T
        blocks, self.coupling = products[:, :, :n_local], products[:, :, n_local:]
        blocks = blocks + np.eye(n_local) * (1 + damping * blocks)
        self.inverse_blocks = np.linalg.inv(blocks)
        self.response = self.inverse_blocks @ self.coupling
        corner = border @ border.T
        corner += np.diag(1 + damping * np.diag(corner))
        corner -= np.tensordot(self.coupling, self.response, ([0, 1], [0, 1]))
        eigenvalues, vectors = np.linalg.eigh(corner)
        eigenvalues = np.maximum(eigenvalues, 1.0)  # as the prior has it, but for rounding
        self.root = (vectors / np.sqrt(eigenvalues)).T
        self.log_determinant = np.log(eigenvalues).sum() + np.linalg.slogdet(blocks)[1].sum()

    def step(self, residuals: Array, pulls: tuple[Array, Array]) -> tuple[Array, Array]:
        """Return the best changes. `pulls` are the distances from the prior's centre."""
        own = self.members @ (self.local * residuals).T - pulls[1]
        shared = self.border @ residuals - pulls[0] - np.tensordot(own, self.response, 2)
        change = self.root @ shared @ self.root
        return change, (self.inverse_blocks @ own[:, :, None])[:, :, 0] - self.response @ change

    def variances(self) -> tuple[Array, Array]:
        """Return each parameter's posterior variance."""
        own = np.diagonal(self.inverse_blocks, axis1=1, axis2=2)
        return np.square(self.root).sum(axis=0), own + np.square(self.response @ self.root.T).sum(2)

    def roots(self) -> tuple[Array, Array]:
        """Return roots of the covariance, as ``(direction, parameter)`` and ``(…, level, …)``.

        The levels share their own directions, so it holds for any one level, and not between two.
        """
        own = np.linalg.cholesky(self.inverse_blocks).transpose(2, 0, 1)
        passed_on = -(self.response @ self.root.T).transpose(2, 0, 1)
        return np.pad(self.root, [(0, len(own)), (0, 0)]), np.concatenate([passed_on, own])
