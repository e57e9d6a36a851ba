"""Fit term weights by least squares, and inner constants by Levenberg-Marquardt steps.

The two are separated (variable projection): one Gram matrix gives the best weights for the present
constants, and the step in the constants that is best once the weights have followed.
"""

import math

from sgeregressor._base.arrays import HUGE, TINY, Array
from sgeregressor._kernels.jit import subroutine
from sgeregressor._kernels.scoring.arrays import (
    BEST,
    FACTOR,
    TRIAL,
    FitOptions,
    ParameterCounts,
    Rows,
    Scratch,
)
from sgeregressor._kernels.scoring.design import accumulate
from sgeregressor._kernels.scoring.named import enforce, merge

_TRUST = 0.01
"""The price, as a share of the loss, of a step that changes a term by its whole size."""

_ROUNDING = 30.0
"""The rounding error of a Gram matrix's entry, in units of the last place."""

_RESOLVED = 10 * _ROUNDING
"""A loss this far above the rounding error of the one before it can be trusted."""

_EXACT = 10.0
"""A loss below this many squared units of the last place cannot fall any further."""

_INDEPENDENT = 1e-5
"""A constant that keeps less of its column once the weights are fitted only repeats a weight."""

# Marquardt's damping falls tenfold after a step that gains, and rises tenfold after one that fails.
_FIRST_DAMPING, _DAMPING_AFTER_FAILURE, _MAX_DAMPING = 1e-3, 0.1, 1e4

_REWEIGHTING_REACH = 3.0
"""Reweighting goes on gaining for several steps, so this many times what one promises."""


@subroutine
def load_gram(size: int, source: int, target: int, scratch: Scratch) -> None:
    """Copy the lower triangle of one Gram matrix to another."""
    for row in range(size):
        for column in range(row + 1):
            scratch.grams[target, row, column] = scratch.grams[source, row, column]


@subroutine
def eliminate(
    first: int,
    end: int,
    counts: ParameterCounts,
    source: int,
    epsilon: float,
    options: FitOptions,
    scratch: Scratch,
) -> float:
    """Take Cholesky steps on some columns, and return the loss that fitting them removes.

    A column that is held fixed, or that the earlier ones explain to within rounding, becomes zero.
    """
    factor, original, last = scratch.grams[FACTOR], scratch.grams[source], counts.n_parameters
    pivots = scratch.grams[FACTOR, last + 1]
    removed = 0.0
    for column in range(first, end):
        free = counts.intercept if column == 0 else options.weights or column >= counts.n_linear
        free = free and scratch.parameters[TRIAL, column]["held"] == 0.0
        noise = (
            _ROUNDING * epsilon * (original[column, column] + _ROUNDING * epsilon * original[0, 0])
        )
        pivot = factor[column, column]
        if not (free and noise < pivot < math.inf):
            for row in range(column, last + 1):
                factor[row, column] = 0.0
            continue
        inverse = 1.0 / math.sqrt(pivot)
        for row in range(column, last + 1):
            factor[row, column] *= inverse
            pivots[row] = factor[row, column]
        for row in range(column + 1, last + 1):
            line, lead = factor[row], pivots[row]
            for other in range(column + 1, row + 1):
                line[other] -= lead * pivots[other]
        removed += pivots[last] * pivots[last]
    return removed


@subroutine
def _take_step(nodes: Array, counts: ParameterCounts, end: int, scratch: Scratch) -> None:
    """Solve for the first `end` parameters, and set the trial ones to the best plus that change.

    The change in a constant is found times its term's weight, for which the trial weight is used.
    """
    factor, trial, best = scratch.grams[FACTOR], scratch.parameters[TRIAL], scratch.parameters[BEST]
    moved = 0.0
    for row in range(end - 1, -1, -1):
        change = 0.0
        if factor[row, row] > 0.0:
            change = factor[counts.n_parameters, row]
            for later in range(row + 1, end):
                change -= factor[later, row] * trial[later]["change"]
            change /= factor[row, row]
        trial[row]["change"] = change
        if row > 0:
            change *= best[row]["scale"]
            moved += change * best[row]["shift"]
        if row >= counts.n_linear:
            weight = trial[best[row]["term"]]["value"]
            change = change / weight if weight != 0.0 else 0.0
        trial[row]["value"] = best[row]["value"] + change - (moved if row == 0 else 0.0)
    for row in range(counts.n_linear, counts.n_parameters):
        value = trial[row]["value"] if row < end else best[row]["value"]
        trial[row]["value"] = nodes[best[row]["node"]]["value"] = value


