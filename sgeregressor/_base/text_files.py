"""What reading any text or CSV file takes, however a program has saved it."""

import codecs
import csv
from collections.abc import Generator, Sequence

SEPARATORS = ",;\t|"

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_LONGEST_FIELD = 2**31 - 1
"""Version 1 of a study's folder has cells far past the csv module's own limit."""


def marked_encoding(data: bytes) -> str:
    """Return the encoding that the first bytes name, or else UTF-8."""
    return next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8")


def likely_encoding(data: bytes) -> str:
    """Return `marked_encoding`, unless many zero bytes show UTF-16 that has no mark."""
    encoding = marked_encoding(data)
    if encoding != "utf-8" or data.count(0) <= len(data) // 8:
        return encoding
    return "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"


def decoded(data: bytes, encoding: str) -> str | None:
    """Return the text, or None if the bytes are no text in that encoding."""
    try:
        text = data.decode(encoding).removeprefix("\ufeff")
    except UnicodeDecodeError:
        return None
    return None if "\0" in text else text


def records(
    lines: Sequence[str], separator: str, start: int = 0
) -> Generator[tuple[int, list[str]], None, None]:
    """Yield the line number and the cells of each row that is not empty, from a place on."""
    reader = csv.reader(lines[start:], delimiter=separator, skipinitialspace=True, strict=True)
    limit = csv.field_size_limit(_LONGEST_FIELD)
    try:
        for cells in reader:
            if "".join(cells).strip():
                yield start + reader.line_num, cells
    except csv.Error as error:
        raise ValueError(f"line {start + reader.line_num} is not CSV ({error})") from None
    finally:
        csv.field_size_limit(limit)
