"""What ``verbose`` shows."""

import contextlib
import sys
from collections.abc import Iterator

from sgeregressor._kernels import jit
from sgeregressor._search.run import Report

_NOTICE = "sgeregressor: compiling for this machine; this takes up to a minute, once."


@contextlib.contextmanager
def progress(verbose: int, done: int, total: int | None) -> Iterator[Report | None]:
    """Yield the function that moves a bar on to a generation, or None if there is no bar."""
    if not verbose:
        yield None
        return
    from tqdm import tqdm

    told = False

    def notify() -> None:
        nonlocal told
        if not told:
            told = True
            tqdm.write(_NOTICE, file=sys.stderr)

    def report(generation: int, loss: float, size: int) -> None:
        bar.set_postfix_str(f"best loss={loss:.4g}, size={size}", refresh=False)
        bar.update(max(generation - bar.n, 0))

    jit.compile_listeners.append(notify)
    try:
        with tqdm(total=total, initial=done, unit="gen", desc="Searching") as bar:
            yield report
    finally:
        jit.compile_listeners.remove(notify)
