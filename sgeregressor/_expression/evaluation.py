"""Evaluate a formula with NumPy."""

import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._base.errors import FormulaError
from sgeregressor._expression.nodes import (
    Lookup,
    Node,
    Nodes,
    fold,
    is_numeric,
    join,
    number,
)
from sgeregressor._expression.operators import CALLABLE, NUMPY, OPERATORS

Functions = Mapping[str, Callable[..., Any]]

_BLOCK = 16_384
_DOMAIN_ERRORS = ("math domain error", "expected a ")


def _call_on_numbers(function: Callable[..., Any], arguments: Sequence[float]) -> Any:
    """Call a function for one row. Where `math` would raise, answer NaN as NumPy does."""
    try:
        return function(*arguments)
    except (OverflowError, ZeroDivisionError):
        return math.nan
    except ValueError as error:
        if str(error).startswith(_DOMAIN_ERRORS):
            return math.nan
        raise


def check_call(function: Callable[..., Any], arity: int) -> None:
    """Raise `TypeError` if a user's function cannot take so many arguments."""
    if getattr(function, "nin", arity) != arity:  # a ufunc would take the rest for `out`
        raise TypeError(f"it takes {function.nin}")  # type: ignore[attr-defined]
    try:
        signature = inspect.signature(function)
    except (TypeError, ValueError):
        return
    signature.bind(*range(arity))


def is_built_in(name: str, arity: int, functions: Functions) -> bool:
    """Tell whether a call means the built-in function.

    The user's function of that name wins, so that a new built-in one changes no program. It gives
    way only to a call that it cannot take.
    """
    if name not in CALLABLE or name not in functions:
        return name in CALLABLE
    try:
        check_call(functions[name], arity)
    except TypeError:
        return arity == CALLABLE[name].arity
    return False


def call_function(name: str, function: Callable[..., Any], arguments: Sequence[Any]) -> Array:
    """Call a user's function on whole columns or, if it only takes numbers, row by row."""
    # Copies, since a function may write to its arguments.
    shape = np.broadcast_shapes(*map(np.shape, arguments), (1,))
    columns = [
        np.array(np.broadcast_to(a, shape), np.float64, order="C").ravel() for a in arguments
    ]
    try:
        result: Any = function(*columns) if len(columns[0]) > 1 else None
    except (TypeError, ValueError):
        result = None
    if np.ndim(result) == 0:
        rows = zip(*columns, strict=True)
        result = [_call_on_numbers(function, row) for row in rows]
    values = np.asarray(result)
    if values.dtype.kind == "c":
        values = np.where(values.imag == 0, values.real, math.nan)
    if values.shape != columns[0].shape or values.dtype.kind not in "biuf":
        raise ValueError(f"The function {name!r} must return one real number for each row.")
    return values.astype(np.float64, copy=False).reshape(shape)


def node_value(node: Node, operands: list[Any], functions: Functions) -> Any:
    """Return the values of a node that is not a column."""
    if node.op == "call":
        if node.value not in functions:
            raise FormulaError(f"The formula calls {node.value!r}: pass it in `functions`.")
        return call_function(node.value, functions[node.value], operands)
    if operands:
        return OPERATORS[node.op].value(NUMPY, *operands)
    # An older NumPy would turn an array of one value into a number.
    return node.value if isinstance(node.value, np.ndarray) else np.float64(node.value)


def look_up(lookup: Lookup, codes: Array) -> Array:
    """Return each row's value. An unseen level's code is -1, which is the common value's place."""
    return np.array([*lookup.values, lookup.common])[codes.astype(np.intp)]


def _evaluate_block(nodes: Sequence[Node], X: Array, functions: Functions) -> Any:
    stack: list[Any] = []
    columns: dict[int, Array] = {}
    for node in nodes:
        op, arity, value, _ = node
        if arity:
            stack[-arity:] = (node_value(node, stack[-arity:], functions),)
        elif op == "column":
            if value not in columns:
                columns[value] = np.array(X[:, value], np.float64)
            stack.append(columns[value])
        elif op == "lookup":
            stack.append(look_up(value, X[:, value.column]))
        else:
            stack.append(node_value(node, [], functions))
    return stack[0]


def evaluate(nodes: Sequence[Node], X: Array, functions: Functions) -> Array:
    """Return the formula's value for each row: NaN or infinite where it is undefined."""
    values = np.empty(len(X))
    with np.errstate(all="ignore"):
        for start in range(0, len(X), _BLOCK):
            values[start : start + _BLOCK] = _evaluate_block(
                nodes, X[start : start + _BLOCK], functions
            )
    return values


def fold_numbers(nodes: Sequence[Node]) -> Nodes:
    """Replace each built-in operation on numbers alone with its value."""

    def visit(node: Node, operands: list[Nodes]) -> Nodes:
        if node.op in OPERATORS and all(map(is_numeric, operands)):
            values = (np.float64(operand[0].value) for operand in operands)
            return (number(OPERATORS[node.op].value(NUMPY, *values)),)
        return join(node, operands)

    with np.errstate(all="ignore"):
        return fold(nodes, visit)
