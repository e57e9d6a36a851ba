"""The classical laws, where the target depends on one column."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from sgeregressor._expression.constants import Constants
from sgeregressor._expression.nodes import POW, Nodes, number, used_columns
from sgeregressor._expression.operators import WAVES
from sgeregressor._fits.fit import PLAUSIBLE, Fit, likeliest, shortlist
from sgeregressor._fits.fitter import Effort, Fitter
from sgeregressor._forms.laws import LAWS, law_nodes
from sgeregressor._likelihoods.table import Table
from sgeregressor._solver.model import Model
from sgeregressor._starts.conventions import conventional
from sgeregressor._starts.multistart import DRAWS_ONLY, QUICK, MultiStart
from sgeregressor._starts.origins import whatever_the_origin

_LAW_COST = 3.6
"""In nats. The laws together are then about as likely as all formulas of the grammar."""

_STARTING_ROWS = 64

_FROM_A_DRAW = Effort(n_steps=100, tolerance=1e-7, is_a_screen=True)

_TUNED = QUICK._replace(n_descending=16, is_thorough=True)
"""A wave's period comes from the periodogram. The best draws may all have twice the true one."""

_FEW_CONSTANTS = 4
_ROWS_A_CONSTANT = 2
"""A law with more constants is tried only on so many distinct values for each."""

_N_KEPT = 16

_HOPELESS = 2 * PLAUSIBLE
"""In nats. The margin is wide, since the BIC says little of a law."""

_TIME_SHARE = 0.5
"""Of the time that is left."""


def only_column(fitter: Fitter, fits: Sequence[Fit]) -> int | None:
    """Return the one column that varies, or else the only one that the best formula uses."""
    columns = fitter.problem.varying_columns
    if len(columns) > 1 and fits:
        columns = used_columns(shortlist(fits, fitter)[0].nodes)
    return columns[0] if len(columns) == 1 else None


def _has_a_wave(nodes: Nodes) -> bool:
    return any(node.op in WAVES for node in nodes)


def _worth_trying(fitter: Fitter, fits: Sequence[Fit], column: int) -> Iterator[str]:
    """Yield the laws that the rows could fix. A wave needs a sign of one in the search."""
    likelihood = fitter.likelihood
    n_values = min(len(np.unique(likelihood.rows.X[:, column])), likelihood.n - 1)
    most_constants = min(n_values, max(_FEW_CONSTANTS, (n_values + 1) / _ROWS_A_CONSTANT))
    has_seen_a_wave = any(_has_a_wave(fit.nodes) for fit in shortlist(fits, fitter)[:1])
    for name in fitter.settings.laws:
        is_small = len(LAWS[name].constants) <= most_constants
        if is_small and (has_seen_a_wave or not _has_a_wave(law_nodes(name))):
            yield name


def _straightened(law: Nodes, table: Table) -> tuple[Nodes, Table]:
    """Turn ``10**f`` into f, whose constants a linear solve can start."""
    is_positive = table.y > 0
    if not (law[0] == number(10) and law[-1] == POW and is_positive.any()):
        return law, table
    X, y, weight = table.take(is_positive)[:3]
    return law[1:-1], Table(X, np.log10(y), weight * (y / y.max()) ** 2)


def _fitted(law: Model, fitter: Fitter, table: Table) -> Model | None:
    """Fit a law quickly. The kernel tries several starts, and the slower solver only one."""
    by_the_kernel = fitter.suits_the_kernel(law)
    form, rows = _straightened(law.nodes, table)
    effort = _TUNED if _has_a_wave(form) else DRAWS_ONLY if by_the_kernel else QUICK
    likelihood = fitter.likelihood
    starts = MultiStart(form, rows, likelihood.functions, effort, whole=likelihood.table).search()
    constants = Constants(law.nodes)
    models = [law.replace(nodes=constants.put(values)) for values in starts]
    fits = [fitter.fit(model, _FROM_A_DRAW) for model in (models if by_the_kernel else models[:1])]
    best = min(fits, key=lambda fit: fit.loss, default=None)
    return fitter.settled(best).model if best and best.loss < math.inf else None


def _plausible(laws: list[Fit], leaders: list[Fit]) -> list[Fit]:
    """Return the likeliest first. No evidence is computed for those whose BIC is far behind."""
    laws = sorted(laws, key=lambda fit: fit.bic)
    judged = laws[:1]
    for law in laws[1:]:
        known = leaders + judged
        at_best = law.bic + min(fit.cost - fit.bic for fit in known)
        if at_best > likeliest(known).cost + _HOPELESS:
            break
        judged.append(law)
    lowest = min((fit.cost for fit in leaders + judged), default=math.inf)
    judged.sort(key=lambda fit: fit.cost)
    return [law for law in judged if law.cost < lowest + PLAUSIBLE]


def classical_laws(fitter: Fitter, fits: Sequence[Fit]) -> Iterator[Model]:
    """Fit all laws that have few enough constants. Yield the plausible ones that beat the mean."""
    if not fitter.settings.laws or (column := only_column(fitter, fits)) is None:
        return
    fitter = fitter.within(_TIME_SHARE)
    likelihood = fitter.likelihood
    cost = _LAW_COST + math.log(len(fitter.problem.varying_columns))
    table = likelihood.starting_tables()[-1].head(_STARTING_ROWS)
    found = []
    for name in _worth_trying(fitter, fits, column):
        if fitter.out_of_time():
            break
        nodes = tuple(n._replace(value=column) if n.op == "column" else n for n in law_nodes(name))
        law = Model(nodes, cost, law=name, keeps_its_form=True)
        model = whatever_the_origin(law, likelihood, lambda form: _fitted(form, fitter, table))
        if model and (fit := fitter.fit(model)).loss < 1:
            found.append(fit)
    for fit in _plausible(found, shortlist(fits, fitter)[:1])[:_N_KEPT]:
        if fitter.problem.levels:  # random effects keep the signs and the order they start with
            yield conventional(fit.model, likelihood, searches=False)
        else:
            yield fit.model
