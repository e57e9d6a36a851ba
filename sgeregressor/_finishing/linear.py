"""The linear models that are always among the candidates, if the grammar allows them.

Many small effects are more than evolution finds one by one, and on few rows they need shrinking.
Bayesian ridge regression gives both: the weights of standardised columns share one Gaussian prior,
whose width the evidence sets. A product of powers is linear in the logarithms, and is found so too.
"""

import math
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._base.errors import FormulaError
from sgeregressor._expression.nodes import ADD, MUL, POW, Node, Nodes, chain, const
from sgeregressor._finishing.judge import Candidate, Judge
from sgeregressor._finishing.logistic import logistic_ridge, working_response
from sgeregressor._grammar.derivation import derive
from sgeregressor._kernels.losses import SQUARED_ERROR
from sgeregressor._scoring.noise import measured_sizes
from sgeregressor._search.settings import Settings
from sgeregressor._search.worker import is_within_limits

_MAX_COLUMNS = 200
"""Of a wider table, those that are most correlated with the target."""

_PENALTIES = np.logspace(-8, 1, 46)
"""The ridge penalties that are tried, for a Gram matrix of correlations."""

_FAMILY_COST, _WIDTH_COST = 1.4, 1.0
"""In nats: for a linear model rather than any other formula, and for tuning the prior's width."""

_NODES_PER_TERM = 4

_POWER_LAW_COST, _COST_PER_POWER = 3.0, 2.0
"""In nats, beside the choice of each column: about what the default grammar charges."""

_SLACK = 15.0
"""In nats: how far behind a rough description length may be, before the noise is settled."""

_SAME_SIGN = 0.9
"""Noise may turn the sign of a power law's value on the other rows."""


class _Ridge(NamedTuple):
    """A ridge regression of the standardised target."""

    cost: float  # -ln of the evidence, in nats
    penalty: float
    weights: Array
    width: float  # of the weights' prior


def _ridge(gram: Array, correlations: Array, n: float) -> _Ridge:
    """Fit with the penalty that has the highest evidence."""
    eigenvalues, vectors = np.linalg.eigh(gram)
    eigenvalues, turned = np.maximum(eigenvalues, 0.0), correlations @ vectors
    shrunk = turned / (eigenvalues + _PENALTIES[:, None])
    variances = np.maximum(1 - shrunk @ turned, _PENALTIES[0] ** 2)
    occam = np.log1p(eigenvalues / _PENALTIES[:, None]).sum(axis=1)
    costs = ((n - 1) * np.log(variances) + occam) / 2
    best = int(costs.argmin())
    penalty = float(_PENALTIES[best])
    width = math.sqrt(variances[best] / (n * penalty))
    return _Ridge(float(costs[best]), penalty, vectors @ shrunk[best], width)


def _by_importance(gram: Array, correlations: Array, penalty: float) -> list[int]:
    """Order the columns by backward elimination, the last to go first."""
    inverse = np.linalg.inv(gram + penalty * np.eye(len(gram)))
    left, order = list(range(len(gram))), []
    while left:
        harm = (inverse[left] @ correlations) ** 2 / inverse[left, left]
        order.append(gone := left.pop(int(harm.argmin())))
        inverse -= np.outer(inverse[gone], inverse[gone] / inverse[gone, gone])
    return order[::-1]


def _with_right_signs(gram: Array, correlations: Array, signs: Array, n: float) -> list[int]:
    """Drop the column whose weight is furthest the wrong way, until none is."""
    kept = list(range(len(gram)))
    while kept:
        agreement = _ridge(gram[np.ix_(kept, kept)], correlations[kept], n).weights * signs[kept]
        if agreement.min() >= 0:
            break
        del kept[agreement.argmin()]
    return kept


def _subset_cost(n_used: int, n_columns: int, head_start: float) -> float:
    """Half of linear models use all columns. Else each number is as likely, and each choice."""
    if n_used == n_columns:
        return _FAMILY_COST - head_start
    return _FAMILY_COST + math.log(n_columns * math.comb(n_columns, n_used))


def _formula(columns: Array, slopes: Array, intercept: float) -> Nodes:
    pairs = zip(columns.tolist(), slopes, strict=True)
    terms = [(const(slope), Node("column", 0, column), MUL) for column, slope in pairs]
    return chain(ADD, [*terms, (const(intercept),)])


class _Model(NamedTuple):
    """A ridge regression in some of the columns, in the table's own units."""

    columns: Array
    slopes: Array
    intercept: float
    widths: Array  # of the slopes' priors
    prior_cost: float
    cost: float  # with that of the rows


