"""A fit whose standard errors cannot be trusted says so, and a good one says nothing."""

import re
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from helpers import quick
from scipy.signal import lfilter
from statsmodels.stats.stattools import durbin_watson

from sgeregressor import PSGESymbolicClassifier, PSGESymbolicRegressor

F, L = PSGESymbolicRegressor.from_formula, PSGESymbolicRegressor.from_law

T = np.linspace(0, 10, 60)
NOISE = np.random.default_rng(0).normal(size=60)
DRIFT = lfilter([1], [1, -0.8], NOISE)
DECAY = 20 * np.exp(-0.4 * T)


def line_of(model, start):
    return next(
        line for line in str(model.summary()).splitlines() if line.strip().startswith(start)
    )


def test_autocorrelated_noise_has_the_statistic_of_statsmodels():
    with pytest.warns(UserWarning, match="pattern along 'x0'"):
        model = L("exponential_approach").fit(T[:, None], y := DECAY + 0.3 * DRIFT)
    assert f"{durbin_watson(y - model.predict(T[:, None])):.2f}" in line_of(model, "pattern")


def test_a_drift_in_the_order_of_measuring_shows_but_sorting_by_the_target_does_not():
    x = np.random.default_rng(1).permutation(T)
    with pytest.warns(UserWarning, match="neighbouring rows are correlated"):
        L("linear").fit(x[:, None], x + DRIFT)
    order = np.argsort(y := 0.1 * x + NOISE)
    with warnings.catch_warnings(action="error"):
        L("linear").fit(x[order, None], y[order])


@pytest.mark.parametrize("n_rows", [250, 20_000])
def test_one_peak_for_two_on_a_decay_is_flagged(n_rows):
    random = np.random.default_rng(0)
    x = random.uniform(1, 250, n_rows)
    y = (
        99 * np.exp(-0.011 * x)
        + 100 * np.exp(-(((x - 112) / 23) ** 2))
        + random.normal(0, 2.5, n_rows)
    )
    form = F("a*exp(-k*x0) + h*exp(-((x0 - c)/w)**2)", ["a", "k", "h", "c", "w"], random_state=0)
    with pytest.warns(UserWarning, match="follow a pattern"):
        form.fit(x[:, None], y + 74 * np.exp(-(((x - 148) / 20) ** 2)))


def test_lack_of_fit_is_the_f_test_against_the_replicates_means():
    table = pd.DataFrame({"x": np.tile([1.0, 2, 3, 4, 5], 4)})
    y = table["x"] + 0.6 * (table["x"] - 3) ** 2 + 0.5 * NOISE[:20]
    with pytest.warns(UserWarning, match="lack of fit"):
        model = L("linear").fit(table, y)
    line, means = (smf.ols(form, table.assign(y=y)).fit() for form in ("y ~ x", "y ~ C(x)"))
    ratio, p_value, _ = means.compare_f_test(line)
    assert re.search(rf"F\(3, 15\) = {ratio:.3g} +{p_value:.2g}", line_of(model, "lack"))


@pytest.mark.parametrize(("stated", "message"), [(0.12, "too small"), (3.0, "too large")])
def test_stated_errors_that_the_residuals_belie_are_flagged(stated, message):
    with pytest.warns(UserWarning, match=f"reduced χ² is .* standard errors are {message}"):
        L("exponential_decay", noise="known").fit(T[:, None], DECAY + NOISE, stated**-2)


def test_a_constant_or_a_level_on_its_bound_is_named():
    with pytest.warns(UserWarning, match="on the bound of k,"):
        L("exponential_decay", constants={"k": (0, 0.39)}).fit(T[:, None], DECAY + 0.1 * NOISE)
    table = pd.DataFrame({"t": T, "g": np.tile(["u", "v"], 30)})
    with pytest.warns(UserWarning, match=r"on the bound of b\[v\],"):
        F("a*t + b[g]", {"a": None, "b": (0, None)}).fit(
            table, T + np.tile([3, -0.5], 30) + 0.3 * NOISE
        )


@pytest.mark.parametrize(
    ("options", "weight", "doubt"),
    [
        ({"constants": {"k": (0, 0.39)}}, None, "on the bound of k,"),
        ({"noise": "known"}, np.ones(60), "weights probably overstate the noise"),
    ],
    ids=["bound", "stated errors"],
)
def test_an_approximation_names_its_pattern_once_and_hides_no_other_doubt(options, weight, doubt):
    with pytest.warns(UserWarning, match="only an approximation") as caught:
        L("exponential_decay", **options).fit(T[:, None], DECAY + 0.05 * np.sin(T), weight)
    said = " ".join(str(warning.message) for warning in caught)
    assert doubt in said
    assert said.count("follow a pattern") == 1
    assert "neighbouring rows" not in said


def test_counts_of_a_class_that_scatter_too_much_are_flagged():
    doses, dead = np.tile(np.arange(1.0, 7), 2)[:, None], np.array([5, 40, 15, 70, 50, 95])
    model = PSGESymbolicClassifier.from_formula("a + b*x0", ["a", "b"], weight_type="frequency")
    with pytest.warns(UserWarning, match="trials of one setting are not independent"):
        model.fit(doses, np.repeat([1, 0], 6), np.r_[dead, 100 - dead])


def test_a_baseline_of_zero_and_rounded_exact_values_raise_no_doubt():
    with warnings.catch_warnings(action="error"):
        model = L("exponential_approach").fit(T[:, None], DECAY + 0.3 * (NOISE - 0.5))
        L("linear").fit(T[:, None], np.round(0.1 * T + 3, 1))
    value, error = model.constants_.loc["plateau"]
    assert abs(value) < error
    assert "Doubts" not in str(model.summary())


def test_a_search_warns_of_a_curve_and_notes_a_pattern_in_a_table():
    y = DECAY + 0.3 * DRIFT
    with pytest.warns(UserWarning, match="follow a pattern"):
        quick(generations=2, grammar="polynomial").fit(T[:, None], y)
    with warnings.catch_warnings(action="error"):
        model = quick(generations=2, grammar="polynomial").fit(
            np.c_[T, NOISE[::-1]], y + 5 * NOISE[::-1]
        )
    assert "follow a pattern" in str(model.summary())


def test_a_summary_rounds_each_value_by_its_error_and_measures_the_peaks():
    y = 3 * np.exp(-(((T - 4) / 0.8) ** 2)) + 0.02 * NOISE
    model = L("gaussian", random_state=0).fit(T[:, None] + 1580, y)
    assert re.fullmatch(
        r" +centre +158\d\.\d{4} +0\.00\d\d +158\d\.\d{4} to 158\d\.\d{4}", line_of(model, "centre")
    )
    assert "height*exp(-((x0 - centre)/sigma)**2/2)" in line_of(model, "with names")
    width, error = model.derived_quantity("sigma*sqrt(8*log(2))")
    assert f"{width:.4f} ± {error:.4f}" in line_of(model, "Gaussian")
