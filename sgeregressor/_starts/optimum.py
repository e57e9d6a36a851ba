"""Find the best parameters of a known form, and tell whether a second search confirms them."""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._base.deadlines import never
from sgeregressor._expression.constants import Constants
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.table import Table
from sgeregressor._solver.model import Model
from sgeregressor._solver.parameters import Parameters
from sgeregressor._solver.solver import Tolerance, solve
from sgeregressor._solver.tables import pooled
from sgeregressor._starts.breaks import breaks_of, place_breaks
from sgeregressor._starts.by_level import start_by_level, with_one_value
from sgeregressor._starts.multistart import Effort, MultiStart
from sgeregressor._starts.origins import whatever_the_origin
from sgeregressor._starts.roles import linear_constants
from sgeregressor._starts.trials import Trials

_BRIEF = Effort(600, n_descending=36, n_steps=14, max_rounds=40, patience=2, is_thorough=True)
_HARD = Effort(1200, n_descending=72, n_steps=30, max_rounds=40, patience=5, is_thorough=True)
_EFFORTS = (_BRIEF, _BRIEF, _HARD, _HARD, _HARD, _HARD)
"""Those of the searches, which are independent of each other."""

_MOST_FAILURES = 3

_SEARCHED_ROWS = 256
"""A search has so many random rows."""

_WORST_ROWS = 64
"""It also has so many that each earlier one's best fit missed most."""

_N_POLISHED = 3
"""So many of its results go to the solver."""

_SHORT_TABLE = 4096
"""On a longer table only one does."""

_CLOSE = 1.2
"""Nor does one whose loss is this factor above the lowest, if the search saw the loss itself."""

_POLISHING = Tolerance(n_steps=500, nats=1e-9)

_MOST_SWEEPS = 20

_SAME_FIT = 0.01
"""Two fits are the same if their χ² differ by less."""

_CLEARLY_LOWER = 0.999

_EXACT = 1e-18
"""So are all below this relative squared error."""


class UndefinedRowsError(Exception):
    """No parameters were found that give every row a value. It holds the rows of X at fault."""


class _Result(NamedTuple):
    loss: float
    model: Model


