"""Find the table in a text file or a workbook: its header, and the cells of its rows as text."""

import contextlib
import io
import re
import unicodedata
import zipfile
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from sgeregressor._base.errors import shorten, suggest
from sgeregressor._base.levels import level_text
from sgeregressor._base.limits import MAX_FILE_BYTES
from sgeregressor._base.text_files import SEPARATORS, decoded, likely_encoding, records
from sgeregressor._command.cells import is_missing, looks_like_a_number

Row = tuple[int, list[str]]
"""A line number, and the cells."""

_ZIP = b"PK\x03\x04"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"

_HEADER_WITHIN = 200
"""The header is looked for in so many lines."""

_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff\u00ad\x1a"))
_TOTAL = re.compile(
    r"(grand |sub-?)?totals?|sum(me|a)?|gesamt|mean|average|mittelwert|moyenne|median", re.I
)


class Cells(NamedTuple):
    """A table of text."""

    header: list[str]
    rows: list[list[str]]
    lines: list[int]  # of each row
    separator: str  # empty for a workbook
    remarks: list[str]

    def column(self, name: str) -> list[str]:
        """Return a column's cells."""
        position = self.header.index(name)
        return [row[position] for row in self.rows]

    def find(self, name: str) -> str:
        """Return a name as the header spells it."""
        if (found := _spelled(name, self.header)) is None:
            raise ValueError(_no_column(name, self.header))
        return found


def _tidy(cell: str) -> str:
    if cell.isascii():
        return cell.strip(" \t\r\n\x1a")
    return unicodedata.normalize("NFC", cell.translate(_INVISIBLE)).strip()


def _key(name: str) -> str:
    return " ".join(_tidy(name).casefold().split())


def _spelled(name: str, header: Sequence[str]) -> str | None:
    if name in header:
        return name
    alike = [own for own in header if _key(own) == _key(name)]
    return alike[0] if len(alike) == 1 else None


def _no_column(name: str, header: Sequence[str]) -> str:
    hint = suggest(name, header, "{!r}") or f" It has {shorten(str(list(header)), 300)}."
    return f"The table has no column {shorten(name)!r}.{hint}"


def _text_of(data: bytes, remarks: list[str]) -> str:
    text = decoded(data, likely_encoding(data))
    if text is None and (text := decoded(data, "cp1252")) is not None:
        remarks.append("The file is not UTF-8, and was read as Windows-1252.")
    if text is None:
        raise ValueError(
            "The file is neither text nor a workbook: it has NUL or other bytes that are no "
            "characters. Save it as CSV UTF-8."
        )
    return text


def _rank(cells: Sequence[str], wanted: Sequence[str]) -> tuple[int, int, int]:
    """Rank a row as the header: by the wanted names in it, and then by its other names."""
    names = [_tidy(cell) for cell in cells if cell.strip()]
    n_wanted = len(set(map(_key, names)).intersection(map(_key, wanted)))
    return n_wanted, sum(not looks_like_a_number(name) for name in names), len(names)


def _rows_of_text(text: str, wanted: Sequence[str]) -> tuple[list[Row], str]:
    """Return the rows from the header on, and the separator."""
    lines = list(io.StringIO(text.rstrip("\x1a"), newline=""))

    def first_row(place: int, separator: str) -> list[str]:
        try:  # a name may go over several lines
            with contextlib.closing(records(lines[place : place + 20], separator)) as rows:
                return next(rows)[1]
        except (ValueError, StopIteration):
            return []

    places = range(min(len(lines), _HEADER_WITHIN))
    choices = [(place, separator) for place in places for separator in SEPARATORS]
    place, separator = max(choices, key=lambda own: _rank(first_row(*own), wanted))
    header = first_row(place, separator)
    if len(header) == 1 and _rank(header[0].split(), wanted)[0] > _rank(header, wanted)[0]:
        lines, separator = [line.strip() + "\n" for line in lines], " "
    try:
        return list(records(lines, separator, place)), separator
    except ValueError as error:
        raise ValueError(f"In the table, {error}.") from None


def _cell_text(value: Any) -> str:
    return "" if pd.isna(value) else level_text(value)


