"""Tell from a fit's residuals which parameters may differ between the levels of a category."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._fits.effects import may_be_relative, may_take_a_further_effect
from sgeregressor._fits.evidence import effect_cost, is_an_intercept
from sgeregressor._fits.fitter import Fitter
from sgeregressor._likelihoods.leverage import OWN_ROW, ROWS_TO_SPARE
from sgeregressor._solver.model import Model, Shrinkage
from sgeregressor._solver.parameters import Parameter, Parameters

_WIDTHS = np.geomspace(0.1, 1e5, 16)
"""Those that are tried for a new prior, in units of a typical level's standard error."""

_LEAST_LEFT = 1e-12
_DEPENDENT = 1e-8

_COLLINEAR = 0.9
"""The cosine from which two parameters may gain together what neither gains alone."""


class Effect(NamedTuple):
    """A parameter that might differ by a category."""

    places: list[int]
    column: int
    shrinkage: Shrinkage
    is_an_intercept: bool


class Promise(NamedTuple):
    """One effect, or two that need each other."""

    gain: float  # in nats, if all other parameters stayed, and before the prior cost
    cost: float
    effects: list[Effect]


def _score_test(
    residuals: Array, derivatives: Array, codes: Array, shared: Array
) -> tuple[float, Shrinkage]:
    """Return what values by level would gain in restricted likelihood, and their prior.

    `shared` is an orthonormal basis of what the shared parameters can do, since those give way. The
    arrays have the rows' weights.
    """
    scores = np.bincount(codes, derivatives * residuals)
    squares = derivatives * derivatives
    information = np.bincount(codes, squares)
    # A level's value that rests on one of its many rows would only fit that row's error.
    has_one_row = np.bincount(codes, squares * squares) > ((1 - OWN_ROW) * information) ** 2
    scores[has_one_row & (np.bincount(codes) >= ROWS_TO_SPARE)] = 0.0
    variances = _WIDTHS[:, None] ** 2 / (information.mean() + TINY)
    ratios = variances * information
    shrunken = variances / (1 + ratios)
    gains = (shrunken * scores**2 - np.log1p(ratios)).sum(axis=1)

    if len(shared):
        overlaps = np.array([np.bincount(codes, own) for own in shared * derivatives])
        weighted = overlaps * np.nan_to_num(shrunken)[:, None]
        left = (1 + _LEAST_LEFT) * np.eye(len(shared)) - weighted @ overlaps.T
        pulls = (weighted @ scores)[:, :, None]
        gains += (pulls * np.linalg.solve(left, pulls)).sum(axis=(1, 2)) - np.linalg.slogdet(left)[
            1
        ]
    gains = np.nan_to_num(gains) / 2
    best = gains.argmax()
    n_effective = float(np.sum(ratios[best] / (1 + ratios[best])))
    return float(gains[best]), Shrinkage(math.sqrt(variances[best, 0]), n_effective)


def _basis(derivatives: Array) -> Array:
    """Return orthonormal rows with the same span."""
    _, sizes, rows = np.linalg.svd(derivatives, full_matrices=False)
    return np.asarray(rows[sizes > _DEPENDENT])


def _may_differ(parameter: Parameter, model: Model) -> bool:
    """A constant that the user has named is shared, unless it was written with a column."""
    node = model.nodes[parameter.places[0]]
    if parameter.by is not None:
        is_further = parameter.shrinkage and parameter.shrinkage.is_centred
        if is_further or not may_take_a_further_effect(node):
            return False
    return not node.named or model.keeps_its_form


