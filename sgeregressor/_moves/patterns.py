"""Search for which constants of a given form differ, and keep the other plausible answers."""

import itertools
from collections.abc import Iterable, Iterator

from sgeregressor._expression.constants import Constants
from sgeregressor._fits.effects import (
    as_random_effects,
    differing_by,
    may_take_a_further_effect,
    pattern_of,
    table_names,
)
from sgeregressor._fits.fit import Fit
from sgeregressor._fits.fitter import Fitter
from sgeregressor._fits.misfit import missed_level
from sgeregressor._fits.selection import select_likelihood
from sgeregressor._moves.levels import with_one_less, with_one_more
from sgeregressor._solver.model import Model
from sgeregressor._solver.parameters import Parameters
from sgeregressor._solver.tables import pooled
from sgeregressor._starts.by_level import minima_alone, with_one_value
from sgeregressor._starts.differences import Differences

_PLAUSIBLE = 6.0
"""In nats. A pattern that is further behind the best is neither changed nor listed."""

_N_LISTED = 5

_N_ADDED = 5
"""So many further effects are tried on each pattern."""

_N_DETOURS = 3
"""So many patterns are changed although they are not the best."""

_Key = frozenset[tuple[str, int]]


def _key(model: Model) -> _Key:
    return frozenset((name, at) for name, columns in pattern_of(model).items() for at in columns)


def _by_the_design(model: Model, fitter: Fitter) -> Model:
    """Let a constant that differs between treatments differ between their subjects too.

    Otherwise each row would count as a trial of its treatment, and the error would be too small.
    """
    problem, sampled = fitter.problem, fitter.settings.design.sampled
    for name, columns in pattern_of(model).items():
        node = next(n for n in model.nodes if n.op == "lookup" and n.value.name == name)
        if node.named and node.named.by and len(columns) == 1:  # as the user has declared it
            continue
        wanted = set(columns)
        if may_take_a_further_effect(node):
            wanted.update(*(problem.nested_in[column] for column in columns))
        order = sorted(wanted, key=lambda at: (at in sampled, len(problem.levels[at]), at))
        if node.named and node.named.by:
            order.sort(key=lambda at: at != columns[0])
        if order != columns:
            model = differing_by(model, name, order, fitter)
    return model


class _Patterns:
    """A best-first search."""

    def __init__(self, fitter: Fitter) -> None:
        self.fitter = fitter
        self.found: dict[_Key, Fit] = {}
        self._changed: set[Fit] = set()

    def ranked(self) -> list[Fit]:
        fits = sorted(self.found.values(), key=lambda fit: fit.cost)
        return [fits[0], *(fit for fit in fits[1:] if fit.cost < fits[0].cost + _PLAUSIBLE)]

    def add(self, models: Iterable[Model], *, anew: bool = False) -> None:
        """Fit models. One whose pattern has been tried is skipped, unless it starts `anew`."""
        for model in (_by_the_design(model, self.fitter) for model in models):
            known = self.found.get(key := _key(model))
            if known is None or (anew and known not in self.ranked()):
                fit = self.fitter.fit(model)
                if known is None or fit.cost < known.cost:
                    self.found[key] = fit
            if self.fitter.out_of_time():
                return

    def explore(self) -> None:
        n_detours = 0
        while not self.fitter.out_of_time() and n_detours < _N_DETOURS:
            ranked = self.ranked()
            fit = next((fit for fit in ranked if fit not in self._changed), None)
            if fit is None:
                return
            is_the_best = fit is ranked[0]
            n_detours += not is_the_best
            self._changed.add(fit)
            more = itertools.islice(with_one_more(fit, self.fitter), _N_ADDED)
            less = (model for _, model in with_one_less(fit.model))
            self.add(itertools.chain(more, less), anew=is_the_best)


def _from_one_level(declared: Model, best: Fit) -> Iterator[Model]:
    """Fit a level that the best pattern misses on its own, and carry that over to the others."""
    fitter, level = best.fitter, missed_level(best)
    if level is None or declared.shrinkage:
        return
    likelihood, form = fitter.likelihood, pooled(declared.nodes)
    table = likelihood.starting_tables()[-1]
    rows = table.take(level.rows(table.X))
    if len(rows.y) <= len(Constants(form).places):
        return
    for values in minima_alone(form, rows, likelihood.functions, fitter.problem.seed)[:1]:
        start = with_one_value(Parameters(declared), values)
        search = Differences(start, *level, table, likelihood.functions, fitter.out_of_time)
        model = search.search(fitter.problem.levels)
        yield as_random_effects(
            model, table_names(model.nodes) - table_names(declared.nodes), fitter
        )


def _ranked_patterns(fit: Fit, fitter: Fitter) -> list[Fit]:
    patterns = _Patterns(fitter)
    patterns.add([fit.model])
    patterns.explore()
    patterns.add(_from_one_level(fit.model, patterns.ranked()[0]), anew=True)
    patterns.explore()
    return patterns.ranked()[:_N_LISTED]


def plausible_patterns(fit: Fit, fitter: Fitter) -> list[Fit]:
    """Return a fitted form with each plausible set of random effects, the likeliest first.

    An outlier must neither hide a difference nor make one, even if it stays in the fit. The fitter
    then cannot rank the patterns, so only one comes back.
    """
    ranked = _ranked_patterns(fit, fitter)
    other = select_likelihood(fitter, ranked[:1], [type(fitter.likelihood.noise)]).likeliest.fitter
    if other.likelihood.family == fitter.likelihood.family:
        return ranked
    return [fitter.fit(_ranked_patterns(other.fit(fit.model), other)[0].model)]
