"""The leave-one-out error, which shows a formula that rests on single rows."""

from typing import Any

from sgeregressor._base.arrays import Array
from sgeregressor._kernels.jit import subroutine
from sgeregressor._kernels.scoring.arrays import ParameterCounts, Scratch
from sgeregressor._kernels.scoring.evaluation import copy, multiply
from sgeregressor._kernels.simd.loops import each_row, summed

_LEAST_SLACK = 0.001
"""A leverage nearer to 1 than this is rounding."""

_subtract4 = each_row(lambda m, x, a, p, b, q, c, r, d, s: x - (a * p + b * q) - (c * r + d * s))
_add_square = each_row(lambda m, total, column: total + column * column)


@summed(2)
def _left_out(m: Any, residual: Any, weight: Any, reach: Any) -> tuple[Any, Any]:
    leverage = weight * reach
    inflation = 1.0 / m.where(m.less(leverage, 1 - _LEAST_SLACK), 1.0 - leverage, _LEAST_SLACK)
    return weight * m.square(residual * inflation), weight * m.square(leverage) * inflation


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
