"""Confidence intervals of a formula's constants, and of functions of them."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from sgeregressor._expression.evaluation import Functions
from sgeregressor._expression.nodes import ADD, Node, Nodes, number, numeric_columns
from sgeregressor._inference.constants import ListedConstants
from sgeregressor._inference.profile import Profile
from sgeregressor._report.observations import Observations
from sgeregressor._report.rows import FrontRow

_EXACT = 1e-6
"""Below this relative error the rows have no noise, and a profile would show only rounding."""


class Confidence:
    """Gives intervals by profile likelihood where it can, and else by Wald's method."""

    def __init__(
        self,
        row: FrontRow,
        observations: Observations | None,
        n_columns: int,
        noise: str,
        functions: Functions,
    ) -> None:
        assert row.uncertainty
        self._row, self._known, self._functions = row, row.uncertainty, functions
        self.listed = ListedConstants(row.nodes, row.uncertainty)
        offset = row.uncertainty.offset
        self._nodes = (*row.nodes, number(offset), ADD) if offset else row.nodes
        self._likelihood = None
        statistics = row.statistics
        has_a_scale = statistics and (
            statistics.has_a_known_scale
            or (row.rrse > _EXACT and statistics.degrees_of_freedom > 0)
        )
        if observations and has_a_scale and not row.uncertainty.is_shrunken:
            floor = row.uncertainty.noise_floor
            self._likelihood = observations.likelihood(
                self._nodes, n_columns, noise, floor, functions
            )

    def _profile(self, quantity: Nodes) -> Profile | None:
        if self._likelihood is None:
            return None
        assert self._row.statistics
        n_fitted = self._row.statistics.n_parameters
        found = Profile(self._nodes, self._known, self.listed, quantity, self._likelihood, n_fitted)
        return found if found.is_at_the_optimum else None

    @property
    def method(self) -> str:
        """Its name."""
        with np.errstate(all="ignore"):
            return "profile likelihood" if self._profile((number(0),)) else "Wald's method"

    def give_up_profiles(self) -> None:
        """Use Wald's method from now on, which takes no time."""
        self._likelihood = None

    def _interval(self, quantity: Nodes, coverage: float) -> tuple[float, float, float]:
        value, slopes = self.listed.linearised(quantity, self._functions)
        if not math.isfinite(value):
            return value, math.nan, math.nan
        error = self.listed.error(slopes)
        quantile = float(stdtrit(self.listed.degrees_of_freedom(slopes), (1 + coverage) / 2))
        is_a_constant = [node.op for node in quantity] == ["column"]
        low, high = self.listed.bounds[:, quantity[0].value] if is_a_constant else (-np.inf, np.inf)
        is_fixed = not any(
            np.ptp(self.listed.bounds[:, place]) for place in numeric_columns(quantity)
        )
        if is_fixed:
            return value, value, value
        if not (profile := self._profile(quantity)):
            return value, max(value - quantile * error, low), min(value + quantile * error, high)
        # A huge error may be the sign of a profile that is flat on one side only.
        size = abs(value) or 1.0
        step = quantile * error if 0 < error < size * 1e3 else size
        ends = profile.end(-step, low, quantile), profile.end(step, high, quantile)
        return value, min(ends[0], value), max(ends[1], value)

    def table(self, quantities: Sequence[str] | None, coverage: float) -> pd.DataFrame:
        """Return the result of ``conf_int``."""
        index = self.listed.index
        formulas: list[Nodes] = [(Node("column", 0, place),) for place in range(len(index))]
        if quantities is not None:
            formulas = [self.listed.read(text, self._functions) for text in quantities]
            index = pd.Index(quantities, name="quantity", dtype=object)
        with np.errstate(all="ignore"):
            rows = [self._interval(formula, coverage) for formula in formulas]
        return pd.DataFrame(rows, index, ["value", "low", "high"], float)
