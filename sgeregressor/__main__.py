"""``python -m sgeregressor demo`` and ``python -m sgeregressor study``."""

import argparse
import sys
from collections.abc import Sequence
from typing import Any

from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_val_score

from sgeregressor import PSGESymbolicRegressor, __version__
from sgeregressor.datasets import load_boston_housing
from sgeregressor.study import STUDIES, paper_problems, run_study, study_estimators


def _budget(options: argparse.Namespace) -> dict[str, Any]:
    given = {name: getattr(options, name) for name in ("population_size", "generations")}
    return {name: value for name, value in given.items() if value is not None}


def _demo(options: argparse.Namespace) -> None:
    X, y = load_boston_housing()
    model = PSGESymbolicRegressor(random_state=0, n_jobs=options.n_jobs, **_budget(options))
    folds = KFold(5, shuffle=True, random_state=0)
    print("Boston Housing, 5-fold cross-validation. The first run compiles for some 20 seconds.")
    for name, estimator in (("linear regression", LinearRegression()), ("sgeregressor", model)):
        scores = cross_val_score(estimator, X, y, cv=folds, error_score="raise")
        print(f"  {name:<18} R^2 = {scores.mean():.3f} +/- {scores.std():.3f}", flush=True)
    model.fit(X, y)
    print(f"\nFormula, from all rows:\n  {y.name} = {model.best_expression_}")
    print(f"\nMutation array:\n{model.mutation_array_.round(3).to_string()}")


def _study(options: argparse.Namespace) -> None:
    result = run_study(
        study_estimators(options.study, **_budget(options)),
        paper_problems(options.study),
        runs=options.runs,
        out=options.out,
        n_jobs=options.n_jobs,
    )
    print(result.summary().to_string(float_format="{:.4g}".format, na_rep=""), end="\n\n")
    print(result.comparisons().to_string(index=False, float_format="{:.3g}".format))
    try:
        result.save(options.out)
    except ImportError as error:
        print(f"\nThe tables are in {options.out}. {error}, then repeat this command.")
    else:
        print(f"\nThe tables and plots are in {options.out}.")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m sgeregressor", allow_abbrev=False)
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True)
    demo = commands.add_parser("demo", help="cross-validate on Boston Housing", allow_abbrev=False)
    study = commands.add_parser("study", help="rerun the paper's study", allow_abbrev=False)
    study.add_argument("--out", required=True, help="the folder to write to, or to resume from")
    study.add_argument("--runs", type=int, default=100, help="per configuration and problem")
    study.add_argument("--study", choices=STUDIES, default="paper", help="default: paper")
    for command, action in ((demo, _demo), (study, _study)):
        command.add_argument("--n-jobs", type=int, default=-1, help="default: all cores")
        command.add_argument("--population-size", type=int, help="for a quicker run")
        command.add_argument("--generations", type=int, help="for a quicker run")
        command.set_defaults(action=action)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    options = _parser().parse_args(arguments)
    try:
        options.action(options)
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        resumes = " Repeat the command to go on." if options.command == "study" else ""
        print(f"\nInterrupted.{resumes}", file=sys.stderr)
        return 130
    return 0


if __name__ == "__main__":
    sys.exit(main())
