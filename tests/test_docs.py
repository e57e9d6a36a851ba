import ast
import doctest
import re

import matplotlib.pyplot as plt
import pytest
from helpers import ROOT

from sgeregressor import (
    Expression,
    Grammar,
    PSGESymbolicClassifier,
    PSGESymbolicRegressor,
    PSGESymbolicTransformer,
)

plt.switch_backend("agg")
PAGES = {path.name: path for path in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]}


def blocks(name, language):
    return re.findall(f"```{language}\n(.*?)```", PAGES[name].read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("name", [name for name in PAGES if blocks(name, "python")])
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(compile("\n".join(blocks(name, "python")), name, "exec"), {})
    plt.close("all")


@pytest.mark.parametrize(
    "public",
    [Expression, Grammar, PSGESymbolicRegressor, PSGESymbolicClassifier, PSGESymbolicTransformer],
)
def test_the_docstring_examples_run(public):
    test = doctest.DocTestParser().get_doctest(public.__doc__, {}, public.__name__, None, 0)
    result = doctest.DocTestRunner().run(test)
    assert result.attempted > 0
    assert result.failed == 0


def test_the_json_example_loads():
    assert str(Expression.from_json(*blocks("saving.md", "json"))) == "0.5*mass*speed**2"


def test_the_parameter_reference_is_right():
    text = PAGES["parameters.md"].read_text("utf-8")
    rows = re.findall(r"^\| `(\w+)` \| `(.+?)` \| (?:`(.+?)` )?\|", text, re.MULTILINE)
    default = {name: ast.literal_eval(value) for name, value, _ in rows}
    paper = {name: ast.literal_eval(other or value) for name, value, other in rows}
    assert default == PSGESymbolicRegressor().get_params()
    assert paper == PSGESymbolicRegressor.paper().get_params()


@pytest.mark.parametrize("name", PAGES)
def test_links_lead_somewhere(name):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", PAGES[name].read_text("utf-8")):
        path = PAGES[name].parent / target if target else PAGES[name]
        assert path.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
