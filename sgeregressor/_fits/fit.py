"""A model that has been fitted: the one type for a formula with its scores."""

import functools
import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from sgeregressor._expression.nodes import Nodes
from sgeregressor._fits.evidence import INELIGIBLE, evidence, wildness
from sgeregressor._search.budget import while_in_time
from sgeregressor._solver.laplace import IMPOSSIBLE, Posterior
from sgeregressor._solver.model import Model

if TYPE_CHECKING:
    from sgeregressor._fits.fitter import Fitter

PLAUSIBLE = 18.0
"""In nats. A formula this far behind the best has under a hundred-thousandth of its weight."""

_N_SIMPLE = 3
"""The closest fits may all rest on one poor row. So a few simple formulas are shortlisted too."""

_TEMPERATURE = 4.0
"""They are the best if the rows counted this many times less."""

_TWIN_DIGITS = 6
"""Fits whose fitness has so many digits in common give the same curve."""

_FEWEST_SHORTLISTED = 3
"""So many have their evidence computed even if the time is up."""


@dataclass(frozen=True, eq=False)
class Fit:
    """A model on the rows of a fitter, under its likelihood.

    Attributes
    ----------
    loss : float
        Relative: 0 is perfect, 1 is the best constant, and infinity is a fit that has failed.
    fitness : float
        The loss, as raised by the kernel's penalties for implausible values.
    nats_on_all_rows : float or None
        The negative log likelihood on a table that is longer than the fitter's rows, once the
        model has been fitted to all of it.
    """

    model: Model
    fitter: "Fitter"
    loss: float = math.inf
    fitness: float = math.inf
    nats_on_all_rows: float | None = None

    @property
    def nodes(self) -> Nodes:
        """The formula."""
        return self.model.nodes

    @property
    def posterior(self) -> Posterior:
        """Laplace's approximation."""
        return self.fitter.posterior(self.model) if self.fitness < math.inf else IMPOSSIBLE

    @functools.cached_property
    def evidence(self) -> dict[str, float]:
        """The named terms of the negative log evidence, in nats."""
        return evidence(self)

    @property
    def cost(self) -> float:
        """The negative log evidence: -ln of the posterior probability, up to a shared term."""
        return sum(self.evidence.values())

    @property
    def is_wild(self) -> bool:
        """Whether it can go far outside the target's range, without being a law."""
        return wildness(self) >= INELIGIBLE

    @property
    def is_eligible(self) -> bool:
        """Whether it could be reported as it is."""
        return self.cost < math.inf and not self.is_wild

    @functools.cached_property
    def bic(self) -> float:
        """A quick estimate of `cost`, from the fitness alone."""
        return self.bic_at(self.model.prior_cost + self.model.snapping_cost)

    def bic_at(self, prior_cost: float) -> float:
        """Return `bic` for another prior cost."""
        fitness = max(self.fitness, self.fitter.exact_loss)
        n_parameters = self.fitter.count_parameters(self.model)
        return float(self.fitter.likelihood.bic(fitness, n_parameters, prior_cost))

    def is_a_twin_of(self, other: "Fit") -> bool:
        """Tell whether another formula gives the same curve, as far as the loss shows."""
        return math.isclose(self.loss, other.loss, rel_tol=10.0**-_TWIN_DIGITS)

    def is_a_part_of(self, other: "Fit") -> bool:
        """Tell whether another gives the same curve, with further parameters that do nothing."""
        is_plainer = self.model.n_fitted < other.model.n_fitted - 0.5
        return is_plainer and len(self.nodes) < len(other.nodes) and self.is_a_twin_of(other)

    def beats(self, other: "Fit") -> bool:
        """Tell whether it is at least as small and as accurate as another."""
        return len(self.nodes) <= len(other.nodes) and self.loss <= other.loss


def likeliest(fits: Iterable[Fit]) -> Fit:
    """Return the fit with the highest evidence."""
    return min(fits, key=lambda fit: (fit.cost, len(fit.nodes)))


def simplest_first(fits: Iterable[Fit]) -> list[Fit]:
    """Order fits by a BIC in which the rows count less than the structure."""
    return sorted(fits, key=lambda fit: fit.bic_at(0.0) / _TEMPERATURE + fit.model.prior_cost)


def _without_twins(fits: list[Fit]) -> list[Fit]:
    """Keep the first of the fits that are only other spellings of each other."""
    distinct: dict[Hashable, Fit] = {}
    for fit in fits:
        model = fit.model
        kind = model.law, model.keeps_its_form, round(model.n_fitted), len(model.nodes)
        distinct.setdefault((*kind, f"{fit.fitness:.{_TWIN_DIGITS}g}"), fit)
    return list(distinct.values())


def shortlist(fits: Iterable[Fit], fitter: "Fitter") -> list[Fit]:
    """Return the fits that are worth their evidence, the likeliest first.

    The BIC picks among the formulas of the search. It says little of a law, the mean or a shrunken
    model, and their proposers have picked already.
    """
    ranked = _without_twins(sorted((f for f in fits if f.loss < math.inf), key=lambda f: f.bic))
    picked = [fit for fit in ranked if fit.model.keeps_its_form]
    others = [fit for fit in ranked if not fit.model.keeps_its_form]
    count = fitter.likelihood.n_shortlisted
    promising = others[:count] + simplest_first(others[count:])[:_N_SIMPLE]
    in_time = while_in_time(promising, fitter.out_of_time, _FEWEST_SHORTLISTED)
    costs = {fit: fit.cost for fit in in_time}
    # The closest fits may all be wild. However late it is, the mean must not be all that is left.
    for fit in others:
        if any(own.is_eligible and own.bic <= fit.bic for own in costs):
            break
        if not (fitter.problem.budget.overdue() and fit.is_wild):
            costs[fit] = fit.cost
    costs |= {fit: fit.cost for fit in picked}
    return sorted(costs, key=lambda fit: (costs[fit], len(fit.nodes)))
