"""Run islands on the processes of a joblib back end, such as loky or Dask.

A call to joblib cannot be cut short, and hangs if Ctrl-C has reached the workers. So it is made on
a thread of its own, and the search stops waiting for it when the budget is spent.
"""

import contextlib
import math
import multiprocessing
import queue
import signal
import threading
import time
from collections.abc import Iterator, Sequence
from typing import Any

import joblib

from sgeregressor._base.arrays import Array
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._search.budget import Budget
from sgeregressor._search.island import Island
from sgeregressor._search.reducing import ReducingIsland
from sgeregressor._search.settings import Settings
from sgeregressor._search.threads import Threads

_TASK_SECONDS = 0.5
"""A task returns after this long, which bounds the work that Ctrl-C loses."""

_POLL_SECONDS, _LATE_SECONDS = 0.02, 0.15
"""How often the budget is looked at, and how long a result may take to arrive after its end."""

_POOL_WORKERS = ("LokyProcess", "ForkPoolWorker", "SpawnPoolWorker", "ForkServerPoolWorker")

Result = tuple[int, dict[str, Any], list[tuple[Array, Array | None]]]
"""A task's number, and its island's snapshot and log."""


def _leave_interrupts_to_the_caller() -> None:
    """Keep a pool's worker from dying of Ctrl-C with a queue's lock, or half a message, in hand."""
    in_pool = multiprocessing.current_process().name.startswith(_POOL_WORKERS)
    if in_pool and threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGINT, signal.SIG_IGN)


def advance(
    parts: tuple[Settings, Likelihood],
    snapshot: dict[str, Any],
    number: int,
    until: int,
    seconds: float,
) -> Result:
    """Run an island on another process. It depends on its arguments alone, so it can be retried.

    They are tuples and dicts, which joblib sends with the task. An array would be stored on one
    worker, and be lost with it.
    """
    _leave_interrupts_to_the_caller()
    settings, likelihood = parts
    budget = Budget(seconds)
    island = ReducingIsland(settings, settings.sampler(likelihood), 0)
    with Threads(settings, 1, budget) as threads:
        island.restore(snapshot, threads)
        while island.is_behind(until):
            island.step(threads)
            if budget.spent() or budget.elapsed() > _TASK_SECONDS:
                break
    return number, island.snapshot(), island.log


class _Round:
    """One call to joblib, with a task for each island."""

    def __init__(
        self, islands: Sequence[Island], until: int, budget: Budget, n_jobs: int | None
    ) -> None:
        # A back end keeps the state of its call, and this call may outlast the fit.
        active = joblib.parallel.get_active_backend()[0]
        self.backend = object.__new__(type(active))
        vars(self.backend).update(vars(active))
        parallel = joblib.Parallel(
            n_jobs,
            self.backend,
            return_as="generator_unordered" if active.supports_return_generator else "list",
            batch_size=1,
            pre_dispatch=n_jobs if n_jobs and n_jobs > 0 else "n_jobs",
        )
        first, snapshots = islands[0], [island.snapshot() for island in islands]
        parts = (first.settings, first.sampler.likelihood)

        def tasks() -> Iterator[Any]:
            """Give each task what is left of the one deadline, at the moment that it is sent."""
            for number, snapshot in enumerate(snapshots):
                if not budget.spent():
                    yield joblib.delayed(advance)(parts, snapshot, number, until, budget.left())

        def call() -> None:
            try:
                for result in parallel(tasks()):
                    self.results.put(result)
                self.results.put(None)
            except BaseException as error:
                self.results.put(error)

        self.budget = budget
        self.results: queue.SimpleQueue[Result | BaseException | None] = queue.SimpleQueue()
        self.thread = threading.Thread(target=call, daemon=True)
        self.thread.start()

    def __iter__(self) -> Iterator[Result]:
        """Yield the results that arrive in time."""
        budget = self.budget
        with self.backend.retrieval_context():  # within a Dask task, this frees the worker
            while not budget.interrupted and budget.left() > -_LATE_SECONDS:
                with contextlib.suppress(queue.Empty):
                    result = self.results.get(timeout=_POLL_SECONDS)
                    if result is None:
                        return
                    if not isinstance(result, BaseException):
                        yield result
                        continue
                    time.sleep(_LATE_SECONDS)  # a worker may die of a Ctrl-C before we get it
                    if not budget.interrupted:
                        raise result


class Cluster:
    """The user's back end, for one search."""

    def __init__(self, threads: Threads, n_jobs: int | None) -> None:
        self.threads, self.n_jobs = threads, n_jobs
        self._warm_up: _Round | None = None
        self._ready = threads.budget.left() == math.inf

    @staticmethod
    def is_wanted(settings: Settings, n_jobs: int | None) -> bool:
        """Tell whether the user has set up a back end with processes, for several islands."""
        backend = joblib.parallel.get_active_backend(prefer="threads")[0]
        if settings.n_islands == 1 or getattr(backend, "uses_threads", False):
            return False
        return bool(joblib.effective_n_jobs(n_jobs) > 1 or backend.default_n_jobs != 1)

    def is_ready(self, islands: list[Island]) -> bool:
        """Tell whether the workers should take over.

        They take seconds to start, so under a time limit the search goes on here until they have.
        """
        if not self._ready and self._warm_up is None:
            trials = islands[:1] * min(joblib.effective_n_jobs(self.n_jobs), len(islands))
            until = islands[0].schedule.generation + 1
            self._warm_up = _Round(trials, until, self.threads.budget, self.n_jobs)
        elif not self._ready and self._warm_up and not self._warm_up.thread.is_alive():
            list(self._warm_up)  # to raise what went wrong
            self._ready = True
        return self._ready

    def run(self, islands: list[Island], until: int) -> None:
        """Advance the islands. One whose result comes too late stays as it was."""
        for number, snapshot, log in _Round(islands, until, self.threads.budget, self.n_jobs):
            islands[number].restore(snapshot, self.threads)
            islands[number].log += log
