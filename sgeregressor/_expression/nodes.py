"""A formula as a postfix sequence of nodes."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

from sgeregressor._base.errors import FormulaError
from sgeregressor._base.limits import MAX_FORMULA_SIZE, MAX_NESTING
from sgeregressor._expression.operators import SUMS

Result = TypeVar("Result")


class Named(NamedTuple):
    """A constant that has one value wherever its name appears, within bounds."""

    name: str
    low: float = -math.inf
    high: float = math.inf
    by: str | None = None  # the name of a category, for each level of which it has a value
    level_bounds: tuple[tuple[int, float, float], ...] = ()  # a level's code, and its own bounds

    @property
    def is_positive(self) -> bool:
        """Whether its only bound is zero, as for a rate or a width."""
        return (self.low, self.high) == (0.0, math.inf)


class Lookup(NamedTuple):
    """A fitted constant with a value for each level of a column, or a test of a level."""

    name: str
    column: int
    levels: tuple[str | None, ...]
    values: tuple[float, ...]
    common: float  # for a level that is not listed

    @property
    def tested(self) -> str | None:
        """The level that it tests for. A test has no name, and gives 0 or 1."""
        if self.name or self.common not in (0, 1):
            return None
        pairs = zip(self.levels, self.values, strict=False)
        others = [(level, value) for level, value in pairs if value != self.common]
        return others[0][0] if [value for _, value in others] == [1 - self.common] else None


def level_test(column: int, level: str, *, is_equal: bool) -> Lookup:
    """Return the table of ``column == level``, or of ``!=``."""
    return Lookup("", column, (level,), (float(is_equal),), float(not is_equal))


class Node(NamedTuple):
    """An operator's name, or one of ``column``, ``number``, ``const``, ``lookup`` and ``call``.

    `value` is a column's position, a number's or const's value, a `Lookup`, or the name of a user's
    function.
    """

    op: str
    arity: int = 0
    value: Any = None
    named: Named | None = None  # of a const, or of a number that the user has named and fixed

    def with_value(self, value: Any) -> "Node":
        """Return it with another value. `_replace` takes three times as long."""
        return Node(self.op, self.arity, value, self.named)


Nodes = tuple[Node, ...]
ADD, SUB, MUL, DIV, POW = (Node(name, 2) for name in ("add", "sub", "mul", "div", "pow"))
NEG = Node("neg", 1)


def number(value: float) -> Node:
    """Return a number that stays as it is."""
    return Node("number", 0, float(value))


def const(value: float) -> Node:
    """Return a constant that may be fitted."""
    return Node("const", 0, float(value))


def is_numeric(nodes: Sequence[Node]) -> bool:
    """Tell whether a formula is a single number or constant."""
    return len(nodes) == 1 and nodes[0].op in ("number", "const")


def fold(nodes: Sequence[Node], visit: Callable[[Node, list[Result]], Result]) -> Result:
    """Call ``visit(node, results of its operands)`` from the leaves up, without recursion."""
    stack: list[Result] = []
    for node in nodes:
        if arity := node.arity:
            stack[-arity:] = (visit(node, stack[-arity:]),)
        else:
            stack.append(visit(node, []))
    return stack[0]


def join(node: Node, operands: Sequence[Nodes]) -> Nodes:
    """Apply a node to operands."""
    return (*(item for operand in operands for item in operand), node)


def subtree_starts(nodes: Sequence[Node]) -> list[int]:
    """Return, for each node, the position at which its subformula starts."""
    starts: list[int] = []
    for position, node in enumerate(nodes):
        start, n_operands = position, node.arity
        while n_operands:
            start, n_operands = starts[start - 1], n_operands - 1
        starts.append(start)
    return starts


def operand_positions(nodes: Sequence[Node]) -> list[list[int]]:
    """Return, for each node, the positions of its operands' last nodes."""
    stack: list[int] = []
    operands = []
    for position, node in enumerate(nodes):
        if arity := node.arity:
            operands.append(stack[-arity:])
            del stack[-arity:]
        else:
            operands.append([])
        stack.append(position)
    return operands


def constant_positions(nodes: Sequence[Node]) -> list[int]:
    """Return the positions of the constants that may be fitted."""
    return [position for position, node in enumerate(nodes) if node.op == "const"]


def is_free(node: Node) -> bool:
    """Tell whether a node is a constant without a name, which may be merged, moved or fixed."""
    return node.op == "const" and not node.named


def has_named(nodes: Sequence[Node]) -> bool:
    """Tell whether a formula has a named constant."""
    return any(node.named for node in nodes)


def frozen(nodes: Nodes) -> Nodes:
    """Return the formula with its constants as numbers, which no fit changes."""
    return tuple(number(node.value) if node.op == "const" else node for node in nodes)


def replace_node(nodes: Nodes, position: int, node: Node) -> Nodes:
    """Return the formula with another node at a position."""
    return (*nodes[:position], node, *nodes[position + 1 :])


