"""The published method, on cases worked by hand."""

import numpy as np
import pytest
from helpers import island_of, quick, quick_paper, settings_of

from sgeregressor._base.arrays import GENE
from sgeregressor._expression.printing import to_text
from sgeregressor._expression.rounding import Rounding
from sgeregressor._kernels.breeding.breed import CHILD, COPY, ORDER, breed
from sgeregressor._kernels.generation import Draws, update_probabilities
from sgeregressor._scoring.refit import decode
from sgeregressor._search.population import new_population, pack, widened
from sgeregressor._search.survival import ParetoSurvival, Quota, staircase
from sgeregressor._search.worker import new_workbench

GRAMMAR = """
<e>  ::= <e> <op> <e> | <v>
<op> ::= + | *
<v>  ::= x[0] | x[1] | 1
"""
INDIRECT = "<e> ::= <sum> | x[0]\n<sum> ::= <e> + x[1]"


class Nursery:
    """Runs the breeding kernel on genotypes that a test writes."""

    def __init__(self, grammar=GRAMMAR, **parameters):
        self.settings = settings_of(quick_paper(grammar=grammar, **parameters))
        self.population = widened(new_population(self.settings, 402), 512, 512)
        self.population.rates[:] = self.settings.rates
        if self.population.probabilities.size:
            self.population.probabilities[:] = self.settings.grammar.prior

    def put(self, slot, *lists):
        first = self.settings.grammar.tables.nonterminals["first_rule"]
        genes = [(first[o], o, codon) for o, codons in enumerate(lists) for codon in codons]
        self.population.genes[slot, : len(genes)] = genes
        self.population.individuals["n_genes"][slot] = len(genes)

    def make(self, kind, count=1, ranked=(0,), probabilities=None):
        orders = np.zeros(count, ORDER)
        orders["slot"], orders["kind"] = 2 + np.arange(count), kind
        orders["seed"] = np.random.default_rng(0).integers(2**63, size=count)
        s = self.settings
        table = s.grammar.prior if probabilities is None else np.array(probabilities)
        ranked, seen = np.array(ranked, np.int32), np.zeros(1, np.uint32)
        bench = new_workbench(s)
        breed(
            s.grammar.tables,
            s.limits,
            s.method,
            table,
            np.empty((0, 0)),
            self.population,
            ranked,
            seen,
            orders,
            bench,
        )
        return orders["slot"]

    def text(self, slot=2):
        nodes = self.population.nodes[slot, : self.population.individuals["n_nodes"][slot]]
        return to_text(decode(nodes, self.settings.objective), ["a", "b"], Rounding(None))

    def codons(self, slot, owner):
        genes = self.population.genes[slot, : self.population.individuals["n_genes"][slot]]
        return genes["codon"][genes["owner"] == owner].tolist()


def mapped(*lists, probabilities=None, **parameters):
    nursery = Nursery(**parameters)
    nursery.put(0, *lists)
    nursery.make(COPY, probabilities=probabilities)
    return nursery


def test_each_list_is_read_in_order_from_the_left():
    assert mapped([0.2, 0.9, 0.7], [0.6], [0.5, 0.1]).text() == "b*a"


def test_a_codon_on_a_boundary_takes_the_earlier_rule():
    assert mapped([0.5, 1.0, 1.0], [0.5], [0.0, 1.0]).text() == "a + 1"


def test_the_text_is_read_with_ordinary_precedence():
    # The derivation is (a + b) * a, but it has no brackets.
    nursery = mapped([0.1, 0.1, 0.9, 0.9, 0.9], [0.1, 0.9], [0.1, 0.5, 0.1])
    assert nursery.text() == "a + b*a"


def test_other_probabilities_make_the_same_genotype_another_formula():
    assert mapped([0.9], [], [0.3]).text() == "a"
    assert (
        mapped([0.9], [], [0.3], probabilities=[0.5, 0.5, 0.5, 0.5, 0.1, 0.1, 0.8, 1]).text() == "1"
    )


def test_unread_codons_stay_and_short_lists_grow():
    nursery = mapped([0.9, 0.25], [0.75], [])
    assert [nursery.codons(2, 0), nursery.codons(2, 1)] == [[0.9, 0.25], [0.75]]
    assert len(nursery.codons(2, 2)) == 1


