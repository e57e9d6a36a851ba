"""A few mistyped rows among close measurements, under the squared error."""

import itertools
import warnings

import numpy as np
import pytest
from helpers import quick

from sgeregressor._likelihoods.table import Table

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
        return X[Table(X, X[:, 0], np.ones(len(X))).at_an_end()].tolist()

    assert ends([[2, 1], [1, 0], [3, 1], [4, 0], [5, 1]]) == [[1, 0], [5, 1]]
    assert ends(list(itertools.product(range(3), repeat=2))) == [[0, 0], [0, 2], [2, 0], [2, 2]]
    assert ends(list(itertools.product(range(2), repeat=4))) == []
