"""Choose the kind of noise, by the evidence of the best formulas under each."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from sgeregressor._base.arrays import Array
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.nodes import Nodes, constant_positions
from sgeregressor._finishing.judge import Candidate, Judge, shortest
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.noise import CONSTANT_NOISE, Noise
from sgeregressor._search.settings import Settings

_COSTS = {"constant": 0.0, "relative": 2.0}
"""In nats. Constant noise is the usual assumption, and stands unless the rows say otherwise."""

_AFFORDABLE, _LUCK = 0.01, 4.0
"""Weights may cost this share of the target's variance, and so many times what chance explains."""


class Trial(NamedTuple):
    """The best formula under one kind of noise."""

    likelihood: Likelihood
    nodes: Nodes
    length: float

    def values(self) -> Array:
        """Return the formula's values on the likelihood's rows."""
        return evaluate(self.nodes, self.likelihood.rows.X, self.likelihood.functions)


def noise_kinds(settings: Settings, likelihood: Likelihood) -> list[str]:
    """Return the kinds to choose from. Of several, the first is constant noise."""
    return likelihood.noise_kinds() if settings.noise == "auto" else [settings.noise]


def _neglects_large_rows(trial: Trial, plain: Trial) -> bool:
    """Tell whether a weighted fit misses the target by more than an unweighted one, and by chance.

    Weights do no harm to a right formula. But a wrong one then trades the large rows for the small,
    and no longer estimates the mean.
    """
    values, unweighted = trial.values(), plain.likelihood
    loss = unweighted.relative(values)
    excess = loss - unweighted.relative(plain.values())
    sizes = trial.likelihood.noise.sizes(unweighted.rows, values)
    if sizes is None:
        return False
    variances = (sizes / sizes.max()) ** 2
    n_effective = variances.sum() ** 2 / (variances @ variances)
    by_chance = loss * len(constant_positions(plain.nodes)) / n_effective
    return bool(excess > _AFFORDABLE + _LUCK * by_chance)


def likeliest(trials: Sequence[Trial]) -> int:
    """Return the place of the best trial. Of several, the first is under constant noise."""

    def cost(place: int) -> float:
        trial = trials[place]
        if place and _neglects_large_rows(trial, trials[0]):
            return math.inf
        return trial.length + _COSTS[trial.likelihood.noise.kind]

    return min(range(len(trials)), key=cost)


def _under(judge: Judge, kind: str, best: Candidate) -> Judge:
    """Return a judge for whom errors are of a kind, and are sized by the best formula."""
    if kind == "constant":
        return judge.under(CONSTANT_NOISE)
    if judge.noise == CONSTANT_NOISE:  # the formula may be far off on the small rows
        best = judge.under(Noise(kind)).refit(best)
    best = judge.under(Noise(kind, best.fit.nodes)).refit(best)
    return judge.under(Noise(kind, best.fit.nodes))


def choose_noise(judge: Judge, leaders: list[Candidate]) -> Judge:
    """Return the judge for the likeliest kind of noise. `leaders` are in order, and weighed."""
    kinds = noise_kinds(judge.settings, judge.sample)
    if len(kinds) == 1 or leaders[0].fit.loss < judge.likelihood.converged:
        return _under(judge, judge.noise.kind, leaders[0])
    judges = [_under(judge, kind, leaders[0]) for kind in kinds]

    def trial(other: Judge) -> Trial:
        best = shortest(leaders if other is judge else map(other.weigh, map(other.refit, leaders)))
        return Trial(other.likelihood, best.fit.nodes, best.length)

    return judges[likeliest(list(map(trial, judges)))]
