"""Textbook laws from a few noisy rows, and pure noise."""

import itertools
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import report
import sympy
from harness import main, run_all, seconds
from scipy.optimize import least_squares
from sklearn.model_selection import train_test_split
from tables import tables

from sgeregressor import PSGESymbolicRegressor

ROWS, SEEDS = (8, 20, 100), (0, 1)
PROBABILITIES = (0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 1.0)

FURTHER_LAWS = Path(__file__).with_name("further_laws.csv")
NOISE, N_CLEAN_ROWS = 0.03, 500
EXACT, SPARE_CONSTANTS, LARGEST_CHANGE = 1e-4, 2, 10


def read_law(text, names):
    """Parse a formula from the benchmark data, and return it in the symbols x0, x1, ..."""
    symbols = sympy.symbols(f"x:{len(names)}")
    known = {"min": sympy.Min, "max": sympy.Max, **dict(zip(names, symbols, strict=True))}
    return sympy.sympify(text, locals=known), symbols


def values_of(formula, symbols, X):
    with np.errstate(all="ignore"):
        return np.broadcast_to(np.real(sympy.lambdify(symbols, formula)(*X.T)), len(X))


class Experiment:
    """A law, sampled as a Latin hypercube: noisy rows to fit, and clean ones to judge by."""

    def __init__(self, law, rows_per_variable, seed, noise=NOISE):
        self.ranges = [variable.split(":") for variable in law["variables"].split(";")]
        self.truth, self.symbols = read_law(law["formula"], [name for name, *_ in self.ranges])
        self.relative = law["noise"] == "relative"
        random = np.random.default_rng([zlib.crc32(law["name"].encode()), rows_per_variable, seed])
        self.X = self.design(rows_per_variable * len(self.ranges), random)
        self.X_clean = self.design(N_CLEAN_ROWS, random)
        self.y_clean = values_of(self.truth, self.symbols, self.X_clean)
        y = values_of(self.truth, self.symbols, self.X)
        self.y = y + random.normal(size=len(y)) * self.noise_size(y) * (noise / NOISE)

    def design(self, n_rows, random):
        X = np.empty((n_rows, len(self.ranges)))
        for column, (_, spacing, *ends) in enumerate(self.ranges):
            places = (random.permutation(n_rows) + random.uniform(size=n_rows)) / n_rows
            ends = np.float64(ends)
            logs = spacing == "log"
            values = np.interp(places, (0, 1), np.log(ends) if logs else ends)
            X[:, column] = np.exp(values) if logs else values
        return X

    def noise_size(self, y):
        return NOISE * (np.abs(y) if self.relative else self.y_clean.std())

    def error(self, predictions):
        """Return the RMS distance from the true curve, in deviations of the noise."""
        distance = np.sqrt(
            np.mean(((predictions - self.y_clean) / self.noise_size(self.y_clean)) ** 2)
        )
        return np.inf if np.isnan(distance) else distance

    def refit(self, formula, X, y):
        """Fit each float times a factor. Return the error that is left, and the factors."""
        factors = []

        def loosen(part):
            if part.is_Float:
                factors.append(sympy.Dummy())
                return float(part) * factors[-1]
            return part.func(*map(loosen, part.args)) if part.args else part

        loose = loosen(formula)
        function = sympy.lambdify([self.symbols, factors], loose, ["numpy", "scipy"])

        def residuals(values):
            errors = (np.real(function(X.T, values)) - y) / self.noise_size(y)
            return np.clip(np.nan_to_num(errors, nan=1e6), -1e6, 1e6)

        found = np.ones(len(factors))
        if factors:
            limits = {"xtol": 1e-14, "ftol": 1e-14, "gtol": None, "max_nfev": 150}
            found = least_squares(residuals, found, x_scale="jac", **limits).x
        return self.error(np.real(function(self.X_clean.T, found))), np.abs(found)

    def has_right_form(self, formula):
        """Tell whether new constants make a formula exact, with none vanishing and few to spare."""
        formula = formula.subs(sympy.pi, np.pi)
        if not formula.free_symbols or n_floats(formula) > n_floats(self.truth) + SPARE_CONSTANTS:
            return False
        snapped = {
            number: sympy.Float(number) for number in formula.atoms(sympy.Rational) - {1, -1}
        }
        for form in (formula, formula.xreplace(snapped)):
            for scaled in (form, 1.0001 * form):
                error, factors = self.refit(scaled, self.X_clean, self.y_clean)
                if error < EXACT and (np.abs(np.log(factors)) < np.log(LARGEST_CHANGE)).all():
                    return True
        return False


def n_floats(formula):
    return sum(part.is_Float for part in sympy.preorder_traversal(formula))


def run(source, law, rows_per_variable, seed, parameters):
    data = Experiment(law, rows_per_variable, seed)
    model = PSGESymbolicRegressor(random_state=seed, **parameters)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        taken = seconds(lambda: model.fit(data.X, data.y))
        formula, error = model.best_expression_.to_sympy(), data.error(model.predict(data.X_clean))
        return {
            "laws": source,
            "law": law["name"],
            "rows": rows_per_variable,
            "seed": seed,
            "right form": data.has_right_form(formula),
            "close": error < 1,
            "error over the oracle": error / data.refit(data.truth, data.X, data.y)[0],
            "the mean": not formula.free_symbols,
            "right noise": (getattr(model, "noise_", "") == "relative") == data.relative,
            "seconds": taken,
            "formula": str(model.best_expression_),
        }


