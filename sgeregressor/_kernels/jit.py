"""The project's Numba decorators, and a disk cache that is safe across upgrades and processes."""

import contextlib
import functools
import hashlib
import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels never allocate, so reference counting of arrays would be pure cost.
OPTIONS = {"fastmath": False, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

widen = cast(Callable[[Any], int], np.int64)
"""Make an integer 64 bits wide. A narrow argument would compile its callee again."""

compile_listeners: list[Callable[[], None]] = []
"""Called just before a kernel that is not in the cache compiles."""


@functools.cache
def source_digest() -> str:
    """Hash every file whose content ends up in machine code."""
    package = Path(__file__).parent.parent
    shared = ("_base/arrays.py", "_base/limits.py", "_expression/operators.py")
    digest = hashlib.sha256()
    for path in [*sorted(package.glob("_kernels/**/*.py")), *(package / name for name in shared)]:
        digest.update(path.read_bytes())
    return digest.hexdigest()


class _NoCache(NullCache):  # type: ignore[misc]
    """Always a miss, of which it tells the listeners."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        for listener in compile_listeners:
            listener()


class _Cache(FunctionCache):  # type: ignore[misc]
    """One pair of files per version of the sources, signature and processor.

    Numba's own cache misses changes to callees in other files. It also numbers the signatures of
    a function in one index, so two processes that compile different ones can swap them.
    """

    def _select_files(self, signature: Any, codegen: Any) -> None:
        arguments = getattr(signature, "args", signature)
        key = (source_digest(), str(arguments), codegen.magic_tuple(), numba.__version__)
        name = f"{self._impl.filename_base}-{hashlib.sha256(repr(key).encode()).hexdigest()[:20]}"
        self._cache_file = IndexDataCacheFile(self._cache_path, name, source_digest())

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        loaded = None
        with contextlib.suppress(Exception):  # a damaged file is only a cache miss
            self._select_files(sig, target_context.codegen())
            loaded = super().load_overload(sig, target_context)
        return _NoCache().load_overload(sig, target_context) if loaded is None else loaded

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):  # a full disk must not fail a fit
            self._select_files(sig, data.codegen)
            self._cache_file.flush()
            super().save_overload(sig, data)


class _Stopwatch:
    """Times the compilation and loading of kernels, which may overlap between threads."""

    def __init__(self) -> None:
        self.lock = threading.Lock()
        self.active = 0
        self.total = self.since = 0.0

    @contextlib.contextmanager
    def running(self) -> Iterator[None]:
        self.change(1)
        try:
            yield
        finally:
            self.change(-1)

    def change(self, step: int) -> float:
        with self.lock:
            now = time.perf_counter()
            self.total += (now - self.since) * (self.active > 0)
            self.since, self.active = now, self.active + step
            return self.total


_stopwatch = _Stopwatch()


def seconds_compiling() -> float:
    """Return the time that this process has spent compiling or loading kernels."""
    return _stopwatch.change(0)


def is_compiling() -> bool:
    """Tell whether some thread is compiling or loading a kernel."""
    return _stopwatch.active > 0


def kernel(function: Function) -> Function:
    """Compile, on first use, a function that Python calls."""
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = numba.njit(nogil=True, **OPTIONS)(function)
    dispatcher.compile = _stopwatch.running()(dispatcher.compile)
    dispatcher._cache = _NoCache()
    with contextlib.suppress(RuntimeError, OSError):  # no writable folder: go without a cache
        dispatcher._cache = _Cache(function)
    return cast(Function, dispatcher)


def subroutine(function: Function) -> Function:
    """Let kernels call a function. From Python it stays plain Python."""
    return cast(Function, register_jitable(**OPTIONS)(function))


def inlined(function: Function) -> Function:
    """Like `subroutine`, for a function whose work costs less than passing its arrays."""
    return cast(Function, register_jitable(forceinline=True, **OPTIONS)(function))
