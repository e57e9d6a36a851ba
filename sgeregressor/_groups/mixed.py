"""Fit a formula in which some constants differ between the levels of a category.

A level's value is the common one plus a deviation, and the deviations have a Gaussian prior whose
spread the evidence sets (MacKay, 1992). That is a mixed model. Unshrunk, it is least squares.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._base.levels import Levels
from sgeregressor._expression.constants import Constants, tied_slopes
from sgeregressor._expression.derivatives import linearise
from sgeregressor._expression.nodes import Nodes
from sgeregressor._groups.blocks import Blocks
from sgeregressor._groups.crossed import Crossed
from sgeregressor._likelihoods.base import Likelihood

Normal = Blocks | Crossed

EXACT = 1e-10
"""The least relative loss that counts. Below it, rounding would swamp the deviations' prior."""

_NO_PRIOR = 1e6
"""Plain least squares has priors that are so many times as wide."""

_FIRST_DAMPING, _MAX_DAMPING = 1e-4, 1e5

_DENSE_LEVELS = 64
"""Up to so many levels, beside those of the largest category, are solved for exactly."""

_LEAST_SPREAD = 1e-6
"""As a share of the constant's width."""


class Effect(NamedTuple):
    """How one constant differs by one column."""

    constant: int
    column: int
    deviations: Array  # for each level
    spread: float  # of their prior


class Mixed(NamedTuple):
    """A formula with the common values, and what the levels add."""

    nodes: Nodes
    effects: tuple[Effect, ...] = ()
    cost: float = math.inf  # -ln of the evidence, in nats
    loss: float = math.inf  # relative
    n_fitted: float = 0.0  # the effective number of parameters


class Linearised(NamedTuple):
    """A model near its present values, in units of each row's error."""

    values: Array
    target: Array
    root: Array  # of each row's precision
    slopes: Array  # (constant, row)
    widths: Array  # of the constants' priors


