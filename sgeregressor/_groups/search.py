"""The two ends of a search on a table with categories.

Before it, the best simple mixed model takes the levels' differences out of the target, so that the
search sees one experiment. After it, each form that was found gets the effects that it needs.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._base.levels import Levels
from sgeregressor._expression.constants import Constants
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.lookups import at_common_values
from sgeregressor._expression.nodes import ADD, MUL, Node, chain, const, is_numeric, split_terms
from sgeregressor._finishing.choice import choose
from sgeregressor._finishing.classical import cost_of_loose, law_candidates
from sgeregressor._finishing.evidence import weigh
from sgeregressor._finishing.judge import JUDGED_ROWS, Candidate, Judge
from sgeregressor._finishing.rivals import contenders, probabilities
from sgeregressor._finishing.rows import Front, FrontRow, Rival, on_the_front
from sgeregressor._groups.effects import EffectSearch
from sgeregressor._groups.given_form import given_effects
from sgeregressor._groups.mixed import EXACT, Mixed, MixedFitter
from sgeregressor._groups.noise import under_the_best_noise
from sgeregressor._groups.results import finished_row, with_tables
from sgeregressor._likelihoods.base import Likelihood, structure_cost
from sgeregressor._likelihoods.table import Table
from sgeregressor._scoring.refit import Scored
from sgeregressor._scoring.scorer import Scorer
from sgeregressor._search.settings import Settings
from sgeregressor._search.worker import prior_cost

_ROWS_A_LEVEL = 8
"""Effects are chosen on at least so many rows for each level."""

_MOST_SLOPES = 12
"""The first model is linear in so many columns."""

_LINE_COST = 1.4
"""Its prior cost, in nats."""

_N_LAWS = 8
"""So many of the laws that did best before the search are tried again after it."""

_N_STEPS, _TOLERANCE, _LAST_TOLERANCE = 40, 0.05, 1e-4


class Grouped(NamedTuple):
    """A form, and the mixed model that it became."""

    form: Candidate
    model: Mixed
    length: float


def without_categories(X: Array, levels: Levels) -> Array:
    """Return the table with zeros for the codes, so that they cannot serve as numbers."""
    X = X.copy()
    X[:, list(levels)] = 0.0
    return X


class GroupSearch:
    """Finds mixed models on one table, whose categories are codes."""

    def __init__(
        self, settings: Settings, sample: Likelihood, levels: Levels, stop: Callable[[], bool]
    ) -> None:
        self.settings, self.sample, self.levels, self.stop = settings, sample, levels, stop
        n_rows = max(JUDGED_ROWS, _ROWS_A_LEVEL * max(map(len, levels.values())))
        self.fitter = MixedFitter(sample.head(n_rows), levels)
        self.first_forms: list[Candidate] = []

    def _with_effects(self, form: Candidate, max_size: int, stop: Callable[[], bool]) -> Grouped:
        nodes = form.fit.nodes
        # A constant that the user has named is shared, unless it was written with a column.
        free = [at for at, named in enumerate(Constants(nodes).named) if form.law or not named]
        search = EffectSearch(self.fitter, nodes, free, max_size)
        model = search.run(given_effects(nodes, self.settings), stop)
        # As elsewhere, rows past the likelihood's count buy no longer formula.
        share = min(self.fitter.likelihood.n / self.fitter.n, 1.0)
        length = structure_cost(form.prior_cost) + share * search.length(model)
        if length < math.inf:
            length += self._penalties(form, model)
        return Grouped(form, model, length)

    def _penalties(self, form: Candidate, model: Mixed) -> float:
        """Return the nats that a formula would pay on a table without categories too."""
        likelihood = self.fitter.likelihood
        rows = likelihood.rows
        levelled = likelihood.on(rows._replace(y=self._levelled(model, rows.X, rows.y)))
        cost = weigh(levelled, model.nodes).leverage_cost
        if 0 < form.fit.loss < form.fit.fitness:  # it has a pole, or wild values
            fitness = model.loss * form.fit.fitness / form.fit.loss
            cost += float(likelihood.nats(fitness) - likelihood.nats(model.loss))
        if form.law:
            deviations = np.hypot.reduce(self.fitter.roots(model)[0], axis=0)
            cost += cost_of_loose(Constants(model.nodes).values, deviations)
        return cost

    def _ranked(self, forms: list[Candidate], max_size: int) -> list[Grouped]:
        """Give the forms their effects, and at least the first if the time is up."""
        found: list[Grouped] = []
        for form in forms:
            if found and self.stop():
                break
            grouped = self._with_effects(form, max_size, self.stop if found else lambda: False)
            found += [grouped] if grouped.length < math.inf else []
        return sorted(found, key=lambda grouped: grouped.length)

    def _linear_form(self) -> Candidate:
        rows = self.fitter.likelihood.rows
        X = without_categories(rows.X, self.levels)
        with np.errstate(all="ignore"):
            centred = (X - X.mean(axis=0)) / np.ptp(X, axis=0)
            strengths = np.abs((rows.y - rows.y_mean()) @ centred) / centred.std(axis=0)
        strongest = [at for at in np.argsort(-strengths).tolist() if np.isfinite(strengths[at])]
        columns = strongest[: min(_MOST_SLOPES, len(rows.y) // 4)]
        terms = [(const(0.0), Node("column", 0, column), MUL) for column in columns]
        nodes = chain(ADD, [*terms, (const(self.fitter.likelihood.centre),)])
        return Candidate(Scored(nodes), _LINE_COST, self.settings.rates, shrunk=True)

    def _levelled(self, model: Mixed, X: Array, y: Array) -> Array:
        """Return what the target would have been at the common values."""
        nodes, functions = with_tables(model, self.levels), self.sample.functions
        own, common = (evaluate(form, X, functions) for form in (nodes, at_common_values(nodes)))
        with np.errstate(all="ignore"):
            is_a_share = self.fitter.likelihood.noise.power and (own * common > 0).all()
            levelled = y * (common / own) if is_a_share else y + (common - own)
        levelled = np.where(np.isfinite(levelled), levelled, y)
        return np.maximum(levelled, 0.0) if self.settings.noise == "counts" else levelled

    def level(self, X: Array, y: Array) -> Array:
        """Find the first model and the kind of noise. Return the target for the search."""
        settings, rows = self.settings, self.fitter.likelihood.rows
        found = self._ranked([self._linear_form()], max(settings.max_size, 200))
        if not found:
            return y
        pooled = rows._replace(
            X=without_categories(rows.X, self.levels),
            y=self._levelled(found[0].model, rows.X, rows.y),
        )
        judge = Judge(settings, self.sample.on(pooled), Scorer(settings.objective))
        laws = self._ranked(law_candidates(judge, found[0].form, self.stop), settings.max_size)
        self.first_forms = [law.form for law in laws[:_N_LAWS]]
        line = found[0].form._replace(fit=Scored(found[0].model.nodes))
        if settings.objective.weighted_terms and prior_cost(settings, line.fit.nodes) < math.inf:
            self.first_forms.append(line)
        best = min(found + laws, key=lambda grouped: grouped.length).model
        self.fitter, best = under_the_best_noise(settings, self.fitter, best, _N_STEPS, _TOLERANCE)
        return self._levelled(best, X, y)

    def _forms(self, found: list[Candidate]) -> list[Candidate]:
        """Add an intercept where the levelled target needed none, as its levels may."""
        forms: list[Candidate] = []
        for form in [*found[:1], *self.first_forms, *found[1:]]:
            nodes = form.fit.nodes
            if form.law and any(form.law == other.law for other in forms):
                continue
            if any(node.op == "column" and node.value in self.levels for node in nodes):
                continue
            forms.append(form)
            has_intercept = any(map(is_numeric, split_terms(nodes)))
            if self.settings.objective.weighted_terms and not (form.law or has_intercept):
                forms.append(form._replace(fit=form.fit._replace(nodes=(*nodes, const(0.0), ADD))))
        return [form for form in forms if len(form.fit.nodes) <= self.settings.max_size]

    def _row(self, grouped: Grouped, whole: Likelihood, is_the_model: bool) -> FrontRow:
        fitter, model = self.fitter, grouped.model
        if is_the_model or len(self.sample.rows.y) > len(fitter.likelihood.rows.y):
            rows = whole.rows if is_the_model else self.sample.rows
            longer = MixedFitter(fitter.likelihood.on(rows), self.levels)
            refitted = longer.fit(model, _N_STEPS, _LAST_TOLERANCE if is_the_model else _TOLERANCE)
            fitter, model = (longer, refitted) if refitted.cost < math.inf else (fitter, model)
        return finished_row(fitter, model, whole, grouped.form.rates)

    def finish(self, found: list[Candidate], table: Table) -> Front:
        """Return the front and the rivals, given the search's forms with the best first."""
        settings, whole = self.settings, self.sample.on(table)
        ranked = self._ranked(self._forms(found), settings.max_size)
        candidates = {}
        for grouped in ranked:
            nodes, loss = with_tables(grouped.model, self.levels), max(grouped.model.loss, EXACT)
            if np.isfinite(whole.values(nodes)).all():
                fit = Scored(nodes, loss, loss)
                candidates[nodes] = grouped.form._replace(fit=fit, length=grouped.length), grouped
        if not candidates:
            raise ValueError("The search found no formula that is finite on every training row.")
        objective = dataclasses.replace(settings.objective, margin=None)
        plain = dataclasses.replace(settings, objective=objective)
        judge = Judge(plain, self.fitter.likelihood, Scorer(objective))
        rivals = contenders(judge, [candidate for candidate, _ in candidates.values()])
        model = rivals[choose(judge, rivals)].candidate.fit.nodes
        scores = {nodes: (len(nodes), whole.relative(whole.values(nodes))) for nodes in candidates}
        front = on_the_front(model, scores)
        listed = [rival.candidate for rival in rivals]
        rows = {
            nodes: self._row(candidates[nodes][1], whole, nodes == model)
            for nodes in dict.fromkeys(front + [rival.fit.nodes for rival in listed])
        }
        chances = zip(listed, probabilities(rivals).tolist(), strict=True)
        return Front(
            rows=[rows[nodes] for nodes in front],
            chosen=front.index(model),
            rivals=[Rival(rows[rival.fit.nodes], chance, rival.law) for rival, chance in chances],
            noise=self.fitter.likelihood.noise,
        )
