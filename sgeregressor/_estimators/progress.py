"""What ``verbose`` shows."""

import contextlib
import sys
from collections.abc import Iterator

from sgeregressor._kernels import jit
from sgeregressor._search.run import Report

_NOTICE = "sgeregressor: compiling for this machine. It takes some 20 seconds, and only once."


def _is_watched() -> bool:
    """Tell whether someone sits at a terminal or a notebook."""
    with contextlib.suppress(AttributeError, ValueError):  # no stream, or a closed one
        return "ipykernel" in sys.modules or sys.stderr.isatty()
    return False


@contextlib.contextmanager
def progress(verbose: int, done: int, total: int | None) -> Iterator[Report | None]:
    """Yield the function that moves a bar on to a generation, or None if there is no bar."""
    told = not (verbose or _is_watched())

    def notify() -> None:
        nonlocal told
        if not told:
            told = True
            print("\r" * bool(verbose) + _NOTICE, file=sys.stderr, flush=True)

    def report(generation: int, loss: float, size: int) -> None:
        bar.set_postfix_str(f"best loss={loss:.4g}, size={size}", refresh=False)
        bar.update(max(generation - bar.n, 0))

    with contextlib.ExitStack() as stack:
        jit.compile_listeners.append(notify)
        stack.callback(jit.compile_listeners.remove, notify)
        if verbose:
            from tqdm import tqdm

            bar = stack.enter_context(tqdm(total=total, initial=done, unit="gen", desc="Searching"))
        yield report if verbose else None
