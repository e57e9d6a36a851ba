"""Run a postfix program over a block of rows, forwards for values and backwards for derivatives."""

from typing import Any

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.operators import (
    COLUMN,
    CONST,
    FIRST_USER_OPCODE,
    KERNEL_OPERATORS,
    NUMBER,
    OPCODES,
    SUM_OPCODES,
    Operator,
)
from sgeregressor._kernels.jit import inlined, subroutine, widen
from sgeregressor._kernels.scoring.arrays import (
    BLOCK,
    HEADERS_PER_FUNCTION,
    TRIAL,
    ParameterCounts,
    Scratch,
)
from sgeregressor._kernels.scoring.callback import VALUE, call_back
from sgeregressor._kernels.scoring.traced import STEP_CODES, TRACED
from sgeregressor._kernels.shapes import PLAIN, shape_of
from sgeregressor._kernels.simd.loops import ROW_MULTIPLE, RowFunction, each_row, each_row_by_code

_ADD, _SUB = OPCODES["add"], OPCODES["sub"]


def _value(operator: Operator) -> RowFunction:
    return lambda m, *operands: operator.value(m, *operands[: operator.arity])


def _chain(operator: Operator, side: int) -> RowFunction:
    return lambda m, adjoint, value, *operands: (
        adjoint * operator.partials[side](m, value, *operands[: operator.arity])
    )


_VALUES = {op.name: _value(op) for op in KERNEL_OPERATORS.values()} | TRACED
apply = each_row_by_code({STEP_CODES[name]: value for name, value in _VALUES.items()}, 2)
apply_chain_rule = each_row_by_code(
    {
        2 * OPCODES[op.name] + side: _chain(op, side)
        for op in KERNEL_OPERATORS.values()
        for side in range(op.arity)
    },
    4,
)
copy = each_row(lambda m, source: source)
multiply = each_row(lambda m, left, right: left * right)


@subroutine
def link(
    nodes: Array, n_nodes: int, split: bool, intercept: bool, scratch: Scratch
) -> ParameterCounts:
    """Find a program's subtrees, terms and constants, and give each node a register."""
    tree, parameters = scratch.tree, scratch.parameters[TRIAL]
    for position in range(n_nodes):
        entry, op = tree[position], nodes[position]["op"]
        first, varies, fitted = position, op == COLUMN, op == CONST
        left = right = PLAIN
        for side in range(nodes[position]["arity"]):
            left = widen(tree[first - 1]["shape"])
            right = right if side else left
            varies |= tree[first - 1]["varies"] != 0
            fitted |= tree[first - 1]["fitted"]
            first = tree[first - 1]["first"]
        entry["first"], entry["varies"], entry["fitted"] = first, varies, fitted
        entry["shape"] = shape_of(nodes[position], left, right)

    n_linear, root = 1, n_nodes - 1
    while root >= 0:
        if split and nodes[root]["op"] in SUM_OPCODES:
            root -= 1
        else:
            parameters[n_linear]["node"], parameters[n_linear]["held"] = root, 0.0
            n_linear += 1
            root = tree[root]["first"] - 1

    n_parameters = n_linear
    for term in range(1, n_linear):
        root, height = parameters[term]["node"], 0
        for position in range(tree[root]["first"], root + 1):
            # Derivatives need every value kept. Otherwise a stack touches less memory.
            height += 1 if tree[root]["fitted"] else 1 - nodes[position]["arity"]
            # Two registers a level, as a result must not overwrite an operand that is constant.
            right = left = position - 1
            if nodes[position]["arity"] == 2:
                left = tree[right]["first"] - 1
            spare = nodes[position]["arity"] > 0 and tree[left]["register"] == 2 * height
            tree[position]["register"] = height if tree[root]["fitted"] else 2 * height + spare
            if nodes[position]["op"] == CONST:
                parameters[n_parameters]["node"] = position
                parameters[n_parameters]["term"], parameters[n_parameters]["held"] = term, 0.0
                n_parameters += 1
    return ParameterCounts(n_linear, n_parameters, intercept, n_linear)


@inlined
def values_of(nodes: Array, position: int, columns: Array, scratch: Scratch) -> tuple[Array, Any]:
    """Return a node's values as the operand of a loop. A column is read where it lies."""
    entry = scratch.tree[position]
    if nodes[position]["op"] == COLUMN:
        return columns[nodes[position]["source"]], entry["varies"]
    return scratch.registers[entry["register"]], entry["varies"]


