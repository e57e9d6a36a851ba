"""Print a formula as LaTeX that both TeX and MathJax accept."""

import math
import re
from collections.abc import Sequence

from sgeregressor._expression.exact import recognise
from sgeregressor._expression.nodes import Node, fold
from sgeregressor._expression.operators import ATOM, OPERATORS, POWER, PRODUCT, SIGN
from sgeregressor._expression.printing import Piece, absorb_sign, decimal, infix_operands, negated

_BRACKETS = r"\left({}\right)"
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi rho sigma tau phi chi psi "
    "omega Gamma Delta Theta Lambda Sigma Phi Psi Omega"
).split()
_ESCAPES = {
    **{character: "\\" + character for character in "_%#&${} "},
    # Braces keep a sign from being spaced as an operator, and from opening an HTML tag.
    **{character: f"{{{character}}}" for character in "<>-+=*'"},
    "\\": r"{\backslash}",
    "^": r"{\wedge}",
    "~": r"{\sim}",
    "|": r"{\vert}",
    "°": r"{{}^{\circ}}",
}


def _escape(name: str) -> str:
    visible = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name)
    return "".join(_ESCAPES.get(character, character) for character in visible)


def _name(name: str) -> str:
    match = re.fullmatch(r"([A-Za-z]+)([0-9]*)", name)
    if match and (len(match[1]) == 1 or match[1] in _GREEK):
        letter = match[1] if len(match[1]) == 1 else "\\" + match[1]
        return f"{letter}_{{{match[2]}}}" if match[2] else letter
    upright = rf"\mathrm{{{_escape(name)}}}"
    # A name such as "7" or "a - b" must not pass for a number or a formula.
    return upright if name.isidentifier() else rf"\left[{upright}\right]"


def _number(value: float, digits: int | None) -> Piece:
    exact, precedence = recognise(abs(value)), ATOM
    if exact:
        top, bottom = (
            " ".join([str(factor)] * (factor > 1) + [r"\pi"] * (exact.pi_power == power)) or "1"
            for factor, power in ((exact.numerator, 1), (exact.denominator, -1))
        )
        text = top if bottom == "1" else rf"\frac{{{top}}}{{{bottom}}}"
        precedence = ATOM if text == r"\pi" else PRODUCT
    else:
        text, _, exponent = decimal(abs(value), digits).partition("e")
        if exponent:
            text, precedence = rf"{text} \cdot 10^{{{int(exponent)}}}", PRODUCT
    if math.copysign(1.0, value) < 0:
        return Piece("-" + text, min(precedence, SIGN))
    return Piece(text, precedence)


def to_latex(nodes: Sequence[Node], names: Sequence[str], digits: int | None) -> str:
    """Print a formula for math mode."""

    def visit(node: Node, operands: list[Piece]) -> Piece:
        if node.op == "column":
            return Piece(_name(names[node.value]))
        if not operands:
            return _number(node.value, digits)
        op, operands = absorb_sign(node, operands)
        texts = [operand.text for operand in operands]
        if op == "call":
            arguments = _BRACKETS.format(", ".join(texts))
            return Piece(rf"\operatorname{{{_escape(node.value)}}}{arguments}")
        operator, precedence = OPERATORS[op], OPERATORS[op].precedence
        if op in ("div", "inv"):
            if texts[0].startswith("-") and operands[0].precedence >= PRODUCT:
                return Piece("-" + operator.latex.format(texts[0][1:], *texts[1:]), SIGN)
            precedence = POWER
        elif op in ("pow", "square"):
            texts[0], precedence = operands[0].within(ATOM, _BRACKETS), POWER
        elif op == "neg":
            texts[0] = negated(operands[0], _BRACKETS)
        elif operator.symbol:
            texts = list(infix_operands(op, operands[0], operands[1], _BRACKETS))
        return Piece(operator.latex.format(*texts), precedence)

    return fold(nodes, visit).text
