"""Cut off whatever does not pay for its place."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from sgeregressor._expression.debris import without_debris
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.lexer import Token
from sgeregressor._expression.nodes import SUB, Nodes, const, number, subtree_starts, used_columns
from sgeregressor._fits.fit import Fit
from sgeregressor._fits.fitter import SCREEN, Fitter
from sgeregressor._fits.improving import improve
from sgeregressor._fits.rewriting import WEIGHTING, Rewriter
from sgeregressor._moves.deriving import derived_cost
from sgeregressor._moves.limits import TYPICAL_ROWS, with_a_limit, with_a_step
from sgeregressor._moves.reshaping import with_a_plain_factor
from sgeregressor._solver.model import Model

_N_PROMISING = 3
"""Of all cuts, so many have their evidence computed."""

_BIC_ERROR = 8.0
"""In nats: how far the BIC may be from the evidence."""

_NEARLY_LINEAR = ("sin", "tan", "tanh", "abs", "atan", "asin", "sinh", "erf")
"""Functions that may stand where their argument alone would do."""


def _n_symbols(nodes: Nodes) -> int:
    """Count columns and functions. A cut has no derivation, and keeps their share of the cost."""
    return sum(node.op not in (*WEIGHTING, "add", "sub", "div") for node in nodes)


def _without_zeros(nodes: Nodes) -> Nodes:
    """Drop terms of 0, which are sound beside any unit."""
    return without_debris(nodes) if number(0) in nodes else nodes


def _typical_value(part: Nodes, rewriter: Rewriter) -> float:
    values = np.sort(evaluate(part, rewriter.X[:TYPICAL_ROWS], rewriter.functions))
    return float(values[len(values) // 2])


def _replacements(nodes: Nodes, rewriter: Rewriter) -> Iterator[Nodes]:
    """Yield the formula with a plainer part for one that imitates it."""
    if Token("word", "step") in rewriter.fitter.settings.grammar.tokens:
        yield from with_a_step(nodes, rewriter)
    yield from with_a_limit(nodes, rewriter)
    yield from with_a_plain_factor(nodes, rewriter)


def _removals(nodes: Nodes, rewriter: Rewriter) -> Iterator[Nodes]:
    """Yield the formula less one term, one factor or one function."""
    starts = subtree_starts(nodes)
    for end, node in enumerate(nodes):
        before, after = nodes[: starts[end]], nodes[end + 1 :]
        if node.op in _NEARLY_LINEAR:
            yield nodes[:end] + after
        if node.arity != 2:
            continue
        middle = starts[end - 1]
        left, right = nodes[starts[end] : middle], nodes[middle:end]
        if node.op in ("add", "sub", "min", "max"):
            yield before + left + after
            yield before + ((number(0), *right, SUB) if node == SUB else right) + after
        elif node.op in ("mul", "div"):
            for part, head, tail in ((left, (), right), (right, left, ())):
                is_a_weight = len(part) == 1 and part[0].op != "column"
                if not is_a_weight and math.isfinite(typical := _typical_value(part, rewriter)):
                    yield (*before, *head, const(typical), *tail, node, *after)


def _highest_loss(model: Model, fitter: Fitter, highest_bic: float) -> float:
    """Return the loss at which a model's BIC is the highest allowed."""
    likelihood, n_parameters = fitter.likelihood, fitter.count_parameters(model)
    penalties = likelihood.bic(1.0, n_parameters, model.prior_cost + model.snapping_cost)
    penalties -= likelihood.nats(1.0, n_parameters)
    return likelihood.loss_at(highest_bic - penalties, n_parameters) + fitter.rounding_loss


def _screened_cuts(parent: Fit, rewriter: Rewriter) -> Iterator[Fit]:
    """Fit each cut roughly, and give up on those that cannot raise the evidence."""
    fitter, n_symbols = rewriter.fitter, max(_n_symbols(parent.nodes), 1)
    replacements = list(_replacements(parent.nodes, rewriter))
    for nodes in itertools.chain(replacements, _removals(parent.nodes, rewriter)):
        if fitter.out_of_time():
            return
        if not (used_columns(nodes) and rewriter.may_replace(parent.nodes, _without_zeros(nodes))):
            continue
        cost = parent.model.prior_cost * _n_symbols(nodes) / n_symbols
        model = parent.model.replace(nodes=nodes, prior_cost=cost)
        cutoff = _highest_loss(model, fitter, parent.bic + _BIC_ERROR)
        # A replacement starts from the imitation's curve, where its first step promises little.
        fit = fitter.fit(model, SCREEN, math.inf if nodes in replacements else cutoff)
        if fit.fitness <= cutoff and fit.fitness < math.inf:
            yield fit


def shorter_forms(fit: Fit, fitter: Fitter) -> Iterator[Fit]:
    """Yield rough fits of the formulas that have one part less, however much they lose."""
    rewriter = Rewriter(fitter)
    cuts = itertools.chain(_replacements(fit.nodes, rewriter), _removals(fit.nodes, rewriter))
    for nodes in cuts:
        if len(nodes) < len(fit.nodes) and used_columns(nodes) and not fitter.out_of_time():
            yield fitter.fit(fit.model.replace(nodes=nodes), SCREEN)


def cut_once(fit: Fit, fitter: Fitter) -> Iterator[Model]:
    """Yield the most promising formulas that have one part less."""
    rewriter = Rewriter(fitter)
    for cut in sorted(_screened_cuts(fit, rewriter), key=lambda cut: cut.bic)[:_N_PROMISING]:
        tidied = rewriter.tidy(fitter.fit(cut.model))
        if len(tidied.nodes) < len(fit.nodes):
            yield tidied.model


def prune(fit: Fit, fitter: Fitter) -> Iterator[Model]:
    """Make the best cut, again and again, while one raises the evidence."""
    if not fitter.settings.objective.weighted_terms:
        return
    model = improve(fit, [cut_once], fitter).model
    if model is fit.model:
        return
    cost = derived_cost(model, fitter)
    # A cost above that of the formula before pruning is only that of an awkward spelling.
    yield model.replace(prior_cost=cost) if cost < fit.model.prior_cost else model
