"""Decide what each column of a table holds, convert it, and say how it was read."""

import functools
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sgeregressor._base.arrays import Array
from sgeregressor._base.errors import shorten
from sgeregressor._base.levels import MOST_LEVELS_A_ROW, Level, level_text
from sgeregressor._command.cells import (
    date_in,
    is_missing,
    looks_like_a_date,
    looks_like_a_number,
    number_in,
    possible_orders,
)
from sgeregressor._command.files import Cells

NUMBERS, DATES, TRUTH, TEXT, EMPTY = "numbers", "dates", "truth", "text", "empty"

_TRUTH = {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0}
_SAMPLED = 2000
"""A column's kind is told from so many of its cells."""

_WITH_A_UNIT = re.compile(r"[<>≤≥~]\s*[-\d.,]+|[-+]?\d[\d.,]*\s+[^\d\s]{1,8}")
"""Such a cell is meant as a number, and should not turn its column into a category."""

_ID_NAME = re.compile(
    r"(?i:(?:.*[ _.-])?id|index|idx|row(?:names?)?|no\.?|nr\.?|#|unnamed: \d+)|.*[a-z]I[dD]"
)
_WHOLE = re.compile(r"\d+(?:[.,]0+)?")


class Column(NamedTuple):
    """A converted column."""

    values: Any
    how: str  # it was read, for the user
    origin: str | None = None  # from which its dates are counted


