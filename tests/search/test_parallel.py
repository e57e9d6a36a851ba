import os
import signal

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from helpers import assert_same_fit, quick, quick_paper, run_python, settings_of
from sklearn.base import clone
from sklearn.model_selection import cross_val_score

from sgeregressor._kernels.tickets import take
from sgeregressor._search import islands as islands_module
from sgeregressor._search.budget import Budget
from sgeregressor._search.threads import Threads, count_threads
from sgeregressor.study import run_study

RANDOM = np.random.default_rng(0)
X = RANDOM.uniform(1, 3, (2500, 3))
Y = X[:, 0] * np.sin(X[:, 1]) + RANDOM.normal(0, 0.1, len(X))


@pytest.mark.parametrize("make", [quick, quick_paper])
@pytest.mark.parametrize("n_islands", [1, 3])
def test_threads_never_change_the_result(make, n_islands):
    one, *others = (
        make(n_jobs=n_jobs, n_islands=n_islands, population_size=80, generations=30).fit(X, Y)
        for n_jobs in (1, 2, 5)
    )
    for other in others:
        assert_same_fit(one, other)


def test_islands_exchange_their_best(monkeypatch):
    bests, migrate = [], islands_module._migrate

    def watched(islands, threads):
        for act in (lambda: None, lambda: migrate(islands, threads)):
            act()
            bests.append([i.population.individuals["fitness"][i.archive[-1]] for i in islands])

    monkeypatch.setattr(islands_module, "_migrate", watched)
    model = quick_paper(n_islands=2, population_size=20, generations=26).fit(X[:60], Y[:60])
    before, after = bests
    assert before[0] != before[1]
    assert after == [min(before)] * 2
    assert model.history_["evaluations"].iloc[-1] == 2 * 20 * 27


@pytest.mark.slow
def test_another_process_and_hash_seed_give_the_same_formula():
    code = (
        "import random, numpy as np\n"
        "from sgeregressor import PSGESymbolicRegressor as Regressor\n"
        "from sgeregressor.datasets import load_boston_housing as load\n"
        "before = str(np.random.get_state()), random.getstate()\n"
        "Regressor(generations=1).fit(*load())\n"
        "model = Regressor(generations=15, random_state=3).fit(*load())\n"
        "assert before == (str(np.random.get_state()), random.getstate())\n"
        "print([formula.to_json() for formula in model.pareto_front_['expression']])"
    )
    assert len({run_python(code, env={"PYTHONHASHSEED": seed}) for seed in "12"}) == 1


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
    cluster = LocalCluster(n_workers=2, threads_per_worker=1, **options)
    with cluster, Client(cluster) as client:
        yield client


def islands():
    return quick(n_islands=3, population_size=60, generations=80)


@pytest.mark.slow
def test_islands_run_on_a_dask_cluster_with_the_same_result(client):
    with joblib.parallel_config(backend="dask"):
        remote = islands().fit(X, Y)
    assert_same_fit(remote, islands().fit(X, Y))
    counts = client.run(lambda dask_worker: dask_worker.state.executed_count)
    assert min(counts.values()) > 0


@pytest.mark.slow
def test_groups_are_fitted_on_a_dask_cluster_with_the_same_result(client):
    model = islands().set_params(generations=10, categorical_features=[2])
    rows = np.column_stack([X[:80, :2], X[:80, 2].round()])
    y = Y[:80] + rows[:, 2]
    with joblib.parallel_config(backend="dask"):
        remote = clone(model).fit(rows, y)
    assert "[x2]" in str(remote.best_expression_)
    assert_same_fit(remote, model.fit(rows, y))


@pytest.mark.slow
def test_a_cluster_does_not_decide_the_threads(client):
    with joblib.parallel_config(backend="dask", n_jobs=-1):
        assert [count_threads(n_jobs) for n_jobs in (None, 1, 2)] == [1, 1, 2]


@pytest.mark.slow
def test_islands_within_the_clusters_own_tasks(client):
    model = islands().set_params(generations=30)
    with joblib.parallel_config(backend="dask"):
        remote = cross_val_score(model, X[:60], Y[:60], cv=2, n_jobs=2)
    np.testing.assert_array_equal(remote, cross_val_score(model, X[:60], Y[:60], cv=2))


@pytest.mark.slow
def test_a_study_runs_on_a_dask_cluster(client):
    arguments = ({"paper": quick_paper()}, {"wave": (X[:50], Y[:50])})
    with joblib.parallel_config(backend="dask"):
        remote = run_study(*arguments, runs=4, n_jobs=-1, verbose=False)
    local = run_study(*arguments, runs=4, verbose=False)
    assert remote.runs["formula"].tolist() == local.runs["formula"].tolist()


@pytest.mark.slow
def test_a_worker_killed_in_the_middle_of_a_task(client, tmp_path):
    home, marker, calls = os.getpid(), tmp_path / "killed", []

    def wave(values):
        calls.append(None)
        if os.getpid() != home and len(calls) > 200 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), signal.SIGKILL)
        return np.sin(values)

    grammar = "<e> ::= <e> + <e> | <e> * <e> | wave(<e>) | x[n]"
    model = islands().set_params(grammar=grammar, functions={"wave": wave}, generations=30)
    with joblib.parallel_config(backend="dask"):
        remote = clone(model).fit(X[:60], Y[:60])
    assert marker.exists()
    assert_same_fit(remote, model.fit(X[:60], Y[:60]))


@pytest.mark.parametrize("n_items", [0, 1, 2, 97])
def test_threads_breed_each_item_once_and_then_score_it_once(n_items):
    bred, scored = np.zeros(n_items, int), []

    def breed(worker, part):
        bred[part] += 1

    def score(worker, part, tickets):
        while (item := part.start + take(tickets)) < part.stop:
            scored.append((item, bred[item]))

    with Threads(settings_of(quick()), 3, Budget(None)) as threads:
        assert threads.share(breed, score, n_items) == n_items
    assert sorted(scored) == [(item, 1) for item in range(n_items)]


def test_threads_map_keeps_the_order_and_passes_an_error_on():
    with Threads(settings_of(quick()), 3, Budget(None)) as threads:
        assert threads.map(lambda item: item**2, range(50)) == [i**2 for i in range(50)]
        with pytest.raises(ZeroDivisionError):
            threads.map(lambda item: 1 / (item - 30), range(50))


def test_threads_that_measure_a_long_table_change_no_result():
    random = np.random.default_rng(0)
    X = random.uniform(1, 3, (6000, 2))
    y = X[:, 0] / X[:, 1] + random.normal(0, 0.1, len(X))
    one, two = (quick(generations=5, n_jobs=n_jobs).fit(X, y) for n_jobs in (1, 2))
    assert one.front_to_frame().equals(two.front_to_frame())
