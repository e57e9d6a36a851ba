"""Score individuals: fit their parameters, then measure their loss."""

import math

import numpy as np

from .._arrays import Array, record
from .blocks import BLOCK, CUSTOM, SQUARED, Fitting, Rows, Scratch, Shape
from .callback import REPORT_LOSS, STORE_PREDICTIONS, call_back
from .caution import leave_one_out, outward_factor
from .constants import start_constants
from .design import error_sums, fill_design, fill_residual, named_loss
from .evaluate import copy, link
from .fit import BEST, FACTOR, TRIAL, eliminate, fit_parameters, load_gram
from .jit import kernel, part
from .population import Population

MEMO = record(key="u8", squared_error="f8", loss="f8", fitness="f8")
_SCREEN_SLACK = 1.1
_MAX_LEFT_OUT = 30.0
"""A bound on the leave-one-out factor lets a much better fit overrule it."""


@part
def _measure(
    nodes: Array, shape: Shape, rows: Rows, fitted: bool, fitting: Fitting, scratch: Scratch
) -> tuple[float, float, float]:
    """Return the squared error, loss and fitness of the trial parameters, on all rows."""
    leverage = fitting.cautious and fitted
    if leverage:
        load_gram(shape.n_parameters + 1, BEST, FACTOR, scratch)
        eliminate(0, shape.n_parameters, shape, BEST, rows.epsilon, fitting, scratch)
    residual = scratch.design[shape.n_parameters]
    squared, loss, left_out, lonely = 0.0, 0.0, 0.0, 0.0
    for block in range((rows.n_rows + BLOCK - 1) // BLOCK):
        n, weight = min(BLOCK, rows.n_rows - block * BLOCK), rows.weight[block]
        if not fill_design(nodes, shape, rows.columns[block], n, leverage, False, fitting, scratch):
            return math.inf, math.inf, math.inf
        fill_residual(shape, rows.target[block], n, scratch)
        sums = error_sums(n, residual, weight, fitting.huber_delta)
        squared += sums[1]
        loss += named_loss(fitting.loss, sums)
        if not math.isfinite(squared):
            return math.inf, math.inf, math.inf
        if fitting.loss == CUSTOM:
            copy(n, scratch.exchange[0], residual)
            call_back(fitting.callback, STORE_PREDICTIONS, block, n)
        if leverage and fitting.loss in (SQUARED, CUSTOM):
            extra = leave_one_out(shape, weight, n, scratch.grams[FACTOR], scratch)
            left_out, lonely = left_out + extra[0], lonely + extra[1]
    loss /= rows.baseline
    if fitting.loss == CUSTOM:
        loss = call_back(fitting.callback, REPORT_LOSS, 0, 0)
    factor = 1.0
    if fitting.cautious:
        if left_out > squared > 0.0:
            factor = min(left_out / squared + lonely, _MAX_LEFT_OUT)
        factor *= outward_factor(nodes, shape, rows, squared, fitting, scratch)
    return squared / rows.variance, loss, loss * factor


@part
def _reset(nodes: Array, shape: Shape, gain: float, fitting: Fitting, scratch: Scratch) -> None:
    """Start from the program's own constants, with free weights at zero."""
    trial = scratch.parameters[TRIAL]
    for row in range(shape.n_parameters):
        trial[row]["shift"], trial[row]["scale"] = 0.0, 1.0
        if row >= shape.n_linear:
            trial[row]["value"] = nodes[trial[row]["node"]]["value"]
        else:
            trial[row]["value"] = gain if row == 1 and not fitting.weights else 0.0


@kernel
def score(
    population: Population,
    slots: Array,
    rows: Rows,
    fitting: Fitting,
    bars: Array,
    memo: Array,
    scratch: Scratch,
) -> None:
    """Score the individuals in `slots`, and write their fitted constants back to their genes.

    ``bars[complexity]`` is the fitness needed to survive. One that clearly misses it is given up
    early, with an infinite fitness. `memo` holds the scores of formulas without constants.
    """
    for position in range(len(slots)):
        slot = slots[position]
        individual, nodes = population.individuals[slot], population.nodes[slot]
        individual["squared_error"] = individual["loss"] = individual["fitness"] = math.inf
        stored = individual["n_genes"] <= population.genes.shape[1]
        if not (stored and 0 < individual["n_nodes"] <= len(nodes)):
            continue
        known = memo[individual["key"] & np.uint64(len(memo) - 1)]
        memorable = len(memo) > 1 and individual["n_constants"] == 0
        if memorable and known["key"] == individual["key"]:
            individual["squared_error"] = known["squared_error"]
            individual["loss"], individual["fitness"] = known["loss"], known["fitness"]
            continue

        shape = link(nodes, individual["n_nodes"] + 0, fitting.weights, scratch)
        scratch.stream[0] = individual["seed"]
        start_constants(nodes, shape, rows.columns[0], fitting.callback, scratch)
        _reset(nodes, shape, rows.gain, fitting, scratch)
        fitted = fitting.weights or fitting.intercept or shape.n_parameters > shape.n_linear
        if fitted:
            bar = bars[min(individual["complexity"], len(bars) - 1)] * rows.baseline
            steps, screened = fitting.steps, 0.0
            if fitting.n_screen_rows > 0:
                # The parent tells how a loss on the screening rows compares with the full one.
                near = bar * _SCREEN_SLACK / individual["screen_ratio"]
                screened = fit_parameters(
                    nodes, shape, rows, fitting.n_screen_rows, steps, near, fitting, scratch
                )
                if screened > near or screened == math.inf:
                    continue
            estimate = fit_parameters(nodes, shape, rows, rows.n_rows, steps, bar, fitting, scratch)
            if estimate > bar or estimate == math.inf:
                continue
            if screened > 0.0:
                individual["screen_ratio"] = min(max(estimate / screened, 0.1), 10.0)
        squared_error, loss, fitness = _measure(nodes, shape, rows, fitted, fitting, scratch)
        individual["squared_error"] = squared_error
        individual["loss"], individual["fitness"] = loss, fitness
        if memorable:
            known["key"], known["squared_error"] = individual["key"], squared_error
            known["loss"], known["fitness"] = loss, fitness
        for row in range(shape.n_linear, shape.n_parameters):
            node = nodes[scratch.parameters[TRIAL, row]["node"]]
            population.genes[slot, node["source"]]["codon"] = node["value"]
