"""Operators that only traced functions use, since a rewriting would not give NumPy's values."""

from collections.abc import Callable
from typing import Any

from sgeregressor._expression.operators import FIRST_USER_OPCODE, OPCODES

_SMALL = 0.25


def _log1p(m: Any, a: Any, _: Any) -> Any:
    """Correct ``log(1 + a)`` for the rounding of the sum."""
    whole = 1.0 + a
    return m.log(whole) + m.where(m.less(m.abs(a), _SMALL), (a - (whole - 1.0)) / whole, 0.0)


def _expm1(m: Any, a: Any, _: Any) -> Any:
    series: Any = 1.0
    for order in range(13, 1, -1):
        series = 1.0 + a * series * (1 / order)
    return m.where(m.less(m.abs(a), _SMALL), a * series, m.exp(a) - 1.0)


TRACED: dict[str, Callable[..., Any]] = {
    "less": lambda m, a, b: m.where(m.less(a, b), 1.0, 0.0),
    "less_equal": lambda m, a, b: m.where(m.less_equal(a, b), 1.0, 0.0),
    "if": lambda m, test, a: m.where(m.equal(test, 0), 0.0, a),
    "unless": lambda m, test, a: m.where(m.equal(test, 0), a, 0.0),
    "log1p": _log1p,
    "expm1": _expm1,
}
"""Each takes two operands. The other branch of ``if`` and ``unless`` is 0, whatever `a` is."""

STEP_CODES = OPCODES | {name: FIRST_USER_OPCODE + place for place, name in enumerate(TRACED)}
