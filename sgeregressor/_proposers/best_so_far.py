"""The formula that has sized the errors. It comes from a brief search, which may be lucky."""

import math
from collections.abc import Iterator, Sequence

from sgeregressor._expression.nodes import constant_positions, has_named
from sgeregressor._fits.fit import Fit
from sgeregressor._fits.fitter import Fitter
from sgeregressor._fits.rewriting import Rewriter
from sgeregressor._solver.model import Model


def best_so_far(fitter: Fitter, fits: Sequence[Fit]) -> Iterator[Model]:
    """Yield it, unless another formula beats it, or it has a proposer of its own."""
    nodes = fitter.likelihood.noise.formula
    if not fitter.settings.objective.weighted_terms:
        return
    if not nodes or not constant_positions(nodes) or has_named(nodes):
        return
    fit = Rewriter(fitter).tidy(fitter.fit(Model(nodes)))  # pooled effects leave spare constants
    if any(other.beats(fit) or other.is_a_twin_of(fit) for other in fits):
        return
    if (cost := fitter.problem.prior_cost(fit.nodes)) < math.inf:
        yield fit.model.replace(prior_cost=cost)
