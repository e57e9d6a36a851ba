"""Write quotients as a textbook does: one sum over another, without fractions inside fractions."""

import contextlib
import functools
import itertools
import math

from sgeregressor._expression.algebra import (
    Base,
    Product,
    Simplifier,
    Sum,
    add,
    from_factors,
    multiply,
)
from sgeregressor._expression.compact import is_round, write
from sgeregressor._expression.debris import without_debris
from sgeregressor._expression.nodes import Node, Nodes, const, is_numeric, number

_FRACTION_COST, _CONTINUED_COST = 3, 30
"""In nodes, for a divisor inside a divisor: ``1/(1 + K/x)``, and ``1/(1 + K/(1 + x))``."""

_DIVIDING = ("div", "inv", "pow", "sqrt")

_ROUNDING = 1e-15

_MAX_TERMS = 64
"""A product of sums that has more is not multiplied out."""


def _parts(form: Sum) -> list[tuple[Product, float]]:
    return [*form.terms, ((), form.constant)] if form.constant else [*form.terms]


def _total(parts: list[Sum]) -> Sum:
    return functools.reduce(add, parts, Sum(0.0))


def _multiplied_out(product: Product, weight: float) -> Sum:
    sums = [base for base, power in product if isinstance(base, Sum) and power == 1]
    rest = [(base, power) for base, power in product if base not in sums]
    if math.prod(len(_parts(base)) for base in sums) > _MAX_TERMS:
        raise OverflowError
    picks = itertools.product(*map(_parts, sums))
    return _total(
        [
            from_factors(
                weight * math.prod(w for _, w in pick), itertools.chain(rest, *(p for p, _ in pick))
            )
            for pick in picks
        ]
    )


def _over_one_divisor(form: Sum) -> tuple[Sum, Product]:
    """Return the dividend, and the factors of the common divisor with their negative powers."""
    lowest: dict[Base, float] = {}
    for base, power in itertools.chain(*(product for product, _ in form.terms)):
        if power < lowest.get(base, 0.0):
            lowest[base] = power
    parts = []
    for product, weight in _parts(form):
        powers = dict(product)
        for base, power in lowest.items():
            powers[base] = powers.get(base, 0.0) - power
        parts.append(_multiplied_out(tuple(powers.items()), weight))
    return _total(parts), tuple(lowest.items())


def _awkwardness(form: Sum) -> int:
    """Count the nodes, and more for each fraction in a divisor."""
    divisors = [b for p, _ in form.terms for b, power in p if isinstance(b, Sum) and power == -1]
    inner = [b for divisor in divisors for p, _ in divisor.terms for b, power in p if power < 0]
    costs = (_CONTINUED_COST if isinstance(base, Sum) else _FRACTION_COST for base in inner)
    return len(write(form)) + sum(costs)


def _tidy_term(product: Product, weight: float, simplifier: Simplifier) -> Sum:
    """Clear the fractions out of each sum in a product, where that reads better."""
    factors = [from_factors(1.0, [pair]) for pair in product]
    for place, (base, power) in enumerate(product):
        if not isinstance(base, Sum):
            continue
        inner = _tidy(base, simplifier)
        dividend, divisor = _over_one_divisor(inner)
        cleared = multiply(dividend, from_factors(1.0, divisor))
        options = [factors[place], *(simplifier.power(form, power) for form in (inner, cleared))]
        others = [Sum(weight), *factors[:place], *factors[place + 1 :]]
        factors[place] = min(
            options, key=lambda f: _awkwardness(functools.reduce(multiply, others, f))
        )
    return functools.reduce(multiply, factors, Sum(weight))


def _tidy(form: Sum, simplifier: Simplifier) -> Sum:
    terms = [_tidy_term(product, weight, simplifier) for product, weight in form.terms]
    options = [form, tidied := _total([Sum(form.constant), *terms])]
    dividend, divisor = _over_one_divisor(tidied)
    if any(isinstance(base, Sum) for base, _ in divisor):
        options.append(multiply(dividend, from_factors(1.0, divisor)))
    return min(options, key=_awkwardness)


def _with_a_ratio(product: Product, weight: float, simplifier: Simplifier) -> Sum:
    """Write ``c/sqrt(c**2 - v**2)`` as ``1/sqrt(1 - v**2/c**2)``, which has c once."""
    for root, power in product:
        if not (isinstance(root, Sum) and abs(power) == 0.5 and len(_parts(root)) == 2):
            continue
        (small, less), (large, more) = sorted(_parts(root), key=lambda part: part[1])
        beside = (b in dict(product) and isinstance(b, int) for b, _ in large)
        if less < 0 < more and large and all(beside) and simplifier.is_positive(large[0][0]):
            ratio = from_factors(less / more, [*small, *((b, -own) for b, own in large)])
            rest = [factor for factor in product if factor[0] != root]
            moved = [(b, own * power) for b, own in large]
            return from_factors(
                weight * more**power, [*rest, *moved, (add(Sum(1.0), ratio), power)]
            )
    return Sum(0.0, ((product, weight),))


def _as_before(node: Node, before: Nodes) -> Node:
    """Give a number back the last digit that it lost on its way in and out of a sum."""
    if not is_numeric([node]):
        return node
    known = (abs(old.value) for old in before if is_numeric([old]))
    for size in (*known, round(abs(node.value), 0)):
        if math.isclose(size, abs(node.value), rel_tol=_ROUNDING):
            value = math.copysign(size, node.value)
            return number(value) if is_round(value) else const(value)
    return node


def clear_fractions(nodes: Nodes, simplifier: Simplifier) -> Nodes:
    """Tidy a formula's quotients. A constant may then stand twice, so fit it first."""
    if not any(node.op in _DIVIDING for node in nodes):
        return nodes
    form = simplifier.normal_form(nodes)
    if form is not None and any(isinstance(base, Sum) for p, _ in form.terms for base, _ in p):
        with contextlib.suppress(ArithmeticError, ValueError):
            tidied = _tidy(form, simplifier)
            terms = [_with_a_ratio(*term, simplifier) for term in tidied.terms]
            if (tidied := _total([Sum(tidied.constant), *terms])) != form:
                return without_debris(tuple(_as_before(node, nodes) for node in write(tidied)))
    return nodes
