"""An island in which the residuals choose terms too: at its start, and at each stall."""

import functools
from collections.abc import Callable, Sequence

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.nodes import Nodes
from sgeregressor._pursuit.pursuit import Pursuit
from sgeregressor._pursuit.strategies import first_formulas, parts_of, with_further_terms
from sgeregressor._pursuit.vocabulary import Vocabulary
from sgeregressor._scoring.refit import Refitter, Scored
from sgeregressor._search.island import Island
from sgeregressor._search.population import pack_derivations
from sgeregressor._search.schedule import IMITATION
from sgeregressor._search.settings import Settings
from sgeregressor._search.survival import ARCHIVE_SIZE, rough_description_lengths
from sgeregressor._search.threads import Threads
from sgeregressor._search.worker import derivation_of

_N_CHANGES = 3
"""So many are made to a leader at a time."""

_LAW_SIZE = 20
"""A close formula of more nodes is most likely a series."""

_NEAR_THE_FLOOR = 1e4
"""A fit with so many times the loss that rounding leaves is exact."""

_N_LENDERS = 12
"""The parts of so many of the best formulas may become terms."""


def pursuit_for(settings: Settings, refitter: Refitter, out_of_time: Callable[[], bool]) -> Pursuit:
    """Return a pursuit that keeps to the grammar and to the limit on size."""
    is_general = settings.objective.prefers_plain and not (settings.units or settings.operators)

    @functools.cache
    def derives(term: Nodes) -> bool:
        return is_general or derivation_of(settings, term) is not None

    vocabulary = Vocabulary.of(settings.grammar, settings.objective)
    return Pursuit(refitter, vocabulary, settings.limits.max_size, derives, out_of_time)


class GuidedIsland(Island):
    """An island that takes in what a `Pursuit` finds."""

    _pursuit: Pursuit | None = None

    def _pursuit_on_the_rows(self, threads: Threads) -> Pursuit:
        """Keep one, with its atoms, for as long as the rows stay."""
        refitter = self.refitter(threads)
        if self._pursuit is None or self._pursuit.likelihood.n != refitter.batch.likelihood.n:
            self._pursuit = pursuit_for(self.settings, refitter, threads.budget.spent)
        self._pursuit.refitter, self._pursuit.out_of_time = refitter, threads.budget.spent
        return self._pursuit

    def _from_the_leader(self, threads: Threads) -> list[Scored]:
        front = self.ranked[:ARCHIVE_SIZE]
        individuals, likelihood = self.population.individuals[front], self.sampler.likelihood
        order = rough_description_lengths(individuals, likelihood, self.floor).argsort(
            kind="stable"
        )
        best = [self._formula(slot) for slot in front[order[:_N_LENDERS]]]
        pursuit = self._pursuit_on_the_rows(threads)
        return with_further_terms(pursuit, pursuit.fit(best[:1]), parts_of(best), _N_CHANGES)[-1:]

    def _guide(self, threads: Threads) -> bool:
        schedule = self.schedule
        if not (self.settings.pursues and self.settings.method.subtrees):
            return False
        if schedule.generation == 0:
            pursuit = self._pursuit_on_the_rows(threads)
            found = first_formulas(pursuit, in_steps=not schedule.turns.is_smaller)
        elif schedule.calls_for_a_pursuit:
            found = self._from_the_leader(threads)
        else:
            return False
        imitations = [fit for fit in found if self._imitates(fit)]
        slots = self._made_of([fit.nodes for fit in imitations], threads, intercept=True)
        self.runners_up = np.concatenate([self.runners_up, slots])
        self.runners_up = self.most_promising() if len(slots) else self.runners_up
        return self.take_formulas([fit.nodes for fit in found if fit not in imitations], threads)

    def _imitates(self, fit: Scored) -> bool:
        """A long formula that is close but not exact would keep the search from a law."""
        exact = _NEAR_THE_FLOOR * self.sampler.floor(float32=False)
        return len(fit.nodes) > _LAW_SIZE and exact < fit.loss < IMITATION

    def _made_of(self, formulas: Sequence[Nodes], threads: Threads, *, intercept: bool) -> Array:
        """Return the slots of new individuals, for the formulas that the grammar derives."""
        spent = threads.budget.spent
        derivations = filter(None, (derivation_of(self.settings, own, spent) for own in formulas))
        genes = [genes for genes, _ in derivations][: self.settings.population_size]
        if not genes:
            return self.ranked[:0]
        packed = pack_derivations(self.settings, genes)
        packed["intercept"][:] = intercept
        if len(self.ranked):
            packed["rates"][:] = self.population.rates[self.ranked[0]]
        return self._scored(packed, threads)

    def take_formulas(
        self, formulas: Sequence[Nodes], threads: Threads, *, intercept: bool = True
    ) -> bool:
        """Let those that the grammar derives compete for places. Return whether there were any."""
        slots = self._made_of(formulas, threads, intercept=intercept)
        if len(slots):
            self._take_in(slots)
        return bool(len(slots))

    def change_rows(self, threads: Threads) -> None:
        """Forget the atoms too."""
        self._pursuit = None
        super().change_rows(threads)