@subroutine
def apply_operator(
    op: int, n: int, out: Array, left: tuple[Array, Any], right: tuple[Array, Any]
) -> None:
    """Run the loop of an operator. It is long, so all callers share this one copy."""
    apply(op, n, out, left, right)


@subroutine
def _ask_user(
    nodes: Array, position: int, side: int, columns: Array, n: int, callback: int, scratch: Scratch
) -> None:
    """Leave a user's function, or its partial derivative, in the first row of the exchange."""
    child, exchange, op = position - 1, scratch.exchange, nodes[position]["op"]
    row = widen(nodes[position]["arity"])
    for argument in range(row - 1, -1, -1):
        copy(n, exchange[argument], values_of(nodes, child, columns, scratch))
        child = scratch.tree[child]["first"] - 1
    header = scratch.steps[2 + (op - FIRST_USER_OPCODE) * HEADERS_PER_FUNCTION + side]
    if header["address"]:
        for argument in range(row):
            for place in range(n):
                scratch.buffer[argument * BLOCK + place] = exchange[argument, place]
        call_back(header["address"], scratch.buffer.ctypes.data, side, n)
        for place in range(n):
            exchange[0, place] = scratch.buffer[place]
    elif header["left"] == 0:
        call_back(callback, op, side, n)
    else:
        for place in range(header["left"], header["right"]):
            step, varies = scratch.steps[place], np.int32(1)
            if step["op"] == NUMBER:
                copy(n, exchange[row], step["value"])
            else:
                left, right = (exchange[step["left"]], varies), (exchange[step["right"]], varies)
                apply_operator(widen(step["op"]), n, exchange[row], left, right)
            row += 1
        copy(n, exchange[0], exchange[row - 1])


@subroutine
def forward(
    nodes: Array, first: int, last: int, columns: Array, n: int, callback: int, scratch: Scratch
) -> None:
    """Compute the nodes from `first` to `last` for `n` rows of a block."""
    tree = scratch.tree
    for position in range(first, last + 1):
        node = nodes[position]
        if node["op"] == COLUMN:
            continue
        out = scratch.registers[tree[position]["register"]]
        count = n if tree[position]["varies"] else ROW_MULTIPLE
        if node["arity"] == 0:
            copy(ROW_MULTIPLE, out, node["value"])
        elif node["op"] >= FIRST_USER_OPCODE:
            _ask_user(nodes, position, VALUE, columns, count, callback, scratch)
            copy(count, out, scratch.exchange[0])
        else:
            right = position - 1
            left = tree[right]["first"] - 1 if node["arity"] == 2 else right
            a = values_of(nodes, left, columns, scratch)
            apply_operator(
                widen(node["op"]), count, out, a, values_of(nodes, right, columns, scratch)
            )


@subroutine
def backward(
    nodes: Array, root: int, columns: Array, n: int, callback: int, scratch: Scratch
) -> None:
    """Find the derivative of the term at `root` by each node above a const, after `forward`.

    The first row of the adjoints is all ones, and is never written.
    """
    tree, adjoints = scratch.tree, scratch.adjoints
    tree[root]["adjoint"] = 0
    for position in range(root, tree[root]["first"], -1):
        node = nodes[position]
        if node["arity"] == 0 or not tree[position]["fitted"]:
            continue
        adjoint = adjoints[tree[position]["adjoint"]]
        child = right = position - 1
        left = tree[right]["first"] - 1 if node["arity"] == 2 else right
        for side in range(node["arity"] - 1, -1, -1):
            entry = tree[child]
            if node["op"] == _ADD or (node["op"] == _SUB and side == 0):
                entry["adjoint"] = tree[position]["adjoint"]
            elif entry["fitted"]:
                entry["adjoint"] = entry["register"]
                out = adjoints[entry["adjoint"]]
                if node["op"] >= FIRST_USER_OPCODE:
                    _ask_user(nodes, position, side, columns, n, callback, scratch)
                    multiply(n, out, adjoint, scratch.exchange[0])
                else:
                    value = values_of(nodes, position, columns, scratch)
                    a = values_of(nodes, left, columns, scratch)
                    b = values_of(nodes, right, columns, scratch)
                    apply_chain_rule(2 * node["op"] + side, n, out, adjoint, value, a, b)
            child = entry["first"] - 1
