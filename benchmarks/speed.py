"""What a user waits for, each beside a baseline of its own."""

import collections
import compileall
import functools
import itertools
import json
import math
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import report
from harness import main, seconds, warm_up
from joblib import Parallel, delayed
from laws import Experiment, read_laws
from sklearn.datasets import make_friedman1
from tables import split_frame

import sgeregressor
from sgeregressor import PSGESymbolicRegressor
from sgeregressor.datasets import load_boston_housing, make_pagie

REPEATS = 3
IMPORTS = "import sklearn.base, pandas, numba"
FIT = """
from sgeregressor import PSGESymbolicRegressor
from sgeregressor.datasets import load_boston_housing
PSGESymbolicRegressor(random_state=0).fit(*load_boston_housing())
"""


def start_up(data):
    def run(code, cache):
        env = os.environ | {"NUMBA_CACHE_DIR": cache}
        return seconds(lambda: subprocess.run([sys.executable, "-c", code], env=env, check=True))

    compileall.compile_dir(sgeregressor.__path__[0], quiet=1)  # as pip does
    pairs = collections.defaultdict(list)

    def time_beside_imports(state, cache):
        before, taken = run(IMPORTS, cache), run(FIT, cache)
        name = f"A default fit in a new process, {state} cache"
        pairs[name].append((taken, (before + run(IMPORTS, cache)) / 2))

    for _ in range(REPEATS):
        with tempfile.TemporaryDirectory() as cache:
            time_beside_imports("empty", cache)
            time_beside_imports("warm", cache)
    return {name: ("the imports", timings) for name, timings in pairs.items()}


def small_fits(data):
    def timed(X, y, seed):
        return seconds(lambda: PSGESymbolicRegressor(random_state=seed).fit(X, y))

    laws = read_laws(data)["tuned"]
    experiments = [Experiment(law, 20, 0) for law in laws if ";" not in law["variables"]]
    with warnings.catch_warnings(action="ignore"):
        pairs = [
            (
                np.median([timed(rows.X, rows.y, seed) for rows in experiments]),
                timed(*load_boston_housing(), seed),
            )
            for seed in range(REPEATS)
        ]
    return {"The median default fit on a law of one variable": ("Boston Housing", pairs)}


def own_code(data):
    X, y = make_friedman1(500, noise=1.0, random_state=0)
    grammar = "<e> ::= <e> + <e> | (<e> * <e>) | {}(const * <e>) | x[n]"
    calls = []

    def squared(y_true, y_pred, sample_weight):
        return np.sum(sample_weight * (y_true - y_pred) ** 2)

    functions = {
        "A NumPy function, `a/(1 + np.exp(-a))`": lambda a: a / (1 + np.exp(-a)),
        "A function that is compiled, `math.tanh`": math.tanh,
        "A function that goes through Python": lambda a: calls.clear() or np.tanh(a),
    }
    cases = {
        **{
            name: {"grammar": grammar.format("f"), "functions": {"f": f}}
            for name, f in functions.items()
        },
        "A callable squared error": {"grammar": grammar.format("tanh"), "loss": squared},
    }

    def timed(**case):
        model = PSGESymbolicRegressor(generations=100, random_state=0, **case)
        return seconds(lambda: model.fit(X, y))

    def pairs(case):
        timed(**case)  # which compiles it
        return [(timed(**case), timed(grammar=grammar.format("tanh"))) for _ in range(REPEATS)]

    return {name: ("the built-in `tanh`", pairs(case)) for name, case in cases.items()}


def waiting(options):
    """The first fit, small fits, and the user's own code."""
    warm_up()
    rows = {}
    for part in (start_up, small_fits, own_code):
        for name, (other, pairs) in report.remembered(part, options.data).items():
            taken, beside = np.transpose(pairs)
            ratio = report.mean(taken / beside, 2)
            rows[name] = {"seconds": f"{taken.mean():.2f}", "beside": other, "ratio": ratio}
    report.table("waiting", rows)


def friedman(n_rows, seed=0):
    return make_friedman1(n_rows, noise=1.0, random_state=seed)


def megabytes(field):
    with open("/proc/self/status") as status:
        return next(int(line.split()[1]) for line in status if line.startswith(field)) / 1024


def in_new_process(function, *arguments, package=""):
    """Run a function of this file where no earlier peak of memory hides its own."""
    code = f"import json, speed; print(json.dumps(speed.{function.__name__}(*{arguments})))"
    paths = os.pathsep.join([os.path.dirname(os.path.abspath(__file__)), package, *sys.path])
    output = subprocess.check_output(
        [sys.executable, "-P", "-c", code], env=os.environ | {"PYTHONPATH": paths}
    )
    return json.loads(output)


def time_friedman(seed, n_islands, n_jobs):
    warm_up()
    model = PSGESymbolicRegressor(n_islands=n_islands, n_jobs=n_jobs, random_state=seed)
    return seconds(functools.partial(model.fit, *friedman(2000)))


