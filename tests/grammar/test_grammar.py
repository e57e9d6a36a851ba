import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, quick, quick_paper, settings_of

from sgeregressor import Grammar, GrammarError
from sgeregressor._grammar.sources import SHIPPED

TEXT = """# Größe: a damped wave
<start> ::= const * exp(-<e>) - x["flow rate"]
<e>     ::= (<e> * <e>)
          | x[n]  # any column
"""
SAVED = {
    "CRLF": TEXT.replace("\n", "\r\n").encode(),
    "CR": TEXT.replace("\n", "\r").encode(),
    "BOM": TEXT.encode("utf-8-sig"),
    **{
        name: TEXT.encode(name) for name in ("utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "tabs": TEXT.replace("  ", "\t").encode(),
    "no-break spaces": TEXT.replace("  ", "\u00a0\u00a0").replace(" * ", "\u00a0*\u202f").encode(),
    "curly quotes": TEXT.replace('["', "[“").replace('"]', "”]").encode("cp1252"),
    "single quotes": TEXT.replace('["', "[‘").replace('"]', "’]").encode(),
    "signs": TEXT.replace("-", "−").replace("*", "×").encode(),
    "en dash": TEXT.replace(" - ", " – ").encode("cp1252"),
    "no final newline": TEXT.rstrip().encode(),
    "end-of-file mark": TEXT.encode() + b"\x1a",
}


@pytest.mark.parametrize("form", SAVED)
def test_files_as_editors_save_them(form, tmp_path):
    path = tmp_path / "grammar.bnf"
    path.write_bytes(SAVED[form])
    assert Grammar(path) == Grammar(str(path)) == Grammar(TEXT)
    assert Grammar(str(Grammar(path))) == Grammar(TEXT)


def test_a_no_break_space_inside_a_name_still_finds_the_column(X, y):
    frame = pd.DataFrame(X, columns=["flow rate", "b"])
    model = quick(grammar='<s> ::= x["flow\u00a0rate"]', scaling=None).fit(frame, y)
    np.testing.assert_array_equal(model.predict(frame), X[:, 0])


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_grammars(name, X, y):
    grammar = Grammar(name)
    assert grammar == Grammar(ROOT / "grammars" / f"{name}.bnf") == Grammar(str(grammar))
    assert pickle.loads(pickle.dumps(grammar)) == grammar
    assert quick(grammar=grammar).fit(X, y).best_fitness_ < 1e-9


def test_the_authors_spellings():
    theirs = Grammar(r"<e> ::= _exp_(<e>) | _log_(<e>)\eb_div_\eb_inv_(_sqrt_(x[0])) | 1.0")
    assert theirs == Grammar("<e> ::= exp(<e>) | log(<e>)/inv(sqrt(x[0])) | 1.0")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<s> ::= <expr>\n<expr> ::= <exrp> + 1 | 1", r"line 2.*<exrp> is not defined.*<expr>\?"),
        ("<s> ::= <a> | 1\n<a> ::= <a> + 1", "line 2: <a> never ends.*Add one"),
        ("<s> ::= 1\n\n<s> ::= 2", "line 3: <s> is already defined on line 1. Join"),
        ("<s> ::= <s> + <s> | <a>\n<a> ::= sin(x[0]", r"line 2.*sin\(x\[0\].*Add a '\)'"),
        ("<s> ::= x[0])", r"line 1.*Add a '\('"),
        ("<s> ::= )x[0](", "line 1"),
        ("<s> ::= 1\n | x[9]", r"line 2.*x\[9\] does not exist.*x\[0\] to x\[1\]"),
        ('<s> ::= x["x11"]', "line 1.*no column 'x11'. Did you mean 'x1'"),
        ("<s> ::= <e> <e>\n<e> ::= x[n]", "line 1.*'<e> <e>', an operator is missing"),
        ("<s> ::= <e> <e>\n<e> ::= 1", "line 1.*an operator is missing"),
        ("<s> ::= <e><e>\n<e> ::= 1.0", "line 1.*not one number"),
        ("<s> ::= 2(x[0])", "an operator is missing"),
        ("<s> ::= sinn(x[0])", r"line 1.*'sinn' is not a known function. Did you mean sin\?"),
        ("<s> ::= <v> + 1\n<v> ::= age", r'x\["age"\]'),
        ("<s> ::= cosnt * x[0]", r"Did you mean const\?"),
        ("<s> ::= <a>\n<a> ::= x[0] +", "line 2.*an operand is missing"),
        ("<s> ::= <f>(x[0])\n<f> ::= sin | min", "min takes 2 argument"),
        ("<s> ::= x[0], x[1]", "comma"),
        ("<s> ::= 1 + (x[0], x[1])", "comma"),
        ('<s> ::= ""', "an operand is missing"),
        ("<s> ::= 1 |", "empty"),
        ("<s> ::= 1\n+ 2", "line 2.*not a rule"),
        ("<s> ::= 1 <t> ::= 2", "new line"),
        ("<s> ::= __import__('os')", "line 1: cannot read"),
        ("<s> ::= x[-1]", "Columns are written"),
        ("<s> ::= 1e999", "too large"),
        ("<s> ::= 1 @0", "weight"),
        ("<s> ::= x[<i>]\n<i> ::= 0 | 1.5", "line 2.*whole number"),
        ("# nothing\n", "no rules"),
        ("extneded", "Did you mean 'extended'"),
    ],
)
def test_broken_grammars_are_refused(text, message, X, y):
    with pytest.raises(GrammarError, match=message):
        quick(grammar=text).fit(X, y)


