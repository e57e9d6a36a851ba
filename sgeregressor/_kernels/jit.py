"""The project's Numba decorators, and a watch on the compiler."""

import contextlib
import gc
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import overload, register_jitable

from sgeregressor._kernels.helpers import wait_for

Function = TypeVar("Function", bound=Callable[..., Any])


def _private_options(**options: bool) -> dict[str, bool]:
    """Keep those of Numba's undocumented options that this version has. They only save time."""
    try:
        from numba.core.cpu import CPUTargetOptions
    except ImportError:
        return {}
    return {name: value for name, value in options.items() if hasattr(CPUTargetOptions, name)}


# Kernels never allocate, so reference counting of arrays would be pure cost.
OPTIONS = {
    "fastmath": False,
    "error_model": "numpy",
    **_private_options(_nrt=False, no_cfunc_wrapper=True),
}

widen = cast(Callable[[Any], int], np.int64)
"""Make an integer 64 bits wide. A narrow argument would compile its callee again."""

compile_listeners: list[Callable[[], None]] = []
"""Called before each of the compiler's passes over a kernel. One may raise, to stop it there."""


def _tell_listeners() -> None:
    for listener in tuple(compile_listeners):
        listener()


class _Passes(event.Listener):  # type: ignore[misc]
    """Tells the listeners of the passes."""

    def on_start(self, _: Any) -> None:
        if is_compiling():
            _tell_listeners()

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:run_pass", _Passes())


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


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Time a compilation. It makes millions of objects, which the collector would visit in vain."""
    collecting = gc.isenabled()
    gc.disable()
    try:
        with _stopwatch.running():
            yield
    finally:
        if collecting:
            gc.enable()


def _lean_compiler() -> dict[str, Any]:
    try:
        from sgeregressor._kernels.lean import KernelCompiler
    except (ImportError, AttributeError):
        return {}
    return {"pipeline_class": KernelCompiler}


def kernel(function: Function) -> Function:
    """Compile, on first use, a function that Python calls."""
    if numba.config.DISABLE_JIT:
        return function
    dispatcher = numba.njit(nogil=True, **OPTIONS, **_lean_compiler())(function)
    compile_here = dispatcher.compile

    def compile_or_load(signature: Any) -> Any:
        with compiling():
            wait_for(function.__name__, signature, _tell_listeners)
            return compile_here(signature)

    dispatcher.compile = compile_or_load
    with contextlib.suppress(Exception):  # no writable folder, or another Numba: go without
        from sgeregressor._kernels.cache import Cache

        dispatcher._cache = Cache(function)
    return cast(Function, dispatcher)


def _register(function: Function, **options: Any) -> Function:
    try:
        from sgeregressor._kernels.lean import register

        register(function, OPTIONS | options)
    except (ImportError, AttributeError):
        register_jitable(**OPTIONS, **options)(function)
    return function


def subroutine(function: Function) -> Function:
    """Let kernels call a function. From Python it stays plain Python."""
    return _register(function)


def by_options(default: Function, kind: type, special: Function) -> Function:
    """Return a subroutine that is `special` if its last argument is of a kind, and else `default`.

    The choice is made when compiling, so a fit compiles only the one that it uses.
    """

    def choose(*arguments: Any) -> Any:
        return (special if isinstance(arguments[-1], kind) else default)(*arguments)

    def compile_one(*arguments: Any) -> Any:
        chosen = special if arguments[-1].instance_class is kind else default
        return lambda *arguments: chosen(*arguments)

    overload(choose, jit_options=OPTIONS, strict=False)(compile_one)
    return cast(Function, choose)


def inlined(function: Function) -> Function:
    """Like `subroutine`, for a function whose work costs less than passing its arrays."""
    return _register(function, forceinline=True)
