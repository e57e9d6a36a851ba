"""The classifier and the transformer, beside their peers."""

import time
import warnings

import numpy as np
import pandas as pd
import report
from harness import main, run_all, seconds
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression, RidgeCV
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from tables import SECONDS, split, tables

from sgeregressor import PSGESymbolicClassifier, PSGESymbolicTransformer

CLASSIFIERS = ["ours", "logistic", "gplearn", "forest"]


class GplearnClassifier:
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


def make_classifier(method, limit, seed, **known):
    if method == "ours":
        X = np.random.default_rng(0).uniform(1, 2, (200, 1))  # so that no timing includes loading
        PSGESymbolicClassifier(population_size=20, generations=15).fit(X, X[:, 0] > 1.5)
        settings = {"generations": None, "max_time": limit, **known}
        return PSGESymbolicClassifier(random_state=seed, **settings)
    return {
        "logistic": make_pipeline(StandardScaler(), LogisticRegression(max_iter=1000)),
        "forest": RandomForestClassifier(random_state=seed),
        "gplearn": GplearnClassifier(limit, seed),
    }[method]


def split_classes(path, seed):
    table = pd.read_csv(path, sep="\t").drop_duplicates()
    X, y = table.drop(columns="target").to_numpy(float), table["target"].to_numpy()
    return train_test_split(X, y, stratify=y, random_state=seed)


def class_tables(data):
    return sorted((data / "classification").glob("*.tsv.gz"))


def run_classifier(path, method, limit, seed, parameters=()):
    X, X_test, y, y_test = split_classes(path, seed)
    with warnings.catch_warnings(action="ignore"):
        model = make_classifier(method, limit, seed, **dict(parameters))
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


def classification(options):
    """AUC and log loss on the tables with classes."""
    cases = [
        (path, method, SECONDS, seed)
        for path in class_tables(options.data)
        for seed in range(3)
        for method in CLASSIFIERS
    ]
    runs = run_all(run_classifier, cases, options)
    by_table = runs.pivot_table("log loss", "table", "method")
    rows = {
        method: {
            **{
                name: report.plus_minus(*report.over_tables(fits, name, np.mean))
                for name in ("AUC", "log loss")
            },
            "tables with a lower log loss than ours": str(
                (by_table[method] < by_table[CLASSIFIERS[0]]).sum()
            ),
            "nodes a formula": f"{fits['size'].mean():.0f}".replace("nan", ""),
        }
        for method, fits in runs.groupby("method", sort=False)
    }
    report.table("classification", rows)


N_COLUMNS = 8


def gplearn_columns(X, y, limit, seed):
    from gplearn.genetic import SymbolicTransformer

    functions = ("add", "sub", "mul", "div", "sin", "cos", "log", "sqrt")
    model = SymbolicTransformer(
        generations=0,
        n_components=N_COLUMNS,
        function_set=functions,
        warm_start=True,
        random_state=seed,
    )
    end = time.perf_counter() + limit
    while time.perf_counter() < end:
        model.set_params(generations=model.generations + 1).fit(X, y)
    return model


def run_transformer(path, limit, seed):
    (X, y), (X_test, y_test) = split(path, seed)
    ours = PSGESymbolicTransformer(
        n_components=N_COLUMNS, generations=None, max_time=limit, random_state=seed
    )
    row = {"table": path.name.removesuffix(".tsv.gz")}
    with warnings.catch_warnings(action="ignore"):
        columns = {
            "ours": ours.fit(X, y).transform,
            "gplearn": gplearn_columns(X, y, limit, seed).transform,
            "raw": np.asarray,
        }
        for name, transform in columns.items():
            ridge = make_pipeline(StandardScaler(), RidgeCV()).fit(transform(X), y)
            row[name] = ridge.score(transform(X_test), y_test)
    return {**row, "size of ours": np.mean([formula.size for formula in ours.expressions_])}


def features(options):
    """Ridge regression on eight found columns of the Friedman tables."""
    cases = [(path, SECONDS, s) for path in tables(options.data, "*fri_*") for s in range(3)]
    runs = run_all(run_transformer, cases, options)
    labels = {
        "ours": "ours",
        "gplearn": "gplearn's `SymbolicTransformer`",
        "raw": "the raw columns",
    }
    rows = {
        label: {"test R²": report.plus_minus(*report.over_tables(runs, name, np.mean))}
        for name, label in labels.items()
    }
    rows["ours"]["nodes a column"] = f"{runs['size of ours'].mean():.1f}"
    report.table("features", rows, "columns")


PARTS = [classification, features]

if __name__ == "__main__":
    main(__doc__, PARTS)
