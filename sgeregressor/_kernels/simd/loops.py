"""Turn row functions, written against a NumPy-like namespace, into vector loops.

A loop runs over the first ``n`` rows, a multiple of `ROW_MULTIPLE`. An operand is an array, a
number, or a pair ``(array, step)`` in which a step of 0 marks an array that is constant and
filled only for its first `ROW_MULTIPLE` rows. Called from Python, a loop runs on NumPy.
"""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import lower_builtin, type_callable

from sgeregressor._expression.operators import NUMPY
from sgeregressor._kernels.simd.lanes import Lanes
from sgeregressor._kernels.simd.vector_math import VectorMath

ROW_MULTIPLE = 16
"""The most lanes in a vector."""

RowFunction = Callable[..., Any]


def _numpy_operand(operand: Any, n: int) -> Any:
    if isinstance(operand, tuple):
        return operand[0][:n] if operand[1] else np.full(n, operand[0][0])
    return operand[:n] if isinstance(operand, np.ndarray) else operand


def _on_numpy(row_function: RowFunction, n: int, operands: Sequence[Any]) -> Any:
    with np.errstate(all="ignore"):
        return row_function(NUMPY, *(_numpy_operand(operand, n) for operand in operands))


def _sums_on_numpy(row_function: RowFunction, n: int, operands: Sequence[Any]) -> tuple[float, ...]:
    with np.errstate(all="ignore"):
        return tuple(np.float64(np.sum(values)) for values in _on_numpy(row_function, n, operands))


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
        return numba.core.cgutils.for_range_slice(
            self.builder, count(0), self.n, count(self.math.count)
        )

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

    def store(self, row_function: RowFunction) -> None:
        """Emit a loop that writes the row function of the other operands to the first."""
        with self.rows() as (row, _):
            result = row_function(self.math, *self.load(self.operands[1:], row))
            self.builder.store(self.math.lift(result), self.address(self.operands[0], row), align=4)

    def zeros(self, count: int) -> list[Any]:
        """Return vector variables to add to."""
        zero = ir.Constant(self.math.type, None)
        return [numba.core.cgutils.alloca_once_value(self.builder, zero) for _ in range(count)]

    def add(self, row_function: RowFunction, sums: list[Any]) -> None:
        """Emit a loop that adds the function's results to the sums."""
        with self.rows() as (row, _):
            results = row_function(self.math, *self.load(self.operands, row))
            for total, lanes in zip(sums, results, strict=True):
                self.builder.store(
                    (lanes + Lanes(self.math, self.builder.load(total))).value, total
                )

    def totals(self, sums: list[Any]) -> Any:
        """Return the sums over all lanes, as a tuple."""
        totals = [self.math.total(self.builder.load(total)) for total in sums]
        kind = types.UniTuple(types.float64, len(sums))
        return self.context.make_tuple(self.builder, kind, totals)


def _switch(
    builder: Any,
    code: Any,
    functions: Mapping[int, RowFunction],
    emit: Callable[[RowFunction], None],
) -> None:
    """Emit a loop for each function, and a jump to the one that `code` names."""
    done = builder.append_basic_block("done")
    switch = builder.switch(code, done)
    for number, function in functions.items():
        case = builder.append_basic_block(f"code{number}")
        switch.add_case(code.type(number), case)
        builder.position_at_end(case)
        emit(function)
        builder.branch(done)
    builder.position_at_end(done)


def _register(function: RowFunction, arity: int, result: Any, lower: RowFunction) -> None:
    def typer(*arguments: Any) -> Any:
        return result

    # Numba reads the typer's parameters, and would pack a starred one into a tuple.
    names = [inspect.Parameter(f"a{i}", inspect.Parameter.POSITIONAL_ONLY) for i in range(arity)]
    typer.__signature__ = inspect.Signature(names)  # type: ignore[attr-defined]
    type_callable(function)(lambda context: typer)
    lower_builtin(function, *[types.Any] * arity)(lower)


def each_row(row_function: RowFunction) -> Callable[..., None]:
    """Make ``loop(n, out, *operands)``, which stores ``row_function(m, *operands)`` in `out`."""

    def loop(n: int, out: Any, *operands: Any) -> None:
        out[:n] = _on_numpy(row_function, n, operands)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _Loop(context, builder, signature.args, values).store(row_function)
        return context.get_dummy_value()

    _register(loop, row_function.__code__.co_argcount + 1, types.none, lower)
    return loop


def each_row_by_code(functions: Mapping[int, RowFunction], n_operands: int) -> Callable[..., None]:
    """Make ``loop(code, n, out, *operands)``: `each_row` with a function chosen at run time."""

    def loop(code: int, n: int, out: Any, *operands: Any) -> None:
        out[:n] = _on_numpy(functions[code], n, operands)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = _Loop(context, builder, signature.args[1:], values[1:])
        _switch(builder, values[0], functions, rows.store)
        return context.get_dummy_value()

    _register(loop, n_operands + 3, types.none, lower)
    return loop


def summed(count: int) -> Callable[[RowFunction], Callable[..., tuple[float, ...]]]:
    """Make ``loop(n, *operands)``, which sums each of a function's `count` results."""

    def decorate(row_function: RowFunction) -> Callable[..., tuple[float, ...]]:
        def loop(n: int, *operands: Any) -> tuple[float, ...]:
            return _sums_on_numpy(row_function, n, operands)

        def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            rows = _Loop(context, builder, signature.args, values)
            sums = rows.zeros(count)
            rows.add(row_function, sums)
            return rows.totals(sums)

        result = types.UniTuple(types.float64, count)
        _register(loop, row_function.__code__.co_argcount, result, lower)
        return loop

    return decorate


def summed_by_code(
    functions: Mapping[int, RowFunction], n_operands: int, count: int
) -> Callable[..., tuple[float, ...]]:
    """Make ``loop(code, n, *operands)``: `summed` with a function chosen at run time."""

    def loop(code: int, n: int, *operands: Any) -> tuple[float, ...]:
        return _sums_on_numpy(functions[code], n, operands)

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = _Loop(context, builder, signature.args[1:], values[1:])
        sums = rows.zeros(count)
        _switch(builder, values[0], functions, lambda function: rows.add(function, sums))
        return rows.totals(sums)

    _register(loop, n_operands + 2, types.UniTuple(types.float64, count), lower)
    return loop
