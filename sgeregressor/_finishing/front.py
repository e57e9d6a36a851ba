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
from sgeregressor._finishing.candidates import (
    FEWEST_REFITTED,
    beats,
    refitted,
    settle_noise,
    weighed,
)
from sgeregressor._finishing.choice import PLAUSIBLE, least_risky
from sgeregressor._finishing.custom_loss import minimise
from sgeregressor._finishing.judge import JUDGED_ROWS, NEARLY_EXACT, Candidate, Judge
from sgeregressor._finishing.linear import with_power_law
from sgeregressor._finishing.pruning import Pruner
from sgeregressor._finishing.rows import Front, FrontRow, as_shown, measurements, row_as_shown
from sgeregressor._finishing.uncertainty import estimate
from sgeregressor._finishing.writing import Writer
from sgeregressor._scoring.batches import make_batch
from sgeregressor._scoring.data import Table
from sgeregressor._scoring.losses import LogLoss, UserLoss, table_loss, with_labels
from sgeregressor._scoring.refit import Refitter, Scored, decode
from sgeregressor._search.run import Found

_WIDE_STEPS, _WIDE_TOLERANCE = 3, 1e-9
"""From the optimum on the first rows, that on all rows is a step or two away."""


class _Measured(NamedTuple):
    row: FrontRow
    candidate: Candidate  # with its scores on all rows, under the model of the noise
    plain: Scored  # with its relative loss as the row reports it
    values: Array | None  # on the sample, if that is the whole table


class _Measurer:
    """Fits and scores formulas on all rows. Past its deadline it does only what it must."""

    def __init__(self, judge: Judge, out_of_time: Callable[[], bool]) -> None:
        self.judge, self.out_of_time, self.data = judge, out_of_time, judge.data
        self.objective = objective = judge.settings.objective
        self.writer = Writer(Pruner(judge, out_of_time))
        self.plain = self.loss = table_loss(objective.loss, self.data.whole, judge.threshold)
        if objective.logistic:
            self.plain = LogLoss(with_labels(self.data.whole))
        if judge.noise.relative:
            whole = judge.noise.weigh(self.data.whole, objective)
            self.loss = table_loss(objective.loss, whole, judge.threshold)

    def preference(self, candidate: Candidate) -> tuple[float, float, int]:
        length = candidate.length if self.judge.settings.by_description_length else 0.0
        return length, candidate.fit.fitness, len(candidate.fit.nodes)

    def _fit_on(self, table: Table, nodes: Nodes) -> Nodes:
        """Refit on more rows than the judge saw, laying out only the columns in use."""
        columns, judge = used_columns(nodes), self.judge
        if not columns or not constant_positions(nodes):
            return nodes
        objective = dataclasses.replace(self.objective, margin=None)
        batch = make_batch(objective, table, judge.threshold, np.float64, columns=columns)
        refitter = Refitter(judge.scorer, batch)
        fitted = refitter.fit(
            renumber(nodes, columns), _WIDE_STEPS, tolerance=_WIDE_TOLERANCE
        ).nodes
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
        predictions = evaluate(written, self.data.whole.X, self.objective.functions)
        if not np.isfinite(predictions).all():
            return None
        scaled = self.plain.scaled(predictions)
        plain = loss = self.plain.relative(scaled)
        if self.loss is not self.plain:
            loss = self.loss.relative(self.loss.scaled(predictions))
        if math.inf in (loss, plain):
            return None
        before, judge = origin.fit, self.judge
        fit = Scored(nodes, loss, loss * (before.fitness / before.loss if before.loss > 0 else 1.0))
        floor = judge.floor if isinstance(self.loss, UserLoss) else max(judge.floor, NEARLY_EXACT)
        change = judge.cost_of_change(before.loss, loss, floor)
        row = FrontRow(
            written, self.plain.in_units(scaled), self.plain.rrse(predictions), origin.rates, digits
        )
        candidate = origin._replace(fit=fit, length=origin.length + change)
        values = predictions if self.data.whole is self.data.sample else None
        return _Measured(row, candidate, Scored(shown, plain), values)

    def measure(self, candidates: list[Candidate]) -> list[_Measured]:
        """Measure the candidates that may be on the front, the preferred ones first."""
        judge, custom = self.judge, isinstance(self.loss, UserLoss)
        wider = len(self.data.sample.y) > JUDGED_ROWS
        sample = judge.noise.weigh(self.data.sample, self.objective) if wider else self.data.sample
        measured: list[_Measured] = []
        for candidate in sorted(candidates, key=self.preference):
            nodes = candidate.fit.nodes
            if measured and wider and self.out_of_time():
                break
            plausible = (
                not custom
                and measured
                and candidate.length < measured[0].candidate.length + PLAUSIBLE
            )
            if not (wider or plausible) and any(
                beats(m.candidate.fit, candidate.fit) for m in measured
            ):
                continue
            if custom:
                moved = minimise(nodes, judge.loss, self.objective.functions, self.out_of_time)
                broken = self.objective.monotonic and judge.as_it_is(moved).loss == math.inf
                nodes = nodes if broken else moved
            elif wider:
                nodes = self._fit_on(sample, nodes)
            if result := self._measure(nodes, candidate):
                measured.append(result)
        longer = self.data.whole is not self.data.sample
        if measured and longer and not custom and not self.out_of_time():
            best = min((m.candidate for m in measured), key=self.preference)
            if result := self._measure(self._fit_on(self.loss.table, best.fit.nodes), best):
                measured.append(result)
        return measured


