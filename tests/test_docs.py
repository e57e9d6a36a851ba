import ast
import doctest
import importlib
import inspect
import re
import runpy

import pytest
from helpers import ROOT

from sgeregressor import (
    Expression,
    Grammar,
    PSGESymbolicClassifier,
    PSGESymbolicRegressor,
    PSGESymbolicTransformer,
)

REFRESH = runpy.run_path(str(ROOT / "docs" / "refresh.py"))
PAGES = {path.name: path for path in REFRESH["PAGES"]}
ESTIMATORS = [PSGESymbolicRegressor, PSGESymbolicClassifier, PSGESymbolicTransformer]


def blocks(name, language):
    return re.findall(f"```{language}\n(.*?)```", PAGES[name].read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "python")])
@pytest.mark.slow
def test_the_examples_run_and_show_their_output(name):
    examples = list(REFRESH["run_examples"](PAGES[name]))
    assert len(examples) == len(blocks(name, "python"))
    for example, printed, figure in examples:
        assert bool(printed) == bool(example["output"]), example["code"]
        assert bool(figure) == bool(example["image"]), example["code"]


@pytest.mark.parametrize("public", [Expression, Grammar, *ESTIMATORS])
def test_the_docstring_examples_run(public):
    test = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, 0)
    result = doctest.DocTestRunner().run(test)
    assert result.attempted > 0
    assert result.failed == 0


def test_the_json_example_loads():
    assert str(Expression.from_json(*blocks("formats.md", "json"))) == "0.5*mass*speed**2"


def test_the_documented_defaults_are_right():
    pattern = r"^(\w+) : .*, default=(.+)$"
    rows = re.findall(pattern, inspect.getdoc(PSGESymbolicRegressor), re.MULTILINE)
    documented = {name: ast.literal_eval(value) for name, value in rows}
    assert documented == PSGESymbolicRegressor().get_params()


@pytest.mark.parametrize("module", ["", ".datasets", ".plots", ".study"])
def test_the_reference_lists_every_public_name(module):
    names = set(importlib.import_module(f"sgeregressor{module}").__all__) - {"__version__"}
    assert names <= set(re.findall(r"\w+", PAGES["api.md"].read_text("utf-8")))


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[name].read_text("utf-8")):
        path = PAGES[name].parent / target if target else PAGES[name]
        assert path.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


@pytest.mark.parametrize("estimator", ESTIMATORS)
def test_the_page_of_parameters_has_them_all(estimator):
    listed = re.findall(r"`(\w+)[`=]", PAGES["parameters.md"].read_text("utf-8"))
    assert set(estimator().get_params()) <= set(listed)


def test_the_research_parameters_have_the_listed_values():
    rows = re.findall(
        r"^\| `(\w+)` \| `(.*?)` \| `(.*?)` \|", PAGES["parameters.md"].read_text("utf-8"), re.M
    )
    assert len(rows) > 10
    for name, default, published in rows:
        assert getattr(PSGESymbolicRegressor(), name) == ast.literal_eval(default)
        assert getattr(PSGESymbolicRegressor.paper(), name) == ast.literal_eval(published)
