"""The evidence for a formula: the chance of the measurements, with its constants integrated out.

The errors are Gaussian, or Student's t under a robust loss, with an unknown size σ. Each constant
has a Gaussian prior. Laplace's approximation then gives, for n rows and up to a shared term,

    -ln p(y | formula) = n ln σ + ½ Σ ln(1 + λ/σ²)

where the λ are the eigenvalues of JᵀJ, and J holds the derivatives by the constants in units of
their priors' widths. The second term, Occam's factor, is the price of tuning the constants so
finely. See MacKay, "Bayesian Interpolation" (1992).
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import expit

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._expression.derivatives import linearise
from sgeregressor._expression.nodes import Nodes, constant_positions, operand_positions
from sgeregressor._expression.operators import OPERATORS, SUMS, WAVES
from sgeregressor._kernels.losses import LOG_LOSS, LOSSES
from sgeregressor._scoring.batches import LEAVE_ONE_OUT_ROWS
from sgeregressor._scoring.data import Table
from sgeregressor._scoring.objective import Objective
from sgeregressor._scoring.sampler import rounding_floor

_TAIL = 3.0
"""The degrees of freedom of Student's t."""

_OUTLYING, _OUTLIER_COST = 10.0, 3.0
"""Rows so many σ off may be outliers, which have a spread of their own, at this cost in nats. To
spend a constant on one then gains nothing."""

_MEDIAN_OF_T = 0.765
"""The median size of such an error, in units of σ."""

_REWEIGHTINGS, _VARIANCE_STEPS = 8, 3

_OWN_ROW, _UNKNOWN = 0.99, 1 / 9
"""A row has a constant to itself if its leverage is above the first. It counts as unexplained if
the other rows then leave it a variance of more than the second, as a share of its own square."""

_UNSEEN_WAVE = 5.0
"""In nats. An experiment on something periodic seldom stops short of half a cycle."""

_LOGIT_SPREAD = 1.0
"""What the target's spread is to a regression, in log-odds."""

_ROUNDING = 1e-12

_MAX_DIGITS, _FINEST_SHARE = 8, 1 / 30
"""Values that were written down with few digits can fit a formula exactly by chance. So σ counts as
at least this share of their last digit's unit."""


class Posterior(NamedTuple):
    """What the rows say about a formula. The arrays have an entry for each constant."""

    cost: float  # -ln p(y | formula), in nats
    values: Array = np.empty(0)  # the likeliest
    deviations: Array = np.empty(0)
    widths: Array = np.empty(0)  # of the priors


def finite_svd(matrix: Array) -> tuple[Array, Array, Array]:
    """Return the thin singular value decomposition. On infinity, LAPACK may never return."""
    if not np.isfinite(matrix).all():
        raise np.linalg.LinAlgError("the matrix is not finite")
    return np.linalg.svd(matrix, full_matrices=False)


class _Spectrum:
    """The singular value decomposition of a weighted design, which gives Occam's factor."""

    def __init__(self, design: Array, weight: Array, n: float) -> None:
        self.root, self.n = np.sqrt(weight), n
        self.left, self.sizes, self.right = finite_svd((design * self.root).T)
        self.eigenvalues, self.squares = n * self.sizes**2, self.left**2
        outside = 1 - self.squares.sum(axis=1)
        self.outside = np.where(outside > _ROUNDING, outside, 0.0) + TINY

    def occam(self, variance: float) -> float:
        return float(np.log1p(self.eigenvalues / variance).sum() / 2)

    def slack(self, variance: float) -> Array:
        """Return 1 less each row's leverage."""
        return np.asarray(self.outside + self.squares @ (variance / (self.eigenvalues + variance)))

    def step(self, errors: Array, variance: float) -> Array:
        """Return the change in the constants that fits the errors best."""
        gains = self.n * self.sizes / (self.eigenvalues + variance)
        return np.asarray((errors * self.root) @ self.left * gains @ self.right)

    def deviations(self, variance: float) -> Array:
        squares = self.right**2
        unseen = np.maximum(1 - squares.sum(axis=0), 0.0) * (len(squares) < squares.shape[1])
        return np.asarray(np.sqrt(variance / (self.eigenvalues + variance) @ squares + unseen))


def _offset_widths(nodes: Nodes, values: list[Any]) -> Array:
    """Bound the prior of c in ``f(x - c)`` by the size of ``x - c``, wherever x has its zero."""
    widths = dict.fromkeys(constant_positions(nodes), math.inf)
    for position, operands in enumerate(operand_positions(nodes)):
        if nodes[position].op in SUMS and np.ndim(values[position]):
            for place in filter(widths.__contains__, operands):
                widths[place] = 2 * math.sqrt(np.mean(np.square(values[position])))
    return np.nan_to_num(list(widths.values()), nan=math.inf, posinf=math.inf)


