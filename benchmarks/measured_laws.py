"""Textbook laws from a few noisy rows: how often the form is right, and how close the curve is."""

import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
import report
import sympy
from harness import overrides, parser, read_law, run_all, seconds, values_of
from scipy.optimize import least_squares

from sgeregressor import PSGESymbolicRegressor

HELD_OUT = Path(__file__).with_name("held_out_laws.csv")
NOISE, N_CLEAN_ROWS = 0.03, 500
EXACT, SPARE_CONSTANTS, LARGEST_CHANGE = 1e-4, 2, 10


class Experiment:
    """A law, sampled as a Latin hypercube: noisy rows to fit, and clean ones to judge by."""

    def __init__(self, law, rows_per_variable, seed):
        self.ranges = [variable.split(":") for variable in law["variables"].split(";")]
        self.truth, self.symbols = read_law(law["formula"], [name for name, *_ in self.ranges])
        self.relative = law["noise"] == "relative"
        random = np.random.default_rng([zlib.crc32(law["name"].encode()), rows_per_variable, seed])
        self.X = self.design(rows_per_variable * len(self.ranges), random)
        self.X_clean = self.design(N_CLEAN_ROWS, random)
        self.y_clean = values_of(self.truth, self.symbols, self.X_clean)
        y = values_of(self.truth, self.symbols, self.X)
        self.y = y + random.normal(size=len(y)) * self.noise_size(y)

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
    paths = {"tuned": data / "measured_laws.csv", "held-out": HELD_OUT}
    return {source: pd.read_csv(path).to_dict("records") for source, path in paths.items()}


def main():
    arguments = parser(__doc__)
    arguments.add_argument(
        "--laws", nargs="+", choices=["tuned", "held-out"], default=["tuned", "held-out"]
    )
    arguments.add_argument("--rows", type=int, nargs="+", default=[8, 20, 100])
    arguments.add_argument("--seeds", type=int, nargs="+", default=[0, 1])
    arguments.add_argument("--set", type=overrides, default={}, help="name=value,name=value")
    options = arguments.parse_args()
    laws = read_laws(options.data)
    cases = [
        (source, law, rows, seed, options.set)
        for source in options.laws
        for law in laws[source]
        for rows in options.rows
        for seed in options.seeds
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


if __name__ == "__main__":
    main()
