"""The prior of laws and descriptions, the refusal of wild formulas, and effects on long tables."""

import numpy as np
import pytest
from helpers import fitter_of, model_of, quick

from sgeregressor._expression.nodes import used_columns
from sgeregressor._expression.operators import EXOTIC
from sgeregressor._fits.evidence import INELIGIBLE
from sgeregressor._fits.extremes import wildest
from sgeregressor._fits.fit import shortlist
from sgeregressor._fits.improving import improve
from sgeregressor._moves.plain import make_plain, tame
from sgeregressor._proposers.mean import the_mean
from sgeregressor._report import final_fits
from sgeregressor._report.finalists import Finalists

RANDOM = np.random.default_rng(0)
X, NOISE = RANDOM.uniform(1, 3, (400, 10)), RANDOM.normal(0, 1, 400)
A, B, C = X.T[:3]


def surcharge(text, noise, n_columns=10):
    truth = model_of(text)
    exact = fitter_of(X[:, :n_columns], NOISE).likelihood
    values = exact.values(truth.nodes)
    fitter = fitter_of(exact.rows.X, values + noise * values.std() * NOISE)
    evidence = fitter.score(truth).evidence
    return evidence["implausible values"] + evidence["cancelling terms"]


@pytest.mark.parametrize(
    "text", ["sin(2*x0)", "atan(x0)", "x0**8", "square(square(square(x0)))", "x0**x1"]
)
def test_an_exotic_part_costs_only_where_a_law_is_unlikely(text):
    assert surcharge(text, noise=0.001) < 1.5
    assert surcharge(text, noise=0.5) > 5 + surcharge("x0**2", noise=0.5)


def test_a_wide_table_and_a_long_formula_make_a_law_less_likely():
    long = "sin(2*x0) + " + " + ".join(f"0.5*x{column}" for column in range(1, 10))
    narrow, wide = surcharge("sin(2*x0)", 0.5, n_columns=1), surcharge("sin(2*x0)", 0.5)
    assert narrow < 1 < 10 < wide < surcharge(long, 0.5) - 10


def test_terms_that_cancel_are_exotic():
    assert surcharge("100.5*x0**1.01 - 100.5*x0", 0.5) > 10 + surcharge("x0*log(x0)", 0.5)


@pytest.mark.parametrize(
    ("truth", "start", "stays"),
    [
        (-2 * (A - 2) ** 2, "4.5*cos(1.01*x0 - 2.01) + 0.5", False),
        (3 * np.maximum(A, 2.4), "0.0001*x0**9.5 + 7.5", False),
        (2 * np.sin(6 * A), "2.5*sin(6.01*x0) + 0.5", True),
    ],
)
def test_a_plain_part_replaces_an_exotic_one_unless_the_rows_need_that(truth, start, stays):
    fitter = fitter_of(X, truth + 0.3 * NOISE)
    before = fitter.fit(model_of(start, prior_cost=15.0))
    after = improve(before, [make_plain], fitter)
    assert any(node.op in (*EXOTIC, "pow") for node in after.nodes) == stays
    assert after.loss < 1.03 * before.loss


def test_a_formula_that_can_go_wild_is_tamed_or_not_reported():
    table = X.copy()
    table[0, :2] = 0.002, 0.001  # its ratio is usual, but not beside another row's numerator
    fitter = fitter_of(table, table[:, 0] / table[:, 1] + C + 0.3 * NOISE)
    wild = fitter.fit(model_of("1.1*x0/x1 + 1.1*x2"))
    assert wildest(wild.nodes, fitter).excess > 100
    assert wild.cost > INELIGIBLE / 2
    assert Finalists(fitter).check(wild, is_a_contender=True) is None
    tamed = improve(wild, [tame], fitter)
    assert wildest(tamed.nodes, fitter).excess < 1
    assert tamed.loss < 1.15 * wild.loss


def test_a_pole_between_the_rows_is_wild():
    fitter = fitter_of(np.round(X), B + C + 0.3 * NOISE)
    assert wildest(model_of("x1 + x2 + 0.01/abs(x0 - 2.4)").nodes, fitter).excess > 1
    assert wildest(model_of("x1 + x2 + 0.01/abs(x0 - 3.4)").nodes, fitter).excess < 1


def test_a_narrow_peak_between_the_rows_is_wild():
    fitter = fitter_of(np.round(X), B + C + 0.3 * NOISE)
    assert wildest(model_of("x1 + 1e8*exp(-3e6*(x0 - 2.4)**2)").nodes, fitter).excess > 1
    assert wildest(model_of("x1 + 1e8*exp(-3e6*(x0 - 3.4)**2)").nodes, fitter).excess < 1


