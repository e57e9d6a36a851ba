"""The linear models that are always among the candidates, if the grammar allows them.

Many small effects are more than evolution finds one by one, and on few rows they need shrinking.
Bayesian ridge regression gives both: the weights of standardised columns share one Gaussian prior,
whose width the evidence sets. A product of powers is linear in the logarithms, and is found so too.
"""

import math
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.nodes import ADD, MUL, POW, Node, Nodes, chain, const
from sgeregressor._finishing.judge import Candidate, Judge
from sgeregressor._likelihoods.noise import measured_sizes
from sgeregressor._likelihoods.table import Table
from sgeregressor._search.worker import prior_cost

_MAX_COLUMNS = 200
"""Of a wider table, those that are most correlated with the target."""

_PENALTIES = np.logspace(-8, 1, 46)
"""The ridge penalties that are tried, for a Gram matrix of correlations."""

_FAMILY_COST, _WIDTH_COST = 1.4, 1.0
"""In nats: for a linear model rather than any other formula, and for tuning the prior's width."""

_NODES_PER_TERM = 4

_SLACK = 5.0
"""In nats: how far behind a power law may be without its prior cost, while the noise is open."""

_SAME_SIGN = 0.9
"""Noise may turn the sign of a power law's value on the other rows."""


class _Ridge(NamedTuple):
    """A ridge regression of the standardised target."""

    cost: float  # -ln of the evidence, in nats
    penalty: float
    weights: Array
    width: float  # of the weights' prior


def _ridge(gram: Array, correlations: Array, n: float, noise: float | None) -> _Ridge:
    """Fit with the penalty that has the highest evidence. `noise` is its variance, if known."""
    eigenvalues, vectors = np.linalg.eigh(gram)
    eigenvalues = np.maximum(eigenvalues, 0.0)
    turned = correlations @ vectors
    shrunk = turned / (eigenvalues + _PENALTIES[:, None])
    left = np.maximum(1 - shrunk @ turned, _PENALTIES[0] ** 2)
    occam = np.log1p(eigenvalues / _PENALTIES[:, None]).sum(axis=1)
    costs = ((n * left / noise if noise else (n - 1) * np.log(left)) + occam) / 2
    best = int(costs.argmin())
    penalty = float(_PENALTIES[best])
    width = math.sqrt((noise or left[best]) / (n * penalty))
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


def _subset_cost(n_used: int, n_columns: int, head_start: float) -> float:
    """Half of linear models use all columns. Else each number is as likely, and each choice."""
    if n_used == n_columns:
        return _FAMILY_COST - head_start
    return _FAMILY_COST + math.log(n_columns * math.comb(n_columns, n_used))


def _formula(columns: list[int], slopes: Array, intercept: float) -> Nodes:
    pairs = zip(columns, slopes, strict=True)
    terms = [(const(slope), Node("column", 0, column), MUL) for column, slope in pairs]
    return chain(ADD, [*terms, (const(intercept),)])


class _Model(NamedTuple):
    """A ridge regression in some of the columns, in the table's own units."""

    columns: list[int]
    slopes: Array
    intercept: float
    widths: Array  # of the slopes' priors
    prior_cost: float
    cost: float  # with that of the rows


