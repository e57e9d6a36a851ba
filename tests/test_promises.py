"""Programs and files of earlier releases keep working.

Each release has a folder of fixtures, written by that release and never rewritten.
"""

import functools
import importlib
import inspect
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, quick

from sgeregressor import Expression, Grammar
from sgeregressor.__main__ import main

RELEASE = ROOT / "tests" / "fixtures" / "c3ae122"
INTERFACE = json.loads((RELEASE / "interface.json").read_text())
ROWS = pd.read_csv(RELEASE / "rows.csv")
TABLE = ROWS[["a", "flow rate", "sigmoid"]]
MODELS = ["default", "paper", "islands", "functions"]


def load(name):
    return pickle.loads((RELEASE / f"{name}.pickle").read_bytes())


@pytest.mark.parametrize("name", MODELS)
def test_a_saved_model_predicts_the_same(name):
    model = load(name)
    assert model.get_params().keys() == quick().get_params().keys()
    for copy in (model, pickle.loads(pickle.dumps(model))):
        np.testing.assert_allclose(copy.predict(TABLE), ROWS[name], rtol=1e-12)
        assert len(list(copy.staged_predict(TABLE))) == len(copy.history_)


@pytest.mark.parametrize("name", MODELS)
def test_a_saved_model_resumes_with_its_own_grammar(name):
    model = pickle.loads(pickle.dumps(load(name)))
    history, rules, score = model.history_, model.rule_probabilities_, model.score(TABLE, ROWS["y"])
    model.set_params(warm_start=True, generations=len(history) + 29).fit(TABLE, ROWS["y"])
    pd.testing.assert_frame_equal(model.history_[: len(history)], history)
    assert len(model.history_) == len(history) + 30
    assert model.rule_probabilities_["rule"].equals(rules["rule"])
    assert model.score(TABLE, ROWS["y"]) >= score - 0.005


def test_the_papers_search_repeats_and_resumes_as_it_did():
    model = load("paper").set_params(generations=30)
    for warm_start in (True, False):
        model.set_params(warm_start=warm_start).fit(TABLE, ROWS["y"])
        np.testing.assert_allclose(model.predict(TABLE), ROWS["paper_resumed"], rtol=1e-12)


def test_saved_formulas_keep_the_users_functions_and_columns():
    functions = {"erf": np.tanh, "step": np.floor_divide}
    text = (RELEASE / "functions.txt").read_text().strip()
    formula = Expression.from_json((RELEASE / "functions.json").read_bytes(), functions)
    assert formula == Expression(text, TABLE.columns, functions)
    assert formula.to_string() == text
    np.testing.assert_allclose(formula(TABLE), ROWS["functions"], rtol=1e-12)


@pytest.mark.parametrize("path", INTERFACE["names"])
def test_a_public_name_takes_the_arguments_that_it_took(path):
    module, _, name = path.partition(":")
    public = functools.reduce(getattr, name.split("."), importlib.import_module(module))
    if INTERFACE["names"][path] is None:
        return
    offered = dict(inspect.signature(public).parameters)
    places = list(offered)
    for place, (argument, kind, optional) in enumerate(INTERFACE["names"][path]):
        parameter = offered.pop(argument)
        if kind != "KEYWORD_ONLY":
            assert parameter.kind.name == kind
        if kind == "POSITIONAL_OR_KEYWORD":
            assert places[place] == argument
        assert parameter.default is not parameter.empty or not optional
    assert all(new.default is not new.empty for new in offered.values())


@pytest.mark.parametrize("command", INTERFACE["flags"])
def test_a_command_takes_the_flags_that_it_took(command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(INTERFACE["flags"][command]) <= set(
        capsys.readouterr().out.replace(",", " ").split()
    )


def test_fitted_attributes_and_nonterminals_are_still_there():
    model = quick(generations=1).fit(TABLE, ROWS["y"])
    assert set(INTERFACE["attributes"]) <= set(vars(model))
    for name, columns in INTERFACE["columns"].items():
        assert set(columns) <= set(getattr(model, name))
    for name, nonterminals in INTERFACE["grammars"].items():
        assert set(nonterminals) <= set(Grammar(name).nonterminals)


@pytest.mark.parametrize("name", ["regressor", "form", "classifier", "classes", "transformer"])
def test_what_release_0_2_saved(name):
    folder = ROOT / "tests" / "fixtures" / "0.2.0"
    model = pickle.loads((folder / f"{name}.pickle").read_bytes())
    expected = json.loads((folder / "expected.json").read_text())[name]
    for method, values in expected.items():
        np.testing.assert_allclose(getattr(model, method)(TABLE[:5]), values, rtol=1e-10)
    labels = {
        "classifier": ROWS["y"] > ROWS["y"].median(),
        "classes": ROWS["y"].rank() * 3 // (len(ROWS) + 1),
    }
    model.set_params(warm_start=True, generations=5).fit(TABLE, labels.get(name, ROWS["y"]))
    assert len(model.history_) == (1 if name == "form" else 6)
