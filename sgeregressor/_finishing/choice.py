"""Choose among formulas whose description lengths are too close to call."""

import math

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.nodes import constant_positions, used_columns
from sgeregressor._finishing.judge import Candidate, Judge, shortest

_TEMPERATURE = 2.0
"""Where no formula is exactly right the posterior is too sure of itself, so it is flattened."""

PLAUSIBLE = 8.0
"""In nats. A formula this far behind the best then has under a fiftieth of its weight."""

_MATTERS = 2e-3
"""The likeliest formula gives way only to one that differs by this share of y's variance."""

_MAX_GAIN = 10.0
"""A less likely formula that leaves even less noise than this factor has been lucky."""

_SAME = 1e-3
"""Two formulas are one if they differ by less than this share of the noise's variance."""


def least_risky(judge: Judge, candidates: list[Candidate]) -> Candidate:
    """Return the formula that is expected to be nearest to the truth.

    Each plausible formula may be the truth, with its posterior probability. The distance from it is
    the mean squared difference, in units of the variance that it leaves to the noise. The mean, if
    it has the shortest description, stands: nothing has then been shown.
    """
    best = shortest(candidates)
    likelihood = judge.likelihood
    table = likelihood.table
    in_doubt = used_columns(best.fit.nodes) and best.fit.loss > _MATTERS and best.length < math.inf
    if not (in_doubt and likelihood.has_gaussian_tails):
        return best
    rivals: list[Candidate] = []
    curves: list[Array] = []

    def distance(curve: Array, other: Array) -> float:
        return table.mean(((curve - other) * likelihood.y_scale) ** 2) / likelihood.baseline

    def weight(truth: Candidate) -> float:
        spare = max(judge.likelihood.n - len(constant_positions(truth.fit.nodes)), 1)
        noise = max(truth.fit.loss, best.fit.loss / _MAX_GAIN) / spare
        return math.exp((best.length - truth.length) / _TEMPERATURE) / noise

    for candidate in sorted(candidates, key=lambda c: (c.length, len(c.fit.nodes))):
        if not candidate.length <= best.length + PLAUSIBLE:
            break
        curve = evaluate(candidate.fit.nodes, table.X, judge.settings.objective.functions)
        if all(distance(curve, other) > _SAME * best.fit.loss for other in curves):
            rivals.append(candidate)
            curves.append(curve)
    distances = np.array([[distance(curve, other) for other in curves] for curve in curves])
    safest = int(np.argmin(distances @ list(map(weight, rivals))))
    return rivals[safest] if distances[safest, 0] > _MATTERS else best
