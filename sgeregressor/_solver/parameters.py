"""A model's parameters as one vector, and the formula's derivatives by them.

The vector has a value for each parameter, and after those the values of all levels. For a parameter
by level the first is the common value. One with a relative prior has logarithms there.
"""

import math
from collections.abc import Hashable, Iterator
from typing import Any, NamedTuple

import numpy as np

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._expression.derivatives import linearise
from sgeregressor._expression.evaluation import Functions
from sgeregressor._expression.nodes import Named, Node, Nodes
from sgeregressor._solver.model import Model, Shrinkage

_BLOCK = 16_384
"""Derivatives are taken on so many rows at a time, since each node's values are kept meanwhile."""

_UNBOUNDED = Named("")


class Parameter(NamedTuple):
    """One parameter, which may stand in several places of the formula."""

    name: str | None
    places: list[int]
    by: int | None  # the column of the category, if it has a value for each level
    levels: slice  # those values' places in the vector
    shrinkage: Shrinkage | None

    def codes(self, X: Array) -> Array:
        """Return each row's level."""
        return X[:, self.by].astype(np.intp)


def _occurrences(nodes: Nodes, ties_copies: bool) -> list[list[int]]:
    groups: dict[Hashable, list[int]] = {}
    for place, node in enumerate(nodes):
        if node.op == "lookup":
            groups.setdefault(node.value.name, []).append(place)
        elif node.op == "const":
            unnamed = ("size", abs(node.value)) if ties_copies else place
            groups.setdefault(node.named or unnamed, []).append(place)
    return list(groups.values())


