"""The standard errors of a formula's constants, and intervals for new measurements.

Near its constants a formula is linear in them, so the results of linear regression apply. The
constants' covariance is σ² (JᵀWJ)⁻¹. A new row with the derivatives g and the
weight w then has an error of variance σ² (1/w + gᵀ (JᵀWJ)⁻¹ g).
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._expression.constants import Constants, tied_slopes
from sgeregressor._expression.derivatives import linearise
from sgeregressor._expression.evaluation import Functions
from sgeregressor._expression.nodes import Nodes, const
from sgeregressor._finishing.evidence import finite_svd
from sgeregressor._kernels.losses import LOSSES, MAD_TO_DEVIATION
from sgeregressor._scoring.data import Table
from sgeregressor._scoring.objective import Objective

_SINGULAR, _INVOLVED = 1e-9, 1e-5
"""The rows do not fix a direction with a singular value below the first. Nor do they fix a constant
that has more than the second share in such a direction."""

_FREEDOM_PER_NAT = 0.12
"""Choosing a formula fits the noise as so many constants would, for each nat of its prior cost."""

_GAUSSIAN_ROWS = 30
"""Gaussian errors are assumed as firmly as this many residuals would show them."""

_LEVELS = 1 - np.geomspace(1, 1e-4, 65)
"""The shares of the residuals below the quantiles that are kept."""

_BLOCK = 4096


class Uncertainty(NamedTuple):
    """What is kept in place of the training rows."""

    names: list[str | None]
    places: list[list[int]]  # each constant's positions in the formula
    errors: Array  # each constant's standard error
    root: Array  # (direction, constant): its square is (JᵀWJ)⁻¹ times σ²
    sigma: float  # of a row of weight 1; under relative noise, as a share of its value
    usual_sigma: float  # of a row whose weight is not known
    smallest: float  # under relative noise, the least value that an error is a share of; else 0
    offset: float  # from the target's zero to that of its unit
    freedom: float  # the degrees of freedom that σ has
    widening: float  # for the choice of the formula
    quantiles: Array  # of the residuals' sizes, in units of `usual_sigma`
    trust: float  # in those, rather than in Student's t


class Measurements(NamedTuple):
    """Distinct rows, and what they stand for."""

    table: Table  # with the user's weights, summed over a row's repeats
    repeats: Array
    n_rows: int  # of all that were fitted, of which these may be a sample
    relative: bool


def _slopes(
    nodes: Nodes, places: list[list[int]], X: Array, functions: Functions
) -> tuple[Array, Array]:
    """Return the values, and the derivatives as ``(constant, row)``."""
    values, slopes = np.empty(len(X)), np.empty((len(places), len(X)))
    for start in range(0, len(X), _BLOCK):
        rows = slice(start, start + _BLOCK)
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


def estimate(
    nodes: Nodes,
    values: Array | None,
    rows: Measurements,
    objective: Objective,
    prior_cost: float | None,
) -> Uncertainty:
    """Measure a fitted formula's uncertainty. `prior_cost` is None if its form was given."""
    constants, table, n = Constants(nodes, by_size=True), rows.table, rows.n_rows
    slopes = np.empty((0, len(table.y)))
    if constants.places or values is None:
        values, slopes = _slopes(nodes, constants.places, table.X, objective.functions)
    scale = table.relative_to(values, 2).scale if rows.relative else None
    sizes, share = 1.0 if scale is None else scale, rows.repeats / rows.repeats.sum()
    with np.errstate(all="ignore"):
        residuals, precision = (table.y - values) / sizes, table.weight / rows.repeats
        if objective.logistic:  # the labels' variance is known, and the weights count rows
            precision = (
                precision / (share @ precision) * special.expit(values) * special.expit(-values)
            )
        design = np.nan_to_num(slopes / sizes * np.sqrt(n * share * precision))
        root, leverage, unfixed = _inverse_root(design)
        spare = n - round(leverage.sum())
        unit = float(np.abs(residuals).max()) or 1.0  # so that no square overflows
        errors = np.abs(residuals) / unit * math.sqrt(n / spare if spare > 0 else math.inf)
        sigma = math.sqrt(share @ (precision * errors**2)) * unit if spare > 0 else math.inf
        usual = math.sqrt(share @ errors**2) * unit if spare > 0 else math.inf
        robust = not callable(objective.loss) and LOSSES[objective.loss].robust
        spread = 1.0 if objective.logistic else sigma
        if robust and spare > 0:  # a median is that much less precise than a mean
            typical = Table(table.X, table.y, share).median(errors * np.sqrt(precision)) * unit
            spread = math.sqrt(math.pi / 2) * MAD_TO_DEVIATION * typical
        deviations = (
            np.linalg.norm(root / (peaks := np.abs(root).max(axis=0, initial=TINY)), axis=0) * peaks
        )
        order = np.argsort(errors)
        reached = np.cumsum(share[order]) * n / (n + 1)
        quantiles = np.nan_to_num(np.interp(_LEVELS, reached, errors[order]) * unit / usual)
    chosen = min(_FREEDOM_PER_NAT * max(prior_cost or 0.0, 0.0), max(spare, 0) / 2)
    gaussian = prior_cost is None and objective.loss == "squared_error"
    return Uncertainty(
        names=[named.name if named else None for named in constants.named],
        places=constants.places,
        errors=np.where(
            unfixed | (spare <= 0), math.inf, spread * deviations if spare > 0 else 0.0
        ),
        root=root * spread if spare > 0 else root,
        sigma=sigma,
        usual_sigma=usual,
        smallest=0.0 if scale is None else float(scale.min()),
        offset=0.0,
        freedom=max(spare, 1),
        widening=math.sqrt((spare + chosen) / (spare - chosen)) if spare > 0 else 1.0,
        quantiles=quantiles,
        trust=0.0 if gaussian else max(spare, 0) / (max(spare, 0) + _GAUSSIAN_ROWS),
    )


def half_widths(
    nodes: Nodes,
    known: Uncertainty,
    X: Array,
    functions: Functions,
    coverage: float,
    weight: Array | None,
) -> Array:
    """Return for each row how far from the prediction a measurement may lie."""
    fitted = {place for places in known.places for place in places}
    nodes = tuple(
        const(node.value) if place in fitted else node for place, node in enumerate(nodes)
    )
    values, slopes = _slopes(nodes, known.places, X, functions)
    student = float(special.stdtrit(known.freedom, (1 + coverage) / 2))
    # Past the largest residual the rows show nothing, and the tail is taken to be Student's.
    shown = min(coverage, known.freedom / (known.freedom + 1), _LEVELS[-1])
    observed = float(np.interp(shown, _LEVELS, known.quantiles))
    observed *= student / float(special.stdtrit(known.freedom, (1 + shown) / 2))
    trust = known.trust if weight is None else 0.0
    with np.errstate(all="ignore"):
        noise = known.usual_sigma if weight is None else known.sigma / np.sqrt(weight)
        if known.smallest:
            noise = noise * np.maximum(np.abs(values + known.offset), known.smallest)
        of_curve = np.hypot.reduce(known.root @ slopes, axis=0, initial=0.0)
        of_noise = (trust * observed + (1 - trust) * student) * noise
        return np.asarray(known.widening * np.hypot(of_noise, student * of_curve))
