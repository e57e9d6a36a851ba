"""Estimate the default grammar's weights from how often known laws use each rule.

Each law counts by its simplest known derivation, which is the cheapest under equal weights. That is
one of a spelling of it, or of an exact formula that a search finds on rows without noise. Searches
supply forms that no spelling does, such as ``inv(1 + const/x)`` for ``a*x/(b + x)``. What they find
depends on the present weights, so a second run may give slightly other counts.
"""

import re
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import equations
import laws
import numpy as np
import pandas as pd
import report
import sympy
from harness import parser, run_all

from sgeregressor import Grammar, PSGESymbolicRegressor
from sgeregressor._base.errors import FormulaError
from sgeregressor._estimators.binding import _PARAMETER_COST
from sgeregressor._expression.nodes import ADD, DIV, MUL, POW, SUB, Node, chain, number
from sgeregressor._grammar.binding import bind
from sgeregressor._grammar.derivation import derive
from sgeregressor._grammar.grammar import check_text
from sgeregressor._grammar.rules import write_rules

GRAMMAR = Path(__file__).resolve().parents[1] / "grammars" / "extended.bnf"
RULES = Grammar("extended")._checked.rules

SMOOTHING = 2
"""Added to each rule's count. Less predicts other laws no better, and rare rules get few tries."""

KEPT = "sum"
"""This keeps its weights. Laws have fewer terms than tables, which would be fitted worse."""

OF_SUMS = (KEPT, "inner-sum", "exponent", "log-term", "base")
"""These do not count by the simplest derivation, but as if each law were such a sum."""

N_ROWS, GENERATIONS, EXACT, N_FOLDS = 200, 150, 1e-24, 5


class Law(NamedTuple):
    """A formula in x0, x1, ..., and rows on which it holds."""

    name: str
    formula: sympy.Expr
    X: np.ndarray


def _with_constants(form, columns, constants, X, name):
    """Return an accepted form with its fitted constants, on rows that fill the measured ranges."""
    formula, _ = laws.read_law(form, columns)
    fitted = formula.subs({sympy.Symbol(key): value for key, value in constants.items()})
    return Law(
        name, fitted, np.random.default_rng(0).uniform(X.min(0), X.max(0), (N_ROWS, X.shape[1]))
    )


def accepted_forms(data):
    for row in pd.read_csv(data / "real.csv").to_dict("records"):
        columns = row["columns"].split(";")
        table = pd.read_csv(data / "real" / f"{row['name']}.csv").dropna(
            subset=[*columns, row["target"]]
        )
        names = sorted(set(re.findall(r"\bb\d+\b", row["accepted_form"])))
        model = PSGESymbolicRegressor.from_formula(row["accepted_form"], names, random_state=0)
        with warnings.catch_warnings(action="ignore"):
            constants = model.fit(table[columns], table[row["target"]]).constants_["value"]
        yield _with_constants(
            row["accepted_form"], columns, constants, table[columns].to_numpy(float), row["name"]
        )


def certified_forms(data):
    for row in pd.read_csv(data / "nist.csv").to_dict("records"):
        table = pd.read_csv(data / "nist" / f"{row['name']}.csv").drop(columns="y")
        values = enumerate(row["certified"].split(";"), start=1)
        constants = {f"b{place}": float(value) for place, value in values}
        yield _with_constants(row["model"], list(table), constants, table.to_numpy(), row["name"])


def known_laws(data):
    for table in ("equations.csv", "measured_laws.csv"):
        for row in pd.read_csv(data / table).to_dict("records"):
            experiment = laws.Experiment(row, 1, 0)
            yield Law(row["name"], experiment.truth, experiment.X_clean[:N_ROWS])
    for row in equations.feynman_equations(data):
        names, *ends = zip(*(v.split(":") for v in row["variables"].split(";")), strict=True)
        X = np.random.default_rng(0).uniform(*np.float64(ends), (N_ROWS, len(names)))
        yield Law(row["name"], laws.read_law(row["formula"], names)[0], X)
    yield from accepted_forms(data)
    yield from certified_forms(data)


def _call(name, operand):
    return (*operand, Node(name, 1))


def _spell_power(base, exponent):
    if exponent.is_number and exponent < 0 and -exponent in (1, 2, sympy.S.Half):
        return _call("inv", spell(base**-exponent))
    if exponent in (2, sympy.S.Half):
        return _call("square" if exponent == 2 else "sqrt", spell(base))
    return (*spell(base), *spell(exponent), POW)


def _spell_product(formula):
    factor, rest = formula.as_independent(*formula.free_symbols, as_Add=False)
    if factor != 1:
        return (number(factor), *spell(rest), MUL)
    parts = sympy.Mul.make_args(rest)
    below = [1 / p for p in parts if p.is_Pow and p.exp.is_number and p.exp < 0]
    above = [part for part in parts if 1 / part not in below]
    if not above:
        return _call("inv", chain(MUL, list(map(spell, below))))
    product = chain(MUL, list(map(spell, above)))
    return (*product, *chain(MUL, list(map(spell, below))), DIV) if below else product


