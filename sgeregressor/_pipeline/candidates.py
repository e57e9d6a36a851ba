"""From proposers to fits."""

import math
from collections.abc import Sequence

from sgeregressor._fits.fit import PLAUSIBLE, Fit, shortlist
from sgeregressor._fits.fitter import Fitter, is_the_mean
from sgeregressor._fits.improving import improve
from sgeregressor._moves.declared import with_declared_levels
from sgeregressor._pipeline.plan import LEVEL_MOVES, Proposer
from sgeregressor._proposers.mean import the_mean

_POOLED_SHARE = 0.6
_SORTING_SHARE = 0.1
_LEVELS_SHARE = 0.5
_FIRST_SHARE = 0.7
"""Of the time that is left. The last is for the effects of the likeliest formula."""

_N_OF_A_KIND = 6
"""So many laws, evolved formulas and others of the front get their effects by level."""

_THOROUGH_CELLS = 16_000
"""Rows times categories, over all formulas that get every effect that they need."""

_FEWEST_THOROUGH = 2

_QUICK_FACTOR = 3
"""So many times as many formulas get at least one effect."""


def _promising(fits: list[Fit], fitter: Fitter) -> list[Fit]:
    """Return the likeliest fits, and then a few of the others that none beats in size and loss."""
    leaders = shortlist(fits, fitter)
    laws = [fit for fit in leaders if fit.model.law]
    evolved = [fit for fit in leaders if not fit.model.keeps_its_form]
    leaders = [fit for fit in leaders if fit not in laws[_N_OF_A_KIND:] + evolved[_N_OF_A_KIND:]]
    front: list[Fit] = []
    for fit in sorted(fits, key=lambda fit: (len(fit.nodes), fit.loss)):
        if not front or fit.loss < front[-1].loss:
            front.append(fit)
    others = [fit for fit in front if fit not in leaders]
    return leaders + others[:: math.ceil(len(others) / _N_OF_A_KIND) or 1]


def _with_levels(fits: list[Fit], fitter: Fitter) -> list[Fit]:
    """Fit pooled models to the real rows, each with the parameters by level that it needs."""
    first, fitter, found = fitter.within(_FIRST_SHARE), fitter.within(_LEVELS_SHARE), list[Fit]()
    budget = fitter.problem.budget
    n_cells = len(fitter.likelihood.rows.y) * len(fitter.problem.levels)
    n_thorough = max(_THOROUGH_CELLS // n_cells, _FEWEST_THOROUGH)
    for fit in fits:
        # Effects can make a formula wild. The time of later stages goes to finding one that is not.
        is_first = not any(own.is_eligible and not is_the_mean(own.model) for own in found)
        is_needed = not found or is_the_mean(fit.model) or (is_first and not budget.overdue())
        if not is_needed and (fitter.out_of_time() or len(found) >= _QUICK_FACTOR * n_thorough):
            continue
        start = fitter.fit(with_declared_levels(fit.model, fitter))
        if start.loss == math.inf:
            continue
        to_beat = min((other.cost for other in found), default=math.inf) + PLAUSIBLE
        if len(found) >= n_thorough and not fit.model.shrinkage:
            to_beat = -math.inf  # which leaves it one change
        found.append(improve(start, LEVEL_MOVES, first if is_first else fitter, to_beat))
    return found


def proposed(fitter: Fitter, proposers: Sequence[Proposer]) -> list[Fit]:
    """Fit what the proposers yield. Once the time is up, only the mean is added."""
    fits: list[Fit] = []
    for propose in proposers:
        if propose is the_mean or not (fits and fitter.out_of_time()):
            new = [fitter.fit(model) for model in propose(fitter, fits)]
            fits += [fit for fit in new if fit.loss < math.inf]
    return fits


def candidates(fitter: Fitter, proposers: Sequence[Proposer], most: int | None = None) -> list[Fit]:
    """Propose for the pooled rows. With categories, the `most` promising fits go on."""
    pooled = fitter.pooled()
    if pooled is fitter:
        return proposed(fitter, proposers)
    fits = proposed(pooled.within(_POOLED_SHARE), proposers)
    return _with_levels(_promising(fits, pooled.within(_SORTING_SHARE))[:most], fitter)
