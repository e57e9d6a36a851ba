"""What a model keeps in place of its training rows: its covariance, and its residuals' sizes."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.nodes import Lookup, Nodes
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.noise import KnownNoise
from sgeregressor._likelihoods.student import trimmed_scale
from sgeregressor._likelihoods.table import Table
from sgeregressor._report.populations import Populations, populations_of
from sgeregressor._solver.covariance import Covariance, covariance
from sgeregressor._solver.model import Model
from sgeregressor._solver.parameters import Parameters
from sgeregressor._solver.undetermined import unlimited_entries

_GAUSSIAN_ROWS = 30
"""Gaussian errors are assumed as firmly as this many residuals would show them."""

QUANTILE_LEVELS = 1 - np.geomspace(1, 1e-4, 65)
"""The shares of the residuals below the quantiles that are kept."""

_KNOWN_DEGREES = 1e9
"""With so many degrees of freedom, Student's t is a Gaussian."""


class Uncertainty(NamedTuple):
    """That of one formula.

    A constant with a table has an error, and a column of `factor`, for each level and then for the
    common value.
    """

    names: list[str | None]
    places: list[list[int]]  # each constant's positions in the formula
    errors: Array  # each constant's standard error
    factor: Array  # (direction, constant): its square is the covariance
    spreads: Sequence[float]  # of each constant's levels, if any has a table
    n_by_level: int  # so many last directions stand for a separate one in each level
    sigma: float  # of a row of weight 1, in units of its error's size
    usual_sigma: float  # of a row whose weight is not known
    lowest_magnitude: float  # that sizes an error; 0 if all have one size
    power: float  # this and the next are the noise's
    noise_floor: float
    degrees_of_freedom: float  # of sigma
    quantiles: Array  # of the residuals' sizes, in units of `usual_sigma`
    trust: float  # in those, rather than in Student's t
    offset: float = 0.0  # from the target's zero to that of its unit
    widening: float = 1.0  # above 1 only in a model that was saved without its rivals
    negated: Sequence[str] = ()  # the constants whose sign is the opposite of their number's
    between: Array | None = None  # (direction, constant): an unseen level's covariance factor
    is_relative: Sequence[bool] = ()  # a constant's levels spread on a logarithmic scale
    negligible: float = 0.0  # the size of what the formula may have left out, as a share of sigma
    of_gaps: Sequence[tuple[int, float]] = ()  # a column, and the error that its missing value adds
    bounds: Array | None = (
        None  # (2, entry): the lowest and the highest value of each error's entry
    )
    random_effects: Sequence[int] = ()  # the constants whose levels were drawn together
    is_shrunken: bool = False  # a prior has moved some constant

    def labels(self) -> list[str]:
        """Return each constant's name. Those without one are numbered from the left."""
        spare = (name for n in itertools.count() if (name := f"c{n}") not in self.names)
        return [next(spare) if name is None else name for name in self.names]

    def by_constant(self, nodes: Nodes) -> Iterator[tuple[Lookup | None, slice]]:
        """Yield each constant's table, if it has one, and its entries in `errors`."""
        start = 0
        for place, *_ in self.places:
            table = nodes[place].value if nodes[place].op == "lookup" else None
            count = len(table.levels) + 1 if table else 1
            yield table, slice(start, start + count)
            start += count


class _Constant(NamedTuple):
    name: str | None
    places: list[int]
    entries: list[int]  # in the covariance; none for a constant that the user has fixed
    spread: float = 0.0
    is_relative: bool = False
    is_random: bool = False


def _constants(parameters: Parameters, populations: Populations) -> list[_Constant]:
    """List the fitted constants and those that the user has fixed, from the left."""
    listed = []
    for index, item in enumerate(parameters.items):
        entries = [*range(item.levels.start, item.levels.stop), index]
        spread, is_relative = populations.spreads[index], parameters.is_logarithm[index]
        is_random = item.by is not None and item.shrinkage is not None
        listed.append(
            _Constant(item.name, item.places, entries, float(spread), bool(is_relative), is_random)
        )
    fixed: dict[str, list[int]] = {}
    for place, node in enumerate(parameters.model.nodes):
        if node.named and node.op == "number":
            fixed.setdefault(node.named.name, []).append(place)
    listed += [_Constant(name, places, []) for name, places in fixed.items()]
    return sorted(listed, key=lambda constant: constant.places[0])


