"""Order rows so that every sample from the front keeps what is rare.

A rare row gets a boost, by which its place in a random order is divided. This is priority sampling:
its chance to be among the first rows is known, so sums over them can stand for the whole table.
"""

import enum

import numpy as np

from sgeregressor._base.arrays import Array

_SHORT_TABLE = 256
"""No part of a fit looks at fewer rows than this and then no more."""

_LOOK = 4096
"""The rows that tell which values of a column are common."""

_RARE_VALUES, _RARE_CLASS = 1 / 64, 1 / 8
"""Rows are rare below these shares of the table, and a sample then has these shares of them."""

_MOST_BOOSTED = 1 / 4
"""The rare rows of all columns together take at most this share of a sample."""


class Keep(enum.Enum):
    """What a sample takes care to keep."""

    NOTHING = enum.auto()
    VALUES = enum.auto()  # the few rows on which a column differs
    CLASSES = enum.auto()  # those, and the rows of a rare class


def _rare_values(X: Array, rows: Array) -> list[Array]:
    """Return, for each column that has them, the few places in `rows` without a common value."""
    groups = []
    for column, looked_at in enumerate(X[rows[:_LOOK]].T):
        values, counts = np.unique(looked_at, return_counts=True)
        common = counts >= _RARE_VALUES * len(looked_at)
        if counts[~common].sum() < 2 * _RARE_VALUES * len(looked_at):
            places = np.flatnonzero(~np.isin(X[:, column], values[common])[rows])
            groups += [places] if len(places) else []
    return groups


def _boosts(X: Array, y: Array, rows: Array, keep: Keep) -> Array:
    groups = _rare_values(X, rows)
    wanted = min(_RARE_VALUES, _MOST_BOOSTED / max(len(groups), 1)) * len(rows)
    boost = np.ones(len(rows))
    for places in groups:
        boost[places] = np.maximum(boost[places], wanted / len(places))
    if keep == Keep.CLASSES:
        _, codes, counts = np.unique(y[rows], return_inverse=True, return_counts=True)
        wanted = min(_RARE_CLASS, _MOST_BOOSTED / len(counts)) * len(rows)
        boost = np.maximum(boost, wanted / counts[codes])
    return boost


def draw_sample(
    X: Array, y: Array, rows: Array, keep: Keep, most: int
) -> tuple[Array, Array | float, Array]:
    """Pick from `rows`, which are in a random order. Return the places, boosts and reaches."""
    if keep != Keep.NOTHING and len(rows) > _SHORT_TABLE:
        boost = _boosts(X, y, rows, keep)
        if boost.max() > 1:
            reach = np.arange(1, len(rows) + 1) / boost
            picked = np.argsort(reach, kind="stable")[:most]
            return picked, boost[picked], reach[picked] / reach.max()
    picked = np.arange(min(most, len(rows)))
    return picked, 1.0, (picked + 1) / len(rows)