class Reader:
    """Converts the columns of one table. Where a cell could mean two things, it stops."""

    def __init__(self, cells: Cells, decimal_mark: str | None, date_order: str | None) -> None:
        self.cells = cells
        self.date_order = date_order
        self._given_mark = decimal_mark
        self._kinds: dict[str, str] = {}

    def _sample(self, name: str) -> list[str]:
        present = [cell for cell in self.cells.column(name) if not is_missing(cell)]
        return present[:: len(present) // _SAMPLED + 1]

    def kind(self, name: str) -> str:
        """Return what most of a column's cells hold."""
        if name not in self._kinds:
            self._kinds[name] = self._find_kind(name)
        return self._kinds[name]

    def _find_kind(self, name: str) -> str:
        if not (sample := self._sample(name)):
            return EMPTY
        tests: dict[str, Callable[[str], Any]] = {
            DATES: looks_like_a_date,
            NUMBERS: lambda cell: looks_like_a_number(cell) or _WITH_A_UNIT.fullmatch(cell),
        }
        for kind, test in tests.items():
            if 2 * sum(bool(test(cell)) for cell in sample) > len(sample):
                return kind
        return TRUTH if all(cell.lower() in _TRUTH for cell in sample) else TEXT

    def is_an_identifier(self, name: str) -> bool:
        """Tell whether a column names its rows, or remarks on single ones."""
        cells = list(filter(None, self.cells.column(name)))
        is_distinct = len(set(cells)) > MOST_LEVELS_A_ROW * len(cells)
        return is_distinct and (self.kind(name) == TEXT or self.is_a_code(name))

    def is_a_code(self, name: str) -> bool:
        """Tell whether a column of whole numbers is named as an identifier is."""
        return bool(_ID_NAME.fullmatch(name)) and all(map(_WHOLE.fullmatch, self._sample(name)))

    def _error(self, name: str, cell: str, problem: str) -> ValueError:
        line = self.cells.lines[self.cells.column(name).index(cell)]
        return ValueError(f"Line {line}, column {shorten(name)!r}: {shorten(cell)!r} {problem}")

    @functools.cached_property
    def _proven_marks(self) -> set[str]:
        """The decimal marks for which some column has a number that can be read in no other way."""
        names = [name for name in self.cells.header if self.kind(name) == NUMBERS]
        return set().union(*(_marks_needed(self._sample(name)) for name in names))

    def _mark_of(self, name: str, distinct: Sequence[str]) -> str:
        if self._given_mark or not self.cells.separator:
            return self._given_mark or "."
        if own := _marks_needed(distinct):
            return "," if own == {","} else "."
        if (doubtful := next(filter(_is_ambiguous, distinct), None)) is None:
            return "."
        if len(self._proven_marks) == 1:
            return min(self._proven_marks)
        if self.cells.separator != ";" and not any("," in cell for cell in distinct):
            return "."
        raise self._error(
            name, doubtful, "could have decimals or thousands. Give --decimal point or comma."
        )

    @property
    def has_decimal_commas(self) -> bool:
        """Whether the file's numbers are written so."""
        return self._given_mark == "," or (not self._given_mark and self._proven_marks == {","})

    def _converted(self, name: str, values: dict[str, float], how: str) -> Column:
        column = np.array([values.get(cell, np.nan) for cell in self.cells.column(name)])
        return Column(column, how + _missing_count(np.isnan(column)))

    def _distinct(self, name: str) -> list[str]:
        return [cell for cell in dict.fromkeys(self.cells.column(name)) if not is_missing(cell)]

    def numbers(self, name: str) -> Column:
        """Read numbers, or truth values as 1 and 0."""
        distinct = self._distinct(name)
        if distinct and all(cell.lower() in _TRUTH for cell in distinct):
            truths = {cell: _TRUTH[cell.lower()] for cell in distinct}
            return self._converted(name, truths, "true and false, as 1 and 0")
        mark = self._mark_of(name, distinct)
        values, units = {}, dict[str, str]()
        for cell in distinct:
            number = number_in(cell, mark)
            if number is None or not np.isfinite(number.value):
                raise self._error(
                    name,
                    cell,
                    f"is no number with the decimal mark {mark!r}. Correct it, or leave the cell "
                    "empty. --categorical reads a column as levels, and --drop leaves it out.",
                )
            values[cell] = number.value
            if number.value:
                units.setdefault(number.unit, cell)
        if len(units) > 1 and ("%" in units or len(units.keys() - {""}) > 1):
            first, second, *_ = units.values()
            raise self._error(name, second, f"has another unit than {first!r}. Write all in one.")
        how = "numbers" + "".join(f" in {unit}" for unit in units if unit)
        has_commas = mark == "," and any("," in cell for cell in distinct)
        return self._converted(name, values, how + " with a decimal comma" * has_commas)

    def dates(self, name: str, origin: str | None = None) -> Column:
        """Read dates as the days since an origin, which is by default the earliest day."""
        distinct = self._distinct(name)
        orders = {self.date_order} if self.date_order else possible_orders(distinct)
        if len(orders) > 1:
            raise self._error(
                name, distinct[0], "could be two dates. Give --dates day-first or month-first."
            )
        dates = {cell: date_in(cell, min(orders, default="day-first")) for cell in distinct}
        for cell, date in dates.items():
            if date is None:
                raise self._error(name, cell, "is no date like the others. Write it as 2024-12-31.")
        origin = origin or min(filter(None, dates.values())).date().isoformat()
        start, day = pd.Timestamp(origin), pd.Timedelta(days=1)
        days = {cell: (date - start) / day for cell, date in dates.items()}
        return self._converted(name, days, f"dates, as days since {origin}")._replace(origin=origin)

    def levels(self, name: str, known: Sequence[Level] = ()) -> Column:
        """Read a category. Where its `known` levels are numbers, 1.0 is the level 1."""

        def level(cell: str) -> Level:
            if cell in known:
                return cell
            number = number_in(cell, ".") or number_in(cell, ",")
            if number and level_text(number.value) in known:
                return level_text(number.value)
            return None if cell.lower() in ("", "n/a", "#n/a", "nan", "null") else cell

        cells = self.cells.column(name)
        levels = {cell: level(cell) for cell in set(cells)}
        column = pd.Categorical([levels[cell] for cell in cells])
        listed = shorten(", ".join(column.categories), 60)
        how = f"a category of {len(column.categories)} levels ({listed})"
        return Column(column, how + _missing_count(column.isna()))


def _missing_count(is_missing: Array) -> str:
    return f", {is_missing.sum()} missing" if is_missing.any() else ""


def _marks_needed(cells: Sequence[str]) -> set[str]:
    """Return the decimal marks without which some cell is no number."""
    marks = set[str]()
    for cell in cells[:: len(cells) // _SAMPLED + 1]:
        possible = [mark for mark in ".," if number_in(cell, mark)]
        marks.update(possible if len(possible) == 1 else ())
    return marks


def _is_ambiguous(cell: str) -> bool:
    if cell.isdigit():
        return False
    point, comma = number_in(cell, "."), number_in(cell, ",")
    return bool(point and comma and point != comma)
