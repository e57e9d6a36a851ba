"""One deadline and one way to stop, wherever the work runs."""

import contextlib
import os
import signal
import subprocess
import sys
import time

import joblib
import numpy as np
import pytest
from helpers import ROOT, assert_same_fit, quick, run_python

from sgeregressor._search import cluster
from sgeregressor._search.threads import count_threads

PATIENCE = 90
"""Seconds after which a process counts as hung. Its fit would go on for far longer."""

TABLE = """
import numpy as np
from sgeregressor import PSGESymbolicRegressor
X = np.random.default_rng(0).uniform(1, 3, (60, 2))
y = X[:, 0] * X[:, 1] + np.random.default_rng(1).normal(0, 0.1, 60)
"""
INTERRUPTED = (
    TABLE
    + """
import contextlib, faulthandler, signal, sys, joblib
from sgeregressor._kernels import jit
from sgeregressor._search.island import Island

def announce(*_):
    if not announced:
        announced.append(print("now", flush=True))

if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    where, announced, stack = sys.argv[1], [], contextlib.ExitStack()
    if where == "compiling":
        jit.compile_listeners.append(announce)
    else:
        PSGESymbolicRegressor(generations=30).fit(X, y)
        welcome = Island.welcome
        Island.welcome = lambda *arguments: (welcome(*arguments), announce())
    if where == "dask":
        from distributed import Client
        options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None}
        client = Client(n_workers=2, threads_per_worker=1, **options)
    if where != "compiling":
        stack.enter_context(joblib.parallel_config(backend=where))
    model = PSGESymbolicRegressor(generations=10**7, n_islands=3, n_jobs=2)
    try:
        model.fit(X, y)
    except KeyboardInterrupt:
        faulthandler.dump_traceback_later(30, exit=True)
        print(model.score(X, y) > 0.9 if hasattr(model, "history_") else "unfitted", flush=True)
"""
)


@pytest.mark.skipif(sys.platform == "win32", reason="needs process groups")
@pytest.mark.parametrize("where", ["threading", "loky", "multiprocessing", "dask", "compiling"])
@pytest.mark.slow
def test_ctrl_c_to_the_whole_process_group(where, tmp_path):
    (script := tmp_path / "fit.py").write_text(INTERRUPTED)
    cold = {"NUMBA_CACHE_DIR": str(tmp_path)} if where == "compiling" else {}
    with (tmp_path / "errors").open("w") as errors:
        process = subprocess.Popen(
            [sys.executable, script, where],
            env={**os.environ, "PYTHONPATH": str(ROOT), **cold},
            stdout=subprocess.PIPE,
            stderr=errors,
            text=True,
            start_new_session=True,
        )
    try:
        assert process.stdout.readline() == "now\n", (tmp_path / "errors").read_text()
        time.sleep(0.3)
        os.killpg(process.pid, signal.SIGINT)
        assert process.wait(PATIENCE) == 0, (tmp_path / "errors").read_text()
        assert process.stdout.readline() == ("unfitted\n" if cold else "True\n")
    finally:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.communicate()


def test_tasks_share_one_deadline(X, noisy, monkeypatch):
    """Each task is slow, so most islands must never be sent."""
    given, advance = [], cluster.advance

    def slow(parts, snapshot, number, until, seconds):
        given.append(seconds)
        time.sleep(min(seconds, 0.25))
        return advance(parts, snapshot, number, until, 0.0)

    quick().fit(X, noisy)
    monkeypatch.setattr(cluster, "advance", slow)
    monkeypatch.setattr(cluster.Cluster, "is_wanted", lambda *_: True)
    monkeypatch.setattr(cluster.Cluster, "is_ready", lambda *_: True)
    with joblib.parallel_config(backend="threading"):
        model = quick(n_islands=32, n_jobs=2, max_time=1, generations=None).fit(X, noisy)
    assert 0 < len(given) < 16
    assert max(given) < 1
    assert model.score(X, noisy) > 0.5


def test_the_search_goes_on_while_workers_start_and_gives_the_same(X, noisy):
    model = quick(n_islands=2, n_jobs=2, generations=60, population_size=50)
    with joblib.parallel_config(backend="loky"):
        limited = quick(**model.get_params() | {"max_time": 600}).fit(X, noisy)
    assert_same_fit(limited, model.fit(X, noisy))


def test_threads_are_as_asked():
    assert [count_threads(n) for n in (None, 1, 2, -1)] == [1, 1, 2, joblib.cpu_count()]
    with joblib.parallel_config(n_jobs=2):
        assert count_threads(None) == 2


@pytest.mark.slow
def test_threads_in_a_pool_and_after_the_main_thread():
    code = TABLE + (
        "import multiprocessing, threading, warnings\n"
        "from sgeregressor._search.threads import count_threads\n"
        "warnings.simplefilter('error', UserWarning)\n"
        "with multiprocessing.Pool(1) as pool: print(pool.apply(count_threads, [2]))\n"
        "def late():\n"
        "    threading.main_thread().join()\n"
        "    print(PSGESymbolicRegressor(generations=9, n_jobs=2).fit(X, y).score(X, y) > 0.9)\n"
        "threading.Thread(target=late).start()"
    )
    assert run_python(code).split() == ["2", "True"]


@pytest.mark.slow
def test_repeats_do_not_make_threads_matter():
    X = np.random.default_rng(0).uniform(1, 3, (700, 2))
    y = np.sin(X[:, 0] * X[:, 1]) + np.random.default_rng(1).normal(0, 0.1, 700)
    options = {"avoid_repeats": False, "grammar": "standard", "generations": 40}
    for n_jobs in (2, 2, 3):
        assert_same_fit(quick(**options).fit(X, y), quick(n_jobs=n_jobs, **options).fit(X, y))
