"""From the search's programs to finished candidates."""

import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from sgeregressor._expression.nodes import used_columns
from sgeregressor._expression.offsets import from_origins
from sgeregressor._finishing.judge import Candidate, Judge
from sgeregressor._finishing.linear import linear_candidates
from sgeregressor._finishing.pruning import Pruner
from sgeregressor._finishing.snapping import place_steps, snap
from sgeregressor._scoring.refit import FULL_STEPS, Scored, decode
from sgeregressor._search.budget import while_in_time
from sgeregressor._search.run import Found
from sgeregressor._search.worker import prior_cost

_N_POLISHED = 3

_FEWEST_REFITTED, _FEWEST_WEIGHED = 6, 3
"""Even if the time is up, so many of the best and of the shortest are refitted, and weighed."""

_POLISH_ROUNDS = 3

_LONGEST_DERIVED = 15
"""In nodes. Deriving a longer one takes too much time, and its prior decides little."""

_N_SIMPLE, _TEMPERATURE = 3, 4.0
"""The closest fits may all rest on one poor row. So a few more formulas are weighed: the best if
the rows counted this many times less."""

_FAR = 1e3
"""A column is far from zero at so many times its range, as a timestamp is."""


def _from_origins(pruner: Pruner, fit: Scored) -> Scored:
    """Refit with columns measured from nearby. Far from zero, a rate cannot leave its phase."""
    X = pruner.X[:, used_columns(fit.nodes)] / 2
    if not (pruner.rewrites and (np.abs(X).min(axis=0) / _FAR > np.ptp(X, axis=0)).any()):
        return fit
    shifted = from_origins(fit.nodes, pruner.X)
    better = pruner.refitter.fit(shifted) if pruner.may_replace(fit.nodes, shifted) else fit
    return better if better.loss < fit.loss / 2 else fit


def by_urgency(sizes: list[int], out_of_time: Callable[[], bool]) -> Iterator[int]:
    """Yield the places of the first few formulas, and then of the shortest while there is time.

    Short formulas cost little, and without them only the most overfitted would be left to choose.
    """
    places = list(range(len(sizes)))
    places[_FEWEST_REFITTED:] = sorted(places[_FEWEST_REFITTED:], key=sizes.__getitem__)
    return while_in_time(places, out_of_time, 2 * _FEWEST_REFITTED)


def refitted(
    judge: Judge, programs: list[Found], out_of_time: Callable[[], bool]
) -> list[Candidate]:
    """Fit the search's programs fully, and simplify them. The most promising come first."""
    pruner = Pruner(judge, out_of_time)
    found: dict[int, Candidate] = {}
    sizes = [len(entry.program) for entry in programs]
    for place in by_urgency(sizes, lambda: bool(found) and out_of_time()):
        program, intercept, cost, rates = programs[place]
        nodes = decode(program, judge.settings.objective)
        fit = judge.refitter.fit_weighted(nodes, FULL_STEPS, intercept)
        if fit.loss == math.inf and judge.settings.objective.monotonic:  # the best fit breaks it
            fit = judge.refitter.fit_weighted(nodes, judge.likelihood.linear_steps, intercept)
        if fit.loss < math.inf:
            fit = pruner.at_its_limit(_from_origins(pruner, fit))
            found[place] = Candidate(pruner.tidy(fit), cost, rates)
    return [found[place] for place in sorted(found)]


def tempered(length: float, prior_cost: float) -> float:
    """Return a description length in which the rows count less than the structure."""
    return length / _TEMPERATURE + prior_cost


def shortlist(
    judge: Judge, found: list[Candidate], out_of_time: Callable[[], bool]
) -> list[Candidate]:
    """Weigh the most promising candidates, and return them with the shortest description first."""
    ranked = sorted(found, key=lambda c: judge.rough_length(c.fit, c.prior_cost))
    count = judge.weigher.n_weighed
    simple = sorted(
        ranked[count:], key=lambda c: tempered(judge.rough_length(c.fit, 0.0), c.prior_cost)
    )
    promising = ranked[:count] + simple[:_N_SIMPLE]
    weighed = map(judge.weigh, while_in_time(promising, out_of_time, _FEWEST_WEIGHED))
    return sorted(weighed, key=lambda candidate: candidate.length)


def _at_its_own_cost(judge: Judge, pruned: Candidate, highest: float) -> Candidate:
    """Replace the guess at a pruned formula's prior cost, if it is short enough to derive."""
    if len(pruned.fit.nodes) > _LONGEST_DERIVED:
        return pruned
    cost = prior_cost(judge.settings, pruned.fit.nodes)
    # A cost above that of the formula before pruning is only that of an awkward spelling.
    return judge.weigh(pruned._replace(prior_cost=cost)) if cost < highest else pruned


def polish(pruner: Pruner, candidate: Candidate) -> Candidate:
    """Prune and snap in turn, since each can open the way for the other."""
    judge = pruner.judge
    for turn in range(_POLISH_ROUNDS):
        pruned = pruner.prune(place_steps(judge, candidate))
        if turn == 0 and pruned.prior_cost < candidate.prior_cost:
            pruned = _at_its_own_cost(judge, pruned, candidate.prior_cost)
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
    leaders = shortlist(judge, found, out_of_time)
    pruner = Pruner(judge, out_of_time)
    contending = [
        candidate
        for candidate in linear_candidates(judge, leaders[0].rates)
        if candidate.length < leaders[0].length
        or not any(beats(other.fit, candidate.fit) for other in found)
    ]
    for _, alike in itertools.groupby(contending, lambda c: used_columns(c.fit.nodes)):
        models = list(alike)  # a model and its shrunken twin have one derivation
        leaders += models if prior_cost(judge.settings, models[0].fit.nodes) < math.inf else []
    leaders.sort(key=lambda candidate: candidate.length)

    # Of several nearly exact fits, the smallest may only have converged less far.
    smallest = min(leaders, key=lambda c: judge.rough_length(c.fit, c.prior_cost))
    best = [c for c in leaders if c is not smallest and not c.shrunk][: _N_POLISHED - 1]
    chosen = sorted([*best, smallest], key=lambda candidate: candidate.length)
    rough = [c for c in chosen if not c.shrunk and c.length < math.inf]
    return leaders + [polish(pruner, c) for c in while_in_time(rough, out_of_time, 0)]


def beats(first: Scored, second: Scored) -> bool:
    """Tell whether a formula is at least as small and as accurate as another."""
    return len(first.nodes) <= len(second.nodes) and first.loss <= second.loss
