"""What a fit reports agrees with what it predicts."""

import numpy as np
import pytest
from helpers import assert_exports_equal, fitter_of, model_of, quick, quick_paper

from sgeregressor import PSGESymbolicRegressor
from sgeregressor._report.writing import Writer
from sgeregressor.datasets import make_pagie, make_quartic


@pytest.mark.parametrize("make", [quick, quick_paper])
def test_the_formula_is_the_model(make):
    a = np.linspace(-2, 2, 41)[:, None]
    model = make().fit(a, np.sqrt(np.abs(a[:, 0])))
    for row in model.pareto_front_.index:
        assert_exports_equal(model.select_formula(row).best_expression_, a, model.predict(a))


def test_constants_keep_their_digits(X):
    y = X @ [1.23456789e-5, 7.654321e-6]
    model = quick().fit(X, y)
    np.testing.assert_allclose(model.predict(X), y, rtol=1e-13)
    assert_exports_equal(model.best_expression_, X, model.predict(X))
    assert "0.000" not in str(model.best_expression_)


@pytest.mark.parametrize("make", [quick, quick_paper])
def test_the_front_agrees_with_predict_and_none_is_dominated(make, X, noisy):
    y = 1e4 + noisy
    model = make().fit(X, y)
    front = model.pareto_front_
    assert front.loc[model.best_index_, "expression"] == model.best_expression_
    assert (np.diff(front["size"]) > 0).all()
    assert (np.diff(front["loss"]) < 0).all()
    for row, (size, loss, expression) in front.iterrows():
        assert size == expression.size
        assert loss == pytest.approx(np.mean((model.select_formula(row).predict(X) - y) ** 2))
        assert model.best_fitness_ == pytest.approx(np.sqrt(loss / y.var()))
    with pytest.raises(IndexError, match="rows 0 to"):
        model.select_formula(len(front))


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("make", [quick, quick_paper])
def test_the_best_is_never_lost(make, seed, X, noisy):
    model = make(population_size=10, generations=40, mutation_rate=0.9, random_state=seed)
    history = model.fit(X, noisy).history_
    assert history["best_loss"].is_monotonic_decreasing
    assert model.pareto_front_["loss"].min() <= history["best_loss"].min() * (1 + 1e-9)


def test_history_and_stages(X, y):
    model = quick_paper().fit(X, y)
    history = model.history_
    assert history["evaluations"].tolist() == list(range(100, 1101, 100))
    assert list(history.filter(like="rate_")) == [f"rate_{n}" for n in model.mutation_array_.index]
    staged = [np.sqrt(np.mean((p - y) ** 2) / y.var()) for p in model.staged_predict(X)]
    np.testing.assert_allclose(staged, history["best_fitness"], atol=1e-12)
    assert staged[-1] == pytest.approx(model.best_fitness_)
    totals = model.rule_probabilities_.groupby("nonterminal")["probability"].sum()
    np.testing.assert_allclose(totals, 1)


def test_stages_of_the_default_search_have_their_weights(X, noisy):
    model = quick().fit(X, noisy)
    losses = np.array([np.mean((p - noisy) ** 2) for p in model.staged_predict(X)])
    # They are equal without penalties, but for rounding: an unpruned stage may have terms of 1e7.
    assert (losses <= model.history_["best_loss"] * (1 + 1e-6)).all()


def test_rows_outside_the_domain(X):
    y = np.log(X[:, 0]) + 1 / X[:, 1]
    model = PSGESymbolicRegressor(random_state=0).fit(X, y)
    rows = [[-1, 1], [1, 0], [1e300, 1e-300], [1, 2]]
    with pytest.warns(UserWarning, match="2 of 4 rows"):
        np.testing.assert_allclose(model.predict(rows), [y.mean(), y.mean(), 1e300, 0.5])
    assert np.isnan(model.set_params(on_invalid="nan").predict(rows)).tolist() == [1, 1, 0, 0]
    with pytest.raises(ValueError, match="2 of 4 rows"):
        model.set_params(on_invalid="raise").predict(rows)


def test_a_grammar_that_is_nowhere_defined_is_reported(X, y):
    with pytest.raises(ValueError, match="no formula that is finite"):
        quick(grammar="<s> ::= log(-x[n])").fit(X, y)


def test_an_exact_fit_ends_the_search():
    model = PSGESymbolicRegressor(random_state=0).fit(*make_quartic())
    assert model.best_fitness_ < 1e-12
    assert len(model.history_) < model.generations / 2


def test_pagie():
    assert PSGESymbolicRegressor(random_state=0).fit(*make_pagie()).best_fitness_ < 0.01


def test_noise_gets_a_tiny_formula(X):
    model = quick().fit(X, np.random.default_rng(2).normal(size=60))
    assert model.best_expression_.size <= 3


@pytest.mark.parametrize(("factor", "noise"), [(1 / (4 * np.pi), 0.01), (4 * np.pi**2, 0.002)])
def test_constants_snap_under_noise(factor, noise):
    random = np.random.default_rng(0)
    X = random.uniform(1, 5, (500, 2))
    law = factor * X[:, 0] / X[:, 1] ** 2
    model = quick().fit(X, law + random.normal(0, noise * law.std(), 500))
    np.testing.assert_allclose(model.predict(X), law, rtol=1e-14)


@pytest.mark.parametrize("max_size", [1, 2, 3, 5, 9])
@pytest.mark.parametrize("scaling", ["terms", None])
def test_max_size_binds(max_size, scaling, X, noisy):
    model = quick(max_size=max_size, scaling=scaling, generations=8).fit(X, noisy)
    assert model.pareto_front_["size"].max() <= max_size


def test_a_fixed_form_gets_its_constants():
    t = np.linspace(0, 6, 120)[:, None]
    y = 2.7 * np.exp(-0.31 * t[:, 0]) * np.sin(3.3 * t[:, 0] + 0.45)
    grammar = "<s> ::= const * exp(const * x[0]) * sin(const * x[0] + const)"
    model = quick(grammar=grammar, scaling=None).fit(t, y)
    assert model.best_fitness_ < 1e-9
    assert model.pareto_front_["size"].tolist() == [13]


def test_a_fixed_form_of_many_terms(X, y):
    grammar = "<s> ::= " + " + ".join(["x[0]", "x[1]"] * 15)
    assert quick(grammar=grammar, max_size=200, generations=2).fit(X, y).score(X, y) > 0.9


@pytest.mark.parametrize(("unit", "is_stable"), [(1e-3, True), (1e-14, False)])
def test_a_power_that_magnifies_the_rounding_of_a_sum_is_not_reported(unit, is_stable):
    x = np.linspace(0, 5, 40)
    writer = Writer(fitter_of(unit * x[:, None], np.exp(-0.5 * x)))
    assert writer.is_stable(model_of(f"(1 - x0)**{0.5 / unit}").nodes) == is_stable
    assert writer.is_stable(model_of(f"exp(-{0.5 / unit}*x0) + 1").nodes)
