"""A report on a fitted model, as text and as HTML."""

import html
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from sgeregressor._base.errors import shorten
from sgeregressor._estimators.explanation import with_names
from sgeregressor._estimators.record import Record
from sgeregressor._expression.evaluation import Functions
from sgeregressor._expression.lookups import split_tables
from sgeregressor._expression.nodes import ADD, SUB, Nodes, operand_positions, used_columns
from sgeregressor._forms.laws import LAWS
from sgeregressor._inference.constants import ListedConstants
from sgeregressor._inference.peaks import peaks_of
from sgeregressor._report.diagnostics import failures
from sgeregressor._report.uncertainty import Uncertainty

_N_RIVALS = 5
_RIVAL_DIGITS = 3
_COVERAGE = 0.95

_MOST_PROFILED = 24
_OF_A_CURVE = 3
"""Profiles of more constants, or of a search in more columns, would keep a summary waiting."""

_STATISTICS = {
    "observations": "observations",
    "parameters": "parameters",
    "df_residual": "residual degrees of freedom",
    "rss": "residual sum of squares",
    "deviance": "deviance",
    "reduced_chi_square": "reduced χ²",
    "log_likelihood": "log-likelihood",
    "aic": "AIC",
    "aicc": "AICc",
    "bic": "BIC",
}

_NOISES = {
    "constant": "constant, with a deviation of {sigma:.3g}",
    "relative": "relative, with a deviation of {percent:.3g}% of the value",
    "counts": "counts, with a variance of {dispersion:.3g} times the value",
    "mixed": "mixed, with a deviation of {floor:.3g} and {percent:.3g}% of the value",
    "known": "known from the weights",
}


class Section(NamedTuple):
    """A table of text, under a title."""

    title: str
    rows: Sequence[Sequence[str]]
    has_header: bool = False