def _nested_models(
    judge: Judge, X: Array, y: Array, weight: Array, sign: float = 1.0
) -> list[_Model]:
    """Return the models in the most important column, the two most important, and so on."""
    n, most = judge.n, (judge.settings.max_size - 1) // _NODES_PER_TERM
    share = weight / weight.sum()
    with np.errstate(all="ignore"):
        both = np.column_stack([X, y])
        means, ranges = share @ both, np.ptp(both, axis=0)
        both = (both - means) / ranges * np.sqrt(share)[:, None]
        norms = np.linalg.norm(both, axis=0)
        both /= norms
        usable = np.flatnonzero(np.isfinite(both).all(axis=0))
        units = ranges[-1] * norms[-1] / (ranges * norms)
    if most < 1 or len(usable) < 2 or usable[-1] != X.shape[1]:
        return []
    usable, n_columns = usable[:-1], len(usable) - 1
    usable = usable[
        np.argsort(-np.abs(both[:, -1] @ both[:, usable]), kind="stable")[:_MAX_COLUMNS]
    ]
    gram, correlations = both[:, usable].T @ both[:, usable], both[:, -1] @ both[:, usable]
    if monotonic := judge.settings.objective.monotonic:
        kept = _with_right_signs(gram, correlations, monotonic.signs[usable] * sign, n)
        usable, gram, correlations = usable[kept], gram[np.ix_(kept, kept)], correlations[kept]
    if len(usable) == 0:
        return []
    order = _by_importance(gram, correlations, _ridge(gram, correlations, n).penalty)[:most]

    def model(subset: list[int]) -> _Model:
        ridge, columns = (
            _ridge(gram[np.ix_(subset, subset)], correlations[subset], n),
            usable[subset],
        )
        prior_cost = _subset_cost(len(subset), n_columns, judge.head_start)
        with np.errstate(all="ignore"):
            slopes, widths = ridge.weights * units[columns], ridge.width * units[columns]
            intercept = means[-1] - slopes @ means[columns]
        return _Model(columns, slopes, intercept, widths, prior_cost, ridge.cost + prior_cost)

    return [model(sorted(order[: last + 1], key=usable.__getitem__)) for last in range(len(order))]


def with_power_law(judge: Judge, found: list[Candidate]) -> list[Candidate]:
    """Add the best product of powers of several columns, if it may beat those found."""
    X, y, n_columns = judge.loss.table.X, judge.loss.table.y, judge.loss.table.X.shape[1]
    sign = 1.0 if np.median(y) > 0 else -1.0
    rows = sign * y > 0
    objective = judge.settings.objective
    if not (found and objective.weighted_terms and rows.mean() >= _SAME_SIGN) or objective.logistic:
        return found
    with np.errstate(all="ignore"):
        logs = np.log(X[rows]), np.log(measured_sizes(judge.loss.table)[rows])
    models = _nested_models(judge, *logs, np.ones(rows.sum()), sign)
    costs = [
        _POWER_LAW_COST + len(m.columns) * (_COST_PER_POWER + math.log(n_columns)) for m in models
    ]
    if len(models) < 2:
        return found
    best, cost = min(
        zip(models, costs, strict=True),
        key=lambda pair: pair[0].cost - pair[0].prior_cost + pair[1],
    )
    pairs = zip(best.columns.tolist(), best.slopes, strict=True)
    powers = [(Node("column", 0, column), const(power), POW) for column, power in pairs]
    with np.errstate(all="ignore"):
        fit = judge.refitter.fit(chain(MUL, [(const(sign * np.exp(best.intercept)),), *powers]))
    rival = min(judge.rough_length(other.fit, other.prior_cost) for other in found)
    wanted = judge.rough_length(fit, cost) < rival + _SLACK and is_allowed(
        judge.settings, fit.nodes
    )
    return [Candidate(fit, cost, found[0].rates), *found] if wanted else found


def linear_candidates(judge: Judge, rates: Array) -> list[Candidate]:
    """Return the plain linear model in as many columns as fit, and the best one, also shrunk."""
    table = judge.loss.table
    logistic = judge.settings.objective.logistic
    y, weight = working_response(table, judge.n) if logistic else (table.y, table.weight)
    models = _nested_models(judge, table.X, y, weight)
    if not models:
        return []
    best = min(models, key=lambda model: model.cost)
    candidates = []
    for model in [best] if best is models[-1] else [best, models[-1]]:
        if logistic:
            slopes, intercept, widths = logistic_ridge(table.X[:, model.columns], table, judge.n)
            model = model._replace(slopes=slopes, intercept=intercept, widths=widths)
        nodes = _formula(model.columns, model.slopes, model.intercept)
        candidates.append(
            judge.weigh(Candidate(judge.refitter.fit(nodes), model.prior_cost, rates))
        )
        if logistic or (model is best and judge.settings.objective.loss == SQUARED_ERROR.name):
            shrunk = Candidate(
                judge.as_it_is(nodes), model.prior_cost + _WIDTH_COST, rates, shrunk=True
            )
            candidates.append(judge.weigh(shrunk, np.append(model.widths, math.nan)))
    return [candidate for candidate in candidates if candidate.length < math.inf]


def is_allowed(settings: Settings, nodes: Nodes) -> bool:
    """Tell whether the grammar derives a formula, within the limits and the units.

    A grammar with named constants says more of the form than a derivation would keep.
    """
    if settings.objective.named or (settings.units and not settings.units.is_sound(nodes)):
        return False
    try:
        genes = derive(settings.grammar, nodes, settings.objective.weighted_terms)
    except FormulaError:
        return False
    return is_within_limits(settings, genes)
