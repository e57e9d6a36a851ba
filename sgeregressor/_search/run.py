"""A whole search: start or resume, evolve, finish."""

import hashlib
from collections.abc import Callable
from typing import Any, NamedTuple

import joblib
import numpy as np

from .._arrays import Array
from .._expression.evaluation import call_function
from .._expression.nodes import Nodes
from .._kernels.population import COPSGE
from .crew import Budget, Crew
from .data import Data
from .driver import evolve, island_seeds
from .finish import Finisher, Formula
from .island import Island
from .losses import Loss
from .problem import Problem
from .settings import Settings

FITNESS, SIZE, MEAN_SIZE, EVALUATIONS, RATES = range(5)
"""The columns of an island's log. The rates go on to the end."""

_GRACE = 0.35
"""Seconds that finishing may take after the deadline, or after Ctrl-C."""

Report = Callable[[int, float, int], None]
"""Takes the generation, and the best formula's loss and size."""


class Outcome(NamedTuple):
    """What a search found, and the state from which it can go on."""

    front: list[Formula]
    chosen: int
    probabilities: Array
    history: Array  # the columns of a log, from the first generation of this run on
    losses: list[float]  # the history's fitness in the user's units
    stages: list[tuple[int, Nodes]]  # each new best formula, with its row in the history
    state: dict[str, Any]


def _merge_logs(islands: list[Island]) -> tuple[Array, list[tuple[int, Array]]]:
    """Join the islands' logs into one. An island that stopped early keeps its last row."""
    logs = [island.log for island in islands if island.log]
    if not logs:
        return np.empty((0, RATES + len(islands[0].settings.rates))), []
    length = max(map(len, logs))
    rows = np.array([[log[min(at, len(log) - 1)][0] for at in range(length)] for log in logs])
    leaders = rows[:, :, FITNESS].argmin(axis=0)
    history = rows.mean(axis=0)
    history[:, :MEAN_SIZE] = rows[leaders, np.arange(length), :MEAN_SIZE]
    history[:, EVALUATIONS] = rows[:, :, EVALUATIONS].sum(axis=0)
    latest: list[Array | None] = [None] * len(logs)
    stages: list[tuple[int, Array]] = []
    for at, leader in enumerate(leaders):
        for place, log in enumerate(logs):
            if at < len(log) and log[at][1] is not None:
                latest[place] = log[at][1]
        program = latest[leader]
        if program is not None and (not stages or stages[-1][1] is not program):
            stages.append((at, program))
    return history, stages


def _best_programs(islands: list[Island]) -> list[tuple[Array, Array]]:
    """Return the archives' programs with their rates, fittest first."""
    found = []
    for island in islands:
        population = island.population
        for slot in island.archive:
            individual = population.individuals[slot]
            program = population.nodes[slot, : individual["n_nodes"]]
            found.append((individual["fitness"], program, population.rates[slot].copy()))
    found.sort(key=lambda entry: entry[0])
    return [entry[1:] for entry in found]


def _probabilities(islands: list[Island]) -> Array:
    if islands[0].settings.method.representation != COPSGE:
        return np.asarray(np.mean([island.probabilities for island in islands], axis=0))
    tables = [island.population.probabilities[island.ranked] for island in islands]
    return np.asarray(np.concatenate(tables).mean(axis=0))


def _time_to_finish(seconds: float, n_rows: int) -> float:
    """Return what to hold back from a time limit, for polishing and for the work on all rows."""
    return min(0.1, seconds / 10) + min(1e-6 * n_rows, seconds / 2)


def _context(problem: Problem, data: Data) -> str:
    """Hash what the scores depend on. The user's code counts by what it returns for a probe."""
    settings, probes = problem.settings, list[Any]()
    with np.errstate(all="ignore"):
        for name, arity in settings.grammar.calls:
            arguments = np.random.default_rng(0).normal(0, 3, (arity, 32))
            probes.append(call_function(name, settings.functions[name], list(arguments)).tolist())
    if callable(settings.loss):
        probes.append(Loss(settings.loss, data.sample, 0.0).gained(data.sample.y[::-1]))
    else:
        probes.append(settings.loss)
    return hashlib.sha256(repr((data.fingerprint(), settings.margin, probes)).encode()).hexdigest()


def _resume(islands: list[Island], state: dict[str, Any], same_scores: bool, crew: Crew) -> None:
    for island, snapshot in zip(islands, state["islands"], strict=True):
        new = island.course
        island.restore(snapshot, crew)
        if not same_scores:
            course = island.course
            course.n_rows, course.single = new.n_rows, new.single
            course.exact_size, course.restart, course.done = 0, False, False
            course.note()
            island.seen[:] = 0
            island.rescore(crew)


def search(
    settings: Settings,
    data: Data,
    start: int | dict[str, Any],
    generations: int | None,
    budget: Budget,
    n_jobs: int | None,
    report: Report | None,
) -> Outcome:
    """Search from a seed, or from the state of an earlier search."""
    problem = Problem(settings, data.sample)
    seeds = island_seeds(start if isinstance(start, int) else 0, settings.n_islands)
    islands = [Island(problem, seed) for seed in seeds]
    context = _context(problem, data)
    deadline = budget.seconds
    budget.seconds -= _time_to_finish(deadline, len(data.whole.y))

    def tell() -> None:
        rows = [island.log[-1][0] for island in islands if island.log]
        if report and rows:
            best, course = min(rows, key=lambda row: row[FITNESS]), islands[0].course
            loss = problem.task(course.n_rows, course.single).loss.from_relative(best[FITNESS])
            report(max(island.course.generation for island in islands), loss, int(best[SIZE]))

    n_threads = joblib.effective_n_jobs(n_jobs)
    if n_threads > 2:  # a cluster's count says nothing of this machine
        n_threads = min(n_threads, joblib.cpu_count())
    with Crew(settings, n_threads, budget) as crew:
        if not isinstance(start, int):
            _resume(islands, start, start["context"] == context, crew)
        try:
            evolve(islands, generations, crew, n_jobs, tell)
        except KeyboardInterrupt:  # from another handler than ours, or during compilation
            if budget.interrupted or not any(len(island.archive) for island in islands):
                raise
            budget.interrupted = True

    def out_of_time() -> bool:
        nonlocal deadline
        if budget.interrupted:
            deadline = min(deadline, budget.elapsed())
        return budget.elapsed() > deadline + _GRACE

    state = {"islands": [island.snapshot() for island in islands], "context": context}
    finisher = Finisher(problem, data, crew.workers[0], out_of_time)
    front, chosen = finisher.front(_best_programs(islands))
    history, programs = _merge_logs(islands)
    stages = [(at, finisher.stage(program)) for at, program in programs]
    losses = [finisher.loss.from_relative(fitness) for fitness in history[:, FITNESS].tolist()]
    return Outcome(front, chosen, _probabilities(islands), history, losses, stages, state)
