"""Ridge regression on eight found columns of the Friedman tables, beside gplearn's."""

import time
import warnings

import numpy as np
import report
from accuracy import split, tables
from harness import parser, run_all
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sgeregressor import PSGESymbolicTransformer

N_COLUMNS = 8


def gplearn(X, y, limit, seed):
    from gplearn.genetic import SymbolicTransformer

    functions = ("add", "sub", "mul", "div", "sin", "cos", "log", "sqrt")
    model = SymbolicTransformer(
        generations=0,
        n_components=N_COLUMNS,
        function_set=functions,
        warm_start=True,
        random_state=seed,
    )
    end = time.perf_counter() + limit
    while time.perf_counter() < end:
        model.set_params(generations=model.generations + 1).fit(X, y)
    return model


def run(path, limit, seed):
    (X, y), (X_test, y_test) = split(path, seed)
    ours = PSGESymbolicTransformer(
        n_components=N_COLUMNS, generations=None, max_time=limit, random_state=seed
    )
    row = {"table": path.name.removesuffix(".tsv.gz")}
    with warnings.catch_warnings(action="ignore"):
        columns = {
            "ours": ours.fit(X, y).transform,
            "gplearn": gplearn(X, y, limit, seed).transform,
            "raw": np.asarray,
        }
        for name, transform in columns.items():
            ridge = make_pipeline(StandardScaler(), RidgeCV()).fit(transform(X), y)
            row[name] = ridge.score(transform(X_test), y_test)
    return {**row, "size of ours": np.mean([formula.size for formula in ours.expressions_])}


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--seconds", type=float, default=3)
    arguments.add_argument("--splits", type=int, default=3)
    options = arguments.parse_args()
    cases = [
        (path, options.seconds, s)
        for path in tables(options.data, "*fri_*")
        for s in range(options.splits)
    ]
    runs = run_all(run, cases, options)
    labels = {
        "ours": "ours",
        "gplearn": "gplearn's `SymbolicTransformer`",
        "raw": "the raw columns",
    }
    rows = {
        label: {"test R²": report.plus_minus(*report.over_tables(runs, name, np.mean))}
        for name, label in labels.items()
    }
    rows["ours"]["nodes a column"] = f"{runs['size of ours'].mean():.1f}"
    report.table("features", rows, "columns")


if __name__ == "__main__":
    main()
