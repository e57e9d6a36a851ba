"""From the search's best programs to the front of finished formulas, and the choice among them."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._base.limits import MAX_NESTING
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.nodes import Nodes, const, nesting, number, renumber, used_columns
from sgeregressor._finishing.custom_loss import minimise
from sgeregressor._finishing.pruning import POLISH_ROWS, Polisher
from sgeregressor._scoring.batches import make_batch
from sgeregressor._scoring.data import Data, Table
from sgeregressor._scoring.losses import UserLoss, table_loss
from sgeregressor._scoring.refit import FULL_STEPS, Refitter, Scored, decode
from sgeregressor._scoring.sampler import Sampler
from sgeregressor._scoring.scorer import Scorer
from sgeregressor._search.settings import Settings

_N_POLISHED = 3
_NEARLY_EXACT = 1e-13


class FrontRow(NamedTuple):
    """A row of the front."""

    nodes: Nodes
    loss: float  # in the user's units, on all rows
    rrse: float
    rates: Array


class Candidate(NamedTuple):
    """A formula on its way to the front."""

    fit: Scored
    rates: Array


Measured = tuple[FrontRow, Scored]


def _beats(first: Scored, second: Scored) -> bool:
    return len(first.nodes) <= len(second.nodes) and first.loss <= second.loss


class Finisher:
    """Refits, polishes and measures formulas. Past its deadline it does only what it must."""

    def __init__(
        self, settings: Settings, sampler: Sampler, data: Data, out_of_time: Callable[[], bool]
    ) -> None:
        self.settings, self.objective, self.sampler = settings, settings.objective, sampler
        self.data, self.scorer, self.out_of_time = data, Scorer(self.objective), out_of_time
        batch = sampler.batch(min(len(data.sample.y), POLISH_ROWS), float32=False)
        self.refitter = Refitter(self.scorer, batch)
        unpenalised = batch.options._replace(penalised=False)
        self._quick = Refitter(self.scorer, batch._replace(options=unpenalised))
        self.polisher = Polisher(self.refitter, data.n_effective, sampler.floor(False), out_of_time)
        self.loss = table_loss(self.objective.loss, data.whole, sampler.threshold)

    def stage(self, program: Array) -> Nodes:
        """Turn a program of the search into a whole formula, with as little work as possible."""
        nodes = decode(program, self.objective)
        if not self.objective.weighted_terms:
            return nodes
        fixed = tuple(number(node.value) if node.op == "const" else node for node in nodes)
        return self._quick.fit_weighted(fixed, steps=2).nodes

    def candidates(self, programs: list[tuple[Array, Array]]) -> list[Candidate]:
        """Refit the search's formulas, fittest first, and polish the most promising."""
        polisher, found = self.polisher, list[Candidate]()
        for program, rates in programs:
            if self.out_of_time() and len(found) >= 8:
                break
            fit = self.refitter.fit_weighted(decode(program, self.objective), steps=FULL_STEPS)
            if fit.loss < math.inf:
                found.append(Candidate(polisher.tidy(fit), rates))
        if self.settings.by_description_length:
            floor = max(polisher.floor, _NEARLY_EXACT * (not isinstance(self.loss, UserLoss)))
            promising = sorted(found, key=lambda c: polisher.length(c.fit, floor))[:_N_POLISHED]
            found += [c._replace(fit=polisher.polish(c.fit)) for c in promising]
        if self.objective.weighted_terms and found:
            mean = self.refitter.fit((const(self.loss.centre),), steps=0)
            found.append(
                Candidate(mean._replace(nodes=(const(self.loss.centre),)), found[-1].rates)
            )
        return [
            candidate
            for candidate in found
            if len(candidate.fit.nodes) <= self.settings.max_size
            and nesting(candidate.fit.nodes) <= MAX_NESTING
        ]

    def _preference(self, fit: Scored) -> tuple[float, int]:
        by_length = self.settings.by_description_length
        return self.polisher.length(fit) if by_length else fit.fitness, len(fit.nodes)

    def _fit_on(self, table: Table, nodes: Nodes) -> Nodes:
        """Refit on more rows than the polishing saw, laying out only the columns in use."""
        columns = used_columns(nodes)
        if not columns or all(node.op != "const" for node in nodes):
            return nodes
        objective = dataclasses.replace(self.objective, margin=None)
        batch = make_batch(objective, table, self.sampler.threshold, np.float64, columns)
        fitted = Refitter(self.scorer, batch).fit(renumber(nodes, columns), 3, tolerance=1e-9).nodes
        pairs = zip(nodes, fitted, strict=True)
        return tuple(new if new.op == "const" else old for old, new in pairs)

    def _measure(self, nodes: Nodes, origin: Candidate) -> Measured | None:
        """Score a formula on all rows with NumPy, exactly as ``predict`` evaluates it."""
        predictions = evaluate(nodes, self.data.whole.X, self.objective.functions)
        scaled = self.loss.scaled(predictions) if np.isfinite(predictions).all() else math.nan
        relative = self.loss.relative(scaled)
        if relative == math.inf:
            return None
        penalty = origin.fit.fitness / origin.fit.loss if origin.fit.loss > 0 else 1.0
        rrse = self.loss.rrse(predictions)
        formula = FrontRow(nodes, self.loss.in_units(scaled), rrse, origin.rates)
        return formula, Scored(nodes, relative, relative * penalty)

    def front(self, programs: list[tuple[Array, Array]]) -> tuple[list[FrontRow], int]:
        """Return the formulas that none beats in both size and loss, and the chosen one's place."""
        whole, sample, custom = self.data.whole, self.data.sample, isinstance(self.loss, UserLoss)
        wider = len(sample.y) > POLISH_ROWS
        measured: list[Measured] = []
        for candidate in sorted(self.candidates(programs), key=lambda c: self._preference(c.fit)):
            nodes = candidate.fit.nodes
            if measured and wider and self.out_of_time():
                break
            if not wider and any(_beats(other, candidate.fit) for _, other in measured):
                continue
            if custom:
                loss, functions = self.refitter.batch.loss, self.objective.functions
                nodes = minimise(nodes, loss, functions, self.out_of_time)
            elif wider:
                nodes = self._fit_on(sample, nodes)
            if result := self._measure(nodes, candidate):
                measured.append(result)
        if measured and whole is not sample and not custom and not self.out_of_time():
            formula, fit = min(measured, key=lambda pair: self._preference(pair[1]))
            nodes = self._fit_on(whole, fit.nodes)
            if result := self._measure(nodes, Candidate(fit, formula.rates)):
                measured.append(result)
        return self._choose(measured)

    def _choose(self, measured: list[Measured]) -> tuple[list[FrontRow], int]:
        if not measured:
            raise ValueError(
                "The search found no formula that is finite on every training row and has at most "
                f"max_size={self.settings.max_size} nodes. Check the grammar and the functions "
                "against the data, or give the search a larger budget."
            )
        chosen = min(measured, key=lambda pair: self._preference(pair[1]))

        def beside(chosen: Measured) -> list[Measured]:
            # A formula that beats the chosen one lost to it as too risky or too finely tuned.
            return [chosen, *(pair for pair in measured if not _beats(pair[1], chosen[1]))]

        fittest = min(measured, key=lambda pair: pair[1].fitness)
        needed = max(fittest[1].fitness, self.polisher.floor)
        if all(fit.loss > needed for _, fit in beside(chosen)):  # the best must not be lost
            chosen = fittest
        front: list[Measured] = []
        for pair in sorted(beside(chosen), key=lambda pair: (len(pair[1].nodes), pair[1].loss)):
            if not front or pair[1].loss < front[-1][1].loss:
                front.append(pair)
        return [formula for formula, _ in front], [pair is chosen for pair in front].index(True)
