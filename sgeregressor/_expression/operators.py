"""Every built-in operator, declared once.

``value`` and ``partials`` are written against a NumPy-like namespace ``m``. With `NUMPY` they give
``predict``, with the kernels' vector namespace the search's machine code, and with SymPy the
symbolic export.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

COMPARISON, SUM, PRODUCT, SIGN, POWER, ATOM = range(6)
"""Precedence levels, loosest first."""


class _NumPy:
    """NumPy, with a few additions. The Python export does the same."""

    erf = np.vectorize(math.erf, otypes=[float])
    erfc = np.vectorize(math.erfc, otypes=[float])

    @staticmethod
    def power(base: Any, exponent: Any) -> Any:
        """Give ``a**2`` the very value of ``square(a)``, which older versions of NumPy do not."""
        squares = getattr(exponent, "ndim", 0) == 0 and exponent == 2
        return np.square(base) if squares else np.power(base, exponent)

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, found := getattr(np, name))  # the next lookup is then a quick one
        return found


NUMPY = _NumPy()


class Operator(NamedTuple):
    """One operator.

    Attributes
    ----------
    name : str
        Its name in saved formulas and, for a function, in grammars and printed formulas.
    value : callable
        ``(m, *arguments) -> value``.
    partials : tuple of callable
        For each argument, ``(m, value, *arguments) -> partial derivative``.
    python, latex : str
        Templates with one numbered field per argument.
    symbol : str
        The sign of an operator that is not written as a call.
    precedence : int
        How tightly the sign binds.
    pole : int
        The position of the argument that must not cross zero, or -1.
    python_import : str
        A statement that `python` needs.
    """

    name: str
    value: Callable[..., Any]
    partials: tuple[Callable[..., Any], ...]
    python: str
    latex: str
    symbol: str = ""
    precedence: int = ATOM
    pole: int = -1
    python_import: str = ""

    def on_arrays(self, *arguments: Any) -> Any:
        """Return the value, with NumPy."""
        return self.value(NUMPY, *arguments)

    @property
    def arity(self) -> int:
        """The number of arguments."""
        return len(self.partials)

    @property
    def operand_precedences(self) -> tuple[int, ...]:
        """How tightly each operand must bind to stand without brackets.

        Every reader and printer follows this. Signs group from the left, but a power groups from
        the right, and takes a signed exponent.
        """
        if not self.symbol:
            return (COMPARISON,) * self.arity
        if self.arity == 1:
            return (POWER,)
        if self.precedence == COMPARISON:
            return (SUM, SUM)
        return (ATOM, SIGN) if self.precedence == POWER else (self.precedence, self.precedence + 1)


# fmt: off
_TABLE = (
    Operator("add", lambda m, a, b: a + b, (lambda m, v, a, b: 1.0, lambda m, v, a, b: 1.0),
             "{0} + {1}", "{0} + {1}", "+", SUM),
    Operator("sub", lambda m, a, b: a - b, (lambda m, v, a, b: 1.0, lambda m, v, a, b: -1.0),
             "{0} - {1}", "{0} - {1}", "-", SUM),
    Operator("mul", lambda m, a, b: a * b, (lambda m, v, a, b: b, lambda m, v, a, b: a),
             "{0} * {1}", r"{0} \cdot {1}", "*", PRODUCT),
    Operator("div", lambda m, a, b: a / b, (lambda m, v, a, b: 1.0 / b, lambda m, v, a, b: -v / b),
             "{0} / {1}", r"\frac{{{0}}}{{{1}}}", "/", PRODUCT, pole=1),
    Operator("pow", lambda m, a, b: m.power(a, b),
             (lambda m, v, a, b: b * v / a, lambda m, v, a, b: v * m.log(m.abs(a))),
             "np.power({0}, {1})", "{{{0}}}^{{{1}}}", "**", POWER),
    Operator("neg", lambda m, a: -a, (lambda m, v, a: -1.0,), "-{0}", "-{0}", "-", SIGN),
    Operator("sin", lambda m, a: m.sin(a), (lambda m, v, a: m.cos(a),),
             "np.sin({0})", r"\sin\left({0}\right)"),
    Operator("cos", lambda m, a: m.cos(a), (lambda m, v, a: -m.sin(a),),
             "np.cos({0})", r"\cos\left({0}\right)"),
    Operator("tan", lambda m, a: m.tan(a), (lambda m, v, a: 1.0 + v * v,),
             "np.tan({0})", r"\tan\left({0}\right)"),
    Operator("tanh", lambda m, a: m.tanh(a), (lambda m, v, a: 1.0 - v * v,),
             "np.tanh({0})", r"\tanh\left({0}\right)"),
    Operator("exp", lambda m, a: m.exp(a), (lambda m, v, a: v,),
             "np.exp({0})", r"\exp\left({0}\right)"),
    Operator("log", lambda m, a: m.log(a), (lambda m, v, a: 1.0 / a,),
             "np.log({0})", r"\log\left({0}\right)"),
    Operator("sqrt", lambda m, a: m.sqrt(a), (lambda m, v, a: 0.5 / v,),
             "np.sqrt({0})", r"\sqrt{{{0}}}"),
    Operator("square", lambda m, a: m.square(a), (lambda m, v, a: a + a,),
             "np.square({0})", "{{{0}}}^{{2}}"),
    Operator("inv", lambda m, a: 1 / a, (lambda m, v, a: -v * v,),
             "np.divide(1.0, {0})", r"\frac{{1}}{{{0}}}", pole=0),
    Operator("abs", lambda m, a: m.abs(a), (lambda m, v, a: m.where(m.less(a, 0), -1.0, 1.0),),
             "np.abs({0})", r"\left|{0}\right|"),
    Operator("min", lambda m, a, b: m.minimum(a, b),
             (lambda m, v, a, b: m.where(m.less(b, a), 0.0, 1.0),
              lambda m, v, a, b: m.where(m.less(b, a), 1.0, 0.0)),
             "np.minimum({0}, {1})", r"\min\left({0}, {1}\right)"),
    Operator("max", lambda m, a, b: m.maximum(a, b),
             (lambda m, v, a, b: m.where(m.less(a, b), 0.0, 1.0),
              lambda m, v, a, b: m.where(m.less(a, b), 1.0, 0.0)),
             "np.maximum({0}, {1})", r"\max\left({0}, {1}\right)"),
    Operator("atan", lambda m, a: m.arctan(a), (lambda m, v, a: 1.0 / (1.0 + a * a),),
             "np.arctan({0})", r"\arctan\left({0}\right)"),
    Operator("asin", lambda m, a: m.arcsin(a), (lambda m, v, a: 1.0 / m.sqrt(1.0 - a * a),),
             "np.arcsin({0})", r"\arcsin\left({0}\right)"),
    Operator("acos", lambda m, a: m.arccos(a), (lambda m, v, a: -1.0 / m.sqrt(1.0 - a * a),),
             "np.arccos({0})", r"\arccos\left({0}\right)"),
    Operator("sinh", lambda m, a: m.sinh(a), (lambda m, v, a: m.sqrt(1.0 + v * v),),
             "np.sinh({0})", r"\sinh\left({0}\right)"),
    Operator("cosh", lambda m, a: m.cosh(a), (lambda m, v, a: m.sinh(a),),
             "np.cosh({0})", r"\cosh\left({0}\right)"),
    Operator("erf", lambda m, a: m.erf(a),
             (lambda m, v, a: m.exp(-a * a) * (2 / math.sqrt(math.pi)),),
             "np.vectorize(erf, otypes=[float])({0})", r"\operatorname{{erf}}\left({0}\right)",
             python_import="from math import erf"),
    Operator("sigmoid", lambda m, a: 1 / (1 + m.exp(-a)), (lambda m, v, a: v * (1.0 - v),),
             "np.divide(1.0, 1.0 + np.exp(np.negative({0})))",
             r"\operatorname{{sigmoid}}\left({0}\right)"),
    Operator("step", lambda m, a: m.heaviside(a, 1), (lambda m, v, a: 0.0,),
             "np.heaviside({0}, 1.0)", r"\operatorname{{step}}\left({0}\right)"),
    Operator("protected_div", lambda m, a, b: m.where(m.equal(b, 0), 1.0, a / b),
             (lambda m, v, a, b: 1.0 / b, lambda m, v, a, b: -v / b),
             "np.where({1} == 0, 1.0, {0} / {1})",
             r"\operatorname{{protected\_div}}\left({0}, {1}\right)", pole=1),
    Operator("protected_inv", lambda m, a: m.where(m.equal(a, 0), 1.0, 1 / a),
             (lambda m, v, a: -1.0 / (a * a),),
             "np.where({0} == 0, 1.0, 1.0 / {0})",
             r"\operatorname{{protected\_inv}}\left({0}\right)", pole=0),
    Operator("protected_log", lambda m, a: m.where(m.less_equal(a, 0), 0.0, m.log(a)),
             (lambda m, v, a: m.where(m.less_equal(a, 0), 0.0, 1.0 / a),),
             "np.where({0} <= 0, 0.0, np.log({0}))",
             r"\operatorname{{protected\_log}}\left({0}\right)"),
    Operator("protected_sqrt", lambda m, a: m.sqrt(m.abs(a)), (lambda m, v, a: 0.5 * v / a,),
             "np.sqrt(np.abs({0}))", r"\sqrt{{\left|{0}\right|}}"),
)


def _extra(name: str, numpy: str, latex: str, *partials: Callable[..., Any]) -> Operator:
    """Declare a function that NumPy has, under the name `numpy`."""
    fields = ", ".join(f"{{{side}}}" for side in range(len(partials)))
    return Operator(name, lambda m, *arguments: getattr(m, numpy)(*arguments), partials,
                    f"np.{numpy}({fields})",
                    (latex or rf"\operatorname{{{{{name}}}}}") + rf"\left({fields}\right)")


def _comparison(sign: str, numpy: str, latex: str) -> Operator:
    """Declare a sign that gives 1 where it holds, and else 0."""
    return Operator(sign, lambda m, a, b: m.where(getattr(m, numpy)(a, b), 1.0, 0.0),
                    (lambda m, v, a, b: 0.0,) * 2, f"np.where(np.{numpy}({{0}}, {{1}}), 1.0, 0.0)",
                    f"{{0}} {latex} {{1}}", sign, COMPARISON)


_EXTRAS = (
    _extra("log10", "log10", r"\log_{{10}}", lambda m, v, a: 1.0 / (a * math.log(10))),
    _extra("log2", "log2", r"\log_{{2}}", lambda m, v, a: 1.0 / (a * math.log(2))),
    _extra("log1p", "log1p", "", lambda m, v, a: 1.0 / (1.0 + a)),
    _extra("expm1", "expm1", "", lambda m, v, a: m.exp(a)),
    _extra("cbrt", "cbrt", "", lambda m, v, a: v / (3.0 * a)),
    _extra("sign", "sign", "", lambda m, v, a: 0.0),
    _extra("asinh", "arcsinh", "", lambda m, v, a: 1.0 / m.cosh(v)),
    _extra("acosh", "arccosh", "", lambda m, v, a: 1.0 / m.sinh(v)),
    _extra("atanh", "arctanh", "", lambda m, v, a: 1.0 / (1.0 - a * a)),
    _extra("hypot", "hypot", "", lambda m, v, a, b: a / v, lambda m, v, a, b: b / v),
    _extra("atan2", "arctan2", "", lambda m, v, a, b: b / (a * a + b * b),
           lambda m, v, a, b: -a / (a * a + b * b)),
    _extra("where", "where", "", lambda m, v, c, a, b: 0.0,
           lambda m, v, c, a, b: m.where(c, 1.0, 0.0), lambda m, v, c, a, b: m.where(c, 0.0, 1.0)),
    Operator("erfc", lambda m, a: m.erfc(a),
             (lambda m, v, a: m.exp(-a * a) * (-2 / math.sqrt(math.pi)),),
             "np.vectorize(erfc, otypes=[float])({0})", r"\operatorname{{erfc}}\left({0}\right)",
             python_import="from math import erfc"),
    Operator("fillna", lambda m, a, b: m.where(m.isnan(a), b, a),
             (lambda m, v, a, b: m.where(m.isnan(a), 0.0, 1.0),
              lambda m, v, a, b: m.where(m.isnan(a), 1.0, 0.0)),
             "np.where(np.isnan({0}), {1}, {0})", r"\operatorname{{fillna}}\left({0}, {1}\right)"),
    _comparison("<", "less", "<"),
    _comparison("<=", "less_equal", r"\leq"),
    _comparison(">", "greater", ">"),
    _comparison(">=", "greater_equal", r"\geq"),
    _comparison("==", "equal", "="),
    _comparison("!=", "not_equal", r"\neq"),
)
"""These have no machine code of their own, which every first fit would have to compile. A search
runs them as it does a user's function."""
# fmt: on

