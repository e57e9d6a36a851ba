"""Choose among formulas whose description lengths are too close to call."""

import numpy as np

from sgeregressor._base.arrays import HUGE, Array
from sgeregressor._expression.nodes import used_columns
from sgeregressor._finishing.judge import Judge
from sgeregressor._finishing.rivals import Contender, distances, n_free, probabilities, sweep_of
from sgeregressor._finishing.surprises import Sweep

_CLOSE = 8.0
"""In nats. A formula further behind the best has no say in the choice."""

_TEMPERATURE = 2.0
"""The choice hedges more than the probabilities say."""

_CLEARLY = 4.5
"""In nats. A formula that is so far behind is clearly worse."""

_MANY_COLUMNS = 3
"""A shrunken linear formula in so many columns seldom predicts badly, so it wins when in doubt."""

_PLAIN_TREND, _LIKELY = 1 / 3, 0.6
"""The mean gives way if formulas that leave less of the variance are together so probable."""

_MATTERS = 2e-3
"""The likeliest formula gives way only to one that differs by this share of y's variance."""

_MAX_GAIN = 10.0
"""A less likely formula that leaves even less noise than this factor has been lucky."""


def _distances_beyond(judge: Judge, sweep: Sweep, close: list[Contender]) -> Array:
    """Return the mean squared differences past the rows, as shares of the target's variance."""
    y = judge.likelihood.rows.y
    with np.errstate(all="ignore"):
        curves = np.array([sweep.beyond(other.candidate.fit.nodes) for other in close]) / np.ptp(y)
        squares = np.mean((curves[:, None] - curves) ** 2, axis=2) / np.var(y / np.ptp(y))
    return np.asarray(np.nan_to_num(squares, nan=HUGE, posinf=HUGE))


def _least_risky(judge: Judge, close: list[Contender]) -> int:
    """Return the place of the formula that is expected to be nearest to the truth.

    Each formula may be the truth, with its probability. The distance from it is the mean squared
    difference, in units of the variance that it leaves to the noise.
    """
    best = close[0].candidate.fit

    def noise(truth: Contender) -> float:
        spare = max(judge.likelihood.n - n_free(truth.candidate), 1)
        return max(truth.candidate.fit.loss, best.loss / _MAX_GAIN) / spare

    apart = distances(judge, np.array([other.curve for other in close]))
    safest = int(np.argmin(apart @ (probabilities(close, _TEMPERATURE) / list(map(noise, close)))))
    return safest if apart[safest, 0] > _MATTERS else 0


def _safest_curve(judge: Judge, sweep: Sweep, close: list[Contender]) -> int:
    """Do the same for one column, with the distances just beyond the rows too."""
    noise = close[0].candidate.fit.loss
    apart = distances(judge, np.array([other.curve for other in close]))
    apart += _distances_beyond(judge, sweep, close)
    n_eligible = sum(other.length < close[0].length + _CLEARLY for other in close)
    # Errors beyond the rows differ by decades, so their logarithms are averaged.
    risks = np.log1p(apart[:n_eligible] / noise) @ probabilities(close, _TEMPERATURE)
    safest = int(np.argmin(risks))
    return safest if apart[safest, 0] > _MATTERS else 0


def _mean_or_trend(contenders: list[Contender]) -> int:
    """Keep the mean, unless it leads only because many formulas share the evidence for a trend."""
    is_trend = np.array([other.candidate.fit.loss < _PLAIN_TREND for other in contenders])
    return int(is_trend.argmax()) if probabilities(contenders) @ is_trend > _LIKELY else 0


def choose(judge: Judge, contenders: list[Contender]) -> int:
    """Return the place of the model. The first contender is the likeliest."""
    best = contenders[0]
    close = [other for other in contenders if other.length < best.length + _CLOSE]
    if not (close and best.candidate.fit.loss > _MATTERS and judge.weigher.has_gaussian_tails):
        return 0
    if not used_columns(best.candidate.fit.nodes):
        return _mean_or_trend(contenders)
    for place, (candidate, _, length) in enumerate(close):
        has_many_effects = len(used_columns(candidate.fit.nodes)) >= _MANY_COLUMNS
        if candidate.shrunk and has_many_effects and length < best.length + _CLEARLY:
            return place
    sweep = sweep_of(judge)
    return _safest_curve(judge, sweep, close) if sweep else _least_risky(judge, close)