@subroutine
def _damp(
    counts: ParameterCounts, damping: float, loss: float, options: FitOptions, scratch: Scratch
) -> None:
    """Stiffen the constants, the more so in a term that explains little for its fitted weight."""
    factor, gram, trial = scratch.grams[FACTOR], scratch.grams[BEST], scratch.parameters[TRIAL]
    for row in range(counts.n_linear, counts.n_parameters):
        term = trial[row]["term"]
        extra = damping * factor[row, row]
        weighted = options.weights and trial[term]["held"] == 0.0
        if weighted and factor[row, row] > _INDEPENDENT * gram[row, row]:
            weight = trial[term]["value"] / scratch.parameters[BEST, term]["scale"]
            explained = weight * weight * gram[term, term] + TINY
            extra += (_TRUST + damping) * factor[row, row] * loss / explained
        factor[row, row] += extra


@subroutine
def reset_parameters(
    nodes: Array, counts: ParameterCounts, y_scale: float, options: FitOptions, scratch: Scratch
) -> None:
    """Start from the program's own constants, with free weights at zero."""
    trial = scratch.parameters[TRIAL]
    for row in range(counts.n_parameters):
        trial[row]["shift"], trial[row]["scale"] = 0.0, 1.0
        if row >= counts.n_linear:
            trial[row]["value"] = nodes[trial[row]["node"]]["value"]
        else:
            trial[row]["value"] = y_scale * (
                1.0 if row == 1 and not options.weights else trial[row]["held"]
            )


@subroutine
def fit_parameters(
    nodes: Array,
    counts: ParameterCounts,
    rows: Rows,
    n_rows: int,
    steps: int,
    cutoff: float,
    options: FitOptions,
    scratch: Scratch,
) -> float:
    """Improve the trial parameters and the program's constants, and return an estimated loss.

    The fit stops early once even the promised gain would leave the loss above `cutoff`.
    """
    trial, best = scratch.parameters[TRIAL], scratch.parameters[BEST]
    size, n_linear, epsilon = counts.n_parameters + 1, counts.n_linear, rows.epsilon
    reweighted = options.reweighted
    # With all weights at zero the residual says nothing about outliers yet.
    unweighted = reweighted and options.loss >= 0 and options.weights and trial[1]["value"] == 0.0
    lowest, damping = math.inf, _FIRST_DAMPING
    for step in range(steps + 1):
        before = loss = accumulate(
            nodes, counts, rows, n_rows, reweighted and not unweighted, options, scratch
        )
        if loss < math.inf:
            load_gram(size, TRIAL, FACTOR, scratch)
            removed = eliminate(0, n_linear, counts, TRIAL, epsilon, options, scratch)
            loss = HUGE if unweighted else max(loss - removed, _ROUNDING * epsilon * loss)
        if loss < lowest:
            lowest = loss
            damping *= 0.1
            load_gram(size, TRIAL, BEST, scratch)
            for row in range(counts.n_parameters):
                best[row] = trial[row]
        elif step == 0:
            return math.inf
        else:
            before, damping = lowest, max(damping * 10.0, _DAMPING_AFTER_FAILURE)
            load_gram(size, BEST, FACTOR, scratch)
            eliminate(0, n_linear, counts, BEST, epsilon, options, scratch)
        _take_step(nodes, counts, n_linear, scratch)
        if step == steps or damping > _MAX_DAMPING:
            break
        if unweighted:
            unweighted = False
            continue
        merge(nodes, counts, rows.bounds, scratch)
        _damp(counts, damping, lowest, options, scratch)
        promised = eliminate(n_linear, size - 1, counts, BEST, epsilon, options, scratch)
        if reweighted:
            promised = _REWEIGHTING_REACH * (promised + before - lowest)
        # A solve that removed nearly all of the loss is limited by rounding, so it is repeated.
        resolved = lowest > _RESOLVED * epsilon * before
        if resolved and (promised < options.tolerance * lowest or lowest - promised > cutoff):
            break
        if lowest < _EXACT * epsilon * epsilon * rows.variance:
            break
        _take_step(nodes, counts, size - 1, scratch)
        enforce(nodes, counts, rows.bounds, False, scratch)
    for row in range(1, counts.n_parameters):
        trial[row]["shift"], trial[row]["scale"] = best[row]["shift"], best[row]["scale"]
    return lowest
