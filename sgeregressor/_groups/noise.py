"""Choose the kind of noise of a mixed model."""

import math

import numpy as np

from sgeregressor._finishing.noise_choice import Trial, likeliest, noise_kinds
from sgeregressor._groups.mixed import EXACT, Mixed, MixedFitter
from sgeregressor._groups.results import with_tables
from sgeregressor._likelihoods.noise import POWERS, noise_of
from sgeregressor._search.settings import Settings

_REWEIGHTINGS = 3


def under_the_best_noise(
    settings: Settings, fitter: MixedFitter, model: Mixed, n_steps: int, tolerance: float
) -> tuple[MixedFitter, Mixed]:
    """Refit a model under each kind that is in question. Return the likeliest, with its fitter."""
    plain, levels = fitter.likelihood, fitter.levels
    fits, trials = [], []
    kinds = noise_kinds(settings, plain)
    for kind in kinds[:1] if model.loss < EXACT else kinds:
        own, fitted = fitter, model
        for _ in range(_REWEIGHTINGS if POWERS[kind] else 1):
            noise = noise_of(kind, with_tables(fitted, levels), plain.rows, plain.functions)
            own = MixedFitter(plain.on(plain.rows, noise), levels, fitter.shrinks)
            fitted = own.fit(fitted, n_steps, tolerance)
        nodes = with_tables(fitted, levels)
        with np.errstate(all="ignore"):
            try:
                none = np.empty((0, len(plain.rows.y)))
                cost = own.likelihood.integrate(plain.values(nodes), none).cost
            except np.linalg.LinAlgError:
                cost = math.inf
        fits.append((own, fitted))
        trials.append(
            Trial(own.likelihood, nodes, cost if cost + fitted.cost < math.inf else math.inf)
        )
    return fits[likeliest(trials)]
