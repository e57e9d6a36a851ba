"""Make children: choose parents, pass on the mutation array, vary, and compile."""

import math

import numpy as np

from .._arrays import Array, Tables, record
from .jit import kernel, part
from .list_variation import cross_lists, mutate_codons, mutate_table
from .mapping import map_lists
from .population import (
    COPSGE,
    RANDOM,
    SELF_TUNED,
    SGE,
    WITH_LIST,
    Limits,
    Method,
    Population,
    Workbench,
)
from .postfix import summarise, write_postfix
from .streams import below, mix, normal, uniform
from .subtree_variation import vary_subtree
from .survival import times_seen

TOURNAMENT_SIZE = 3
CROSSOVER_RATE = 0.9
_ATTEMPTS = 30
_SELF_TUNED_RANGE = (1e-3, 1.0)

ORDER = record(slot="i4", kind="i4", parent="i4", seed="u8")
"""What to make in a slot. ``parent`` counts for a ``COPY`` alone."""

FRESH, CHILD, COPY = range(3)
"""From an empty genotype; from tournament winners; from one parent's genes, unvaried."""


@part
def _tournament(ranked: Array, stream: Array) -> int:
    """Return the best of a few places drawn with replacement."""
    best = len(ranked)
    for _ in range(TOURNAMENT_SIZE):
        best = min(best, below(stream, len(ranked)))
    return best


@part
def perturb_rates(rates: Array, sigma: float, stream: Array) -> None:
    """Adaptive Facilitated Mutation: move each rate by a Gaussian step.

    Self-tuned steps are the log-normal ones of evolution strategies, with their usual sizes: one
    shared by all rates and one for each.
    """
    if sigma == SELF_TUNED:
        shared = normal(stream) / math.sqrt(2.0 * len(rates))
        for owner in range(len(rates)):
            step = shared + normal(stream) / math.sqrt(2.0 * math.sqrt(len(rates)))
            if rates[owner] > 0.0:
                moved = rates[owner] * math.exp(step)
                rates[owner] = min(max(moved, _SELF_TUNED_RANGE[0]), _SELF_TUNED_RANGE[1])
    elif sigma > 0.0:
        for owner in range(len(rates)):
            rates[owner] = min(max(rates[owner] + sigma * normal(stream), 0.0), 1.0)


@part
def inherit(
    population: Population, method: Method, fitter: int, other: int, slot: int, bench: Workbench
) -> None:
    """Toss a coin for each list's parent, into ``bench.heads``, and pass on rates and table."""
    giver = other if method.inheritance == RANDOM and uniform(bench.stream) < 0.5 else fitter
    for owner in range(len(bench.heads)):
        bench.heads[owner] = other if uniform(bench.stream) < 0.5 else fitter
    for owner in range(population.rates.shape[1]):
        parent = bench.heads[owner] + 0 if method.inheritance == WITH_LIST else giver
        population.rates[slot, owner] = population.rates[parent, owner]
    for rule in range(population.probabilities.shape[1]):
        population.probabilities[slot, rule] = population.probabilities[fitter, rule]
    population.individuals[slot]["screen_ratio"] = population.individuals[fitter]["screen_ratio"]


@part
def _choose_parents(method: Method, ranked: Array, stream: Array) -> tuple[int, int]:
    """Return the parent that the child takes after, and its mate."""
    first = second = _tournament(ranked, stream)
    if uniform(stream) < CROSSOVER_RATE:
        second = _tournament(ranked, stream)
    if second < first and not method.subtrees:
        first, second = second, first
    return ranked[first] + 0, ranked[second] + 0


