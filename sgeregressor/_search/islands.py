"""Run islands up to a generation or a deadline, here or through joblib, with migration."""

import math
from collections import deque
from collections.abc import Callable
from typing import Any

import joblib
import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._kernels.streams import mix
from sgeregressor._scoring.data import Table
from sgeregressor._search.budget import Budget
from sgeregressor._search.island import Island
from sgeregressor._search.settings import Settings
from sgeregressor._search.threads import Threads

MIGRATION_INTERVAL = 25
"""Generations between migrations: enough for the islands to differ."""

_REMOTE_SECONDS = 0.5
"""A task on a cluster returns after this long, which bounds the wait at Ctrl-C."""


def _is_behind(island: Island, until: int) -> bool:
    return island.schedule.generation < until and not island.schedule.done


def advance(
    parts: tuple[Settings, Table, float], snapshot: dict[str, Any], until: int, seconds: float
) -> tuple[dict[str, Any], list[tuple[Array, Array | None]], float]:
    """Run an island on another process. It depends on its arguments alone, so it can be retried.

    They are tuples and dicts, which joblib sends with the task. An array would be stored on one
    worker, and be lost with it.
    """
    (settings, sample, n_observations), budget = parts, Budget(seconds)
    island = Island(settings, settings.sampler(sample, n_observations), 0)
    with Threads(settings, 1, budget) as threads:
        island.restore(snapshot, threads)
        while _is_behind(island, until):
            island.step(threads)
            if budget.spent() or budget.elapsed() > _REMOTE_SECONDS:
                break
    return island.snapshot(), island.log, budget.compiling()


def uses_other_processes(settings: Settings) -> bool:
    """Tell whether the user has set up a joblib back end, such as Dask, for several islands."""
    backend = joblib.parallel.get_active_backend(prefer="threads")[0]
    return settings.n_islands > 1 and not getattr(backend, "uses_threads", False)


def _run_elsewhere(islands: list[Island], until: int, threads: Threads, n_jobs: int | None) -> None:
    budget, first = threads.budget, islands[0]
    parts, seconds = (
        (first.settings, first.sampler.sample, first.sampler.n_observations),
        budget.seconds - budget.elapsed(),
    )
    results = joblib.Parallel(n_jobs=n_jobs, prefer="threads", batch_size=1)(
        joblib.delayed(advance)(parts, island.snapshot(), until, seconds) for island in islands
    )
    for island, (snapshot, log, _) in zip(islands, results, strict=True):
        island.restore(snapshot, threads)
        island.log += log
    budget.excuse(max(compiling for _, _, compiling in results))


def _run_side_by_side(
    islands: list[Island], until: int, threads: Threads, report: Callable[[], None]
) -> None:
    """Give each thread whole generations, which spares the waiting, while there are enough."""
    waiting, enough = deque(islands), True

    def work(alone: Threads) -> None:
        nonlocal enough
        try:
            while enough and not threads.budget.spent():
                try:
                    island = waiting.popleft()
                except IndexError:
                    return
                island.step(alone)
                if _is_behind(island, until):
                    waiting.append(island)
                if alone.workers[0] is threads.workers[0]:
                    report()
        finally:
            enough = False

    threads.split(work)


def _migrate(islands: list[Island], threads: Threads) -> None:
    """Send each island's best to the next one in a ring."""
    groups = [island.emigrants() for island in islands]
    for place, island in enumerate(islands):
        island.welcome(groups[place - 1], threads)


def evolve(
    islands: list[Island],
    generations: int | None,
    threads: Threads,
    n_jobs: int | None,
    report: Callable[[], None],
) -> None:
    """Run until the last generation, an exact fit, or the end of the budget.

    Islands meet only at fixed generations, so the result is the same wherever they run.
    """
    last = math.inf if generations is None else generations
    elsewhere = uses_other_processes(islands[0].settings)
    while True:
        next_migration = (
            min(island.schedule.migrations for island in islands) + 1
        ) * MIGRATION_INTERVAL
        until = int(min(next_migration, last))
        behind = [island for island in islands if _is_behind(island, until)]
        unborn = islands[0].schedule.generation < 0
        if threads.budget.spent() and not unborn:
            return
        if behind and elsewhere:
            _run_elsewhere(behind, until, threads, n_jobs)
        elif len(behind) >= len(threads.workers) > 1 and not unborn:
            _run_side_by_side(behind, until, threads, report)
        elif behind:
            for island in behind:
                island.step(threads)
        elif until < next_migration or any(island.schedule.done for island in islands):
            return
        else:
            if len(islands) > 1:
                _migrate(islands, threads)
            for island in islands:
                island.schedule.count_migration()
        report()


def island_seeds(seed: int, count: int) -> list[int]:
    """Derive a seed for each island."""
    words = np.random.SeedSequence(seed).generate_state(count, np.uint64)
    return [int(word) for word in mix(words)]
