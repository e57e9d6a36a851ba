"""Extend `Blocks` to further categories with many levels, at a cost that is linear in them.

Their parameters couple with all blocks, so that an exact factor would be dense. Steps are found by
conjugate gradients instead. For variances and the determinant, only the diagonal of their Schur
complement is kept. That is nearly exact if the categories are nested, or are well mixed.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from sgeregressor._base.arrays import Array
from sgeregressor._groups.blocks import Blocks

_MOST_ITERATIONS = 30


class Crossed:
    """The normal equations, with the methods of `Blocks`. The further levels follow its border.

    Parameters
    ----------
    blocks : Blocks
        Those of all other parameters.
    further : list of sparse matrices of shape (level, row)
        The derivatives by the levels of each further effect.
    damping : float
        As for `Blocks`.
    """

    def __init__(self, blocks: Blocks, further: Sequence[Any], damping: float) -> None:
        self.blocks = blocks
        self.sizes = [slopes.shape[0] for slopes in further]
        self.design = design = sparse.csr_array(sparse.vstack(further))
        information = (design * design).sum(axis=1)
        self.ridge = 1 + damping * information
        couplings = [(blocks.members * slopes) @ design.T for slopes in blocks.local]
        to_border = design @ blocks.border.T
        explained = np.zeros(len(information))
        self.passed_on = np.zeros(blocks.inverse_blocks.shape[:2])
        responses = []
        for place, coupling in enumerate(couplings):
            inverses = blocks.inverse_blocks[:, place].T
            pairs = zip(couplings, inverses, strict=True)
            responses.append(sum(other * inverse[:, None] for other, inverse in pairs))
            explained += (coupling * responses[-1]).sum(axis=0)
            to_border -= coupling.T @ blocks.response[:, place]
        explained += np.square(to_border @ blocks.root.T).sum(axis=1)
        self.precisions = self.ridge + np.maximum(information - explained, 0.0)
        for place, response in enumerate(responses):
            self.passed_on[:, place] = (response * response) @ (1 / self.precisions)
        self.log_determinant = blocks.log_determinant + np.log(self.precisions).sum()

    def _left_over(self, residuals: Array, pulls: tuple[Any, Any] = (0.0, 0.0)) -> Array:
        """Return what the other parameters leave of the residuals."""
        blocks = self.blocks
        shared, own = blocks.step(residuals, pulls)
        by_level = np.sum(blocks.local * (blocks.members.T @ own).T, axis=0)
        return np.asarray(residuals - shared @ blocks.border - by_level)

    def step(self, residuals: Array, pulls: tuple[Array, Array]) -> tuple[Array, Array]:
        """Return the best changes."""
        design, transposed = self.design, self.design.T
        border, further = np.split(pulls[0], [len(self.blocks.border)])
        shape = (len(further), len(further))
        change, _ = cg(
            LinearOperator(
                shape,
                lambda v: design @ self._left_over(transposed @ v) + self.ridge * v,
                dtype=float,
            ),
            design @ self._left_over(residuals, (border, pulls[1])) - further,
            maxiter=_MOST_ITERATIONS,
            M=LinearOperator(shape, lambda v: v / self.precisions, dtype=float),
        )
        shared, own = self.blocks.step(residuals - transposed @ change, (border, pulls[1]))
        return np.concatenate([shared, change]), own

    def variances(self) -> tuple[Array, Array]:
        """Return each parameter's posterior variance."""
        shared, own = self.blocks.variances()
        return np.concatenate([shared, 1 / self.precisions]), own + self.passed_on

    def roots(self) -> tuple[Array, Array]:
        """Return roots of the covariance. The levels of a further effect share one direction."""
        shared, own = self.blocks.roots()
        further = np.repeat(np.eye(len(self.sizes)), self.sizes, axis=1) / np.sqrt(self.precisions)
        shared = np.pad(shared, [(0, len(further)), (0, further.shape[1])])
        shared[-len(further) :, -further.shape[1] :] = further
        return shared, np.pad(own, [(0, len(further)), (0, 0), (0, 0)])