def _candidates(
    judge: Judge, programs: list[Found], out_of_time: Callable[[], bool]
) -> tuple[Judge, list[Candidate]]:
    """Return the final judge, and all formulas within the limits."""
    settings, found = judge.settings, refitted(judge, programs, out_of_time)
    if found and settings.by_description_length:
        found = with_power_law(judge, found)
        if (final := settle_noise(judge, found)) is not judge:
            kept = found[:FEWEST_REFITTED] if out_of_time() else found
            refits = [c for c in map(final.refit, kept) if c.fit.loss < math.inf]
            judge, found = (final, refits) if refits else (judge, found)
        found += weighed(judge, found, out_of_time)
    objective = settings.objective
    if (
        objective.weighted_terms
        and objective.intercept
        and not objective.named
        and (found or objective.monotonic)
    ):
        found.append(judge.best_constant(found[0].rates if found else settings.rates))
    return judge, [
        candidate
        for candidate in found
        if len(candidate.fit.nodes) <= settings.max_size
        and candidate.fit.loss < math.inf
        and not is_too_deep(candidate.fit.nodes)
    ]


def finish(judge: Judge, programs: list[Found], out_of_time: Callable[[], bool]) -> Front:
    """Return the formulas that none beats in both size and loss, with the chosen one among them."""
    judge, candidates = _candidates(judge, programs, out_of_time)
    measurer = _Measurer(judge, out_of_time)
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
    rows, whole = [entry.row for entry in front], judge.data.whole
    if len(whole.y) > JUDGED_ROWS and not out_of_time():
        both = sorted(chosen.row.digits + measurer.writer.digits(chosen.row.nodes, whole.X))
        rows[place] = chosen.row._replace(digits=tuple(dict(both).items()))
    for at, entry in enumerate(front):
        objective, cost = judge.settings.objective, entry.candidate.prior_cost
        measured_on = measurements(judge.data, objective, judge.noise, every_row=at == place)
        values = None if entry.values is None else entry.values[: len(measured_on.repeats)]
        known = estimate(rows[at].nodes, values, measured_on, objective, cost)
        rows[at] = row_as_shown(judge.settings, rows[at]._replace(uncertainty=known))
    return Front(rows, place, judge.noise)


def whole_formulas(judge: Judge, programs: list[Array]) -> list[Nodes]:
    """Give programs of the search their weights, with as little work as possible."""
    objective, batch = judge.settings.objective, judge.refitter.batch
    formulas = [decode(program, objective) for program in programs]
    if not objective.weighted_terms:
        return formulas
    options = batch.options._replace(probed=False, leave_one_out=False)
    quick = Refitter(judge.scorer, batch._replace(options=options, monotonic=None))
    return [
        quick.fit_weighted(frozen(nodes), 2 + objective.linear_steps).nodes for nodes in formulas
    ]
