"""Find out the kind of noise before the search, by a short one."""

import dataclasses

from sgeregressor._finishing.candidates import refitted, shortlist
from sgeregressor._finishing.judge import Judge
from sgeregressor._finishing.linear import with_power_law
from sgeregressor._finishing.noise_choice import choose_noise, noise_kinds
from sgeregressor._likelihoods.base import Likelihood
from sgeregressor._likelihoods.noise import POWERS, Noise, first_guess
from sgeregressor._scoring.scorer import Scorer
from sgeregressor._search.budget import Budget
from sgeregressor._search.run import search
from sgeregressor._search.schedule import FLOAT32_FROM
from sgeregressor._search.settings import Settings

_GENERATIONS = FLOAT32_FROM - 1
_SEARCHED_ROWS, _JUDGED_ROWS = 256, 1024

_TIME_SHARE = 0.1
"""The most of ``max_time`` that the short search takes, and again the choice."""

_FEWEST_SECONDS = 0.5
"""With less time for the search, the kind of noise is chosen only after it."""

_N_JUDGED = 6

_POOR_FIT = 0.5
"""A formula that leaves more of the variance cannot size the errors. Its weights would turn the
search away from the large rows, which it has yet to explain."""


def guess_noise(
    settings: Settings, likelihood: Likelihood, seed: int, budget: Budget, n_jobs: int | None
) -> Noise:
    """Return the model of the noise that the search should assume."""
    kinds = noise_kinds(settings, likelihood)
    if "mixed" in kinds[1:]:  # a rough formula's errors on the small rows would pass for a floor
        kinds.remove("mixed")
    if not POWERS[kinds[-1]]:
        return Noise(kinds[-1])
    if budget.left() < _FEWEST_SECONDS:
        return first_guess(kinds[0], likelihood.rows)
    settings = dataclasses.replace(
        settings, n_islands=1, by_description_length=True, ends_early=False, families=()
    )
    rows = likelihood.rows.head(_SEARCHED_ROWS)
    trial = likelihood.on(rows, first_guess(kinds[-1], rows))
    with budget.share(_TIME_SHARE):
        sampler = settings.sampler(trial)
        programs = search(settings, sampler, seed, _GENERATIONS, budget, n_jobs, None).programs
    judged = trial.on(likelihood.rows.head(_JUDGED_ROWS))
    judge = Judge(settings, judged, Scorer(settings.objective))
    out_of_time = budget.step(_TIME_SHARE)
    found = with_power_law(judge, refitted(judge, programs[:_N_JUDGED], out_of_time))
    leaders = shortlist(judge, found, out_of_time)
    if not leaders:
        return first_guess(kinds[0], rows)
    chosen = choose_noise(judge, leaders, kinds, out_of_time)
    if len(kinds) > 1 and min(chosen.refit(c).fit.loss for c in leaders[:2]) > _POOR_FIT:
        return Noise(kinds[0])
    return chosen.noise._replace(rough=chosen.noise.formula is not None)
