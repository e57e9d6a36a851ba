"""Share a fit's work among threads."""

import contextlib
import copy
import functools
import itertools
import queue
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from typing import Any, TypeVar

import joblib

from sgeregressor._base.arrays import Array
from sgeregressor._kernels.tickets import new_tickets
from sgeregressor._search.budget import Budget
from sgeregressor._search.settings import Settings
from sgeregressor._search.worker import Worker

Item = TypeVar("Item")
Result = TypeVar("Result")

Breed = Callable[[Worker, slice], None]
Score = Callable[[Worker, slice, Array], None]
"""Each works on a slice of the items. Threads that score the same slice share its tickets."""

_CHUNK_SECONDS = 0.03
"""The budget is looked at between slices, so none should take longer."""

_FIRST_CHUNK, _MAX_GROWTH = 14, 4
"""A slice is at most so many times as long as the last, whose timing may have been luck."""


def count_threads(n_jobs: int | None) -> int:
    """Resolve ``n_jobs`` for this machine. joblib would answer for a cluster, or for processes."""
    if n_jobs is None:
        backend, configured = joblib.parallel.get_active_backend()
        # A cluster's back end asks for all cores by default, even within each of its own tasks.
        n_jobs = configured if configured and backend.default_n_jobs == 1 else 1
    if 0 < n_jobs <= 2:
        return int(n_jobs)
    n_cores = int(joblib.cpu_count())
    return max(n_cores + 1 + int(n_jobs), 1) if n_jobs < 0 else min(int(n_jobs), n_cores)


def taken_from(waiting: deque[Item]) -> Iterator[Item]:
    """Yield the items that no other thread has taken."""
    with contextlib.suppress(IndexError):
        while True:
            yield waiting.popleft()


class _Helpers:
    """A pool of threads. Python's own takes no more work once the main thread has ended."""

    def __init__(self, count: int) -> None:
        self._jobs: queue.SimpleQueue[tuple[Future[None], Callable[[], None]] | None] = (
            queue.SimpleQueue()
        )
        self._threads: list[threading.Thread] = []
        with contextlib.suppress(RuntimeError):  # no more threads: the caller does their share
            for _ in range(count):
                thread = threading.Thread(target=self._serve, daemon=True)
                thread.start()
                self._threads.append(thread)

    def _serve(self) -> None:
        for future, job in iter(self._jobs.get, None):
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(job())
                except BaseException as error:
                    future.set_exception(error)

    def submit(self, job: Callable[[], None]) -> Future[None]:
        future: Future[None] = Future()
        if self._threads:
            self._jobs.put((future, job))
        return future

    def close(self) -> None:
        for _ in self._threads:
            self._jobs.put(None)
        for thread in self._threads:
            thread.join()


class Threads(contextlib.AbstractContextManager["Threads"]):
    """Workers on threads. Which of them does an item never changes its result."""

    def __init__(self, settings: Settings, n_threads: int, budget: Budget) -> None:
        self.workers = [Worker(settings) for _ in range(n_threads)]
        self.budget = budget
        self._pool = _Helpers(n_threads - 1)
        self._chunk = _FIRST_CHUNK

    def __exit__(self, *exception: object) -> None:
        self._pool.close()

    def share(self, breed: Breed | None, score: Score, n_items: int, at_least: int = 0) -> int:
        """Breed and score items. Return how many, from the first on, were done.

        Once the budget is spent, only the first `at_least` are.
        """
        done = 0
        while done < (end := min(at_least, n_items) if self.budget.spent() else n_items):
            count, began = min(self._chunk, end - done), time.perf_counter()
            self._share_chunk(breed, score, done, count)
            rate = count / max(time.perf_counter() - began, 1e-6)
            fitting = min(int(rate * _CHUNK_SECONDS), _MAX_GROWTH * self._chunk)
            done, self._chunk = done + count, max(fitting, len(self.workers))
        return done

    def _share_chunk(self, breed: Breed | None, score: Score, start: int, count: int) -> None:
        """Give each thread a slice, which then stays in its cache. The quick ones help the rest."""
        n_parts = min(len(self.workers), count)
        bounds = [start + count * part // n_parts for part in range(n_parts + 1)]
        waiting = deque(slice(*pair) for pair in itertools.pairwise(bounds))
        scoring: list[tuple[slice, Array]] = []

        def work(worker: Worker) -> None:
            for part in taken_from(waiting):
                if breed:
                    breed(worker, part)
                scoring.append((part, tickets := new_tickets()))
                score(worker, part, tickets)
            for part, tickets in scoring:
                if tickets[0] < part.stop - part.start:
                    score(worker, part, tickets)

        self._on_all_threads(work, self.workers[:n_parts])

    def map(self, job: Callable[[Item], Result], items: Iterable[Item]) -> list[Result]:
        """Return a job's result for each item. The threads begin them in order."""
        waiting, results = deque(enumerate(items)), dict[int, Result]()

        def work(_: Worker) -> None:
            try:
                for place, item in taken_from(waiting):
                    results[place] = job(item)
            finally:
                waiting.clear()

        self._on_all_threads(work, self.workers)
        return [results[place] for place in sorted(results)]

    def split(self, job: Callable[["Threads"], None]) -> None:
        """Run a job on every thread at once, each with a team of that thread alone."""
        teams = [copy.copy(self) for _ in self.workers]
        for team, worker in zip(teams, self.workers, strict=True):
            team.workers = [worker]
        self._on_all_threads(job, teams)
        self._chunk = teams[0]._chunk

    def _on_all_threads(self, job: Callable[[Any], None], arguments: list[Any]) -> None:
        helpers = [
            self._pool.submit(functools.partial(job, argument)) for argument in arguments[1:]
        ]
        try:
            job(arguments[0])
        finally:
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
