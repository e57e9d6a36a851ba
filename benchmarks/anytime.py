"""Test R² against the whole time of ``fit`` on the Friedman tables, for us and for Operon."""

import matplotlib.pyplot as plt
import numpy as np
import report
from accuracy import r2, run, tables
from harness import parser, run_all

# Operon counts its time in whole seconds.
LIMITS = {"ours": (0.1, 0.2, 0.5, 1.0, 3.0), "operon": (1.0, 3.0, 10.0)}


def plot(runs):
    figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
    for method, fits in runs.groupby("method", sort=False):
        points = [
            (g["seconds"].mean(), *report.over_tables(g, "r2")) for _, g in fits.groupby("limit")
        ]
        ax.errorbar(*np.transpose(points), fmt="o-", capsize=3, label=report.LABELS[method])
    ax.set(
        xscale="log", xlabel="Seconds a fit, on one thread", ylabel="Test R² on the Friedman tables"
    )
    ticks = [0.2, 0.5, 1, 2, 5, 10]
    ax.set_xticks(ticks, ticks)
    ax.legend(loc="lower right")
    report.picture("anytime", figure)


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--splits", type=int, default=4)
    options = arguments.parse_args()
    cases = [
        (path, method, limit, seed)
        for path in tables(options.data, "*fri_*")
        for seed in range(options.splits)
        for method, limits in LIMITS.items()
        for limit in limits
    ]
    runs = run_all(run, cases, options)
    rows = {
        f"{report.LABELS[method]}, {limit:g} s": {
            "seconds taken": f"{fits['seconds'].mean():.2f}",
            "test R²": r2(fits),
        }
        for (method, limit), fits in runs.groupby(["method", "limit"], sort=False)
    }
    report.table("anytime", rows, "time limit")
    plot(runs)


if __name__ == "__main__":
    main()
