"""Turn a mixed model into a formula with tables, and into a row with its uncertainty."""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._base.levels import Levels
from sgeregressor._expression.constants import Constants
from sgeregressor._expression.lookups import at_common_values
from sgeregressor._expression.nodes import ADD, Lookup, Node, Nodes, chain
from sgeregressor._expression.rounding import needed_digits
from sgeregressor._finishing.rows import FrontRow
from sgeregressor._finishing.uncertainty import OfConstants, with_the_fixed, with_the_noise
from sgeregressor._finishing.writing import print_tolerance
from sgeregressor._groups.mixed import Mixed, MixedFitter
from sgeregressor._likelihoods.base import Likelihood

_UNFIXED = 1e4
"""The rows do not fix a value whose error is so many times its prior's width."""

_PRINTED_ROWS = 1024


class _Part(NamedTuple):
    """A constant of the finished formula. One that differs by two columns is the sum of two."""

    constant: int
    effect: int | None  # its place among the model's, unless the constant is shared
    is_first: bool  # it holds the common value
    name: str
    node: Node


def _parts(model: Mixed, levels: Levels) -> Iterator[_Part]:
    constants = Constants(model.nodes)
    taken = {node.named.name for node in model.nodes if node.named}
    spare = (name for n in itertools.count() if (name := f"c{n}") not in taken)
    for constant, (named, value) in enumerate(zip(constants.named, constants.values, strict=True)):
        name = named.name if named else next(spare)
        own = [at for at, effect in enumerate(model.effects) if effect.constant == constant]
        if not own:
            yield _Part(constant, None, True, name, model.nodes[constants.places[constant][0]])
        for at in own:
            _, column, deviations, _ = model.effects[at]
            is_first = at == own[0]
            common = float(value) * is_first
            name = name if is_first else next(spare)
            values = tuple((common + deviations).tolist())
            table = Lookup(name, column, levels[column], values, common)
            yield _Part(constant, at, is_first, name, Node("lookup", 0, table))


def with_tables(model: Mixed, levels: Levels) -> Nodes:
    """Return the formula, with a table for each effect."""
    places, pieces = Constants(model.nodes).places, [(node,) for node in model.nodes]
    written: list[Nodes] = list(pieces)
    for constant, parts in itertools.groupby(_parts(model, levels), lambda part: part.constant):
        total = chain(ADD, [(part.node,) for part in parts])
        for place in places[constant]:
            written[place] = total
    return tuple(itertools.chain(*written))


def _of_constants(fitter: MixedFitter, model: Mixed, nodes: Nodes) -> OfConstants:
    """List each shared constant, and for a table each level's value and then the common one."""
    common, deviations, n_by_level = fitter.roots(model)
    widths, shared = fitter.linearised(model).widths, iter(Constants(nodes).places)
    names, places, roots, spreads, limits = [], [], [], [], list[float]()
    for constant, effect, is_first, name, node in _parts(model, fitter.levels):
        root = common[:, [constant]] * is_first
        names.append(name)
        if effect is None:
            places.append(next(shared))
            spreads.append(0.0)
        else:
            places.append([place for place, other in enumerate(nodes) if other == node])
            spreads.append(model.effects[effect].spread)
            root = np.column_stack([root + deviations[effect], root])
        roots.append(root)
        limits += [_UNFIXED * widths[constant]] * root.shape[1]
    root = np.column_stack([np.empty((len(common), 0)), *roots])
    errors = np.hypot.reduce(root, axis=0, initial=0.0)
    errors = np.where(errors < limits, errors, math.inf)
    return with_the_fixed(
        OfConstants(list(names), places, errors, root, spreads, n_by_level), nodes
    )


def finished_row(fitter: MixedFitter, model: Mixed, whole: Likelihood, rates: Array) -> FrontRow:
    """Measure a model on all rows. Its uncertainty comes from the rows that it was fitted on."""
    nodes, likelihood = with_tables(model, fitter.levels), fitter.likelihood
    X, tolerance = whole.rows.X[:_PRINTED_ROWS], print_tolerance(whole.rows)
    with np.errstate(all="ignore"):
        digits = needed_digits(at_common_values(nodes), X, whole.functions, tolerance)
        spare = max(fitter.n - model.n_fitted, 0.0)
        constants = _of_constants(fitter, model, nodes)
    spare = spare if fitter.shrinks else round(spare)
    known = with_the_noise(
        constants, likelihood, likelihood.values(nodes), spare, not fitter.shrinks
    )
    return FrontRow(nodes, *whole.report(whole.values(nodes)), rates, digits, known)
