"""Invariants of the search on random grammars."""

import dataclasses

import numpy as np
import pytest
from helpers import assert_exports_equal, fitter_of, island_of, model_of, quick, quick_paper
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from strategies import grammars

from sgeregressor._base.errors import FormulaError
from sgeregressor._expression.evaluation import evaluate
from sgeregressor._expression.nodes import nesting
from sgeregressor._expression.reader import read_formula
from sgeregressor._grammar.derivation import derive
from sgeregressor._scoring.refit import decode
from sgeregressor._search.budget import Budget

pytestmark = pytest.mark.filterwarnings("ignore:Unreachable")

X = np.random.default_rng(0).uniform(0.5, 2, (20, 2))
Y = X[:, 0] * np.sin(X[:, 1]) + 1


def sentence(grammar, genes):
    """Expand genes into text by plain recursion. Return it with the derivation's depth."""
    genes = iter(genes)

    def expand(owner):
        rule, value = next(genes)
        assert grammar.tables.rules["owner"][rule] == owner
        if owner == len(grammar.nonterminals):
            return f"({value!r})" if np.isfinite(value) else "const", 0
        parts, cursor = [], grammar.tables.rules["first_symbol"][rule]
        while (symbol := grammar.tables.symbols[cursor]) != -1:
            token = grammar.tokens[-2 - symbol] if symbol < 0 else None
            space = "" if token is None or token.kind == "number" else " "
            parts.append((f"{token}{space}", 0) if token else expand(symbol))
            cursor += 1
        return "".join(text for text, _ in parts), 1 + max((d for _, d in parts), default=0)

    result = expand(0)
    assert next(genes, None) is None
    return result


@given(
    grammars(),
    st.sampled_from(["subtree", "lists"]),
    st.sampled_from(["psge", "sge", "copsge"]),
    st.sampled_from(["terms", None]),
    st.integers(3, 7),
    st.integers(12, 90),
)
def test_every_child_is_a_sentence_within_the_limits(
    grammar, variation, representation, scaling, max_depth, max_size
):
    model = quick(
        grammar=grammar,
        variation=variation,
        representation=representation,
        scaling=scaling,
        survival="elitist",  # so that every child stays to be looked at
        population_size=25,
        max_depth=max_depth,
        max_size=max_size,
    )
    island, _ = island_of(model, X, Y, generations=3)
    population, n_valid = island.population, 0
    for slot in island.ranked:
        individual = population.individuals[slot]
        if individual["n_nodes"] == 0:
            continue
        n_valid += 1
        genes = population.genes[slot, : individual["n_read"]][["rule", "codon"]].tolist()
        text, depth = sentence(island.settings.grammar, genes)
        program = decode(population.nodes[slot, : individual["n_nodes"]], island.settings.objective)
        assert depth <= max_depth
        assert len(program) <= individual["size"] <= island.settings.limits.max_size
        assert nesting(program) <= 100
        if individual["fitness"] < np.inf:
            expected = evaluate(read_formula(text, None, ()), X, {})
            np.testing.assert_array_equal(evaluate(program, X, {}), expected)
    assert n_valid >= 20


@settings(max_examples=40)
@given(grammars(), st.sampled_from([quick, quick_paper]))
def test_every_export_equals_predict(grammar, make):
    model = make(grammar=grammar, population_size=30, generations=3, max_size=30).fit(X, Y)
    predictions = model.predict(X)
    assume(np.allclose(model.best_expression_(X * (1 + 1e-13)), predictions, 1e-9))
    assert_exports_equal(model.best_expression_, X, predictions)
    assert model.pareto_front_["size"].max() <= 30


@settings(max_examples=40)
@given(grammars())
def test_without_scaling_every_formula_on_the_front_is_a_sentence(grammar):
    assume("<open> x" not in grammar)  # the parser adds brackets only where one rule has both
    model = quick(grammar=grammar, scaling=None, population_size=30, generations=3, max_size=20)
    bound = island_of(model, X, Y)[0].settings.grammar
    for expression in model.fit(X, Y).pareto_front_["expression"]:
        text, _ = sentence(bound, derive(bound, expression._nodes, weighted_terms=False))
        np.testing.assert_allclose(evaluate(read_formula(text, None, ()), X, {}), expression(X))


def test_only_a_sum_that_fails_term_by_term_is_given_up_when_the_time_is_up():
    grammar = fitter_of(X, Y).settings.grammar
    plain = " + ".join(f"1.5*x0*exp({rate}.5*x1)" for rate in range(5))
    nodes = model_of(plain).nodes
    assert derive(grammar, nodes, True, lambda: True) == derive(grammar, nodes, True)
    nodes = model_of(f"{plain} + step(step(x0))**x1").nodes
    with pytest.raises(FormulaError, match="cannot derive"):
        derive(grammar, nodes, True)
    with pytest.raises(FormulaError, match="time is up"):
        derive(grammar, nodes, True, lambda: True)


def test_a_formula_that_one_share_of_the_time_gave_up_is_derived_in_the_next():
    grammar = "<s> ::= <s> + <s> | <t> | <t> + exp(<t>)\n<t> ::= x[0] | x[1] | sin(<s>) | <t>*<t>"
    problem = fitter_of(X, Y, grammar=grammar, max_size=200).problem
    problem = dataclasses.replace(problem, budget=Budget(3600))
    waves = " + ".join("x0*sin(" * depth + "x1" + ")" * depth for depth in range(1, 8))
    nodes = model_of(f"{waves} + exp(x0)").nodes
    with problem.budget.share(0.0):
        assert problem.prior_cost(nodes) == np.inf
    assert problem.prior_cost(nodes) < np.inf
