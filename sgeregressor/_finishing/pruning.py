"""Simplify a formula, and cut off whatever does not pay for its place."""

import math
from collections.abc import Callable, Collection, Iterator

import numpy as np

from sgeregressor._expression.algebra import Simplifier
from sgeregressor._expression.compact import simplify
from sgeregressor._expression.debris import without_debris
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.lexer import Token
from sgeregressor._expression.nodes import (
    ADD,
    NEG,
    SUB,
    Node,
    Nodes,
    const,
    constant_positions,
    has_named,
    is_free,
    is_too_deep,
    number,
    replace_node,
    signed_terms,
    split_terms,
    subtree_starts,
    sum_of,
    used_columns,
)
from sgeregressor._expression.operators import FUNCTIONS
from sgeregressor._finishing.judge import NEARLY_EXACT, Candidate, Judge, shortest
from sgeregressor._kernels.population import WEIGHT_NODES
from sgeregressor._scoring.losses import UserLoss
from sgeregressor._scoring.refit import Scored

_N_WEIGHED = 3
"""Of all cuts, so many of the most promising have their evidence computed."""

_SLACK = 8.0
"""In nats: how far a rough description length may be from the true one."""

_ROUGH_STEPS, _ROUGH_TOLERANCE = 8, 1e-3
_TYPICAL_ROWS = 32

_SAME_LOSS, _NEAR_THE_FLOOR = 1.001, 1e4
"""Simplifying changes the rounding, and so the loss by these factors at most."""

_NEARLY_LINEAR = ("sin", "tan", "tanh", "abs", "atan", "asin", "sinh", "erf")
"""Functions that may stand where their argument alone would do."""

_WEIGHTING = ("const", "number", "mul", "neg")

_COLUMN_MASS, _FUNCTION_MASS = 2.0, 4.0
"""Roughly what a column, beyond the choice of which, and a function add to a prior cost."""


def _mirrored(nodes: Nodes) -> Iterator[Nodes]:
    """Yield the formula with ``1 - f(-a)`` for one sigmoid or step ``f(a)``."""
    for position, node in enumerate(nodes):
        if node.op in ("sigmoid", "step"):
            yield (*nodes[:position], NEG, node, NEG, number(1), ADD, *nodes[position + 1 :])


def _without_zeros(nodes: Nodes) -> Nodes:
    """Drop terms of 0, which are sound beside any unit."""
    return without_debris(nodes) if number(0) in nodes else nodes


def _known_terms(nodes: Nodes) -> list[list[object]]:
    """Return the terms with named constants, but for numbers and signs. They stay as written."""
    terms = split_terms(nodes) if has_named(nodes) else []
    return [
        [n.named or n for n in term if n.named or n.op not in _WEIGHTING]
        for term in terms
        if has_named(term)
    ]


