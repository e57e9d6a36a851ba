"""The derivatives of a formula by its constants, with NumPy."""

from collections.abc import Callable
from typing import Any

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


def linearise(nodes: Nodes, X: Array, functions: Functions) -> tuple[list[Any], Array]:
    """Return each node's values, and the formula's derivatives as ``(const, row)``.

    A derivative that does not exist, as that of a root at zero, is 0. Numbers may be columns of
    values, as ``(trial, 1)``. The derivatives are then ``(const, trial, row)``.
    """
    operands, values, fitted = operand_positions(nodes), list[Any](), list[bool]()
    with np.errstate(all="ignore"):
        for node, places in zip(nodes, operands, strict=True):
            arguments = [values[place] for place in places]
            values.append(
                X[:, node.value] if node.op == "column" else node_value(node, arguments, functions)
            )
            fitted.append(node.op == "const" or any(fitted[place] for place in places))
        shape = np.broadcast_shapes(np.shape(values[-1]), (len(X),))
        adjoints: dict[int, Any] = {len(nodes) - 1: 1.0}
        for position in reversed(range(len(nodes))):
            node, arguments = nodes[position], [values[place] for place in operands[position]]
            for side, place in enumerate(operands[position]):
                if not fitted[place]:
                    continue
                if node.op == "call":
                    rows = np.array([np.broadcast_to(a, shape).ravel() for a in arguments])
                    slope = function_slope(node.value, functions[node.value], rows, side).reshape(
                        shape
                    )
                else:
                    slope = OPERATORS[node.op].partials[side](NUMPY, values[position], *arguments)
                adjoints[place] = adjoints[position] * slope
    constants = constant_positions(nodes)
    jacobian = np.empty((len(constants), *shape))
    for row, position in zip(jacobian, constants, strict=True):
        row[:] = adjoints[position]
    jacobian[~np.isfinite(jacobian)] = 0.0
    return values, jacobian
