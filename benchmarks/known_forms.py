"""NIST's nonlinear regression problems with the form given, and no starting values."""

import re

import numpy as np
import pandas as pd
import report
from harness import parser, run_all, seconds
from scipy.optimize import linear_sum_assignment

from sgeregressor import PSGESymbolicRegressor


def digits(found, certified):
    return -np.log10(np.abs(found / certified - 1) + 1e-15)


def run(folder, problem, seed):
    table = pd.read_csv(folder / f"{problem['name']}.csv")
    X, y, names = (
        table.drop(columns="y"),
        table["y"],
        sorted(set(re.findall(r"b\d", problem["model"]))),
    )
    model = PSGESymbolicRegressor.from_formula(problem["model"], names, random_state=seed)
    taken = seconds(lambda: model.fit(X, y))
    values, errors = model.constants_.loc[names].to_numpy().T
    certified, deviations = (
        np.float64(problem[key].split(";")) for key in ("certified", "certified_sd")
    )
    # Like terms may change places, and a constant its sign, without changing the curve.
    agreement = digits(np.abs(values)[None, :], np.abs(certified)[:, None])
    order = linear_sum_assignment(agreement, maximize=True)[1]
    return {
        "problem": problem["name"],
        "digits of the constants": agreement[np.arange(len(order)), order].min(),
        "digits of the errors": digits(errors[order], deviations).min(),
        "in order": digits(values, certified).min() > 4,
        "residual sum over NIST's": np.sum((model.predict(X) - y) ** 2) / problem["rss"],
        "seconds": taken,
    }


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--seeds", type=int, default=5)
    options = arguments.parse_args()
    problems = pd.read_csv(options.data / "nist.csv").to_dict("records")
    cases = [(options.data / "nist", p, seed) for p in problems for seed in range(options.seeds)]
    runs = run_all(run, cases, options)
    row = {
        "fewest right digits of a constant": f"{runs['digits of the constants'].min():.1f}",
        "of a standard error": f"{runs['digits of the errors'].min():.1f}",
        "longest fit, s": f"{runs['seconds'].max():.1f}",
        "with terms in another order": ", ".join(runs["problem"][~runs["in order"]].unique()),
    }
    report.table("known-forms", {f"{len(runs)} fits": row})


if __name__ == "__main__":
    main()
