"""Check each formula that may be reported, write it, and score it exactly as ``predict`` would."""

import dataclasses
import itertools
import math
import threading
from collections.abc import Callable, Iterator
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


class Finalists:
    """Takes fits through the checks."""

    def __init__(self, fitter: Fitter) -> None:
        self.fitter = fitter
        self.problem = fitter.problem
        self.final = FinalFitter(fitter)
        self.writer = Writer(fitter)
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
            nats = float(whole.nats(max(loss, self.fitter.exact_loss)))
            fit = dataclasses.replace(fit, nats_on_all_rows=nats)
        rates = problem.settings.rates if fit.model.rates is None else fit.model.rates
        row = FrontRow(written.nodes, *reported, rates, digits)
        row = row._replace(statistics=statistics)
        penalty = fit.fitness / fit.loss if fit.loss > 0 else 1.0
        return Finalist(fit, written, row, loss * penalty, is_a_contender, filled)

    def _is_stable(self, fit: Fit) -> bool:
        """The paper keeps every formula, and so does a user who gives one."""
        keeps_all = self.problem.is_given or not self.problem.settings.steered
        return keeps_all or self.writer.is_stable(fit.nodes)

    def _finish(self, fit: Fit, is_a_contender: bool) -> Finalist | None:
        final = self.final.on_the_selection_rows(fit, is_a_rival=is_a_contender)
        finalist = self.check(final, is_a_contender)
        return finalist if finalist or final is fit else self.check(fit, is_a_contender)

    def _wanted(
        self,
        queue: list[Fit],
        contenders: list[Fit],
        finish: Callable[[Fit, bool], Finalist | None],
    ) -> Iterator[Finalist]:
        """Finish the fits that are plausible, or that none of the earlier ones beats."""
        passed: list[Fit] = []
        for fit in queue:
            if passed and self.fitter.out_of_time() and not is_the_mean(fit.model):
                continue
            is_a_contender = fit in contenders and (
                not passed
                or (fit.cost < passed[0].cost + PLAUSIBLE and len(passed) < _MOST_CONTENDERS)
            )
            is_a_twin = any(fit.is_a_twin_of(own) and not fit.is_a_part_of(own) for own in passed)
            if is_a_twin and not fit.model.law:  # it is only another spelling
                is_a_contender = False
            if not is_a_contender and any(other.beats(fit) for other in passed):
                continue
            if self._is_stable(fit) and (finalist := finish(fit, is_a_contender)):
                passed.append(fit)
                yield finalist

    def _on_a_long_table(
        self, queue: list[Fit], contenders: list[Fit], n_threads: int
    ) -> list[Finalist]:
        """Refit what is wanted on the selection rows. That is arithmetic, which threads share."""

        def unchecked(fit: Fit, is_a_contender: bool) -> Finalist | None:
            if not self.problem.allows(fit.nodes):
                return None
            final = self.final.on_the_selection_rows(fit, is_a_rival=is_a_contender)
            row = FrontRow(fit.nodes, math.inf, math.inf, self.problem.settings.rates, ())
            return Finalist(final, fit.model, row, fit.fitness, is_a_contender)

        has_a_model, kernel_is_free = threading.Event(), threading.Lock()

        def refit(wanted: Finalist) -> Finalist | None:
            fit, is_a_contender = wanted.fit, wanted.is_a_contender
            if has_a_model.is_set() and self.fitter.out_of_time() and not is_the_mean(fit.model):
                return None
            model = self.final.on_all_rows(fit.model, "rival" if is_a_contender else "front")
            with kernel_is_free:
                refitted = fit if model.nodes == fit.nodes else self.fitter.score(model)
            finalist = self.check(refitted, is_a_contender) or self.check(fit, is_a_contender)
            if finalist:
                has_a_model.set()
            return finalist

        wanted = list(self._wanted(queue, contenders, unchecked))
        with Threads(self.problem.settings, n_threads, self.problem.budget) as threads:
            return [finalist for finalist in threads.map(refit, wanted) if finalist]

    def among(self, contenders: list[Fit], others: list[Fit], n_threads: int) -> list[Finalist]:
        """Return those that may be rivals or on the front, or as many as the time allows."""
        if len(contenders) > 1:
            contenders = sorted(contenders, key=lambda fit: (fit.cost, len(fit.nodes)))
        if contenders:  # of those that are only for the front, the short ones cost least
            others = sorted(others, key=lambda fit: (len(fit.nodes), fit.fitness))
        else:
            others = sorted(others, key=lambda fit: (fit.fitness, len(fit.nodes)))
        queue = list(dict.fromkeys([*contenders, *others]))
        if self.final.is_long:
            found = self._on_a_long_table(queue, contenders, n_threads)
        else:
            found = list(self._wanted(queue, contenders, self._finish))
        rivals = [finalist.fit for finalist in found if finalist.is_a_contender]
        is_only_the_mean = len(rivals) == 1 and is_the_mean(rivals[0].model)
        if is_only_the_mean and not is_the_mean(contenders[0].model):
            # The likelier formulas have failed a check, which says nothing against the others.
            rest = [*rivals, *(fit for fit in others if fit not in contenders)]
            return self.among(shortlist(rest, self.fitter), rest, n_threads)
        unstable = filter(None, (self.check(fit, is_a_contender=False) for fit in queue))
        return found or list(itertools.islice(unstable, 1))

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
