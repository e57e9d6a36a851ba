"""The evolutionary search, whose best programs become models."""

import dataclasses
import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from sgeregressor._expression.nodes import Nodes, frozen, used_columns
from sgeregressor._expression.offsets import from_origins
from sgeregressor._fits.fit import Fit
from sgeregressor._fits.fitter import Fitter
from sgeregressor._fits.rewriting import Rewriter
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._moves.limits import at_its_limit
from sgeregressor._scoring.refit import FULL_STEPS, Refitter, decode
from sgeregressor._search.budget import while_in_time
from sgeregressor._search.island import Island
from sgeregressor._search.run import Found, Outcome, Report, search
from sgeregressor._search.settings import Settings
from sgeregressor._search.worker import program_of
from sgeregressor._solver.model import Model

_FEWEST_REFITTED = 6
"""Even if the time is up, so many of the best and of the shortest programs are refitted."""

_REFITTING_SHARE = 0.2
"""Of the time that is left."""

_FAR = 1e3
"""A column is far from zero at so many times its range, as a timestamp is."""

_BRIEF_GENERATIONS = 8
_BRIEF_ROWS = 256
_BRIEF_SHARE = 0.1
_N_BRIEF = 6
"""So many programs come from a brief search."""

_FURTHER_GENERATIONS = 80
_GENERATIONS_ON_FEW_ROWS = 150
_FURTHER_SHARE = 0.4

Watcher = Callable[[int, list[Island], float, Nodes | None], bool]
"""Takes a generation, its islands, and the best fitness with its formula. True ends the search."""


def by_urgency(sizes: list[int], out_of_time: Callable[[], bool]) -> Iterator[int]:
    """Yield the places of the first few formulas, and then of the shortest while there is time.

    Short formulas cost little, and without them only the most overfitted would be left to choose.
    """
    places = list(range(len(sizes)))
    places[_FEWEST_REFITTED:] = sorted(places[_FEWEST_REFITTED:], key=sizes.__getitem__)
    return while_in_time(places, out_of_time, 2 * _FEWEST_REFITTED)


def _from_origins(fit: Fit, rewriter: Rewriter) -> Fit:
    """Refit with columns measured from nearby. Far from zero, a rate cannot leave its phase."""
    halves = rewriter.X[:, used_columns(fit.nodes)] / 2
    is_far = np.abs(halves).min(axis=0) / _FAR > np.ptp(halves, axis=0)
    if not (rewriter.is_on and is_far.any()):
        return fit
    shifted = from_origins(fit.nodes, rewriter.X)
    if not rewriter.may_replace(fit.nodes, shifted):
        return fit
    better = rewriter.fitter.fit(fit.model.replace(nodes=shifted))
    return better if better.loss < fit.loss / 2 else fit


def _refitted(found: Found, rewriter: Rewriter) -> Fit:
    """Give a program its weights, fit it fully, and simplify it."""
    fitter = rewriter.fitter
    objective, refitter = fitter.settings.objective, fitter.kernel.refitter
    nodes = decode(found.program, objective)
    scored = refitter.fit_weighted(nodes, FULL_STEPS, found.intercept)
    if scored.loss == math.inf and objective.monotonic:  # the best fit breaks the constraint
        scored = refitter.fit_weighted(nodes, fitter.likelihood.linear_steps, found.intercept)
    model = Model(scored.nodes, found.prior_cost, rates=found.rates)
    fit = Fit(model, fitter, scored.loss, scored.fitness)
    if fit.loss == math.inf:
        return fit
    return fitter.settled(rewriter.tidy(at_its_limit(_from_origins(fit, rewriter), rewriter)))


def _models_of(programs: list[Found], fitter: Fitter) -> list[Model]:
    """Return those that have a fit, in the order of the programs."""
    fitter = fitter.within(_REFITTING_SHARE)
    rewriter, models = Rewriter(fitter), dict[int, Model]()
    sizes = [len(found.program) for found in programs]
    for place in by_urgency(sizes, lambda: bool(models) and fitter.out_of_time()):
        if (fit := _refitted(programs[place], rewriter)).loss < math.inf:
            models[place] = fit.model
    return [models[place] for place in sorted(models)]


