"""Compile the user's functions and loss with Numba, for a kernel to call by their address."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from sgeregressor._base.arrays import TINY
from sgeregressor._expression.derivatives import DIFFERENCE_STEP, SMALLEST_ARGUMENT
from sgeregressor._kernels.scoring.arrays import BLOCK, RESIDUALS
from sgeregressor._likelihoods.user_loss import KNEE

_SIGNATURE = "float64(int64, int64, int64)"
_OPTIONS = {"error_model": "numpy", "boundscheck": False}

N_FACTS = 4
"""A loss's buffer ends with its rows' count, `y_scale`, and the perfect and the baseline loss.
Before them are three equal parts: the residuals, the target and the weights."""


@intrinsic  # type: ignore[untyped-decorator]
def _as_pointer(_: Any, address: Any) -> Any:
    kind = numba.types.CPointer(numba.types.float64)
    return kind(address), lambda context, builder, _, values: builder.inttoptr(
        values[0], context.get_value_type(kind)
    )


def _jitted(function: Any) -> Any:
    function = getattr(function, "py_func", function)
    return numba.njit(**_OPTIONS)(function) if hasattr(function, "__code__") else function


def compile_function(function: Callable[..., Any], arity: int) -> Any:
    """Return code that replaces a block's first argument with the value, or with a derivative."""
    jitted = _jitted(function)
    calls: dict[int, Callable[..., Any]] = {
        1: lambda rows, at: jitted(rows[0, at]),
        2: lambda rows, at: jitted(rows[0, at], rows[1, at]),
        3: lambda rows, at: jitted(rows[0, at], rows[1, at], rows[2, at]),
        4: lambda rows, at: jitted(rows[0, at], rows[1, at], rows[2, at], rows[3, at]),
    }
    call = numba.njit(**_OPTIONS)(calls[arity])

    def run(address: int, side: int, n: int) -> float:
        rows, mean = numba.carray(_as_pointer(address), (arity, BLOCK)), 0.0
        for at in range(n if side >= 0 else 0):
            mean += abs(rows[side, at]) / n
        for at in range(n):
            if side < 0:
                rows[0, at] = call(rows, at)
                continue
            middle = rows[side, at]
            step = DIFFERENCE_STEP * (abs(middle) + SMALLEST_ARGUMENT * mean) + TINY
            rows[side, at] = middle + step
            above = call(rows, at)
            rows[side, at] = middle - step
            rows[0, at] = (above - call(rows, at)) / (2 * step)
        return 0.0

    return numba.cfunc(_SIGNATURE, **_OPTIONS)(run)


def compile_loss(function: Callable[..., Any]) -> Any:
    """Return code that gives the relative loss of the residuals in a buffer, as `UserLoss` does."""
    jitted = _jitted(function)

    def run(address: int, _: int, length: int) -> float:
        buffer = numba.carray(_as_pointer(address), (length,))
        part, n = (length - RESIDUALS - N_FACTS) // 3, int(buffer[-4])
        y_scale, perfect, baseline = buffer[-3], buffer[-2], buffer[-1]
        rows = np.empty((3, n))  # copies, since the loss may write to them
        for at in range(n):
            rows[0, at] = buffer[RESIDUALS + part + at]
            rows[1, at] = rows[0, at] - buffer[RESIDUALS + at] / y_scale
            rows[2, at] = buffer[RESIDUALS + 2 * part + at]
        share = (jitted(rows[0], rows[1], rows[2]) - perfect) / (baseline - perfect)
        if share != share:
            return np.inf
        return float(share if share >= KNEE else KNEE * KNEE / (2 * KNEE - share))

    return numba.cfunc(_SIGNATURE, **_OPTIONS)(run)
