"""The search for a given form's constants, which may take a hundred times as long as a law's.

It adds four things to `MultiStart`. A start is *aimed*: scaled so that its part of the formula has
the size that matters there. A wave starts at the peaks of the periodogram. A jump or a kink is
tried between all rows. And half of the trials go downhill in the constants' logarithms.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.derivatives import linearise
from sgeregressor._expression.evaluation import Functions, evaluate
from sgeregressor._expression.nodes import Nodes, used_columns
from sgeregressor._expression.operators import JUMPS, WAVES
from sgeregressor._forms.multistart import Effort, MultiStart
from sgeregressor._forms.spectrum import strongest_cycles
from sgeregressor._likelihoods.table import Table

_AIMED, _TUNED = 0.4, 0.6
"""The shares of the new values that are aimed, and that are tuned to a peak."""

_NEWTON_STEPS, _LEAST_POWER = 3, 0.05
"""A constant sets a size only if that goes at least as this power of it."""

_NOT_WHOLE = 1 + 2.0**-40
"""A whole exponent would allow a negative base, and no step could ever leave it."""

_LONGEST_LOG_STEP = 3.0

_N_SWEPT, _MOST_PLACES, _MOST_SWEEPS = 3, 300, 20
"""So many results have their jumps moved, each to all places between rows if there are so few."""

_OFFSETS = np.unique(np.rint(np.geomspace(1, 1e7, 60)).astype(int))
"""Otherwise to the places so many rows away."""

_MOST_CELLS = 2**18


class Thorough(MultiStart):
    """One formula on some rows of a `whole` table."""

    def __init__(
        self,
        nodes: Nodes,
        table: Table,
        whole: Table,
        functions: Functions,
        seed: int,
        effort: Effort,
    ) -> None:
        super().__init__(nodes, table, functions, seed, effort)
        self.whole = whole
        layout = self.layout
        self.is_scale = np.zeros(len(self.constants.places), bool)
        self.is_scale[[index for index in self.others if not layout.is_offset(index)]] = True
        is_free = np.isinf(self.constants.low) & np.isinf(self.constants.high)
        self.phases = [index for index in self.others if is_free[index] and layout.is_phase(index)]
        self.waves = [(at, i) for at in layout.where(*WAVES) for i in layout.inside(at)]
        breaks = layout.where(*JUMPS, "min", "max", "abs")
        self.breaks = [(at, i) for at in breaks for i in layout.inside(at)]
        if self.waves:
            columns = (whole.X[:, column] for column in used_columns(nodes))
            self.most_phase = math.pi * sum(len(np.unique(x)) - 1 for x in columns)

    def _with_slope(self, part: Nodes, X: Array) -> tuple[Array, Array]:
        """Return a part's values, and their derivatives by its only fitted constant."""
        values, slopes = linearise(part, X, self.functions)
        return values[-1], slopes.sum(axis=0)

    def _rescaled(self, index: int, old: Array, size: Array, slope: Array, wanted: Array) -> Array:
        """Return the values that give a size, if that goes as a power of the constant."""
        power = old * slope / size
        new = old * np.abs(wanted / size) ** (1 / power)
        is_inside = (self.constants.low[index] < new) & (new < self.constants.high[index])
        return np.where(is_inside & (new != 0) & (np.abs(power) > _LEAST_POWER), new, old)

    def _aimed(self, trials: Array, index: int) -> Array:
        meeting = self.layout.meeting(self.random.choice(self.constants.places[index]))
        if meeting is None:
            return trials[:, index]
        X = self.table.X[self.random.integers(len(self.table.y), size=len(trials))]
        nodes = self.constants.put(trials.T, [index])
        wanted = np.exp(self.random.normal(0, 1.5, len(trials)))
        if meeting.other:
            wanted = wanted * self._with_slope(nodes[meeting.other], X)[0]
        size, slope = self._with_slope(nodes[meeting.part], X)
        return self._rescaled(index, trials[:, index], size, slope, wanted)

    def _tuned(self, trials: Array, wave: int, index: int, signals: list[Array]) -> Array:
        parts = self.layout.neighbours(self.constants.places[index][0])
        if not parts:
            return trials[:, index]
        part, X = parts[self.random.integers(len(parts))], self.whole.X
        x = evaluate(part, X, self.functions)
        if not np.isfinite(x).all():
            return trials[:, index]
        peaks = [strongest_cycles(x, signal) for signal in signals]
        chances = np.concatenate([0.5 ** np.arange(len(own)) for own in peaks])
        cycles = self.random.choice(np.concatenate(peaks), len(trials), p=chances / chances.sum())
        # A wave's square or size has twice its frequency.
        wanted = 2 * math.pi * cycles * self.random.choice([1, 1, 1, 0.5], len(trials))
        ends = np.array(X[[x.argmin(), x.argmin()]], np.float64)
        ends[1, used_columns(part)] = X[x.argmax(), used_columns(part)]
        for _ in range(_NEWTON_STEPS):
            nodes = self.constants.put(trials.T[:, :, None], [index])
            phases, slopes = self._with_slope(self.layout.argument(nodes, wave), ends)
            size, slope = (
                np.diff(np.broadcast_to(a, slopes.shape))[:, 0] for a in (phases, slopes)
            )
            trials[:, index] = self._rescaled(index, trials[:, index], size, slope, wanted)
        return trials[:, index]

    def _signals(self, kept: Array) -> list[Array]:
        """Return the weighted target, and what the best result leaves of it."""
        whole = self.whole
        curves = [evaluate(self.constants.put(row), whole.X, self.functions) for row in kept[:1]]
        scale = whole.shares * whole.y_scale()
        return [(whole.y - curve) * scale for curve in (whole.y_mean(), *curves)]

    def _starts(self, kept: Array) -> Array:
        trials, anew = self._drawn(kept)
        for index in self.random.permutation(self.others):
            chosen = anew[:, index] & (self.random.random(len(trials)) < _AIMED)
            trials[:, index] = np.where(chosen, self._aimed(trials, index), trials[:, index])
        signals = self._signals(kept) if self.waves else []
        for wave, index in self.waves:
            chosen = anew[:, index] & (self.random.random(len(trials)) < _TUNED)
            if chosen.any():
                trials[chosen, index] = self._tuned(trials[chosen], wave, index, signals)
        drawn = self.random.uniform(-math.pi, math.pi, (len(trials), len(self.phases)))
        trials[:, self.phases] = np.where(anew[:, self.phases], drawn, trials[:, self.phases])
        return self._not_whole(trials)

    def _not_whole(self, trials: Array) -> Array:
        larger = trials * _NOT_WHOLE
        is_inside = (self.constants.low <= larger) & (larger <= self.constants.high)
        return np.where(is_inside, larger, trials / _NOT_WHOLE)

    def _moved(self, trials: Array, steps: Array) -> Array:
        """A valley in which one constant makes up for another's exponential is straight in logs."""
        shares = np.clip(steps / trials, -_LONGEST_LOG_STEP, _LONGEST_LOG_STEP)
        in_logs = self.is_scale & (self.random.random((len(trials), 1)) < 0.5) & (trials != 0)
        return np.where(in_logs, trials * np.exp(shares), trials + steps)

    def _places(self, values: Array, position: int, index: int) -> Array:
        """Return values of a constant that put a jump midway between two rows."""
        listed = [*values[:index], np.full(len(self.table.y), values[index]), *values[index + 1 :]]
        for _ in range(_NEWTON_STEPS):
            argument = self.layout.argument(self.constants.put(listed, [index]), position)
            gap, slope = self._with_slope(argument, self.table.X)
            listed[index] = listed[index] - gap / slope
        crossings = np.unique(listed[index][np.isfinite(listed[index])])
        places = crossings[1:] / 2 + crossings[:-1] / 2
        if len(places) > _MOST_PLACES:
            near = np.searchsorted(places, values[index]) + np.r_[-_OFFSETS, 0, _OFFSETS]
            places = places[near[(near >= 0) & (near < len(places))]]
        low, high = self.constants.low[index], self.constants.high[index]
        return np.asarray(places[(low <= places) & (places <= high)])

    def sweep(self, values: Array, n_sweeps: int = _MOST_SWEEPS) -> tuple[Array, float]:
        """Move each jump in turn to its best place. Return the constants and their loss."""
        [values], [loss] = self._complete(values[None])
        for _ in range(n_sweeps):
            before = loss
            for position, index in self.breaks:
                places = self._places(values, position, index)
                trials = np.tile(values, (len(places), 1))
                trials[:, index] = places
                step = max(_MOST_CELLS // len(self.table.y), 1)
                for start in range(0, len(trials), step):
                    fits, losses = self._complete(trials[start : start + step])
                    if losses.min() <= loss * _NOT_WHOLE:
                        values, loss = fits[losses.argmin()], losses.min()
            if not loss * _NOT_WHOLE < before:
                break
        return values, loss

    def _descend(self, trials: Array, losses: Array, n_steps: int) -> tuple[Array, Array]:
        trials, losses = super()._descend(trials, losses, n_steps)
        for at in np.argsort(losses)[:_N_SWEPT] if self.breaks else ():
            trials[at], losses[at] = self.sweep(trials[at], 2)
        return trials, losses

    def search_from(self, guesses: Sequence[Array], stop: Callable[[], bool]) -> Array:
        """Search, with the user's guesses among the first results. NaN is a value left open."""
        none, firsts = np.empty((0, len(self.constants.places))), []
        for guess in guesses:
            known = self._not_whole(np.clip(guess, self.constants.low, self.constants.high))
            trials, losses = self._complete(np.where(np.isnan(guess), self._starts(none), known))
            firsts += [trials[at] for at in np.argsort(losses)[:2] if losses[at] < math.inf]
        return self.search(stop, np.reshape(firsts, (-1, none.shape[1])))

    def least_undefined(self) -> Array:
        """Return constants for which the formula is defined on as many rows as any."""
        trials = self._starts(np.empty((0, len(self.constants.places))))
        trials[:, self.linear] = 1.0
        residuals = np.broadcast_to(
            self._linearise(trials, [])[0], (len(trials), len(self.table.y))
        )
        return np.asarray(trials[np.isfinite(residuals).sum(axis=1).argmax()])
