"""What ending early costs: default fits on the laws of one variable, beside the whole budget."""

import report
from harness import parser, run_all
from measured_laws import read_laws, run

from sgeregressor import PSGESymbolicRegressor

WHOLE_BUDGET = {"generations": int(PSGESymbolicRegressor().generations)}
"""A number of generations that is given is spent, even if it equals the default."""


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--rows", type=int, nargs="+", default=[8, 20, 100])
    arguments.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    options = arguments.parse_args()
    cases = [
        (source, law, rows, seed, parameters)
        for source, laws in read_laws(options.data).items()
        for law in laws
        if ";" not in law["variables"]
        for rows in options.rows
        for seed in options.seeds
        for parameters in ({}, WHOLE_BUDGET)
    ]
    runs = run_all(run, cases, options)
    early, whole = runs[::2].reset_index(), runs[1::2].reset_index()
    rows = {
        name: {
            "fits": str(len(fits)),
            "right form": report.share(fits["right form"]),
            "right only here": str((fits["right form"] & ~others["right form"]).sum()),
            "close": report.share(fits["close"]),
        }
        for name, fits, others in (("default", early, whole), ("whole budget", whole, early))
    }
    report.table("early-end", rows)


if __name__ == "__main__":
    main()
