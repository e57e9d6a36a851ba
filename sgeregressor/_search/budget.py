"""Stop a search on time, or at Ctrl-C."""

import contextlib
import gc
import math
import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

from sgeregressor._kernels import jit

_GRACE = 0.35
"""Seconds that finishing may take after Ctrl-C."""

_FINISHING_SHARE, _MOST_FINISHING = 0.12, 1.0
"""Beyond what it needs, finishing gets this share of a limit, up to so many seconds."""

_REPORT_PER_ROW, _MOST_REPORT_ROWS, _REPORT_PER_CELL = 4e-6, 4096, 2e-8
"""The seconds of the model's errors and diagnostics, which no deadline cuts short."""

_MOST_FOR_THE_REPORT = 0.1
"""As a share of the limit."""

_SHORT_LIMIT = 10.0
"""In seconds. Beside a longer one, the garbage collector's pauses do not matter."""

_MOST_SHARE = 0.45
"""Nothing that follows the search gets more of a limit than this."""

_SECONDS_PER_ROW = 1e-6
"""Measuring the front on all rows takes about this long. It gets at most half of the limit."""

_NEVER = 2**30

_collections_are_ours = threading.Lock()

Item = TypeVar("Item")


def while_in_time(
    items: Iterable[Item], out_of_time: Callable[[], bool], at_least: int
) -> Iterator[Item]:
    """Yield items until the time is up, but the first few in any case."""
    for count, item in enumerate(items):
        if count >= at_least and out_of_time():
            return
        yield item


class Budget:
    """A deadline that leaves out compilation, and a flag for Ctrl-C."""

    def __init__(self, seconds: float | None) -> None:
        self.seconds = math.inf if seconds is None else seconds
        self.interrupted = False
        self._deadline, self._noticed = self.seconds, math.inf
        self._start, self._compiled = time.perf_counter(), jit.seconds_compiling()

    def elapsed(self) -> float:
        """Return the seconds used so far."""
        return time.perf_counter() - self._start - (jit.seconds_compiling() - self._compiled)

    def left(self) -> float:
        """Return the seconds until the search must stop."""
        return self.seconds - self.elapsed()

    def spent(self) -> bool:
        """Tell whether the search must stop."""
        return self.interrupted or self.left() <= 0

    def hold_back(self, needed: float) -> None:
        """Keep seconds for what follows all searches and their finishing."""
        self.seconds = self._deadline = self._deadline - min(needed, _MOST_SHARE * self._deadline)

    def reserve_for_finishing(self, needed: float, n_rows: int, n_columns: int = 1) -> None:
        """End the search early enough to finish its formulas, and to measure them on all rows."""
        limit = max(self._deadline - self.elapsed(), 0.0)
        for_the_report = _REPORT_PER_ROW * min(n_rows, _MOST_REPORT_ROWS)
        for_the_report += _REPORT_PER_CELL * n_rows * n_columns
        self._deadline -= min(for_the_report, _MOST_FOR_THE_REPORT * limit)
        ample = min(_FINISHING_SHARE * limit, _MOST_FINISHING)
        fixed = min(needed + ample, _MOST_SHARE * limit)
        self.seconds = self._deadline - fixed - min(_SECONDS_PER_ROW * n_rows, limit / 2)

    def reserved(self) -> float:
        """Return the seconds that finishing will have at least."""
        return self._deadline - self.seconds if self._deadline < math.inf else math.inf

    @contextlib.contextmanager
    def share(self, share: float) -> Iterator[None]:
        """Give a part of the work, such as one class's fit, a share of the time that is left."""
        before = self.seconds, self._deadline
        if share < 1:
            now = self.elapsed()
            self.seconds = self._deadline = now + share * (self._deadline - now)
        try:
            yield
        finally:
            self.seconds, self._deadline = before

    def left_for_finishing(self) -> float:
        """Return the seconds until even finishing must stop."""
        now = self.elapsed()
        if self.interrupted:
            self._noticed = min(self._noticed, now)
        return min(self._deadline, self._noticed + _GRACE) - now

    def overdue(self) -> bool:
        """Tell whether even finishing must stop."""
        return self.left_for_finishing() < 0

    def step(self, share: float) -> Callable[[], bool]:
        """Begin a step of finishing. Return a test of whether it has had its share of the rest."""
        began = self.elapsed()

        def out_of_time() -> bool:
            used = self.elapsed() - began
            return used > share * (used + self.left_for_finishing())

        return out_of_time

    @contextlib.contextmanager
    def deferring_collections(self) -> Iterator[None]:
        """Under a short limit, put off full garbage collections. Each takes tenths of a second.

        Of several fits at once, the first does so for all.
        """
        if self.seconds > _SHORT_LIMIT or not _collections_are_ours.acquire(blocking=False):
            yield
            return
        thresholds = gc.get_threshold()
        try:
            gc.set_threshold(*thresholds[:2], _NEVER)
            yield
        finally:
            gc.set_threshold(*thresholds)
            _collections_are_ours.release()

    @contextlib.contextmanager
    def deferring_interrupts(self) -> Iterator[None]:
        """Turn the first Ctrl-C into the flag, so that it cannot tear the search's state."""
        main = threading.current_thread() is threading.main_thread()
        if not main or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
            yield
            return

        def note(number: int, frame: object) -> None:
            if self.interrupted:
                raise KeyboardInterrupt
            self.interrupted = True

        # Raised at just any point of a compilation, the interrupt may be lost or damage LLVM.
        def stop_compiling() -> None:
            if self.interrupted:
                raise KeyboardInterrupt

        signal.signal(signal.SIGINT, note)
        jit.compile_listeners.append(stop_compiling)
        try:
            yield
        except Exception as error:
            if self.interrupted:
                raise KeyboardInterrupt from error
            raise
        finally:
            jit.compile_listeners.remove(stop_compiling)
            signal.signal(signal.SIGINT, signal.default_int_handler)
