import pickle

import joblib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from helpers import by_source, run_python
from scipy.special import expit, softmax
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.model_selection import GridSearchCV

from sgeregressor import PSGESymbolicClassifier, plots

plt.switch_backend("agg")
RANDOM = np.random.default_rng(0)
X, NEW = RANDOM.normal(size=(900, 3)), RANDOM.normal(size=(5000, 3))


def chance(rows):
    return expit(2 * rows[:, 0] * rows[:, 1] - rows[:, 2] - 0.5)


def chances(rows):
    return softmax(np.column_stack([2 * rows[:, 0], rows[:, 1] ** 2 - 1, -2 * rows[:, 0]]), axis=1)


Y = RANDOM.uniform(size=900) < chance(X)
THREE = np.array(["a", "b", "$c$"])[
    (RANDOM.uniform(size=(900, 1)) > chances(X).cumsum(axis=1)).sum(axis=1)
]


def quick(**parameters):
    return PSGESymbolicClassifier(**{"generations": 20, "random_state": 0, **parameters})


@pytest.mark.parametrize("labels", [[False, True], ["no", "yes"], [-1.0, 7.0]])
def test_the_formula_is_the_log_odds_of_the_second_class(labels):
    y = np.array(labels)[Y * 1]
    model = quick().fit(X, y)
    chances = model.predict_proba(NEW)
    np.testing.assert_allclose(chances[:, 1], expit(by_source(model.best_expression_, NEW)))
    assert np.abs(chances[:, 1] - chance(NEW)).mean() < 0.03
    assert model.expressions_ == {labels[1]: model.best_expression_}
    loss = model.pareto_front_["loss"][model.best_index_]
    assert loss == pytest.approx(log_loss(y, model.predict_proba(X)))


@pytest.mark.parametrize("scaling", [None, "terms"])
def test_a_fixed_form_is_logistic_regression(scaling):
    grammar = '<e> ::= const["a"] * x[0] + const["b"] * x[2] + const["c"]'
    weight = np.arange(900) % 3 + 1
    model = quick(grammar=grammar, scaling=scaling, generations=2).fit(X, Y, weight)
    plain = LogisticRegression(C=1e9, tol=1e-9).fit(X[:, ::2], Y, weight)
    np.testing.assert_allclose(
        model.constants_["value"], [*plain.coef_[0], *plain.intercept_], atol=5e-3
    )
    # Weights are no counts of rows, so the errors are a sandwich estimate's.
    design, variance = np.c_[X[:, ::2], np.ones(900)], plain.predict_proba(X[:, ::2]).prod(axis=1)
    bread = np.linalg.inv(design.T * weight * variance @ design)
    errors = np.sqrt(np.diag(bread @ (design.T * weight**2 * variance @ design) @ bread))
    np.testing.assert_allclose(model.constants_["std_error"], errors, 0.05)


def test_three_classes():
    model = pickle.loads(pickle.dumps(quick().fit(X, THREE)))
    assert list(model.expressions_) == list(model.classes_) == ["$c$", "a", "b"]
    assert np.abs(model.predict_proba(NEW) - chances(NEW)[:, [2, 0, 1]]).mean() < 0.05
    assert not hasattr(model, "best_expression_")
    before = model.expressions_
    after = model.select_formula(model.pareto_front_.query("`class` == 'a'").index[0]).expressions_
    assert [after[name] == before[name] for name in before] == [True, False, True]
    assert model.front_to_frame().query("chosen")["class"].tolist() == list(before)
    assert model.front_to_latex().count("Class") == 3
    for name in set(plots.__all__) - {"FitDisplay", "EffectDisplay"}:
        getattr(plots, name).from_estimator(model).figure_.canvas.draw()
    plt.close("all")
    assert hasattr(model.fit(X, Y), "best_expression_")


@pytest.mark.parametrize("n_rows", [2, 12, 300])
def test_separable_classes_give_finite_constants(n_rows):
    x = np.linspace(-1, 1, n_rows)[:, None]
    model = quick(final_choice="best_fitness" if n_rows == 2 else "description_length").fit(
        x, x[:, 0] > 0
    )
    assert model.score(x, x[:, 0] > 0) == 1
    assert np.abs(model.decision_function(x)).max() < 1e3