class _Search:
    """Independent searches for the parameters of one form."""

    def __init__(
        self,
        model: Model,
        likelihood: Likelihood,
        allows: Callable[[Model], bool] | None,
        seed: int,
        stop: Callable[[], bool],
    ) -> None:
        self.model = model
        self.likelihood = likelihood
        self.allows = allows
        self.stop = stop
        self.random = np.random.default_rng(seed)
        self.parameters = Parameters(model)
        self.form = pooled(model.nodes)
        self.is_linear = len(linear_constants(Constants(self.form))) == len(self.parameters)
        self._solved = likelihood.as_in_the_kernel()
        self._telling_rows = np.empty(0, np.intp)
        self._used_levels: set[int] = set()

    def loss(self, model: Model) -> float:
        return self.likelihood.relative(self.likelihood.values(model.nodes))

    def _note_telling_rows(self, best: Model) -> None:
        """Add the rows that a fit misses most, and those that each parameter moves most."""
        table, parameters = self.likelihood.table, Parameters(best)
        values, jacobian = parameters.linearise(
            parameters.values, table.X, self.likelihood.functions
        )
        misses = np.abs(table.y - values) * np.sqrt(table.weight)
        worst = np.argsort(misses)[-_WORST_ROWS:]  # NaN comes last
        moved_most = np.abs(jacobian).argmax(axis=1)
        self._telling_rows = np.unique(np.concatenate([self._telling_rows, worst, moved_most]))

    def _multistarts(self, best: Model | None, effort: Effort) -> list[tuple[MultiStart, Table]]:
        """Set up least-squares problems that are like the loss near the best fit so far."""
        tables = self.likelihood.starting_tables()
        if best is not None:
            self._note_telling_rows(best)
            if np.isfinite(values := self.likelihood.values(best.nodes)).all():
                tables = [self._solved.working_table(values)]
        n_rows = len(self.likelihood.rows.y)
        drawn = self.random.choice(n_rows, min(n_rows, _SEARCHED_ROWS), replace=False)
        rows, seed = np.union1d(self._telling_rows, drawn), int(self.random.integers(2**32))
        functions = self.likelihood.functions
        return [
            (MultiStart(self.form, t.take(rows), functions, effort, seed, t), t) for t in tables
        ]

    def _starts(
        self, search: MultiStart, table: Table, guesses: Sequence[Array]
    ) -> Iterator[Model]:
        found = list(search.search(guesses, self.stop))
        if not self.model.has_levels:
            yield from map(self.parameters.model_at, found)
            return
        guessed = [guess for guess in guesses if not np.isnan(guess).any()]
        functions, starts = self.likelihood.functions, found[:1] + guessed
        start = start_by_level(
            self.model, starts, table, functions, self.random, self.stop, self._used_levels
        )
        yield from [start] if start else []

    def _polished(self, start: Model, search: MultiStart) -> Model:
        model = solve(start, self._solved, _POLISHING, self.stop)
        if model.has_levels or not breaks_of(search.trials):
            return model
        table = self._solved.working_table(self.likelihood.values(model.nodes))
        trials = Trials(model.nodes, table, self.likelihood.functions)
        placed, _ = place_breaks(trials, trials.constants.values, _MOST_SWEEPS)
        moved = solve(self.parameters.model_at(placed), self._solved, _POLISHING, self.stop)
        return moved if self.loss(moved) <= self.loss(model) * (1 + 1e-11) else model

    def _worth_polishing(self, found: list[_Result], saw_the_loss: bool) -> list[_Result]:
        found = [result for result in found if result.loss < math.inf]
        if self.allows:
            return found
        found = found[: _N_POLISHED if len(self.likelihood.rows.y) <= _SHORT_TABLE else 1]
        return [r for r in found if r.loss <= _CLOSE * found[0].loss] if saw_the_loss else found

    def _attempt(
        self, searches: list[tuple[MultiStart, Table]], guesses: Sequence[Array]
    ) -> list[_Result]:
        """Search, and return the allowed results, the best first."""
        first, _ = searches[0]

        def ranked(models: Iterator[Model]) -> list[_Result]:
            results = []
            for model in models:
                is_aliased = first.is_aliased(Constants(pooled(model.nodes)).values)
                results.append(_Result(self.loss(model) * (2 if is_aliased else 1), model))
            return sorted(results, key=lambda result: result.loss)

        found = ranked(start for pair in searches for start in self._starts(*pair, guesses))
        saw_all_rows = len(first.trials.table.y) == len(self.likelihood.rows.y)
        saw_the_loss = saw_all_rows and self._solved.is_least_squares
        worthy = self._worth_polishing(found, saw_the_loss)
        polished = (self._polished(result.model, first) for result in worthy)
        allowed = ranked(model for model in polished if not self.allows or self.allows(model))
        if allowed or worthy:
            return allowed
        return found[:1] or [
            _Result(math.inf, with_one_value(self.parameters, first.least_undefined()))
        ]

    def run(self, guesses: Sequence[Array], is_near: bool = False) -> _Result | None:
        """Search until two searches meet. Return None if every fit was refused."""
        exact = self.likelihood.floor(_EXACT)
        margin = 1 + _SAME_FIT / min(len(self.likelihood.rows.y), _SHORT_TABLE)
        best = _Result(self.loss(self.model), self.model) if is_near else None
        if best and self.allows and not self.allows(self.model):
            best = None
        is_confirmed = False
        for attempt, effort in enumerate(_EFFORTS, 1):
            searches = self._multistarts(best.model if best else None, effort)
            for result in self._attempt(searches, guesses if attempt == 1 else ())[:1]:
                lowest = best.loss if best else math.inf
                have_met = max(result.loss, lowest) < min(result.loss, lowest) * margin + exact
                is_confirmed = have_met or result.loss < (math.inf if self.is_linear else exact)
                best = result if result.loss <= lowest else best
            has_failed = attempt >= _MOST_FAILURES and not (best and best.loss < math.inf)
            if is_confirmed or has_failed or self.stop():
                break
        return best and _Result(best.loss, best.model.replace(is_confirmed=is_confirmed))


def search_as_it_is(model: Model, likelihood: Likelihood) -> Model | None:
    """Return the best parameters, without guesses, constraints or other origins."""
    result = _Search(model, likelihood, None, 0, never).run(())
    return result.model if result else None


def find_optimum(
    model: Model,
    likelihood: Likelihood,
    guesses: Sequence[Array],
    seed: int,
    stop: Callable[[], bool],
    allows: Callable[[Model], bool] | None = None,
    is_near: bool = False,
) -> Model | None:
    """Return the allowed parameters with the lowest loss, or None if no fit is allowed.

    `guesses` have a value, or NaN, for each parameter. A model that `is_near` is at a local
    optimum already, which counts as one search.
    """

    def find(form: Model) -> Model | None:
        if not len(Parameters(form)):
            return form if not allows or allows(form) else None
        search = _Search(form, likelihood, allows, seed, stop)
        result = search.run(guesses, is_near) if form is model else search.run(())
        return result.model if result else None

    def loss(fitted: Model) -> float:
        return likelihood.relative(likelihood.values(fitted.nodes))

    with np.errstate(all="ignore"):
        best = whatever_the_origin(model, likelihood, find)
        # The guesses are for the columns as they are.
        if best and guesses and best.origins != model.origins and (guessed := find(model)):
            best = guessed if loss(guessed) < _CLEARLY_LOWER * loss(best) else best
    if best is not None and loss(best) == math.inf:
        raise UndefinedRowsError(likelihood.rows.X[~np.isfinite(likelihood.values(best.nodes))])
    return best
