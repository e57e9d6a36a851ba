"""Build the result of any fit. Every constraint is checked here, and every warning is decided."""

import itertools
import math

import numpy as np

from sgeregressor._expression.nodes import NEG, Nodes, weight_places
from sgeregressor._fits.fit import Fit
from sgeregressor._fits.fitter import Fitter
from sgeregressor._fits.problem import Problem
from sgeregressor._fits.selection import Selection
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.bound_loss import effective_rows
from sgeregressor._report.diagnostics import MOST_ROWS, diagnose
from sgeregressor._report.finalists import Finalist, Finalists
from sgeregressor._report.importances import importances_of
from sgeregressor._report.observations import GivenRows, observations_of
from sgeregressor._report.rivals import rivals_among
from sgeregressor._report.rows import FrontRow, Report, Rival, row_as_shown
from sgeregressor._report.uncertainty import Uncertainty, estimate
from sgeregressor._report.warnings import Result, warnings_for
from sgeregressor._search.budget import while_in_time
from sgeregressor._search.settings import Settings

_CHECKING_SHARE = 0.6
"""Of the time that is left."""

_RUN = 16
"""Of a long table, runs of so many neighbouring rows are diagnosed."""

_NEGLIGIBLE = 5.0
"""A term costs about twice so many nats. A 95% band then holds one that just fails to pay."""


def _nothing_found(settings: Settings) -> ValueError:
    demands = [
        f"is finite on every training row and has at most max_size={settings.max_size} nodes"
    ]
    if settings.units:
        demands.append("is dimensionally sound")
    if settings.objective.monotonic:
        demands.append("meets monotonic_cst")
    if settings.noise == "counts":
        demands.append("is never negative")
    return ValueError(
        f"The search found no formula that {', and '.join(demands)}. Check the grammar and the "
        "functions against the data, or give the search a larger budget."
    )


def _rivals(finalists: list[Finalist]) -> list[tuple[Finalist, float]]:
    """Without evidence the fittest formula is the only one."""
    contenders = {finalist.fit: finalist for finalist in finalists if finalist.is_a_contender}
    if not contenders:
        return [(min(finalists, key=lambda own: (own.fitness, len(own.fit.nodes))), 1.0)]
    return [(contenders[fit], chance) for fit, chance in rivals_among(list(contenders)).items()]


def _front(model: Finalist, others: list[Finalist]) -> list[Finalist]:
    """Return the model, and the other formulas that none beats in both size and loss."""

    def scores(finalist: Finalist) -> tuple[int, float]:
        return len(finalist.fit.fitter.problem.as_shown(finalist.row.nodes)), finalist.row.loss

    size, loss = scores(model)
    # A formula that beats the model has lost to it as too unlikely, or as too finely tuned.
    others = [own for own in others if not (scores(own)[0] <= size and own.row.loss <= loss)]
    front: list[Finalist] = []
    for finalist in sorted([model, *others], key=scores):
        if not front or finalist.row.loss < front[-1].row.loss:
            front.append(finalist)
    return front


def _rows_for_errors(finalist: Finalist, finalists: Finalists, is_the_model: bool) -> Likelihood:
    """A sample of a long table shows the errors well enough, unless each level needs its rows."""
    model, selection = finalist.written, finalists.fitter.likelihood
    if not finalists.final.is_long:
        likelihood = selection
    elif model.has_levels:
        likelihood = finalists.final.rows_for(model, is_the_model=is_the_model)
    else:
        likelihood = selection.on(finalists.problem.sample.rows) if is_the_model else selection
    if not likelihood.noise.floor:
        return likelihood
    own_floor = likelihood.noise.around(model.nodes, selection.rows, selection.functions)
    return likelihood.on(likelihood.rows, own_floor)


def _negligible(problem: Problem) -> float:
    """Return the size of the effects that a long table shows, but that buy no term, in sigmas."""
    n_rows = problem.whole.n_measurements
    return math.sqrt(_NEGLIGIBLE * (1 / effective_rows(n_rows) - 1 / n_rows))


def _with_folded_signs(known: Uncertainty, negated: list[str], nodes: Nodes) -> Uncertainty:
    """Note the constants of a law whose numbers have taken up a sign, and turn their bounds."""
    assert known.bounds is not None
    bounds = known.bounds.copy()
    for name, (_, entries) in zip(known.names, known.by_constant(nodes), strict=True):
        if name in negated:
            bounds[:, entries] = -bounds[::-1, entries]
    return known._replace(negated=negated, bounds=bounds)


