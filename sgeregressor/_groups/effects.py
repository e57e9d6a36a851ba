"""Find which of a formula's constants differ by which category."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np

from sgeregressor._base.arrays import TINY
from sgeregressor._expression.constants import Constants
from sgeregressor._expression.nodes import Nodes, split_terms
from sgeregressor._groups.mixed import Effect, Linearised, Mixed, MixedFitter
from sgeregressor._likelihoods.gaussian import OWN_ROW, ROWS_TO_SPARE

_EFFECT_COST = 2.5
"""In nats, for letting a constant differ by a table's only category."""

_HEAD_START = 1.5
"""The more categories a table has, the likelier each shifts the target a little. So the odds of an
intercept's effect rise as this power of their number. Any other effect pays for being picked."""

_N_STEPS, _TOLERANCE = 15, 0.05

_N_TRIED = 2
"""So many of the most promising effects are fitted in each round."""

_SPREADS = np.geomspace(0.1, 1e5, 25)
"""Those that are tried, in units of a typical level's standard error."""


class EffectSearch:
    """Lets constants differ, and shares them again, while that shortens the description."""

    def __init__(
        self, fitter: MixedFitter, nodes: Nodes, free: Sequence[int], max_size: int
    ) -> None:
        self.fitter, self.nodes, self.free = fitter, nodes, free
        self.places = Constants(nodes).places
        self.room = max_size - len(nodes)
        lone = {term[0] for term in split_terms(nodes) if len(term) == 1}
        self.intercepts = {at for at, own in enumerate(self.places) if nodes[own[0]] in lone}

    def _cost(self, constant: int) -> float:
        n_categories = len(self.fitter.levels)
        if constant in self.intercepts:
            return max(_EFFECT_COST - _HEAD_START * math.log(n_categories), 0.0)
        return _EFFECT_COST + math.log(len(self.places)) / 2 + math.log(n_categories)

    def length(self, model: Mixed) -> float:
        """Return a model's cost, with that of having picked its effects."""
        return model.cost + sum(self._cost(effect.constant) for effect in model.effects)

    def _guess(self, near: Linearised, constant: int, column: int) -> tuple[float, Effect]:
        """Return what an effect would gain if all else stayed, and the effect with its spread."""
        members, slopes = self.fitter.members[column], near.slopes[constant]
        pulls = members @ (slopes * (near.target - near.values) * near.root)
        information = members @ slopes**2
        # A level's value that rests on one of its many rows would only fit that row's error.
        has_one_row = members @ slopes**4 > ((1 - OWN_ROW) * information) ** 2
        pulls[has_one_row & (members.sum(axis=1) >= ROWS_TO_SPARE)] = 0.0
        typical = information.mean() + TINY
        ratios = _SPREADS[:, None] ** 2 * (information / typical)
        shown = pulls**2 / (information + TINY)
        gains = np.nan_to_num(shown * ratios / (1 + ratios) - np.log1p(ratios)).sum(axis=1) / 2
        spread = float(_SPREADS[gains.argmax()]) / math.sqrt(typical)
        return float(gains.max()), Effect(constant, column, np.zeros(len(pulls)), spread)

    def _fits_in(self, effects: Sequence[Effect]) -> bool:
        """A constant's further effects are added to its first, and could pass its bounds."""
        counts = np.bincount([effect.constant for effect in effects], minlength=len(self.places))
        constants = Constants(self.nodes)
        is_bounded = np.isfinite(constants.low) | np.isfinite(constants.high)
        extra = np.maximum(counts - 1, 0)
        return not extra[is_bounded].any() and 2 * extra @ list(map(len, self.places)) <= self.room

    def _with_one_more(self, model: Mixed) -> list[Mixed]:
        near, taken = self.fitter.linearised(model), {effect[:2] for effect in model.effects}
        pairs = itertools.product(self.free, self.fitter.levels)
        guesses = [self._guess(near, *pair) for pair in pairs if pair not in taken]
        guesses.sort(key=lambda guess: self._cost(guess[1].constant) - guess[0])
        options = ((*model.effects, effect) for gain, effect in guesses if gain > 0)
        allowed = itertools.islice(filter(self._fits_in, options), _N_TRIED)
        return [model._replace(effects=effects) for effects in allowed]

    def _with_one_less(self, model: Mixed) -> list[Mixed]:
        """Share the constants whose deviations the later effects have made the least needed."""
        earlier = [effect for effect in model.effects[:-1] if effect.constant in self.free]
        earlier.sort(key=lambda effect: np.square(effect.deviations / effect.spread).mean())
        return [
            model._replace(effects=tuple(other for other in model.effects if other is not effect))
            for effect in earlier[:_N_TRIED]
        ]

    def _best(self, model: Mixed, changes: list[Mixed]) -> Mixed:
        fits = [self.fitter.fit(change, _N_STEPS, _TOLERANCE) for change in changes]
        return min([model, *fits], key=self.length)

    def run(self, given: Sequence[tuple[int, int]], stop: Callable[[], bool]) -> Mixed:
        """Search, from a start in which the `given` constants differ by their columns."""
        model = self.fitter.fit(Mixed(self.nodes), _N_STEPS * (not given), _TOLERANCE)
        with np.errstate(all="ignore"):
            if given and model.cost < math.inf:
                near = self.fitter.linearised(model)
                effects = tuple(self._guess(near, *pair)[1] for pair in given)
                model = self.fitter.fit(model._replace(effects=effects), _N_STEPS, _TOLERANCE)
            while model.cost < math.inf and not stop():
                before = model
                model = self._best(model, self._with_one_more(model))
                model = self._best(model, self._with_one_less(model))
                if model is before:
                    break
        return model
