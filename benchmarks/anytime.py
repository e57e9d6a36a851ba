"""Test R² against time on the Friedman tables, for us and for Operon."""

from pathlib import Path

import matplotlib.pyplot as plt
from accuracy import run, tables
from harness import parser, run_all, show

# Operon counts its time in whole seconds.
LIMITS = {"ours": (0.3, 1, 3, 10), "operon": (1, 3, 10)}


def plot(runs, path):
    figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
    by_table = runs.groupby(["method", "limit", "table"])[["seconds", "r2"]].median()
    for method, label in (("ours", "sgeregressor"), ("operon", "Operon")):
        groups = by_table.loc[method].groupby("limit")
        middle, r2 = groups.median(), groups["r2"]
        ax.plot(middle["seconds"], middle["r2"], "o-", label=label)
        ax.fill_between(middle["seconds"], r2.quantile(0.25), r2.quantile(0.75), alpha=0.15)
    ax.set(xscale="log", xlabel="Seconds a fit, one thread", ylabel="Test R²")
    ax.set_title("Friedman tables: median and quartiles", fontsize="medium")
    ax.set_xticks(LIMITS["ours"], LIMITS["ours"])
    ax.legend(loc="lower right")
    figure.savefig(path, dpi=110)


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--splits", type=int, default=3)
    arguments.add_argument("--plot", type=Path, default="anytime.png")
    options = arguments.parse_args()
    cases = [
        (path, method, limit, seed)
        for path in tables(options.data, "*fri_*")
        for seed in range(options.splits)
        for method, limits in LIMITS.items()
        for limit in limits
    ]
    runs = run_all(run, cases, options)
    medians = runs.pivot_table("r2", "table", ["method", "limit"], aggfunc="median")
    show(medians)
    show(medians.agg(["median", "mean"]))
    plot(runs, options.plot)


if __name__ == "__main__":
    main()
