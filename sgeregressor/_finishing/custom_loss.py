"""Fit a formula's constants for the user's own loss, of which no derivative is known."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from sgeregressor._base.arrays import Array
from sgeregressor._expression.evaluation import Functions, evaluate
from sgeregressor._expression.nodes import Nodes, const, constant_positions
from sgeregressor._scoring.losses import TableLoss

_CALLS_PER_CONSTANT = 150
_WORST = 1e100


def minimise(
    nodes: Nodes, loss: TableLoss, functions: Functions, stop: Callable[[], bool]
) -> Nodes:
    """Run Powell's method from the least-squares constants, until it ends or `stop` says so."""
    places = constant_positions(nodes)
    if not places or stop():
        return nodes
    start = np.array([nodes[place].value for place in places])

    def formula(values: Array) -> Nodes:
        changed = dict(zip(places, map(const, values), strict=True))
        return tuple(changed.get(place, node) for place, node in enumerate(nodes))

    def predict(values: Array) -> Array:
        return evaluate(formula(values), loss.table.X, functions)

    def objective(step: Array) -> float:
        predictions = None if stop() else predict(start + basis @ step)
        if predictions is None or not np.isfinite(predictions).all():
            return _WORST
        return min(loss.relative(loss.scaled(predictions)), _WORST)

    with np.errstate(all="ignore"):
        # Steps along the basis change the predictions independently, and by about their error.
        base, nudges = predict(start), 1e-6 * np.where(start == 0, 1 / loss.y_scale, np.abs(start))
        changes = np.array([predict(start + row) - base for row in np.diag(nudges)]) * loss.y_scale
        changes[~np.isfinite(changes)] = 0.0
        _, sizes, directions = np.linalg.svd(changes.T, full_matrices=False)
        kept = sizes > 1e-7 * sizes[0]
        if not kept.any():
            return nodes
        error = np.linalg.norm((loss.table.y - base) * loss.y_scale)
        basis = nudges[:, None] * directions[kept].T / sizes[kept] * error
        origin = np.zeros(kept.sum())
        before, options = objective(origin), {"maxfev": _CALLS_PER_CONSTANT * len(origin)}
        found = minimize(objective, origin, method="Powell", options=options)
    return formula(start + basis @ found.x) if found.fun < before else nodes
