"""The linear solve for an inner sum, against NumPy's least squares."""

import numpy as np
import pytest
from helpers import quick, settings_of

from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.nodes import const
from sgeregressor._expression.reader import read_formula
from sgeregressor._likelihoods.table import Table
from sgeregressor._scoring.batches import make_batch
from sgeregressor._scoring.objective import Shortcuts
from sgeregressor._scoring.refit import Refitter
from sgeregressor._scoring.scorer import Scorer

RANDOM = np.random.default_rng(0)
X = RANDOM.uniform(1, 3, (200, 3))
A, B, C = X.T
WEIGHT = RANDOM.uniform(0.5, 2, 200)
NOISE = RANDOM.normal(1, 0.02, 200)


def solved(text, y, dtype=np.float64, steps=0, solves=True):
    """Return the formula's values, from weights of 7 that take no step on the target itself."""
    objective = settings_of(quick(extrapolation_margin=None), 3).objective
    likelihood = objective.likelihood(Table(X, y, WEIGHT))
    batch = make_batch(objective, likelihood, dtype, Shortcuts(starts=solves))
    nodes = [const(7) if n.value == 7 else n for n in read_formula(text, None, ())]
    fit = Refitter(Scorer(objective), batch).fit_weighted(tuple(nodes), steps, intercept=False)
    return evaluate(fit.nodes, X, {})


FORMS = {
    "x0*(7*x1 + 7*log(x2) + 7)": A * (2 * B - 3 * np.log(C) + 4),
    "x0/(7*x1 + 7*(x0*x2) + 7)": -A / (2 * B + 3 * A * C - 4.5),
    "inv(7*x0 + 7*x1)/x2": 1e6 / (A + 30 * B) / C,
    "x0*sqrt(7*square(x1) + 7*x2)": -A * np.sqrt(9 * B**2 - 2 * C),
    "x0/sqrt(7 + 7*(x1/x2))": A / np.sqrt(1 - 0.3 * B / C),
    "square(7*x0 + 7*x1)": (A + 0.2 * B) ** 2,
    "(7*x0 + 7*x1)**-1.5": (A + 0.2 * B) ** -1.5,
    "exp(7 + 7*log(x0) + 7*(x2*log(x1)))": -1e-9 * A**-2.5 * B**C,
    "x2*exp(7*x0 + 7*x1)": 40 * C * np.exp(A - 2 * B),
    "(7*(x0*x1) + 7*x2)/(7*(x1*x2) + 7)": (2 * A * B - C) / (B * C - 0.5),
    "x2*((7*x0 + 7)/(7*x1 + 7*x0 + 7*x2))": C * (A + 3) / (2 * B + A + 0.1 * C),
}


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 3e-3), (np.float64, 1e-8)])
@pytest.mark.parametrize("text", FORMS)
def test_one_solve_gives_the_weights_of_an_exact_law(text, dtype, tolerance):
    y = FORMS[text]
    size = tolerance * np.abs(y).max()
    np.testing.assert_allclose(solved(text, y, dtype), y, atol=size)
    assert not np.allclose(solved(text, y, dtype, solves=False), y, atol=size)


@pytest.mark.parametrize(
    ("text", "y", "there", "back", "slope"),
    [
        ("inv(7*x0 + 7*x1 + 7)", 1 / (A + 2 * B), np.reciprocal, np.reciprocal, np.square),
        ("exp(7*x0 + 7*x1 + 7)", np.exp(A - B), np.log, np.exp, np.abs),
        ("sqrt(7*x0 + 7*x1 + 7)", np.sqrt(A + 2 * B), np.square, np.sqrt, np.reciprocal),
    ],
)
def test_under_noise_a_row_counts_by_the_targets_slope(text, y, there, back, slope):
    y = y * NOISE
    design, root = np.column_stack([A, B, np.ones(200)]), np.sqrt(WEIGHT) * slope(y)
    curve = back(design @ np.linalg.lstsq(design * root[:, None], there(y) * root)[0])
    factor = (WEIGHT * curve) @ y / ((WEIGHT * curve) @ curve)
    np.testing.assert_allclose(solved(text, y), factor * curve, rtol=1e-8)


def test_the_weights_end_as_the_best_for_the_target_itself():
    y = NOISE / (A + 2 * B)
    values = solved("inv(7*x0 + 7*x1)", y, steps=10)
    gradient = (WEIGHT * (y - values) * values**2) @ X[:, :2]
    start = solved("inv(7*x0 + 7*x1)", y)
    before = (WEIGHT * (y - start) * start**2) @ X[:, :2]
    assert np.abs(gradient).max() < 0.01 * np.abs(before).max()


def test_a_row_whose_target_cannot_be_undone_is_left_out():
    y = np.where(np.arange(200) == 5, 0.0, 1 / (A + 2 * B))
    ratios = solved("inv(7*x0 + 7*x1)", y) * (A + 2 * B)
    np.testing.assert_allclose(ratios, ratios[0])
