"""Notice when the closest formulas lead only because they bend to a few outliers."""

import math
from collections.abc import Callable

import numpy as np

from sgeregressor._expression.nodes import Nodes
from sgeregressor._finishing.candidates import polish, shortlist
from sgeregressor._finishing.judge import Candidate, Judge, shortest
from sgeregressor._finishing.pruning import Pruner
from sgeregressor._finishing.rivals import n_free
from sgeregressor._kernels.losses import MAD_TO_DEVIATION
from sgeregressor._likelihoods.gaussian import ROWS_TO_SPARE
from sgeregressor._likelihoods.student import OUTLYING
from sgeregressor._search.budget import while_in_time

_MOST_LEFT = 0.1
"""Rows that hold a larger share of the variance are the data, as in a target with a long tail."""

_FEWEST_TRIED = 12
"""So many of the shortest formulas are looked at, even if the time is up."""


def _n_outliers(judge: Judge, nodes: Nodes) -> int:
    """Count the rows that lie far off a formula, for the σ that its median error shows."""
    likelihood = judge.likelihood
    with np.errstate(all="ignore"):
        values = likelihood.values(nodes)
        errors = np.abs(likelihood.rows.y - values) / likelihood.spread(values)
        return int((errors > OUTLYING * MAD_TO_DEVIATION * np.median(errors)).sum())


def allowing_outliers(
    judge: Judge, found: list[Candidate], out_of_time: Callable[[], bool]
) -> tuple[Judge, list[Candidate]]:
    """Weigh under heavy tails, if the leader may have spent a constant on each outlier.

    Under Gaussian errors, a spike through one mistyped row outweighs all that the others say.
    """
    likelihood = judge.likelihood
    if not likelihood.has_gaussian_tails or len(likelihood.rows.y) < ROWS_TO_SPARE:
        return judge, found
    close = [candidate for candidate in found if candidate.fit.loss < _MOST_LEFT]
    by_size = sorted(close, key=lambda candidate: len(candidate.fit.nodes))
    suspects = [
        (candidate, n_outliers)
        for candidate in while_in_time(by_size, out_of_time, _FEWEST_TRIED)
        if (n_outliers := _n_outliers(judge, candidate.fit.nodes))
    ]
    if not suspects:
        return judge, found
    leader = shortlist(judge, found, out_of_time)[0]
    simpler = [
        candidate
        for candidate, n_outliers in suspects
        if n_outliers <= n_free(leader) and len(candidate.fit.nodes) < len(leader.fit.nodes)
    ]
    if not simpler:
        return judge, found
    tolerant = judge.with_heavy_tails()
    best = shortest(map(tolerant.weigh, while_in_time(simpler, out_of_time, _FEWEST_TRIED)))
    if not best.length < tolerant.weigh(leader).length:
        return judge, found
    unweighed = [candidate._replace(length=math.inf) for candidate in found]
    return tolerant, [*unweighed, polish(Pruner(tolerant, out_of_time), best)]


def outlier_doubt(judge: Judge, nodes: Nodes) -> str:
    """Tell of the rows that the model's form was not chosen to fit."""
    if not (judge.allows_outliers and (count := _n_outliers(judge, nodes))):
        return ""
    n_rows = len(judge.likelihood.rows.y)
    return (
        f"{count} of {n_rows} rows lie over {OUTLYING:.0f} standard deviations "
        "from the formula, and pull its constants. If they are mistakes, drop them or set "
        'loss="huber". If they are real, see pareto_front_ for formulas that come closer to them.'
    )