def _spell_sum(formula):
    constant, rest = formula.as_independent(*formula.free_symbols, as_Add=True)
    terms = sorted(sympy.Add.make_args(rest), key=lambda term: term.as_coeff_Mul()[0] != 1)
    first, *others = [constant] * bool(constant) + terms
    nodes = spell(first)
    for term in others:
        subtracted = term.as_coeff_Mul()[0] == -1
        nodes += (*spell(-term), SUB) if subtracted else (*spell(term), ADD)
    return nodes


def spell(formula):
    """Write a SymPy formula as the grammar does: numbers first, and one quotient to a product."""
    if formula.is_number:
        return (number(formula),)
    if formula.is_Symbol:
        return (Node("column", 0, int(formula.name[1:])),)
    if formula.is_Pow:
        return _spell_power(*formula.args)
    if formula.is_Mul:
        return _spell_product(formula)
    if formula.is_Add:
        return _spell_sum(formula)
    name = type(formula).__name__.lower()
    operands = sorted(formula.args, key=lambda operand: operand.is_number)
    return (*(node for operand in operands for node in spell(operand)), Node(name, len(operands)))


def _weighted(terms):
    return chain(ADD, [(number(2), *term, MUL) if term else (number(2),) for term in terms])


def _terms(formula):
    """Return a sum's terms without their numbers. Of a number, nothing is left."""
    parts = sympy.Add.make_args(
        sympy.expand(formula, log=False, power_exp=False, power_base=False, deep=False)
    )
    bare = (part.as_independent(*formula.free_symbols, as_Add=False)[1] for part in parts)
    return [() if part.is_number else spell(part) for part in bare]


def _logarithms(factor):
    """Return the terms that a factor gives to the logarithm of a product."""
    base, exponent = factor.as_base_exp()
    if base.is_number:
        return [term for term in _terms(exponent) if term]
    logarithm = _call("log", spell(base))
    return [(*logarithm, *term, MUL) if term else logarithm for term in _terms(exponent)]


def as_sums(formula):
    """Yield the sums that each form would need for a law, whether or not it is the cheapest."""
    factors = [f for f in sympy.Mul.make_args(sympy.factor_terms(formula)) if not f.is_number]
    if len(factors) > 1 or not factors[0].is_Add:
        yield "exponent", _weighted([term for factor in factors for term in _logarithms(factor)])
    for base, _ in (factor.as_base_exp() for factor in factors):
        if base.is_Add:
            yield "inner-sum", _weighted(_terms(base))


def spellings(formula):
    expanded = sympy.expand(formula, log=False, power_exp=False, multinomial=False)
    return map(spell, dict.fromkeys([formula, sympy.factor_terms(formula), expanded]))


def bound_from(start, n_columns):
    rules = {start: RULES[start], **RULES}
    return bind(check_text(write_rules(rules)), [f"x{at}" for at in range(n_columns)], {}, False)


def derivation(grammar, nodes):
    """Return the rules of a spelling's cheapest derivation, or none."""
    try:
        return [rule for rule, _ in derive(grammar, nodes, True)]
    except FormulaError:
        return []


def grammar_of_shapes():
    """Return the grammar with equal weights, but for columns and shapes, which come often."""
    weights = {name: np.ones(len(rules)) for name, rules in RULES.items()}
    for name, rules in RULES.items():
        favoured = [rule.text in ("<sum>", "<feature>", "<any-shape>") for rule in rules]
        weights[name][favoured] = len(rules)
    return grammar_text(weights)


def searched_derivations(law, grammar):
    model = PSGESymbolicRegressor(grammar, generations=GENERATIONS, random_state=0)
    y = laws.values_of(law.formula, sympy.symbols(f"x:{law.X.shape[1]}"), law.X)
    with warnings.catch_warnings(action="ignore"):
        model.fit(law.X[np.isfinite(y)], y[np.isfinite(y)])
    found = model._records[0].search["state"]["islands"][0]["individuals"]
    derivations = np.split(found["rules"], np.cumsum(found["n_genes"])[:-1])
    return [
        d for d, error in zip(derivations, found["squared_error"], strict=True) if error < EXACT
    ]


def uses(grammar, rules):
    """Count the uses of each alternative, by its non-terminal and its place there."""
    owners, firsts = grammar.tables.rules["owner"], grammar.tables.nonterminals["first_rule"]
    written = [rule for rule in rules if rule < len(grammar.rule_texts)]
    return Counter((grammar.nonterminals[owners[r]], r - firsts[owners[r]]) for r in written)


