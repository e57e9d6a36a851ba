"""Each column held to the sign of its correlation: wrong steps, and what the constraint costs."""

import warnings

import numpy as np
import report
from accuracy import split, tables
from harness import parser, run_all
from sklearn.ensemble import HistGradientBoostingRegressor

from sgeregressor import PSGESymbolicRegressor

N_STEPS, ROUNDING = 50_000, 1e-12


def wrong_steps(model, X, signs, random):
    """Count the moves along one column, anywhere in the box, that go the wrong way."""
    start, other = random.uniform(X.min(axis=0), X.max(axis=0), (2, N_STEPS, X.shape[1]))
    moved, end = (np.arange(N_STEPS), random.integers(X.shape[1], size=N_STEPS)), start.copy()
    end[moved] = other[moved]
    before, after = model.best_expression_(start), model.best_expression_(end)
    change = (after - before) * np.sign(end - start)[moved] * signs[moved[1]]
    return int(np.sum(~(change >= -ROUNDING * np.abs(before))))


def run(path, limit, seed):
    (X, y), (X_test, y_test) = split(path, seed)
    signs = np.sign((y - y.mean()) @ (X - X.mean(axis=0))).astype(int)
    budget = {"max_time": limit, "generations": None, "random_state": seed}
    models = {
        "constrained": PSGESymbolicRegressor(monotonic_cst=signs, **budget),
        "free": PSGESymbolicRegressor(**budget),
        "boosting": HistGradientBoostingRegressor(monotonic_cst=signs, random_state=seed),
    }
    with warnings.catch_warnings(action="ignore"):
        scores = {name: model.fit(X, y).score(X_test, y_test) for name, model in models.items()}
    random = np.random.default_rng(seed)
    wrong = {
        f"wrong, {name}": wrong_steps(models[name], X, signs, random)
        for name in ("constrained", "free")
    }
    return {"table": path.name.removesuffix(".tsv.gz"), **scores, **wrong}


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--seconds", type=float, default=1.5)
    arguments.add_argument("--splits", type=int, default=3)
    options = arguments.parse_args()
    paths = [path for path in tables(options.data) if "fri_" not in path.name]
    runs = run_all(
        run, [(p, options.seconds, s) for p in paths for s in range(options.splits)], options
    )
    labels = {
        "constrained": "with the constraints",
        "free": "without",
        "boosting": "histogram boosting, with them",
    }
    rows = {
        name: {"test R²": report.plus_minus(*report.over_tables(runs, name))} for name in labels
    }
    for name in ("constrained", "free"):
        rows[name]["wrong steps"] = f"{runs[f'wrong, {name}'].sum():,}"
    report.table("monotonic", {labels[name]: row for name, row in rows.items()})


if __name__ == "__main__":
    main()
