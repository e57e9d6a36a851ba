"""Tests of what standard errors rest on: the right form, independent noise, and free constants."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from sgeregressor._base.arrays import Array
from sgeregressor._base.errors import shorten
from sgeregressor._base.levels import level_name
from sgeregressor._expression.lookups import lookups_of
from sgeregressor._expression.nodes import Nodes, used_columns
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.bernoulli import Bernoulli
from sgeregressor._likelihoods.magnitudes import last_digit
from sgeregressor._likelihoods.student import trimmed_scale
from sgeregressor._report.statistics import Statistics
from sgeregressor._report.uncertainty import Uncertainty

LEVEL = 0.002
"""Of each test. There are up to five, and a good fit should seldom fail any."""

MOST_ROWS = 4096
"""The residuals of so many rows are examined."""

_FEWEST_ROWS = 8

_WEAK_CORRELATION = 0.2
"""A long table shows even less, but that would change no standard error by over a quarter."""

_SLIGHT_EXCESS = 1.3
"""The same for a ratio of variances."""

_EXACT = 1e-7
"""Residuals below this share of the target's spread are those of the solver."""

_FEWEST_EXPECTED = 2.0
"""Pearson's test needs so many of each class in a cell."""

_ON_THE_BOUND = 1e-3
"""In standard errors."""

_SIGNS_OF_A_MISFIT = ("pattern", "autocorrelation", "lack")
"""The first words of those tests' names."""


class Diagnostic(NamedTuple):
    """One test."""

    name: str
    statistic: str
    p_value: float  # NaN if it has none
    message: str  # empty unless the fit fails it


class _Residuals(NamedTuple):
    """They are in standard deviations of one measurement."""

    values: Array
    weights: Array  # the measurements that each stands for, as precisions
    counts: Array

    def take(self, rows: Array) -> "_Residuals":
        return _Residuals(*(array[rows] for array in self))

    def pooled(self, cells: Array) -> Array:
        """Return each cell's mean, in standard deviations of that mean."""
        totals = np.bincount(cells, self.weights)
        return np.asarray(np.bincount(cells, self.values * self.weights) / np.sqrt(totals))


def _cells(columns: Array) -> Array:
    """Number the distinct rows in their order, in which the first column counts most."""
    order = np.lexsort(columns.T[::-1])
    is_new = (np.diff(columns[order], axis=0) != 0).any(axis=1)
    cells = np.empty(len(order), np.intp)
    cells[order] = np.concatenate([[0], np.cumsum(is_new)])
    return cells


def _durbin_watson(series: Array) -> float:
    centred = series - series.mean()
    return float(np.sum(np.diff(centred) ** 2) / (centred @ centred))


class _Serial(NamedTuple):
    """A test of serial correlation."""

    statistic: float  # Durbin and Watson's
    p_value: float
    is_strong: bool

    @property
    def fails(self) -> bool:
        return self.is_strong and self.p_value < LEVEL


def _serial_test(series: Array, n_fitted: float) -> _Serial | None:
    """Test the series and its ranks (Bartels, 1982), so that no few large residuals decide.

    The statistic is a beta variable, roughly. Fitted parameters raise it, as its mean allows for.
    """
    n = len(series)
    if n < _FEWEST_ROWS or n - n_fitted < _FEWEST_ROWS / 2 or not np.ptp(series) > 0:
        return None
    statistic = _durbin_watson(series)
    higher = max(statistic, _durbin_watson(np.searchsorted(np.sort(series), series)))
    mean, variance = (1 + max(n_fitted - 1, 0) / n) / 2, (n - 2) / (n * n - 1) / 4
    total = mean * (1 - mean) / variance - 1
    p_value = float(special.betainc(mean * total, (1 - mean) * total, higher / 4))
    return _Serial(statistic, p_value, higher < 2 * (1 - _WEAK_CORRELATION))


