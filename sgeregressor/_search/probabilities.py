"""PSGE's rule probabilities, which the population learns (Section 2 of the paper)."""

import numpy as np

from sgeregressor._base.arrays import Array, Tables
from sgeregressor._grammar.binding import normalise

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


def learn(tables: Tables, probabilities: Array, rules: Array, factor: float) -> Array:
    """PSGE's update: move the probabilities towards the rules that one individual chose."""
    counts = np.bincount(rules, minlength=len(probabilities))
    totals = np.add.reduceat(counts, tables.nonterminals["first_rule"])[tables.rules["owner"]]
    raised = np.minimum(probabilities + factor * counts / np.maximum(totals, 1), 1.0)
    lowered = probabilities * np.where(totals > 0, 1.0 - factor, 1.0)
    return normalise(tables, np.where(counts > 0, raised, lowered))


def with_prior(probabilities: Array, prior: Array) -> Array:
    """Return the probabilities by which subtree variation draws new rules."""
    return (1 - _PRIOR_SHARE) * probabilities + _PRIOR_SHARE * prior


def with_only(tables: Tables, probabilities: Array, form: int) -> Array:
    """Return probabilities under which the start takes one rule, unless `form` is -1."""
    if form < 0:
        return probabilities
    return np.where(
        tables.rules["owner"] == 0, np.arange(len(probabilities)) == form, probabilities
    )
