"""Find the best constants of a given form, and tell whether a second search confirms them."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import least_squares

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._expression.constants import Constants, tied_slopes
from sgeregressor._expression.derivatives import linearise
from sgeregressor._expression.evaluation import Functions, evaluate
from sgeregressor._expression.nodes import Nodes
from sgeregressor._forms.multistart import Effort
from sgeregressor._forms.thorough import Thorough
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.table import Table

_BRIEF = Effort(n_drawn=600, n_descending=36, n_steps=14, max_rounds=40, patience=2)
_HARD = Effort(n_drawn=1200, n_descending=72, n_steps=30, max_rounds=40, patience=5)
_EFFORTS = (_BRIEF, _BRIEF, _HARD, _HARD, _HARD, _HARD)
"""Those of the searches, which are independent of each other."""

_MOST_FAILURES = 3

_SEARCHED_ROWS, _WORST_ROWS = 256, 64
"""A search has so many random rows, and so many that each earlier one's best fit missed most."""

_N_POLISHED, _CLOSE, _SHORT_TABLE = 3, 1.2, 4096
"""So many of its results are fitted to the end, if their losses are within this factor of the
lowest. On a longer table only one is."""

_SAME_FIT, _EXACT = 0.01, 1e-18
"""Two fits are the same if their χ² differ by less. So are all below this relative error²."""

_LIMITS = {"ftol": 1e-15, "xtol": 1e-15, "gtol": None, "max_nfev": 1000, "x_scale": "jac"}

_REWEIGHTINGS, _SETTLED, _HALVINGS = 60, 1e-7, 20
"""Rows are weighted anew, at most so often, until the constants change by less than this share."""

_LAST_STEPS, _LAST_DIGIT, _ROUNDING = 8, 1e-11, 1 + 1e-11
"""The last steps end once one moves the curve by the first share of the residuals. Rounding may
raise a loss by the factor."""

_WORST = 1e50


class UndefinedRowsError(Exception):
    """No constants were found that give every row a value. It holds the rows of X at fault."""