class MixedFitter:
    """Fits mixed models on one table, whose categories are codes."""

    def __init__(self, likelihood: Likelihood, levels: Levels, shrinks: bool = True) -> None:
        self.likelihood, self.levels, self.shrinks = likelihood, levels, shrinks
        X = likelihood.rows.X
        self.n = float(likelihood.rows.counts.sum())
        self.codes = {column: X[:, column].astype(np.intp) for column in levels}
        self.members = {
            column: sparse.csr_array(
                (np.ones(len(X)), (codes, np.arange(len(X)))), (len(levels[column]), len(X))
            )
            for column, codes in self.codes.items()
        }

    def _by_row(self, model: Mixed) -> Nodes:
        """Return the formula with an array of values for each constant that differs."""
        constants = Constants(model.nodes)
        values: list[Any] = list(constants.values)
        for constant, column, deviations, _ in model.effects:
            values[constant] = values[constant] + deviations[self.codes[column]]
        return constants.put(values)

    def _values(self, model: Mixed) -> Array:
        rows, functions = self.likelihood.rows, self.likelihood.functions
        fixed = tuple(
            n._replace(op="number") if n.op == "const" else n for n in self._by_row(model)
        )
        return np.broadcast_to(linearise(fixed, rows.X, functions)[0][-1], len(rows.y))

    def linearised(self, model: Mixed) -> Linearised:
        """Return the derivatives and the errors' sizes at a model's values."""
        likelihood, constants, nodes = self.likelihood, Constants(model.nodes), self._by_row(model)
        every, each = linearise(nodes, likelihood.rows.X, likelihood.functions)
        values = np.broadcast_to(every[-1], len(likelihood.rows.y))
        slopes = tied_slopes(nodes, constants.places, each)
        target, root = likelihood.whitened(values, model.n_fitted, EXACT * self.shrinks)
        effects = np.sqrt(np.mean((slopes / likelihood.spread(values)) ** 2, axis=1))
        widths = np.maximum(np.abs(constants.values), 1 / np.where(effects > TINY, effects, np.inf))
        return Linearised(values, target, root, slopes * root, widths + TINY)

    def _main_column(self, model: Mixed) -> int:
        columns = [effect.column for effect in model.effects] or self.levels
        return max(columns, key=lambda column: len(self.levels[column]))

    def _scales(self, model: Mixed, near: Linearised) -> tuple[Array, list[float]]:
        """Return the widths of the priors of the common values, and of the deviations."""
        if self.shrinks:
            return near.widths, [effect.spread for effect in model.effects]
        widths = _NO_PRIOR * near.widths
        spreads = [float(widths[effect.constant]) for effect in model.effects]
        widths[[effect.constant for effect in model.effects]] = 0.0  # the deviations do it all
        return widths, spreads

    def _blocks(self, model: Mixed, near: Linearised, damping: float = 0.0) -> Normal:
        main = self._main_column(model)
        widths, spreads = self._scales(model, near)
        border = near.slopes * widths[:, None]
        local, further = [], []
        for effect, spread in zip(model.effects, spreads, strict=True):
            slopes = near.slopes[effect.constant] * spread
            if effect.column == main:
                local.append(slopes)
            else:
                further.append((self.members[effect.column], slopes))
        own = np.reshape(local, (len(local), len(near.values)))
        if self.shrinks and sum(members.shape[0] for members, _ in further) > _DENSE_LEVELS:
            blocks = Blocks(border, own, self.members[main], damping)
            return Crossed(blocks, [members * slopes for members, slopes in further], damping)
        dense = [members.toarray() * slopes for members, slopes in further]
        return Blocks(np.concatenate([border, *dense]), own, self.members[main], damping)

    def _split(self, model: Mixed, border: Array, local: Array) -> tuple[Array, list[Array]]:
        """Sort the last axes of `Blocks` into the common values and each effect's levels."""
        main, start = self._main_column(model), len(Constants(model.nodes).places)
        common, parts, n_local = border[..., :start], [], 0
        for effect in model.effects:
            if effect.column == main:
                parts.append(local[..., n_local])
                n_local += 1
            else:
                parts.append(border[..., start : start + len(effect.deviations)])
                start += len(effect.deviations)
        return common, parts

    def _pulls(self, model: Mixed) -> tuple[Array, Array]:
        main = self._main_column(model)
        border, local = [np.zeros(len(Constants(model.nodes).places))], list[Array]()
        for _, column, deviations, spread in model.effects:
            pull = deviations / spread if self.shrinks else np.zeros(len(deviations))
            (local if column == main else border).append(pull)
        return np.concatenate(border), np.reshape(local, (len(local), len(self.levels[main]))).T

    def _penalty(self, model: Mixed) -> float:
        return sum(float(np.square(pull).sum()) for pull in self._pulls(model)) / 2

    def _stepped(self, model: Mixed, near: Linearised, blocks: Normal) -> Mixed:
        """Take a Gauss-Newton step, within the constants' bounds."""
        residuals = (near.target - near.values) * near.root
        change, parts = self._split(model, *blocks.step(residuals, self._pulls(model)))
        constants, (widths, spreads) = Constants(model.nodes), self._scales(model, near)
        values = np.clip(constants.values + change * widths, constants.low, constants.high)
        effects = []
        for effect, part, spread in zip(model.effects, parts, spreads, strict=True):
            low, high = ((end - values)[effect.constant] for end in (constants.low, constants.high))
            moved = np.clip(effect.deviations + part * spread, low, high)
            effects.append(effect._replace(deviations=moved))
        return model._replace(nodes=constants.put(values), effects=tuple(effects))

    def _descended(
        self, model: Mixed, near: Linearised, blocks: Normal, damping: float
    ) -> tuple[Mixed, float, float]:
        """Damp the step until it gains. Return the model, its gain in nats, and the damping."""

        def misfit(trial: Mixed, values: Array) -> float:
            squares = np.square((near.target - values) * near.root).sum()
            return float(squares) / 2 + self._penalty(trial)

        before = misfit(model, near.values)
        while damping < _MAX_DAMPING:
            damped = self._blocks(model, near, damping) if damping else blocks
            trial = self._stepped(model, near, damped)
            if (gain := before - misfit(trial, self._values(trial))) >= 0:
                return trial, gain, damping
            damping = max(30 * damping, _FIRST_DAMPING)
        return model, 0.0, 0.0

    def _respread(self, model: Mixed, near: Linearised, blocks: Normal) -> Mixed:
        """Give each effect the spread that its deviations show, allowing for their errors."""
        effects = []
        parts = self._split(model, *blocks.variances())[1]
        for effect, variances in zip(model.effects, parts, strict=True):
            n_fixed = max(float(np.sum(1 - variances)), _LEAST_SPREAD)
            spread = float(np.linalg.norm(effect.deviations / effect.spread)) / math.sqrt(n_fixed)
            least = _LEAST_SPREAD * near.widths[effect.constant]
            effects.append(effect._replace(spread=max(spread * effect.spread, least)))
        return model._replace(effects=tuple(effects))

    def _weighed(self, model: Mixed, near: Linearised, blocks: Normal) -> Mixed:
        n_fitted = sum(float(np.sum(1 - variances)) for variances in blocks.variances())
        loss = self.likelihood.relative(near.values)
        cost = self.likelihood.nats_of_all_rows(max(loss, EXACT), n_fitted)
        cost += self._penalty(model) + blocks.log_determinant / 2
        return model._replace(cost=cost, loss=loss, n_fitted=n_fitted)

    def _fit(self, model: Mixed, n_steps: int, tolerance: float) -> Mixed:
        gain, damping = math.inf, 0.0
        for step in range(n_steps + 1):
            near = self.linearised(model)
            blocks = self._blocks(model, near)
            last, model = model.cost, self._weighed(model, near, blocks)
            settled = gain < tolerance and not (self.shrinks and abs(last - model.cost) > tolerance)
            if settled or step == n_steps or not model.cost < math.inf:
                break
            model, gain, damping = self._descended(model, near, blocks, damping)
            damping = damping / 10 if damping >= _FIRST_DAMPING else 0.0
            model = self._respread(model, near, blocks) if self.shrinks else model
        return model

    def fit(self, model: Mixed, n_steps: int, tolerance: float) -> Mixed:
        """Fit until a step gains less than `tolerance` nats. A failure has an infinite cost."""
        with np.errstate(all="ignore"):
            try:
                fitted = self._fit(model, n_steps, tolerance)
            except np.linalg.LinAlgError:
                return model._replace(cost=math.inf)
        return fitted if math.isfinite(fitted.cost) else model._replace(cost=math.inf)

    def roots(self, model: Mixed) -> tuple[Array, list[Array], int]:
        """Return roots of the covariance of the common values, and of each effect's deviations.

        The third result is the number of last directions that the levels share, as in `Blocks`.
        """
        with np.errstate(all="ignore"):
            near = self.linearised(model)
            widths, spreads = self._scales(model, near)
            blocks = self._blocks(model, near)
            common, parts = self._split(model, *blocks.roots())
        deviations = [part * spread for part, spread in zip(parts, spreads, strict=True)]
        exact = blocks.blocks if isinstance(blocks, Crossed) else blocks
        return common * widths, deviations, len(common) - len(exact.border)
