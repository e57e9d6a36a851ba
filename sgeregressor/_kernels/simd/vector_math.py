"""Elementary functions as polynomials on vectors, since LLVM would call libm once per lane."""

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from sgeregressor._kernels.simd.lanes import Lanes, LaneSpace

_PI = Fraction("3.14159265358979323846264338327950288419716939937510582")
_LN2 = Fraction("0.69314718055994530941723212145817656807550013436025525")
_TANH_SERIES = (1.0, -1 / 3, 2 / 15, -17 / 315, 62 / 2835, -1382 / 155925, 21844 / 6081075)


def _split(number: Fraction, bits: int, count: int) -> list[float]:
    """Split a number into parts so short that their products with a small integer are exact."""
    parts = []
    for _ in range(count - 1):
        unit = Fraction(2) ** (math.frexp(number)[1] - bits)
        parts.append(float(number // unit * unit))
        number -= Fraction(parts[-1])
    return [*parts, float(number)]


def _polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    """Evaluate even and odd powers apart, which halves the chain of dependent instructions."""
    squared = x * x
    halves = []
    for half in (coefficients[0::2], coefficients[1::2]):
        total: Lanes | float = half[-1]
        for coefficient in reversed(half[:-1]):
            total = squared * total + coefficient
        halves.append(total)
    return x * halves[1] + halves[0]


def _scaled_erfc(degree: int) -> list[float]:
    """Return exp(x**2)*erfc(x), for x from 1 to 6, as a polynomial in u = (2.2*x - 5.2)/(x + 2)."""

    def function(points: Any) -> Any:
        return np.array(
            [math.exp(x * x) * math.erfc(x) for x in (2 * points + 5.2) / (2.2 - points)]
        )

    chebyshev = np.polynomial.chebyshev
    return [
        float(term) for term in chebyshev.cheb2poly(chebyshev.chebinterpolate(function, degree))
    ]


class VectorMath(LaneSpace):
    """The namespace that operators see in a kernel. NaN and infinities behave as in NumPy."""

    @property
    def _single(self) -> bool:
        return self.bits == 32

    @property
    def _fraction_bits(self) -> int:
        return 23 if self._single else 52

    @property
    def _bias(self) -> int:
        return 127 if self._single else 1023

    @property
    def _rounder(self) -> float:
        """Adding this rounds to an integer and leaves that integer in the lowest bits."""
        return 1.5 * 2.0**self._fraction_bits

    def _two_to(self, rounded: Lanes) -> Lanes:
        """Return 2**k, given k plus the rounder."""
        return self.on_bits("shl", self.on_bits("add", rounded, self._bias), self._fraction_bits)

    def exp(self, x: Lanes) -> Lanes:
        """Return e**x as 2**k * e**r, with r at most ln(2)/2."""
        limit = 110.0 if self._single else 750.0
        x = self.where(self.less(limit, x), limit, x)
        x = self.where(self.less(x, -limit), -limit, x)
        k = (x * (1 / math.log(2)) + self._rounder) - self._rounder
        for piece in _split(_LN2, 12 if self._single else 36, 2):
            x = x - k * piece
        series = [1 / math.factorial(power) for power in range(8 if self._single else 14)]
        # Two factors reach the subnormal numbers and infinity, which one cannot.
        first = k * 0.5 + self._rounder
        second = (k - (first - self._rounder)) + self._rounder
        return _polynomial(x, series) * self._two_to(first) * self._two_to(second)

    def log(self, x: Lanes) -> Lanes:
        """Return ln(x) as k*ln(2) + 2*atanh((m - 1)/(m + 1)), with m within sqrt(2) of 1."""
        kind = np.float32 if self._single else np.float64
        tiny = self.less(x, float(np.finfo(kind).tiny))
        normal = self.where(tiny, x * 2.0**60, x)
        one, root = (int(kind(v).view(f"i{self.bits // 8}")) for v in (1.0, math.sqrt(0.5)))
        moved = self.on_bits("add", normal, one - root)
        mantissa = self.on_bits("and_", moved, 2**self._fraction_bits - 1)
        mantissa = self.on_bits("add", mantissa, root)
        exponent = self.on_bits("lshr", moved, self._fraction_bits)
        k = self.on_bits("or_", exponent, Lanes(self, self.lift(self._rounder)))
        k = k - self.where(tiny, self._rounder + self._bias + 60, self._rounder + self._bias)
        ratio = (mantissa - 1.0) / (mantissa + 1.0)
        series = [2 / (2 * power + 1) for power in range(5 if self._single else 10)]
        result = k * math.log(2) + ratio * _polynomial(ratio * ratio, series)
        result = self.where(self.less(x, math.inf), result, x)
        outside = self.where(self.equal(x, 0), -math.inf, math.nan)
        return self.where(self.less(0, x), result, outside)

    def _wave(self, x: Lanes, name: str) -> Lanes:
        """Return sin or cos as ±sin(r), with r at most π/2."""
        half = 0.5 if name == "cos" else 0.0
        turns = x * (1 / math.pi)
        rounded = (turns + half if half else turns) + self._rounder
        k = rounded - self._rounder
        k = k - half if half else k
        rest = x
        for piece in _split(_PI, 11 if self._single else 24, 3):
            rest = rest - k * piece
        terms = range(6 if self._single else 11)
        series = [(-1) ** power / math.factorial(2 * power + 1) for power in terms]
        value = rest * _polynomial(rest * rest, series)
        value = self.on_bits("xor", value, self.on_bits("shl", rounded, self.bits - 1))
        huge = self.less(1e4 if self._single else 4e8, self.abs(x))
        return self.mend(huge, value, lambda: self._huge_wave(x, name))

    def _huge_wave(self, x: Lanes, name: str) -> Lanes:
        if not self._single:
            return self.intrinsic(name, x)
        double = VectorMath(self.builder, 64, self.count)
        value = double._wave(Lanes(double, self.builder.fpext(x.value, double.type)), name)
        return Lanes(self, self.builder.fptrunc(value.value, self.type))

    def sin(self, x: Lanes) -> Lanes:
        """Return the sine."""
        return self._wave(x, "sin")

    def cos(self, x: Lanes) -> Lanes:
        """Return the cosine."""
        return self._wave(x, "cos")

    def tan(self, x: Lanes) -> Lanes:
        """Return the tangent."""
        return self.sin(x) / self.cos(x)

    def tanh(self, x: Lanes) -> Lanes:
        """Return the hyperbolic tangent, by its series where the quotient would cancel."""
        decay = self.exp(self.abs(x) * -2.0)
        far = self._with_sign_of(x, (1.0 - decay) / (1.0 + decay))
        near = self.less(self.abs(x), 0.4 if self._single else 0.11)
        return self.where(near, x * _polynomial(x * x, _TANH_SERIES), far)

    def _with_sign_of(self, x: Lanes, size: Lanes) -> Lanes:
        return self.where(self.less(x, 0), -size, size)

    def arctan(self, x: Lanes) -> Lanes:
        """Return the arc tangent as 0, π/4 or π/2, plus that of a number below tan(π/8)."""
        size = self.abs(x)
        middle, far = self.less(math.sqrt(2) - 1, size), self.less(math.sqrt(2) + 1, size)
        top = self.where(far, -1.0, self.where(middle, size - 1.0, size))
        rest = top / self.where(far, size, self.where(middle, size + 1.0, 1.0))
        series = [(-1) ** power / (2 * power + 1) for power in range(9 if self._single else 20)]
        start = self.where(far, math.pi / 2, self.where(middle, math.pi / 4, 0.0))
        return self._with_sign_of(x, start + rest * _polynomial(rest * rest, series))

    def arcsin(self, x: Lanes) -> Lanes:
        """Return the arc sine."""
        return self.arctan(x / self.sqrt((1.0 - x) * (1.0 + x)))

    def arccos(self, x: Lanes) -> Lanes:
        """Return the arc cosine, from the tangent of half the angle."""
        return self.arctan(self.sqrt((1.0 - x) / (1.0 + x))) * 2.0

    def _half_exp(self, x: Lanes) -> Lanes:
        """Return exp(|x|)/2, also where exp(|x|) alone would overflow."""
        root = self.exp(self.abs(x) * 0.5)
        return root * 0.5 * root

    def cosh(self, x: Lanes) -> Lanes:
        """Return the hyperbolic cosine."""
        half = self._half_exp(x)
        return half + 0.25 / half

    def sinh(self, x: Lanes) -> Lanes:
        """Return the hyperbolic sine, by its series where the difference would cancel."""
        half = self._half_exp(x)
        series = [1 / math.factorial(2 * power + 1) for power in range(6 if self._single else 10)]
        near = x * _polynomial(x * x, series)
        return self.where(
            self.less(self.abs(x), 1), near, self._with_sign_of(x, half - 0.25 / half)
        )

    def erf(self, x: Lanes) -> Lanes:
        """Return the error function: by its series up to 1, then as 1 - erfc, and 1 from 6."""
        size = self.minimum(self.abs(x), 6.0)
        series = [
            2 / math.sqrt(math.pi) * (-1) ** power / (math.factorial(power) * (2 * power + 1))
            for power in range(10 if self._single else 18)
        ]
        scaled = _polynomial(
            (size * 2.2 - 5.2) / (size + 2.0), _scaled_erfc(7 if self._single else 15)
        )
        far = self._with_sign_of(x, 1.0 - self.exp(-size * size) * scaled)
        return self.where(self.less(size, 1), x * _polynomial(x * x, series), far)

    def heaviside(self, x: Lanes, at_zero: float) -> Lanes:
        """Return 0 for a negative number, and 1 for a positive one."""
        otherwise = self.where(self.equal(x, 0), at_zero, x)
        return self.where(self.less(0, x), 1.0, self.where(self.less(x, 0), 0.0, otherwise))

    def power(self, base: Lanes, exponent: Lanes) -> Lanes:
        """Return base**exponent. A negative base needs a whole exponent."""
        size = self.abs(base)
        result = self.where(self.equal(size, 1), 1.0, self.exp(exponent * self.log(size)))
        whole = self.equal(self.intrinsic("floor", exponent), exponent)
        even = self.equal(self.intrinsic("floor", exponent * 0.5), exponent * 0.5)
        fractional = self.where(self.equal(size, math.inf), result, math.nan)
        signed = self.where(whole, self.where(even, result, -result), fractional)
        result = self.where(self.less(base, 0), signed, result)
        return self.where(self.equal(exponent, 0), 1.0, result)