class Optimiser:
    """Fits the constants of one formula. `is_allowed` may reject a fit."""

    def __init__(
        self,
        nodes: Nodes,
        functions: Functions,
        stop: Callable[[], bool],
        is_allowed: Callable[[Array], bool] | None = None,
    ) -> None:
        self.constants = Constants(nodes)
        self.functions = functions
        self.stop = stop
        self.is_allowed = is_allowed

    def predict(self, values: Array, table: Table) -> Array:
        """Return the formula's values."""
        return evaluate(self.constants.put(values), table.X, self.functions)

    def cost(self, values: Array, likelihood: Likelihood) -> float:
        """Return the relative loss."""
        return likelihood.relative(self.predict(values, likelihood.rows))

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
            found = self._to_the_last_digits(found, residuals, jacobian)
        except (TimeoutError, ValueError, np.linalg.LinAlgError):  # the latter two at an overflow
            return start
        before, after = (np.sum(residuals(values) ** 2) for values in (start, found))
        return found if after <= before * _ROUNDING else start

    def _to_the_last_digits(
        self, values: Array, residuals: Callable[[Array], Array], jacobian: Callable[[Array], Array]
    ) -> Array:
        """Take Gauss-Newton steps. They still gain digits when the loss shows only rounding."""
        errors, design = residuals(values), jacobian(values)
        highest, last = errors @ errors * _ROUNDING, math.inf
        for _ in range(_LAST_STEPS):
            peaks = np.abs(design).max(axis=0) + TINY
            step = np.linalg.lstsq(design / peaks, errors, rcond=None)[0] / peaks
            moved, size = values - step, float(np.linalg.norm(design @ step))
            errors = residuals(moved)
            is_inside = (self.constants.low <= moved) & (moved <= self.constants.high)
            if not (size < last and errors @ errors <= highest and is_inside.all()):
                break
            values, last = moved, size
            if size < _LAST_DIGIT * math.sqrt(highest):
                break
            design = jacobian(values)
        return values

    def converge(
        self,
        values: Array,
        likelihood: Likelihood,
        renewed: Callable[[Array], Likelihood] | None = None,
    ) -> Array:
        """Minimise the loss, which is `renewed` after each step if the formula sizes the errors."""
        for _ in range(_REWEIGHTINGS if len(values) else 0):
            likelihood = renewed(values) if renewed else likelihood
            table = likelihood.working(self.predict(values, likelihood.rows))
            before, values = values, self.least_squares(values, table)
            if table is (likelihood.rows if renewed else likelihood.table):
                break
            highest = self.cost(before, likelihood)
            steps = (before + (values - before) / 2**n for n in range(_HALVINGS))
            values = next((v for v in steps if self.cost(v, likelihood) <= highest), before)
            if np.allclose(values, before, _SETTLED, 0):
                break
        return values

    def _telling_rows(self, values: Array, likelihood: Likelihood) -> Array:
        """Return the rows that a fit misses most, and those that each constant moves most."""
        table, nodes = likelihood.table, self.constants.put(values)
        every, slopes = linearise(nodes, table.X, self.functions)
        misses = np.abs(table.y - every[-1]) * np.sqrt(table.weight)
        worst = np.argsort(misses)[-_WORST_ROWS:]  # NaN comes last
        return np.union1d(worst, np.abs(slopes).argmax(axis=1))

    def _searchers(
        self,
        likelihood: Likelihood,
        best: Array | None,
        telling: Array,
        random: np.random.Generator,
        effort: Effort,
    ) -> list[Thorough]:
        """Set up least-squares problems that are like the loss near the best fit so far."""
        n_rows, tables = len(likelihood.rows.y), likelihood.first_tables()
        rows = np.union1d(telling, random.choice(n_rows, min(n_rows, _SEARCHED_ROWS), False))
        if best is not None and np.isfinite(curve := self.predict(best, likelihood.rows)).all():
            tables = [likelihood.working(curve)]
        nodes, seed = self.constants.nodes, int(random.integers(2**32))
        return [Thorough(nodes, t.take(rows), t, self.functions, seed, effort) for t in tables]

    def _polished(self, start: Array, likelihood: Likelihood, has_breaks: bool) -> Array:
        values = self.converge(start, likelihood)
        if not has_breaks:
            return values
        table = likelihood.working(self.predict(values, likelihood.rows))
        swept, _ = Thorough(self.constants.nodes, table, table, self.functions, 0, _BRIEF).sweep(
            values
        )
        moved = self.converge(swept, likelihood)
        is_no_worse = self.cost(moved, likelihood) <= self.cost(values, likelihood) * _ROUNDING
        return moved if is_no_worse else values

    def _ranked(
        self, searchers: list[Thorough], likelihood: Likelihood, guesses: Sequence[Array]
    ) -> list[tuple[float, Array]]:
        """Search, and return the results with their losses, the best first."""

        def scored(values: Array) -> tuple[float, Array]:
            penalty = 1 + searchers[0].is_aliased(values)
            return penalty * self.cost(values, likelihood), values

        starts = (values for own in searchers for values in own.search_from(guesses, self.stop))
        found = sorted(map(scored, starts), key=lambda pair: pair[0])
        if not found or found[0][0] == math.inf:
            return found
        if not self.is_allowed:
            found = found[: _N_POLISHED if len(likelihood.rows.y) <= _SHORT_TABLE else 1]
            is_the_loss = searchers[0].whole is likelihood.table and len(searchers) == 1
            is_whole = len(searchers[0].table.y) == len(likelihood.rows.y)
            if is_the_loss and is_whole:
                found = [pair for pair in found if pair[0] <= _CLOSE * found[0][0]]
        has_breaks = bool(searchers[0].breaks)
        fits = (self._polished(v, likelihood, has_breaks) for cost, v in found if cost < math.inf)
        return sorted(map(scored, filter(self.is_allowed or np.size, fits)), key=lambda p: p[0])

    def best(
        self, likelihood: Likelihood, guesses: Sequence[Array], seed: int
    ) -> tuple[Array | None, bool]:
        """Return the allowed constants with the lowest loss, and whether two searches met there."""
        random, exact = np.random.default_rng(seed), likelihood.floor(_EXACT)
        margin = 1 + _SAME_FIT / min(len(likelihood.rows.y), _SHORT_TABLE)
        best = None if self.constants.places else np.empty(0)
        lowest = math.inf if best is None else self.cost(best, likelihood)
        is_confirmed, was_rejected = best is not None, False
        telling = np.empty(0, np.intp)
        for attempt, effort in enumerate(() if is_confirmed else _EFFORTS):
            if best is not None:
                telling = np.union1d(telling, self._telling_rows(best, likelihood))
            searchers = self._searchers(likelihood, best, telling, random, effort)
            ranked = self._ranked(searchers, likelihood, () if attempt else guesses)
            if ranked:
                cost, values = ranked[0]
                is_confirmed = max(cost, lowest) < min(cost, lowest) * margin + exact
                is_confirmed |= cost < (exact if searchers[0].others else math.inf)
                if cost <= lowest:
                    lowest, best = cost, values
            elif lowest == math.inf:
                best = searchers[0].least_undefined()
                was_rejected = self.cost(best, likelihood) < math.inf
            has_failed = lowest == math.inf and attempt + 1 >= _MOST_FAILURES
            if is_confirmed or has_failed or self.stop():
                break
        assert best is not None
        if lowest < math.inf:
            return best, is_confirmed
        if was_rejected and self.is_allowed:
            return None, False
        is_undefined = ~np.isfinite(self.predict(best, likelihood.rows))
        raise UndefinedRowsError(likelihood.rows.X[is_undefined])
