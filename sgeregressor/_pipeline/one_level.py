"""Propose formulas for one level alone, where pooling the rows has hidden its shape.

That happens if effects cancel, if each level has its peak elsewhere, or if only one has a term.
"""

import dataclasses
import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from sgeregressor._expression.lookups import lookups_of
from sgeregressor._expression.nodes import numeric_columns, split_terms
from sgeregressor._fits.effects import as_random_effects, table_names
from sgeregressor._fits.fit import PLAUSIBLE, Fit, likeliest, shortlist
from sgeregressor._fits.fitter import Fitter
from sgeregressor._fits.improving import improve
from sgeregressor._fits.levelling import levelled
from sgeregressor._fits.misfit import Level, missed_level
from sgeregressor._fits.selection import candidate_noises
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._moves.borrowing import borrowing_from
from sgeregressor._moves.declared import with_declared_levels
from sgeregressor._moves.expanding import multiply_out
from sgeregressor._moves.pruning import prune
from sgeregressor._pipeline.candidates import proposed
from sgeregressor._pipeline.plan import LEVEL_MOVES, Proposer
from sgeregressor._search.budget import while_in_time
from sgeregressor._solver.model import Model
from sgeregressor._starts.differences import Differences

_TIME_SHARE = 0.5
"""Of the time that is left."""

_FEWEST_ROWS = 8

_MOST_LEVELS = 3

_MOST_COLUMNS = 3
_LONG = 30
"""A longer formula in more columns describes a table. Any level of that keeps some pattern."""

_N_CARRIED = 3
"""So many of the level's formulas are carried over to the others."""


def _largest_of_an_intricate_category(best: Fit) -> Level | None:
    """Several effects may only imitate one, as two peaks of varying height do a moving peak."""
    intercepts = [term[0].value for term in split_terms(best.nodes) if len(term) == 1]
    counts = Counter(table.column for table in lookups_of(best.nodes) if table not in intercepts)
    for column, count in counts.most_common(1):
        if count > 1:
            codes = best.fitter.likelihood.rows.X[:, column].astype(np.intp)
            return Level(column, int(np.bincount(codes).argmax()))
    return None


def _without_other_categories(best: Fit, level: Level) -> Likelihood:
    """Take their effects out. Errors that a misfit has sized or excused are not to be trusted."""
    problem, own = best.fitter.problem, best.fitter.likelihood
    noise = candidate_noises(problem)[0]
    if own.noise.power and not own.noise.floor:
        noise = type(own.noise)
    first = dataclasses.replace(noise.first_guess(own.rows), formula=best.nodes)
    moved = levelled(problem, problem.sample.on(own.rows, first), but_for=level.column).rows
    return problem.sample.on(moved, noise.first_guess(moved))


def _of_the_level(fitter: Fitter, proposers: Sequence[Proposer]) -> Iterator[Model]:
    leaders = shortlist(proposed(fitter, proposers), fitter)
    distinct: list[Fit] = []
    for fit in leaders:
        is_new = len(fit.nodes) > 1 and not any(map(fit.is_a_twin_of, distinct))
        if is_new and not fit.model.shrinkage and fit.cost < leaders[0].cost + PLAUSIBLE:
            distinct.append(fit)
    for fit in while_in_time(distinct[:_N_CARRIED], fitter.out_of_time, 1):
        pruned = fit if fit.model.keeps_its_form else improve(fit, [prune], fitter)
        yield pruned.model
        yield from multiply_out(pruned, fitter)


def _carried_over(
    fitter: Fitter, best: Fit, level: Level, proposers: Sequence[Proposer]
) -> list[Fit]:
    """Search one level's rows, and fit its formulas to all."""
    problem = fitter.problem
    if len(places := level.rows(fitter.likelihood.rows.X)) < _FEWEST_ROWS:
        return []
    likelihood = _without_other_categories(best, level)
    rows = likelihood.rows.take(places)
    rows = rows._replace(X=problem.without_categories(rows.X))
    alone = fitter.under(likelihood.on(rows))
    table, found = likelihood.starting_tables()[-1], []
    moves = [borrowing_from(best), *LEVEL_MOVES]
    for model in _of_the_level(alone, proposers):
        declared = with_declared_levels(model, fitter).replace(shrinkage={})
        search = Differences(declared, *level, table, likelihood.functions, fitter.out_of_time)
        apart = search.search(problem.levels)
        start = fitter.fit(as_random_effects(apart, table_names(apart.nodes), fitter))
        if start.cost < math.inf:
            found.append(improve(start, moves, fitter, best.cost + PLAUSIBLE))
    return found


def _describes_a_table(fit: Fit) -> bool:
    return len(numeric_columns(fit.nodes)) > _MOST_COLUMNS and len(fit.nodes) > _LONG


def from_one_level(fitter: Fitter, fits: list[Fit], proposers: Sequence[Proposer]) -> list[Fit]:
    """Return further fits, if the best one so far leaves a pattern in a level's residuals.

    That level may lack a term or a phase that others have. So while this gains, another follows.
    """
    problem, fitter = fitter.problem, fitter.within(_TIME_SHARE)
    if not (proposers and problem.levels and fits) or problem.budget.overdue():
        return []
    if _describes_a_table(best := shortlist(fits, fitter)[0]):
        return []
    level = missed_level(best) or _largest_of_an_intricate_category(best)
    found: list[Fit] = []
    searched: set[Level] = set()
    while level and level not in searched and len(searched) < _MOST_LEVELS:
        searched.add(level)
        found += _carried_over(fitter, best, level, proposers)
        earlier, best = best, likeliest([best, *found])
        if best.cost > earlier.cost - PLAUSIBLE or fitter.out_of_time():
            break
        level = missed_level(best)
    return found
