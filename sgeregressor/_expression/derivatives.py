"""The derivatives of a formula by its constants, with NumPy."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._expression.evaluation import Functions, call_function, node_value
from sgeregressor._expression.nodes import Nodes, constant_positions, operand_positions
from sgeregressor._expression.operators import NUMPY, OPERATORS

DIFFERENCE_STEP, SMALLEST_ARGUMENT = 1e-6, 1e-3
"""A user's function is differentiated by a step of this share of its argument. An argument near
zero counts as a thousandth of the typical one."""


def function_slope(name: str, function: Callable[..., Any], arguments: Array, side: int) -> Array:
    """Return the derivative of a user's function by one of its arguments, which come as rows."""
    size = np.abs(arguments[side])
    step = DIFFERENCE_STEP * (size + SMALLEST_ARGUMENT * size.mean()) + TINY
    both = np.tile(arguments, 2)
    both[side] += np.concatenate([step, -step])
    above, below = call_function(name, function, list(both)).reshape(2, -1)
    return np.asarray((above - below) / (2 * step))


class _Operation(NamedTuple):
    """One through which a constant acts on the formula."""

    position: int
    operands: list[int]  # their positions
    arguments: list[Any]  # their values


def _forward(
    nodes: Nodes, X: Array, functions: Functions
) -> tuple[list[Any], list[_Operation], set[int]]:
    """Return each node's values, and the operations and positions that depend on a constant."""
    values: list[Any] = []
    operations, fitted = [], set[int]()
    for position, operands in enumerate(operand_positions(nodes)):
        node = nodes[position]
        if operands:
            arguments = list(map(values.__getitem__, operands))
            values.append(node_value(node, arguments, functions))
            if not fitted.isdisjoint(operands):
                fitted.add(position)
                operations.append(_Operation(position, operands, arguments))
        elif node.op == "column":
            values.append(X[:, node.value])
        else:
            values.append(node_value(node, [], functions))
            if node.op == "const":
                fitted.add(position)
    return values, operations, fitted


def linearise(nodes: Nodes, X: Array, functions: Functions) -> tuple[list[Any], Array]:
    """Return each node's values, and the formula's derivatives as ``(const, row)``.

    A derivative that does not exist, as that of a root at zero, is 0. Numbers may be columns of
    values, as ``(trial, 1)``. The derivatives are then ``(const, trial, row)``.
    """
    with np.errstate(all="ignore"):
        values, operations, fitted = _forward(nodes, X, functions)
        shape = (*np.shape(values[-1])[:-1], len(X))
        adjoints: dict[int, Any] = {len(nodes) - 1: 1.0}
        for position, operands, arguments in reversed(operations):
            node, adjoint = nodes[position], adjoints[position]
            for side, place in enumerate(operands):
                if place not in fitted:
                    continue
                if node.op == "call":
                    rows = np.array([np.broadcast_to(a, shape).ravel() for a in arguments])
                    slope = function_slope(node.value, functions[node.value], rows, side)
                    slope = slope.reshape(shape)
                else:
                    slope = OPERATORS[node.op].partials[side](NUMPY, values[position], *arguments)
                adjoints[place] = _product(adjoint, slope)
    constants = constant_positions(nodes)
    jacobian = np.empty((len(constants), *shape))
    for row, position in enumerate(constants):
        jacobian[row] = adjoints[position]
    if not (is_finite := np.isfinite(jacobian)).all():
        jacobian[~is_finite] = 0.0
    return values, jacobian


def _product(first: Any, second: Any) -> Any:
    """Skip the factors of 1 that sums give, each of which would copy an array."""
    if type(first) is float and first == 1:
        return second
    return first if type(second) is float and second == 1 else first * second