class Evolution:
    """The search of one fit. It runs when it is first asked for models.

    Attributes
    ----------
    outcome : Outcome
        What it has left.
    likelihood : Likelihood
        What it ran under.
    stages : list of (int, Nodes)
        Each new best formula, with its generation.
    """

    def __init__(
        self,
        start: int | dict[str, Any],
        generations: int | None,
        n_jobs: int | None,
        report: Report | None,
        watcher: Watcher | None = None,
    ) -> None:
        self._start = start
        self._generations = generations
        self._n_jobs = n_jobs
        self._report = report
        self._watcher = watcher
        self._models: list[Model] | None = None
        self.outcome: Outcome
        self.likelihood: Likelihood
        self.stages: list[tuple[int, Nodes]]

    def __call__(self, fitter: Fitter, fits: Sequence[Fit]) -> Iterator[Model]:
        """Yield the best formulas. Under another family of errors, a shorter search adds more."""
        if self._models is None:
            self._models = self._search(fitter)
            yield from self._models
            return
        earlier = self._models
        if fitter.likelihood.family != self.likelihood.family:
            yield from self._shorter_search(fitter, fitter.on_the_sample(), _FURTHER_GENERATIONS)
        out_of_time = fitter.within(_REFITTING_SHARE).out_of_time
        places = by_urgency([len(model.nodes) for model in earlier], out_of_time)
        yield from (earlier[place] for place in places)

    def anew(self, fitter: Fitter, fits: Sequence[Fit]) -> Iterator[Model]:
        """Yield the formulas of a shorter search on the fitter's own rows."""
        is_short = len(fitter.likelihood.rows.y) <= _BRIEF_ROWS
        most = _GENERATIONS_ON_FEW_ROWS if is_short else _FURTHER_GENERATIONS
        yield from self._shorter_search(fitter, fitter.likelihood, most)

    def _shorter_search(self, fitter: Fitter, rows: Likelihood, most: int) -> list[Model]:
        generations = most if self._generations is None else min(self._generations, most)
        settings = dataclasses.replace(fitter.settings, n_islands=1, persists=False)
        programs = self._side_search(fitter, settings, rows, generations, _FURTHER_SHARE)
        return _models_of(programs, fitter)

    def briefly(self, fitter: Fitter, fits: Sequence[Fit]) -> Iterator[Model]:
        """Yield a few formulas of a search that is just long enough to show the kind of noise."""
        settings = dataclasses.replace(
            fitter.settings,
            n_islands=1,
            by_description_length=True,
            ends_early=False,
            persists=False,
            families=(),
            pursues=False,
        )
        rows = fitter.likelihood.head(_BRIEF_ROWS)
        programs = self._side_search(fitter, settings, rows, _BRIEF_GENERATIONS, _BRIEF_SHARE)
        yield from _models_of(programs[:_N_BRIEF], fitter)

    def _side_search(
        self, fitter: Fitter, settings: Settings, rows: Likelihood, generations: int, share: float
    ) -> list[Found]:
        """Run a search that leaves no history, in a share of the time that is left."""
        budget, seed = fitter.problem.budget, fitter.problem.seed
        with budget.share(share):
            sampler = settings.sampler(rows)
            return search(settings, sampler, seed, generations, budget, self._n_jobs, None).programs

    def _search(self, fitter: Fitter) -> list[Model]:
        settings, budget = fitter.settings, fitter.problem.budget
        self.likelihood = fitter.on_the_sample()
        sampler = settings.sampler(self.likelihood)
        monitor = self._watcher and functools.partial(_show, self._watcher, fitter)
        self.outcome = search(
            settings,
            sampler,
            self._start,
            self._generations,
            budget,
            self._n_jobs,
            self._report,
            monitor,
        )
        self.stages = [(at, _with_weights(program, fitter)) for at, program in self.outcome.stages]
        return _models_of([*self.outcome.programs, *_initial_programs(settings)], fitter)


def _show(watcher: Watcher, fitter: Fitter, generation: int, islands: list[Island]) -> bool:
    fitness, program = min((island.best() for island in islands), key=lambda best: best[0])
    best = None if program is None else _with_weights(program, fitter)
    return watcher(generation, islands, fitness, best)


def _initial_programs(settings: Settings) -> list[Found]:
    """The evidence may prefer a formula of the user's to those that have outlived it."""
    if not settings.by_description_length:
        return []
    programs = filter(None, (program_of(settings, genes) for genes in settings.initial))
    return [Found(program, True, cost, settings.rates) for program, cost in programs]


def _with_weights(program: Any, fitter: Fitter) -> Nodes:
    """Give a program its weights, with as little work as possible."""
    objective, batch = fitter.settings.objective, fitter.kernel.refitter.batch
    nodes = decode(program, objective)
    if not objective.weighted_terms:
        return nodes
    unchecked = batch._replace(options=batch.options._replace(probed=False), monotonic=None)
    steps = 2 + batch.likelihood.linear_steps
    return Refitter(fitter.problem.scorer, unchecked).fit_weighted(frozen(nodes), steps).nodes
