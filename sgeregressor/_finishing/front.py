"""Gather the candidates, keep those on the front of size and loss, and choose one."""

import math
from collections.abc import Callable

from sgeregressor._base.arrays import Array
from sgeregressor._expression.nodes import Nodes, frozen, is_too_deep
from sgeregressor._finishing.candidates import FEWEST_REFITTED, beats, refitted, shortlist, weighed
from sgeregressor._finishing.choice import least_risky
from sgeregressor._finishing.judge import JUDGED_ROWS, Candidate, Judge
from sgeregressor._finishing.linear import with_power_law
from sgeregressor._finishing.measuring import Measured, Measurer
from sgeregressor._finishing.noise_choice import choose_noise, noise_kinds
from sgeregressor._finishing.rows import Front, row_as_shown
from sgeregressor._finishing.uncertainty import estimate
from sgeregressor._likelihoods.noise import POWERS, lowest_value
from sgeregressor._likelihoods.residuals import only_approximates
from sgeregressor._likelihoods.table import Table
from sgeregressor._scoring.refit import Refitter, decode
from sgeregressor._search.run import Found


def _candidates(
    judge: Judge, programs: list[Found], out_of_time: Callable[[], bool]
) -> tuple[Judge, list[Candidate]]:
    """Return the final judge, and the formulas as it fits them."""
    settings = judge.settings
    found = refitted(judge, programs, out_of_time)
    if found and settings.by_description_length:
        found = with_power_law(judge, found)
        kinds = noise_kinds(settings, judge.sample)
        final = choose_noise(judge, shortlist(judge, found), kinds) if POWERS[kinds[-1]] else judge
        if final is not judge:
            kept = found[:FEWEST_REFITTED] if out_of_time() else found
            refits = [c for c in map(final.refit, kept) if c.fit.loss < math.inf]
            judge, found = (final, refits) if refits else (judge, found)
        found += weighed(judge, found, out_of_time)
    return judge, found


def _measured(measurer: Measurer, found: list[Candidate]) -> list[Measured]:
    """Measure the formulas that are within the limits, and the best constant."""
    judge, settings = measurer.judge, measurer.judge.settings
    objective = settings.objective
    has_intercept = objective.weighted_terms and objective.intercept and not objective.named
    if has_intercept and (found or objective.monotonic):
        rates = found[0].rates if found else settings.rates
        found = [*found, judge.best_constant(measurer.plain.centre, rates)]
    small = [c for c in found if len(c.fit.nodes) <= settings.max_size]
    return measurer.measure(
        [c for c in small if c.fit.loss < math.inf and not is_too_deep(c.fit.nodes)]
    )


def finish(
    judge: Judge, whole: Table, programs: list[Found], out_of_time: Callable[[], bool]
) -> Front:
    """Return the formulas that none beats in both size and loss, with the chosen one among them."""
    judge, candidates = _candidates(judge, programs, out_of_time)
    measurer = Measurer(judge, whole, out_of_time)
    measured = _measured(measurer, candidates)
    if not measured:
        demands = ", and is dimensionally sound" * bool(judge.settings.units)
        demands += ", and meets monotonic_cst" * bool(judge.settings.objective.monotonic)
        demands += ", and is never negative" * (lowest_value(judge.settings.noise) == 0)
        raise ValueError(
            "The search found no formula that is finite on every training row and has at most "
            f"max_size={judge.settings.max_size} nodes{demands}. Check the grammar "
            "and the functions against the data, or give the search a larger budget."
        )
    chosen = min(measured, key=lambda m: measurer.preference(m.candidate))
    if judge.settings.by_description_length:
        choice = least_risky(judge, [m.candidate for m in measured])
        chosen = measurer.settle(next(m for m in measured if m.candidate is choice))
        measured = [m for m in measured if m.candidate is not choice]
    # A formula that beats the chosen one lost to it as too unlikely, or too finely tuned.
    others = [m for m in measured if not beats(m.plain, chosen.plain)]
    front: list[Measured] = []
    for entry in sorted([chosen, *others], key=lambda m: (len(m.plain.nodes), m.plain.loss)):
        if not front or entry.plain.loss < front[-1].plain.loss:
            front.append(entry)
    place = [entry is chosen for entry in front].index(True)
    rows = [entry.row for entry in front]
    if len(whole.y) > JUDGED_ROWS and not out_of_time():
        both = sorted(chosen.row.digits + measurer.writer.digits(chosen.row.nodes, whole.X))
        rows[place] = chosen.row._replace(digits=tuple(dict(both).items()))
    approximate = judge.settings.by_description_length and only_approximates(
        rows[place].nodes, judge.likelihood
    )
    for at, entry in enumerate(front):
        likelihood = judge.sample if at == place else judge.likelihood
        noise = judge.noise.left_by(rows[at].nodes, judge.likelihood.rows, likelihood.functions)
        likelihood = likelihood.on(likelihood.rows, noise)
        known = estimate(rows[at].nodes, likelihood, entry.candidate.prior_cost)
        rows[at] = row_as_shown(judge.settings, rows[at]._replace(uncertainty=known))
    return Front(rows, place, judge.noise, approximate)


def whole_formulas(judge: Judge, programs: list[Array]) -> list[Nodes]:
    """Give programs of the search their weights, with as little work as possible."""
    objective = judge.settings.objective
    batch = judge.refitter.batch
    formulas = [decode(program, objective) for program in programs]
    if not objective.weighted_terms:
        return formulas
    options = batch.options._replace(probed=False)
    quick = Refitter(judge.scorer, batch._replace(options=options, monotonic=None))
    steps = 2 + batch.likelihood.linear_steps
    return [quick.fit_weighted(frozen(nodes), steps).nodes for nodes in formulas]
