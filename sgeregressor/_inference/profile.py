"""Confidence intervals by profile likelihood (Bates and Watts, 1988, chapter 6).

A quantity is pulled away from its estimate while all constants are fitted anew. An end of its
interval is where the root of the rise in the deviance reaches the quantile of Student's t.
"""

import math
from typing import NamedTuple, cast

import numpy as np
from scipy.optimize import brentq

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.nodes import NEG, Named, Node, Nodes, numeric_columns
from sgeregressor._inference.constants import ListedConstants
from sgeregressor._likelihoods.base import Likelihood, Working
from sgeregressor._report.uncertainty import Uncertainty
from sgeregressor._solver.model import Model
from sgeregressor._solver.parameters import Parameters
from sgeregressor._solver.solver import Tolerance, solve

_TOLERANCE = Tolerance(n_steps=100, nats=1e-5)

_GIVE = 0.02
"""The pull's standard deviation, as a share of the step. A stiffer one slows the solver, and
wherever the quantity comes to rest is a point of the profile."""

_MOST_STEPS = 40
_MOST_GROWTH = 3.0
_OVERSHOOT = 1.05

_STUCK = 1e-3
"""A quantity that covers less than this share of a step is at a limit of its own."""

_RUN_OFF = 1e3
"""A constant's standard error over its value."""

_FLAT = 2e-3
"""A profile has levelled off if two ever longer steps each gain less of the way that is left."""

_FAR = 30.0
"""That counts only from so many first steps on."""

_OFF_THE_OPTIMUM = 0.05
"""In nats. A formula that the rows improve by more was fitted to others, or was not refitted."""

_WHERE = Node("where", 3)


class _Pulled:
    """What the solver asks of a likelihood, with a last row that draws the quantity to a target."""

    has_derivatives = True

    def __init__(self, likelihood: Likelihood, X: Array, scale: float) -> None:
        self.inner, self.functions, self._scale = likelihood, likelihood.functions, scale
        self.rows = likelihood.rows._replace(X=X)
        self.target, self.give = 0.0, math.inf

    def values(self, nodes: Nodes) -> Array:
        return evaluate(nodes, self.rows.X, self.functions)

    def scale(self, values: Array, n_fitted: float) -> float:
        return self._scale

    def working(self, values: Array, scale: float) -> Working:
        residuals, root_weights = self.inner.working(values[:-1], scale)
        miss = self.target - values[-1]
        return Working(np.append(residuals, miss), np.append(root_weights, 1 / self.give))

    def gain(self, old: Array, new: Array, scale: float) -> float:
        before, after = ((self.target - values[-1]) / self.give for values in (old, new))
        of_the_pull = (before - after) * (before + after) / 2
        return self.inner.gain(old[:-1], new[:-1], scale) + float(of_the_pull)


class _Point(NamedTuple):
    """One of a profile."""

    quantity: float
    root: float  # of the rise in the deviance
    model: Model


def _joined(
    nodes: Nodes, known: Uncertainty, listed: ListedConstants, quantity: Nodes, X: Array
) -> tuple[Model, Array]:
    """Return a model that is the formula on the rows, and the quantity on one further row.

    A level that the quantity names becomes a constant of its own, since a row has only one level.
    """
    all_bounds = known.bounds
    assert all_bounds is not None
    X = np.vstack([X, X[:1]])
    added = [np.arange(len(X)) == len(X) - 1]

    def new_column(values: Array) -> Node:
        added.append(values)
        return Node("column", 0, X.shape[1] + len(added) - 1)

    def constant(entry: int, value: float) -> Node:
        low, high = all_bounds[:, entry].tolist()
        named = Named(str(entry), min(low, value), max(high, value))
        return Node("const", 0, value, named) if low < high else Node("number", 0, value)

    wanted = {listed.entries[place] for place in numeric_columns(quantity)}
    pieces: dict[int, Nodes] = {}
    leaves: dict[int, Node] = {}
    for places, (table, entries) in zip(known.places, known.by_constant(nodes), strict=True):
        if table is None:
            first = leaves[entries.start] = constant(entries.start, nodes[places[0]].value)
            for place in places:
                pieces[place] = (first,) if nodes[place].value == first.value else (first, NEG)
            continue
        bounds = enumerate(all_bounds[:, entries].T[:-1].tolist())
        named = Named(
            table.name, level_bounds=tuple((code, low, high) for code, (low, high) in bounds)
        )
        piece: Nodes = (Node("lookup", 0, table, named),)
        for code, entry in enumerate(range(entries.start, entries.stop)):
            if entry in wanted:
                leaves[entry] = constant(entry, table.values[code])
                piece = (new_column(X[:, table.column] == code), leaves[entry], *piece, _WHERE)
        pieces |= dict.fromkeys(places, piece)

    def of_the_formula(place: int, node: Node) -> Nodes:
        if place not in pieces and node.op == "lookup":  # a test of a level
            return (new_column(evaluate((node,), X, {})),)
        return pieces.get(place, (node._replace(op="number") if node.op == "const" else node,))

    def of_the_quantity(node: Node) -> Nodes:
        if node.op != "column":
            return (node,)
        leaf = leaves[listed.entries[node.value]]
        return (leaf,) if listed.signs[node.value] > 0 else (leaf, NEG)

    joined = [Node("column", 0, X.shape[1])]
    joined += [new for node in quantity for new in of_the_quantity(node)]
    joined += [new for pair in enumerate(nodes) for new in of_the_formula(*pair)]
    return Model((*joined, _WHERE)), np.column_stack([X, *added])


