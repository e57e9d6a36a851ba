"""Fit a formula's constants for the user's own loss, of which no derivative is known."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from sgeregressor._base.arrays import Array
from sgeregressor._expression.constants import Constants
from sgeregressor._expression.evaluation import Functions, evaluate
from sgeregressor._expression.nodes import Nodes
from sgeregressor._finishing.evidence import finite_svd
from sgeregressor._scoring.losses import TableLoss

_CALLS_PER_CONSTANT = 150
_WORST = 1e100


def minimise(
    nodes: Nodes, loss: TableLoss, functions: Functions, stop: Callable[[], bool]
) -> Nodes:
    """Run Powell's method from the least-squares constants, until it ends or `stop` says so."""
    constants = Constants(nodes)
    if not constants.places or stop():
        return nodes
    start = constants.values

    def formula(values: Array) -> Nodes:
        return constants.put(np.clip(values, constants.low, constants.high))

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
        nudges = np.where(start + nudges > constants.high, -nudges, nudges)
        changes = np.array([predict(start + row) - base for row in np.diag(nudges)]) * loss.y_scale
        changes[~np.isfinite(changes)] = 0.0
        _, sizes, directions = finite_svd(changes.T)
        kept = sizes > 1e-7 * sizes[0]
        if not kept.any():
            return nodes
        error = np.linalg.norm((loss.table.y - base) * loss.y_scale)
        basis = nudges[:, None] * directions[kept].T / sizes[kept] * error
        origin = np.zeros(kept.sum())
        before, options = objective(origin), {"maxfev": _CALLS_PER_CONSTANT * len(origin)}
        found = minimize(objective, origin, method="Powell", options=options)
    return formula(start + basis @ found.x) if found.fun < before else nodes
