"""Outer forms, smaller problems, and a law that the search has missed."""

import pickle
import warnings

import numpy as np
import pytest
from helpers import assert_same_fit, quick, settings_of

from sgeregressor import Expression, PSGESymbolicRegressor
from sgeregressor._estimators import fitting, parameters
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.reader import read_formula
from sgeregressor._likelihoods.residuals import only_approximates
from sgeregressor._likelihoods.table import Table
from sgeregressor._pipeline import run as pipeline
from sgeregressor._scoring.refit import Scored
from sgeregressor._search.reduction import Reduction, find_reduction
from sgeregressor._search.turns import FREE, ONE_FORM, RESUMED, SMALLER, Turns

RANDOM = np.random.default_rng(0)
X = RANDOM.uniform(1, 3, (200, 4))
A, B, C, D = X.T


def read(text):
    return read_formula(text, list("abcd"), {})


def reduction_of(text, seed=0, loss=1e-12):
    table = Table(X, evaluate(read(text), X, {}), np.ones(len(X)))
    return find_reduction(Scored(read(text), loss), table, {}, np.random.default_rng(seed)), table


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("text", "inner"),
    [
        ("(a - b)/log(a/b + 3)", A / B),
        ("d**2/c*tanh(a*sqrt(b)/4)", A * np.sqrt(B)),
        ("d/(exp(a/(b*c + 1e-30)) - 1)", A / (B * C)),
        ("sqrt(d)*cos(a - b)", A - B),
        ("sin(d/(a*b + c))", D / (A * B + C)),
    ],
)
def test_what_a_reduction_leaves_is_a_function_of_the_inner_variable(text, inner, seed):
    reduction, table = reduction_of(text, seed)
    rows = reduction.rows(table, {})
    assert len(reduction.variables) == 1
    order = np.argsort(inner)
    steps = np.diff(rows.X[order, 0])
    assert (steps > 0).all() or (steps < 0).all()
    gaps = np.abs(np.diff(rows.y[order]))
    assert np.median(gaps) < 0.05 * rows.y.std()
    assert Reduction.from_data(reduction.to_data(), 4) == reduction


def test_a_formula_has_the_same_errors_in_the_smaller_problem():
    reduction, table = reduction_of("a*c**2*log(1 + a/b)")
    rows, guess = reduction.rows(table, {}), read("0.3*a + 1")
    small = rows.weight * (rows.y - evaluate(guess, rows.X, {})) ** 2
    large = (table.y - evaluate(reduction.undo(guess), X, {})) ** 2
    np.testing.assert_allclose(small / small.sum(), large / large.sum())


def test_an_imitation_shows_the_symmetry_of_its_law():
    reduction, _ = reduction_of("c*log(1 + a/b) + 0.0003*a*b + 0.0002*d", loss=1e-4)
    assert len(reduction.variables) == 1


def test_a_formula_without_a_symmetry_has_no_reduction():
    assert reduction_of("sin(a) + a*exp(b) + cos(3*c)*b")[0] is None


def test_every_form_gets_a_turn_and_the_best_gets_most():
    turns, forms, kinds = Turns(), [], set()
    for _ in range(120):
        turns.advance(4, near_a_law=True)
        turns.note([-5.0, -10.0, -50.0, 0.0][turns.form])
        kinds.add(turns.kind)
        forms += [turns.form] * (turns.kind == ONE_FORM)
    assert sorted(forms[:4]) == [0, 1, 2, 3]
    assert np.argsort(np.bincount(forms)).tolist() == [3, 0, 1, 2]
    assert {RESUMED, SMALLER} < kinds
    turns.advance(4, near_a_law=False)
    assert turns.kind == FREE


@pytest.mark.parametrize(
    "law",
    [
        lambda a, b, c, d: 2.3 * a * b**c,
        lambda a, b, c, d: 1.9 * d * (a - b / 4) / np.log(4 * a / b),
        lambda a, b, c, d: a * d / np.sqrt(7 * b**2 - c),
        lambda a, b, c, d: c * a / (0.4 * b * c + 1.7 * a + 0.6),
    ],
)
@pytest.mark.slow
def test_a_law_with_an_inner_sum_or_variable_is_exact_on_new_rows(law):
    model = PSGESymbolicRegressor(random_state=0).fit(X, law(*X.T))
    new = np.random.default_rng(1).uniform(1, 3.5, (100, 4))
    np.testing.assert_allclose(model.predict(new), law(*new.T), rtol=1e-9)
    assert model.best_expression_.size < 25


HARD = D * np.sin(3 * np.log(1 + A / B)) ** 3 / (1 + (A / B) ** 2.7) + 2 * D


@pytest.mark.slow
def test_a_warm_start_goes_on_within_a_smaller_search():
    model = quick(generations=0, warm_start=True, population_size=100)
    for generations in range(40, 400, 40):
        model.set_params(generations=generations).fit(X, HARD)
        if "smaller" in model._records[0].search["state"]["islands"][0]:
            break
    else:
        pytest.fail("no smaller problem was searched")
    model = pickle.loads(pickle.dumps(model)).set_params(generations=generations + 110)
    whole = quick(generations=generations + 110, population_size=100)
    assert_same_fit(model.fit(X, HARD), whole.fit(X, HARD))


