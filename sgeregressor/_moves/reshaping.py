"""A plain factor for several that imitate it, as ``(T - 150)**8.7`` does ``exp(-5200/T)``."""

import math
from collections.abc import Iterator

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.lookups import lookups_of
from sgeregressor._expression.nodes import (
    DIV,
    MUL,
    POW,
    Node,
    Nodes,
    const,
    has_named,
    signed_terms,
    sum_of,
    used_columns,
)
from sgeregressor._expression.terms import factors_of, product_of
from sgeregressor._fits.rewriting import Rewriter
from sgeregressor._moves.limits import TYPICAL_ROWS

_EXP = Node("exp", 1)

_SHAPE_SIZE = 4

_CLOSE = 0.05
"""A shape may leave this share of the deviation of the factors' logarithm."""


def _shapes(column: int, x: Array, logs: Array, sizes: Array) -> Iterator[Nodes]:
    """Yield each shape whose logarithm is a line close to `logs`, most of all at large `sizes`."""
    own = Node("column", 0, column)
    for regressor, before, after in (
        (np.log(x), (own,), (POW,)),
        (x, (), (own, MUL, _EXP)),
        (1 / x, (), (own, DIV, _EXP)),
    ):
        centred = regressor - sizes @ regressor / sizes.sum()
        slope = float((sizes * centred) @ logs / (sizes @ centred**2))
        if np.std(logs - slope * centred) < _CLOSE * np.std(logs):
            yield (*before, const(slope), *after)


def _reshaped(term: Nodes, rewriter: Rewriter) -> Iterator[Nodes]:
    X, factors = rewriter.X[:TYPICAL_ROWS], factors_of(term)
    for column in used_columns(term):
        own = [factor for factor in factors if used_columns(factor) == [column]]
        if sum(map(len, own)) <= _SHAPE_SIZE:
            continue
        values = evaluate(product_of(own), X, rewriter.functions)
        if not ((values > 0).all() or (values < 0).all()):
            continue
        others = [factor for factor in factors if factor not in own]
        old = evaluate(term, X, rewriter.functions)
        for shape in _shapes(column, X[:, column], np.log(np.abs(values)), np.abs(old)):
            new = evaluate(product_of([*others, shape]), X, rewriter.functions)
            weight = float(old @ new / (new @ new))
            if 0 < abs(weight) < math.inf and rewriter.fitter.problem.prior_cost(shape) < math.inf:
                yield product_of([(const(weight),), *others, shape])


def with_a_plain_factor(nodes: Nodes, rewriter: Rewriter) -> Iterator[Nodes]:
    """Yield the formula with a power or an exponential for all of a term's factors in one column.

    The start comes from the logarithms. From a plain cut, a fit would crawl along a curved valley.
    """
    terms = signed_terms(nodes)
    for place, (sign, term) in enumerate(terms):
        if not (has_named(term) or lookups_of(term)):
            with np.errstate(all="ignore"):
                reshaped = list(_reshaped(term, rewriter))
            yield from (
                sum_of([*terms[:place], (sign, new), *terms[place + 1 :]]) for new in reshaped
            )
