"""The classical laws as candidates, for a table in which one column varies."""

import math
from collections.abc import Callable

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.constants import Constants
from sgeregressor._expression.nodes import POW, Nodes, constant_positions, number
from sgeregressor._finishing.judge import Candidate, Judge
from sgeregressor._finishing.rivals import PLAUSIBLE
from sgeregressor._finishing.surprises import only_column
from sgeregressor._forms.canonical import canonical
from sgeregressor._forms.laws import LAWS, law_nodes
from sgeregressor._forms.multistart import QUICK, STARTS_ONLY, MultiStart, settle
from sgeregressor._likelihoods.table import Table
from sgeregressor._scoring.refit import Scored

_LAW_COST = 3.6
"""In nats. The laws together are then about as likely as all formulas of the grammar."""

_LOOSE_COST = 1.5
"""In nats, for a constant that the rows hardly fix. Occam's factor charges next to nothing for it,
so a law could mimic a simpler formula for free, with constants that have run off."""

_STARTING_ROWS, _KERNEL_STEPS, _TIED_STEPS = 64, 100, 15

_N_KEPT = 16


def _by_the_kernel(judge: Judge, starts: list[Nodes]) -> Nodes | None:
    """Return the best fit within the bounds. One on a bound would be a simpler law."""
    constants = Constants(starts[0])
    best, lowest = None, math.inf
    for start in starts:
        fit = judge.refitter.fit(tuple(n._replace(named=None) for n in start), _KERNEL_STEPS)
        values = Constants(fit.nodes).values
        if fit.loss < lowest and ((constants.low < values) & (values < constants.high)).all():
            best, lowest = constants.put(values), fit.loss
    return best


def _straightened(law: Nodes, table: Table) -> tuple[Nodes, Table]:
    """Turn ``10**f`` into f, whose constants a linear solve can start."""
    positive = table.y > 0
    if not (law[0] == number(10) and law[-1] == POW and positive.any()):
        return law, table
    y = table.y[positive]
    return law[1:-1], Table(
        table.X[positive], np.log10(y), table.weight[positive] * (y / y.max()) ** 2
    )


def _fitted(judge: Judge, law: Nodes) -> Nodes | None:
    """Fit a law quickly. The kernel is much the faster, but cannot tie a recurring constant."""
    likelihood = judge.likelihood
    is_tied = len(Constants(law).places) < len(constant_positions(law))
    form, table = _straightened(law, likelihood.first_tables()[-1].head(_STARTING_ROWS))
    multistart = MultiStart(form, table, likelihood.functions, 0, QUICK if is_tied else STARTS_ONLY)
    starts = list(map(Constants(law).put, multistart.search(lambda: False)))
    if not starts:
        return None
    return settle(starts[0], likelihood, _TIED_STEPS) if is_tied else _by_the_kernel(judge, starts)


def cost_of_loose(values: Array, deviations: Array) -> float:
    """Return what a law pays for the constants that the rows hardly fix."""
    return _LOOSE_COST * int(np.count_nonzero(deviations > np.abs(values) / 2))


def _length(judge: Judge, fit: Scored) -> float:
    posterior = judge.posterior(fit)
    return _LAW_COST + posterior.cost + cost_of_loose(posterior.values, posterior.deviations)


def law_candidates(
    judge: Judge, best: Candidate, out_of_time: Callable[[], bool]
) -> list[Candidate]:
    """Fit all laws that have few enough constants. Return the plausible ones that beat the mean."""
    likelihood = judge.likelihood
    column = only_column(likelihood.rows)
    if column is None or not judge.settings.tries_laws:
        return []
    most_constants = min(len(np.unique(likelihood.rows.X[:, column])), likelihood.n - 1)
    found = []
    for name, law in LAWS.items():
        nodes = tuple(n._replace(value=column) if n.op == "column" else n for n in law_nodes(name))
        is_replaced = any(node.op in likelihood.functions for node in nodes)
        if out_of_time() or is_replaced or len(law.constants) > most_constants:
            continue
        if (fitted := _fitted(judge, nodes)) and (fit := judge.as_it_is(fitted)).loss < 1:
            found.append(Candidate(fit, _LAW_COST, best.rates, _length(judge, fit), law=name))
    found.sort(key=lambda candidate: candidate.length)
    return [
        _in_order(judge, law) for law in found[:_N_KEPT] if law.length < best.length + PLAUSIBLE
    ]


def _in_order(judge: Judge, law: Candidate) -> Candidate:
    """Put like terms in the order that ``from_law`` gives them."""
    nodes = canonical(law.fit.nodes, judge.likelihood.table, judge.likelihood.functions)
    return law._replace(fit=law.fit._replace(nodes=nodes))
