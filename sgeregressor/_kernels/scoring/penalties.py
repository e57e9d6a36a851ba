"""Signs that a formula will not hold up on new rows."""

from typing import Any

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._expression.operators import FIRST_USER_OPCODE, OPCODES, OPERATORS
from sgeregressor._kernels.jit import subroutine, widen
from sgeregressor._kernels.scoring.arrays import TRIAL, FitOptions, ParameterCounts, Rows, Scratch
from sgeregressor._kernels.scoring.design import fill_design, fill_residual
from sgeregressor._kernels.scoring.evaluation import copy, forward, multiply, values_of
from sgeregressor._kernels.simd.loops import each_row, summed

_WILD = 1e3
"""A mean squared excess, in variances of the target, that no close fit excuses."""

_LEAST_SLACK = 0.001
"""A leverage nearer to 1 than this is rounding."""

_POLES = tuple(
    next((op.pole for op in OPERATORS.values() if OPCODES[op.name] == code), -1)
    for code in range(FIRST_USER_OPCODE)
)
_KEEP_ZEROS = tuple(OPCODES[name] for name in ("mul", "square", "sqrt", "abs", "neg"))
_subtract4 = each_row(lambda m, x, a, p, b, q, c, r, d, s: x - (a * p + b * q) - (c * r + d * s))
_add_square = each_row(lambda m, total, column: total + column * column)
_signs = summed(2)(
    lambda m, column: (m.where(m.less(0, column), 1.0, 0.0), m.where(m.less(column, 0), 1.0, 0.0))
)


@summed(2)
def _left_out(m: Any, residual: Any, weight: Any, reach: Any) -> tuple[Any, Any]:
    leverage = weight * reach
    inflation = 1.0 / m.where(m.less(leverage, 1 - _LEAST_SLACK), 1.0 - leverage, _LEAST_SLACK)
    return weight * m.square(residual * inflation), weight * m.square(leverage) * inflation


@summed(1)
def _excess(m: Any, negated: Any, low: Any, high: Any) -> tuple[Any]:
    excess = m.maximum(m.maximum(negated + low, -negated - high), 0.0)
    return (excess * excess,)


@subroutine
def leave_one_out(
    counts: ParameterCounts, weight: Array, n: int, factor: Array, scratch: Scratch
) -> tuple[float, ...]:
    """Sum a block's squared errors as they would be had each row been left out of the fit.

    A row that has a parameter to itself shows no error even so. The second sum counts such rows.
    The leverages come from the design, which is overwritten, and its Cholesky factor.
    """
    design, reach = scratch.design, scratch.exchange[0]
    copy(n, reach, 1.0 / factor[0, 0] ** 2 if factor[0, 0] > 0.0 else 0.0)
    for row in range(1, counts.n_parameters):
        line, whitened = factor[row], design[row]
        if line[row] == 0.0:
            continue
        for a in range(0, row, 4):
            b, c, d = min(a + 1, row - 1), min(a + 2, row - 1), min(a + 3, row - 1)
            # The row of ones is never rescaled, so its share is divided here instead.
            lead = line[a] / factor[0, 0] if a == 0 and factor[0, 0] > 0.0 else line[a]
            _subtract4(
                n,
                whitened,
                whitened,
                design[a],
                lead,
                design[b],
                line[b] * (b > a),
                design[c],
                line[c] * (c > b),
                design[d],
                line[d] * (d > c),
            )
        multiply(n, whitened, whitened, 1.0 / line[row])
        _add_square(n, reach, reach, whitened)
    return _left_out(n, design[counts.n_parameters], weight, reach)


@subroutine
def _divisor_crosses_zero(
    nodes: Array, columns: Array, n: int, callback: int, scratch: Scratch
) -> bool:
    """Look for a factor of a divisor that takes both signs, as ``sin(x)`` in ``1/sin(x)**2``."""
    tree, root = scratch.tree, widen(scratch.parameters[TRIAL, 1]["node"])
    for position in range(root + 1):
        tree[position]["divides"] = False
    for position in range(root, -1, -1):
        op, divides = nodes[position]["op"], tree[position]["divides"]
        child = position - 1
        for side in range(nodes[position]["arity"] - 1, -1, -1):
            pole = op < FIRST_USER_OPCODE and _POLES[op] == side
            tree[child]["divides"] = pole or (divides and op in _KEEP_ZEROS)
            child = tree[child]["first"] - 1
        if divides and op not in _KEEP_ZEROS and tree[position]["varies"]:
            forward(nodes, widen(tree[position]["first"]), position, columns, n, callback, scratch)
            positive, negative = _signs(n, values_of(nodes, position, columns, scratch))
            if positive > 0.0 and negative > 0.0:
                return True
    return False


@subroutine
def extrapolation_factor(
    nodes: Array,
    counts: ParameterCounts,
    rows: Rows,
    squared_error: float,
    options: FitOptions,
    scratch: Scratch,
) -> float:
    """Return the factor on the loss that the formula's behaviour on the probes earns.

    True laws have poles and steep powers too, so many rows or a close fit soften the check.
    """
    n, most = rows.n_probes, rows.max_risk * min(squared_error / rows.law_error, 1.0)
    if not fill_design(nodes, counts, rows.probes, n, False, False, options, scratch):
        return 1.0 + most
    copy(n, scratch.exchange[0], 0.0)
    fill_residual(counts, scratch.exchange[0], n, scratch)
    excess = _excess(n, scratch.design[counts.n_parameters], rows.low, rows.high)[0] / n
    if excess > _WILD * rows.variance:
        return 2.0 + most
    risk = rows.rarity * excess / (squared_error + TINY)
    if risk < most and not _divisor_crosses_zero(nodes, rows.probes, n, options.callback, scratch):
        return 1.0 + risk
    return 1.0 + most
