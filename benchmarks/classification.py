"""The classifier's AUC and log loss, beside logistic regression, gplearn and a random forest."""

import time
import warnings

import numpy as np
import pandas as pd
import report
from harness import overrides, parser, run_all, seconds
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sgeregressor import PSGESymbolicClassifier


class Gplearn:
    """One formula for each class, as it has two classes only. Each gets its share of the time."""

    def __init__(self, limit, seed):
        self.limit, self.seed, self.scaler = limit, seed, StandardScaler()

    def fit(self, X, y):
        from gplearn.genetic import SymbolicClassifier

        X, classes, self.models = self.scaler.fit_transform(X), np.unique(y), []
        sought = classes[1:] if len(classes) == 2 else classes
        for label in sought:
            model = SymbolicClassifier(generations=0, warm_start=True, random_state=self.seed)
            end = time.perf_counter() + self.limit / len(sought)
            while time.perf_counter() < end:
                model.set_params(generations=model.generations + 1).fit(X, y == label)
            self.models.append(model)

    def predict_proba(self, X):
        each = [model.predict_proba(self.scaler.transform(X)) + 1e-15 for model in self.models]
        chances = each[0] if len(each) == 1 else np.column_stack([p[:, 1] for p in each])
        return chances / chances.sum(axis=1, keepdims=True)


def make(method, limit, seed):
    if method.startswith("ours"):
        X = np.random.default_rng(0).uniform(1, 2, (200, 1))  # so that no timing includes loading
        PSGESymbolicClassifier(population_size=20, generations=15).fit(X, X[:, 0] > 1.5)
        settings = {"generations": None, "max_time": limit, **overrides(method.partition(":")[2])}
        return PSGESymbolicClassifier(random_state=seed, **settings)
    return {
        "logistic": make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000)),
        "forest": RandomForestClassifier(random_state=seed),
        "gplearn": Gplearn(limit, seed),
    }[method]


def run(path, method, limit, seed):
    table = pd.read_csv(path, sep="\t").drop_duplicates()
    X, y = table.drop(columns="target").to_numpy(float), table["target"].to_numpy()
    X, X_test, y, y_test = train_test_split(X, y, stratify=y, random_state=seed)
    with warnings.catch_warnings(action="ignore"):
        model = make(method, limit, seed)
        taken = seconds(lambda: model.fit(X, y))
        chances = model.predict_proba(X_test)
    formulas = getattr(model, "expressions_", {}).values()
    scores = chances[:, 1] if chances.shape[1] == 2 else chances
    return {
        "table": path.name.removesuffix(".tsv.gz"),
        "method": method,
        "AUC": roc_auc_score(y_test, scores, multi_class="ovr"),
        "log loss": log_loss(y_test, chances),
        "size": np.mean([formula.size for formula in formulas] or [np.nan]),
        "seconds": taken,
        "formulas": "; ".join(formula.to_string(3) for formula in formulas),
    }


def main():
    arguments = parser(__doc__)
    arguments.add_argument(
        "--methods", nargs="+", default=["ours", "logistic", "gplearn", "forest"]
    )
    arguments.add_argument("--seconds", type=float, default=3)
    arguments.add_argument("--splits", type=int, default=6)
    options = arguments.parse_args()
    cases = [
        (path, method, options.seconds, seed)
        for path in sorted((options.data / "classification").glob("*.tsv.gz"))
        for seed in range(options.splits)
        for method in options.methods
    ]
    runs = run_all(run, cases, options)
    by_table = runs.pivot_table("log loss", "table", "method")
    rows = {
        method: {
            **{
                name: report.plus_minus(*report.over_tables(fits, name, np.mean))
                for name in ("AUC", "log loss")
            },
            "tables with a lower log loss than ours": str(
                (by_table[method] < by_table[options.methods[0]]).sum()
            ),
            "nodes a formula": f"{fits['size'].mean():.0f}".replace("nan", ""),
        }
        for method, fits in runs.groupby("method", sort=False)
    }
    report.table("classification", rows)


if __name__ == "__main__":
    main()
