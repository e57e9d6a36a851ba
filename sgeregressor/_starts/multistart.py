"""Find starting values for a formula's constants, by least squares.

Many starts are drawn, and the best go downhill together. Then one or two constants of the best
results are drawn anew, again and again: a sum of peaks or waves is found one part at a time.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._base.deadlines import never
from sgeregressor._expression.evaluation import Functions
from sgeregressor._expression.nodes import Nodes, used_columns
from sgeregressor._expression.operators import WAVES
from sgeregressor._likelihoods.table import Table
from sgeregressor._starts.breaks import breaks_of, place_breaks
from sgeregressor._starts.draws import Draws
from sgeregressor._starts.trials import Trials


class Effort(NamedTuple):
    """How hard to try."""

    n_drawn: int  # the starts in a round
    n_descending: int  # those that go downhill
    n_steps: int
    max_rounds: int = 1
    patience: int = 1  # it ends after so many rounds without progress
    is_thorough: bool = False  # starts are aimed and tuned, and breaks are placed


DRAWS_ONLY = Effort(n_drawn=200, n_descending=6, n_steps=0)
QUICK = Effort(n_drawn=200, n_descending=8, n_steps=6)

_N_KEPT = 12
"""The results that a round hands on."""

_N_SWEPT = 3
"""So many of them have their breaks placed."""

_PROGRESS = 0.999
"""A round makes progress if the lowest loss falls by this factor."""


def _most_phase(nodes: Nodes, table: Table) -> float:
    """Return how far a wave can turn with half a cycle from each value of a column to the next."""
    if not any(node.op in WAVES for node in nodes):
        return math.inf
    return math.pi * sum(len(np.unique(table.X[:, at])) - 1 for at in used_columns(nodes))


class MultiStart:
    """One formula on some rows. Its waves are tuned on the `whole` table that they are part of."""

    def __init__(
        self,
        nodes: Nodes,
        table: Table,
        functions: Functions,
        effort: Effort,
        seed: int = 0,
        whole: Table | None = None,
    ) -> None:
        whole = whole or table
        most_phase = _most_phase(nodes, whole) if effort.is_thorough else math.inf
        self.effort = effort
        self.trials = Trials(nodes, table, functions, most_phase)
        self._random = np.random.default_rng(seed)
        self._draws = Draws(self.trials, whole, self._random)
        self._nothing = np.empty((0, self.trials.n_constants))

    def _starts(self, earlier: Array) -> Array:
        if self.effort.is_thorough:
            return self._draws.thorough(self.effort.n_drawn, earlier)
        return self._draws.plain(self.effort.n_drawn, earlier)[0]

    def _descend(self, starts: Array, losses: Array) -> tuple[Array, Array]:
        if not self.effort.is_thorough:
            return self.trials.descend(starts, losses, self.effort.n_steps)
        results, losses = self.trials.descend(starts, losses, self.effort.n_steps, self._random)
        if breaks_of(self.trials):
            for at in np.argsort(losses)[:_N_SWEPT]:
                results[at], losses[at] = place_breaks(self.trials, results[at], n_sweeps=2)
        return results, losses

    def _from_guesses(self, guesses: Sequence[Array]) -> tuple[Array, Array]:
        """Complete each guess. NaN is a value that is left open, and is drawn."""
        constants, starts, lowest = self.trials.constants, [], []
        for guess in guesses:
            known = self._draws.not_whole(np.clip(guess, constants.low, constants.high))[None]
            if np.isnan(guess).any():
                known = np.where(np.isnan(guess), self._starts(self._nothing), known)
            completed, losses = self.trials.complete(known)
            best = [at for at in np.argsort(losses)[:2] if losses[at] < math.inf]
            starts += list(completed[best])
            lowest += list(losses[best])
        return np.reshape(starts, (-1, self.trials.n_constants)), np.array(lowest)

    def _promising(self, earlier: Array) -> tuple[Array, Array]:
        """Draw a round. The best starts often share one minimum, so half are chosen by lot."""
        starts, losses = self.trials.complete(self._starts(earlier))
        order = np.argsort(losses)[: np.isfinite(losses).sum()]
        half = self.effort.n_descending // 2
        chosen = np.concatenate([order[:half], self._random.permutation(order[half:])[:half]])
        return starts[chosen], losses[chosen]

    def search(self, guesses: Sequence[Array] = (), stop: Callable[[], bool] = never) -> Array:
        """Return the constants of distinct local minima, the lowest first. There may be none."""
        n_rounds = self.effort.max_rounds if self.trials.nonlinear else 1
        best, n_idle = math.inf, 0
        with np.errstate(all="ignore"):
            kept, lowest = self._from_guesses(guesses)
            for _ in range(n_rounds):
                starts, losses = self._promising(kept)
                starts, losses = np.concatenate([kept, starts]), np.append(lowest, losses)
                if len(starts):
                    kept, lowest = _distinct(*self._descend(starts, losses))
                    n_idle = 0 if lowest[0] < _PROGRESS * best else n_idle + 1
                    best = lowest[0]
                if n_idle >= self.effort.patience or stop():
                    break
        return kept

    def is_aliased(self, values: Array) -> bool:
        """Tell whether a wave is too fast for the rows to tell it from a slower one."""
        if self.trials.most_phase == math.inf:
            return False
        return bool(self.trials.linearise(values[None], [])[2][0])

    def least_undefined(self) -> Array:
        """Return constants for which the formula is defined on as many rows as any."""
        with np.errstate(all="ignore"):
            starts = self._starts(self._nothing)
            starts[:, self.trials.linear] = 1.0
            residuals = self.trials.linearise(starts, [])[0]
        residuals = np.broadcast_to(residuals, (len(starts), len(self.trials.table.y)))
        return np.asarray(starts[np.isfinite(residuals).sum(axis=1).argmax()])


def _distinct(results: Array, losses: Array) -> tuple[Array, Array]:
    """Return the best few, with one for each loss."""
    order = np.argsort(losses)
    rungs = np.round(np.log(losses[order]) / -math.log(_PROGRESS))
    order = order[np.unique(rungs, return_index=True)[1][:_N_KEPT]]
    return results[order], losses[order]
