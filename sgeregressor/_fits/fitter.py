"""Fit any model under one likelihood: with the kernel where it can, and else with the solver."""

import copy
import dataclasses
import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgeregressor._expression.nodes import Nodes, const, numeric_columns
from sgeregressor._fits.extremes import Wildest, wildest
from sgeregressor._fits.fit import Fit
from sgeregressor._fits.kernel import Kernel, can_fit
from sgeregressor._fits.levelling import levelled
from sgeregressor._fits.problem import Problem
from sgeregressor._fits.surprises import Sweep, sweep_of
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.noise import Noise
from sgeregressor._scoring.batches import make_batch
from sgeregressor._scoring.refit import FULL_STEPS
from sgeregressor._scoring.sampler import exact_floor
from sgeregressor._solver.laplace import Posterior, posterior
from sgeregressor._solver.model import Model
from sgeregressor._solver.solver import COARSE, Tolerance, solve


class Effort(NamedTuple):
    """How far a fit goes."""

    n_steps: int  # of the kernel
    tolerance: float  # the kernel stops when a step promises less than this share of the loss
    is_a_screen: bool  # the kernel alone fits, if it can at all, and may give up


FULL = Effort(FULL_STEPS, 1e-7, is_a_screen=False)
SCREEN = Effort(8, 1e-3, is_a_screen=True)

_FOR_THE_EVIDENCE = Tolerance(n_steps=8, nats=0.05)

_WITH_LEVELS = Tolerance(n_steps=10, nats=0.1)
"""Many such models are tried, and the widths of their priors settle slowly."""

_MANY_ROWS = 400
_ON_MANY_ROWS = Tolerance(n_steps=6, nats=0.5)
"""There the formulas that are compared lie further apart."""


def is_the_mean(model: Model) -> bool:
    """Tell whether a model is the claim that there is nothing to find."""
    return model.keeps_its_form and [node.op for node in model.nodes] == ["const"]


def best_constant(likelihood: Likelihood) -> Nodes:
    """Return the best constant. Its errors have one size, whatever the variance function."""
    return (const(likelihood.on(likelihood.rows, Noise(likelihood.noise.formula)).centre),)