def signed_terms(nodes: Nodes) -> list[tuple[int, Nodes]]:
    """Return the top-level terms from left to right, each with its sign."""
    starts, terms, pending = subtree_starts(nodes), [], [(1, len(nodes) - 1)]
    while pending:
        sign, end = pending.pop()
        if nodes[end].op in SUMS:
            pending += [
                (-sign if nodes[end] == SUB else sign, end - 1),
                (sign, starts[end - 1] - 1),
            ]
        else:
            terms.append((sign, nodes[starts[end] : end + 1]))
    return terms


def weight_places(nodes: Nodes) -> list[tuple[int, int]]:
    """Return the sign of each top-level term that starts with a factor, and that one's position."""
    starts, found, pending = subtree_starts(nodes), [], [(1, len(nodes) - 1, True)]
    while pending:
        sign, end, is_outer = pending.pop()
        if is_outer and nodes[end].op in SUMS:
            pending.append((-sign if nodes[end] == SUB else sign, end - 1, True))
            pending.append((sign, starts[end - 1] - 1, True))
        elif nodes[end] in (MUL, DIV):
            pending.append((sign, starts[end - 1] - 1, False))
        elif is_numeric(nodes[end : end + 1]):
            found.append((sign, end))
    return found


def sum_of(terms: Sequence[tuple[int, Nodes]]) -> Nodes:
    """Undo `signed_terms`."""
    (sign, first), *rest = terms
    tail = (node for sign, term in rest for node in (*term, ADD if sign > 0 else SUB))
    return (*first, *[NEG] * (sign < 0), *tail)


def split_terms(nodes: Nodes) -> list[Nodes]:
    """Return the top-level terms from left to right, without their signs."""
    return [term for _, term in signed_terms(nodes)]


def chain(node: Node, operands: Sequence[Nodes]) -> Nodes:
    """Join formulas from the left with a binary operator, as in ``a + b + c``."""
    return operands[0] + tuple(item for operand in operands[1:] for item in (*operand, node))


def numeric_columns(nodes: Sequence[Node]) -> set[int]:
    """Return the positions of the columns that occur as numbers, and not as categories."""
    return {node.value for node in nodes if node.op == "column"}


def used_columns(nodes: Sequence[Node]) -> list[int]:
    """Return the positions of the columns that occur, in order."""
    categories = {node.value.column for node in nodes if node.op == "lookup"}
    return sorted(numeric_columns(nodes) | categories)


def separate_parts(formulas: Sequence[Nodes]) -> list[list[int]]:
    """Group the places of formulas, so that no two groups share a column."""
    groups: list[tuple[set[int], list[int]]] = []
    for place, columns in enumerate(map(set, map(used_columns, formulas))):
        joined = [group for group in groups if group[0] & columns]
        groups = [group for group in groups if group not in joined]
        if columns:
            places = [other for _, own in joined for other in own]
            groups.append((columns.union(*(own for own, _ in joined)), [*places, place]))
    return [places for _, places in groups]


def count_separate_parts(nodes: Nodes) -> int:
    """Count the groups of terms that share no column: 2 for ``a*b + sin(a) + c``."""
    return max(len(separate_parts(split_terms(nodes))), 1)


def renumber(nodes: Sequence[Node], columns: list[int]) -> Nodes:
    """Rewrite a formula for a table that has only the given columns."""

    def moved(node: Node) -> Node:
        if node.op == "lookup":
            return node._replace(value=node.value._replace(column=columns.index(node.value.column)))
        return node._replace(value=columns.index(node.value)) if node.op == "column" else node

    return tuple(map(moved, nodes))


def nesting(nodes: Sequence[Node]) -> int:
    """Count the levels of operators. A chain such as ``a + b - c`` is one level."""

    def visit(node: Node, operands: list[tuple[int, bool]]) -> tuple[int, bool]:
        is_sum = node.op in SUMS
        levels = [
            depth + (not (side == 0 and is_sum and chained))
            for side, (depth, chained) in enumerate(operands)
        ]
        return max(levels, default=0), is_sum

    return fold(nodes, visit)[0]


def is_too_deep(nodes: Sequence[Node]) -> bool:
    """Tell whether a formula nests past the limit."""
    return len(nodes) > MAX_NESTING and nesting(nodes) > MAX_NESTING


def check_size(n_nodes: int) -> None:
    """Refuse a formula that is too long."""
    if n_nodes > MAX_FORMULA_SIZE:
        raise FormulaError(f"The formula is too large: the limit is {MAX_FORMULA_SIZE} nodes.")


def check_nesting(levels: int) -> None:
    """Refuse a formula that is too deep."""
    if levels > MAX_NESTING:
        raise FormulaError(f"The formula nests too deeply: the limit is {MAX_NESTING} levels.")


def check_nodes(nodes: Sequence[Node]) -> None:
    """Refuse a sequence that is not one formula within the limits."""
    check_size(len(nodes))
    height = 0
    for node in nodes:
        if node.arity > height:
            raise FormulaError(f"The formula is damaged: {node.op!r} lacks an operand.")
        height += 1 - node.arity
    if height != 1:
        raise FormulaError(f"The formula is damaged: it has {height} results instead of one.")
    check_nesting(nesting(nodes))
