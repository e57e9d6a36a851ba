"""Check each formula that may be reported, write it, and score it exactly as ``predict`` would."""

import dataclasses
import itertools
import math
import threading
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from sgeregressor._expression.fills import with_fills
from sgeregressor._fits.fit import PLAUSIBLE, Fit, shortlist
from sgeregressor._fits.fitter import Fitter, is_the_mean
from sgeregressor._fits.gaps import Filled
from sgeregressor._likelihoods.noise import CONSTANT_NOISE
from sgeregressor._report.final_fits import FinalFitter
from sgeregressor._report.rows import FrontRow
from sgeregressor._report.statistics import statistics_of
from sgeregressor._report.writing import Writer
from sgeregressor._search.threads import Threads
from sgeregressor._solver.model import Model

_MOST_CONTENDERS = 24


class Finalist(NamedTuple):
    """A fit that has passed every check."""

    fit: Fit
    written: Model  # as it is shown, but for the user's units
    row: FrontRow  # without its uncertainty
    fitness: float  # on all rows
    is_a_contender: bool
    filled: Filled = Filled({}, {})


class _Refit(NamedTuple):
    """A fit to more rows of a long table than it was selected on."""

    start: Finalist
    fit: Fit
    loss: float  # on those rows

    def may_be_reported(self, refits: list["_Refit"]) -> bool:
        """Tell whether it may be a rival, or on the front. `refits` begins with a sound one."""
        size = len(self.fit.nodes)
        if not any(len(own.fit.nodes) <= size and own.loss < self.loss for own in refits):
            return True
        return self.start.is_a_contender and self.fit.cost < refits[0].fit.cost + PLAUSIBLE


def _in_order(contenders: list[Fit], others: list[Fit]) -> list[Fit]:
    """Return the likeliest first. Of those that are only for the front, short ones cost least."""
    if not contenders:
        return sorted(dict.fromkeys(others), key=lambda fit: (fit.fitness, len(fit.nodes)))
    if len(contenders) > 1:
        contenders = sorted(contenders, key=lambda fit: (fit.cost, len(fit.nodes)))
    others = sorted(others, key=lambda fit: (len(fit.nodes), fit.fitness))
    return list(dict.fromkeys([*contenders, *others]))


