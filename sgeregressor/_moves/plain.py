"""Put a plain part in the place of an exotic one, and tame a term that goes wild."""

from collections.abc import Iterator

import numpy as np

from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.lookups import lookups_of
from sgeregressor._expression.nodes import (
    ADD,
    DIV,
    MUL,
    NEG,
    POW,
    SUB,
    Node,
    Nodes,
    const,
    is_free,
    is_numeric,
    number,
    signed_terms,
    subtree_starts,
    sum_of,
    used_columns,
)
from sgeregressor._expression.operators import EXOTIC
from sgeregressor._fits.fit import Fit
from sgeregressor._fits.fitter import SCREEN, Fitter
from sgeregressor._fits.rewriting import Rewriter
from sgeregressor._kernels.scoring.exotic import PLAIN_POWER
from sgeregressor._solver.model import Model

_KNOTS = np.linspace(0.1, 0.9, 9)
"""The quantiles at which a step or a kink is tried."""

_NODE_COST = 1.5
"""In nats. That is about what the default grammar charges."""

_CAPS = (0.003, 0.02, 0.1)
"""The shares of the rows at which a column is cut off."""

_N_SHAPES = 3
"""So many of the shapes that are most like an exotic part are fitted in its place."""

_N_PROMISING = 3

_N_ROWS = 512


def _core(argument: Nodes) -> Nodes:
    """Return an argument without the numbers that shift and scale it."""
    if argument[-1] == NEG:
        return _core(argument[:-1])
    if argument[-1] in (ADD, SUB, MUL, DIV):
        middle = subtree_starts(argument)[-2]
        left, right = argument[:middle], argument[middle:-1]
        if is_numeric(right) or (is_numeric(left) and argument[-1] != DIV):
            return _core(left if is_numeric(right) else right)
    return argument


def _shapes(u: Nodes, fitter: Fitter) -> Iterator[Nodes]:
    yield u
    yield from ((*u, Node(name, 1)) for name in ("square", "sqrt", "log", "inv"))
    for knot in map(const, np.unique(np.quantile(fitter.likelihood.values(u), _KNOTS))):
        yield from ((*u, knot, Node(name, 2)) for name in ("min", "max"))
        yield from ((*u, knot, SUB, Node(name, 1)) for name in ("square", "step"))


def _likenesses(part: Nodes, argument: Nodes, fitter: Fitter) -> Iterator[Nodes]:
    """Yield a constant, and the scaled shapes that are most like a part of a formula."""
    X, functions = fitter.likelihood.rows.X[:_N_ROWS], fitter.likelihood.functions
    values = evaluate(part, X, functions)
    yield (const(values.mean()),)
    shapes = list(_shapes(_core(argument), fitter))
    curves = np.array([evaluate(shape, X, functions) for shape in shapes])
    means = curves.mean(axis=1)
    curves -= means[:, None]
    squares = np.square(curves).sum(axis=1)
    slopes = curves @ values / squares
    gains = np.nan_to_num(slopes**2 * squares, posinf=0.0)
    for at in np.argsort(-gains)[:_N_SHAPES]:
        if gains[at] > 0:
            yield (
                const(slopes[at]),
                *shapes[at],
                MUL,
                const(values.mean() - slopes[at] * means[at]),
                ADD,
            )


def _replacements(nodes: Nodes, fitter: Fitter) -> Iterator[Nodes]:
    starts = subtree_starts(nodes)
    for end, (node, start) in enumerate(zip(nodes, starts, strict=True)):
        part = nodes[start : end + 1]
        if lookups_of(part) or not used_columns(part):
            continue
        if node.op in EXOTIC:
            argument = part[:-1]
        elif node == POW and not (is_numeric(part[-2:-1]) and abs(part[-2].value) <= PLAIN_POWER):
            argument = nodes[start : starts[end - 1]]
        else:
            continue
        if used_columns(argument):
            for likeness in _likenesses(part, argument, fitter):
                yield nodes[:start] + likeness + nodes[end + 1 :]
        if node == POW and is_free(part[-2]):
            exponent = number(np.copysign(PLAIN_POWER, part[-2].value))
            size = np.max(np.abs(fitter.likelihood.values(argument)) ** part[-2].value)
            size /= np.max(np.abs(fitter.likelihood.values(argument)) ** exponent.value)
            yield (*nodes[:start], const(size), *argument, exponent, POW, MUL, *nodes[end + 1 :])


def _best_of(formulas: Iterator[Nodes], fit: Fit, fitter: Fitter, count: int) -> Iterator[Model]:
    """Screen formulas that stand in for a fit's, and finish the most promising ones."""
    rewriter, screened = Rewriter(fitter), []
    with np.errstate(all="ignore"):
        for nodes in formulas:
            if fitter.out_of_time():
                break
            screened.append(fitter.fit(fit.model.replace(nodes=nodes), SCREEN))
    screened = [own for own in screened if own.loss < np.inf]
    for own in sorted(screened, key=lambda own: own.bic):
        tidied = rewriter.tidy(fitter.fit(own.model))
        if rewriter.may_replace(fit.nodes, tidied.nodes):
            yield tidied.model
            if not (count := count - 1):
                return


def make_plain(fit: Fit, fitter: Fitter) -> Iterator[Model]:
    """Yield the formula with a line, a parabola, a step or a kink for an exotic part."""
    if fitter.settings.objective.prefers_plain:
        yield from _best_of(_replacements(fit.nodes, fitter), fit, fitter, _N_PROMISING)


def _with_a_cap(term: Nodes, capped: Nodes) -> Nodes:
    """Put a capped column in the place of the column, and of any such cap that it has."""
    nodes: list[Node] = []
    for node in term:
        nodes += capped if node == capped[0] else (node,)
        if node == capped[-1] and tuple(nodes[-5:-2]) == capped and is_numeric(nodes[-2:-1]):
            del nodes[-2:]
    return tuple(nodes)


def _tamer_forms(nodes: Nodes, fitter: Fitter) -> Iterator[Nodes]:
    terms, likelihood = signed_terms(nodes), fitter.likelihood
    row = fitter.wildest(nodes).row
    offsets = [
        evaluate(term, row[None], likelihood.functions)[0] - np.median(likelihood.values(term))
        for _, term in terms
    ]
    at = int(np.nan_to_num(np.abs(offsets), nan=np.inf).argmax())
    (sign, term), others = terms[at], terms[:at] + terms[at + 1 :]
    yield sum_of([*others, (sign, (const(np.median(likelihood.values(term))),))])
    for leaf in dict.fromkeys(node for node in term if node.op == "column"):
        x = likelihood.rows.X[:, leaf.value]
        is_high = row[leaf.value] > np.median(x)
        for cap in np.unique(np.quantile(x, [1 - share if is_high else share for share in _CAPS])):
            capped = (leaf, number(float(f"{cap:.3g}")), Node("min" if is_high else "max", 2))
            yield sum_of([*terms[:at], (sign, _with_a_cap(term, capped)), *terms[at + 1 :]])


def tame(fit: Fit, fitter: Fitter) -> Iterator[Model]:
    """Yield a wild formula without the term at fault, or with a column cut off there."""
    if fit.evidence.get("wild values") and fitter.settings.objective.weighted_terms:
        for model in _best_of(_tamer_forms(fit.nodes, fitter), fit, fitter, 3 * len(_CAPS) + 1):
            n_added = max(len(model.nodes) - len(fit.nodes), 0)
            yield model.replace(prior_cost=model.prior_cost + _NODE_COST * n_added)
