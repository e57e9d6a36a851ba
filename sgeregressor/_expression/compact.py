"""Write a normal form as a formula with few nodes."""

import math

from sgeregressor._expression.algebra import Base, Call, Product, Simplifier, Sum
from sgeregressor._expression.exact import EXACT
from sgeregressor._expression.nodes import (
    ADD,
    DIV,
    MUL,
    NEG,
    POW,
    SUB,
    Node,
    Nodes,
    chain,
    const,
    number,
)

_SQRT, _SQUARE = Node("sqrt", 1), Node("square", 1)


def is_round(value: float) -> bool:
    """Tell whether a value is too simple to have come from a fit."""
    return abs(value) in EXACT or (value.is_integer() and abs(value) < 1e13)


def _leaf(value: float) -> Nodes:
    return (number(value) if is_round(value) else const(value),)


def _raised(base: Base, exponent: float) -> Nodes:
    if isinstance(base, int):
        nodes: Nodes = (Node("column", 0, base),)
    elif isinstance(base, Call):
        nodes = (*(node for argument in base.arguments for node in write(argument)), base.node)
    else:
        nodes = write(base)
    if exponent == 1:
        return nodes
    return (*nodes, _SQUARE) if exponent == 2 else (*nodes, *_leaf(exponent), POW)


def _term(product: Product, weight: float) -> Nodes:
    """Write a quotient of products, with all square roots under one sign."""
    roots = tuple((base, 2 * power) for base, power in product if abs(power) == 0.5)
    above, below = (
        [_raised(base, side * power) for base, power in product if 0 < side * power != 0.5]
        for side in (1, -1)
    )
    if any(power > 0 for _, power in roots):
        above.append((*_term(roots, 1.0), _SQRT))
    elif roots:
        below.append((*_term(tuple((base, 1.0) for base, _ in roots), 1.0), _SQRT))
    if weight == -1 and above:
        above[0] = (*above[0], NEG)
    elif weight != 1 or not above:
        above.insert(0, _leaf(weight))
    return (*chain(MUL, above), *chain(MUL, below), DIV) if below else chain(MUL, above)


def write(form: Sum) -> Nodes:
    """Write a sum with a positive part first, and otherwise the constant last."""
    parts = [*form.terms, ((), form.constant)] if form.constant or not form.terms else [*form.terms]
    lead = next((place for place, (_, weight) in enumerate(parts) if weight > 0), 0)
    nodes = list(_term(*parts.pop(lead)))
    for product, weight in parts:
        nodes += [*_term(product, abs(weight)), ADD if weight > 0 else SUB]
    return tuple(nodes)


def simplify(nodes: Nodes, simplifier: Simplifier) -> Nodes:
    """Return the formula in its compact form, or as it is if it has none.

    A number that is round comes back fixed, and any other as a const.
    """
    form = simplifier.normal_form(nodes)
    written = nodes if form is None else write(form)
    finite = all(math.isfinite(node.value) for node in written if node.op == "const")
    return written if finite else nodes
