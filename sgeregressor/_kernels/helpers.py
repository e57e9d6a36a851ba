"""Compile a kernel in a second process, while this one compiles another.

The helper leaves its result in the disk cache. If anything goes wrong with it, the kernel is not
there, and is compiled here as usual.
"""

import atexit
import contextlib
import os
import pickle
import subprocess
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba

_POLL_SECONDS = 0.05

# The package's own __init__ would import scikit-learn and pandas, which take seconds.
_PROGRAM = """
import gc, importlib, os, pickle, sys, types
gc.disable()
sys.path[:], package, module, name, arguments = pickle.load(sys.stdin.buffer)
sys.modules["sgeregressor"] = types.ModuleType("sgeregressor")
sys.modules["sgeregressor"].__path__ = [package]
getattr(importlib.import_module(module), name).compile(pickle.loads(arguments))
os._exit(0)
"""

_running: dict[tuple[str, str], "subprocess.Popen[bytes]"] = {}


def _is_python() -> bool:
    """Tell whether `sys.executable` is Python, and not an application that embeds it."""
    return Path(sys.executable or "").name.lower().startswith("python") and not hasattr(
        sys, "frozen"
    )


def compile_ahead(kernel: Any, arguments: tuple[Any, ...]) -> None:
    """Start compiling a kernel for arguments like these, unless it is at hand."""
    with contextlib.suppress(Exception):  # such as a kernel without a cache
        signature, function = tuple(map(numba.typeof, arguments)), kernel.py_func
        key = (function.__name__, str(signature))
        if signature in kernel.overloads or key in _running or not _is_python():
            return
        if kernel._cache.lacks(signature, kernel.targetctx):
            package = str(Path(__file__).parents[1])
            order = (
                sys.path,
                package,
                function.__module__,
                function.__name__,
                pickle.dumps(signature),
            )
            _running[key] = helper = subprocess.Popen(
                [sys.executable, "-P", "-c", _PROGRAM],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                env=os.environ | {"NUMBA_CACHE_DIR": numba.config.CACHE_DIR},
            )
            with helper.stdin or contextlib.nullcontext() as pipe:
                pickle.dump(order, pipe)  # type: ignore[arg-type]


def wait_for(name: str, signature: Any, meanwhile: Callable[[], None]) -> None:
    """Wait for the helper that compiles a kernel for a signature, if there is one."""
    helper = _running.get((name, str(signature)))
    while helper and helper.poll() is None:
        meanwhile()
        with contextlib.suppress(subprocess.TimeoutExpired):
            helper.wait(_POLL_SECONDS)


@atexit.register
def _end_helpers() -> None:
    for helper in _running.values():
        helper.kill()
        helper.wait()
