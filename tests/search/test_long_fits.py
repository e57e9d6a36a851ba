"""Warm starts, Ctrl-C, time limits and progress."""

import json
import os
import pickle
import signal
import threading

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit, quick, quick_paper
from sklearn.base import clone

from sgeregressor import PSGESymbolicRegressor
from sgeregressor._search import island as island_module


@pytest.mark.parametrize(
    ("make", "parameters", "n_rows", "steps"),
    [
        (quick, {}, 60, (10, 20)),
        (quick, {"population_size": 30}, 3000, (7, 21, 60)),
        (quick, {"population_size": 20}, 60, (55, 130, 200)),
        (quick, {"n_islands": 2, "population_size": 40}, 200, (25, 30, 60)),
        (quick_paper, {}, 60, (0, 9, 20)),
        (quick_paper, {"representation": "copsge"}, 60, (10, 20)),
    ],
)
def test_resuming_equals_one_go(make, parameters, n_rows, steps):
    random = np.random.default_rng(0)
    X = random.uniform(1, 3, (n_rows, 2))
    y = X[:, 0] * np.sin(X[:, 1]) + random.normal(0, 0.1, n_rows)
    model = make(warm_start=True, **parameters)
    for generations in steps:
        model = pickle.loads(pickle.dumps(model.set_params(generations=generations).fit(X, y)))
    assert_same_fit(model, make(generations=steps[-1], **parameters).fit(X, y))


@pytest.mark.parametrize("make", [quick, quick_paper])
def test_a_warm_start_on_another_target_scores_anew(make, X, y):
    model = make(warm_start=True).fit(X, y)
    done = len(model.history_)
    model.set_params(generations=done + 4).fit(X, -10 * y)
    assert len(model.history_) == done + 5
    assert model.best_fitness_ == pytest.approx(np.sqrt(1 - model.score(X, -10 * y)), abs=1e-7)
    assert model.history_["best_fitness"].iloc[-1] == pytest.approx(model.best_fitness_, abs=1e-7)


def test_what_a_warm_start_refuses(X, noisy):
    frame = pd.DataFrame(X, columns=["a", "b"])
    model = quick(warm_start=True).fit(frame, noisy)
    with pytest.raises(ValueError, match="- c"):
        model.fit(frame.rename(columns={"b": "c"}), noisy)
    with pytest.raises(ValueError, match="at least the 30"):
        model.set_params(generations=5).fit(frame, noisy)
    with pytest.raises(ValueError, match="grammar, max_size"):
        model.set_params(grammar="rational", max_size=20).fit(frame, noisy)
    assert model.score(frame, noisy) > 0.9


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_ctrl_c_keeps_the_best_so_far_and_can_be_resumed(n_jobs, X, noisy, monkeypatch):
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    step = island_module.Island.step

    def interrupting(self, threads):
        if self.schedule.generation == 5:
            threading.Timer(0.001, os.kill, (os.getpid(), signal.SIGINT)).start()
        step(self, threads)

    model = quick(generations=2, n_jobs=n_jobs, warm_start=True)
    model.fit(X, noisy)  # so that nothing compiles below
    monkeypatch.setattr(island_module.Island, "step", interrupting)
    with pytest.raises(KeyboardInterrupt):
        model.set_params(generations=10**6).fit(X, noisy)
    assert model.score(X, noisy) > 0.9
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    monkeypatch.undo()
    total = len(model.history_) + 5
    resumed = model.set_params(generations=total).fit(X, noisy)
    assert_same_fit(resumed, quick(generations=total).fit(X, noisy))


@pytest.mark.parametrize("make", [quick, quick_paper])
@pytest.mark.parametrize("n_islands", [1, 3])
def test_max_time_alone_ends_the_search(make, n_islands, X, noisy):
    for seconds in (1e-9, 0.2):
        model = make(generations=None, max_time=seconds, n_islands=n_islands).fit(X, noisy)
        assert np.isfinite(model.predict(X)).all()


def test_the_bar_shows_loss_and_size_and_silence_is_the_default(X, noisy, capsys):
    quick().fit(X, noisy)
    assert capsys.readouterr() == ("", "")
    last = quick(verbose=1).fit(X, noisy).history_.iloc[-1]
    bar = capsys.readouterr().err
    assert "30/30" in bar
    assert f"best loss={last['best_loss']:.4g}, size={last['best_size']:.0f}" in bar


@pytest.mark.filterwarnings("ignore:The formula is undefined")
def test_a_warm_start_notices_whether_the_users_function_changed(X, noisy):
    def make(generations, **more):
        grammar = "<e> ::= <e> + <e> | <e> * <e> | f(const * <e>) | x[n]"
        return quick(grammar=grammar, functions={"f": np.sin}, generations=generations, **more)

    model = make(3, warm_start=True).fit(X, noisy)
    assert_same_fit(model.set_params(generations=6).fit(X, noisy), make(6).fit(X, noisy))
    model.set_params(functions={"f": lambda v: v * np.nan}, generations=7).fit(X, noisy)
    *_, last = model.staged_predict(X)
    rounding = 1 + 1e-12  # the two are sums in different orders
    assert np.mean((last - noisy) ** 2) <= rounding * model.history_["best_loss"].iloc[-1]


@pytest.mark.slow
def test_only_the_default_budget_ends_early(X, noisy):
    default = pickle.loads(
        pickle.dumps(clone(PSGESymbolicRegressor(population_size=30, random_state=0)))
    )
    assert json.dumps(default.generations + 1) == "801"
    early = default.fit(X[:, :1], noisy)
    assert len(early.history_) < 600
    assert_same_fit(early, clone(early).set_params(n_jobs=2).fit(X[:, :1], noisy))
    for budget in ({"generations": 800}, {"generations": 700, "early_stopping": True}):
        assert_same_fit(early, clone(early).set_params(**budget).fit(X[:, :1], noisy))
    for budget in ({"early_stopping": False}, {"max_time": 1e6}):
        assert len(clone(early).set_params(**budget).fit(X[:, :1], noisy).history_) == 801
    assert (
        len(early.set_params(warm_start=True, generations=700).fit(X[:, :1], noisy).history_) == 701
    )
