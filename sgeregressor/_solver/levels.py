"""Least squares in all parameters by level, which are eliminated before the shared ones."""

import itertools

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._solver.blocks import Blocks, Effect
from sgeregressor._solver.crossed import Crossed


class LevelEquations:
    """The category with most levels goes to `Blocks`, and any others to `Crossed`.

    Results have the levels of all effects side by side, in the order of `effects`. The further
    categories are solved exactly if they have at most `most_exact` levels together.
    """

    def __init__(self, effects: list[Effect], most_exact: float) -> None:
        self.effects = effects
        self.ridge = np.concatenate([effect.ridge for effect in effects])
        sizes = [len(effect.ridge) for effect in effects]
        ends = itertools.accumulate(sizes, initial=0)
        self._places = [np.arange(*own) for own in itertools.pairwise(ends)]
        largest = effects[sizes.index(max(sizes))].column
        own = [at for at, effect in enumerate(effects) if effect.column == largest]
        others = [at for at, effect in enumerate(effects) if effect.column != largest]
        self._in_blocks = np.array([self._places[at] for at in own])
        self.blocks = Blocks([effects[at] for at in own])
        self.log_determinant = self.blocks.log_determinant
        self.crossed = None
        if others:
            self._further = np.concatenate([self._places[at] for at in others])
            self._further_sizes = [sizes[at] for at in others]
            is_exact = len(self._further) <= most_exact
            self.crossed = Crossed([effects[at] for at in others], self.blocks, is_exact)
            self.log_determinant += self.crossed.log_determinant

    def _fitted(self, coefficients: Array) -> Array:
        fitted = np.zeros((len(coefficients), len(self.blocks.codes)))
        for effect, places in zip(self.effects, self._places, strict=True):
            if (own := coefficients[:, places]).any():
                fitted += own.take(effect.codes, axis=1) * effect.derivatives
        return fitted

    def eliminate(self, targets: Array, ridge_targets: Array) -> tuple[Array, Array]:
        """Fit each of the ``(target, row)``, and the ``(target, level)`` on the ridge's rows.

        Return the coefficients, and what they leave of both.
        """
        coefficients = np.zeros(ridge_targets.shape)
        for_blocks = ridge_targets[:, self._in_blocks]
        coefficients[:, self._in_blocks] = self.blocks.solve(targets, for_blocks)
        if self.crossed:
            left = targets - self._fitted(coefficients)
            further = self.crossed.solve(left, ridge_targets[:, self._further])
            coefficients[:, self._further] = further
            for places, response in zip(self._in_blocks, self.crossed.responses, strict=True):
                coefficients[:, places] -= further @ response
        left = targets - self._fitted(coefficients)
        return coefficients, np.hstack([left, ridge_targets - self.ridge * coefficients])

    def variances(self) -> Array:
        """Return each level's, if the shared parameters are held."""
        variances = np.empty(len(self.ridge))
        variances[self._in_blocks] = np.square(self.blocks.covariance_factor()).sum(axis=0)
        if self.crossed:
            variances[self._further], added = self.crossed.variances()
            variances[self._in_blocks] += added
        return variances

    def covariance_factor(self) -> tuple[Array, int]:
        """Return it as ``(direction, level)``, if the shared parameters are held.

        The second result counts the last directions that stand for a separate one in each level.
        """
        own = self.blocks.covariance_factor()
        factor = np.zeros((len(own), len(self.ridge)))
        factor[:, self._in_blocks] = own
        if not self.crossed:
            return factor, len(own)
        further, passed_on = self.crossed.covariance_factor(self._further_sizes)
        first = np.zeros((len(further), len(self.ridge)))
        first[:, self._further] = further
        first[:, self._in_blocks] = passed_on
        return np.vstack([first, factor]), len(own) + (0 if self.crossed.is_exact else len(first))
