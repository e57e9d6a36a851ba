"""Write a fitted formula as a textbook would, with the digits that it needs."""

import functools
import math

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.lookups import at_common_values
from sgeregressor._expression.nodes import (
    NEG,
    Node,
    Nodes,
    has_named,
    operand_positions,
    split_terms,
)
from sgeregressor._expression.offsets import as_differences, from_origins, origin_digits
from sgeregressor._expression.operators import JUMPS, SUMS
from sgeregressor._expression.peaks import with_widths
from sgeregressor._expression.quotients import clear_fractions
from sgeregressor._expression.rounding import TEXT_DIGITS, NeededDigits, as_printed, needed_digits
from sgeregressor._fits.fitter import Fitter
from sgeregressor._fits.rewriting import Rewriter
from sgeregressor._likelihoods.table import Table
from sgeregressor._solver.model import Model, Shrinkage
from sgeregressor._solver.parameters import Parameters
from sgeregressor._solver.tables import spare_names
from sgeregressor._starts.conventions import conventional
from sgeregressor._starts.optimum import search_as_it_is
from sgeregressor._starts.origins import without_origins

_SAME_VALUES = 1e-9
"""Two forms of a formula differ by rounding alone if they are this close, as a share."""

PRINT_ERROR = 5e-4
"""A printed formula is off by at most this share of the target's range, or under relative noise of
each value. It is half of what is promised, since not all rows of a long table are tried."""

_SHIFT_ERROR = 1e-3
"""The share of that which a change of origin may lose to rounding."""

_NUDGE = 1e-15
"""To see what rounding does, values are moved by this share."""

_TRIED_ROWS = 256

_UNSTABLE_ROWS = 0.02
"""That may change the result on this share of the rows."""


def print_tolerance(table: Table) -> Array:
    """Return how far a printed formula may be off."""
    return np.array(PRINT_ERROR * (float(np.ptp(table.y / 2)) * 2 or abs(float(table.y[0]))))


def _with_signs_folded(law: Nodes) -> Nodes:
    """Make the ``-k`` of a law one number, as a searched formula has it."""
    nodes: list[Node] = []
    for node in law:
        if node == NEG and nodes[-1].named and nodes[-1].op == "const":
            nodes[-1] = nodes[-1]._replace(value=-nodes[-1].value)
        else:
            nodes.append(node)
    return tuple(nodes)


def _numbered(model: Model) -> Model:
    """Drop the names that only the pipeline needs, and name each table by its place."""
    nodes = list(model.nodes)
    if model.keeps_its_form and not model.law:
        nodes = [node._replace(named=None) for node in nodes]
    names = spare_names(tuple(node for node in nodes if node.named))
    shrinkage: dict[str, Shrinkage] = {}
    for item in Parameters(model).items:
        named = nodes[item.places[0]].named
        name = named.name if named else next(names)
        if item.by is not None:
            for place in item.places:
                nodes[place] = nodes[place]._replace(value=nodes[place].value._replace(name=name))
            shrinkage |= {name: item.shrinkage} if item.shrinkage else {}
    return model.replace(nodes=tuple(nodes), shrinkage=shrinkage)


def _with_nudged_addends(nodes: Nodes, share: float) -> Nodes:
    """Move each number that is added to something, as the rounding of that sum does."""
    moved = list(nodes)
    for node, places in zip(nodes, operand_positions(nodes), strict=True):
        for place in places if node.op in SUMS else ():
            if nodes[place].op in ("const", "number"):
                moved[place] = nodes[place]._replace(value=nodes[place].value * (1 + share))
    return tuple(moved)


