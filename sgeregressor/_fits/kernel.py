"""Let the search's kernel fit and score a model. It is many times as fast as the solver.

The kernel knows no categories. So a table of values by level becomes a further column, which the
kernel may shift as a whole, and whose levels stay as far apart as they are.
"""

import dataclasses
import itertools
import math
from collections import Counter
from collections.abc import Iterator

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._base.levels import UNSEEN
from sgeregressor._expression.constants import Constants
from sgeregressor._expression.evaluation import look_up
from sgeregressor._expression.nodes import ADD, Lookup, Node, Nodes, const, frozen, renumber
from sgeregressor._expression.nodes import used_columns as columns_of
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._scoring.batches import Batch, make_batch
from sgeregressor._scoring.data import aligned, in_blocks
from sgeregressor._scoring.objective import Objective
from sgeregressor._scoring.refit import Refitter, Scored
from sgeregressor._scoring.scorer import THOROUGH_PROOF, Scorer
from sgeregressor._solver.model import Model
from sgeregressor._solver.tables import as_columns

_MOST_PROOFS = 256


def _widened(array: Array, axis: int, n_more: int) -> Array:
    shape = list(array.shape)
    shape[axis] += n_more
    wide = aligned(tuple(shape), array.dtype)
    wide[tuple(map(slice, array.shape))] = array
    return wide


def _with_spare_columns(batch: Batch, count: int) -> Batch:
    rows, probes, monotonic = batch.rows, batch.rows.probes, batch.monotonic
    if batch.options.probed:
        probes = probes._replace(
            columns=_widened(probes.columns, 0, count),
            neighbours=_widened(probes.neighbours, 0, count),
            corners=_widened(probes.corners, 0, count),
            on_grid=np.append(probes.on_grid, np.ones(count, bool)),
        )
    if monotonic:
        monotonic = monotonic.widened(count)
    rows = rows._replace(columns=_widened(rows.columns, 1, count), probes=probes)
    return batch._replace(rows=rows, monotonic=monotonic)


def _box(tables: list[Lookup], codes: dict[int, int]) -> Array:
    """Return each table's lowest and highest value, or that of the level which `codes` gives."""
    ends = []
    for table in tables:
        values = [*table.values, table.common]
        values = [values[codes[table.column]]] if table.column in codes else values
        ends.append((min(values), max(values)))
    return np.array(ends)


def _combinations(tables: list[Lookup]) -> Iterator[dict[int, int]]:
    """Yield each combination of levels, for as many categories as is affordable."""
    codes: dict[int, range] = {}
    for table in tables:
        own = {table.column: range(UNSEEN, len(table.levels))}
        if not codes or math.prod(map(len, (codes | own).values())) <= _MOST_PROOFS:
            codes |= own
    return (dict(zip(codes, each, strict=True)) for each in itertools.product(*codes.values()))


def can_fit(model: Model, objective: Objective) -> bool:
    """Tell whether the kernel can fit a model's shared parameters.

    It has no priors, and ties a constant that recurs only if the grammar names it.
    """
    named = Counter(node.named for node in model.nodes if node.named and node.op == "const")
    return not any(
        own.name in model.shrinkage or (count > 1 and own not in objective.named)
        for own, count in named.items()
    )


