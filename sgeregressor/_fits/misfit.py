"""Find the level whose rows a fit has missed: their residuals are like their neighbours'."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._expression.nodes import used_columns
from sgeregressor._fits.fit import Fit

_CLEAR = 3.3
"""In standard deviations of the serial correlation that chance gives."""

_LARGEST_RESIDUAL = 5.0
"""In median residuals. Larger ones are clipped, so that a few cannot decide."""

_MOST_COLUMNS = 16

_MOST_FACTORS = 4

_MOST_ROWS = 4096


class Level(NamedTuple):
    """One level of one category."""

    column: int
    code: int

    def rows(self, X: Array) -> Array:
        """Return its places in a table."""
        return np.flatnonzero(X[:, self.column] == self.code)


def _residuals(fit: Fit) -> Array:
    likelihood = fit.fitter.likelihood
    values = likelihood.values(fit.nodes)
    residuals = likelihood.working(values, 1.0).residuals * likelihood.root_information(values)
    residuals = np.nan_to_num(residuals[:_MOST_ROWS])
    return np.asarray(residuals / (np.median(np.abs(residuals)) or 1.0))


def _serial_sums(residuals: Array, codes: Array, n_levels: int) -> Array:
    """Add up the products of neighbours in each level. The rows are ordered by their levels."""
    products = residuals[1:] * residuals[:-1] * (codes[1:] == codes[:-1])
    return np.bincount(codes[1:], products, n_levels)


def _patterns(residuals: Array, codes: Array, n_levels: int) -> Array:
    """Return how much of each level's residuals is a pattern, or 0 where that may be chance."""
    order = np.argsort(codes, kind="stable")
    residuals, codes = residuals[order], codes[order]
    clipped = np.clip(residuals, -_LARGEST_RESIDUAL, _LARGEST_RESIDUAL)
    counts = np.bincount(codes, minlength=n_levels)
    variances = np.bincount(codes, clipped * clipped, n_levels) / np.maximum(counts, 1) + TINY
    sums, n_pairs = _serial_sums(clipped, codes, n_levels) / variances, np.maximum(counts - 1, 1)
    is_clear = (sums > _CLEAR * np.sqrt(n_pairs)) | (sums.sum() > _CLEAR * np.sqrt(n_pairs.sum()))
    return np.asarray(np.nan_to_num(_serial_sums(residuals, codes, n_levels)) * is_clear)


def _directions(fit: Fit, X: Array) -> Iterator[Array]:
    """Yield each column, and the products of two. A missed product shows along neither factor."""
    numbers = fit.fitter.problem.varying_columns
    for column in numbers[:_MOST_COLUMNS]:
        yield X[:, column]
    if len(numbers) > _MOST_FACTORS:
        numbers = [column for column in used_columns(fit.nodes) if column in numbers]
    if len(numbers) <= _MOST_FACTORS:
        centred = (X[:, numbers] - np.median(X[:, numbers], axis=0)).T
        yield from (first * second for first, second in itertools.combinations(centred, 2))


def missed_level(fit: Fit) -> Level | None:
    """Return the level with the strongest pattern in any direction, if any has one."""
    problem, likelihood = fit.fitter.problem, fit.fitter.likelihood
    if fit.loss < likelihood.converged or fit.loss == np.inf:
        return None
    X, missed, largest = likelihood.rows.X[:_MOST_ROWS], None, 0.0
    with np.errstate(all="ignore"):
        residuals = _residuals(fit)
        for direction in _directions(fit, X):
            order = np.argsort(direction, kind="stable")
            for column, levels in problem.levels.items():
                codes = X[order, column].astype(np.int16)
                sizes = _patterns(residuals[order], codes, len(levels))
                sizes /= np.sqrt(np.maximum(np.bincount(codes, minlength=len(levels)), 1))
                if len(levels) > 1 and sizes.max() > largest:
                    missed, largest = Level(column, int(sizes.argmax())), float(sizes.max())
    return missed
