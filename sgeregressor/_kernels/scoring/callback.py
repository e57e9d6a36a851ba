"""Let a kernel call Python or machine code, for the user's own functions and loss."""

import ctypes
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

Callback = ctypes.CFUNCTYPE(ctypes.c_double, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)

VALUE = -1
"""As the second argument with an opcode: the value, rather than a partial derivative."""

REPORT_LOSS = -1
"""The request that takes the place of an opcode."""


def call_back(address: int, request: int, detail: int, n_rows: int) -> float:
    """Call the `Callback` at an address. An address, unlike a function, keeps kernels cached.

    The user's compiled code gets the address of the buffer as its request.
    """
    return float(Callback(int(address))(request, detail, n_rows))


def _lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    address, *arguments = (
        context.cast(builder, value, kind, types.int64)
        for value, kind in zip(values, signature.args, strict=True)
    )
    prototype = ir.FunctionType(ir.DoubleType(), [ir.IntType(64)] * 3)
    return builder.call(builder.inttoptr(address, prototype.as_pointer()), arguments)


type_callable(call_back)(lambda context: lambda address, request, detail, n_rows: types.float64)
lower_builtin(call_back, *[types.Integer] * 4)(_lower)
