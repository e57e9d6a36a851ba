"""Sums of peaks on a background."""

import re

import numpy as np
import pytest
from helpers import quick

X = np.linspace(0.1, 10, 150)
FINE = np.linspace(0.1, 10, 1000)


def gaussian(x, centre, width):
    return np.exp(-(((x - centre) / width) ** 2))


def lorentzian(x, centre, width):
    return 1 / (1 + ((x - centre) / width) ** 2)


SPECTRA = {
    "two peaks": (lambda x: 3 * gaussian(x, 3.1, 0.7) + 2 * gaussian(x, 6.4, 0.9), 6),
    "dips on a slope": (
        lambda x: 5 - 0.13 * x - 2 * lorentzian(x, 2.9, 0.3) - lorentzian(x, 7.4, 0.2),
        8,
    ),
    "two shapes": (lambda x: 3 * gaussian(x, 2.7, 0.6) + 2 * lorentzian(x, 6.4, 0.3), 6),
    "peaks on a decay": (
        lambda x: 4 * np.exp(-0.4 * x) + gaussian(x, 4.2, 0.3) + 2 * gaussian(x, 7.7, 0.6),
        8,
    ),
}


def measured(curve):
    deviation = 0.03 * curve(X).std()
    return curve(X) + np.random.default_rng(0).normal(0, deviation, len(X)), deviation


@pytest.mark.parametrize("name", SPECTRA)
@pytest.mark.parametrize(("x_unit", "y_unit"), [(1, 1), (1e-7, 1e9)])
def test_a_spectrum_gets_its_peaks_in_any_units(name, x_unit, y_unit):
    curve, n_constants = SPECTRA[name]
    y, deviation = measured(curve)
    model = quick(generations=10).fit(X[:, None] * x_unit, y * y_unit)
    errors = model.predict(FINE[:, None] * x_unit) / y_unit - curve(FINE)
    assert np.sqrt(np.mean(errors**2)) < 0.5 * deviation
    assert len(model.constants_) <= n_constants


def test_peaks_keep_to_the_grammar_and_to_the_limit_on_size():
    y, _ = measured(SPECTRA["two peaks"][0])
    polynomial = quick(grammar="polynomial").fit(X[:, None], y)
    assert not any("exp" in str(formula) for formula in polynomial.rivals_["expression"])
    assert quick(max_size=15).fit(X[:, None], y).pareto_front_["size"].max() <= 15


@pytest.mark.parametrize("sign", [1, -1])
def test_peaks_are_found_beside_an_idle_column(sign):
    def curve(x):
        return 3 * gaussian(x, 2, 0.4) + 2 * sign * gaussian(x, 5, 0.6) + 4 * gaussian(x, 7.5, 0.3)

    y, deviation = measured(curve)
    model = quick().fit(np.c_[X, np.random.default_rng(1).normal(size=len(X))], y)
    assert np.std(model.predict(np.c_[FINE, 0 * FINE]) - curve(FINE)) < 0.5 * deviation
    assert len(model.constants_) <= 9


@pytest.mark.parametrize("seed", range(3))
def test_overlapping_peaks_on_a_decay_are_told_apart(seed):
    y = 99 * np.exp(-0.27 * X) + 101 * gaussian(X, 4.5, 0.93) + 74 * gaussian(X, 5.9, 0.79)
    model = quick().fit(X[:, None], y + np.random.default_rng(seed).normal(0, 2, len(X)))
    values = model.constants_["value"].abs()
    assert len(values) == 8
    assert all(np.isclose(values, centre, atol=0.1).any() for centre in (4.5, 5.9))


@pytest.mark.parametrize("seed", [2, 3, 4])
@pytest.mark.parametrize("weights", [None, 1.0 + np.arange(len(X)) % 2], ids=["plain", "weighted"])
def test_a_dip_within_another_is_not_taken_for_noise_that_grows(seed, weights):
    def curve(x):
        nested = gaussian(x, 8.07, 0.61) + 0.4 * gaussian(x, 8.2, 0.26)
        return -0.24 - 0.016 * x - nested - 0.65 * gaussian(x, 5.6, 0.37)

    deviations = 0.03 if weights is None else 0.03 / np.sqrt(weights)
    y = curve(X) + np.random.default_rng(seed).normal(0, deviations, len(X))
    model = quick().fit(X[:, None], y, weights)
    assert model.noise_ == "constant"
    assert np.std(model.predict(FINE[:, None]) - curve(FINE)) < 0.015


def test_more_peaks_than_max_size_holds_get_a_warning():
    def curve(x):
        return sum(
            (1 + k % 3) * gaussian(x, 0.8 + 1.4 * k + k * k % 5 / 10, 0.25) for k in range(7)
        )

    y, deviation = measured(curve)
    with pytest.warns(UserWarning, match="max_size=60 leaves no room"):
        quick().fit(X[:, None], y)
    model = quick(max_size=90).fit(X[:, None], y)
    assert np.std(model.predict(FINE[:, None]) - curve(FINE)) < deviation


def test_the_summary_lists_the_peaks_from_left_to_right():
    y, _ = measured(lambda x: gaussian(x, 2.7, 0.4) + 3 * gaussian(x, 6.4, 0.9))
    table = str(quick().fit(X[:, None], y).summary()["Peaks"])
    values = np.float64(re.findall(r"([\d.]+) ±", table)).reshape(2, 3)
    full_width = 2 * np.sqrt(np.log(2))
    expected = [[1, 2.7, 0.4 * full_width], [3, 6.4, 0.9 * full_width]]
    np.testing.assert_allclose(values, expected, rtol=0.05)
