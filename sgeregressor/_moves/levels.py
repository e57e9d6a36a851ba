"""Let a parameter differ between the levels of a category, or share it again.

Its values are random effects: they are drawn towards a common value, by a prior whose width the
evidence sets.
"""

import itertools
from collections.abc import Iterator

from sgeregressor._expression.debris import without_debris
from sgeregressor._expression.lookups import lookups_of
from sgeregressor._expression.nodes import (
    ADD,
    MUL,
    Node,
    Nodes,
    const,
    number,
    replace_node,
    split_terms,
)
from sgeregressor._fits.absorbing import absorb_constants
from sgeregressor._fits.effects import further_name, table_names, taken_names
from sgeregressor._fits.fit import PLAUSIBLE, Fit
from sgeregressor._fits.fitter import Fitter
from sgeregressor._moves.score_tests import Effect, Promise, promises
from sgeregressor._solver.model import Model, Shrinkage
from sgeregressor._solver.parameters import Parameters
from sgeregressor._solver.tables import pooled, spare_names, table_of

_N_TRIED = 2
"""So many of the most promising changes of each kind are fitted."""

_MANY_ROWS = 1500

_NEEDED = 0.97
"""An effect is not in doubt if its prior leaves it this share of its degrees of freedom."""

_CLEAR_GAIN = 4.0
"""In nats. A parameter's effects that promise so much are all added at once."""


def _n_tried(fitter: Fitter) -> int:
    """On many rows the score tests rank the changes well."""
    return 1 if len(fitter.likelihood.rows.y) > _MANY_ROWS else _N_TRIED


def _with_an_intercept(model: Model, fitter: Fitter) -> Model:
    """Add one where the pooled rows needed none, since their levels may."""
    objective = fitter.settings.objective
    has_one = any(len(term) == 1 and term[0].op != "column" for term in split_terms(model.nodes))
    if has_one or model.law or not (objective.weighted_terms and objective.intercept):
        return model
    return model.replace(nodes=(*model.nodes, const(0.0), ADD))


def _with_effects(model: Model, effects: list[Effect], fitter: Fitter) -> Model:
    """Make a constant a table. One that is a table already gets a centred one beside it."""
    pieces: list[Nodes] = [(node,) for node in model.nodes]
    levels, names, shrinkage = (
        fitter.problem.levels,
        spare_names(model.nodes),
        dict(model.shrinkage),
    )
    for places, column, prior, _ in effects:
        piece = pieces[places[0]]
        named = piece[0].named
        if piece[0].op == "const":
            name = named.name if named else next(names)
            piece = (table_of(piece[0], name, column, levels),)
            shrinkage[name] = prior
        else:
            name = next(names)
            if named and fitter.problem.is_given:
                name = further_name(named.name, taken_names(model, fitter) | shrinkage.keys())
            neutral, operator = (1.0, MUL) if prior.is_relative else (0.0, ADD)
            piece += (table_of(const(neutral), name, column, levels), operator)
            shrinkage[name] = prior._replace(is_centred=True)
        for place in places:
            pieces[place] = piece
    nodes = tuple(node for piece in pieces for node in piece)
    return model.replace(nodes=nodes, shrinkage=shrinkage)


class _FurtherEffects:
    """The effects that promise a fit at least a share of their cost, the best first."""

    def __init__(self, fit: Fit, fitter: Fitter, share_of_cost: float) -> None:
        self._model, self._fitter = fit.model, fitter
        self._with_an_intercept = _with_an_intercept(fit.model, fitter)
        # Where a category has an effect already, the other effects would give way, and gain more.
        taken = {table.column for table in lookups_of(fit.nodes)}
        self._found = [
            own
            for own in promises(self._with_an_intercept, fitter)
            if own.gain > (0.0 if own.effects[0].column in taken else share_of_cost * own.cost)
        ]

    def _together(self) -> list[list[Effect]]:
        """Return the effects of each parameter that clearly differs by several categories."""
        by_parameter: dict[int, list[Promise]] = {}
        for own in self._found:
            if len(own.effects) == 1 and own.gain > own.cost + _CLEAR_GAIN:
                by_parameter.setdefault(own.effects[0].places[0], []).append(own)
        several = [found for found in by_parameter.values() if len(found) > 1]
        several.sort(key=lambda found: sum(own.cost - own.gain for own in found))
        return [[own.effects[0] for own in found] for found in several]

    def models(self, *, shifts: bool | None = None) -> Iterator[tuple[Model, bool]]:
        """Yield a model for each, and whether it shifts the intercept. `shifts` picks one kind.

        The clear effects of one parameter come first, and all at once.
        """

        def is_wanted(effects: list[Effect]) -> bool:
            return shifts in (None, _shift(effects))

        together = list(filter(is_wanted, self._together()))[:1]
        for effects in together + list(filter(is_wanted, (own.effects for own in self._found))):
            start = self._with_an_intercept if _shift(effects) else self._model
            model = _with_effects(start, effects, self._fitter)
            if len(model.nodes) <= self._fitter.settings.max_size:
                yield model, _shift(effects)


