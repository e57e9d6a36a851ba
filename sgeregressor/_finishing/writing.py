"""Write a fitted formula as a textbook would, with the digits that it needs."""

import functools
import math

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.nodes import Nodes, has_named, split_terms
from sgeregressor._expression.offsets import as_differences, from_origins, origin_digits
from sgeregressor._expression.operators import JUMPS
from sgeregressor._expression.quotients import clear_fractions
from sgeregressor._expression.rounding import TEXT_DIGITS, NeededDigits, needed_digits
from sgeregressor._finishing.pruning import Pruner
from sgeregressor._likelihoods.table import Table

_SAME_VALUES = 1e-9
"""Two forms of a formula differ by rounding alone if they are this close, as a share."""

_PRINT_ERROR = 5e-4
"""A printed formula is off by at most this share of the target's range, or under relative noise of
each value. It is half of what is promised, since not all rows of a long table are tried."""

_SHIFT_ERROR = 1e-3
"""The share of that which a change of origin may lose to rounding."""

_NUDGE, _TRIED_ROWS, _UNSTABLE_ROWS = 1e-15, 256, 0.02
"""Values are moved by this share, on so many rows. That may change the result on few of them."""


def print_tolerance(table: Table) -> Array:
    """Return how far a printed formula may be off."""
    return np.array(_PRINT_ERROR * (float(np.ptp(table.y / 2)) * 2 or abs(float(table.y[0]))))


class Writer:
    """Rewrites formulas without changing their values."""

    def __init__(self, pruner: Pruner, whole: Table) -> None:
        self.pruner = pruner
        self.functions = pruner.functions
        self.X = pruner.X
        self.loosest = print_tolerance(whole)
        scale = pruner.judge.likelihood.table.scale
        self.tolerance = np.fmin(self.loosest, np.inf if scale is None else _PRINT_ERROR * scale)

    @functools.cached_property
    def _nudged(self) -> Array:
        """Some rows as they are, then moved up by a rounding error, and then down."""
        X = self.X[:_TRIED_ROWS]
        nudges = _NUDGE * np.random.default_rng(0).uniform(0.3, 1, X.shape)
        return np.concatenate([X + sign * nudges * X for sign in (0, 1, -1)])

    def _is_same(self, old: Nodes, new: Nodes, tolerance: Array | float) -> bool:
        if new == old or not self.pruner.may_replace(old, new):
            return False
        before, after = (evaluate(nodes, self.X, self.functions) for nodes in (old, new))
        with np.errstate(all="ignore"):
            return bool((np.abs(after - before) <= tolerance + _SAME_VALUES * abs(before)).all())

    def is_stable(self, nodes: Nodes) -> bool:
        """Tell whether rounding leaves a formula's values alone, as it does not in ``a/a - 1``."""
        X = self.X[:_TRIED_ROWS]
        exact, up, down = evaluate(nodes, self._nudged, self.functions).reshape(3, -1)
        # A step may lie exactly on a row, which then moves in one direction only.
        jumps = any(node.op in (*JUMPS, "call") or "protected" in node.op for node in nodes)
        with np.errstate(all="ignore"):
            noise = (np.fmin if jumps else np.fmax)(np.abs(up - exact), np.abs(down - exact))
            # Huge terms that cancel give other digits in another order, as in an export.
            terms = [np.abs(evaluate(term, X, self.functions)) for term in split_terms(nodes)]
            noise = np.fmax(noise, math.ulp(1.0) * (sum(terms) - np.abs(exact)))
        return bool(np.mean(noise > self.loosest / 4) < _UNSTABLE_ROWS)

    def digits(self, nodes: Nodes, X: Array | None = None) -> NeededDigits:
        """Return the digits that a formula needs on the judged rows, or on all of `X`."""
        tolerance = self.tolerance if X is None else self.loosest
        needed = needed_digits(nodes, self.X if X is None else X, self.functions, tolerance)
        return needed + origin_digits(nodes)

    def write(self, nodes: Nodes) -> tuple[Nodes, NeededDigits]:
        """Clear fractions out of divisors, and shift columns' origins if that saves digits."""
        if not self.pruner.rewrites or has_named(nodes):
            return nodes, self.digits(nodes)
        nodes = as_differences(nodes)
        cleared = clear_fractions(nodes, self.pruner.simplifier)
        nodes = cleared if self._is_same(nodes, cleared, 0.0) else nodes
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
