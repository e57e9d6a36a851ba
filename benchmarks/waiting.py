"""What a user waits for: the first fit, small fits, and their own code."""

import collections
import compileall
import math
import os
import subprocess
import sys
import tempfile
import warnings

import numpy as np
import report
from harness import parser, seconds, warm_up
from measured_laws import Experiment, read_laws
from sklearn.datasets import make_friedman1

import sgeregressor
from sgeregressor import PSGESymbolicRegressor
from sgeregressor.datasets import load_boston_housing

REPEATS = 3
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
    pairs = collections.defaultdict(list)

    def time_beside_imports(state, generations, cache):
        before, taken = run(IMPORTS, cache), run(FIT.format(generations), cache)
        name = f"A new process, {state} cache, {generations} generations"
        pairs[name].append((taken, (before + run(IMPORTS, cache)) / 2))

    for _ in range(REPEATS):
        for generations in (20, 2):
            with tempfile.TemporaryDirectory() as cache:
                time_beside_imports("empty", generations, cache)
                for _ in range(REPEATS * (generations == 2)):
                    time_beside_imports("warm", generations, cache)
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


PARTS = {part.__name__: part for part in (start_up, small_fits, own_code)}


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--parts", nargs="+", choices=PARTS, default=list(PARTS))
    options = arguments.parse_args()
    warm_up()
    rows = {}
    for part in options.parts:
        for name, (other, pairs) in report.remembered(PARTS[part], options.data).items():
            taken, beside = np.transpose(pairs)
            ratio = report.mean(taken / beside, 2)
            rows[name] = {"seconds": f"{taken.mean():.2f}", "beside": other, "ratio": ratio}
    report.table("waiting", rows)


if __name__ == "__main__":
    main()
