"""Formulas whose terms the residuals have chosen: from the best one so far, and as signals."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

from sgeregressor._expression.nodes import has_named
from sgeregressor._expression.terms import bare_terms
from sgeregressor._fits.fit import PLAUSIBLE, Fit
from sgeregressor._fits.fitter import Fitter
from sgeregressor._fits.rewriting import Rewriter
from sgeregressor._pursuit.pursuit import Pursuit
from sgeregressor._pursuit.strategies import parts_of, signals, with_further_terms
from sgeregressor._scoring.refit import Scored
from sgeregressor._search.guided import pursuit_for
from sgeregressor._solver.model import Model

_TIME_SHARE = 0.3
"""Of the time that is left."""

_FEWEST_SECONDS = 0.1
"""With less, one step would take the time of the later stages."""

_N_LENDERS = 8
"""The parts of so many of the best formulas may become terms."""

_COLUMNS_OF_A_SIGNAL = 3
"""A formula in more columns imitates no peaks. Noise may bring in an idle column or two."""

_TOO_SHORT = 15
"""Nor does one of so few nodes."""


def _distinct(fits: Sequence[Fit]) -> list[Fit]:
    """Return the best formulas that are free to change, each curve once."""
    found: list[Fit] = []
    for fit in fits:
        is_free = not (has_named(fit.nodes) or fit.model.has_levels) and bare_terms(fit.nodes)
        if is_free and len(found) < _N_LENDERS and not any(map(fit.is_a_twin_of, found)):
            found.append(fit)
    return found


def _pursued(pursuit: Pursuit, leaders: list[Fit]) -> Iterator[Scored]:
    nodes = leaders[0].nodes if leaders else ()
    counts = Counter(
        node.value for node in nodes if node.op == "column" and node.value in pursuit.columns
    )
    if 0 < len(counts) <= _COLUMNS_OF_A_SIGNAL and len(nodes) > _TOO_SHORT:
        yield from signals(pursuit, counts.most_common(1)[0][0], mixes_shapes=True)
    elif len(pursuit.columns) == 1:  # a short formula may have missed narrow peaks
        yield from signals(pursuit, pursuit.columns[0], mixes_shapes=False)
    if leaders:
        start = Scored(nodes, leaders[0].loss, leaders[0].fitness)
        yield from with_further_terms(pursuit, start, parts_of(fit.nodes for fit in leaders))[-1:]


def by_the_residuals(fitter: Fitter, fits: Sequence[Fit]) -> Iterator[Model]:
    """Yield those that may beat the fits so far."""
    fitter, ranked = fitter.within(_TIME_SHARE), sorted(fits, key=lambda fit: fit.bic)
    if not (fitter.settings.pursues and fits) or ranked[0].loss < fitter.exact_loss:
        return
    if fitter.problem.budget.left_for_finishing() < _FEWEST_SECONDS:
        return
    pursuit = pursuit_for(fitter.settings, fitter.kernel.refitter, fitter.out_of_time)
    for found in _pursued(pursuit, _distinct(ranked)):
        fit = fitter.fit(Model(found.nodes))
        if not fit.bic_at(0.0) < ranked[0].bic:
            continue
        if len(fit.nodes) > pursuit.max_size:  # it is never reported, but the report says so
            cost = sum(map(fitter.problem.prior_cost, bare_terms(fit.nodes)))
        else:
            cost = fitter.problem.prior_cost(fit.nodes)
        if cost < math.inf and fit.bic_at(cost) < ranked[0].bic + PLAUSIBLE:
            yield Rewriter(fitter).tidy(fit).model.replace(prior_cost=cost)
