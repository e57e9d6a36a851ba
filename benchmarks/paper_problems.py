"""The default search on the paper's three problems, beside linear regression and a forest."""

import numpy as np
import pandas as pd
from harness import seconds, show, warm_up
from sklearn.ensemble import RandomForestRegressor
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import KFold, cross_validate

from sgeregressor import PSGESymbolicRegressor
from sgeregressor.datasets import load_boston_housing, make_pagie, make_quartic


def boston(make):
    folds = KFold(5, shuffle=True, random_state=0)
    runs = [cross_validate(make(seed), *load_boston_housing(), cv=folds) for seed in range(3)]
    scores = np.array([run["test_score"] for run in runs])
    taken = np.median([run["fit_time"] for run in runs])
    return {"mean R²": scores.mean(), "worst fold": scores.min(), "seconds a fit": taken}


def exact(make):
    models = [PSGESymbolicRegressor(random_state=seed) for seed in range(10)]
    taken = [seconds(lambda model=model: model.fit(*make())) for model in models]
    errors = np.array([model.best_fitness_ for model in models])
    return {
        "median RRSE": f"{np.median(errors):.1e}",
        "exact of 10": (errors < 1e-9).sum(),
        "median size": np.median([model.best_expression_.size for model in models]),
        "seconds a fit": round(np.median(taken), 2),
    }


def main():
    warm_up()
    methods = {
        "ours": lambda seed: PSGESymbolicRegressor(random_state=seed),
        "linear": lambda seed: LinearRegression(),
        "forest": lambda seed: RandomForestRegressor(random_state=seed),
    }
    show(pd.DataFrame({name: boston(make) for name, make in methods.items()}).T)
    show(pd.DataFrame({"quartic": exact(make_quartic), "pagie": exact(make_pagie)}).T)


if __name__ == "__main__":
    main()
