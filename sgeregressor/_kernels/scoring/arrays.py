"""The arrays that scoring reads and works in."""

from typing import NamedTuple

from sgeregressor._base.arrays import Array, struct

BLOCK = 256
"""Rows evaluated at a time, so that a term's intermediate values stay in the first-level cache."""


class Rows(NamedTuple):
    """Training rows in blocks, padded with rows of weight 0."""

    columns: Array  # (block, column, row)
    target: Array  # (block, row): y times `y_scale`
    weight: Array  # (block, row), with a sum of 1
    probes: Array  # (column, row): made-up rows a little outside the training range
    n_rows: int  # with the padding
    n_probes: int
    y_scale: float  # the power of two that brings the target's spread near 1
    variance: float  # of the scaled target
    baseline: float  # the loss of the best constant
    low: float  # this and the next bound a plausible prediction on the probes
    high: float
    rarity: float  # the chance that a new row is like a probe
    max_risk: float  # the most that the probes add to the loss, as a share
    law_error: float  # below this squared error, that bound shrinks in proportion
    epsilon: float  # of the floating-point type


class FitOptions(NamedTuple):
    """What is fitted, and how hard."""

    weights: bool  # each top-level term has a weight
    intercept: bool
    loss: int  # the position in LOSSES of the loss that the parameters minimise
    robust: bool  # that loss needs reweighting
    threshold: float  # where it turns from squared to absolute, if it does
    user_loss: bool  # the loss that counts in the end comes from the callback
    steps: int  # of Levenberg-Marquardt
    tolerance: float  # stop when a step promises less than this share of the loss
    n_screen_rows: int  # the rows of a first, quick fit; 0 for none
    penalised: bool  # raise the fitness of formulas that are unlikely to hold up
    callback: int  # the address through which the user's code is called, or 0


TREE_NODE = struct(
    first="i4",  # the first node of the subtree
    register="i4",  # the row of the registers that holds its values
    adjoint="i4",  # the row of the adjoints that holds the term's derivative by it
    varies="i4",  # 0 where the subtree is the same on every row
    fitted="?",  # the subtree holds a const
    divides="?",  # it is a factor of a divisor
)
PARAMETER = struct(
    node="i4",  # the root of a term, or a const
    term="i4",  # the term that a const belongs to
    value="f8",
    shift="f8",  # the design holds (column - shift) * scale
    scale="f8",
    change="f8",  # its last step, in the design's units
)

TRIAL, BEST, FACTOR = range(3)
"""The places in `Scratch.parameters` and `Scratch.grams`."""


class Scratch(NamedTuple):
    """One thread's scratch space. None of it grows with the number of rows.

    The parameters are the intercept, the weights of the terms, and the constants, in that order.
    """

    stream: Array  # the state of the random numbers that start constants, in the first entry
    tree: Array  # (node,) of TREE_NODE
    registers: Array  # (register, row): the nodes' values on a block
    adjoints: Array  # (register, row): derivatives of a term by its nodes; the first is all ones
    design: Array  # (parameter, row): derivatives of the model, and then the residual
    exchange: Array  # (argument, row): for the callback, and for temporary rows
    parameters: Array  # (2, parameter) of PARAMETER: on trial, and the best so far
    grams: Array  # (3, n, n): the design's Gram matrix on trial, at the best, and factorised


class ParameterCounts(NamedTuple):
    """How many parameters a program has."""

    n_linear: int  # the intercept and the terms' weights
    n_parameters: int  # those and the constants
