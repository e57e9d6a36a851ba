"""How a time limit is shared out, on a clock that the tests turn."""

import gc

import numpy as np
import pytest
from helpers import quick

from sgeregressor._proposers.evolution import by_urgency
from sgeregressor._scoring import scorer
from sgeregressor._search.budget import Budget, while_in_time


@pytest.fixture
def clock(monkeypatch):
    seconds = [0.0]
    monkeypatch.setattr(Budget, "elapsed", lambda self: seconds[0])
    return seconds


def test_finishing_lies_within_the_limit(clock):
    budget = Budget(10)
    budget.reserve_for_finishing(0.2, 0)
    clock[0] = 8.9
    assert budget.spent()
    assert not budget.overdue()
    clock[0] = 10.01
    assert budget.overdue()


def test_a_wide_table_leaves_its_report_more_time(clock):
    narrow, wide = Budget(1), Budget(1)
    narrow.reserve_for_finishing(0.0, 10_000, 2)
    wide.reserve_for_finishing(0.0, 10_000, 200)
    assert 0.9 <= wide.left_for_finishing() < narrow.left_for_finishing() < 1


@pytest.mark.parametrize(("max_time", "is_deferred"), [(5, True), (None, False)])
def test_a_short_limit_puts_off_full_collections_until_its_fit_ends(max_time, is_deferred):
    before, seen = gc.get_threshold(), []

    def fail(generation):
        seen.append(gc.get_threshold())
        raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError):
        quick(max_time=max_time).fit(np.arange(20.0)[:, None], np.arange(20.0), monitor=fail)
    assert (seen != [before]) == is_deferred
    assert gc.get_threshold() == before


def test_a_step_takes_its_share_of_what_is_left(clock):
    budget = Budget(10)
    clock[0] = 6
    out_of_time = budget.step(0.25)
    clock[0] = 6.9
    assert not out_of_time()
    clock[0] = 7.1
    assert out_of_time()


def test_a_step_without_a_limit_ends_only_after_an_interrupt(clock):
    budget = Budget(None)
    out_of_time = budget.step(0.5)
    clock[0] = 1000
    assert not out_of_time()
    budget.interrupted = True
    assert out_of_time()


def test_the_first_items_come_even_if_the_time_is_up():
    assert list(while_in_time(range(9), lambda: True, 2)) == [0, 1]
    assert list(while_in_time(range(3), lambda: False, 0)) == [0, 1, 2]


@pytest.mark.parametrize("n_rows", [300, 10_000])
def test_a_fit_ends_near_its_limit_if_each_formula_takes_a_tick(n_rows, clock, monkeypatch):
    def timed(population, slots, *rest):
        clock[0] += 2e-3 if len(slots) == 1 else 1e-4 * len(slots)
        return score(population, slots, *rest)

    random = np.random.default_rng(0)
    X = random.uniform(1, 3, (n_rows, 6))
    y = X[:, 0] * np.sin(3 * X[:, 1]) + X[:, 2] + random.normal(0, 0.3, n_rows)
    score = scorer.score
    monkeypatch.setattr(scorer, "score", timed)
    model = quick(generations=None, max_time=1).fit(X, y)
    assert 0.9 < clock[0] < 1.05
    assert model.pareto_front_["size"].min() == 1
    assert model.score(X, y) > 0.8


def test_the_best_and_the_shortest_formulas_are_refitted_even_if_the_time_is_up():
    sizes = list(range(60, 0, -2))
    assert [sizes[place] for place in by_urgency(sizes, lambda: True)] == [
        *range(60, 48, -2),
        *range(2, 14, 2),
    ]
    assert sorted(by_urgency(sizes, lambda: False)) == list(range(30))
