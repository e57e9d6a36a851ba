"""Find out the kind of noise before the search, by a short one."""

import dataclasses

from sgeregressor._finishing.candidates import refitted, shortlist
from sgeregressor._finishing.judge import Judge
from sgeregressor._finishing.linear import with_power_law
from sgeregressor._finishing.noise_choice import choose_noise, noise_kinds
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.noise import CONSTANT_NOISE, Noise
from sgeregressor._scoring.scorer import Scorer
from sgeregressor._search.budget import Budget
from sgeregressor._search.run import search
from sgeregressor._search.schedule import FLOAT32_FROM
from sgeregressor._search.settings import Settings

_GENERATIONS = FLOAT32_FROM - 1
_SEARCHED_ROWS, _JUDGED_ROWS = 256, 1024

_TIME_SHARE = 0.1
"""The most of ``max_time`` that the short search takes."""

_N_JUDGED = 6


def guess_noise(
    settings: Settings, likelihood: Likelihood, seed: int, budget: Budget, n_jobs: int | None
) -> Noise:
    """Return the model of the noise that the search should assume."""
    kinds = noise_kinds(settings, likelihood)
    if kinds == ["constant"]:
        return CONSTANT_NOISE
    settings = dataclasses.replace(settings, n_islands=1, by_description_length=True)
    trial = likelihood.on(likelihood.rows.head(_SEARCHED_ROWS), Noise(kinds[-1]))
    with budget.share(_TIME_SHARE):
        sampler = settings.sampler(trial)
        programs = search(settings, sampler, seed, _GENERATIONS, budget, n_jobs, None).programs
    judged = trial.on(likelihood.rows.head(_JUDGED_ROWS))
    judge = Judge(settings, judged, Scorer(settings.objective))
    found = with_power_law(judge, refitted(judge, programs[:_N_JUDGED], budget.overdue))
    leaders = shortlist(judge, found)
    if not leaders:
        return Noise(kinds[0])
    noise = choose_noise(judge, leaders).noise
    return noise._replace(rough=noise.formula is not None)
