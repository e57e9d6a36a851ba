"""Choose formulas that together explain a target, and that do not repeat each other."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.evaluation import Functions, evaluate
from sgeregressor._expression.nodes import (
    Nodes,
    signed_terms,
    sum_of,
    used_columns,
)
from sgeregressor._expression.terms import without_weight
from sgeregressor._likelihoods.table import Table

_LEAST_NEW = (0.2, 0.01)
"""A column is new if this share of its deviation is not in the earlier ones. Failing that, the
second share must be, or at last not be in any single one of them."""

_ROUNDING = 1e-9


def terms_of(nodes: Nodes) -> list[tuple[int, Nodes]]:
    """Return the signed terms that have a column, also from within a common factor."""
    terms = [(sign, term) for sign, term in signed_terms(nodes) if used_columns(term)]
    if len(terms) == 1 and len(signed_terms(bare := without_weight(terms[0][1]))) > 1:
        return terms_of(bare)
    return terms


class Selection:
    """Forward selection on some rows. `targets` has a column for each thing to explain."""

    def __init__(self, table: Table, targets: Array, functions: Functions) -> None:
        self.table, self.functions = table, functions
        self.root = np.sqrt(table.shares)
        self.chosen: list[Nodes] = []
        self._known: dict[Nodes, Array] = {}
        self.columns = self.basis = np.empty((0, len(table.y)))
        self.targets = np.array([self._centred(column) for column in targets.T])

    def _centred(self, values: Array) -> Array:
        """Return a unit vector, or zeros for values that are constant or not all finite."""
        with np.errstate(all="ignore"):
            values = values / np.abs(values).max()
            centred = (values - self.table.mean(values)) * self.root
            norm = np.linalg.norm(centred)
        return np.asarray(centred / norm) if norm > _ROUNDING else np.zeros(len(values))

    def _column(self, formula: Nodes) -> Array:
        if formula not in self._known:
            self._known[formula] = self._centred(evaluate(formula, self.table.X, self.functions))
        return self._known[formula]

    def _new_parts(self, columns: Array) -> Array:
        return np.asarray(columns - columns @ self.basis.T @ self.basis)

    def extend(
        self, pool: Iterable[Nodes], count: int, least_new: float, pairwise: bool = False
    ) -> None:
        """Take formulas until there are `count`: each time the one that adds most for its size."""
        formulas = list(dict.fromkeys(pool)) if len(self.chosen) < count else []
        columns = np.array(list(map(self._column, formulas)))
        while formulas and len(self.chosen) < count:
            parts = self._new_parts(columns)
            norms = np.linalg.norm(parts, axis=1)
            alike = np.abs(columns @ self.columns.T).max(axis=1, initial=0.0).clip(max=1)
            new = np.sqrt(1 - alike**2) * columns.any(axis=1) if pairwise else norms
            parts /= np.maximum(norms, _ROUNDING)[:, None]
            gains = (np.square(parts @ self.targets.T).sum(axis=1) + _ROUNDING) / list(
                map(len, formulas)
            )
            best = int(np.argmax(np.where(new > least_new, gains, -1.0)))
            if not new[best] > least_new:
                return
            self.chosen.append(formulas[best])
            self.columns = np.vstack([self.columns, columns[best]])
            if norms[best] > _ROUNDING:
                self.basis = np.vstack([self.basis, parts[best]])


def choose_components(
    selection: Selection, models: Sequence[Nodes], others: Sequence[Nodes], count: int, split: bool
) -> list[Nodes]:
    """Take the terms of the `models`, then those of `others`. Without `split`, whole formulas."""

    def pool(formulas: Iterable[Nodes]) -> Iterator[Nodes]:
        for nodes in formulas:
            yield from (without_weight(term) for _, term in terms_of(nodes)) if split else [nodes]

    if split and len(models) == 1 and len(terms := terms_of(models[0])) > count:
        selection.extend(pool(models), count - 1, _LEAST_NEW[1])
        rest = [
            (sign, term) for sign, term in terms if without_weight(term) not in selection.chosen
        ]
        # A column's sign is free, and a leading minus would be printed with brackets.
        rest = [(sign * rest[0][0], term) for sign, term in rest]
        selection.extend([sum_of(rest)], count, _LEAST_NEW[1])
    selection.extend(pool(models), count, _LEAST_NEW[1])
    for least_new in _LEAST_NEW:
        selection.extend(pool(others), count, least_new)
    selection.extend(pool(others), count, _LEAST_NEW[1], pairwise=True)
    return selection.chosen
