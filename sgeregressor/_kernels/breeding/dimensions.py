"""Tell whether a program is dimensionally sound.

A dimension is a vector of exponents. It is coded as one number, a sum of the exponents with
irrational weights, since products and powers only add and scale it. A pure number has the code 0.
"""

import math

from sgeregressor._base.arrays import Array
from sgeregressor._expression.operators import COLUMN, FIRST_USER_OPCODE, NUMBER, OPCODES
from sgeregressor._kernels.jit import subroutine, widen
from sgeregressor._kernels.population import Workbench

_SAME = 1e-9

_ALIKE = tuple(OPCODES[name] for name in ("add", "sub", "min", "max"))
_MUL, _POW, _NEG = (OPCODES[name] for name in ("mul", "pow", "neg"))
_DIVS = (OPCODES["div"], OPCODES["protected_div"])
_POWER_OF = {"neg": 1, "abs": 1, "square": 2, "sqrt": 0.5, "inv": -1, "step": 0}
_NAMES = {code: name.removeprefix("protected_") for name, code in OPCODES.items()}
_POWERS = tuple(float(_POWER_OF.get(_NAMES.get(op, ""), "nan")) for op in range(FIRST_USER_OPCODE))
"""By opcode, the power to which a function raises its argument's dimension, or NaN."""


@subroutine
def is_same(first: float, second: float) -> bool:
    """Compare two codes. NaN, which stands for an unsound formula, equals none."""
    return abs(first - second) < _SAME


@subroutine
def combine(op: int, left: float, right: float, size: float, exponent: float) -> float:
    """Return the dimension of an operator's result, or NaN.

    `left` and `right` are those of the first and last operand, and `size` the sum of all their
    sizes. `exponent` is the last operand's value if it is a number that stays, and else NaN.
    """
    if is_same(size, 0.0):
        return 0.0
    if op in _ALIKE:
        return left if is_same(left, right) else math.nan
    if op == _MUL:
        return left + right
    if op in _DIVS:
        return left - right
    if op == _POW:
        return left * exponent
    return left * _POWERS[op] if op < FIRST_USER_OPCODE else math.nan


@subroutine
def is_sound(dimensions: Array | None, bench: Workbench, n_nodes: int) -> bool:
    """Tell whether the program in ``bench.nodes`` has the target's dimension."""
    if dimensions is None:  # Numba then compiles none of the rest
        return True
    stack, height, exponent = bench.operands, 0, math.nan
    for position in range(n_nodes):
        node = bench.nodes[position]
        dimension, size = dimensions[node["source"]] if node["op"] == COLUMN else 0.0, 0.0
        height -= node["arity"]
        for side in range(node["arity"]):
            size += abs(stack[height + side]["dimension"])
        if node["arity"] > 0:
            left, right = stack[height]["dimension"], stack[height + node["arity"] - 1]["dimension"]
            dimension = combine(widen(node["op"]), left, right, size, exponent)
        negated = -exponent if node["op"] == _NEG else math.nan
        exponent = node["value"] if node["op"] == NUMBER else negated
        stack[height]["dimension"] = dimension
        height += 1
    return is_same(stack[0]["dimension"], dimensions[-1])
