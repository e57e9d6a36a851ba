"""Everyday designs with a category, each with its right result."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import quick
from scipy import stats
from scipy.optimize import curve_fit

from sgeregressor import Expression, PSGESymbolicRegressor
from sgeregressor._pipeline import run
from sgeregressor.laws import LAWS

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

DOSES = np.repeat(3.0 ** np.arange(10), 3)


def law(name, **parameters):
    return PSGESymbolicRegressor.from_law(name, random_state=0, **parameters)


def given(formula, constants, **parameters):
    return PSGESymbolicRegressor.from_formula(formula, constants, random_state=0, **parameters)


def grouped(x, values):
    """Repeat the rows for each level, and give each row its level's value."""
    levels = [chr(ord("a") + code) for code in range(len(values))]
    X = pd.DataFrame({"x": np.tile(x, len(values)), "g": np.repeat(levels, len(x))})
    return X, np.tile(x, len(values)), np.repeat(values, len(x), axis=0)


def noisy(truth, noise, seed=0):
    return truth + np.random.default_rng(seed).normal(0, noise, len(truth))


def differing(model):
    return {name.partition("[")[0] for name in model.constants_.index if "[" in name}


def misfit(model, X, truth):
    return np.sqrt(np.mean((model.predict(X) - truth) ** 2))


def response(dose, ec50, top=100, bottom=0, n=1):
    return bottom + (top - bottom) / (1 + (dose / ec50) ** n)


@pytest.mark.parametrize("seed", range(2))
def test_inactive_compounds_are_undetermined_and_do_no_harm(seed):
    X, dose, ec50 = grouped(DOSES, [30, 1000, 3000, np.inf, np.inf])
    y = noisy(response(dose, ec50), 3, seed)
    with pytest.warns(UserWarning, match=r"leave EC50\[d\], EC50\[e\] undetermined"):
        model = law("4PL").fit(X, y)
    active = law("4PL").fit(X[:90], y[:90]).constants_.loc["EC50[a]":"EC50[c]"]
    found = model.constants_.loc["EC50[a]":"EC50[e]"]
    np.testing.assert_allclose(found[:3]["value"], active["value"], rtol=0.06)
    assert (found[:3]["std_error"] < 1.1 * active["std_error"]).all()
    assert np.isinf(found[3:]["std_error"]).all()
    with pytest.warns(UserWarning, match="never saw"):
        unseen = model.predict(pd.DataFrame({"x": [found[:3]["value"].mean()], "g": "new"}))
    assert unseen == pytest.approx(50, abs=3)


@pytest.mark.parametrize(
    ("model", "centres"),
    [
        (law("gaussian"), [20, 75]),
        (law("gaussian"), [88, 9, 47]),
        (quick(), [20, 75]),
        (given("A[g]*exp(-(x - c[g])**2/(2*s**2))", ["A", "c", "s"]), [8, 25, 41, 58, 77, 90]),
    ],
)
@pytest.mark.slow
def test_each_scan_gets_the_centre_of_its_own_peak(model, centres):
    X, x, centre = grouped(np.arange(100.0), centres)
    truth = 10 * np.exp(-(((x - centre) / 2) ** 2) / 2)
    values = model.fit(X, noisy(truth, 0.2)).constants_["value"]
    assert misfit(model, X, truth) < 0.05
    assert values.get("s", 2) == pytest.approx(2, rel=0.03)


@pytest.mark.parametrize("seed", range(3))
def test_each_level_gets_its_phase(seed):
    X, x, phase = grouped(np.linspace(0, 12, 30), [0, 2.1, -2.1])
    model = given("M + A*sin(w*x + p[g])", ["M", "A", "w", "p"]).set_params(random_state=seed)
    model.fit(X, noisy(5 + 2 * np.sin(1.3 * x + phase), 0.2, seed))
    np.testing.assert_allclose(model.constants_["value"], [5, 2, 1.3, 0, 2.1, -2.1], atol=0.15)


