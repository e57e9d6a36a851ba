"""Threads, long tables, time limits, Ctrl-C and memory, each beside its own baseline."""

import argparse
import json
import os
import signal
import subprocess
import sys
import threading
import time

import numpy as np
import pandas as pd
from harness import seconds, show, warm_up
from sklearn.datasets import make_friedman1

from sgeregressor import PSGESymbolicRegressor


def friedman(n_rows, seed=0):
    return make_friedman1(n_rows, noise=1.0, random_state=seed)


def megabytes(field):
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field)) / 1024


def in_new_process(function, *arguments):
    """Run a function of this file where no earlier peak of memory hides its own."""
    code = f"import json, scaling; print(json.dumps(scaling.{function.__name__}(*{arguments})))"
    paths = os.pathsep.join([os.path.dirname(os.path.abspath(__file__)), *sys.path])
    output = subprocess.check_output(
        [sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": paths}
    )
    return json.loads(output)


def threads():
    X, y = friedman(2000)
    rows = {}
    for n_islands in (1, 2):
        pairs = []
        for seed in range(3):
            models = [
                PSGESymbolicRegressor(n_islands=n_islands, n_jobs=n_jobs, random_state=seed)
                for n_jobs in (1, 2)
            ]
            pairs.append([seconds(lambda model=model: model.fit(X, y)) for model in models])
            assert models[0].best_expression_ == models[1].best_expression_
        one, two = np.array(pairs).T
        rows[f"{n_islands} island(s)"] = {
            "1 thread, s": np.median(one),
            "2 threads, s": np.median(two),
            "ratio": np.median(one / two),
        }
    show(pd.DataFrame(rows).T, 2)


def fit_long_table(n_rows, max_time):
    warm_up()
    idle = megabytes("VmRSS")
    X, y = friedman(n_rows)
    model = PSGESymbolicRegressor(random_state=0, max_time=max_time)
    taken = seconds(lambda: model.fit(X, y))
    peak = (megabytes("VmHWM") - idle) * 2**20 / (X.nbytes + y.nbytes)
    return {"seconds": taken, "test R²": model.score(*friedman(20_000, 1)), "peak / table": peak}


def long_tables():
    cases = {"100,000": (10**5, None), "1,000,000": (10**6, None), "500,000 in 2 s": (500_000, 2)}
    table = pd.DataFrame(
        {name: in_new_process(fit_long_table, *case) for name, case in cases.items()}
    )
    show(table.T)
    print(f"1,000,000 over 100,000 rows: {table.iloc[0, 1] / table.iloc[0, 0]:.2f}\n")


def interrupts():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    delays = {}
    for n_rows in (60, 2000, 500_000):
        X, y = friedman(n_rows)
        model, start = PSGESymbolicRegressor(generations=10**9), time.perf_counter()
        threading.Timer(2.0, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            model.fit(X, y)
        except KeyboardInterrupt:
            delay = time.perf_counter() - start - 2.0
            delays[n_rows] = {"seconds after Ctrl-C": delay, "R²": model.score(X, y)}
    show(pd.DataFrame(delays).T)


def fit_noise(generations, repeats):
    warm_up()
    X, y = np.random.default_rng(0).uniform(1, 3, (60, 2)), np.random.default_rng(1).normal(size=60)
    for seed in range(repeats):
        PSGESymbolicRegressor(generations=generations, random_state=seed).fit(X, y)
    return megabytes("VmHWM")


def memory():
    cases = {"20 generations": (20, 1), "500 generations": (500, 1), "30 fits of 20": (20, 30)}
    peaks = pd.Series({name: in_new_process(fit_noise, *case) for name, case in cases.items()})
    show(pd.DataFrame({"peak MB": peaks, "ratio": peaks / peaks.iloc[0]}))


PARTS = {part.__name__: part for part in (threads, long_tables, interrupts, memory)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    parts = parser.parse_args().parts
    warm_up()
    for name in parts:
        PARTS[name]()


if __name__ == "__main__":
    main()
