"""Who survives, who is remembered, and what the rule probabilities learn from them."""

import numpy as np

from .._arrays import Array, Tables
from .._grammar.binding import normalise
from .._kernels.survival import climb_staircase, sort_into_fronts, sort_keys

ARCHIVE_SIZE = 128


def by_fitness(individuals: Array, slots: Array) -> Array:
    """Order slots from the fittest, as the paper does."""
    return np.asarray(slots[np.argsort(individuals["fitness"][slots], kind="stable")])


def by_fronts(
    individuals: Array, slots: Array, count: int, floor: float, max_size: int
) -> tuple[Array, Array]:
    """Keep the best slots by non-dominated rank on fitness and size, with duplicates last.

    Returns them, best first, and for each size the fitness that a newcomer needs to join them.
    """
    keys, work = np.empty(len(slots), np.int64), np.zeros((3, len(slots) + 1), np.int32)
    sort_keys(individuals, slots, floor, keys)
    keys.sort()
    table = np.zeros(2 << len(slots).bit_length(), np.uint64)
    kept, bars = np.empty(count, np.int32), np.full(max_size + 1, np.inf)
    n_kept = sort_into_fronts(individuals, slots, keys, work, table, kept, bars)
    return kept[:n_kept], np.minimum.accumulate(np.maximum(bars, floor))


def staircase(individuals: Array, slots: Array, floor: float, max_size: int) -> Array:
    """Return, by rising size, the slots that are fitter than all smaller and earlier ones."""
    steps = np.full(max_size + 1, -1, np.int32)
    count = climb_staircase(individuals, slots, floor, steps)
    if count > ARCHIVE_SIZE:
        return steps.take(np.linspace(0, count - 1, ARCHIVE_SIZE).round().astype(int))
    return steps[:count]


def learn(tables: Tables, probabilities: Array, rules: Array, factor: float) -> Array:
    """PSGE's update: move the probabilities towards the rules that one individual chose."""
    counts = np.bincount(rules, minlength=len(probabilities))
    totals = np.add.reduceat(counts, tables.nonterminals["first_rule"])[tables.rules["owner"]]
    raised = np.minimum(probabilities + factor * counts / np.maximum(totals, 1), 1.0)
    lowered = probabilities * np.where(totals > 0, 1.0 - factor, 1.0)
    return normalise(tables, np.where(counts > 0, raised, lowered))
