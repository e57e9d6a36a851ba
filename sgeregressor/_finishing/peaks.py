"""A sum of peaks on a background as a candidate, for a table in which one column varies.

One wave fits several peaks at once, so evolution finds it first, and then improves the imitation.
Here peaks are added one by one, each where it explains most of what is left. This is matching
pursuit (Mallat and Zhang, 1993), with all constants refitted after each step.
"""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from sgeregressor._expression.derivatives import linearise
from sgeregressor._expression.nodes import ADD, DIV, MUL, NEG, SUB, Node, Nodes, const, number
from sgeregressor._finishing.judge import Candidate, Judge
from sgeregressor._finishing.pruning import Pruner
from sgeregressor._finishing.surprises import only_column
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._scoring.refit import Scored
from sgeregressor._search.budget import while_in_time
from sgeregressor._search.worker import prior_cost

_N_ROWS, _N_CENTRES = 512, 65
_WIDTHS = 2.0 ** -np.arange(2, 8)
"""As shares of the column's range. The nearest peak on this grid is close enough to fit from."""

_PEAK_COST = 6.0
"""In nats: about what a peak adds to the prior cost, which is too slow to derive at each step."""

_EXP, _INV, _SQUARE = (Node(name, 1) for name in ("exp", "inv", "square"))


class _Peaks:
    """Gaussian or Lorentzian peaks, on a grid of centres and widths."""

    def __init__(self, likelihood: Likelihood, column: int, is_gaussian: bool) -> None:
        self._likelihood = likelihood
        self._x = Node("column", 0, column)
        self._is_gaussian = is_gaussian
        x = likelihood.rows.X[:, column]
        centres = np.unique(np.quantile(x, np.linspace(0, 1, _N_CENTRES)))
        self._grid = np.array(list(itertools.product(centres, np.ptp(x) * _WIDTHS)))
        squares = ((x - self._grid[:, :1]) / self._grid[:, 1:]) ** 2
        self._curves = np.exp(-squares) if is_gaussian else 1 / (1 + squares)

    def _formula(self, centre: float, width: float) -> Nodes:
        square = (self._x, const(centre), SUB, const(width), DIV, _SQUARE)
        return (*square, NEG, _EXP) if self._is_gaussian else (number(1), *square, ADD, _INV)

    def added_to(self, nodes: Nodes, sign: int) -> Nodes:
        """Add the peak, or the dip, that helps most once the other constants have followed."""
        values, jacobian = linearise(nodes, self._likelihood.rows.X, {})
        table = self._likelihood.working(np.broadcast_to(values[-1], self._curves.shape[1]))
        roots = np.sqrt(table.shares)
        basis = np.linalg.qr(np.nan_to_num(jacobian * roots).T)[0]
        curves = self._curves * roots
        curves -= curves @ basis @ basis.T
        norms = np.linalg.norm(curves, axis=1)
        gains = np.nan_to_num(curves @ ((table.y - values[-1]) * roots) / norms)
        best = (sign * gains).argmax()
        height = const(gains[best] / norms[best])
        return (*nodes, height, *self._formula(*self._grid[best]), MUL, ADD)


def _backgrounds(judge: Judge, column: int) -> list[Scored]:
    """Fit a level, a line and an exponential."""
    x = Node("column", 0, column)
    level = const(judge.likelihood.centre)
    rate = const(-1 / np.ptp(judge.likelihood.rows.X[:, column]))
    trends = [(level, const(0), *term, MUL, ADD) for term in ((x,), (rate, x, MUL, _EXP))]
    fits = map(judge.refitter.fit, [(level,), *trends])
    return [fit for fit in fits if fit.loss < math.inf]


def _pursuit(judge: Judge, sign: int, peaks: _Peaks, fit: Scored) -> Iterator[tuple[float, Scored]]:
    """Add peaks while the rough description length falls. Yield each sum after its length."""
    shortest = judge.rough_length(fit, 0.0)
    for n_peaks in itertools.count(1):
        fit = judge.refitter.fit(peaks.added_to(fit.nodes, sign))
        length = judge.rough_length(fit, n_peaks * _PEAK_COST)
        if not length < shortest or len(fit.nodes) > judge.settings.max_size:
            return
        shortest = length
        yield length, fit


def _best_sum(judge: Judge, column: int, out_of_time: Callable[[], bool]) -> Scored | None:
    """Try peaks and dips of each shape, on each background."""
    sample = judge.likelihood.head(_N_ROWS)
    with np.errstate(all="ignore"):
        shapes = [_Peaks(sample, column, is_gaussian) for is_gaussian in (True, False)]
        starts = list(itertools.product((1, -1), shapes, _backgrounds(judge, column)))
        sums = [
            step
            for start in while_in_time(starts, out_of_time, 0)
            for step in _pursuit(judge, *start)
        ]
    return min(sums, key=lambda step: step[0])[1] if sums else None


def with_peaks(
    judge: Judge, found: list[Candidate], out_of_time: Callable[[], bool]
) -> list[Candidate]:
    """Add the best sum of peaks, if it may beat those found."""
    column = only_column(judge.likelihood.rows)
    if column is None or not judge.settings.tries_laws or out_of_time():
        return found
    best = min(found, key=lambda other: judge.rough_length(other.fit, other.prior_cost))
    fit = _best_sum(judge, column, out_of_time)
    if not (fit and judge.rough_length(fit, 0.0) < judge.rough_length(best.fit, best.prior_cost)):
        return found
    cost = prior_cost(judge.settings, fit.nodes)
    if cost == math.inf:
        return found
    return [Candidate(Pruner(judge, out_of_time).tidy(fit), cost, best.rates), *found]