KERNEL_OPERATORS = {operator.name: operator for operator in _TABLE}
OPERATORS = KERNEL_OPERATORS | {operator.name: operator for operator in _EXTRAS}
INFIX = {op.symbol: op for op in OPERATORS.values() if op.symbol and op.arity == 2}
FUNCTIONS = {op.name: op for op in OPERATORS.values() if not op.symbol}
CALLABLE = FUNCTIONS | {"pow": OPERATORS["pow"]}
COMPARISONS = tuple(op.name for op in _EXTRAS if op.precedence == COMPARISON)
PROTECTED = {name.removeprefix("protected_"): name for name in OPERATORS if "protected_" in name}
"""The guarded stand-in of each operator that has one."""

SUMS = tuple(op.name for op in _TABLE if op.precedence == SUM)
"""The operators that join terms."""

COLUMN, NUMBER, CONST = range(3)
"""The opcodes of the leaves. A ``CONST`` is fitted; a ``NUMBER`` stays."""

OPCODES = {name: CONST + 1 + position for position, name in enumerate(KERNEL_OPERATORS)}
SUM_OPCODES = tuple(OPCODES[name] for name in SUMS)
FIRST_USER_OPCODE = CONST + 1 + len(KERNEL_OPERATORS)

WAVES = ("sin", "cos", "tan")
"""The periodic functions, which evenly spaced rows cannot tell from slower ones."""

JUMPS = ("step", "sign", *COMPARISONS)
"""The operators that are flat but for a jump, so that no slope shows where that should be."""

EXOTIC = (*WAVES, "asin", "acos", "atan", "sinh", "cosh", "erf")
"""The functions that laws have, and that a description of a table seldom needs."""
