"""Find the constants of a given formula without starting values.

Constants that enter linearly are solved for, so only the others need a start (variable projection).
Many starts are drawn at the scales of the data, and the best go downhill together. Then one or two
constants of the best results are drawn anew, again and again: a sum of peaks or waves is found one
part at a time. It is all NumPy, with a trial in each row of an array.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._expression.constants import Constants, tied_slopes
from sgeregressor._expression.derivatives import linearise
from sgeregressor._expression.evaluation import Functions, evaluate
from sgeregressor._expression.nodes import Nodes
from sgeregressor._expression.operators import WAVES
from sgeregressor._forms.roles import Layout, linear_constants
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.table import Table


class Effort(NamedTuple):
    """How hard to try."""

    n_drawn: int  # the starts in a round
    n_descending: int  # those that go downhill
    n_steps: int
    max_rounds: int
    patience: int = 1  # it ends after so many rounds without progress


QUICK = Effort(200, 8, 6, 1)
STARTS_ONLY = Effort(200, 6, 0, 1)

_REWEIGHTINGS = 6

_N_KEPT = 12
"""The results that a round hands on."""

_PROGRESS = 0.999
"""A round makes progress if the lowest loss falls by this factor."""

_SETTLED = 1e-9
"""A step that changes the loss by less than this share is the last."""

_RIDGE, _FLOOR = 1e-13, 1e-20
"""Keeps a solve defined; and the share of the target's square below which losses are all alike."""


def _solve(design: Array, residuals: Array, damping: Array | float) -> Array:
    """Solve each trial's least-squares problem. The design is ``(trial, constant, row)``."""
    peaks = np.abs(design).max(axis=2, keepdims=True) + TINY
    design = np.nan_to_num(design / peaks)
    gram, diagonal = design @ design.transpose(0, 2, 1), np.arange(design.shape[1])
    gram[:, diagonal, diagonal] += (_RIDGE + damping) * (gram[:, diagonal, diagonal] + _RIDGE)
    right = np.nan_to_num(design @ residuals[:, :, None], posinf=0.0, neginf=0.0)
    return np.asarray((np.linalg.solve(gram, right) / peaks)[:, :, 0])


