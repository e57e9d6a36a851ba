"""How many of SRSD's equations, whose constants and ranges are realistic, come back exactly."""

import numpy as np
import pandas as pd
import report
from harness import fit_and_test, parser, read_law, run_all, values_of

N_ROWS, TOLERANCE, SHARE = 1000, 1e-13, 0.95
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


def run(equation, method, limit, seed):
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


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--methods", nargs="+", default=["ours"])
    arguments.add_argument("--seconds", type=float, default=5)
    arguments.add_argument("--seeds", type=int, nargs="+", default=[0])
    options = arguments.parse_args()
    cases = [
        (equation, method, options.seconds, seed)
        for equation in pd.read_csv(options.data / "srsd.csv").to_dict("records")
        for seed in options.seeds
        for method in options.methods
    ]
    runs = run_all(run, cases, options)
    rows = {
        method: {
            "exact, of 56": report.count(fits["exact"]),
            "seconds": f"{fits['seconds'].mean():.1f}",
        }
        for method, fits in runs.groupby("method", sort=False)
    }
    report.table("srsd", rows)


if __name__ == "__main__":
    main()
