"""Losses, functions and starting formulas."""

import math

import numpy as np
import pandas as pd
import pytest
import sympy
from helpers import by_source, quick, quick_paper
from scipy.special import erf

from sgeregressor import Expression, FormulaError, GrammarError
from sgeregressor._expression.operators import FUNCTIONS

CALLS = "<e> ::= <e> + <e> | <e> * <e> | f(<e>) | x[n] | const"


def squared(y_true, y_pred, sample_weight):
    return np.average((y_true - y_pred) ** 2, weights=sample_weight)


@pytest.mark.parametrize("scaling", ["terms", None])
@pytest.mark.parametrize(("loss", "tolerance"), [("absolute_error", 0.003), ("huber", 0.1)])
def test_robust_losses_ignore_outliers(loss, tolerance, scaling, X):
    clean = 2.3 * X[:, 0] * X[:, 1]
    y = clean + 100 * (np.arange(60) % 10 == 0)
    model = quick(loss=loss, scaling=scaling, max_size=12).fit(X, y)
    np.testing.assert_allclose(model.predict(X), clean, atol=tolerance)
    if loss == "absolute_error":
        reported = model.pareto_front_.loc[model.best_index_, "loss"]
        assert reported == pytest.approx(np.abs(model.predict(X) - y).mean())


def test_constants_are_fitted_for_a_callable_loss(X):
    def pinball(y_true, y_pred, sample_weight):
        error = y_true - y_pred
        return np.average(np.maximum(0.9 * error, -0.1 * error), weights=sample_weight)

    y = 5 * X[:, 0] + np.random.default_rng(0).normal(size=60)
    model = quick(loss=pinball, grammar="<s> ::= x[n]", generations=2).fit(X, y)
    assert np.mean(y <= model.predict(X)) == pytest.approx(0.9, abs=0.05)
    reported = model.pareto_front_.loc[model.best_index_, "loss"]
    assert reported == pytest.approx(pinball(y, model.predict(X), None))


@pytest.mark.parametrize(
    "loss",
    [
        lambda *rows: squared(*rows) - 100,
        lambda *rows: np.log(squared(*rows)),
        lambda *rows: -1 / (1 + squared(*rows)),
    ],
)
def test_a_loss_may_go_negative(loss, X, y):
    model = quick(loss=loss, population_size=100, generations=10).fit(X, y)
    assert model.best_fitness_ < 1e-6
    assert model.best_expression_.size <= 9
    assert model.pareto_front_["loss"].min() < 0


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize("where", ["loss", "function"])
def test_the_users_exception_arrives_unchanged(where, n_jobs, X, y):
    error, calls = ValueError("mine"), []

    def fails_later(first, *rest):
        calls.append(1)
        if len(calls) > 300:
            raise error
        return squared(first, *rest) if rest else np.sin(first)

    mine = {"loss": fails_later} if where == "loss" else {"functions": {"f": fails_later}}
    with pytest.raises(ValueError, match="mine") as caught:
        quick(grammar=CALLS if where == "function" else "extended", n_jobs=n_jobs, **mine).fit(X, y)
    assert caught.value is error


def test_a_loss_must_return_one_number(X, y):
    with pytest.raises(ValueError, match="one number"):
        quick(loss=lambda a, b, w: a - b).fit(X, y)


@pytest.mark.parametrize(
    ("function", "vectorised"),
    [
        (erf, erf),
        (math.erf, erf),
        (lambda v: np.sqrt(v) * v, lambda v: v**1.5),
        (lambda v: math.log(v), np.log),
        (lambda v: v if v > 0.5 else 0.5, lambda v: np.maximum(v, 0.5)),
    ],
)
def test_functions_with_constants_inside(function, vectorised, X):
    y = 3 * vectorised(0.7 * X[:, 0] - 0.55)
    grammar = "<s> ::= f(const * x[n] + const)"
    model = quick(grammar=grammar, functions={"f": function}, population_size=40, generations=3)
    np.testing.assert_allclose(model.fit(X, y).predict(X), y, atol=1e-7)


def test_a_function_of_three_arguments_exports(X):
    functions = {"mix": lambda a, b, c: a * np.sin(b) - c}
    y = X[:, 1] * np.sin(X[:, 0]) - 0.37
    model = quick(grammar="<s> ::= mix(<v>, <v>, const)\n<v> ::= x[n]", scaling=None, generations=1)
    expression = model.set_params(functions=functions).fit(X, y).best_expression_
    np.testing.assert_allclose(by_source(expression, X, functions), y)
    np.testing.assert_allclose(Expression.from_json(expression.to_json(), functions)(X), y)
    assert expression.to_sympy().func == sympy.Function("mix")
    assert r"\operatorname{mix}" in expression.to_latex()
    with pytest.raises(FormulaError, match="'mix'"):
        Expression.from_json(expression.to_json())(X)