def threads():
    """Two processes that each do a whole fit show what two cores can give on this machine."""
    rows = {}
    with Parallel(2) as processes:
        for n_islands in (1, 2):
            one, two, apart = np.transpose(
                [
                    (
                        time_friedman(seed, n_islands, 1),
                        time_friedman(seed, n_islands, 2),
                        max(processes([delayed(time_friedman)(seed, n_islands, 1)] * 2)),
                    )
                    for seed in range(6)
                ]
            )
            gains = f"{report.mean(one / two, 2)}; {report.mean(2 * one / apart, 2)}"
            rows[f"The gain of two threads; of two processes, `n_islands={n_islands}`"] = gains
    return rows


def time_limits():
    """Return the time of a fit over its limit."""
    shapes = (500, 10), (10_000, 10), (10_000, 100)
    ratios = collections.defaultdict(list)
    for (n_rows, n_columns), limit, seed in itertools.product(shapes, (0.3, 1), range(5)):
        X, y = make_friedman1(n_rows, n_columns, noise=1.0, random_state=seed)
        model = PSGESymbolicRegressor(generations=None, max_time=limit, random_state=seed)
        ratios[limit].append(seconds(functools.partial(model.fit, X, y)) / limit)
    return {
        f"The time over `max_time={limit}`: least, median, most": ", ".join(
            f"{ratio:.2f}" for ratio in np.quantile(own, (0, 0.5, 1))
        )
        for limit, own in ratios.items()
    }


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
    rounds = [[in_new_process(fit_long_table, *case, seed) for case in cases] for seed in range(3)]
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


def scaling(options):
    """Threads, long tables, time limits, Ctrl-C and memory."""
    warm_up()
    rows = {
        name: {"result": text}
        for part in (threads, time_limits, long_tables, interrupts, memory)
        for name, text in report.remembered(part).items()
    }
    report.table("scaling", rows, "measure")


def run_pagie(seed, X, y):
    from pyoperon.sklearn import SymbolicRegressor

    operon = SymbolicRegressor(
        allowed_symbols="add,sub,mul,div,sin,cos,exp,log,constant,variable",
        population_size=1000,
        generations=100,
        n_threads=1,
        random_state=seed,
    )
    ours = PSGESymbolicRegressor.paper(random_state=seed)
    return {"ours": seconds(lambda: ours.fit(X, y)), "operon": seconds(lambda: operon.fit(X, y))}


def paper_speed(options):
    """``paper()`` beside Operon on Pagie: 1000 individuals, 100 generations, one thread."""
    X, y = (np.array(part, order="F") for part in make_pagie())
    warm_up()
    runs = pd.DataFrame([report.remembered(run_pagie, seed, X, y) for seed in range(10)])
    row = {
        "`paper()`": report.mean(runs["ours"], 2),
        "operon": report.mean(runs["operon"], 2),
        "ratio, by seed": report.mean(runs["operon"] / runs["ours"], 1),
    }
    report.table("paper-speed", {"seconds a fit": row})


LAST_RELEASE = "9b4bb45"


def time_a_table(path, seed=0):
    """Fill in missing numbers, which the last release refuses."""
    warm_up()
    X, _, y, _ = split_frame(path, 0)
    X = X.fillna(X.median(numeric_only=True))
    with warnings.catch_warnings(action="ignore"):
        return seconds(lambda: PSGESymbolicRegressor(random_state=seed).fit(X, y))


def time_boston(seed):
    warm_up()
    X, y = load_boston_housing()
    return seconds(lambda: PSGESymbolicRegressor(random_state=seed).fit(X, y))


def time_in_turns(path, last_release):
    """Return the seconds of both releases, and the table's over those of Boston Housing."""
    before = in_new_process(time_a_table, path, package=last_release)
    turns = [(time_a_table(path, seed), time_boston(seed)) for seed in range(REPEATS)]
    now, boston = np.transpose(turns)
    return now[0], before, now.sum() / boston.sum()


def time_both_releases(data):
    paths = list(map(str, sorted((data / "tables").glob("*.csv"))))
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["git", "clone", "-q", Path(__file__).parents[1], folder], check=True)
        subprocess.run(["git", "checkout", "-q", LAST_RELEASE], cwd=folder, check=True)
        return [time_in_turns(path, folder) for path in paths]


def default_fits(options):
    """Default fits on the real tables, beside the last release and beside Boston Housing."""
    now, before, in_bostons = np.transpose(report.remembered(time_both_releases, options.data))
    row = {
        "mean seconds": f"{now.mean():.1f}",
        "over those of release 0.3": f"{now.mean() / before.mean():.2f}",
        "the slowest table over Boston Housing": f"{in_bostons.max():.1f}",
    }
    report.table("default-fits", {f"{len(now)} tables": row})


PARTS = [waiting, default_fits, scaling, paper_speed]

if __name__ == "__main__":
    main(__doc__, PARTS)