@pytest.mark.parametrize(
    ("formula", "values", "size"),
    [
        (lambda u, v, c: c * u * v + v, [2, -2], 9),
        (lambda u, v, c: c * np.sin(1.5 * u), [3, -3], 6),
        (lambda u, v, c: c * np.sin(u) + 10 * c + v**2, [1, 2, 3], 11),
        (lambda u, v, c: u + 10 * c * (u > 2), [0, 1], 14),
        (lambda u, v, c: 2 * u + c * np.exp(v), [0, 0, 1], 10),
    ],
    ids=["cancelling", "opposite waves", "no imitation", "a step", "a term of one level"],
)
def test_the_search_finds_what_depends_on_a_level(formula, values, size):
    random = np.random.default_rng(0)
    codes = np.resize(np.arange(len(values)), 300)
    u, v = random.uniform(0, 4, 300), random.uniform(-2, 2, 300)
    X = pd.DataFrame({"u": u, "v": v, "g": np.array(list("abc"))[codes]})
    truth = formula(u, v, np.array(values)[codes])
    model = quick(generations=60).fit(X, noisy(truth, 0.1))
    assert misfit(model, X, truth) < 0.03
    assert model.best_expression_.size <= size


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize(
    "formula",
    [
        lambda u, v, c: 2 * c * u * v + v,
        lambda u, v, c: c * (u - v) ** 2,
        lambda u, v, c: c * u**2 + 2 * (c - 1) * v,
        lambda u, v, c: v * np.sin(2 * u + 2.1 * c),
        lambda u, v, c: 2 * (c - 1) * np.log(u) + c * np.sin(2 * v),
    ],
    ids=["a product", "a squared difference", "two terms", "a phase", "a logarithm and a wave"],
)
def test_a_level_that_lacks_a_term_does_not_hide_it(formula, seed):
    random = np.random.default_rng(seed)
    codes, (u, v) = random.integers(0, 3, 180), random.uniform(0.5, 4, (2, 180))
    X = pd.DataFrame({"u": u, "v": v, "g": np.array(list("abc"))[codes]})
    truth = formula(u, v, np.array([1, -1, 0])[codes])
    model = quick(generations=60).fit(X, noisy(truth, 0.02 * truth.std()))
    assert np.std(model.predict(X) - truth) < 0.02 * truth.std()


def test_two_effects_that_need_each_other_are_found():
    X, year, slope = grouped(np.arange(2010.0, 2021), [1, 2, 3])
    model = law("linear").fit(X, noisy(slope * (year - 2015) + 20, 0.5))
    np.testing.assert_allclose(model.constants_["value"][:3], [1, 2, 3], atol=0.15)


def test_other_patterns_are_rivals_and_the_user_may_name_one():
    X, dose, ec50 = grouped(DOSES, [100, 150])
    y = noisy(response(dose, ec50), 6, seed=2)
    rivals = law("4PL").fit(X, y).rivals_
    patterns = [frozenset(str(own).split("; ")[1:]) for own in rivals["expression"]]
    assert len(set(patterns)) == len(patterns) > 1
    assert rivals["probability"].sum() == pytest.approx(1)

    def curve(dose, bottom, top, first, second, n):
        return response(dose, np.where(ec50 == 100, first, second), top, bottom, n)

    values, covariance = curve_fit(curve, dose, y, [0, 100, 100, 150, 1], xtol=1e-13, ftol=1e-13)
    model = law("4PL", vary=["EC50"]).fit(X, y)
    assert len(model.rivals_) == 1
    np.testing.assert_allclose(model.constants_["value"], values, rtol=1e-4)
    np.testing.assert_allclose(model.constants_["std_error"], np.diag(covariance) ** 0.5, rtol=1e-3)


def subjects_in_arms(seed, n_subjects=12):
    random = np.random.default_rng(seed)
    t, codes = np.tile(np.linspace(0, 100, 11), n_subjects), np.repeat(np.arange(n_subjects), 11)
    X = pd.DataFrame({"t": t, "arm": np.where(codes % 2, "drug", "control")})
    X["subject"] = [f"s{code}" for code in codes]
    middle = 45 + 10 * (codes % 2) + random.normal(0, 2, n_subjects)[codes]
    return X, 100 / (1 + np.exp(0.1 * (middle - t))) + random.normal(0, 1, len(t))


NESTED = {
    "found": law("logistic"),
    "vary": law("logistic", vary=["x_mid"], random_effects=["subject"]),
    "written": given(
        "K/(1 + exp(r*(x_mid[arm] + d[subject] - t)))",
        ["K", "r", "x_mid", "d"],
        random_effects=["subject"],
    ),
}


@pytest.mark.parametrize("model", NESTED.values(), ids=list(NESTED))
def test_a_treatments_error_comes_from_the_spread_of_its_subjects(model):
    X, y = subjects_in_arms(0)
    effect = model.fit(X, y).derived_quantity("x_mid[drug] - x_mid[control]")
    each = given("K/(1 + exp(r*(m[subject] - t)))", ["K", "r", "m"]).fit(X, y).constants_["value"]
    control, drug = (each[[f"m[s{code}]" for code in range(arm, 12, 2)]] for arm in (0, 1))
    assert effect["value"] == pytest.approx(drug.mean() - control.mean(), rel=0.01)
    assert effect["std_error"] == pytest.approx(np.hypot(drug.sem(), control.sem()), rel=0.03)


