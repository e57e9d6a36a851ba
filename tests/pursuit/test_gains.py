"""The matrix products, beside one least-squares fit for each candidate."""

import numpy as np
import pytest
from helpers import fitter_of, model_of

from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.nodes import constant_positions, replace_node
from sgeregressor._expression.terms import bare_terms
from sgeregressor._pursuit.gains import Residuals
from sgeregressor._pursuit.sites import sites_of
from sgeregressor._pursuit.subsets import best_subset


def squared_error(columns, rows):
    roots = np.sqrt(rows.weight)[:, None]
    design = np.column_stack([np.ones(len(rows.y)), *columns]) * roots
    return np.linalg.lstsq(design, rows.y * roots[:, 0])[1][0]


@pytest.mark.parametrize(("noise", "tolerance"), [(1.0, 1e-3), (1e-3, 1e-8)])
def test_each_gain_is_that_of_a_refit(noise, tolerance):
    random = np.random.default_rng(0)
    X = random.uniform(1, 3, (80, 3))
    y = X[:, 0] * X[:, 1] + np.log(X[:, 2]) + random.normal(0, noise, 80)
    likelihood = fitter_of(X, y, random.uniform(1, 4, 80)).likelihood
    rows, formula = likelihood.rows, model_of("x0*x1 + log(x2)").nodes
    terms = [likelihood.values(term) for term in bare_terms(formula)]
    bases, atoms = random.normal(size=(3, 80)), random.normal(size=(4, 80))

    residuals = Residuals(bare_terms(formula), formula, likelihood)
    added, *replacing = residuals.with_products(bases, atoms, atoms**2, n_replacing=2)

    now = squared_error(terms, rows)
    kept = [terms, terms[1:], terms[:1]]
    for shares, others in zip([added, *replacing], kept, strict=True):
        expected = [[squared_error([*others, b * a], rows) / now for a in atoms] for b in bases]
        np.testing.assert_allclose(shares, expected[: len(shares)], rtol=tolerance)
    without = [squared_error(others, rows) / now for others in kept[1:]]
    np.testing.assert_allclose(residuals.without, without, rtol=1e-8)


def test_a_site_keeps_the_values_and_has_the_derivative_of_its_new_constant():
    X = np.random.default_rng(0).uniform(1, 2, (20, 3))
    terms = bare_terms(model_of("x0*sin(1.3*x1 + 0.2)/(x2 + 0.7) + sqrt(x0*x1)").nodes)
    atom = model_of("log(x2)").nodes
    sites, directions = sites_of(terms, X, {})
    assert len(sites) > 10
    for site, direction in zip(sites, directions, strict=True):
        old, new = terms[site.term], site.with_atom(terms, atom)[site.term]
        assert len(new) == len(old) + site.size + len(atom) + 1
        np.testing.assert_allclose(evaluate(new, X, {}), evaluate(old, X, {}))
        [place] = [at for at in constant_positions(new) if new[at].value == 0]
        moved = replace_node(new, place, new[place]._replace(value=1e-7))
        slope = (evaluate(moved, X, {}) - evaluate(old, X, {})) / 1e-7
        np.testing.assert_allclose(slope, direction * np.log(X[:, 2]), atol=1e-5)


@pytest.mark.parametrize("n_columns", [12, 100, 600])
def test_a_subset_is_found_although_a_wrong_column_fits_best_alone(n_columns):
    random = np.random.default_rng(0)
    columns = random.normal(size=(n_columns, 200))
    target = 2 * columns[3] - columns[5] + 0.01 * columns[8]
    columns[0] = target + random.normal(0, 0.3, 200)
    ones = np.ones(n_columns)
    subset = best_subset(columns, target, 5 * ones, ones, max_size=10)
    assert subset.is_exact
    assert subset.weights == pytest.approx({3: 2, 5: -1, 8: 0.01})