class MultiStart:
    """One formula on one table."""

    def __init__(
        self, nodes: Nodes, table: Table, functions: Functions, seed: int, effort: Effort = QUICK
    ) -> None:
        self.effort = effort
        self.constants, self.table, self.functions = Constants(nodes), table, functions
        self.random = np.random.default_rng(seed)
        self.layout = Layout(self.constants)
        self.linear = linear_constants(self.constants)
        self.others = [
            index for index in range(len(self.constants.places)) if index not in self.linear
        ]
        self.root = np.sqrt(table.weight / table.weight.sum()) * table.y_scale()
        self.floor = _FLOOR * float(np.sum((table.y * self.root) ** 2)) + TINY
        self.most_phase = math.inf  # over all rows. A wave with more is taken for an alias

    @functools.cached_property
    def near(self) -> dict[int, list[Array]]:
        """For each constant that needs a start, the values beside it."""
        near = {}
        for index in self.others:
            parts = self.layout.neighbours(self.constants.places[index][0])
            found = (evaluate(part, self.table.X, self.functions) for part in parts)
            usable = [values for values in found if np.isfinite(values).all() and values.any()]
            near[index] = usable or [np.ones(1)]
        return near

    def _draw(self, index: int, count: int) -> Array:
        """Draw a constant as a pure number, rate, location, width, frequency or amplitude."""
        random, options = self.random, []
        height = np.abs(self.table.y).mean()
        for values in self.near[index]:
            size, span = np.abs(values).mean(), np.ptp(values) or abs(values[0])
            wide = np.exp(random.normal(0, 2, count))
            narrow = span * np.exp(random.normal(-2, 1, count))
            cycles = np.exp(random.uniform(math.log(0.3), math.log(len(values) / 2 + 1), count))
            options += [wide, random.normal(0, 2, count), wide * size, wide / size, wide * height]
            options += [wide * height / size, *random.choice(values, (2, count))]
            options += [narrow, 1 / narrow, narrow**2, narrow**-2, span / cycles, cycles / span]
            options += [2 * math.pi * cycles / span]
        drawn = np.array(options)[random.integers(len(options), size=count), np.arange(count)]
        drawn *= random.choice([1, 1, -1], count)
        low, high = self.constants.low[index], self.constants.high[index]
        if high - low < math.inf:
            inside = random.uniform(low, high, count)
        else:
            inside = low + np.abs(drawn) if low > -math.inf else high - np.abs(drawn)
        return np.where((low <= drawn) & (drawn <= high), drawn, inside)

    def _linearise(self, trials: Array, fitted: list[int]) -> tuple[Array, Array, Array]:
        """Return the weighted residuals and derivatives, and which trials have an aliased wave."""
        nodes = self.constants.put(trials.T[:, :, None], fitted)
        values, slopes = linearise(nodes, self.table.X, self.functions)
        slopes = tied_slopes(nodes, [self.constants.places[index] for index in fitted], slopes)
        aliased = np.zeros(len(trials), bool)
        for phase in (values[at - 1] for at, node in enumerate(nodes) if node.op in WAVES):
            aliased |= np.ptp(np.atleast_2d(phase), axis=1) > self.most_phase
        residuals = (self.table.y - values[-1]) * self.root
        return residuals, slopes.transpose(1, 0, 2) * self.root, aliased

    def is_aliased(self, values: Array) -> bool:
        """Tell whether a wave is too fast for the rows to tell it from a slower one."""
        return self.most_phase < math.inf and bool(self._linearise(values[None], [])[2][0])

    def _complete(self, trials: Array) -> tuple[Array, Array]:
        """Solve for the linear constants, and return the trials with their losses."""
        trials, linear = trials.copy(), self.linear
        trials[:, linear] = 0.0
        residuals, design, aliased = self._linearise(trials, linear)
        if linear:
            low, high = self.constants.low[linear], self.constants.high[linear]
            free = _solve(design, residuals, 0.0)
            solved = np.clip(free, low, high)
            if (solved != free).any():  # the others make up for those that a bound holds
                left = residuals - (solved[:, None] @ design)[:, 0]
                solved = np.clip(
                    solved + _solve(design * (solved == free)[:, :, None], left, 0.0), low, high
                )
            trials[:, linear], residuals = solved, residuals - (solved[:, None] @ design)[:, 0]
        losses = (np.square(residuals).sum(axis=1) + self.floor) * (1 + aliased)
        return trials, np.where(np.isnan(losses), math.inf, losses)

    def _moved(self, trials: Array, steps: Array) -> Array:
        return np.asarray(trials + steps)

    def _descend(self, trials: Array, losses: Array, n_steps: int) -> tuple[Array, Array]:
        """Take Levenberg-Marquardt steps in the constants that are not linear."""
        damping, everyone = np.full(len(trials), 1e-3), list(range(trials.shape[1]))
        damped, low, high = np.isin(everyone, self.others), self.constants.low, self.constants.high
        for _ in range(n_steps):
            residuals, design, _ = self._linearise(trials, everyone)
            downhill = (design @ residuals[:, :, None])[:, :, 0]
            design[trials == np.where(downhill > 0, high, low)] = 0.0
            moved = self._moved(trials, _solve(design, residuals, damping[:, None] * damped))
            moved, new = self._complete(np.clip(moved, low, high))
            gains = new < losses
            settled = (np.abs(new - losses) <= _SETTLED * losses).all()
            trials, losses = np.where(gains[:, None], moved, trials), np.minimum(new, losses)
            damping *= np.where(gains, 0.1, 10.0)
            if settled:
                break
        return trials, losses

    def settle(self, n_steps: int) -> Nodes:
        """Go downhill from the formula's own constants."""
        with np.errstate(all="ignore"):
            trials, _ = self._descend(*self._complete(self.constants.values[None]), n_steps)
        return self.constants.put(trials[0])

    def _starts(self, kept: Array) -> Array:
        return self._drawn(kept)[0]

    def _drawn(self, kept: Array) -> tuple[Array, Array]:
        """Draw starts, and tell which values are new. Most others are an earlier result's."""
        random, n_drawn = self.random, self.effort.n_drawn
        shape = (n_drawn, len(self.constants.places))
        fresh = np.zeros(shape)
        for index in self.others:
            fresh[:, index] = self._draw(index, n_drawn)
        if not len(kept) or not self.others:
            return fresh, np.broadcast_to(np.isin(range(shape[1]), self.others), shape)
        parents = kept[random.integers(len(kept), size=(2, n_drawn)).min(axis=0)]
        # Constants that stand side by side in a formula tend to belong to one part.
        first = random.integers(len(self.others), size=(n_drawn, 1))
        count = random.choice([1, 2, 2, 3, len(self.others)], (n_drawn, 1))
        anew = np.zeros(shape, bool)
        anew[:, self.others] = (np.arange(len(self.others)) - first) % len(self.others) < count
        return np.where(anew, fresh, parents), anew

    def search(self, stop: Callable[[], bool], firsts: Array | None = None) -> Array:
        """Return the constants of distinct local minima, the lowest first. There may be none."""
        kept, lowest, waited = np.empty((0, len(self.constants.places))), np.empty(0), 0
        with np.errstate(all="ignore"):
            if firsts is not None and len(firsts):
                kept, lowest = self._descend(*self._complete(firsts), self.effort.n_steps)
            for _ in range(self.effort.max_rounds if self.others else 1):
                trials, losses = self._complete(self._starts(kept))
                order = np.argsort(losses)[: np.isfinite(losses).sum()]
                # The best starts are often one and the same minimum, so half are chosen by lot.
                half = self.effort.n_descending // 2
                chosen = np.concatenate(
                    [order[:half], self.random.permutation(order[half:])[:half]]
                )
                best = lowest.min(initial=math.inf)
                trials = np.concatenate([kept, trials[chosen]])
                losses = np.append(lowest, losses[chosen])
                if len(trials):
                    trials, losses = self._descend(trials, losses, self.effort.n_steps)
                    order = np.argsort(losses)
                    levels = np.round(np.log(losses[order]) / -math.log(_PROGRESS))
                    order = order[np.unique(levels, return_index=True)[1][:_N_KEPT]]
                    kept, lowest = trials[order], losses[order]
                    waited = 0 if lowest[0] < _PROGRESS * best else waited + 1
                if waited >= self.effort.patience or stop():
                    break
        return kept


def settle(nodes: Nodes, likelihood: Likelihood, n_steps: int) -> Nodes:
    """Take a formula towards the nearest minimum of a loss, within its constants' bounds."""
    for _ in range(_REWEIGHTINGS):
        table = likelihood.working(likelihood.values(nodes))
        nodes = MultiStart(nodes, table, likelihood.functions, seed=0).settle(n_steps)
        if table is likelihood.table:
            break
    return nodes
