"""Equations in several variables: Feynman's, SRSD's and other people's."""

import signal
import warnings

import numpy as np
import pandas as pd
import report
import sympy
from harness import main, run_all, seconds
from laws import Experiment, read_law, values_of
from peers import fit_and_test

from sgeregressor import PSGESymbolicRegressor

N_ROWS, SECONDS = 1000, 5
TIME_LIMIT = {"generations": None, "max_time": SECONDS}
_SIMPLIFY_SECONDS = 5


def _rounded(formula):
    def tidy(number):
        value = round(float(number), 3) if abs(number) >= 1e-4 else 0.0
        return sympy.Integer(value) if value.is_integer() else sympy.Float(value)

    return formula.xreplace({number: tidy(number) for number in formula.atoms(sympy.Float)})


def _give_up(*_):
    raise TimeoutError


def is_recovered(formula, truth, symbols, X, positive=False):
    """Tell whether the difference or the ratio simplifies to a constant, after rounding.

    With `positive`, SymPy is told which columns are, and may move them in and out of roots.
    """
    formula = _rounded(formula)
    if not formula.free_symbols or formula.has(sympy.zoo, sympy.nan):
        return False
    with np.errstate(all="ignore"):
        found, wanted = (sympy.lambdify(symbols, f)(*X.T) for f in (formula, truth))
        # Simplifying is slow, and is futile unless the values are constant already.
        options = [
            (truth - formula, np.ptp(wanted - found) < 1e-8 * np.ptp(wanted)),
            (formula / truth, np.ptp(found / wanted) < 1e-8 * abs(np.mean(found / wanted))),
        ]
    signs = zip(symbols, positive & (X.min(axis=0) > 0), strict=True)
    known = {symbol: sympy.Dummy(positive=True) for symbol, sign in signs if sign}
    signal.signal(signal.SIGALRM, _give_up)
    signal.alarm(_SIMPLIFY_SECONDS)
    try:
        rests = (rest.xreplace(known) for rest, level in options if level)
        return any(not sympy.simplify(rest).free_symbols for rest in rests)
    except TimeoutError:
        return False
    finally:
        signal.alarm(0)


def run_feynman(equation, method, limit, noise, seed, parameters=()):
    names, lows, highs = zip(*(v.split(":") for v in equation["variables"].split(";")), strict=True)
    truth, symbols = read_law(equation["formula"], names)
    random = np.random.default_rng(seed)
    X, X_test = random.uniform(np.float64(lows), np.float64(highs), (2, N_ROWS, len(names)))
    y, y_test = (sympy.lambdify(symbols, truth)(*rows.T) for rows in (X, X_test))
    y = y + noise * np.sqrt(np.mean(y**2)) * random.normal(size=N_ROWS)
    known = dict(parameters)
    if "units" in equation:
        units = dict(pair.split(":") for pair in equation["units"].split(";"))
        known |= {
            "feature_units": [units[name] for name in names],
            "target_unit": equation["target"],
        }
    fitted, scores = fit_and_test(method, limit, seed, (X, y), (X_test, y_test), False, **known)
    formula, close = fitted.formula(), bool(scores["r2"] > 0.5)
    recovered = close and is_recovered(formula, truth, symbols, X_test)
    return {
        "equation": equation["name"],
        "method": method,
        "case": "no noise, with units" if "units" in equation else f"noise {noise:.0%}",
        "seed": seed,
        "recovered": recovered,
        "with signs": recovered or (close and is_recovered(formula, truth, symbols, X_test, True)),
        **scores,
        "formula": str(formula),
        "truth": str(truth),
    }


def feynman_equations(data, units=False):
    table = pd.read_csv(data / "feynman.csv")
    if units:
        given = pd.read_csv(data / "feynman_units.csv", dtype=str)
        table = table.merge(given.rename(columns={"variables": "units"}), on="name")
    return table.to_dict("records")


def feynman(options):
    """How many Feynman equations come back, by SRBench's rule."""
    cases = [
        (equation, method, SECONDS, noise, 0)
        for noise, units in ((0.0, False), (0.01, False), (0.0, True))
        for equation in feynman_equations(options.data, units)
        for method in ("ours", "operon")
        if method == "ours" or not units
    ]
    rows = {
        f"{report.LABELS.get(method, method)}, {case}": {
            "recovered": report.share(fits["recovered"]),
            "if the columns' signs are known": report.share(fits["with signs"]),
            "test R² > 0.999": report.share(fits["r2"] > 0.999),
            "seconds": f"{fits['seconds'].mean():.1f}",
        }
        for (case, method), fits in run_all(run_feynman, cases, options).groupby(
            ["case", "method"], sort=False
        )
    }
    report.table("recovery", rows)


