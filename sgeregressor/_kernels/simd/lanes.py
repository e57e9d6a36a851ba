"""Arithmetic on SIMD vectors, recorded as LLVM instructions.

Running ordinary Python arithmetic on `Lanes` emits vector code. Unlike loops that are left to the
auto-vectoriser, the result needs no alias checks or scalar tail, and it compiles quickly.
"""

from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir

VECTOR_BYTES = 64
"""LLVM splits a vector into as many registers as the processor needs."""


class Lanes:
    """A vector of floats under construction."""

    def __init__(self, space: "LaneSpace", value: Any) -> None:
        self.space = space
        self.value = value

    def _emit(self, instruction: str, left: Any, right: Any) -> "Lanes":
        space = self.space
        emit = getattr(space.builder, instruction)
        return Lanes(space, emit(space.lift(left), space.lift(right), flags=("contract",)))

    def __add__(self, other: Any) -> "Lanes":
        return self._emit("fadd", self, other)

    def __sub__(self, other: Any) -> "Lanes":
        return self._emit("fsub", self, other)

    def __rsub__(self, other: Any) -> "Lanes":
        return self._emit("fsub", other, self)

    def __mul__(self, other: Any) -> "Lanes":
        return self._emit("fmul", self, other)

    def __truediv__(self, other: Any) -> "Lanes":
        return self._emit("fdiv", self, other)

    def __rtruediv__(self, other: Any) -> "Lanes":
        return self._emit("fdiv", other, self)

    def __neg__(self) -> "Lanes":
        return Lanes(self.space, self.space.builder.fneg(self.value))

    __radd__ = __add__
    __rmul__ = __mul__


class LaneSpace:
    """The primitive operations on vectors of one width, under NumPy's names where it has them."""

    def __init__(self, builder: Any, bits: int, count: int = 0) -> None:
        self.builder = builder
        self.bits = bits
        self.count = count or VECTOR_BYTES * 8 // bits
        self.element = ir.FloatType() if bits == 32 else ir.DoubleType()
        self.type = ir.VectorType(self.element, self.count)
        self.integers = ir.VectorType(ir.IntType(bits), self.count)

    def lift(self, operand: Any) -> Any:
        """Return the LLVM value of lanes or of a Python number."""
        if isinstance(operand, Lanes):
            return operand.value
        return ir.Constant(self.type, [float(operand)] * self.count)

    def broadcast(self, scalar: Any) -> Lanes:
        """Repeat an LLVM scalar of the element type in every lane."""
        index = ir.IntType(32)
        first = self.builder.insert_element(ir.Constant(self.type, None), scalar, index(0))
        zeros = ir.Constant(ir.VectorType(index, self.count), None)
        return Lanes(self, self.builder.shuffle_vector(first, first, zeros))

    def total(self, vector: Any) -> Any:
        """Add the lanes of an LLVM vector, pairwise, into a double."""
        index, count = ir.IntType(32), self.count
        while count > 1:
            count //= 2
            picks = ir.VectorType(index, count)
            low, high = (
                self.builder.shuffle_vector(vector, vector, picks(list(range(at, at + count))))
                for at in (0, count)
            )
            vector = self.builder.fadd(low, high)
        scalar = self.builder.extract_element(vector, index(0))
        return self.builder.fpext(scalar, ir.DoubleType()) if self.bits == 32 else scalar

    def intrinsic(self, name: str, operand: Any) -> Lanes:
        """Apply one of LLVM's own functions to every lane."""
        function = numba.core.cgutils.get_or_insert_function(
            self.builder.module,
            ir.FunctionType(self.type, [self.type]),
            f"llvm.{name}.v{self.count}f{self.bits}",
        )
        return Lanes(self, self.builder.call(function, [self.lift(operand)]))

    def on_bits(self, instruction: str, left: Lanes, right: Lanes | int) -> Lanes:
        """Apply an integer instruction to the bit patterns of the lanes."""
        builder = self.builder
        if isinstance(right, Lanes):
            other = builder.bitcast(right.value, self.integers)
        else:
            other = ir.Constant(self.integers, [right] * self.count)
        result = getattr(builder, instruction)(builder.bitcast(left.value, self.integers), other)
        return Lanes(self, builder.bitcast(result, self.type))

    def mend(self, mask: Any, usual: Lanes, rare: Callable[[], Lanes]) -> Lanes:
        """Return ``where(mask, rare(), usual)``, running `rare` only if some lane needs it."""
        builder = self.builder
        packed = builder.bitcast(mask, ir.IntType(self.count))
        before = builder.block
        with builder.if_then(builder.icmp_unsigned("!=", packed, packed.type(0)), likely=False):
            mended = self.where(mask, rare(), usual)
            after = builder.block
        merged = builder.phi(self.type)
        merged.add_incoming(usual.value, before)
        merged.add_incoming(mended.value, after)
        return Lanes(self, merged)

    def where(self, mask: Any, chosen: Any, other: Any) -> Lanes:
        """Choose lane by lane."""
        return Lanes(self, self.builder.select(mask, self.lift(chosen), self.lift(other)))

    def less(self, left: Any, right: Any) -> Any:
        """Return the mask of ``left < right``."""
        return self.builder.fcmp_ordered("<", self.lift(left), self.lift(right))

    def less_equal(self, left: Any, right: Any) -> Any:
        """Return the mask of ``left <= right``."""
        return self.builder.fcmp_ordered("<=", self.lift(left), self.lift(right))

    def equal(self, left: Any, right: Any) -> Any:
        """Return the mask of ``left == right``."""
        return self.builder.fcmp_ordered("==", self.lift(left), self.lift(right))

    def minimum(self, left: Any, right: Any) -> Lanes:
        """Return the smaller operand, or NaN where either is NaN."""
        smaller = self.where(self.less(left, right), left, right)
        return self.where(self.equal(left, left), smaller, left)

    def maximum(self, left: Any, right: Any) -> Lanes:
        """Return the larger operand, or NaN where either is NaN."""
        larger = self.where(self.less(right, left), left, right)
        return self.where(self.equal(left, left), larger, left)

    def abs(self, operand: Any) -> Lanes:
        """Return the absolute value."""
        return self.intrinsic("fabs", operand)

    def sqrt(self, operand: Any) -> Lanes:
        """Return the square root."""
        return self.intrinsic("sqrt", operand)

    def square(self, operand: Lanes) -> Lanes:
        """Return the square."""
        return operand * operand
