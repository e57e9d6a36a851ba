"""What the benchmarks share: their command line, running fits side by side, and timing."""

import argparse
import ast
import functools
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed, parallel_config
from report import key_of, remembered

from sgeregressor import PSGESymbolicRegressor


def parser(description):
    """Return a parser with the arguments that every benchmark takes."""
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("data", type=Path, help="the folder of benchmark data")
    arguments.add_argument("--n-jobs", type=int, default=1, help="fits to run side by side")
    arguments.add_argument("--out", type=Path, help="a CSV file with a row for each fit")
    arguments.set_defaults(batches=[])  # a script may call run_all several times
    return arguments


def main(description, parts):
    """Run a script's benchmarks, or those that the command line names."""
    by_name = {part.__name__: part for part in parts}
    arguments = parser(description)
    arguments.add_argument("--only", nargs="+", choices=by_name, default=list(by_name))
    options = arguments.parse_args()
    for name in options.only:
        by_name[name](options)


def overrides(text):
    """Read ``name=value,name=value`` as estimator parameters."""
    pairs = (pair.split("=") for pair in text.split(",") if "=" in pair)
    return {name: _literal(value) for name, value in pairs}


def _literal(text):
    try:
        return ast.literal_eval(text)
    except (ValueError, SyntaxError):
        return text


@functools.cache
def warm_up():
    """Compile or load the kernels for both precisions, so that no timing includes that."""
    X = np.random.default_rng(0).uniform(1, 2, (200, 2))
    y = X[:, 0] + np.sin(9 * X[:, 1])
    with warnings.catch_warnings(action="ignore"):
        PSGESymbolicRegressor(population_size=20, generations=15).fit(X, y)


def _warm_call(function, case, key):
    warm_up()
    return remembered(function, *case, key=key)


def run_all(function, cases, arguments):
    """Call a function on each case, one thread each, and return the rows that it gives."""
    warm_up()
    with parallel_config(backend="loky", inner_max_num_threads=1):
        parallel = Parallel(arguments.n_jobs, batch_size=1)
        rows = parallel(
            delayed(_warm_call)(function, case, key_of(function, case)) for case in cases
        )
    table = pd.DataFrame(rows)
    if arguments.out:
        arguments.batches.append(table)
        pd.concat(arguments.batches).to_csv(arguments.out, index=False)
    return table


def seconds(function, repeats=1):
    """Return the shortest of some timings."""
    timings = []
    for _ in range(repeats):
        start = time.perf_counter()
        function()
        timings.append(time.perf_counter() - start)
    return min(timings)
