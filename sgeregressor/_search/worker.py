"""One thread's scratch space for breeding and scoring."""

import math
from collections.abc import Callable

import numpy as np

from sgeregressor._base.arrays import GENE, NODE, Array
from sgeregressor._base.deadlines import never
from sgeregressor._base.errors import FormulaError
from sgeregressor._expression.nodes import Nodes
from sgeregressor._grammar.derivation import Genes, derive
from sgeregressor._kernels.breeding.postfix import derivation_cost, summarise, write_postfix
from sgeregressor._kernels.population import OPERAND_SUMMARY, Workbench
from sgeregressor._scoring.data import aligned
from sgeregressor._scoring.scorer import Scorer
from sgeregressor._search.settings import Settings

_MIN_GENES, _MAX_GENES = 2048, 100_000
"""Room for a genotype. Unread codons, and rules that only name another, take genes but no nodes."""


def new_workbench(settings: Settings) -> Workbench:
    """Allocate room for the longest derivation that the limits allow."""
    n_lists, max_size = len(settings.grammar.tables.nonterminals), settings.limits.max_size
    n_genes = min(max(2 * max_size * n_lists, _MIN_GENES), _MAX_GENES)
    return Workbench(
        stream=aligned((8,), np.uint64),  # a cache line that no other thread writes to
        genes=np.zeros(n_genes, GENE),
        spare=np.zeros(2 * n_genes + 1, GENE),
        nodes=np.zeros(max_size + 2, NODE),
        cursors=np.zeros(2 * n_genes + 2, np.int32),
        links=np.zeros(2 * n_genes + 2, np.int32),
        heads=np.zeros(n_lists, np.int32),
        operands=np.zeros(max_size + 2, OPERAND_SUMMARY),
        steps=np.zeros(len(settings.rates)),
        earned=np.zeros(len(settings.rates)),
    )


def program_of(settings: Settings, genes: Genes) -> tuple[Array, float] | None:
    """Return a derivation's program and prior cost, if it is within the limits.

    No kernel is compiled for this.
    """
    tables, limits = settings.grammar.tables, settings.limits
    bench = new_workbench(settings)
    if len(genes) > len(bench.genes):
        return None
    bench.genes["rule"][: len(genes)] = [rule for rule, _ in genes]
    bench.genes["codon"][: len(genes)] = [value for _, value in genes]
    if not (n_nodes := write_postfix(tables, limits, bench)):
        return None
    with np.errstate(over="ignore"):  # the hash wraps around
        _, size, n_terms, _ = summarise(limits, False, bench, n_nodes)
    if not 0 < size <= limits.max_size:
        return None
    return bench.nodes[:n_nodes], float(
        derivation_cost(tables, bench, len(genes), n_nodes, n_terms)
    )


def derivation_of(
    settings: Settings, nodes: Nodes, out_of_time: Callable[[], bool] = never
) -> tuple[Genes, float] | None:
    """Return a formula's genes and its prior cost, if the search could have made it.

    A grammar with named constants says more of the form than a derivation would keep.
    """
    if settings.objective.named or (settings.units and not settings.units.is_sound(nodes)):
        return None
    try:
        genes = derive(settings.grammar, nodes, settings.limits.weighted_terms, out_of_time)
    except FormulaError:
        return None
    program = program_of(settings, genes)
    return (genes, program[1]) if program else None


def prior_cost(settings: Settings, nodes: Nodes, out_of_time: Callable[[], bool] = never) -> float:
    """Return that of a formula. It is infinite unless the search could have made the formula."""
    derivation = derivation_of(settings, nodes, out_of_time)
    return derivation[1] if derivation else math.inf


class Worker:
    """What a thread needs in order to call the kernels."""

    def __init__(self, settings: Settings) -> None:
        self.bench = new_workbench(settings)
        # Under cutoffs a remembered score differs from a new one, which may be given up early. What
        # a thread remembers depends on timing, so the result would too.
        memo = not (settings.method.avoid_repeats or settings.survival.sets_cutoffs)
        self.scorer = Scorer(settings.objective, memo and not settings.objective.monotonic)
