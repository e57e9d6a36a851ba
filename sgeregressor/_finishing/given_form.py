"""Fit a formula whose form is given."""

import math
from collections.abc import Callable

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.constants import Constants
from sgeregressor._expression.nodes import Nodes
from sgeregressor._expression.offsets import origin_digits
from sgeregressor._expression.rounding import needed_digits
from sgeregressor._finishing.evidence import weigh
from sgeregressor._finishing.judge import JUDGED_ROWS, Judge
from sgeregressor._finishing.noise_choice import Trial, likeliest, noise_kinds
from sgeregressor._finishing.rows import Front, FrontRow, Rival, row_as_shown
from sgeregressor._finishing.uncertainty import estimate
from sgeregressor._finishing.writing import print_tolerance
from sgeregressor._forms.canonical import canonical
from sgeregressor._forms.laws import law_of
from sgeregressor._forms.optimum import Optimiser
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.noise import POWERS, Noise, first_guess, noise_of
from sgeregressor._likelihoods.table import Table
from sgeregressor._scoring.scorer import Scorer
from sgeregressor._search.settings import Settings

_UNCONFIRMED = (
    "The fit may not be the optimum: only one of many starts reached it. First guesses in start, "
    "or bounds, may help."
)


class _Form:
    """One form on one table, under each kind of noise that is in question."""

    def __init__(
        self, settings: Settings, sample: Likelihood, whole: Table, stop: Callable[[], bool]
    ) -> None:
        assert settings.form
        self.settings, self.sample, self.whole, self.stop = settings, sample, whole, stop
        self.constants = Constants(settings.form)
        self.judged = sample.rows.head(JUDGED_ROWS)
        is_allowed = self.is_monotonic if settings.objective.monotonic else None
        self.optimiser = Optimiser(settings.form, sample.functions, stop, is_allowed)

    def noise(self, kind: str, values: Array) -> Noise:
        return noise_of(kind, self.constants.put(values), self.judged, self.sample.functions)

    def is_monotonic(self, values: Array) -> bool:
        objective = self.settings.objective
        if not objective.monotonic:
            return True
        judge = Judge(self.settings, self.sample, Scorer(objective))
        return judge.as_it_is(self.constants.put(values)).loss < math.inf

    def fit(self, kind: str, seed: int) -> tuple[Trial, bool]:
        """Fit under one kind of noise. Also tell whether the optimum is confirmed."""

        def sized_by(values: Array) -> Likelihood:
            return self.sample.on(self.whole, self.noise(kind, values))

        first = self.sample.on(self.whole, first_guess(kind, self.judged))
        values, is_confirmed = self.optimiser.best(first, self.settings.guesses, seed)
        if values is None:
            raise ValueError(
                "No fit of the formula meets monotonic_cst. Bound its constants instead."
            )
        if POWERS[kind]:
            moved = self.optimiser.converge(values, first, sized_by)
            values = moved if self.is_monotonic(moved) else values
        moved = Constants(sized_by(values).refine(self.constants.put(values), self.stop)).values
        nodes = self.constants.put(moved if self.is_monotonic(moved) else values)
        judged = self.sample.on(self.judged, self.noise(kind, values))
        return Trial(judged, nodes, weigh(judged, nodes).cost), is_confirmed


def _conventional(nodes: Nodes, likelihood: Likelihood) -> Nodes:
    table = likelihood.working(likelihood.values(nodes))
    return canonical(nodes, table, likelihood.functions, searches=True)


def fit_form(
    settings: Settings, sample: Likelihood, whole: Table, seed: int, stop: Callable[[], bool]
) -> Front:
    """Return the front that holds just the settings' form."""
    assert settings.form
    if settings.units and not settings.units.is_sound(settings.form):
        raise ValueError(
            "The formula does not have target_unit, or is not dimensionally sound. Its constants "
            "are pure numbers: give one that has a unit as a column, or leave the units out."
        )
    form = _Form(settings, sample, whole, stop)
    with np.errstate(all="ignore"):
        fits = [form.fit(kind, seed) for kind in noise_kinds(settings, sample)]
        best, is_confirmed = fits[likeliest([trial for trial, _ in fits])]
        noise = best.likelihood.noise
        likelihood = sample.on(whole, noise)
        nodes = _conventional(best.nodes, likelihood)
    values = likelihood.values(nodes)
    loss, rrse = sample.on(whole).report(values)
    digits = needed_digits(nodes, whole.X, sample.functions, print_tolerance(whole))
    known = estimate(nodes, likelihood, is_given=True)
    row = FrontRow(nodes, loss, rrse, settings.rates, digits + origin_digits(nodes), known)
    row = row_as_shown(settings, row)
    doubt = likelihood.doubt(values) or ("" if is_confirmed else _UNCONFIRMED)
    return Front([row], 0, [Rival(row, 1.0, law_of(nodes))], noise, doubt=doubt)
