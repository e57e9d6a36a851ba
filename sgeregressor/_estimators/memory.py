"""Refuse a population that the memory cannot hold, and name it if the memory runs out anyway."""

import contextlib
import math
import os
import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

_BYTES_PER_INDIVIDUAL = 15_000
"""Its slot and its child's, each with genes and a program of the usual length, and a copy while
the slots are widened."""

_USABLE_SHARE = 0.5


def _memory() -> float:
    """Return the bytes that this process may use, or infinity if that is unknown."""
    limits = [math.inf]
    if sys.platform != "win32":
        import resource

        limits += [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
        limits += [resource.getrlimit(resource.RLIMIT_AS)[0]]
        with contextlib.suppress(OSError, ValueError):  # a container's limit
            limits += [int(Path("/sys/fs/cgroup/memory.max").read_text())]
    return min(limit for limit in limits if limit > 0)


def check_memory(n_individuals: int) -> None:
    """Refuse so many individuals if they would fill the memory."""
    needed, memory = n_individuals * _BYTES_PER_INDIVIDUAL, _memory()
    if needed > _USABLE_SHARE * memory:
        raise ValueError(
            f"population_size times n_islands is {n_individuals}, which needs about "
            f"{needed / 1e9:.1f} GB of memory. That is over half of the {memory / 1e9:.1f} GB "
            "here. Use fewer individuals and more generations."
        )


@contextlib.contextmanager
def naming_the_population(parameters: Mapping[str, Any]) -> Iterator[None]:
    """Add the likely remedy to a `MemoryError`."""
    try:
        yield
    except MemoryError as error:
        error.add_note(
            f"The memory ran out with population_size={parameters['population_size']}, n_islands="
            f"{parameters['n_islands']} and max_size={parameters['max_size']}. Lower one of them."
        )
        raise
