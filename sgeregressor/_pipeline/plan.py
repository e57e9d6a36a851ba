"""What takes part in a fit. A new proposer or move is one more line here."""

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from sgeregressor._fits.fit import Fit
from sgeregressor._fits.fitter import Fitter
from sgeregressor._fits.improving import Move
from sgeregressor._fits.problem import Problem
from sgeregressor._moves.deriving import derive_anew
from sgeregressor._moves.expanding import with_simple_weights
from sgeregressor._moves.levels import share_again, vary_by_level
from sgeregressor._moves.phases import add_phases
from sgeregressor._moves.plain import make_plain, tame
from sgeregressor._moves.pruning import prune
from sgeregressor._moves.snapping import snap
from sgeregressor._moves.steps import place_steps
from sgeregressor._proposers.best_so_far import best_so_far
from sgeregressor._proposers.evolution import Evolution
from sgeregressor._proposers.given_form import given_form
from sgeregressor._proposers.laws import classical_laws
from sgeregressor._proposers.linear import first_linear_model, linear_models
from sgeregressor._proposers.log_linear import log_linear
from sgeregressor._proposers.mean import the_mean
from sgeregressor._proposers.power_law import power_law
from sgeregressor._proposers.pursuit import by_the_residuals
from sgeregressor._solver.model import Model

Proposer = Callable[[Fitter, Sequence[Fit]], Iterable[Model]]
"""Yields models for the fitter's rows, given the fits that earlier proposers have led to."""

PROPOSERS: list[Proposer] = [
    best_so_far,
    power_law,
    log_linear,
    linear_models,
    classical_laws,
    by_the_residuals,
    the_mean,
]
"""They follow the evolution."""

LEVEL_MOVES: list[Move] = [
    vary_by_level,
    share_again,
]
"""Proposers see no categories, so every promising model gets these."""

MOVES: list[Move] = [
    with_simple_weights,
    place_steps,
    add_phases,
    make_plain,
    prune,
    tame,
    derive_anew,
    snap,
    *LEVEL_MOVES,
]
"""The best few models get these."""


class Plan(NamedTuple):
    """The proposers and the moves of one fit."""

    proposers: Sequence[Proposer]
    moves: Sequence[Move] = ()
    pilots: Sequence[Sequence[Proposer]] = ()  # of each round that finds the search's likelihood
    longer_pilot: Sequence[Proposer] = ()  # where those have left it in doubt
    of_one_level: Sequence[Proposer] = ()
    second_look: Sequence[Proposer] = ()  # at rows that are pooled or weighted in another way


def plan_for(problem: Problem, evolution: Evolution) -> Plan:
    """A given form is one proposer. The paper's choice of the fittest needs no evidence."""
    if problem.is_given:
        return Plan([given_form])
    pilots: list[list[Proposer]] = [[evolution.briefly, power_law]]
    if problem.levels:
        pilots = [[first_linear_model], [*pilots[0], first_linear_model, classical_laws]]
    if not problem.settings.by_description_length:
        return Plan([evolution, the_mean], pilots=pilots)
    return Plan(
        [evolution, *PROPOSERS],
        MOVES,
        pilots,
        longer_pilot=[evolution.anew],
        of_one_level=[evolution.anew, by_the_residuals, classical_laws],
        second_look=[best_so_far, by_the_residuals],
    )
