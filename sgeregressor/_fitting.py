"""The steps of ``fit``, from checked data to a record."""

import os
from typing import Any

import numpy as np

from ._arrays import Array
from ._grammar.grammar import Grammar
from ._parameters import Parameters, make_settings
from ._progress import progress
from ._record import Record, make_record
from ._search.crew import Budget
from ._search.data import prepare
from ._search.run import search

_FIXED_BY_A_POPULATION = (
    "representation",
    "variation",
    "survival",
    "avoid_repeats",
    "scaling",
    "protected",
    "population_size",
    "max_depth",
    "depth_rule",
    "max_size",
    "n_islands",
)


def _seed(random_state: Any) -> int:
    """Draw a seed. NumPy's global state is never used, even for None."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    return int(np.random.default_rng(random_state).integers(2**63))


def _grammar(source: Any, earlier: Record | None) -> Grammar:
    """Read the grammar. A warm start does not need the file to be there still."""
    if earlier and earlier.search["source"] == str(source) and not os.path.isfile(str(source)):
        return Grammar(earlier.search["grammar"])
    return Grammar(source)


def _check_warm_start(parameters: Parameters, grammar: Grammar, earlier: Record) -> None:
    saved, done = earlier.search["parameters"], len(earlier.history) - 1
    changed = [name for name in _FIXED_BY_A_POPULATION if parameters[name] != saved[name]]
    if str(grammar) != earlier.search["grammar"] and grammar != Grammar(earlier.search["grammar"]):
        changed.insert(0, "grammar")
    if changed:
        raise ValueError(
            f"warm_start cannot go on after a change of {', '.join(changed)}. Change it back, or "
            "set warm_start=False."
        )
    if parameters["generations"] is not None and parameters["generations"] < done:
        raise ValueError(
            f"generations={parameters['generations']} must be at least the {done} that have run, "
            "since with warm_start it is the total."
        )


def fit_record(
    parameters: Parameters,
    names: tuple[str, ...],
    rows: tuple[Array, Array, Array | None],
    earlier: Record | None,
    budget: Budget,
) -> Record:
    """Search, from the start or from where an `earlier` fit stopped."""
    grammar = _grammar(parameters["grammar"], earlier)
    if earlier:
        _check_warm_start(parameters, grammar, earlier)
    settings, data = make_settings(parameters, grammar, names), prepare(*rows)
    start = earlier.search["state"] if earlier else _seed(parameters["random_state"])
    generations, done = parameters["generations"], len(earlier.history) - 1 if earlier else 0
    with progress(parameters["verbose"], done, generations) as report:
        outcome = search(settings, data, start, generations, budget, parameters["n_jobs"], report)
    origin = {
        "source": str(parameters["grammar"]),
        "grammar": str(grammar),
        "parameters": {name: np.array(parameters[name]).item() for name in _FIXED_BY_A_POPULATION},
    }
    return make_record(outcome, settings, names, data.whole.y_mean(), origin, earlier)
