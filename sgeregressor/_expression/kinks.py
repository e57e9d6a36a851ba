"""Write a sum that has one kink as the larger or the smaller of its two branches."""

from sgeregressor._expression.algebra import Call, Sum, add, divide, from_factors, scale
from sgeregressor._expression.nodes import Node

_KINKS = ("min", "max", "abs")


def as_one_extremum(form: Sum) -> Sum | None:
    """Move the other terms into the kink, where some may cancel.

    So ``a + b - abs(a - b)`` and ``2*min(a + b, 2*b) - 2*b`` both become ``2*min(a, b)``.
    """
    kinks = [
        (product, call, weight)
        for product, weight in form.terms
        for call, power in product
        if len(product) == power == 1 and isinstance(call, Call) and call.node.op in _KINKS
    ]
    if len(kinks) != 1:
        return None
    [(product, call, weight)] = kinks
    rest = form._replace(terms=tuple(term for term in form.terms if term[0] != product))
    sides = call.arguments
    if call.node.op == "abs":
        sides = (sides[0], scale(sides[0], -1.0))
    branches = [add(rest, scale(side, weight)) for side in sides]
    weights = [own for branch in branches for _, own in branch.terms]
    if not (rest.terms and weights):
        return None
    unit = abs(weights[0])
    is_the_smaller = (call.node.op == "min") == (weight > 0)
    extremum = Node("min" if is_the_smaller else "max", 2)
    inner = tuple(divide(branch, unit) for branch in branches)
    return from_factors(unit, [(Call(extremum, inner), 1.0)])
