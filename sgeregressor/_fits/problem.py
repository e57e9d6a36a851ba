"""What one fit is given: the rows, the settings, and the limits that every formula must keep."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._base.levels import Levels
from sgeregressor._expression.fills import Fills, with_fills
from sgeregressor._expression.nodes import Node, Nodes, const, is_free, is_too_deep
from sgeregressor._fits.conditions import columns_as_tests
from sgeregressor._fits.gaps import Gaps
from sgeregressor._grammar.operators import keeps_to
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.table import Table
from sgeregressor._scoring.scorer import THOROUGH_PROOF, Scorer
from sgeregressor._search.budget import Budget
from sgeregressor._search.settings import Settings
from sgeregressor._search.worker import prior_cost
from sgeregressor._solver.tables import pooled

SELECTION_ROWS = 4096
"""Enough rows to compare formulas on. A longer table has its say in the final fit."""

_ROWS_WITH_LEVELS = 2048
"""The same where the solver fits them, which is slower than the kernel."""

_FEWEST_ROWS = 1024
"""Fewer are used if little time is left, down to so many."""

_ROWS_A_SECOND = 8192

_ROWS_A_LEVEL = 8
"""With categories there are at least so many for each level."""

_HEAD_START = 1.5
"""The prior odds of a short formula fall as this power of the number of columns."""


@dataclass(frozen=True)
class Problem:
    """One target on one table.

    Attributes
    ----------
    sample : Likelihood
        The user's loss under constant noise, on rows in a random order. A search sees only these.
    whole : Table
        All rows.
    levels : Levels
        Those of each category, whose column holds their codes.
    gaps : Gaps or None
        The rows with missing values, if those get fitted ones.
    """

    settings: Settings
    sample: Likelihood
    whole: Table
    levels: Levels
    budget: Budget
    seed: int
    gaps: Gaps | None = None

    @property
    def is_given(self) -> bool:
        """Whether the user has given the form, so that nothing is searched for."""
        return self.settings.form is not None

    @functools.cached_property
    def scorer(self) -> Scorer:
        """The kernel's scratch space."""
        return Scorer(self.settings.objective, proof=THOROUGH_PROOF)

    @functools.cached_property
    def varying_columns(self) -> list[int]:
        """The columns of numbers that are not constant."""
        X = self.sample.rows.X[:SELECTION_ROWS, : len(self.settings.grammar.names)]
        varying = np.flatnonzero(X.min(axis=0) < X.max(axis=0)).tolist()
        return [column for column in varying if column not in self.levels]

    @functools.cached_property
    def ranges(self) -> tuple[Array, Array]:
        """The lowest and the highest value of each column, and last of the target."""
        X, y = self.whole.X, self.whole.y
        return np.append(X.min(axis=0), y.min()), np.append(X.max(axis=0), y.max())

    @functools.cached_property
    def nested_in(self) -> dict[int, list[int]]:
        """For each category, the finer ones of which each level lies within one of its own."""
        codes = {column: self.whole.X[:, column].astype(np.int64) for column in self.levels}
        counts = {column: len(np.unique(own)) for column, own in codes.items()}

        def is_nested(inner: int, outer: int) -> bool:
            if not 1 < counts[outer] < counts[inner]:
                return False
            pairs = codes[inner] * len(self.levels[outer]) + codes[outer]
            return len(np.unique(pairs)) == counts[inner]

        return {outer: [inner for inner in codes if is_nested(inner, outer)] for outer in codes}

    @property
    def head_start(self) -> float:
        """In nats, for the mean and for the linear model in all columns.

        The more columns a table has, the likelier it holds many small effects and not one law.
        """
        return _HEAD_START * math.log(self.whole.X.shape[1])

    def selection_rows(self) -> Table:
        """Return the rows on which formulas are compared. A given form is always fitted to all."""
        if self.is_given:
            return self.whole
        affordable = max(_ROWS_A_SECOND * self.budget.reserved(), _FEWEST_ROWS)
        return self.first_rows(
            min(affordable, _ROWS_WITH_LEVELS if self.levels else SELECTION_ROWS)
        )

    def first_rows(self, count: float) -> Table:
        """Return so many of the sample's rows, or more if the levels need them."""
        for_levels = _ROWS_A_LEVEL * max(map(len, self.levels.values()), default=0)
        rows, n_rows = self.sample.rows, int(max(count, for_levels))
        return rows.head(n_rows) if n_rows < len(rows.y) else rows

    def without_categories(self, X: Array) -> Array:
        """Return the table with zeros for the codes, so that they cannot serve as numbers."""
        X = X.copy()
        X[:, list(self.levels)] = 0.0
        return X

    def with_tests(self, nodes: Nodes) -> Nodes:
        """Put back the tests of levels that further columns stand for."""
        grammar = self.settings.grammar
        return columns_as_tests(nodes, grammar, self.levels) if grammar.tests else nodes

    def as_the_mean(self, nodes: Nodes) -> Nodes:
        """Undo a logarithmic link."""
        return (*nodes, Node("exp", 1)) if self.settings.objective.has_a_log_link else nodes

    def as_shown(self, nodes: Nodes, fills: Fills | None = None) -> Nodes:
        """Return a formula for the user's own columns, in their own units.

        Without `fills` of its own, its missing values are those that the search had.
        """
        if self.gaps:
            nodes = with_fills(nodes, self.gaps.first if fills is None else fills)
        return self._in_the_users_units(self.as_the_mean(self.with_tests(nodes)))

    def _in_the_users_units(self, nodes: Nodes) -> Nodes:
        return self.settings.units.restore(nodes) if self.settings.units else nodes

    @functools.cached_property
    def _prior_costs(self) -> dict[Nodes, float]:
        return {}

    def prior_cost(self, nodes: Nodes) -> float:
        """Return that of a formula's derivation, or infinity if the search could not make it."""
        nodes = tuple(node._replace(named=None) for node in pooled(nodes))
        form = tuple(const(np.sign(node.value)) if is_free(node) else node for node in nodes)
        if form in self._prior_costs:
            return self._prior_costs[form]
        cost = prior_cost(self.settings, nodes, self.budget.overdue)
        if cost < math.inf or not self.budget.overdue():  # a later step may have the time for it
            self._prior_costs[form] = cost
        return cost

    def has_the_right_parts(self, nodes: Nodes) -> bool:
        """Tell whether a formula keeps to the units, and to the operators."""
        units, operators = self.settings.units, self.settings.operators
        if operators is not None and not keeps_to(nodes, operators):
            return False
        return units is None or units.is_sound(nodes)

    def allows(self, nodes: Nodes) -> bool:
        """Tell whether it also keeps to the limits on size and depth."""
        shown = self._in_the_users_units(nodes)
        if len(shown) > self.settings.max_size or is_too_deep(shown):
            return False
        return self.has_the_right_parts(nodes)
