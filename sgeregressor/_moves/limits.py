"""The simpler formulas that a fit can strain towards: a step, a line or a logarithm."""

import math
from collections.abc import Iterator

import numpy as np

from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.lookups import lookups_of
from sgeregressor._expression.nodes import (
    ADD,
    MUL,
    POW,
    SUB,
    Node,
    Nodes,
    const,
    is_free,
    number,
    signed_terms,
    subtree_starts,
    sum_of,
    used_columns,
)
from sgeregressor._expression.terms import INV, factors_of, product_of
from sgeregressor._fits.fit import Fit
from sgeregressor._fits.fitter import FULL
from sgeregressor._fits.rewriting import SAME_LOSS, Rewriter

TYPICAL_ROWS = 32
"""So many rows show what values a part of a formula has."""

_NEARLY_A_LOGARITHM = 0.1
"""With a smaller exponent c, ``a**c`` is about ``1 + c*log(a)``."""

_NEARLY_A_LINE = 0.1
"""An exponential whose exponent varies less."""

_LARGEST_EXPONENT = 100.0

_SHARP = 0.01
"""A curve is a step if its values are so near to 0 or 1, on average."""

_LOG = Node("log", 1)
_STEP = Node("step", 1)


def with_a_step(nodes: Nodes, rewriter: Rewriter) -> Iterator[Nodes]:
    """Yield the formula with a step for a curve too steep for the rows to show its slope."""
    for end, start in enumerate(subtree_starts(nodes)):
        part = nodes[start : end + 1]
        if (
            part[-1].op not in ("sigmoid", "exp")
            or len(used_columns(part)) != 1
            or lookups_of(part)
        ):
            continue
        [column] = used_columns(part)
        x, values = rewriter.X[:, column], evaluate(part, rewriter.X, rewriter.functions)
        is_high = values > 0.5
        if is_high.any() and not is_high.all() and np.abs(values - is_high).mean() < _SHARP:
            below, above = sorted([x[is_high], x[~is_high]], key=np.mean)
            operands = (Node("column", 0, column), const((below.max() + above.min()) / 2))
            rises = is_high[x.argmax()]
            step = (*(operands if rises else operands[::-1]), SUB, _STEP)
            yield nodes[:start] + step + nodes[end + 1 :]


def _as_a_power(factor: Nodes) -> tuple[Nodes, float]:
    if factor[-1] == INV:
        base, power = _as_a_power(factor[:-1])
        return base, -power
    if factor[-1] == POW and is_free(factor[-2]):
        return factor[:-2], factor[-2].value
    return factor, 1.0


def _as_a_logarithm(term: Nodes, rewriter: Rewriter) -> Nodes | None:
    """Return ``a*log(u*v**c) + b`` for a product or a quotient of tiny powers of u and v."""
    powers = sorted(map(_as_a_power, factors_of(term)), key=lambda pair: abs(pair[1]))
    if not (powers and all(0 < abs(power) < _NEARLY_A_LOGARITHM for _, power in powers)):
        return None
    (first, unit), *others = powers
    product = product_of([first, *((*base, const(power / unit), POW) for base, power in others)])
    row = rewriter.X[:1]
    value, inner = (evaluate(part, row, rewriter.functions)[0] for part in (term, product))
    if not (0 < inner < math.inf and math.isfinite(value)):
        return None
    intercept = value * (1 - unit * math.log(inner))
    return (const(value * unit), *product, _LOG, MUL, const(intercept), ADD)


def _with_a_logarithm(nodes: Nodes, rewriter: Rewriter) -> Iterator[Nodes]:
    terms = signed_terms(nodes)
    for place, (sign, term) in enumerate(terms):
        with np.errstate(all="ignore"):
            logarithm = None if lookups_of(term) else _as_a_logarithm(term, rewriter)
        if logarithm:
            yield sum_of([*terms[:place], (sign, logarithm), *terms[place + 1 :]])


def with_a_limit(nodes: Nodes, rewriter: Rewriter) -> Iterator[Nodes]:
    """Yield the formula with a line for a flat exponential, or a logarithm for tiny powers."""
    yield from (of_whole_terms := list(_with_a_logarithm(nodes, rewriter)))
    for end, start in enumerate(subtree_starts(nodes)):
        before, after = nodes[:start], nodes[end + 1 :]
        if nodes[end].op == "exp":
            exponent = nodes[start:end]
            values = evaluate(exponent, rewriter.X[:TYPICAL_ROWS], rewriter.functions)
            middle = float(values[0])
            if abs(middle) < _LARGEST_EXPONENT and (abs(values - middle) < _NEARLY_A_LINE).all():
                tangent = (*exponent, const(1 - middle), ADD, number(math.exp(middle)), MUL)
                yield before + tangent + after
        elif nodes[end] == POW and is_free(nodes[end - 1]) and not of_whole_terms:
            base, power = nodes[start : end - 1], nodes[end - 1].value
            if 0 < abs(power) < _NEARLY_A_LOGARITHM:
                yield (*before, number(power), *base, _LOG, MUL, number(1), ADD, *after)


def at_its_limit(fit: Fit, rewriter: Rewriter) -> Fit:
    """Take the limit that a formula strains towards, if that fits as well.

    Simplifying would spread a tiny exponent over several factors, where no one cut reaches it.
    """
    if not rewriter.is_on:
        return fit
    for nodes in with_a_limit(fit.nodes, rewriter):
        if rewriter.may_replace(fit.nodes, nodes):
            model, effort = fit.model.replace(nodes=nodes), FULL._replace(is_a_screen=True)
            limit = rewriter.fitter.fit(model, effort, cutoff=SAME_LOSS * fit.loss)
            if limit.fitness <= SAME_LOSS * fit.fitness:
                return limit
    return fit
