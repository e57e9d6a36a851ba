"""The stages of a fit, in order."""

import dataclasses
import math

from sgeregressor._expression.lookups import lookups_of
from sgeregressor._fits.fit import Fit, shortlist
from sgeregressor._fits.fitter import Fitter
from sgeregressor._fits.improving import improve
from sgeregressor._fits.problem import Problem
from sgeregressor._fits.selection import Selection, noises_after, select_likelihood
from sgeregressor._moves.plain import tame
from sgeregressor._pipeline.candidates import candidates
from sgeregressor._pipeline.one_level import from_one_level
from sgeregressor._pipeline.pilot import Pilot
from sgeregressor._pipeline.plan import Plan
from sgeregressor._proposers.evolution import by_urgency
from sgeregressor._report.observations import GivenRows
from sgeregressor._report.report import report
from sgeregressor._report.rows import Report
from sgeregressor._search.budget import while_in_time

_N_IMPROVED = 3
_N_CARRIED = 3

_PRUNABLE = 4
"""Moves may bring a formula with so many nodes too many within the limit."""

_NEW_LEADER = 1.0
"""In nats. A formula that gains so much may have other residuals, so the choice is made again."""

_NARROW_LOSS = 50.0
"""In nats. Constant noise that loses by less may still win with one more term."""

_SECOND_LOOK_SHARE = 0.3
_SELECTING_SHARE = 0.3
_IMPROVING_SHARE = 0.5
"""Under a time limit, each stage may take this share of what is left when it begins."""

_LEAST_SECONDS = 0.05
"""About what it takes to finish the best few formulas."""

_SECONDS_FOR_LAWS = 0.15
_SECONDS_FOR_LEVELS = 1.5


def seconds_needed(problem: Problem) -> float:
    """Return the time without which the stages after the search would give a worse model."""
    settings = problem.settings
    seconds = _SECONDS_FOR_LEVELS if problem.levels else 0.0
    if settings.by_description_length:
        seconds += _LEAST_SECONDS
        if settings.laws and len(problem.varying_columns) == 1:
            seconds += _SECONDS_FOR_LAWS
    return seconds


def _refitted(fits: list[Fit], fitter: Fitter) -> list[Fit]:
    fits = sorted(fits, key=lambda fit: fit.bic)
    out_of_time = fitter.within(_SELECTING_SHARE).out_of_time
    places = by_urgency([len(fit.nodes) for fit in fits], out_of_time)
    refits = (fitter.fit(fits[place].model) for place in places)
    return [fit for fit in refits if fit.loss < math.inf]


def _fallback(pilot: Pilot, fitter: Fitter) -> list[Fit]:
    """Fit the pilot's model. If it is wild on these rows, there may be no later time to mend it."""
    if not pilot.fallback or (fit := fitter.fit(pilot.fallback)).loss == math.inf:
        return []
    return [improve(fit, [tame], fitter)]


def _with_better_levels(fitter: Fitter, fits: list[Fit], plan: Plan) -> list[Fit]:
    """Propose again, with the levels' differences as the best fit has them, and not the pilot."""
    best, own = shortlist(fits, fitter)[0], fitter.likelihood
    if not best.model.has_levels or best.model.keeps_its_form or best.loss < fitter.exact_loss:
        return []
    noise = dataclasses.replace(own.noise, formula=best.nodes)
    found = candidates(fitter.under(own.on(own.rows, noise)), plan.second_look, most=1)
    return [fit for fit in (fitter.fit(fit.model) for fit in found) if fit.loss < math.inf]


def _better_without_weights(selection: Selection, plan: Plan) -> list[Fit]:
    """Propose under constant noise, if it has lost narrowly. Weights can hide a missed peak."""
    chosen, plain = selection.chosen, selection.plain
    if not plan.second_look or plain.fitter.problem.budget.overdue():
        return []
    if plain.fitter.likelihood.noise.power or not 0 < plain.cost - chosen.cost < _NARROW_LOSS:
        return []
    found = candidates(plain.fitter.within(_SECOND_LOOK_SHARE), plan.second_look, most=1)
    return [fit for fit in found if fit.cost < chosen.cost]


