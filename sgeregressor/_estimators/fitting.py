"""The steps of ``fit``, from checked data to a record."""

from typing import Any

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._estimators.binding import make_settings
from sgeregressor._estimators.parameters import Parameters
from sgeregressor._estimators.progress import progress
from sgeregressor._estimators.record import Record
from sgeregressor._estimators.warm_start import resume, suspend
from sgeregressor._finishing.front import Finisher
from sgeregressor._grammar.grammar import Grammar
from sgeregressor._scoring.data import prepare
from sgeregressor._search.budget import Budget
from sgeregressor._search.run import FITNESS, SIZE, search


def _seed(random_state: Any) -> int:
    """Draw a seed. NumPy's global state is never used, even for None."""
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31))
    return int(np.random.default_rng(random_state).integers(2**63))


def fit_record(
    parameters: Parameters,
    names: tuple[str, ...],
    rows: tuple[Array, Array, Array | None],
    earlier: Record | None,
    budget: Budget,
) -> Record:
    """Search, from the start or from where an `earlier` fit stopped, and finish the formulas."""
    generations, done = parameters["generations"], len(earlier.history) - 1 if earlier else 0
    start: int | dict[str, Any]
    if earlier:
        grammar, start = resume(earlier.search, parameters, done)
    else:
        grammar, start = Grammar(parameters["grammar"]), _seed(parameters["random_state"])
    settings, data = make_settings(parameters, grammar, names), prepare(*rows)
    sampler = settings.sampler(data.sample)
    budget.reserve_for_finishing(len(data.whole.y))
    with progress(parameters["verbose"], done, generations) as report:
        outcome = search(
            settings, sampler, start, generations, budget, parameters["n_jobs"], report
        )
        finisher = Finisher(settings, sampler, data, budget.overdue)
        front, chosen = finisher.front(outcome.programs)

    log, bound = outcome.history, settings.grammar
    losses = [finisher.loss.from_relative(fitness) for fitness in log[:, FITNESS].tolist()]
    record = Record(
        names=names,
        y_mean=data.whole.y_mean(),
        front=front,
        chosen=chosen,
        nonterminals=list(bound.nonterminals),
        rules=list(zip(bound.tables.rules["owner"][:-1].tolist(), bound.rule_texts, strict=True)),
        probabilities=np.array([bound.prior[:-1], outcome.probabilities[:-1]]),
        history=np.column_stack([np.sqrt(log[:, FITNESS]), losses, log[:, SIZE:]]),
        stages=[(at, finisher.stage(program)) for at, program in outcome.stages],
        search=suspend(parameters, grammar, outcome.state),
    )
    return record.after(earlier) if earlier else record
