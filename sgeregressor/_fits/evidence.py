"""The evidence for a fitted model: the negative logarithm of its posterior probability.

It is a sum of named terms in nats, up to a term that all models share. The marginal likelihood
gives ``likelihood``, ``occam`` and ``leverage``. Each function here gives a part of the prior.
"""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from sgeregressor._expression.nodes import (
    POW,
    Nodes,
    number,
    split_terms,
    used_columns,
)
from sgeregressor._fits.problem import Problem
from sgeregressor._fits.waves import count_unseen, without_a_phase
from sgeregressor._kernels.scoring.exotic import (
    cost_as_a_law,
    cost_of_a_part,
    cost_of_length,
    is_plainly_a_law,
)
from sgeregressor._likelihoods.bound_loss import structure_cost
from sgeregressor._scoring.probes import roughness_cost
from sgeregressor._solver.model import Model

if TYPE_CHECKING:
    from sgeregressor._fits.fit import Fit

_EFFECT_COST = 2.5
"""For letting a parameter differ by a table's only category."""

_FIRST_GIVEN_EFFECT_COST = 1.5
"""The same in a given form. Whoever fits one to several groups expects something to differ."""

_GIVEN_EFFECT_COST = 3.0
"""For each further one there."""

_UNNAMED_COST = 1.0
"""Added for a constant without a meaning. A curve can be written in many ways, and in one of them
some constant will seem to differ."""

_EXPONENT_COST = 2.0
"""Added for an exponent. Groups' curves mostly share a shape, and are shifted or stretched."""

_INTERCEPTS_HEAD_START = 1.5
"""The more categories a table has, the likelier each shifts the target a little. So in a rough fit
the odds of an intercept's effect rise as this power of their number. Any other effect pays for
being picked."""

_USEFUL_CATEGORIES = 8
"""Seldom do more matter. Among more, an intercept's effect pays for being picked too."""

_CANCELLING = 5.0
"""A term may vary so many times as much as the whole formula."""

_NO_LAW = 15.0
"""A wild formula that would cost more as a law is none."""

INELIGIBLE = 1e4
"""It then costs so much that any move which tames it gains, and it is never reported."""

_UNSEEN_WAVE = 5.0
"""An experiment on something periodic seldom fails to show that it is."""

_NO_PHASE = 12.0
"""More than Occam's factor charges for a phase."""

_NO_PHASE_A_ROW = 0.1
"""More than its nodes would gain elsewhere, in a formula that has reached the limit on size."""

_SURPRISE = 2.0
"""The evidence that a kink, or a turning point just beyond the rows, has to bring."""

_LOOSE_COST = 1.5
"""For a law's parameter that the rows hardly fix. Occam's factor charges next to nothing for it, so
a law could mimic a simpler formula for free, with parameters that have run off."""

_PLAIN_TREND = 1 / 3
"""A formula that leaves less of the variance shows a trend that anyone would see."""


_WEAK_TREND = 2 / 3

_WEAK_TREND_COST = 4.5
"""What one pays that leaves so much or more. Among the many formulas that are tried, some always
fit a little of pure noise."""

_NO_INTERCEPT_COST = 3.0


def _structure(fit: "Fit") -> float:
    """The formula's probability under the grammar, or within its own family."""
    return float(structure_cost(fit.model.prior_cost))


def _simple_numbers(fit: "Fit") -> float:
    """The probability that the parameters which were fixed are just those numbers."""
    model = fit.model
    return float(structure_cost(model.prior_cost + model.snapping_cost)) - _structure(fit)


def is_an_intercept(nodes: Nodes, place: int) -> bool:
    """Tell whether a node is a term of the outer sum."""
    return any(len(term) == 1 and term[0] is nodes[place] for term in split_terms(nodes))


def _roughness(fit: "Fit") -> float:
    """Return 0 for an exact formula, and 1 for one that shows no more than a plain trend."""
    return min(fit.fitter.likelihood.unexplained(fit.nodes, fit.loss) / _PLAIN_TREND, 1.0)