@pytest.mark.parametrize("function", [np.hypot, lambda a, b: a])
def test_a_wrong_number_of_arguments_is_refused(function, X, y):
    with pytest.raises(GrammarError, match="calls f with 1 argument"):
        quick(grammar=CALLS, functions={"f": function}).fit(X, y)


@pytest.mark.parametrize(
    "text",
    [
        '3.1*sin(2.7*a + 0.3)/x["flow rate"] - 4.2',
        "-a**3*exp(-x[1]/7) + a^2",
        "1/(1 + a**-4) + sqrt(abs(a - 2))",
        "pi*tan(a/3) - min(a, 2)",
    ],
)
def test_initial_formulas_join_the_first_population(text, X):
    frame = pd.DataFrame(X, columns=["a", "flow rate"])
    y = Expression(text, frame.columns)(frame)
    model = quick(initial_formulas=[text], population_size=2, generations=0).fit(frame, y)
    assert model.best_fitness_ < 1e-9


@pytest.mark.parametrize("grammar", ["standard", "function_grouped"])
@pytest.mark.parametrize("representation", ["psge", "sge", "copsge"])
def test_initial_formulas_in_the_papers_search(grammar, representation, X):
    formula = Expression("(x0 + 1)*sin(x1)/(x0**2 - log(x1))")
    model = quick_paper(grammar=grammar, representation=representation, initial_formulas=[formula])
    assert (
        model.set_params(population_size=5, generations=0).fit(X, formula(X)).best_fitness_ < 1e-12
    )


def test_a_front_can_seed_another_search(X, noisy):
    front = quick().fit(X, noisy).pareto_front_
    again = quick(initial_formulas=front["expression"], generations=0, max_size=90).fit(X, noisy)
    assert again.pareto_front_["loss"].min() <= 1.02 * front["loss"].min()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"grammar": "polynomial", "initial_formulas": ["sin(x0)"]}, r"'sin\(x0\)'.*has no sin"),
        ({"grammar": "polynomial", "initial_formulas": ["x0*(x0 + x1)"]}, "no rules give its form"),
        ({"initial_formulas": ["x0*x7"]}, "no column 'x7'"),
        ({"initial_formulas": ["x0 +"]}, "initial_formulas: .*expected"),
        ({"initial_formulas": [3]}, "must be text"),
        ({"initial_formulas": ["sin(x0)*sin(x1)*x0*x1"], "max_size": 6}, "max_size"),
    ],
)
def test_formulas_that_cannot_join_are_explained(parameters, message, X, y):
    with pytest.raises(FormulaError, match=message):
        quick(**parameters).fit(X, y)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_users_function_wins_over_the_built_in_one(name, X):
    functions = {name: lambda a, b, c: a * b - c}
    y = 2 * (X[:, 0] * X[:, 1] - 3) + 1
    model = quick(grammar=f"<s> ::= {name}(x[0], x[1], 3)", functions=functions, generations=0)
    formula = model.fit(X, y).best_expression_
    np.testing.assert_allclose(model.predict(X), y)
    assert Expression(formula.to_string(), functions=functions) == formula
    np.testing.assert_allclose(Expression.from_json(formula.to_json(), functions)(X), y)
    np.testing.assert_allclose(by_source(formula, X, functions), y)


def test_simplifying_brings_in_no_function_whose_name_the_user_has_taken(X):
    functions, y = {"sin": np.floor}, np.sin(X[:, 0])
    model = quick(grammar="<s> ::= cos(x[0] + const)", functions=functions, generations=2)
    text = model.fit(X, y).best_expression_.to_string()
    np.testing.assert_allclose(Expression(text, functions=functions)(X), y, atol=1e-9)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_column_wins_over_the_built_in_function(name):
    assert Expression(f"2*{name}", [name])([[3.0]]) == 6


@pytest.mark.parametrize("inner", ["x0 - 2", "x0 + 2", "x0*x1"])
def test_a_logistic_curve_is_derived_as_it_is_printed(inner, X):
    law = Expression(f"3*sigmoid(-1.5*({inner}))", ["x0", "x1"])
    model = quick(initial_formulas=[law], generations=0, population_size=1).fit(X, law(X))
    assert model.history_["best_fitness"][0] < 1e-9