def _prior_widths(
    nodes: Nodes,
    values: list[Any],
    jacobian: Array,
    share: Array,
    spread: float,
    given: Array | None,
) -> tuple[Array, Array, int]:
    """Return the constants, their priors' widths, and how many have no derivative.

    A constant may be as large as it is, or as it takes to move the formula by the target's spread.
    """
    constants = np.array([nodes[position].value for position in constant_positions(nodes)])
    peaks = np.abs(jacobian).max(axis=1, initial=TINY)
    effects = peaks * np.sqrt((jacobian / peaks[:, None]) ** 2 @ share)
    flat = effects < TINY  # as a step's location is: it chooses one of n gaps
    widths = np.maximum(np.abs(constants), spread / np.where(flat, math.inf, effects))
    widths = np.minimum(widths, np.maximum(_offset_widths(nodes, values), widths * _ROUNDING))
    return (
        constants,
        widths if given is None else np.where(np.isfinite(given), given, widths),
        int(flat.sum()),
    )


def _count_unseen_waves(nodes: Nodes, values: list[Any]) -> int:
    """Count the waves of which the rows show less than half a cycle."""
    phases = (values[position - 1] for position, node in enumerate(nodes) if node.op in WAVES)
    return sum(bool(np.ptp(phase) < math.pi) for phase in phases)


def _has_pole(nodes: Nodes, values: list[Any]) -> bool:
    """Tell whether a divisor changes its sign between the rows."""
    divisors = (
        values[operands[OPERATORS[node.op].pole]]
        for node, operands in zip(nodes, operand_positions(nodes), strict=True)
        if node.op in OPERATORS and OPERATORS[node.op].pole >= 0
    )
    return any(np.min(divisor) < 0 < np.max(divisor) for divisor in divisors)


def _last_digit(y: Array) -> float:
    """Return the unit of the last digit of rounded values, or 0. A few labels are not rounded."""
    if 2 * len(np.unique(y)) <= len(y) or not np.abs(y).max() > TINY:
        return 0.0
    first = math.floor(math.log10(np.abs(y).max()))
    units = (10.0 ** (first - digit) for digit in range(_MAX_DIGITS))
    return next((u for u in units if np.allclose(y, np.round(y / u) * u, _ROUNDING, 0)), 0.0)


