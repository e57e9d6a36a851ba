"""Every named loss, declared once, with the vector code that is made from it.

The functions of a loss are written against a NumPy-like namespace ``m``, as the operators are. With
NumPy they measure finished formulas, and with the kernels' namespace they are the search's code.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from sgeregressor._base.arrays import Array
from sgeregressor._kernels.jit import by_options, subroutine
from sgeregressor._kernels.scoring.arrays import FitOptions, LogisticOptions
from sgeregressor._kernels.simd.loops import (
    RowFunction,
    each_row,
    each_row_by_code,
    summed,
    summed_by_code,
)


class Loss(NamedTuple):
    """One loss.

    Attributes
    ----------
    name : str
        The value of the ``loss`` parameter.
    degree : int
        Errors and threshold that are c times as large make the loss ``c**degree`` times as large.
    value : callable
        ``(m, weight, error, threshold) -> weight * loss``, where `error` is not negative.
    reweight : callable or None
        ``(m, weight, error, threshold, smallest) -> weight``. Under these weights the squared error
        has the loss's slope at the present errors, so that least squares can minimise the loss. An
        error below `smallest` may count as that. None for the squared error itself.
    threshold : float
        The threshold, in median absolute deviations of the target, or under relative noise as a
        share of each row's value.
    """

    name: str
    degree: int
    value: Callable[..., Any]
    reweight: Callable[..., Any] | None = None
    threshold: float = 0.0

    def __reduce__(self) -> tuple[Any, ...]:
        return _named_loss, (self.name,)  # pickle cannot send its functions to another process


def _named_loss(name: str) -> Loss:
    return LOSSES[name]


def _at_least(m: Any, error: Any, bound: Any) -> Any:
    return m.where(m.less(error, bound), bound, error)


def _huber(m: Any, weight: Any, error: Any, threshold: Any) -> Any:
    inner = m.where(m.less(error, threshold), error, threshold)
    return weight * inner * (error - 0.5 * inner)


def _label(m: Any, target: Any) -> tuple[Any, Any]:
    """Split a target into its label, as ±1/2, and its distance from that."""
    return m.where(m.less(target, 0), -0.5, 0.5), 0.5 - m.abs(target)


def _log_loss(m: Any, logit: Any, target: Any) -> Any:
    """Add a penalty that keeps separable classes finite, and fades too fast to bias a slope."""
    label, penalty = _label(m, target)
    plain = 0.5 * m.abs(logit) - label * logit + m.log(1.0 + m.exp(-m.abs(logit)))
    return plain + 0.5 * penalty * m.log(1.0 + logit * logit)


_LONGEST_STEP, _LEAST_CURVATURE = 4.0, 1e-18
"""A row that is far on the wrong side asks for at most this change in its log-odds."""


def newton(m: Any, logit: Any, target: Any) -> tuple[Any, Any]:
    """Return the log loss's slope, negated, and its curvature as the fit takes it."""
    label, penalty = _label(m, target)
    chance = 1.0 / (1.0 + m.exp(-logit))
    slope = label + 0.5 - chance
    stiffness = penalty / (1.0 + logit * logit)
    curvature = m.maximum(chance * (1.0 - chance), m.abs(slope) / _LONGEST_STEP)
    return slope - stiffness * logit, curvature + stiffness + _LEAST_CURVATURE


MAD_TO_DEVIATION = 1.4826
"""A Gaussian's standard deviation, in median absolute deviations."""

SQUARED_ERROR = Loss("squared_error", 2, lambda m, weight, error, _: weight * error * error)
_TABLE = (
    SQUARED_ERROR,
    Loss(
        "absolute_error",
        1,
        lambda m, weight, error, _: weight * error,
        lambda m, weight, error, _, smallest: weight * 0.5 / _at_least(m, error, smallest),
    ),
    Loss(
        "huber",
        2,
        _huber,
        lambda m, weight, error, knee, _: weight * (0.5 * knee) / _at_least(m, error, knee),
        threshold=0.1 * MAD_TO_DEVIATION,
    ),
)
LOG_LOSS = Loss(
    "log_loss", 1, lambda m, weight, logit, target: weight * _log_loss(m, logit, target)
)
"""The classifier's. It takes the log-odds, and a target of ±1/2 less the penalty's weight."""

LOSSES = {loss.name: loss for loss in (*_TABLE, LOG_LOSS)}
LOSS_CODES = {loss.name: code for code, loss in enumerate(_TABLE)}
"""The regressor's losses."""


def _sums(loss: Loss) -> RowFunction:
    def sums(m: Any, residual: Any, weight: Any, threshold: Any) -> tuple[Any, ...]:
        error = m.abs(residual)
        own = loss.value(m, weight, error, threshold) if loss.reweight else 0.0
        return weight, SQUARED_ERROR.value(m, weight, error, threshold), own

    return sums


def _reweight(reweight: Callable[..., Any]) -> RowFunction:
    return lambda m, weight, residual, *rest: reweight(m, weight, m.abs(residual), *rest)


_sum_rows = summed_by_code({code: _sums(loss) for code, loss in enumerate(_TABLE)}, 3, 3)
_reweight_rows = each_row_by_code(
    {code: _reweight(loss.reweight) for code, loss in enumerate(_TABLE) if loss.reweight}, 4
)
"""``(code, n, out, weight, residual, threshold, smallest)``: apply a loss's `reweight`."""


@subroutine
def _error_sums(
    n: int, residual: Array, weight: Array, operand: Array, options: FitOptions
) -> tuple[float, float, float]:
    """Return a block's sums of the weights, the weighted squared errors and the weighted losses."""
    total, squared, own = _sum_rows(options.loss, n, residual, weight, operand)
    return total, squared, own if options.reweighted else squared


@subroutine
def _reweight_errors(
    n: int,
    out: Array,
    weight: Array,
    residual: Array,
    operand: Array,
    smallest: float,
    options: FitOptions,
) -> None:
    """Put in `out` the weights under which least squares of `residual` goes down the loss."""
    _reweight_rows(options.loss, n, out, weight, residual, operand, smallest)


# Under the log loss the operand is the target, so the log-odds are that less the residual.
_sum_log_losses = summed(2)(lambda m, r, weight, y: (weight, LOG_LOSS.value(m, weight, y - r, y)))
_curvatures = each_row(lambda m, r, y: newton(m, y - r, y)[1])
_newton_steps = each_row(lambda m, r, y, curvature: newton(m, y - r, y)[0] / curvature)
_half_products = each_row(lambda m, curvature, weight: 0.5 * curvature * weight)


@subroutine
def _log_loss_sums(
    n: int, residual: Array, weight: Array, operand: Array, options: FitOptions
) -> tuple[float, float, float]:
    total, loss = _sum_log_losses(n, residual, weight, operand)
    return total, loss, loss


@subroutine
def _reweight_logits(
    n: int,
    out: Array,
    weight: Array,
    residual: Array,
    operand: Array,
    smallest: float,
    options: FitOptions,
) -> None:
    """Set up a step of Newton's method, which also replaces the residual."""
    _curvatures(n, out, residual, operand)
    _newton_steps(n, residual, residual, operand, out)
    _half_products(n, out, out, weight)


error_sums = by_options(_error_sums, LogisticOptions, _log_loss_sums)
reweight_rows = by_options(_reweight_errors, LogisticOptions, _reweight_logits)