class Parameters:
    """The parameters of one model.

    With `ties_copies`, unnamed ones of the very same size count as one, which rewriting has copied.

    Attributes
    ----------
    items : list of Parameter
        In the order of the formula.
    values, low, high : ndarray
        The model's own vector, and its bounds.
    owners : ndarray of int
        For each level's value, the place of its common value.
    is_coordinate : ndarray of bool
        False for what is not fitted: the common value of fixed effects, a centred one, and the
        value of a level that the user has fixed.
    is_logarithm : ndarray of bool
    """

    def __init__(self, model: Model, ties_copies: bool = False) -> None:
        self.model = model
        groups = _occurrences(model.nodes, ties_copies)
        self.items: list[Parameter] = []
        commons: list[float] = []
        level_values: list[float] = []
        owners: list[int] = []
        bounds = []
        for index, places in enumerate(groups):
            node = model.nodes[places[0]]
            name = node.named.name if node.named else None
            by, start = None, len(groups) + len(level_values)
            if node.op == "lookup":
                name, by = node.value.name, node.value.column
                level_values += node.value.values
                owners += [index] * len(node.value.values)
            commons.append(node.value if by is None else node.value.common)
            bounds.append((node.named or _UNBOUNDED)[1:3])
            levels = slice(start, len(groups) + len(level_values))
            self.items.append(Parameter(name, places, by, levels, model.shrinkage.get(name or "")))
        self.values = np.array(commons + level_values, float)
        self.owners = np.array(owners, np.intp)
        bounds += [bounds[owner] for owner in owners]
        self.low, self.high = np.array(bounds).reshape(-1, 2).T
        self.is_coordinate = np.ones(len(self.values), bool)
        self.is_logarithm = np.zeros(len(self.values), bool)
        for index, parameter in self.by_level():
            self._describe_levels(index, parameter)
        self._signs = self._signs_of_occurrences()

    def _describe_levels(self, index: int, parameter: Parameter) -> None:
        shrinkage = parameter.shrinkage
        self.is_coordinate[index] = shrinkage is not None and not shrinkage.is_centred
        named = self.model.nodes[parameter.places[0]].named or _UNBOUNDED
        for code, low, high in named.level_bounds:
            entry = parameter.levels.start + code
            self.low[entry], self.high[entry] = low, high
            self.values[entry] = min(max(self.values[entry], low), high)
            self.is_coordinate[entry] = low < high
        if shrinkage and shrinkage.is_relative:
            entries = [index, *range(parameter.levels.start, parameter.levels.stop)]
            self.is_logarithm[entries] = True
            self.values[entries] = np.log(np.maximum(self.values[entries], TINY))
            self.low[entries], self.high[entries] = math.log(TINY), -math.log(TINY)

    def __len__(self) -> int:
        return len(self.items)

    def by_level(self) -> Iterator[tuple[int, Parameter]]:
        """Yield the parameters that have a value for each level, each after its place."""
        return ((index, item) for index, item in enumerate(self.items) if item.by is not None)

    def _signs_of_occurrences(self) -> Array | None:
        """Return the matrix that adds up the derivatives by occurrences, unless none recurs."""
        order = sorted(place for item in self.items for place in item.places)
        if len(order) == len(self.items):
            return None
        nodes, signs = self.model.nodes, np.zeros((len(self.items), len(order)))
        for index, item in enumerate(self.items):
            for place in item.places:
                is_negated = item.by is None and nodes[place].value != nodes[item.places[0]].value
                signs[index, order.index(place)] = -1.0 if is_negated else 1.0
        return signs

    def plain(self, vector: Array) -> Array:
        """Return the values that a vector stands for."""
        return np.exp(vector, vector.copy(), where=self.is_logarithm)

    def units(self, vector: Array) -> Array:
        """Return the derivative of each `plain` value by its entry."""
        return np.where(self.is_logarithm, self.plain(vector), 1.0)

    def moved(self, vector: Array, step: Array) -> Array:
        """Take a step within the bounds. A level moves with its common value, and on its own."""
        moved = vector + step
        moved[len(self) :] += step[self.owners]
        return np.asarray(np.minimum(np.maximum(moved, self.low), self.high))

    def deviations(self, vector: Array) -> Array:
        """Return the vector with each level's value measured from the common one."""
        deviations = vector.copy()
        deviations[len(self) :] -= vector[self.owners]
        return deviations

    def prior_widths(self) -> Array:
        """Return for each of the `deviations` the width of its shrinkage, or infinity."""
        widths = np.full(len(self.values), math.inf)
        for index, item in enumerate(self.items):
            if item.shrinkage:
                widths[index if item.by is None else item.levels] = item.shrinkage.width
        return widths

    def _filled(self, leaves: list[Any], op: str | None = None) -> Nodes:
        nodes = list(self.model.nodes)
        for item, leaf in zip(self.items, leaves, strict=True):
            first = nodes[item.places[0]]
            for place in item.places:
                old = self.model.nodes[place]
                is_negated = item.by is None and old.value != first.value
                nodes[place] = Node(op or old.op, 0, -leaf if is_negated else leaf, old.named)
        return tuple(nodes)

    def nodes_at(self, vector: Array) -> Nodes:
        """Return the formula with other values."""
        vector = self.plain(vector)
        leaves: list[Any] = vector[: len(self)].tolist()
        for index, item in self.by_level():
            lookup = self.model.nodes[item.places[0]].value
            values = tuple(vector[item.levels].tolist())
            leaves[index] = lookup._replace(values=values, common=leaves[index])
        return self._filled(leaves)

    def model_at(self, vector: Array) -> Model:
        """Return the model with other values."""
        return self.model.replace(nodes=self.nodes_at(vector))

    def linearise(self, vector: Array, X: Array, functions: Functions) -> tuple[Array, Array]:
        """Return the formula's values, and its Jacobian as ``(parameter, row)``.

        The derivative by a parameter by level is that by the row's own value.
        """
        values, jacobian = np.empty(len(X)), np.empty((len(self), len(X)))
        vector = self.plain(vector)
        leaves: list[Any] = vector[: len(self)].tolist()
        for start in range(0, len(X), _BLOCK):
            rows = slice(start, start + _BLOCK)
            block = np.asarray(X[rows], np.float64)
            for index, item in self.by_level():
                # The code of an unseen level is -1, which is the place of the common value.
                leaves[index] = np.append(vector[item.levels], vector[index])[item.codes(block)]
            every, derivatives = linearise(self._filled(leaves, "const"), block, functions)
            values[rows] = every[-1]
            jacobian[:, rows] = derivatives if self._signs is None else self._signs @ derivatives
            for index, _ in self.by_level():
                if self.is_logarithm[index]:
                    jacobian[index, rows] *= leaves[index]
        return values, jacobian
