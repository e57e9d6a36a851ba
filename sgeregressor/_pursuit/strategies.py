"""The ways in which a pursuit is used: from nothing, and from a formula that has stalled."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from sgeregressor._expression.nodes import MUL, Node, Nodes, const
from sgeregressor._expression.terms import bare_terms, factors_of, size_of
from sgeregressor._kernels.scoring.exotic import LAW_ERROR
from sgeregressor._pursuit.atoms import EXP, gaussians, lorentzians, sigmoids
from sgeregressor._pursuit.pairs import best_pairs
from sgeregressor._pursuit.phases import compound_waves
from sgeregressor._pursuit.pursuit import Pursuit, Scope
from sgeregressor._pursuit.quotients import quotients
from sgeregressor._scoring.refit import Scored

_PLAIN = Scope((sigmoids,), has_waves=True)
_EVERYTHING = Scope((sigmoids, gaussians), has_waves=True)

_OF_A_SIGNAL = (
    Scope((gaussians,), multiplies=False, size_factor=3),
    Scope((lorentzians,), multiplies=False, size_factor=3),
    Scope(has_waves=True, multiplies=False),
)
"""Each has a pursuit of its own. One wave fits several peaks at once, and would come first."""

_OF_MIXED_PEAKS = Scope((gaussians, lorentzians), multiplies=False)

_DECAY = 2.0
"""A background's first rate, over the column's range."""

_N_ON_THE_WAY = 3
"""So many of a pursuit's shorter formulas are kept beside its last."""

_FEW_COLUMNS = 8
"""More have too many monomials, and too many phases."""

_OF_A_CURVE = 2
"""In more columns, a table that a long sum fits roughly, and without poles, hides no short law."""

_SHORT = 25
"""In nodes. Beside a longer formula, a wave with a long phase is no law."""

_MOST_PARTS = 48


def parts_of(formulas: Iterable[Nodes]) -> list[Nodes]:
    """Return the terms and factors of some formulas, each form once, those of the first first."""
    forms: dict[tuple[object, ...], Nodes] = {}
    for term in itertools.chain(*map(bare_terms, formulas)):
        for part in (term, *factors_of(term)):
            if len(part) > 2:
                forms.setdefault(tuple(n.op if n.op == "const" else n for n in part), part)
    return list(forms.values())[:_MOST_PARTS]


def _mean(pursuit: Pursuit) -> Scored:
    return Scored((const(pursuit.likelihood.centre),), 1.0, 1.0)


def _best_of(pursuit: Pursuit, sums: Iterable[list[Nodes]]) -> list[Scored]:
    with np.errstate(all="ignore"):
        allowed = [terms for terms in sums if size_of(terms) <= pursuit.max_size]
    fits = [pursuit.fit(terms) for terms in allowed if pursuit.allows(terms)]
    return sorted((fit for fit in fits if fit.loss < math.inf), key=pursuit.bic)[:1]


def _at_one_stroke(pursuit: Pursuit) -> list[Scored]:
    """Return the best quotient of polynomials, and the best pair of short terms."""
    if not 0 < len(pursuit.columns) <= _FEW_COLUMNS or pursuit.out_of_time():
        return []
    table = pursuit.sample.working_table(np.full(len(pursuit.X), pursuit.likelihood.centre))
    columns, vocabulary = pursuit.columns, pursuit.vocabulary
    sums = quotients(table, columns, vocabulary, pursuit.max_size, pursuit.out_of_time)
    found = _best_of(pursuit, sums)
    if pursuit.out_of_time():
        return found
    return found + _best_of(pursuit, best_pairs(table, columns, vocabulary))


def _compound_waves(pursuit: Pursuit, fit: Scored) -> list[Nodes]:
    is_small = len(pursuit.columns) <= _FEW_COLUMNS and len(fit.nodes) <= _SHORT
    if not (is_small and "sin" in pursuit.vocabulary.operators):
        return []
    with np.errstate(all="ignore"):
        table = pursuit.sample.working_table(values := pursuit.sample.values(fit.nodes))
        residuals = (table.y - values) * table.y_scale() * table.shares
        return list(compound_waves(residuals, pursuit.X, pursuit.columns))


def first_formulas(pursuit: Pursuit, *, in_steps: bool) -> list[Scored]:
    """Return some sums on the way from the mean, and where a law may be, those without steps."""
    path = list(pursuit.path(_mean(pursuit), _PLAIN)) if in_steps else []
    found = path[::-1][:: len(path) // _N_ON_THE_WAY + 1]
    if found and len(pursuit.columns) > _OF_A_CURVE and found[0].loss > LAW_ERROR:
        table = pursuit.sample.table
        if not table.is_dominated(table.y - pursuit.sample.values(found[0].nodes)):
            return found
    return found + _at_one_stroke(pursuit)


def with_further_terms(
    pursuit: Pursuit, fit: Scored, borrowed: Sequence[Nodes], n_changes: int | None = None
) -> list[Scored]:
    """Return the formulas on the way from a fit."""
    if not pursuit.can_improve(fit):
        return []
    borrowed = [*borrowed, *_compound_waves(pursuit, fit)]
    return list(itertools.islice(pursuit.path(fit, _EVERYTHING, borrowed), n_changes))


def _backgrounds(pursuit: Pursuit, column: int) -> list[Scored]:
    """Return a level, and an exponential, which may also come near a line."""
    rate = const(-_DECAY / np.ptp(pursuit.X[:, column]))
    trend: list[Nodes] = [(rate, Node("column", 0, column), MUL, EXP)]
    return [_mean(pursuit), *([pursuit.fit(trend)] if pursuit.allows(trend) else [])]


def signals(pursuit: Pursuit, column: int, *, mixes_shapes: bool) -> Iterator[Scored]:
    """Yield a sum of peaks of each shape, and one of waves, on each background along a column.

    If the limit on size cuts a sum of peaks short, the whole sum comes too.
    """
    scopes = [*_OF_A_SIGNAL, _OF_MIXED_PEAKS] if mixes_shapes else _OF_A_SIGNAL
    for start, scope in itertools.product(_backgrounds(pursuit, column), scopes):
        path = list(pursuit.path(start, scope))
        yield from [fit for fit in path if len(fit.nodes) <= pursuit.max_size][-1:]
        yield from [fit for fit in path[-1:] if len(fit.nodes) > pursuit.max_size]
