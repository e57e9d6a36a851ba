"""What a search is asked to do."""

from collections.abc import Callable
from dataclasses import dataclass

from .._arrays import Array
from .._expression.evaluation import Functions
from .._expression.operators import SURCHARGE
from .._grammar.binding import BoundGrammar
from .._grammar.derivation import Genes
from .._kernels.population import Limits, Method

LossSpec = str | Callable[[Array, Array, Array], float]


@dataclass(frozen=True)
class Settings:
    """The estimator's parameters, checked and in the search's own terms."""

    grammar: BoundGrammar
    functions: Functions
    limits: Limits  # of the search
    max_size: int  # of the finished formula
    method: Method
    rates: Array  # at the start, per non-terminal
    learning_factor: float
    pareto: bool
    population_size: int
    n_islands: int
    loss: LossSpec
    margin: float | None  # None for no caution
    by_description_length: bool
    initial: tuple[Genes, ...]

    @property
    def weighted_terms(self) -> bool:
        """Whether formulas get an intercept and a weight per term."""
        return self.limits.weighted_terms

    @property
    def max_complexity(self) -> int:
        """The highest complexity that a formula within the limits can have."""
        return self.limits.max_size * (1 + SURCHARGE * self.weighted_terms)
