"""From the search's programs to finished candidates, and the kind of noise that suits them."""

import functools
import math
from collections.abc import Callable

import numpy as np

from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.nodes import used_columns
from sgeregressor._finishing.judge import NEARLY_EXACT, Candidate, Judge, shortest
from sgeregressor._finishing.linear import is_allowed, linear_candidates
from sgeregressor._finishing.pruning import Pruner
from sgeregressor._finishing.snapping import place_steps, snap
from sgeregressor._kernels.losses import MAD_TO_DEVIATION
from sgeregressor._scoring.losses import UserLoss
from sgeregressor._scoring.noise import CONSTANT_NOISE, Noise, may_be_relative
from sgeregressor._scoring.refit import FULL_STEPS, Scored, decode
from sgeregressor._search.run import Found

_N_WEIGHED, _N_POLISHED = 10, 3
"""So many of the most promising candidates have their evidence computed, and are polished."""

FEWEST_REFITTED = 8
"""So many programs are refitted even if the time is up."""

_POLISH_ROUNDS = 3

RELATIVE_COST = 2.0
"""In nats. Constant noise is the usual assumption, and stands unless the rows say otherwise."""

_COST_OF_SCATTER, _DOUBTED_ROWS = 2.5, 300
"""In nats per row, for errors as large as the values. Further rows speak for themselves."""


def refitted(
    judge: Judge, programs: list[Found], out_of_time: Callable[[], bool]
) -> list[Candidate]:
    """Fit the search's programs fully, and simplify them."""
    pruner, found = Pruner(judge, out_of_time), list[Candidate]()
    for program, intercept, prior_cost, rates in programs:
        if out_of_time() and len(found) >= FEWEST_REFITTED:
            break
        nodes = decode(program, judge.settings.objective)
        fit = judge.refitter.fit_weighted(nodes, FULL_STEPS, intercept)
        if fit.loss == math.inf and judge.settings.objective.monotonic:  # the best fit breaks it
            fit = judge.refitter.fit_weighted(
                nodes, judge.settings.objective.linear_steps, intercept
            )
        if fit.loss < math.inf:
            found.append(Candidate(pruner.tidy(fit), prior_cost, rates))
    return found


def shortlist(judge: Judge, found: list[Candidate], count: int = _N_WEIGHED) -> list[Candidate]:
    """Weigh the most promising candidates, and return them with the shortest description first.

    Outliers hide the gains in a robust loss, so its rough lengths pick none out.
    """
    floor = 0.0 if isinstance(judge.loss, UserLoss) else NEARLY_EXACT
    ranked = sorted(found, key=lambda c: judge.rough_length(c.fit, c.prior_cost, floor))
    cheapest = sorted(ranked[count:], key=lambda c: c.prior_cost)
    chosen = ranked[:count] + cheapest[: count if judge.evidence.robust else 0]
    return sorted(map(judge.weigh, chosen), key=lambda candidate: candidate.length)


def relative_to_best(judge: Judge, best: Candidate) -> Judge:
    """Return a judge for whom errors are shares of a formula's values, once that has settled."""
    if not judge.noise.relative:
        judge = judge.under(Noise(relative=True))
        best = judge.refit(best)
    return judge.under(Noise(True, judge.under(Noise(True, best.fit.nodes)).refit(best).fit.nodes))


def noise_cost(judge: Judge, best: Candidate) -> float:
    """Return a description length that includes the kind of noise.

    A formula that misses by a large share is probably wrong as well as noisy, and relative errors
    then trade the large rows for the small. So they must gain the more, the larger they are.
    """
    if not judge.noise.relative:
        return best.length
    table, functions = judge.loss.table, judge.settings.objective.functions
    with np.errstate(all="ignore"):
        shares = np.abs(table.y / evaluate(best.fit.nodes, table.X, functions) - 1)
    scatter = MAD_TO_DEVIATION * np.median(np.where(shares < 1, shares, 1.0))
    return float(
        best.length
        + RELATIVE_COST
        + _COST_OF_SCATTER * min(judge.n, _DOUBTED_ROWS) * min(scatter, 0.6)
    )


def settle_noise(judge: Judge, found: list[Candidate]) -> Judge:
    """Return the judge for the final fit: for the likelier kind of noise, sized by the best."""
    settings = judge.settings
    undecided = settings.noise == "auto" and may_be_relative(judge.data.sample, settings.objective)
    if not (found and (undecided or judge.noise.relative)):
        return judge
    leaders = shortlist(judge, found)
    if not (undecided and leaders[0].fit.loss > NEARLY_EXACT):
        return relative_to_best(judge, leaders[0]) if judge.noise.relative else judge
    constant = judge.under(CONSTANT_NOISE) if judge.noise.relative else judge

    def cost(other: Judge) -> float:
        weighed = leaders if other is judge else [other.weigh(other.refit(c)) for c in leaders]
        return noise_cost(other, shortest(weighed))

    return min(constant, relative_to_best(judge, leaders[0]), key=cost)


def polish(pruner: Pruner, candidate: Candidate) -> Candidate:
    """Prune and snap in turn, since each can open the way for the other."""
    judge = pruner.judge
    for _ in range(_POLISH_ROUNDS):
        pruned = pruner.prune(place_steps(judge, pruner.sharpen(candidate)))
        candidate = snap(judge, pruned, pruner.out_of_time)
        if candidate is pruned:
            break
        fixed = {abs(node.value) for node in candidate.fit.nodes if node.op == "number"}
        candidate = judge.weigh(candidate._replace(fit=pruner.tidy(candidate.fit, fixed)))
        if len(candidate.fit.nodes) == len(pruned.fit.nodes):
            break
    return candidate


def weighed(
    judge: Judge, found: list[Candidate], out_of_time: Callable[[], bool]
) -> list[Candidate]:
    """Return the contenders: the best that were found, polished, and the linear models."""
    leaders, pruner = shortlist(judge, found), Pruner(judge, out_of_time)
    linear = linear_candidates(judge, leaders[0].rates)
    contending = [
        candidate
        for candidate in linear
        if candidate.length < leaders[0].length
        or not any(beats(other.fit, candidate.fit) for other in found)
    ]
    allowed = functools.cache(lambda columns: is_allowed(judge.settings, by_columns[columns]))
    by_columns = {tuple(used_columns(c.fit.nodes)): c.fit.nodes for c in contending}
    leaders += [c for c in contending if allowed(tuple(used_columns(c.fit.nodes)))]
    leaders.sort(key=lambda candidate: candidate.length)

    # Of several nearly exact fits, the smallest may only have converged less far.
    smallest = min(leaders, key=lambda c: judge.rough_length(c.fit, c.prior_cost, NEARLY_EXACT))
    best = [c for c in leaders if c is not smallest and not c.shrunk][: _N_POLISHED - 1]
    chosen = sorted([*best, smallest], key=lambda candidate: candidate.length)
    return leaders + [polish(pruner, c) for c in chosen if not c.shrunk and c.length < math.inf]


def beats(first: Scored, second: Scored) -> bool:
    """Tell whether a formula is at least as small and as accurate as another."""
    return len(first.nodes) <= len(second.nodes) and first.loss <= second.loss
