"""The standard errors of a formula's constants, and intervals for new measurements.

Near its constants a formula is linear in them, so the results of linear regression apply. The
constants' covariance is σ² (JᵀWJ)⁻¹. A new row with the derivatives g and the
weight w then has an error of variance σ² (1/w + gᵀ (JᵀWJ)⁻¹ g).
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._base.levels import UNSEEN
from sgeregressor._expression.constants import Constants, tied_slopes
from sgeregressor._expression.derivatives import linearise
from sgeregressor._expression.evaluation import Functions, look_up
from sgeregressor._expression.nodes import Node, Nodes, const
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.laplace import finite_svd
from sgeregressor._likelihoods.noise import POWERS, error_sizes

_SINGULAR, _INVOLVED = 1e-9, 1e-5
"""The rows do not fix a direction with a singular value below the first. Nor do they fix a constant
that has more than the second share in such a direction."""

_GAUSSIAN_ROWS = 30
"""Gaussian errors are assumed as firmly as this many residuals would show them."""

_LEVELS = 1 - np.geomspace(1, 1e-4, 65)
"""The shares of the residuals below the quantiles that are kept."""

_KNOWN_FREEDOM = 1e9
"""With so many degrees of freedom, Student's t is a Gaussian."""

BLOCK = 4096
"""`interval_offsets` takes at most so many rows."""


class Uncertainty(NamedTuple):
    """What is kept in place of the training rows."""

    names: list[str | None]
    places: list[list[int]]  # each constant's positions in the formula
    errors: Array  # each constant's standard error
    root: Array  # (direction, constant): its square is (JᵀWJ)⁻¹ times σ²
    sigma: float  # of a row of weight 1, in units of its error's size
    usual_sigma: float  # of a row whose weight is not known
    smallest: float  # the lowest level that sizes an error; 0 if all have one size
    power: float  # this and the next are the noise's
    knee: float
    offset: float  # from the target's zero to that of its unit
    freedom: float  # the degrees of freedom that σ has
    widening: float  # above 1 only in a model that was saved without its rivals
    quantiles: Array  # of the residuals' sizes, in units of `usual_sigma`
    trust: float  # in those, rather than in Student's t
    spreads: Sequence[float] = ()  # as in `OfConstants`
    negated: Sequence[str] = ()  # a law's constants that stand in the formula with a minus
    n_by_level: int = 0  # as in `OfConstants`


class OfConstants(NamedTuple):
    """The constants' part of an `Uncertainty`.

    One with a table has an error, and a column of `root`, for each level and for the common value.
    """

    names: list[str | None]
    places: list[list[int]]
    errors: Array
    root: Array
    spreads: Sequence[float] = ()  # of each constant's levels, if any has a table
    n_by_level: int = 0  # so many last directions of `root` stand for a separate one in each level


def with_the_fixed(fitted: OfConstants, nodes: Nodes) -> OfConstants:
    """Add the constants that the user has fixed, each in its place from the left."""
    fixed: dict[str, list[int]] = {}
    for place, node in enumerate(nodes):
        if node.named and node.op == "number":
            fixed.setdefault(node.named.name, []).append(place)
    if not fixed:
        return fitted
    firsts = [nodes[places[0]] for places in fitted.places]
    widths = [len(node.value.levels) + 1 if node.op == "lookup" else 1 for node in firsts]
    names, places = [*fitted.names, *fixed], [*fitted.places, *fixed.values()]
    order = np.argsort([own[0] for own in places]).tolist()
    starts = np.repeat([own[0] for own in places], widths + [1] * len(fixed))
    columns = np.argsort(starts, kind="stable")
    spreads = [*fitted.spreads, *[0.0] * len(fixed)]
    return fitted._replace(
        names=[names[at] for at in order],
        places=[places[at] for at in order],
        errors=np.pad(fitted.errors, (0, len(fixed)))[columns],
        root=np.pad(fitted.root, [(0, 0), (0, len(fixed))])[:, columns],
        spreads=[spreads[at] for at in order] if fitted.spreads else (),
    )


