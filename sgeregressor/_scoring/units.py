"""The dimensions of the columns and the target, and the way to units that need no factors."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.nodes import ADD, MUL, NEG, SUB, Node, Nodes, fold, number
from sgeregressor._expression.operators import FIRST_USER_OPCODE, OPCODES
from sgeregressor._kernels.breeding.dimensions import combine, is_same


class Units(NamedTuple):
    """Each array has a row for each column, and a last one for the target.

    The search sees ``factor * (value + offset)``. The target's factor is 1, unless it is a pure
    number on a scale of its own, such as degrees or percent.
    """

    exponents: Array  # (quantity, base dimension)
    factors: Array
    offsets: Array  # such as 273.15 for degrees Celsius

    def codes(self) -> Array:
        """Return each dimension as the one number that the kernels work with."""
        weights = np.random.default_rng(0).uniform(1, 2, self.exponents.shape[1])
        return np.asarray(self.exponents @ weights)

    def convert(self, X: Array, y: Array) -> tuple[Array, Array]:
        """Return the table as the search sees it."""
        if (self.factors == 1).all() and not self.offsets.any():
            return X, y
        X = (X + self.offsets[:-1]) * self.factors[:-1]
        return X, (y + self.offsets[-1]) * self.factors[-1]

    def restore(self, nodes: Nodes) -> Nodes:
        """Rewrite a formula of the search for the user's own columns and target."""

        def shifted(offset: float) -> Nodes:
            return (number(abs(offset)), ADD if offset > 0 else SUB) if offset else ()

        def converted(node: Node) -> Iterator[Node]:
            scaled = node.op == "column" and self.factors[node.value] != 1
            yield from [number(self.factors[node.value]), node] if scaled else [node]
            yield from shifted(self.offsets[node.value]) if node.op == "column" else ()
            yield from [MUL] * bool(scaled)

        nodes = tuple(new for node in nodes for new in converted(node))
        if self.factors[-1] != 1:
            nodes = (number(1 / self.factors[-1]), *nodes, MUL)
        return (*nodes, *shifted(-self.offsets[-1]))

    def is_sound(self, nodes: Nodes) -> bool:
        """Tell whether a formula has the target's dimension, if its constants are pure numbers."""
        codes = self.codes().tolist()

        def visit(node: Node, operands: list[tuple[float, float]]) -> tuple[float, float]:
            """Return a dimension, and the value of a number that stays."""
            if node.op == "column":
                return codes[node.value], math.nan
            if not operands:
                return 0.0, node.value if node.op == "number" else math.nan
            op, size = OPCODES.get(node.op, FIRST_USER_OPCODE), sum(abs(d) for d, _ in operands)
            dimension = combine(op, operands[0][0], operands[-1][0], size, operands[-1][1])
            return dimension, -operands[0][1] if node == NEG else math.nan

        return is_same(fold(nodes, visit)[0], codes[-1])
