"""NIST's nonlinear regression problems with no form given, beside the certified models."""

import numpy as np
import pandas as pd
import report
import sympy
from harness import parser, run_all

from sgeregressor import PSGESymbolicRegressor

PROBLEMS = ["DanWood", "BoxBOD", "Misra1a", "Rat42", "Chwirut1", "Gauss1"]


def run(folder, problem, seed):
    table = pd.read_csv(folder / f"{problem['name']}.csv")
    X, y = table.drop(columns="y"), table["y"]
    model = PSGESymbolicRegressor(random_state=seed).fit(X, y)
    formula = model.best_expression_.to_sympy()
    n_constants = len({abs(number) for number in formula.atoms(sympy.Float)})
    return {
        "problem": problem["name"],
        "seed": seed,
        "residual sum": np.sum((model.predict(X) - y) ** 2) / problem["rss"],
        "extra constants": n_constants - len(problem["certified"].split(";")),
        "waves": formula.has(sympy.sin, sympy.cos),
        "noise": model.noise_,
        "formula": model.best_expression_.to_string(3),
    }


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--problems", nargs="+", default=PROBLEMS)
    arguments.add_argument("--seeds", type=int, nargs="+", default=[0, 1, 2])
    options = arguments.parse_args()
    problems = pd.read_csv(options.data / "nist.csv").set_index("name", drop=False)
    cases = [
        (options.data / "nist", problems.loc[name], seed)
        for name in options.problems
        for seed in options.seeds
    ]
    rows = {
        problem: {
            "largest residual sum over NIST's": f"{fits['residual sum'].max():.2f}",
            "most extra constants": str(fits["extra constants"].max()),
            "formulas with a wave": str(fits["waves"].sum()),
        }
        for problem, fits in run_all(run, cases, options).groupby("problem", sort=False)
    }
    report.table("nist", rows, "problem")


if __name__ == "__main__":
    main()
