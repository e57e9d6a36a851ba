"""How often a target of pure noise gives the mean, as it should."""

import itertools
import warnings

import numpy as np
import report
from harness import parser, run_all

from sgeregressor import PSGESymbolicRegressor


def run(n_rows, n_columns, mean, seed):
    random = np.random.default_rng([n_rows, n_columns, mean, seed])
    X, y = random.uniform(1, 10, (n_rows, n_columns)), random.normal(mean, 1, n_rows)
    with warnings.catch_warnings(action="ignore"):
        formula = PSGESymbolicRegressor(random_state=seed).fit(X, y).best_expression_
    return {"rows": n_rows, "the mean": formula.size == 1, "formula": str(formula)}


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--seeds", type=int, default=5)
    options = arguments.parse_args()
    cases = itertools.product([8, 20, 50, 200], [1, 5], [0, 5], range(options.seeds))
    hits = run_all(run, cases, options).groupby("rows")["the mean"]
    row = {f"{n_rows} rows": f"{flags.sum()} of {len(flags)}" for n_rows, flags in hits}
    report.table("pure-noise", {"fits that gave the mean": row})


if __name__ == "__main__":
    main()
