"""Few rows, noise of either kind, outliers and disguises. Each search runs with several seeds."""

import warnings

import numpy as np
import pytest
import sympy
from helpers import fitter_of, model_of, quick

from sgeregressor import Expression

pytestmark = pytest.mark.parametrize("seed", range(2))


def fit(x, y, seed, weight=None, **parameters):
    model = quick(random_state=seed, **{"generations": 60, **parameters})
    return model.fit(np.reshape(x, (len(y), -1)), y, weight)


def at(model, x):
    return model.predict(np.reshape(x, (len(x), -1)))


def functions_in(model):
    return {node.op for node in model.best_expression_._nodes if node.arity} - {
        "add",
        "sub",
        "mul",
        "div",
        "neg",
    }


def noise(seed, count):
    return np.random.default_rng(seed).normal(size=count)


def test_five_rows_on_a_line(seed):
    model, x = fit(np.arange(1, 6), [6.2, 8.7, 10.8, 13.3, 15.4], seed), np.linspace(0, 10, 23)
    np.testing.assert_allclose(at(model, x), 2.3 * x + 4, atol=0.05)


def test_eight_rows_on_a_saturation(seed):
    model = fit(2.0 ** np.arange(-1, 7), [1.48, 2.6, 4.34, 6.45, 8.54, 9.87, 10.7, 11.2], seed)
    x = np.geomspace(0.1, 1000, 20)
    np.testing.assert_allclose(at(model, x), 12 * x / (3.5 + x), rtol=0.03)


@pytest.mark.parametrize("scaling", ["terms", None])
def test_a_linear_model_in_all_columns_is_a_candidate(scaling, seed):
    X, slopes = noise(seed, (120, 5)), [1, -2, 1.5, 0.7, 1.1]
    y = X @ slopes + 3 + 0.3 * noise(9, 120)
    model = fit(X[:20], y[:20], seed, generations=0, population_size=5, scaling=scaling)
    assert model.score(X[20:], y[20:]) > 0.97


def test_a_linear_model_needs_the_grammars_consent(seed):
    X = noise(seed, (40, 3))
    model = fit(X, X @ [1, 2, 3], seed, grammar="<s> ::= <s> + <s> | cos(x[n])", generations=5)
    for formula in model.pareto_front_["expression"]:
        assert np.abs(formula(1e6 * X)).max() < 100


@pytest.mark.parametrize("n_rows", [8, 200])
def test_pure_noise_gives_the_mean_and_a_warning(n_rows, seed):
    X, y = noise(seed + 2, (n_rows, 2)), noise(seed, n_rows)
    with pytest.warns(UserWarning, match="No formula beats the mean"):
        model = fit(X, y, seed)
    np.testing.assert_allclose(model.predict(X), y.mean())


def test_a_wave_is_right_between_evenly_spaced_rows(seed):
    def tide(t):
        return 15 + 5 * np.sin(2 * np.pi * t / 86400)

    t = 3600.0 * np.arange(72)
    np.testing.assert_allclose(at(fit(t, tide(t), seed), t + 1234.5), tide(t + 1234.5), rtol=1e-6)


def test_growth_under_relative_noise(seed):
    t = np.arange(30.0)
    truth = 5 * np.exp(0.2 * t)
    model = fit(t, truth * (1 + 0.05 * noise(seed, 30)), seed)
    assert (model.noise_, functions_in(model)) == ("relative", {"exp"})
    np.testing.assert_allclose(at(model, t), truth, rtol=0.05)


@pytest.mark.parametrize("shift", [0, 2, 4])
@pytest.mark.slow
def test_a_power_law_under_heavy_relative_noise(shift, seed):
    seed += shift  # 5 brings a value next to zero
    X = np.random.default_rng(seed).uniform(1, 5, (600, 5))
    truth = 11 * X[:, 2] ** 1.4 * X[:, 3] / X[:, 0] ** 1.8
    model = fit(X, truth * (1 + 0.3 * noise(seed, 600)), seed, generations=150)
    assert model.noise_ == "relative"
    assert len(model.best_expression_.to_sympy().free_symbols) == 3
    assert np.mean(model.predict(X) / truth) == pytest.approx(1, abs=0.04)
    assert np.std(model.predict(X) / truth) < 0.08


