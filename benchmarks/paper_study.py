"""The paper's study, its control and its future work, as the tables of docs/study.md."""

import report
from harness import parser

from sgeregressor.study import paper_problems, run_study, study_estimators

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


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--studies", nargs="+", choices=RUNS, default=list(RUNS))
    options = arguments.parse_args()
    for study in options.studies:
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


if __name__ == "__main__":
    main()
