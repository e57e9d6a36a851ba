"""``sgeregressor fit``: from a file to a summary, a saved model, a report and a plot."""

import argparse
import base64
import html
import io
import pickle
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from sgeregressor import PSGESymbolicClassifier, PSGESymbolicRegressor
from sgeregressor._base.errors import FormulaError, shorten
from sgeregressor._command.columns import DATES, EMPTY, TEXT, Column, Reader
from sgeregressor._command.files import Cells, read_cells
from sgeregressor._command.options import check_outputs, reader_of
from sgeregressor._estimators.summary import Section, Summary
from sgeregressor._expression.dialects import folded, unraised
from sgeregressor._expression.lexer import (
    SUPERSCRIPTS,
    UnreadableTextError,
    condition_of,
    named_constant,
)
from sgeregressor._grammar.forms import as_alternative
from sgeregressor.plots._axes import pyplot

_PAGE = """<!DOCTYPE html>
<html lang="en">
<head><meta charset="utf-8"><title>{title}</title></head>
<body style="font-family: sans-serif; max-width: 60em; margin: 2em auto; padding: 0 1em">
<h2>{title}</h2>
{body}
</body>
</html>
"""


class Table(NamedTuple):
    """What is fitted, and how it was read."""

    X: pd.DataFrame
    y: pd.Series
    origins: dict[str, str]  # of the columns of dates
    sections: list[Section]
    variable: str | None  # of a law, as the header spells it


def _names(listed: list[str] | None, cells: Cells) -> set[str]:
    """Return the columns of an option. Commas may separate them."""
    pieces = ([own] if own in cells.header else own.split(",") for own in listed or ())
    return {cells.find(name) for names in pieces for name in names}


def _words_of(formula: str, header: Collection[str]) -> tuple[list[str], list[str]]:
    """Return the columns that a formula names, and its other names, which are constants."""
    known = {folded(name): name for name in header}
    words: list[str] = []
    try:
        symbols = as_alternative(formula).symbols
    except UnreadableTextError as error:
        raise FormulaError(f"In the formula {shorten(formula)!r}: {error}") from None
    for symbol in symbols:
        if symbol.kind == "constant":
            words += filter(None, [named_constant(symbol).name, named_constant(symbol).by])
        elif symbol.kind == "name":
            stem = symbol.text.rstrip(SUPERSCRIPTS)
            words += [own.text for own in unraised(symbol, {*known, stem}) if own.kind == "name"]
        elif symbol.kind == "test":
            words.append(condition_of(symbol).column.text)
    words = list(dict.fromkeys(words))
    columns = [known[folded(word)] for word in words if folded(word) in known]
    return columns, [word for word in words if folded(word) not in known]


def _feature(reader: Reader, name: str, *, is_a_category: bool, is_asked_for: bool) -> Column:
    """Read a column. One that is left out has no values."""
    kind = reader.kind(name)
    if is_a_category:
        return reader.levels(name)
    if not is_asked_for and kind == EMPTY:
        return Column(None, "left out: it is empty")
    if not is_asked_for and reader.is_an_identifier(name):
        return Column(None, "left out: an identifier, or free text")
    if kind == TEXT or (reader.is_a_code(name) and not is_asked_for):
        return reader.levels(name)
    return reader.dates(name) if kind == DATES else reader.numbers(name)


def _target(reader: Reader, name: str, *, is_a_category: bool) -> Column:
    kind = reader.kind(name)
    if kind in (DATES, EMPTY):
        raise ValueError(f"The target {name!r} {'is empty' if kind == EMPTY else 'holds dates'}.")
    return reader.levels(name) if kind == TEXT or is_a_category else reader.numbers(name)


def read_table(options: argparse.Namespace) -> Table:
    """Read the file as the options say."""
    cells = read_cells(options.table, [options.target], options.sheet)
    reader, target = reader_of(cells, options), cells.find(options.target)
    dropped, categories = _names(options.drop, cells), _names(options.categorical, cells)
    variable = options.column and cells.find(options.column)
    asked_for = {variable} if variable else set()
    if options.formula:
        asked_for.update(_words_of(options.formula, cells.header)[0])
    if target in asked_for:
        raise ValueError(f"{target!r} is the target, so it cannot be a variable too.")
    columns = {}
    for name in cells.header:
        if name == target:
            columns[name] = _target(reader, name, is_a_category=name in categories)
        elif name in dropped:
            columns[name] = Column(None, "left out by --drop")
        elif options.formula and name not in asked_for and "x[" not in options.formula:
            columns[name] = Column(None, "left out: the formula does not have it")
        else:
            columns[name] = _feature(
                reader, name, is_a_category=name in categories, is_asked_for=name in asked_for
            )
    X = pd.DataFrame({name: own.values for name, own in columns.items() if own.values is not None})
    y, remarks = X.pop(target), list(cells.remarks)
    if X.columns.empty:
        raise ValueError(f"The table has no column beside {target!r} from which to predict it.")
    if n_missing := y.isna().sum():
        remarks.append(f"{n_missing} of {len(y)} rows have no target, and were left out.")
        X, y = X[y.notna()], y[y.notna()]
    rows = [(name, "the target: " * (name == target) + own.how) for name, own in columns.items()]
    sections = [
        Section(f"Columns ({len(y)} rows)", rows),
        Section("Remarks", [(remark,) for remark in remarks]),
    ]
    origins = {name: own.origin for name, own in columns.items() if own.origin}
    # Warnings name rows by the frame's index.
    lines = pd.Index(cells.lines)[y.index]
    return Table(X.set_axis(lines), y.set_axis(lines), origins, sections, variable)


