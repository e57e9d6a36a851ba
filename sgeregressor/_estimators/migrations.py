"""From what earlier releases saved to what this one does. docs/formats.md describes them.

A migration takes the plain data of one version to the next. The fitted model and the state for a
warm start have a table each, so that a change to the search never keeps a model from predicting.
"""

import hashlib
from collections.abc import Callable, Collection, Mapping
from typing import Any

import numpy as np

from sgeregressor._report.warnings import (
    APPROXIMATE,
    CONSTANT,
    EXACT_RRSE,
    WORSE_THAN_THE_MEAN,
    worse_than_the_mean,
)

Saved = dict[str, Any]
Migrations = Mapping[int, Callable[[Saved], Saved]]

ADDED_PARAMETERS: dict[str, Any] = {
    "noise": "constant",
    "feature_units": None,
    "target_unit": None,
    "monotonic_cst": None,
    "categorical_features": None,
    "early_stopping": "auto",
    "vary": None,
    "random_effects": None,
    "level_constants": None,
    "crossover_rate": 0.9,
    "tournament_size": 3,
    "elitism": 0.1,
    "codon_sigma": 0.5,
    "operators": None,
    "quantile": None,
    "nan_policy": "raise",
    "weight_type": "precision",
}
"""For each parameter that an older pickle or study lacks, the value that behaves as before."""

EARLIER_GRAMMARS = {"4bbd799370fff568": "extended", "1ee90bd331c064be": "extended"}
"""The shipped grammars that have grown, by the start of the SHA-256 of their earlier text."""


_LAW_MARK = "# A classical law. The rows say which constants differ by a category.\n"
"""How the grammar of ``from_law`` begins in a pickle without ``vary``."""


def with_added_parameters(attributes: Saved, names: Collection[str]) -> Saved:
    """Give an older pickle's attributes those of an estimator's parameters that they lack."""
    attributes, added = dict(attributes), dict(ADDED_PARAMETERS)
    has_the_default_budget = attributes.pop("_ends_early", False)
    if attributes.get("generations") == 800 and not has_the_default_budget:
        added["early_stopping"] = False
    if str(attributes.get("grammar")).startswith(_LAW_MARK):
        added["vary"] = "auto"
    return {name: value for name, value in added.items() if name in names} | attributes


def earlier_name(grammar_text: str) -> str | None:
    """Return the name under which an earlier release shipped a grammar that has grown since."""
    return EARLIER_GRAMMARS.get(hashlib.sha256(grammar_text.encode()).hexdigest()[:16])


def _model_from_1(record: Saved) -> Saved:
    front: list[Saved] = [{**row, "digits": [], "uncertainty": None} for row in record["front"]]
    return {
        **record,
        "front": front,
        "noise": "constant",
        "search": {**record["search"], "version": 1},
    }


def _renamed(saved: Saved, **names: str) -> Saved:
    return {names.get(key, key): value for key, value in saved.items()}


def _search_from_1(search: Saved) -> Saved:
    def island(saved: Saved) -> Saved:
        saved = _renamed(saved, course="schedule", bars="cutoffs")
        schedule = _renamed(
            saved["schedule"],
            single="float32",
            meetings="migrations",
            exact_size="exact_complexity",
        )
        individuals = {
            **saved["individuals"],
            "intercept": np.ones_like(saved["individuals"]["n_genes"]),
        }
        credit = np.zeros((2, individuals["rates"].shape[1]))  # no tries and no wins
        added = {"runners_up": [], "credit": credit}
        return {**saved, "schedule": schedule, "individuals": individuals, **added}

    state = {**search["state"], "islands": list(map(island, search["state"]["islands"]))}
    if search["parameters"]["survival"] == "pareto":
        state["context"] = ""  # fitness and complexity were measured otherwise, so score anew
    return {**search, "dimensions": [], "state": {**state, "noise": None}}


def _model_from_2(record: Saved) -> Saved:
    def with_shape(known: Saved | None) -> Saved | None:
        return known and {**known, "power": float(known["smallest"] > 0), "knee": 0.0}

    front = [{**row, "uncertainty": with_shape(row["uncertainty"])} for row in record["front"]]
    added = {"preferred": record["chosen"], "rivals": [], "n_rows": 0, "approximate": False}
    return {**record, "front": front, "doubt": "", **added}


