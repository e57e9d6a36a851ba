"""Our regressor and its peers behind one interface, each with its set-up."""

import math
import time
import warnings

import numpy as np
import sympy
from harness import seconds
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import RidgeCV
from sklearn.preprocessing import StandardScaler

from sgeregressor import PSGESymbolicRegressor

OPERON_SYMBOLS = "add,sub,mul,div,sin,cos,exp,log,sqrt,square,constant,variable"


class Ours:
    """The default search on raw data."""

    def __init__(self, limit, seed, scale, **known):
        settings = {"generations": None, "max_time": limit, **known}
        self.model = PSGESymbolicRegressor(on_invalid="nan", random_state=seed, **settings)
        self.fit, self.predict = self.model.fit, self.model.predict

    def formula(self):
        return self.model.best_expression_.to_sympy()


class Scaled:
    """A peer on standardised data, or with `scale` off on the data as it is."""

    def __init__(self, limit, seed, scale):
        self.limit, self.seed = limit, seed
        self.x_scaler, self.y_scaler = (
            StandardScaler(with_mean=scale, with_std=scale) for _ in range(2)
        )

    def fit(self, X, y):
        self.search(self.x_scaler.fit_transform(X), self.y_scaler.fit_transform(y[:, None])[:, 0])

    def predict(self, X):
        scaled = self.model.predict(np.asfortranarray(self.x_scaler.transform(X)))
        return scaled.astype(float) * (self.y_scaler.scale_ or 1.0) + (self.y_scaler.mean_ or 0.0)

    def formula(self):
        return None


class Operon(Scaled):
    """Operon with fitted constants, NSGA-II, and the population that is best within seconds."""

    def search(self, X, y):
        from pyoperon.sklearn import SymbolicRegressor

        self.names = [f"x{column}" for column in range(X.shape[1])]
        self.model = SymbolicRegressor(
            allowed_symbols=OPERON_SYMBOLS,
            objectives=["r2", "length"],
            optimizer_iterations=3,
            tournament_size=3,
            population_size=300,
            pool_size=300,
            model_selection_criterion="bayesian_information_criterion",
            generations=10**6,
            max_evaluations=10**12,
            max_time=math.ceil(self.limit),  # it takes whole seconds
            n_threads=1,
            random_state=self.seed,
        ).fit(np.asfortranarray(X), y)

    def formula(self):
        return sympy.sympify(self.model.get_model_string(self.model.model_, 8, self.names))


class Gplearn(Scaled):
    """gplearn has no time limit, so it gets whole generations until the time is up."""

    def search(self, X, y):
        from gplearn.genetic import SymbolicRegressor

        functions = ("add", "sub", "mul", "div", "sin", "cos", "log", "sqrt")
        self.model = SymbolicRegressor(
            generations=0, function_set=functions, metric="mse", warm_start=True
        ).set_params(random_state=self.seed)
        end = time.perf_counter() + self.limit
        while time.perf_counter() < end:
            self.model.set_params(generations=self.model.generations + 1).fit(X, y)

    def formula(self):
        signs = {
            "add": lambda a, b: a + b,
            "sub": lambda a, b: a - b,
            "mul": lambda a, b: a * b,
            "div": lambda a, b: a / b,
        }
        return sympy.sympify(str(self.model._program).lower(), locals=signs)


class Ridge(Scaled):
    """Ridge regression, with scikit-learn's choice of the penalty."""

    def search(self, X, y):
        self.model = RidgeCV().fit(X, y)


class Forest(Scaled):
    """A random forest with scikit-learn's defaults."""

    def search(self, X, y):
        self.model = RandomForestRegressor(random_state=self.seed).fit(X, y)


class Boosting(Scaled):
    """Histogram gradient boosting with scikit-learn's defaults."""

    def search(self, X, y):
        self.model = HistGradientBoostingRegressor(random_state=self.seed).fit(X, y)


METHODS = {
    "ours": Ours,
    "operon": Operon,
    "gplearn": Gplearn,
    "ridge": Ridge,
    "forest": Forest,
    "boosting": Boosting,
}


def fit_and_test(name, limit, seed, train, test, scale=True, **known):
    """Return a fitted method, and its test R², undefined test rows and seconds.

    For every method alike, an undefined prediction becomes the training mean.
    """
    method = METHODS[name](limit, seed, scale, **known)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        taken = seconds(lambda: method.fit(*train))
        predictions = method.predict(test[0])
        undefined = ~np.isfinite(predictions)
        errors = np.where(undefined, train[1].mean(), predictions) - test[1]
        r2 = 1 - np.mean(errors**2) / np.var(test[1])
    return method, {"r2": r2, "undefined": undefined.sum(), "seconds": taken}
