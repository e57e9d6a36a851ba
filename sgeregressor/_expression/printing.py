"""Print a formula as plain text, and the bracket rules that all printed forms share."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from .exact import recognise
from .lexer import is_word, quote
from .nodes import Node, fold
from .operators import ATOM, OPERATORS, POWER, PRODUCT, SIGN, SUM


class Piece(NamedTuple):
    """Printed text, and how tightly its loosest operator binds."""

    text: str
    precedence: int = ATOM

    def within(self, precedence: int, form: str = "({})") -> str:
        """Return the text, in brackets if it binds more loosely than `precedence`."""
        return self.text if self.precedence >= precedence else form.format(self.text)


def infix_operands(op: str, left: Piece, right: Piece, form: str = "({})") -> tuple[str, str]:
    """Bracket the operands of a binary sign so that reading the text gives the same tree."""
    precedence = OPERATORS[op].precedence
    if precedence == POWER:
        return left.within(ATOM, form), right.within(SIGN, form)
    if right.text.startswith("-"):
        right = Piece(right.text, SUM)
    return left.within(precedence, form), right.within(precedence + 1, form)


def absorb_sign(node: Node, operands: list[Piece]) -> tuple[str, list[Piece]]:
    """Turn ``a + -b`` into ``a - b``, which has exactly the same value."""
    if node.op in ("add", "sub"):
        left, right = operands
        if right.text.startswith("-") and right.precedence > SUM:
            flipped = "sub" if node.op == "add" else "add"
            return flipped, [left, Piece(right.text[1:], right.precedence)]
    return node.op, operands


def decimal(value: float, digits: int | None) -> str:
    """Print a number to some significant digits, or to all. A whole number keeps its digits."""
    if value.is_integer() and abs(value) < 1e15:
        short = f"{value:.6g}"
        return short if float(short) == value else f"{value:.0f}"
    return repr(value) if digits is None else f"{value:.{digits}g}"


def _number(value: float, digits: int | None) -> Piece:
    sign = "-" if math.copysign(1.0, value) < 0 else ""
    exact = recognise(abs(value))
    if exact is None:
        return Piece(decimal(value, digits), SIGN if sign else ATOM)
    top, bottom = (
        "*".join([str(factor)] * (factor > 1) + ["pi"] * (exact.pi_power == power)) or "1"
        for factor, power in ((exact.numerator, 1), (exact.denominator, -1))
    )
    if bottom != "1":
        top += f"/({bottom})" if "*" in bottom else f"/{bottom}"
    return Piece(sign + top, PRODUCT if top != "pi" else SIGN if sign else ATOM)


def column_text(name: str) -> str:
    """Print a column's name bare where that is unambiguous."""
    return name if is_word(name) else f"x[{quote(name)}]"


def to_text(nodes: Sequence[Node], names: Sequence[str], digits: int | None) -> str:
    """Print a formula in the syntax that the formula reader takes."""

    def visit(node: Node, operands: list[Piece]) -> Piece:
        if node.op == "column":
            return Piece(column_text(names[node.value]))
        if not operands:
            return _number(node.value, digits)
        op, operands = absorb_sign(node, operands)
        if op == "square":
            op, operands = "pow", [*operands, Piece("2")]
        elif op == "inv":
            op, operands = "div", [Piece("1"), *operands]
        if op == "neg":
            return Piece("-" + operands[0].within(POWER), SIGN)
        if op == "call" or not OPERATORS[op].symbol:
            arguments = ", ".join(operand.text for operand in operands)
            return Piece(f"{node.value or op}({arguments})")
        operator = OPERATORS[op]
        sign = f" {operator.symbol} " if operator.precedence == SUM else operator.symbol
        return Piece(sign.join(infix_operands(op, operands[0], operands[1])), operator.precedence)

    return fold(nodes, visit).text