def _with_uncertainty(finalist: Finalist, finalists: Finalists, is_the_model: bool) -> FrontRow:
    likelihood = _rows_for_errors(finalist, finalists, is_the_model)
    problem = finalists.problem
    shown = finalist.written.replace(nodes=problem.as_the_mean(finalist.written.nodes))
    known, n_fitted = estimate(shown, likelihood.as_shown(shown.nodes), is_given=problem.is_given)
    if not problem.is_given:
        known = known._replace(negligible=_negligible(problem))
    if finalist.written.law and not problem.is_given:
        pairs = itertools.pairwise(finalist.fit.nodes)
        negated = [
            n.named.name for n, after in pairs if n.named and n.op == "const" and after == NEG
        ]
        known = _with_folded_signs(known, negated, shown.nodes)
    known = known._replace(of_gaps=list(finalist.filled.errors.items()))
    importances = importances_of(problem.with_tests(shown.nodes), finalists.fitter)
    assert finalist.row.statistics
    statistics = finalist.row.statistics._replace(n_parameters=n_fitted)
    return finalist.row._replace(uncertainty=known, importances=importances, statistics=statistics)


def _in_the_users_order(fitter: Fitter, given: GivenRows) -> Likelihood:
    """Return the likelihood on the rows that are diagnosed: all, or runs spread over the table."""
    rows = given.table()[0]
    if len(rows.y) > MOST_ROWS:
        starts = np.linspace(0, len(rows.y) - _RUN, MOST_ROWS // _RUN).astype(np.intp)
        rows = rows.take((starts[:, None] + np.arange(_RUN)).ravel())
    return fitter.likelihood.on(rows._replace(X=np.asarray(rows.X, np.float64)))


def _with_diagnostics(row: FrontRow, problem: Problem, likelihood: Likelihood) -> FrontRow:
    assert row.uncertainty
    assert row.statistics
    nodes = problem.as_the_mean(row.nodes)
    names = problem.settings.grammar.names
    found = diagnose(nodes, row.uncertainty, row.statistics, likelihood.as_shown(nodes), names)
    return row._replace(diagnostics=found)


def _anonymous(row: FrontRow) -> FrontRow:
    """On the front a law is a formula like any other, whose constants are numbered."""
    assert row.uncertainty
    names: list[str | None] = [None] * len(row.uncertainty.names)
    return row._replace(uncertainty=row.uncertainty._replace(names=names, negated=()))


def _with_signed_weights(row: FrontRow) -> FrontRow:
    """Let the numbered constant of ``a - 2*b`` be -2, as the weight of a linear model is."""
    known = row.uncertainty
    assert known
    subtracted = [place for sign, place in weight_places(row.nodes) if sign < 0]
    negated = [
        label
        for name, label, places in zip(known.names, known.labels(), known.places, strict=True)
        if name is None and places[0] in subtracted
    ]
    return row._replace(uncertainty=known._replace(negated=[*known.negated, *negated]))


def report(
    fitter: Fitter,
    contenders: list[Fit],
    others: list[Fit],
    selection: Selection | None,
    given: GivenRows,
    n_threads: int,
) -> Report:
    """Return the rivals among the `contenders`, and the front among all."""
    problem = fitter.problem
    finalists = Finalists(fitter.within(_CHECKING_SHARE))
    passed = finalists.among(contenders, others, n_threads)
    if not passed:
        raise _nothing_found(problem.settings)
    (first, probability), *rivals = _rivals(passed)
    model = finalists.as_the_model(first)
    rivals.insert(0, (model, probability))
    front = _front(model, [finalist for finalist in passed if finalist is not first])

    evolved = (fit.model.rates for fit in [*contenders, *others] if fit.model.rates is not None)
    usual_rates = next(evolved, problem.settings.rates)
    rows: dict[Fit, FrontRow] = {}
    for finalist in [*(rival for rival, _ in rivals), *front]:
        if finalist.fit not in rows:
            row = _with_uncertainty(finalist, finalists, finalist is model)
            own_rates = finalist.written.rates
            rows[finalist.fit] = row._replace(rates=usual_rates if own_rates is None else own_rates)

    in_order = _in_the_users_order(fitter, given)
    for rival, _ in while_in_time(rivals, problem.budget.overdue, 1):
        rows[rival.fit] = _with_diagnostics(rows[rival.fit], problem, in_order)

    def shown(row: FrontRow, finalist: Finalist) -> FrontRow:
        return row_as_shown(problem, _with_signed_weights(row), finalist.filled.values)

    def on_the_front(finalist: Finalist) -> FrontRow:
        row, written = rows[finalist.fit], finalist.written
        keeps_its_names = problem.is_given or written.has_levels or not written.law
        return shown(row if keeps_its_names else _anonymous(row), finalist)

    result = Result(model.fit, rows[model.fit], finalists.plain, selection, given, others)
    likelihood = fitter.likelihood.as_shown(problem.as_the_mean(model.row.nodes))
    formulas = [problem.with_tests(row.nodes) for row in rows.values()]
    return Report(
        front=list(map(on_the_front, front)),
        chosen=[finalist is model for finalist in front].index(True),
        rivals=[
            Rival(shown(rows[rival.fit], rival), probability, rival.written.law)
            for rival, probability in rivals
        ],
        noise=likelihood.noise.kind,
        warnings=warnings_for(result),
        observations=observations_of(problem, likelihood, formulas),
    )
