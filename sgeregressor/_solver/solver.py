"""Fit a model's parameters: Levenberg-Marquardt steps on iteratively reweighted least squares.

It maximises the likelihood times the priors of `Model.shrinkage`, within the parameters' bounds. A
step counts only if the deviance itself falls, so reweighting cannot run in circles. The width of a
random effect's prior follows by MacKay's rule ("Bayesian Interpolation", 1992), which has the same
fixed point as restricted maximum likelihood.
"""

import math
from collections.abc import Callable, Collection
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._base.deadlines import never
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._solver.direct import search_directly
from sgeregressor._solver.equations import Equations
from sgeregressor._solver.model import Model
from sgeregressor._solver.parameters import Parameters


class Tolerance(NamedTuple):
    """When to stop."""

    n_steps: int
    nats: float  # a step that promises less is the last


COARSE = Tolerance(15, 0.02)
"""Enough to compare formulas."""

FINE = Tolerance(60, 1e-7)
"""Within a thousandth of a standard error."""

LAST_DIGITS = Tolerance(500, 1e-20)

_ON_THE_WAY = Tolerance(100, 1e-10)

_FIRST_DAMPING = 1e-6
_LEAST_DAMPING = 1e-15
_MOST_DAMPING = 1e5

_STALLED = 1e-9
"""In nats. A damped step that gains less creeps along a valley without end."""

_SHORTEST_STEP = 0.1
"""As a share of the full one. If the best length is less, the step is damped instead."""

_LONGEST_STEP = 16.0

_RIGHT_LENGTH = 1.3
"""A step within this factor of the best length is taken as it is."""

_ROUNDING = 4 * math.ulp(1.0)
"""The share of a formula's value that is rounding."""

_LEAST_SPREAD = 1e-3
"""No random effect's prior is narrower than this share of its best known level's standard error."""


class _Neighbourhood:
    """The model near its present values."""

    def __init__(self, model: Model, likelihood: Likelihood, only: Collection[int] | None) -> None:
        self.likelihood = likelihood
        self.parameters = parameters = Parameters(model)
        self.start = parameters.values
        X = likelihood.rows.X
        self.values, jacobian = parameters.linearise(self.start, X, likelihood.functions)
        self.scale = likelihood.scale(self.values, model.n_fitted)
        residuals, root_weights = likelihood.working(self.values, self.scale)
        self.residuals = residuals * root_weights
        if not np.isfinite(self.residuals).all():
            raise np.linalg.LinAlgError("the residuals are not finite")
        self.jacobian = jacobian * root_weights
        self.widths = parameters.prior_widths()
        self.deviations = parameters.deviations(self.start)
        rounding = _ROUNDING * np.abs(self.values) * root_weights
        self.rounding_in_step = float(rounding @ rounding)
        self.rounding_in_gain = float(rounding @ np.abs(self.residuals)) + self.rounding_in_step
        self._solve(self._free_entries(only))

    def _free_entries(self, only: Collection[int] | None) -> Array:
        parameters = self.parameters
        is_free = parameters.is_coordinate & (parameters.low < parameters.high)
        if only is not None:
            is_free &= np.isin([*range(len(parameters)), *parameters.owners], list(only))
        return np.asarray(is_free)

    def _solve(self, is_free: Array) -> None:
        """Find the undamped step. An entry on its bound is held if it would go beyond."""
        parameters, X = self.parameters, self.likelihood.rows.X
        outward = (self.start == parameters.high) * 1.0 - (self.start == parameters.low)
        while True:
            self.equations = Equations(parameters, X, self.jacobian, self.widths, is_free)
            self.gradient = self.equations.gradient(self.residuals, self.deviations)
            is_blocked = self.gradient * outward > 0
            if not is_blocked.any():
                self.full_step = self.equations.step(self.residuals, self.deviations)
                is_blocked = self.full_step * outward > 0
            if not is_blocked.any():
                break
            is_free = is_free & ~is_blocked
        self.promise = abs(float(self.gradient @ self.full_step)) / 2

    def _trial(self, step: Array) -> tuple[float, Array]:
        """Return a step's gain in nats, and where it leads."""
        vector = self.parameters.moved(self.start, step)
        values = self.likelihood.values(self.parameters.nodes_at(vector))
        if not (np.isfinite(values).all() and np.isfinite(vector).all()):
            return -math.inf, vector
        before, after = self.deviations, self.parameters.deviations(vector)
        of_priors = ((before - after) / self.widths) @ ((before + after) / self.widths) / 2
        gain = self.likelihood.gain(self.values, values, self.scale) + float(of_priors)
        return -math.inf if math.isnan(gain) else gain, vector

    def _best_length(self, step: Array) -> tuple[float, Array]:
        """Try a step, and the length that a parabola through its gain suggests."""
        best = self._trial(step)
        slope = float(self.gradient @ step)
        if slope <= self.rounding_in_gain:
            return best
        curvature = slope - best[0]
        length = min(slope / (2 * curvature), _LONGEST_STEP) if curvature > 0 else _LONGEST_STEP
        if length < _SHORTEST_STEP or 1 / _RIGHT_LENGTH < length < _RIGHT_LENGTH:
            return best
        other = self._trial(length * step)
        while other[0] < best[0] and length > 4:  # a kink of the loss lies between
            length /= 3
            other = self._trial(length * step)
        return other if other[0] > best[0] else best

    def descend(self, damping: float) -> tuple[Array | None, float, float]:
        """Damp the step until it gains. Return where it leads, its gain, and the damping."""
        while damping < _MOST_DAMPING:
            step = self.full_step
            if damping:
                step = self.equations.step(self.residuals, self.deviations, damping)
            gain, vector = self._best_length(step)
            # Steps still gain digits when the deviance shows only rounding.
            is_too_fine = self.promise < self.rounding_in_gain
            if gain > (-self.rounding_in_gain if is_too_fine else 0.0):
                return vector, gain, damping
            if self.promise < _STALLED:
                break
            damping = max(20 * damping, _FIRST_DAMPING)
        return None, 0.0, damping

    def with_new_priors(self, vector: Array) -> tuple[Model, float]:
        """Return the model at a vector, and about the nats that its priors' new widths gain."""
        model = self.parameters.model_at(vector)
        if not model.shrinkage:
            return model, 0.0
        degrees = self.equations.degrees_of_freedom()
        deviations = self.parameters.deviations(vector)
        shrinkage, gain = {}, 0.0
        for index, item in enumerate(self.parameters.items):
            if not (item.name and item.shrinkage):
                continue
            if item.by is None:
                shrinkage[item.name] = item.shrinkage._replace(n_effective=float(degrees[index]))
                continue
            n_effective, width = float(degrees[item.levels].sum()), item.shrinkage.width
            if n_effective > 0:
                least = _LEAST_SPREAD / np.abs(self.jacobian[index]).max()
                spread = width * np.linalg.norm(deviations[item.levels] / width) / n_effective**0.5
                width = float(max(spread, min(least, width)))
                gain += n_effective * math.log(width / item.shrinkage.width) ** 2
            shrinkage[item.name] = item.shrinkage._replace(width=width, n_effective=n_effective)
        return model.replace(shrinkage=shrinkage), gain