class Pruner:
    """Rewrites formulas that need not stay sentences of the grammar."""

    def __init__(self, judge: Judge, out_of_time: Callable[[], bool]) -> None:
        self.judge, self.refitter, self.out_of_time = judge, judge.refitter, out_of_time
        self.X, self.functions = judge.loss.table.X, judge.settings.objective.functions
        self.rewrites = judge.settings.objective.weighted_terms
        self.simplifier = Simplifier(set(np.flatnonzero(self.X.min(axis=0) >= 0).tolist()))

    def may_replace(self, old: Nodes, new: Nodes) -> bool:
        """Refuse a form that breaks a limit or what the user knows, or takes a function's name."""
        units = self.judge.settings.units
        if _known_terms(new) != _known_terms(old) or (units and not units.is_sound(new)):
            return False
        taken = (self.functions.keys() & FUNCTIONS.keys()) - {node.op for node in old}
        small = len(new) <= max(len(old), self.judge.settings.max_size)
        return small and not is_too_deep(new) and not any(node.op in taken for node in new)

    def _simplify(self, nodes: Nodes) -> Nodes:
        if not has_named(nodes):
            return simplify(nodes, self.simplifier)
        terms = signed_terms(without_debris(nodes))
        known, others = ([t for t in terms if has_named(t[1]) == side] for side in (True, False))
        rest = simplify(sum_of(others), self.simplifier) if others else (number(0),)
        return without_debris(sum_of(known + signed_terms(rest))) if known else nodes

    def tidy(self, fit: Scored, fixed: Collection[float] = ()) -> Scored:
        """Simplify and refit. Numbers of the `fixed` sizes stay numbers."""
        if not self.rewrites:
            return fit
        forms = (self._simplify(form) for form in (fit.nodes, *_mirrored(fit.nodes)))
        nodes = tuple(
            number(node.value) if is_free(node) and abs(node.value) in fixed else node
            for node in min(forms, key=len)
        )
        grows = len(nodes) > len(fit.nodes) + WEIGHT_NODES
        frees = len(constant_positions(nodes)) > len(constant_positions(fit.nodes))
        if nodes == fit.nodes or grows or frees or not self.may_replace(fit.nodes, nodes):
            return fit
        tidied = self.refitter.fit(nodes)
        as_good = tidied.loss <= max(_SAME_LOSS * fit.loss, _NEAR_THE_FLOOR * self.judge.floor)
        return tidied if as_good else fit

    def sharpen(self, candidate: Candidate) -> Candidate:
        """Make a step of each sigmoid that is so steep that the rows do not show its slope."""
        if not self.rewrites or Token("word", "step") not in self.judge.settings.grammar.tokens:
            return candidate
        for place in reversed(range(sum(node.op == "sigmoid" for node in candidate.fit.nodes))):
            nodes = candidate.fit.nodes
            for at in [at for at, node in enumerate(nodes) if node.op == "sigmoid"][
                place : place + 1
            ]:
                sharp = replace_node(nodes, at, Node("step", 1))
                fit = self.tidy(self.refitter.fit(sharp))
                trial = self.judge.weigh(candidate._replace(fit=fit))
                if trial.length < candidate.length and self.may_replace(nodes, sharp):
                    candidate = trial
        return candidate

    def _cuts(self, nodes: Nodes) -> Iterator[Nodes]:
        """Yield the formula less one term, one factor or one function."""
        starts, X = subtree_starts(nodes), self.X[:_TYPICAL_ROWS]
        for end, node in enumerate(nodes):
            before, after = nodes[: starts[end]], nodes[end + 1 :]
            if node.op in _NEARLY_LINEAR:
                yield nodes[:end] + after
            if node.arity != 2:
                continue
            cut = starts[end - 1]
            left, right = nodes[starts[end] : cut], nodes[cut:end]
            if node.op in ("add", "sub", "min", "max"):
                yield before + left + after
                yield before + ((number(0), *right, SUB) if node == SUB else right) + after
            elif node.op in ("mul", "div"):
                for part, head, tail in ((left, (), right), (right, left, ())):
                    if len(part) > 1 or part[0].op == "column":
                        typical = float(np.sort(evaluate(part, X, self.functions))[len(X) // 2])
                        if math.isfinite(typical):
                            yield (*before, *head, const(typical), *tail, node, *after)

    def _mass(self, nodes: Nodes) -> float:
        column = _COLUMN_MASS + math.log(self.X.shape[1])
        functions = sum(
            node.arity > 0 and node.op not in ("add", "sub", "mul", "div", "neg") for node in nodes
        )
        return column * sum(node.op == "column" for node in nodes) + _FUNCTION_MASS * functions

    def _cutoff(self, nodes: Nodes, prior_cost: float, target: float) -> float:
        """Return the loss above which a rough description would be longer than `target`."""
        at_one, at_e = (
            self.judge.rough_length(Scored(nodes, loss, loss), prior_cost) for loss in (1.0, math.e)
        )
        if isinstance(self.judge.loss, UserLoss) or at_e == at_one:
            return math.inf
        if self.judge.settings.objective.logistic:  # the length is linear in that loss
            return 1 + (math.e - 1) * (target - at_one) / (at_e - at_one)
        return math.exp(min((target - at_one) / (at_e - at_one), _SLACK)) + self.judge.floor

    def _promising_cuts(self, parent: Candidate) -> list[Candidate]:
        """Fit each cut roughly. It has no derivation, so it keeps a share of the prior cost."""
        judge, mass, trials = self.judge, self._mass(parent.fit.nodes), []
        target = judge.rough_length(parent.fit, parent.prior_cost, NEARLY_EXACT) + _SLACK
        for nodes in self._cuts(parent.fit.nodes):
            if self.out_of_time():
                break
            if not (
                used_columns(nodes) and self.may_replace(parent.fit.nodes, _without_zeros(nodes))
            ):
                continue
            cost = parent.prior_cost * self._mass(nodes) / mass
            cutoff = self._cutoff(nodes, cost, target)
            fit = self.refitter.fit(nodes, _ROUGH_STEPS, cutoff, _ROUGH_TOLERANCE)
            if fit.fitness <= cutoff and fit.fitness < math.inf:
                trials.append(parent._replace(fit=fit, prior_cost=cost))
        trials.sort(key=lambda trial: judge.rough_length(trial.fit, trial.prior_cost, NEARLY_EXACT))
        return trials[:_N_WEIGHED]

    def prune(self, candidate: Candidate) -> Candidate:
        """Make the best cut, again and again, while one shortens the description."""
        judge = self.judge
        while self.rewrites:
            trials = [
                judge.weigh(trial._replace(fit=self.tidy(self.refitter.fit(trial.fit.nodes))))
                for trial in self._promising_cuts(candidate)
            ]
            smaller = [trial for trial in trials if len(trial.fit.nodes) < len(candidate.fit.nodes)]
            if (best := shortest([candidate, *smaller])) is candidate:
                break
            candidate = best
        return candidate
