"""What each of many candidate terms would gain, from one matrix product.

A linear model has an orthonormal basis Q and the residuals r. A further column c takes
``(c·r)²/(c·c - |Qᵀc|²)`` off its squared error. Near its constants a formula is such a model, with
its Jacobian for columns. Dropping a term frees some directions of Q, which return to both r and c.
"""

import numpy as np

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._expression.derivatives import linearise
from sgeregressor._expression.nodes import Nodes
from sgeregressor._likelihoods.base import Likelihood

_DEPENDENT = 1e-9
"""A direction with less of the largest singular value repeats the others."""

_NOTHING_NEW = {np.dtype(np.float64): 1e-12, np.dtype(np.float32): 2e-5}
"""Of a candidate with less than this share of its squared length left, only rounding is."""

_CLOSE_FIT = 2e-3
"""Below this share of the variance, gains need the digits of float64."""


def _orthonormal(rows: Array, *, complement: bool = False) -> Array:
    _, singular, directions = np.linalg.svd(rows, full_matrices=complement)
    rank = int(np.count_nonzero(singular > _DEPENDENT * singular.max(initial=0.0)))
    return np.asarray(directions[rank:] if complement else directions[:rank])


def unit_rows(rows: Array) -> Array:
    """Scale each row to a largest size of 1. One that is not finite becomes zeros."""
    largest = np.maximum(rows.max(axis=1), -rows.min(axis=1))
    scaled = rows * (1 / (largest + TINY))[:, None]
    scaled[~np.isfinite(largest)] = 0.0
    return np.asarray(scaled)


class Residuals:
    """Those of a weighted sum of terms, once its weights and constants have been fitted.

    Attributes
    ----------
    values : ndarray
        The weighted residuals, of length 1.
    roots : ndarray
        The roots of the rows' weights.
    dtype : dtype
        That of the matrix products.
    without : ndarray
        The squared error without each term, as a multiple of the present one.
    """

    def __init__(self, terms: list[Nodes], formula: Nodes, likelihood: Likelihood) -> None:
        X = likelihood.rows.X
        table = likelihood.working_table(likelihood.values(formula))
        self.roots = np.sqrt(table.shares)
        blocks = [np.ones((1, len(X)))]
        for term in terms:
            values, jacobian = linearise(term, X, likelihood.functions)
            blocks.append(np.vstack([np.broadcast_to(values[-1], len(X)), jacobian]))
        owners = np.repeat(np.arange(-1, len(terms)), list(map(len, blocks)))
        design = unit_rows(np.vstack(blocks))
        design[1:] -= (design[1:] @ table.shares)[:, None]
        design *= self.roots
        design /= np.linalg.norm(design, axis=1, keepdims=True) + TINY
        self._basis = _orthonormal(design)

        target = (table.y - table.y_mean()) * table.y_scale() * self.roots
        inside = self._basis @ target
        left = target - inside @ self._basis
        length = np.linalg.norm(left) + TINY
        self.values = left / length
        is_close = length**2 < _CLOSE_FIT * (target @ target)
        self.dtype = np.dtype(np.float64 if is_close else np.float32)

        coordinates = design @ self._basis.T
        freed = [
            _orthonormal(coordinates[owners != term], complement=True) for term in range(len(terms))
        ]
        self._freed = [own.astype(self.dtype) for own in freed]
        self._regained = [own @ inside / length for own in freed]
        self.without = np.array([1 + own @ own for own in self._regained])

    def with_products(
        self, bases: Array, atoms: Array, squares: Array, n_replacing: int = 0
    ) -> list[Array]:
        """Return that multiple as ``(base, atom)``, with the product of each pair added.

        `squares` are those of the atoms, which serve many steps. Further results are for the first
        `n_replacing` bases, with the product for each term.
        """
        bases = (bases * self.roots).astype(self.dtype)
        against = np.vstack([self.values, self._basis]).astype(self.dtype)
        products = (against[:, None] * bases).reshape(-1, bases.shape[1]) @ atoms.T
        products = products.reshape(len(against), len(bases), len(atoms))
        along, inside = products[0], products[1:]
        lengths = np.square(bases) @ squares.T
        outside = lengths - np.einsum("dba,dba->ba", inside, inside)
        least = _NOTHING_NEW[self.dtype]

        def left(before: float, along: Array, outside: Array) -> Array:
            is_new = outside > least * lengths[: len(outside)]
            gains = np.where(is_new, along * along / outside, 0.0)
            return np.asarray(np.maximum(before - gains, least * before))

        results = [left(1.0, along, outside)]
        if not n_replacing:
            return results
        along, outside = along[:n_replacing], outside[:n_replacing]
        inside = inside[:, :n_replacing].reshape(len(inside), -1)
        for freed, regained, before in zip(self._freed, self._regained, self.without, strict=True):
            returned = freed @ inside
            more_along = (regained.astype(self.dtype) @ returned).reshape(along.shape)
            more_outside = np.square(returned).sum(axis=0).reshape(along.shape)
            results.append(left(float(before), along + more_along, outside + more_outside))
        return results
