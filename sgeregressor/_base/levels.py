"""Categories: which columns are such, their levels as text, and the levels' codes.

A code is a level's place in the sorted levels, or `UNSEEN`. It only ever serves as an index.
"""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from sgeregressor._base.arrays import Array
from sgeregressor._base.errors import shorten, suggest
from sgeregressor._base.limits import MAX_LEVELS

Level = str | None
"""None is the level of the rows that have a gap."""

Levels = Mapping[int, tuple[Level, ...]]
"""Those of each category, by its column's position."""

UNSEEN = -1

MOST_LEVELS_A_ROW = 0.8
"""A column with more names the rows, as an identifier does."""

_MANY_LEVELS = 20
"""So many are doubtful if there are fewer than two rows for each."""

_LONGEST_CODE = 2
"""In a level of so few letters the case may matter, as in the genotypes Aa and aa."""

_INTERVAL = re.compile(r"([(\[]-?\d+)(?:\.0)?(, -?\d+)(?:\.0)?([)\]])")

_DATE = re.compile(r"(\d{4}-\d\d-\d\d)(?: 00:00:00)?")

_LOOKS = {
    "dates or times": re.compile(
        r"\d{1,4}([-/.])(\d\d?|[^\W\d]{3})\1\d{1,4}([ T].*)?|\d\d?:\d\d.*"
    ),
    "numbers": re.compile(r"[-+−<>$€£]?\s*[.,]?\d[\d.,'\s]*([eE][-+]?\d+)?\s*[%€]?"),
}


def level_text(value: Any) -> str:
    """Write 3.0 as 3, since a gap turns a column of integers into floats."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def _factorised(column: Any) -> tuple[Array, list[Level]]:
    """Return each row's place among the distinct values, of which the last may be a gap."""
    if isinstance(getattr(column, "dtype", None), pd.CategoricalDtype):
        # NumPy would change the ends of intervals to floats, if a row has none.
        column = pd.Categorical(column).remove_unused_categories()
        has_a_gap = bool((column.codes < 0).any())
        return column.codes, [*map(level_text, column.categories), *[None] * has_a_gap]
    values = np.asarray(column, object)
    places, distinct = np.full(len(values), -1), dict[Any, int]()
    present = ~pd.isna(values)
    places[present] = [distinct.setdefault(value, len(distinct)) for value in values[present]]
    return places, [*map(level_text, distinct), *[None] * (not present.all())]


def spellings(levels: Sequence[Level]) -> dict[Level, int]:
    """Return each level's code. Libraries write an interval, or a date, in two ways."""
    known: dict[Level, int] = {}
    for code, level in enumerate(levels):
        if match := _INTERVAL.fullmatch(level or ""):
            known |= {match.expand(form): code for form in (r"\1\2\3", r"\1.0\2.0\3")}
        elif match := _DATE.fullmatch(level or ""):
            known |= {match.expand(form): code for form in (r"\1", r"\1 00:00:00")}
    return known | {level: code for code, level in enumerate(levels)}


def codes_of(column: Any, levels: Sequence[Level]) -> Array:
    """Return each row's code, as a float."""
    places, found = _factorised(column)
    known = spellings(levels)
    return np.array([known.get(level, UNSEEN) for level in found], float)[places]


def _check_text(name: str, levels: Sequence[Level]) -> None:
    texts = [level.strip() for level in levels if level is not None]
    for what, pattern in _LOOKS.items():
        alike = [text for text in texts if len(text) < 100 and pattern.fullmatch(text)]
        if 2 * len(alike) > len(texts):
            raise ValueError(
                f"Column {name!r} holds text that looks like {what}, such as {alike[0]!r}. Convert "
                "it to numbers. If these are the names of groups, list it in categorical_features."
            )


def _levels_of(name: str, column: pd.Series, declared: bool) -> tuple[Level, ...]:
    try:
        found = set(_factorised(column)[1])
    except TypeError:
        raise ValueError(f"Column {name!r} holds lists or the like, which are no levels.") from None
    levels = sorted(found, key=lambda level: (level is None, level or ""))
    if not declared:
        _check_text(name, levels)
    if len(levels) > max(MOST_LEVELS_A_ROW * len(column), 1):
        raise ValueError(
            f"Column {name!r} has nearly a level for each row ({len(levels)} in {len(column)}), "
            "as an identifier does. Drop it, or merge its levels."
        )
    if len(levels) > MAX_LEVELS:
        raise ValueError(f"Column {name!r} has {len(levels)} levels. The limit is {MAX_LEVELS}.")
    return tuple(levels)


def doubt_about(name: str, levels: Sequence[Level], n_rows: int) -> str | None:
    """Say why a category is probably not what the user meant, if it is not."""
    seen: dict[str, str] = {}
    for level in filter(None, levels):
        plain = " ".join(unicodedata.normalize("NFKC", level).split())
        plain = plain.casefold() if len(plain) > _LONGEST_CODE else plain
        if seen.setdefault(plain, level) != level:
            return (
                f"Column {shorten(name)!r} has the levels {shorten(seen[plain])!r} and "
                f"{shorten(level)!r}, which differ only in spaces, case or encoding. If they mean "
                "the same, give them one spelling."
            )
    if len(levels) >= _MANY_LEVELS and 2 * len(levels) > n_rows:
        return (
            f"Column {shorten(name)!r} has {len(levels)} levels in {n_rows} rows, so it is nearly "
            "an identifier. Drop it, or merge its levels."
        )
    return None


def _is_text(column: pd.Series) -> bool:
    return column.dtype.kind in "OSU" and any(isinstance(value, str | bytes) for value in column)


def listed_columns(listed: Any, names: Sequence[str], parameter: str) -> list[int]:
    """Read names, positions or a mask."""
    items = list(listed)
    if items and all(isinstance(item, bool | np.bool_) for item in items):
        if len(items) != len(names):
            raise ValueError(f"{parameter} has {len(items)} flags, but X has {len(names)} columns.")
        return [column for column, flag in enumerate(items) if flag]

    def position(item: Any) -> int:
        if isinstance(item, str) and item in names:
            return names.index(item)
        if isinstance(item, Integral) and 0 <= int(item) < len(names):
            return int(item)
        hint = suggest(str(item), names, "{!r}")
        raise ValueError(f"{parameter} has {shorten(repr(item))}, which X lacks.{hint}")

    return sorted(set(map(position, items)))


def find_levels(frame: pd.DataFrame, names: Sequence[str], listed: Any) -> Levels:
    """Return the levels of the columns that ``categorical_features`` selects."""
    if not isinstance(listed, str):
        columns = listed_columns(listed, names, "categorical_features")
        return {at: _levels_of(names[at], frame.iloc[:, at], declared=True) for at in columns}
    levels = {}
    for at, dtype in enumerate(frame.dtypes):
        declared = isinstance(dtype, pd.CategoricalDtype)
        if declared or (dtype.kind not in "biuf" and _is_text(frame.iloc[:, at])):
            levels[at] = _levels_of(names[at], frame.iloc[:, at], declared)
    return levels


def encoded(X: Any, levels: Levels) -> Any:
    """Return a frame or an array with codes in place of its categories."""
    if not isinstance(X, pd.DataFrame):
        return encoded(pd.DataFrame(np.asarray(X, object)), levels).to_numpy()
    X = X.copy(deep=False)
    for column, own in levels.items():
        X.isetitem(column, codes_of(X.iloc[:, column], own))
    return X


def level_name(level: Level) -> str:
    """Return a level as a table shows it."""
    return "<missing>" if level is None else level
