"""What the schedule needs to know about a population."""

import math
from collections.abc import Callable
from typing import NamedTuple

from sgeregressor._base.arrays import Array
from sgeregressor._scoring.sampler import Sampler
from sgeregressor._search.survival import ARCHIVE_SIZE, rough_description_lengths

_LEVEL = 1.02
"""A fitness within this factor of another is as good."""


class Status(NamedTuple):
    """How a generation ended."""

    fitness: float  # of the population's best by description length
    size: int  # of the same
    length: float  # of the same
    exact_complexity: int  # of the simplest exact fit, plus 1; or 0 if there is none
    leads: Callable[[], bool]  # no earlier population did better at the best's size


def status_of(
    individuals: Array, ranked: Array, kept: Array, sampler: Sampler, floors: tuple[float, float]
) -> Status:
    """Sum up a population. `floors` are the fitness and the squared error of an exact fit."""
    # The best description length is on the first front, which is no longer than the archive.
    front = individuals.take(ranked[:ARCHIVE_SIZE])
    lengths = rough_description_lengths(front, sampler.likelihood, floors[0])
    best = front[lengths.argmin()]
    archive = individuals.take(kept)

    def leads() -> bool:
        rivals = archive["fitness"][archive["complexity"] <= best["complexity"]]
        return bool(best["fitness"] <= _LEVEL * rivals.min(initial=math.inf))

    # Any formula with a parameter for each row is exact, and so is an alias.
    exact = archive[archive["squared_error"] <= floors[1]]
    if len(exact):
        tested = (exact["n_parameters"] < len(sampler.sample.y)) | sampler.is_trivial
        exact = exact[tested & (exact["fitness"] < 1)][:1]
    return Status(
        fitness=float(best["fitness"]),
        size=int(best["size"]),
        length=float(lengths.min()),
        exact_complexity=1 + int(exact["complexity"][0]) if len(exact) else 0,
        leads=leads,
    )
