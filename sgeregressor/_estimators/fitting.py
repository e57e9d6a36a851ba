"""The steps of ``fit``, from checked data to a record."""

from typing import Any

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._estimators.binding import make_settings
from sgeregressor._estimators.parameters import Parameters
from sgeregressor._estimators.pilot import choose_noise, noise_to_data, saved_noise
from sgeregressor._estimators.progress import progress
from sgeregressor._estimators.record import Record
from sgeregressor._estimators.warm_start import resume, suspend
from sgeregressor._finishing.front import finish, whole_formulas
from sgeregressor._finishing.judge import Judge
from sgeregressor._grammar.grammar import Grammar
from sgeregressor._scoring.data import prepare
from sgeregressor._scoring.losses import table_loss
from sgeregressor._scoring.scorer import Scorer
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
    if earlier:
        grammar, state = resume(earlier.search, parameters, done)
        seed = state["islands"][0]["schedule"]["seed"]
    else:
        grammar, state, seed = (
            Grammar(parameters["grammar"]),
            None,
            _seed(parameters["random_state"]),
        )
    settings, data = make_settings(parameters, grammar, names), prepare(*rows)
    objective = settings.objective
    budget.reserve_for_finishing(len(data.whole.y))
    with progress(parameters["verbose"], done, generations) as report:
        noise = saved_noise(state["noise"], settings, data) if state else None
        noise = noise or choose_noise(settings, data, seed, budget)
        sampler = settings.sampler(noise.weigh(data.sample, objective), data.n_observations)
        outcome = search(
            settings, sampler, state or seed, generations, budget, parameters["n_jobs"], report
        )
        judge = Judge(settings, data, noise, Scorer(objective))
        front = finish(judge, outcome.programs, budget.overdue)

    log, bound = outcome.history, settings.grammar
    searched = sampler.sample if noise.relative else data.whole
    loss = table_loss(objective.loss, searched, sampler.threshold)
    losses = [loss.from_relative(fitness) for fitness in log[:, FITNESS].tolist()]
    formulas = whole_formulas(judge, [program for _, program in outcome.stages])
    state = {**outcome.state, "noise": noise_to_data(noise, settings, data)}
    record = Record(
        names=names,
        y_mean=data.whole.y_mean(),
        front=front.rows,
        chosen=front.chosen,
        noise=front.noise.kind,
        nonterminals=list(bound.nonterminals),
        rules=list(zip(bound.tables.rules["owner"][:-1].tolist(), bound.rule_texts, strict=True)),
        probabilities=np.array([bound.prior[:-1], outcome.probabilities[:-1]]),
        history=np.column_stack([np.sqrt(log[:, FITNESS]), losses, log[:, SIZE:]]),
        stages=[(at, nodes) for (at, _), nodes in zip(outcome.stages, formulas, strict=True)],
        search=suspend(parameters, grammar, state),
    )
    return record.after(earlier) if earlier else record
