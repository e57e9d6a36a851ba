"""Print a formula as the source of a NumPy function."""

import math
from collections.abc import Sequence

from sgeregressor._expression.evaluation import fold_numbers
from sgeregressor._expression.nodes import Node, fold, used_columns
from sgeregressor._expression.operators import ATOM, OPERATORS, SIGN
from sgeregressor._expression.printing import Piece, absorb_sign, infix_operands, negated

_LONGEST_OPERAND = 70


def _number(value: float) -> Piece:
    text = repr(value) if math.isfinite(value) else f"float('{value}')"
    return Piece(text, SIGN if text.startswith("-") else ATOM)


def _statements(nodes: Sequence[Node]) -> list[str]:
    """Return assignments that leave the formula's value in ``y``."""
    lines: list[str] = []

    def named(piece: Piece) -> Piece:
        if piece.text.isidentifier():
            return piece
        lines.append(f"t{len(lines)} = {piece.text}")
        return Piece(f"t{len(lines) - 1}")

    def visit(node: Node, operands: list[Piece]) -> Piece:
        if not operands:
            return Piece(f"x{node.value}") if node.op == "column" else _number(node.value)
        # A guard uses its operands twice.
        longest = 0 if node.op.startswith("protected_") else _LONGEST_OPERAND
        operands = [named(piece) if len(piece.text) > longest else piece for piece in operands]
        op, operands = absorb_sign(node, operands)
        texts = [operand.text for operand in operands]
        if op == "call":
            return Piece(f"functions[{node.value!a}]({', '.join(texts)})")
        operator = OPERATORS[op]
        if operator.python.startswith("np."):
            return Piece(operator.python.format(*texts))
        if op == "neg":
            texts = [negated(operands[0])]
        else:
            texts = list(infix_operands(op, operands[0], operands[1]))
        return Piece(operator.python.format(*texts), operator.precedence)

    result = fold(fold_numbers(nodes), visit)
    return [*lines, f"y = {result.text}"]


def to_source(nodes: Sequence[Node], names: Sequence[str], by_name: bool, function: str) -> str:
    """Return a module that defines the function. Names appear in it as string literals only."""
    used = used_columns(nodes)
    parameters = "X, functions" if any(node.op == "call" for node in nodes) else "X"
    body = ['"""Return the formula\'s value for each row of X."""']
    body += sorted({OPERATORS[n.op].python_import for n in nodes if n.op in OPERATORS} - {""})
    if used:
        body.append(f"columns = {used}")
        if by_name:
            wanted = [names[column] for column in used]
            body += [
                'if hasattr(X, "columns"):',
                "    names = [str(name) for name in X.columns]",
                f"    columns = [names.index(name) for name in {wanted!a}]",
            ]
        variables = ", ".join(f"x{column}" for column in used)
        body.append(f"[{variables}] = np.asarray(X)[:, columns].astype(float).T.copy()")
    body.append('with np.errstate(all="ignore"):')
    body += ["    " + line for line in _statements(nodes)]
    body.append("return np.full(len(X), y, dtype=float)")
    indented = "".join(f"    {line}\n" for line in body)
    return f"import numpy as np\n\n\ndef {function}({parameters}):\n{indented}"
