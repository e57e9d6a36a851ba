"""Start the weights of an inner sum by linear least squares, as those of the outer sum are found.

The operators above the sum are undone, which gives the values z that it should have: ``1/y`` under
``inv``, ``log(y)`` under ``exp``, ``y/a`` in a product with a. A row counts by ``(dy/dz)**2``, so
small errors in z cost what they would in y. For a quotient, ``P - z*Q`` is made small instead, and
a row also counts by ``1/Q**2`` for the last Q (Sanathanan and Koerner, 1963).

This only starts the constants. They are then fitted to the target itself, like any others.
"""

import math

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.operators import CONST, OPCODES
from sgeregressor._kernels.jit import subroutine, widen
from sgeregressor._kernels.scoring.arrays import (
    N_INNER_ROWS,
    TRIAL,
    WANTED,
    FitOptions,
    ParameterCounts,
    Rows,
    Scratch,
)
from sgeregressor._kernels.scoring.evaluation import (
    apply_operator,
    copy,
    forward,
    multiply,
    values_of,
)
from sgeregressor._kernels.scoring.least_squares import fit_parameters, reset_parameters
from sgeregressor._kernels.shapes import INNER_SUM, WEIGHT
from sgeregressor._kernels.simd.loops import ROW_MULTIPLE, each_row, summed

_MUL, _DIV, _POW, _INV = (OPCODES[name] for name in ("mul", "div", "pow", "inv"))
_SQRT, _SQUARE, _EXP, _LOG = (OPCODES[name] for name in ("sqrt", "square", "exp", "log"))

_SLOPES, _TARGET, _WEIGHT = range(WANTED + 1, N_INNER_ROWS)
"""The other rows of `Scratch.inner`: dy/dz, and the target and weights of the linear problem."""

_QUOTIENT_PASSES = 2

_sizes = each_row(lambda m, values: m.abs(values))
_finite_or_zero = each_row(lambda m, values: m.where(m.less(m.abs(values), math.inf), values, 0.0))
_times_squares = each_row(lambda m, weight, slope: weight * slope * slope)
_total = summed(1)(lambda m, values: (m.abs(values),))


@subroutine
def _evaluate(nodes: Array, root: int, rows: Rows, n: int, callback: int, scratch: Scratch) -> None:
    """Put a subformula's values in the first row of the exchange."""
    columns = rows.columns[0]
    forward(nodes, widen(scratch.tree[root]["first"]), root, columns, n, callback, scratch)
    copy(n, scratch.exchange[0], values_of(nodes, root, columns, scratch))


@subroutine
def _apply(op: int, n: int, out: Array, left: Array, right: Array) -> None:
    apply_operator(widen(op), n, out, (left, np.int32(1)), (right, np.int32(1)))


@subroutine
def _undo(op: int, on_left: bool, n: int, scratch: Scratch) -> float:
    """Undo an operator on the wanted values. Its other operand is in the first row of the exchange.

    Returns the power to which the operator raises, up to its sign.
    """
    wanted, other, exponent = scratch.inner[WANTED], scratch.exchange[0], 1.0
    if op == _MUL:
        _apply(_DIV, n, wanted, wanted, other)
    elif op == _DIV and on_left:
        multiply(n, wanted, wanted, other)
    elif op == _DIV:
        _apply(_DIV, n, wanted, other, wanted)
    elif op == _INV:
        _apply(_INV, n, wanted, wanted, wanted)
    else:
        _sizes(n, wanted, wanted)  # the formula's weight may turn the sign
        if op != _EXP:
            exponent = other[0] if op == _POW else 0.5 if op == _SQRT else 2.0
            copy(n, other, 1.0 / exponent)
        _apply(_LOG if op == _EXP else _SQUARE if op == _SQRT else _POW, n, wanted, wanted, other)
    _finite_or_zero(n, wanted, wanted)
    if op != _EXP:  # the formula's weight makes up for a factor, and float32 needs values near 1
        multiply(n, wanted, wanted, ROW_MULTIPLE / _total(ROW_MULTIPLE, wanted)[0])
    return exponent


@subroutine
def _work_back(nodes: Array, root: int, rows: Rows, n: int, callback: int, scratch: Scratch) -> int:
    """Return the position of the sum or quotient, and fill in its wanted values and slopes."""
    tree, wanted, slopes = scratch.tree, scratch.inner[WANTED], scratch.inner[_SLOPES]
    copy(n, wanted, rows.target[0])
    position, op, power = root, _MUL, 1.0
    while tree[position]["shape"] > INNER_SUM:
        right = position - 1
        left = widen(tree[right]["first"] - 1) if nodes[position]["arity"] == 2 else right
        if (
            nodes[position]["op"] == _DIV
            and tree[left]["shape"] == tree[right]["shape"] == INNER_SUM
        ):
            break
        op = widen(nodes[position]["op"])
        on_left = op == _POW or tree[left]["shape"] >= tree[right]["shape"]
        if left != right:
            _evaluate(nodes, right if on_left else left, rows, n, callback, scratch)
        power *= _undo(op, on_left, n, scratch)
        position = left if on_left else right
    multiply(n, slopes, rows.target[0], power)
    if op != _EXP:
        _apply(_DIV, n, slopes, slopes, wanted)
    return position