def _visible(text: str) -> str:
    """Keep users' text on one line, and keep it from steering a terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


class Summary:
    """A report on a fitted model. It prints as text, and a notebook shows it as HTML."""

    def __init__(self, sections: Sequence[Section]) -> None:
        self._sections = [
            Section(_visible(title), [list(map(_visible, row)) for row in rows], has_header)
            for title, rows, has_header in sections
            if rows
        ]

    def __getitem__(self, title: str) -> "Summary":
        """Return the sections whose titles start so, as in ``summary["Peaks"]``."""
        if not isinstance(title, str):
            raise TypeError("A summary's sections go by their titles.")
        if not (found := [own for own in self._sections if own.title.startswith(title)]):
            titles = [section.title.partition(" (")[0] for section in self._sections]
            raise KeyError(f"There is no section {shorten(title)!r}. The titles are {titles}.")
        return Summary(found)

    def __repr__(self) -> str:
        blocks = []
        for title, rows, _ in self._sections:
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            lines = ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
            blocks.append("\n  ".join([title, *lines]))
        return "\n\n".join(blocks)

    def _repr_html_(self) -> str:
        def cell(text: str, tag: str) -> str:
            style = "text-align: left; padding: 0.15em 1.2em 0.15em 0"
            return f'<{tag} style="{style}">{html.escape(text)}</{tag}>'

        # The classes keep MathJax from reading a $ in a name as mathematics.
        parts = ['<div class="sgeregressor-summary tex2jax_ignore mathjax_ignore">']
        for title, rows, has_header in self._sections:
            parts.append(f"<h4>{html.escape(title)}</h4><table>")
            for place, row in enumerate(rows):
                tag = "th" if has_header and place == 0 else "td"
                parts.append(f"<tr>{''.join(cell(text, tag) for text in row)}</tr>")
            parts.append("</table>")
        return "\n".join([*parts, "</div>"])


def _rounded(value: float, error: float) -> str:
    """Show a value down to the second digit of its error, with the zeros that belong there."""
    if not (math.isfinite(value) and 0 < error < math.inf):
        return f"{value:.6g}"
    place = math.floor(math.log10(float(f"{error:.2g}"))) - 1
    first = math.floor(math.log10(abs(value))) if value else place
    place = max(min(place, first - 1), first - 14)
    if -5 < max(first, place + 1) < 10:
        return f"{round(value, -place) + 0.0:.{max(-place, 0)}f}"
    return f"{value:.{first - place}e}"


def _with_its_error(value: float, error: float) -> tuple[str, str]:
    return _rounded(value, error), _rounded(error, error)


def _facts(record: Record, functions: Functions, is_class: bool) -> Iterator[tuple[str, str]]:
    model, known = record.model, record.model.uncertainty
    formula = split_tables(str(record.chosen_expression(functions)))[0]
    yield "log-odds" if is_class else "formula", formula
    named = record.named_model().row
    if named.uncertainty and named.uncertainty.places:
        text = with_names(named.nodes, named.uncertainty, record.names)
        yield from [("with names", text)] if text != formula else ()
    if law := record.named_model().law:
        yield "law", f"{law}: {LAWS[law].formula}"
    if known and not is_class:
        sigma = np.float64(known.usual_sigma)
        with np.errstate(all="ignore"):
            sizes = {"percent": 100 * sigma, "dispersion": sigma**2 * known.lowest_magnitude}
            sizes["floor"] = sigma * known.noise_floor
        yield "noise", _NOISES[record.noise].format(sigma=sigma, **sizes)
    rows = f" on {record.n_rows} rows" * bool(record.n_rows)
    yield "fit", f"R² {1 - model.rrse * model.rrse:.4f}, loss {model.loss:.4g}{rows}"


def _populations(record: Record) -> Iterator[tuple[str, ...]]:
    """Describe each constant that differs between levels."""
    row = record.named_model().row
    if (known := row.uncertainty) is None:
        return
    for index, (table, entries) in enumerate(known.by_constant(row.nodes)):
        if table is None:
            continue
        value, error = _with_its_error(table.common, known.errors[entries][-1])
        spread = f"{known.spreads[index]:.3g}"
        if known.is_relative and known.is_relative[index]:
            with np.errstate(all="ignore"):
                spread = f"a factor of {np.exp(known.spreads[index] / table.common):.3g}"
        name = f"{table.name}[{record.names[table.column]}]"
        yield name, str(len(table.levels)), value, "" if error == "0" else error, spread


def _constants(record: Record, functions: Functions) -> Iterator[Section]:
    row = record.named_model().row
    if not (row.uncertainty and row.uncertainty.places):
        return
    confidence = record.confidence(row, functions)
    is_of_a_table = record.search["state"] and len(used_columns(row.nodes)) > _OF_A_CURVE
    if is_of_a_table or len(confidence.listed.index) > _MOST_PROFILED:
        confidence.give_up_profiles()
    intervals = confidence.table(None, _COVERAGE).itertuples()
    rows = [("name", "value", "std. error", f"{_COVERAGE:.0%} confidence interval")]
    for (name, value, low, high), error in zip(intervals, confidence.listed.errors, strict=True):
        nearest = min(error, value - low or error, high - value or error)
        ends = f"{_rounded(low, nearest)} to {_rounded(high, nearest)}"
        rows.append((name, *_with_its_error(value, error), ends if error else "fixed"))
    yield Section(f"Constants (intervals by {confidence.method})", rows, has_header=True)


def _peaks(record: Record) -> Iterator[Section]:
    row = record.named_model().row
    if not row.uncertainty:
        return
    peaks = peaks_of(row.nodes, row.uncertainty)
    rows = [
        (
            peak.shape,
            record.names[peak.column],
            *(" ± ".join(_with_its_error(*pair)) for pair in peak.measures),
        )
        for peak in sorted(peaks, key=lambda peak: (peak.column, peak.centre))
    ]
    if rows:
        header = ("shape", "column", "height", "centre", "full width at half height")
        yield Section("Peaks", [header, *rows], has_header=True)


def _statistics(record: Record) -> Iterator[tuple[str, str]]:
    if record.model.statistics is None:
        return
    figures = record.model.statistics.by_name()
    is_the_same = math.isclose(figures["deviance"], figures["rss"])
    del figures["deviance" if is_the_same else "rss"]
    for name, value in figures.items():
        if not math.isnan(value):
            yield _STATISTICS[name], f"{value:.6g}"


def _diagnostics(record: Record) -> Iterator[Section]:
    rows = [
        (
            name,
            statistic,
            "" if math.isnan(p_value) else f"{p_value:.2g}",
            "FAILED" if message else "passed",
        )
        for name, statistic, p_value, message in record.named_model().row.diagnostics
    ]
    if rows:
        yield Section(
            "Diagnostics", [("test", "statistic", "p-value", "result"), *rows], has_header=True
        )


def _loose_constants(nodes: Nodes, known: Uncertainty) -> list[str]:
    """Name those that are smaller than their errors. A baseline or a shift may well be zero."""
    operands = zip(nodes, operand_positions(nodes), strict=True)
    added = {place for node, places in operands if node in (ADD, SUB) for place in places}
    listed, names = ListedConstants(nodes, known), []
    for name, places in zip(known.labels(), known.places, strict=True):
        if name in listed.index:  # a level's value may be near zero too
            at = listed.index.get_loc(name)
            may_be_zero = added.intersection(places) and listed.bounds[0, at] < 0
            if listed.errors[at] > (np.finfo(float).max if may_be_zero else abs(listed.values[at])):
                names.append(name)
    return names


def _doubts(record: Record, warnings: Sequence[str]) -> Iterator[str]:
    yield from warnings
    model = record.named_model()
    for failure in failures(model.row.diagnostics):
        if not any(failure in warning for warning in warnings):
            yield failure
    if model.probability < 1 / 2:
        yield "The rows do not single out this formula: its rivals together are likelier."
    if model.row.uncertainty and (
        loose := _loose_constants(model.row.nodes, model.row.uncertainty)
    ):
        yield f"These constants are smaller than their errors: {', '.join(loose)}."


def sections_of(
    record: Record, functions: Functions, class_name: Any, warnings: Sequence[str]
) -> list[Section]:
    """Describe one formula. `class_name` is None unless it gives the log-odds of a class."""
    title = "Model" if class_name is None else f"Model of the class {class_name}"
    sections = [Section(title, list(_facts(record, functions, class_name is not None)))]
    sections += [*_constants(record, functions), *_peaks(record)]
    if populations := list(_populations(record)):
        header = ("name", "levels", "population value", "std. error", "spread between levels")
        sections.append(Section("Levels", [header, *populations], has_header=True))
    sections += [Section("Statistics", list(_statistics(record))), *_diagnostics(record)]
    rivals = record.rivals_table(functions).head(_N_RIVALS)
    if len(rivals) > 1:
        listed = [
            (
                f"{rival.probability:.2f}",
                rival.law,
                split_tables(rival.expression.to_string(_RIVAL_DIGITS))[0],
            )
            for rival in rivals.itertuples()
        ]
        sections.append(
            Section(
                "Rivals (probabilities among the formulas that were found)",
                [("probability", "law", "formula"), *listed],
                True,
            )
        )
    return [*sections, Section("Doubts", [(doubt,) for doubt in _doubts(record, warnings)])]