def _patterns(
    residuals: _Residuals, X: Array, nodes: Nodes, names: Sequence[str], n_fitted: float
) -> Iterator[Diagnostic]:
    """Test along each column, within each level. Yield the worst, with Bonferroni's correction."""
    tests_of_levels = [column for column in used_columns(nodes) if column >= len(names)]
    categories = sorted({table.column for table in lookups_of(nodes)}) + tests_of_levels
    columns = [column for column in used_columns(nodes) if column not in categories]
    # Only along a curve's own column does each parameter take out a slow wave of the noise.
    n_smoothing = n_fitted / 2 if len(columns) == 1 else 1.0
    tests = {
        column: test
        for column in columns
        if (
            test := _serial_test(residuals.pooled(_cells(X[:, [*categories, column]])), n_smoothing)
        )
    }
    if not tests:
        return
    worst = min(tests, key=lambda column: (not tests[column].is_strong, tests[column].p_value))
    test = tests[worst]._replace(p_value=min(tests[worst].p_value * len(tests), 1.0))
    statistic = f"Durbin-Watson {test.statistic:.2f}"
    name = shorten(names[worst])
    message = (
        f"The residuals follow a pattern along {name!r} ({statistic}, where 2 is none). Either the "
        "formula misses part of the curve, or the noise is autocorrelated. The standard errors are "
        "too small in both cases."
    )
    yield Diagnostic(
        f"pattern along {name}", statistic, test.p_value, message if test.fails else ""
    )


def _autocorrelation(residuals: _Residuals, y: Array) -> Iterator[Diagnostic]:
    """Test in the order of the rows. Sorting them by the target would make a pattern."""
    steps = np.diff(y)
    test = _serial_test(residuals.values * np.sqrt(residuals.weights), 1.0)
    if test is None or (steps >= 0).all() or (steps <= 0).all():
        return
    statistic = f"Durbin-Watson {test.statistic:.2f}"
    message = (
        f"The residuals of neighbouring rows are correlated ({statistic}, where 2 is none), as "
        "with a drift or a batch effect. The standard errors are too small."
    )
    name = "autocorrelation in row order"
    yield Diagnostic(name, statistic, test.p_value, message if test.fails else "")


def _lack_of_fit(residuals: _Residuals, cells: Array, n_fitted: float) -> Iterator[Diagnostic]:
    """Compare the misfit of the replicates' means with the scatter among them."""
    means = residuals.pooled(cells)
    between_degrees, within_degrees = len(means) - n_fitted, residuals.counts.sum() - len(means)
    between = float(means @ means)
    within = float(residuals.weights @ residuals.values**2) - between
    if between_degrees < 1 or within_degrees < 2 or not within > _EXACT * between:
        return
    ratio = between / between_degrees / (within / within_degrees)
    p_value = float(special.fdtrc(between_degrees, within_degrees, ratio))
    statistic = f"F({between_degrees:.4g}, {within_degrees:.4g}) = {ratio:.3g}"
    message = (
        f"The formula shows a lack of fit: it misses the means of the replicates by more than "
        f"their scatter explains, with {statistic}. Try another form."
    )
    fails = p_value < LEVEL and ratio > _SLIGHT_EXCESS
    yield Diagnostic("lack of fit against replicates", statistic, p_value, message if fails else "")


def _chi_square(total: float, degrees: float, cause: str, other: str) -> Iterator[Diagnostic]:
    """Test a χ². It is too low only if that has an `other` cause."""
    if degrees < 1:
        return
    reduced, p_value = total / degrees, float(special.chdtrc(degrees, total))
    is_high = p_value < LEVEL and reduced > _SLIGHT_EXCESS
    is_low = bool(other) and 1 - p_value < LEVEL and reduced < 1 / _SLIGHT_EXCESS
    message = (
        f"The reduced χ² is {reduced:.3g} on {degrees:.4g} degrees of freedom, where about 1 is "
        f"expected. {cause if is_high else other} So the standard errors are too "
        f"{'small' if is_high else 'large'}."
    )
    statistic = f"reduced χ² {reduced:.3g}"
    yield Diagnostic("goodness of fit", statistic, p_value, message if is_high or is_low else "")


def _of_classes(residuals: _Residuals, cells: Array, n_fitted: float) -> Iterator[Diagnostic]:
    """Make Pearson's test on the cells that are full enough."""
    is_full = np.bincount(cells, residuals.weights) >= _FEWEST_EXPECTED / 2
    means = residuals.pooled(cells)[is_full]
    cause = "Either the formula is wrong, or the trials of one setting are not independent."
    return _chi_square(float(means @ means), len(means) - n_fitted, cause, "")


