"""What makes a formula good, whatever the rows."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from sgeregressor._base.arrays import Array
from sgeregressor._expression.evaluation import Functions
from sgeregressor._expression.nodes import Named
from sgeregressor._kernels.losses import LOG_LOSS
from sgeregressor._kernels.monotonic import Monotonic

LossFunction = Callable[[Array, Array, Array], float]
"""A user's loss: ``(y_true, y_pred, sample_weight) -> float``."""


@dataclass(frozen=True)
class Objective:
    """The parameters that scoring needs."""

    loss: str | LossFunction  # a key of LOSSES, or the user's own
    weighted_terms: bool  # a formula gets an intercept, and a weight on each top-level term
    margin: float | None  # how far outside the data a formula should hold; None for no penalties
    calls: tuple[tuple[str, int], ...]  # the name and arity of the user's functions, by opcode
    functions: Functions
    intercept: bool = True  # weighted terms may have one; under units a pure number may not do
    named: tuple[Named, ...] = ()
    monotonic: Monotonic | None = None

    @property
    def logistic(self) -> bool:
        """Whether formulas are log-odds."""
        return isinstance(self.loss, str) and self.loss == LOG_LOSS.name

    @property
    def linear_steps(self) -> int:
        """The steps that a formula's weights take to settle, from zero."""
        return 8 if self.logistic else 0

    @property
    def calls_python(self) -> bool:
        """Whether the kernel has to call the user's code."""
        return bool(self.calls) or callable(self.loss)


class Shortcuts(NamedTuple):
    """The ways in which a search may save work. The paper's takes none."""

    float32: bool = False  # use single precision, until a fit is nearly exact
    sampling: bool = False  # start on part of a long table
    screening: bool = False  # try a child on a few rows first
    starts: bool = False  # start constants at the target's steps, peaks and frequencies


NO_SHORTCUTS = Shortcuts()
