"""Fit the candidates on all rows, and score them exactly as ``predict`` evaluates them."""

import dataclasses
import math
import threading
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.nodes import (
    NEG,
    Node,
    Nodes,
    constant_positions,
    has_named,
    is_too_deep,
    renumber,
    used_columns,
)
from sgeregressor._finishing.candidates import beats
from sgeregressor._finishing.judge import Candidate, Judge
from sgeregressor._finishing.pruning import Pruner
from sgeregressor._finishing.rivals import PLAUSIBLE
from sgeregressor._finishing.rows import FrontRow, as_shown
from sgeregressor._finishing.writing import Writer
from sgeregressor._forms.multistart import settle
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.noise import CONSTANT_NOISE, lowest_value
from sgeregressor._likelihoods.table import Table
from sgeregressor._scoring.batches import make_batch
from sgeregressor._scoring.refit import Refitter, Scored
from sgeregressor._scoring.scorer import Scorer
from sgeregressor._search.threads import Threads

_STEPS, _TOLERANCE = 3, 1e-9
"""From the optimum on the first rows, that on all rows is a step or two away."""

_LAST_STEPS, _LAST_TOLERANCE, _REWEIGHTINGS = 12, 1e-13, 3
"""The model itself is fitted to the end, with errors that its own values size."""

_SAME_FIT = 1.5
"""If that raises the unweighted loss by more than this factor, the weights have run away."""


class Measured(NamedTuple):
    row: FrontRow
    candidate: Candidate  # with its scores on all rows, under the model of the noise
    plain: Scored  # with its relative loss as the row reports it
    is_stable: bool  # rounding leaves its values alone


def _with_signs_folded(law: Nodes) -> Nodes:
    """Make the ``-k`` of a law one number, as a searched formula has it."""
    nodes: list[Node] = []
    for node in law:
        if node == NEG and nodes[-1].named:
            nodes[-1] = nodes[-1]._replace(value=-nodes[-1].value)
        else:
            nodes.append(node)
    return tuple(nodes)


