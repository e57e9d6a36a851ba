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
    MUL,
    NEG,
    POW,
    SUB,
    Node,
    Nodes,
    const,
    constant_positions,
    has_named,
    is_free,
    is_too_deep,
    number,
    signed_terms,
    split_terms,
    subtree_starts,
    sum_of,
    used_columns,
)
from sgeregressor._expression.operators import FUNCTIONS
from sgeregressor._finishing.judge import Candidate, Judge, shortest
from sgeregressor._kernels.population import WEIGHT_NODES
from sgeregressor._scoring.refit import Scored
from sgeregressor._search.budget import while_in_time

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

_LOG, _NEARLY_A_LOGARITHM = Node("log", 1), 0.1
"""With a smaller exponent c, ``a**c`` is about ``1 + c*log(a)``."""

_NEARLY_A_LINE, _LARGEST_EXPONENT = 0.1, 100.0

_STEP, _SHARP = Node("step", 1), 0.01
_WEIGHTING = ("const", "number", "mul", "neg")


def _n_symbols(nodes: Nodes) -> int:
    """Count columns and functions. A cut has no derivation, and keeps their share of the cost."""
    return sum(node.op not in (*_WEIGHTING, "add", "sub", "div") for node in nodes)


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
        self.judge = judge
        self.refitter = judge.refitter
        self.out_of_time = out_of_time
        self.X = judge.likelihood.rows.X
        self.functions = judge.likelihood.functions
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
        nodes = tuple(
            number(node.value) if is_free(node) and abs(node.value) in fixed else node
            for node in min(map(self._simplify, (fit.nodes, *_mirrored(fit.nodes))), key=len)
        )
        grows = len(nodes) > len(fit.nodes) + WEIGHT_NODES
        frees = len(constant_positions(nodes)) > len(constant_positions(fit.nodes))
        if nodes == fit.nodes or grows or frees or not self.may_replace(fit.nodes, nodes):
            return fit
        tidied = self.refitter.fit(nodes)
        as_good = tidied.loss <= max(_SAME_LOSS * fit.loss, _NEAR_THE_FLOOR * self.judge.floor)
        return tidied if as_good else fit

    def _steps(self, nodes: Nodes) -> Iterator[Nodes]:
        """Yield the formula with a step for a curve too steep for the rows to show its slope."""
        for end, start in enumerate(subtree_starts(nodes)):
            part = nodes[start : end + 1]
            if part[-1].op not in ("sigmoid", "exp") or len(columns := used_columns(part)) != 1:
                continue
            x, values = self.X[:, columns[0]], evaluate(part, self.X, self.functions)
            high = values > 0.5
            if high.any() and not high.all() and np.abs(values - high).mean() < _SHARP:
                below, above = sorted([x[high], x[~high]], key=np.mean)
                offset = (Node("column", 0, columns[0]), const((below.max() + above.min()) / 2))
                step = (*(offset if high[x.argmax()] else offset[::-1]), SUB, _STEP)
                yield nodes[:start] + step + nodes[end + 1 :]

    def _limits(self, nodes: Nodes) -> Iterator[Nodes]:
        """Yield the formula with a line for a flat exponential, or a logarithm for a tiny power."""
        for end, start in enumerate(subtree_starts(nodes)):
            before, after = nodes[:start], nodes[end + 1 :]
            if nodes[end].op == "exp":
                exponent = nodes[start:end]
                values = evaluate(exponent, self.X[:_TYPICAL_ROWS], self.functions)
                level = float(values[0])
                if abs(level) < _LARGEST_EXPONENT and (abs(values - level) < _NEARLY_A_LINE).all():
                    tangent = (*exponent, const(1 - level), ADD, number(math.exp(level)), MUL)
                    yield before + tangent + after
            elif nodes[end] == POW and is_free(nodes[end - 1]):
                base, power = nodes[start : end - 1], nodes[end - 1].value
                if 0 < abs(power) < _NEARLY_A_LOGARITHM:
                    yield (*before, number(power), *base, _LOG, MUL, number(1), ADD, *after)

    def at_its_limit(self, fit: Scored) -> Scored:
        """Take the limit that a formula strains towards, if that fits as well.

        Tidying would spread a tiny exponent over several factors, where no one cut reaches it.
        """
        for nodes in self._limits(fit.nodes) if self.rewrites else ():
            if self.may_replace(fit.nodes, nodes):
                limit = self.refitter.fit(nodes, cutoff=_SAME_LOSS * fit.loss)
                if limit.fitness <= _SAME_LOSS * fit.fitness:
                    return limit
        return fit

    def _cuts(self, nodes: Nodes) -> Iterator[Nodes]:
        """Yield the formula less one term, one factor or one function."""
        if Token("word", "step") in self.judge.settings.grammar.tokens:
            yield from self._steps(nodes)
        yield from self._limits(nodes)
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

    def _highest_loss(self, nodes: Nodes, prior_cost: float, longest: float) -> float:
        """Return the loss at which a cut's rough description length is the longest allowed."""
        judge, likelihood = self.judge, self.judge.likelihood
        if judge.allows_outliers:  # the loss is mostly theirs, and says little of a cut
            return math.inf
        n_constants = len(constant_positions(nodes))
        spent = likelihood.rough_length(1.0, n_constants, prior_cost)
        spent -= likelihood.nats(1.0, n_constants)
        return likelihood.loss_at(longest - spent, n_constants) + judge.floor

    def _promising_cuts(self, parent: Candidate) -> list[Candidate]:
        """Fit each cut roughly, and give up on those that cannot shorten the description."""
        judge = self.judge
        longest = judge.rough_length(parent.fit, parent.prior_cost) + _SLACK
        trials = []
        for nodes in self._cuts(parent.fit.nodes):
            if self.out_of_time():
                break
            allowed = self.may_replace(parent.fit.nodes, _without_zeros(nodes))
            if not (allowed and used_columns(nodes)):
                continue
            cost = parent.prior_cost * _n_symbols(nodes) / _n_symbols(parent.fit.nodes)
            cutoff = self._highest_loss(nodes, cost, longest)
            fit = self.refitter.fit(nodes, _ROUGH_STEPS, cutoff, _ROUGH_TOLERANCE)
            if fit.fitness <= cutoff and fit.fitness < math.inf:
                trials.append(parent._replace(fit=fit, prior_cost=cost))
        if judge.allows_outliers:
            weighed = map(judge.weigh, while_in_time(trials, self.out_of_time, _N_WEIGHED))
            return sorted(weighed, key=lambda trial: trial.length)[:_N_WEIGHED]
        trials.sort(key=lambda trial: judge.rough_length(trial.fit, trial.prior_cost))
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
