"""The arrays that hold individuals, and those that breeding works in."""

from typing import NamedTuple

from .._arrays import Array, record

INDIVIDUAL = record(
    n_genes="i4",
    n_read="i4",  # the genes that the mapping read; they come first, in pre-order
    n_nodes="i4",  # 0 where the derivation broke a limit
    size="i4",  # nodes, with those of the weights and the intercept
    complexity="i4",  # the size, with a surcharge on flexible functions
    n_constants="i4",
    key="u8",  # a hash of the formula, blind to the values of fitted constants
    seed="u8",
    squared_error="f8",  # this and the next two are relative to the best constant's
    loss="f8",
    fitness="f8",  # the loss, raised where the formula is unlikely to hold up on new rows
    screen_ratio="f8",  # fitness over the loss on the screening rows
)

DIRECT, SHORTEST, STRICT = range(3)
PSGE, SGE, COPSGE = range(3)
FITTER, RANDOM, WITH_LIST = range(3)
SELF_TUNED = -1.0
"""The sigma that stands for ``"auto"``."""


class Population(NamedTuple):
    """Individuals, one per row (a slot) of each array.

    A non-terminal's codon list is the subsequence of the genes that it owns. Storing the lists
    interleaved, in the order in which they were read, makes a subtree one contiguous slice.
    """

    individuals: Array
    genes: Array
    nodes: Array
    rates: Array
    probabilities: Array  # without columns, unless each individual has a table of its own


class Limits(NamedTuple):
    """The bounds on a derivation."""

    depth_rule: int
    max_depth: int
    max_size: int
    weighted_terms: bool


class Method(NamedTuple):
    """How children are made."""

    subtrees: bool
    representation: int
    inheritance: int
    sigma: float
    avoid_repeats: bool


class Workbench(NamedTuple):
    """One thread's scratch space for making a child."""

    stream: Array
    genes: Array
    spare: Array
    nodes: Array
    cursors: Array
    links: Array
    heads: Array
    operands: Array


OPERAND_SUMMARY = record(key="u8", level="i4", nesting="i4", n_terms="i4")