def _shift_cost(n_categories: int, roughness: float, *, is_shrunken: bool) -> float:
    """Return the cost of an intercept's effect. A close fit leaves no room for many small ones."""
    head_start = _INTERCEPTS_HEAD_START * math.log(n_categories)
    if is_shrunken:  # it has each category as it has each column
        head_start = _EFFECT_COST
    of_the_choice = math.log(max(n_categories / _USEFUL_CATEGORIES, 1.0))
    return _EFFECT_COST - roughness * min(head_start, _EFFECT_COST) + of_the_choice


def effect_cost(nodes: Nodes, place: int, n_parameters: int, problem: Problem) -> float:
    """Return the least cost of letting the parameter at a place differ by one category."""
    n_categories = len(problem.levels)
    of_the_shape = _EXPONENT_COST * (nodes[place + 1 : place + 2] == (POW,))
    if problem.is_given:
        return _GIVEN_EFFECT_COST + math.log(n_categories) + of_the_shape
    if is_an_intercept(nodes, place):
        return _shift_cost(n_categories, 1.0, is_shrunken=False)
    of_the_choice = math.log(n_parameters) / 2 + math.log(n_categories)
    return (
        _EFFECT_COST + of_the_choice + of_the_shape + (0 if nodes[place].named else _UNNAMED_COST)
    )


def _effects(fit: "Fit") -> float:
    """The probability that just these parameters differ between levels."""
    nodes, model, problem = fit.nodes, fit.model, fit.fitter.problem
    tables = {node.value.name: at for at, node in enumerate(nodes) if node.op == "lookup"}
    places, n_parameters = list(tables.values()), model.n_shared + len(tables)
    shifts = [] if problem.is_given else [at for at in places if is_an_intercept(nodes, at)]
    cost = sum(effect_cost(nodes, at, n_parameters, problem) for at in places if at not in shifts)
    if shifts:
        is_shrunken = bool(model.keeps_its_form and model.n_shared and not model.law)
        each = _shift_cost(len(problem.levels), _roughness(fit), is_shrunken=is_shrunken)
        cost += len(shifts) * each
    if problem.is_given and places:
        cost += _FIRST_GIVEN_EFFECT_COST - _GIVEN_EFFECT_COST
    return cost


def _noise(fit: "Fit") -> float:
    """The probability of the likelihood itself."""
    likelihood = fit.fitter.likelihood
    return likelihood.prior_cost + likelihood.noise.prior_cost


def _implausible_values(fit: "Fit") -> float:
    """The kernel's penalties for poles, spikes, exotic parts and wild values beyond the rows."""
    floor = fit.fitter.rounding_loss
    cost = fit.fitter.cost_of_change(fit.loss + floor, fit.fitness + floor)
    if fit.model.law:  # the kernel doubts a long law, but a named one has its own prior
        return max(cost - cost_of_length(len(fit.nodes)), 0.0)
    return cost


def _as_a_law(fit: "Fit") -> float:
    """Return how much less likely a formula is as a law than a plain description is."""
    problem = fit.fitter.problem
    unexplained = fit.fitter.likelihood.unexplained(fit.nodes, fit.loss)
    return cost_as_a_law(len(fit.nodes), unexplained, roughness_cost(problem.whole.X.shape[1]))


def _cancelling_terms(fit: "Fit") -> float:
    """Terms that are far larger than their sum are exotic, as the kernel's extreme powers are."""
    terms, likelihood = split_terms(fit.nodes), fit.fitter.likelihood
    if len(terms) < 2 or not fit.fitter.settings.objective.prefers_plain:
        return 0.0
    if not (as_a_law := _as_a_law(fit)):
        return 0.0
    spread = np.std(likelihood.values(fit.nodes))
    largest = max(np.std(likelihood.values(term)) for term in terms)
    if not largest > _CANCELLING * spread:
        return 0.0
    return min(
        as_a_law, cost_of_a_part(fit.loss) * min(math.log10(largest / (_CANCELLING * spread)), 1.0)
    )


def wildness(fit: "Fit") -> float:
    """Only a law goes far outside the target's range, within the ranges of the columns."""
    settings = fit.fitter.settings
    is_checked = settings.objective.margin is not None and not fit.fitter.problem.is_given
    if not (is_checked and used_columns(fit.nodes)) or is_plainly_a_law(len(fit.nodes), fit.loss):
        return 0.0
    if not (as_a_law := _as_a_law(fit)):
        return 0.0
    if (excess := fit.fitter.wildest(fit.nodes).excess) <= 1:
        return 0.0
    cost = as_a_law * (1 + math.log(excess))
    return cost if cost < _NO_LAW else INELIGIBLE + math.log(excess)


