"""The evidence against integrals worked out by other means, and the kinds of noise."""

import pickle

import numpy as np
import pytest
from helpers import assert_same_fit, fitter_of, model_of, quick
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import expit, log_expit, logsumexp

from sgeregressor import Expression
from sgeregressor._expression.derivatives import linearise
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.nodes import const, constant_positions, replace_node
from sgeregressor._expression.reader import read_formula
from sgeregressor._likelihoods.leverage import leverage_cost
from sgeregressor._likelihoods.noise import Noise, RelativeNoise
from sgeregressor._scoring.data import prepare
from sgeregressor._scoring.starts import find_starts
from sgeregressor._solver.model import Model

RANDOM = np.random.default_rng(0)
T, ERRORS = np.linspace(0.1, 4, 25), RANDOM.normal(size=25)
DECAY = 3 * np.exp(-0.7 * T)


def formula(text):
    nodes = read_formula(text, ["x0"], {})
    return tuple(const(node.value) if node.op == "number" else node for node in nodes)


def posterior(text, y, weight=None, relative=False, x=T, **parameters):
    noise = RelativeNoise() if relative else Noise()
    fitter = fitter_of(x, y, weight, noise=noise, extrapolation_margin=None, **parameters)
    return fitter.fit(Model(formula(text))).posterior


def cost(posterior):
    return sum(posterior.terms.values())


def integral(fit, curve, log_likelihood):
    """Return -ln of the sum over a grid of the constants, under their priors."""
    steps = np.linspace(-8, 8, 81)
    grids = np.meshgrid(*(v + d * steps for v, d in zip(fit.values, fit.deviations, strict=True)))
    prior = sum(stats.norm.logpdf(g, 0, w) for g, w in zip(grids, fit.widths, strict=True))
    cell = np.log(0.2 * fit.deviations).sum()
    return -logsumexp(prior + log_likelihood(curve(*(g[..., None] for g in grids)))) - cell


@pytest.mark.parametrize(
    ("loss", "errors"),
    [
        ("squared_error", ERRORS),
        ("huber", stats.t.rvs(3, size=25, random_state=0)),
        ("absolute_error", stats.t.rvs(3, size=25, random_state=1)),
    ],
)
def test_the_evidence_is_near_the_integral_over_constants_and_noise(loss, errors):
    y = DECAY + 0.1 * errors

    def log_likelihood(curves):
        if loss == "squared_error":
            return -len(y) / 2 * np.log(((y - curves) ** 2).sum(axis=-1))
        by_sigma = [
            -(np.log(sigma) + 2 * np.log1p(((y - curves) / sigma) ** 2 / 3)).sum(axis=-1)
            for sigma in np.geomspace(0.01, 10, 70)
        ]
        return logsumexp(by_sigma, axis=0)

    decay, mean = (posterior(text, y, loss=loss) for text in ("1*exp(-1*x0)", "1"))
    exact = integral(decay, lambda a, b: a * np.exp(b * T), log_likelihood)
    exact -= integral(mean, lambda a: a, log_likelihood)
    assert exact < (-30 if loss == "squared_error" else -25)  # heavy tails say less
    assert cost(decay) - cost(mean) == pytest.approx(exact, abs=1.0)


@pytest.mark.parametrize(
    ("text", "curve"),
    [
        ("1*x0 + 1", lambda a, b: a * T.repeat(8) + b),
        ("1*exp(-1*x0)", lambda a, b: a * np.exp(b * T.repeat(8))),
    ],
)
def test_the_evidence_of_labels_is_near_the_integral_over_constants(text, curve):
    signs = np.where(np.random.default_rng(0).uniform(size=200) < expit(DECAY.repeat(8)), 1, -1)
    fit = posterior(text, signs / 2, x=T.repeat(8), loss="log_loss")
    exact = integral(fit, curve, lambda logits: log_expit(signs * logits).sum(axis=-1))
    assert cost(fit) == pytest.approx(exact, abs=1.0)


def test_deviations_are_those_of_least_squares():
    y = 2 * T + 1 + 0.2 * ERRORS
    _, covariance = np.polyfit(T, y, 1, cov=True)
    np.testing.assert_allclose(
        posterior("1*x0 + 1", y).deviations, np.sqrt(np.diag(covariance)), 0.03
    )


@given(*[st.integers(-30, 30)] * 3, st.booleans(), st.sampled_from(["squared_error", "huber"]))
def test_odds_do_not_depend_on_units(x_power, y_power, weight_power, relative, loss):
    def odds(x_unit, y_unit, weight_unit):
        arguments = (
            y_unit * (DECAY + 1 + 0.1 * ERRORS),
            weight_unit / (0.3 + T),
            relative,
            x_unit * T,
        )
        line = posterior(f"{y_unit / x_unit}*x0 + {y_unit}", *arguments, loss=loss)
        return cost(line) - cost(posterior(f"{y_unit}", *arguments, loss=loss))

    assert odds(10.0**x_power, 10.0**y_power, 10.0**weight_power) == pytest.approx(
        odds(1, 1, 1), abs=0.5
    )


