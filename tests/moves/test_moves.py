"""Each move by itself, on rows that call for it and on rows that do not."""

import numpy as np
import pytest
from helpers import fitter_of, model_of

from sgeregressor._expression.lookups import lookups_of
from sgeregressor._expression.nodes import MUL, NEG, const, split_terms, used_columns
from sgeregressor._fits.improving import improve
from sgeregressor._fits.misfit import Level, missed_level
from sgeregressor._fits.rewriting import Rewriter
from sgeregressor._likelihoods.noise import NOISES
from sgeregressor._moves.deriving import derive_anew
from sgeregressor._moves.expanding import multiply_out
from sgeregressor._moves.levels import share_again, vary_by_level
from sgeregressor._moves.limits import at_its_limit
from sgeregressor._moves.pruning import prune
from sgeregressor._moves.reshaping import with_a_plain_factor
from sgeregressor._moves.snapping import snap
from sgeregressor._moves.steps import place_steps

RANDOM = np.random.default_rng(0)
X, NOISE = RANDOM.uniform(1, 4, (90, 2)), RANDOM.normal(0, 0.05, 90)
A, B = X.T
CODES, LEVELS = np.arange(90) % 3, {1: ("u", "v", "w")}


def improved(text, moves, fitter, prior_cost=10.0):
    return improve(fitter.fit(model_of(text, prior_cost=prior_cost)), moves, fitter)


@pytest.mark.parametrize(("weight", "columns"), [(0.0, [0]), (0.3, [0, 1])])
def test_pruning_keeps_only_a_term_that_pays(weight, columns):
    fitter = fitter_of(X, 2.6 * A**2 + weight * np.sin(B) + NOISE)
    assert used_columns(improved("2.5*x0**2 + 0.1*sin(x1)", [prune], fitter).nodes) == columns


@pytest.mark.parametrize(("power", "n_parameters"), [(2.0, 1), (2.13, 2)])
def test_snapping_fixes_only_an_exponent_that_is_simple(power, n_parameters):
    fit = improved("2.5*x0**1.9", [snap], fitter_of(X, 2.6 * A**power + NOISE))
    assert fit.model.n_shared == n_parameters
    assert (fit.evidence["simple numbers"] > 0) == (n_parameters == 1)


def test_a_step_moves_to_its_gap():
    fitter = fitter_of(X, 3 * (A > 2.5) + NOISE)
    fit = improved("2.5*step(x0 - 2.6)", [place_steps], fitter)
    likelihood = fitter.likelihood
    np.testing.assert_allclose(likelihood.values(fit.nodes), likelihood.rows.y, atol=0.2)


def test_a_tiny_power_becomes_a_logarithm():
    fitter = fitter_of(X, np.log(A))
    fit = at_its_limit(fitter.score(model_of("100.5*x0**0.01 - 100.5")), Rewriter(fitter))
    assert "log" in [node.op for node in fit.nodes]
    assert fit.loss < 1e-20


def test_a_product_of_tiny_powers_becomes_one_logarithm():
    truth = 2 * np.log(A / B**1.7) + 3
    fitter = fitter_of(X, truth + NOISE / 10)
    fit = improved("2003.5 - 2000.5*x1**0.0017/x0**0.001", [prune], fitter)
    assert [node.op for node in fit.nodes].count("log") == 1
    assert all(0.1 < abs(node.value) < 10 for node in fit.nodes if node.op == "const")
    assert np.std(fitter.likelihood.values(fit.nodes) - fitter.likelihood.rows.y) < 0.006


HOT = 270 + 15 * A


@pytest.mark.parametrize(
    ("factor", "imitation"),
    [
        (np.exp(17 - 5200 / HOT), "1.1e-19*(x0 - 149.5)**8.7"),
        (np.exp(17 - 5200 / HOT), "9210.5*x0*exp(-4910.5/x0)"),
        (np.exp(0.03 * HOT - 9), "1.1e-58*(x0 + 300.5)**20.5"),
    ],
)
def test_factors_that_imitate_a_plain_one_give_way_to_it(factor, imitation):
    fitter = fitter_of(np.column_stack([HOT, B]), factor * B + NOISE / 10)
    fit = improved(f"{imitation}*x1", [prune], fitter)
    assert len(fit.nodes) <= 8
    assert fit.model.n_shared == 2
    assert fit.loss < 1.1 * np.var(NOISE / 10) / np.var(factor * B)


def test_which_plain_factor_is_found_does_not_depend_on_the_last_bit_of_the_rows():
    truth = np.exp(0.03 * HOT - 9) * B
    for last_bits in np.random.default_rng(0).integers(-1, 2, (20, len(truth))):
        y = (truth + NOISE / 10) * (1 + np.spacing(1.0) * last_bits)
        fitter = fitter_of(np.column_stack([HOT, B]), y)
        fit = improved("1.1e-58*(x0 + 300.5)**20.5*x1", [prune], fitter)
        assert fit.loss < 1.1 * np.var(NOISE / 10) / np.var(truth)


def test_a_factor_is_not_reshaped_beyond_the_grammar():
    fitter = fitter_of(HOT, np.exp(17 - 5200 / HOT), grammar="rational")
    nodes = model_of("1.1e-19*(x0 - 149.5)**8.7").nodes
    assert list(with_a_plain_factor(nodes, Rewriter(fitter_of(HOT, A))))
    assert not list(with_a_plain_factor(nodes, Rewriter(fitter)))