@pytest.mark.parametrize("is_overdue", [False, True])
def test_the_shortlist_reaches_past_wild_formulas(is_overdue, monkeypatch):
    fitter = fitter_of(np.round(X), np.round(B) + np.round(C) + 0.3 * NOISE)
    monkeypatch.setattr(type(fitter.problem.budget), "overdue", lambda self: is_overdue)
    pole = "0.003/(x0 - 2.4)"
    wild = [f"x1 + x2 + {0.002 * n} + {pole}" for n in range(40)]
    fits = [fitter.score(model_of(text)) for text in ["x1 + 2", *wild]]
    assert not fits[1].is_eligible
    assert shortlist(fits, fitter)[0] is fits[0]


SUM = B + C + 0.3 * NOISE
KINDS_OF_FIT = {
    "plain": (SUM, {}),
    "weighted": (SUM, {"weight": A}),
    "robust": (SUM, {"loss": "absolute_error"}),
    "two classes": ((SUM > 4) - 0.5, {"loss": "log_loss"}),
}


@pytest.mark.parametrize("kind", KINDS_OF_FIT)
@pytest.mark.parametrize("weak", [None, "0.1*x3 + 2.1"])
def test_a_weak_contender_does_not_win_because_the_leader_fails_a_check(kind, weak, monkeypatch):
    y, parameters = KINDS_OF_FIT[kind]
    fitter = fitter_of(X, y, **parameters)
    texts = "1.1*x1 + 1.1*x2 - 0.1", "1.1*x1 - 0.1"
    best, second = (fitter.fit(model_of(text)) for text in texts)
    last = fitter.fit(model_of(weak) if weak else next(iter(the_mean(fitter, [best]))))
    finalists = Finalists(fitter)
    monkeypatch.setattr(finalists.writer, "is_stable", lambda nodes: nodes != best.nodes)
    passed = finalists.among([best, last], [best, second, last], n_threads=1)
    [contender] = [own.fit for own in passed if own.is_a_contender]
    assert used_columns(contender.nodes) == [1]


def test_a_law_keeps_its_corners_and_a_wild_prediction_warns():
    table = 10 ** RANDOM.uniform(0, 1, (60, 3))
    model = quick().fit(table, table[:, 0] * table[:, 1] ** 2 / table[:, 2])
    with pytest.warns(UserWarning, match="1 of 2 predictions are far outside .* in row 1"):
        assert model.predict([[1, 1, 1], [10, 10, 1]]) == pytest.approx([1, 1000])


def test_a_noisy_season_is_still_found():
    day = np.arange(400.0)
    truth = 5 * np.sin(2 * np.pi * day / 91 + 1) + 2 * A
    table = np.c_[day, X[:, :5]]
    model = quick(generations=800).fit(table, truth + 2 * NOISE)
    assert np.std(model.predict(table) - truth) < 0.4


@pytest.mark.parametrize(("effect", "is_kept"), [(0.07, True), (0.02, False)])
def test_on_a_long_table_an_effect_is_kept_or_else_within_the_band(effect, is_kept):
    random = np.random.default_rng(1)
    table = random.normal(size=(50_000, 2))
    truth = table @ [1, effect]
    model = quick(generations=10).fit(table, truth + random.normal(size=50_000))
    low, high = model.predict_interval(table, include_noise=False).T
    assert (model.feature_importances_[1] > 0) == is_kept
    assert np.mean((low < truth) & (truth < high)) > 0.93
    assert np.mean(high - low) < 0.12


def test_the_mean_may_be_the_only_contender_although_finishing_copies_it(monkeypatch):
    fitter = fitter_of(X, NOISE)
    mean = fitter.fit(next(iter(the_mean(fitter, [fitter.fit(model_of("1.1*x1"))]))))
    finalists = Finalists(fitter)
    monkeypatch.setattr(
        finalists.final, "on_the_selection_rows", lambda fit, is_a_rival: fitter.score(fit.model)
    )
    [passed] = finalists.among([mean], [mean], n_threads=1)
    assert passed.fit.nodes == mean.nodes


def test_a_last_fit_that_would_make_a_formula_wild_is_undone(monkeypatch):
    fitter = fitter_of(np.round(X), np.round(B) + np.round(C) + 0.3 * NOISE, loss="huber")
    start, wild = (fitter.score(model_of(f"x1 + x2 + 0.003/(x0 - {at})")) for at in (0.4, 2.4))
    assert wild.is_wild
    monkeypatch.setattr(final_fits, "solve", lambda *_: wild.model)
    assert final_fits.FinalFitter(fitter).on_the_selection_rows(start, is_a_rival=True) is start
