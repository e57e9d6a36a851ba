"""Many trial values of one formula's constants, improved together with NumPy.

Each trial is a row of an array. Constants that enter linearly are solved for (variable projection),
so only the others need a start. The results are rough: the solver finishes the best.
"""

import functools
import math

import numpy as np

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._expression.constants import Constants, tied_slopes
from sgeregressor._expression.derivatives import linearise
from sgeregressor._expression.evaluation import Functions
from sgeregressor._expression.nodes import Nodes
from sgeregressor._expression.operators import WAVES
from sgeregressor._likelihoods.table import Table
from sgeregressor._starts.roles import Layout, linear_constants

_SETTLED = 1e-9
"""A step that changes the loss by less than this share is the last."""

_RIDGE = 1e-13
"""Keeps a solve defined."""

_FLOOR = 1e-20
"""The share of the target's square below which losses are all alike."""

_FIRST_DAMPING = 1e-3

_LONGEST_LOG_STEP = 3.0


def _solve(design: Array, residuals: Array, damping: Array | float) -> Array:
    """Solve each trial's least-squares problem. The design is ``(trial, constant, row)``."""
    peaks = np.abs(design).max(axis=2, keepdims=True) + TINY
    design = design / peaks
    design[np.isnan(design)] = 0.0
    gram = design @ design.transpose(0, 2, 1)
    diagonal = np.einsum("tcc->tc", gram)  # a view
    diagonal += (_RIDGE + damping) * (diagonal + _RIDGE)
    gradient = design @ residuals[:, :, None]
    gradient[~np.isfinite(gradient)] = 0.0
    return np.asarray((np.linalg.solve(gram, gradient) / peaks)[:, :, 0])


class Trials:
    """One formula on one table.

    Attributes
    ----------
    linear, nonlinear : list of int
        The constants that are solved for, and the others.
    most_phase : float
        A wave that turns further over all rows is taken for an alias, and has its loss doubled.
    """

    def __init__(
        self, nodes: Nodes, table: Table, functions: Functions, most_phase: float = math.inf
    ) -> None:
        self.constants = Constants(nodes)
        self.table = table
        self.functions = functions
        self.most_phase = most_phase
        self.layout = Layout(self.constants)
        self.n_constants = len(self.constants.places)
        self.linear = linear_constants(self.constants)
        self.nonlinear = [index for index in range(self.n_constants) if index not in self.linear]
        self._waves = list(self.layout.where(*WAVES)) if most_phase < math.inf else []
        self._root_weights = np.sqrt(table.shares) * table.y_scale()
        self._floor = _FLOOR * float(np.sum((table.y * self._root_weights) ** 2)) + TINY

    def linearise(self, trials: Array, fitted: list[int]) -> tuple[Array, Array, Array]:
        """Return the weighted residuals and Jacobians, and which trials have an aliased wave."""
        nodes = self.constants.put(trials.T[:, :, None], fitted)
        values, derivatives = linearise(nodes, self.table.X, self.functions)
        places = [self.constants.places[index] for index in fitted]
        jacobians = tied_slopes(nodes, places, derivatives).transpose(1, 0, 2)
        is_aliased = np.zeros(len(trials), bool)
        for position in self._waves:
            is_aliased |= np.ptp(np.atleast_2d(values[position - 1]), axis=1) > self.most_phase
        residuals = (self.table.y - values[-1]) * self._root_weights
        return residuals, jacobians * self._root_weights, is_aliased

    def _linear_values(self, design: Array, residuals: Array) -> Array:
        low, high = self.constants.low[self.linear], self.constants.high[self.linear]
        unbounded = _solve(design, residuals, 0.0)
        solved = np.clip(unbounded, low, high)
        is_free = solved == unbounded
        if is_free.all():
            return np.asarray(solved)
        # The others make up for those that a bound holds.
        left = residuals - (solved[:, None] @ design)[:, 0]
        return np.asarray(
            np.clip(solved + _solve(design * is_free[..., None], left, 0.0), low, high)
        )

    def complete(self, trials: Array) -> tuple[Array, Array]:
        """Solve for the linear constants, and return the trials with their losses."""
        trials = trials.copy()
        trials[:, self.linear] = 0.0
        residuals, design, is_aliased = self.linearise(trials, self.linear)
        if self.linear:
            solved = self._linear_values(design, residuals)
            trials[:, self.linear] = solved
            residuals = residuals - (solved[:, None] @ design)[:, 0]
        losses = np.square(residuals).sum(axis=1) + self._floor
        losses = np.where(is_aliased, 2 * losses, losses)
        return trials, np.where(np.isnan(losses), math.inf, losses)

    @functools.cached_property
    def _is_scale(self) -> Array:
        is_scale = np.zeros(self.n_constants, bool)
        is_scale[[at for at in self.nonlinear if not self.layout.is_offset(at)]] = True
        return is_scale

    def _moved(self, trials: Array, steps: Array, random: np.random.Generator | None) -> Array:
        """A valley in which one constant makes up for another's exponential is straight in logs."""
        if random is None:
            return np.asarray(trials + steps)
        in_logs = self._is_scale & (random.random((len(trials), 1)) < 0.5) & (trials != 0)
        shares = np.clip(steps / trials, -_LONGEST_LOG_STEP, _LONGEST_LOG_STEP)
        return np.where(in_logs, trials * np.exp(shares), trials + steps)

    def descend(
        self, trials: Array, losses: Array, n_steps: int, random: np.random.Generator | None = None
    ) -> tuple[Array, Array]:
        """Take damped Gauss-Newton steps. With `random`, half of them are in logarithms."""
        everyone = list(range(self.n_constants))
        is_damped = np.array([index in self.nonlinear for index in everyone])
        damping = np.full(len(trials), _FIRST_DAMPING)
        low, high = self.constants.low, self.constants.high
        for _ in range(n_steps):
            residuals, design, _ = self.linearise(trials, everyone)
            downhill = (design @ residuals[:, :, None])[:, :, 0]
            design[trials == np.where(downhill > 0, high, low)] = 0.0
            steps = _solve(design, residuals, damping[:, None] * is_damped)
            moved, new = self.complete(np.clip(self._moved(trials, steps, random), low, high))
            have_settled = (np.abs(new - losses) <= _SETTLED * losses).all()
            has_gained = new < losses
            trials = np.where(has_gained[:, None], moved, trials)
            losses = np.minimum(new, losses)
            damping *= np.where(has_gained, 0.1, 10.0)
            if have_settled:
                break
        return trials, losses

    def part_and_derivative(self, part: Nodes, X: Array) -> tuple[Array, Array]:
        """Return a part's values, and their derivatives by its only fitted constant."""
        values, derivatives = linearise(part, X, self.functions)
        return values[-1], derivatives.sum(axis=0)