@pytest.mark.parametrize(("n_rows", "factor"), [(8, 1e-6), (8, 1e9), (100, 1.0)])
def test_weights_are_precisions_in_any_unit(n_rows, factor, seed):
    t = np.linspace(0, 29, n_rows)
    truth = 5 * np.exp(0.2 * t)
    model = fit(t, truth * (1 + 0.05 * noise(seed, n_rows)), seed, factor / truth**2)
    np.testing.assert_allclose(at(model, t), truth, rtol=0.08)


def test_a_peak_has_no_twin(seed):
    x, wide = np.linspace(400, 700, 61), np.linspace(0, 2000, 999)
    model = fit(x, 3 * np.exp(-((x - 532) ** 2) / 288) + 0.03 * noise(seed, 61), seed)
    np.testing.assert_allclose(at(model, wide), 3 * np.exp(-((wide - 532) ** 2) / 288), atol=0.06)


@pytest.mark.parametrize("loss", ["huber", "absolute_error"])
@pytest.mark.slow
def test_a_robust_loss_ignores_outliers(loss, seed):
    x, fine = np.linspace(0, 10, 30), np.linspace(0, 10, 999)
    y = 2 * x + 1 + 0.3 * noise(seed, 30)
    y[17] *= 10
    np.testing.assert_allclose(at(fit(x, y, seed, loss=loss), fine), 2 * fine + 1, atol=0.4)
    y = np.where(np.isin(np.arange(30), [3, 4, 20]), 999, 2.5 * x + 1.3)
    np.testing.assert_allclose(at(fit(x, y, seed, loss=loss), fine), 2.5 * fine + 1.3, atol=0.2)


def test_a_close_fit_does_not_pass_for_the_law(seed):
    T = np.linspace(300, 400, 11)
    model = fit(T, 2e9 * np.exp(-7500 / T), seed)
    assert at(model, [1000.0]) == pytest.approx(2e9 * np.exp(-7.5))
    X = np.random.default_rng(seed).uniform([1, 1, 3], [5, 2, 10], (300, 3))
    model = fit(X, X[:, 0] / np.sqrt(1 - X[:, 1] ** 2 / X[:, 2] ** 2), seed, generations=800)
    assert model.predict([[1, 0.99, 1]]) == pytest.approx(1 / np.sqrt(1 - 0.99**2))


@pytest.mark.parametrize("slope", [2.3, 2.356, 0.392])
def test_a_noisy_slope_is_no_multiple_of_pi(slope, seed):
    x = np.arange(1.0, 9)
    model = fit(x, (slope * x + 4) * (1 + 0.02 * noise(seed, 8)), seed)
    assert not model.best_expression_.to_sympy().has(sympy.pi)


@pytest.mark.parametrize(
    ("text", "high", "functions"),
    [
        ("sin(1.83*x0)", 100, {"sin"}),
        ("1.7*min(x0, x1)", 5, {"min"}),
        ("12*x0/(x0 + 3.5)", 40, set()),
        ("930*sigmoid(0.61*(x0 - 6.3))", 14, {"sigmoid"}),
        ("step(0.4 - x0)", 1, {"step"}),
        ("x0", 5, set()),
        ("-0.4*x1/x0", 5, set()),
        ("1e8*x0*x1 + 3.3e8*x0", 5, set()),
    ],
)
def test_a_law_comes_in_its_textbook_form(text, high, functions, seed):
    law = Expression(text)
    X = np.random.default_rng(seed).uniform(0.01, high, (150, len(law.feature_names)))
    model = fit(X, law(X), seed, generations=300)
    np.testing.assert_allclose(model.predict(X), law(X), rtol=1e-9, atol=1e-9)
    assert functions_in(model) == functions
    assert model.best_expression_.size <= law.size


def test_one_row_gets_an_exact_sentence(seed):
    grammar = "<e> ::= <e> * <e> | <e> / <e> | sqrt(<e>) | x[n]"
    model = fit([2, np.pi, np.e], [np.pi / np.sqrt(2)], seed, grammar=grammar, scaling=None)
    assert model.predict([[2, np.pi, np.e]]) == pytest.approx(np.pi / np.sqrt(2), rel=1e-14)