@part
def _derive(
    tables: Tables,
    limits: Limits,
    method: Method,
    probabilities: Array,
    population: Population,
    kind: int,
    parent: int,
    mate: int,
    slot: int,
    bench: Workbench,
) -> tuple[int, int]:
    """Leave a derivation in ``bench.genes``. Return the numbers of genes read and held."""
    genes, spare, stream, rates = bench.genes, bench.spare, bench.stream, population.rates[slot]
    room = limits.max_size - tables.nonterminals[0]["min_size"] - 4 * limits.weighted_terms
    by_index = method.representation == SGE
    if kind != FRESH and method.subtrees:
        n_genes = population.individuals[parent]["n_read"] + 0
        for gene in range(n_genes):
            genes[gene] = population.genes[parent, gene]
        donor, n_donor = population.genes[mate], population.individuals[mate]["n_read"] + 0
        again = kind == CHILD
        while again and n_genes > 0:
            n_genes = vary_subtree(
                tables, limits, probabilities, rates, n_genes, donor, n_donor, bench
            )
            again = uniform(stream) < min(rates[below(stream, len(rates))], 0.5)
        return n_genes, n_genes

    n_genes = 0
    if kind != FRESH:
        n_genes = cross_lists(population, parent, mate, bench)
    elif method.subtrees:
        room = below(stream, min(room, 24) + 1) if uniform(stream) < 0.9 else room
    if kind == CHILD:
        n_read, n_genes = map_lists(
            tables, limits, probabilities, by_index, spare, n_genes, genes, 0, room, bench
        )
        mutate_codons(tables, rates, by_index, genes, n_read, stream)
        for gene in range(n_genes):
            spare[gene] = genes[gene]
    return map_lists(tables, limits, probabilities, by_index, spare, n_genes, genes, 0, room, bench)


@kernel
def breed(
    tables: Tables,
    limits: Limits,
    method: Method,
    shared_probabilities: Array,
    population: Population,
    ranked: Array,
    seen: Array,
    orders: Array,
    bench: Workbench,
) -> int:
    """Fill slots as `orders` say, from parents whose slots `ranked` lists, best first.

    A child that breaks a limit, or repeats a formula that was scored twice, is made again. A child
    too long for its slot is not stored: its counts tell how much room to make. Returns the number
    of such children.
    """
    stream, n_misfits = bench.stream, 0
    for position in range(len(orders)):
        slot, kind = orders[position]["slot"] + 0, orders[position]["kind"] + 0
        parent = mate = orders[position]["parent"] + 0
        stream[0] = mix(orders[position]["seed"])
        child = population.individuals[slot]
        own_table = method.representation == COPSGE
        probabilities = population.probabilities[slot] if own_table else shared_probabilities
        n_read = n_genes = n_nodes = 0
        for attempt in range(_ATTEMPTS):
            if kind == CHILD:
                parent, mate = _choose_parents(method, ranked, stream)
            if kind != FRESH:
                inherit(population, method, parent, mate, slot, bench)
            if kind == CHILD:
                perturb_rates(population.rates[slot], method.sigma, stream)
                if own_table:
                    mutate_table(tables, probabilities, stream)
            n_read, n_genes = _derive(
                tables, limits, method, probabilities, population, kind, parent, mate, slot, bench
            )
            n_nodes = write_postfix(tables, limits, bench) if n_read > 0 else 0
            if n_nodes == 0:
                continue
            key, size, complexity, n_constants = summarise(
                limits, method.avoid_repeats, bench, n_nodes
            )
            child["key"], child["size"], child["n_constants"] = key, size, n_constants
            child["complexity"] = complexity
            if not 0 < size <= limits.max_size:
                n_nodes = 0
                continue
            insists = method.avoid_repeats and kind != COPY and attempt < _ATTEMPTS // 2
            if not insists or times_seen(seen, key) < 2:
                break
        child["n_read"], child["n_genes"], child["n_nodes"] = n_read, n_genes, n_nodes
        child["seed"] = stream[0]
        if n_nodes == 0:  # nothing may stay of the slot's last holder
            child["key"], child["size"], child["n_constants"] = np.uint64(0), 0, 0
            child["complexity"] = 0
        if n_genes > population.genes.shape[1] or n_nodes > population.nodes.shape[1]:
            n_misfits += 1
            continue
        for gene in range(n_genes):
            population.genes[slot, gene] = bench.genes[gene]
        for node in range(n_nodes):
            population.nodes[slot, node] = bench.nodes[node]
    return n_misfits
