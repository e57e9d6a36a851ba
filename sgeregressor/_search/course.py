"""How a search spends its generations: on how many rows, on how large formulas, and when to stop.

Every decision rests on generations and fitness, never on the clock, so that a fit repeats.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Self

from .problem import Problem

_PROGRESS = 1.05
"""Real progress raises the fitness to this power: 6% off a loss of 0.3, and half off 1e-6."""

_FIRST_ROOM, _RESTART_ROOM, _MORE_ROOM = 39, 21, 12
"""Nodes beyond the smallest formula. Large ones mimic a law so well that they hide it."""

# Generations without progress, before:
_MORE_ROWS = 20
_LARGER_FORMULAS = 12
_ACCEPTING_AN_EXACT_FIT = 25
_RESTARTING_NEAR_A_LAW, _RESTARTING = 40, 200

_ENOUGH_ROWS = 4096
_NEAR_A_LAW = 3e-3
"""Below this fitness an exact form is likely to exist, and a new start likelier to find it."""


class Standing(NamedTuple):
    """How a generation ended."""

    fitness: float  # the population's best
    exact_size: int  # of the smallest exact fit, or 0
    leads: Callable[[], bool]  # no earlier population did better at the best's size
    overfits: Callable[[], bool]  # the best does clearly worse on the rows that it has not seen


@dataclass
class Course:
    """Where one island's search stands."""

    seed: int
    n_rows: int
    single: bool  # the rows are in float32
    max_size: int
    generation: int = -1
    evaluations: int = 0
    meetings: int = 0  # with the other islands
    mark: float = math.inf  # the fitness at the last real progress
    marked_at: int = 0
    exact_size: int = 0
    restart: bool = False  # the next generation starts from nothing
    exploring: bool = False  # it has restarted, and its formulas are still small
    done: bool = False

    @classmethod
    def start(cls, problem: Problem, seed: int) -> Self:
        """Return the course of a new search."""
        return cls(
            seed, problem.first_n_rows, problem.starts_single, _first_size(problem, _FIRST_ROOM)
        )

    def start_again(self, problem: Problem) -> None:
        """Prepare for a new population, of small formulas."""
        self.max_size = _first_size(problem, _RESTART_ROOM)
        self.exploring = self.max_size < problem.settings.limits.max_size

    def note(self, mark: float = math.inf) -> None:
        """Count generations without progress from here."""
        self.mark, self.marked_at = mark, self.generation

    def _needs_rows(self, standing: Standing) -> bool:
        return self.n_rows < _ENOUGH_ROWS or standing.overfits()

    def steer(self, problem: Problem, standing: Standing) -> bool:
        """Decide what comes next. Return whether the rows changed, which makes all scores stale."""
        n_rows, largest = len(problem.sample.y), problem.settings.limits.max_size
        if standing.exact_size != self.exact_size:
            self.exact_size = standing.exact_size
            self.note()
        goal = min(self.mark, 0.9) ** _PROGRESS if self.mark < 0.9 else 0.995 * self.mark
        if standing.fitness < goal and not self.exact_size:
            self.note(standing.fitness)
        stalled = self.generation - self.marked_at

        if self.exact_size and self.single:
            self.single = False
            return True
        if self.exact_size:
            if stalled < _ACCEPTING_AN_EXACT_FIT and not problem.is_trivial:
                return False
            self.done, self.n_rows = self.n_rows == n_rows, n_rows
            return not self.done
        if self.max_size < largest and stalled >= _LARGER_FORMULAS and standing.leads():
            self.max_size = min(max(self.max_size + _MORE_ROOM, self.max_size * 5 // 4), largest)
            self.exploring &= self.max_size < largest
            self.note(self.mark)
        elif self.n_rows < n_rows and stalled == _MORE_ROWS and self._needs_rows(standing):
            self.n_rows = min(2 * self.n_rows, n_rows)
            self.note()
            return True
        elif self.max_size < largest:
            self.restart = stalled >= _LARGER_FORMULAS
        else:
            near = standing.fitness < _NEAR_A_LAW
            self.restart = stalled >= (_RESTARTING_NEAR_A_LAW if near else _RESTARTING)
        return False


def _first_size(problem: Problem, room: int) -> int:
    """Return the limit on size with which a population starts."""
    settings = problem.settings
    if settings.initial or not settings.pareto:
        return settings.limits.max_size
    smallest = (
        int(settings.grammar.tables.nonterminals[0]["min_size"]) + 4 * settings.weighted_terms
    )
    return min(smallest + room, settings.limits.max_size)
