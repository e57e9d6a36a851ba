"""Least squares in the parameters of one category, where each row belongs to one level.

Each level is then a small problem of its own. All are orthogonalised at once, by Gram and Schmidt's
method, so the cost is linear in the rows and the levels and no normal matrix loses digits.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sgeregressor._base.arrays import Array
from sgeregressor._solver.spectrum import RIDGE

_LOST = RIDGE / 10
"""What is left of a column of length 1 below this is rounding."""

_MOST_DENSE = 20_000
"""A sparse matrix with fewer cells takes longer to set up than it saves."""


class Effect(NamedTuple):
    """The columns of one parameter by level. Each level's has a length of at most 1."""

    column: int  # of the category
    codes: Array  # each row's level
    derivatives: Array  # each row's, by its own level's value
    ridge: Array  # each level's root precision, from its prior and from damping


def _members(codes: Array, n_levels: int) -> Any:
    n_rows = len(codes)
    if n_levels * n_rows <= _MOST_DENSE:
        return (codes == np.arange(n_levels)[:, None]).astype(float)
    return sparse.csc_array((np.ones(n_rows), codes, np.arange(n_rows + 1)), (n_levels, n_rows))


class Blocks:
    """The QR decomposition of each level's columns, with a further row for each column's ridge.

    Attributes
    ----------
    members : ndarray or sparse array of shape (level, row)
        1 where the row has the level.
    bases : ndarray of shape (effect, row)
        The rows' part of each level's Q.
    inverses : ndarray of shape (level, effect, effect)
        The inverse of each level's R.
    """

    def __init__(self, effects: list[Effect]) -> None:
        self.codes = effects[0].codes
        n_levels, n_effects = len(effects[0].ridge), len(effects)
        self.members = _members(self.codes, n_levels)
        self.bases = np.array([effect.derivatives for effect in effects])
        self._ridge_bases = np.zeros((n_effects, n_levels, n_effects))
        triangles = np.zeros((n_levels, n_effects, n_effects))
        for place, effect in enumerate(effects):
            self._ridge_bases[place, :, place] = effect.ridge
            triangles[:, : place + 1, place] = self._orthonormalise(place)
        self.inverses = np.linalg.inv(triangles) if n_effects > 1 else 1 / triangles
        self.log_determinant = 2 * float(np.log(np.diagonal(triangles, 0, 1, 2)).sum())

    def _sums(self, values: Array) -> Array:
        return np.bincount(self.codes, values, self.members.shape[0])

    def _orthonormalise(self, place: int) -> Array:
        """Turn a column into one of Q, and return that of R."""
        rows, ridge = self.bases[place], self._ridge_bases[place]
        parts = np.zeros((len(ridge), place + 1))
        for earlier in 2 * list(range(place)):  # the second pass removes the first one's rounding
            part = self._sums(self.bases[earlier] * rows)
            part += (self._ridge_bases[earlier] * ridge).sum(axis=1)
            rows -= part[self.codes] * self.bases[earlier]
            ridge -= part[:, None] * self._ridge_bases[earlier]
            parts[:, earlier] += part
        squares = self._sums(rows * rows)
        is_kept = squares > _LOST**2
        parts[:, place] = np.sqrt(squares * is_kept + (ridge * ridge).sum(axis=1))
        rows *= (is_kept / parts[:, place])[self.codes]
        ridge /= parts[:, place, None]
        return parts

    def solve(self, targets: Array, ridge_targets: Array) -> Array:
        """Fit each of the ``(target, row)``. The rest is all ``(target, effect, level)``."""
        parts = np.array([self.members @ (targets * basis).T for basis in self.bases])
        parts += np.einsum("jle,tel->jlt", self._ridge_bases, ridge_targets)
        return np.asarray(np.einsum("lej,jlt->tel", self.inverses, parts))

    def covariance_factor(self) -> Array:
        """Return each level's own, as ``(direction, effect, level)``."""
        return np.asarray(self.inverses.transpose(2, 1, 0))