TOLERANCE, SHARE = 1e-13, 0.95
SIGNS = {"pos": [1], "neg": [-1], "both": [1, -1]}


def draw(variable, count, random):
    _, spacing, low, high, sign = variable.split(":")
    low, high = float(low), float(high)
    if spacing == "log":
        sizes = np.exp(random.uniform(np.log(low), np.log(high), count))
    else:
        sizes = (random.integers if spacing == "integer" else random.uniform)(low, high, count)
    return sizes * random.choice(SIGNS[sign], count).astype(float)


def sample(equation, random):
    """Draw rows, and keep those whose target is a float32 other than zero."""
    variables, limits = equation["variables"].split(";"), np.finfo(np.float32)
    truth, symbols = read_law(equation["formula"], [v.partition(":")[0] for v in variables])
    X = np.column_stack([draw(variable, 50 * N_ROWS, random) for variable in variables])
    y = values_of(truth, symbols, X)
    kept = np.flatnonzero((limits.tiny <= np.abs(y)) & (np.abs(y) <= limits.max))[:N_ROWS]
    return X[kept], y[kept]


def run_srsd(equation, method, limit, seed):
    random = np.random.default_rng(seed)
    train, (X_test, y_test) = sample(equation, random), sample(equation, random)
    fitted, scores = fit_and_test(method, limit, seed, train, (X_test, y_test), scale=False)
    return {
        "equation": equation["name"],
        "level": equation["level"],
        "method": method,
        "seed": seed,
        "exact": np.mean(np.abs(fitted.predict(X_test) / y_test - 1) < TOLERANCE) >= SHARE,
        **scores,
        "formula": str(fitted.formula()),
        "truth": equation["formula"],
    }


def srsd(options):
    """How many of SRSD's equations, with realistic constants and ranges, come back exactly."""
    cases = [
        (equation, method, SECONDS, seed)
        for equation in pd.read_csv(options.data / "srsd.csv").to_dict("records")
        for seed in (0,)
        for method in ("ours",)
    ]
    runs = run_all(run_srsd, cases, options)
    rows = {
        method: {
            "exact, of 56": report.count(fits["exact"]),
            "seconds": f"{fits['seconds'].mean():.1f}",
        }
        for method, fits in runs.groupby("method", sort=False)
    }
    report.table("srsd", rows)


def run_equation(equation, noise, seed, parameters):
    """Without noise a formula must be exact, and with noise it must have the right form."""
    data = Experiment(equation, 100, seed, noise)
    model = PSGESymbolicRegressor(random_state=seed, **parameters)
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        taken = seconds(lambda: model.fit(data.X, data.y))
        formula = model.best_expression_
        if noise:
            found = data.has_right_form(formula.to_sympy())
        else:
            found = np.mean(np.abs(formula(data.X_clean) / data.y_clean - 1) < 1e-11) >= SHARE
    return {
        "equation": equation["name"],
        "noise": noise,
        "found": found,
        "seconds": taken,
        "formula": str(formula),
        "in full": formula.to_string(),
        "truth": str(data.truth),
    }


def other_equations(options):
    """How many equations of the classic suites, and of two other sets, come back in 5 s."""
    sets = {
        "classic suites, no noise": ("suites.csv", 0.0),
        "counted equations, no noise": ("equations.csv", 0.0),
        "further equations, no noise": ("more/equations.csv", 0.0),
        "further equations, 1% noise": ("more/equations.csv", 0.01),
    }
    rows = {}
    for name, (path, noise) in sets.items():
        listed = pd.read_csv(options.data / path).to_dict("records")
        runs = run_all(run_equation, [(own, noise, 0, TIME_LIMIT) for own in listed], options)
        rows[name] = {"equations": str(len(runs)), "found": report.count(runs["found"])}
    report.table("equations", rows)


PARTS = [feynman, srsd, other_equations]

if __name__ == "__main__":
    main(__doc__, PARTS)
