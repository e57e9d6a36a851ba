"""Fit a given form in which some constants differ between levels, by plain least squares."""

import math
from collections.abc import Callable

import numpy as np

from sgeregressor._base.levels import Levels
from sgeregressor._expression.constants import Constants
from sgeregressor._expression.nodes import Nodes
from sgeregressor._finishing.rows import Front, Rival
from sgeregressor._forms.laws import law_of
from sgeregressor._forms.multistart import QUICK, MultiStart
from sgeregressor._groups.effects import EffectSearch
from sgeregressor._groups.mixed import Effect, Mixed, MixedFitter
from sgeregressor._groups.noise import under_the_best_noise
from sgeregressor._groups.results import finished_row
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._search.settings import Settings

_N_STEPS, _TOLERANCE = 300, 1e-14

_STARTING_ROWS = 256


def _effects_of_a_law(
    pooled: Nodes, whole: Likelihood, levels: Levels, stop: Callable[[], bool]
) -> Mixed:
    """Let the evidence say which constants differ. Each does by one column at most."""
    free = range(len(Constants(pooled).places))
    return EffectSearch(MixedFitter(whole, levels), pooled, free, len(pooled)).run([], stop)


def given_effects(nodes: Nodes, settings: Settings) -> list[tuple[int, int]]:
    """Return each constant that is written ``k[column]``, with that column."""
    names = settings.grammar.names
    listed = enumerate(Constants(nodes).named)
    return [(at, names.index(named.by)) for at, named in listed if named and named.by is not None]


def _level_by_level(fitter: MixedFitter, model: Mixed, stop: Callable[[], bool]) -> Mixed:
    """Start each level's values on its own rows. From the common ones a peak may be too far."""
    constants, table = Constants(model.nodes), fitter.likelihood.table
    effects = [effect._replace(deviations=effect.deviations.copy()) for effect in model.effects]
    for column, members in fitter.members.items():
        own = [effect for effect in effects if effect.column == column]
        nodes = constants.put(constants.values, [effect.constant for effect in own])
        for code, rows in enumerate(np.split(members.indices, members.indptr[1:-1])):
            if not own or len(rows) <= len(own) or stop():
                continue
            part = table.take(rows[:_STARTING_ROWS])
            found = MultiStart(nodes, part, fitter.likelihood.functions, 0, QUICK).search(stop)
            for effect, value in zip(own, found[0], strict=True) if len(found) else ():
                effect.deviations[code] = value - constants.values[effect.constant]
    return model._replace(effects=tuple(effects))


def _centred(fitter: MixedFitter, model: Mixed) -> Mixed:
    """Make each common value the mean of the levels' values, and the spread their deviation."""
    constants = Constants(model.nodes)
    values, effects = constants.values.copy(), []
    for effect in model.effects:
        has_rows = fitter.members[effect.column].sum(axis=1) > 0  # not if their weights were 0
        seen = effect.deviations[has_rows]
        values[effect.constant] += seen.mean()
        deviations = np.where(has_rows, effect.deviations - seen.mean(), 0.0)
        spread = math.hypot(*deviations) / math.sqrt(len(seen) - 1) if len(seen) > 1 else math.inf
        effects.append(effect._replace(deviations=deviations, spread=spread))
    return model._replace(nodes=constants.put(values), effects=tuple(effects))


def fit_by_level(
    settings: Settings, pooled: Nodes, whole: Likelihood, levels: Levels, stop: Callable[[], bool]
) -> Front:
    """Go on from the fit in which all constants are shared."""
    pairs = given_effects(pooled, settings)
    start = Mixed(pooled, tuple(Effect(*p, np.zeros(len(levels[p[1]])), 1.0) for p in pairs))
    if law := law_of(pooled):
        start = _effects_of_a_law(pooled, whole, levels, stop)
    fitter = MixedFitter(whole, levels, shrinks=False)
    starts = start, _level_by_level(fitter, start, stop)
    near, far = (fitter.fit(model, _N_STEPS, _TOLERANCE) for model in starts)
    # Of equal fits, the one from the pooled values has the same signs in all levels.
    model = far if far.loss < (1 - 1e-6) * near.loss else near
    if model.cost == math.inf:
        raise ValueError("No constants were found for which the formula is finite on every row.")
    fitter, model = under_the_best_noise(settings, fitter, model, _N_STEPS, _TOLERANCE)
    row = finished_row(fitter, _centred(fitter, model), whole, settings.rates)
    return Front([row], 0, [Rival(row, 1.0, law)], fitter.likelihood.noise)
