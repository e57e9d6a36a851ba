"""Leave out of a rounded print what changes no value, such as the 1 of ``1*x``."""

from sgeregressor._expression.nodes import (
    ADD,
    DIV,
    MUL,
    NEG,
    POW,
    SUB,
    Node,
    Nodes,
    fold,
    is_numeric,
    join,
    number,
    subtree_starts,
)
from sgeregressor._expression.operators import SUMS

_ZERO, _ONE, _MINUS_ONE = ((number(value),) for value in (0, 1, -1))


def _left_is_leaf(nodes: Nodes) -> bool:
    return subtree_starts(nodes)[-2] == 1


def _divisor(nodes: Nodes) -> Nodes | None:
    """Return the m of ``1/m``."""
    if nodes[-1].op == "inv":
        return nodes[:-1]
    if nodes[-1] == DIV and nodes[:1] == _ONE and _left_is_leaf(nodes):
        return nodes[1:-1]
    return None


def _has_leading_number(nodes: Nodes) -> bool:
    """Tell whether a formula is a number times the rest, as a converted unit is."""
    return nodes[-1] == MUL and nodes[0].op == "number" and _left_is_leaf(nodes)


def _visit(node: Node, operands: list[Nodes]) -> Nodes:
    if node.arity != 2:
        return join(node, operands)
    left, right = operands
    if right == (_ZERO if node.op in SUMS else _ONE) and node in (ADD, SUB, MUL, DIV, POW):
        return left
    if left == _ZERO and node.op in SUMS:
        return right if node == ADD else (*right, NEG)
    if node == MUL:
        if _ZERO in operands:
            return _ZERO
        if left in (_ONE, _MINUS_ONE):
            return right if left == _ONE else (*right, NEG)
        if divisor := _divisor(right):
            return join(DIV, [left, divisor])
        if divisor := _divisor(left):
            return join(DIV, [right, divisor])
        if is_numeric(left) and right[-1] in (MUL, DIV):
            cut = subtree_starts(right)[-2]
            return join(right[-1], [_visit(MUL, [left, right[:cut]]), right[cut:-1]])
        if _has_leading_number(right) and not is_numeric(left[:1]):
            return join(MUL, [_visit(MUL, [right[:1], left]), right[1:-1]])
    return join(node, operands)


def without_debris(nodes: Nodes) -> Nodes:
    """Drop factors and exponents of 1 and terms of 0, and write ``2*(a*(1/m))`` as ``2*a/m``."""
    return fold(nodes, _visit)
