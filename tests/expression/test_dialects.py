"""Formulas as people type them, in every reader."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import assert_exports_equal, quick
from matplotlib.mathtext import MathTextParser
from scipy import special

from sgeregressor import Expression, FormulaError, Grammar, GrammarError, PSGESymbolicRegressor
from sgeregressor._expression.operators import KERNEL_OPERATORS, NUMPY, OPERATORS

t = np.linspace(0.5, 9, 25)
X = pd.DataFrame({"t": t})

MEANINGS = {
    "ln(@)": np.log(t),
    "log10(@) + log2(@)": np.log10(t) + np.log2(t),
    "erfc(@)*exp(@^2)": special.erfcx(t),
    "pow(@, 1.5) - np.power(2, @)": t**1.5 - 2**t,
    "np.exp(-@) + math.pi*numpy.arctan(@)": np.exp(-t) + np.pi * np.arctan(t),
    "y = @ + scipy.special.expit(@)": t + special.expit(t),
    "y ~ EXP(-@)": np.exp(-t),
    "f(u, v) = e^(-@) + np.e*@": np.exp(-t) + np.e * t,
    "-@² + (@ + 1)³ + 10⁻¹*@⁻²": -(t**2) + (t + 1) ** 3 + 0.1 / t**2,
    "√@ + √(@ + 1)*√2": np.sqrt(t) + np.sqrt(2 * t + 2),
    "where(@ < 3, 1, sqrt(@ - 3)) + where(@>5, @, 0)": np.where(t < 3, 1, abs(t - 3) ** 0.5)
    + t * (t > 5),
    "(@<3)*(2*@ ≥ 1 + 1) + ifelse(@ == 9, 2, @ != 0.5)": (t < 3) * (t >= 1)
    + 1.0 * (t == 9)
    + (t > 0.5),
    "log1p(@) + expm1(-@)*cbrt(-@) + hypot(@, 2)": np.log1p(t)
    + np.expm1(-t) * np.cbrt(-t)
    + np.hypot(t, 2),
    "arcsinh(@) + acosh(@ + 1)*atanh(@/10) + arctan2(1, @)*sign(@ - 4)": np.arcsinh(t)
    + np.arccosh(t + 1) * np.arctanh(t / 10)
    + np.arctan2(1, t) * np.sign(t - 4),
}


def without_cases(latex):
    """Put the four cells of each ``cases`` in a row. Matplotlib's subset of TeX has no tables."""
    cells = r"\\begin\{cases\}([^&]+)&([^&]+)\\\\([^&]+)&([^&]+)\\end\{cases\}"
    return re.sub(cells, r"\\left(\1, \2, \3, \4\\right)", latex).replace("textit", "mathit")


@pytest.mark.parametrize("pattern", MEANINGS)
def test_every_reader_gives_the_meaning(pattern):
    text, y = pattern.replace("@", "t"), MEANINGS[pattern]
    expression = Expression(text, ["t"])
    np.testing.assert_allclose(expression(X), y)
    assert_exports_equal(expression, t[:, None], expression(X))
    assert MathTextParser("path").parse(f"${without_cases(expression.to_latex())}$").width > 0
    form = PSGESymbolicRegressor.from_formula(f"{text} + 0.5*a", ["a"], start={"a": 1}).fit(
        X, y + 1
    )
    assert form.constants_["value"]["a"] == pytest.approx(2)
    grammar = Grammar("<s> ::= <t> | " + pattern.replace("@", "<t>") + '\n<t> ::= x["t"]')
    assert Grammar(str(grammar)) == grammar
    model = quick(
        grammar=grammar, initial_formulas=[text], generations=0, population_size=1, scaling=None
    )
    np.testing.assert_allclose(model.fit(X, y).predict(X), y, 1e-6)


def test_a_search_fits_constants_inside_the_new_functions():
    grammar = "<s> ::= log10(const + x[0]) + where(x[0] < 4, 0, erfc(const*x[0])) | x[0]"
    y = np.log10(2.3 + t) + (t >= 4) * special.erfc(0.17 * t)
    np.testing.assert_allclose(quick(grammar=grammar, generations=3).fit(X, y).predict(X), y, 1e-6)


@pytest.mark.parametrize("name", sorted(OPERATORS.keys() - KERNEL_OPERATORS.keys()))
def test_the_slopes_agree_with_differences(name):
    operator = OPERATORS[name]
    point = np.array([1.7 if name == "acosh" else 0.7, -0.4, 0.2])[: operator.arity]
    for partial, step in zip(operator.partials, 1e-6 * np.eye(operator.arity), strict=True):
        change = operator.on_arrays(*(point + step)) - operator.on_arrays(*(point - step))
        assert partial(NUMPY, operator.on_arrays(*point), *point) == pytest.approx(change / 2e-6)


@pytest.mark.parametrize(
    ("formula", "columns", "functions", "y"),
    [
        ("a*e^2", {"e": t}, {}, t**2),
        ("a*t²", {"t²": t, "t": 1 / t}, {}, t),
        ("a*t²", {"t2": 1 / t, "t": t}, {}, t**2),
        ("a*ln", {"ln": t}, {}, t),
        ("a*ln(t) + where(t)", {"t": t}, {"ln": np.sqrt, "where": np.zeros_like}, t**0.5),
        ("a*\u00b5", {"\u03bc": t}, {}, t),
        ("a*\u03bc", {"\u00b5": t, "\u03bc": 1 / t}, {}, 1 / t),
    ],
)
def test_the_users_names_win(formula, columns, functions, y):
    model = PSGESymbolicRegressor.from_formula(formula, ["a"], functions=functions)
    assert model.fit(pd.DataFrame(columns), 3 * y).constants_["value"]["a"] == pytest.approx(3)


def test_a_constant_may_be_e_be_raised_or_look_alike():
    model = PSGESymbolicRegressor.from_formula("e^2*t + \u00b5²/t", ["e", "\u03bc"])
    found = model.fit(X, 4 * t + 9 / t).constants_["value"]
    assert found.to_dict() == pytest.approx({"e": 2, "\u03bc": 3})


def test_a_non_terminal_may_still_have_any_name():
    assert Grammar("<s> ::= <a, b)>\n<a, b)> ::= x[0]").nonterminals == ("s", "a, b)")


@pytest.mark.parametrize(
    ("formula", "error", "cause"),
    [
        ("a*exp(-k*t)", GrammarError, "no column 'k'.* list it in constants"),
        ("a*t + e", GrammarError, "no column 'e'"),
        ("a(t - 1)", FormulaError, r"'a' is not a known function. To multiply, write a\*"),
        ("log(y) = a*t", FormulaError, "pass its values as y"),
        ("1/y ~ a*t", FormulaError, "pass its values as y"),
        ("a*(1 < t < 2)", FormulaError, "cannot be chained"),
        ("a*LOG(t)", FormulaError, "log10 for that to base 10"),
        ("a*√sin(t)", FormulaError, "around sin"),
        ("a[g]*t +", FormulaError, "expected a number"),
        ("a[t]^2", GrammarError, "no category"),
    ],
)
def test_a_slip_is_shown_in_the_users_own_text(formula, error, cause):
    with pytest.raises(error, match=cause) as caught:
        PSGESymbolicRegressor.from_formula(formula, ["a"]).fit(X, t)
    assert str(caught.value).startswith(f"In the formula {formula!r}: ")
    assert "Grammar line" not in str(caught.value)