def _slopes(
    nodes: Nodes, places: list[list[int]], X: Array, functions: Functions
) -> tuple[Array, Array]:
    """Return the values, and the derivatives as ``(constant, row)``."""
    values, slopes = np.empty(len(X)), np.empty((len(places), len(X)))
    for start in range(0, len(X), BLOCK):
        rows = slice(start, start + BLOCK)
        every, each = linearise(nodes, np.asarray(X[rows], np.float64), functions)
        values[rows], slopes[:, rows] = every[-1], tied_slopes(nodes, places, each)
    return values, slopes


def _inverse_root(design: Array) -> tuple[Array, Array, Array]:
    """Return a root of (JᵀJ)⁻¹, each row's leverage, and which constants the rows do not fix."""
    count, peaks = len(design), np.abs(design).max(axis=1, initial=TINY)
    norms = np.where(peaks > TINY, peaks * np.linalg.norm(design / peaks[:, None], axis=1), 1.0)
    padded = np.pad((design / norms[:, None]).T, [(0, max(count - design.shape[1], 0)), (0, 0)])
    left, sizes, right = finite_svd(np.nan_to_num(padded, posinf=0.0, neginf=0.0))
    fixed = sizes > _SINGULAR
    leverage = np.square(left[: design.shape[1], fixed]).sum(axis=1)
    root = right / np.maximum(sizes, _SINGULAR)[:, None] / norms
    return root, leverage, np.linalg.norm(right[~fixed], axis=0) > _INVOLVED


def _residual_quantiles(errors: Array, counts: Array) -> Array:
    order = np.argsort(errors)
    reached = np.cumsum(counts[order]) / (counts.sum() + 1)
    return np.asarray(np.interp(_LEVELS, reached, errors[order]))


def estimate(nodes: Nodes, likelihood: Likelihood, is_given: bool) -> Uncertainty:
    """Measure a fitted formula's uncertainty. Its form `is_given`, or was searched for.

    The likelihood's rows may be a sample of those that gave the constants.
    """
    likelihood = likelihood.in_full()
    constants = Constants(nodes, by_size=True)
    rows = likelihood.rows
    values, slopes = _slopes(nodes, constants.places, rows.X, likelihood.functions)
    n = rows.counts.sum()
    with np.errstate(all="ignore"):
        design = np.nan_to_num(slopes * np.sqrt(likelihood.curvature(values)))
        root, leverage, unfixed = _inverse_root(design)
        spare = max(n - round(leverage.sum()), 0)
        root = likelihood.covariance_root(values, slopes, root, spare)
        peaks = np.abs(root).max(axis=0, initial=TINY)
        deviations = np.linalg.norm(root / peaks, axis=0) * peaks
    errors = np.where(unfixed | np.isnan(deviations), math.inf, deviations)
    names = [named.name if named else None for named in constants.named]
    of_constants = with_the_fixed(OfConstants(names, constants.places, errors, root), nodes)
    return with_the_noise(of_constants, likelihood, values, spare, is_given)


def with_the_noise(
    constants: OfConstants, likelihood: Likelihood, values: Array, spare: float, is_given: bool
) -> Uncertainty:
    """Add what the residuals show. `spare` is the number of rows that the constants leave over."""
    gaussian = is_given and likelihood.has_gaussian_tails
    rows, noise = likelihood.rows, likelihood.noise
    sizes, n = noise.sizes(rows, values), rows.counts.sum()
    with np.errstate(all="ignore"):
        errors = np.abs(rows.y - values) / (1.0 if sizes is None else sizes)
        unit = float(errors.max()) or 1.0  # so that no square overflows
        squares = (errors / unit) ** 2
        sigma = math.sqrt(rows.weight @ squares / spare) * unit if spare else math.inf
        usual = math.sqrt(rows.counts @ squares / spare) * unit if spare else math.inf
        quantiles = _residual_quantiles(errors, rows.counts) * np.sqrt(n / max(spare, 1)) / usual
    estimated = Uncertainty(
        **constants._asdict(),
        sigma=sigma,
        usual_sigma=usual,
        smallest=0.0 if sizes is None else float(sizes.min()),
        power=noise.power,
        knee=noise.knee,
        offset=0.0,
        freedom=max(spare, 1),
        widening=1.0,
        quantiles=np.nan_to_num(quantiles),
        trust=0.0 if gaussian else spare / (spare + _GAUSSIAN_ROWS),
    )
    if noise.kind != "known":
        return estimated
    usual = math.sqrt(rows.counts @ (rows.counts / rows.weight) / n)
    return estimated._replace(sigma=1.0, usual_sigma=usual, freedom=_KNOWN_FREEDOM, trust=0.0)


