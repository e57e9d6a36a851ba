"""The evidence for a formula: the chance of the measurements, with its constants integrated out.

Each constant has a Gaussian prior, whose width is set here. The likelihood then integrates over
them by Laplace's approximation. See MacKay, "Bayesian Interpolation" (1992).
"""

import math
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import TINY, Array
from sgeregressor._expression.constants import Constants, tied_slopes
from sgeregressor._expression.derivatives import linearise
from sgeregressor._expression.nodes import Nodes
from sgeregressor._expression.operators import WAVES
from sgeregressor._likelihoods.base import Likelihood

_UNSEEN_WAVE = 5.0
"""In nats. An experiment on something periodic seldom fails to show that it is."""


class Posterior(NamedTuple):
    """What the rows say about a formula. The arrays have an entry for each constant."""

    cost: float  # -ln p(y | formula), in nats
    values: Array = np.empty(0)  # the likeliest
    deviations: Array = np.empty(0)
    widths: Array = np.empty(0)  # of the priors
    leverage_cost: float = 0.0  # the part of the cost for rows that the others cannot predict


def _is_unseen(phase: Array) -> bool:
    """Tell whether the rows show less than half a cycle of a wave, or only two opposite points."""
    return bool(np.ptp(phase) < math.pi or np.abs(np.sin(phase - phase[0])).max() < 1e-3)


def _weigh(likelihood: Likelihood, nodes: Nodes, given: Array | None) -> Posterior:
    rows = likelihood.rows
    values, jacobian = linearise(nodes, rows.X, likelihood.functions)
    predictions = np.broadcast_to(values[-1], len(rows.y))
    tied = Constants(nodes)
    constants, jacobian = tied.values, tied_slopes(nodes, tied.places, jacobian)

    # A constant may be as large as it is, or as it takes to move the formula by `spread`.
    slopes = jacobian / likelihood.spread(predictions)
    peaks = np.abs(slopes).max(axis=1, initial=TINY)
    effects = peaks * np.sqrt((slopes / peaks[:, None]) ** 2 @ rows.counts / rows.counts.sum())
    flat = effects < TINY  # as a step's location is: it chooses one of n gaps
    widths = np.maximum(np.abs(constants), 1 / np.where(flat, math.inf, effects))
    if given is not None:
        widths = np.where(np.isfinite(given), given, widths)

    integral = likelihood.integrate(predictions, jacobian * widths[:, None])
    cost = integral.cost + flat.sum() * math.log(likelihood.n)
    phases = (values[position - 1] for position, node in enumerate(nodes) if node.op in WAVES)
    cost += _UNSEEN_WAVE * sum(map(_is_unseen, phases))
    if likelihood.known_variance:  # an estimated σ takes up the constants' distance from zero
        cost += float(np.square(constants / widths)[widths > 0].clip(max=1).sum()) / 2
    return Posterior(
        cost=float(cost),
        values=constants + integral.step * widths,
        deviations=integral.deviations * widths,
        widths=widths,
        leverage_cost=integral.leverage_cost,
    )


def weigh(likelihood: Likelihood, nodes: Nodes, widths: Array | None = None) -> Posterior:
    """Weigh a fitted formula. `widths` replaces the priors' widths, where it is finite."""
    with np.errstate(all="ignore"):
        try:
            posterior = _weigh(likelihood, nodes, widths)
        except (np.linalg.LinAlgError, OverflowError):
            return Posterior(math.inf)
    return posterior if math.isfinite(posterior.cost) else Posterior(math.inf)
