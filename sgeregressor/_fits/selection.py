"""Choose the likelihood, by the evidence of the best formulas under each candidate."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sgeregressor._expression.evaluation import evaluate
from sgeregressor._fits.families import OTHER_FAMILIES, around, of_family, of_other_families
from sgeregressor._fits.fit import Fit, likeliest, shortlist, simplest_first
from sgeregressor._fits.fitter import Fitter, is_the_mean
from sgeregressor._fits.problem import Problem
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.bound_loss import structure_cost
from sgeregressor._likelihoods.gaussian import Gaussian
from sgeregressor._likelihoods.noise import (
    NOISES,
    MixedNoise,
    Noise,
    RelativeNoise,
    is_plainly_constant,
    plainly_grows,
)
from sgeregressor._search.budget import while_in_time
from sgeregressor._solver.model import Model
from sgeregressor._solver.solver import Tolerance, solve

_AFFORDABLE = 0.003
"""Weights may cost this share of the target's variance, beyond what chance explains."""

_MOST_AFFORDABLE = 0.05
"""And this share in all."""

_ROUGH = Tolerance(n_steps=8, nats=0.2)
"""Enough for values that size the errors."""

MANY_OUTLIERS = 10
_FORESEEN = 0.2
"""No formula halves the errors of this share of so many rows by chance."""

_N_TRIED = 3
"""So many of the best formulas are fitted under each candidate."""


class Selection(NamedTuple):
    """The best formula under the chosen likelihood, under the likeliest, and under the first.

    The first two differ where a given form stays least squares, although it has outliers.
    """

    chosen: Fit
    likeliest: Fit
    plain: Fit


def candidate_noises(problem: Problem) -> list[type[Noise]]:
    """Return the variance functions to choose from. Of several, the first is constant noise."""
    kind, sample = problem.settings.noise, problem.sample
    if kind != "auto":
        return [NOISES[kind]]
    if not sample.leaves_the_noise_open:
        return [Noise]
    return [noise for noise in NOISES.values() if noise.suits(sample.rows.y)]


def noises_after(fits: list[Fit], fitter: Fitter) -> list[type[Noise]]:
    """Return the candidates once there are formulas.

    A target of both signs does not show by itself that its errors grow. Only residuals can.
    """
    problem, own = fitter.problem, fitter.likelihood
    noises = candidate_noises(problem)
    is_open = problem.settings.noise == "auto" and problem.sample.leaves_the_noise_open
    if not (is_open and noises == [Noise] and own.rows.y.min() < 0 < own.rows.y.max()):
        return noises
    best = shortlist(fits, fitter)[0]
    with np.errstate(all="ignore"):
        grows = best.loss > own.converged and plainly_grows(own.rows, own.values(best.nodes))
    return [Noise, RelativeNoise, MixedNoise] if grows else noises


def _converged(fitter: Fitter, family: str, noise: type[Noise], model: Model) -> Model:
    """Fit a model under a candidate, with errors that its own values size."""
    own, problem = fitter.likelihood, fitter.problem
    if family == own.family and not noise.power and not own.noise.power:
        return model
    if noise.power and not own.noise.power:
        # The formula may be far off on the small rows, which its own values would never mend.
        guessed = of_family(problem, family, own, noise.first_guess(own.rows))
        model = solve(model, guessed.as_in_the_kernel(), _ROUGH, fitter.out_of_time)
    return solve(model, around(fitter, family, noise, model), _ROUGH, fitter.out_of_time)


def _trial(fitter: Fitter, family: str, noise: type[Noise], start: Model) -> tuple[Fitter, Model]:
    model = _converged(fitter, family, noise, start)
    return fitter.under(around(fitter, family, noise, model)), model


def _trials(
    fitter: Fitter, leaders: list[Fit], noises: Sequence[type[Noise]]
) -> Iterator[tuple[Fitter, Model]]:
    own, best = fitter.likelihood, leaders[0]
    if best.loss < own.converged:
        noises = [type(own.noise)]
    elif not own.noise.power and is_plainly_constant(own.rows, own.values(best.nodes)):
        noises = noises[:1]
    family = fitter.problem.sample.family
    for noise in while_in_time(noises, fitter.out_of_time, 1):
        yield _trial(fitter, family, noise, best.model)
    # The leader may have fitted the floor of the noise as wiggles, which a simple formula has not.
    simple = simplest_first(leaders)[0]
    if MixedNoise in noises[1:] and simple is not best and not fitter.out_of_time():
        yield _trial(fitter, family, MixedNoise, simple.model)


def _best_by_the_bic(fits: list[Fit], likelihood: Likelihood) -> Fit:
    """Return the best under another likelihood, without a refit."""

    def bic(fit: Fit) -> float:
        of_the_values = likelihood.rough_cost(likelihood.values(fit.nodes), fit.model.n_fitted)
        return of_the_values + float(structure_cost(fit.model.prior_cost))

    return min(fits, key=bic)


