"""Random numbers and hashes from SplitMix64. Each child has a stream of its own."""

import math
from typing import Any

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._kernels.jit import inlined, subroutine

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST, _SECOND = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)


@subroutine
def mix(bits: Any) -> Any:
    """Scramble a uint64, or an array of them."""
    bits = bits + _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@inlined
def uniform(stream: Array) -> float:
    """Draw from [0, 1)."""
    stream[0] += _GOLDEN
    return float(np.int64(mix(stream[0]) >> np.uint64(11))) * 2.0**-53


@inlined
def below(stream: Array, count: int) -> int:
    """Draw an integer from [0, count)."""
    return int(uniform(stream) * count)


@subroutine
def normal(stream: Array) -> float:
    """Draw from N(0, 1), by Marsaglia's polar method."""
    while True:
        x, y = 2.0 * uniform(stream) - 1.0, 2.0 * uniform(stream) - 1.0
        radius = x * x + y * y
        if 0.0 < radius < 1.0:
            return x * math.sqrt(-2.0 * math.log(radius) / radius)
