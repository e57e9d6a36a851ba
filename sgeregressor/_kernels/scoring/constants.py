"""Starting values for new constants.

A constant starts at the scale of its operand: in ``const * t``, near ``1/t``. Beside a column, it
often starts at a frequency or a location that was found in the data.
"""

import math

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.operators import COLUMN, CONST, OPCODES, WAVES
from sgeregressor._kernels.jit import subroutine, widen
from sgeregressor._kernels.scoring.arrays import TRIAL, ParameterCounts, Rows, Scratch, Starts
from sgeregressor._kernels.scoring.evaluation import forward, values_of
from sgeregressor._kernels.simd.loops import ROW_MULTIPLE
from sgeregressor._kernels.streams import below, normal, uniform

_ADD, _SUB, _MUL, _DIV, _POW = (OPCODES[name] for name in ("add", "sub", "mul", "div", "pow"))
_NEG, _WAVES = OPCODES["neg"], tuple(OPCODES[name] for name in WAVES)
_EXPONENTS = (-2.0, -1.0, -0.5, 0.5, 2.0, 3.0, 4.0)

_NEUTRAL_CHANCE, _NEUTRAL_PLUS, _NEUTRAL_OFFSET = 0.35, 0.7, 0.01
"""A factor of 1 or -1, or a small offset, leaves the parent's formula for the fit to improve."""

_FOUND_CHANCE = 0.6
"""How often a value that was found in the data is used. The rest explore."""

_CORRECTION = 0.2
"""An addend starts at about this share of the other, so that a root or a divisor stays defined."""

_NARROW = 0.3
"""The width in ``(x - location)/width`` starts at this share of the usual distance."""


@subroutine
def _draw(op: int, on_right: bool, sample: float, other_sample: float, stream: Array) -> float:
    """Draw the constant operand of `op`, given the other operand's values on two random rows."""
    factor = math.exp(normal(stream)) * (1.0 if uniform(stream) < 0.5 else -1.0)
    neutral = uniform(stream) < _NEUTRAL_CHANCE
    if op == _POW:
        return _EXPONENTS[below(stream, len(_EXPONENTS))] if on_right else abs(factor)
    if op in (_MUL, _DIV):
        if neutral:
            return 1.0 if uniform(stream) < _NEUTRAL_PLUS else -1.0
        unit = max(abs(sample), abs(other_sample))
        if uniform(stream) < 0.5:
            unit = abs(sample - other_sample)
        if not 0.0 < unit < math.inf:
            return factor
        return factor / unit if op == _MUL else factor * unit
    if op in (_ADD, _SUB):
        if neutral:
            return _NEUTRAL_OFFSET * factor * sample
        if uniform(stream) < 0.5:
            return factor * max(abs(sample), abs(other_sample))
        return (0.5 if op == _SUB else -0.5) * (sample + other_sample)
    return sample


@subroutine
def _parent_of(position: int, root: int, tree: Array) -> int:
    """Return the node that a node is an operand of. A term's root is its own parent."""
    above = min(position + 1, root)
    while above < root and tree[above]["first"] > position:
        above += 1
    return above


@subroutine
def _addend(
    nodes: Array, product: int, root: int, columns: Array, row: int, callback: int, scratch: Scratch
) -> float:
    """Return the value on a row of what a product is added to, or NaN if there is no such thing."""
    if nodes[product]["op"] != _MUL or product == root or nodes[product + 1]["op"] != _ADD:
        return math.nan
    last = widen(scratch.tree[product]["first"] - 1)
    forward(
        nodes, widen(scratch.tree[last]["first"]), last, columns, ROW_MULTIPLE, callback, scratch
    )
    return float(values_of(nodes, last, columns, scratch)[0][row])


@subroutine
def _draw_for_shape(
    nodes: Array,
    parent: int,
    other: int,
    root: int,
    sample: float,
    addend: float,
    starts: Starts,
    scratch: Scratch,
) -> float:
    """Draw a frequency, a location, a width or a correction. Return NaN for any other constant.

    `parent` joins the constant to the operand `other`, of which `sample` is a value. In
    ``a + const*b``, `addend` is a value of a, and otherwise it is NaN.
    """
    op, stream, on_right = nodes[parent]["op"], scratch.stream, other != parent - 1
    if uniform(stream) > _FOUND_CHANCE and op != _DIV:
        return math.nan
    if op == _DIV and on_right and nodes[other]["op"] == _SUB and nodes[other - 1]["op"] == CONST:
        return _NARROW * sample * math.exp(normal(stream))
    if not math.isnan(addend):
        return _CORRECTION * normal(stream) * addend / sample
    if nodes[other]["op"] != COLUMN:
        return math.nan
    column, function = nodes[other]["source"], parent
    while function < root and nodes[function]["op"] in (_ADD, _SUB, _MUL, _NEG):
        function = _parent_of(function, root, scratch.tree)
    if op == _MUL and nodes[function]["op"] in _WAVES:
        return float(starts.frequencies[column, below(stream, starts.frequencies.shape[1])])
    if op == _SUB:
        choice = below(stream, 2 * starts.locations.shape[1])
        found = choice < starts.locations.shape[1]
        return float(starts.locations[column, choice]) if found else sample
    return math.nan


@subroutine
def start_constants(
    nodes: Array, counts: ParameterCounts, rows: Rows, callback: int, scratch: Scratch
) -> None:
    """Give every unset const a value, from a look at the first rows."""
    tree, parameters, stream = scratch.tree, scratch.parameters[TRIAL], scratch.stream
    columns = rows.columns[0]
    for _ in range(counts.n_linear, counts.n_parameters):
        # The constant whose operator comes first has no unset constant in its other operand.
        unset, parent, root = -1, len(nodes), 0
        for parameter in range(counts.n_linear, counts.n_parameters):
            position = widen(parameters[parameter]["node"])
            if math.isnan(nodes[position]["value"]):
                last = widen(parameters[parameters[parameter]["term"]]["node"])
                above = _parent_of(position, last, tree)
                if above < parent:
                    unset, parent, root = position, above, last
        if unset < 0:
            return
        value = math.nan
        if nodes[parent]["arity"] == 2 and unset != root:
            on_right = unset == parent - 1
            other = unset - 1 if on_right else parent - 1
            forward(
                nodes, widen(tree[other]["first"]), other, columns, ROW_MULTIPLE, callback, scratch
            )
            seen = values_of(nodes, other, columns, scratch)[0]
            row = below(stream, ROW_MULTIPLE)
            first, second = np.float64(seen[row]), np.float64(seen[below(stream, ROW_MULTIPLE)])
            if len(rows.starts.locations):
                addend = _addend(nodes, parent, root, columns, row, callback, scratch)
                value = _draw_for_shape(
                    nodes, parent, other, root, first, addend, rows.starts, scratch
                )
            if math.isnan(value):
                value = _draw(widen(nodes[parent]["op"]), on_right, first, second, stream)
        nodes[unset]["value"] = value if math.isfinite(value) else normal(stream)
