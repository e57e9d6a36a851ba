"""The steps of ``fit``, from checked data to a record."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._base.levels import Levels
from sgeregressor._estimators.binding import make_settings
from sgeregressor._estimators.forms import undefined_rows_error
from sgeregressor._estimators.knowledge import read_monotonic, read_units
from sgeregressor._estimators.parameters import Parameters
from sgeregressor._estimators.progress import progress
from sgeregressor._estimators.record import Record
from sgeregressor._estimators.warm_start import noise_to_data, resume, saved_noise, suspend
from sgeregressor._expression.nodes import Nodes
from sgeregressor._finishing.front import finish, seconds_needed, whole_formulas
from sgeregressor._finishing.given_form import fit_form
from sgeregressor._finishing.judge import Judge, rows_to_judge
from sgeregressor._finishing.pilot import guess_noise
from sgeregressor._finishing.rows import Front, as_shown, loss_as_shown
from sgeregressor._forms.laws import LAW_MARK, is_without_a_column
from sgeregressor._forms.optimum import UndefinedRowsError
from sgeregressor._grammar.forms import quoting_the_formula
from sgeregressor._grammar.grammar import Grammar
from sgeregressor._groups.given_form import fit_by_level, given_effects
from sgeregressor._groups.search import GroupSearch, without_categories
from sgeregressor._kernels.generation import FITNESS, SIZE
from sgeregressor._kernels.losses import LOG_LOSS
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.table import Table
from sgeregressor._scoring.data import prepare
from sgeregressor._scoring.rare_rows import Keep
from sgeregressor._scoring.refit import decode
from sgeregressor._scoring.scorer import Scorer
from sgeregressor._search.budget import Budget
from sgeregressor._search.run import search
from sgeregressor._search.settings import Settings
from sgeregressor._search.threads import Threads, count_threads
from sgeregressor._search.warm_up import start_compiling

_FIRST_MODEL_SHARE, _SEARCH_SHARE = 0.25, 0.6
"""With categories, the shares of the time that is left. The rest goes to finding the effects."""


class Columns(NamedTuple):
    """The checked table."""

    X: Array  # with codes for the categories
    names: tuple[str, ...]
    levels: Levels


class Target(NamedTuple):
    """What one search explains: numbers, or a class as ±1/2."""

    y: Array
    is_class: bool = False
    emphasis: Array | None = None  # weighs rows, without making them count as more or fewer


class Fitted(NamedTuple):
    """What one search leaves."""

    record: Record
    population: Callable[[], list[Nodes]]  # gives the last population's formulas


def _seed(random_state: Any) -> int:
    """Draw a seed. NumPy's global state is never used, even for None."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    return int(np.random.default_rng(random_state).integers(2**63))


class _Run(NamedTuple):
    """The parts of a `Record` that a search, or the fit of a given form, gives."""

    front: Front
    probabilities: Array
    history: Array
    stages: list[tuple[int, Nodes]]
    state: dict[str, Any] | None
    population: Callable[[], list[Array]] = list


def _without_search(
    settings: Settings, sample: Likelihood, whole: Table, seed: int, budget: Budget
) -> _Run:
    front = fit_form(settings, sample, whole, seed, budget.spent)
    [row] = front.rows
    history = np.array([[row.rrse, row.loss, len(row.nodes), len(row.nodes), 1, *settings.rates]])
    return _Run(front, settings.grammar.prior, history, [(0, row.nodes)], None)


def _search(
    parameters: Parameters,
    settings: Settings,
    sample: Likelihood,
    whole: Table,
    start: int | dict[str, Any],
    done: int,
    budget: Budget,
) -> _Run:
    generations, n_jobs = parameters["generations"], parameters["n_jobs"]
    seed = start if isinstance(start, int) else start["islands"][0]["schedule"]["seed"]
    budget.reserve_for_finishing(seconds_needed(settings, sample.rows), len(whole.y))
    with progress(parameters["verbose"], done, generations) as report:
        start_compiling(settings, sample, generations)
        noise = None if isinstance(start, int) else saved_noise(start["noise"], settings, sample)
        noise = noise or guess_noise(settings, sample, seed, budget, n_jobs)
        searched = sample.on(sample.rows, noise)
        outcome = search(
            settings, settings.sampler(searched), start, generations, budget, n_jobs, report
        )
        n_rows = rows_to_judge(budget.left_for_finishing())
        judge = Judge(settings, searched, Scorer(settings.objective), n_rows)
        formulas = whole_formulas(judge, [program for _, program in outcome.stages])
        with Threads(settings, count_threads(n_jobs), budget) as threads:
            front = finish(judge, whole, outcome.programs, threads)

    log = outcome.history
    losses = [searched.from_relative(fitness) for fitness in log[:, FITNESS].tolist()]
    shown = loss_as_shown(settings, np.array(losses))
    history = np.column_stack([np.sqrt(log[:, FITNESS]), shown, log[:, SIZE:]])
    stages = [(at, as_shown(settings, formulas[n])) for n, (at, _) in enumerate(outcome.stages)]
    state = {**outcome.state, "noise": noise_to_data(noise, settings, sample)}
    return _Run(front, outcome.probabilities, history, stages, state, outcome.population)


