"""Choose the kind of noise, by the evidence of the best formulas under each."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.nodes import Nodes, constant_positions
from sgeregressor._finishing.candidates import tempered
from sgeregressor._finishing.judge import Candidate, Judge, shortest
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.noise import (
    POWERS,
    Noise,
    first_guess,
    is_plainly_constant,
    noise_of,
)
from sgeregressor._search.budget import while_in_time
from sgeregressor._search.settings import Settings

_COSTS = {"constant": 0.0, "counts": 2.0, "relative": 2.0, "mixed": 5.0}
"""In nats. Constant noise is the usual assumption, and stands unless the rows say otherwise. Mixed
noise also pays for its knee."""

_AFFORDABLE, _MOST_AFFORDABLE = 0.003, 0.05
"""Weights may cost this share of the target's variance beyond what chance explains, up to the
second share in all."""

_LEAST_DISPERSION = 0.5
"""The variance of counts is at least their mean. A fit to few rows may leave this share of it."""

_N_TRIED = 5
"""So many of the best formulas are fitted under each kind."""


class Trial(NamedTuple):
    """The best formula under one kind of noise."""

    likelihood: Likelihood
    nodes: Nodes
    length: float

    def values(self) -> Array:
        """Return the formula's values on the likelihood's rows."""
        return self.likelihood.values(self.nodes)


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
    # Least squares gains a chi-square by overfitting the rows with the largest errors.
    k = len(constant_positions(plain.nodes))
    by_chance = loss * (k + 2 * math.sqrt(2 * k)) * (1 / n_effective - 1 / len(sizes))
    return bool(excess > min(_AFFORDABLE + by_chance, _MOST_AFFORDABLE))


def _too_even_for_counts(trial: Trial) -> bool:
    """Tell whether whole numbers scatter far less than counts must, as ratings do."""
    rows, values = trial.likelihood.rows, trial.values()
    if trial.likelihood.noise.kind != "counts":
        return False
    with np.errstate(all="ignore"):
        pearson = np.nan_to_num((rows.y - values) ** 2 / values)
    return bool(np.average(pearson, weights=rows.counts) < _LEAST_DISPERSION)


def likeliest(trials: Sequence[Trial]) -> int:
    """Return the place of the best trial. Of several, the first is under constant noise."""

    def cost(place: int) -> float:
        trial = trials[place]
        if place and (_too_even_for_counts(trial) or _neglects_large_rows(trial, trials[0])):
            return math.inf
        return trial.length + _COSTS.get(trial.likelihood.noise.kind, 0.0)

    return min(range(len(trials)), key=cost)


def _under(judge: Judge, kind: str, best: Candidate) -> Judge:
    """Return a judge for whom errors are of a kind, and are sized by the best formula."""

    def sized_by(candidate: Candidate) -> Judge:
        rows = judge.likelihood.rows
        return judge.under(noise_of(kind, candidate.fit.nodes, rows, judge.likelihood.functions))

    if not POWERS[kind]:
        return judge.under(Noise(kind))
    if not judge.noise.power:  # the formula may be far off on the small rows
        best = judge.under(first_guess(kind, judge.likelihood.rows)).refit(best)
    return sized_by(sized_by(best).refit(best))


def choose_noise(
    judge: Judge, leaders: list[Candidate], kinds: list[str], out_of_time: Callable[[], bool]
) -> Judge:
    """Return the judge for the likeliest kind of noise. `leaders` are in order, and weighed."""
    if len(kinds) == 1 or leaders[0].fit.loss < judge.likelihood.converged:
        return _under(judge, judge.noise.kind, leaders[0])
    values = judge.likelihood.values(leaders[0].fit.nodes)
    if not judge.noise.power and is_plainly_constant(judge.likelihood.rows, values):
        return judge
    judges = [_under(judge, kind, leaders[0]) for kind in kinds]
    # The leader may have fitted the floor of the noise as wiggles, which a simple formula has not.
    simple = min(leaders, key=lambda c: tempered(c.length, c.prior_cost))
    if "mixed" in kinds and simple is not leaders[0]:
        judges.append(_under(judge, "mixed", simple))

    # Every kind gets the same formulas, however soon the time is up.
    refits = [
        [leader if other is judge else other.weigh(other.refit(leader)) for other in judges]
        for leader in while_in_time([*leaders[:_N_TRIED], simple], out_of_time, 1)
    ]
    bests = map(shortest, zip(*refits, strict=True))
    trials = [
        Trial(other.likelihood, best.fit.nodes, best.length)
        for other, best in zip(judges, bests, strict=True)
    ]
    return judges[likeliest(trials)]