def _iterate(
    model: Model,
    likelihood: Likelihood,
    tolerance: Tolerance,
    stop: Callable[[], bool],
    only: Collection[int] | None,
) -> Model:
    damping, last_promise = 0.0, math.inf
    for _ in range(tolerance.n_steps):
        try:
            near = _Neighbourhood(model, likelihood, only)
            if last_promise <= near.promise < near.rounding_in_gain and not model.shrinkage:
                break
            vector, gain, damping = near.descend(damping)
            model, gain_of_priors = near.with_new_priors(near.start if vector is None else vector)
        except np.linalg.LinAlgError:
            break
        is_stalled = vector is None or (damping > 0 and gain < max(_STALLED, tolerance.nats / 10))
        is_converged = near.promise < max(tolerance.nats, near.rounding_in_step)
        have_priors_settled = gain_of_priors < max(tolerance.nats, _STALLED)
        if ((is_converged or is_stalled) and have_priors_settled) or stop():
            break
        damping = damping / 10 if _LEAST_DAMPING < damping < _MOST_DAMPING else 0.0
        last_promise = near.promise
    return model


def solve(
    model: Model,
    likelihood: Likelihood,
    tolerance: Tolerance,
    stop: Callable[[], bool] = never,
    only: Collection[int] | None = None,
) -> Model:
    """Go from the model's values to the nearest optimum, in all parameters or `only` in some.

    A model that is not finite on every row comes back as it is.
    """
    if not any(node.op in ("const", "lookup") for node in model.nodes):
        return model
    with np.errstate(all="ignore"):
        if not likelihood.has_derivatives:
            return search_directly(model, likelihood, stop)
        for smooth in likelihood.smoothed() if tolerance is LAST_DIGITS else ():
            model = _iterate(model, smooth, _ON_THE_WAY, stop, only)
        return _iterate(model, likelihood, tolerance, stop, only)
