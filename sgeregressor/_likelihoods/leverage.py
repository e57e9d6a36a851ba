"""What a formula pays for rows that its other rows cannot predict."""

import math
from collections.abc import Callable

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._likelihoods.base import Curvature, Marginal
from sgeregressor._likelihoods.table import Table

OWN_ROW = 0.01
"""A row whose leverage is within this of 1 has a parameter to itself."""

ROWS_TO_SPARE = 15
"""On fewer rows even a true law may need that."""

Deviances = Callable[[], Array]
"""Returns each row's. It is seldom called."""


def leverage_cost(rows: Table, n: float, unfitted: Array) -> float:
    """Return what the leave-one-out density loses, if the rows count as n observations.

    With the leverage h its variance is σ²/(1 - h). Occam's factor has paid for the part that is
    linear in h.
    """
    shares = rows.counts / rows.n_measurements
    return float(n * shares @ (unfitted - 1 - np.log(unfitted))) / 2


def unexplained_by_spikes(
    rows: Table, curvature: Curvature, unfitted: Array, variance: float, null_deviances: Deviances
) -> Array:
    """Return the deviance of the inner rows that have a parameter to themselves, and 0 for others.

    Between other rows, that explains nothing, so they keep what the best constant leaves. At an end
    it may be the law's steep part.
    """
    is_own = unfitted < OWN_ROW
    if not is_own.any() or len(is_own) < ROWS_TO_SPARE:
        return np.zeros(len(is_own))
    is_own &= ~rows.at_an_end(curvature.columns)
    # The other rows of an exact law predict even a row that dwarfs them all.
    return np.where(is_own, np.minimum(null_deviances(), variance / unfitted), 0.0)


def with_an_unknown_scale(
    rows: Table,
    n: float,
    curvature: Curvature,
    unfitted: Array,
    variance: float,
    null_deviances: Deviances,
) -> Marginal:
    """Return n ln σ, Occam's factor and the cost of leverage."""
    of_spikes = unexplained_by_spikes(rows, curvature, unfitted, variance, null_deviances)
    widened = variance + float(rows.counts @ of_spikes / rows.n_measurements)
    terms = {
        "likelihood": n / 2 * math.log(variance),
        "occam": curvature.occam(widened),
        "leverage": n / 2 * math.log(widened / variance) + leverage_cost(rows, n, unfitted),
    }
    return Marginal(terms, widened)