def test_leverage_costs_what_the_density_of_left_out_rows_loses_beyond_its_linear_part():
    design = np.column_stack([np.ones(len(T)), np.exp(T)])
    widened = [
        1 + row @ np.linalg.solve(others.T @ others, row)
        for row, others in ((design[at], np.delete(design, at, 0)) for at in range(len(T)))
    ]
    leverages = np.diag(design @ np.linalg.pinv(design))
    nats = leverage_cost(fitter_of(T, T).likelihood.rows, len(T), 1 - leverages)
    assert nats == pytest.approx((np.log(widened).sum() - design.shape[1]) / 2)
    assert nats > 0.05


def test_a_constant_for_each_row_is_no_evidence():
    x, y = T[[0, 9, 20]], ERRORS[:3]
    assert cost(posterior("1*x0*x0 + 1*x0 + 1", y, x=x)) > cost(posterior("1", y, x=x))


@pytest.mark.parametrize(
    "text", ["2*exp(-0.5*x0) + 3", "x0**1.3/(0.7 + x0)", "erf(0.2*x0 - 0.4)*2"]
)
def test_derivatives_agree_with_differences(text):
    nodes, X = formula(text), T[:, None]
    for row, place in zip(linearise(nodes, X, {})[1], constant_positions(nodes), strict=True):
        up, down = (
            evaluate(replace_node(nodes, place, const(nodes[place].value + step)), X, {})
            for step in (1e-6, -1e-6)
        )
        np.testing.assert_allclose(row, (up - down) / 2e-6, atol=1e-7)


def test_starts_come_from_the_data():
    x = RANDOM.uniform(0, 50, (200, 1))
    wave = find_starts(prepare(x, np.sin(1.83 * x[:, 0]) + x[:, 0], None).sample)
    assert wave.frequencies[0, 0] == pytest.approx(1.83, abs=0.02)
    step = find_starts(prepare(x, 1.0 * (x[:, 0] > 31), None).sample)
    assert step.locations[0, 0] == pytest.approx(31, abs=0.5)


@pytest.mark.parametrize("kind", ["constant", "relative"])
def test_the_kind_of_noise_is_found_or_obeyed(kind):
    X, y = T[:, None], DECAY + 0.02 * ERRORS * (DECAY if kind == "relative" else 1)
    model = quick().fit(X, y)
    assert pickle.loads(pickle.dumps(model)).noise_ == kind
    assert model.best_fitness_ == pytest.approx(np.sqrt(1 - model.score(X, y)))
    for asked in ("constant", "relative"):
        assert quick(noise=asked, generations=2).fit(X, y).noise_ == asked


def test_a_warm_start_keeps_its_model_of_the_noise():
    X, y = T[:, None], DECAY * (1 + 0.05 * ERRORS)
    model = pickle.loads(pickle.dumps(quick(generations=20, warm_start=True).fit(X, y)))
    assert_same_fit(model.set_params(generations=70).fit(X, y), quick(generations=70).fit(X, y))


@pytest.mark.parametrize("y", [0 * T, np.where(T > 2, T, 0), np.sin(3 * T), 1e-300 * DECAY**200])
def test_relative_noise_takes_zeros_signs_and_extremes(y):
    model = quick(noise="relative", generations=10).fit(T[:, None], y)
    assert np.isfinite(model.predict(T[:, None])).all()


@pytest.mark.parametrize(
    ("text", "shown"),
    [
        ("1*x0 + 0", "x0"),
        ("-0.4*(1/x0)*x1", "-0.4/x0*x1"),
        ("0*x1 - x0**1", "-x0"),
        ("1/(x0 + 1)", "1/(x0 + 1)"),
    ],
)
def test_a_rounded_print_has_no_debris(text, shown):
    assert str(Expression(text)) == shown
    assert Expression(Expression(text).to_string()) == Expression(text)


@pytest.mark.parametrize(
    ("text", "term"),
    [
        ("0.5*sin(0.1*x0) + 0.5", "unseen waves"),
        ("2.5*exp(-0.5*abs(x0 - 0.05))", "surprises"),
        ("2.5*exp(-0.5*x0) + 0.001/(x0 - 2.1)", "implausible values"),
        ("0.5*cos(20*x0) + 0.5", "weak trend"),
    ],
)
def test_each_doubt_is_a_named_term_that_the_true_formula_lacks(text, term):
    fitter = fitter_of(T, DECAY + 0.05 * ERRORS)
    right, doubtful = (
        fitter.score(model_of(t, prior_cost=5.0)) for t in ("3.1*exp(-0.7*x0)", text)
    )
    assert right.evidence[term] == 0
    assert doubtful.evidence[term] > 1
    assert doubtful.evidence["structure"] == 5
    assert doubtful.cost == sum(doubtful.evidence.values())