def _of_the_users_family(
    fitter: Fitter, leaders: list[Fit], fits: list[Fit], noises: Sequence[type[Noise]]
) -> list[Fit]:
    """Return the likeliest formula under each variance function."""
    trials = list(_trials(fitter, leaders, noises))
    found = [[other.fit(model)] for other, model in trials]
    if len(trials) == 1:
        return found[0]
    tried = dict.fromkeys([*leaders[1:_N_TRIED], simplest_first(leaders)[0]])
    if fitter.likelihood.noise.power:  # what the leaders miss of a peak may pass for such noise
        tried[_best_by_the_bic(fits, trials[0][0].likelihood)] = None
    tried.pop(leaders[0], None)
    # Every candidate gets the same formulas, however soon the time is up.
    for leader in while_in_time(tried, fitter.out_of_time, 0):
        for (other, _), own in zip(trials, found, strict=True):
            own.append(other.fit(leader.model))
    return list(map(likeliest, found))


def _neglects_large_rows(weighted: Fit, plain: Fit) -> bool:
    """Tell whether a weighted fit misses the target by more than an unweighted one, and by chance.

    Weights do no harm to a right formula. But a wrong one then trades the large rows for the small,
    and no longer estimates the mean.
    """
    unweighted = plain.fitter.likelihood
    values = unweighted.values(weighted.nodes)
    loss = unweighted.relative(values)
    sizes = weighted.fitter.likelihood.noise.sizes(unweighted.rows, values)
    if sizes is None:
        return False
    variances = (sizes / sizes.max()) ** 2
    n_effective = variances.sum() ** 2 / (variances @ variances)
    # Least squares gains a chi-square by overfitting the rows with the largest errors.
    k = plain.model.n_fitted
    by_chance = loss * (k + 2 * math.sqrt(2 * k)) * (1 / n_effective - 1 / len(sizes))
    return bool(loss - plain.loss > min(_AFFORDABLE + by_chance, _MOST_AFFORDABLE))


def _are_foreseen(robust: Fit, plain: Fit) -> bool:
    """Tell whether a formula predicts many of another's outliers, which are then no mistakes."""
    likelihood = robust.fitter.likelihood
    own, others = likelihood.values(robust.nodes), likelihood.values(plain.nodes)
    is_outlier = likelihood.outliers(own, robust.model.n_fitted)
    if np.count_nonzero(is_outlier) < MANY_OUTLIERS:
        return False
    is_nearer = np.abs(likelihood.rows.y - others) < np.abs(likelihood.rows.y - own) / 2
    return bool(is_nearer[is_outlier].mean() > _FORESEEN)


def _is_impossible_elsewhere(fit: Fit) -> bool:
    """Tell whether a formula expects a negative count on the rest of a long table."""
    likelihood, whole = fit.fitter.likelihood, fit.fitter.problem.whole
    if likelihood.noise.lowest_value == -math.inf or len(likelihood.rows.y) == len(whole.y):
        return False
    values = evaluate(fit.nodes, whole.X, likelihood.functions)
    return bool(likelihood.noise.rules_out(values).any())


def _is_eligible(fit: Fit, others: list[Fit], is_stated: bool) -> bool:
    likelihood = fit.fitter.likelihood
    if not is_stated and _is_impossible_elsewhere(fit):
        return False
    if likelihood.family in OTHER_FAMILIES or not is_stated:
        with np.errstate(all="ignore"):
            if not likelihood.is_credible(likelihood.values(fit.nodes)):
                return False
    if likelihood.family in OTHER_FAMILIES and _are_foreseen(fit, others[0]):
        return False
    plain = (
        other for other in others if other.fitter.likelihood.name == (likelihood.family, "constant")
    )
    return not any(_neglects_large_rows(fit, other) for other in plain)


def select_likelihood(fitter: Fitter, fits: list[Fit], noises: Sequence[type[Noise]]) -> Selection:
    """Compare the candidates on the best formulas. `fits` are those of the fitter."""
    problem = fitter.problem
    leaders = shortlist(fits, fitter)
    if is_the_mean(leaders[0].model):  # the others may only be impossible under this likelihood
        impossible = [fit for fit in leaders if fit.cost == math.inf and fit.bic < leaders[0].bic]
        leaders = list(dict.fromkeys(impossible[:1] + leaders))
    with np.errstate(all="ignore"):
        bests = _of_the_users_family(fitter, leaders, fits, noises)
        if bests[0].loss == math.inf:  # its weights overflow
            bests[0] = leaders[0]
        if problem.sample.family == Gaussian.family and problem.settings.by_description_length:
            bests += of_other_families(fitter, [leaders[0], *bests], fits, noises)
    eligible = [bests[0], *(fit for fit in bests[1:] if _is_eligible(fit, bests, len(noises) == 1))]
    best = likeliest(eligible) if len(eligible) > 1 else eligible[0]
    # A given form is plain least squares, unless the user leaves the noise open.
    must_stay = problem.is_given and problem.settings.noise != "auto"
    return Selection(bests[0] if must_stay else best, best, bests[0])