def test_a_warm_start_gives_the_side_searches_the_seed_of_one_long_fit(monkeypatch):
    seeds = []

    def run(problem, *rest):
        seeds.append(problem.seed)
        return pipeline.run(problem, *rest)

    monkeypatch.setattr(fitting, "run", run)
    quick(generations=4).fit(X, HARD)
    model = quick(generations=2, warm_start=True).fit(X, HARD)
    for generations in (3, 4):
        model = pickle.loads(pickle.dumps(model)).set_params(generations=generations).fit(X, HARD)
    assert seeds == 4 * seeds[:1]


def test_a_smaller_search_gives_nothing_that_the_users_grammar_cannot_derive():
    grammar = "<s> ::= <s> + <s> | <f> | (<f> * <f>)\n<f> ::= x[n] | log(x[n]) | (x[n] ** const)"
    model = quick(grammar=grammar, generations=250, population_size=60)
    with warnings.catch_warnings(action="ignore"):
        model.fit(X, A * np.log(1 + A / B))
    assert model._records[0].search["state"]["islands"][0]["schedule"]["turns"]["n_smaller"]
    for formula in model.pareto_front_["expression"]:
        logarithms = formula.to_sympy().find(lambda part: type(part).__name__ == "log")
        assert all(len(part.free_symbols) == 1 for part in logarithms)


@pytest.mark.parametrize(
    ("rest", "expected"),
    [
        (1e-4 * np.sin(3 * A * B), True),
        (1e-4 * RANDOM.normal(size=200), False),
        (0.5 * np.sin(3 * A * B), False),
        (np.round(A * B, 2) - A * B, False),
        (0 * A, False),
    ],
    ids=["smooth", "noise", "large", "rounding", "exact"],
)
def test_only_a_tiny_smooth_rest_marks_an_approximation(rest, expected):
    likelihood = settings_of(quick(), 4).objective.likelihood(Table(X, A * B + rest, np.ones(200)))
    assert only_approximates(read("a*b"), likelihood) is expected


def test_a_default_fit_that_has_missed_a_law_searches_on_and_says_so(monkeypatch):
    monkeypatch.setattr(parameters, "DEFAULT_GENERATIONS", 20)
    model = quick(grammar="polynomial", generations=20, max_size=21, warm_start=True)
    with pytest.warns(UserWarning, match="only an approximation"):
        model.fit(X[:, :1], np.log(A))
    assert len(model.history_) == 61
    with pytest.warns(UserWarning, match="only an approximation"):
        model.fit(X[:, :1], np.log(A))

    noisy = np.log(A) + np.random.default_rng(1).normal(0, 0.005, len(A))
    with warnings.catch_warnings(action="error"):
        model.set_params(warm_start=False).fit(X[:, :1], noisy)
    assert len(model.history_) == 21


def test_a_row_that_dwarfs_the_rest_does_not_count_against_an_exact_law():
    rows = np.exp(np.random.default_rng(0).uniform(-2, 2, (200, 3)))
    rows[0] = np.sort(rows, axis=0)[-2]
    y = 0.37 * rows.prod(axis=1) ** 3.3
    law = "0.4*(x0*x1*x2)**3.2"
    model = quick(noise="constant", initial_formulas=[law], generations=3).fit(rows, y)
    assert model.best_fitness_ < 1e-10


@pytest.mark.parametrize(
    ("law", "rounded_off", "low"),
    [
        ("2.3*x1/x0", "2.3*x0*x1/(x0**2 + 1e-6)", -10),
        ("15*x1*x0/(x0 - 1.5)", "15*x1*max(x0, 1.9)/(max(x0, 1.9) - 1.5)", 1.9),
    ],
    ids=["between the rows", "beside them"],
)
def test_a_pole_that_many_rows_show_beats_a_rounded_off_copy(law, rounded_off, low):
    random = np.random.default_rng(0)
    rows = np.column_stack([random.uniform(low, 10, 300), random.uniform(1, 2, 300)])
    truth = Expression(law, ["x0", "x1"])
    y = truth(rows) * random.normal(1, 0.03, 300)
    model = quick(initial_formulas=[law, rounded_off], generations=0).fit(rows, y)
    assert model.best_expression_.size <= truth.size


def test_a_flat_exponential_of_logarithms_becomes_their_sum():
    y = np.log(A * B**1.4 / C**2.3)
    start = "exp(0.001*log(x0) + 0.0014*log(x1) - 0.0023*log(x2))"
    model = quick(initial_formulas=[start], generations=0).fit(X, y)
    assert model.best_fitness_ < 1e-12


def test_a_power_with_a_tiny_correction_is_divided_out():
    reduction, table = reduction_of("a**2*(1 + 1e-7*a*cos(b))", loss=1e-25)
    correction = (reduction.rows(table, {}).y - 1) / 1e-7
    np.testing.assert_allclose(correction, A * np.cos(B), atol=1e-7)
