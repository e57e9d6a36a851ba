"""The covariance of a model's parameters.

Near its parameters a formula is linear in them, so the results of linear regression apply. With the
Jacobian J, the rows' Fisher information W and the priors' precision P it is (JᵀWJ + P)⁻¹. Where the
likelihood asks for it, that is the bread of a sandwich estimate.
"""

import math
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._solver.equations import Equations
from sgeregressor._solver.parameters import Parameters
from sgeregressor._solver.spectrum import RIDGE

_UNDETERMINED = 1e9
"""The rows do not fix a parameter whose error is so many times what it would be on its own."""

_MOST_EXACT = 2000
"""Up to so many levels of the further categories have their correlations worked out."""

_MOST_SANDWICHED = 500
"""With more levels, the sandwich estimate is one factor on all errors."""


class Covariance(NamedTuple):
    """It is that of the plain values of `Parameters`."""

    factor: Array  # (direction, entry): its square is the covariance
    n_by_level: int  # so many last directions stand for a separate one in each level
    errors: Array  # the standard errors, of which one that the rows do not fix is infinite
    values: Array  # the formula's, on the rows
    n_fitted: float  # the effective number of parameters


def separate_directions(parameters: Parameters, factor: Array, n_by_level: int) -> Array:
    """Return a covariance factor in which no direction stands for several."""
    shared, own = np.split(factor, [len(factor) - n_by_level])
    groups: dict[tuple[int | None, int], list[int]] = {}
    for _, item in parameters.by_level():
        for code, entry in enumerate(range(item.levels.start, item.levels.stop)):
            groups.setdefault((item.by, code), []).append(entry)
    parts = [shared]
    for entries in groups.values():
        part = np.zeros(own.shape)
        part[:, entries] = own[:, entries]
        parts.append(part[part.any(axis=1)])
    return np.vstack(parts)


def _sandwich(
    parameters: Parameters, equations: Equations, factor: Array, score_sizes: Array
) -> Array:
    """Return the factor of ``A⁻¹BA⁻¹``, given one of A⁻¹ that has separate directions."""
    scaled = factor * equations.lengths
    scores = scaled[:, : len(parameters)] @ equations.shared
    for (_, item), effect in zip(parameters.by_level(), equations.effects, strict=True):
        scores += scaled[:, item.levels][:, effect.codes] * effect.derivatives
    of_priors = scaled * np.hypot(equations.priors, RIDGE)
    meat = np.hstack([np.nan_to_num(scores * score_sizes), of_priors])
    return np.asarray(np.linalg.qr(meat.T, mode="r") @ factor)


def covariance(parameters: Parameters, likelihood: Likelihood) -> Covariance:
    """Return the covariance at the model's own values."""
    X, n_rows = likelihood.rows.X, likelihood.rows.n_measurements
    with np.errstate(all="ignore"):
        values, jacobian = parameters.linearise(parameters.values, X, likelihood.functions)
        first_scale = likelihood.scale(values, parameters.model.n_fitted)
        root_information = likelihood.root_information(values)
        # The scale goes into the priors rather than the rows, where a tiny one could overflow.
        jacobian = np.nan_to_num(jacobian * root_information, posinf=0.0, neginf=0.0)
        widths = parameters.prior_widths() / first_scale
        is_free = parameters.is_coordinate
        equations = Equations(parameters, X, jacobian, widths, is_free, _MOST_EXACT)
        factor, n_by_level = equations.covariance_factor()
        n_fitted = float(equations.degrees_of_freedom().sum())
        if not parameters.model.shrinkage:
            n_fitted = round(n_fitted)

        score_sizes = likelihood.score_sizes(values)
        if score_sizes is not None and len(parameters.owners) <= _MOST_SANDWICHED:
            factor = separate_directions(parameters, factor, n_by_level)
            factor, n_by_level = _sandwich(parameters, equations, factor, score_sizes), 0
        elif score_sizes is not None:
            factor *= math.sqrt(np.average(score_sizes**2, weights=root_information**2))

        factor[:, len(parameters) :] += factor[:, parameters.owners]
        is_undetermined = np.hypot.reduce(factor * equations.lengths, initial=0.0) > _UNDETERMINED
        factor *= likelihood.scale(values, n_fitted) * parameters.units(parameters.values)
        errors = np.hypot.reduce(factor, initial=0.0)
    if n_fitted >= n_rows and not likelihood.has_a_known_scale:
        return Covariance(np.full_like(factor, math.inf), 0, errors + math.inf, values, n_fitted)
    errors[is_undetermined | np.isnan(errors)] = math.inf
    return Covariance(factor, n_by_level, errors, values, n_fitted)
