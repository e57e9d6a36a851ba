"""The user's code gives the same values whether it is traced, compiled or called."""

import math

import numpy as np
import pytest
from helpers import quick
from scipy import special

from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.nodes import MUL, Node, const
from sgeregressor._likelihoods.table import Table
from sgeregressor._scoring.batches import make_batch
from sgeregressor._scoring.objective import Objective
from sgeregressor._scoring.refit import Refitter
from sgeregressor._scoring.scorer import Scorer
from sgeregressor._scoring.user_code import user_steps

X = np.random.default_rng(0).uniform(-1, 2, (300, 2))
CALLS = []


def branching(a, b):
    if a > 0:
        return math.log1p(a) * b
    return a * b


def counting(a, b):
    CALLS.append(None)
    return np.tanh(a) * b


def way(objective):
    header = user_steps(objective)[0][1]
    return "compiled" if header["address"] else "traced" if header["left"] else "called"


def objective_for(function, loss="squared_error"):
    return Objective(loss, False, None, (("f", 2),), {"f": function})


@pytest.mark.parametrize(
    ("function", "expected"),
    [
        (lambda a, b: b * a / (1 + np.exp(-a)), "traced"),
        (lambda a, b: np.where(a > 0, a, 0.1 * a) + special.erf(b) ** 2, "traced"),
        (lambda a, b: np.hypot(np.clip(a, -0.5, 9), b) + abs(a) ** 1.5, "traced"),
        (lambda a, b: a, "traced"),
        (np.arctan2, "compiled"),
        (branching, "compiled"),
        (counting, "called"),
        (lambda a, b: special.j1(a) * b, "called"),
    ],
)
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_constant_is_fitted_through_the_function(function, expected, dtype):
    def formula(value):
        return const(value), Node("column", 0, 0), MUL, Node("column", 0, 1), Node("call", 2, "f")

    objective = objective_for(function)
    assert way(objective) == expected
    table = Table(X, evaluate(formula(0.7), X, objective.functions), np.ones(300))
    fit = Refitter(
        Scorer(objective), make_batch(objective, objective.likelihood(table), dtype)
    ).fit(formula(0.9))
    assert fit.nodes[0].value == pytest.approx(0.7, 1e-4)
    assert fit.loss < (1e-20 if dtype == np.float64 else 1e-10)


def test_a_changed_number_is_noticed():
    def fit():
        grammar = "<e> ::= f(x[0])"
        return quick(grammar=grammar, functions={"f": wave}, generations=1).fit(
            X, np.sin(3 * X[:, 0])
        )

    def wave(a):
        return np.sin(frequency * a)

    frequency = 1.0
    assert fit().history_["best_fitness"].iloc[-1] > 0.5
    frequency = 3.0
    assert fit().history_["best_fitness"].iloc[-1] < 1e-6


def test_a_compiled_loss_gives_pythons_values():
    def pinball(y, predictions, weight):
        error = y - predictions
        return np.average(np.maximum(0.9 * error, -0.1 * error), weights=weight)

    objective, table = objective_for(np.add, pinball), Table(X, 1e3 * X.prod(axis=1), 2 + X[:, 0])
    batch, scorer = (
        make_batch(objective, objective.likelihood(table), np.float64),
        Scorer(objective),
    )
    formula = (const(900), Node("column", 0, 0), MUL)
    called, compiled = (
        Refitter(scorer, batch._replace(compile_loss=on)).fit(formula) for on in (False, True)
    )
    assert scorer.scratch.steps["address"][0]
    assert compiled.loss == pytest.approx(called.loss, 1e-12)


@pytest.mark.parametrize(
    ("function", "low", "high"),
    [
        (lambda z: np.where(z > 30, z, np.log1p(np.exp(z))), 1, 1000),
        (lambda z: np.where(z > 20, np.sqrt(z - 20), 0.1 * z), 1, 1000),
        (lambda z: np.where(z - 1, z, 3), 1, 1000),
        (lambda z: np.log(1 + np.exp(z)), 1, 500),
        (lambda v: ((v > 500) + (v > 1000)) * v, 10, 3000),
        (lambda v: (1 * (v > 500) + (v > 1000)) * v, 10, 3000),
        (lambda v: 1e17 * np.log1p(1e-17 * v), 0.1, 10),
        (lambda v: np.expm1(1e-12 * v) * 1e12 + np.expm1(v), 0.01, 3),
    ],
)
def test_the_search_computes_the_function_wherever_the_data_go(function, low, high):
    x = np.geomspace(low, high, 300)
    with np.errstate(all="ignore"):
        y = function(x) * np.random.default_rng(0).normal(1, 1e-3, 300)
    options = {"scaling": None, "noise": "constant", "extrapolation_margin": None}
    model = quick(grammar="<e> ::= f(x[0])", functions={"f": function}, **options)
    model.set_params(population_size=4, generations=15).fit(x[:, None], y)
    np.testing.assert_allclose(model.history_["best_fitness"], model.best_fitness_, 1e-3)


def test_a_constant_is_fitted_through_a_branch_that_overflows():
    def softplus(a, b):
        return np.where(a > 30, a, np.log1p(np.exp(a))) + np.expm1(b)

    def formula(value):
        return const(value), Node("column", 0, 0), MUL, Node("column", 0, 1), Node("call", 2, "f")

    objective = objective_for(softplus)
    assert way(objective) == "traced"
    table = Table(X, evaluate(formula(700), X, objective.functions), np.ones(300))
    batch = make_batch(objective, objective.likelihood(table), np.float64)
    assert Refitter(Scorer(objective), batch).fit(formula(900)).nodes[0].value == pytest.approx(700)
