"""What a weight means, and what the samples of a long table keep."""

import numpy as np
import pytest
from helpers import quick
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import expit
from sklearn.metrics import roc_auc_score

from sgeregressor import PSGESymbolicClassifier, PSGESymbolicRegressor
from sgeregressor._scoring.data import prepare
from sgeregressor._scoring.rare_rows import Keep


def classifier(**parameters):
    return PSGESymbolicClassifier(**{"generations": 15, "random_state": 0, **parameters})


@pytest.mark.parametrize("labels", [True, False])
def test_only_the_ratios_of_weights_matter(labels):
    random = np.random.default_rng(0)
    X = random.integers(2, size=(2000, 2))
    truth = X @ [2, 1] - 2
    y = truth + random.logistic(size=2000)
    y, model = (y > 0, classifier()) if labels else (y.round().clip(-3, 3), quick())
    predict = model.decision_function if labels else model.predict
    errors = model.fit(X, y).constants_["std_error"]
    plain = predict(X)
    assert np.corrcoef(plain, truth)[0, 1] > 0.99
    for weight in (0.999, 2, 1 / 2000, 1e6):
        model.fit(X, y, np.full(2000, weight))
        np.testing.assert_allclose(predict(X), plain, atol=1e-3)
        np.testing.assert_allclose(np.sort(model.constants_["std_error"]), np.sort(errors), 1e-2)
    model.fit(X, y, random.uniform(0.2, 3, 2000))
    np.testing.assert_allclose(predict(X), plain, atol=0.25)


@pytest.mark.parametrize("seed", range(3))
def test_balancing_makes_no_evidence(seed):
    random = np.random.default_rng(seed)
    X, y = random.normal(size=(1000, 5)), random.uniform(size=1000) < 0.03
    with pytest.warns(UserWarning, match="No formula beats"):
        model = classifier(class_weight="balanced", generations=40, random_state=seed).fit(X, y)
    np.testing.assert_allclose(model.predict_proba(X), 0.5, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_rare_class_is_learned(seed):
    random = np.random.default_rng(seed)
    X = random.normal(size=(100_000, 3))
    truth = X[:, 0] + X[:, 1] - 7.5
    y = random.uniform(size=100_000) < expit(truth)
    model = classifier(random_state=seed).fit(X, y)
    assert roc_auc_score(y, model.decision_function(X)) > roc_auc_score(y, truth) - 0.01
    assert model.predict_proba(X)[:, 1].sum() == pytest.approx(y.sum(), rel=0.02)


@pytest.mark.parametrize("known_form", [False, True])
def test_an_effect_on_few_rows_is_found(known_form):
    random = np.random.default_rng(0)
    X = np.column_stack([random.uniform(0, 5, 80_000), np.arange(80_000) % 10_000 == 7])
    y = X @ [1.3, -3] + random.normal(0, 0.3, 80_000)
    form = PSGESymbolicRegressor.from_formula("a*x0 + b*x1", ["a", "b"], random_state=0)
    model = (form if known_form else quick()).fit(X, y)
    assert np.diff(model.predict([[2, 0], [2, 1]])) == pytest.approx(-3, abs=0.3)
    if known_form:
        errors = 0.3 * np.sqrt(np.diag(np.linalg.inv(X.T @ X)))
        np.testing.assert_allclose(model.constants_["std_error"], errors, 0.02)


@pytest.mark.filterwarnings("ignore:No formula beats")
@pytest.mark.parametrize("n_rows", [30_000, 70_000])
def test_a_constant_is_the_mean_of_all_rows(n_rows):
    random = np.random.default_rng(0)
    X, y = random.normal(size=(n_rows, 2)), random.normal(3, 1, n_rows)
    assert quick(generations=5).fit(X, y).predict(X[:1]) == pytest.approx(y.mean(), 1e-9)
    chance = classifier(generations=5).fit(X, y > 4).predict_proba(X[:1])[0, 1]
    assert chance == pytest.approx(np.mean(y > 4), 1e-3)


def test_a_loss_without_weights_is_fitted_on_all_rows():
    random = np.random.default_rng(0)
    x = random.uniform(1, 3, 5000)
    y = 2.3 * x + random.normal(size=5000)
    options = {"grammar": "<e> ::= const * x[0]", "scaling": None, "population_size": 4}
    model = quick(loss=lambda y, p: np.mean((y - p) ** 2), generations=1, **options)
    value, error = model.fit(x[:, None], y).constants_.iloc[0]
    assert value == pytest.approx(x @ y / (x @ x), 1e-5)
    assert error == pytest.approx((x @ x) ** -0.5, 0.05)


@given(st.integers(0, 99), st.integers(1, 40), st.sampled_from([256, 1024, 4096]))
def test_a_sample_keeps_rare_rows_and_stands_for_the_table(seed, n_rare, n_rows):
    random = np.random.default_rng(seed)
    X = np.column_stack([random.normal(size=6000), random.permutation(6000) < n_rare])
    y = 1.0 * (random.permutation(6000) < 30)
    sample = prepare(X, y, None, keep=Keep.CLASSES).sample
    head = sample.head(n_rows)
    assert len(sample.y) == sample.in_full().counts.sum() == 6000
    assert head.y.sum() >= 15
    assert head.X[:, 1].any() or n_rows == 256  # which expects four of them
    assert head.in_full().counts.sum() == pytest.approx(6000, rel=0.05)
