"""The probability of the target with a model's parameters integrated out.

Each parameter has a Gaussian prior, whose width is set here unless the model has one. The integral
is Laplace's approximation. See MacKay, "Bayesian Interpolation" (1992).
"""

import math
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._expression.nodes import numeric_columns
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._solver.equations import Equations
from sgeregressor._solver.model import Model
from sgeregressor._solver.parameters import Parameters
from sgeregressor._solver.spectrum import Spectrum

_LEAST_LEVEL_SHARE = 1e-3


class Posterior(NamedTuple):
    """What the rows say about a model. The arrays have an entry for each of its `Parameters`."""

    terms: dict[str, float]  # of the negative log marginal likelihood, in nats
    values: Array = np.empty(0)
    deviations: Array = np.empty(0)
    widths: Array = np.empty(0)  # of the priors


IMPOSSIBLE = Posterior({"likelihood": math.inf})


class _Curvature:
    """The posterior's, for any variance of the errors.

    `jacobian` has the rows' weights, at a scale of 1. Rows past the likelihood's count of
    observations are tempered away.
    """

    def __init__(
        self, parameters: Parameters, likelihood: Likelihood, jacobian: Array, widths: Array
    ) -> None:
        self.n_parameters = len(parameters)
        self.columns = sorted(numeric_columns(parameters.model.nodes))
        self._counts = likelihood.rows.counts
        self._tempering = likelihood.n / self._counts.sum()
        self._scales = widths * math.sqrt(self._tempering)
        self._pooled = self.spectrum = Spectrum(jacobian * self._scales[:, None])
        self._occam_of_levels = 0.0
        self.n_by_level = 0.0
        self.level_share = 1.0

    def add_levels(
        self, parameters: Parameters, X: Array, jacobian: Array, level_widths: Array
    ) -> None:
        """Eliminate the parameters by level, whose priors' widths are in units of the scale."""
        n_shared = len(parameters)
        widths = np.concatenate([np.full(n_shared, math.inf), level_widths])
        equations = Equations(parameters, X, jacobian, widths, parameters.is_coordinate)
        levels = equations.factors.levels
        assert levels
        of_priors = 2 * float(np.log(levels.ridge).sum())
        self._occam_of_levels = self._tempering * (levels.log_determinant - of_priors) / 2
        scales = equations.lengths[:n_shared] * self._scales
        self.spectrum = Spectrum(equations.factors.remainder * scales[:, None])
        self.n_by_level = max(parameters.model.n_fitted - n_shared, 0.0)
        n_left = max(self._counts.sum() - n_shared, 1.0)
        self.level_share = max(1 - self.n_by_level / n_left, _LEAST_LEVEL_SHARE)

    def occam(self, variance: float) -> float:
        of_shared = float(np.log1p(self.spectrum.eigenvalues / variance).sum()) / 2
        return of_shared + self._occam_of_levels

    def one_minus_leverage(self, variance: float) -> Array:
        of_rows = self._pooled.one_minus_leverage(variance)
        return np.asarray((of_rows + (self._counts - 1)) / self._counts)


def _sizes(parameters: Parameters) -> Array:
    """Return the values in the units of their entries. That is 1 for a logarithm."""
    return np.where(parameters.is_logarithm, 1.0, parameters.values)


def _distance_from_the_priors(parameters: Parameters, widths: Array) -> float:
    """Return what it costs, in nats."""
    n_shared = len(parameters)
    deviations = parameters.deviations(parameters.values)
    deviations[:n_shared] = _sizes(parameters)[:n_shared]
    squares = np.where(widths > 0, np.square(deviations / widths), 0.0)
    return float(squares[:n_shared].clip(max=1).sum() + squares[n_shared:].sum()) / 2


def _natural_widths(
    parameters: Parameters, likelihood: Likelihood, values: Array, jacobian: Array
) -> tuple[Array, Array]:
    """Let a parameter be as large as it is, or as it takes to move the formula across the target.

    Also return which parameters move nothing, as a step's location does not.
    """
    counts = likelihood.rows.counts
    derivatives = jacobian / likelihood.prior_range(values)
    peaks = np.abs(derivatives).max(axis=1, initial=TINY)
    effects = peaks * np.sqrt((derivatives / peaks[:, None]) ** 2 @ counts / counts.sum())
    is_flat = effects < TINY
    sizes = np.abs(_sizes(parameters))[: len(parameters)]
    return np.maximum(sizes, 1 / np.where(is_flat, math.inf, effects)), is_flat


def _posterior(model: Model, likelihood: Likelihood) -> Posterior:
    parameters, X = Parameters(model), likelihood.rows.X
    n_shared = len(parameters)
    values, jacobian = parameters.linearise(parameters.values, X, likelihood.functions)
    natural, is_flat = _natural_widths(parameters, likelihood, values, jacobian)
    stated = parameters.prior_widths()
    widths = np.where(np.isfinite(stated), stated, np.append(natural, natural[parameters.owners]))
    jacobian *= likelihood.root_information(values)
    curvature = _Curvature(parameters, likelihood, jacobian, widths[:n_shared])
    if model.has_levels:
        scale = likelihood.scale(values, model.n_fitted)
        curvature.add_levels(parameters, X, jacobian, widths[n_shared:] / scale)
    terms, variance = likelihood.marginal(values, curvature)
    terms["occam"] += is_flat.sum() * math.log(likelihood.n)  # each chooses one of n gaps
    if likelihood.has_a_known_scale:  # an estimated one takes this up
        terms["occam"] += _distance_from_the_priors(parameters, widths)
    factor = curvature.spectrum.covariance_factor(math.sqrt(variance))
    widths = (widths * parameters.units(parameters.values))[:n_shared]
    deviations = np.sqrt(variance * np.square(factor).sum(axis=0)) * widths
    return Posterior(terms, parameters.plain(parameters.values)[:n_shared], deviations, widths)


def posterior(model: Model, likelihood: Likelihood) -> Posterior:
    """Integrate around the model's values, which should be the likeliest."""
    with np.errstate(all="ignore"):
        try:
            found = _posterior(model, likelihood)
        except (np.linalg.LinAlgError, OverflowError, ZeroDivisionError):
            return IMPOSSIBLE
    return found if math.isfinite(sum(found.terms.values())) else IMPOSSIBLE