class Fitter:
    """Fits models on the rows of one likelihood.

    Attributes
    ----------
    out_of_time : callable
        Tells whether the present step of the pipeline has had its time.
    rounding_loss : float
        The relative loss that rounding leaves.
    exact_loss : float
        That below which a fit counts as exact.
    """

    def __init__(self, problem: Problem, likelihood: Likelihood) -> None:
        self.problem = problem
        self.settings = problem.settings
        self.likelihood = likelihood
        self.out_of_time: Callable[[], bool] = problem.budget.overdue
        self.rounding_loss = likelihood.floor(exact_floor(likelihood.table, float32=False))
        self.exact_loss = max(self.rounding_loss, likelihood.converged)
        self._unlevelled: Likelihood | None = None
        self._parts = _Parts(problem, likelihood)

    def within(self, share: float) -> "Fitter":
        """Begin a step, which may take a share of the time that is left."""
        other = copy.copy(self)
        other.out_of_time = self.problem.budget.step(share)
        return other

    def under(self, likelihood: Likelihood) -> "Fitter":
        """Return a fitter for another likelihood on the same rows."""
        own = self.likelihood
        is_alike = likelihood.name == own.name and likelihood.noise.floor == own.noise.floor
        if is_alike and np.array_equal(likelihood.table.weight, own.table.weight):
            other = copy.copy(self)
            other.likelihood = likelihood
        else:
            other = Fitter(self.problem, likelihood)
        other.out_of_time = self.out_of_time
        return other

    def pooled(self) -> "Fitter":
        """Return a fitter for the rows as one experiment, in which no level differs."""
        if not self.problem.levels or self.problem.is_given:
            return self
        other = Fitter(self.problem, levelled(self.problem, self.likelihood))
        other._unlevelled = self.likelihood
        return other

    def on_the_sample(self) -> Likelihood:
        """Return its likelihood on all rows that a search may see."""
        rows = self.problem.sample.rows
        if self._unlevelled is None:
            return self.likelihood.on(rows)
        return levelled(self.problem, self._unlevelled.on(rows))

    @property
    def kernel(self) -> Kernel:
        """The kernel on these rows."""
        return self._parts.kernel

    def sweep_for(self, nodes: Nodes) -> Sweep | None:
        """Return the made-up rows of a curve, if a formula has just one column of numbers."""
        columns = numeric_columns(nodes)
        if len(columns) != 1:
            return None
        [column], known = columns, self._parts.sweeps
        if column not in known:
            known[column] = sweep_of(self.problem, self._parts.likelihood, column)
        return known[column]

    def wildest(self, nodes: Nodes) -> Wildest:
        """Return the made-up row on which a formula is furthest outside the target's range."""
        if nodes not in (known := self._parts.wildest):
            known[nodes] = wildest(nodes, self)
        return known[nodes]

    @property
    def is_slow(self) -> bool:
        """Whether formulas have categories, on so many rows that few can be tried."""
        return bool(self.problem.levels) and self.likelihood.n > _MANY_ROWS

    def count_parameters(self, model: Model) -> float:
        """Return the number that the BIC charges for. Levels count as much as the rows do."""
        if not model.has_levels:
            return model.n_shared
        tempering = min(self.likelihood.n / self.likelihood.rows.n_measurements, 1.0)
        return model.n_shared + tempering * (model.n_fitted - model.n_shared)

    def cost_of_change(self, before: float, after: float) -> float:
        """Return the nats that a change of the relative loss costs."""
        return float(self.likelihood.nats(after) - self.likelihood.nats(before))

    def suits_the_kernel(self, model: Model) -> bool:
        """Tell whether the kernel can fit a model. A given form is to compile nothing."""
        return not self.problem.is_given and can_fit(model, self.settings.objective)

    def score(self, model: Model) -> Fit:
        """Score a model without changing its values."""
        needs_no_proof = self.problem.is_given and not self.settings.objective.monotonic
        if needs_no_proof or is_the_mean(model):
            loss = self.likelihood.relative(self.likelihood.values(model.nodes))
            return Fit(model, self, loss, loss)
        _, loss, fitness = self.kernel.score(self.problem.with_tests(model.nodes))
        return Fit(model, self, loss, fitness)

    def settled(self, fit: Fit) -> Fit:
        """Note that a model's values are final here, so that `fit` leaves them."""
        self._parts.optima[fit.nodes] = fit.loss, fit.fitness
        return fit

    def fit(self, model: Model, effort: Effort = FULL, cutoff: float = math.inf) -> Fit:
        """Go from a model's values to the nearest optimum. A screen gives up above `cutoff`."""
        if scores := self._parts.optima.get(model.nodes):
            return Fit(model, self, *scores)
        if is_the_mean(model):
            return self.settled(self.score(model.replace(nodes=best_constant(self.likelihood))))
        if effort.is_a_screen:
            if self.suits_the_kernel(model):
                return self._by_the_kernel(model, effort, cutoff)
            return self._by_the_solver(model)
        fit = Fit(model, self)
        if self.suits_the_kernel(model) and not model.has_levels:
            fit = self._by_the_kernel(model, effort, cutoff)
            if fit.loss == math.inf and model.law:  # the kernel does not keep a law's bounds
                fit = self._by_the_solver(model)
        else:
            fit = self._by_the_solver(model)
        if fit.loss == math.inf and self.settings.objective.monotonic:  # the optimum breaks it
            fit = self.score(model)
        return self.settled(fit)

    def _by_the_kernel(self, model: Model, effort: Effort, cutoff: float) -> Fit:
        nodes, loss, fitness = self.kernel.fit(
            model.nodes, effort.n_steps, cutoff, effort.tolerance
        )
        return Fit(model.replace(nodes=nodes), self, loss, fitness)

    def _by_the_solver(self, model: Model) -> Fit:
        tolerance = COARSE
        if model.has_levels:
            tolerance = _ON_MANY_ROWS if self.is_slow else _WITH_LEVELS
        return self.score(solve(model, self._parts.as_in_the_kernel, tolerance, self.out_of_time))

    def posterior(self, model: Model) -> Posterior:
        """Integrate over a fitted model's parameters."""
        known, likelihood = self._parts.posteriors, self._parts.for_the_evidence
        if model.nodes not in known and model.as_random_effects:
            best = solve(model.as_random_effects, likelihood, _WITH_LEVELS)
            known[model.nodes] = posterior(best, likelihood)
        if model.nodes not in known:
            best = (
                model
                if likelihood.is_the_kernels
                else solve(model, likelihood, _FOR_THE_EVIDENCE, self.problem.budget.overdue)
            )
            known[model.nodes] = posterior(best, likelihood)
        return known[model.nodes]


@dataclasses.dataclass
class _Parts:
    """What the copies of a fitter share. Each is made when it is first needed."""

    problem: Problem
    likelihood: Likelihood
    optima: dict[Nodes, tuple[float, float]] = dataclasses.field(default_factory=dict)
    posteriors: dict[Nodes, Posterior] = dataclasses.field(default_factory=dict)
    wildest: dict[Nodes, Wildest] = dataclasses.field(default_factory=dict)
    sweeps: dict[int, Sweep | None] = dataclasses.field(default_factory=dict)

    @functools.cached_property
    def kernel(self) -> Kernel:
        batch = make_batch(self.problem.settings.objective, self.likelihood, np.float64)
        return Kernel(self.problem.scorer, batch)

    @functools.cached_property
    def as_in_the_kernel(self) -> Likelihood:
        return self.likelihood.as_in_the_kernel()

    @functools.cached_property
    def for_the_evidence(self) -> Likelihood:
        return self.likelihood.for_the_evidence()