def _noise_quantile(known: Uncertainty, coverage: float, student: float) -> float:
    """Return an error's size at a coverage, in units of σ, by Student's t and by the residuals."""
    # Past the largest residual the rows show nothing, and the tail is taken to be Student's.
    shown = min(coverage, known.freedom / (known.freedom + 1), _LEVELS[-1])
    observed = float(np.interp(shown, _LEVELS, known.quantiles))
    observed *= student / float(special.stdtrit(known.freedom, (1 + shown) / 2))
    return known.trust * observed + (1 - known.trust) * student


def _with_tables(
    nodes: Nodes, known: Uncertainty, X: Array, functions: Functions
) -> tuple[Array, Array]:
    """Return a formula's values and their errors. An unseen level may be like any other level."""
    by_row = tuple(
        Node("const", 0, look_up(node.value, X[:, node.value.column]))
        if node.op == "lookup"
        else node
        for node in nodes
    )
    values, slopes = _slopes(by_row, known.places, X, functions)
    errors, unseen, start = np.zeros((len(known.root), len(X))), np.zeros(len(X)), 0
    for (place, *_), own, spread in zip(known.places, slopes, known.spreads, strict=True):
        table = nodes[place].value if nodes[place].op == "lookup" else None
        count = len(table.levels) + 1 if table else 1
        codes = X[:, table.column].astype(np.intp) if table else np.zeros(len(X), np.intp)
        errors += known.root[:, start : start + count][:, codes] * own
        unseen = np.hypot(unseen, np.where(codes == UNSEEN, spread * own, 0.0))
        start += count
    return values, np.hypot(np.hypot.reduce(errors, axis=0, initial=0.0), unseen)


def _curve(nodes: Nodes, known: Uncertainty, X: Array, functions: Functions) -> tuple[Array, Array]:
    """Return a formula's values, and their standard errors."""
    fitted = {place for places in known.places for place in places if nodes[place].op != "lookup"}
    nodes = tuple(const(node.value) if at in fitted else node for at, node in enumerate(nodes))
    with np.errstate(all="ignore"):
        if known.spreads:
            return _with_tables(nodes, known, X, functions)
        values, slopes = _slopes(nodes, known.places, X, functions)
        return values, np.hypot.reduce(known.root @ slopes, axis=0, initial=0.0)


def interval_offsets(
    nodes: Nodes,
    known: Uncertainty,
    X: Array,
    functions: Functions,
    coverage: float,
    weight: Array | None,
) -> Array:
    """Return for each row how far below and above the prediction a measurement may lie."""
    values, of_curve = _curve(nodes, known, X, functions)
    levels = values + known.offset
    student = float(special.stdtrit(known.freedom, (1 + coverage) / 2))
    quantile = _noise_quantile(known, coverage, student) if weight is None else student
    with np.errstate(all="ignore"):
        sigma = noise = known.usual_sigma if weight is None else known.sigma / np.sqrt(weight)
        if known.smallest:
            noise = sigma * error_sizes(np.hypot(levels, known.knee), known.smallest, known.power)
        widths = known.widening * np.hypot(quantile * noise, student * of_curve)
        widths[np.isnan(widths) | ~np.isfinite(values)] = np.inf
        if known.power != POWERS["counts"]:
            return np.column_stack([-widths, widths])
        # Counts are skewed, which moves both ends up (Cornish and Fisher).
        skew = max(special.ndtri((1 + coverage) / 2) ** 2 - 1, 0) / 6 * sigma**2 * known.smallest
        skew = np.minimum(skew, widths)
        return np.column_stack([np.where(levels > widths, skew - widths, -widths), skew + widths])
