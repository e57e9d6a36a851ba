"""Hash a few seeded fits, to show that a change altered no result. It takes under a minute.

A hash holds for one kind of processor and one version of the dependencies.
"""

import argparse
import hashlib
import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from sklearn.datasets import make_friedman1
from sklearn.metrics import mean_absolute_error

from sgeregressor import PSGESymbolicClassifier, PSGESymbolicRegressor, PSGESymbolicTransformer
from sgeregressor.datasets import load_boston_housing, make_pagie, make_quartic

SAVED = Path(__file__).with_name("fingerprint.json")


def default_fits():
    """Return fits that between them pass through every part of the default search."""
    random = np.random.default_rng(0)
    t = np.linspace(0.2, 6, 20)[:, None]
    decay, errors = 3 * np.exp(-0.7 * t[:, 0]), random.normal(size=20)
    X, y = make_friedman1(300, noise=1.0, random_state=0)
    a, b, c = (positive := random.uniform(1, 3, (200, 3))).T
    units = {"feature_units": ["kg", "m/s", "m"], "target_unit": "N"}
    x = np.linspace(0, 10, 100)
    spectrum = np.exp(-((x - 3) ** 2)) + 2 * np.exp(-2 * (x - 7) ** 2) + random.normal(0, 0.03, 100)
    mistyped = 7 / a + b + random.normal(0, 0.02, 200) + 3 * (np.arange(200) < 2)
    groups = pd.DataFrame({"t": t[:, 0], "batch": list("abcd") * 5})

    def regressor(**parameters):
        return PSGESymbolicRegressor(**{"generations": 60, **parameters})

    return {
        "law": (PSGESymbolicRegressor(), t, decay + 0.05 * errors),
        "law, relative noise": (PSGESymbolicRegressor(), t, decay * (1 + 0.05 * errors)),
        "six rows": (PSGESymbolicRegressor(), t[::3][:6], (decay + 0.1 * errors)[::3][:6]),
        "pure noise": (PSGESymbolicRegressor(), t, errors),
        "peaks": (PSGESymbolicRegressor(), x[:, None], spectrum),
        "groups": (
            PSGESymbolicRegressor(),
            groups,
            decay * np.tile([1, 2, 3, 4], 5) + 0.05 * errors,
        ),
        "outliers": (regressor(generations=150), positive, mistyped),
        "exact equation": (regressor(generations=300), positive, a * b / (1 + c**2)),
        "table": (regressor(), *load_boston_housing()),
        "long table": (regressor(), *make_friedman1(40_000, noise=1.0, random_state=0)),
        "weights": (regressor(), X, y, random.uniform(0.5, 2, 300)),
        "islands": (regressor(n_islands=2), X, y),
        "huber": (regressor(loss="huber"), X, y),
        "callable loss": (regressor(loss=mean_absolute_error, generations=5), t, decay + errors),
        "units": (regressor(**units), positive, a * b**2 / c),
        "monotonic": (regressor(monotonic_cst={3: 1}), X, y),
        "known form": (
            PSGESymbolicRegressor.from_formula("A*exp(-k*x0)", ["A", "k"]),
            t,
            decay + 0.05 * errors,
        ),
        "classifier": (PSGESymbolicClassifier(generations=40), X, y > 14),
        "transformer": (PSGESymbolicTransformer(generations=40), X, y),
    }


def paper_fits():
    """Return fits of each option that the paper's study has."""
    problems = {"quartic": make_quartic(), "pagie": make_pagie(), "boston": load_boston_housing()}
    changes = {
        "as published": {},
        "standard": {"grammar": "standard", "mutation": "standard"},
        "sge": {"representation": "sge", "inheritance": "with_list"},
        "copsge": {"representation": "copsge", "sigma": "auto", "inheritance": "random"},
    }
    budget = {"population_size": 200, "generations": 30}
    return {
        f"{problem}, {name}": (PSGESymbolicRegressor.paper(**budget, **change), *rows)
        for problem, rows in problems.items()
        for name, change in changes.items()
    }


GROUPS = {"default": default_fits, "paper": paper_fits}


def hash_fit(model, X, *rest, with_errors):
    with warnings.catch_warnings(action="ignore"):
        model.set_params(random_state=0).fit(X, *rest)
    results = [model.front_to_frame()[["formula", "chosen"]].to_csv(), model.history_.to_csv()]
    if hasattr(model, "transform"):
        results.append(model.get_feature_names_out().tolist())
    elif with_errors:
        results.append(model.constants_.to_csv())
    if with_errors and hasattr(model, "predict_interval"):
        results.append(model.predict_interval(X[:5]).tolist())
    return hashlib.sha256(repr(results).encode()).hexdigest()[:12]


def fingerprint(group):
    """Return each fit's hash. The paper has no standard errors, so its own leave them out."""
    fits = GROUPS[group]()
    return {name: hash_fit(*fit, with_errors=group != "paper") for name, fit in fits.items()}


def main():
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--save", action="store_true", help="keep these hashes")
    options = arguments.parse_args()
    saved = json.loads(SAVED.read_text()) if SAVED.exists() else {}
    found = {group: fingerprint(group) for group in GROUPS}
    for group, hashes in found.items():
        changed = [name for name in hashes if hashes[name] != saved.get(group, {}).get(name)]
        print(f"{group}: {len(changed)} of {len(hashes)} fits changed", *changed, sep="\n  ")
    if options.save:
        SAVED.write_text(json.dumps(found, indent=1) + "\n")
    sys.exit(int(found != saved and not options.save))


if __name__ == "__main__":
    main()
