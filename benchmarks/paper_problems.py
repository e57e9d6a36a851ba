"""The default search on the paper's three problems, beside ridge and a forest."""

import report
from harness import fit_and_test, parser, run_all
from sklearn.model_selection import KFold

from sgeregressor import PSGESymbolicRegressor
from sgeregressor.datasets import load_boston_housing, make_pagie, make_quartic

DEFAULTS = {"generations": PSGESymbolicRegressor().generations}


def boston(method, fold, seed):
    X, y = (part.to_numpy() for part in load_boston_housing())
    train, test = list(KFold(5, shuffle=True, random_state=0).split(X))[fold]
    known = DEFAULTS if method == "ours" else {}
    scores = fit_and_test(method, None, seed, (X[train], y[train]), (X[test], y[test]), **known)[1]
    return {"method": method, "seed": seed, **scores}


def exact(make, seed):
    return {"exact": PSGESymbolicRegressor(random_state=seed).fit(*make()).best_fitness_ < 1e-9}


def main():
    options = parser(__doc__).parse_args()
    methods = ("ours", "ridge", "forest")
    cases = [(method, fold, seed) for method in methods for fold in range(5) for seed in range(4)]
    scores = run_all(boston, cases, options).groupby(["method", "seed"])["r2"].mean()
    rows = {"Boston Housing, R²": {method: report.mean(scores[method]) for method in methods}}
    for name, make in (("Quartic", make_quartic), ("Pagie", make_pagie)):
        flags = run_all(exact, [(make, seed) for seed in range(10)], options)["exact"]
        rows[f"{name}, exact"] = {"ours": f"{flags.sum()} of {len(flags)}"}
    report.table("paper-problems", rows)


if __name__ == "__main__":
    main()
