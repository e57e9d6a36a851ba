"""Fit single formulas in float64, with the kernel that the search uses."""

import math
from typing import NamedTuple

import numpy as np

from .._arrays import GENE, NODE, Array
from .._expression.nodes import ADD, MUL, SUB, Node, Nodes, const, fold, join
from .._expression.operators import COLUMN, CONST, FIRST_USER_OPCODE, NUMBER, OPCODES
from .._kernels.population import INDIVIDUAL, Population
from .settings import Settings
from .task import Task
from .worker import Worker

_LEAVES = {"column": COLUMN, "number": NUMBER, "const": CONST}
_NAMES = {code: name for name, code in (OPCODES | _LEAVES).items()}
_SLOT = np.zeros(1, np.int32)


class Fit(NamedTuple):
    """A formula with its relative loss, and that loss as raised for caution."""

    nodes: Nodes
    loss: float = math.inf
    fitness: float = math.inf


def decode(program: Array, settings: Settings) -> Nodes:
    """Convert a kernel's program."""

    def node(op: int, arity: int, source: int, value: float) -> Node:
        if op >= FIRST_USER_OPCODE:
            return Node("call", arity, settings.grammar.calls[op - FIRST_USER_OPCODE][0])
        return Node(_NAMES[op], arity, None if arity else source if op == COLUMN else value)

    return tuple(node(*fields) for fields in program.tolist())


def encode(nodes: Nodes, settings: Settings) -> Array:
    """Convert to a kernel's program."""
    calls = [name for name, _ in settings.grammar.calls]

    def fields(node: Node) -> tuple[int, int, int, float]:
        if node.op == "call":
            return FIRST_USER_OPCODE + calls.index(node.value), node.arity, 0, 0.0
        if node.arity:
            return OPCODES[node.op], node.arity, 0, 0.0
        return (
            (COLUMN, 0, node.value, 0.0)
            if node.op == "column"
            else (_LEAVES[node.op], 0, 0, node.value)
        )

    return np.array(list(map(fields, nodes)), NODE)


def _terms(nodes: Nodes) -> list[Nodes]:
    def visit(node: Node, operands: list[tuple[Nodes, list[Nodes]]]) -> tuple[Nodes, list[Nodes]]:
        whole = join(node, [operand[0] for operand in operands])
        return whole, operands[0][1] + operands[1][1] if node in (ADD, SUB) else [whole]

    return fold(nodes, visit)[1]


def _intercept_at(nodes: Nodes) -> int | None:
    """Find a const that is added to or subtracted from the rest, at the start or the end."""
    if len(nodes) > 2 and nodes[-1] in (ADD, SUB) and nodes[-2].op == "const":
        return len(nodes) - 2
    return 0 if nodes[0].op == "const" and _terms(nodes)[0] == nodes[:1] else None


class Refitter:
    """Fits formulas on one task."""

    def __init__(self, worker: Worker, task: Task) -> None:
        self.worker, self.task, self.settings = worker, task, worker.settings

    def _run(self, nodes: Nodes, bar: float, **changes: float) -> tuple[Fit, list[float]]:
        """Score a formula, and return it with its linear parameters in the user's units."""
        individuals, program = np.zeros(1, INDIVIDUAL), encode(nodes, self.settings)
        individuals["n_nodes"], individuals["n_constants"] = len(nodes), 1  # never from the memo
        individuals["screen_ratio"] = 1.0
        genes, unused = np.zeros((1, 1), GENE), np.zeros((1, 0))
        population = Population(individuals, genes, program[None], unused, unused)
        fitting = self.task.fitting._replace(n_screen_rows=0, **changes)  # type: ignore[arg-type]
        self.worker.score(population, _SLOT, self.task._replace(fitting=fitting), np.array([bar]))
        values = program["value"].tolist()
        if not individuals["loss"][0] < math.inf or not all(map(math.isfinite, values)):
            return Fit(nodes), []
        fitted = tuple(
            const(value) if node.op == "const" else node
            for node, value in zip(nodes, values, strict=True)
        )
        linear = self.worker.scratch.parameters["value"][0, : len(nodes) + 1].tolist()
        fit = Fit(fitted, float(individuals["loss"][0]), float(individuals["fitness"][0]))
        return fit, [value / self.task.rows.gain for value in linear]

    def weigh(self, nodes: Nodes, steps: int) -> Fit:
        """Fit a formula of the search, and write its weights and intercept into it."""
        fit, linear = self._run(nodes, math.inf, steps=steps, tolerance=1e-6)
        if not (linear and self.settings.weighted_terms):
            return fit
        terms = _terms(fit.nodes)
        weights = linear[len(terms) : 0 : -1]
        weighted = [(const(w), *term, MUL) for w, term in zip(weights, terms, strict=True)]
        rest = (node for term in [*weighted[1:], (const(linear[0]),)] for node in (*term, ADD))
        return fit._replace(nodes=(*weighted[0], *rest))

    def fit(
        self, nodes: Nodes, steps: int = 30, bar: float = math.inf, tolerance: float = 1e-7
    ) -> Fit:
        """Fit the constants of a formula as it stands. Give up on one that cannot reach `bar`."""
        # The kernel's intercept centres the problem, so it makes the change in the formula's own.
        at = _intercept_at(nodes)
        fit, linear = self._run(
            nodes, bar, weights=False, intercept=at is not None, steps=steps, tolerance=tolerance
        )
        if at is None or not linear:
            return fit
        change = -linear[0] if at > 0 and nodes[-1] == SUB else linear[0]
        moved = const(fit.nodes[at].value + change)
        return fit._replace(nodes=(*fit.nodes[:at], moved, *fit.nodes[at + 1 :]))
