"""Fit a formula whose form is given."""

import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from sgeregressor._base.arrays import Array
from sgeregressor._expression.constants import Constants, tied_slopes
from sgeregressor._expression.derivatives import linearise
from sgeregressor._expression.evaluation import evaluate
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
from sgeregressor._forms.multistart import MultiStart
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.noise import POWERS, Noise, first_guess, noise_of
from sgeregressor._likelihoods.table import Table
from sgeregressor._scoring.scorer import Scorer
from sgeregressor._search.settings import Settings

_SEARCHED_ROWS, _N_POLISHED = 256, 3
"""The starts are tried on so many rows, and so many of the results are fitted on more."""

_LIMITS = {"ftol": 1e-15, "xtol": 1e-15, "gtol": None, "max_nfev": 1000, "x_scale": "jac"}

_REWEIGHTINGS, _SETTLED = 40, 1e-6
"""Rows are weighted anew, at most so often, until the constants change by less than this share."""

_WORST = 1e50


class _Form:
    """Fits the constants of one formula."""

    def __init__(
        self,
        settings: Settings,
        nodes: Nodes,
        sample: Likelihood,
        seed: int,
        stop: Callable[[], bool],
    ) -> None:
        self.settings = settings
        self.functions = sample.functions
        self.constants = Constants(nodes)
        self.sample = sample
        self.seed = seed
        self.stop = stop

    def predict(self, values: Array, table: Table) -> Array:
        return evaluate(self.constants.put(values), table.X, self.functions)

    def least_squares(self, start: Array, table: Table) -> Array:
        """Go to the nearest minimum, as far as rounding allows."""
        constants = self.constants
        root = np.sqrt(table.shares) * table.y_scale()

        def residuals(values: Array) -> Array:
            errors = (self.predict(values, table) - table.y) * root
            return np.asarray(np.clip(np.nan_to_num(errors, nan=_WORST), -_WORST, _WORST))

        def jacobian(values: Array) -> Array:
            if self.stop():
                raise TimeoutError
            nodes = constants.put(values)
            slopes = linearise(nodes, table.X, self.functions)[1]
            return np.asarray((tied_slopes(nodes, constants.places, slopes) * root).T)

        try:
            bounds = constants.low, constants.high
            found = least_squares(residuals, start, jacobian, bounds, **_LIMITS).x
        except (TimeoutError, ValueError, np.linalg.LinAlgError):  # the latter two at an overflow
            return start
        return min(start, found, key=lambda values: float(np.sum(residuals(values) ** 2)))

    def converge(self, values: Array, likelihood: Likelihood, own_noise: bool = False) -> Array:
        """Minimise the loss. With `own_noise` the errors are sized by the formula as it moves."""
        for _ in range(_REWEIGHTINGS):
            if own_noise:
                noise = self.noise(likelihood.noise.kind, values)
                likelihood = likelihood.on(likelihood.rows, noise)
            table = likelihood.working(self.predict(values, likelihood.rows))
            before, values = values, self.least_squares(values, table)
            fixed = table is (likelihood.rows if own_noise else likelihood.table)
            if fixed or np.allclose(values, before, _SETTLED, 0):
                break
        return values

    def noise(self, kind: str, values: Array) -> Noise:
        rows = self.sample.rows.head(JUDGED_ROWS)
        return noise_of(kind, self.constants.put(values), rows, self.functions)

    def is_monotonic(self, values: Array) -> bool:
        objective = self.settings.objective
        if not objective.monotonic:
            return True
        judge = Judge(self.settings, self.sample, Scorer(objective))
        return judge.as_it_is(self.constants.put(values)).loss < math.inf

    def best(self, likelihood: Likelihood) -> Array:
        """Return the constants with the lowest loss."""

        def cost(values: Array) -> float:
            return likelihood.relative(self.predict(values, likelihood.rows))

        starts: list[Array] = []
        for table in likelihood.head(_SEARCHED_ROWS).first_tables():
            multistart = MultiStart(self.constants.nodes, table, self.functions, self.seed)
            starts += list(multistart.search(self.stop))
        count = None if self.settings.objective.monotonic else _N_POLISHED
        starts = sorted(starts, key=cost)[:count]
        fits = [self.converge(start, likelihood) for start in starts]
        if not (fits := [values for values in fits if cost(values) < math.inf]):
            raise ValueError(
                "No constants were found for which the formula is finite on every training row. "
                "Check it and the bounds against the data."
            )
        if not (allowed := list(filter(self.is_monotonic, fits))):
            raise ValueError(
                "No fit of the formula meets monotonic_cst. Bound its constants instead."
            )
        return min(allowed, key=cost)

    def fit(self, kind: str, whole: Table) -> Trial:
        """Fit under one kind of noise, on all rows."""
        rows = self.sample.rows.head(JUDGED_ROWS)
        judged = self.sample.on(rows, first_guess(kind, rows))
        values = self.best(judged)
        if POWERS[kind] or len(whole.y) > JUDGED_ROWS:
            on_all = self.sample.on(whole, self.noise(kind, values))
            moved = self.converge(values, on_all, own_noise=True)
            values = moved if self.is_monotonic(moved) else values
        noise = self.noise(kind, values)
        refined = self.sample.on(whole, noise).refine(self.constants.put(values), self.stop)
        moved = Constants(refined).values
        nodes = self.constants.put(moved if self.is_monotonic(moved) else values)
        judged = judged.on(judged.rows, noise)
        return Trial(judged, nodes, weigh(judged, nodes).cost)


def fit_form(
    settings: Settings,
    nodes: Nodes,
    sample: Likelihood,
    whole: Table,
    seed: int,
    stop: Callable[[], bool],
) -> Front:
    """Return the front that holds just this formula."""
    if settings.units and not settings.units.is_sound(nodes):
        raise ValueError(
            "The formula does not have target_unit, or is not dimensionally sound. Its constants "
            "are pure numbers: give one that has a unit as a column, or leave the units out."
        )
    form = _Form(settings, nodes, sample, seed, stop)
    with np.errstate(all="ignore"):
        trials = [form.fit(kind, whole) for kind in noise_kinds(settings, sample)]
        best = trials[likeliest(trials)]
        nodes = canonical(best.nodes, whole.X, sample.functions)
    noise = best.likelihood.noise
    loss, rrse = sample.on(whole).report(evaluate(nodes, whole.X, sample.functions))
    digits = needed_digits(nodes, whole.X, sample.functions, print_tolerance(whole))
    known = estimate(nodes, sample.on(sample.rows, noise), is_given=True)
    row = FrontRow(nodes, loss, rrse, settings.rates, digits + origin_digits(nodes), known)
    row = row_as_shown(settings, row)
    return Front([row], 0, [Rival(row, 1.0, law_of(nodes))], noise)
