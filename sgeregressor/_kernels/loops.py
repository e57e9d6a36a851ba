"""Turn formulas over a NumPy-like namespace into vector loops that kernels can call.

A loop runs over the first ``n`` rows, a multiple of `ROW_MULTIPLE`. An operand is an array, a
number, or a pair ``(array, step)`` in which a step of 0 marks an array that is constant and
filled only for its first `ROW_MULTIPLE` rows. Called from Python, a loop runs on NumPy.
"""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import lower_builtin, type_callable

from .lanes import Lanes
from .vector_math import VectorMath

ROW_MULTIPLE = 16

Formula = Callable[..., Any]


def _numpy_operand(operand: Any, n: int) -> Any:
    if isinstance(operand, tuple):
        return operand[0][:n] if operand[1] else np.full(n, operand[0][0])
    return operand[:n] if isinstance(operand, np.ndarray) else operand


class _Loop:
    """The operands of one loop under construction."""

    def __init__(self, context: Any, builder: Any, kinds: Any, values: Any) -> None:
        self.context, self.builder = context, builder
        self.n = context.cast(builder, values[0], kinds[0], types.intp)
        first = kinds[1][0] if isinstance(kinds[1], types.BaseTuple) else kinds[1]
        self.dtype = first.dtype
        self.math = VectorMath(builder, self.dtype.bitwidth)
        self.operands = [self._prepare(*pair) for pair in zip(kinds[1:], values[1:], strict=True)]

    def _prepare(self, kind: Any, value: Any) -> Any:
        context, builder = self.context, self.builder
        if isinstance(kind, types.Number):
            return self.math.broadcast(context.cast(builder, value, kind, self.dtype))
        step = self.n.type(1)
        if isinstance(kind, types.BaseTuple):
            step = context.cast(builder, builder.extract_value(value, 1), kind[1], types.intp)
            kind, value = kind[0], builder.extract_value(value, 0)
        if kind.dtype != self.dtype or kind.layout != "C":
            raise TypeError("the arrays of a vector loop must be contiguous and of one type")
        return context.make_array(kind)(context, builder, value).data, step

    def rows(self) -> Any:
        """Open the loop, as a context that gives the first row of each vector."""
        count = self.n.type
        return cgutils.for_range_slice(self.builder, count(0), self.n, count(self.math.count))

    def address(self, operand: Any, row: Any) -> Any:
        """Return the pointer to an array operand's vector at a row."""
        data, step = operand
        element = self.builder.gep(data, [self.builder.mul(row, step)])
        return self.builder.bitcast(element, self.math.type.as_pointer())

    def load(self, operands: list[Any], row: Any) -> list[Lanes]:
        """Return the operands' vectors at a row."""
        return [
            operand
            if isinstance(operand, Lanes)
            else Lanes(self.math, self.builder.load(self.address(operand, row), align=4))
            for operand in operands
        ]

    def store(self, formula: Formula) -> None:
        """Emit a loop that writes the formula of the other operands to the first."""
        with self.rows() as (row, _):
            result = formula(self.math, *self.load(self.operands[1:], row))
            self.builder.store(self.math.lift(result), self.address(self.operands[0], row), align=4)


def _register(function: Formula, arity: int, result: Any, lower: Formula) -> None:
    def typer(*arguments: Any) -> Any:
        return result

    # Numba reads the typer's parameters, and would pack a starred one into a tuple.
    names = [inspect.Parameter(f"a{i}", inspect.Parameter.POSITIONAL_ONLY) for i in range(arity)]
    typer.__signature__ = inspect.Signature(names)  # type: ignore[attr-defined]
    type_callable(function)(lambda context: typer)
    lower_builtin(function, *[types.Any] * arity)(lower)


def each_row(formula: Formula) -> Callable[..., None]:
    """Make ``loop(n, out, *operands)``, which stores ``formula(m, *operands)`` in `out`."""

    def loop(n: int, out: Any, *operands: Any) -> None:
        with np.errstate(all="ignore"):
            out[:n] = formula(np, *(_numpy_operand(operand, n) for operand in operands))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _Loop(context, builder, signature.args, values).store(formula)
        return context.get_dummy_value()

    _register(loop, formula.__code__.co_argcount + 1, types.none, lower)
    return loop


def each_row_by_code(formulas: Mapping[int, Formula], n_operands: int) -> Callable[..., None]:
    """Make ``loop(code, n, out, *operands)``: `each_row` with a formula chosen at run time."""

    def loop(code: int, n: int, out: Any, *operands: Any) -> None:
        with np.errstate(all="ignore"):
            out[:n] = formulas[code](np, *(_numpy_operand(operand, n) for operand in operands))

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = _Loop(context, builder, signature.args[1:], values[1:])
        done = builder.append_basic_block("done")
        switch = builder.switch(values[0], done)
        for code, formula in formulas.items():
            case = builder.append_basic_block(f"code{code}")
            switch.add_case(values[0].type(code), case)
            builder.position_at_end(case)
            rows.store(formula)
            builder.branch(done)
        builder.position_at_end(done)
        return context.get_dummy_value()

    _register(loop, n_operands + 3, types.none, lower)
    return loop


def summed(count: int) -> Callable[[Formula], Callable[..., tuple[float, ...]]]:
    """Make ``loop(n, *operands)``, which sums each of a formula's `count` results over the rows."""
    result = types.UniTuple(types.float64, count)

    def decorate(formula: Formula) -> Callable[..., tuple[float, ...]]:
        def loop(n: int, *operands: Any) -> tuple[float, ...]:
            with np.errstate(all="ignore"):
                results = formula(np, *(_numpy_operand(operand, n) for operand in operands))
                return tuple(np.float64(np.sum(values)) for values in results)

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            rows = _Loop(context, builder, signature.args, values)
            zero = ir.Constant(rows.math.type, None)
            sums = [cgutils.alloca_once_value(builder, zero) for _ in range(count)]
            with rows.rows() as (row, _):
                results = formula(rows.math, *rows.load(rows.operands, row))
                for total, lanes in zip(sums, results, strict=True):
                    builder.store((lanes + Lanes(rows.math, builder.load(total))).value, total)
            totals = [rows.math.total(builder.load(total)) for total in sums]
            return context.make_tuple(builder, result, totals)

        _register(loop, formula.__code__.co_argcount, result, lower)
        return loop

    return decorate