def _on_bounds(nodes: Nodes, known: Uncertainty) -> Iterator[Diagnostic]:
    assert known.bounds is not None
    names = []
    constants = zip(known.labels(), known.places, known.by_constant(nodes), strict=True)
    for label, (place, *_), (table, entries) in constants:
        values = np.array(table.values if table else [nodes[place].value])
        bounds, errors = (
            array[..., entries][..., : len(values)] for array in (known.bounds, known.errors)
        )
        is_near = np.abs(values - bounds) <= np.where(
            errors < math.inf, _ON_THE_BOUND * errors, 0.0
        )
        for code in np.flatnonzero(is_near.any(axis=0) & (bounds[0] < bounds[1])):
            names.append(f"{label}[{level_name(table.levels[code])}]" if table else label)
    if names:
        listed = shorten(", ".join(names), 200)
        message = (
            f"The fit has ended on the bound of {listed}, so the rows ask for a value beyond it. "
            "A standard error does not hold there: see conf_int, or check the form and the bound."
        )
        yield Diagnostic("constants on a bound", listed, math.nan, message)


def _of_the_residuals(
    nodes: Nodes, likelihood: Likelihood, names: Sequence[str], n_fitted: float, *, is_whole: bool
) -> Iterator[Diagnostic]:
    rows, values = likelihood.rows, likelihood.values(nodes)
    misses = rows.y - likelihood.expected(values)
    is_a_class = isinstance(likelihood, Bernoulli)
    least = max(last_digit(rows.y) / 2, _EXACT * float(np.ptp(rows.y)))
    if not (np.isfinite(misses).all() and (is_a_class or np.abs(misses).max() > least)):
        return
    errors, root_weights = likelihood.working(values, likelihood.scale(values, n_fitted))
    if not is_a_class:  # reweighting of a robust loss would make a few rows all that counts
        root_weights = likelihood.root_information(values) / likelihood.scale(values, n_fitted)
    residuals = _Residuals(errors, root_weights**2, rows.counts)
    kept = np.flatnonzero(~likelihood.outliers(values, n_fitted) & (root_weights > 0))
    residuals, X = residuals.take(kept), rows.X[kept]
    columns = used_columns(nodes)
    yield from _patterns(residuals, X, nodes, names, n_fitted if is_whole else 0.0)
    if not is_a_class:
        yield from _autocorrelation(residuals, rows.y[kept])
    if columns and is_a_class and likelihood.score_sizes(values) is None:
        yield from _of_classes(residuals, _cells(X[:, columns]), n_fitted)
    elif columns and likelihood.has_gaussian_tails:
        yield from _lack_of_fit(residuals, _cells(X[:, columns]), n_fitted)


def diagnose(
    nodes: Nodes,
    known: Uncertainty,
    statistics: Statistics,
    likelihood: Likelihood,
    names: Sequence[str],
) -> list[Diagnostic]:
    """Test a formula. The likelihood's rows are in the user's order, and may be a part of all."""
    found = list(_on_bounds(nodes, known))
    n_fitted = statistics.n_parameters
    is_whole = likelihood.rows.n_measurements >= statistics.n_observations
    with np.errstate(all="ignore"):
        found += _of_the_residuals(nodes, likelihood, names, n_fitted, is_whole=is_whole)
    if likelihood.noise.kind == "known":
        total, degrees = statistics.chi_square, statistics.degrees_of_freedom
        if not likelihood.has_gaussian_tails and degrees >= 1:  # its outliers are allowed for
            rows = likelihood.rows
            errors = np.abs(rows.y - likelihood.values(nodes)) * np.sqrt(rows.weight / rows.counts)
            own_degrees = max(rows.n_measurements - n_fitted, 1.0)
            total = degrees * trimmed_scale(rows, errors, own_degrees) ** 2
        found += _chi_square(
            total,
            degrees,
            "Either the formula is wrong, or the weights understate the noise.",
            "The weights probably overstate the noise.",
        )
    return found


def failures(diagnostics: Sequence[Diagnostic], *, is_misfit_told: bool = False) -> list[str]:
    """Return the messages, without those that repeat another, or a warning of a misfit."""
    failed = {own.name.partition(" ")[0]: own.message for own in diagnostics if own.message}
    if "pattern" in failed:  # which also shows in rows that are sorted by its column
        failed.pop("autocorrelation", None)
    if is_misfit_told:
        return [message for kind, message in failed.items() if kind not in _SIGNS_OF_A_MISFIT]
    return list(failed.values())
