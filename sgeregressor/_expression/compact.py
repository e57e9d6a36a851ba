"""Write a normal form as a formula with few nodes."""

import contextlib
import functools
import math

from sgeregressor._expression.algebra import (
    Base,
    Call,
    Product,
    Simplifier,
    Sum,
    add,
    divide,
    from_factors,
    multiply,
)
from sgeregressor._expression.exact import EXACT
from sgeregressor._expression.kinks import as_one_extremum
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
_EXTREMES = Node("min", 2), Node("max", 2)

_LOCATED = ("sigmoid", "tanh", "erf", "atan")
"""Functions whose argument a textbook writes as ``rate*(x - midpoint)``."""


def is_round(value: float) -> bool:
    """Tell whether a value is too simple to have come from a fit."""
    return abs(value) in EXACT or (value.is_integer() and abs(value) < 1e13)


def _leaf(value: float) -> Nodes:
    return (number(value) if is_round(value) else const(value),)


def _raised(base: Base, exponent: float) -> Nodes:
    if isinstance(base, int):
        nodes: Nodes = (Node("column", 0, base),)
    elif isinstance(base, Call) and base.node.op in _LOCATED and len(base.arguments[0].terms) == 1:
        nodes = (*_factored(base.arguments[0], base.arguments[0].terms[0][1]), base.node)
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


def _factored(form: Sum, factor: float) -> Nodes:
    """Write a sum as a factor times a sum."""
    if abs(factor) == 1 or len(form.terms) + bool(form.constant) < 2:
        return write(form)
    return (*_leaf(factor), *write(divide(form, factor)), MUL)


def write(form: Sum) -> Nodes:
    """Write a sum with a positive part first, and otherwise the constant last."""
    parts = [*form.terms, ((), form.constant)] if form.constant or not form.terms else [*form.terms]
    size = abs(parts[0][1])
    if (
        len(parts) > 1
        and 0 < size < math.inf
        and size != 1
        and all(abs(w) == size for _, w in parts)
    ):
        return _factored(form, size)  # one constant, where there was one
    lead = next((place for place, (_, weight) in enumerate(parts) if weight > 0), 0)
    nodes = list(_term(*parts.pop(lead)))
    for product, weight in parts:
        nodes += [*_term(product, abs(weight)), ADD if weight > 0 else SUB]
    return tuple(nodes)


def _into_root(product: Product, weight: float, simplifier: Simplifier) -> Sum:
    """Move a term's weight and columns under its root, as in ``a*sqrt(1 + b/a**2)``."""
    roots = [
        (base, power) for base, power in product if isinstance(base, Sum) and abs(power) == 0.5
    ]
    if len(roots) != 1:
        return Sum(0.0, ((product, weight),))
    [(root, power)] = roots
    moved = [
        (b, own / power) for b, own in product if isinstance(b, int) and simplifier.is_positive(b)
    ]
    parts = [
        from_factors(w * abs(weight) ** (1 / power), [*inner, *moved])
        for inner, w in (*root.terms, ((), root.constant))
    ]
    left = [factor for factor in product if factor[0] not in (root, *dict(moved))]
    return from_factors(math.copysign(1.0, weight), [*left, (functools.reduce(add, parts), power)])


def _into_extremum(product: Product, weight: float, simplifier: Simplifier) -> Sum:
    """Move a term's columns into its min or max, as in ``a*min(b/a, 1)``."""
    moved = [(b, power) for b, power in product if isinstance(b, int) and simplifier.is_positive(b)]
    for base, power in product:
        if isinstance(base, Call) and base.node in _EXTREMES and power == 1:
            arguments = tuple(multiply(a, from_factors(1.0, moved)) for a in base.arguments)
            left = [factor for factor in product if factor not in ((base, power), *moved)]
            return from_factors(weight, [*left, (Call(base.node, arguments), 1.0)])
    return Sum(0.0, ((product, weight),))


def _shortest(form: Sum, simplifier: Simplifier) -> Nodes:
    forms = [write(form)]
    for signs, move in (((_SQRT,), _into_root), (_EXTREMES, _into_extremum)):
        if any(sign in forms[0] for sign in signs):
            with contextlib.suppress(ArithmeticError, ValueError):
                terms = [move(product, weight, simplifier) for product, weight in form.terms]
                forms.append(write(functools.reduce(add, terms, Sum(form.constant))))
    return min(forms, key=len)


def simplify(nodes: Nodes, simplifier: Simplifier) -> Nodes:
    """Return the formula in its compact form, or as it is if it has none.

    A number that is round comes back fixed, and any other as a const.
    """
    form = simplifier.normal_form(nodes)
    if form is None:
        return nodes
    forms = [other for other in (form, as_one_extremum(form)) if other is not None]
    written = min((_shortest(other, simplifier) for other in forms), key=len)
    finite = all(math.isfinite(node.value) for node in written if node.op == "const")
    return written if finite else nodes
