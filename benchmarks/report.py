"""Standard errors, tables and plots; and the store that lets `run.py` resume and publish them."""

import inspect
import os
from pathlib import Path

import joblib
import numpy as np
import pandas as pd

STORE = "SGEREGRESSOR_BENCHMARKS"
"""The environment variable by which `run.py` names the folder. Without it nothing is kept."""

LABELS = {
    "ours": "sgeregressor",
    "operon": "Operon",
    "forest": "random forest",
    "boosting": "histogram boosting",
    "logistic": "logistic regression",
}
_RESAMPLES = 1000


def store():
    return Path(os.environ[STORE]) if STORE in os.environ else None


def _call(key, function, arguments):
    return function(*arguments)


def key_of(function, arguments):
    """Hash a call. A worker cannot, since it has no source code of a script's functions."""
    return joblib.hash((inspect.getsource(function), arguments))


def remembered(function, *arguments, key=None):
    """Call a function, unless the store has its result for this source code and these arguments."""
    cached = joblib.Memory(store(), verbose=0).cache(_call, ignore=["function", "arguments"])
    return cached(key or key_of(function, arguments), function, arguments)


def plus_minus(value, error, digits=3, sign=""):
    return f"{value:{sign}.{digits}f} ± {error:.{digits}f}".replace("-", "−")


def mean(values, digits=3):
    return plus_minus(np.mean(values), pd.Series(values).sem(), digits)


def median(values, digits):
    """Return a median with its error from resampling the values."""
    resampled = np.random.default_rng(0).choice(values, (_RESAMPLES, len(values)))
    return plus_minus(np.median(values), np.median(resampled, axis=1).std(), digits)


def share(flags):
    """Return a percentage with its binomial standard error."""
    chance = np.mean(flags)
    return plus_minus(100 * chance, 100 * np.sqrt(chance * (1 - chance) / len(flags)), 0) + "%"


def count(flags):
    """Return a count with its binomial standard error."""
    return plus_minus(np.sum(flags), np.sqrt(len(flags) * np.var(flags)), 0)


def over_tables(runs, column, statistic=np.median):
    """Return the mean of each table's statistic, and its error from resampling the splits.

    A score below -1 counts as -1, or one wild formula would set the error.
    """
    random = np.random.default_rng(0)
    groups = [scores.clip(lower=-1) for _, scores in runs.groupby("table")[column]]
    resampled = [statistic(random.choice(g, (_RESAMPLES, len(g))), axis=1) for g in groups]
    return np.mean([statistic(g) for g in groups]), np.mean(resampled, axis=0).std()


def error_change(runs, baseline):
    """Return by how many percent 1 - R² differs, as a geometric mean over paired fits.

    An R² below 0 counts as 0, so that one wild formula cannot decide.
    """
    ours, theirs = (np.log(1 - r["r2"].clip(lower=0).to_numpy()) for r in (runs, baseline))
    change = pd.Series(ours - theirs)
    ratio = np.exp(change.mean())
    return plus_minus(100 * (ratio - 1), 100 * ratio * change.sem(), 1, "+") + "%"


def table(name, rows, corner=""):
    """Print a mapping from row to column to text, and keep it for the docs under a name."""
    frame = pd.DataFrame.from_dict(rows, orient="index").reindex(rows).fillna("")
    frame = frame.rename(index=LABELS, columns=LABELS).rename_axis(corner)
    text = frame.to_markdown(tablefmt="github", disable_numparse=True)
    print(text, end="\n\n", flush=True)
    if folder := store():
        (folder / f"{name}.md").write_text(text + "\n", "utf-8")


def picture(name, figure):
    """Save a plot for the docs, or else in the working folder."""
    figure.savefig((store() or Path()) / f"{name}.png", dpi=130)
