"""Interval arithmetic: bounds on an operator's value and slope, from those on its operands.

An interval is a pair, low and high. NaN means that the value may be undefined. Rounding is left out
of account, so a bound may be off by a unit in the last place.
"""

import math

from sgeregressor._base.arrays import HUGE
from sgeregressor._expression.operators import OPCODES
from sgeregressor._kernels.jit import subroutine

Interval = tuple[float, float]
UNDEFINED, ZERO, ONE = (math.nan, math.nan), (0.0, 0.0), (1.0, 1.0)


def _codes(names: str) -> tuple[int, ...]:
    return tuple(OPCODES[name] for name in names.split())


_ADD, _SUB, _MUL, _POW, _MIN, _MAX = _codes("add sub mul pow min max")
_NEG, _SQUARE, _ABS, _EXP, _STEP, _SIGMOID, _ERF = _codes("neg square abs exp step sigmoid erf")
_SIN, _COS, _TAN, _ASIN, _ACOS, _ATAN = _codes("sin cos tan asin acos atan")
_SINH, _COSH, _TANH = _codes("sinh cosh tanh")
_DIVS, _INVS, _LOGS, _SQRTS = (
    _codes(f"{op} protected_{op}") for op in ("div", "inv", "log", "sqrt")
)


@subroutine
def plus(a: Interval, b: Interval) -> Interval:
    """Add."""
    return a[0] + b[0], a[1] + b[1]


@subroutine
def _product(a: float, b: float) -> float:
    """Multiply two ends. Infinity stands for no bound, so zero times it is zero."""
    return 0.0 if a == 0.0 or b == 0.0 else a * b


@subroutine
def times(a: Interval, b: Interval) -> Interval:
    """Multiply."""
    if not (a[0] <= a[1] and b[0] <= b[1]):
        return UNDEFINED
    p, q = _product(a[0], b[0]), _product(a[0], b[1])
    r, s = _product(a[1], b[0]), _product(a[1], b[1])
    return min(p, q, r, s), max(p, q, r, s)


@subroutine
def _negated(a: Interval) -> Interval:
    return -a[1], -a[0]


@subroutine
def _size(a: Interval) -> Interval:
    return max(a[0], -a[1], 0.0), max(-a[0], a[1])


@subroutine
def _raised(base: float, exponent: float) -> float:
    if base == 0.0:
        return 0.0 if exponent > 0.0 else 1.0 if exponent == 0.0 else math.inf
    return math.pow(base, exponent)


@subroutine
def _power(a: Interval, exponent: float) -> Interval:
    if exponent % 2.0 == 0.0:
        a = _size(a)
    elif a[0] < 0.0 and (exponent % 1.0 != 0.0 or (exponent < 0.0 <= a[1])):
        return UNDEFINED
    first, second = _raised(a[0], exponent), _raised(a[1], exponent)
    return min(first, second), max(first, second)


@subroutine
def _sine(a: Interval, phase: float) -> Interval:
    low, high = a[0] + phase, a[1] + phase
    first, second = math.sin(low), math.sin(high)
    crest = (math.pi / 2 - low) % (2 * math.pi) <= high - low
    trough = (-math.pi / 2 - low) % (2 * math.pi) <= high - low
    return -1.0 if trough else min(first, second), 1.0 if crest else max(first, second)


@subroutine
def _exp(a: Interval) -> Interval:
    return math.exp(a[0]), math.exp(a[1])


@subroutine
def _log(a: Interval) -> Interval:
    return (math.log(a[0]), math.log(a[1])) if a[0] > 0.0 else UNDEFINED


@subroutine
def _cosh(a: Interval) -> Interval:
    return math.cosh(_size(a)[0]), math.cosh(_size(a)[1])


