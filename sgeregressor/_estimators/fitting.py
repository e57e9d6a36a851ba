"""The steps of ``fit``, from checked data to a record."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._base.levels import Levels
from sgeregressor._estimators.binding import make_settings
from sgeregressor._estimators.design import with_design
from sgeregressor._estimators.forms import (
    check_columns_of_a_law,
    check_given_form,
    check_pi,
    undefined_rows_error,
)
from sgeregressor._estimators.knowledge import read_monotonic, read_units
from sgeregressor._estimators.missing import Missing, filled, medians_of
from sgeregressor._estimators.monitoring import language_of, watcher_for
from sgeregressor._estimators.parameters import Parameters, check_log_link
from sgeregressor._estimators.progress import progress
from sgeregressor._estimators.record import Record
from sgeregressor._estimators.warm_start import (
    likelihood_to_data,
    resume,
    saved_likelihood,
    suspend,
)
from sgeregressor._expression.nodes import Nodes, used_columns
from sgeregressor._fits.conditions import with_test_columns
from sgeregressor._fits.gaps import Gaps
from sgeregressor._fits.problem import Problem
from sgeregressor._grammar.forms import quoting_the_formula
from sgeregressor._grammar.grammar import Grammar
from sgeregressor._kernels.breeding.adaptive_mutation import earn_rates
from sgeregressor._kernels.generation import FITNESS, SIZE
from sgeregressor._kernels.losses import LOG_LINKS, LOG_LOSS
from sgeregressor._pipeline.pilot import Pilot, run_pilot
from sgeregressor._pipeline.plan import plan_for
from sgeregressor._pipeline.run import run, seconds_needed
from sgeregressor._proposers.evolution import Evolution
from sgeregressor._report.observations import GivenRows, fingerprints_of
from sgeregressor._report.rows import Report, loss_as_shown
from sgeregressor._scoring.data import MAX_SAMPLE, prepare
from sgeregressor._scoring.rare_rows import Keep
from sgeregressor._scoring.refit import decode
from sgeregressor._search.budget import Budget
from sgeregressor._search.settings import Settings
from sgeregressor._search.threads import count_threads
from sgeregressor._search.warm_up import start_compiling
from sgeregressor._starts.optimum import UndefinedRowsError

Start = int | dict[str, Any]
"""A seed, or the state of an earlier search."""


class Columns(NamedTuple):
    """The checked table."""

    X: Array  # with codes for the categories
    names: tuple[str, ...]
    levels: Levels
    labels: Sequence[Any] | None  # of the rows


class Target(NamedTuple):
    """What one search explains: numbers, or a class as ±1/2."""

    y: Array
    is_class: bool = False
    emphasis: Array | None = None  # weighs rows, without making them count as more or fewer


class Fitted(NamedTuple):
    """What one search leaves."""

    record: Record
    population: Callable[[], list[Nodes]]  # gives the last population's formulas
    weight: Array | None  # 0 for a row that was left out


def _seed(random_state: Any) -> int:
    """Draw a seed. NumPy's global state is never used, even for None."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    return int(np.random.default_rng(random_state).integers(2**63))


class _Course(NamedTuple):
    """The parts of a `Record` that tell how its formulas were found."""

    probabilities: Array
    history: Array
    stages: list[tuple[int, Nodes]]
    state: dict[str, Any] | None = None
    population: Callable[[], list[Array]] = list
    learned_rates: Array | None = None


def _course_of_a_given_form(report: Report, settings: Settings) -> _Course:
    row = report.front[report.chosen]
    history = np.array([[row.rrse, row.loss, len(row.nodes), len(row.nodes), 1, *settings.rates]])
    return _Course(settings.grammar.prior, history, [(0, row.nodes)])


def _learned_rates(islands: list[dict[str, Any]]) -> Array | None:
    """Return the rates that all tries have earned. An individual's own are those plus noise."""
    tally = np.sum([island["tally"] for island in islands], axis=0)
    earn_rates(rates := np.empty(tally.shape[1]), tally)
    return rates if tally.any() else None


def _course_of(evolution: Evolution, problem: Problem, likelihood: dict[str, Any]) -> _Course:
    outcome = evolution.outcome
    fitness = outcome.history[:, FITNESS]
    losses = np.array(list(map(evolution.likelihood.from_relative, fitness.tolist())))
    shown = loss_as_shown(problem.settings, losses)
    history = np.column_stack([np.sqrt(fitness), shown, outcome.history[:, SIZE:]])
    stages = [(generation, problem.as_shown(nodes)) for generation, nodes in evolution.stages]
    state = {**outcome.state, "noise": likelihood, "seed": problem.seed}
    learned = _learned_rates(state["islands"]) if problem.settings.gives_credit else None
    return _Course(outcome.probabilities, history, stages, state, outcome.population, learned)


