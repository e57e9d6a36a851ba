"""Programs and files of earlier releases keep working.

Each release has a folder of fixtures, written by `write_release.py` and never rewritten.
"""

import functools
import importlib
import inspect
import json
import pickle

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, quick, settings_of

import sgeregressor
from sgeregressor import Expression, Grammar
from sgeregressor.__main__ import main

RELEASE = ROOT / "tests" / "fixtures" / "c3ae122"
INTERFACES = {
    path.parent.name: json.loads(path.read_text())
    for path in sorted(RELEASE.parent.glob("*/interface.json"))
}
ROWS = pd.read_csv(RELEASE / "rows.csv")
TABLE = ROWS[["a", "flow rate", "sigmoid"]]
FOLDER_0_2 = RELEASE.with_name("0.2.0")
SAVED_BY_0_2 = json.loads((FOLDER_0_2 / "long" / "expected.json").read_text())
SAVED_SINCE_0_3 = {
    (path.parent.name, name): saved
    for path in sorted(RELEASE.parent.glob("0.[3-9].*/expected.json"))
    for name, saved in json.loads(path.read_text()).items()
}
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


def of_each_release(part):
    return [(release, key) for release in INTERFACES for key in INTERFACES[release].get(part, ())]


@pytest.mark.parametrize(("release", "path"), of_each_release("names"))
def test_a_public_name_takes_the_arguments_that_it_took(release, path):
    arguments = INTERFACES[release]["names"][path]
    module, _, name = path.partition(":")
    public = functools.reduce(getattr, name.split("."), importlib.import_module(module))
    if arguments is None:
        return
    offered = dict(inspect.signature(public).parameters)
    places = list(offered)
    for place, (argument, kind, optional) in enumerate(arguments):
        parameter = offered.pop(argument)
        if kind != "KEYWORD_ONLY":
            assert parameter.kind.name == kind
        if kind == "POSITIONAL_OR_KEYWORD":
            assert places[place] == argument
        assert parameter.default is not parameter.empty or not optional
    assert all(new.default is not new.empty for new in offered.values())


@pytest.mark.parametrize(("release", "command"), of_each_release("flags"))
def test_a_command_takes_the_flags_that_it_took(release, command, capsys):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    assert set(INTERFACES[release]["flags"][command]) <= set(
        capsys.readouterr().out.replace(",", " ").split()
    )


@pytest.mark.parametrize("release", INTERFACES)
def test_fitted_attributes_and_nonterminals_are_still_there(release):
    interface = INTERFACES[release]
    model = quick(generations=1).fit(TABLE, ROWS["y"])
    assert set(interface["attributes"]) <= set(vars(model))
    for name, columns in interface["columns"].items():
        assert set(columns) <= set(getattr(model, name))
    for name, nonterminals in interface["grammars"].items():
        assert set(nonterminals) <= set(Grammar(name).nonterminals)


@pytest.mark.parametrize("name", ["regressor", "form", "classifier", "classes", "transformer"])
def test_what_release_0_2_saved(name):
    model = pickle.loads((FOLDER_0_2 / f"{name}.pickle").read_bytes())
    expected = json.loads((FOLDER_0_2 / "expected.json").read_text())[name]
    for method, values in expected.items():
        np.testing.assert_allclose(getattr(model, method)(TABLE[:5]), values, rtol=1e-10)
    labels = {
        "classifier": ROWS["y"] > ROWS["y"].median(),
        "classes": ROWS["y"].rank() * 3 // (len(ROWS) + 1),
    }
    model.set_params(warm_start=True, generations=5).fit(TABLE, labels.get(name, ROWS["y"]))
    assert len(model.history_) == (1 if name == "form" else 6)


@pytest.mark.parametrize(("release", "name"), of_each_release("other_attributes"))
def test_the_other_estimators_keep_their_attributes(release, name):
    attributes = INTERFACES[release]["other_attributes"][name]
    model = getattr(sgeregressor, name)(generations=5, random_state=0)
    model.fit(TABLE, ROWS["y"] > ROWS["y"].median())
    assert [attribute for attribute in attributes if not hasattr(model, attribute)] == []


