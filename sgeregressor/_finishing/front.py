"""Gather the candidates, keep those on the front of size and loss, and choose one."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.nodes import NEG, Nodes, frozen, is_too_deep
from sgeregressor._finishing.candidates import by_urgency, refitted, shortlist, weighed
from sgeregressor._finishing.choice import choose
from sgeregressor._finishing.classical import law_candidates
from sgeregressor._finishing.judge import Candidate, Judge, shortest
from sgeregressor._finishing.linear import with_power_law
from sgeregressor._finishing.measuring import Measured, Measurer
from sgeregressor._finishing.noise_choice import choose_noise, noise_kinds
from sgeregressor._finishing.outliers import allowing_outliers, outlier_doubt
from sgeregressor._finishing.peaks import with_peaks
from sgeregressor._finishing.rivals import contenders, probabilities
from sgeregressor._finishing.rows import Front, FrontRow, Rival, on_the_front, row_as_shown
from sgeregressor._finishing.surprises import only_column
from sgeregressor._finishing.uncertainty import estimate
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.noise import POWERS
from sgeregressor._likelihoods.residuals import only_approximates
from sgeregressor._likelihoods.table import Table
from sgeregressor._scoring.refit import Refitter, decode
from sgeregressor._search.budget import Budget
from sgeregressor._search.run import Found
from sgeregressor._search.settings import Settings
from sgeregressor._search.threads import Threads

_REFITTING = _SEEKING_PEAKS = _CHOOSING_NOISE = _SEEKING_OUTLIERS = 0.2
_POLISHING = 0.5
_FITTING_LAWS = _MEASURING = 0.6
"""Under a time limit, each step may take this share of what is left when it begins."""

_LEAST_SECONDS, _LAW_SECONDS = 0.05, 0.15
"""About what it takes to finish the best few formulas, and to fit the classical laws."""


def seconds_needed(settings: Settings, rows: Table) -> float:
    """Return the time without which finishing would give a worse model."""
    fits_laws = settings.tries_laws and only_column(rows) is not None
    return (_LEAST_SECONDS + _LAW_SECONDS * fits_laws) * settings.by_description_length


def _under_the_best_noise(
    judge: Judge, found: list[Candidate], out_of_time: Callable[[], bool]
) -> tuple[Judge, list[Candidate]]:
    """Choose the kind of noise, and refit the formulas under it."""
    kinds = noise_kinds(judge.settings, judge.sample)
    if not POWERS[kinds[-1]]:
        return judge, found
    leaders = shortlist(judge, found, out_of_time)
    final = choose_noise(judge, leaders, kinds, out_of_time)
    if final is judge:
        return judge, found
    places = by_urgency([len(candidate.fit.nodes) for candidate in found], out_of_time)
    refits = {place: final.refit(found[place]) for place in places}
    finite = [refits[place] for place in sorted(refits) if refits[place].fit.loss < math.inf]
    return (final, finite) if finite else (judge, found)


def _candidates(
    judge: Judge, programs: list[Found], budget: Budget
) -> tuple[Judge, list[Candidate]]:
    """Return the final judge, and the formulas as it fits them."""
    found = refitted(judge, programs, budget.step(_REFITTING))
    if found and judge.settings.by_description_length:
        found = with_power_law(judge, found)
        found = with_peaks(judge, found, budget.step(_SEEKING_PEAKS))
        judge, found = _under_the_best_noise(judge, found, budget.step(_CHOOSING_NOISE))
        judge, found = allowing_outliers(judge, found, budget.step(_SEEKING_OUTLIERS))
        found += weighed(judge, found, budget.step(_POLISHING))
        found += law_candidates(judge, shortest(found), budget.step(_FITTING_LAWS))
    return judge, found


def _measured(measurer: Measurer, found: list[Candidate], threads: Threads) -> list[Measured]:
    """Measure the formulas that are within the limits, and the best constant."""
    judge, settings = measurer.judge, measurer.judge.settings
    objective = settings.objective
    has_intercept = objective.weighted_terms and objective.intercept and not objective.named
    if has_intercept and (found or objective.monotonic):
        rates = found[0].rates if found else settings.rates
        found = [*found, judge.best_constant(measurer.plain.centre, rates)]
    small = [c for c in found if len(c.fit.nodes) <= settings.max_size]
    return measurer.measure(
        [c for c in small if c.fit.loss < math.inf and not is_too_deep(c.fit.nodes)],
        threads.budget.step(_MEASURING),
        threads,
    )


def _nothing_found(settings: Settings) -> ValueError:
    demands = ", and is dimensionally sound" * bool(settings.units)
    demands += ", and meets monotonic_cst" * bool(settings.objective.monotonic)
    demands += ", and is never negative" * (settings.noise == "counts")
    return ValueError(
        "The search found no formula that is finite on every training row and has at most "
        f"max_size={settings.max_size} nodes{demands}. Check the grammar "
        "and the functions against the data, or give the search a larger budget."
    )


def _rivals(measurer: Measurer, measured: list[Measured]) -> tuple[list[Measured], Array, int]:
    """Return the rivals, their probabilities, and the place of the model among them."""
    judge = measurer.judge
    if not judge.settings.by_description_length:
        return [min(measured, key=lambda m: measurer.preference(m.candidate))], np.ones(1), 0
    found = contenders(judge, [m.candidate for m in measured])
    rivals = [next(m for m in measured if m.candidate is c.candidate) for c in found]
    return rivals, probabilities(found), choose(judge, found)


def _front(chosen: Measured, others: list[Measured]) -> list[Measured]:
    entries = [chosen, *others]
    scores = {at: (len(entry.plain.nodes), entry.plain.loss) for at, entry in enumerate(entries)}
    return [entries[at] for at in on_the_front(0, scores)]


def _finished_row(judge: Judge, entry: Measured, likelihood: Likelihood) -> FrontRow:
    """Give a formula its uncertainty, and the user's units."""
    nodes = entry.row.nodes
    noise = judge.noise.left_by(nodes, judge.likelihood.rows, likelihood.functions)
    known = estimate(nodes, likelihood.on(likelihood.rows, noise), is_given=False)
    if entry.candidate.law:
        pairs = itertools.pairwise(entry.candidate.fit.nodes)
        known = known._replace(
            negated=[n.named.name for n, after in pairs if n.named and after == NEG]
        )
    return row_as_shown(judge.settings, entry.row._replace(uncertainty=known))