def _without_runaways(model: Model, known: Uncertainty, wanted: set[int]) -> list[list[int]]:
    """Return the parameters to move first, if others have run off and would take wild steps."""
    items, kept = Parameters(model).items, []
    for index, item in enumerate(items):
        entry = int(item.name or 0) if item.by is None else None
        value = model.nodes[item.places[0]].value
        if entry is None or entry in wanted or known.errors[entry] < _RUN_OFF * abs(value):
            kept.append(index)
    return [kept] if len(kept) < len(items) else []


class Profile:
    """The profile of one function of a formula's constants.

    Attributes
    ----------
    is_at_the_optimum : bool
        If not, the likelihood ratio says nothing of the values that are reported.
    """

    def __init__(
        self,
        nodes: Nodes,
        known: Uncertainty,
        listed: ListedConstants,
        quantity: Nodes,
        likelihood: Likelihood,
        n_fitted: float,
    ) -> None:
        model, X = _joined(nodes, known, listed, quantity, likelihood.rows.X)
        curve = likelihood.values(nodes)
        self._scale = likelihood.scale(curve, n_fitted)
        self._pulled = _Pulled(likelihood, X, self._scale)
        self._best = curve
        self._fewer = _without_runaways(
            model, known, {listed.entries[place] for place in numeric_columns(quantity)}
        )
        estimate = self._point(model, 0.0, math.inf)
        self._best = self._pulled.values(estimate.model.nodes)[:-1]
        self.is_at_the_optimum = likelihood.gain(curve, self._best, self._scale) < _OFF_THE_OPTIMUM
        self._estimate = estimate._replace(root=0.0)

    def _point(self, start: Model, target: float, give: float) -> _Point:
        pulled = self._pulled
        pulled.target, pulled.give = target, give
        model = start
        for only in (*self._fewer, None):
            model = solve(model, cast(Likelihood, pulled), _TOLERANCE, only=only)
        values = pulled.values(model.nodes)
        rise = -2 * pulled.inner.gain(self._best, values[:-1], self._scale)
        return _Point(float(values[-1]), math.sqrt(max(rise, 0.0)), model)

    def _crossing(self, inner: _Point, outer: _Point, target: float, quantile: float) -> float:
        """Find the end between two points. The outer one was pulled to `target`."""
        give = self._pulled.give
        tried = {inner.quantity: inner, target: outer}

        def excess(aim: float) -> float:
            if aim not in tried:
                inside = (own for own in tried.items() if own[1].root < quantile)
                _, nearest = min(inside, key=lambda own: abs(own[0] - aim))
                tried[aim] = self._point(nearest.model, aim, give)
            miss = min(tried[aim].root, _FAR * quantile) - quantile
            return 0.0 if abs(miss) < 1e-5 * quantile else miss

        aim = brentq(excess, inner.quantity, target, xtol=1e-4 * give + TINY, disp=False)
        excess(aim)
        return tried[aim].quantity

    def end(self, first_step: float, limit: float, quantile: float) -> float:
        """Walk in the direction of a step to an end of the interval, but not past a limit."""
        point, step, n_flat = self._estimate, _OVERSHOOT * first_step, 0
        start = point.quantity
        for _ in range(_MOST_STEPS):
            room = limit - point.quantity
            if room * step <= 0 or abs(room) < 1e-9 * abs(limit - start):
                break
            step = min(step, room, key=abs)
            target = point.quantity + step
            further = self._point(point.model, target, _GIVE * abs(step))
            if further.root >= quantile:
                return self._crossing(point, further, target, quantile)
            if (further.quantity - point.quantity) / step < _STUCK:
                return further.quantity if abs(further.quantity) > _STUCK * abs(start) else 0.0
            gain, left = further.root - point.root, quantile - further.root
            is_far = abs(further.quantity - start) > _FAR * abs(first_step)
            n_flat = n_flat + 1 if is_far and gain < _FLAT * left else 0
            if n_flat == 2:
                break
            needed = _OVERSHOOT * left / max(gain, TINY) + _GIVE
            point, step = further, step * min(needed * _OVERSHOOT, _MOST_GROWTH)
        return limit
