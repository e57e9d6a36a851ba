"""The least-squares problem of a program: its design, residual and Gram matrix, block by block."""

import math
from typing import Any

from .._arrays import Array
from .blocks import ABSOLUTE, BLOCK, HUBER, Fitting, Rows, Scratch, Shape
from .evaluate import backward, forward, multiply, values_of
from .jit import part
from .loops import ROW_MULTIPLE, each_row, summed

_normalise = each_row(lambda m, column, shift, scale: (column - shift) * scale)
_finite_or_zero = each_row(lambda m, column: m.where(m.less(m.abs(column), math.inf), column, 0.0))
_level_and_size = summed(2)(lambda m, column: (column, m.abs(column)))
_dot4 = summed(4)(lambda m, left, a, b, c, d: (left * a, left * b, left * c, left * d))
_downweight = each_row(
    lambda m, weight, residual, top, knee: weight * top / _past(m, residual, knee)
)
subtract = each_row(lambda m, left, right, factor: left - right * factor)


def _past(m: Any, residual: Any, knee: Any) -> Any:
    return m.where(m.less(m.abs(residual), knee), knee, m.abs(residual))


@summed(4)
def error_sums(m: Any, residual: Any, weight: Any, delta: Any) -> tuple[Any, ...]:
    """Sum the weights, and the weighted squared, absolute and Huber errors."""
    size = m.abs(residual)
    inner = m.where(m.less(size, delta), size, delta)
    return weight, weight * size * size, weight * size, weight * inner * (size - 0.5 * inner)


@part
def _enter(
    column: tuple[Array, Any], n: int, rescale: bool, centre: bool, row: int, scratch: Scratch
) -> None:
    """Put a column in the design, near zero mean and unit size so that float32 can hold it."""
    parameter = scratch.parameters[0, row]
    if rescale:
        level, size = _level_and_size(ROW_MULTIPLE, column)
        parameter["shift"] = level / ROW_MULTIPLE if centre else 0.0
        parameter["scale"] = ROW_MULTIPLE / size if size > 0.0 else 1.0
    _normalise(n, scratch.design[row], column, parameter["shift"], parameter["scale"])


@part
def fill_design(
    nodes: Array,
    shape: Shape,
    columns: Array,
    n: int,
    derivatives: bool,
    rescale: bool,
    fitting: Fitting,
    scratch: Scratch,
) -> bool:
    """Evaluate the terms, and if asked their derivatives. Return False at a sign of overflow."""
    parameters, steps = scratch.parameters[0], scratch.steps
    constant = shape.n_linear
    for term in range(1, shape.n_linear):
        root = parameters[term]["node"] + 0
        forward(nodes, steps[root]["first"] + 0, root, columns, n, fitting.callback, scratch)
        values = values_of(nodes, root, columns, scratch)
        _enter(values, n, rescale, fitting.intercept, term, scratch)
        if not math.isfinite(scratch.design[term, 0]):
            return False
        if derivatives and steps[root]["fitted"]:
            backward(nodes, root, columns, n, fitting.callback, scratch)
            while constant < shape.n_parameters and parameters[constant]["term"] == term:
                adjoint = scratch.adjoints[steps[parameters[constant]["node"]]["adjoint"]]
                # A root at zero, say, has a value but no slope.
                _finite_or_zero(n, scratch.design[constant], adjoint)
                slopes = (scratch.design[constant], steps[root]["varies"])
                _enter(slopes, n, rescale, fitting.intercept, constant, scratch)
                constant += 1
    return True


@part
def fill_residual(shape: Shape, target: Array, n: int, scratch: Scratch) -> None:
    """Put the target less the weighted terms in the row after the design."""
    parameters, design = scratch.parameters[0], scratch.design
    residual, offset = design[shape.n_parameters], parameters[0]["value"]
    for term in range(1, shape.n_linear):
        offset += parameters[term]["value"] * parameters[term]["shift"]
    _normalise(n, residual, target, offset, 1.0)
    for term in range(1, shape.n_linear):
        factor = parameters[term]["value"] / parameters[term]["scale"]
        subtract(n, residual, residual, design[term], factor)


@part
def named_loss(loss: int, sums: tuple[float, ...]) -> float:
    """Pick a loss out of `error_sums`. A user's loss is fitted as the squared error."""
    return sums[2] if loss == ABSOLUTE else sums[3] if loss == HUBER else sums[1]


@part
def accumulate(
    nodes: Array,
    shape: Shape,
    rows: Rows,
    n_rows: int,
    reweight: bool,
    fitting: Fitting,
    scratch: Scratch,
) -> float:
    """Fill the trial Gram matrix of the design and the residual, and return the mean loss.

    With `reweight`, rows are weighted so that the squared error bounds a robust loss from above
    and touches it at the present residual.
    """
    design, gram, size = scratch.design, scratch.grams[0], shape.n_parameters + 1
    weighted, last = scratch.exchange[0], shape.n_parameters
    for row in range(size):
        for column in range(row + 4):
            gram[row, column] = 0.0
    loss, total = 0.0, 0.0
    for block in range((n_rows + BLOCK - 1) // BLOCK):
        n, weight = min(BLOCK, n_rows - block * BLOCK), rows.weight[block]
        if not fill_design(
            nodes, shape, rows.columns[block], n, True, block == 0, fitting, scratch
        ):
            return math.inf
        fill_residual(shape, rows.target[block], n, scratch)
        sums = error_sums(n, design[last], weight, fitting.huber_delta)
        total += sums[0]
        loss += named_loss(fitting.loss, sums)
        if not math.isfinite(loss):
            return math.inf
        if reweight:
            top, knee = 0.5 * fitting.huber_delta, fitting.huber_delta
            if fitting.loss == ABSOLUTE:
                top, knee = 0.5, 1e-3 * loss / total + 1e-18
            _downweight(n, scratch.exchange[1], weight, design[last], top, knee)
            weight = scratch.exchange[1]
        for row in range(size):
            multiply(n, weighted, design[row], weight)
            for column in range(0, row + 1, 4):
                products = _dot4(
                    n,
                    weighted,
                    design[column],
                    design[min(column + 1, row)],
                    design[min(column + 2, row)],
                    design[min(column + 3, row)],
                )
                for lane in range(4):
                    gram[row, column + lane] += products[lane]
    share = 1.0 / total
    for row in range(size):
        for column in range(row + 1):
            gram[row, column] *= share
    return loss * share
