"""How many Feynman equations come back, by SRBench's rule."""

import signal

import numpy as np
import pandas as pd
import report
import sympy
from harness import fit_and_test, parser, read_law, run_all

N_ROWS = 1000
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


def run(equation, method, limit, noise, seed, parameters=()):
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


def equations(data, units=False):
    table = pd.read_csv(data / "feynman.csv")
    if units:
        given = pd.read_csv(data / "feynman_units.csv", dtype=str)
        table = table.merge(given.rename(columns={"variables": "units"}), on="name")
    return table.to_dict("records")


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--methods", nargs="+", default=["ours", "operon"])
    arguments.add_argument("--seconds", type=float, default=10.0)
    arguments.add_argument("--seeds", type=int, nargs="+", default=[0])
    arguments.add_argument("--seeds-with-units", type=int, nargs="+", default=[0, 1, 2])
    options = arguments.parse_args()
    cases = [
        (equation, method, options.seconds, noise, seed)
        for noise, units in ((0.0, False), (0.01, False), (0.0, True))
        for equation in equations(options.data, units)
        for seed in (options.seeds_with_units if units else options.seeds)
        for method in options.methods
        if method.startswith("ours") or not units
    ]
    rows = {
        f"{report.LABELS.get(method, method)}, {case}": {
            "recovered": report.share(fits["recovered"]),
            "if the columns' signs are known": report.share(fits["with signs"]),
            "test R² > 0.999": report.share(fits["r2"] > 0.999),
            "fits": str(len(fits)),
            "seconds": f"{fits['seconds'].mean():.1f}",
        }
        for (case, method), fits in run_all(run, cases, options).groupby(
            ["case", "method"], sort=False
        )
    }
    report.table("recovery", rows)


if __name__ == "__main__":
    main()
