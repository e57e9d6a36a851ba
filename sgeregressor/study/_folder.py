"""A study's folder: the settings that made it, and a CSV file that grows by a line per run."""

import csv
import hashlib
import io
import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd

from sgeregressor import Grammar
from sgeregressor._estimators.migrations import ADDED_PARAMETERS
from sgeregressor.study._problem import Problem

COLUMNS = (
    "problem",
    "estimator",
    "run",
    "train_rrse",
    "test_rrse",
    "size",
    "seconds",
    "formula",
    "curves",
)
_VERSION = 1
_WITHOUT_EFFECT = ("n_jobs", "verbose", "random_state")


def _describe(value: Any) -> Any:
    """Return JSON data that is the same in every process, and differs where results could."""
    if hasattr(value, "get_params") and not isinstance(value, type):
        parameters = value.get_params(deep=False)
        if "grammar" in parameters:  # a file may change under its name
            parameters["grammar"] = str(Grammar(parameters["grammar"]))
        kept = {name: item for name, item in parameters.items() if name not in _WITHOUT_EFFECT}
        return {"class": type(value).__qualname__, **_describe(kept)}
    if isinstance(value, Mapping):
        return {str(key): _describe(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_describe(item) for item in value]
    if value is None or isinstance(value, str | int | float | np.generic):
        return str(value)
    if code := getattr(value, "__code__", None):
        constants = [item for item in code.co_consts if isinstance(item, str | int | float)]
        return [value.__qualname__, joblib.hash((code.co_code, code.co_names, constants))]
    return getattr(value, "__name__", None) or joblib.hash(value)


def describe(estimators: Mapping[str, Any], problems: Mapping[str, Problem]) -> dict[str, Any]:
    """Return the settings on which a study's results depend."""

    def digest(data: Any) -> str:
        table = pd.DataFrame(data)
        hashes = pd.util.hash_pandas_object(table, index=False).to_numpy()
        return hashlib.sha256(hashes.tobytes() + str(list(table.columns)).encode()).hexdigest()

    tables = {
        name: _describe([digest(p.X), digest(p.y), p.test_size, p.paper_sigma])
        for name, p in problems.items()
    }
    return {"version": _VERSION, "estimators": _describe(estimators), "problems": tables}


def _with_added_parameters(saved: dict[str, Any]) -> dict[str, Any]:
    """Complete the description of one of our estimators that an earlier release wrote."""
    return (
        {**_describe(ADDED_PARAMETERS), **saved} if {"class", "grammar"} <= saved.keys() else saved
    )


def _differences(saved: Any, wanted: Any, path: str = "") -> list[str]:
    if not (isinstance(saved, dict) and isinstance(wanted, dict)):
        return [] if saved == wanted else [path]
    return [
        difference
        for key in {**saved, **wanted}
        for difference in _differences(saved.get(key), wanted.get(key), f"{path}/{key}".lstrip("/"))
    ]


class Folder:
    """Opens or creates a study's folder, and refuses one that other settings made."""

    def __init__(self, path: Path, settings: dict[str, Any]) -> None:
        self.runs = path / "runs.csv"
        settings_file = path / "settings.json"
        if settings_file.exists() or self.runs.exists():
            try:
                saved = json.loads(settings_file.read_bytes(), object_hook=_with_added_parameters)
                changed = _differences(saved, settings)
            except (OSError, ValueError):
                changed = ["settings.json is missing or damaged"]
            if changed:
                raise ValueError(
                    f"{path} holds a study with other settings ({', '.join(changed[:5])}). "
                    "Choose another folder."
                )
        else:
            path.mkdir(parents=True, exist_ok=True)
            draft = path / "settings.json.new"
            draft.write_text(json.dumps(settings, indent=1), encoding="utf-8")
            draft.replace(settings_file)

    def read(self) -> list[dict[str, Any]]:
        """Return the finished runs, and remove a last line that was cut short."""
        data = self.runs.read_bytes() if self.runs.exists() else b""
        whole = data.rfind(b"\n") + 1
        if whole < len(data):
            os.truncate(self.runs, whole)
        if whole == 0:
            self.append(dict(zip(COLUMNS, COLUMNS, strict=True)))
            return []
        try:
            table = pd.read_csv(self.runs, dtype=str, keep_default_na=False)[list(COLUMNS)]
            numbers = dict.fromkeys(("train_rrse", "test_rrse", "size", "seconds"), float)
            rows = table.astype({"run": int, **numbers}).to_dict("records")
            return [{**row, "curves": json.loads(row["curves"])} for row in rows]
        except (KeyError, ValueError) as error:
            raise ValueError(f"{self.runs} is damaged: {error}") from None

    def append(self, row: Mapping[str, Any]) -> None:
        """Add a line, in one write."""
        line = io.StringIO()
        cells = (json.dumps(row[c]) if isinstance(row[c], dict) else row[c] for c in COLUMNS)
        csv.writer(line, lineterminator="\n").writerow(cells)
        with self.runs.open("ab") as file:
            file.write(line.getvalue().encode())
