"""Each kind of noise: that it is found, and that errors and intervals hold as often as they say."""

import pickle

import numpy as np
import pytest
import statsmodels.api as sm
from helpers import quick
from scipy.special import expit

from sgeregressor import PSGESymbolicClassifier, PSGESymbolicRegressor

N_DRAWS = 100
LINE = '<e> ::= const["a"] * x[0] + const["b"]'


def line(**parameters):
    return PSGESymbolicRegressor.from_formula("a*x0 + b", ["a", "b"], random_state=0, **parameters)


def logistic(**parameters):
    settings = {"scaling": None, "generations": 0, "population_size": 4, "random_state": 0}
    return PSGESymbolicClassifier(LINE, **settings, **parameters)


def draw(kind, random, n_rows):
    """Return rows around 3*x + 2, and their weights."""
    x = np.exp(random.uniform(-2, 4, n_rows))
    truth = 3 * x + 2
    stated = random.uniform(0.3, 3, n_rows)
    if kind == "counts":
        return x[:, None], random.poisson(truth), None
    sizes = {"relative": 0.1 * truth, "mixed": np.hypot(1, 0.05 * truth), "constant": 1.0}
    errors = random.standard_t(3, n_rows) if kind == "tails" else random.normal(size=n_rows)
    weight = {"known": stated**-2, "fractional": stated**-2 / 1000}.get(kind)
    return x[:, None], truth + errors * sizes.get(kind, 1.0 if weight is None else stated), weight


@pytest.mark.parametrize(
    ("kind", "parameters"),
    [
        *((kind, {"noise": kind}) for kind in ("constant", "relative", "counts", "mixed", "known")),
        ("fractional", {}),
        ("constant", {"loss": "huber"}),
        ("tails", {"loss": "huber"}),
        ("tails", {"loss": "absolute_error"}),
    ],
    ids=str,
)
@pytest.mark.slow
def test_errors_and_intervals_hold_as_often_as_they_say(kind, parameters):
    random, scores, held = np.random.default_rng(0), [], []
    for _ in range(N_DRAWS):
        model = line(**parameters).fit(*draw(kind, random, 60))
        values, errors = model.constants_.to_numpy().T
        scores += list((values - [3, 2]) / errors)
        X, y, weight = draw(kind, random, 200)
        low, high = model.predict_interval(X, 0.9, weight).T
        held.append(np.mean((low <= y) & (y <= high)))
    assert 0.89 <= np.mean(np.abs(scores) < 2) <= 0.99
    assert np.mean(held) == pytest.approx(0.9, abs=0.03)


@pytest.mark.parametrize("weights", ["none", "survey", "balanced"])
@pytest.mark.slow
def test_a_classifiers_errors_hold_as_often_as_they_say(weights):
    random, scores = np.random.default_rng(0), []
    for _ in range(N_DRAWS):
        x = random.normal(size=1000)
        y = random.uniform(size=1000) < expit(0.6 * x - 3)
        weight = random.lognormal(-3, 0.6, 1000) if weights == "survey" else None
        model = logistic(class_weight="balanced" if weights == "balanced" else None)
        value, error = model.fit(x[:, None], y, weight).constants_.loc["a"]
        scores.append((value - 0.6) / error)
    assert 0.89 <= np.mean(np.abs(scores) < 2) <= 0.99


@pytest.mark.filterwarnings("ignore:The Identity link")
@pytest.mark.parametrize("kind", ["fractional", "known", "relative", "counts"])
def test_a_line_agrees_with_statsmodels(kind):
    X, y, weight = draw(kind, np.random.default_rng(1), 80)
    design, identity = np.c_[X, np.ones(80)], sm.families.links.Identity()
    if weight is None:
        family = (sm.families.Gamma if kind == "relative" else sm.families.Poisson)(identity)
        peer = sm.GLM(y, design, family).fit(scale="X2", tol=1e-12)
    else:
        peer = sm.WLS(y, design, weight).fit(
            cov_type="fixed scale" if kind == "known" else "nonrobust"
        )
    found = line(noise="constant" if kind == "fractional" else kind).fit(X, y, weight).constants_
    np.testing.assert_allclose(found["value"], peer.params, 1e-5)
    np.testing.assert_allclose(found["std_error"], peer.bse, 1e-4)


@pytest.mark.parametrize("balanced", [False, True])
def test_log_odds_agree_with_statsmodels(balanced):
    random = np.random.default_rng(0)
    x = random.normal(size=3000) if balanced else random.lognormal(0, 3, 300)
    y = random.uniform(size=len(x)) < expit(x - (4.7 if balanced else 2))
    weight = 1 / np.bincount(y)[y * 1] if balanced else np.ones(len(x))
    peer = sm.GLM(y * 1, np.c_[x, np.ones(len(x))], sm.families.Binomial(), var_weights=weight)
    with np.errstate(over="ignore"):
        peer = peer.fit(cov_type="HC0" if balanced else "nonrobust")
    found = logistic(class_weight="balanced" if balanced else None).fit(x[:, None], y).constants_
    assert (np.abs(found["value"] - peer.params) < 0.2 * peer.bse).all()
    np.testing.assert_allclose(found["std_error"], peer.bse, 0.05)