def _shift(effects: list[Effect]) -> bool:
    return any(effect.is_an_intercept for effect in effects)


def with_one_more(fit: Fit, fitter: Fitter) -> Iterator[Model]:
    """Yield models with a further effect that promises any gain, the best first."""
    return (model for model, _ in _FurtherEffects(fit, fitter, 0.0).models())


def vary_by_level(fit: Fit, fitter: Fitter) -> Iterator[Model]:
    """Yield models in which one more parameter differs, by one category or by several."""
    if not fitter.problem.levels:
        return
    further, trials = _FurtherEffects(fit, fitter, 1 / 2), []
    for model, shifts in itertools.islice(further.models(), _n_tried(fitter)):
        trial = fitter.fit(model)
        trials.append((trial.cost, shifts))
        yield trial.model
    # A shift can make small values impossible, and another effect can make large ones wild.
    if trials and min(trials)[0] > fit.cost + PLAUSIBLE:
        _, has_shifted = trials[0]
        yield from (
            model for model, _ in itertools.islice(further.models(shifts=not has_shifted), 1)
        )


def with_one_less(model: Model) -> Iterator[tuple[float, Model]]:
    """Yield models without an effect, each after the share of its freedom that the effect used."""
    needs = {}
    for _, parameter in Parameters(model).by_level():
        node = model.nodes[parameter.places[0]]
        if parameter.shrinkage and not (node.named and node.named.by):
            n_contrasts = max(len(node.value.values) - 1, 1)
            needs[node.value.name] = parameter.shrinkage.n_effective / n_contrasts
    for name in sorted(needs, key=needs.__getitem__):
        yield needs[name], _without_effect(model, name)


def share_again(fit: Fit, fitter: Fitter) -> Iterator[Model]:
    """Yield models without one of the effects that the others have made the least needed."""
    if len(lookups_of(fit.nodes)) < 2:  # the only one has been compared with none
        return
    for need, model in itertools.islice(with_one_less(fit.model), _n_tried(fitter)):
        if need < _NEEDED:
            yield model


def _shared_again(nodes: Nodes, place: int, shrinkage: dict[str, Shrinkage]) -> tuple[Node, int]:
    """Return what takes the place of a table, and of how many nodes: a further effect, if any."""
    table, (further, operator) = nodes[place], (*nodes[place + 1 : place + 3], ADD, ADD)[:2]
    prior = shrinkage.get(further.value.name) if further.op == "lookup" else None
    if not (prior and prior.is_centred and not further.named and operator in (ADD, MUL)):
        return pooled((table,))[0], 1
    if prior.is_relative != (operator == MUL):
        return pooled((table,))[0], 1
    common = table.value.common
    values = (common * v if prior.is_relative else common + v for v in further.value.values)
    merged = further.value._replace(name=table.value.name, values=tuple(values), common=common)
    shrinkage[merged.name] = prior._replace(is_centred=False)
    return table._replace(value=merged), 3


def _without_effect(model: Model, name: str) -> Model:
    nodes, shrinkage = model.nodes, dict(model.shrinkage)
    prior = shrinkage.pop(name)
    places = [
        at for at, node in enumerate(nodes) if node.op == "lookup" and node.value.name == name
    ]
    for place in reversed(places):
        if not prior.is_centred:
            node, count = _shared_again(nodes, place, shrinkage)
            nodes = (*nodes[:place], node, *nodes[place + count :])
        elif nodes[place + 1 : place + 2] == (MUL if prior.is_relative else ADD,):
            nodes = nodes[:place] + nodes[place + 2 :]
        else:
            nodes = replace_node(nodes, place, number(nodes[place].value.common))
    if number(0) in nodes and not model.keeps_its_form:
        nodes = without_debris(nodes)
    names = table_names(nodes) | {node.named.name for node in nodes if node.named}
    shrinkage = {own: shrinkage[own] for own in shrinkage if own in names}
    return absorb_constants(model.replace(nodes=nodes, shrinkage=shrinkage))
