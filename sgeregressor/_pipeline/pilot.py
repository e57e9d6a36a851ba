"""Find the likelihood that the search should assume, by the pipeline's first stages in brief."""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

from sgeregressor._fits.families import of_family
from sgeregressor._fits.fit import Fit
from sgeregressor._fits.fitter import Fitter
from sgeregressor._fits.problem import Problem
from sgeregressor._fits.selection import MANY_OUTLIERS, candidate_noises, select_likelihood
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.noise import MixedNoise, Noise
from sgeregressor._pipeline.candidates import candidates
from sgeregressor._pipeline.plan import Plan, Proposer
from sgeregressor._solver.model import Model

Noises = list[type[Noise]]

_PILOT_ROWS = 1024

_TIME_SHARE = 0.2
"""Of the time that is left, for each round."""

_FEWEST_SECONDS = 0.5
"""With less time for the search, there is no brief one before it."""

_N_WITH_LEVELS = 6
_N_ON_MANY_ROWS = 2
_FEW_CELLS = 1000
"""So many formulas get effects by level: the second number past so many rows times categories."""

_POOR_FIT = 0.5
"""A formula that leaves more of the variance cannot size the errors. Its weights would turn the
search away from the large rows, which it has yet to explain."""


class Pilot(NamedTuple):
    """What the brief rounds hand on to the search."""

    likelihood: Likelihood  # on the selection rows, with the best formula so far in its noise
    fallback: Model | None = None  # for a time limit, which may leave no other with its effects


def _trusted(best: Fit, noises: Noises) -> Likelihood:
    likelihood = best.fitter.likelihood
    formula = tuple(node._replace(named=None) for node in likelihood.noise.formula or best.nodes)
    noise = dataclasses.replace(likelihood.noise, formula=formula, rough=True)
    if len(noises) > 1 and best.loss > _POOR_FIT:
        noise = noises[0](noise.formula, noise.rough)
    n_outliers = likelihood.outliers(likelihood.values(best.nodes), best.model.n_fitted).sum()
    if n_outliers >= MANY_OUTLIERS:  # only a search that heeds them shows whether they are mistakes
        return best.fitter.problem.sample.on(likelihood.rows, noise)
    return likelihood.on(likelihood.rows, noise)


def _round(
    problem: Problem, likelihood: Likelihood, proposers: Sequence[Proposer], noises: Noises
) -> Fit | None:
    """Return the best formula, under the likelihood that suits it."""
    is_small = len(problem.selection_rows().y) * len(problem.levels) <= _FEW_CELLS
    with problem.budget.share(_TIME_SHARE):
        fitter = Fitter(problem, likelihood)
        fits = candidates(fitter, proposers, _N_WITH_LEVELS if is_small else _N_ON_MANY_ROWS)
        return select_likelihood(fitter, fits, noises).chosen if fits else None


def _misses_a_pole(best: Fit) -> bool:
    """Under constant noise, a search would spend itself on the few rows that dwarf the others."""
    rows = best.fitter.likelihood.rows
    return best.loss > _POOR_FIT and rows.is_dominated(rows.y - rows.median(rows.y))


def _is_a_fallback(model: Model, problem: Problem) -> bool:
    """The first linear model ignores the grammar, so it may not be reported without a check."""
    if not model.has_levels or problem.budget.left() == math.inf:
        return False
    return bool(model.law) or problem.prior_cost(model.nodes) < math.inf


def run_pilot(problem: Problem, plan: Plan) -> Pilot:
    """Take the plan's rounds, each under the likelihood that the one before has chosen."""
    sample, rows = problem.sample, problem.selection_rows()
    noises = candidate_noises(problem)
    if len(noises) > 1:  # a rough formula's errors on the small rows would pass for a floor
        noises = [noise for noise in noises if noise is not MixedNoise]
    pilots = list(plan.pilots)
    if problem.budget.left() < _FEWEST_SECONDS or not (noises[-1].power or problem.levels):
        pilots = pilots[:-1]
    if not pilots:
        return Pilot(sample.on(rows, noises[0].first_guess(rows)))

    first = noises[0] if problem.levels else noises[-1]
    likelihood = start = sample.on(problem.first_rows(_PILOT_ROWS), first.first_guess(rows))
    fallback = None
    for proposers in pilots:
        if not (best := _round(problem, likelihood, proposers, noises)):
            return Pilot(sample.on(rows, noises[0].first_guess(rows)))
        likelihood = _trusted(best, noises)
        if _is_a_fallback(best.model, problem):
            fallback = best.model
    if best and len(noises) > 1 and not problem.levels and _misses_a_pole(best):
        likelihood = _trusted(_round(problem, start, plan.longer_pilot, noises) or best, noises)
    likelihood = of_family(problem, likelihood.family, sample.on(rows), likelihood.noise)
    return Pilot(likelihood, fallback)
