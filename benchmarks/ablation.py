"""The default search with one part changed at a time, for equal numbers of children."""

import accuracy
import recovery
import report
from harness import fit_and_test, parser, run_all

from sgeregressor import Grammar

GENERATIONS, EQUATION_GENERATIONS = 60, 100
FRIEDMAN_SEEDS, OTHER_SEEDS = 48, 2
CHANGES = {
    **{
        f"`{name}={value!r}`".replace("'", '"'): {name: value}
        for name, value in [
            ("variation", "lists"),
            ("survival", "elitist"),
            ("scaling", None),
            ("avoid_repeats", False),
            ("learning_factor", 0),
            ("mutation", "standard"),
            ("sigma", "auto"),
            ("final_choice", "best_fitness"),
            ("extrapolation_margin", None),
        ]
    },
    "the grammar without shapes": {
        "grammar": str(Grammar("extended")).replace("| <any-shape> @3.0", "")
    },
}


def run(source, seed, parameters):
    """Fit a table, or rows that a function makes from the seed."""
    train, test = source(seed) if callable(source) else accuracy.split(source, seed)
    fitted, scores = fit_and_test("ours", None, seed, train, test, **dict(parameters))
    model = fitted.model
    return {
        "table": getattr(source, "name", "made up"),
        **scores,
        "size": model.best_expression_.size,
        "rates": model.mutation_array_,
    }


def fits(sources, n_seeds, options, generations=GENERATIONS, **parameters):
    items = sorted({**parameters, "generations": generations}.items())
    return run_all(run, [(s, seed, items) for s in sources for seed in range(n_seeds)], options)


def recovered(seeds, options, generations=EQUATION_GENERATIONS, **parameters):
    items = sorted({**parameters, "generations": generations}.items())
    equations = recovery.equations(options.data)
    cases = [(equation, "ours", None, 0.0, seed, items) for equation in equations for seed in seeds]
    return run_all(recovery.run, cases, options)["recovered"]


def main():
    options = parser(__doc__).parse_args()
    friedman = accuracy.tables(options.data, "*fri_*")
    others = [path for path in accuracy.tables(options.data) if path not in friedman]
    rows, baseline = {}, None
    for name, change in {"none": {}, **CHANGES}.items():
        runs = (
            fits(friedman, FRIEDMAN_SEEDS, options, **change),
            fits(others, OTHER_SEEDS, options, **change),
        )
        baseline = baseline or runs
        rows[name] = {
            "error, Friedman": report.error_change(runs[0], baseline[0]) if change else "",
            "error, other tables": report.error_change(runs[1], baseline[1]) if change else "",
            "median size there": report.median(runs[1]["size"], 0),
            "fits with R² < 0": str(sum((part["r2"] < 0).sum() for part in runs)),
            "recovered, of 58": report.count(recovered([0], options, **change)),
        }
    report.table("ablation", rows, "change")


if __name__ == "__main__":
    main()