def _run(
    problem: Problem, parameters: Parameters, start: Start, n_done: int, given: GivenRows
) -> tuple[Report, _Course]:
    """Run the pipeline, under a progress bar if there is a search."""
    generations, n_jobs = parameters["generations"], parameters["n_jobs"]
    searches = not problem.is_given
    if searches:
        problem.budget.reserve_for_finishing(seconds_needed(problem), *problem.whole.X.shape)
    with progress(parameters["verbose"] and searches, n_done, generations) as show:
        if searches:
            start_compiling(problem.settings, problem.sample, generations)
        watcher = parameters["monitor"] and watcher_for(parameters["monitor"], problem)
        evolution = Evolution(start, generations, n_jobs, show, watcher)
        plan = plan_for(problem, evolution)
        saved = None if isinstance(start, int) else saved_likelihood(start["noise"], problem)
        pilot = Pilot(saved) if saved else run_pilot(problem, plan)
        report = run(problem, plan, pilot, given, count_threads(n_jobs))
    if not searches:
        return report, _course_of_a_given_form(report, problem.settings)
    return report, _course_of(evolution, problem, likelihood_to_data(pilot.likelihood, problem))


def _check_noise(kind: str, y: Array, weight: Array | None) -> None:
    if kind == "known" and weight is None:
        raise ValueError("noise='known' needs sample_weight=1/sigma**2, from each row's error.")
    if kind == "counts" and (n_negative := int(np.sum((y if weight is None else y * weight) < 0))):
        raise ValueError(f"noise='counts' needs y of at least 0, but {n_negative} rows are below.")


def _as_counts(weight: Array | None) -> Array | None:
    if weight is None:
        return None
    counts = np.round(weight)
    if len(wrong := np.flatnonzero(~np.isclose(weight, counts, rtol=1e-9, atol=1e-6))):
        raise ValueError(
            "With weight_type='frequency', sample_weight must hold whole numbers, but row "
            f"{wrong[0]} has {weight[wrong[0]]:g}."
        )
    return counts


def _check_final_choice(parameters: Parameters, levels: Levels) -> None:
    if levels and parameters["final_choice"] == "best_fitness":
        raise ValueError(
            "final_choice='best_fitness' cannot be combined with categories: the fittest formula "
            "would let every constant differ. Leave it out, or encode them as numbers, for "
            "instance with OneHotEncoder."
        )


def _what_to_keep(settings: Settings, target: Target) -> Keep:
    """The paper's search takes a plain sample."""
    if not settings.shortcuts.sampling:
        return Keep.NOTHING
    return Keep.CLASSES if target.is_class else Keep.VALUES


def _problem(
    settings: Settings,
    given: GivenRows,
    target: Target,
    levels: Levels,
    start: Start,
    budget: Budget,
) -> Problem:
    if isinstance(start, int):
        seed = start
    else:  # a form that was searched for stays so
        seed = start["seed"]
        settings = dataclasses.replace(settings, form=None)
    is_given, keep = settings.form is not None, _what_to_keep(settings, target)
    whole, rows = prepare(
        given.X, given.y, given.weight, counts=given.counts, count_copies=is_given, keep=keep
    )
    sample = settings.objective.likelihood(rows)
    return Problem(
        settings, sample.without_penalty() if is_given else sample, whole, levels, budget, seed
    )


def _gaps(missing: Missing, given: GivenRows, settings: Settings) -> Gaps:
    X, fills = missing.blanked(given.X)
    rows = prepare(X, given.y, given.weight, counts=given.counts).whole
    if len(rows.y) > MAX_SAMPLE:  # a long table is in the user's order
        rows = rows.take(np.random.default_rng(0).permutation(len(rows.y)))
    return Gaps(rows, fills, settings.objective.likelihood(rows))


def _in_the_users_unit(value: float, problem: Problem) -> float:
    units = problem.settings.units
    return float(value / units.factors[-1] - units.offsets[-1]) if units else float(value)


def _tame_range(problem: Problem, target: Target) -> list[float] | None:
    """Return the training targets' range, if a prediction far outside it calls for a warning."""
    if target.is_class or problem.is_given:
        return None
    return [_in_the_users_unit(ends[-1], problem) for ends in problem.ranges]


def _column_ranges(problem: Problem) -> Array:
    units, n_columns = problem.settings.units, len(problem.settings.grammar.names)
    ranges = np.array(problem.ranges, np.float64)[:, :n_columns]
    return np.asarray(ranges / units.factors[:-1] - units.offsets[:-1]) if units else ranges


