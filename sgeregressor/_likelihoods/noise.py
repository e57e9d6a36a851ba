"""The variance functions: how the size of a row's error depends on the formula's value f.

    constant: a      counts: b·f      relative: c·f²      mixed: a + c·f²      known: 1/weight

The factor a, b or c is the square of the likelihood's scale, so only the shape is kept here.
"""

import math
from dataclasses import dataclass
from typing import ClassVar, Self

import numpy as np
from scipy.special import gammaln, xlogy

from sgeregressor._base.arrays import Array
from sgeregressor._expression.evaluation import Functions, evaluate
from sgeregressor._expression.nodes import Nodes
from sgeregressor._likelihoods.magnitudes import measured_sizes, spans_a_range
from sgeregressor._likelihoods.table import Table

_MAX_LIFT = 10.0
"""A rough formula may raise a row's magnitude to this many times the row's own value."""

_MAX_SPAN = 1e100
"""The ratio of the highest magnitude to the lowest, so that its square is still a number."""

_FEWEST_COUNTS = 0.1
"""No magnitude is below this share of one count, or of the mean. Its row would take all weight."""

_BARRIER = 1e-9
"""The solver adds this share of a count to each row, so that no expected count ends below zero."""

_NEGATIVE_PULL = 100.0
"""A negative expected count is drawn back to zero so many times as hard as a positive one."""

_LEAST_DISPERSION = 0.5
"""The variance of counts is at least their mean. A fit to few rows may leave this share of it."""

_MAX_ZEROS = 0.1
"""No error is a share of zero, so relative noise leaves few zeros in a target."""

_MOST_REVERSED = 0.2
"""The share of the rows whose sign relative noise may turn."""

_EXACT_DISPERSION = 1e-10
"""Below this the gamma density is lost in rounding, and is a Gaussian's anyway."""

_N_FLOORS = 25
"""The values that are tried for the floor of mixed noise."""

_ROUNDING_ERROR = 0.4
"""A Gaussian with this share of the last digit as its deviation gives that digit a density of 1."""

_MANY_ROWS = 200
"""On so many rows a fit cannot hide the kind of noise."""

_FAINT_SIGN = 1.0
"""In nats. If growing errors gain less on that many rows, they are not tried."""

_PLAIN_SIGN = 20.0


def error_sizes(magnitudes: Array, lowest: float, power: float) -> Array:
    """Return the sizes of errors, in the target's unit and up to a factor."""
    magnitudes = np.maximum(magnitudes, lowest)
    return np.asarray(magnitudes if power == 1 else lowest * (magnitudes / lowest) ** power)


