"""Fit formulas under one kind of noise, and measure their description lengths.

A description length is -ln of a formula's posterior probability, in nats and up to a shared term:
the cost of its structure under the grammar, plus that of the rows given the structure.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.nodes import Nodes, const, constant_positions, frozen, number
from sgeregressor._finishing.evidence import Evidence, LogisticEvidence, Posterior
from sgeregressor._scoring.batches import make_batch
from sgeregressor._scoring.data import Data
from sgeregressor._scoring.losses import UserLoss, loss_threshold
from sgeregressor._scoring.noise import Noise
from sgeregressor._scoring.refit import Refitter, Scored
from sgeregressor._scoring.sampler import exact_floor
from sgeregressor._scoring.scorer import Scorer
from sgeregressor._search.settings import Settings
from sgeregressor._search.survival import MAX_EVIDENCE

JUDGED_ROWS = 4096
"""Enough rows to prune and to choose by. A longer table has its say in the final fit."""

NEARLY_EXACT = 1e-13
"""Below this relative loss, what is left may be a fit that has not quite converged."""

_HEAD_START = 1.5
"""The prior odds of a short formula fall as this power of the number of columns."""

_LONG_FORMULA, _COST_BEYOND = 40.0, 0.35
"""A formula whose prior cost is past this many nats is no law but an approximation, which many
others of its length would give too. Their chances add up, so it pays this share of the rest."""

_LONG_LOGIT, _LOGIT_COST_BEYOND = 6.0, 0.3
"""The same for log-odds, which are seldom a law."""


class Candidate(NamedTuple):
    """A formula on its way to the front."""

    fit: Scored
    prior_cost: float  # -ln of its structure's chance
    rates: Array  # of the individual that it comes from
    length: float = math.inf  # its description length, once it has been weighed
    shrunk: bool = False  # its constants are not those of the best fit, and must stay so


class Judge:
    """Fits and weighs formulas on the first rows of the sample.

    Attributes
    ----------
    n : float
        How many observations the rows count as.
    floor : float
        The relative loss at which a fit is exact.
    head_start : float
        In nats, for the mean and for the linear model in all columns. The more columns a table has,
        the likelier it holds many small effects, and not one short law.
    """

    def __init__(self, settings: Settings, data: Data, noise: Noise, scorer: Scorer) -> None:
        self.settings, self.data, self.noise, self.scorer = settings, data, noise, scorer
        objective, plain = settings.objective, data.sample.head(JUDGED_ROWS)
        self.threshold = loss_threshold(objective.loss, data.sample)
        table = noise.weigh(plain, objective)
        batch = make_batch(objective, table, self.threshold, np.float64)
        if settings.by_description_length:  # the evidence looks at leverage itself
            batch = batch._replace(options=batch.options._replace(leave_one_out=False))
        self.refitter, self.loss = Refitter(scorer, batch), batch.loss
        self.n = min(data.n_observations, JUDGED_ROWS if objective.logistic else MAX_EVIDENCE)
        self.floor = self.loss.floor(exact_floor(table, float32=False))
        self.head_start = _HEAD_START * math.log(plain.X.shape[1])
        counted = data.n_observations != len(data.sample.y)
        self.evidence = (LogisticEvidence if objective.logistic else Evidence)(
            plain, objective, self.n, counted, noise.relative
        )

    def under(self, noise: Noise) -> "Judge":
        """Return the judge for another model of the noise."""
        return Judge(self.settings, self.data, noise, self.scorer)

    def _structure_cost(self, prior_cost: float) -> float:
        logistic = self.settings.objective.logistic
        long, share = (
            (_LONG_LOGIT, _LOGIT_COST_BEYOND) if logistic else (_LONG_FORMULA, _COST_BEYOND)
        )
        return prior_cost - (1 - share) * max(prior_cost - long, 0.0)

    def rough_length(self, fit: Scored, prior_cost: float, floor: float = 0.0) -> float:
        """Estimate a description length from the fitness alone, as BIC does."""
        n_constants = len(constant_positions(fit.nodes))
        errors = max(self.n - n_constants, 0) / 2 * math.log(max(fit.fitness, floor, self.floor))
        if self.settings.objective.logistic:
            errors = self.n * self.loss.baseline * fit.fitness
        return errors + n_constants / 2 * math.log(self.n + 1) + self._structure_cost(prior_cost)

    def cost_of_change(self, before: float, after: float, floor: float = 0.0) -> float:
        """Return the nats by which a change of the relative loss lengthens a description."""
        if self.settings.objective.logistic:
            return self.n * self.loss.baseline * (after - before)
        return self.n / 2 * (math.log(max(after, floor)) - math.log(max(before, floor)))

    def posterior(self, fit: Scored, widths: Array | None = None) -> Posterior:
        """Return the evidence, with what the probes add to its cost."""
        if not fit.fitness < math.inf:
            return Posterior(math.inf)
        posterior = self.evidence.weigh(fit.nodes, widths)
        if isinstance(self.loss, UserLoss):  # no likelihood is known
            return posterior._replace(cost=self.rough_length(fit, 0.0))
        doubt = self.cost_of_change(fit.loss + self.floor, fit.fitness + self.floor)
        return posterior._replace(cost=posterior.cost + doubt)

    def weigh(self, candidate: Candidate, widths: Array | None = None) -> Candidate:
        """Fill in a candidate's description length."""
        cost = self.posterior(candidate.fit, widths).cost
        return candidate._replace(length=self._structure_cost(candidate.prior_cost) + cost)

    def refit(self, candidate: Candidate) -> Candidate:
        """Fit the constants of a candidate that another judge has seen."""
        return candidate._replace(fit=self.refitter.fit(candidate.fit.nodes), length=math.inf)

    def as_it_is(self, nodes: Nodes) -> Scored:
        """Score a formula without changing its constants."""
        return self.refitter.fit(frozen(nodes), steps=0)._replace(nodes=nodes)

    def best_constant(self, rates: Array) -> Candidate:
        """Return the claim that there is nothing to find. It is as likely as all formulas."""
        mean = self.weigh(
            Candidate(self.as_it_is((const(self.loss.centre),)), -self.head_start, rates)
        )
        # A formula without an intercept must not win merely because the mean is near zero.
        zero = self.posterior(self.as_it_is((number(0),))).cost - self.head_start
        return mean._replace(length=min(mean.length, zero))


def shortest(candidates: Iterable[Candidate]) -> Candidate:
    """Return the candidate with the shortest description."""
    return min(candidates, key=lambda candidate: (candidate.length, len(candidate.fit.nodes)))