def _training_mean(problem: Problem, target: Target) -> float:
    """Return it in the user's unit, or for a class as its log-odds."""
    if target.is_class:
        return problem.sample.on(problem.whole).centre
    return _in_the_users_unit(problem.whole.y_mean(), problem)


def fit_record(
    parameters: Parameters,
    columns: Columns,
    target: Target,
    weight: Array | None,
    earlier: Record | None,
    budget: Budget,
) -> Fitted:
    """Fit one target, from the start or from where an `earlier` search stopped."""
    X, names, levels, labels = columns
    _check_final_choice(parameters, levels)
    missing, medians = Missing.of(X, weight), medians_of(X, weight)
    X = filled(X, medians)
    if target.is_class:
        parameters = {**parameters, "loss": LOG_LOSS.name, "noise": "constant"}
    counts = _as_counts(weight) if parameters["weight_type"] == "frequency" else None
    weight = weight if counts is None else counts
    if target.emphasis is not None:
        weight = target.emphasis if weight is None else target.emphasis * weight
    units = read_units(parameters, names, levels)
    X, y = units.convert(X, target.y) if units else (X, target.y)
    _check_noise(parameters["noise"], y, weight)
    if parameters["loss"] in LOG_LINKS:
        check_log_link(parameters, y if weight is None else y[weight > 0])
        parameters = {**parameters, "noise": "constant"}  # the loss has its variance function
    if units and weight is not None and parameters["noise"] == "known":
        weight = weight / units.factors[-1] ** 2

    earlier = earlier if earlier and earlier.search["state"] else None
    n_done = len(earlier.history) - 1 if earlier else 0
    start: Start
    if earlier:
        grammar, start = resume(earlier.search, parameters, units, n_done)
    else:
        grammar, start = Grammar(parameters["grammar"]), _seed(parameters["random_state"])
    if parameters["vary"] is not None:  # as from_law sets it
        check_columns_of_a_law(grammar, len(names) - len(levels))
    monotonic = read_monotonic(parameters["monotonic_cst"], names, X, levels)
    with quoting_the_formula(parameters["grammar"]):
        settings = make_settings(parameters, grammar, names, units, monotonic, levels)
    settings = with_design(settings, parameters, levels)
    given = GivenRows(with_test_columns(X, settings.grammar, levels), y, weight, labels, counts)
    if settings.form is not None:
        check_pi(grammar, settings.form, names)
        check_given_form(settings, parameters, columns.X, names)
        missing = missing.within(used_columns(settings.form))
    omits = parameters["nan_policy"] == "omit"
    notes = {"missing": missing.omission(names)} if omits and missing.masks else {}
    gaps = _gaps(missing, given, settings) if missing.masks and not omits else None
    if missing.masks and (omits or missing.has_enough_complete(len(names))):
        given = given._replace(weight=~missing.incomplete * (1.0 if weight is None else weight))
    weight = given.weight if omits else weight
    problem = dataclasses.replace(
        _problem(settings, given, target, levels, start, budget), gaps=gaps
    )
    try:
        report, course = _run(problem, parameters, start, n_done, given)
    except UndefinedRowsError as error:
        form = problem.with_tests(settings.form or ())
        raise undefined_rows_error(error.args[0], form, X, columns.X, names, levels) from None

    bound = settings.grammar
    record = Record(
        names=names,
        y_mean=_training_mean(problem, target),
        front=report.front,
        chosen=report.chosen,
        preferred=report.chosen,
        rivals=report.rivals,
        n_rows=len(y) if weight is None else int(np.count_nonzero(weight)),
        warnings=notes | report.warnings,
        y_range=_tame_range(problem, target),
        medians=[
            None if gaps and at in gaps.first else own for at, own in enumerate(medians.tolist())
        ],
        x_ranges=_column_ranges(problem),
        observations=report.observations,
        fingerprints=fingerprints_of(given, problem),
        has_a_log_link=settings.objective.has_a_log_link,
        noise=report.noise,
        nonterminals=list(bound.nonterminals),
        rules=list(language_of(problem).rules),
        probabilities=np.array([bound.prior[:-1], course.probabilities[:-1]]),
        learned_rates=course.learned_rates,
        history=course.history,
        stages=course.stages,
        search=suspend(parameters, grammar, units, course.state),
    )
    return Fitted(
        record.after(earlier) if earlier else record,
        lambda: [problem.as_shown(decode(own, settings.objective)) for own in course.population()],
        weight,
    )
