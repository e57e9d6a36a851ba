"""The quick ways to a result, beside the plain ones."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sgeregressor._likelihoods.magnitudes import measured_sizes
from sgeregressor._likelihoods.noise import is_plainly_constant
from sgeregressor._likelihoods.table import Table, tally_of
from sgeregressor._scoring.periodogram import strongest_frequencies


@given(st.integers(0, 1000), st.floats(3, 30))
def test_the_periodogram_peaks_where_a_sum_over_all_waves_does(seed, frequency):
    random = np.random.default_rng(seed)
    x = random.uniform(0, 10, 200)
    values = np.sin(frequency * x + 1) + random.normal(0, 0.3, 200)
    tried = np.linspace(1, 40, 2000)
    best = tried[np.abs(np.exp(1j * np.outer(tried, x)) @ values).argmax()]
    assert abs(strongest_frequencies(x, values)[0] - best) * np.ptp(x) < np.pi / 2


@pytest.mark.parametrize("seed", range(3))
def test_a_low_value_is_raised_to_a_share_of_its_lowest_neighbour(seed):
    random = np.random.default_rng(seed)
    x = random.permutation(100).astype(float)
    y = random.lognormal(0, 1.5, 100)
    distances = np.abs(x[:, None] - x) + np.diag(np.full(100, np.inf))
    lowest = y[np.argsort(distances)[:, :4]].min(axis=1)
    sizes = measured_sizes(Table(x[:, None], -y, np.ones(100)))
    np.testing.assert_array_equal(sizes, np.maximum(y, 0.3 * lowest))
    assert (sizes > y).any()


@pytest.mark.parametrize(
    ("n_rows", "power", "expected"),
    [(400, 0, True), (400, 0.5, False), (400, 1, False), (50, 0, False)],
)
def test_only_many_even_residuals_show_plainly_constant_noise(n_rows, power, expected):
    values = np.linspace(1, 5, n_rows)
    y = values + 0.1 * values**power * np.resize([1, -1], n_rows)
    assert is_plainly_constant(Table(values[:, None], y, np.ones(n_rows)), values) == expected


def test_rows_with_counts_have_the_totals_of_their_copies():
    random = np.random.default_rng(0)
    counts, y = random.integers(1, 5, 30), random.normal(size=30)
    merged = Table(y[:, None], y, 1.0 * counts, tally=tally_of(counts))
    repeated = np.repeat(y, counts)
    copies = Table(repeated[:, None], repeated, np.ones(len(repeated)))
    for rows in (merged, copies):
        assert rows.n_measurements == len(repeated)
        assert rows.sum_of_squares(rows.y) == pytest.approx(np.square(repeated).sum())
