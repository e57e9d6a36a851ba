"""Prune a formula and snap its constants, wherever that shortens its description."""

import math
from collections.abc import Callable, Iterator

import numpy as np

from sgeregressor._expression.algebra import Simplifier
from sgeregressor._expression.compact import simplify
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.nodes import ADD, SUB, Nodes, const, number, subtree_starts
from sgeregressor._expression.operators import FUNCTIONS
from sgeregressor._finishing.snapping import is_supported, round_values
from sgeregressor._scoring.losses import UserLoss
from sgeregressor._scoring.refit import Refitter, Scored

POLISH_ROWS = 4096

MAX_EVIDENCE = 1000
"""Rows past this count add no weight to the loss, so a gain too small to matter buys no node."""

_NODE_COST = 1.15
_CONSTANT_COST = 0.35
_SMALL_NOISE, _LAW_CONSTANTS = 0.05, 6


def _count(nodes: Nodes, op: str) -> int:
    return sum(node.op == op for node in nodes)


def description_length(fit: Scored, n_rows: float, floor: float, absolute: bool) -> float:
    """Return, in nats, the cost of the errors plus that of the nodes and the fitted constants."""
    n_rows = min(n_rows, MAX_EVIDENCE)
    chosen = sum(node.op == "number" and abs(node.value) != 1 for node in fit.nodes)
    n_constants = _count(fit.nodes, "const") + chosen / 2
    errors = (n_rows if absolute else n_rows / 2) * math.log(max(fit.fitness, floor))
    model = _NODE_COST * len(fit.nodes) + _CONSTANT_COST * math.log(n_rows + 2) * n_constants
    # As in the corrected AIC, parameters cost more as they use up the rows.
    spare = max(n_rows - n_constants - len(fit.nodes) / 5 - 1, n_rows / 8)
    return float(errors + model * max(n_rows / spare, 1.0))


