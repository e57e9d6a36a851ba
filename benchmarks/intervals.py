"""How many new measurements the prediction intervals hold: on the measured laws, and on PMLB."""

import warnings

import numpy as np
import pandas as pd
import report
from accuracy import tables
from harness import parser, run_all
from measured_laws import Experiment, read_laws
from sklearn.model_selection import train_test_split

from sgeregressor import PSGESymbolicRegressor

ROWS_PER_VARIABLE = 20


def rows(source, seed):
    if isinstance(source, dict):
        data = Experiment(source, ROWS_PER_VARIABLE, seed)
        errors = np.random.default_rng(seed).normal(
            0, data.noise_size(data.y_clean), len(data.y_clean)
        )
        return data.X, data.X_clean, data.y, data.y_clean + errors
    table = pd.read_csv(source, sep="\t", dtype=float)
    return train_test_split(table.drop(columns="target"), table["target"], random_state=seed)


def run(group, name, source, limit, seed):
    X, X_new, y, y_new = rows(source, seed)
    with warnings.catch_warnings(action="ignore"):
        model = PSGESymbolicRegressor(max_time=limit, random_state=seed).fit(X, y)
        bands = {
            coverage: model.predict_interval(X_new, coverage).T for coverage in (0.5, 0.9, 0.99)
        }
    held = {c: np.mean((low <= y_new) & (y_new <= high)) for c, (low, high) in bands.items()}
    return {"group": group, "name": name, **held}


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--seconds", type=float, default=1)
    arguments.add_argument("--splits", type=int, default=3)
    options = arguments.parse_args()
    cases = [
        (f"{source} laws", law["name"], law, options.seconds, 0)
        for source, laws in read_laws(options.data).items()
        for law in laws
    ]
    cases += [
        (
            "Friedman" if "fri_" in path.name else "other PMLB",
            path.name,
            path,
            options.seconds,
            seed,
        )
        for path in tables(options.data)
        for seed in range(options.splits)
    ]
    means = run_all(run, cases, options).groupby(["group", "name"], sort=False).mean()
    rows = {
        group: {
            **{f"{c:.0%}": report.mean(100 * held[c], 1) for c in held},
            "least and most, at 90%": f"{100 * held[0.9].min():.0f}, {100 * held[0.9].max():.0f}",
        }
        for group, held in means.groupby("group", sort=False)
    }
    report.table("intervals", rows, "data")


if __name__ == "__main__":
    main()
