"""Find a quotient of two short polynomials, even if it has a pole among the rows.

Beside a pole a few rows hold most of the squared error, and no small change of a wrong formula
gains anything. But ``y = P/Q`` means ``P - y*Q = 0``, which is linear, and has no pole.
"""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._base.deadlines import never
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.nodes import ADD, DIV, MUL, Node, Nodes, const, number
from sgeregressor._expression.terms import INV, TERM_NODES, product_of, size_of
from sgeregressor._likelihoods.table import Table
from sgeregressor._pursuit.atoms import SQUARE
from sgeregressor._pursuit.subsets import Subset, best_subset
from sgeregressor._pursuit.vocabulary import Vocabulary

Monomial = tuple[int, ...]
"""The exponent of each variable."""

Polynomial = dict[Monomial, float]

_HIGHEST_DEGREE = 8
_MOST_MONOMIALS = 340
_GROWTH = 1.5
"""A degree is tried if it has so many times as many monomials as the last one that was."""

_FUNCTIONS = ("sin", "cos", "exp", "log", "sqrt")
_DEGREE_WITH_FUNCTIONS = 3
"""One dictionary also has these functions of each column, alone and times a column."""

_LARGEST_VALUE = 1e10
"""Of such a function."""

_SHRINKING = 1.5
"""Dividing, and taking out common factors, may shorten a quotient by this factor."""

_PRICE_OF_A_DEGREE = 1.5
"""In nats."""

_CANCELLED = 1e-8
"""What is left of a weight below this share of its parts is rounding."""


def _monomials(n_variables: int, degree: int) -> list[Monomial]:
    """Return all up to a degree, the lowest first."""
    choices = (
        itertools.combinations_with_replacement(range(n_variables), own)
        for own in range(degree + 1)
    )
    return [tuple(map(chosen.count, range(n_variables))) for chosen in itertools.chain(*choices)]


@functools.cache
def _dictionaries(n_columns: int, n_functions: int) -> list[list[Monomial]]:
    """Return ever longer lists of monomials in the columns, and one with functions of them."""
    found, n_tried, no_function = [], 1, (0,) * n_functions
    for degree in range(1, _HIGHEST_DEGREE + 1):
        count = math.comb(n_columns + degree, degree)
        if _GROWTH * n_tried <= count <= _MOST_MONOMIALS:
            n_tried = count
            found.append([own + no_function for own in _monomials(n_columns, degree)])
    plain = [own + no_function for own in _monomials(n_columns, _DEGREE_WITH_FUNCTIONS)]
    pairs = itertools.product(_monomials(n_columns, 1), _monomials(n_functions, 1)[1:])
    mixed = plain + [of_columns + of_functions for of_columns, of_functions in pairs]
    return [*found, mixed] if n_functions and len(mixed) <= _MOST_MONOMIALS else found


def _implicit_fit(
    monomials: list[Monomial], X: Array, table: Table, max_size: int
) -> tuple[Subset, Polynomial, Polynomial]:
    """Return the fit, P and Q. The mean of Q is held at 1, so any of its terms may be missing."""
    y, exponents = table.y, np.array(monomials)
    roots = np.sqrt(table.shares)
    values = np.ones((len(monomials), len(y)))
    for x, own in zip(X.T, exponents.T, strict=True):
        if (rows := np.flatnonzero(own)).size:
            values[rows] *= np.cumprod(np.broadcast_to(x, (own.max(), len(x))), axis=0)[
                own[rows] - 1
            ]
    means = values.mean(axis=1)
    columns = np.vstack([values, -y * (values - means[:, None])[1:]]) * roots
    prices = _PRICE_OF_A_DEGREE * exponents.sum(axis=1) + math.log(len(y))
    sizes = TERM_NODES - 1 + (exponents + (exponents > 0)).sum(axis=1)
    prices, sizes = np.append(prices, prices[1:]), np.append(sizes, sizes[1:])
    subset = best_subset(columns, y * roots, prices, sizes, _SHRINKING * max_size)
    weights, count = subset.weights, len(monomials)
    above = {monomials[at]: weight for at, weight in weights.items() if at < count}
    of_q = {at - count + 1: weight for at, weight in weights.items() if at >= count}
    below = {monomials[at]: weight for at, weight in of_q.items()}
    parts = [1.0, *(-weight * means[at] for at, weight in of_q.items())]
    if abs(sum(parts)) > _CANCELLED * max(map(abs, parts)):
        below[monomials[0]] = sum(parts)
    return subset, above, below


def _minus(first: Monomial, second: Monomial) -> Monomial:
    return tuple(a - b for a, b in zip(first, second, strict=True))


