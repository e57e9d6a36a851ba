"""The paper's variation: whole lists cross over, and single codons mutate."""

from .._arrays import Array, Tables
from .jit import part
from .population import Population, Workbench
from .streams import below, normal, uniform

CODON_SIGMA = 0.5
TABLE_MUTATION_RATE = 0.05


@part
def cross_lists(population: Population, first: int, second: int, bench: Workbench) -> int:
    """Gather in ``bench.spare`` each list from the parent that ``bench.heads`` names for it."""
    n_genes = 0
    for side in range(1 if first == second else 2):
        parent = second if side else first
        genes = population.genes[parent]
        for gene in range(population.individuals[parent]["n_genes"]):
            bench.spare[n_genes] = genes[gene]
            n_genes += bench.heads[genes[gene]["owner"]] == parent
    return n_genes


@part
def mutate_codons(
    tables: Tables, rates: Array, by_index: bool, genes: Array, n_read: int, stream: Array
) -> None:
    """Mutate each codon that the mapping read, with the rate of its non-terminal."""
    for position in range(n_read):
        gene = genes[position]
        owner = tables.nonterminals[gene["owner"]]
        n_rules = owner["end_rule"] - owner["first_rule"]
        if n_rules < 2 or uniform(stream) >= rates[gene["owner"]]:
            continue
        if by_index:
            other = owner["first_rule"] + below(stream, n_rules - 1)
            gene["rule"] = other + (other >= gene["rule"])
        else:
            gene["codon"] = min(max(gene["codon"] + CODON_SIGMA * normal(stream), 0.0), 1.0)


@part
def mutate_table(tables: Tables, probabilities: Array, stream: Array) -> None:
    """Co-PSGE: move probability to or from at most one rule of each non-terminal."""
    for owner in range(len(tables.nonterminals)):
        first = tables.nonterminals[owner]["first_rule"]
        end = tables.nonterminals[owner]["end_rule"]
        hit = first + 0
        while hit < end and uniform(stream) >= TABLE_MUTATION_RATE:
            hit += 1
        if hit == end or end - first < 2:
            continue
        gain, total = CODON_SIGMA * normal(stream), 0.0
        for rule in range(first, end):
            change = gain if rule == hit else -gain / (end - first - 1)
            probabilities[rule] = max(probabilities[rule] + change, 0.0)
            total += probabilities[rule]
        for rule in range(first, end):
            probabilities[rule] /= total
