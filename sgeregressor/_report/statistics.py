"""How well a formula fits, in the figures that a paper reports."""

import math
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._likelihoods.base import Likelihood


class Statistics(NamedTuple):
    """Those of one formula, on all rows."""

    family: str  # of the likelihood
    n_observations: float
    n_parameters: float  # the effective number, without the scale of the noise
    sum_of_squares: float  # of the residuals, with the user's weights
    deviance: float
    chi_square: float  # Pearson's
    log_likelihood: float
    has_a_known_scale: bool

    @property
    def degrees_of_freedom(self) -> float:
        """The residual ones."""
        return self.n_observations - self.n_parameters

    def in_units(self, factor: float, power: float) -> "Statistics":
        """Return them for the target divided by a factor, if errors grow as a power of it."""
        divisor = 1.0 if self.has_a_known_scale else factor ** (2 - 2 * power)
        return self._replace(
            sum_of_squares=self.sum_of_squares / (1.0 if self.has_a_known_scale else factor**2),
            deviance=self.deviance / divisor,
            chi_square=self.chi_square / divisor,
            log_likelihood=self.log_likelihood + self.n_observations * math.log(factor),
        )

    def by_name(self) -> dict[str, float]:
        """Return the entries of ``fit_statistics_``."""
        n, k, degrees = self.n_observations, self.n_parameters, self.degrees_of_freedom
        aic = 2 * k - 2 * self.log_likelihood
        return {
            "observations": n,
            "parameters": k,
            "df_residual": degrees,
            "rss": self.sum_of_squares,
            "deviance": self.deviance,
            "reduced_chi_square": self.chi_square / degrees if degrees > 0 else math.nan,
            "log_likelihood": self.log_likelihood,
            "aic": aic,
            "aicc": aic + 2 * k * (k + 1) / (degrees - 1) if degrees > 1 else math.inf,
            "bic": k * math.log(n) - 2 * self.log_likelihood,
        }


def statistics_of(likelihood: Likelihood, values: Array, n_fitted: float) -> Statistics:
    """Measure a formula's values on the likelihood's rows."""
    rows = likelihood.rows
    with np.errstate(all="ignore"):
        return Statistics(
            likelihood.family,
            rows.n_measurements,
            float(n_fitted),
            float(likelihood.stated_weights @ (rows.y - likelihood.expected(values)) ** 2),
            *likelihood.goodness(values, n_fitted),
            likelihood.has_a_known_scale,
        )
