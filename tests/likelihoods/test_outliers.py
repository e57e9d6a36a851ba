"""A few mistyped rows among close measurements, under the squared error."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import fitter_of, model_of, quick

from sgeregressor._expression.nodes import ADD, Lookup, Node
from sgeregressor._likelihoods.table import Table
from sgeregressor._solver.model import Model

RANDOM = np.random.default_rng(0)
X, NEW = RANDOM.uniform(1, 4, (120, 3)), RANDOM.uniform(1, 4, (5000, 3))
NOISE = RANDOM.normal(0, 0.02, len(X))


def law(X):
    return 7.3 / X[:, 0] + 1.4 * X[:, 1]


@pytest.mark.parametrize("unit", [1, 1e-9])
@pytest.mark.parametrize("seed", range(2))
def test_mistyped_rows_get_no_poles_and_are_counted(seed, unit):
    y = law(X) + NOISE
    y[:2] += [3, -2]
    poles = [f"1e-6/(x2 - {X[row, 2] + 1e-6})" for row in (0, 1)]
    model = quick(random_state=seed, initial_formulas=[" + ".join(["7/x0 + x1", *poles])])
    with pytest.warns(UserWarning, match="2 of 120 rows"):
        model.fit(X, y * unit)
    # Least squares still feels the two rows, so the curve moves by a share of their errors.
    np.testing.assert_allclose(model.predict(NEW) / unit, law(NEW), atol=0.5)
    np.testing.assert_allclose(model.predict(X[:2]) / unit, law(X[:2]), atol=0.5)


def test_a_narrow_peak_that_several_rows_show_is_no_outlier():
    x = np.linspace(1, 4, 120)
    truth = x + 2 / (1 + ((x - 2.3) / 0.03) ** 2)
    with warnings.catch_warnings(action="error"):
        model = quick().fit(x[:, None], truth + NOISE)
    np.testing.assert_allclose(model.predict(x[:, None]), truth, atol=0.06)


@pytest.mark.parametrize("width", [0.06, 0.02])
def test_a_long_tail_that_holds_the_variance_is_no_outlier(width):
    bursts = 50 * np.exp(-(((X[:, 0] - 2) / width) ** 2))
    start = f"50*exp(-((x0 - 2)/{width})**2)"
    with warnings.catch_warnings(action="error"):
        model = quick(initial_formulas=[start]).fit(X, bursts + NOISE)
    assert model.score(X, bursts) > 0.99


def test_an_end_is_a_corner_or_an_extreme_that_no_other_row_shares():
    def ends(X):
        X = np.array(X, dtype=float)
        return X[Table(X, X[:, 0], np.ones(len(X))).at_an_end(list(range(X.shape[1])))].tolist()

    assert ends([[2, 1], [1, 0], [3, 1], [4, 0], [5, 1]]) == [[1, 0], [5, 1]]
    assert ends(list(itertools.product(range(3), repeat=2))) == [[0, 0], [0, 2], [2, 0], [2, 2]]
    assert ends(list(itertools.product(range(2), repeat=4))) == []


def squared_error(y, predicted):
    return np.mean((y - predicted) ** 2)


def with_a_stray_count(row):
    x = np.arange(1.0, 121)
    y = np.random.default_rng(0).poisson(20 + 0.2 * x).astype(float)
    y[row] += 150
    return pd.DataFrame({"x": x}), y


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("loss", ["poisson", "gamma", "quantile", squared_error])
def test_no_loss_gives_a_stray_row_a_peak_of_its_own(loss):
    table, y = with_a_stray_count(46)
    peak = "exp(-((x - 47)/0.3)**2)"
    start = f"3 + 0.01*x + 2*{peak}" if loss in ("poisson", "gamma") else f"20 + 0.2*x + 150*{peak}"
    model = quick(loss=loss, quantile=0.9, initial_formulas=[start]).fit(table, y)
    assert model.predict(table)[46] < 60


def test_only_a_formulas_own_numbers_make_a_row_an_end():
    table, y = with_a_stray_count(46)
    X = np.column_stack([table.x, np.where(table.x == 47, 0, 1 + table.x % 2)])
    fitter = fitter_of(X, y, levels={1: ("a", "b", "c")})
    spike = model_of("20.5 + 0.2*x0 + 150.5*exp(-9*(x0 - 47)**2)").nodes
    table = Node("lookup", 0, Lookup("c", 1, ("a", "b", "c"), (0.0, 0.0, 0.0), 0.0))
    as_a_number = model_of("0.001*x1").nodes

    def leverage(*further):
        return fitter.posterior(Model((*spike, *further))).terms["leverage"]

    assert leverage(*as_a_number, ADD) < 10
    assert min(leverage(), leverage(table, ADD)) > 30
