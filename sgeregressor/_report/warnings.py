"""Every reason not to trust a model. Each function returns its message, or nothing."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._base.errors import shorten
from sgeregressor._base.levels import doubt_about, level_name
from sgeregressor._expression.nodes import used_columns
from sgeregressor._fits.fit import PLAUSIBLE, Fit
from sgeregressor._fits.selection import Selection
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.bernoulli import Bernoulli
from sgeregressor._likelihoods.residuals import only_approximates, shows_noise
from sgeregressor._likelihoods.student import GROSS, StudentT
from sgeregressor._report.diagnostics import failures
from sgeregressor._report.intervals import BLOCK, curve_errors
from sgeregressor._report.observations import GivenRows
from sgeregressor._report.rows import FrontRow

EXACT_RRSE = 1e-9

WORSE_THAN_THE_MEAN = 1 + 1e-6
"""A relative loss above this."""

_N_NAMED = 10
"""So many rows, levels or columns are named."""

_CERTAIN = 15.0
"""Log-odds from which a class is as good as certain."""

_UNLIMITED = 10.0
"""Nothing limits such log-odds if their standard error is so many times their size."""

_FAR_CLOSER = 0.5
"""A ratio of losses."""

_MOSTLY_PAIRED = 0.8
"""The distinct settings of a table of counts, as a share of its rows."""

CONSTANT = (
    "No formula beats the mean by more than chance would, so the model is a constant. More rows, a "
    "longer search or a grammar that says what you know may help. pareto_front_ has the formulas "
    "that came closest."
)

APPROXIMATE = (
    "The formula is only an approximation: its residuals are tiny, but they follow a pattern, so "
    "the rows obey a law that was not found. A longer search, units or a grammar that says what "
    "you know may find it."
)


class Result(NamedTuple):
    """What the warnings are decided on."""

    fit: Fit
    row: FrontRow
    plain: Likelihood  # the user's own loss on all rows
    selection: Selection | None
    given: GivenRows
    others: Sequence[Fit]  # all that were proposed


def worse_than_the_mean(rrse: float, is_given: bool) -> str:
    """Return the message for a regressor."""
    suspects = "the form, its bounds" if is_given else "the grammar, the constraints"
    return (
        f"The formula is worse than the mean on its own training rows "
        f"(R² = {1 - rrse * rrse:.3g}). Check {suspects} and the noise."
    )


def _named_rows(places: Array, given: GivenRows) -> str:
    def name(place: int) -> str:
        if given.labels is None:
            return f"row {place}"
        return f"row {place} (index {shorten(str(given.labels[place]), 30)})"

    return _listed(list(map(name, places.tolist())))


def _outliers(result: Result) -> str | None:
    robust = result.selection.likeliest if result.selection else result.fit
    if not isinstance(robust.fitter.likelihood, StudentT):
        return None
    is_adopted = isinstance(result.fit.fitter.likelihood, StudentT)
    model = result.fit.model if is_adopted else robust.model
    rows, used = result.given.table()
    likelihood = robust.fitter.likelihood.on(rows)
    with np.errstate(all="ignore"):
        places = used[likelihood.outliers(likelihood.values(model.nodes), model.n_fitted)]
    if not len(places):
        return None
    found = (
        f"{len(places)} of {len(used)} rows {'lies' if len(places) == 1 else 'lie'} over "
        f"{GROSS:.0f} standard deviations from the curve of the others: "
        f"{_named_rows(places, result.given)}."
    )
    if is_adopted:
        return (
            f"{found} Such outliers have next to no weight in the formula, its errors and its "
            "intervals. If they are no mistakes, see pareto_front_ for formulas that come closer."
        )
    return (
        f"{found} Such outliers pull the constants of least squares. If they are mistakes, drop "
        'them, or set noise="auto" or loss="huber".'
    )


def _separation(result: Result) -> str | None:
    likelihood, row = result.fit.fitter.likelihood, result.row
    if not isinstance(likelihood, Bernoulli) or likelihood.is_penalised:
        return None
    assert row.uncertainty
    is_complete = (likelihood.values(row.nodes) * likelihood.rows.y > 0).all()
    X = likelihood.rows.X[:BLOCK]
    logits, errors = curve_errors(row.nodes, row.uncertainty, X, likelihood.functions)
    if not (
        is_complete or ((np.abs(logits) > _CERTAIN) & (errors > _UNLIMITED * np.abs(logits))).any()
    ):
        return None
    return (
        f"The formula separates the classes perfectly{'' if is_complete else ' on some rows'}, so "
        "the rows may put no limit on the size of its constants. Bound or fix one of them."
    )


def _unconfirmed(result: Result) -> str | None:
    if result.fit.model.is_confirmed or _separation(result):  # which has no optimum
        return None
    return (
        "The fit may not be the optimum: only one of many starts reached it. First guesses in "
        "start, or bounds, may help."
    )


def _constant(result: Result) -> str | None:
    problem = result.fit.fitter.problem
    was_compared = problem.settings.by_description_length and not problem.is_given
    if was_compared and not used_columns(result.row.nodes) and not result.row.rrse < EXACT_RRSE:
        return CONSTANT
    return None


def _worse(result: Result) -> str | None:
    """Compare with the best constant under the user's own loss, without any outliers."""
    own, plain, row = result.fit.fitter.likelihood, result.plain, result.row
    is_given = result.fit.fitter.problem.is_given
    if not (used_columns(row.nodes) or is_given):
        return None
    if isinstance(own, Bernoulli):
        if own.is_penalised or row.rrse <= WORSE_THAN_THE_MEAN:
            return None
        return (
            "The formula's probabilities are worse than the classes' shares on its own training "
            "rows. Check the form and its bounds."
        )
    if row.rrse <= WORSE_THAN_THE_MEAN:
        return None
    judge = own if isinstance(own, StudentT) else plain
    is_worse = judge.relative(judge.values(row.nodes)) > WORSE_THAN_THE_MEAN
    return worse_than_the_mean(row.rrse, is_given) if is_worse else None


