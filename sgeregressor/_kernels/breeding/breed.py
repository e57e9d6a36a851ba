"""Make children: choose parents, pass on the mutation array, vary, and compile."""

import numpy as np

from sgeregressor._base.arrays import Array, Tables, struct
from sgeregressor._kernels.breeding.adaptive_mutation import (
    changes_again,
    inherit_rates,
    mutate_codons,
    perturb_rates,
)
from sgeregressor._kernels.breeding.list_variation import cross_lists, mutate_table
from sgeregressor._kernels.breeding.mapping import map_lists
from sgeregressor._kernels.breeding.postfix import summarise, write_postfix
from sgeregressor._kernels.breeding.subtree_variation import vary_subtree
from sgeregressor._kernels.jit import kernel, subroutine, widen
from sgeregressor._kernels.population import (
    COPSGE,
    RANDOM,
    SGE,
    WEIGHT_NODES,
    Limits,
    Method,
    Population,
    Workbench,
)
from sgeregressor._kernels.streams import below, mix, uniform
from sgeregressor._kernels.survival import MAX_TRIES, times_seen

# The paper's settings (Section 4).
TOURNAMENT_SIZE = 3
CROSSOVER_RATE = 0.9

_ATTEMPTS = 30
"""Tries at a child within the limits. In the second half a repeated formula is good enough."""

_SMALL_ROOM, _SMALL_SHARE = 24, 0.9
"""Most of a first population has at most so many nodes to spare, since laws are small."""

ORDER = struct(slot="i4", kind="i4", parent="i4", seed="u8")
"""What to make in a slot, and from which random stream. ``parent`` counts for a ``COPY`` alone."""

FRESH, CHILD, COPY = range(3)
"""From an empty genotype; from tournament winners; from one parent's genes, unvaried."""


@subroutine
def _tournament(ranked: Array, stream: Array) -> int:
    """Return the best of a few places drawn with replacement."""
    best = len(ranked)
    for _ in range(TOURNAMENT_SIZE):
        best = min(best, below(stream, len(ranked)))
    return best


@subroutine
def inherit(
    population: Population, method: Method, fitter: int, other: int, slot: int, bench: Workbench
) -> None:
    """Toss a coin for each list's parent, into ``bench.heads``, and pass on rates and table."""
    giver = other if method.inheritance == RANDOM and uniform(bench.stream) < 0.5 else fitter
    for owner in range(len(bench.heads)):
        bench.heads[owner] = other if uniform(bench.stream) < 0.5 else fitter
    inherit_rates(population.rates, method.inheritance, giver, bench.heads, slot)
    for rule in range(population.probabilities.shape[1]):
        population.probabilities[slot, rule] = population.probabilities[fitter, rule]
    population.individuals[slot]["screen_ratio"] = population.individuals[fitter]["screen_ratio"]


@subroutine
def _choose_parents(method: Method, ranked: Array, stream: Array) -> tuple[int, int]:
    """Return the parent that the child takes after, and its mate."""
    first = second = _tournament(ranked, stream)
    if uniform(stream) < CROSSOVER_RATE:
        second = _tournament(ranked, stream)
    if second < first and not method.subtrees:
        first, second = second, first
    return widen(ranked[first]), widen(ranked[second])


@subroutine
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
    smallest = tables.nonterminals[0]["min_size"] + 2 * WEIGHT_NODES * limits.weighted_terms
    room = limits.max_size - smallest
    by_index = method.representation == SGE
    if kind != FRESH and method.subtrees:
        n_genes = widen(population.individuals[parent]["n_read"])
        for gene in range(n_genes):
            genes[gene] = population.genes[parent, gene]
        donor, n_donor = population.genes[mate], widen(population.individuals[mate]["n_read"])
        again = kind == CHILD
        while again and n_genes > 0:
            n_genes = vary_subtree(
                tables, limits, probabilities, rates, n_genes, donor, n_donor, bench
            )
            again = changes_again(rates, stream)
        return n_genes, n_genes

    n_genes = 0
    if kind != FRESH:
        n_genes = cross_lists(population, parent, mate, bench)
    elif method.subtrees:
        room = below(stream, min(room, _SMALL_ROOM) + 1) if uniform(stream) < _SMALL_SHARE else room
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
        slot, kind = widen(orders[position]["slot"]), widen(orders[position]["kind"])
        parent = mate = widen(orders[position]["parent"])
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
            if not insists or times_seen(seen, key) < MAX_TRIES:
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