def _under_the_best_likelihood(
    fitter: Fitter, plan: Plan, pilot: Pilot
) -> tuple[list[Fit], Selection | None]:
    """Propose, fit and select. Another likelihood calls for other proposals, once."""
    problem, fits = fitter.problem, candidates(fitter, plan.proposers)
    if not (fits and (problem.settings.by_description_length or problem.is_given)):
        return fits, None
    fits += _fallback(pilot, fitter)
    if problem.levels and plan.second_look and not problem.budget.overdue():
        fits += _with_better_levels(fitter.within(_SECOND_LOOK_SHARE), fits, plan)
    of_one_level = from_one_level(fitter, fits, plan.of_one_level)
    fits += of_one_level
    noises, first = noises_after(fits, fitter), fitter.likelihood
    selection = select_likelihood(fitter.within(_SELECTING_SHARE), fits, noises)
    chosen = selection.chosen
    if chosen.fitter.likelihood.name != fitter.likelihood.name and not problem.budget.overdue():
        earlier, fitter = shortlist(fits, fitter), chosen.fitter.within(1.0)
        # Effects by level take long to find, and there may be no time to find them again.
        with_levels = [fit for fit in earlier if fit.model.has_levels][:_N_CARRIED]
        carried = _refitted(list(dict.fromkeys(of_one_level + with_levels)), fitter)
        fits = [chosen, *candidates(fitter, plan.proposers), *carried]
        if chosen.fitter.likelihood.family != first.family:
            fits += from_one_level(fitter, fits, plan.of_one_level)
        if shortlist(fits, fitter)[0].cost < chosen.cost - _NEW_LEADER:
            selection = select_likelihood(fitter.within(_SELECTING_SHARE), fits, noises)
    always_had_weights = first.noise.power and fitter.likelihood.noise.power
    if always_had_weights and (better := _better_without_weights(selection, plan)):
        fits += _refitted(better, fitter)
        selection = select_likelihood(fitter.within(_SELECTING_SHARE), fits, noises)
    last = selection.chosen.fitter
    fits = [selection.chosen, *_refitted(fits, last)]
    if last.likelihood.name != first.name:
        fits += _fallback(pilot, last)
    return fits, selection


def _is_far_too_large(fit: Fit) -> bool:
    return len(fit.nodes) > fit.fitter.settings.max_size + _PRUNABLE


def _leaders(shortlisted: list[Fit]) -> list[Fit]:
    """Of several nearly exact fits the smallest may only have converged less far, so it joins."""
    changeable = [
        fit
        for fit in shortlisted
        if not fit.model.keeps_its_form and fit.cost < math.inf and not _is_far_too_large(fit)
    ]
    smallest = min(changeable, key=lambda fit: fit.bic, default=None)
    leaders = [smallest] if smallest else []
    for fit in changeable:
        if len(leaders) < _N_IMPROVED and not any(map(fit.is_a_twin_of, leaders)):
            leaders.append(fit)
    return [fit for fit in changeable if fit in leaders]


def _distinct_patterns(fits: list[Fit]) -> list[Fit]:
    """Keep the first fit of a given form for each set of constants that differ."""
    distinct: dict[frozenset[tuple[str, int]], Fit] = {}
    for fit in fits:
        distinct.setdefault(frozenset(table[:2] for table in lookups_of(fit.nodes)), fit)
    return list(distinct.values())


def run(problem: Problem, plan: Plan, pilot: Pilot, given: GivenRows, n_threads: int) -> Report:
    """Propose, fit, select the likelihood, improve by moves, and report."""
    fitter = Fitter(problem, pilot.likelihood)
    fits, selection = _under_the_best_likelihood(fitter, plan, pilot)
    contenders = []
    if selection:
        fitter = selection.chosen.fitter.within(_IMPROVING_SHARE)
        contenders = shortlist(fits, fitter) if plan.moves else _distinct_patterns(fits)
        leaders = _leaders(contenders)[: 1 if fitter.is_slow else None]
        for leader in while_in_time(leaders, fitter.out_of_time, 0):
            contenders.append(improve(leader, plan.moves, fitter))
    return report(fitter, contenders, fits, selection, given, n_threads)