@subroutine
def _list_terms(nodes: Array, root: int, n_linear: int, scratch: Scratch) -> tuple[int, int]:
    """Add a sum's terms to the parameters. Return their new number, and a lone weight's position.

    A term's weight is the node before it. Of several lone weights, all but one become zero.
    """
    tree, parameters = scratch.tree, scratch.parameters[TRIAL]
    position, lone = root, -1
    while position >= tree[root]["first"]:
        shape = tree[position]["shape"]
        if shape == WEIGHT:
            if lone >= 0:
                nodes[lone]["value"] = 0.0
            lone = position
        elif shape != INNER_SUM:
            parameters[n_linear]["node"], parameters[n_linear]["held"] = position - 1, 0.0
            n_linear += 1
        position = position - 1 if shape == INNER_SUM else widen(tree[position]["first"] - 1)
    return n_linear, lone


@subroutine
def _list_constants(nodes: Array, n_linear: int, scratch: Scratch) -> int:
    """Add the constants inside the terms to the parameters, and return the number of all."""
    parameters, count = scratch.parameters[TRIAL], n_linear
    for term in range(1, n_linear):
        root = parameters[term]["node"]
        for position in range(scratch.tree[root]["first"], root + 1):
            if nodes[position]["op"] == CONST:
                parameters[count]["node"] = position
                parameters[count]["term"], parameters[count]["held"] = term, 0.0
                count += 1
    return count


@subroutine
def _solve(
    nodes: Array,
    counts: ParameterCounts,
    lone: int,
    rows: Rows,
    n: int,
    cutoff: float,
    options: FitOptions,
    scratch: Scratch,
) -> float:
    """Fit the listed terms, and write their weights. The row of weights comes as their roots."""
    target, weight = scratch.inner[_TARGET : _TARGET + 1], scratch.inner[_WEIGHT : _WEIGHT + 1]
    _times_squares(n, weight[0], rows.weight[0], weight[0])
    _finite_or_zero(n, weight[0], weight[0])
    _finite_or_zero(n, target[0], target[0])
    factor = _total(n, weight[0])[0] / _total(n, rows.weight[0])[0]
    if not 0.0 < factor < math.inf:
        return math.inf
    multiply(n, weight[0], weight[0], 1.0 / factor)
    inner = Rows(
        rows.columns,
        target,
        weight,
        rows.operand,
        n,
        True,
        1.0,
        rows.variance / factor,
        rows.baseline,
        rows.epsilon,
        rows.probes,
        rows.starts,
        rows.bounds,
    )
    reset_parameters(nodes, counts, 1.0, options, scratch)
    loss = fit_parameters(nodes, counts, inner, n, options.steps, cutoff / factor, options, scratch)
    parameters = scratch.parameters[TRIAL]
    if lone >= 0:
        nodes[lone]["value"] = parameters[0]["value"]
    for term in range(1, counts.n_linear):
        sign = 1.0 if term < counts.first_in_divisor else -1.0
        first = scratch.tree[parameters[term]["node"]]["first"]
        nodes[first - 1]["value"] = sign * parameters[term]["value"]
    return loss * factor


@subroutine
def start_inner_sum(
    nodes: Array,
    root: int,
    rows: Rows,
    n: int,
    cutoff: float,
    options: FitOptions,
    scratch: Scratch,
) -> float:
    """Set the constants of an outer form from its first `n` rows, and return an estimated loss.

    The program must be linked, and has to be linked again afterwards.
    """
    tree, inner, other = scratch.tree, scratch.inner, scratch.exchange[0]
    top = _work_back(nodes, root, rows, n, options.callback, scratch)
    is_quotient = tree[top]["shape"] != INNER_SUM
    dividend = widen(tree[top - 1]["first"] - 1) if is_quotient else top
    n_linear, lone = _list_terms(nodes, dividend, widen(1), scratch)
    first_in_divisor, pivot = n_linear, -1
    copy(n, inner[_TARGET], inner[WANTED])
    if is_quotient:
        # One weight of the divisor is fixed at 1, and its term times z becomes the target.
        n_linear, pivot = _list_terms(nodes, top - 1, n_linear, scratch)
        if pivot < 0:
            n_linear -= 1
            term = widen(scratch.parameters[TRIAL, n_linear]["node"])
            pivot = widen(tree[term]["first"] - 1)
            _evaluate(nodes, term, rows, n, options.callback, scratch)
            multiply(n, inner[_TARGET], inner[WANTED], other)
    n_parameters = _list_constants(nodes, n_linear, scratch)
    intercept = lone >= 0 or nodes[min(top + 1, root)]["op"] == _EXP
    counts = ParameterCounts(n_linear, n_parameters, intercept, first_in_divisor)

    loss = math.inf
    for passes_left in range(_QUOTIENT_PASSES if is_quotient else 1, 0, -1):
        if is_quotient:
            _evaluate(nodes, top - 1, rows, n, options.callback, scratch)
            _apply(_DIV, n, inner[_WEIGHT], inner[_SLOPES], other)
            nodes[pivot]["value"] = 1.0
        else:
            copy(n, inner[_WEIGHT], inner[_SLOPES])
        goal = cutoff if passes_left == 1 else 0.0  # which stops at the linear solve
        loss = _solve(nodes, counts, lone, rows, n, goal, options, scratch)
        if loss == math.inf:
            break
    return loss
