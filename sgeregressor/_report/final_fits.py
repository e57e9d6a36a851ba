"""Fit the formulas that may be reported to the end, and to all rows."""

import math

import numpy as np

from sgeregressor._expression.nodes import constant_positions
from sgeregressor._fits.fit import Fit
from sgeregressor._fits.fitter import Fitter, best_constant, is_the_mean
from sgeregressor._fits.kernel import fit_on_a_long_table
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._solver.model import Model
from sgeregressor._solver.solver import COARSE, FINE, LAST_DIGITS, solve
from sgeregressor._starts.conventions import conventional

_STEPS_ON_ALL_ROWS = 3
"""From the optimum on the first rows, that on all rows is a step or two away."""

_TOLERANCE_ON_ALL_ROWS = 1e-9

_ROWS_FOR_THE_OTHERS = 1 << 17
"""A formula that is not the model is fitted to so many. The rest would lower its loss by about
0.001% for each constant. It is still checked and measured on all."""

_LAST_STEPS = 12
_LAST_TOLERANCE = 1e-13

_RUNAWAY = 3.0
"""In nats. A last fit that loses more evidence has let its own weights carry it off."""


class FinalFitter:
    """Takes fits from the selection rows to all rows. Past its deadline it does only what it must.

    Attributes
    ----------
    whole : Likelihood
        The fitter's, on all rows.
    for_the_others : Likelihood
        The same on those that any formula but the model is fitted to.
    """

    def __init__(self, fitter: Fitter) -> None:
        self.fitter = fitter
        self.problem = fitter.problem
        self.whole = fitter.likelihood.on(self.problem.whole)
        self.is_long = self.whole is not fitter.likelihood
        self.for_the_others = self._drawn_rows()
        self._stop = self.problem.budget.overdue

    def on_the_selection_rows(self, fit: Fit, *, is_a_rival: bool) -> Fit:
        """Finish what the kernel's weights, or its least squares, only approximate."""
        fitter, likelihood, model = self.fitter, self.fitter.likelihood, fit.model
        is_exact = fit.loss < likelihood.converged and not self.problem.is_given
        is_the_kernels = fitter.suits_the_kernel(model) and not model.has_levels
        is_unfinished = is_a_rival and not (likelihood.is_least_squares and is_the_kernels)
        if is_the_mean(model) and likelihood.has_derivatives:
            return fit
        if (is_unfinished or not likelihood.has_derivatives) and not is_exact:
            tolerance = LAST_DIGITS if self.problem.is_given else COARSE
            model = solve(model, likelihood, tolerance, self._stop)
        if model.law or self.problem.is_given:
            model = conventional(model, likelihood, searches=self.problem.is_given)
        if model is fit.model:
            return fit
        final = fitter.score(model)
        has_failed = self._has_run_away(final, fit) if is_a_rival else final.loss == math.inf
        return fit if has_failed else final

    def _has_run_away(self, final: Fit, start: Fit) -> bool:
        if final.is_wild and not start.is_wild:
            return True
        if self.problem.is_given or not self.fitter.likelihood.noise.power:
            return final.loss == math.inf
        return final.cost > start.cost + _RUNAWAY

    def _drawn_rows(self) -> Likelihood:
        """Draw them at random, since a long table is in the user's order and may be sorted."""
        rows = self.whole.rows
        if not self.is_long or len(rows.y) <= _ROWS_FOR_THE_OTHERS:
            return self.whole
        drawn = np.random.default_rng(0).choice(len(rows.y), _ROWS_FOR_THE_OTHERS, replace=False)
        return self.whole.on(rows.take(np.sort(drawn)))

    def rows_for(self, model: Model, *, is_the_model: bool) -> Likelihood:
        """Return the rows that a model is fitted to. With levels, each row takes longer."""
        if is_the_model:
            return self.whole
        return self.whole.on(self.problem.sample.rows) if model.has_levels else self.for_the_others

    def on_all_rows(self, model: Model, *, is_the_model: bool) -> Model:
        """Refit a model. Threads may do this side by side."""
        likelihood = self.rows_for(model, is_the_model=is_the_model)
        if not likelihood.has_derivatives:
            return solve(model, likelihood, FINE, self._stop) if is_the_model else model
        if is_the_mean(model):
            return model.replace(nodes=best_constant(likelihood))
        if model.has_levels or not self.fitter.suits_the_kernel(model):
            return solve(model, likelihood, FINE if is_the_model else COARSE, self._stop)
        if not constant_positions(model.nodes):
            return model
        steps = _LAST_STEPS if is_the_model else _STEPS_ON_ALL_ROWS
        tolerance = _LAST_TOLERANCE if is_the_model else _TOLERANCE_ON_ALL_ROWS
        objective = self.problem.settings.objective
        return model.replace(
            nodes=fit_on_a_long_table(model.nodes, objective, likelihood, steps, tolerance)
        )

    def as_the_model(self, fit: Fit) -> Model:
        """Give the chosen formula its last digits. Those of an exact one stay."""
        likelihood, settings = self.fitter.likelihood, self.problem.settings
        if not settings.by_description_length or fit.loss < likelihood.converged or self._stop():
            return fit.model
        if self.is_long:
            return self.on_all_rows(fit.model, is_the_model=True)
        if self.problem.is_given or is_the_mean(fit.model) or not likelihood.has_derivatives:
            return fit.model
        is_plain = likelihood.is_least_squares and not fit.model.shrinkage
        tolerance = LAST_DIGITS._replace(n_steps=_LAST_STEPS) if is_plain else FINE
        final = self.fitter.score(solve(fit.model, likelihood, tolerance, self._stop))
        return fit.model if self._has_run_away(final, fit) else final.model
