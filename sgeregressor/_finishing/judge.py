"""Fit formulas under one kind of noise, and measure their description lengths.

A description length is -ln of a formula's posterior probability, in nats and up to a shared term:
the cost of its structure under the grammar, plus that of the rows given the structure.
"""

import copy
import dataclasses
import functools
import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.nodes import Nodes, const, constant_positions, frozen, number
from sgeregressor._finishing.evidence import Posterior, weigh
from sgeregressor._likelihoods.base import Likelihood, structure_cost
from sgeregressor._likelihoods.noise import Noise
from sgeregressor._scoring.batches import make_batch
from sgeregressor._scoring.refit import Refitter, Scored
from sgeregressor._scoring.sampler import exact_floor
from sgeregressor._scoring.scorer import Scorer
from sgeregressor._search.settings import Settings

JUDGED_ROWS = 4096
"""Enough rows to prune and to choose by. A longer table has its say in the final fit."""

_FEWEST_ROWS, _ROWS_A_SECOND = 1024, 8192
"""Fewer are judged if little time is left."""

_HEAD_START = 1.5
"""The prior odds of a short formula fall as this power of the number of columns."""


class Candidate(NamedTuple):
    """A formula on its way to the front."""

    fit: Scored
    prior_cost: float  # -ln of its structure's chance
    rates: Array  # of the individual that it comes from
    length: float = math.inf  # its description length, once it has been weighed
    shrunk: bool = False  # its constants are not those of the best fit, and must stay so
    law: str = ""  # its name, if it is a classical law

    @property
    def is_the_mean(self) -> bool:
        """Whether it is what `Judge.best_constant` returns."""
        return self.shrunk and len(self.fit.nodes) == 1


class Judge:
    """Fits and weighs formulas on the first rows of the sample.

    Attributes
    ----------
    likelihood : Likelihood
        On the rows that are judged.
    weigher : Likelihood
        Gives the evidence. It is the same, unless it allows for outliers.
    floor : float
        The relative loss at which a fit is exact.
    head_start : float
        In nats, for the mean and for the linear model in all columns. The more columns a table has,
        the likelier it holds many small effects, and not one short law.
    """

    def __init__(
        self,
        settings: Settings,
        sample: Likelihood,
        scorer: Scorer,
        n_rows: int = JUDGED_ROWS,
        noise: Noise | None = None,
    ) -> None:
        self.settings = settings
        self._sample = sample
        self.scorer = scorer
        self.n_rows = n_rows
        self.noise = noise or sample.noise
        rows = sample.rows.head(n_rows) if n_rows < len(sample.rows.y) else sample.rows
        self.likelihood = likelihood = sample.on(rows, self.noise)
        self.weigher = likelihood
        self.refitter = Refitter(scorer, make_batch(settings.objective, likelihood, np.float64))
        self.floor = likelihood.floor(exact_floor(likelihood.table, float32=False))
        self.head_start = _HEAD_START * math.log(likelihood.rows.X.shape[1])

    @functools.cached_property
    def sample(self) -> Likelihood:
        """The likelihood on the whole sample. Most judges never need it."""
        is_whole = self.likelihood.rows is self._sample.rows
        return self.likelihood if is_whole else self._sample.on(self._sample.rows, self.noise)

    def under(self, noise: Noise) -> "Judge":
        """Return the judge for another model of the noise."""
        if noise == self.noise:
            return self
        return Judge(self.settings, self._sample, self.scorer, self.n_rows, noise)

    def with_heavy_tails(self) -> "Judge":
        """Return a judge who fits as this one does, but weighs under Student's t."""
        rows = self.likelihood.rows
        robust = dataclasses.replace(self.settings.objective, loss="huber")
        other = copy.copy(self)
        other.weigher = robust.likelihood(rows).on(rows, self.noise)
        return other

    @property
    def allows_outliers(self) -> bool:
        """Whether it comes from `with_heavy_tails`."""
        return self.weigher is not self.likelihood

    def rough_length(self, fit: Scored, prior_cost: float) -> float:
        """Estimate a description length from the fitness alone."""
        fitness = max(fit.fitness, self.floor, self.likelihood.converged)
        n_constants = len(constant_positions(fit.nodes))
        return float(self.likelihood.rough_length(fitness, n_constants, prior_cost))

    def cost_of_change(self, before: float, after: float, floor: float = 0.0) -> float:
        """Return the nats by which a change of the relative loss lengthens a description."""
        nats = self.likelihood.nats
        return float(nats(max(after, floor)) - nats(max(before, floor)))

    def posterior(self, fit: Scored, widths: Array | None = None) -> Posterior:
        """Return the evidence, with what the probes add to its cost."""
        if not fit.fitness < math.inf:
            return Posterior(math.inf)
        posterior = weigh(self.weigher, fit.nodes, widths)
        penalty = self.cost_of_change(fit.loss + self.floor, fit.fitness + self.floor)
        return posterior._replace(cost=posterior.cost + penalty)

    def weigh(self, candidate: Candidate, widths: Array | None = None) -> Candidate:
        """Fill in a candidate's description length."""
        structure = float(structure_cost(candidate.prior_cost))
        return candidate._replace(length=structure + self.posterior(candidate.fit, widths).cost)

    def refit(self, candidate: Candidate) -> Candidate:
        """Fit the constants of a candidate that another judge has seen."""
        return candidate._replace(fit=self.refitter.fit(candidate.fit.nodes), length=math.inf)

    def as_it_is(self, nodes: Nodes) -> Scored:
        """Score a formula without changing its constants."""
        return self.refitter.fit(frozen(nodes), steps=0)._replace(nodes=nodes)

    def best_constant(self, centre: float, rates: Array) -> Candidate:
        """Return the claim that there is nothing to find. It is as likely as all formulas."""
        fit = self.as_it_is((const(centre),))
        mean = self.weigh(Candidate(fit, -self.head_start, rates, shrunk=True))
        # A formula without an intercept must not win merely because the mean is near zero.
        zero = self.posterior(self.as_it_is((number(0),))).cost - self.head_start
        return mean._replace(length=min(mean.length, zero))


def rows_to_judge(seconds: float) -> int:
    """Return how many rows can be judged in the time that is left for finishing."""
    return int(min(max(_ROWS_A_SECOND * seconds, _FEWEST_ROWS), JUDGED_ROWS))


def shortest(candidates: Iterable[Candidate]) -> Candidate:
    """Return the candidate with the shortest description."""
    return min(candidates, key=lambda candidate: (candidate.length, len(candidate.fit.nodes)))