class Writer:
    """Rewrites formulas without changing their values."""

    def __init__(self, fitter: Fitter) -> None:
        self.rewriter = Rewriter(fitter)
        self.is_given = fitter.problem.is_given
        self.functions = fitter.likelihood.functions
        self.X = fitter.likelihood.rows.X
        self.loosest = print_tolerance(fitter.problem.whole)
        sizes = fitter.likelihood.table.scale
        self.tolerance = np.fmin(self.loosest, np.inf if sizes is None else PRINT_ERROR * sizes)
        if fitter.problem.settings.objective.has_a_log_link:  # the formula is a logarithm
            self.loosest = self.tolerance = np.array(PRINT_ERROR)
        self._categories = list(fitter.problem.levels)

    @functools.cached_property
    def _nudges(self) -> Array:
        """A rounding error for each value of some rows."""
        X = self.X[:_TRIED_ROWS]
        nudges = _NUDGE * np.random.default_rng(0).uniform(0.3, 1, X.shape)
        nudges[:, self._categories] = 0.0
        return np.asarray(nudges * X)

    def _is_same(self, old: Nodes, new: Nodes, tolerance: Array | float) -> bool:
        if new == old or not self.rewriter.may_replace(old, new):
            return False
        before, after = (evaluate(nodes, self.X, self.functions) for nodes in (old, new))
        with np.errstate(all="ignore"):
            return bool((np.abs(after - before) <= tolerance + _SAME_VALUES * abs(before)).all())

    def is_stable(self, nodes: Nodes) -> bool:
        """Tell whether rounding leaves a formula's values alone.

        It does not in ``a/a - 1``, nor in ``(1 - x)**1e14`` for a tiny x.
        """
        X = self.X[:_TRIED_ROWS]
        exact, up, down = (
            evaluate(
                _with_nudged_addends(nodes, -sign * _NUDGE), X + sign * self._nudges, self.functions
            )
            for sign in (0, 1, -1)
        )
        # A step may lie exactly on a row, which then moves in one direction only.
        jumps = any(node.op in (*JUMPS, "call") or "protected" in node.op for node in nodes)
        with np.errstate(all="ignore"):
            noise = (np.fmin if jumps else np.fmax)(np.abs(up - exact), np.abs(down - exact))
            # Huge terms that cancel give other digits in another order, as in an export.
            terms = [np.abs(evaluate(term, X, self.functions)) for term in split_terms(nodes)]
            noise = np.fmax(noise, math.ulp(1.0) * (sum(terms) - np.abs(exact)))
        return bool(np.mean(noise > self.loosest / 4) < _UNSTABLE_ROWS)

    def digits(self, nodes: Nodes) -> NeededDigits:
        """Return the digits that a formula needs on the judged rows."""
        needed = needed_digits(nodes, self.X, self.functions, self.tolerance)
        return needed + origin_digits(at_common_values(nodes))

    def digits_on_all_rows(self, nodes: Nodes, digits: NeededDigits, X: Array) -> NeededDigits:
        """Add those that the rows of a long table need on which the print is furthest off."""
        with np.errstate(all="ignore"):
            errors = evaluate(as_printed(nodes, dict(digits)), X, self.functions)
            errors -= evaluate(nodes, X, self.functions)
        n_rows = min(_TRIED_ROWS, len(X))
        worst = X[np.argpartition(np.abs(errors), -n_rows)[-n_rows:]].astype(np.float64)
        more = needed_digits(nodes, worst, self.functions, self.loosest)
        return tuple(dict(sorted(digits + more)).items())

    def _for_the_columns_as_they_are(self, model: Model) -> Model:
        likelihood = self.rewriter.fitter.likelihood
        plain = without_origins(model, likelihood, search_as_it_is if self.is_given else None)
        return model if plain is model else conventional(plain, likelihood, searches=False)

    def write(self, model: Model) -> tuple[Model, NeededDigits]:
        """Return a model as it is shown."""
        if model.origins:
            model = self._for_the_columns_as_they_are(model)
        if self.is_given:
            return model, self.digits(model.nodes)
        model = _numbered(model)
        if model.law:
            model = model.replace(nodes=_with_signs_folded(model.nodes))
        if not self.rewriter.is_on or has_named(model.nodes) or model.has_levels:
            return model, self.digits(model.nodes)
        nodes, digits = self._rewritten(model.nodes)
        return model.replace(nodes=nodes), digits

    def _rewritten(self, nodes: Nodes) -> tuple[Nodes, NeededDigits]:
        """Clear fractions, give peaks their widths, and shift origins if that saves digits."""
        nodes = as_differences(nodes)
        cleared = clear_fractions(nodes, self.rewriter.simplifier)
        nodes = cleared if self._is_same(nodes, cleared, 0.0) else nodes
        peaks = with_widths(nodes)
        nodes = peaks if self._is_same(nodes, peaks, _SAME_VALUES * self.tolerance) else nodes
        digits = self.digits(nodes)
        if _excess(digits):
            shifted = from_origins(nodes, self.X)
            if self._is_same(nodes, shifted, _SHIFT_ERROR * self.tolerance):
                return min((nodes, digits), (shifted, self.digits(shifted)), key=_untidiness)
        return nodes, digits


def _excess(digits: NeededDigits) -> int:
    """Count the digits beyond the usual ones."""
    return sum(max(count - TEXT_DIGITS, 0) for size, count in digits if not size.is_integer())


def _untidiness(form: tuple[Nodes, NeededDigits]) -> tuple[int, int]:
    return _excess(form[1]), len(form[0])