class Measurer:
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

    def _fit(self, likelihood: Likelihood, nodes: Nodes, steps: int, tolerance: float) -> Nodes:
        """Refit the constants, laying out only the columns in use."""
        if likelihood.kernel_settings()["user_loss"] or not constant_positions(nodes):
            return nodes  # the kernel cannot fit those
        if has_named(nodes) and not self.judge.settings.objective.named:  # a classical law
            return settle(nodes, likelihood, steps)
        columns = used_columns(nodes) or [0]
        objective = dataclasses.replace(self.judge.settings.objective, margin=None)
        batch = make_batch(objective, likelihood, np.float64, columns=columns)
        # A scorer holds on to its last rows, so each long table gets one of its own.
        refitter = Refitter(Scorer(self.judge.settings.objective), batch)
        fitted = refitter.fit(renumber(nodes, columns), steps, tolerance=tolerance).nodes
        return tuple(
            new if new.op == "const" else old for old, new in zip(nodes, fitted, strict=True)
        )

    def _measure(self, nodes: Nodes, origin: Candidate) -> Measured | None:
        """Score a formula on all rows with NumPy, exactly as ``predict`` evaluates it."""
        if (units := self.judge.settings.units) and not units.is_sound(nodes):
            return None
        written, digits = self.writer.write(_with_signs_folded(nodes) if origin.law else nodes)
        shown = as_shown(self.judge.settings, written)
        if len(shown) > self.judge.settings.max_size or is_too_deep(shown):
            return None
        values = evaluate(written, self.whole.rows.X, self.whole.functions)
        if not (np.isfinite(values) & (values >= lowest_value(self.judge.settings.noise))).all():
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
        keeps_all = not self.judge.settings.steered  # as the paper does
        return Measured(
            row, candidate, Scored(shown, plain), keeps_all or self.writer.is_stable(written)
        )

    def _refined(self, likelihood: Likelihood, nodes: Nodes) -> Nodes:
        refined = likelihood.refine(nodes, self.out_of_time)
        constrained = refined != nodes and self.judge.settings.objective.monotonic
        return nodes if constrained and self.judge.as_it_is(refined).loss == math.inf else refined

    def _urgency(self, candidate: Candidate) -> tuple[float, ...]:
        """Put the likeliest first. Of those that are only for the front, the short cost least."""
        preference = self.preference(candidate)
        return preference if preference[0] < math.inf else (math.inf, *preference[:0:-1])

    def _on_the_judged_rows(
        self, candidates: list[Candidate], out_of_time: Callable[[], bool]
    ) -> Iterator[Measured]:
        """Measure those that are plausible, or that none of the earlier ones beats."""
        stable: list[Candidate] = []
        losses: list[float] = []
        for candidate in candidates:
            if stable and out_of_time() and not candidate.is_the_mean:
                continue
            plausible = bool(stable) and candidate.length < stable[0].length + PLAUSIBLE
            loss = candidate.fit.loss
            if not candidate.law and any(math.isclose(loss, other) for other in losses):
                plausible = False  # it is only another spelling
            losses.append(loss)
            if not plausible and any(beats(other.fit, candidate.fit) for other in stable):
                continue
            nodes = self._refined(self.judge.likelihood, candidate.fit.nodes)
            if result := self._measure(nodes, candidate):
                stable += [result.candidate] * result.is_stable
                yield result

    def _on_all_rows(
        self, candidates: list[Candidate], out_of_time: Callable[[], bool], threads: Threads
    ) -> Iterator[Measured]:
        """Refit and measure each formula once. This is mostly arithmetic, which threads share."""
        distinct: dict[Nodes, Candidate] = {}
        for candidate in candidates:
            distinct.setdefault(candidate.fit.nodes, candidate)
        has_a_model = threading.Event()
        judge_is_free = threading.Lock()

        def measure(candidate: Candidate) -> Measured | None:
            if has_a_model.is_set() and out_of_time() and not candidate.is_the_mean:
                return None
            with judge_is_free:
                nodes = self._refined(self.judge.likelihood, candidate.fit.nodes)
            if not candidate.is_the_mean:  # that is of all rows already
                nodes = self._fit(self.whole, nodes, _STEPS, _TOLERANCE)
            result = self._measure(nodes, candidate)
            if result and result.is_stable:
                has_a_model.set()
            return result

        return filter(None, threads.map(measure, distinct.values()))

    def measure(
        self, candidates: list[Candidate], out_of_time: Callable[[], bool], threads: Threads
    ) -> list[Measured]:
        """Measure the candidates that may be on the front, or as many as the time allows."""
        ordered = sorted(candidates, key=self._urgency)
        if self.whole.rows is self.judge.likelihood.rows:
            measured = list(self._on_the_judged_rows(ordered, out_of_time))
        else:
            measured = list(self._on_all_rows(ordered, out_of_time, threads))
        return [result for result in measured if result.is_stable] or measured[:1]

    def as_the_model(self, chosen: Measured) -> Measured:
        """Finish the fit of the chosen formula, and find the digits that it needs on all rows."""
        if self.judge.settings.by_description_length:
            chosen = self._settle(chosen)
        row, X = chosen.row, self.whole.rows.X
        if self.whole.rows is self.judge.likelihood.rows or self.out_of_time():
            return chosen
        both = sorted(row.digits + self.writer.digits(row.nodes, X))
        return chosen._replace(row=row._replace(digits=tuple(dict(both).items())))

    def _settle(self, model: Measured) -> Measured:
        """Give the chosen formula its last digits. Those of an exact or a shrunken one stay."""
        fit, noise = model.candidate.fit, self.whole.noise
        if fit.loss < self.whole.converged or self.out_of_time():
            return model
        nodes = fit.nodes
        for _ in range(0 if model.candidate.shrunk else _REWEIGHTINGS if noise.power else 1):
            own = noise._replace(formula=nodes, rough=False) if noise.power else noise
            likelihood = self.whole.on(self.whole.rows, own)
            nodes = self._fit(likelihood, nodes, _LAST_STEPS, _LAST_TOLERANCE)
            if self.out_of_time():
                break
        if self.whole.rows is not self.judge.likelihood.rows:
            nodes = self._refined(self.whole, nodes)
        settled = self._measure(nodes, model.candidate) if nodes != fit.nodes else None
        return settled if settled and settled.plain.loss <= _SAME_FIT * model.plain.loss else model