class Evidence:
    """Weighs formulas on one table, under one kind of noise.

    A row's weight is its precision, unless the weights are `counted` rows.
    """

    def __init__(
        self, table: Table, objective: Objective, n: float, counted: bool, relative: bool
    ) -> None:
        self.table, self.functions, self.n, self.relative = table, objective.functions, n, relative
        self.robust = not callable(objective.loss) and LOSSES[objective.loss].robust
        self.counts = table.weight if counted else np.ones(len(table.y))
        self.share = self.counts / self.counts.sum()
        precision = table.weight / self.counts
        self.root_precision = np.sqrt(precision / precision.max())
        self.finest = _FINEST_SHARE * _last_digit(table.y) if len(table.y) > 1 else 0.0
        self.error_size = np.full(len(table.y), 1 / table.y_scale())
        # On few rows even a true law may rest on single ones, and most of all on the outermost.
        inner = ~np.isin(np.arange(len(table.y)), [table.X.argmin(axis=0), table.X.argmax(axis=0)])
        self.checked = len(table.y) >= np.where(inner, LEAVE_ONE_OUT_ROWS / 2, LEAVE_ONE_OUT_ROWS)

    def _deviations(self, inverse: Array) -> Array:
        """Return the target less the best constant, in units of each row's error."""
        weighted = Table(self.table.X, self.table.y, self.share * (inverse / inverse.max()) ** 2)
        y = weighted.y
        return np.asarray((y - (weighted.median(y) if self.robust else weighted.mean(y))) * inverse)

    def weigh(self, nodes: Nodes, widths: Array | None = None) -> Posterior:
        """Weigh a fitted formula. `widths` replaces the priors' widths, where it is finite."""
        with np.errstate(all="ignore"):
            try:
                posterior = self._weigh(nodes, widths)
            except np.linalg.LinAlgError:  # something overflowed
                return Posterior(math.inf)
        return posterior if math.isfinite(posterior.cost) else Posterior(math.inf)

    def _weigh(self, nodes: Nodes, given: Array | None) -> Posterior:
        table, share = self.table, self.share
        values, jacobian = linearise(nodes, table.X, self.functions)
        predictions = np.broadcast_to(values[-1], len(share))
        scale = table.relative_to(predictions, 2).scale if self.relative else None
        size = self.error_size if scale is None else scale
        inverse = self.root_precision / size
        errors, deviations = (table.y - predictions) * inverse, self._deviations(inverse)
        square = float(share @ (table.y * inverse) ** 2)
        variance = float(share @ deviations**2) or square or 1.0
        floor = variance * rounding_floor(square / variance)
        floor = max(floor, float(self.finest * np.exp(share @ np.log(inverse))) ** 2)
        if self.robust:
            variance = float(np.median(deviations**2)) / _MEDIAN_OF_T**2 or variance

        jacobian *= inverse
        constants, widths, n_flat = _prior_widths(
            nodes, values, jacobian, share, math.sqrt(variance), given
        )

        strict = self.checked | _has_pole(nodes, values)
        solve = self._student if self.robust else functools.partial(self._gaussian, strict)
        cost, step, spreads = solve(errors, deviations, jacobian * widths[:, None], floor)
        cost += self.n * float(share @ np.log(size)) + n_flat * math.log(self.n)
        cost += _UNSEEN_WAVE * _count_unseen_waves(nodes, values)
        return Posterior(cost, constants + step * widths, spreads * widths, widths)

    def _slack(self, spectrum: _Spectrum, variance: float) -> Array:
        """Return 1 less the leverage of a single one of each row's repeats."""
        return np.asarray((spectrum.slack(variance) + (self.counts - 1)) / self.counts)

    def _gaussian(
        self, strict: Array, errors: Array, deviations: Array, design: Array, floor: float
    ) -> tuple[float, Array, Array]:
        """Return the cost, and the constants' changes and deviations in their priors' widths."""
        spectrum = _Spectrum(design, self.share, self.n)
        variance = max(float(self.share @ errors**2), floor)
        for _ in range(_VARIANCE_STEPS):
            slack = self._slack(spectrum, variance)
            squares = errors**2 / slack  # what the fit has not absorbed, scaled back up
            variance = max(float(self.share @ squares), floor)
        squares = np.where(
            strict & _unexplained(slack, variance, deviations), deviations**2, squares
        )
        variance = max(float(self.share @ squares), floor)
        cost = self.n / 2 * math.log(variance) + spectrum.occam(variance)
        return cost, np.zeros(len(design)), spectrum.deviations(variance)

    def _student(
        self, start: Array, deviations: Array, design: Array, floor: float
    ) -> tuple[float, Array, Array]:
        """Do the same for heavy tails. The user's loss fitted the constants, so they move first."""

        def by_row(variance: float) -> Array:
            tails = (_TAIL + 1) * np.log1p(squares / (_TAIL * variance))
            return np.asarray(math.log(variance) + tails)

        def cost(variance: float) -> float:
            costs, far = by_row(variance), squares[squares > _OUTLYING**2 * variance]
            if len(far):
                costs = np.minimum(costs, by_row(float(np.median(far))) + 2 * _OUTLIER_COST)
            return self.n / 2 * float(self.share @ costs)

        def by_median() -> float:
            spare = np.sort(squares)[min(len(design), len(squares) - 1) :]
            return max(float(np.median(spare)) / _MEDIAN_OF_T**2, floor)

        squares = left = start**2
        variance = min(by_median(), max(float(self.share @ squares), floor), key=cost)
        for _ in range(_REWEIGHTINGS):
            trust = self.share * (_TAIL + 1) / (_TAIL + left / variance)
            spectrum = _Spectrum(design, trust, self.n)
            step, slack = spectrum.step(start, variance), self._slack(spectrum, variance)
            left = (start - step @ design) ** 2
            squares = left / slack
            variance = min(by_median(), max(float(trust @ squares), floor), key=cost)
        squares = np.where(_unexplained(slack, variance, deviations), deviations**2, squares)
        return cost(variance) + spectrum.occam(variance), step, spectrum.deviations(variance)


class LogisticEvidence(Evidence):
    """Weighs log-odds. The labels are the likelihood, so there is no σ to estimate."""

    def _weigh(self, nodes: Nodes, given: Array | None) -> Posterior:
        table, share = self.table, self.table.weight / self.table.weight.sum()
        values, jacobian = linearise(nodes, table.X, self.functions)
        logits = np.broadcast_to(values[-1], len(share))
        constants, widths, n_flat = _prior_widths(
            nodes, values, jacobian, share, _LOGIT_SPREAD, given
        )
        curvature = share * expit(logits) * expit(-logits)
        spectrum = _Spectrum(jacobian * widths[:, None], curvature, self.n)
        cost = self.n * float(share @ LOG_LOSS.value(np, 1.0, logits, table.y)) + spectrum.occam(
            1.0
        )
        cost += n_flat * math.log(self.n) + _UNSEEN_WAVE * _count_unseen_waves(nodes, values)
        # Each constant also pays for its distance from zero, which a Gaussian's σ takes in.
        cost += float(np.square(constants / widths)[widths > 0].clip(max=1).sum()) / 2
        return Posterior(cost, constants, spectrum.deviations(1.0) * widths, widths)


def _unexplained(slack: Array, variance: float, deviations: Array) -> Array:
    """Find the rows that a formula fits only by spending a constant on each, as on an outlier."""
    return np.asarray((slack < 1 - _OWN_ROW) & (variance > _UNKNOWN * slack * deviations**2))
