"""Turn a user's NumPy function into built-in operators, by calling it on stand-ins for arrays.

The kernel then runs it as vector code, with exact derivatives, and nothing has to be compiled.
"""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from sgeregressor._expression.operators import KERNEL_OPERATORS, NUMPY
from sgeregressor._kernels.scoring.traced import TRACED

Step = tuple[str, int, int, float]
"""An operator or ``"number"``, the rows of its first and last operand, and a number's value. The
function's arguments are the first rows, and each step fills the next."""

MAX_ROWS = 96

_SAME_NAMES = "add sin cos tan tanh exp log sqrt square sinh cosh erf less less_equal log1p expm1"
_BUILT_IN = {
    **{name: name for name in _SAME_NAMES.split()},
    **{f"arc{name}": f"a{name}" for name in ("sin", "cos", "tan")},
    **dict.fromkeys(("absolute", "abs", "fabs"), "abs"),
    "subtract": "sub",
    "multiply": "mul",
    "divide": "div",
    "negative": "neg",
    "expit": "sigmoid",
    "minimum": "min",
    "maximum": "max",
    "reciprocal": "inv",
}
_ON_TRUTHS = {"add": "max", "mul": "min", "min": "min", "max": "max", "abs": "abs"}
"""What NumPy makes of an operator whose operands are all true or false. So is its result."""

_COMPOSED: dict[str, Callable[..., Any]] = {
    "power": lambda m, a, b: (
        m.square(a) if isinstance(b, int | float) and b == 2 else m.record("pow", a, b)
    ),
    "log10": lambda m, a: m.log(a) / math.log(10),
    "log2": lambda m, a: m.log(a) / math.log(2),
    "hypot": lambda m, a, b: m.sqrt(a * a + b * b),
    "clip": lambda m, a, low, high: m.minimum(m.maximum(a, low), high),
    "greater_equal": lambda m, a, b: m.less_equal(b, a),
    "greater": lambda m, a, b: m.less(b, a),
}


class _Row(NDArrayOperatorsMixin):
    """A stand-in for an array, which notes what NumPy is asked to do with it."""

    def __init__(self, tape: "_Tape", place: int) -> None:
        self.tape, self.place = tape, place

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        if method != "__call__" or options:
            return NotImplemented
        return getattr(self.tape, ufunc.__name__)(*operands)

    def __array_function__(self, function: Any, _: Any, operands: Any, options: Any) -> Any:
        return getattr(self.tape, function.__name__)(*operands, **options)

    def __bool__(self) -> bool:
        raise TypeError("a branch cannot be traced")


class _Tape:
    """The steps so far. It is also the NumPy-like namespace that the operators are written in."""

    def __init__(self, arity: int) -> None:
        self.rows: dict[Step, int] = {
            ("argument", place, place, 0.0): place for place in range(arity)
        }
        self.truths: set[int] = set()  # the rows that NumPy would hold as booleans

    def _row(self, step: Step) -> _Row:
        if len(self.rows) > 10 * MAX_ROWS:
            raise OverflowError("the function is too long to trace")
        return _Row(self, self.rows.setdefault(step, len(self.rows)))

    def lift(self, operand: Any) -> _Row:
        return operand if isinstance(operand, _Row) else self._row(("number", 0, 0, float(operand)))

    def record(self, op: str, *operands: Any) -> _Row:
        places = [self.lift(operand).place for operand in operands]
        on_truths = op in _ON_TRUTHS and self.truths.issuperset(places)
        row = self._row((_ON_TRUTHS[op] if on_truths else op, places[0], places[-1], 0.0))
        if on_truths or op in ("less", "less_equal"):
            self.truths.add(row.place)
        return row

    def where(self, test: Any, a: Any, b: Any) -> _Row:
        """Select, so that an overflow in the other branch does no harm."""
        row = self.record("add", self.record("if", test, a), self.record("unless", test, b))
        if self.truths.issuperset(self.lift(branch).place for branch in (a, b)):
            self.truths.add(row.place)
        return row

    def __getattr__(self, name: str) -> Callable[..., Any]:
        if name in _COMPOSED:
            return lambda *operands: _COMPOSED[name](self, *operands)
        return lambda *operands: self.record(_BUILT_IN[name], *operands)

    def derivative(self, result: int, argument: int) -> _Row:
        """Record the derivative of a row by an argument, in forward mode."""
        slopes: dict[int, Any] = {argument: 1.0}
        for place, (op, left, right, _) in enumerate(list(self.rows)[: result + 1]):
            if op in ("if", "unless") and right in slopes:
                slopes[place] = self.record(op, _Row(self, left), slopes[right])
            elif op in ("log1p", "expm1") and left in slopes:
                a = _Row(self, left)
                slopes[place] = _times(self.exp(a) if op == "expm1" else 1 / (1 + a), slopes[left])
            if op not in KERNEL_OPERATORS:
                continue
            operands = [left, right][: KERNEL_OPERATORS[op].arity]
            for operand, partial in zip(operands, KERNEL_OPERATORS[op].partials, strict=True):
                if operand in slopes:
                    own = partial(self, *(_Row(self, row) for row in (place, *operands)))
                    term = _times(own, slopes[operand])
                    slopes[place] = slopes[place] + term if place in slopes else term
        return self.lift(slopes.get(result, 0.0))

    def steps_for(self, result: _Row, arity: int) -> list[Step]:
        """Return just the steps that a row needs, with that row last."""
        result = self.record("mul", result, 1.0) if result.place < arity else result
        steps, needed = list(self.rows), {result.place, *range(arity)}
        for place in range(result.place, arity - 1, -1):
            needed |= set(steps[place][1:3]) if place in needed else set()
        new = {place: row for row, place in enumerate(sorted(needed))}
        if len(new) > MAX_ROWS:
            raise OverflowError("the function is too long to trace")
        kept = (steps[place] for place in sorted(needed)[arity:])
        return [(op, new[left], new[right], value) for op, left, right, value in kept]


def _times(first: Any, second: Any) -> Any:
    ones = [isinstance(factor, float) and factor == 1 for factor in (first, second)]
    return second if ones[0] else first if ones[1] else first * second


def trace(function: Callable[..., Any], arity: int) -> list[list[Step]]:
    """Return the steps of a function's value and of each derivative, or raise any error."""
    tape = _Tape(arity)
    result = tape.lift(function(*(_Row(tape, place) for place in range(arity))))
    rows = [result, *(tape.derivative(result.place, side) for side in range(arity))]
    return [tape.steps_for(row, arity) for row in rows]


def run_steps(steps: Sequence[Step], arguments: Sequence[Any]) -> Any:
    """Evaluate steps with NumPy, in the arguments' precision."""
    rows = list(arguments)
    for op, left, right, value in steps:
        if op == "number":
            rows.append(np.full_like(rows[0], value))
        elif op in TRACED:
            rows.append(TRACED[op](NUMPY, rows[left], rows[right]).astype(rows[0].dtype))
        else:
            operands = [rows[left], rows[right]][: KERNEL_OPERATORS[op].arity]
            rows.append(KERNEL_OPERATORS[op].value(NUMPY, *operands).astype(rows[0].dtype))
    return rows[-1]
