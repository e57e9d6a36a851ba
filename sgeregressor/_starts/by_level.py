"""Starting values for a form in which some constants have a value for each level.

The pooled rows may show nothing of the form, as when each level has its peak elsewhere. So the
shared constants also start from levels that are fitted alone. With those held, each level is then a
small problem of its own.
"""

from collections.abc import Callable, Iterator

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.constants import Constants
from sgeregressor._expression.evaluation import Functions
from sgeregressor._expression.nodes import Nodes, frozen
from sgeregressor._kernels.losses import SQUARED_ERROR
from sgeregressor._likelihoods.gaussian import Gaussian
from sgeregressor._likelihoods.table import Table
from sgeregressor._solver.model import Model
from sgeregressor._solver.parameters import Parameters
from sgeregressor._solver.solver import COARSE, solve
from sgeregressor._solver.tables import as_columns, pooled, with_table_columns
from sgeregressor._starts.multistart import Effort, MultiStart
from sgeregressor._starts.roles import linear_constants

_ALONE = Effort(n_drawn=400, n_descending=16, n_steps=12, max_rounds=6, is_thorough=True)
_WITH_THE_SHARED_HELD = Effort(n_drawn=200, n_descending=8, n_steps=8, is_thorough=True)

_N_ALONE = 3
"""So many levels are fitted alone."""

_N_COMPARED = 6
"""The starts of the shared constants are compared on so many levels."""

ROWS_A_LEVEL = 256


def rows_by_level(X: Array, column: int) -> Iterator[tuple[int, Array]]:
    """Yield the code and the rows of each level that has any."""
    codes = X[:, column].astype(np.intp)
    order = np.argsort(codes, kind="stable")
    present, starts = np.unique(codes[order], return_index=True)
    return zip(present.tolist(), np.split(order, starts[1:]), strict=True)


def with_one_value(parameters: Parameters, values: Array) -> Model:
    """Return the model in which every level has its parameter's one value."""
    vector = np.append(values, values[parameters.owners])
    return parameters.model_at(np.clip(vector, parameters.low, parameters.high))


class OneCategory:
    """A model as a formula in the parameters of one category, with all others held."""

    def __init__(self, parameters: Parameters, vector: Array, column: int, table: Table) -> None:
        own = [item for _, item in parameters.by_level() if item.by == column]
        names = [str(item.name) for item in own]
        held = frozen(parameters.nodes_at(vector))
        self.nodes, tables = as_columns(pooled(held, names), table.X.shape[1])
        self.table = table._replace(X=with_table_columns(table.X, tables))
        self._parameters, self._vector = parameters, vector
        self._firsts = np.array([item.levels.start for item in own])
        self.is_linear = len(linear_constants(Constants(self.nodes))) == len(own)

    def of_level(self, code: int) -> tuple[Nodes, Array]:
        """Return a level's formula with its own bounds, and the entries of its free values."""
        entries, constants = self._firsts + code, Constants(self.nodes)
        low, high = self._parameters.low[entries], self._parameters.high[entries]
        is_free = low < high
        nodes = list(constants.put(self._vector[entries], np.flatnonzero(is_free).tolist()))
        for index, places in enumerate(constants.places):
            if named := constants.named[index]:
                own = named._replace(low=float(low[index]), high=float(high[index]))
                for place in places:
                    nodes[place] = nodes[place]._replace(named=own)
        return tuple(nodes), entries[is_free]


def categories_of(parameters: Parameters) -> list[int]:
    """Return the columns that parameters differ by, the one with most levels first."""
    sizes = {
        item.by or 0: item.levels.stop - item.levels.start for _, item in parameters.by_level()
    }
    return sorted(sizes, key=lambda column: -sizes[column])


def search_each_level(
    model: Model, table: Table, functions: Functions, seed: int, stop: Callable[[], bool]
) -> Model:
    """Search for each level's values on its own rows, with the shared parameters held."""
    parameters = Parameters(model)
    vector = parameters.values.copy()
    for column in categories_of(parameters):
        category = OneCategory(parameters, vector, column, table)
        if category.is_linear:
            continue
        guesses: list[Array] = []
        for code, rows in rows_by_level(table.X, column):
            nodes, entries = category.of_level(code)
            if not 0 < len(entries) < len(rows) or stop():
                continue
            own = category.table.take(rows)
            search = MultiStart(
                nodes, own.head(ROWS_A_LEVEL), functions, _WITH_THE_SHARED_HELD, seed, own
            )
            found = search.search(
                [vector[entries], *(g for g in guesses if len(g) == len(entries))]
            )
            if len(found):
                vector[entries] = found[0]
                guesses = [found[0]]
    return parameters.model_at(vector)


def minima_alone(nodes: Nodes, table: Table, functions: Functions, seed: int) -> list[Array]:
    """Return the best values of a pooled formula on one level's rows, then those of other signs.

    One level seldom tells such branches apart, as a rising curve from its mirror image.
    """
    found = MultiStart(nodes, table.head(ROWS_A_LEVEL), functions, _ALONE, seed, table).search()
    others = [own for own in found[1:] if (np.sign(own) != np.sign(found[0])).any()]
    return [*found[:1], *others[:1]]


def start_by_level(
    model: Model,
    pooled_starts: list[Array],
    table: Table,
    functions: Functions,
    random: np.random.Generator,
    stop: Callable[[], bool],
    used: set[int],
) -> Model | None:
    """Return the best start that the pooled rows or single levels give.

    `used` holds the levels that earlier searches began with, and gains this one's. A search that
    is to confirm them prefers other levels, and tries a second branch of each.
    """
    parameters, nodes = Parameters(model), pooled(model.nodes)
    if len(linear_constants(Constants(nodes))) == len(parameters):
        return with_one_value(parameters, pooled_starts[0]) if pooled_starts else None
    levels = [rows for _, rows in rows_by_level(table.X, categories_of(parameters)[0])]
    order = sorted(random.permutation(len(levels)).tolist(), key=used.__contains__)[:_N_COMPARED]
    chosen = [levels[at] for at in order]
    seed = int(random.integers(2**32))
    starts, n_branches = list(pooled_starts), 2 if used else 1
    for at in [at for at in order if len(levels[at]) > len(parameters)][:_N_ALONE]:
        seed += 1
        used.add(at)
        if not stop():
            starts += minima_alone(nodes, table.take(levels[at]), functions, seed)[:n_branches]
    if not starts:
        return None
    compared = table.take(np.concatenate([rows[:ROWS_A_LEVEL] for rows in chosen]))
    least_squares = Gaussian(SQUARED_ERROR, compared, functions)

    def fitted(values: Array) -> Model:
        start = with_one_value(parameters, values)
        return solve(
            search_each_level(start, compared, functions, seed, stop), least_squares, COARSE
        )

    best = min(
        map(fitted, starts), key=lambda m: least_squares.relative(least_squares.values(m.nodes))
    )
    return search_each_level(best, table, functions, seed + 1, stop)