@dataclass(frozen=True)
class Noise:
    """Errors of one size, and the base of the other variance functions.

    Attributes
    ----------
    formula : Nodes or None
        The best formula so far. The kernel needs fixed weights, which come from its values.
        Without one they come from the target.
    rough : bool
        The formula may be far off on some rows.
    floor : float
        Of mixed noise: the value at which the constant part and the relative part are equal.
    """

    formula: Nodes | None = None
    rough: bool = False
    floor: float = 0.0

    kind: ClassVar[str] = "constant"

    power: ClassVar[float] = 0.0
    """An error's size is this power of the row's magnitude, which is about the formula's value."""

    prior_cost: ClassVar[float] = 0.0
    """In nats. Constant noise is the usual assumption, and stands unless the rows say otherwise."""

    lowest_value: ClassVar[float] = -math.inf
    """What a formula may not fall below."""

    @classmethod
    def suits(cls, y: Array) -> bool:
        """Tell whether a target's values allow this noise, and whether it would change a fit."""
        return True

    @classmethod
    def first_guess(cls, rows: Table) -> Self:
        """Return the noise before there is a formula."""
        return cls()

    @classmethod
    def around(cls, nodes: Nodes, rows: Table, functions: Functions) -> Self:
        """Return the noise that suits a formula's values and its residuals."""
        return cls(nodes)

    def rules_out(self, values: Array) -> Array:
        """Flag the values that no mean can have, as a negative one for counts."""
        return values < self.lowest_value

    def is_credible(self, rows: Table, values: Array) -> bool:
        """Tell whether a formula's residuals could be of this kind at all."""
        return True

    def magnitudes(self, rows: Table, values: Array) -> Array | None:
        """Return the positive values that size each row's error, or None if all are alike."""
        if not self.power:
            return None
        magnitudes = np.hypot(values, self.floor)
        usable = np.isfinite(magnitudes) & self._sizes_an_error(rows, magnitudes)
        if not usable.any():
            return None
        lowest = max(magnitudes[usable].min(), magnitudes[usable].max() / _MAX_SPAN)
        if not usable.all():  # the target sizes these, so that no formula can make them certain
            measured = np.maximum(np.abs(rows.y), _least_size(rows.y))
            magnitudes = np.where(usable, magnitudes, measured)
        return np.asarray(np.maximum(magnitudes, max(lowest, self._least_magnitude(rows))))

    def _sizes_an_error(self, rows: Table, magnitudes: Array) -> Array | bool:
        """No error is a share of zero."""
        return True if self.floor else (magnitudes > 0) & (rows.y != 0)

    def _least_magnitude(self, rows: Table) -> float:
        return 0.0

    def sizes(self, rows: Table, values: Array) -> Array | None:
        """Return the size of each row's error, or None if all are alike."""
        magnitudes = self.magnitudes(rows, values)
        return None if magnitudes is None else error_sizes(magnitudes, magnitudes.min(), self.power)

    def scoring(self, rows: Table, values: Array) -> tuple[Array, Array | None]:
        """Return the residuals and the magnitudes of the estimating equation."""
        return rows.y - values, self.magnitudes(rows, values)

    def row_gains(self, rows: Table, old: Array, new: Array, unit: float) -> Array | None:
        """Return the integral of residual over variance from old values to new, if it is known.

        That is the rise in the quasi-likelihood (Wedderburn, 1974). It is NaN where it does not
        exist. `unit` is the magnitude that equals its error's size.
        """
        return None

    def deviance_residuals(self, rows: Table, values: Array, sizes: Array) -> tuple[Array, Array]:
        """Return residuals that have one variance, and the sizes that divide their density."""
        return (rows.y - values) / sizes, sizes

    def distribution(
        self, rows: Table, values: Array, dispersion: float
    ) -> tuple[float, float] | None:
        """Return the deviance and the log-likelihood, if they are not a Gaussian's."""
        return None

    def _expected_values(self, rows: Table, functions: Functions) -> Array:
        """Return what a formula's values are taken to be, before it has been fitted.

        Shares of the measured values favour rows that fell low, which biases a fit. Shares of a
        formula's values do not.
        """
        if self.formula is None:
            return self._measured_sizes(rows)
        values = evaluate(self.formula, rows.X, functions)
        if not self.rough:
            return values
        sizes = self._measured_sizes(rows)
        with np.errstate(over="ignore"):
            return np.asarray(np.clip(np.abs(values), sizes, _MAX_LIFT * sizes))

    def _measured_sizes(self, rows: Table) -> Array:
        return measured_sizes(rows)

    def weighted_rows(self, rows: Table, degree: int, functions: Functions) -> Table:
        """Return the rows on which a loss of that degree measures errors of this kind."""
        sizes = self.sizes(rows, self._expected_values(rows, functions)) if self.power else None
        if sizes is None:
            return rows
        return rows._replace(weight=rows.weight * (sizes.min() / sizes) ** degree, scale=sizes)


class KnownNoise(Noise):
    """Errors whose variances are exactly the inverse weights."""

    kind = "known"

    @classmethod
    def suits(cls, y: Array) -> bool:
        """Leave it to the user to say so."""
        return False


