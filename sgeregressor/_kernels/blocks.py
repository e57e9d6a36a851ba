"""The arrays that scoring reads and works in."""

from typing import NamedTuple

from .._arrays import Array, record

BLOCK = 256
"""Rows evaluated at a time, so that a term's intermediate values stay in the first-level cache."""

SQUARED, ABSOLUTE, HUBER, CUSTOM = range(4)


class Rows(NamedTuple):
    """Training rows in blocks, padded with rows of weight 0."""

    columns: Array  # (block, column, row)
    target: Array  # (block, row): y times `gain`
    weight: Array
    outward: Array  # (column, row): rows a little outside the training range
    n_rows: int
    n_outward: int
    gain: float
    variance: float  # of the target
    baseline: float  # the loss of the best constant
    low: float  # this and the next bound a plausible prediction on the outward rows
    high: float
    rarity: float  # the chance that a new row is like an outward one
    max_risk: float  # the most that conduct on the outward rows adds to the loss, as a share
    law_error: float  # below this squared error, that bound shrinks in proportion
    epsilon: float  # of the floating-point type


class Fitting(NamedTuple):
    """What is fitted, and how hard."""

    weights: bool
    intercept: bool
    loss: int
    huber_delta: float
    steps: int
    tolerance: float
    n_screen_rows: int  # 0 for no screening
    cautious: bool  # raise the fitness of formulas that are unlikely to hold up
    callback: int


STEP = record(
    first="i4",  # the first node of the subtree
    register="i4",
    adjoint="i4",
    varies="i4",  # 0 where the subtree is the same on every row
    fitted="?",  # the subtree holds a const
    divides="?",  # it is a factor of a divisor
)
PARAMETER = record(
    node="i4",  # the root of a term, or a const
    term="i4",  # the term that a const belongs to
    value="f8",
    shift="f8",  # the design holds (column - shift) * scale
    scale="f8",
    change="f8",
)


class Scratch(NamedTuple):
    """One thread's scratch space. None of it grows with the number of rows.

    The parameters are the intercept, the weights of the terms, and the constants, in that order.
    The design has a row for each, and then the residual.
    """

    stream: Array
    steps: Array
    registers: Array
    adjoints: Array
    design: Array
    exchange: Array  # arguments and results of the callback, and temporary rows
    parameters: Array  # (2, n): on trial, and the best so far
    grams: Array  # (3, n, n): on trial, the best so far, and factorised


class Shape(NamedTuple):
    """The counts of one program's parts."""

    n_linear: int  # the intercept and the terms
    n_parameters: int
