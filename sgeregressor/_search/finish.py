"""From the search's best programs to the front of finished formulas, and the choice among them."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._expression.evaluation import evaluate
from .._expression.nodes import Nodes, const, nesting, number, renumber, used_columns
from .._kernels.blocks import CUSTOM
from .._limits import MAX_NESTING
from .custom_fit import minimise
from .data import Data, Table
from .losses import Loss
from .polish import POLISH_ROWS, Polisher
from .problem import Problem
from .refit import Fit, Refitter, decode
from .task import make_task
from .worker import Worker

_N_POLISHED = 3
_NEARLY_EXACT = 1e-13


class Formula(NamedTuple):
    """A row of the front."""

    nodes: Nodes
    loss: float  # in the user's units, on all rows
    rrse: float
    rates: Array


class Candidate(NamedTuple):
    """A formula on its way to the front."""

    fit: Fit
    rates: Array


Measured = tuple[Formula, Fit]


def _beats(first: Fit, second: Fit) -> bool:
    return len(first.nodes) <= len(second.nodes) and first.loss <= second.loss


class Finisher:
    """Refits, polishes and measures formulas. Past its deadline it does only what it must."""

    def __init__(
        self, problem: Problem, data: Data, worker: Worker, out_of_time: Callable[[], bool]
    ) -> None:
        self.problem, self.settings, self.data = problem, problem.settings, data
        self.worker, self.out_of_time = worker, out_of_time
        n_rows = min(len(data.sample.y), POLISH_ROWS)
        self.refitter = Refitter(worker, problem.task(n_rows, single=False))
        incautious = self.refitter.task.fitting._replace(cautious=False)
        self._quick = Refitter(worker, self.refitter.task._replace(fitting=incautious))
        self.polisher = Polisher(self.refitter, data.n_effective, problem.floor(False), out_of_time)
        self.loss = Loss(self.settings.loss, data.whole, problem.delta)

    def stage(self, program: Array) -> Nodes:
        """Turn a program of the search into a whole formula, with as little work as possible."""
        nodes = decode(program, self.settings)
        if not self.settings.weighted_terms:
            return nodes
        fixed = tuple(number(node.value) if node.op == "const" else node for node in nodes)
        return self._quick.weigh(fixed, steps=2).nodes

    def candidates(self, programs: list[tuple[Array, Array]]) -> list[Candidate]:
        """Refit the search's formulas, fittest first, and polish the most promising."""
        polisher, found = self.polisher, list[Candidate]()
        for program, rates in programs:
            if self.out_of_time() and len(found) >= 8:
                break
            fit = self.refitter.weigh(decode(program, self.settings), steps=30)
            if fit.loss < math.inf:
                found.append(Candidate(polisher.tidy(fit), rates))
        if self.settings.by_description_length:
            floor = max(polisher.floor, _NEARLY_EXACT * (self.loss.code != CUSTOM))
            promising = sorted(found, key=lambda c: polisher.length(c.fit, floor))[:_N_POLISHED]
            found += [c._replace(fit=polisher.polish(c.fit)) for c in promising]
        if self.settings.weighted_terms and found:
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

    def _preference(self, fit: Fit) -> tuple[float, int]:
        by_length = self.settings.by_description_length
        return self.polisher.length(fit) if by_length else fit.fitness, len(fit.nodes)

    def _fit_on(self, table: Table, nodes: Nodes) -> Nodes:
        """Refit on more rows than the polishing saw, laying out only the columns in use."""
        columns = used_columns(nodes)
        if not columns or all(node.op != "const" for node in nodes):
            return nodes
        settings = dataclasses.replace(self.settings, margin=None)
        task = make_task(settings, table, self.problem.delta, np.float64, columns)
        fitted = Refitter(self.worker, task).fit(renumber(nodes, columns), 3, tolerance=1e-9).nodes
        pairs = zip(nodes, fitted, strict=True)
        return tuple(new if new.op == "const" else old for old, new in pairs)

    def _measure(self, nodes: Nodes, origin: Candidate) -> Measured | None:
        """Score a formula on all rows with NumPy, exactly as ``predict`` evaluates it."""
        predictions = evaluate(nodes, self.data.whole.X, self.settings.functions)
        gained = self.loss.gained(predictions) if np.isfinite(predictions).all() else math.nan
        relative = self.loss.relative(gained)
        if relative == math.inf:
            return None
        caution = origin.fit.fitness / origin.fit.loss if origin.fit.loss > 0 else 1.0
        rrse = self.loss.rrse(predictions)
        formula = Formula(nodes, self.loss.in_units(gained), rrse, origin.rates)
        return formula, Fit(nodes, relative, relative * caution)

    def front(self, programs: list[tuple[Array, Array]]) -> tuple[list[Formula], int]:
        """Return the formulas that none beats in both size and loss, and the chosen one's place."""
        whole, sample, custom = self.data.whole, self.data.sample, self.loss.code == CUSTOM
        wider = len(sample.y) > POLISH_ROWS
        measured: list[Measured] = []
        for candidate in sorted(self.candidates(programs), key=lambda c: self._preference(c.fit)):
            nodes = candidate.fit.nodes
            if measured and wider and self.out_of_time():
                break
            if not wider and any(_beats(other, candidate.fit) for _, other in measured):
                continue
            if custom:
                loss, functions = self.refitter.task.loss, self.settings.functions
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

    def _choose(self, measured: list[Measured]) -> tuple[list[Formula], int]:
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