def test_no_pole_beside_one_poor_row(seed):
    T = np.linspace(273, 633, 19)
    truth = 8e7 * np.exp(-7300 / T)
    y = truth * (1 + 0.005 * noise(seed, 19)) * np.where(np.arange(19) == 3, 1.2, 1)
    fine = np.linspace(273, 633, 5000)
    model = fit(T, y, seed, generations=300)
    np.testing.assert_allclose(at(model, fine), 8e7 * np.exp(-7300 / fine), 0.25)


def test_noise_that_grows_with_the_value_does_not_excuse_a_spike(seed):
    x = np.arange(1.0, 121)
    X = np.column_stack([x, x % 2])
    truth = 0.05 * x + 2 * X[:, 1]
    y = truth + noise(seed, 120) + 12 * (x == 47)
    spike = "0.05*x0 + 2*x1 + 12*exp(-((x0 - 47)/0.3)**2)"
    model = fit(X, y, seed, generations=30, initial_formulas=[spike])
    assert np.abs(model.predict(X) - truth).max() < 1


def test_a_wave_far_from_its_origin_gets_a_phase(seed):
    year = 1990 + np.arange(300) / 30
    y = 3 * np.sin(2 * np.pi * year + 0.8) + 0.3 * noise(seed, 300)
    model = fit(year, y, seed, initial_formulas=["sin(6.2836*x0)"], generations=5)
    constants = model.constants_
    [error] = constants["std_error"][np.isclose(constants["value"].abs(), 6.283, atol=0.02)]
    assert error == pytest.approx(0.3 / 3 * np.sqrt(2 / 300) / year.std(), rel=0.3)


def test_copies_of_a_year_are_no_evidence_for_wiggles(seed):
    means = [3.1, 4.0, 7.4, 11.6, 16.2, 19.9, 22.3, 21.7, 17.5, 12.1, 7.2, 3.8]
    month, between = np.arange(1.0, 49), np.linspace(1, 48, 400)
    model = fit(month, np.tile(means, 4), seed, generations=100)
    line = np.interp(between, month, np.tile(means, 4))
    assert np.abs(model.predict(between[:, None]) - line).max() < 1
    assert len(model.constants_) <= 7


def test_an_idle_column_leaves_the_checks_beyond_the_rows_on(seed):
    X = np.column_stack([np.linspace(1, 5, 30), noise(seed + 2, 30)])
    fitter = fitter_of(X, np.log(X[:, 0]) + 0.01 * noise(seed, 30))
    turns_beyond = fitter.fit(model_of("0.1 - 0.07*(x0 - 5.5)**2"))
    assert turns_beyond.evidence["surprises"] > 0
    assert fitter.fit(model_of("1.1*log(x0)")).evidence["surprises"] == 0


def test_a_repeated_year_of_monthly_means_gets_its_two_harmonics(seed):
    def season(month):
        return 10 + 8 * np.sin(np.pi * month / 6 + 1) + 1.5 * np.sin(np.pi * month / 3 + 2)

    means = season(np.arange(12)) + 0.3 * noise(seed, 12)
    model = fit(np.arange(48), np.tile(means, 4), seed)
    between = np.linspace(0, 47, 300)
    np.testing.assert_allclose(at(model, between), season(between), atol=0.5)


@pytest.mark.parametrize(
    "law", [lambda a, b: a * b / np.cos(a / 30) ** 2, lambda a, b: b / (a - b**2 / 50)]
)
def test_a_noisy_law_is_found_although_the_rows_beside_its_pole_dwarf_the_rest(law, seed):
    random = np.random.default_rng(seed)
    X, new = random.uniform([10, -100], [90, 100], (2, 200, 2))
    model = fit(X, law(*X.T) * random.normal(1, 0.01, 200), seed, generations=100)
    with warnings.catch_warnings(action="ignore"):  # of values beyond the training target's
        assert np.median(np.abs(model.predict(new) / law(*new.T) - 1)) < 0.005
