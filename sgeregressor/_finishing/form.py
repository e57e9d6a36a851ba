"""Fit a formula whose form is given, and write it in one way whatever the seed."""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy.optimize import least_squares

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._expression.constants import Constants, tied_slopes
from sgeregressor._expression.derivatives import linearise
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.nodes import Node, Nodes, signed_terms
from sgeregressor._expression.offsets import origin_digits
from sgeregressor._expression.rounding import needed_digits
from sgeregressor._finishing.candidates import RELATIVE_COST
from sgeregressor._finishing.custom_loss import minimise
from sgeregressor._finishing.evidence import Evidence
from sgeregressor._finishing.judge import JUDGED_ROWS, Judge
from sgeregressor._finishing.multistart import MultiStart, linear_constants
from sgeregressor._finishing.rows import Front, FrontRow, measurements, row_as_shown
from sgeregressor._finishing.uncertainty import estimate
from sgeregressor._finishing.writing import print_tolerance
from sgeregressor._kernels.losses import LOSSES
from sgeregressor._scoring.data import Data, Table
from sgeregressor._scoring.losses import loss_threshold, table_loss
from sgeregressor._scoring.noise import CONSTANT_NOISE, Noise, may_be_relative
from sgeregressor._scoring.scorer import Scorer
from sgeregressor._search.settings import Settings

_SEARCHED_ROWS, _N_POLISHED = 256, 3
"""The starts are tried on so many rows, and so many of the results are fitted on more."""

_MAX_STEPS, _REWEIGHTINGS, _ROBUST_STEPS = 1000, 4, 40

_SMALLEST_ERROR = 1e-6
"""Reweighting raises an error to this share of the mean one, or its row would take all weight."""

_SAME, _WORST = 1e-9, 1e50


