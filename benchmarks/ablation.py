"""What each part of the default search gains, and adaptive mutation above all."""

import re

import laws
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import report
from equations import feynman_equations, run_feynman
from harness import main, run_all
from peers import fit_and_test
from tables import DEFAULTS, split, tables

from sgeregressor import Grammar, PSGESymbolicRegressor
from sgeregressor.datasets import load_boston_housing


def without(rule):
    """Return the default grammar less the rule that a pattern matches."""
    text, count = re.subn(rule, "", str(Grammar("extended")))
    assert count == 1, f"{count} rules match {rule}"
    return text


GENERATIONS, EQUATION_GENERATIONS = 60, 100
FRIEDMAN_SEEDS, OTHER_SEEDS = 10, 2
CHANGES = {
    **{
        f"`{name}={value!r}`".replace("'", '"'): {name: value}
        for name, value in [
            ("variation", "lists"),
            ("survival", "elitist"),
            ("scaling", None),
            ("avoid_repeats", False),
            ("learning_factor", 0),
            ("mutation", "standard"),
            ("final_choice", "best_fitness"),
            ("extrapolation_margin", None),
        ]
    },
    "the grammar without shapes": {"grammar": without(r"\| <any-shape> @\S+")},
}


def run(source, seed, parameters):
    """Fit a table, or rows that a function makes from the seed."""
    train, test = source(seed) if callable(source) else split(source, seed)
    fitted, scores = fit_and_test("ours", None, seed, train, test, **dict(parameters))
    model = fitted.model
    return {
        "table": getattr(source, "name", "made up"),
        **scores,
        "size": model.best_expression_.size,
        "rates": model.mutation_array_,
    }


def fits(sources, n_seeds, options, generations=GENERATIONS, **parameters):
    items = sorted({**parameters, "generations": generations}.items())
    return run_all(run, [(s, seed, items) for s in sources for seed in range(n_seeds)], options)


def recovered(options, generations=EQUATION_GENERATIONS, **parameters):
    items = sorted({**parameters, "generations": generations}.items())
    equations = feynman_equations(options.data)
    cases = [(equation, "ours", None, 0.0, 0, items) for equation in equations]
    return run_all(run_feynman, cases, options)["recovered"]


def ablation(options):
    """One part changed at a time, for equal numbers of children."""
    friedman = tables(options.data, "*fri_*")
    others = [path for path in tables(options.data) if path not in friedman]
    rows, baseline = {}, None
    for name, change in {"none": {}, **CHANGES}.items():
        runs = (
            fits(friedman, FRIEDMAN_SEEDS, options, **change),
            fits(others, OTHER_SEEDS, options, **change),
        )
        baseline = baseline or runs
        rows[name] = {
            "error, Friedman": report.error_change(runs[0], baseline[0]) if change else "",
            "error, other tables": report.error_change(runs[1], baseline[1]) if change else "",
            "median size there": report.median(runs[1]["size"], 0),
            "fits with R² < 0": str(sum((part["r2"] < 0).sum() for part in runs)),
            "recovered, of 58": report.count(recovered(options, **change)),
        }
    report.table("ablation", rows, "change")


OWN_SEEDS, LONG_SEEDS, LONG = 30, 3, 200

OUTER_FORM = """
<model>    ::= <link>(const + <sum>)
<link>     ::= sqrt | log | exp | square | inv
<sum>      ::= <sum> + <sum> | const * <expr> @2
<expr>     ::= (<expr> * <expr>) | <function>(<feature>) | <feature> @2
<function> ::= sin | cos | square | exp
<feature>  ::= x[n]
"""
PRODUCTS = """
<sum>     ::= <sum> + <sum> | <expr> @2
<expr>    ::= (<expr> * <expr>) | <feature> @2
<feature> ::= x[n]
"""
IDLE_FACTOR = PRODUCTS.replace("| <expr> @2", "| <factor> * <expr> @2") + "<factor> ::= 1 | 2 | 3"
"""Each term gets a fitted weight anyway, so no change of the factor can help."""


def _noisy(X, y, random):
    y = y + random.normal(0, 0.1 * y.std(), len(y))
    return (X[:200], y[:200]), (X[200:], y[200:])


def outer_form(seed):
    """Return rows of a root of a sum."""
    random = np.random.default_rng(seed)
    X = random.uniform(0.2, 3, (1000, 8))
    a, b, c, d, e, f = X.T[:6]
    return _noisy(X, np.sqrt(3 + a * b * c + 3 * np.sin(d) * e + f**2), random)


def useless_columns(seed):
    """Return rows of a polynomial in 7 of 60 columns."""
    random = np.random.default_rng(seed)
    X = random.uniform(-1, 2, (1000, 60))
    a, b, c, d, e, f, g = X.T[:7]
    return _noisy(X, a * b + c * d * e + f**2 * g, random)


def bad_start(grammar):
    """Return rates with one a hundred times the usual one, and another a hundredth of it."""
    names = PSGESymbolicRegressor(grammar, generations=0).fit(*outer_form(0)[0]).mutation_array_
    return {**dict.fromkeys(names.index, 0.01), "feature": 1.0, "expr": 0.0001}


def headroom(problems, options):
    changes = {
        f"fixed, `<{name}>` at {rate}": {"mutation": "standard", "mutation_rate": {name: rate}}
        for name in ("sum", "expr")
        for rate in (0.02, 0.5)
    } | {"adaptive": {}}
    rows = {name: {} for name in changes}
    for title, (sources, n_seeds, own) in problems.items():
        standard = fits(sources, n_seeds, options, mutation="standard", **own)
        for name, change in changes.items():
            runs = fits(sources, n_seeds, options, **own, **change)
            rows[name][title] = report.error_change(runs, standard)
    report.table("headroom", rows, "rates")


