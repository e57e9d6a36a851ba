"""One model of the noise: a row's variance as a function of the formula's value f.

    constant: a      counts: b·f      relative: c·f²      mixed: a + c·f²      known: 1/weight

The factor a, b or c is the likelihood's σ², so only the shape is kept here. It becomes weights on
the rows.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import xlogy

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._expression.evaluation import Functions, evaluate
from sgeregressor._expression.nodes import Nodes
from sgeregressor._likelihoods.table import Table

POWERS = {"constant": 0.0, "known": 0.0, "counts": 0.5, "relative": 1.0, "mixed": 1.0}
"""An error's size is this power of the row's level, which is the formula's value or near it."""

_MAX_LIFT = 10.0
"""A rough formula may raise a row's level to this many times the row's own value."""

_MAX_SPAN = 1e100
"""The ratio of the highest level to the lowest, so that its square is still a number."""

_FEWEST_COUNTS = 0.1
"""No level is below this share of one count, or of the mean. Its row would take all weight."""

_N_KNEES = 25

_MANY_ROWS, _FAINT_SIGN = 200, 1.0
"""On so many rows a fit cannot hide the kind of noise, which must gain more nats than this."""

_LEAST_RATIO = 2.0
"""If the target varies by a smaller factor, all kinds of noise give the same fit."""

_MAX_ZEROS = 0.1
"""No error is a share of zero, so relative noise leaves few zeros in a target."""

_TURNED = 0.02
"""Large relative errors turn the sign of up to this share of the values."""

_SIGNED_SPREAD = math.e
"""A signed target has relative noise only if it spans decades: if its root mean square is so many
times its geometric mean. For a Gaussian the ratio is 1.9."""

_REFERENCE_ROWS, _N_NEIGHBOURS, _LOWEST_SHARE = 256, 4, 0.3
"""A value counts as at least this share of the least of its neighbours among the first rows."""


def measured_sizes(table: Table) -> Array:
    """Return the target's sizes. One that noise has brought near zero would take all the weight."""
    sizes, reference = np.abs(table.y), table.X[:_REFERENCE_ROWS]
    if len(sizes) <= 4 * _N_NEIGHBOURS:
        return np.asarray(sizes)
    ordered = np.sort(reference, axis=0).T

    def ranks(X: Array) -> Array:
        pairs = zip(ordered, X.T, strict=True)
        return np.column_stack([np.searchsorted(*pair) for pair in pairs]).astype(np.float32)

    low = np.flatnonzero(sizes < _LOWEST_SHARE * sizes[:_REFERENCE_ROWS].max())
    near, rows = ranks(reference), np.arange(len(low))
    distances = np.square(near).sum(axis=1) - 2 * ranks(table.X[low]) @ near.T
    distances[rows[low < len(near)], low[low < len(near)]] = np.inf
    least = np.full(len(low), np.inf)
    for _ in range(_N_NEIGHBOURS):
        nearest = distances.argmin(axis=1)
        least = np.minimum(least, sizes[nearest])
        distances[rows, nearest] = np.inf
    sizes[low] = np.maximum(sizes[low], _LOWEST_SHARE * least)
    return np.asarray(sizes)


def _one_count(y: Array) -> float:
    """Return the smallest positive value, which stands for a count of 1 if there are zeros."""
    return float(y[y > 0].min()) if (y > 0).any() else 1.0


def error_sizes(levels: Array, lowest: float, power: float) -> Array:
    """Return the sizes of errors, in the target's unit and up to a factor."""
    levels = np.maximum(levels, lowest)
    return np.asarray(levels if power == 1 else lowest * (levels / lowest) ** power)


