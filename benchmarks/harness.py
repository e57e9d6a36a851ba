"""What the benchmarks share: arguments, timing, and the peers' settings."""

import argparse
import ast
import functools
import math
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import sympy
from joblib import Parallel, delayed, parallel_config
from report import key_of, remembered
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import RidgeCV
from sklearn.preprocessing import StandardScaler

from sgeregressor import PSGESymbolicRegressor

OPERON_SYMBOLS = "add,sub,mul,div,sin,cos,exp,log,sqrt,square,constant,variable"


def parser(description):
    """Return a parser with the arguments that every benchmark takes."""
    arguments = argparse.ArgumentParser(description=description)
    arguments.add_argument("data", type=Path, nargs="?", help="the folder of benchmark data")
    arguments.add_argument("--n-jobs", type=int, default=1, help="fits to run side by side")
    arguments.add_argument("--out", type=Path, help="a CSV file with a row for each fit")
    arguments.set_defaults(batches=[])  # a script may call run_all several times
    return arguments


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
    PSGESymbolicRegressor(population_size=20, generations=15).fit(X, X[:, 0] + np.sin(9 * X[:, 1]))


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


def sympy_size(formula):
    return sum(1 for _ in sympy.preorder_traversal(formula))


class Ours:
    """The default search on raw data. ``ours:name=value,...`` changes parameters."""

    def __init__(self, name, limit, seed, scale, **known):
        settings = {
            "generations": None,
            "max_time": limit,
            **known,
            **overrides(name.partition(":")[2]),
        }
        self.model = PSGESymbolicRegressor(on_invalid="nan", random_state=seed, **settings)
        self.fit, self.predict = self.model.fit, self.model.predict

    def formula(self):
        return self.model.best_expression_.to_sympy()


class Scaled:
    """A peer on standardised data, or with `scale` off on the data as it is."""

    def __init__(self, name, limit, seed, scale):
        self.limit, self.seed = limit, seed
        self.x_scaler, self.y_scaler = (
            StandardScaler(with_mean=scale, with_std=scale) for _ in range(2)
        )

    def fit(self, X, y):
        self.search(self.x_scaler.fit_transform(X), self.y_scaler.fit_transform(y[:, None])[:, 0])

    def predict(self, X):
        scaled = self.model.predict(np.asfortranarray(self.x_scaler.transform(X)))
        return scaled.astype(float) * (self.y_scaler.scale_ or 1.0) + (self.y_scaler.mean_ or 0.0)

    def formula(self):
        return None


class Operon(Scaled):
    """Operon with fitted constants, NSGA-II, and the population that is best within seconds."""

    def search(self, X, y):
        from pyoperon.sklearn import SymbolicRegressor

        self.names = [f"x{column}" for column in range(X.shape[1])]
        self.model = SymbolicRegressor(
            allowed_symbols=OPERON_SYMBOLS,
            objectives=["r2", "length"],
            optimizer_iterations=3,
            tournament_size=3,
            population_size=300,
            pool_size=300,
            model_selection_criterion="bayesian_information_criterion",
            generations=10**6,
            max_evaluations=10**12,
            max_time=math.ceil(self.limit),  # it takes whole seconds
            n_threads=1,
            random_state=self.seed,
        ).fit(np.asfortranarray(X), y)

    def formula(self):
        return sympy.sympify(self.model.get_model_string(self.model.model_, 8, self.names))


class Gplearn(Scaled):
    """gplearn has no time limit, so it gets whole generations until the time is up."""

    def search(self, X, y):
        from gplearn.genetic import SymbolicRegressor

        functions = ("add", "sub", "mul", "div", "sin", "cos", "log", "sqrt")
        self.model = SymbolicRegressor(
            generations=0, function_set=functions, metric="mse", warm_start=True
        ).set_params(random_state=self.seed)
        end = time.perf_counter() + self.limit
        while time.perf_counter() < end:
            self.model.set_params(generations=self.model.generations + 1).fit(X, y)

    def formula(self):
        signs = {
            "add": lambda a, b: a + b,
            "sub": lambda a, b: a - b,
            "mul": lambda a, b: a * b,
            "div": lambda a, b: a / b,
        }
        return sympy.sympify(str(self.model._program).lower(), locals=signs)


class Ridge(Scaled):
    """Ridge regression, with scikit-learn's choice of the penalty."""

    def search(self, X, y):
        self.model = RidgeCV().fit(X, y)


class Forest(Scaled):
    """A random forest with scikit-learn's defaults."""

    def search(self, X, y):
        self.model = RandomForestRegressor(random_state=self.seed).fit(X, y)


METHODS = {
    "ours": Ours,
    "operon": Operon,
    "gplearn": Gplearn,
    "ridge": Ridge,
    "forest": Forest,
}


def fit_and_test(name, limit, seed, train, test, scale=True, **known):
    """Return a fitted method, and its test R², undefined test rows and seconds.

    For every method alike, an undefined prediction becomes the training mean.
    """
    method = METHODS[name.partition(":")[0]](name, limit, seed, scale, **known)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        taken = seconds(lambda: method.fit(*train))
        predictions = method.predict(test[0])
        undefined = ~np.isfinite(predictions)
        errors = np.where(undefined, train[1].mean(), predictions) - test[1]
        r2 = 1 - np.mean(errors**2) / np.var(test[1])
    return method, {"r2": r2, "undefined": undefined.sum(), "seconds": taken}


def read_law(text, names):
    """Parse a formula from the benchmark data, and return it in the symbols x0, x1, ..."""
    symbols = sympy.symbols(f"x:{len(names)}")
    known = {"min": sympy.Min, "max": sympy.Max, **dict(zip(names, symbols, strict=True))}
    return sympy.sympify(text, locals=known), symbols


def values_of(formula, symbols, X):
    with np.errstate(all="ignore"):
        return np.broadcast_to(np.real(sympy.lambdify(symbols, formula)(*X.T)), len(X))
