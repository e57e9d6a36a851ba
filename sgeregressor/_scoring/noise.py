"""The two kinds of noise. Errors that grow with the target become weights on the rows."""

import math
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.nodes import Nodes
from sgeregressor._scoring.data import Table
from sgeregressor._scoring.losses import loss_degree
from sgeregressor._scoring.objective import Objective

_MAX_LIFT = 10.0
"""A rough formula may raise the size of a row's error to this many times the row's own value."""

_LEAST_RATIO = 2.0
"""If the target varies by a smaller factor, both kinds of noise give the same fit."""

_MAX_ZEROS = 0.1
"""No error is a share of zero, so relative noise leaves few zeros in a target."""

_TURNED = 0.02
"""Large relative errors turn the sign of up to this share of the values."""

_SIGNED_SPREAD = math.e
"""A signed target has relative noise only if it spans decades: if its root mean square is so many
times its geometric mean. For a Gaussian the ratio is 1.9."""


_REFERENCE_ROWS, _N_NEIGHBOURS, _LOWEST_SHARE = 256, 4, 0.3
"""A value counts as at least this share of the least of its neighbours among the first rows."""


def measured_sizes(table: Table) -> Array:
    """Return the target's sizes. One that noise has brought near zero would take all the weight."""
    sizes, reference = np.abs(table.y), table.X[:_REFERENCE_ROWS]
    if len(sizes) <= 4 * _N_NEIGHBOURS:
        return np.asarray(sizes)
    ordered = np.sort(reference, axis=0).T
    ranks = np.column_stack(
        [np.searchsorted(*pair) for pair in zip(ordered, table.X.T, strict=True)]
    ).astype(np.float32)
    near = ranks[:_REFERENCE_ROWS]
    distances = np.square(near).sum(axis=1) - 2 * ranks @ near.T
    np.fill_diagonal(distances[: len(near)], np.inf)
    neighbours = np.argpartition(distances, _N_NEIGHBOURS)[:, :_N_NEIGHBOURS]
    return np.asarray(np.maximum(sizes, _LOWEST_SHARE * sizes[neighbours].min(axis=1)))


class Noise(NamedTuple):
    """How large each row's error is taken to be."""

    relative: bool = False
    formula: Nodes | None = None  # what relative errors are shares of; without one, the target
    rough: bool = False  # the formula may be far off on some rows

    @property
    def kind(self) -> str:
        """The value of ``noise_``."""
        return "relative" if self.relative else "constant"

    def weigh(self, table: Table, objective: Objective) -> Table:
        """Return the table on which the loss measures errors of this kind.

        Shares of the measured values favour rows that fell low, which biases a fit. Shares of a
        formula's values do not.
        """
        if not self.relative:
            return table
        sizes = measured_sizes(table) if self.formula is None or self.rough else np.abs(table.y)
        if self.formula is not None:
            values = np.abs(evaluate(self.formula, table.X, objective.functions))
            with np.errstate(over="ignore"):
                sizes = np.clip(values, sizes, _MAX_LIFT * sizes) if self.rough else values
        if (self.formula is None or self.rough) and table.y.min() < 0 < table.y.max():
            # Small values may come from terms that cancel, which no half-right formula gets near.
            sizes = np.fmax(sizes, np.median(np.abs(table.y)))
        return table.relative_to(sizes, loss_degree(objective.loss))


CONSTANT_NOISE = Noise()


def may_be_relative(table: Table, objective: Objective) -> bool:
    """Tell whether relative noise is worth a look. The user's own loss says what an error is."""
    sizes = np.abs(table.y[table.y != 0])
    if callable(objective.loss) or len(sizes) < (1 - _MAX_ZEROS) * len(table.y):
        return False
    shares = sizes / sizes.max()
    if min(np.mean(table.y < 0), np.mean(table.y > 0)) > _TURNED:
        typical = math.exp(np.log(shares + TINY).mean())
        return math.sqrt(np.mean(shares**2)) > _SIGNED_SPREAD * typical
    return bool(_LEAST_RATIO * shares.min() < 1)
