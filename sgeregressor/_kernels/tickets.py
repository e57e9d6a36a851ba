"""A counter by which threads share a kernel's items, without returning to Python between them."""

import threading
from typing import Any

import numpy as np
from numba import types
from numba.extending import lower_builtin, type_callable

from sgeregressor._base.arrays import Array

_CACHE_LINE = 64
_lock = threading.Lock()


def new_tickets() -> Array:
    """Return a counter at zero, which shares no cache line with another."""
    return np.zeros(_CACHE_LINE // 8, np.int64)


def take(tickets: Array) -> int:
    """Return the next ticket. No other thread gets the same."""
    with _lock:
        tickets[0] += 1
        return int(tickets[0]) - 1


def _lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    counter = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.atomic_rmw("add", counter, context.get_constant(types.int64, 1), "monotonic")


type_callable(take)(lambda context: lambda tickets: types.int64)
lower_builtin(take, types.Array)(_lower)
