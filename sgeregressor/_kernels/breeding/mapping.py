"""From codon lists to a derivation: PSGE's mapping (Section 2 of the paper)."""

from sgeregressor._base.arrays import END_OF_RULE, TINY, Array, Tables
from sgeregressor._kernels.jit import inlined, subroutine, widen
from sgeregressor._kernels.population import DIRECT, SHORTEST, STRICT, Limits, Workbench
from sgeregressor._kernels.streams import uniform

UNSET = float("nan")
"""The codon of a new ``const``. Scoring gives it a value that suits the data."""


@inlined
def within_depth(tables: Tables, limits: Limits, rule: int, depth: int) -> bool:
    """Tell whether the depth rule lets a rule be used at a depth."""
    entry = tables.rules[rule]
    if limits.depth_rule == STRICT:
        return bool(depth + entry["min_depth"] <= limits.max_depth)
    if depth <= limits.max_depth:
        return True
    if limits.depth_rule == SHORTEST:
        return bool(entry["min_depth"] == tables.nonterminals[entry["owner"]]["min_depth"])
    return limits.depth_rule == DIRECT and not entry["recursive"]


@subroutine
def _choose_allowed(
    tables: Tables,
    limits: Limits,
    probabilities: Array,
    owner: int,
    codon: float,
    depth: int,
    room: int,
) -> int:
    """Choose among the rules that keep within the limits, renormalising their probabilities."""
    entry = tables.nonterminals[owner]
    chosen, total = -1, 0.0
    for rule in range(entry["first_rule"], entry["end_rule"]):
        if tables.rules[rule]["extra_size"] <= room and within_depth(tables, limits, rule, depth):
            total += probabilities[rule] + TINY
    remaining = codon * total
    for rule in range(entry["first_rule"], entry["end_rule"]):
        if tables.rules[rule]["extra_size"] <= room and within_depth(tables, limits, rule, depth):
            chosen = rule
            remaining -= probabilities[rule] + TINY
            if remaining <= 0.0:
                break
    if chosen < 0:
        # The two limits disagree. The shallowest rule ends the derivation, which is checked later.
        chosen = entry["first_rule"]
        while tables.rules[chosen]["min_depth"] > entry["min_depth"]:
            chosen += 1
    return chosen


@inlined
def choose_rule(
    tables: Tables,
    limits: Limits,
    probabilities: Array,
    owner: int,
    codon: float,
    depth: int,
    room: int,
) -> int:
    """Return the first rule whose cumulative probability reaches the codon."""
    entry = tables.nonterminals[owner]
    if room < entry["max_extra_size"] or depth + entry["max_rule_depth"] > limits.max_depth:
        return _choose_allowed(tables, limits, probabilities, owner, codon, depth, room)
    # Counting has no branch to mispredict, which leaving the loop early would.
    chosen, cumulative = widen(entry["first_rule"]), 0.0
    for rule in range(entry["first_rule"], entry["end_rule"] - 1):
        cumulative += probabilities[rule]
        chosen += cumulative < codon
    return int(chosen)


@subroutine
def map_lists(
    tables: Tables,
    limits: Limits,
    probabilities: Array,
    by_index: bool,
    source: Array,
    n_source: int,
    target: Array,
    owner: int,
    room: int,
    bench: Workbench,
) -> tuple[int, int]:
    """Expand the leftmost non-terminal, starting from `owner`, until none is left.

    Each expansion reads the next codon of its list in `source`, or a fresh one where the list has
    run out. The genes that were read go to `target`, followed by the unread ones. The derivation
    may have `room` nodes more than the smallest. With `by_index` (SGE) a gene keeps its rule.

    Returns the numbers of genes read and written, or zeros where `target` is too short.
    """
    heads, links, cursors = bench.heads, bench.links, bench.cursors
    constant = len(tables.nonterminals) - 1
    for nonterminal in range(constant + 1):
        heads[nonterminal] = n_source
    for gene in range(n_source - 1, -1, -1):
        links[gene] = heads[source[gene]["owner"]]
        heads[source[gene]["owner"]] = gene

    n_read, depth, cursor = 0, 0, 0
    while True:
        if n_read == len(target):
            return 0, 0
        gene, rule = heads[owner], -1
        if gene == n_source:
            codon = UNSET if owner == constant else uniform(bench.stream)
        else:
            heads[owner] = links[gene]
            codon = source[gene]["codon"]
            if by_index:
                rule = source[gene]["rule"]
                if tables.rules[rule]["extra_size"] > room or not within_depth(
                    tables, limits, rule, depth
                ):
                    rule = -1
        if rule < 0:
            rule = choose_rule(tables, limits, probabilities, owner, codon, depth, room)
        room -= tables.rules[rule]["extra_size"]
        target[n_read]["rule"] = rule
        target[n_read]["owner"] = owner
        target[n_read]["codon"] = codon
        n_read += 1

        cursors[depth] = cursor
        depth += 1
        cursor = tables.rules[rule]["first_symbol"]
        owner = -1
        while owner < 0 and depth > 0:
            owner = tables.symbols[cursor]
            cursor += 1
            if owner == END_OF_RULE:
                depth -= 1
                cursor = cursors[depth]
        if depth == 0:
            break

    n_genes = n_read
    for gene in range(n_source):
        if gene >= heads[source[gene]["owner"]] and n_genes < len(target):
            target[n_genes] = source[gene]
            n_genes += 1
    return n_read, n_genes