def test_a_slope_gets_its_clear_effects_of_all_categories_in_one_move():
    others = np.arange(90) // 3 % 3
    y = A**2 * np.array([1, 2, 3])[CODES] * np.array([1, 2.5, 4])[others] + NOISE
    fitter = fitter_of(np.column_stack([A, CODES, others]), y, levels={**LEVELS, 2: LEVELS[1]})
    model = next(vary_by_level(fitter.fit(model_of("2.5*x0**2")), fitter))
    assert len(split_terms(model.nodes)) == 1
    assert {table.column for table in lookups_of(model.nodes)} == {1, 2}


def test_a_weight_with_a_sign_of_its_own_costs_nothing():
    problem, term = fitter_of(X, A).problem, model_of("exp(x0)").nodes
    assert problem.prior_cost((const(2.5), NEG, *term, MUL)) == problem.prior_cost(term)


def test_an_awkward_spelling_gets_the_prior_of_its_derivation():
    fitter = fitter_of(X, 2.6 * A * B + NOISE)
    own = fitter.problem.prior_cost(model_of("2.5*x0*x1").nodes)
    for given, expected in ((own + 9, own), (own - 1, own - 1)):
        assert improved("2.5*x0*x1", [derive_anew], fitter, given).model.prior_cost == expected


@pytest.mark.parametrize(
    ("heights", "rates", "expected"),
    [
        ([5, 5, 5], [1, 1, 1], []),
        ([3, 5, 7], [1, 1, 1], [[3, 5, 7]]),
        ([5] * 3, [1, 2, 3], [[1, 2, 3]]),
    ],
)
def test_only_the_parameter_that_differs_varies_by_level(heights, rates, expected):
    y = np.take(heights, CODES) * A / (np.take(rates, CODES) + A) + NOISE
    fitter = fitter_of(np.c_[A, CODES], y, levels=LEVELS)
    fit = improved("4.5*x0/(1.5 + x0)", [vary_by_level, share_again], fitter)
    np.testing.assert_allclose([table.values for table in lookups_of(fit.nodes)], expected, 0.1)


def test_levels_scale_a_count_that_a_shift_would_make_negative():
    random = np.random.default_rng(0)
    size, codes = random.uniform(0.2, 3, 2000), random.integers(3, size=(2, 2000))
    y = random.poisson(40 * size**2 * (2 + codes[0] + codes[1] / 2))
    noise = NOISES["counts"](model_of("140.5*x0**2").nodes)
    levels = dict.fromkeys((1, 2), ("a", "b", "c"))
    fitter = fitter_of(np.c_[size, codes.T], y, levels=levels, noise=noise)
    fit = improved("140.5*x0**2", [vary_by_level], fitter)
    assert {table.column for table in lookups_of(fit.nodes)} == {1, 2}


def test_an_effect_that_is_no_longer_needed_is_shared_again():
    def fitter_for(slopes):
        y = np.take(slopes, CODES) * A + 3 * CODES + NOISE
        return fitter_of(np.c_[A, CODES], y, levels=LEVELS)

    both = improved("1.5*x0 + 0.5", [vary_by_level], fitter_for([1, 2, 3]))
    assert len(lookups_of(both.nodes)) == 2
    parallel = fitter_for([2, 2, 2])
    [table] = lookups_of(improve(parallel.fit(both.model), [share_again], parallel).nodes)
    np.testing.assert_allclose(table.values, [0, 3, 6], atol=0.1)


def test_a_constant_that_one_row_of_each_level_feels_does_not_differ():
    x, site = np.tile(np.arange(30.0), 2), np.repeat([0, 1], 30)
    y = 3 * site + np.random.default_rng(0).normal(0, 1, 60) + 20 * ((x == 11) & (site == 1))
    fitter = fitter_of(np.c_[x, site], y, levels={1: ("a", "b")})
    fit = improved("1.5 + 10.5*exp(-9*(x0 - 11)**2)", [vary_by_level], fitter)
    assert [node.op == "lookup" for node in fit.nodes[:2]] == [True, False]


def test_two_parameters_that_need_each_other_are_tried_together():
    year = 2010 + 3 * A
    fitter = fitter_of(np.c_[year, CODES], (1 + CODES) * (year - 2017.5) + NOISE, levels=LEVELS)
    both = next(vary_by_level(fitter.fit(model_of("1.5*x0 + 0.5")), fitter))
    slopes, _ = lookups_of(fitter.fit(both).nodes)
    np.testing.assert_allclose(slopes.values, [1, 2, 3], atol=0.02)


@pytest.mark.parametrize(("bump", "expected"), [(0.0, None), (0.5, Level(1, 2))])
def test_a_level_is_missed_only_if_its_residuals_have_a_pattern(bump, expected):
    y = 2 * A + bump * np.sin(4 * A) * (CODES == 2) + NOISE
    fitter = fitter_of(np.c_[A, CODES], y, levels=LEVELS)
    assert missed_level(fitter.fit(model_of("1.5*x0"))) == expected


def test_multiplying_out_gives_each_term_a_parameter():
    fitter = fitter_of(X, 2 * A * B + 3 * B + NOISE)
    product = fitter.fit(model_of("2.5*x1*(x0 + 1.5)"))
    [expanded] = map(fitter.fit, multiply_out(product, fitter))
    assert len(split_terms(expanded.nodes)) == 2
    assert expanded.is_a_twin_of(product)
