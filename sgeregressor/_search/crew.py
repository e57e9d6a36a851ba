"""Share a generation's work among threads, and stop it on time or at Ctrl-C."""

import contextlib
import copy
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

from .._kernels import jit
from .settings import Settings
from .worker import Worker

_CHUNK_SECONDS = 0.03
_SMALLEST_CHUNK = 8


class Budget:
    """A deadline that leaves out compilation, and a flag for Ctrl-C."""

    def __init__(self, seconds: float | None) -> None:
        self.seconds = math.inf if seconds is None else seconds
        self.interrupted = False
        self._start, self._compiled = time.perf_counter(), jit.seconds_compiling()

    def compiling(self) -> float:
        """Return the seconds that compilation has taken so far."""
        return jit.seconds_compiling() - self._compiled

    def excuse(self, seconds: float) -> None:
        """Leave out time that another process spent compiling."""
        self._compiled -= seconds

    def elapsed(self) -> float:
        """Return the seconds used so far."""
        return time.perf_counter() - self._start - self.compiling()

    def spent(self) -> bool:
        """Tell whether the search must stop."""
        return self.interrupted or self.elapsed() >= self.seconds

    @contextlib.contextmanager
    def deferring_interrupts(self) -> Iterator[None]:
        """Turn the first Ctrl-C into the flag, so that it cannot tear the search's state."""
        main = threading.current_thread() is threading.main_thread()
        if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def note(number: int, frame: object) -> None:
            if self.interrupted or jit.is_compiling():
                raise KeyboardInterrupt
            self.interrupted = True

        signal.signal(signal.SIGINT, note)
        try:
            yield
        finally:
            signal.signal(signal.SIGINT, signal.default_int_handler)


class Crew(contextlib.AbstractContextManager["Crew"]):
    """Workers on threads. Which of them does an item never changes its result."""

    def __init__(self, settings: Settings, n_threads: int, budget: Budget) -> None:
        self.workers = [Worker(settings) for _ in range(n_threads)]
        self.budget = budget
        self._pool = ThreadPoolExecutor(max(n_threads - 1, 1))
        self._lock = threading.Lock()
        self._chunk = _SMALLEST_CHUNK

    def __exit__(self, *exception: object) -> None:
        self._pool.shutdown()

    def share(self, job: Callable[[Worker, slice], None], n_items: int, at_least: int = 0) -> int:
        """Run a job on slices of the items. Return how many, from the first on, were done.

        Once the budget is spent, only the first `at_least` items are.
        """
        taken, failed, n_workers = 0, False, len(self.workers)

        def work(worker: Worker) -> None:
            nonlocal taken, failed
            while True:
                with self._lock:
                    end = min(at_least, n_items) if self.budget.spent() else n_items
                    if failed or taken >= end:
                        return
                    # Slices shrink towards the end, so that the threads finish together.
                    fair = end if n_workers == 1 else (end - taken) * 5 // (6 * n_workers)
                    start = taken
                    taken = stop = min(end, start + min(self._chunk, max(fair, _SMALLEST_CHUNK)))
                began = time.perf_counter()
                try:
                    job(worker, slice(start, stop))
                except BaseException:
                    failed = True
                    raise
                rate = (stop - start) / max(time.perf_counter() - began, 1e-6)
                self._chunk = max(1, min(int(rate * _CHUNK_SECONDS), 4 * self._chunk))

        self._on_all_threads(work, self.workers)
        return taken

    def split(self, job: Callable[["Crew"], None]) -> None:
        """Run a job on every thread at once, each with a crew of that thread alone."""
        crews = [copy.copy(self) for _ in self.workers]
        for crew, worker in zip(crews, self.workers, strict=True):
            crew.workers = [worker]
        self._on_all_threads(job, crews)
        self._chunk = crews[0]._chunk

    def _on_all_threads(self, job: Callable[[Any], None], arguments: list[Any]) -> None:
        helpers = [self._pool.submit(job, argument) for argument in arguments[1:]]
        try:
            job(arguments[0])
        finally:
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
