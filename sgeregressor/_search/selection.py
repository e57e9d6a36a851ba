"""Who survives, who is remembered, and what the rule probabilities learn from them."""

import numpy as np

from .._arrays import Array, Tables
from .._grammar.binding import normalise
from .._kernels.ranking import rank_fronts
from . import tune as T

_LEVELS = T.get("levels", 2e3)
"""Fitness levels per factor of e. Two formulas on one level count as equally good."""


def by_fitness(individuals: Array, slots: Array) -> Array:
    """Order slots from the fittest, as the paper does."""
    return np.asarray(slots[np.argsort(individuals["fitness"][slots], kind="stable")])


def by_fronts(
    individuals: Array, slots: Array, count: int, floor: float, max_size: int
) -> tuple[Array, Array]:
    """Keep the best slots by non-dominated rank on fitness and size, with duplicates last.

    Returns them, best first, and for each size the fitness that a newcomer needs to join them.
    """
    slots = slots[individuals["fitness"][slots] < np.inf]
    fitness, sizes = individuals["fitness"][slots], individuals["size"][slots]
    levels = np.floor(np.log(np.maximum(fitness, max(floor, 1e-300))) * _LEVELS).astype(np.int64)
    places = levels * (max_size + 1) + sizes
    order = np.argsort(places * len(slots) + np.arange(len(slots)))  # ties go to the elder
    slots, places, fitness, sizes = slots[order], places[order], fitness[order], sizes[order]

    distinct = np.zeros(len(slots), bool)
    distinct[np.unique(individuals["key"][slots], return_index=True)[1]] = True
    distinct[1:] &= places[1:] != places[:-1]
    firsts = np.flatnonzero(distinct)
    ranks = np.empty(len(firsts), np.int32)
    rank_fronts(sizes[firsts], np.empty_like(ranks), ranks)
    order = np.argsort(ranks, kind="stable")

    bars = np.full(max_size + 1, np.inf)
    if len(firsts) >= count:
        last = firsts[ranks == ranks[order[count - 1]]]
        bars[sizes[last]] = np.maximum(fitness[last], floor)
        bars = np.minimum.accumulate(bars)
    return np.concatenate([slots[firsts[order]], slots[~distinct]])[:count], bars


def staircase(individuals: Array, slots: Array, floor: float, limit: int) -> Array:
    """Return, by rising size, the slots that are fitter than all smaller and earlier ones."""
    fitness = np.maximum(individuals["fitness"][slots], floor)
    order = np.lexsort((fitness, individuals["size"][slots]))
    before = np.minimum.accumulate(np.concatenate([[np.inf], fitness[order][:-1]]))
    steps = slots[order[fitness[order] < before]]
    if len(steps) > limit:
        steps = steps[np.linspace(0, len(steps) - 1, limit).round().astype(int)]
    return np.asarray(steps)


def learn(tables: Tables, probabilities: Array, rules: Array, factor: float) -> Array:
    """PSGE's update: move the probabilities towards the rules that one individual's codons chose."""
    counts = np.bincount(rules, minlength=len(probabilities))
    totals = np.add.reduceat(counts, tables.nonterminals["first_rule"])[tables.rules["owner"]]
    raised = np.minimum(probabilities + factor * counts / np.maximum(totals, 1), 1.0)
    lowered = probabilities * np.where(totals > 0, 1.0 - factor, 1.0)
    return normalise(tables, np.where(counts > 0, raised, lowered))