class Finalists:
    """Takes fits through the checks."""

    def __init__(self, fitter: Fitter) -> None:
        self.fitter = fitter
        self.problem = fitter.problem
        self.final = FinalFitter(fitter)
        self.writer = Writer(fitter)
        self._kernel_is_free = threading.Lock()
        gaps = self.problem.gaps
        self.plain = self.problem.sample.on(
            gaps.rows if gaps else self.problem.whole, CONSTANT_NOISE
        )
        """The user's own loss on all rows, which is the one that is reported."""

    def check(self, fit: Fit, is_a_contender: bool) -> Finalist | None:
        """Return None for a formula that breaks any constraint. Nothing is reported otherwise.

        The fit must have been scored by the fitter, which is where monotonicity is proven.
        """
        problem, whole = self.problem, self.final.whole
        if fit.loss == math.inf:
            return None
        if problem.settings.by_description_length and fit.is_wild:
            return None
        written, digits = self.writer.write(fit.model)
        if not (problem.is_given or problem.allows(written.nodes)):
            return None
        values = whole.values(written.nodes)
        if not np.isfinite(values).all():
            return None
        if not problem.is_given and whole.noise.rules_out(values).any():
            return None
        loss, statistics = whole.relative(values), statistics_of(whole, values, written.n_fitted)
        filled = problem.gaps.fit(written.nodes) if problem.gaps else Filled({}, {})
        if problem.gaps:
            values = self.plain.values(with_fills(written.nodes, filled.values))
        reported = self.plain.report(values)
        has_overflowed = not math.isfinite(reported[0]) and self.plain.relative(values) == math.inf
        if loss == math.inf or has_overflowed:
            return None
        if self.final.is_long:
            fit = self._with_other_rows(fit, loss)
        rates = problem.settings.rates if fit.model.rates is None else fit.model.rates
        row = FrontRow(written.nodes, *reported, rates, digits)
        row = row._replace(statistics=statistics)
        penalty = fit.fitness / fit.loss if fit.loss > 0 else 1.0
        return Finalist(fit, written, row, loss * penalty, is_a_contender, filled)

    def _with_other_rows(self, fit: Fit, loss: float) -> Fit:
        nats = float(self.final.whole.nats(max(loss, self.fitter.exact_loss)))
        return dataclasses.replace(fit, nats_on_all_rows=nats)

    def _is_stable(self, fit: Fit) -> bool:
        """The paper keeps every formula, and so does a user who gives one."""
        keeps_all = self.problem.is_given or not self.problem.settings.steered
        return keeps_all or self.writer.is_stable(fit.nodes)

    def _finish(self, fit: Fit, is_a_contender: bool) -> Finalist | None:
        """Finish a fit on the selection rows. On a long table, the checks have to wait."""
        if not self._is_stable(fit):
            return None
        if self.final.is_long and not self.problem.allows(fit.nodes):
            return None
        final = self.final.on_the_selection_rows(fit, is_a_rival=is_a_contender)
        if self.final.is_long:
            row = FrontRow(fit.nodes, math.inf, math.inf, self.problem.settings.rates, ())
            return Finalist(final, fit.model, row, fit.fitness, is_a_contender)
        finalist = self.check(final, is_a_contender)
        return finalist if finalist or final is fit else self.check(fit, is_a_contender)

    def _on_more_rows(self, finished: Finalist) -> _Refit:
        """Refit to more of a long table. That is arithmetic, which threads can share."""
        fit, likelihood = finished.fit, self.final.for_the_others
        model = self.final.on_all_rows(fit.model, is_the_model=False)
        with self._kernel_is_free:
            refitted = fit if model.nodes == fit.nodes else self.fitter.score(model)
        loss = likelihood.relative(likelihood.values(model.nodes))
        return _Refit(finished, self._with_other_rows(refitted, loss), loss)

    def _on_all_rows(self, refit: _Refit) -> Finalist | None:
        is_a_contender = refit.start.is_a_contender
        return self.check(refit.fit, is_a_contender) or self.check(refit.start.fit, is_a_contender)

    def _is_too_late_for(self, fit: Fit) -> bool:
        return self.fitter.out_of_time() and not is_the_mean(fit.model)

    def _wanted(self, leader: Fit, queue: list[Fit], contenders: list[Fit]) -> Iterator[Finalist]:
        """Finish the fits that are plausible, or that none of the earlier ones beats."""
        passed = [leader]
        for fit in queue:
            if self._is_too_late_for(fit):
                continue
            is_a_contender = (
                fit in contenders
                and fit.cost < leader.cost + PLAUSIBLE
                and len(passed) < _MOST_CONTENDERS
            )
            is_a_twin = any(fit.is_a_twin_of(own) and not fit.is_a_part_of(own) for own in passed)
            if is_a_twin and not fit.model.law:  # it is only another spelling
                is_a_contender = False
            if not is_a_contender and any(other.beats(fit) for other in passed):
                continue
            if finalist := self._finish(fit, is_a_contender):
                passed.append(fit)
                yield finalist

    def _after(
        self, first: _Refit, wanted: list[Finalist], n_threads: int
    ) -> list[Finalist | None]:
        """Check on all rows of a long table only those that may still be reported."""

        def refit(finished: Finalist) -> _Refit | None:
            return None if self._is_too_late_for(finished.fit) else self._on_more_rows(finished)

        def check(own: _Refit) -> Finalist | None:
            return None if self._is_too_late_for(own.fit) else self._on_all_rows(own)

        with Threads(self.problem.settings, n_threads, self.problem.budget) as threads:
            refits = [own for own in threads.map(refit, wanted) if own]
            kept = [own for own in refits if own.may_be_reported([first, *refits])]
            return threads.map(check, kept)

    def _led_by(
        self, leader: Fit, queue: list[Fit], contenders: list[Fit], n_threads: int
    ) -> list[Finalist]:
        """Return nothing if the leader fails a check."""
        if not (finished := self._finish(leader, leader in contenders)):
            return []
        wanted = self._wanted(leader, queue, contenders)
        if not self.final.is_long:
            return [finished, *wanted]
        refit = self._on_more_rows(finished)
        if not (first := self._on_all_rows(refit)):
            return []
        return [first, *filter(None, self._after(refit, list(wanted), n_threads))]

    def among(self, contenders: list[Fit], others: list[Fit], n_threads: int) -> list[Finalist]:
        """Return those that may be rivals or on the front, or as many as the time allows."""
        failed: list[Fit] = []
        while queue := _in_order(contenders, others):
            leader, *rest = queue
            if found := self._led_by(leader, rest, contenders, n_threads):
                return found
            failed.append(leader)
            contenders = [fit for fit in contenders if fit is not leader]
            others = [fit for fit in others if fit is not leader]
            if self.problem.settings.by_description_length and not self.problem.is_given:
                # The failed one may have kept others off the shortlist that beat all who are left.
                contenders += shortlist(others, self.fitter)
        unstable = filter(None, (self.check(fit, is_a_contender=False) for fit in failed))
        return list(itertools.islice(unstable, 1))

    def as_the_model(self, finalist: Finalist) -> Finalist:
        """Finish the fit of the chosen formula, and find the digits that it needs on all rows."""
        model = self.final.as_the_model(finalist.fit)
        if model.nodes != finalist.fit.nodes:
            finalist = self.check(self.fitter.score(model), is_a_contender=True) or finalist
        if not self.final.is_long or self.problem.budget.overdue():
            return finalist
        row = finalist.row
        digits = self.writer.digits_on_all_rows(row.nodes, row.digits, self.problem.whole.X)
        return finalist._replace(row=row._replace(digits=digits))
