"""The default search with one part changed at a time, on short accuracy and recovery runs."""

import accuracy
import numpy as np
import pandas as pd
import recovery
from harness import parser, run_all, show

CHANGES = (
    "",
    "scaling=None",
    "grammar=function_grouped",
    "variation=lists",
    "survival=elitist",
    "avoid_repeats=False",
    "final_choice=best_fitness",
    "extrapolation_margin=None",
    "mutation=standard",
    "sigma=auto",
    "representation=sge",
    "representation=copsge",
    "inheritance=random",
    "inheritance=with_list",
    "group_by_magnitude=True",
)


def run(benchmark, *arguments):
    return {"accuracy": accuracy.run, "recovery": recovery.run}[benchmark](*arguments)


def summarise(runs):
    fits, laws = runs[runs["table"].notna()], runs[runs["equation"].notna()]
    table = accuracy.summarise(fits).drop(columns=["fits", "seconds"])
    # Pairs with the same table and split show a difference best.
    errors = np.log1p(-fits.pivot_table("r2", ["table", "seed"], "method").clip(0, 0.9999))
    change = errors.sub(errors["ours:"], axis="index")
    table["error change %"] = 100 * np.expm1(change.mean())
    table["its s.e."] = 100 * change.sem()
    table["recovered"] = laws.groupby("method")["recovered"].sum()
    return table.loc[fits["method"].unique()]


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--seconds", type=float, default=1)
    arguments.add_argument("--splits", type=int, default=2)
    arguments.add_argument("--changes", nargs="+", default=CHANGES[1:])
    options = arguments.parse_args()
    methods, limit = [f"ours:{change}" for change in ("", *options.changes)], options.seconds
    cases = [
        ("accuracy", path, method, limit, seed)
        for path in accuracy.tables(options.data)
        for seed in range(options.splits)
        for method in methods
    ] + [
        ("recovery", equation, method, limit, 0.0, 0)
        for equation in recovery.equations(options.data)
        for method in methods
    ]
    show(summarise(pd.DataFrame(run_all(run, cases, options))))


if __name__ == "__main__":
    main()