def count_rules(law):
    """Return how often a law uses each alternative, over the root of its number of columns.

    A law in many columns has many rules, and such laws would drown the shapes of the others.
    """
    grammar = bound_from("formula", law.X.shape[1])

    def complexity(rules):
        counts = uses(grammar, rules)
        n_parameters = len(rules) - counts.total() + counts["sum", 0]
        choices = sum(n * np.log(len(RULES[name])) for (name, _), n in counts.items())
        return choices + _PARAMETER_COST * n_parameters

    spelled = [derivation(grammar, nodes) for nodes in spellings(law.formula)]
    searched = searched_derivations(law, grammar_of_shapes() if law.X.shape[1] < 3 else "extended")
    cheapest = min(filter(len, [*spelled, *searched]), key=complexity, default=[])
    counts = Counter(
        {key: n for key, n in uses(grammar, cheapest).items() if key[0] not in OF_SUMS}
    )
    for start, nodes in as_sums(law.formula):
        part = bound_from(start, law.X.shape[1])
        counts += {
            key: n for key, n in uses(part, derivation(part, nodes)).items() if key[0] in OF_SUMS
        }
    share = law.X.shape[1] ** -0.5
    shares = {
        f"{name} {place}": n * share for (name, place), n in counts.items() if name != "feature"
    }
    return {"law": law.name, **shares}


def weights_from(counts):
    """Return for each non-terminal its rules' counts, with the smoothing."""
    totals = counts.sum(numeric_only=True).round()
    weights = {
        name: np.array([totals.get(f"{name} {at}", 0) + SMOOTHING for at in range(len(rules))])
        for name, rules in RULES.items()
    }
    return weights | {KEPT: np.array([rule.weight for rule in RULES[KEPT]])}


def grammar_text(weights):
    """Return the grammar with other weights."""
    return write_rules(
        {
            name: tuple(
                a._replace(weight=float(w)) if len(rules) > 1 else a
                for a, w in zip(rules, weights[name], strict=True)
            )
            for name, rules in RULES.items()
        }
    )


def cost(counts, weights):
    """Return each law's prior cost in nats, without that of choosing its columns."""
    costs = {
        f"{name} {place}": -np.log(weight / own.sum())
        for name, own in weights.items()
        for place, weight in enumerate(own)
    }
    return (counts.select_dtypes("number") * pd.Series(costs)).sum(axis=1)


def cross_validate(counts):
    """Compare the laws' mean prior cost under weights that did and did not see them."""
    folds = np.random.default_rng(0).permutation(len(counts)) % N_FOLDS
    left_out = [cost(counts[folds == k], weights_from(counts[folds != k])) for k in range(N_FOLDS)]
    costs = {
        "equal": cost(counts, weights_from(counts[:0])),
        "in the file": cost(counts, {n: np.array([a.weight for a in r]) for n, r in RULES.items()}),
        "from the other laws": pd.concat(left_out),
        "from all laws": cost(counts, weights_from(counts)),
    }
    rows = {name: {"nats a law": report.mean(values, 1)} for name, values in costs.items()}
    report.table("grammar-weights", rows, "weights")


def recover_left_out(counts, options):
    """Search for each fold of the equations with weights from all laws but that fold's."""
    listed = pd.read_csv(options.data / "equations.csv").to_dict("records")
    folds = np.random.default_rng(0).permutation(len(listed)) % N_FOLDS
    cases = []
    for fold in range(N_FOLDS):
        left_out = [listed[place] for place in np.flatnonzero(folds == fold)]
        others = counts[~counts["law"].isin([equation["name"] for equation in left_out])]
        parameters = {**equations.TIME_LIMIT, "grammar": grammar_text(weights_from(others))}
        cases += [(equation, 0.0, 0, parameters) for equation in left_out]
    found = run_all(equations.run_equation, cases, options)["found"]
    row = {f"found without noise, of {len(found)}": report.count(found)}
    report.table("left-out", {"from the other laws": row}, "weights")


def save(weights):
    """Rewrite the grammar's file, and keep the comments at its top."""
    comments = [line for line in GRAMMAR.read_text().splitlines(keepends=True) if line[0] == "#"]
    GRAMMAR.write_text("".join(comments) + re.sub(r"(@\d+)\.0\b", r"\1", grammar_text(weights)))


def main():
    arguments = parser(__doc__)
    arguments.add_argument("--save", action="store_true", help="write the weights to the grammar")
    options = arguments.parse_args()
    counts = run_all(count_rules, [(law,) for law in known_laws(options.data)], options)
    counts = counts.dropna(thresh=2).fillna(0)
    print(f"{len(counts)} laws have a derivation.\n")
    cross_validate(counts)
    recover_left_out(counts, options)
    if options.save:
        save(weights_from(counts))


if __name__ == "__main__":
    main()