class _Regression:
    """Ridge regressions of one target on subsets of the columns, all standardised.

    Attributes
    ----------
    columns : list of int
        Those that vary and are finite, the most correlated first.
    """

    def __init__(self, judge: Judge, table: Table) -> None:
        self.judge = judge
        share = table.shares
        with np.errstate(all="ignore"):
            both = np.column_stack([table.X, table.y])
            self.means = share @ both
            ranges = np.ptp(both, axis=0)
            both = (both - self.means) / ranges * np.sqrt(share)[:, None]
            norms = np.linalg.norm(both, axis=0)
            both /= norms
            spreads = ranges * norms
            self.units = spreads[-1] / spreads
            self.correlations = both[:, -1] @ both[:, :-1]
            known = judge.likelihood.known_variance
            self.noise = known and known / (table.weight.sum() * spreads[-1] ** 2)
        usable = np.flatnonzero(np.isfinite(self.correlations))
        self.n_usable = len(usable)
        strongest = np.argsort(-np.abs(self.correlations[usable]), kind="stable")[:_MAX_COLUMNS]
        self.columns: list[int] = usable[strongest].tolist()
        self._places = {column: place for place, column in enumerate(self.columns)}
        self._gram = both[:, self.columns].T @ both[:, self.columns]

    def _gram_of(self, columns: list[int]) -> Array:
        places = [self._places[column] for column in columns]
        return np.asarray(self._gram[np.ix_(places, places)])

    def ridge(self, columns: list[int]) -> _Ridge:
        n = self.judge.likelihood.n
        return _ridge(self._gram_of(columns), self.correlations[columns], n, self.noise)

    def model(self, columns: list[int]) -> _Model:
        ridge = self.ridge(columns)
        prior_cost = _subset_cost(len(columns), self.n_usable, self.judge.head_start)
        with np.errstate(all="ignore"):
            slopes = ridge.weights * self.units[columns]
            intercept = self.means[-1] - slopes @ self.means[columns]
            widths = ridge.width * self.units[columns]
        return _Model(columns, slopes, intercept, widths, prior_cost, ridge.cost + prior_cost)

    def nested_models(self, sign: float = 1.0) -> list[_Model]:
        """Return the models in the most important column, the two most important, and so on."""
        settings, columns = self.judge.settings, list(self.columns)
        while columns and (monotonic := settings.objective.monotonic):
            agreement = self.ridge(columns).weights * monotonic.signs[columns] * sign
            if agreement.min() >= 0:
                break
            del columns[agreement.argmin()]
        if not columns:
            return []
        penalty = self.ridge(columns).penalty
        order = _by_importance(self._gram_of(columns), self.correlations[columns], penalty)
        ranked = [columns[place] for place in order[: (settings.max_size - 1) // _NODES_PER_TERM]]
        return [self.model(sorted(ranked[: last + 1])) for last in range(len(ranked))]


def with_power_law(judge: Judge, found: list[Candidate]) -> list[Candidate]:
    """Add the best product of powers of several columns, if it may beat those found."""
    table = judge.likelihood.rows
    sign = 1.0 if np.median(table.y) > 0 else -1.0
    rows = sign * table.y > 0
    if not (found and judge.settings.objective.weighted_terms and rows.mean() >= _SAME_SIGN):
        return found
    with np.errstate(all="ignore"):
        logs = Table(np.log(table.X[rows]), np.log(measured_sizes(table)[rows]), table.counts[rows])
    models = _Regression(judge, logs).nested_models(sign)
    if len(models) < 2:
        return found
    best = min(models, key=lambda model: model.cost)
    pairs = zip(best.columns, best.slopes, strict=True)
    powers = [(Node("column", 0, column), const(power), POW) for column, power in pairs]
    with np.errstate(all="ignore"):
        fit = judge.refitter.fit(chain(MUL, [(const(sign * np.exp(best.intercept)),), *powers]))
    rival = min(judge.rough_length(other.fit, other.prior_cost) for other in found)
    if not judge.rough_length(fit, 0.0) < rival + _SLACK:
        return found
    cost = prior_cost(judge.settings, fit.nodes)
    return [Candidate(fit, cost, found[0].rates), *found] if cost < math.inf else found


def _settled(judge: Judge, columns: list[int] | None, values: Array) -> tuple[_Regression, Array]:
    """Reweight the rows until a ridge regression on them minimises the loss, and its penalty."""
    likelihood = judge.likelihood
    table = likelihood.working(values) if likelihood.linear_steps else likelihood.table
    regression = _Regression(judge, table)
    for _ in range(likelihood.linear_steps):
        if not regression.columns or not set(columns or ()) <= set(regression.columns):
            break
        model = regression.model(columns or regression.columns)
        values = likelihood.rows.X[:, model.columns] @ model.slopes + model.intercept
        regression = _Regression(judge, likelihood.working(values))
    return regression, values


def linear_candidates(judge: Judge, rates: Array) -> list[Candidate]:
    """Return the linear model in as many columns as fit, and the best one; each also shrunk."""
    start = np.full(len(judge.likelihood.rows.y), judge.likelihood.centre)
    regression, values = _settled(judge, None, start)
    models = regression.nested_models()
    if not models:
        return []
    best = min(models, key=lambda model: model.cost)
    candidates = []
    for model in [best] if best is models[-1] else [best, models[-1]]:
        if judge.likelihood.linear_steps:
            model = _settled(judge, model.columns, values)[0].model(model.columns)
        nodes = _formula(model.columns, model.slopes, model.intercept)
        plain = Candidate(judge.refitter.fit(nodes), model.prior_cost, rates)
        cost = model.prior_cost + _WIDTH_COST
        shrunk = Candidate(judge.as_it_is(nodes), cost, rates, shrunk=True)
        candidates += [judge.weigh(plain), judge.weigh(shrunk, np.append(model.widths, math.nan))]
    return [candidate for candidate in candidates if candidate.length < math.inf]