def _unseen_waves(fit: "Fit") -> float:
    """A wave of which the rows show under half a cycle, or only two opposite points."""
    return _UNSEEN_WAVE * count_unseen(fit.nodes, fit.fitter)


def _missing_phases(fit: "Fit") -> float:
    """A wave seldom starts at an origin that is far from the rows, such as the year 0."""
    fitter = fit.fitter
    if fitter.problem.is_given or fit.loss < fitter.exact_loss:
        return 0.0
    each = _NO_PHASE + _NO_PHASE_A_ROW * fitter.likelihood.n
    return each * len(without_a_phase(fit.nodes, fitter))


def _surprises(fit: "Fit") -> float:
    """What a curve of one column does that the rows do not show."""
    if fit.fitter.problem.is_given or not (sweep := fit.fitter.sweep_for(fit.nodes)):
        return 0.0
    return _SURPRISE * sweep.count_surprises(fit.nodes, is_a_law=bool(fit.model.law))


def _loose_parameters(fit: "Fit") -> float:
    """A law's parameters whose standard error is over half their value."""
    if not fit.model.law or fit.fitter.problem.is_given:
        return 0.0
    posterior = fit.posterior
    return _LOOSE_COST * np.count_nonzero(posterior.deviations > np.abs(posterior.values) / 2)


def _weak_trend(fit: "Fit") -> float:
    """A formula that explains little is more often chance than a law."""
    if not used_columns(fit.nodes):
        return 0.0
    unexplained = fit.fitter.likelihood.unexplained(fit.nodes, fit.loss)
    weakness = (unexplained - _PLAIN_TREND) / (_WEAK_TREND - _PLAIN_TREND)
    return _WEAK_TREND_COST * min(max(weakness, 0.0), 1.0)


def _no_intercept(fit: "Fit") -> float:
    """A law may pass through zero, but a rough description of a table seldom does."""
    objective = fit.fitter.settings.objective
    if fit.model.keeps_its_form or not (objective.weighted_terms and objective.intercept):
        return 0.0
    if any(len(term) == 1 and term[0].op != "column" for term in split_terms(fit.nodes)):
        return 0.0
    return _NO_INTERCEPT_COST * _roughness(fit)


def _mean_of_zero(fit: "Fit") -> float:
    """A formula without an intercept must not win merely because the mean is near zero."""
    if used_columns(fit.nodes) or not fit.model.keeps_its_form:
        return 0.0
    zero = fit.fitter.posterior(Model((number(0),)))
    return min(sum(zero.terms.values()) - sum(fit.posterior.terms.values()), 0.0)


def _other_rows(fit: "Fit") -> float:
    """What the rest of a long table says, beyond the rows that the other terms come from."""
    if fit.nats_on_all_rows is None:
        return 0.0
    nats = fit.fitter.likelihood.nats(max(fit.loss, fit.fitter.exact_loss))
    return fit.nats_on_all_rows - float(nats)


TERMS: dict[str, Callable[["Fit"], float]] = {
    "structure": _structure,
    "simple numbers": _simple_numbers,
    "effects": _effects,
    "noise": _noise,
    "implausible values": _implausible_values,
    "cancelling terms": _cancelling_terms,
    "wild values": wildness,
    "unseen waves": _unseen_waves,
    "missing phases": _missing_phases,
    "surprises": _surprises,
    "loose parameters": _loose_parameters,
    "weak trend": _weak_trend,
    "no intercept": _no_intercept,
    "mean of zero": _mean_of_zero,
    "other rows": _other_rows,
}


def evidence(fit: "Fit") -> dict[str, float]:
    """Return the terms by name. A fit that has failed has just one, which is infinite."""
    terms = dict(fit.posterior.terms)
    if sum(terms.values()) == math.inf:
        return terms
    with np.errstate(all="ignore"):
        return terms | {name: term(fit) for name, term in TERMS.items()}