@pytest.mark.parametrize("seed", [6, 9])
def test_a_steep_first_guess_makes_no_treatment_a_reference(seed):
    values = NESTED["written"].fit(*subjects_in_arms(seed)).constants_["value"]
    assert values["x_mid[control]"] == pytest.approx(45, abs=3)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["found", "written"])
def test_intervals_for_a_treatment_effect_cover(name):
    errors = []
    for seed in range(100):
        with warnings.catch_warnings(action="ignore"):
            model = NESTED[name].fit(*subjects_in_arms(seed))
        if "x_mid[drug]" not in model.constants_.index:
            errors.append(np.inf)
            continue
        effect, error = model.derived_quantity("x_mid[drug] - x_mid[control]")
        errors.append(abs(effect - 10) / error)
    assert np.mean(np.array(errors) < 1.96) >= 0.9


def spread_in(summary, name):
    [line] = [line for line in str(summary).splitlines() if line.strip().startswith(name)]
    return float(line.split()[-1])


def test_classes_within_schools_agree_with_statsmodels():
    random = np.random.default_rng(0)
    room = np.repeat(np.arange(60), 8)
    X = pd.DataFrame({"hours": random.normal(size=480), "funds": random.normal(size=20)[room // 3]})
    X["school"], X["room"] = [f"s{n // 3}" for n in room], [f"r{n}" for n in room]
    y = 50 + 2 * X["hours"] + X["funds"] + random.normal(0, 1, 480)
    y += random.normal(0, 3, 20)[room // 3] + random.normal(0, 2, 60)[room]
    formula, constants = "a[school] + d[room] + b*hours + c*funds", list("adbc")
    model = given(formula, constants, random_effects=["school", "room"]).fit(X, y)
    parts = {"re_formula": "1", "vc_formula": {"room": "0 + C(room)"}}
    peer = smf.mixedlm("y ~ hours + funds", X.assign(y=y), groups="school", **parts).fit()
    values, errors = model.constants_.loc[["b", "c"]].to_numpy().T
    np.testing.assert_allclose(values, peer.fe_params[1:], rtol=1e-3)
    np.testing.assert_allclose(errors, peer.bse_fe[1:], rtol=0.01)
    summary = model.summary()
    assert spread_in(summary, "a[school]") == pytest.approx(peer.cov_re.iat[0, 0] ** 0.5, rel=0.01)
    assert spread_in(summary, "d[room]") == pytest.approx(peer.vcomp[0] ** 0.5, rel=0.01)
    assert f"{peer.fe_params.iloc[0]:.2f}" in str(summary).partition("Levels")[2]


def test_a_column_that_is_constant_within_one_of_two_large_categories_has_an_honest_error():
    random = np.random.default_rng(0)
    first, second = random.integers(100, size=3000), random.integers(70, size=3000)
    x, effects = random.normal(size=70), random.normal(size=70)
    X = pd.DataFrame({"x": x[second], "g": pd.Categorical(first), "h": pd.Categorical(second)})
    y = 2 * X["x"] + random.normal(size=100)[first] + noisy(effects[second], 0.5, seed=1)
    line = stats.linregress(x, 2 * x + effects)
    model = given("a[g] + d[h] + b*x", list("adb"), random_effects=["g", "h"]).fit(X, y)
    value, error = model.constants_.loc["b"]
    assert value == pytest.approx(line.slope, abs=0.03)
    assert error == pytest.approx(line.stderr, rel=0.05)


def test_an_unseen_level_has_the_interval_of_a_further_draw():
    X, t, pair = grouped(np.arange(10.0) + 2000, [[3, 1], [5, 1.4], [10, 0.9], [4, 1.1]])
    model = given("a[g] + b[g]*x", ["a", "b"])
    model.fit(X, noisy(pair[:, 0] + pair[:, 1] * (t - 2000), 0.001))
    lines = model.predict(X[X["x"] == 2004])
    half = stats.t.ppf(0.975, 3) * lines.std(ddof=1) * np.sqrt(1 + 1 / 4)
    with pytest.warns(UserWarning, match="never saw"):
        interval = model.predict_interval(pd.DataFrame({"x": [2004], "g": "new"}))
    np.testing.assert_allclose(interval[0], lines.mean() + np.array([-half, half]), rtol=1e-4)


def levels_far_apart(name, random):
    """Draw each constant for four levels, decades apart, and of either sign where it may be."""
    constants, x = LAWS[name].constants, np.geomspace(0.1, 10, 25)
    formula = Expression(LAWS[name].formula, ["x", *constants])
    lows = np.array([low is None for low, _ in constants.values()])
    while True:
        differs = np.arange(len(constants)) == random.integers(len(constants))
        differs |= random.random(len(constants)) < 0.3
        drawn = 10 ** random.uniform(-1, 1, (4, len(constants)))
        drawn *= np.where(lows, random.choice([-1, 1], drawn.shape), 1)
        drawn = np.minimum(drawn, [high or np.inf for _, high in constants.values()])
        if "period" in constants:  # so that the rows can tell it from a slower wave
            drawn[:, list(constants).index("period")] = 10 ** random.uniform(0.4, 1.3, 4)
        X, x_all, values = grouped(x, np.where(differs, drawn, drawn[0]))
        truth = formula(np.column_stack([x_all, values]))
        if np.abs(truth).max() < 1e4 and truth.reshape(4, -1).std(axis=1).min() > 1e-3:
            return X, truth, list(itertools.compress(constants, differs))


@pytest.mark.parametrize("name", LAWS)
@pytest.mark.slow
def test_a_joint_fit_is_at_least_as_close_as_the_true_values(name):
    X, truth, varied = levels_far_apart(name, np.random.default_rng(list(LAWS).index(name)))
    y = noisy(truth, 0.01 * truth.std())
    with warnings.catch_warnings(action="ignore"):
        model = law(name, vary=varied).fit(X, y)
    assert differing(model) == set(varied)
    assert np.sum((model.predict(X) - y) ** 2) <= np.sum((truth - y) ** 2)


def test_a_flat_first_level_does_not_swap_top_and_bottom():
    X, dose, ec50 = grouped(DOSES, [np.inf, 30, 1000, np.inf, 3000])
    for seed in range(3):
        with pytest.warns(UserWarning, match="undetermined"):
            values = law("4PL").fit(X, noisy(response(dose, ec50), 4, seed)).constants_["value"]
        np.testing.assert_allclose(values[["bottom", "top"]], [0, 100], atol=5)


@pytest.mark.slow
def test_a_joint_fit_leaves_the_branch_that_each_level_alone_prefers():
    X, x, slope = grouped(np.geomspace(0.1, 10, 25), [8.4, -6.1, -0.66, -9.5])
    truth = 2.32 - 2.56 / (1 + (x / 0.543) ** slope) ** 8.25
    for seed in range(3):
        y = noisy(truth, 0.085, seed)
        assert misfit(law("5PL", vary=["B"]).fit(X, y), X, y) <= np.std(y - truth)


def test_a_close_fit_takes_few_of_many_idle_categories():
    random = np.random.default_rng(0)
    X = pd.DataFrame({f"g{n}": random.choice(list("abcd"), 400) for n in range(20)})
    X["x"] = random.normal(size=400)
    y = noisy(X["x"] + 2 * (X["g1"] == "a") + (X["g5"] == "b"), 0.3)
    importances = quick(generations=5).fit(X, y).feature_importances_
    assert {"g1", "g5", "x"} == set(X.columns[importances > 0])


@pytest.mark.parametrize("slope", [2, -2])
def test_a_law_that_a_search_finds_by_level_has_its_top_above_its_bottom(slope):
    X, dose, top = grouped(DOSES, [80, 100, 130])
    model = quick().fit(X, noisy(response(dose, 100, top, 20, slope), 2))
    values = model.select_formula("4PL").constants_["value"]
    np.testing.assert_allclose(values[["bottom", "top[c]", "n"]], [20, 130, slope], rtol=0.15)


@pytest.mark.parametrize("noise", ["auto", "relative"])
def test_a_time_limit_that_leaves_the_search_no_effects_keeps_those_of_the_pilot(
    noise, monkeypatch
):
    candidates = run.candidates

    def without_effects(*arguments, **options):
        return [fit for fit in candidates(*arguments, **options) if not fit.model.has_levels]

    monkeypatch.setattr(run, "candidates", without_effects)
    monkeypatch.setattr(run, "improve", lambda fit, *_: fit)
    monkeypatch.setattr(run, "from_one_level", lambda *_: [])
    X, x, slope = grouped(np.linspace(1, 10, 30), [1.0, 2.0, 4.0])
    truth = slope * x
    model = quick(max_time=600, noise=noise).fit(X, truth * noisy(np.ones(len(x)), 0.02))
    assert model.score(X, truth) > 0.99


def test_the_linear_model_of_the_pilot_is_not_reported_against_the_grammar():
    X, x, shift = grouped(np.linspace(1, 10, 30), [0.0, 5.0, 9.0])
    model = quick(grammar="<start> ::= const / x[0]", max_time=600)
    with warnings.catch_warnings(action="ignore"):
        model.fit(X, noisy(3 * x + shift, 0.1))
    assert model.score(X, 3 * x + shift) < 0.9
