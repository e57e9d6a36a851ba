"""How fast the rule probabilities learn, and how new rules are drawn by them."""

import numpy as np

from sgeregressor._kernels.generation import Draws
from sgeregressor._search.settings import Settings

_PRIOR_SHARE = 0.6
"""Subtree variation draws this share of its rules as at the start, so that none dies out."""

_ROWS_PER_STEP, _MOST_STEPS = 15, 16


def factor_for_subtrees(factor: float, n_observations: float) -> float:
    """Return a learning factor that is worth one step for every 15 rows, from 1 to 16 steps.

    Survivors keep their subtrees when the probabilities move, so these can move fast. But on few
    rows the fittest formula is mostly noise, and a poor teacher.
    """
    n_steps = min(max(n_observations / _ROWS_PER_STEP, 1.0), _MOST_STEPS)
    return float(1.0 - (1.0 - factor) ** n_steps)


def draws_of(settings: Settings, sprinting: bool, only_form: int) -> Draws:
    """Return how new rules are drawn. The start takes `only_form`, unless that is -1."""
    tables, prior = settings.grammar.tables, settings.grammar.prior
    allowed = np.ones(len(prior))
    if only_form >= 0:
        allowed[tables.rules["owner"] == 0] = 0.0
        allowed[only_form] = 1.0
    elif sprinting:
        allowed[list(settings.families)] = 0.0
    return Draws(_PRIOR_SHARE if settings.method.subtrees else 0.0, prior, allowed)
