"""What a user waits for: the first fit, small fits, their own code, and Operon's ten seconds."""

import compileall
import math
import os
import subprocess
import sys
import tempfile
import warnings

import numpy as np
import pandas as pd
from accuracy import run as fit_table
from accuracy import tables
from harness import parser, run_all, seconds, show, warm_up
from measured_laws import Experiment
from sklearn.datasets import make_friedman1

import sgeregressor
from sgeregressor import PSGESymbolicRegressor
from sgeregressor.datasets import load_boston_housing

IMPORTS = "import sklearn.base, pandas, numba"
FIT = """
from sgeregressor import PSGESymbolicRegressor
from sgeregressor.datasets import load_boston_housing
PSGESymbolicRegressor(generations={}, random_state=0).fit(*load_boston_housing())
"""


def start_up(options):
    def run(code, cache):
        env = os.environ | {"NUMBA_CACHE_DIR": cache}
        return seconds(lambda: subprocess.run([sys.executable, "-c", code], env=env, check=True))

    compileall.compile_dir(sgeregressor.__path__[0], quiet=1)  # as pip does
    taken = {}
    for generations in (20, 2):
        with tempfile.TemporaryDirectory() as cache:
            taken[f"empty cache, {generations} generations"] = run(FIT.format(generations), cache)
            pairs = [
                (run(IMPORTS, cache), run(FIT.format(2), cache))
                for _ in range(5 * (generations == 2))
            ]
    taken["imports alone"], taken["warm cache, 2 generations"] = np.median(pairs, axis=0)
    show(pd.DataFrame({"seconds": taken}).assign(ratio=lambda t: t / taken["imports alone"]), 2)


def small_fits(options):
    def timed(X, y, seed=0):
        return seconds(lambda: PSGESymbolicRegressor(random_state=seed).fit(X, y))

    laws = pd.read_csv(options.data / "measured_laws.csv").to_dict("records")
    experiments = [Experiment(law, 20, 0) for law in laws if ";" not in law["variables"]]
    with warnings.catch_warnings(action="ignore"):
        small = np.median([timed(data.X, data.y) for data in experiments])
    boston = np.median([timed(*load_boston_housing(), seed) for seed in range(3)])
    print(
        f"one variable {small:.2f} s, Boston Housing {boston:.2f} s, ratio {small / boston:.2f}\n"
    )


def own_code(options):
    X, y = make_friedman1(500, noise=1.0, random_state=0)
    grammar = "<e> ::= <e> + <e> | (<e> * <e>) | {}(const * <e>) | x[n]"
    calls = []

    def squared(y_true, y_pred, sample_weight):
        return np.sum(sample_weight * (y_true - y_pred) ** 2)

    functions = {
        "a/(1 + np.exp(-a)), traced": lambda a: a / (1 + np.exp(-a)),
        "math.tanh, compiled": math.tanh,
        "np.tanh with an effect, through Python": lambda a: calls.clear() or np.tanh(a),
    }
    cases = {
        "built-in tanh": {"grammar": grammar.format("tanh")},
        **{
            name: {"grammar": grammar.format("f"), "functions": {"f": f}}
            for name, f in functions.items()
        },
        "a callable squared error": {"grammar": grammar.format("tanh"), "loss": squared},
    }
    models = {
        name: PSGESymbolicRegressor(generations=100, random_state=0, **case)
        for name, case in cases.items()
    }
    taken = pd.DataFrame(
        {name: [seconds(lambda m=m: m.fit(X, y)) for _ in range(2)] for name, m in models.items()},
        ["first fit, s", "second fit, s"],
    ).T
    show(taken.assign(ratio=taken["second fit, s"] / taken.iloc[0].min()), 2)


def against_operon(options):
    cases = [
        (path, method, limit, seed)
        for path in tables(options.data, "*fri_*")
        for seed in range(3)
        for method, limit in [("ours", 0.1), ("ours", 0.2), ("ours", 0.4), ("operon", 10)][
            : 4 - options.without_operon
        ]
    ]
    show(run_all(fit_table, cases, options).groupby(["method", "limit"])[["r2", "seconds"]].mean())


PARTS = {part.__name__: part for part in (start_up, small_fits, own_code, against_operon)}


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    arguments.add_argument("--without-operon", action="store_true")
    options = arguments.parse_args()
    for name in options.parts:
        if name != "start_up":
            warm_up()
        PARTS[name](options)


if __name__ == "__main__":
    main()