@subroutine
def _function(op: int, a: Interval) -> tuple[Interval, Interval]:
    """Return bounds on a function of one argument, and on its derivative."""
    low, high = a
    if op == _NEG:
        return _negated(a), _negated(ONE)
    if op == _SQUARE:
        return _power(a, 2.0), plus(a, a)
    if op in _SQRTS:
        return _power(a, 0.5), times((0.5, 0.5), _power(a, -0.5))
    if op in _INVS:
        return _power(a, -1.0), _negated(_power(a, -2.0))
    if op == _ABS:
        return _size(a), (1.0 if low >= 0.0 else -1.0, 1.0 if high > 0.0 or low >= 0.0 else -1.0)
    if op == _EXP:
        return _exp(a), _exp(a)
    if op in _LOGS:
        return _log(a), _power(a, -1.0)
    if op == _SIN:
        return _sine(a, 0.0), _sine(a, math.pi / 2)
    if op == _COS:
        return _sine(a, math.pi / 2), _negated(_sine(a, 0.0))
    if op == _TAN:
        slope = _power(_sine(a, math.pi / 2), -2.0)
        return (math.tan(low), math.tan(high)) if slope[1] < math.inf else UNDEFINED, slope
    if op == _ATAN:
        return (math.atan(low), math.atan(high)), _power(plus(ONE, _power(a, 2.0)), -1.0)
    if op in (_ASIN, _ACOS) and _size(a)[1] <= 1.0:
        slope = _power(plus(ONE, _negated(_power(a, 2.0))), -0.5)
        if op == _ASIN:
            return (math.asin(low), math.asin(high)), slope
        return (math.acos(high), math.acos(low)), _negated(slope)
    if op == _SINH:
        return (math.sinh(low), math.sinh(high)), _cosh(a)
    if op == _COSH:
        return _cosh(a), (math.sinh(low), math.sinh(high))
    if op == _TANH:
        return (math.tanh(low), math.tanh(high)), _power(_cosh(a), -2.0)
    if op == _SIGMOID:
        slope = times((0.25, 0.25), _power(_cosh((low / 2, high / 2)), -2.0))
        return _power(plus(ONE, _exp(_negated(a))), -1.0), slope
    if op == _ERF:
        height = 2 / math.sqrt(math.pi)
        return (math.erf(low), math.erf(high)), times(
            (height, height), _exp(_negated(_power(a, 2.0)))
        )
    if op == _STEP:
        value = (1.0 if low >= 0.0 else 0.0, 1.0 if high >= 0.0 else 0.0)
        return value, (0.0, math.inf if low < 0.0 <= high else 0.0)
    return UNDEFINED, UNDEFINED


@subroutine
def apply(
    op: int, a: Interval, da: Interval, b: Interval, db: Interval
) -> tuple[Interval, Interval]:
    """Return bounds on the value and the slope of an operator. A function ignores `b` and `db`."""
    if op == _SUB:
        op, b, db = _ADD, _negated(b), _negated(db)
    elif op in _DIVS:
        if b[0] <= 0.0 <= b[1]:
            return UNDEFINED, UNDEFINED
        op, b, db = _MUL, _power(b, -1.0), times(_negated(_power(b, -2.0)), db)
    if op == _ADD:
        return plus(a, b), plus(da, db)
    if op == _MUL:
        return times(a, b), plus(times(da, b), times(a, db))
    if op == _POW and b[0] == b[1] and db == ZERO:
        return _power(a, b[0]), times(times(b, _power(a, b[0] - 1.0)), da)
    if op == _POW:
        value = _exp(times(b, _log(a)))
        return value, times(value, plus(times(db, _log(a)), times(b, times(da, _power(a, -1.0)))))
    if op in (_MIN, _MAX):
        if a[1] < b[0] or b[1] < a[0]:
            return (a, da) if (a[1] < b[0]) == (op == _MIN) else (b, db)
        low, high = (
            (min(a[0], b[0]), min(a[1], b[1])) if op == _MIN else (max(a[0], b[0]), max(a[1], b[1]))
        )
        return (low, high), (min(da[0], db[0]), max(da[1], db[1]))
    value, slope = _function(op, a)
    return value, times(slope, da)


@subroutine
def is_defined(value: Interval, slope: Interval) -> bool:
    """Tell whether a value is finite for certain, and its slope has bounds, if infinite ones."""
    return -HUGE <= value[0] <= value[1] <= HUGE and slope[0] <= slope[1]