@pytest.mark.parametrize("seed", range(3))
def test_counts_give_the_law_with_its_background(seed):
    t = np.arange(61.0)[:, None]
    truth = 400 * np.exp(-t[:, 0] / 8) + 1.5
    model = quick(generations=100, random_state=seed)
    model = pickle.loads(pickle.dumps(model.fit(t, np.random.default_rng(seed).poisson(truth))))
    assert model.noise_ == "counts"
    np.testing.assert_allclose(model.predict(t), truth, 0.35)
    low, high = model.predict_interval([[60], [200]]).T
    assert (low == 0).all()
    assert high == pytest.approx([5, 5], abs=1.5)


@pytest.mark.parametrize("seed", range(3))
def test_a_floor_and_a_share(seed):
    c = np.geomspace(0.01, 1000, 80)[:, None]
    truth = 3.2 * c[:, 0] + 0.5
    sigma = np.hypot(0.3, 0.03 * truth)
    model = quick(random_state=seed).fit(c, np.random.default_rng(seed).normal(truth, sigma))
    assert model.noise_ == "mixed"
    widths = np.ptp(model.predict_interval(c), axis=1)
    np.testing.assert_allclose(widths[[0, -1]], 2 * 1.96 * sigma[[0, -1]], 0.4)


def test_known_errors_decide_what_is_signal():
    x = np.linspace(0, 10, 40)
    y = 2 * x + 0.3 * np.sin(2 * x) + np.random.default_rng(0).normal(0, 0.02, 40)
    for sigma, miss in ((0.02, 0.02), (2.0, 0.21)):
        model = quick(noise="known").fit(x[:, None], y, np.full(40, sigma**-2))
        assert np.std(model.predict(x[:, None]) - y) == pytest.approx(miss, rel=0.25)
        assert np.ptp(model.predict_interval([[5.0]])) == pytest.approx(3.92 * sigma, rel=0.1)


@pytest.mark.parametrize("kind", ["constant", "relative"])
def test_the_residuals_show_the_noise_of_a_target_of_both_signs(kind):
    random = np.random.default_rng(0)
    X = random.uniform([-5, 1], [5, 2], (200, 2))
    truth = X[:, 0] * (X[:, 1] + 1.5)
    y = truth + random.normal(0, 0.02, 200) * (truth if kind == "relative" else 1)
    assert quick().fit(X, y).noise_ == kind


def test_a_skewed_target_keeps_its_mean():
    random = np.random.default_rng(0)
    X = random.uniform(0, 1, (3000, 3))
    y = (1 + 9 * X[:, 0] * X[:, 1]) * random.lognormal(-0.5, 1, 3000)
    for noise in ("auto", "relative", "mixed"):
        assert quick(noise=noise).fit(X, y).predict(X).mean() == pytest.approx(y.mean(), 0.04)


def test_robust_errors_on_few_rows_are_near_the_real_spread():
    x, random = np.linspace(0, 1, 6)[:, None], np.random.default_rng(0)
    model = PSGESymbolicRegressor.from_formula("a + b*x0 + c*x0**2", list("abc"))
    model.set_params(loss="absolute_error", random_state=0)
    fits = [model.fit(x, 9 * x[:, 0] ** 2 + random.normal(0, 0.5, 6)).constants_ for _ in range(25)]
    values, errors = np.array([fit.loc["a"] for fit in fits]).T
    assert errors.min() > 0.1 * values.std()
    assert np.median(errors) == pytest.approx(values.std(), rel=0.5)


@pytest.mark.parametrize(
    ("noise", "y", "message"),
    [("known", [1, 2, 3], "needs sample_weight"), ("counts", [1, -2, 3], "at least 0")],
)
def test_rows_that_cannot_have_the_noise_are_refused(noise, y, message):
    with pytest.raises(ValueError, match=message):
        quick(noise=noise).fit([[1], [2], [3]], y)


def test_a_fit_that_is_worse_than_the_mean_warns(X, y):
    with pytest.warns(UserWarning, match="worse than the mean"):
        PSGESymbolicRegressor.from_formula("a/x0**9", ["a"]).fit(X, y)
    with pytest.warns(UserWarning, match="worse than the mean"):
        quick(grammar="<e> ::= -x[n]", scaling=None, generations=1).fit(X, y)
