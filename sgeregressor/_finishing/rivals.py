"""The distinct formulas that the rows allow, with their probabilities."""

import math
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import pdist, squareform

from sgeregressor._base.arrays import Array
from sgeregressor._expression.constants import Constants
from sgeregressor._finishing.judge import Candidate, Judge
from sgeregressor._finishing.surprises import Sweep, only_column
from sgeregressor._kernels.losses import LOG_LOSS

_TEMPERATURE = 1.5
"""Where no formula is exactly right the posterior is too sure of itself, so it is flattened."""

PLAUSIBLE = 18.0
"""In nats. A formula this far behind the best has under a hundred-thousandth of its weight."""

_MOST_RIVALS = 12

_SURPRISE = 2.0
"""In nats: the evidence that a kink, or a turning point just beyond the rows, has to bring."""

_SAME = 1e-3
"""Two formulas are one if they differ by less than this share of the noise's variance."""


class Contender(NamedTuple):
    """A candidate that stands for all with its curve."""

    candidate: Candidate
    curve: Array  # its values on the judged rows
    length: float  # the shortest among those that it stands for


def distances(judge: Judge, curves: Array) -> Array:
    """Return the mean squared difference of each pair, as a share of the target's variance."""
    table = judge.likelihood.table
    with np.errstate(all="ignore"):
        scaled = curves * (judge.likelihood.y_scale * np.sqrt(table.shares / table.variance()))
        return np.asarray(squareform(pdist(scaled, "sqeuclidean")))


def n_free(candidate: Candidate) -> int:
    """Count the constants that were fitted."""
    return len(Constants(candidate.fit.nodes).places)


def _names(law: Candidate, twin: Candidate) -> bool:
    """Tell whether a candidate is the classical law that its twin only spells otherwise."""
    return bool(law.law) and not twin.law and n_free(law) <= n_free(twin)


def sweep_of(judge: Judge) -> Sweep | None:
    """Return the made-up rows of a curve, unless the checks beyond the rows are off."""
    column, objective = only_column(judge.likelihood.rows), judge.settings.objective
    if column is None or objective.margin is None or objective.loss == LOG_LOSS.name:
        return None
    return Sweep(judge.likelihood, column, objective.margin)


def contenders(judge: Judge, candidates: list[Candidate]) -> list[Contender]:
    """Return the plausible candidates that have distinct curves, the likeliest first."""
    sweep = sweep_of(judge)

    def length_of(candidate: Candidate) -> float:
        if sweep is None or candidate.length == math.inf:
            return candidate.length
        return candidate.length + _SURPRISE * sweep.count_surprises(candidate.fit.nodes)

    pairs = zip(map(length_of, candidates), candidates, strict=True)
    ranked = sorted(pairs, key=lambda pair: (pair[0], len(pair[1].fit.nodes)))
    same = _SAME * max(ranked[0][1].fit.loss, judge.likelihood.converged)
    ranked = ranked[:1] + [pair for pair in ranked[1:] if pair[0] < ranked[0][0] + PLAUSIBLE]
    curves = np.array([judge.likelihood.values(candidate.fit.nodes) for _, candidate in ranked])
    are_twins = distances(judge, curves) <= same
    found: dict[int, Contender] = {}
    for place, (length, candidate) in enumerate(ranked):
        twin = next((earlier for earlier in found if are_twins[place, earlier]), None)
        if twin is None:
            found[place] = Contender(candidate, curves[place], length)
        elif _names(candidate, found[twin].candidate):
            found[twin] = Contender(candidate, curves[place], found[twin].length)
    return list(found.values())[:_MOST_RIVALS]


def probabilities(found: list[Contender], temperature: float = _TEMPERATURE) -> Array:
    """Return the chance of each contender."""
    lengths = np.array([contender.length for contender in found])
    if lengths[0] == math.inf:
        return np.ones(1)
    weights = np.exp((lengths[0] - lengths) / temperature)
    return np.asarray(weights / weights.sum())
