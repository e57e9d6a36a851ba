"""Fit the candidates on all rows, keep those on the front of size and loss, and choose one."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.nodes import (
    Nodes,
    constant_positions,
    frozen,
    is_too_deep,
    renumber,
    used_columns,
)
from sgeregressor._finishing.candidates import FEWEST_REFITTED, beats, refitted, shortlist, weighed
from sgeregressor._finishing.choice import PLAUSIBLE, least_risky
from sgeregressor._finishing.judge import JUDGED_ROWS, Candidate, Judge
from sgeregressor._finishing.linear import with_power_law
from sgeregressor._finishing.noise_choice import choose_noise, noise_kinds
from sgeregressor._finishing.pruning import Pruner
from sgeregressor._finishing.rows import Front, FrontRow, as_shown, row_as_shown
from sgeregressor._finishing.uncertainty import estimate
from sgeregressor._finishing.writing import Writer
from sgeregressor._likelihoods.noise import CONSTANT_NOISE
from sgeregressor._likelihoods.table import Table
from sgeregressor._scoring.batches import make_batch
from sgeregressor._scoring.refit import Refitter, Scored, decode
from sgeregressor._search.run import Found

_STEPS, _TOLERANCE = 3, 1e-9
"""From the optimum on the first rows, that on all rows is a step or two away."""


class _Measured(NamedTuple):
    row: FrontRow
    candidate: Candidate  # with its scores on all rows, under the model of the noise
    plain: Scored  # with its relative loss as the row reports it


class _Measurer:
    """Fits and scores formulas on all rows. Past its deadline it does only what it must."""

    def __init__(self, judge: Judge, whole: Table, out_of_time: Callable[[], bool]) -> None:
        self.judge = judge
        self.out_of_time = out_of_time
        self.writer = Writer(Pruner(judge, out_of_time), whole)
        self.whole = judge.sample.on(whole)
        self.plain = self.whole.on(whole, CONSTANT_NOISE)

    def preference(self, candidate: Candidate) -> tuple[float, float, int]:
        length = candidate.length if self.judge.settings.by_description_length else 0.0
        return length, candidate.fit.fitness, len(candidate.fit.nodes)

    def _fit_on_all(self, nodes: Nodes) -> Nodes:
        """Refit on more rows than the judge saw, laying out only the columns in use."""
        columns = used_columns(nodes) or [0]
        objective = dataclasses.replace(self.judge.settings.objective, margin=None)
        batch = make_batch(objective, self.whole, np.float64, columns=columns)
        if batch.options.user_loss or not constant_positions(nodes):  # the kernel cannot fit those
            return nodes
        refitter = Refitter(self.judge.scorer, batch)
        fitted = refitter.fit(renumber(nodes, columns), _STEPS, tolerance=_TOLERANCE).nodes
        return tuple(
            new if new.op == "const" else old for old, new in zip(nodes, fitted, strict=True)
        )

    def _measure(self, nodes: Nodes, origin: Candidate) -> _Measured | None:
        """Score a formula on all rows with NumPy, exactly as ``predict`` evaluates it."""
        if (units := self.judge.settings.units) and not units.is_sound(nodes):
            return None
        written, digits = self.writer.write(nodes)
        shown = as_shown(self.judge.settings, written)
        if len(shown) > self.judge.settings.max_size or is_too_deep(shown):
            return None
        values = evaluate(written, self.whole.rows.X, self.whole.functions)
        if not np.isfinite(values).all():
            return None
        loss = self.whole.relative(values)
        plain = loss if self.plain is self.whole else self.plain.relative(values)
        if math.inf in (loss, plain):
            return None
        before = origin.fit
        fit = Scored(nodes, loss, loss * (before.fitness / before.loss if before.loss > 0 else 1.0))
        floor = max(self.judge.floor, self.whole.converged)
        change = self.judge.cost_of_change(before.loss, loss, floor)
        row = FrontRow(written, *self.plain.report(values), origin.rates, digits)
        candidate = origin._replace(fit=fit, length=origin.length + change)
        return _Measured(row, candidate, Scored(shown, plain))

    def _refined(self, nodes: Nodes) -> Nodes:
        refined = self.judge.likelihood.refine(nodes, self.out_of_time)
        constrained = refined != nodes and self.judge.settings.objective.monotonic
        return nodes if constrained and self.judge.as_it_is(refined).loss == math.inf else refined

    def measure(self, candidates: list[Candidate]) -> list[_Measured]:
        """Measure the candidates that may be on the front, the preferred ones first."""
        wider = self.whole.rows is not self.judge.likelihood.rows
        measured: list[_Measured] = []
        for candidate in sorted(candidates, key=self.preference):
            if measured and wider and self.out_of_time():
                break
            plausible = measured and candidate.length < measured[0].candidate.length + PLAUSIBLE
            beaten = any(beats(m.candidate.fit, candidate.fit) for m in measured)
            if beaten and not (wider or plausible):
                continue
            nodes = self._refined(candidate.fit.nodes)
            if result := self._measure(self._fit_on_all(nodes) if wider else nodes, candidate):
                measured.append(result)
        return measured


def _candidates(
    judge: Judge, programs: list[Found], out_of_time: Callable[[], bool]
) -> tuple[Judge, list[Candidate]]:
    """Return the final judge, and all formulas within the limits."""
    settings = judge.settings
    found = refitted(judge, programs, out_of_time)
    if found and settings.by_description_length:
        found = with_power_law(judge, found)
        varies = noise_kinds(settings, judge.sample) != ["constant"]
        if varies and (final := choose_noise(judge, shortlist(judge, found))) is not judge:
            kept = found[:FEWEST_REFITTED] if out_of_time() else found
            refits = [c for c in map(final.refit, kept) if c.fit.loss < math.inf]
            judge, found = (final, refits) if refits else (judge, found)
        found += weighed(judge, found, out_of_time)
    objective = settings.objective
    has_intercept = objective.weighted_terms and objective.intercept and not objective.named
    if has_intercept and (found or objective.monotonic):
        found.append(judge.best_constant(found[0].rates if found else settings.rates))
    small = [c for c in found if len(c.fit.nodes) <= settings.max_size]
    return judge, [c for c in small if c.fit.loss < math.inf and not is_too_deep(c.fit.nodes)]


def finish(
    judge: Judge, whole: Table, programs: list[Found], out_of_time: Callable[[], bool]
) -> Front:
    """Return the formulas that none beats in both size and loss, with the chosen one among them."""
    judge, candidates = _candidates(judge, programs, out_of_time)
    measurer = _Measurer(judge, whole, out_of_time)
    measured = measurer.measure(candidates)
    if not measured:
        units = ", and is dimensionally sound" * bool(judge.settings.units)
        monotonic = ", and meets monotonic_cst" * bool(judge.settings.objective.monotonic)
        raise ValueError(
            "The search found no formula that is finite on every training row and has at most "
            f"max_size={judge.settings.max_size} nodes{units}{monotonic}. Check the grammar "
            "and the functions against the data, or give the search a larger budget."
        )
    chosen = min(measured, key=lambda m: measurer.preference(m.candidate))
    if judge.settings.by_description_length:
        choice = least_risky(judge, [m.candidate for m in measured])
        chosen = next(m for m in measured if m.candidate is choice)
    # A formula that beats the chosen one lost to it as too unlikely, or too finely tuned.
    others = [m for m in measured if not beats(m.plain, chosen.plain)]
    front: list[_Measured] = []
    for entry in sorted([chosen, *others], key=lambda m: (len(m.plain.nodes), m.plain.loss)):
        if not front or entry.plain.loss < front[-1].plain.loss:
            front.append(entry)
    place = [entry is chosen for entry in front].index(True)
    rows = [entry.row for entry in front]
    if len(whole.y) > JUDGED_ROWS and not out_of_time():
        both = sorted(chosen.row.digits + measurer.writer.digits(chosen.row.nodes, whole.X))
        rows[place] = chosen.row._replace(digits=tuple(dict(both).items()))
    for at, entry in enumerate(front):
        likelihood = judge.sample if at == place else judge.likelihood
        known = estimate(rows[at].nodes, likelihood, whole.counts.sum(), entry.candidate.prior_cost)
        rows[at] = row_as_shown(judge.settings, rows[at]._replace(uncertainty=known))
    return Front(rows, place, judge.noise)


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
