"""Fix a fitted constant at a simple number, where the evidence prefers that.

Fixing a constant saves its Occam factor, and costs -ln of the chance that a constant in a law is
just that number. So a rare number, such as 3π/4, needs a tight fit: one lies near any value.
"""

import math
from collections.abc import Callable

import numpy as np

from sgeregressor._expression.constants import Constants
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.exact import EXACT, Exact
from sgeregressor._expression.nodes import (
    DIV,
    MUL,
    POW,
    SUB,
    Node,
    Nodes,
    const,
    constant_positions,
    fold,
    is_free,
    number,
    operand_positions,
    replace_node,
    subtree_starts,
    used_columns,
)
from sgeregressor._expression.operators import SUMS
from sgeregressor._finishing.judge import Candidate, Judge
from sgeregressor._scoring.refit import Scored

# The costs, in nats.
_COEFFICIENTS = {1: 1.5, 2: 3.0, 1 / 2: 3.0} | dict.fromkeys((3, 4, 1 / 3, 1 / 4, 3 / 2), 4.5)
_EXPONENTS = (
    dict.fromkeys((1, 2), 1.5) | dict.fromkeys((1 / 2, 3), 2.5) | dict.fromkeys((3 / 2, 4), 3.5)
)
_OTHER_EXPONENT, _OTHER_FRACTION, _WITH_PI, _RARE_WITH_PI = 5.0, 6.5, 6.0, 8.0
_ZERO, _PER_DIGIT = 1.0, math.log(10)

_AMONG_FREE = 4.5
"""Added to a coefficient's cost if others stay free: the formula then has the user's own units."""

_BESIDE_A_FACTOR = 1.5
"""The same if only a factor on the whole stays free, as a constant of nature does in a law."""

_MAX_DIGITS = 8

_EXACT = 3e-7
"""A fit is exact if it leaves a constant less than this share of its prior's width."""

_N_TRIED = 4
"""Each round tries so many of the most promising values."""

_N_GAPS = 8
"""A step's location is tried in so many gaps between rows on either side."""


def _cost(size: float, form: Exact) -> float:
    if not form.pi_power:
        return _COEFFICIENTS.get(size, _OTHER_FRACTION)
    common = {form.numerator, form.denominator} <= {1, 2, 4} and abs(form.pi_power) == 1
    return _WITH_PI if common else _RARE_WITH_PI


_EXACT_COSTS = {size: _cost(size, form) for size, form in EXACT.items()}
_SIMPLE_EXPONENTS = (*range(1, 17), 1 / 2, 3 / 2, 5 / 2, 7 / 2, 1 / 3, 2 / 3, 4 / 3, 1 / 4, 3 / 4)
_EXPONENT_COSTS = {float(size): _EXPONENTS.get(size, _OTHER_EXPONENT) for size in _SIMPLE_EXPONENTS}


def simple_values(value: float, exponent: bool, exact: bool) -> dict[float, float]:
    """Return the numbers that a constant might be, with their costs. Decimals need an exact fit."""
    costs = {
        float(f"{abs(value):.{digits}g}"): _OTHER_FRACTION + _PER_DIGIT * digits
        for digits in range(_MAX_DIGITS if exact else 0, 0, -1)
    }
    costs |= _EXACT_COSTS if exact or not exponent else {}
    costs |= _EXPONENT_COSTS if exponent else {}
    return {math.copysign(size, value): cost for size, cost in costs.items()} | {0.0: _ZERO}


def _is_exponent(nodes: Nodes, position: int) -> bool:
    return nodes[position + 1 : position + 2] == (POW,)


def _has_free_factor(nodes: Nodes) -> bool:
    """Tell whether a formula in several columns is a constant times the rest."""

    def visit(node: Node, operands: list[bool]) -> bool:
        return operands[0] and node in (MUL, DIV) if operands else is_free(node)

    return len(used_columns(nodes)) > 1 and fold(nodes, visit)