def agreement(runs):
    """Return the mean rank correlation between the mutation arrays of two seeds on one table."""
    means = []
    for _, arrays in runs.groupby("table")["rates"]:
        correlations = pd.concat(list(arrays), axis="columns").corr("spearman").to_numpy()
        means.append(np.nanmean(correlations[np.triu_indices(len(arrays), 1)]))
    return f"{np.mean(means):.2f}"


def bad_starts(problems, options):
    rows = {}
    for title, (sources, n_seeds, own) in problems.items():
        n_seeds = LONG_SEEDS if len(sources) > 1 else n_seeds // 2
        bad = {"mutation_rate": bad_start(own.get("grammar", Grammar("extended")))}
        good, adaptive, fixed = (
            fits(sources, n_seeds, options, LONG, **own, **change)
            for change in ({}, bad, {**bad, "mutation": "standard"})
        )
        rows[title] = {
            "bad start, fixed": report.error_change(fixed, good),
            "bad start, adaptive": report.error_change(adaptive, good),
            "agreement of the rates over seeds": agreement(good),
        }
    report.table("bad-starts", rows, "problem")


def plot_rates():
    model = PSGESymbolicRegressor(IDLE_FACTOR, generations=LONG)
    histories = [
        model.set_params(random_state=seed).fit(*useless_columns(seed)[0]).history_
        for seed in range(10)
    ]
    figure, ax = plt.subplots(figsize=(6.6, 3.6), layout="constrained")
    for name in model.mutation_array_.index:
        rates = pd.DataFrame([history[f"rate_{name}"] for history in histories])
        ax.plot(rates.median(), label=f"<{name}>")
        ax.fill_between(rates.columns, rates.quantile(0.25), rates.quantile(0.75), alpha=0.15)
    ax.set(xlabel="Generation", ylabel="Mean mutation rate")
    ax.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    report.picture("rates", figure)


def adaptation(options):
    """What mutation rates can gain, and whether adaptive mutation finds it."""
    problems = {
        "Friedman tables": (tables(options.data, "*fri_*"), FRIEDMAN_SEEDS, {}),
        "known outer form": ([outer_form], OWN_SEEDS, {"grammar": OUTER_FORM, "scaling": None}),
        "useless columns": ([useless_columns], OWN_SEEDS, {"grammar": PRODUCTS}),
    }
    bad_starts(problems, options)
    plot_rates()
    headroom(problems, options)


def like_friedman(seed):
    """Return rows like those of the Friedman tables, which nothing was tuned on."""
    random = np.random.default_rng(seed)
    X = random.uniform(size=(600, random.choice([5, 10, 25])))
    for column in random.integers(5, size=random.integers(4)):  # some columns depend on others
        X[:, column] = 0.3 * X[:, column] + 0.7 * X[:, column - 1] ** random.uniform(0.5, 2)
    a, b, c, d, e = X.T[:5]
    y = 10 * np.sin(np.pi * a * b) + 20 * (c - 0.5) ** 2 + 10 * d + 5 * e + random.normal(size=600)
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    return (X[:400], y[:400]), (X[400:], y[400:])


def against_standard(options):
    """Adaptive mutation beside standard mutation, on enough pairs to show a few percent."""
    problems = {
        "Friedman tables": (tables(options.data, "*fri_*"), 60),
        "others like them": ([like_friedman], 240),
    }
    rows = {}
    for title, (sources, n_seeds) in problems.items():
        adaptive, standard = (
            fits(sources, n_seeds, options, mutation=own) for own in ("adaptive", "standard")
        )
        rows[title] = {
            "pairs": str(len(adaptive)),
            "error": report.error_change(adaptive, standard),
        }
    report.table("against-standard", rows, "problem")


def all_of_boston(seed):
    return (tuple(part.to_numpy() for part in load_boston_housing()),) * 2


def learned_rates(options):
    """Whether two seeds learn the same array, and a useless non-terminal gets the lowest rate."""
    boston = fits([all_of_boston], 10, options, **DEFAULTS)
    idle = fits([useless_columns], 10, options, LONG, grammar=IDLE_FACTOR)
    row = {
        "agreement on Boston Housing": agreement(boston),
        "seeds in which the useless one is lowest": str(
            sum(own.idxmin() == "factor" for own in idle["rates"])
        ),
    }
    report.table("learned-rates", {"10 seeds": row})


WHOLE_BUDGET = {"early_stopping": False}
"""A number of generations that is given is spent, even if it equals the default."""


def early_end(options):
    """Default fits on the laws of one variable, beside the whole budget."""
    cases = [
        (source, law, n_rows, 0, parameters)
        for source, listed in laws.read_laws(options.data).items()
        for law in listed
        if ";" not in law["variables"]
        for n_rows in (8, 20)
        for parameters in ({}, WHOLE_BUDGET)
    ]
    runs = run_all(laws.run, cases, options)
    early, whole = runs[::2].reset_index(), runs[1::2].reset_index()
    rows = {
        name: {
            "fits": str(len(own)),
            "right form": report.share(own["right form"]),
            "right only here": str((own["right form"] & ~others["right form"]).sum()),
            "close": report.share(own["close"]),
        }
        for name, own, others in (("default", early, whole), ("whole budget", whole, early))
    }
    report.table("early-end", rows)


PARTS = [learned_rates, against_standard, ablation, adaptation, early_end]

if __name__ == "__main__":
    main(__doc__, PARTS)
