"""Test R² and formula size on the PMLB tables, beside the peers."""

import pandas as pd
from harness import METHODS, fit_and_test, parser, run_all, show, sympy_size
from sklearn.model_selection import train_test_split

SMALL_TABLE = 150


def run(path, method, limit, seed):
    table = pd.read_csv(path, sep="\t", dtype=float)
    X, X_test, y, y_test = train_test_split(
        table.drop(columns="target").to_numpy(), table["target"].to_numpy(), random_state=seed
    )
    fitted, scores = fit_and_test(method, limit, seed, (X, y), (X_test, y_test))
    formula = fitted.formula()
    return {
        "table": path.name.removesuffix(".tsv.gz"),
        "method": method,
        "limit": limit,
        "seed": seed,
        "rows": len(y),
        **scores,
        "size": None if formula is None else sympy_size(formula),
        "formula": str(formula),
    }


def tables(data, pattern="*"):
    return sorted((data / "pmlb").glob(f"{pattern}.tsv.gz"))


def medians(runs):
    return runs.pivot_table("r2", "table", "method", aggfunc="median", sort=False)


def summarise(runs):
    by_table, by_method = medians(runs), runs.groupby("method", sort=False)
    friedman = by_table.index.str.contains("fri_")
    small = ~friedman & (runs.groupby("table")["rows"].first()[by_table.index] < SMALL_TABLE)
    summary = pd.DataFrame(
        {
            "Friedman R²": by_table[friedman].mean(),
            "other R²": by_table[~friedman].mean(),
            "small R²": by_table[small].mean(),
            "undefined rows": by_method["undefined"].sum(),
            "size": by_method["size"].median(),
            "R² < -1": by_method["r2"].agg(lambda r2: (r2 < -1).sum()),
            "fits": by_method.size(),
            "seconds": by_method["seconds"].mean(),
        }
    )
    if "operon" in by_table:
        summary["level with Operon"] = by_table.ge(by_table["operon"] - 0.005, axis=0).sum()
    if "ridge" in by_table:
        summary["0.03 below ridge"] = by_table.lt(by_table["ridge"] - 0.03, axis=0).sum()
    return summary


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--methods", nargs="+", default=list(METHODS))
    arguments.add_argument("--seconds", type=float, default=3)
    arguments.add_argument("--splits", type=int, default=4)
    arguments.add_argument("--tables", choices=["all", "friedman", "other"], default="all")
    options = arguments.parse_args()
    cases = [
        (path, method, options.seconds, seed)
        for path in tables(options.data)
        if options.tables in ("all", "friedman" if "fri_" in path.name else "other")
        for seed in range(options.splits)
        for method in options.methods
    ]
    runs = run_all(run, cases, options)
    show(medians(runs))
    show(summarise(runs))


if __name__ == "__main__":
    main()