class RelativeNoise(Noise):
    """Errors that are a share of the value."""

    kind = "relative"
    power = 1.0
    prior_cost = 2.0

    @classmethod
    def suits(cls, y: Array) -> bool:
        return spans_a_range(y) and bool(np.mean(y == 0) <= _MAX_ZEROS)

    def is_credible(self, rows: Table, values: Array) -> bool:
        """Refuse errors that often exceed the value. A tiny formula would excuse its large rows."""
        return bool(np.mean(np.sign(rows.y) * np.sign(values) < 0) <= _MOST_REVERSED)

    def row_gains(self, rows: Table, old: Array, new: Array, unit: float) -> Array:
        change = new - old
        gains = rows.y / old * (change / new) - np.log1p(change / old)
        gains[np.sign(new) != np.sign(old)] = -math.inf
        return np.where(np.sign(rows.y) * old > 0, gains, math.nan)

    def distribution(
        self, rows: Table, values: Array, dispersion: float
    ) -> tuple[float, float] | None:
        """Use the gamma distribution, whose likelihood the fit maximises."""
        ratios = rows.y / values
        if not ((ratios > 0).all() and dispersion > _EXACT_DISPERSION):
            return None
        shapes = rows.weight / rows.counts / dispersion
        densities = xlogy(shapes, shapes * ratios) - shapes * ratios - gammaln(shapes)
        deviance = 2 * float(rows.weight @ (ratios - 1 - np.log(ratios)))
        return deviance, float(rows.counts @ (densities - np.log(np.abs(rows.y))))


class MixedNoise(Noise):
    """Errors with a constant part and a relative part."""

    kind = "mixed"
    power = 1.0
    prior_cost = 5.0  # it also pays for its floor

    @classmethod
    def suits(cls, y: Array) -> bool:
        return spans_a_range(y)

    @classmethod
    def first_guess(cls, rows: Table) -> Self:
        return cls(floor=float(np.median(np.abs(rows.y))))

    @classmethod
    def around(cls, nodes: Nodes, rows: Table, functions: Functions) -> Self:
        floor, _ = _likeliest_floor(rows, evaluate(nodes, rows.X, functions))
        return cls(nodes, floor=floor)


class CountNoise(Noise):
    """The errors of counted events, which may be more dispersed than Poisson's."""

    kind = "counts"
    power = 0.5
    prior_cost = 2.0
    lowest_value = 0.0

    @classmethod
    def suits(cls, y: Array) -> bool:
        are_counts = y.min() >= 0 and (y == np.round(y)).all() and y.max() < 2**32
        return bool(are_counts and spans_a_range(y))

    def is_credible(self, rows: Table, values: Array) -> bool:
        """Refuse whole numbers that scatter far less than counts must, as ratings do."""
        telling = values >= self._least_magnitude(rows)  # where none is expected, none scatters
        if not telling.any():
            return False
        with np.errstate(all="ignore"):
            pearson = (rows.y - values)[telling] ** 2 / values[telling]
            return bool(np.average(pearson, weights=rows.counts[telling]) >= _LEAST_DISPERSION)

    def _sizes_an_error(self, rows: Table, magnitudes: Array) -> bool:
        return True

    def _least_magnitude(self, rows: Table) -> float:
        return _FEWEST_COUNTS * min(_least_size(rows.y), rows.mean(rows.y) or 1.0)

    def _measured_sizes(self, rows: Table) -> Array:
        return np.asarray(np.maximum(measured_sizes(rows), _least_size(rows.y)))

    def scoring(self, rows: Table, values: Array) -> tuple[Array, Array]:
        """Use Poisson's weights however small the values are."""
        barrier = _BARRIER * _least_size(rows.y)
        magnitudes = np.where(values < 0, -values / _NEGATIVE_PULL, values)
        return rows.y + barrier - values, np.maximum(magnitudes, barrier * _BARRIER**0.5)

    def row_gains(self, rows: Table, old: Array, new: Array, unit: float) -> Array:
        barrier = _BARRIER * _least_size(rows.y)
        start, end = np.maximum([old, new], barrier * _BARRIER**0.5)
        gains = ((rows.y + barrier) * np.log1p((end - start) / start) - (end - start)) / unit
        gains[new < 0] = -math.inf
        return np.where(old >= 0, gains, math.nan)

    def distribution(self, rows: Table, values: Array, dispersion: float) -> tuple[float, float]:
        """Use Poisson's distribution. A weight is the exposure behind a rate."""
        exposures = rows.weight / rows.counts
        events, means = rows.y * exposures, values * exposures
        densities = xlogy(events, means) - means
        deviance = 2 * float(rows.counts @ (xlogy(events, events) - events - densities))
        return deviance, float(rows.counts @ (densities - gammaln(events + 1)))

    def deviance_residuals(self, rows: Table, values: Array, sizes: Array) -> tuple[Array, Array]:
        """Use the extended quasi-likelihood (Nelder and Pregibon, 1987).

        Few counts are far from Gaussian. A negative expected count gives NaN.
        """
        y, magnitudes = rows.y, self.magnitudes(rows, values)
        if magnitudes is None:
            return super().deviance_residuals(rows, values, sizes)
        size_of_one = sizes / np.sqrt(magnitudes)
        shift = (y - values) / values
        deviance = 2 * (xlogy(y, y / values) - (y - values))
        without_cancellation = (y - values) * shift * (1 - shift / 3)
        deviance = np.where(y > 0, deviance, 2 * values)
        deviance = np.where(np.abs(shift) < 1e-4, without_cancellation, deviance)
        residuals = np.copysign(np.sqrt(deviance), y - values) / size_of_one
        return residuals, size_of_one * np.sqrt(np.maximum(y, _least_size(y) / 6))


