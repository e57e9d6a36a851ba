"""Recognise an inner sum: one whose addends all have a ``const`` as their weight.

In ``x / (const * a + const)`` the sum is a factor of the formula. Its weights then follow from one
linear solve, and one of them only repeats the formula's own weight.
"""

from typing import Any

from sgeregressor._base.arrays import LABEL_UNIT
from sgeregressor._expression.operators import CONST, OPCODES
from sgeregressor._kernels.jit import subroutine

PLAIN, WEIGHT, WEIGHTED_TERM, INNER_SUM, OUTER_FORM, QUOTIENT = range(6)
"""What a subformula is: none of these; ``const``; ``const * a``; a sum of those two; something
from which such a sum's values can be worked back; and the same with one sum over another."""

_ADD, _MUL, _DIV, _POW = (OPCODES[name] for name in ("add", "mul", "div", "pow"))
_INVERTIBLE = tuple(OPCODES[name] for name in ("inv", "sqrt", "square"))
_EXP = OPCODES["exp"]


@subroutine
def shape_of(node: Any, left: int, right: int) -> int:
    """Return a node's shape, given those of its first and its last operand."""
    op = node["op"]
    if op == CONST:
        return WEIGHT if node["source"] < LABEL_UNIT else PLAIN
    if op == _ADD:
        return INNER_SUM if PLAIN < left <= INNER_SUM and PLAIN < right <= INNER_SUM else PLAIN
    if op == _MUL and left == WEIGHT:
        return WEIGHTED_TERM
    if op == _DIV and left == right == INNER_SUM:
        return QUOTIENT
    if op == _EXP:
        return OUTER_FORM if left == INNER_SUM else PLAIN
    if op in (_MUL, _DIV) or op in _INVERTIBLE:
        return max(left, right, OUTER_FORM) if max(left, right) >= INNER_SUM else PLAIN
    return max(left, OUTER_FORM) if op == _POW and left >= INNER_SUM else PLAIN


@subroutine
def count_inner_sums(shape: int) -> int:
    """Return how many sums of a whole formula are solved for."""
    return max(shape - INNER_SUM, 0)
