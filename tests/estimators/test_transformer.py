import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.datasets import load_iris, make_friedman1
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline

from sgeregressor import Expression, PSGESymbolicTransformer

X, Y = make_friedman1(300, 6, noise=0.5, random_state=0)


def quick(**parameters):
    return PSGESymbolicTransformer(**{"generations": 40, "random_state": 0, **parameters})


@pytest.mark.parametrize("n_components", [1, 3, 8, 20])
def test_the_columns_explain_the_target_and_do_not_repeat(n_components):
    columns = quick(n_components=n_components).fit_transform(X, Y)
    assert columns.shape == (300, n_components)
    assert LinearRegression().fit(columns, Y).score(columns, Y) > 0.9
    assert (
        np.linalg.matrix_rank((columns - columns.mean(axis=0)) / columns.std(axis=0), 1e-2)
        == n_components
    )


def test_an_exact_short_law_still_gives_all_columns(X, y):
    assert quick().fit_transform(X, y).shape == (60, 8)


def test_names_are_the_formulas():
    frame = pd.DataFrame(X, columns=["flow rate", *"bcdef"])
    model = pickle.loads(pickle.dumps(quick().set_output(transform="pandas").fit(frame, Y)))
    table = model.transform(frame)
    assert list(table) == list(map(str, model.expressions_))
    for name, column in table.items():
        assert np.abs(Expression(name, frame.columns)(frame) - column).max() < 1e-3 * np.ptp(column)


@pytest.mark.parametrize("labels", [[0, 1, 2], ["x", "y", "z"], [True, False, True]])
def test_a_class_target(labels):
    rows, codes = load_iris(return_X_y=True)
    y = np.array(labels)[codes]
    pipeline = make_pipeline(
        quick(n_components=4, generations=10), LogisticRegression(max_iter=5000)
    )
    assert pipeline.fit(rows, y).score(rows, y) > 0.93
    assert ("class" in pipeline[0].pareto_front_) == (len(set(labels)) > 2)


def test_new_rows_give_finite_columns():
    model = quick(grammar="<e> ::= <e> + <e> | log(x[n])", n_components=2, generations=3).fit(X, Y)
    with pytest.warns(UserWarning, match="undefined"):
        np.testing.assert_allclose(model.transform(-X[:1])[0], model.transform(X).mean(axis=0))


def test_without_scaling_the_columns_are_whole_sentences():
    model = quick(grammar="<e> ::= x[n] * <f> + 1\n<f> ::= x[n]", scaling=None, generations=3).fit(
        X, Y
    )
    assert [formula.size for formula in model.expressions_] == [5] * 8


@pytest.mark.slow
def test_a_warm_start_and_a_grid_search():
    model = quick(generations=5, warm_start=True).fit(X, Y).set_params(generations=9).fit(X, Y)
    assert model.expressions_ == quick(generations=9).fit(X, Y).expressions_
    pipeline = make_pipeline(quick(generations=9), LinearRegression())
    search = GridSearchCV(pipeline, {"psgesymbolictransformer__n_components": [2, 6]}, cv=2)
    assert search.fit(X, Y).best_score_ > 0.7
