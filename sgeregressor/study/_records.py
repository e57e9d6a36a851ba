"""A study's finished runs on disk. docs/formats.md describes the files.

``runs.csv`` is for people, and says which runs are finished. ``runs.jsonl`` has the same runs with
their curves, and with the digits and characters that a spreadsheet would lose.
"""

import contextlib
import json
import math
import unicodedata
from collections.abc import Collection, Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

from sgeregressor._base.errors import shorten
from sgeregressor._base.spreadsheets import formula_cell, text_cell
from sgeregressor.study._sheet import Sheet

Row = dict[str, Any]
Case = tuple[str, str, int]
"""A problem, an estimator and a seed."""

_NAMES, _NUMBERS = ("problem", "estimator"), ("train_rrse", "test_rrse", "size", "seconds")
_COLUMNS = (*_NAMES, "run", *_NUMBERS, "formula")

_LONGEST_CELL = 32_767
"""Excel's limit."""


def case_of(row: Mapping[str, Any]) -> Case:
    """Return what a row is the result of."""
    return row["problem"], row["estimator"], row["run"]


def _formula_cell(formula: str) -> str:
    cell = formula_cell(formula)
    return cell if len(cell) <= _LONGEST_CELL else "too long for a cell: see runs.jsonl"


def _name(column: str, cell: str, known: Collection[str]) -> str:
    def plain(text: str) -> str:
        return unicodedata.normalize("NFC", text.strip().removeprefix("'"))

    if cell in known:
        return cell
    if len(found := [name for name in known if plain(name) == plain(cell)]) == 1:
        return found[0]
    raise ValueError(f"the study has no {column} {shorten(cell)!r}")


def _number(column: str, cell: str, exact: float | None = None) -> float:
    """Read a number with either decimal mark. The `exact` value stands if the cell rounds it."""
    text = cell.strip().replace(",", ".").replace("−", "-") or "nan"
    try:
        value = float(text)
    except ValueError:
        raise ValueError(f"{column} is {shorten(cell)!r}, which is no number") from None
    if exact is None or str(value) == str(exact):
        return value
    last_digit = float(f"1e{Decimal(text).as_tuple().exponent}") if math.isfinite(value) else 0.0
    if abs(value - exact) <= last_digit or math.isclose(value, exact):
        return exact
    # Some locales take a point for a separator of thousands, which multiplies the number.
    raise ValueError(f"{column} is {shorten(cell)!r}, but the run gave {exact!r}")


class Records:
    """Reads a folder's runs, and adds to them. A folder that is refused is left as it is."""

    def __init__(self, folder: Path, names: Mapping[str, Collection[str]]) -> None:
        self._log, self._names, path = folder / "runs.jsonl", names, folder / "runs.csv"
        self._logged = self._read_log()
        try:
            self._sheet = sheet = Sheet(path, _COLUMNS)
            if sheet.is_torn and sheet.rows and not self._is_whole(*sheet.rows[-1]):
                sheet.drop_last_line()
            self.rows = {case_of(row): row for row in (self._row(*line) for line in sheet.rows)}
        except ValueError as error:
            raise ValueError(f"{path} cannot be read, and is left as it is: {error}.") from None

    def _read_log(self) -> dict[Case, Row]:
        rows = {}
        for line in self._log.read_bytes().splitlines() if self._log.exists() else ():
            with contextlib.suppress(ValueError, KeyError, TypeError):  # torn, so not in the sheet
                row = json.loads(line)
                rows[case_of(row)] = row
        return rows

    def _is_whole(self, number: int, cells: dict[str, str]) -> bool:
        try:
            formula = self._row(number, cells)["formula"]
        except ValueError:
            return False
        return cells["formula"] in (formula, _formula_cell(formula))

    def _row(self, number: int, cells: dict[str, str]) -> Row:
        try:
            row: Row = {
                column: _name(column, cells[column], self._names[column]) for column in _NAMES
            }
            seed = _number("run", cells["run"])
            if not seed.is_integer():
                raise ValueError(f"run is {shorten(cells['run'])!r}, which is no seed")
            row["run"] = int(seed)
            logged = self._logged.get(case_of(row), {})
            row |= {name: _number(name, cells[name], logged.get(name)) for name in _NUMBERS}
            if logged:
                return {**row, "formula": logged["formula"], "curves": logged["curves"]}
            if not cells.get("curves"):  # where version 1 keeps them
                raise ValueError("runs.jsonl lacks this run. Remove the line to repeat the run")
            try:
                return {**row, "formula": cells["formula"], "curves": json.loads(cells["curves"])}
            except ValueError:
                raise ValueError("its curves are damaged, or were cut to fit a cell") from None
        except ValueError as error:
            raise ValueError(f"in line {number}, {error}") from None

    def append(self, row: Row) -> None:
        """Add a run. It counts as finished once the sheet has it."""
        with self._log.open("a+b") as file:
            file.seek(max(file.tell() - 1, 0))
            after_torn_line = file.read(1) not in b"\n"
            file.write(b"\n" * after_torn_line + json.dumps(row).encode() + b"\n")
        mark = "," if self._sheet.dialect.separator == ";" else "."
        self._sheet.append(
            {
                **{column: text_cell(row[column]) for column in _NAMES},
                **{name: str(row[name]).replace(".", mark) for name in ("run", *_NUMBERS)},
                "formula": _formula_cell(row["formula"]),
            }
        )