class Polisher:
    """Improves formulas on one batch, until `out_of_time` says to stop."""

    def __init__(
        self, refitter: Refitter, n_rows: float, floor: float, out_of_time: Callable[[], bool]
    ) -> None:
        self.refitter, self.n_rows, self.out_of_time = refitter, n_rows, out_of_time
        self.loss, self.table = refitter.batch.loss, refitter.batch.loss.table
        self.user_loss, self.floor = isinstance(self.loss, UserLoss), self.loss.floor(floor)
        self.rewrites = refitter.objective.weighted_terms
        self.simplifier = Simplifier(set(np.flatnonzero(self.table.X.min(axis=0) >= 0).tolist()))

    def length(self, fit: Scored, floor: float = 0.0) -> float:
        """Return a formula's description length."""
        return description_length(
            fit, self.n_rows, floor or self.floor, self.loss.fitted.degree == 1
        )

    def _bar(self, nodes: Nodes, target: float) -> float:
        """Return the loss above which a formula's description would be longer than `target`."""
        if self.user_loss:
            return math.inf
        at_one, at_e = (self.length(Scored(nodes, loss, loss)) for loss in (1.0, math.e))
        return 1.02 * math.exp(min((target - at_one) / (at_e - at_one), 50.0)) + 1e-12

    def _simplify(self, nodes: Nodes) -> Nodes:
        """Simplify, unless that brings in a built-in function whose name the user has taken."""
        simple = simplify(nodes, self.simplifier)
        taken = self.refitter.objective.functions.keys() - {node.op for node in nodes}
        return (
            nodes if any(node.op in FUNCTIONS and node.op in taken for node in simple) else simple
        )

    def tidy(self, fit: Scored) -> Scored:
        """Simplify, where the formula need not stay a sentence of the grammar, and refit."""
        if not self.rewrites:
            return fit
        tidied = self.refitter.fit(self._simplify(fit.nodes))
        as_good = tidied.loss <= max(1.001 * fit.loss, 1e4 * self.floor)
        return tidied if as_good and len(tidied.nodes) <= len(fit.nodes) + 2 else fit

    def _cuts(self, nodes: Nodes) -> Iterator[Nodes]:
        """Yield the formula less one term, one factor or one function."""
        starts, X = subtree_starts(nodes), self.table.X[:32]
        functions = self.refitter.objective.functions
        for end, node in enumerate(nodes):
            if node.arity == 0:
                continue
            before, after = nodes[: starts[end]], nodes[end + 1 :]
            if node.arity == 1:
                if node.op in ("sin", "tan", "tanh", "abs"):
                    yield nodes[:end] + after
                continue
            cut = starts[end - 1]
            left, right = nodes[starts[end] : cut], nodes[cut:end]
            if node in (ADD, SUB):
                yield before + left + after
                yield before + (right if node == ADD else (number(0), *right, SUB)) + after
            elif node.op in ("mul", "div"):
                for part, head, tail in ((left, (), right), (right, left, ())):
                    if len(part) > 1 or part[0].op == "column":
                        typical = float(np.sort(evaluate(part, X, functions))[len(X) // 2])
                        if math.isfinite(typical):
                            yield (*before, *head, const(typical), *tail, node, *after)

    def prune(self, fit: Scored) -> Scored:
        """Make the best cut, again and again, while one shortens the description."""
        while self.rewrites:
            best, lowest = fit, self.length(fit)
            for nodes in self._cuts(fit.nodes):
                if self.out_of_time():
                    return best
                # Simplifying may save a few more nodes and a constant.
                cutoff = self._bar(nodes, lowest + 8.0)
                trial = self.refitter.fit(nodes, 8, cutoff, 1e-3)
                if trial.fitness <= cutoff and trial.fitness < math.inf:
                    trial = self.tidy(trial)
                    if self.length(trial) < lowest and len(trial.nodes) < len(fit.nodes):
                        best, lowest = trial, self.length(trial)
            if best is fit:
                break
            fit = best
        return fit

    def _snap_each(self, fit: Scored, as_law: bool) -> Scored:
        """Fix constants at simple values, nearest first, refitting the others each time."""
        floor = self.floor * 1e-6 if not self.user_loss else self.floor
        n_rows = min(self.n_rows, POLISH_ROWS)

        def options(position: int) -> list[float]:
            return round_values(fit.nodes[position].value, fit.loss, as_law)

        def distance(position: int) -> float:
            return min(
                (abs(o / fit.nodes[position].value - 1) for o in options(position)), default=1
            )

        positions = [place for place, node in enumerate(fit.nodes) if node.op == "const"]
        for position in sorted(positions, key=distance):
            for value in () if self.out_of_time() else options(position):
                nodes = (*fit.nodes[:position], number(value), *fit.nodes[position + 1 :])
                trial = self.refitter.fit(nodes, steps=15)
                nats = n_rows / 2 * math.log(max(trial.loss, floor) / max(fit.loss, floor))
                fitted = fit.nodes[position].value
                if trial.loss <= floor or is_supported(fitted, value, nats, as_law):
                    fit = trial
                    break
        return fit

    def snap(self, fit: Scored) -> Scored:
        """Snap constants where the fit allows.

        Some fraction or multiple of π lies near any number, so those are kept only in a close fit
        where they leave at most one constant free.
        """
        lawlike = fit.loss < _SMALL_NOISE and _count(fit.nodes, "const") <= _LAW_CONSTANTS
        snapped = self._snap_each(fit, as_law=True) if lawlike else fit
        if not lawlike or _count(snapped.nodes, "const") > min(1, _count(fit.nodes, "const") - 1):
            snapped = self._snap_each(fit, as_law=False)
        fit = snapped
        if not self.rewrites:
            return fit
        kept = {abs(node.value) for node in fit.nodes if node.op == "number"}
        nodes = tuple(
            number(node.value) if node.op == "const" and abs(node.value) in kept else node
            for node in self._simplify(fit.nodes)
        )
        tidied = self.refitter.fit(nodes)
        return tidied if self.length(tidied) <= self.length(fit) else fit

    def polish(self, fit: Scored) -> Scored:
        """Prune and snap in turn, since each can open the way for the other."""
        for _ in range(3):
            before = len(fit.nodes)
            pruned = self.prune(fit)
            fit = self.snap(pruned)
            if len(fit.nodes) == len(pruned.nodes) or len(fit.nodes) == before:
                break
        return fit
