"""Plots of a fitted estimator, in the manner of scikit-learn's displays. They need matplotlib."""

from sgeregressor.plots._displays import (
    FitnessDisplay,
    MutationRateDisplay,
    ParetoFrontDisplay,
    RuleProbabilityDisplay,
)

__all__ = ["FitnessDisplay", "MutationRateDisplay", "ParetoFrontDisplay", "RuleProbabilityDisplay"]