NOISES = {noise.kind: noise for noise in (Noise, KnownNoise, CountNoise, RelativeNoise, MixedNoise)}

CONSTANT_NOISE = Noise()


def _least_size(y: Array) -> float:
    """Return the smallest size above zero, which stands for a count of 1 if there are zeros."""
    sizes = np.abs(y[y != 0])
    return float(sizes.min()) if len(sizes) else 1.0


def _likeliest_floor(rows: Table, values: Array) -> tuple[float, float]:
    """Return the likeliest floor on a grid, and the nats a row that it gains on constant noise."""
    magnitudes = np.abs(values[np.isfinite(values) & (values != 0)])
    if not len(magnitudes):
        return 0.0, 0.0
    shares = rows.counts / rows.n_measurements
    # Exact zeros were rounded. They would otherwise be infinitely likely where no error is left.
    has_zeros = np.count_nonzero(rows.y == 0) > 1
    least_error = _ROUNDING_ERROR * _least_size(rows.y) if has_zeros else 0.0

    def cost(sizes: Array) -> float:
        scale = math.sqrt(rows.mean(((rows.y - values) / sizes) ** 2))
        return float(np.log(max(scale, least_error / sizes.min())) + shares @ np.log(sizes))

    with np.errstate(all="ignore"):
        highest = magnitudes.max()
        floors = np.geomspace(max(magnitudes.min(), highest / _MAX_SPAN), highest, _N_FLOORS)
        costs = np.nan_to_num([cost(np.hypot(values, floor)) for floor in floors], nan=math.inf)
        return float(floors[costs.argmin()]), cost(np.full(len(values), highest)) - costs.min()


def is_plainly_constant(rows: Table, values: Array) -> bool:
    """Tell whether many residuals of an unweighted fit show no sign of growing with its values."""
    n_rows = len(rows.y)
    return n_rows >= _MANY_ROWS and n_rows * _likeliest_floor(rows, values)[1] < _FAINT_SIGN


def plainly_grows(rows: Table, values: Array) -> bool:
    """Tell whether the residuals of an unweighted fit leave no doubt that they grow with it."""
    return len(rows.y) * _likeliest_floor(rows, values)[1] > _PLAIN_SIGN