def _divided(above: Polynomial, below: Polynomial, by: Monomial) -> tuple[Polynomial, Polynomial]:
    """Return a quotient and a remainder, by cancelling each multiple of one monomial once."""
    whole: Polynomial = {}
    rest = dict(above)
    for monomial in sorted(above, key=sum, reverse=True):
        factor = _minus(monomial, by)
        if monomial not in rest or (min(factor) < 0 and len(below) > 1):
            continue
        whole[factor] = rest[monomial] / below[by]
        for other, weight in below.items():
            product = tuple(a + b for a, b in zip(factor, other, strict=True))
            part = whole[factor] * weight
            rest[product] = rest.get(product, 0.0) - part
            if abs(rest[product]) <= _CANCELLED * abs(part):
                del rest[product]
    return whole, rest


def _power(x: Nodes, exponent: int) -> Nodes:
    """Write it with squares and products, which keep a negative base defined while it is fitted."""
    if exponent < 2:
        return x * exponent
    even = (*_power(x, exponent // 2), SQUARE)
    return (*even, *x, MUL) if exponent % 2 else even


def _monomial(exponents: Monomial, variables: Sequence[Nodes]) -> Nodes:
    powers = [
        _power(x, abs(exponent)) + (INV,) * (exponent < 0)
        for x, exponent in zip(variables, exponents, strict=True)
    ]
    return product_of(powers)


def _polynomial(weights: Polynomial, variables: Sequence[Nodes]) -> Nodes:
    """Write it over the weight of its lowest term."""
    first, *others = sorted(weights, key=sum)
    nodes = _monomial(first, variables) or (number(1),)
    for monomial in others:
        weight = const(weights[monomial] / weights[first])
        nodes += (weight, *_monomial(monomial, variables), MUL, ADD)
    return nodes


def _nested(weights: Polynomial, variables: Sequence[Nodes]) -> tuple[float, Nodes]:
    """Return a factor and the rest, with the commonest variable taken out, as in Horner's rule."""
    if len(weights) == 1:
        [(monomial, weight)] = weights.items()
        return weight, _monomial(monomial, variables)
    common = int(np.count_nonzero(list(weights), axis=0).argmax())
    unit = tuple(int(at == common) for at in range(len(variables)))
    with_it = {_minus(own, unit): weight for own, weight in weights.items() if own[common]}
    without = {own: weight for own, weight in weights.items() if not own[common]}
    factor, inner = _nested(with_it, variables)
    nodes = product_of([variables[common], inner])
    if not without:
        return factor, nodes
    weight, rest = _nested(without, variables)
    return factor, (*nodes, *product_of([(const(weight / factor),), rest]), ADD)


def _terms(
    above: Polynomial, below: Polynomial, variables: Sequence[Nodes], max_size: int
) -> list[Nodes]:
    """Write a quotient as the terms of a short sum. Its polynomials are nested if they must be."""
    forms = []
    for whole, rest in [*(_divided(above, below, by) for by in below), ({}, above)]:
        terms = [_monomial(monomial, variables) for monomial in whole if any(monomial)]
        if rest:
            terms.append((*_polynomial(rest, variables), *_polynomial(below, variables), DIV))
        forms.append(terms)
    if min(map(size_of, forms)) > max_size:
        top, bottom = (_nested(own, variables)[1] or (number(1),) for own in (above, below))
        forms.append([(*top, *bottom, DIV)])
    return min(forms, key=size_of)


def quotients(
    table: Table,
    columns: list[int],
    vocabulary: Vocabulary,
    max_size: int,
    out_of_time: Callable[[], bool] = never,
) -> Iterator[list[Nodes]]:
    """Yield the terms of the best one for each dictionary, if that has a lower BIC."""
    xs = [Node("column", 0, column) for column in columns]
    candidates = [(x, Node(name, 1)) for name in _FUNCTIONS for x in xs]
    values = {nodes: evaluate(nodes, table.X, {}) for nodes in filter(vocabulary.has, candidates)}
    functions = [nodes for nodes, own in values.items() if np.abs(own).max() < _LARGEST_VALUE]
    variables: list[Nodes] = [*((x,) for x in xs), *functions]
    X = np.column_stack([table.X[:, columns].astype(float), *map(values.__getitem__, functions)])
    table, lowest = table.evened(), math.inf
    for monomials in _dictionaries(len(columns), len(functions)):
        try:
            subset, above, below = _implicit_fit(monomials, X, table, max_size)
        except np.linalg.LinAlgError:
            return
        is_better = subset.bic < lowest and above and below
        if is_better and (terms := _terms(above, below, variables, max_size)):
            lowest = subset.bic
            yield terms
        if subset.is_exact or out_of_time():
            return