@pytest.mark.parametrize("name", SAVED_BY_0_2)
def test_a_long_fit_of_release_0_2_predicts_the_same_and_resumes(name):
    model = pickle.loads((FOLDER_0_2 / "long" / f"{name}.pickle").read_bytes())
    X, y = (SAVED_BY_0_2[name][part] for part in "Xy")
    for method, values in SAVED_BY_0_2[name]["expected"].items():
        for copy in (model, pickle.loads(pickle.dumps(model))):
            np.testing.assert_allclose(getattr(copy, method)(X[:5]), values, rtol=1e-10)
    history, loss = model.history_, model.pareto_front_["loss"].min()
    model.set_params(warm_start=True, generations=len(history) + 9).fit(X, y)
    if name != "form":
        pd.testing.assert_frame_equal(model.history_[: len(history)], history)
        assert len(model.history_) == len(history) + 10
        assert model.history_["best_loss"].iloc[-1] <= 1.01 * history["best_loss"].iloc[-1]
    else:
        assert model.pareto_front_["loss"].min() == pytest.approx(loss, rel=1e-4)


def test_units_still_rewrite_the_default_grammar_of_release_0_2():
    """A warm start reads its saved grammar, and its individuals are of the rewritten rules."""
    saved = pickle.loads((FOLDER_0_2 / "regressor.pickle").read_bytes())._records[0].search
    units = {"feature_units": ["kg", "m", "s"], "target_unit": "N"}
    model = quick(grammar=saved["grammar"], generations=0, **units).fit(TABLE, ROWS["y"])
    assert "prefactor" in model.mutation_array_


def test_the_default_grammar_of_release_0_2_searches_a_large_table():
    """Its start is the sum itself, so it has no outer forms to hold back."""
    saved = pickle.loads((FOLDER_0_2 / "regressor.pickle").read_bytes())._records[0].search
    settings = settings_of(quick(grammar=saved["grammar"]), 5)
    assert [settings.grammar.rule_texts[rule] for rule in settings.families] == ["<any-shape>"]


def saved_rows(release, name):
    rows, saved = pd.read_csv(RELEASE.parent / release / "rows.csv"), SAVED_SINCE_0_3[release, name]
    return rows[saved["columns"]], rows[saved["target"]]


@pytest.mark.parametrize(("release", "name"), SAVED_SINCE_0_3)
def test_what_a_release_since_0_3_saved(release, name):
    model = pickle.loads((RELEASE.parent / release / f"{name}.pickle").read_bytes())
    saved, (X, y) = SAVED_SINCE_0_3[release, name], saved_rows(release, name)
    for method, values in saved["expected"].items():
        np.testing.assert_allclose(getattr(model, method)(X[:5]), values, rtol=1e-10)
    np.testing.assert_allclose(model.rivals_["probability"], saved["probabilities"], rtol=1e-10)
    if release != "0.3.0":  # which had neither
        np.testing.assert_allclose(model.conf_int(), saved["intervals"], rtol=1e-4)
        assert model.fit_statistics_["aic"] == saved["aic"]
    n_generations = len(model.history_)
    model.set_params(warm_start=True, generations=n_generations + 2).fit(X, y)
    assert len(model.history_) == (1 if n_generations == 1 else n_generations + 3)


@pytest.mark.parametrize(
    ("release", "name"), [("0.3.0", "groups"), ("0.4.0", "groups"), ("0.4.0", "gaps")]
)
def test_a_saved_formula_with_levels_or_missing_values(release, name):
    formula = Expression.from_json((RELEASE.parent / release / f"{name}.json").read_text())
    X, expected = saved_rows(release, name)[0], SAVED_SINCE_0_3[release, name]["expected"]
    np.testing.assert_allclose(formula(X[:5]), expected["predict"], rtol=1e-10)