def _residual_quantiles(errors: Array, counts: Array) -> Array:
    order = np.argsort(errors)
    reached = np.cumsum(counts[order]) / (counts.sum() + 1)
    return np.asarray(np.interp(QUANTILE_LEVELS, reached, errors[order]))


def _sigma(rows: Table, errors: Array, degrees: float, is_robust: bool) -> float:
    """Return the standard deviation of errors. A robust one is that of the clean rows."""
    if degrees <= 0:
        return math.inf
    unit = float(errors.max()) or 1.0  # so that no square overflows
    if is_robust and (trimmed := trimmed_scale(rows, errors / unit, degrees)):
        return trimmed * unit
    return math.sqrt(rows.sum_of_squares(errors / unit) / degrees) * unit


def _of_the_noise(
    likelihood: Likelihood, found: Covariance, is_robust: bool, is_gaussian: bool
) -> dict[str, float | Array]:
    """Describe the errors of new measurements. Those that were taken for mistakes have no say."""
    noise, is_kept = likelihood.noise, ~likelihood.outliers(found.values, found.n_fitted)
    rows, values = likelihood.rows.take(is_kept), found.values[is_kept]
    n_rows, sizes = rows.n_measurements, noise.sizes(rows, values)
    degrees = max(n_rows - found.n_fitted, 0)
    errors = np.abs(rows.y - values) / (1.0 if sizes is None else sizes)
    usual = _sigma(rows, errors, degrees, is_robust)
    quantiles = _residual_quantiles(errors, rows.counts) * np.sqrt(n_rows / max(degrees, 1)) / usual
    described = {
        "sigma": _sigma(rows, errors * np.sqrt(rows.weight / rows.counts), degrees, is_robust),
        "usual_sigma": usual,
        "lowest_magnitude": 0.0 if sizes is None else float(sizes.min()),
        "power": noise.power,
        "noise_floor": noise.floor,
        "degrees_of_freedom": max(degrees, 1),
        "quantiles": np.nan_to_num(quantiles),
        "trust": 0.0 if is_gaussian else degrees / (degrees + _GAUSSIAN_ROWS),
    }
    if likelihood.has_a_known_scale:
        described["degrees_of_freedom"] = _KNOWN_DEGREES
    if isinstance(noise, KnownNoise):
        usual = math.sqrt(rows.counts @ (rows.counts / rows.weight) / n_rows)
        described |= {"sigma": 1.0, "usual_sigma": usual, "trust": 0.0}
    return described


def estimate(model: Model, likelihood: Likelihood, *, is_given: bool) -> tuple[Uncertainty, float]:
    """Return a fitted model's uncertainty, and the effective number of its parameters.

    Its form `is_given`, or was searched for.
    The likelihood's rows may be a sample of those that gave the values, unless those are by level.
    """
    is_robust = not likelihood.has_gaussian_tails
    if not model.has_levels:
        likelihood = likelihood.in_full()
    parameters = Parameters(model, ties_copies=True)
    found = covariance(parameters, likelihood)
    errors = np.where(unlimited_entries(parameters, likelihood), math.inf, found.errors)
    populations = populations_of(parameters, errors)
    errors[: len(parameters)] = populations.errors
    constants = _constants(parameters, populations)
    # The last entry is one of zeros, for the fixed constants.
    entries = [entry for constant in constants for entry in constant.entries or [-1]]
    commons = [(constant.entries or [-1])[-1] for constant in constants]
    with np.errstate(all="ignore"):
        bounds = np.array([parameters.low, parameters.high])
        bounds[:, parameters.is_logarithm] = [[0.0], [math.inf]]
        of_the_noise = _of_the_noise(likelihood, found, is_robust, is_given and not is_robust)
    known = Uncertainty(
        names=[constant.name for constant in constants],
        places=[constant.places for constant in constants],
        errors=np.append(errors, 0.0)[entries],
        factor=np.pad(found.factor, [(0, 0), (0, 1)])[:, entries],
        spreads=[constant.spread for constant in constants] if model.has_levels else (),
        n_by_level=found.n_by_level,
        between=np.pad(populations.factor, [(0, 0), (0, 1)])[:, commons]
        if model.has_levels
        else None,
        is_relative=[constant.is_relative for constant in constants],
        bounds=np.pad(bounds, [(0, 0), (0, 1)])[:, entries],
        random_effects=[index for index, constant in enumerate(constants) if constant.is_random],
        is_shrunken=bool(model.shrinkage),
        **of_the_noise,  # type: ignore[arg-type]
    )
    return known, float(found.n_fitted)
