"""Named constants: one value for all occurrences, within bounds.

Each occurrence is a parameter of its own in the design. The first one leads, and the others follow.
Without named constants `bounds` is None, and Numba then compiles none of this.
"""

import math

from sgeregressor._base.arrays import LABEL_UNIT, Array
from sgeregressor._expression.operators import CONST, OPCODES, SUM_OPCODES
from sgeregressor._kernels.jit import subroutine
from sgeregressor._kernels.scoring.arrays import BEST, FACTOR, TRIAL, ParameterCounts, Scratch
from sgeregressor._kernels.streams import uniform

_SUB = OPCODES["sub"]
_HOMOGENEOUS = tuple(
    OPCODES[name] for name in ("mul", "div", "neg", "inv", "square", "sqrt", "abs")
)


@subroutine
def hold_terms(
    nodes: Array, n_nodes: int, counts: ParameterCounts, bounds: Array | None, scratch: Scratch
) -> ParameterCounts:
    """Deny a weight to each term whose size its named constants set. It would replace them."""
    if bounds is None:
        return counts
    tree, trial, intercept = scratch.tree, scratch.parameters[TRIAL], counts.intercept
    for position in range(n_nodes):
        node, count, child = nodes[position], 0, position - 1
        for _ in range(node["arity"]):
            count += tree[child]["scales"]
            child = tree[child]["first"] - 1
        tree[position]["scales"] = (
            (node["op"] == CONST and node["source"] >= LABEL_UNIT)
            or (node["op"] in _HOMOGENEOUS and count > 0)
            or (node["op"] in SUM_OPCODES and count == 2)
        )
    for term in range(1, counts.n_linear):
        root = trial[term]["node"]
        trial[term]["held"] = tree[root]["scales"]
        intercept = intercept and (tree[root]["varies"] != 0 or not tree[root]["scales"])
        for above in range(root + 1, n_nodes):
            if nodes[above]["op"] == _SUB and tree[above - 1]["first"] <= root:
                trial[term]["held"] = -trial[term]["held"]
    return ParameterCounts(counts.n_linear, counts.n_parameters, intercept, counts.first_in_divisor)


@subroutine
def _leader(nodes: Array, counts: ParameterCounts, row: int, scratch: Scratch) -> tuple[int, int]:
    """Return a constant's number, or -1 without a name, and the first parameter of that name."""
    trial = scratch.parameters[TRIAL]
    label, leader = nodes[trial[row]["node"]]["source"] // LABEL_UNIT, counts.n_linear
    while nodes[trial[leader]["node"]]["source"] // LABEL_UNIT != label:
        leader += 1
    return label - 1, leader


@subroutine
def enforce(
    nodes: Array, counts: ParameterCounts, bounds: Array | None, starting: bool, scratch: Scratch
) -> None:
    """Bring the named constants within their bounds, and give each one value."""
    if bounds is None:
        return
    trial = scratch.parameters[TRIAL]
    for row in range(counts.n_linear, counts.n_parameters):
        number, leader = _leader(nodes, counts, row, scratch)
        if number < 0:
            continue
        value = nodes[trial[leader]["node"]]["value"]
        low, high = bounds[number, 0], bounds[number, 1]
        nearest = min(max(value, low), high)
        if starting and nearest != value:  # a start on a bound might never leave it
            anywhere = low + uniform(scratch.stream) * (high - low)
            mirrored = 2 * nearest - value
            nearest = (
                mirrored if low <= mirrored <= high and uniform(scratch.stream) < 0.5 else anywhere
            )
            nearest = nearest if math.isfinite(nearest) else mirrored
        trial[row]["value"] = nodes[trial[row]["node"]]["value"] = nearest


@subroutine
def merge(nodes: Array, counts: ParameterCounts, bounds: Array | None, scratch: Scratch) -> None:
    """Add each follower's column of the Gram matrix to its leader's. Drop those at a bound."""
    if bounds is None:
        return
    gram, last = scratch.grams[FACTOR], counts.n_parameters
    trial, best = scratch.parameters[TRIAL], scratch.parameters[BEST]
    for row in range(last - 1, counts.n_linear - 1, -1):
        number, leader = _leader(nodes, counts, row, scratch)
        if number < 0:
            continue
        # A step of 1 in the design's units changes a constant by its scale over its term's weight.
        own = best[row]["scale"] / trial[best[row]["term"]]["value"]
        ratio = best[leader]["scale"] / trial[best[leader]["term"]]["value"] / own
        if leader == row:
            bound = bounds[number, 1] if gram[last, row] * own > 0.0 else bounds[number, 0]
            if best[row]["value"] != bound:
                continue
        elif math.isfinite(ratio):
            gram[leader, leader] += ratio * (2 * gram[row, leader] + ratio * gram[row, row])
            for other in range(last + 1):
                if other != row and other != leader:
                    share = ratio * gram[max(other, row), min(other, row)]
                    gram[max(other, leader), min(other, leader)] += share
        for other in range(last + 1):
            gram[max(other, row), min(other, row)] = 0.0
