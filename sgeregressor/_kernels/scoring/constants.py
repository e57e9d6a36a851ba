"""Starting values for new constants, in the units of whatever they stand beside."""

import math

from sgeregressor._base.arrays import Array
from sgeregressor._expression.operators import OPCODES
from sgeregressor._kernels.jit import subroutine, widen
from sgeregressor._kernels.scoring.arrays import TRIAL, ParameterCounts, Scratch
from sgeregressor._kernels.scoring.evaluation import forward, values_of
from sgeregressor._kernels.simd.loops import ROW_MULTIPLE
from sgeregressor._kernels.streams import below, normal, uniform

_ADD, _SUB, _MUL, _DIV, _POW = (OPCODES[name] for name in ("add", "sub", "mul", "div", "pow"))
_EXPONENTS = (-2.0, -1.0, 0.5, 2.0, 3.0, 4.0)
_NEUTRAL_CHANCE = 0.35


@subroutine
def _draw(op: int, on_right: bool, sample: float, other_sample: float, stream: Array) -> float:
    """Draw the constant operand of `op`, given the other operand's values on two random rows."""
    factor = math.exp(normal(stream)) * (1.0 if uniform(stream) < 0.5 else -1.0)
    # A neutral value leaves the parent's formula as it was, for the fit to improve from there.
    neutral = uniform(stream) < _NEUTRAL_CHANCE
    if op == _POW:
        return _EXPONENTS[below(stream, len(_EXPONENTS))] if on_right else abs(factor)
    if op in (_MUL, _DIV):
        if neutral:
            return 1.0 if uniform(stream) < 0.7 else -1.0
        unit = max(abs(sample), abs(other_sample))
        if uniform(stream) < 0.5:
            unit = abs(sample - other_sample)
        if not 0.0 < unit < math.inf:
            return factor
        return factor / unit if op == _MUL else factor * unit
    if op in (_ADD, _SUB):
        if neutral:
            return 0.01 * factor * sample
        if uniform(stream) < 0.5:
            return factor * max(abs(sample), abs(other_sample))
        return (0.5 if op == _SUB else -0.5) * (sample + other_sample)
    return sample


@subroutine
def start_constants(
    nodes: Array, counts: ParameterCounts, columns: Array, callback: int, scratch: Scratch
) -> None:
    """Give every unset const a value, from a look at the first rows."""
    tree, parameters, stream = scratch.tree, scratch.parameters[TRIAL], scratch.stream
    for _ in range(counts.n_linear, counts.n_parameters):
        # The constant whose operator comes first has no unset constant in its other operand.
        unset, parent, root = -1, len(nodes), 0
        for parameter in range(counts.n_linear, counts.n_parameters):
            position = widen(parameters[parameter]["node"])
            if math.isnan(nodes[position]["value"]):
                last = widen(parameters[parameters[parameter]["term"]]["node"])
                above = min(position + 1, last)
                while above < last and tree[above]["first"] > position:
                    above += 1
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
            first, second = seen[below(stream, ROW_MULTIPLE)], seen[below(stream, ROW_MULTIPLE)]
            value = _draw(widen(nodes[parent]["op"]), on_right, first + 0.0, second + 0.0, stream)
        nodes[unset]["value"] = value if math.isfinite(value) else normal(stream)