def _approximate(result: Result) -> str | None:
    fitter = result.fit.fitter
    if not fitter.settings.by_description_length:
        return None
    if not only_approximates(result.row.nodes, fitter.likelihood):
        return None
    if not fitter.problem.is_given:
        return None if shows_noise(result.row.nodes, fitter.likelihood) else APPROXIMATE
    return (
        "The formula is only an approximation: its residuals are tiny, but they follow a pattern. "
        "Its standard errors do not allow for that."
    )


def _too_small(result: Result) -> str | None:
    most = result.fit.fitter.settings.max_size
    larger = [fit for fit in result.others if len(fit.nodes) > most]
    better = [fit for fit in larger if fit.loss < _FAR_CLOSER * result.fit.loss]
    if (
        not better
        or (best := min(better, key=lambda fit: fit.bic)).bic > result.fit.bic - PLAUSIBLE
    ):
        return None
    return (
        f"A formula of {len(best.nodes)} nodes fits far better than the model, but max_size={most} "
        "leaves no room for it. Raise max_size."
    )


def _negative_counts(result: Result) -> str | None:
    likelihood = result.fit.fitter.likelihood
    if not result.fit.fitter.problem.is_given or likelihood.noise.lowest_value < 0:
        return None
    values = likelihood.values(result.row.nodes)
    if not (count := np.count_nonzero(likelihood.noise.rules_out(values))):
        return None
    return f"The formula gives a negative count on {count} rows. Check the form and its bounds."


def _listed(items: Sequence[str]) -> str:
    more = f" and {len(items) - _N_NAMED} more" if len(items) > _N_NAMED else ""
    return ", ".join(items[:_N_NAMED]) + more


def _undetermined(result: Result) -> str | None:
    known, nodes = result.row.uncertainty, result.row.nodes
    assert known
    names = [
        shorten(f"{table.name}[{level_name(level)}]")
        for table, entries in known.by_constant(nodes)
        if table
        for level, error in zip(table.levels, known.errors[entries], strict=False)
        if np.isinf(error)
    ]
    if not names or np.isinf(known.sigma) or _separation(result):
        return None
    message = (
        f"The rows leave {_listed(names)} undetermined: quite other values fit about as well. Such "
        "a value means nothing, and has an infinite error."
    )
    if len(names) > _N_NAMED and result.fit.fitter.problem.is_given:
        message += " If a category's levels are a sample, name it in random_effects."
    return message


def _doubtful_levels(result: Result) -> str | None:
    problem = result.fit.fitter.problem
    names, n_rows = problem.settings.grammar.names, len(result.given.y)
    doubts = (doubt_about(names[at], levels, n_rows) for at, levels in problem.levels.items())
    return " ".join(list(filter(None, doubts))[:_N_NAMED])


def _counts_as_weights(result: Result) -> str | None:
    """Look for a table of counts: each setting has one row for each class, with a whole weight."""
    given, rows = result.given, result.fit.fitter.problem.whole
    if not isinstance(result.fit.fitter.likelihood, Bernoulli) or given.counts is not None:
        return None
    are_whole = given.weight is not None and (given.weight == np.round(given.weight)).all()
    if not (are_whole and rows.weight.max() > 1 and len(rows.y) <= BLOCK):
        return None
    if rows.counts.max() > 1 or len(np.unique(rows.X, axis=0)) > _MOSTLY_PAIRED * len(rows.y):
        return None
    return (
        "sample_weight looks like counts of observations, but a weight adds no observations, so "
        "the standard errors may be far too large. If they are counts, set weight_type='frequency'."
    )


def _diagnostics(result: Result) -> str | None:
    """A searched formula of several columns is an approximation anyway, so only a summary tells."""
    row, problem = result.row, result.fit.fitter.problem
    is_a_curve = len(set(used_columns(row.nodes)).difference(problem.levels)) == 1
    if not (problem.is_given or (is_a_curve and problem.settings.by_description_length)):
        return None
    is_misfit_told = bool(_approximate(result) or _too_small(result))
    return " ".join(failures(row.diagnostics, is_misfit_told=is_misfit_told))


WARNINGS: dict[str, Callable[[Result], str | None]] = {
    "worse": _worse,
    "separation": _separation,
    "outliers": _outliers,
    "unconfirmed": _unconfirmed,
    "undetermined": _undetermined,
    "levels": _doubtful_levels,
    "negative counts": _negative_counts,
    "constant": _constant,
    "approximate": _approximate,
    "too small": _too_small,
    "counts as weights": _counts_as_weights,
    "diagnostics": _diagnostics,
}

OF_THE_MODEL_ALONE = (
    "worse",
    "constant",
    "approximate",
    "undetermined",
    "too small",
    "diagnostics",
)
"""These say nothing of another formula that the user selects."""


def warnings_for(result: Result) -> dict[str, str]:
    """Return the messages that apply, by their cause."""
    messages = {cause: find(result) for cause, find in WARNINGS.items()}
    return {cause: message for cause, message in messages.items() if message}
