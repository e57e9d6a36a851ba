"""Bayesian logistic regression: the classifier's linear model."""

import math

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._kernels.losses import LOG_LOSS, newton
from sgeregressor._scoring.data import Table

_WIDTHS = (0.1, 0.2, 0.4, 0.8, 1.6, 3.2)
"""The widths that are tried for the prior of the standardised columns' weights."""

_STEPS, _MAX_COLUMNS = 5, 200


def logistic_ridge(X: Array, table: Table, n: float) -> tuple[Array, float, Array]:
    """Return the slopes, the intercept and the priors' widths that have the highest evidence."""
    share = table.weight / table.weight.sum()
    with np.errstate(all="ignore"):
        means, ranges = share @ X, np.ptp(X, axis=0)
        units = np.nan_to_num(
            1 / (ranges * np.sqrt(share @ ((X - means) / ranges) ** 2)), posinf=0.0
        )
        design = np.column_stack([np.nan_to_num((X - means) * units), np.ones(len(X))])
        weights, best = np.zeros(design.shape[1]), (math.inf, np.zeros(design.shape[1]), _WIDTHS[0])
        for width in _WIDTHS:
            precision = np.append(np.full(X.shape[1], width**-2), _WIDTHS[-1] ** -4)
            for _ in range(_STEPS):
                pull, curvature = newton(np, design @ weights, table.y)
                hessian = (design.T * (n * share * curvature)) @ design + np.diag(precision)
                weights = weights + np.linalg.solve(
                    hessian, n * (share * pull) @ design - precision * weights
                )
            cost = n * share @ LOG_LOSS.value(np, 1.0, design @ weights, table.y)
            cost += (precision @ weights**2 + np.linalg.slogdet(hessian / precision)[1]) / 2
            if not cost < best[0]:
                break
            best = cost, weights, width
    slopes = best[1][:-1] * units
    return slopes, float(best[1][-1] - slopes @ means), best[2] * units


def working_response(table: Table, n: float) -> tuple[Array, Array]:
    """Return the target and weights of the regression that mimics the log loss at its optimum."""
    X = table.X[:, :_MAX_COLUMNS]
    slopes, intercept, _ = logistic_ridge(X, table, n)
    with np.errstate(all="ignore"):
        logits = X @ slopes + intercept
        pull, curvature = newton(np, logits, table.y)
    return logits + pull / curvature, table.weight * curvature
