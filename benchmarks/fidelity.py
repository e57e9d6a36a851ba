"""Compare ``paper()`` with runs of the authors' program, group by group."""

import sys

import numpy as np
import pandas as pd
import report
from harness import parser, run_all
from scipy.stats import mannwhitneyu

from sgeregressor import PSGESymbolicRegressor
from sgeregressor.datasets import load_boston_housing, make_pagie, make_quartic

GROUP = ["population", "generations", "problem", "grammar", "mutation"]
PROBLEMS = {"quartic": make_quartic, "pagie": make_pagie, "boston": load_boston_housing}
ALPHA = 0.01


def run(group, seed):
    population, generations, problem, grammar, mutation = group
    X, y = (part.to_numpy() for part in PROBLEMS[problem]())
    model = PSGESymbolicRegressor.paper(
        population_size=population,
        generations=generations,
        grammar=grammar,
        mutation=mutation,
        sigma=0.001 if problem == "boston" else 0.0025,
        random_state=seed,
    )
    test_rrse = np.nan
    if problem == "boston":
        test, train = np.split(np.random.default_rng(seed).permutation(len(y)), [51])
        errors = model.fit(X[train], y[train]).best_expression_(X[test]) - y[test]
        test_rrse = np.nan_to_num(np.sqrt(np.mean(errors**2) / np.var(y[test])), nan=np.inf)
    else:
        model.fit(X, y)
    scores = {"train_rrse": model.best_fitness_, "test_rrse": test_rrse}
    return {**dict(zip(GROUP, group, strict=True)), "seed": seed, **scores}


def compare(ours, theirs):
    rows = []
    for group, reference in theirs.groupby(GROUP):
        for measure in reference[["train_rrse", "test_rrse"]].dropna(axis=1, how="all"):
            a, b = ours.groupby(GROUP).get_group(group)[measure], reference[measure]
            rows.append((*group, measure, a.median(), b.median(), mannwhitneyu(a, b).pvalue))
    table = pd.DataFrame(rows, columns=[*GROUP, "measure", "ours", "theirs", "p"])
    return table.assign(corrected=np.minimum(table["p"] * len(table), 1.0))


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--runs", type=int, default=100)
    options = arguments.parse_args()
    theirs = pd.read_csv(options.data / "reference_runs.csv")
    groups = list(theirs[GROUP].drop_duplicates().itertuples(index=False, name=None))
    ours = run_all(
        run, [(group, seed) for group in groups for seed in range(options.runs)], options
    )
    table = compare(ours, theirs)
    n_different = (table["corrected"] < ALPHA).sum()
    row = {
        "tests": str(len(table)),
        f"that differ at {ALPHA}": str(n_different),
        "smallest p": f"{table['p'].min():.3f}",
        "once corrected": f"{table['corrected'].min():.2f}",
    }
    print(table.round(4).to_string(), end="\n\n")
    report.table("fidelity", {"`paper()`": row})
    sys.exit(int(n_different > 0))


if __name__ == "__main__":
    main()
