"""Fit term weights by least squares, and inner constants by Levenberg-Marquardt steps.

The two are separated (variable projection): one Gram matrix gives the best weights for the present
constants, and the step in the constants that is best once the weights have followed.
"""

import math

from .._arrays import Array
from .blocks import ABSOLUTE, HUBER, Fitting, Rows, Scratch, Shape
from .design import accumulate
from .jit import part

TRIAL, BEST, FACTOR = range(3)
_TRUST = 0.01
"""The price, as a share of the loss, of a step that changes a term by its whole size."""


@part
def load_gram(size: int, source: int, target: int, scratch: Scratch) -> None:
    """Copy the lower triangle of one Gram matrix to another."""
    for row in range(size):
        for column in range(row + 1):
            scratch.grams[target, row, column] = scratch.grams[source, row, column]


@part
def eliminate(
    first: int,
    end: int,
    shape: Shape,
    source: int,
    epsilon: float,
    fitting: Fitting,
    scratch: Scratch,
) -> float:
    """Take Cholesky steps on some columns, and return the loss that fitting them removes.

    A column that is held fixed, or that the earlier ones explain to within rounding, becomes zero.
    """
    factor, original, last = scratch.grams[FACTOR], scratch.grams[source], shape.n_parameters
    pivots = scratch.grams[FACTOR, last + 1]
    removed = 0.0
    for column in range(first, end):
        free = fitting.intercept if column == 0 else fitting.weights or column >= shape.n_linear
        noise = 30.0 * epsilon * (original[column, column] + 30.0 * epsilon * original[0, 0])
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


@part
def _take_step(nodes: Array, shape: Shape, end: int, scratch: Scratch) -> None:
    """Solve for the first `end` parameters, and set the trial ones to the best plus that change.

    The change in a constant is found times its term's weight, for which the trial weight is used.
    """
    factor, trial, best = scratch.grams[FACTOR], scratch.parameters[TRIAL], scratch.parameters[BEST]
    moved = 0.0
    for row in range(end - 1, -1, -1):
        change = 0.0
        if factor[row, row] > 0.0:
            change = factor[shape.n_parameters, row]
            for later in range(row + 1, end):
                change -= factor[later, row] * trial[later]["change"]
            change /= factor[row, row]
        trial[row]["change"] = change
        if row > 0:
            change *= best[row]["scale"]
            moved += change * best[row]["shift"]
        if row >= shape.n_linear:
            weight = trial[best[row]["term"]]["value"]
            change = change / weight if weight != 0.0 else 0.0
        trial[row]["value"] = best[row]["value"] + change - (moved if row == 0 else 0.0)
    for row in range(shape.n_linear, shape.n_parameters):
        value = trial[row]["value"] if row < end else best[row]["value"]
        trial[row]["value"] = nodes[best[row]["node"]]["value"] = value


@part
def _damp(shape: Shape, damping: float, loss: float, fitting: Fitting, scratch: Scratch) -> None:
    """Stiffen the constants, the more so in a term that explains little."""
    factor, gram, trial = scratch.grams[FACTOR], scratch.grams[BEST], scratch.parameters[TRIAL]
    for row in range(shape.n_linear, shape.n_parameters):
        term = trial[row]["term"]
        extra = damping * factor[row, row]
        if fitting.weights and factor[row, row] > 1e-5 * gram[row, row]:
            weight = trial[term]["value"] / scratch.parameters[BEST, term]["scale"]
            explained = weight * weight * gram[term, term] + 1e-300
            extra += (_TRUST + damping) * factor[row, row] * loss / explained
        factor[row, row] += extra


@part
def fit_parameters(
    nodes: Array,
    shape: Shape,
    rows: Rows,
    n_rows: int,
    steps: int,
    bar: float,
    fitting: Fitting,
    scratch: Scratch,
) -> float:
    """Improve the trial parameters and the program's constants, and return an estimated loss.

    The fit stops early once even the promised gain would leave the loss above `bar`.
    """
    trial, best = scratch.parameters[TRIAL], scratch.parameters[BEST]
    size, n_linear, epsilon = shape.n_parameters + 1, shape.n_linear, rows.epsilon
    robust = fitting.loss in (ABSOLUTE, HUBER)
    # With all weights at zero the residual says nothing about outliers yet.
    blind = robust and fitting.weights and trial[1]["value"] == 0.0
    lowest, damping = math.inf, 1e-3
    for step in range(steps + 1):
        before = loss = accumulate(
            nodes, shape, rows, n_rows, robust and not blind, fitting, scratch
        )
        if loss < math.inf:
            load_gram(size, TRIAL, FACTOR, scratch)
            removed = eliminate(0, n_linear, shape, TRIAL, epsilon, fitting, scratch)
            loss = 1e300 if blind else max(loss - removed, 30.0 * epsilon * loss)
        if loss < lowest:
            lowest = loss
            damping *= 0.1
            load_gram(size, TRIAL, BEST, scratch)
            for row in range(shape.n_parameters):
                best[row] = trial[row]
        elif step == 0:
            return math.inf
        else:
            before, damping = lowest, max(damping * 10.0, 0.1)
            load_gram(size, BEST, FACTOR, scratch)
            eliminate(0, n_linear, shape, BEST, epsilon, fitting, scratch)
        _take_step(nodes, shape, n_linear, scratch)
        if step == steps or damping > 1e4:
            break
        if blind:
            blind = False
            continue
        _damp(shape, damping, lowest, fitting, scratch)
        promised = eliminate(n_linear, size - 1, shape, BEST, epsilon, fitting, scratch)
        if robust:  # reweighting goes on gaining well past what one step promises
            promised = 3.0 * (promised + before - lowest)
        # A solve that removed nearly all of the loss is limited by rounding, so it is repeated.
        resolved = lowest > 300.0 * epsilon * before
        if resolved and (promised < fitting.tolerance * lowest or lowest - promised > bar):
            break
        if lowest < 10.0 * epsilon**2 * rows.variance:
            break
        _take_step(nodes, shape, size - 1, scratch)
    for row in range(1, shape.n_parameters):
        trial[row]["shift"], trial[row]["scale"] = best[row]["shift"], best[row]["scale"]
    return lowest