def _search_from_2(search: Saved) -> Saved:
    def island(saved: Saved) -> Saved:
        gone = ("shortest_size", "finds", "misses", "law_restarts", "law_terms")
        return {**saved, "schedule": {k: v for k, v in saved["schedule"].items() if k not in gone}}

    state = {**search["state"], "islands": list(map(island, search["state"]["islands"]))}
    if noise := state["noise"]:
        kind = "relative" if noise["relative"] else "constant"
        state["noise"] = {**noise, "kind": kind, "knee": 0.0}
    if search["parameters"]["survival"] == "pareto":
        state["context"] = ""  # as in the step before
    return {**search, "state": state}


def _warnings_from_3(record: Saved) -> dict[str, str]:
    model, search = record["front"][record["preferred"]], record["search"]
    has_a_column = any(
        isinstance(item, dict) and {"column", "by"} & set(item) for item in model["nodes"]
    )
    was_compared = search.get("state") and search["parameters"]["survival"] == "pareto"
    warnings = {}
    if was_compared and not has_a_column and model["rrse"] >= EXACT_RRSE:
        warnings["constant"] = CONSTANT
    elif model["rrse"] > WORSE_THAN_THE_MEAN:
        warnings["worse"] = worse_than_the_mean(model["rrse"], is_given=not search.get("state"))
    if record["doubt"]:
        warnings["doubt"] = record["doubt"]
    if record["approximate"]:
        warnings["approximate"] = APPROXIMATE
    return warnings


def _model_from_3(record: Saved) -> Saved:
    def row(saved: Saved) -> Saved:
        saved = {**saved, "importances": None, "statistics": None, "diagnostics": []}
        if saved["uncertainty"] is None:
            return saved
        known = _renamed(
            {"spreads": [], "n_by_level": 0, **saved["uncertainty"]},
            root="factor",
            smallest="lowest_magnitude",
            knee="noise_floor",
            freedom="degrees_of_freedom",
        )
        return {**saved, "uncertainty": known}

    kept = {name: value for name, value in record.items() if name not in ("doubt", "approximate")}
    return kept | {
        "front": list(map(row, record["front"])),
        "rivals": [(row(saved), *rest) for saved, *rest in record["rivals"]],
        "warnings": _warnings_from_3(record),
        "y_range": None,
        "x_ranges": None,
        "observations": None,
        "fingerprints": [],
        "learned_rates": None,
        "has_a_log_link": False,
        "medians": [None] * len(record["names"]),
    }


def _search_from_3(search: Saved) -> Saved:
    def island(saved: Saved) -> Saved:
        saved = {**saved, "tally": np.zeros_like(saved["credit"])}
        if "smaller" in saved:
            saved["smaller"] = island(saved["smaller"])
            saved["reduction"] = {**saved["reduction"], "offset": [], "is_evened": False}
        return saved

    noise = search["state"]["noise"]
    noise = noise and {**_renamed(noise, knee="floor"), "family": None, "parameters": []}
    islands = list(map(island, search["state"]["islands"]))
    seed = islands[0]["schedule"]["seed"]  # the fit's own was not saved
    state = {**search["state"], "noise": noise, "islands": islands, "seed": seed}
    return {**search, "operators": None, "state": state}


MODEL_MIGRATIONS: Migrations = {1: _model_from_1, 2: _model_from_2, 3: _model_from_3}
SEARCH_MIGRATIONS: Migrations = {1: _search_from_1, 2: _search_from_2, 3: _search_from_3}
MODEL_VERSION, SEARCH_VERSION = len(MODEL_MIGRATIONS) + 1, len(SEARCH_MIGRATIONS) + 1


def migrate(saved: Saved, version: int, migrations: Migrations) -> Saved:
    """Apply the migrations from a version on."""
    for step in range(version, len(migrations) + 1):
        saved = migrations[step](saved)
    return saved


def migrate_search(search: Saved) -> Saved:
    """Return a warm start's state in today's form, or say why it cannot be used."""
    version = search.get("version")
    if type(version) is not int or not 1 <= version <= SEARCH_VERSION:
        raise ValueError(
            f"warm_start cannot go on from a search of version {version}: this release reads up to "
            f"{SEARCH_VERSION}. Upgrade sgeregressor, or set warm_start=False."
        )
    return migrate(search, version, SEARCH_MIGRATIONS)
