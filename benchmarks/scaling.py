"""Threads, long tables, time limits, Ctrl-C and memory, each beside its own baseline."""

import json
import os
import signal
import subprocess
import sys
import threading
import time
import warnings

import numpy as np
import pandas as pd
import report
from harness import parser, seconds, warm_up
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
        for seed in range(6):
            models = [
                PSGESymbolicRegressor(n_islands=n_islands, n_jobs=n_jobs, random_state=seed)
                for n_jobs in (1, 2)
            ]
            pairs.append([seconds(lambda model=model: model.fit(X, y)) for model in models])
            assert models[0].best_expression_ == models[1].best_expression_
        one, two = np.array(pairs).T
        rows[f"One thread over two, `n_islands={n_islands}`"] = report.mean(one / two, 2)
    return rows


def fit_long_table(n_rows, max_time, seed):
    warm_up()
    idle = megabytes("VmRSS")
    X, y = friedman(n_rows)
    model = PSGESymbolicRegressor(random_state=seed, max_time=max_time)
    taken = seconds(lambda: model.fit(X, y))
    peak = (megabytes("VmHWM") - idle) * 2**20 / (X.nbytes + y.nbytes)
    return {"seconds": taken, "test R²": model.score(*friedman(20_000, 1)), "peak / table": peak}


def long_tables():
    cases = (10**5, None), (10**6, None), (500_000, 2)
    rounds = [[in_new_process(fit_long_table, *case, seed) for case in cases] for seed in range(5)]
    short, long, timed = (pd.DataFrame(fits) for fits in zip(*rounds, strict=True))
    ratio, peak = long["seconds"] / short["seconds"], long["peak / table"].max()
    return {
        "The time for 1,000,000 rows over that for 100,000": report.mean(ratio, 2),
        "Seconds for 1,000,000 rows": report.mean(long["seconds"], 1),
        "Their test R²": f"{long['test R²'].mean():.3f}",
        "Their peak memory above an idle process, over the table's": f"{peak:.2f}",
        "Seconds for 500,000 rows with `max_time=2`": report.mean(timed["seconds"], 2),
    }


def interrupts():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    delays = {}
    for n_rows in (2000, 500_000):
        X, y = friedman(n_rows)
        model, start = PSGESymbolicRegressor(generations=10**9), time.perf_counter()
        threading.Timer(2.0, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            model.fit(X, y)
        except KeyboardInterrupt:
            delay = time.perf_counter() - start - 2.0
            delays[f"Seconds from Ctrl-C to a model, {n_rows:,} rows"] = f"{delay:.1f}"
    return delays


def fit_noise(generations, repeats):
    warm_up()
    X, y = np.random.default_rng(0).uniform(1, 3, (60, 2)), np.random.default_rng(1).normal(size=60)
    for seed in range(repeats):
        with warnings.catch_warnings(action="ignore"):  # that the model is the mean
            PSGESymbolicRegressor(generations=generations, random_state=seed).fit(X, y)
    return megabytes("VmHWM")


def memory():
    short, long, many = (in_new_process(fit_noise, *case) for case in ((20, 1), (500, 1), (20, 30)))
    return {
        "Peak memory of 500 generations over that of 20": f"{long / short:.2f}",
        "Peak memory of 30 fits over that of one": f"{many / short:.2f}",
    }


PARTS = {part.__name__: part for part in (threads, long_tables, interrupts, memory)}


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    warm_up()
    rows = {
        name: {"result": text}
        for part in arguments.parse_args().parts
        for name, text in report.remembered(PARTS[part]).items()
    }
    report.table("scaling", rows, "measure")


if __name__ == "__main__":
    main()
