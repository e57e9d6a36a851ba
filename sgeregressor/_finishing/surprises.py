"""What a curve of one variable does without evidence, within its rows and just beyond them."""

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.nodes import Nodes
from sgeregressor._expression.operators import WAVES
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.table import Table
from sgeregressor._scoring.probes import reach_of

_N_INSIDE, _N_BEYOND = 65, 11

_KINKS = ("min", "max", "abs", "step")

_LOCATIONS = ("centre", "x_mid", "x_break")
"""The constants of classical laws that say where something happens."""

_SHOWN = 2.0
"""The rows show a turning point if the curve comes back by so many deviations of the noise."""

_LEVEL = 1e-9
"""A change below this share of the target's range is rounding."""


def only_column(rows: Table) -> int | None:
    """Return the position of the one column that varies, if there is just one."""
    varying = np.flatnonzero(rows.X.min(axis=0) < rows.X.max(axis=0))
    return int(varying[0]) if len(varying) == 1 else None


class Sweep:
    """Made-up rows along the only column: through the measurements, and past both ends."""

    def __init__(self, likelihood: Likelihood, column: int, margin: float) -> None:
        self.likelihood = likelihood
        X = likelihood.rows.X
        inside = np.quantile(np.unique(X[:, column]), np.linspace(0, 1, _N_INSIDE))
        self.low, self.high = inside[0], inside[-1]
        floor, ceiling = (end[column] for end in reach_of(X, margin))
        below = np.linspace(floor, self.low, _N_BEYOND, endpoint=False)
        above = np.linspace(ceiling, self.high, _N_BEYOND, endpoint=False)[::-1]
        self.X = np.tile(X[0], (_N_INSIDE + 2 * _N_BEYOND, 1))
        self.X[:, column] = np.concatenate([below, inside, above])

    def beyond(self, nodes: Nodes) -> Array:
        """Return a formula's values past both ends."""
        curve = evaluate(nodes, self.X, self.likelihood.functions)
        return np.concatenate([curve[:_N_BEYOND], curve[-_N_BEYOND:]])

    def _count_turns(self, nodes: Nodes, curve: Array) -> int:
        """Count 1 for a turning point beyond the rows, and 1 for a slight one near their ends."""
        if any(node.op in WAVES for node in nodes):  # one cycle is evidence for the next
            return 0
        rows = self.likelihood.rows
        steps = np.diff(curve)
        moving = np.flatnonzero(np.abs(steps) > _LEVEL * np.ptp(rows.y))
        turns = moving[1:][np.diff(np.sign(steps[moving])) != 0]
        first, last = _N_BEYOND, _N_BEYOND + _N_INSIDE - 1
        inner = turns[(first < turns) & (turns < last)]
        swings = np.abs(np.diff(curve[[first, *inner, last]]))
        noise = np.sqrt(np.mean((rows.y - self.likelihood.values(nodes)) ** 2))
        is_slight = len(inner) > 0 and min(swings[0], swings[-1]) < _SHOWN * noise
        return int(len(inner) < len(turns)) + int(is_slight)

    def count_surprises(self, nodes: Nodes) -> int:
        """Count kinks, unseen turning points, changes of sign, and a law's features out of view."""
        y = self.likelihood.rows.y
        curve = evaluate(nodes, self.X, self.likelihood.functions)
        has_a_kink = any(node.op in _KINKS for node in nodes)
        places = [node.value for node in nodes if node.named and node.named.name in _LOCATIONS]
        is_out_of_view = any(not self.low < place < self.high for place in places)
        with np.errstate(all="ignore"):
            changes_sign = bool((y * curve[-1] < 0).all())
            return self._count_turns(nodes, curve) + has_a_kink + is_out_of_view + changes_sign