def _check_noise(kind: str, y: Array, weight: Array | None) -> None:
    if kind == "known" and weight is None:
        raise ValueError("noise='known' needs sample_weight=1/sigma**2, from each row's error.")
    if kind == "counts" and (n_negative := int(np.sum((y if weight is None else y * weight) < 0))):
        raise ValueError(f"noise='counts' needs y of at least 0, but {n_negative} rows are below.")


def _check_law(grammar: Any, names: list[str]) -> None:
    if len(names) != 1 and is_without_a_column(grammar):
        raise ValueError(
            f"A law has one variable, but X has {len(names)} columns of numbers. Name one, as in "
            "from_law(..., column='dose')."
        )


def _check_options_for_categories(parameters: Parameters) -> None:
    is_used = {
        "monotonic_cst": parameters["monotonic_cst"] is not None,
        "feature_units": parameters["feature_units"] is not None,
        "a callable loss": callable(parameters["loss"]),
        "final_choice='best_fitness'": parameters["final_choice"] == "best_fitness",
    }
    for option in filter(is_used.__getitem__, is_used):
        raise ValueError(
            f"{option} cannot be combined with categories. Leave it out, or encode them as "
            "numbers, for instance with OneHotEncoder."
        )


def _what_to_keep(settings: Settings, target: Target) -> Keep:
    """The paper's search takes a plain sample."""
    if not settings.shortcuts.sampling:
        return Keep.NOTHING
    return Keep.CLASSES if target.is_class else Keep.VALUES


def fit_record(
    parameters: Parameters,
    columns: Columns,
    target: Target,
    weight: Array | None,
    earlier: Record | None,
    budget: Budget,
) -> Fitted:
    """Search, from the start or from where an `earlier` fit stopped, and finish the formulas."""
    X, names, levels = columns
    if levels:
        _check_options_for_categories(parameters)
    if target.is_class:
        parameters = {**parameters, "loss": LOG_LOSS.name, "noise": "constant"}
    if target.emphasis is not None:
        weight = target.emphasis if weight is None else target.emphasis * weight
    _check_law(parameters["grammar"], [n for at, n in enumerate(names) if at not in levels])
    units = read_units(parameters, names)
    X, y = units.convert(X, target.y) if units else (X, target.y)
    _check_noise(parameters["noise"], y, weight)
    if units and weight is not None and parameters["noise"] == "known":
        weight = weight / units.factors[-1] ** 2
    earlier = earlier if earlier and earlier.search["state"] else None
    done = len(earlier.history) - 1 if earlier else 0
    start: int | dict[str, Any]
    if earlier:
        grammar, start = resume(earlier.search, parameters, units, done)
    else:
        grammar, start = Grammar(parameters["grammar"]), _seed(parameters["random_state"])
    monotonic = read_monotonic(parameters["monotonic_cst"], names, X)
    with quoting_the_formula(parameters["grammar"]):
        settings = make_settings(parameters, grammar, names, units, monotonic, levels)
    form = settings.form if isinstance(start, int) else None
    whole, rows = prepare(X, y, weight, form is not None, _what_to_keep(settings, target))
    sample = settings.objective.likelihood(rows)
    mean = sample.on(whole).centre if target.is_class else whole.y_mean()
    if isinstance(start, int) and form:
        sample = sample.without_penalty()
        try:
            run = _without_search(settings, sample, whole, start, budget)
        except UndefinedRowsError as error:
            raise undefined_rows_error(error.args[0], form, X, columns.X, names) from None
        is_a_law = levels and str(parameters["grammar"]).startswith(LAW_MARK)
        if is_a_law or given_effects(form, settings):
            pooled = run.front.rows[0].nodes
            front = fit_by_level(settings, pooled, sample.on(whole), levels, budget.spent)
            run = run._replace(front=front._replace(doubt=run.front.doubt))
    elif levels:
        groups = GroupSearch(settings, sample, levels, budget.overdue)
        with budget.share(_FIRST_MODEL_SHARE):
            levelled = y if target.is_class else groups.level(X, y)
        with budget.share(_SEARCH_SHARE):
            keep = _what_to_keep(settings, target)
            one, rows = prepare(without_categories(X, levels), levelled, weight, False, keep)
            run = _search(parameters, settings, sample.on(rows), one, start, done, budget)
        run = run._replace(front=groups.finish(list(run.front.forms), whole))
    else:
        run = _search(parameters, settings, sample, whole, start, done, budget)
    bound = settings.grammar
    record = Record(
        names=names,
        y_mean=mean / units.factors[-1] - units.offsets[-1] if units else mean,
        front=run.front.rows,
        chosen=run.front.chosen,
        preferred=run.front.chosen,
        rivals=run.front.rivals,
        n_rows=len(y) if weight is None else int(np.count_nonzero(weight)),
        approximate=run.front.approximate,
        doubt=run.front.doubt,
        noise=run.front.noise.kind,
        nonterminals=list(bound.nonterminals),
        rules=list(zip(bound.tables.rules["owner"][:-1].tolist(), bound.rule_texts, strict=True)),
        probabilities=np.array([bound.prior[:-1], run.probabilities[:-1]]),
        history=run.history,
        stages=run.stages,
        search=suspend(parameters, grammar, units, run.state),
    )
    return Fitted(
        record.after(earlier) if earlier else record,
        lambda: [decode(program, settings.objective) for program in run.population()],
    )
