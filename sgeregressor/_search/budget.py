"""Stop a search on time, or at Ctrl-C."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Iterator

from sgeregressor._kernels import jit

_GRACE, _GRACE_SHARE = 0.35, 0.2
"""Seconds that finishing may take after the deadline or Ctrl-C; at most this share of a limit."""

_FINISHING_SECONDS, _FINISHING_SHARE = 0.1, 0.1
"""What is held back for finishing: this long, but at most this share of the limit."""

_SECONDS_PER_ROW = 1e-6
"""Measuring the front on all rows takes about this long. It gets at most half of the limit."""


class Budget:
    """A deadline that leaves out compilation, and a flag for Ctrl-C."""

    def __init__(self, seconds: float | None) -> None:
        self.seconds = math.inf if seconds is None else seconds
        self.interrupted, self._grace = False, min(_GRACE, _GRACE_SHARE * self.seconds)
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

    def reserve_for_finishing(self, n_rows: int) -> None:
        """End the search early enough to finish its formulas, and to measure them on all rows."""
        limit = max(self._deadline - self.elapsed(), 0.0)
        fixed = min(_FINISHING_SECONDS, _FINISHING_SHARE * limit)
        self.seconds = self._deadline - fixed - min(_SECONDS_PER_ROW * n_rows, limit / 2)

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

    def overdue(self) -> bool:
        """Tell whether even finishing must stop."""
        if self.interrupted:
            self._noticed = min(self._noticed, self.elapsed())
        return self.elapsed() > min(self._deadline, self._noticed) + self._grace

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
