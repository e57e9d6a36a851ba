"""Take over a term of another formula, such as one too weak to show on a single level's rows."""

import math
from collections.abc import Iterator

from sgeregressor._expression.lookups import lookups_of
from sgeregressor._expression.nodes import (
    ADD,
    MUL,
    const,
    has_named,
    split_terms,
    used_columns,
)
from sgeregressor._fits.fit import Fit
from sgeregressor._fits.fitter import Fitter
from sgeregressor._fits.improving import Move
from sgeregressor._fits.rewriting import Rewriter
from sgeregressor._moves.levels import vary_by_level
from sgeregressor._solver.model import Model
from sgeregressor._solver.tables import pooled

_COST_OF_JOINING = 1.0
"""In nats: about what a further term costs in a sum, beside its own derivation."""


def borrowing_from(lender: Fit) -> Move:
    """Return the move that adds one of a formula's terms in columns that a fit does not use."""
    terms = [] if lender.model.law else split_terms(lender.nodes)

    def borrow(fit: Fit, fitter: Fitter) -> Iterator[Model]:
        if has_named(fit.nodes) or not fitter.settings.objective.weighted_terms:
            return
        for lent in terms:
            term = tuple(node._replace(named=None) for node in pooled(lent))
            if not set(used_columns(term)) - set(used_columns(fit.nodes)):
                continue
            nodes = (*fit.nodes, const(0.0), *term, MUL, ADD)
            cost = fit.model.prior_cost + fitter.problem.prior_cost(term) + _COST_OF_JOINING
            if cost < math.inf and fitter.problem.allows(nodes):
                longer = fitter.fit(fit.model.replace(nodes=nodes, prior_cost=cost))
                longer = Rewriter(fitter).tidy(longer)
                yield longer.model
                if lookups_of(lent):  # its levels' weights may cancel, so that it gains nothing yet
                    yield from vary_by_level(longer, fitter)

    return borrow
