"""What a user waits for: the first fit, small fits, and their own code."""

import compileall
import math
import os
import subprocess
import sys
import tempfile
import warnings

import numpy as np
import pandas as pd
import report
from harness import parser, seconds, warm_up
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


def start_up(data):
    def run(code, cache):
        env = os.environ | {"NUMBA_CACHE_DIR": cache}
        return seconds(lambda: subprocess.run([sys.executable, "-c", code], env=env, check=True))

    compileall.compile_dir(sgeregressor.__path__[0], quiet=1)  # as pip does
    taken = {}
    for generations in (20, 2):
        with tempfile.TemporaryDirectory() as cache:
            taken[f"A new process, empty cache, {generations} generations"] = run(
                FIT.format(generations), cache
            )
            pairs = [
                (run(IMPORTS, cache), run(FIT.format(2), cache))
                for _ in range(7 * (generations == 2))
            ]
    imports, taken["A new process, warm cache, 2 generations"] = np.median(pairs, axis=0)
    return {name: (value, "the imports", imports) for name, value in taken.items()}


def small_fits(data):
    def timed(X, y, seed=0):
        return seconds(lambda: PSGESymbolicRegressor(random_state=seed).fit(X, y))

    laws = pd.read_csv(data / "measured_laws.csv").to_dict("records")
    experiments = [Experiment(law, 20, 0) for law in laws if ";" not in law["variables"]]
    with warnings.catch_warnings(action="ignore"):
        small = np.median([timed(rows.X, rows.y) for rows in experiments])
    boston = np.median([timed(*load_boston_housing(), seed) for seed in range(3)])
    return {"The median default fit on a law of one variable": (small, "Boston Housing", boston)}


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
        "built-in tanh": {"grammar": grammar.format("tanh")},
        **{
            name: {"grammar": grammar.format("f"), "functions": {"f": f}}
            for name, f in functions.items()
        },
        "A callable squared error": {"grammar": grammar.format("tanh"), "loss": squared},
    }
    models = {
        name: PSGESymbolicRegressor(generations=100, random_state=0, **case)
        for name, case in cases.items()
    }
    taken = {name: seconds(lambda m=m: m.fit(X, y), repeats=2) for name, m in models.items()}
    built_in = taken.pop("built-in tanh")
    return {name: (value, "the built-in `tanh`", built_in) for name, value in taken.items()}


PARTS = {part.__name__: part for part in (start_up, small_fits, own_code)}


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    options = arguments.parse_args()
    warm_up()
    rows = {
        name: {"seconds": f"{taken:.2f}", "beside": other, "ratio": f"{taken / baseline:.2f}"}
        for part in options.parts
        for name, (taken, other, baseline) in report.remembered(PARTS[part], options.data).items()
    }
    report.table("waiting", rows)


if __name__ == "__main__":
    main()
