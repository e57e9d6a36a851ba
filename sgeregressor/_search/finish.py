"""From the search's best programs to the front of finished formulas, and the choice among them."""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .._arrays import Array
from .._expression.evaluation import evaluate
from .._expression.nodes import Nodes, const, nesting, number, used_columns
from .._kernels.blocks import CUSTOM
from .._limits import MAX_NESTING
from .data import Data
from .losses import Loss
from .polish import Polisher
from .problem import Problem
from .refit import Fit, Refitter, decode
from .task import make_task
from .worker import Worker

POLISH_ROWS = 4096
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


def _minimise_custom(nodes: Nodes, loss: Loss, worker: Worker, stop: Callable[[], bool]) -> Nodes:
    """Fit the constants for the user's loss, which has no derivative that we know."""
    from scipy.optimize import minimize

    places = [place for place, node in enumerate(nodes) if node.op == "const"]
    start = np.array([nodes[place].value for place in places])

    def formula(values: Array) -> Nodes:
        changed = dict(zip(places, map(const, values), strict=True))
        return tuple(changed.get(place, node) for place, node in enumerate(nodes))

    def predict(values: Array) -> Array:
        return evaluate(formula(values), loss.table.X, worker.settings.functions)

    def objective(step: Array) -> float:
        predictions = predict(start + basis @ step)
        usable = np.isfinite(predictions).all() and not stop()
        return min(loss.relative(loss.gained(predictions)), 1e100) if usable else 1e100

    if not places:
        return nodes
    with np.errstate(all="ignore"):
        # Steps along these directions change the predictions independently, and equally.
        base, nudges = predict(start), 1e-6 * np.where(start == 0, 1 / loss.gain, np.abs(start))
        changes = np.nan_to_num(
            [predict(start + row) - base for row in np.diag(nudges)], 0, 0, 0, 0
        )
        _, sizes, directions = np.linalg.svd(changes.T * loss.gain, full_matrices=False)
        kept = sizes > 1e-7 * sizes[0]
        spread = np.linalg.norm((loss.table.y - base) * loss.gain)
        basis = nudges[:, None] * directions[kept].T / sizes[kept] * spread
        origin = np.zeros(kept.sum())
        if not kept.any():
            return nodes
        before = objective(origin)
        found = minimize(objective, origin, method="Powell", options={"maxfev": 150 * len(origin)})
    return formula(start + basis @ found.x) if found.fun < before else nodes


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

    def _fit_on_all_rows(self, nodes: Nodes) -> Nodes:
        columns = used_columns(nodes)
        settings = dataclasses.replace(self.settings, margin=None)
        task = make_task(settings, self.data.whole, self.problem.delta, np.float64, columns)
        moved = tuple(
            node._replace(value=columns.index(node.value)) if node.op == "column" else node
            for node in nodes
        )
        fitted = Refitter(self.worker, task).fit(moved, steps=3, tolerance=1e-4).nodes
        return tuple(
            new if new.op == "const" else old for old, new in zip(nodes, fitted, strict=True)
        )

    def front(self, programs: list[tuple[Array, Array]]) -> tuple[list[Formula], int]:
        """Return the formulas that none beats in both size and loss, and the chosen one's place."""
        candidates = sorted(self.candidates(programs), key=lambda c: self._preference(c.fit))
        whole, sample = self.data.whole, self.data.sample
        wider = len(whole.y) > POLISH_ROWS
        refitter = Refitter(self.worker, self.problem.task(len(sample.y), False)) if wider else None
        measured: list[tuple[Formula, Fit]] = []
        for fit, rates in candidates:
            if measured and wider and self.out_of_time():
                break
            if any(len(o.nodes) <= len(fit.nodes) and o.loss <= fit.loss for _, o in measured):
                continue
            nodes, fitted = fit.nodes, any(node.op == "const" for node in fit.nodes)
            if self.loss.code == CUSTOM:
                loss = self.refitter.task.loss
                nodes = _minimise_custom(nodes, loss, self.worker, self.out_of_time)
            elif refitter and fitted and len(nodes) > 1:
                nodes = refitter.fit(nodes, steps=5, tolerance=1e-4).nodes
                if whole is not sample and not measured and not self.out_of_time():
                    nodes = self._fit_on_all_rows(nodes)
            predictions = evaluate(nodes, whole.X, self.settings.functions)
            gained = self.loss.gained(predictions) if np.isfinite(predictions).all() else math.nan
            if (relative := self.loss.relative(gained)) < math.inf:
                caution = fit.fitness / fit.loss if fit.loss > 0 else 1.0
                rrse = self.loss.rrse(predictions)
                formula = Formula(nodes, self.loss.in_units(gained), rrse, rates)
                measured.append((formula, Fit(nodes, relative, relative * caution)))
        return self._choose(measured)

    def _choose(self, measured: list[tuple[Formula, Fit]]) -> tuple[list[Formula], int]:
        if not measured:
            raise ValueError(
                "The search found no formula that is finite on every training row and has at most "
                f"max_size={self.settings.max_size} nodes. Check the grammar and the functions "
                "against the data, or give the search a larger budget."
            )
        chosen = min(measured, key=lambda pair: self._preference(pair[1]))

        def beats(first: Fit, second: Fit) -> bool:
            return len(first.nodes) <= len(second.nodes) and first.loss <= second.loss

        # A formula that beats the chosen one lost to it as too risky or too finely tuned.
        others = [pair for pair in measured if not beats(pair[1], chosen[1])]
        front: list[tuple[Formula, Fit]] = []
        for pair in sorted([chosen, *others], key=lambda pair: (len(pair[1].nodes), pair[1].loss)):
            if not front or pair[1].loss < front[-1][1].loss:
                front.append(pair)
        return [formula for formula, _ in front], [pair is chosen for pair in front].index(True)