class _Tests:
    """The score tests of one model."""

    def __init__(self, model: Model, fitter: Fitter) -> None:
        likelihood, self.problem = fitter.likelihood.as_in_the_kernel(), fitter.problem
        self.model, self.parameters = model, Parameters(model)
        X = likelihood.rows.X
        values, jacobian = self.parameters.linearise(
            self.parameters.values, X, likelihood.functions
        )
        scale = likelihood.scale(values, model.n_fitted)
        residuals, root_weights = likelihood.working(values, scale)
        self.free = [
            index for index, item in enumerate(self.parameters.items) if _may_differ(item, model)
        ]
        # An effect and the further ones on the same parameter have one derivative, up to its sign.
        self.taken = {
            index: {
                item.by
                for other, item in self.parameters.by_level()
                if any(np.allclose(s * jacobian[other], jacobian[index], 1e-9, 0) for s in (1, -1))
            }
            for index in self.free
        }
        jacobian *= root_weights
        self.lengths = np.hypot.reduce(jacobian, axis=1) + TINY
        self.derivatives = np.nan_to_num(jacobian / self.lengths[:, None])
        is_shared = self.parameters.is_coordinate[: len(self.parameters)]
        self.shared = _basis(self.derivatives[is_shared])
        residuals = residuals * root_weights
        self.residuals = residuals - self.shared @ residuals @ self.shared
        self.codes = {column: X[:, column].astype(np.intp) for column in self.problem.levels}

    def _promise(self, gain: float, column: int, priors: dict[int, Shrinkage]) -> Promise:
        nodes, effects, cost = self.model.nodes, [], 0.0
        for index, found in priors.items():
            places = self.parameters.items[index].places
            node = nodes[places[0]]
            width, is_relative = found.width / self.lengths[index], may_be_relative(node)
            if is_relative and not self.parameters.is_logarithm[index]:
                width /= node.value.common if node.op == "lookup" else node.value
            prior = found._replace(width=width, is_relative=is_relative)
            effects.append(Effect(places, column, prior, is_an_intercept(nodes, places[0])))
            cost += effect_cost(nodes, places[0], len(self.parameters), self.problem)
        return Promise(gain, cost, effects)

    def _partner(self, index: int) -> int | None:
        """Return the parameter that does most nearly the same, as an intercept does to a slope."""
        cosines = {
            other: abs(float(self.derivatives[other] @ self.derivatives[index]))
            for other in self.free
            if other != index
        }
        partner = max(cosines, key=cosines.__getitem__, default=None)
        return partner if partner is not None and cosines[partner] > _COLLINEAR else None

    def _with_a_partner(self, index: int, partner: int, column: int) -> Promise:
        """Test what a parameter does that its partner cannot do in the same level."""
        codes, own, other = self.codes[column], self.derivatives[index], self.derivatives[partner]
        shares = np.bincount(codes, own * other) / (np.bincount(codes, other * other) + TINY)
        rest = own - shares[codes] * other
        gain, prior = _score_test(self.residuals, rest, codes, self.shared[:0])
        if column in self.taken[partner]:
            return self._promise(gain, column, {index: prior})
        # The partner has to follow as far, and its own rows fix it more finely.
        gain += prior.n_effective * math.log(float(rest @ rest) + TINY) / 2
        return self._promise(gain, column, {index: prior, partner: prior})

    def promises(self) -> Iterator[Promise]:
        for index in self.free:
            partner = self._partner(index)
            for column in self.codes.keys() - self.taken[index]:
                gain, prior = _score_test(
                    self.residuals, self.derivatives[index], self.codes[column], self.shared
                )
                alone = self._promise(gain, column, {index: prior})
                if partner is None:
                    yield alone
                    continue
                together = self._with_a_partner(index, partner, column)
                if len(together.effects) == 1:
                    yield max(alone, together, key=lambda promise: promise.gain)
                else:
                    yield alone
                    yield from [together] * (together.gain > max(gain, 0.0))


def promises(model: Model, fitter: Fitter) -> list[Promise]:
    """Test each parameter against each category, and return the most promising first."""
    with np.errstate(all="ignore"):
        found = list(_Tests(model, fitter).promises())
    distinct: dict[frozenset[tuple[int, int]], Promise] = {}
    for promise in sorted(found, key=lambda promise: promise.cost - promise.gain):
        key = frozenset((effect.places[0], effect.column) for effect in promise.effects)
        distinct.setdefault(key, promise)
    return list(distinct.values())
