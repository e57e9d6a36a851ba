"""Fit single formulas in float64, with the kernel that the search uses."""

import math
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import GENE, LABEL_UNIT, NODE, Array
from sgeregressor._expression.nodes import (
    ADD,
    MUL,
    SUB,
    Node,
    Nodes,
    const,
    is_free,
    split_terms,
    sum_of,
    used_columns,
)
from sgeregressor._expression.operators import COLUMN, CONST, FIRST_USER_OPCODE, NUMBER, OPCODES
from sgeregressor._kernels.population import INDIVIDUAL, Population
from sgeregressor._kernels.scoring.arrays import TRIAL
from sgeregressor._scoring.batches import Batch
from sgeregressor._scoring.objective import Objective
from sgeregressor._scoring.scorer import Scorer

_LEAVES = {"column": COLUMN, "number": NUMBER, "const": CONST}
_NAMES = {code: name for name, code in (OPCODES | _LEAVES).items()}

FULL_STEPS = 30
"""Enough Levenberg-Marquardt steps to converge from the search's rough constants."""

_TOLERANCE, _WEIGHTED_TOLERANCE = 1e-7, 1e-6
"""Gains below this share of the loss change no digit that the data can fix."""

_SLOT = np.zeros(1, np.int32)


class Scored(NamedTuple):
    """A formula with its relative loss, and that loss as raised by the penalties."""

    nodes: Nodes
    loss: float = math.inf
    fitness: float = math.inf


def decode(program: Array, objective: Objective) -> Nodes:
    """Convert a kernel's program."""

    def node(op: int, arity: int, source: int, value: float) -> Node:
        if op >= FIRST_USER_OPCODE:
            return objective.node_of(objective.calls[op - FIRST_USER_OPCODE])
        if op == CONST and source >= LABEL_UNIT:
            named = objective.named[source // LABEL_UNIT - 1]
            if named.low == named.high:
                return Node("number", 0, named.low, named)
            return Node("const", 0, value, named)
        return Node(_NAMES[op], arity, None if arity else source if op == COLUMN else value)

    return tuple(node(*fields) for fields in program.tolist())


def encode(nodes: Nodes, objective: Objective) -> Array:
    """Convert to a kernel's program."""
    calls = list(map(objective.node_of, objective.calls))

    def fields(node: Node) -> tuple[int, int, int, float]:
        if node.arity and node.op not in OPCODES:
            return FIRST_USER_OPCODE + calls.index(node), node.arity, 0, 0.0
        if node.named:
            return CONST, 0, (1 + objective.named.index(node.named)) * LABEL_UNIT, node.value
        if node.arity:
            return OPCODES[node.op], node.arity, 0, 0.0
        if node.op == "column":
            return COLUMN, 0, node.value, 0.0
        return _LEAVES[node.op], 0, 0, node.value

    return np.array(list(map(fields, nodes)), NODE)


def _intercept_at(nodes: Nodes) -> int | None:
    """Find a const that is added to or subtracted from the rest, at the start or the end."""
    if len(nodes) > 2 and nodes[-1] in (ADD, SUB) and is_free(nodes[-2]):
        return len(nodes) - 2
    return 0 if is_free(nodes[0]) and split_terms(nodes)[0] == nodes[:1] else None


class Refitter:
    """Fits formulas on one batch."""

    def __init__(self, scorer: Scorer, batch: Batch) -> None:
        self.scorer, self.batch, self.objective = scorer, batch, scorer.objective

    def _run(self, nodes: Nodes, cutoff: float, **changes: float) -> tuple[Scored, list[float]]:
        """Score a formula, and return it with its linear parameters in the user's units."""
        individuals, program = np.zeros(1, INDIVIDUAL), encode(nodes, self.objective)
        individuals["n_nodes"], individuals["n_constants"] = len(nodes), 1  # never from the memo
        individuals["screen_ratio"] = individuals["intercept"] = 1
        genes, unused = np.zeros((1, 1), GENE), np.zeros((1, 0))
        population = Population(
            individuals, genes, program[None], unused, unused, np.zeros((1, 0), bool)
        )
        options = self.batch.options._replace(n_screen_rows=0, **changes)  # type: ignore[arg-type]
        self.scorer.score(
            population, _SLOT, self.batch._replace(options=options), np.array([cutoff])
        )
        values = program["value"].tolist()
        if not individuals["loss"][0] < math.inf or not all(map(math.isfinite, values)):
            return Scored(nodes), []
        fitted = tuple(
            node.with_value(value) if node.op == "const" else node
            for node, value in zip(nodes, values, strict=True)
        )
        linear = self.scorer.scratch.parameters["value"][TRIAL, : len(nodes) + 1].tolist()
        fit = Scored(fitted, float(individuals["loss"][0]), float(individuals["fitness"][0]))
        return fit, [value / self.batch.rows.y_scale for value in linear]

    def fit_weighted(self, nodes: Nodes, steps: int, intercept: bool = True) -> Scored:
        """Fit a formula of the search, and write its weights and intercept into it."""
        intercept &= self.batch.options.intercept
        fit, linear = self._run(
            nodes, math.inf, intercept=intercept, steps=steps, tolerance=_WEIGHTED_TOLERANCE
        )
        if not (linear and self.objective.weighted_terms):
            return fit
        terms = split_terms(fit.nodes)
        weights = linear[len(terms) : 0 : -1]
        if not all(map(math.isfinite, [linear[0], *weights])):  # in the user's units
            return Scored(nodes)
        held = self.scorer.scratch.parameters["held"][TRIAL, len(terms) : 0 : -1].tolist()
        weighted = [
            (int(sign), term) if sign else (1, (const(weight), *term, MUL))
            for weight, sign, term in zip(weights, held, terms, strict=True)
        ]
        intercept &= not any(
            sign and not used_columns(t) for sign, t in zip(held, terms, strict=True)
        )
        return fit._replace(nodes=sum_of(weighted + [(1, (const(linear[0]),))] * intercept))

    def fit(
        self,
        nodes: Nodes,
        steps: int = FULL_STEPS,
        cutoff: float = math.inf,
        tolerance: float = _TOLERANCE,
    ) -> Scored:
        """Fit the constants of a formula as it stands. Give up if it cannot reach `cutoff`."""
        # The kernel's intercept centres the problem, so it makes the change in the formula's own.
        at = _intercept_at(nodes)
        fit, linear = self._run(
            nodes, cutoff, weights=False, intercept=at is not None, steps=steps, tolerance=tolerance
        )
        if at is None or not linear:
            return fit
        change = -linear[0] if at > 0 and nodes[-1] == SUB else linear[0]
        moved = const(fit.nodes[at].value + change)
        if not math.isfinite(moved.value):
            return Scored(nodes)
        return fit._replace(nodes=(*fit.nodes[:at], moved, *fit.nodes[at + 1 :]))