def _anonymous(row: FrontRow) -> FrontRow:
    """On the front a law is a formula like any other, whose constants are numbered."""
    assert row.uncertainty
    names: list[str | None] = [None] * len(row.uncertainty.names)
    return row._replace(uncertainty=row.uncertainty._replace(names=names))


def finish(judge: Judge, whole: Table, programs: list[Found], threads: Threads) -> Front:
    """Return the front of size and loss, the rivals, and the model, which is among both."""
    judge, candidates = _candidates(judge, programs, threads.budget)
    measurer = Measurer(judge, whole, threads.budget.overdue)
    measured = _measured(measurer, candidates, threads)
    if not measured:
        raise _nothing_found(judge.settings)
    rivals, chances, place = _rivals(measurer, measured)
    others = [m for m in measured if m is not rivals[place]]
    chosen = rivals[place] = measurer.as_the_model(rivals[place])
    front = _front(chosen, others)
    rows = {
        id(entry): _finished_row(
            judge, entry, judge.sample if entry is chosen else judge.likelihood
        )
        for entry in {id(entry): entry for entry in front + rivals}.values()
    }
    return Front(
        rows=[_anonymous(rows[id(e)]) if e.candidate.law else rows[id(e)] for e in front],
        chosen=[entry is chosen for entry in front].index(True),
        rivals=[
            Rival(rows[id(entry)], chance, entry.candidate.law)
            for entry, chance in zip(rivals, chances.tolist(), strict=True)
        ],
        noise=judge.noise,
        doubt=outlier_doubt(judge, chosen.row.nodes),
        forms=[e.candidate for e in {id(e): e for e in [chosen, *rivals, *front]}.values()],
        approximate=judge.settings.by_description_length
        and only_approximates(chosen.row.nodes, judge.likelihood),
    )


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