class Kernel:
    """Fits formulas on the rows of one likelihood."""

    def __init__(self, scorer: Scorer, batch: Batch) -> None:
        self.refitter = Refitter(scorer, batch)
        self._n_columns = batch.rows.columns.shape[1]
        self._wide = self.refitter
        self._tables: list[Lookup] = []

    def _with(self, tables: list[Lookup]) -> Refitter:
        """Return a refitter that has these tables as its last columns."""
        if not tables:
            return self.refitter
        if tables == self._tables:
            return self._wide
        first, end = self._n_columns, self._n_columns + len(tables)
        if self._wide.batch.rows.columns.shape[1] < end:
            batch = _with_spare_columns(self.refitter.batch, len(tables))
            self._wide = Refitter(self.refitter.scorer, batch)
        batch = self._wide.batch
        X, rows = batch.likelihood.rows.X, batch.rows
        values = np.column_stack([look_up(table, X[:, table.column]) for table in tables])
        rows.columns[:, first:end] = in_blocks(values, np.float64)
        if batch.options.probed:
            rows.probes.columns[first:end] = [[table.common] for table in tables]
            rows.probes.corners[first:end] = rows.probes.columns[first:end]
            rows.probes.neighbours[first:end] = rows.columns[0, first:end]
        self._tables = tables
        return self._wide

    def score(self, nodes: Nodes) -> Scored:
        """Score a formula as it is."""
        columns, tables = as_columns(frozen(nodes), self._n_columns)
        refitter = self._with(tables)
        if not (tables and refitter.batch.monotonic):
            return refitter.fit(columns, steps=0)._replace(nodes=nodes)

        def proven(box: Array) -> Scored:
            self._set_ranges(box)
            return refitter.fit(columns, steps=0)._replace(nodes=nodes)

        # One proof for all levels is quickest, but its bounds may be too wide.
        if (scored := proven(_box(tables, {}))).loss < math.inf:
            return scored
        for codes in _combinations(tables):
            if (scored := proven(_box(tables, codes))).loss == math.inf:
                break
        return scored

    def _set_ranges(self, box: Array) -> None:
        """Say which values of the tables a proof of monotonicity is for."""
        if monotonic := self._wide.batch.monotonic:
            own = slice(self._n_columns, self._n_columns + len(box))
            monotonic.low[own], monotonic.high[own] = box.T

    def fit(self, nodes: Nodes, steps: int, cutoff: float, tolerance: float) -> Scored:
        """Fit the shared parameters. A fit that leaves a bound has failed."""
        columns, tables = as_columns(nodes, self._n_columns)
        occurrences = Counter(node.value.name for node in nodes if node.op == "lookup")
        known = self.refitter.objective.named
        written: list[Node] = []
        places = []
        for node, column in zip(nodes, columns, strict=True):
            may_shift = node.op == "lookup" and occurrences[node.value.name] == 1
            is_unknown = column.named and column.named not in known
            written.append(column._replace(named=None) if is_unknown else column)
            places.append(len(written) if may_shift else len(written) - 1)
            written += [const(0.0), ADD] if may_shift else []
        refitter = self._with(tables)
        if tables:
            self._set_ranges(_box(tables, {table.column: UNSEEN for table in tables}))
        fit = refitter.fit(tuple(written), steps, cutoff, tolerance)
        fitted = tuple(
            _taken_over(node, fit.nodes[place]) for node, place in zip(nodes, places, strict=True)
        )
        if any(node.named and node.named not in known for node in nodes):
            constants = Constants(fitted)
            if not ((constants.low < constants.values) & (constants.values < constants.high)).all():
                return Scored(nodes)
        if tables and refitter.batch.monotonic and fit.loss < math.inf:
            return self.score(fitted)
        return fit._replace(nodes=fitted)


def _taken_over(node: Node, fitted: Node) -> Node:
    """Return a node with the value that the kernel has found for it, or for its shift."""
    if fitted.op != "const":
        return node
    if node.op != "lookup":
        return node.with_value(fitted.value)
    values = tuple(value + fitted.value for value in node.value.values)
    return node._replace(
        value=node.value._replace(values=values, common=node.value.common + fitted.value)
    )


def fit_on_a_long_table(
    nodes: Nodes, objective: Objective, likelihood: Likelihood, steps: int, tolerance: float
) -> Nodes:
    """Fit a formula without tables, and lay out only the columns that it uses."""
    columns = columns_of(nodes) or [0]
    unprobed = dataclasses.replace(objective, margin=None)
    batch = make_batch(unprobed, likelihood, np.float64, columns=columns)
    # A scorer holds on to its last rows, so each long table gets one of its own.
    fit = Kernel(Scorer(objective, proof=THOROUGH_PROOF), batch).fit(
        renumber(nodes, columns), steps, math.inf, tolerance
    )
    return tuple(_taken_over(old, new) for old, new in zip(nodes, fit.nodes, strict=True))
