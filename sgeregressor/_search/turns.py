"""What each new population tries, once some formula is so close that there may be a law.

Long formulas come as near to a law as a series does, and a free population fills up with them. So
short-lived populations of different kinds take turns, and most of them allow only short formulas.
"""

import math
from dataclasses import dataclass

from sgeregressor._base.arrays import Tables
from sgeregressor._kernels.population import Limits

FREE, ONE_FORM, FEW_CONSTANTS, RESUMED, SMALLER = range(5)
"""Any formulas; short ones of one outer form; the fewest terms, with few constants; the children of
the best formulas so far; and a search of the smaller problem that those reveal."""

_CYCLE = (ONE_FORM, RESUMED, SMALLER, ONE_FORM, FEW_CONSTANTS, ONE_FORM)

_CONSTANTS = (1, 0, 2)
"""For each term, in successive turns of few constants."""

_LAW_LEVELS, _LEVELS_PER_COLUMN = 12, 3
"""The complexity that a short formula may have, beyond that of the simplest."""

_FORMS_IN_A_SMALLER_SEARCH = 3


def count_forms(tables: Tables) -> int:
    """Count the outer forms. They are the start's rules, unless it also occurs inside formulas."""
    start = tables.nonterminals[0]
    return 1 if start["nests"] else int(start["end_rule"])


@dataclass
class Turns:
    """The present turn, and what the earlier ones have shown."""

    kind: int = FREE
    taken: int = 0
    n_smaller: int = 0  # the searches of smaller problems so far
    is_smaller: bool = False  # this is one of them
    form: int = 0
    tries: tuple[int, ...] = ()  # of each form
    lengths: tuple[float, ...] = ()  # the shortest rough description that each form has reached
    n_parts: int = 1  # the groups of terms in the best formula that share no column
    max_complexity: int = 0

    def aim_at(self, n_parts: int, n_columns: int, simplest: int) -> None:
        """Size the short formulas by the best one's parts and columns, and the least complexity."""
        self.n_parts = n_parts
        self.max_complexity = simplest + _LAW_LEVELS + _LEVELS_PER_COLUMN * n_columns

    def advance(self, n_forms: int, near_a_law: bool) -> None:
        """Begin the next turn."""
        if not (near_a_law or self.is_smaller):
            self.kind = FREE
            return
        while self.is_smaller and _CYCLE[self.taken % len(_CYCLE)] in (RESUMED, SMALLER):
            self.taken += 1
        self.kind = _CYCLE[self.taken % len(_CYCLE)]
        self.taken += 1
        if self.kind == ONE_FORM:
            self._choose_form(n_forms)

    def _choose_form(self, n_forms: int) -> None:
        """Try each form once, and then the more often, the shorter its best description was."""
        tries = list(self.tries or [0] * n_forms)
        self.lengths = self.lengths or (math.inf,) * n_forms
        first = 1 + _FORMS_IN_A_SMALLER_SEARCH * self.n_smaller * self.is_smaller

        def priority(form: int) -> tuple[int, int]:
            rank = sum(length < self.lengths[form] for length in self.lengths)
            return tries[form] * (1 + rank), (form - first) % n_forms

        self.form = min(range(n_forms), key=priority)
        tries[self.form] += 1
        self.tries = tuple(tries)

    def note(self, length: float) -> None:
        """Record a rough description length that the population has reached."""
        if self.kind == ONE_FORM:
            lengths = list(self.lengths)
            lengths[self.form] = min(lengths[self.form], length)
            self.lengths = tuple(lengths)

    def for_smaller_problem(self, n_variables: int, simplest: int) -> "Turns":
        """Return the turns of a new search of a smaller problem. Each starts with other forms."""
        taken = len(_CYCLE) * self.n_smaller + _CYCLE.index(FEW_CONSTANTS)
        turns = Turns(taken=taken, n_smaller=self.n_smaller, is_smaller=True)
        turns.aim_at(1, n_variables, simplest)
        self.n_smaller += 1
        return turns

    @property
    def is_restricted(self) -> bool:
        """Whether the population is kept to short formulas, or waits for a smaller search."""
        return self.kind not in (FREE, RESUMED)

    @property
    def only_form(self) -> int:
        """The start's rule that all formulas must have, or -1."""
        return self.form if self.kind == ONE_FORM and len(self.tries) > 1 else -1

    def restrict(self, limits: Limits) -> Limits:
        """Return the bounds on a child in this turn."""
        if self.kind == ONE_FORM:
            return limits._replace(form=self.only_form, max_complexity=self.max_complexity)
        if self.kind == FEW_CONSTANTS:
            each = _CONSTANTS[(self.taken - 1) // len(_CYCLE) % len(_CONSTANTS)]
            return limits._replace(max_terms=self.n_parts, max_constants=each * self.n_parts)
        return limits
