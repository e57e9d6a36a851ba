"""``paper()``: beside the authors' program, and in the paper's study."""

import sys

import numpy as np
import pandas as pd
import report
from harness import main, run_all
from scipy.stats import mannwhitneyu

from sgeregressor import PSGESymbolicRegressor
from sgeregressor.datasets import load_boston_housing, make_pagie, make_quartic
from sgeregressor.study import paper_problems, run_study, study_estimators

GROUP = ["population", "generations", "problem", "grammar", "mutation"]
DATA_SETS = {"quartic": make_quartic, "pagie": make_pagie, "boston": load_boston_housing}
FIDELITY_ALPHA = 0.01


def run(group, seed):
    population, generations, problem, grammar, mutation = group
    X, y = (part.to_numpy() for part in DATA_SETS[problem]())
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


def fidelity(options):
    """Compare with runs of the authors' program, group by group."""
    theirs = pd.read_csv(options.data / "reference_runs.csv")
    groups = list(theirs[GROUP].drop_duplicates().itertuples(index=False, name=None))
    ours = run_all(run, [(group, seed) for group in groups for seed in range(100)], options)
    table = compare(ours, theirs)
    n_different = (table["corrected"] < FIDELITY_ALPHA).sum()
    row = {
        "tests": str(len(table)),
        f"that differ at {FIDELITY_ALPHA}": str(n_different),
        "smallest p": f"{table['p'].min():.3f}",
        "once corrected": f"{table['corrected'].min():.2f}",
    }
    print(table.round(4).to_string(), end="\n\n")
    report.table("fidelity", {"`paper()`": row})
    if n_different:
        sys.exit("paper() differs from the authors' program.")


RUNS = {
    "paper": 100,
    "control": 100,
    "representation": 30,
    "inheritance": 30,
    "features": 30,
    "rates": 12,
}
PROBLEMS = {"quartic": "Quartic", "pagie": "Pagie", "boston": "Boston Housing, test"}
CLAIMS = [
    ("quartic", "SM+FG", "SM+SG", "0.048"),
    ("quartic", "AFM+SG", "SM+SG", "0.004"),
    ("pagie", "AFM+FG", "SM+SG", "0.002"),
    ("pagie", "AFM+FG", "AFM+SG", "0.001"),
    ("pagie", "AFM+FG", "SM+FG", "0.001"),
]
"""On a problem, the paper finds the first better than the second, with this p."""

ALPHA = 0.05


def means(result):
    runs = result.runs.assign(rrse=result.runs["test_rrse"].fillna(result.runs["train_rrse"]))
    return {
        name: {PROBLEMS[p]: report.mean(g["rrse"]) for p, g in fits.groupby("problem", sort=False)}
        for name, fits in runs.groupby("estimator", sort=False)
    }


def tests(result):
    """Return p and A for each problem and ordered pair. Boston Housing counts by its test rows."""
    table, found = result.comparisons(), {}
    for row in table.query("problem != 'boston' or measure == 'test_rrse'").itertuples():
        found[row.problem, row.first, row.second] = row.p_bonferroni, row.a12
        found[row.problem, row.second, row.first] = row.p_bonferroni, 1 - row.a12
    return found


def with_wins(result):
    """Return the means, and whom each configuration beats significantly."""
    rows, found = means(result), tests(result)
    for name, row in rows.items():
        row["beats"] = "; ".join(
            f"{second} on {PROBLEMS[problem].split()[0]}"
            for (problem, first, second), (p, a) in found.items()
            if first == name and p < ALPHA and a > 0.5
        )
    return rows


def claims(result):
    rows = {}
    for problem, first, second, theirs in CLAIMS:
        p, a = tests(result)[problem, first, second]
        rows[f"{PROBLEMS[problem]}: {first} beats {second}"] = {
            "its p": theirs,
            "our p": f"{p:.2g}",
            "A": f"{a:.2f}",
            "replicates": "yes" if p < ALPHA and a > 0.5 else "no",
        }
    return rows


def paper_study(options):
    """The study, its control and its future work, as the tables of docs/study.md."""
    for study in RUNS:
        result = run_study(
            study_estimators(study),
            paper_problems(study),
            runs=RUNS[study],
            out=report.store() and report.store() / "studies" / study,
            n_jobs=options.n_jobs,
            verbose=False,
        )
        report.table(
            f"study-{study}", means(result) if study == "rates" else with_wins(result), "mean RRSE"
        )
        if study == "paper":
            report.table("study-claims", claims(result), "the paper finds")
            report.picture("pagie", result.plot_fitness("pagie").figure)


PARTS = [fidelity, paper_study]

if __name__ == "__main__":
    main(__doc__, PARTS)
