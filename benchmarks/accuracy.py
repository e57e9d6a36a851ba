"""Test R² and formula size on the PMLB tables, beside the peers."""

import pandas as pd
import report
from harness import METHODS, fit_and_test, parser, run_all, sympy_size
from sklearn.model_selection import train_test_split

SMALL_TABLE = 150


def split(path, seed):
    """Return the training and the test rows of a table."""
    table = pd.read_csv(path, sep="\t", dtype=float)
    X, X_test, y, y_test = train_test_split(
        table.drop(columns="target").to_numpy(), table["target"].to_numpy(), random_state=seed
    )
    return (X, y), (X_test, y_test)


def run(path, method, limit, seed):
    train, test = split(path, seed)
    fitted, scores = fit_and_test(method, limit, seed, train, test)
    formula = fitted.formula()
    return {
        "table": path.name.removesuffix(".tsv.gz"),
        "method": method,
        "limit": limit,
        "rows": len(train[1]),
        **scores,
        "size": None if formula is None else sympy_size(formula),
        "formula": str(formula),
    }


def tables(data, pattern="*"):
    return sorted((data / "pmlb").glob(f"{pattern}.tsv.gz"))


def r2(runs):
    return report.plus_minus(*report.over_tables(runs, "r2"))


def summarise(runs):
    friedman, sizes = runs["table"].str.contains("fri_"), runs["size"].dropna()
    return {
        "8 Friedman tables": r2(runs[friedman]),
        "16 other tables": r2(runs[~friedman]),
        "the small ones of those": r2(runs[~friedman & (runs["rows"] < SMALL_TABLE)]),
        "median size": report.median(sizes, 0) if len(sizes) else "",
        "fits with R² < 0": str((runs["r2"] < 0).sum()),
        "undefined test rows": str(runs["undefined"].sum()),
        "seconds": f"{runs['seconds'].mean():.2f}",
    }


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--methods", nargs="+", default=list(METHODS))
    arguments.add_argument("--seconds", type=float, default=3.0)
    arguments.add_argument("--splits", type=int, default=4, help="small tables get twice as many")
    options = arguments.parse_args()
    cases = [
        (path, method, options.seconds, seed)
        for path in tables(options.data)
        for seed in range(options.splits * (1 + (len(split(path, 0)[0][1]) < SMALL_TABLE)))
        for method in options.methods
    ]
    runs = run_all(run, cases, options)
    by_method = {name: summarise(group) for name, group in runs.groupby("method", sort=False)}
    report.table("accuracy", pd.DataFrame(by_method).to_dict("index"))
    by_table = {
        f"`{table}`": {name: r2(group) for name, group in fits.groupby("method", sort=False)}
        for table, fits in runs.groupby("table")
    }
    report.table("accuracy-by-table", by_table, "table")


if __name__ == "__main__":
    main()