def test_past_the_depth_limit_recursive_rules_are_left_out():
    # Depths 0 and 1 may recurse, so a list of zeros gives a full tree of four leaves.
    assert mapped([0.0] * 9, [0.0] * 9, [0.0] * 9, max_depth=1).text() == "a + a + a + a"


def test_the_rules_that_remain_are_renormalised():
    grammar = "<s> ::= <e>\n<e> ::= <e> + <e> | x[0] | x[1]"
    texts = [mapped([0], [codon], grammar=grammar, max_depth=0).text() for codon in (0.45, 0.55)]
    assert texts == ["a", "b"]


@pytest.mark.parametrize(("rule", "n_sums"), [("direct", 6), ("shortest", 3), ("strict", 1)])
def test_only_the_later_depth_rules_see_indirect_recursion(rule, n_sums):
    nursery = mapped([0.0] * 6 + [1.0], [], grammar=INDIRECT, max_depth=4, depth_rule=rule)
    assert nursery.text().count("+") == n_sums


def test_the_size_cap_ends_a_derivation_that_the_depth_limit_misses():
    assert mapped([0.0] * 200, [], grammar=INDIRECT, max_size=21).text().count("+") == 10


def learn(tables, probabilities, rules, factor):
    genes, new = np.zeros(len(rules), GENE), np.zeros((2, len(probabilities)))
    genes["rule"] = rules
    draws = Draws(0.0, probabilities, np.ones(len(probabilities)))
    update_probabilities(tables, probabilities, genes, factor, draws, new)
    return new[0]


def test_probability_update():
    grammar = Nursery().settings.grammar
    # <e> chose its rules once and twice, <op> has no codon, and <v> chose x[1] twice.
    updated = learn(grammar.tables, grammar.prior, np.array([0, 1, 1, 5, 5]), 0.3)
    np.testing.assert_allclose(updated[:4], [0.6 / 1.3, 0.7 / 1.3, 0.5, 0.5])
    np.testing.assert_allclose(updated[4:7], np.array([0.7, 1.9, 0.7]) / 3.3)


def test_the_best_ever_and_the_best_child_teach_in_turn(X, y):
    island, threads = island_of(quick_paper(learning_factor=0.2), X, y, generations=6)
    differed = 0
    for _ in range(6):
        teachers = island.archive[-1], island.best_child[0]
        expected = [
            learn(island.settings.grammar.tables, island.probabilities, rules, 0.2)
            for rules in (pack(island.population, np.array([t]))["rules"] for t in teachers)
        ]
        turn = island.schedule.generation % 2
        island.step(threads)
        np.testing.assert_array_equal(island.probabilities, expected[turn])
        differed += not np.array_equal(*expected)
    assert differed


def crossed(**parameters):
    """Return the children that have lists of both parents, and which lists the fitter gave."""
    nursery = Nursery(sigma=0.0, **parameters)
    nursery.put(0, [0.91], [0.11], [0.12])
    nursery.put(1, [0.92], [0.21], [0.22])
    nursery.population.rates[:2] = [[1e-9] * 3, [2e-9] * 3]
    slots = nursery.make(CHILD, 400, ranked=(0, 1))
    lists = np.array([[nursery.codons(slot, owner)[0] for owner in range(3)] for slot in slots])
    from_fitter = lists == [0.91, 0.11, 0.12]
    assert (from_fitter | (lists == [0.92, 0.21, 0.22])).all()
    mixed = from_fitter.any(axis=1) & ~from_fitter.all(axis=1)
    assert mixed.sum() > 30
    return nursery.population.rates[slots[mixed]] == 1e-9, from_fitter[mixed]


def test_a_child_inherits_the_fitter_parents_array():
    assert crossed()[0].all()


def test_a_random_parent_gives_the_whole_array():
    fitter = crossed(inheritance="random")[0]
    assert (fitter == fitter[:, :1]).all()
    assert 0.3 < fitter.mean() < 0.7


def test_each_rate_can_go_with_its_list():
    np.testing.assert_array_equal(*crossed(inheritance="with_list"))


def test_a_rate_of_zero_freezes_its_list_and_unread_codons_never_mutate():
    nursery = Nursery(mutation="standard", mutation_rate={"e": 0.0, "<op>": 1.0, "v": 1.0})
    nursery.put(0, [0.2, 0.9, 0.7], [0.6, 0.3], [0.5, 0.1])
    for slot in nursery.make(CHILD, 50):
        assert nursery.codons(slot, 0) == [0.2, 0.9, 0.7]
        read, unread = nursery.codons(slot, 1)
        assert (read != 0.6, unread) == (True, 0.3)
        assert all(0 <= codon <= 1 for codon in nursery.codons(slot, 2))