class Noise(NamedTuple):
    """How large each row's error is taken to be."""

    kind: str = "constant"
    formula: Nodes | None = None  # gives the values that size the errors; without one, the target
    rough: bool = False  # the formula may be far off on some rows
    knee: float = 0.0  # of mixed noise: the value at which the floor and the share are equal

    @property
    def power(self) -> float:
        """The power of a row's level that its error's size is."""
        return POWERS[self.kind]

    def sizes(self, rows: Table, values: Array) -> Array | None:
        """Return the size of each row's error, or None if all are alike."""
        if not self.power:
            return None
        levels = np.hypot(values, self.knee)
        usable = np.isfinite(levels)
        if self.kind == "counts":
            lowest = _FEWEST_COUNTS * min(_one_count(rows.y), rows.mean(rows.y) or 1.0)
            levels = np.maximum(levels, lowest)
        elif not self.knee:  # no error is a share of zero, so such a row gets the lowest level
            usable &= (levels > 0) & (rows.y != 0)
        if not usable.any():
            return None
        lowest = max(levels[usable].min(), levels[usable].max() / _MAX_SPAN)
        return error_sizes(np.where(usable, levels, np.abs(rows.y)), lowest, self.power)

    def standardise(self, rows: Table, values: Array, sizes: Array) -> tuple[Array, Array]:
        """Return errors that have one variance, and the sizes that their density is divided by.

        Few counts are far from Gaussian, so they get the deviance and the density of the extended
        quasi-likelihood (Nelder and Pregibon, 1987). A negative expected count gives NaN.
        """
        y = rows.y
        if self.kind != "counts" or (own := self.sizes(rows, values)) is None:
            return (y - values) / sizes, sizes
        unit = own.min()
        per_root = sizes / own * math.sqrt(unit)  # an error's size at a level of 1
        shift = (y - values) / values
        deviance = 2 * (xlogy(y, y / values) - (y - values))
        near = (y - values) * shift * (1 - shift / 3)  # the same, without the cancellation
        deviance = np.where(np.abs(shift) < 1e-4, near, np.where(y > 0, deviance, 2 * values))
        errors = np.copysign(np.sqrt(deviance), y - values) / per_root
        return errors, per_root * np.sqrt(np.maximum(y, _one_count(y) / 6))

    def _guess(self, rows: Table, functions: Functions) -> Array:
        """Return what the formula's values are taken to be, before it has been fitted.

        Shares of the measured values favour rows that fell low, which biases a fit. Shares of a
        formula's values do not.
        """
        values = None if self.formula is None else evaluate(self.formula, rows.X, functions)
        if values is not None and not self.rough:
            return values
        sizes = measured_sizes(rows)
        if self.kind == "counts":
            sizes = np.maximum(sizes, _one_count(rows.y))
        if values is not None:
            with np.errstate(over="ignore"):
                sizes = np.clip(np.abs(values), sizes, _MAX_LIFT * sizes)
        return sizes

    def left_by(self, nodes: Nodes, rows: Table, functions: Functions) -> "Noise":
        """Return the same kind of noise, with any knee placed by a formula's own residuals."""
        return noise_of(self.kind, nodes, rows, functions) if self.kind == "mixed" else self

    def weigh(self, rows: Table, degree: int, functions: Functions) -> Table:
        """Return the rows on which a loss of that degree measures errors of this kind."""
        sizes = self.sizes(rows, self._guess(rows, functions)) if self.power else None
        if sizes is None:
            return rows
        return rows._replace(weight=rows.weight * (sizes.min() / sizes) ** degree, scale=sizes)


CONSTANT_NOISE = Noise()


def lowest_value(kind: str) -> float:
    """Return what a formula may not fall below, if the user has named the kind of noise."""
    return 0.0 if kind == "counts" else -math.inf


def first_guess(kind: str, rows: Table) -> Noise:
    """Return the noise of a kind, before there is a formula."""
    return Noise(kind, knee=float(np.median(np.abs(rows.y))) if kind == "mixed" else 0.0)


def _likeliest_knee(rows: Table, values: Array) -> tuple[float, float]:
    """Return the likeliest knee on a grid, and the nats a row that it gains on constant noise."""
    with np.errstate(all="ignore"):
        levels = np.abs(values[np.isfinite(values) & (values != 0)])
        if not len(levels):
            return 0.0, 0.0
        knees = np.geomspace(max(levels.min(), levels.max() / _MAX_SPAN), levels.max(), _N_KNEES)
        share, residuals = rows.counts / rows.counts.sum(), rows.y - values

        def cost(sizes: Array) -> float:
            return float(np.log(rows.mean((residuals / sizes) ** 2)) / 2 + share @ np.log(sizes))

        costs = np.nan_to_num([cost(np.hypot(values, knee)) for knee in knees], nan=math.inf)
        return float(knees[costs.argmin()]), cost(np.full(len(values), knees[-1])) - costs.min()


def is_plainly_constant(rows: Table, values: Array) -> bool:
    """Tell whether many residuals of an unweighted fit show no sign of growing with its values."""
    n_rows = len(rows.y)
    return n_rows >= _MANY_ROWS and n_rows * _likeliest_knee(rows, values)[1] < _FAINT_SIGN


def noise_of(kind: str, nodes: Nodes, rows: Table, functions: Functions) -> Noise:
    """Return the noise of a kind that suits a formula's values and its residuals."""
    if not POWERS[kind]:
        return Noise(kind)
    if kind != "mixed":
        return Noise(kind, nodes)
    return Noise(kind, nodes, knee=_likeliest_knee(rows, evaluate(nodes, rows.X, functions))[0])


def kinds_worth_trying(y: Array) -> list[str]:
    """Return the kinds of noise that a target's values allow, and that would change a fit."""
    sizes = np.abs(y[y != 0])
    if not len(sizes):
        return ["constant"]
    shares = sizes / sizes.max()
    varies = _LEAST_RATIO * shares.min() < 1
    if min(np.mean(y < 0), np.mean(y > 0)) > _TURNED:
        typical = math.exp(np.log(shares + TINY).mean())
        varies = math.sqrt(np.mean(shares**2)) > _SIGNED_SPREAD * typical
    allowed = {
        "counts": y.min() >= 0 and (y == np.round(y)).all() and y.max() < 2**32,
        "mixed": True,
        "relative": len(sizes) >= (1 - _MAX_ZEROS) * len(y),
    }
    return ["constant", *(kind for kind in allowed if varies and allowed[kind])]