def _estimator(options: argparse.Namespace, table: Table) -> Any:
    parameters = {
        "max_time": options.max_time,
        "random_state": options.seed,
        "n_jobs": options.n_jobs,
        "verbose": int(not options.quiet),
    }
    is_given = options.law or options.formula
    if options.operators:
        if is_given:
            raise ValueError("--operators limits a search, and --law or --formula needs none.")
        parameters["operators"] = " ".join(options.operators).replace(",", " ").split()
    if options.column and not options.law:
        raise ValueError("--column names the variable of a --law.")
    if isinstance(table.y.dtype, pd.CategoricalDtype):
        if is_given or options.plot:
            raise ValueError(
                f"The target {table.y.name!r} holds text, so it is classified. --law, --formula "
                "and --plot need numbers."
            )
        return PSGESymbolicClassifier(**parameters)
    if options.law:
        return PSGESymbolicRegressor.from_law(options.law, _variable(table), **parameters)
    if options.formula:
        constants = _words_of(options.formula, [*table.X, table.y.name])[1]
        return PSGESymbolicRegressor.from_formula(options.formula, constants, **parameters)
    return PSGESymbolicRegressor(**parameters)


def _variable(table: Table) -> str | None:
    numeric = list(table.X.select_dtypes("number"))
    if table.variable is None and len(numeric) != 1:
        raise ValueError(
            f"A law has one variable, but the columns of numbers are {shorten(str(numeric), 200)}. "
            "Name one with --column."
        )
    return table.variable


def _figure(model: Any, table: Table) -> Any:
    from sgeregressor.plots import FitDisplay

    return FitDisplay.from_estimator(model, table.X, table.y).figure_


def _report(options: argparse.Namespace, model: Any, table: Table, summary: Summary) -> str:
    parts = [Summary(table.sections)._repr_html_(), summary._repr_html_()]
    if isinstance(model, PSGESymbolicRegressor) and _can_plot():
        image = io.BytesIO()
        _figure(model, table).savefig(image, format="png", dpi=110)
        source = f"data:image/png;base64,{base64.b64encode(image.getvalue()).decode()}"
        parts.insert(1, f'<p><img alt="The fit" style="max-width: 100%" src="{source}"></p>')
    title = html.escape(f"{table.y.name} in {options.table.name}")
    return _PAGE.format(title=title, body="\n".join(parts))


def _can_plot() -> bool:
    try:
        pyplot().switch_backend("agg")
    except ImportError:
        return False
    return True


def _check_plot(path: Path) -> None:
    if not _can_plot():
        raise ValueError("--plot needs Matplotlib: pip install 'sgeregressor[plot]'.")
    if path.suffix.lower() not in (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".eps", ".tif"):
        raise ValueError(f"--plot needs a name that ends in .png, .pdf or .svg. Got {path.name!r}.")


def _hand_over(
    options: argparse.Namespace, model: Any, table: Table, caught: list[warnings.WarningMessage]
) -> None:
    """Save the model first, so that no later failure loses it."""
    if options.save:
        model._date_origins = table.origins
        options.save.write_bytes(pickle.dumps(model.set_params(verbose=0)))
    summary = model.summary()
    print(summary)
    for message in dict.fromkeys(str(warning.message) for warning in caught):
        if message not in repr(summary):
            warnings.warn(message, stacklevel=1)
    if options.report:
        options.report.write_text(_report(options, model, table, summary), "utf-8")
    if options.plot:
        _figure(model, table).savefig(options.plot, dpi=200)


def fit(options: argparse.Namespace) -> None:
    """Run the command. Whatever can be refused is refused before the search."""
    check_outputs([options.save, options.report, options.plot], inputs=[options.table])
    if options.plot:
        _check_plot(options.plot)
    table = read_table(options)
    print(Summary(table.sections), end="\n\n", flush=True)
    model = _estimator(options, table)
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            model.fit(table.X, table.y)
    except KeyboardInterrupt:
        if hasattr(model, "pareto_front_"):  # the best so far
            _hand_over(options, model, table, caught)
        raise
    _hand_over(options, model, table, caught)