def test_a_rate_of_zero_freezes_its_nonterminal_under_subtree_variation(X, y):
    grammar = "<s> ::= <f>(<v>)\n<f> ::= sin | cos | exp\n<v> ::= x[0] | x[1]"
    rates = {"f": 0.0, "v": 0.5}
    model = quick(grammar=grammar, population_size=1, mutation="standard", mutation_rate=rates)
    island, threads = island_of(model, X, y)
    seen = set()
    while not island.schedule.restart:  # a new population draws every rule anew
        island.step(threads)
        seen.add(tuple(island.population.genes["rule"][island.best_child[0], 1:3]))
    assert [len(set(column)) for column in zip(*seen, strict=True)] == [1, 2]


def test_rates_take_gaussian_steps_and_are_clipped():
    nursery = Nursery(sigma=0.02, mutation_rate={"e": 0.5, "op": 0.0, "v": 1.0})
    nursery.put(0, [0.9], [], [0.1])
    rates = nursery.population.rates[nursery.make(CHILD, 400)]
    assert rates[:, 0].std() == pytest.approx(0.02, rel=0.15)
    assert (rates[:, 1] == 0).mean() == pytest.approx(0.5, abs=0.1)
    assert rates[:, 2].max() == 1


@pytest.mark.parametrize("make", [quick, quick_paper])
@pytest.mark.parametrize("still", [{"sigma": 0}, {"mutation": "standard"}])
def test_rates_stay_without_a_step(make, still, X, y):
    model = make(mutation_rate=0.25, **still).fit(X, y)
    assert (model.mutation_array_ == 0.25).all()
    assert (model.history_.filter(like="rate_") == 0.25).all(axis=None)


def test_self_tuned_rates_leave_a_bad_start(X, noisy):
    rates = quick_paper(sigma="auto", mutation_rate=1.0, generations=30).fit(X, noisy).history_
    assert rates.filter(like="rate_").iloc[-1].median() < 0.3


def test_sge_mutates_to_a_different_rule_and_learns_nothing(X, y):
    nursery = Nursery(representation="sge", mutation="standard", mutation_rate={"e": 0, "v": 1})
    nursery.put(0, [0.0], [], [0.0])
    nursery.population.genes["rule"][0, 0] = 1
    assert {nursery.text(slot) for slot in nursery.make(CHILD, 40)} == {"b", "1"}
    table = quick_paper(representation="sge").fit(X, y).rule_probabilities_
    np.testing.assert_array_equal(table["probability"], table["initial_probability"])


def test_copsge_mutates_each_childs_own_table():
    nursery = Nursery(representation="copsge")
    nursery.put(0, [0.9], [], [0.1])
    tables = nursery.population.probabilities[nursery.make(CHILD, 400)][:, 4:7]
    np.testing.assert_allclose(tables.sum(axis=1), 1)
    changed = tables[np.ptp(tables, axis=1) > 0]
    assert len(changed) / 400 == pytest.approx(1 - 0.95**3, abs=0.05)
    assert all(len(set(table.round(12))) == 2 for table in changed)


def test_survival_by_fronts_puts_duplicates_last():
    individuals = new_population(Nursery().settings, 6).individuals
    individuals["complexity"] = [3, 5, 5, 7, 3, 9]
    individuals["fitness"] = [0.5, 0.2, 0.4, 0.3, 0.5, np.inf]
    individuals["key"] = [1, 2, 3, 4, 1, 6]
    slots = np.arange(6, dtype=np.int32)
    assert ParetoSurvival().select(individuals, slots, Quota(6, 6, 0.0, 9))[0].tolist() == [
        1,
        0,
        3,
        2,
        4,
    ]
    kept, cutoffs = ParetoSurvival().select(individuals, slots, Quota(2, 2, 0.0, 9))
    assert kept.tolist() == [1, 0]
    assert cutoffs[2:7].tolist() == [np.inf, 0.5, 0.5, 0.2, 0.2]
    kept, of_two_parents = ParetoSurvival().select(individuals, slots, Quota(6, 2, 0.0, 9))
    assert len(kept) == 5
    np.testing.assert_array_equal(of_two_parents, cutoffs)
    assert staircase(individuals, slots, 0.0, 10).tolist() == [0, 1]
