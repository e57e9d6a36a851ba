"""The scoring kernel against plain NumPy."""

import numpy as np
import pytest
from helpers import quick, settings_of
from hypothesis import assume, given
from strategies import formulas

from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.nodes import const
from sgeregressor._expression.reader import read_formula
from sgeregressor._likelihoods.table import Table
from sgeregressor._scoring.batches import make_batch
from sgeregressor._scoring.data import prepare
from sgeregressor._scoring.refit import Refitter
from sgeregressor._scoring.scorer import Scorer

RANDOM = np.random.default_rng(0)
X = RANDOM.uniform(1, 3, (601, 2))
A, B = X.T
WEIGHT = RANDOM.uniform(0.5, 2, 601)
NOISE = RANDOM.normal(0, 0.1, 601)


def refitter(y, dtype=np.float64, n_rows=601, **parameters):
    objective = settings_of(quick(**{"extrapolation_margin": None, **parameters})).objective
    table = Table(X, y, WEIGHT).head(n_rows)
    return Refitter(Scorer(objective), make_batch(objective, objective.likelihood(table), dtype))


def read(text, fitted=False):
    nodes = read_formula(text, None, ())
    return tuple(const(n.value) if fitted and n.op == "number" else n for n in nodes)


def relative_error(y, predictions):
    mean = np.average(y, weights=WEIGHT)
    return WEIGHT @ (y - predictions) ** 2 / (WEIGHT @ (y - mean) ** 2)


@given(formulas)
def test_the_loss_of_any_formula(text):
    nodes = read(text)
    predictions = evaluate(nodes, X, {})
    loss = refitter(A * B, scaling=None).fit(nodes).loss
    if np.isfinite(predictions).all():
        nudged = evaluate(nodes, X * (1 + 1e-13), {})
        assume(np.abs(predictions).max() < 1e100 and np.allclose(nudged, predictions, 1e-8))
        assert loss == pytest.approx(relative_error(A * B, predictions), rel=1e-6, abs=1e-20)
    else:
        assert loss == np.inf


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.float32, 1e-3), (np.float64, 1e-9)])
def test_term_weights_are_those_of_weighted_least_squares(dtype, tolerance):
    y = np.sin(A * B) + NOISE
    design, root = np.column_stack([A * B, np.log(B), A**2, np.ones(601)]), np.sqrt(WEIGHT)
    expected = design @ np.linalg.lstsq(design * root[:, None], y * root)[0]
    fit = refitter(y, dtype).fit_weighted(read("x0*x1 - log(x1) + square(x0)"), steps=2)
    np.testing.assert_allclose(evaluate(fit.nodes, X, {}), expected, atol=tolerance)
    assert fit.loss == pytest.approx(relative_error(y, expected), rel=tolerance)


def test_terms_that_repeat_or_are_constant_do_no_harm():
    fit = refitter(3 * A + 1).fit_weighted(read("x0 + x0 + 2 + x1/x1"), steps=2)
    np.testing.assert_allclose(evaluate(fit.nodes, X, {}), 3 * A + 1)


@pytest.mark.parametrize(
    ("start", "y"),
    [
        ("exp(-0.5*x0)*sin(2.2*x1 + 0.4)", 4 * np.exp(-0.8 * A) * np.sin(2 * B + 0.5) + 7),
        ("x0**1.2/(1.1 + x1) + log(x1 - 0.2)", 2 * A**1.7 / (0.3 + B) - np.log(B - 0.6)),
    ],
)
def test_inner_constants_converge(start, y):
    assert refitter(y).fit_weighted(read(start, fitted=True), steps=30).loss < 1e-22


def test_a_pole_just_outside_the_data_raises_the_fitness_unless_the_fit_is_exact():
    def penalty(text, y):
        fit = refitter(y, extrapolation_margin=0.2).fit_weighted(read(text), 2)
        return fit.fitness / max(fit.loss, 1e-300)

    y = 1 / (3.3 - A)
    assert penalty("1/(3.3 - x0)", y + 2 * NOISE) > 1.1
    assert penalty("x0 + 1e-9/square(sin(40*x1))", y + 2 * NOISE) > 1.1
    assert penalty("1/(5 - x0)", y + 2 * NOISE) < 1.03
    assert penalty("1/(3.3 - x0)", y + 1e-4 * NOISE) < 1.03


@pytest.mark.parametrize(
    ("angle", "has_a_pole"), [("x1", True), ("x1/2", False), ("x1/2 + 3", False)]
)
def test_a_tangent_pays_for_a_pole_between_the_rows_however_small_its_weight(angle, has_a_pole):
    probed = refitter(A + 5 * NOISE, extrapolation_margin=0.0)
    fit = probed.fit_weighted(read(f"x0 + (x0 + 1e-9*tan({angle}))"), 2)
    assert fit.fitness >= 2 * fit.loss if has_a_pole else fit.fitness < 1.05 * fit.loss


def test_rows_are_merged_and_put_in_an_order_of_their_own():
    counts = RANDOM.integers(0, 4, 601)
    order = RANDOM.permutation(counts.sum())
    repeated = prepare(X.repeat(counts, axis=0)[order], A.repeat(counts)[order], None)
    weighted = prepare(X, A, counts.astype(float))
    assert repeated.sample.fingerprint() == weighted.sample.fingerprint()
    assert len(weighted.sample.y) == np.count_nonzero(counts)