def _rows_of_a_workbook(
    data: bytes, wanted: Sequence[str], sheet: str | None, remarks: list[str]
) -> list[Row]:
    """Return the rows from the header on, of the sheet that has the wanted columns."""
    try:
        if data.startswith(_ZIP):
            _check_size(sum(own.file_size for own in zipfile.ZipFile(io.BytesIO(data)).infolist()))
        sheets = pd.read_excel(io.BytesIO(data), None, header=None, dtype=object, na_filter=False)
    except ImportError as error:
        needed = "'sgeregressor[excel]'" if "openpyxl" in str(error) else "the package it names"
        raise ValueError(f"To read this workbook, pip install {needed}: {error}") from None
    except Exception as error:  # each of pandas' readers has errors of its own
        raise ValueError(f"The file is no workbook that can be read: {error}") from None
    if sheet is not None and sheet not in sheets:
        raise ValueError(f"The workbook has no sheet {sheet!r}. It has {list(sheets)}.")
    tables = {}
    for name in sheets if sheet is None else [sheet]:
        texts = sheets[name].map(_cell_text).to_numpy().tolist()
        rows = [(line, cells) for line, cells in enumerate(texts, 1) if "".join(cells).strip()]
        ranks = [_rank(cells, wanted) for _, cells in rows[:_HEADER_WITHIN]]
        if ranks:
            tables[name] = max(ranks)[0], rows[ranks.index(max(ranks)) :]
    if not tables:
        return []
    chosen = max(tables, key=lambda name: tables[name][0])
    if len(sheets) > 1:
        remarks.append(f"The sheet {chosen!r} was read. --sheet chooses another.")
    return tables[chosen][1]


def _check_size(n_bytes: int) -> None:
    if n_bytes > MAX_FILE_BYTES:
        raise ValueError(f"The table has {n_bytes} bytes, and the limit is {MAX_FILE_BYTES}.")


def _is_a_note(cells: list[str], header: list[str]) -> bool:
    """Tell whether a row is a comment, a footer, a total or the header again."""
    filled = [cell for cell in cells if cell]
    if cells[: len(header)] == header:
        return True
    if cells[0].startswith("#") and not is_missing(cells[0]):
        return not any(map(looks_like_a_number, filled)) or len(cells) != len(header)
    is_text = not (is_missing(filled[0]) or looks_like_a_number(filled[0]))
    return is_text and len(filled) == 1 and sum(map(bool, header)) > 1 and filled[0] == cells[0]


def _holds_units(cells: list[str], below: list[str]) -> bool:
    """Tell whether a row has text, and no number, where the next one has numbers."""
    above = [own for own, other in zip(cells, below, strict=False) if looks_like_a_number(other)]
    has_text = any(not is_missing(own) for own in above)
    return has_text and not any(map(looks_like_a_number, cells))


def _without_notes(rows: list[Row], header: list[str], remarks: list[str]) -> Iterator[Row]:
    labels = {next(filter(None, cells)) for _, cells in rows[:-3]}
    for place, (line, cells) in enumerate(rows):
        label = next(filter(None, cells))
        is_a_total = place >= len(rows) - 3 and _TOTAL.fullmatch(label.rstrip(":"))
        if (
            (is_a_total and label not in labels)
            or (place == 0 and len(rows) > 1 and _holds_units(cells, rows[1][1]))
            or _is_a_note(cells, header)
        ):
            remarks.append(f"Line {line} is no observation, and was left out: {shorten(label)!r}.")
        else:
            yield line, cells


def _table(rows: list[Row], separator: str, remarks: list[str]) -> Cells:
    tidied = [(line, list(map(_tidy, cells))) for line, cells in rows]
    (_, header), *body = (row for row in tidied if any(row[1]))
    body = list(_without_notes(body, header, remarks))
    if not body:
        raise ValueError("The table has no rows below its header.")
    width = max(at for at, name in enumerate(header, 1) if name)
    if all(len(cells) > width and cells[width] for _, cells in body) and len(header) > width:
        width = len(header)
    for line, cells in body:
        if len(cells) < width or any(cells[width:]):
            raise ValueError(
                f"Line {line} has {len(cells)} cells, but the header has {width}. Put quotes "
                f"around a cell that holds {separator!r}, and keep the empty cells."
            )
    kept = [at for at in range(width) if header[at] or any(cells[at] for _, cells in body)]
    names = [header[at] or f"Unnamed: {at}" for at in kept]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"The table has two columns named {shorten(twice)!r}. Rename one.")
    cut = [[cells[at] for at in kept] for _, cells in body]
    return Cells(names, cut, [line for line, _ in body], separator, remarks)


def read_cells(path: Path, wanted: Sequence[str], sheet: str | None = None) -> Cells:
    """Read the table whose header has the `wanted` names. A title may stand above it."""
    _check_size(path.stat().st_size)
    data, remarks, separator = path.read_bytes(), list[str](), ""
    if data.startswith((_ZIP, _OLD_EXCEL)):
        rows = _rows_of_a_workbook(data, wanted, sheet, remarks)
    elif (text := _text_of(data, remarks)).strip():
        rows, separator = _rows_of_text(text, wanted)
    else:
        rows = []
    if not any(_tidy(cell) for _, cells in rows[:1] for cell in cells):
        raise ValueError(f"{path} is empty.")
    header = list(map(_tidy, rows[0][1]))
    for name in wanted:
        if _spelled(name, header) is None:
            raise ValueError(_no_column(name, header))
    return _table(rows, separator, remarks)
