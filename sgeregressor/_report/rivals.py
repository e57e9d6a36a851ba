"""The distinct formulas that the rows allow, with their probabilities."""

import math

import numpy as np
from scipy.spatial.distance import pdist, squareform

from sgeregressor._base.arrays import Array
from sgeregressor._fits.fit import PLAUSIBLE, Fit

_TEMPERATURE = 1.5
"""Where no formula is exactly right the posterior is too sure of itself, so it is flattened."""

_MOST_RIVALS = 12

_SAME = 1e-3
"""Two formulas are one if they differ by less than this share of the noise's variance."""


def _are_twins(fits: list[Fit]) -> Array:
    """Tell for each pair whether their curves are the same, beside the errors of the first."""
    likelihood = fits[0].fitter.likelihood
    table, curves = likelihood.table, np.array([likelihood.values(fit.nodes) for fit in fits])
    with np.errstate(all="ignore"):
        scale = likelihood.scale(curves[0], 0) * math.sqrt(table.n_measurements)
        by_noise = likelihood.root_information(curves[0]) / scale
        by_spread = likelihood.y_scale * np.sqrt(table.shares / table.variance())
        differences = curves - curves[0]
        are_close = pdist(differences * by_noise, "sqeuclidean") <= _SAME
        are_exact = pdist(differences * by_spread, "sqeuclidean") <= _SAME * likelihood.converged
    return np.asarray(squareform(are_close | are_exact))


def _names(law: Fit, twin: Fit) -> bool:
    """Tell whether a fit is the classical law that its twin only spells otherwise."""
    is_as_short = law.model.n_fitted < twin.model.n_fitted + 0.5
    return bool(law.model.law) and not twin.model.law and is_as_short


def rivals_among(fits: list[Fit]) -> dict[Fit, float]:
    """Return one fit for each plausible curve, with its probability, the likeliest first."""
    if len(fits) == 1:
        return {fits[0]: 1.0}
    best, *others = sorted(fits, key=lambda fit: (fit.cost, len(fit.nodes)))
    if best.cost == math.inf:
        return {best: 1.0}
    ranked = [best, *(fit for fit in others if fit.cost < best.cost + PLAUSIBLE)]
    are_twins = _are_twins(ranked)
    shown: dict[int, Fit] = {}  # by the place of the likeliest spelling, whose evidence counts
    for place, fit in enumerate(ranked):
        twin = next((earlier for earlier in shown if are_twins[place, earlier]), None)
        if twin is None:
            shown[place] = fit
        elif _names(fit, shown[twin]) or fit.is_a_part_of(shown[twin]):
            shown[twin] = fit
    places = list(shown)[:_MOST_RIVALS]
    odds = np.exp([(best.cost - ranked[place].cost) / _TEMPERATURE for place in places])
    return {shown[place]: p for place, p in zip(places, (odds / odds.sum()).tolist(), strict=True)}
