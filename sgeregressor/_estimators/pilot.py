"""Find out the kind of noise before the search, by a short search under each kind."""

import dataclasses
from typing import Any

from sgeregressor._expression.serial import nodes_from_data, nodes_to_data
from sgeregressor._finishing.candidates import noise_cost, refitted, relative_to_best, shortlist
from sgeregressor._finishing.judge import NEARLY_EXACT, Candidate, Judge, shortest
from sgeregressor._finishing.linear import with_power_law
from sgeregressor._scoring.data import Data, count_observations
from sgeregressor._scoring.noise import CONSTANT_NOISE, Noise, may_be_relative
from sgeregressor._scoring.scorer import Scorer
from sgeregressor._search.budget import Budget
from sgeregressor._search.run import search
from sgeregressor._search.schedule import FLOAT32_FROM
from sgeregressor._search.settings import Settings

_GENERATIONS, _ROWS = FLOAT32_FROM - 1, 256

_TIME_SHARE = 0.1
"""The most of ``max_time`` that each short search takes."""

_N_JUDGED = 6


def _trial(
    settings: Settings, data: Data, noise: Noise, seed: int, budget: Budget, n_jobs: int | None
) -> tuple[Judge, Candidate | None]:
    """Search briefly, and return the formula with the shortest description."""
    objective = settings.objective
    sampler = settings.sampler(noise.weigh(data.sample, objective), data.n_observations)
    with budget.share(_TIME_SHARE):
        programs = search(settings, sampler, seed, _GENERATIONS, budget, n_jobs, None).programs
    judge = Judge(settings, data, noise, Scorer(objective))
    found = refitted(judge, programs[:_N_JUDGED], budget.overdue)
    leaders = shortlist(judge, with_power_law(judge, found))
    return judge, leaders[0] if leaders else None


def choose_noise(
    settings: Settings, data: Data, seed: int, budget: Budget, n_jobs: int | None
) -> Noise:
    """Return the model of the noise that the search should assume."""
    if settings.noise == "constant":
        return CONSTANT_NOISE
    asked = settings.noise == "relative"
    if not asked and not may_be_relative(data.sample, settings.objective):
        return CONSTANT_NOISE
    settings = dataclasses.replace(settings, n_islands=1, by_description_length=True)
    head = data.sample.head(_ROWS)
    data = Data(head, head, count_observations(head), data.repeats[:_ROWS])

    judge, best = _trial(settings, data, Noise(relative=True), seed, budget, n_jobs)
    if best is None:
        return Noise(relative=asked)
    relative = Noise(True, best.fit.nodes, rough=True)
    if asked:
        return relative
    if best.fit.loss < NEARLY_EXACT:  # the stricter kind leaves nothing to choose by
        return relative
    constant, rival = _trial(settings, data, CONSTANT_NOISE, seed, budget, n_jobs)
    # Each kind is judged on both formulas, so that the luckier search does not decide.
    formulas = [best] if rival is None else [best, rival]

    def cost(judge: Judge) -> float:
        return noise_cost(judge, shortest(judge.weigh(judge.refit(c)) for c in formulas))

    return relative if cost(relative_to_best(judge, best)) < cost(constant) else CONSTANT_NOISE


def noise_to_data(noise: Noise, settings: Settings, data: Data) -> dict[str, Any]:
    """Return a model of the noise as plain data, with what it was concluded from."""
    formula = None if noise.formula is None else nodes_to_data(noise.formula)
    return {"relative": noise.relative, "formula": formula, "basis": _basis(settings, data)}


def saved_noise(saved: dict[str, Any] | None, settings: Settings, data: Data) -> Noise | None:
    """Undo `noise_to_data`, unless the rows or the parameters have changed since."""
    if saved is None or saved["basis"] != _basis(settings, data):
        return None
    items, n_columns = saved["formula"], data.sample.X.shape[1]
    formula = None if items is None else nodes_from_data(items, n_columns)
    return Noise(saved["relative"], formula, rough=formula is not None)


def _basis(settings: Settings, data: Data) -> str:
    loss = settings.objective.loss
    return f"{settings.noise} {'custom' if callable(loss) else loss} {data.sample.fingerprint()}"