class _Form:
    """Fits the constants of one formula."""

    def __init__(
        self, settings: Settings, nodes: Nodes, data: Data, seed: int, stop: Callable[[], bool]
    ) -> None:
        self.settings, self.objective, self.constants = (
            settings,
            settings.objective,
            Constants(nodes),
        )
        self.data, self.seed, self.stop = data, seed, stop
        self.threshold = loss_threshold(self.objective.loss, data.sample)
        self.robust = not callable(self.objective.loss) and LOSSES[self.objective.loss].robust

    def predict(self, values: Array, table: Table) -> Array:
        return evaluate(self.constants.put(values), table.X, self.objective.functions)

    def least_squares(self, start: Array, table: Table) -> Array:
        """Go to the nearest minimum, as far as rounding allows."""
        constants, root = (
            self.constants,
            np.sqrt(table.weight / table.weight.sum()) * table.y_scale(),
        )

        def residuals(values: Array) -> Array:
            errors = (self.predict(values, table) - table.y) * root
            return np.asarray(np.clip(np.nan_to_num(errors, nan=_WORST), -_WORST, _WORST))

        def jacobian(values: Array) -> Array:
            if self.stop():
                raise TimeoutError
            nodes = constants.put(values)
            slopes = linearise(nodes, table.X, self.objective.functions)[1]
            return np.asarray((tied_slopes(nodes, constants.places, slopes) * root).T)

        limits = {
            "ftol": 1e-15,
            "xtol": 1e-15,
            "gtol": None,
            "max_nfev": _MAX_STEPS,
            "x_scale": "jac",
        }
        try:
            found = least_squares(
                residuals, start, jacobian, (constants.low, constants.high), **limits
            ).x
        except (TimeoutError, ValueError, np.linalg.LinAlgError):  # the latter two at an overflow
            return start
        return min(start, found, key=lambda values: float(np.sum(residuals(values) ** 2)))

    def reweighted(self, values: Array, table: Table) -> Table:
        """Return the table on which least squares has the slope of a robust loss."""
        loss = table_loss(self.objective.loss, table, self.threshold)
        errors = np.nan_to_num(np.abs(table.y - self.predict(values, table)), nan=_WORST)
        smallest = _SMALLEST_ERROR * table.mean(errors) + TINY
        reweight = loss.fitted.reweight or (lambda _, weight, *rest: weight)
        return table._replace(weight=reweight(np, table.weight, errors, loss.threshold, smallest))

    def converge(self, values: Array, table: Table) -> Array:
        for _ in range(_ROBUST_STEPS if self.robust else 1):
            before, values = values, self.least_squares(values, self.reweighted(values, table))
            if np.allclose(values, before, _SMALLEST_ERROR, 0):
                break
        return values

    def is_monotonic(self, values: Array) -> bool:
        if not self.objective.monotonic:
            return True
        judge = Judge(self.settings, self.data, CONSTANT_NOISE, Scorer(self.objective))
        return judge.as_it_is(self.constants.put(values)).loss < math.inf

    def best(self, table: Table) -> Array:
        """Return the constants with the lowest loss on a table."""
        head, loss = (
            table.head(_SEARCHED_ROWS),
            table_loss(self.objective.loss, table, self.threshold),
        )

        def starts(rows: Table) -> list[Array]:
            search = MultiStart(self.constants.nodes, rows, self.objective.functions, self.seed)
            return list(search.search(self.stop))

        def cost(values: Array) -> float:
            return loss.relative(loss.scaled(self.predict(values, table)))

        found = starts(head)
        if self.robust:  # outliers mislead least squares, but are far from the median
            far = np.abs(head.y - head.median(head.y))
            found += starts(
                head._replace(
                    weight=head.weight / np.maximum(far / (head.median(far) or 1.0), 1) ** 2
                )
            )
        found = sorted(found, key=cost)[: None if self.objective.monotonic else _N_POLISHED]
        fits = [
            values
            for values in (self.converge(start, table) for start in found)
            if cost(values) < math.inf
        ]
        if not fits:
            raise ValueError(
                "No constants were found for which the formula is finite on every training row. "
                "Check it and the bounds against the data."
            )
        if not (allowed := list(filter(self.is_monotonic, fits))):
            raise ValueError(
                "No fit of the formula meets monotonic_cst. Bound its constants instead."
            )
        return min(allowed, key=cost)

    def fit(self, relative: bool) -> tuple[Array, Noise]:
        """Fit under one kind of noise, on all rows."""
        noise, objective = Noise(relative), self.objective
        values = self.best(noise.weigh(self.data.sample.head(JUDGED_ROWS), objective))
        for _ in range(_REWEIGHTINGS if relative else int(len(self.data.whole.y) > JUDGED_ROWS)):
            noise = Noise(True, self.constants.put(values)) if relative else noise
            moved = self.converge(values, noise.weigh(self.data.whole, objective))
            values = moved if self.is_monotonic(moved) else values
        if callable(objective.loss):
            loss = table_loss(objective.loss, noise.weigh(self.data.whole, objective), 0.0)
            nodes = minimise(self.constants.put(values), loss, objective.functions, self.stop)
            values = moved if self.is_monotonic(moved := Constants(nodes).values) else values
        return values, noise

    def noise_cost(self, fit: tuple[Array, Noise]) -> float:
        table, n = self.data.sample.head(JUDGED_ROWS), min(self.data.n_observations, JUDGED_ROWS)
        evidence = Evidence(table, self.objective, n, False, fit[1].relative)
        return evidence.weigh(self.constants.put(fit[0])).cost + RELATIVE_COST * fit[1].relative

    def _is_equivalent(self, values: Array, other: Array) -> bool:
        table, constants = self.data.sample.head(_SEARCHED_ROWS), self.constants
        if (other < constants.low).any() or (other > constants.high).any():
            return False
        before = self.predict(values, table)
        return bool(
            np.abs(self.predict(other, table) - before).max() <= _SAME * np.abs(before).max()
        )

    def _alike_terms(self) -> list[list[list[int]]]:
        """Group the terms that differ only in their constants. Each is a list of those."""
        nodes, groups = (
            self.constants.put(range(len(self.constants.places))),
            dict[Nodes, list[list[int]]](),
        )
        for _, term in signed_terms(nodes):
            shape = tuple(Node("const") if node.op == "const" else node for node in term)
            groups.setdefault(shape, []).append(
                [int(node.value) for node in term if node.op == "const"]
            )
        return list(groups.values())

    def canonical(self, values: Array) -> Array:
        """Of constants that give the same curve, take the positive ones, and order like terms."""
        signs = [[index] for index in range(len(values))]
        for flipped in [*signs, *map(list, itertools.combinations(range(len(values)), 2)), *signs]:
            other = values.copy()
            other[flipped] *= -1
            if (values[flipped] < 0).all() and self._is_equivalent(values, other):
                values = other
        linear = linear_constants(self.constants)
        for terms in self._alike_terms():
            ordered = sorted(terms, key=lambda term: [values[i] for i in term if i not in linear])
            other = values.copy()
            other[list(itertools.chain(*terms))] = values[list(itertools.chain(*ordered))]
            values = other if self._is_equivalent(values, other) else values
        return values


def fit_form(
    settings: Settings, nodes: Nodes, data: Data, seed: int, stop: Callable[[], bool]
) -> Front:
    """Return the front that holds just this formula."""
    if settings.units and not settings.units.is_sound(nodes):
        raise ValueError(
            "The formula does not have target_unit, or is not dimensionally sound. Its constants "
            "are pure numbers: give one that has a unit as a column, or leave the units out."
        )
    form, objective, whole = (
        _Form(settings, nodes, data, seed, stop),
        settings.objective,
        data.whole,
    )
    kinds = [settings.noise == "relative"]
    kinds += [True] * (settings.noise == "auto" and may_be_relative(data.sample, objective))
    with np.errstate(all="ignore"):
        fits = [form.fit(relative) for relative in kinds]
        values, noise = min(fits, key=form.noise_cost) if fits[1:] else fits[0]
        nodes = form.constants.put(form.canonical(values))
    predictions, loss = (
        evaluate(nodes, whole.X, objective.functions),
        table_loss(objective.loss, whole, form.threshold),
    )
    digits = needed_digits(
        nodes, whole.X, objective.functions, print_tolerance(whole)
    ) + origin_digits(nodes)
    known = estimate(nodes, None, measurements(data, objective, noise, True), objective, None)
    row = FrontRow(
        nodes,
        loss.in_units(loss.scaled(predictions)),
        loss.rrse(predictions),
        settings.rates,
        digits,
        known,
    )
    return Front([row_as_shown(settings, row)], 0, noise)