def test_a_word_processors_own_format_is_named(tmp_path):
    (tmp_path / "g.rtf").write_bytes(rb"{\rtf1 <s> ::= 1}")
    with pytest.raises(GrammarError, match="plain text"):
        Grammar(tmp_path / "g.rtf")


def test_an_unreachable_rule_warns():
    with pytest.warns(UserWarning, match=r"<spare> \(line 2\)"):
        assert Grammar("<s> ::= x[0]\n<spare> ::= 1").nonterminals == ("s",)


def chain(count, rule):
    lines = [f"<r{n}> ::= " + rule.format(f"<r{n + 1}>") for n in range(count)]
    return "\n".join([*lines, f"<r{count}> ::= x[n]"])


def test_the_depth_that_is_needed_is_named(X, y):
    with pytest.raises(GrammarError, match=r"max_depth=10 .* depth of 41"):
        quick(grammar=chain(40, "{0} + {0} | {0}"), max_depth=10).fit(X, y)


@pytest.mark.parametrize("make", [quick, quick_paper])
def test_chained_rules_stay_within_the_size(make, X, y):
    model = make(grammar=chain(40, "{0} + {0} | {0}"), population_size=20, generations=2).fit(X, y)
    assert model.pareto_front_["size"].max() <= model.max_size


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (chain(40, "{0} + {0}"), "smallest formula"),
        (chain(1000, "{0}"), "limit of 1000 rules"),
        ("<s> ::= " + "1|" * 60_000 + "1", "limit of 100000 symbols"),
        ("<s> ::= 1 #" + "." * 1_000_000, "limit is 1000000 characters"),
        ("<s> ::= " + "(" * 500 + "1" + ")" * 500, "limit of 100 levels"),
        (chain(150, "sin({0})"), "limit of 100 levels"),
        ("<s> ::= f(" + "1," * 20 + "1)", "at most 8 arguments"),
    ],
    ids=lambda value: value[:20],
)
def test_limits(text, message, X, y):
    with pytest.raises(GrammarError, match=message):
        quick(grammar=text, max_size=None).fit(X, y)


def test_weights_set_the_starting_probabilities():
    grammar = "<s> ::= x[n] @2 | 1 | <f> @n\n<f> ::= x[0]*x[n]"
    bound = settings_of(quick(grammar=grammar), n_columns=3).grammar
    np.testing.assert_allclose(bound.prior[:5], [0.2, 0.2, 0.2, 0.1, 0.3])
    assert bound.rule_texts[-1] == 'x[0]*x["x2"]'
    assert Grammar(str(Grammar(grammar))) == Grammar(grammar)


def test_numbers_and_positions_spelt_from_digits(X):
    grammar = "<s> ::= <d>.<d><d> * x[<i>]\n<d> ::= 1|2|5\n<i> ::= 0|1"
    model = quick(grammar=grammar, scaling=None).fit(X, 2.15 * X[:, 1])
    assert model.best_fitness_ < 1e-12


def test_groups_of_features_get_rates_and_keep_their_starting_chance(X, y):
    wide = np.column_stack([X, 2000 * X[:, ::-1], X[:, 0] / 40])
    grammar = Grammar("standard").group_features_by_magnitude(wide)
    added = ("magnitude_minus_2", "magnitude_0", "magnitude_3")
    assert grammar.nonterminals[-3:] == added
    grouped = Grammar("standard").group_features({"near": [0, "x1"], "far": [2, 3, 4]})
    model = quick_paper(grammar=grouped).fit(wide, y)
    assert list(model.mutation_array_.index[-2:]) == ["near", "far"]
    rules = model.rule_probabilities_.query("nonterminal == 'var'")
    np.testing.assert_allclose(rules["initial_probability"], [2 / 6, 3 / 6, 1 / 6])
    with pytest.raises(GrammarError, match="no rule has"):
        Grammar("standard").group_features({"var": [0]})