@pytest.mark.filterwarnings("ignore:No formula beats")
@pytest.mark.slow
def test_labels_that_are_noise_mostly_give_the_base_rate():
    found = []
    for seed in range(8):
        y = np.random.default_rng(seed).uniform(size=200) < 0.3
        found.append(
            np.abs(quick(generations=60).fit(X[:200], y).predict_proba(X)[:, 1] - y.mean()).max()
        )
    assert np.sum(np.array(found) < 0.01) >= 6


def test_class_weights_move_the_odds():
    rare = Y & (np.arange(900) % 4 == 0)
    balanced = quick(class_weight="balanced").fit(X, rare).predict_proba(X)[:, 1]
    assert balanced[rare].mean() + balanced[~rare].mean() == pytest.approx(1, abs=0.03)
    heavy = quick(class_weight={True: 5}).fit(X, Y).decision_function(NEW)
    assert np.mean(heavy - quick().fit(X, Y).decision_function(NEW)) == pytest.approx(
        np.log(5), abs=0.25
    )


def test_a_monotonic_chance():
    model = quick(monotonic_cst=[1, 0, -1]).fit(X, Y)
    higher = np.column_stack([np.full(900, X[:, 0].max()), X[:, 1:]])
    assert (model.decision_function(higher) >= model.decision_function(X)).all()


@pytest.mark.parametrize(
    ("parameters", "y", "message"),
    [
        ({}, np.ones(900), "only one class"),
        ({}, X[:, 0], "Unknown label type"),
        ({"class_weight": {"d": 2}}, THREE, "'d', which is no class"),
        ({"class_weight": {"a": -2}}, THREE, "at least 0"),
        ({"class_weight": {True: 0}}, Y, "one class with any weight"),
        ({"monotonic_cst": [1, 0, 0]}, THREE, "two classes"),
        ({}, np.arange(900) // 3, "300 classes in 900 rows.*limit is 200"),
        ({}, np.where(Y, "a", None), "gap"),
    ],
    ids=range(8),
)
def test_refusals(parameters, y, message):
    with pytest.raises(ValueError, match=message):
        quick(**parameters).fit(X, y)


@pytest.mark.slow
def test_warm_starts_threads_and_processes_give_the_same():
    options = {"population_size": 40, "n_islands": 2}
    whole = quick(generations=30, **options).fit(X[:150], THREE[:150])
    model = quick(generations=9, warm_start=True, n_jobs=2, **options).fit(X[:150], THREE[:150])
    with joblib.parallel_config(backend="loky"):
        model = (
            pickle.loads(pickle.dumps(model)).set_params(generations=30).fit(X[:150], THREE[:150])
        )
    assert model.expressions_ == whole.expressions_
    pd.testing.assert_frame_equal(model.history_, whole.history_)
    with pytest.raises(ValueError, match="other classes"):
        model.fit(X[:150], Y[:150])


def test_a_time_limit_and_a_grid_search():
    model = quick(generations=None, max_time=0.3).fit(X, THREE)
    assert model.score(X, THREE) > 0.5
    grid = {"grammar": ["polynomial", "<e> ::= x[2]"]}
    search = GridSearchCV(quick(), grid, scoring="roc_auc", cv=2).fit(X, Y)
    assert search.best_params_ == {"grammar": "polynomial"}


@pytest.mark.slow
def test_a_regressor_loads_no_kernel_of_the_classifier_or_of_constraints():
    code = (
        "from sgeregressor import PSGESymbolicRegressor\n"
        "from sgeregressor._kernels.monotonic import reject_unproven\n"
        "from sgeregressor._kernels.scoring.score import score\n"
        "PSGESymbolicRegressor(generations=1).fit([[1], [2], [4]], [1, 2, 4])\n"
        "print([s[3].instance_class.__name__ for s in score.signatures])\n"
        "print(reject_unproven.signatures)"
    )
    assert run_python(code).split() == ["['FitOptions']", "[]"]
