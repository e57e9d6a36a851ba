"""A generation's bookkeeping. It runs on one thread while the others wait, so it is compiled.

Size here is an individual's complexity.
"""

import math
from typing import Any

import numpy as np

from sgeregressor._base.arrays import HUGE, TINY, Array
from sgeregressor._kernels.jit import kernel, subroutine, widen
from sgeregressor._kernels.streams import mix

_LEVELS = 2000
"""Fitness levels per factor of e. Two formulas on one level count as equally good."""

# A sort key packs the level, the size and the place in the list of slots, in that order.
_SIZE_BITS, _PLACE_BITS = 13, 24

# The ranks of those that are on no front.
_DUPLICATE, _FAILED, _NO_RANK = -1, -2, -3

MAX_COMPLEXITY = 2**_SIZE_BITS - 1

# An entry of the table of structures holds the top bits of a key, above a count.
MAX_COUNT = 15
_COUNT_MASK, _HALF = np.uint64(MAX_COUNT), np.uint64(32)


@kernel
def sort_keys(individuals: Array, slots: Array, floor: float, keys: Array) -> None:
    """Make keys that order slots by fitness level, size and then place in `slots`."""
    for place in range(len(slots)):
        individual = individuals[slots[place]]
        fitness = min(max(individual["fitness"], floor, TINY), HUGE)
        level = math.floor(math.log(fitness) * _LEVELS)
        order = level * 2**_SIZE_BITS + widen(individual["complexity"])
        keys[place] = (order << _PLACE_BITS) + place


@subroutine
def _is_new(key: np.uint64, table: Array) -> bool:
    """Add a key to an open-addressed set, and tell whether it was missing."""
    key, at = key | np.uint64(1), np.int64(key >> np.uint64(33)) & (len(table) - 1)
    while table[at] != 0 and table[at] != key:
        at = (at + 1) & (len(table) - 1)
    missing, table[at] = table[at] == 0, key
    return bool(missing)


@subroutine
def _join_front(size: int, smallest: Array, n_fronts: int) -> int:
    """Join the first front whose members, all of them fitter, are all larger."""
    low, high = 0, n_fronts
    while low < high:
        middle = (low + high) // 2
        if smallest[middle] > size:
            high = middle
        else:
            low = middle + 1
    smallest[low] = size
    return low


@kernel
def sort_into_fronts(
    individuals: Array,
    slots: Array,
    keys: Array,
    work: Array,
    table: Array,
    kept: Array,
    n_parents: int,
    floor: float,
    cutoffs: Array,
) -> int:
    """Fill `kept` by non-dominated rank, with duplicates last, and return how many it holds.

    `keys` are the sorted `sort_keys`. ``cutoffs[size]`` comes as infinity, and gets the fitness of
    the last front that has parents, up to that size. `work` (three rows, one longer than `slots`)
    and `table` come as zeros.
    """
    ranks, smallest, starts = work[0], work[1], work[2]
    n_finite = n_fronts = 0
    for place in range(len(keys)):
        individual = individuals[slots[keys[place] & (2**_PLACE_BITS - 1)]]
        twin = place > 0 and keys[place] >> _PLACE_BITS == keys[place - 1] >> _PLACE_BITS
        if individual["fitness"] == math.inf:
            ranks[place] = _FAILED
        elif _is_new(individual["key"], table) and not twin:
            ranks[place] = _join_front(individual["complexity"], smallest, n_fronts)
            n_fronts = max(n_fronts, ranks[place] + 1)
            starts[ranks[place] + 1] += 1
        else:
            ranks[place] = _DUPLICATE
        n_finite += ranks[place] > _FAILED

    last = _NO_RANK
    for rank in range(n_fronts):
        starts[rank + 1] += starts[rank]
        if starts[rank] < n_parents <= starts[rank + 1]:
            last = rank
    for place in range(len(keys)):
        slot, rank = slots[keys[place] & (2**_PLACE_BITS - 1)], ranks[place]
        front = rank if rank >= 0 else n_fronts
        if rank > _FAILED and starts[front] < len(kept):
            kept[starts[front]] = slot
            starts[front] += 1
        if rank == last:
            cutoffs[individuals[slot]["complexity"]] = individuals[slot]["fitness"]
    lowest = math.inf
    for size in range(len(cutoffs)):
        cutoffs[size] = lowest = min(lowest, max(cutoffs[size], floor))
    return min(n_finite, len(kept))


@kernel
def climb_staircase(individuals: Array, slots: Array, floor: float, steps: Array) -> int:
    """List, by rising size, the slots that are fitter than all smaller and earlier ones.

    `steps` has an entry of -1 for each size. Returns the length of the list, which replaces them.
    """
    for place in range(len(slots)):
        individual = individuals[slots[place]]
        if individual["fitness"] < math.inf:
            rival = steps[individual["complexity"]]
            if rival < 0 or max(individual["fitness"], floor) < individuals[rival]["fitness"]:
                steps[individual["complexity"]] = slots[place]
    count, lowest = 0, math.inf
    for size in range(len(steps)):
        slot = steps[size]
        if slot >= 0 and max(individuals[slot]["fitness"], floor) < lowest:
            lowest, steps[count] = max(individuals[slot]["fitness"], floor), slot
            count += 1
    return count


@subroutine
def _locate(seen: Array, individual: Any) -> tuple[np.uint64, np.uint64]:
    """Return a structure's place in the table, and its tag. A cheaper derivation counts as new."""
    key = mix(individual["key"] + np.uint64(individual["complexity"]))
    return key & np.uint64(len(seen) - 1), (key >> _HALF) & ~_COUNT_MASK


@subroutine
def times_seen(seen: Array, individual: Any) -> int:
    """Tell how often an individual's structure has been scored."""
    place, tag = _locate(seen, individual)
    entry = np.uint64(seen[place])
    return widen(entry & _COUNT_MASK) if entry & ~_COUNT_MASK == tag else 0


@subroutine
def remember(individuals: Array, slots: Array, seen: Array) -> None:
    """Count structures. One without constants has nothing to try a second time."""
    for position in range(len(slots)):
        individual = individuals[slots[position]]
        place, tag = _locate(seen, individual)
        count = times_seen(seen, individual) + 1 if individual["n_constants"] else MAX_COUNT
        seen[place] = tag | np.uint64(min(count, MAX_COUNT))