def _options(judge: Judge, fit: Scored, surcharge: float) -> list[tuple[int, float, float]]:
    """List the positions, values and costs that promise a gain, by the Savage-Dickey ratio."""
    posterior, options = judge.posterior(fit), []
    for (position, *_), value, deviation, width in zip(
        Constants(fit.nodes).places,
        posterior.values.tolist(),
        posterior.deviations.tolist(),
        posterior.widths.tolist(),
        strict=False,
    ):
        if fit.nodes[position].named or not 0 < deviation < width:
            continue
        exponent = _is_exponent(fit.nodes, position)
        saved = math.log(width / deviation) + 1
        exact = deviation < _EXACT * width
        reach = deviation * math.sqrt(2 * saved)
        for simple, cost in simple_values(value, exponent, exact).items():
            if abs(simple - value) > reach:
                continue
            cost += surcharge if simple and not exponent else 0.0
            distance = (simple - value) / deviation
            gain = saved - distance * distance / 2 - cost
            if gain > 0:
                options.append((-gain, position, simple, cost))
    return [option[1:] for option in sorted(options)[:_N_TRIED]]


def snap(
    judge: Judge, start: Candidate, out_of_time: Callable[[], bool], surcharge: float = 0.0
) -> Candidate:
    """Fix constants in turn: all coefficients, as in a law of pure numbers, or the sure ones."""
    best = start
    while not out_of_time():
        for position, value, cost in _options(judge, best.fit, surcharge):
            fit = judge.refitter.fit(replace_node(best.fit.nodes, position, number(value)))
            trial = judge.weigh(best._replace(fit=fit, prior_cost=best.prior_cost + cost))
            if trial.length < best.length:
                best = trial
                break
        else:
            break
    left, before = (
        sum(not _is_exponent(nodes, position) for position in constant_positions(nodes))
        for nodes in (best.fit.nodes, start.fit.nodes)
    )
    if 0 < left < before and not surcharge:
        is_a_factor = left == 1 and _has_free_factor(best.fit.nodes)
        return snap(judge, start, out_of_time, _BESIDE_A_FACTOR if is_a_factor else _AMONG_FREE)
    return best


def _shortest_decimal(low: float, high: float) -> float:
    """Return the number with the fewest digits that lies well inside a range."""
    middle = low / 2 + high / 2
    rounded = (float(f"{middle:.{digits}g}") for digits in range(1, 17))
    return next((value for value in rounded if low < value < high), middle)


def place_steps(judge: Judge, candidate: Candidate) -> Candidate:
    """Move the c of each ``step(a - c)`` to the best gap nearby. No derivative can do that."""
    nodes, X = candidate.fit.nodes, judge.likelihood.rows.X
    operands, starts, best = operand_positions(nodes), subtree_starts(nodes), candidate.fit
    for inner in (position - 1 for position, node in enumerate(nodes) if node.op == "step"):
        if nodes[inner].op not in SUMS:
            continue
        position, other = sorted(operands[inner], key=lambda place: nodes[place].op != "const")
        if not is_free(nodes[position]):
            continue
        values = evaluate(best.nodes[starts[other] : other + 1], X, judge.likelihood.functions)
        edges = np.unique(values if nodes[inner] == SUB else -values)
        here = int(np.searchsorted(edges, best.nodes[position].value))
        gaps = range(max(here - _N_GAPS, 1), min(here + _N_GAPS + 1, len(edges)))
        places = [_shortest_decimal(edges[gap - 1], edges[gap]) for gap in gaps]
        fits = [judge.refitter.fit(replace_node(best.nodes, position, const(at))) for at in places]
        best = min(fits, key=lambda fit: fit.loss, default=best)
    if best is candidate.fit:
        return candidate
    moved = judge.weigh(candidate._replace(fit=best))
    return moved if moved.length <= candidate.length + _ZERO else candidate
