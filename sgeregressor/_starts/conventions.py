"""Give a fitted model its conventional values, with or without parameters by level."""

import numpy as np

from sgeregressor._base.deadlines import never
from sgeregressor._expression.constants import Constants
from sgeregressor._kernels.losses import SQUARED_ERROR
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.gaussian import Gaussian
from sgeregressor._likelihoods.table import Table
from sgeregressor._solver.model import Model
from sgeregressor._solver.parameters import Parameters
from sgeregressor._solver.solver import FINE, solve
from sgeregressor._solver.tables import pooled
from sgeregressor._solver.undetermined import unlimited_entries
from sgeregressor._starts.by_level import (
    OneCategory,
    categories_of,
    rows_by_level,
    search_each_level,
)
from sgeregressor._starts.canonical import canonical

_SAME_LOSS = 1e-8
"""The share of the loss that a change may add."""


def _with_conventional_shared(model: Model, table: Table, likelihood: Likelihood) -> Model:
    """Take the shared values from one level, if the others can follow. A flat one shows none."""
    parameters, functions = Parameters(model), likelihood.functions
    curve = table._replace(y=likelihood.values(model.nodes))
    levels = [rows for _, rows in rows_by_level(table.X, categories_of(parameters)[0])]
    rows = table.take(max(levels, key=lambda rows: len(rows) * np.ptp(curve.y[rows])))
    values = parameters.values[: len(parameters)].copy()
    for index, item in parameters.by_level():
        values[index] = parameters.values[item.levels][item.codes(rows.X)[0]]
    constants = Constants(pooled(model.nodes))
    wanted = Constants(canonical(constants.put(values), rows, functions, searches=True)).values
    shared = [index for index, item in enumerate(parameters.items) if item.by is None]
    if np.allclose(wanted[shared], values[shared], rtol=1e-6, atol=0):
        return model

    vector = parameters.values.copy()
    vector[shared] = wanted[shared]
    exactly = Gaussian(SQUARED_ERROR, curve, functions)
    other = search_each_level(parameters.model_at(vector), curve, functions, 0, never)
    other = solve(other, exactly, FINE, only=[index for index, _ in parameters.by_level()])
    added = exactly.scaled(exactly.values(other.nodes))
    return other if added <= _SAME_LOSS * exactly.scaled(table.y) + exactly.converged**2 else model


def with_conventional_levels(model: Model, table: Table, likelihood: Likelihood) -> Model:
    """Give each level conventional values of its own, such as a phase within half a turn."""
    parameters = Parameters(model)
    vector = parameters.values.copy()
    for column in categories_of(parameters):
        category = OneCategory(parameters, vector, column, table)
        if category.is_linear:
            continue
        for code, rows in rows_by_level(table.X, column):
            nodes, entries = category.of_level(code)
            nodes = canonical(nodes, category.table.take(rows), likelihood.functions)
            vector[entries] = Constants(nodes).values
    return parameters.model_at(vector)


def _with_common_values(model: Model, likelihood: Likelihood) -> Model:
    """Give fixed effects their mean as the common value, which a level without rows also gets.

    A value that the rows put no limit on has no part in it.
    """
    parameters = Parameters(model)
    is_limited = ~unlimited_entries(parameters, likelihood)
    vector = parameters.values.copy()
    for index, item in parameters.by_level():
        if not item.shrinkage:
            values = vector[item.levels]
            has_rows = np.bincount(item.codes(likelihood.rows.X), minlength=len(values)) > 0
            counts = has_rows & is_limited[item.levels]
            vector[index] = values[counts].mean() if counts.any() else np.median(values[has_rows])
            values[~has_rows] = vector[index]
    return parameters.model_at(np.clip(vector, parameters.low, parameters.high))


def conventional(model: Model, likelihood: Likelihood, *, searches: bool) -> Model:
    """Return the same curve with conventional values. Random effects keep those that they have.

    With `searches` it also looks for ones that no change of signs gives.
    """
    if model.shrinkage:
        return _with_common_values(model, likelihood)
    with np.errstate(all="ignore"):
        table = likelihood.working_table(likelihood.values(model.nodes))
        if not model.has_levels:
            nodes = canonical(model.nodes, table, likelihood.functions, searches=searches)
            return model.replace(nodes=nodes)
        model = _with_conventional_shared(model, table, likelihood)
        model = with_conventional_levels(model, table, likelihood)
        return _with_common_values(model, likelihood)