def read_laws(data):
    paths = {"tuned": data / "measured_laws.csv", "further": FURTHER_LAWS}
    return {source: pd.read_csv(path).to_dict("records") for source, path in paths.items()}


def measured_laws(options):
    """How often the form is right, and how close the curve is."""
    laws = read_laws(options.data)
    cases = [
        (source, law, rows, seed, {})
        for source in laws
        for law in laws[source]
        for rows in ROWS
        for seed in SEEDS
    ]
    runs = run_all(run, cases, options)
    rows = {
        f"{source}, {n_rows} rows": {
            **{name: report.share(fits[name]) for name in ("right form", "close", "right noise")},
            "median error over the oracle's": report.median(fits["error over the oracle"], 2),
            "fits that gave the mean": str(fits["the mean"].sum()),
        }
        for (source, n_rows), fits in runs.groupby(["laws", "rows"], sort=False)
    }
    report.table("laws", rows, "laws, rows a variable")


def run_noise(n_rows, n_columns, mean, seed, parameters=()):
    random = np.random.default_rng([n_rows, n_columns, mean, seed])
    X, y = random.uniform(1, 10, (n_rows, n_columns)), random.normal(mean, 1, n_rows)
    with warnings.catch_warnings(action="ignore"):
        model = PSGESymbolicRegressor(random_state=seed, **dict(parameters))
        formula = model.fit(X, y).best_expression_
    return {"rows": n_rows, "the mean": formula.size == 1, "formula": str(formula)}


def pure_noise(options):
    """How often a target of pure noise gives the mean, as it should."""
    cases = itertools.product([8, 20, 50, 200], [1, 5], [0, 5], range(5))
    hits = run_all(run_noise, cases, options).groupby("rows")["the mean"]
    row = {f"{n_rows} rows": f"{flags.sum()} of {len(flags)}" for n_rows, flags in hits}
    report.table("pure-noise", {"fits that gave the mean": row})


ROWS_PER_VARIABLE = 20


def old_and_new_rows(source, seed):
    if isinstance(source, dict):
        data = Experiment(source, ROWS_PER_VARIABLE, seed)
        errors = np.random.default_rng(seed).normal(
            0, data.noise_size(data.y_clean), len(data.y_clean)
        )
        return data.X, data.X_clean, data.y, data.y_clean + errors
    table = pd.read_csv(source, sep="\t", dtype=float)
    return train_test_split(table.drop(columns="target"), table["target"], random_state=seed)


def run_intervals(group, name, source, limit, seed):
    X, X_new, y, y_new = old_and_new_rows(source, seed)
    with warnings.catch_warnings(action="ignore"):
        model = PSGESymbolicRegressor(max_time=limit, random_state=seed).fit(X, y)
        bands = {
            coverage: model.predict_interval(X_new, coverage).T for coverage in (0.5, 0.9, 0.99)
        }
    held = {c: np.mean((low <= y_new) & (y_new <= high)) for c, (low, high) in bands.items()}
    return {"group": group, "name": name, **held}


def intervals(options):
    """How many new measurements the prediction intervals hold, here and on PMLB."""
    cases = [
        (f"{source} laws", law["name"], law, 1.0, 0)
        for source, laws in read_laws(options.data).items()
        for law in laws
    ]
    cases += [
        (
            "Friedman" if "fri_" in path.name else "other PMLB",
            path.name,
            path,
            1.0,
            seed,
        )
        for path in tables(options.data)
        for seed in range(3)
    ]
    means = run_all(run_intervals, cases, options).groupby(["group", "name"], sort=False).mean()
    rows = {
        group: {
            **{f"{c:.0%}": report.mean(100 * held[c], 1) for c in held},
            "least and most, at 90%": f"{100 * held[0.9].min():.0f}, {100 * held[0.9].max():.0f}",
        }
        for group, held in means.groupby("group", sort=False)
    }
    report.table("intervals", rows, "data")


def run_rivals(law, n_rows, seed):
    data = Experiment(law, n_rows, seed)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        rivals = PSGESymbolicRegressor(random_state=seed).fit(data.X, data.y).rivals_
        rivals = rivals[rivals["probability"] > PROBABILITIES[0]]
        right = [data.has_right_form(formula.to_sympy()) for formula in rivals["expression"]]
    return {"probability": rivals["probability"].tolist(), "right": right}


def calibration(options):
    """How many of the rivals with some probability have the right form."""
    laws = itertools.chain(*read_laws(options.data).values())
    runs = run_all(run_rivals, itertools.product(laws, (8, 20), [1]), options)
    rivals = runs.explode(["probability", "right"]).dropna().astype(float)
    bins = pd.cut(rivals["probability"], PROBABILITIES)
    rows = {
        f"{ends.left:g} to {ends.right:g}": {
            "formulas": str(len(group)),
            "mean probability": f"{group['probability'].mean():.0%}",
            "right form": report.share(group["right"]),
        }
        for ends, group in rivals.groupby(bins, observed=True)
    }
    report.table("calibration", rows, "probability")


PARTS = [measured_laws, pure_noise, intervals, calibration]

if __name__ == "__main__":
    main(__doc__, PARTS)
