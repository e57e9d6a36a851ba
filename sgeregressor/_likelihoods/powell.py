"""Fit a formula's constants for the user's own loss, of which no derivative is known."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from sgeregressor._base.arrays import Array
from sgeregressor._expression.constants import Constants
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.nodes import Nodes
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.laplace import finite_svd

_CALLS_PER_CONSTANT = 150
_WORST = 1e100


def minimise(nodes: Nodes, likelihood: Likelihood, stop: Callable[[], bool]) -> Nodes:
    """Run Powell's method from the least-squares constants, until it ends or `stop` says so."""
    constants = Constants(nodes)
    if not constants.places or stop():
        return nodes
    start = constants.values
    table, y_scale = likelihood.table, likelihood.y_scale

    def formula(values: Array) -> Nodes:
        return constants.put(np.clip(values, constants.low, constants.high))

    def predict(values: Array) -> Array:
        return evaluate(formula(values), table.X, likelihood.functions)

    def objective(step: Array) -> float:
        predictions = None if stop() else predict(start + basis @ step)
        if predictions is None or not np.isfinite(predictions).all():
            return _WORST
        return min(likelihood.relative(predictions), _WORST)

    with np.errstate(all="ignore"):
        # Steps along the basis change the predictions independently, and by about their error.
        base = predict(start)
        nudges = 1e-6 * np.where(start == 0, 1 / y_scale, np.abs(start))
        nudges = np.where(start + nudges > constants.high, -nudges, nudges)
        changes = np.array([predict(start + row) - base for row in np.diag(nudges)]) * y_scale
        changes[~np.isfinite(changes)] = 0.0
        _, sizes, directions = finite_svd(changes.T)
        kept = sizes > 1e-7 * sizes[0]
        if not kept.any():
            return nodes
        error = np.linalg.norm((table.y - base) * y_scale)
        basis = nudges[:, None] * directions[kept].T / sizes[kept] * error
        origin = np.zeros(kept.sum())
        before = objective(origin)
        options = {"maxfev": _CALLS_PER_CONSTANT * len(origin)}
        found = minimize(objective, origin, method="Powell", options=options)
    return formula(start + basis @ found.x) if found.fun < before else nodes
