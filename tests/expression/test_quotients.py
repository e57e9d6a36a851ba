"""Quotients as a textbook writes them."""

import numpy as np
import pytest
from hypothesis import assume, given
from strategies import formulas

from sgeregressor._expression.algebra import Simplifier
from sgeregressor._expression.compact import simplify
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.nodes import frozen
from sgeregressor._expression.quotients import clear_fractions
from sgeregressor._expression.reader import read_formula

X = np.random.default_rng(0).uniform(1, 3, (30, 3))
POSITIVE = Simplifier({0, 1, 2})


def read(text):
    return read_formula(text, list("abc"), {})


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("3.1/(1 + 2.2/a)", "3.1*a/(a + 2.2)"),
        ("1/(a + 1/(b + 1/c))", "(b*c + 1)/(a + a*b*c + c)"),
        ("1 + 2*a*b/(a + 1 - 2*a*b)", "(a + 1)/(a - 2*a*b + 1)"),
        ("a*(1 - b/a)/log(b/a)", "(a - b)/log(b/a)"),
        ("a/(c*sqrt(b**2/c**2 + 1))", "a/sqrt(b**2 + c**2)"),
        ("2.5*a + 1.3/(a + 2.2)", "2.5*a + 1.3/(a + 2.2)"),
    ],
)
def test_a_quotient_has_no_fraction_inside(text, written):
    cleared = clear_fractions(read(text), POSITIVE)
    assert frozen(cleared) == frozen(simplify(read(written), POSITIVE))


def test_a_root_of_a_difference_is_written_with_a_ratio():
    written = clear_fractions(read("a*b*c/sqrt(c**2 - b**2/9)"), POSITIVE)
    np.testing.assert_allclose(
        evaluate(written, X, {}), evaluate(read("a*b/sqrt(1 - b**2/(9*c**2))"), X, {})
    )
    assert written.count(read("c")[0]) == 1


@given(formulas)
def test_clearing_fractions_keeps_the_values(text):
    nodes = read_formula(f"x0/(1/x1 + {text})", None, ())
    before = evaluate(nodes, X, {})
    assume(np.isfinite(before).all())
    assume(np.allclose(evaluate(nodes, X * (1 + 1e-12), {}), before, 1e-8, 0))
    after = evaluate(clear_fractions(nodes, POSITIVE), X, {})
    assume(np.isfinite(after).all())  # the caller checks that
    np.testing.assert_allclose(after, before, rtol=1e-6)


def test_an_exponential_of_logarithms_is_a_product_of_powers():
    simple = simplify(read("exp(2*log(a) + c*log(b))"), POSITIVE)
    assert frozen(simple) == frozen(simplify(read("a**2*b**c"), POSITIVE))
    assert "exp" not in {node.op for node in simple}
