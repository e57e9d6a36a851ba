"""The paper's study, and those that answer its open questions."""

from collections.abc import Callable
from typing import Any

from sgeregressor import Grammar, PSGESymbolicRegressor
from sgeregressor.datasets import load_boston_housing, make_pagie, make_quartic
from sgeregressor.study._problem import Problem

Design = dict[str, dict[str, Any]]
"""Each configuration's differences from ``paper()``."""

_BOSTON_GROUPS = {
    "dwelling": ["RM", "AGE"],
    "land_use": ["ZN", "INDUS"],
    "access": ["DIS", "RAD"],
    "environment": ["CHAS", "NOX"],
    "neighbourhood": ["CRIM", "TAX", "PTRATIO", "B", "LSTAT"],
}
_CONTROL_SIZE = 100


def _paper(standard: Any = "standard", grouped: Any = "function_grouped", **common: Any) -> Design:
    return {
        f"{short}+{label}": {"mutation": mutation, "grammar": grammar, **common}
        for short, mutation in (("SM", "standard"), ("AFM", "adaptive"))
        for label, grammar in (("SG", standard), ("FG", grouped))
    }


def _control() -> Design:
    """Weight the grouped grammar so that each operator and leaf starts as in the standard one."""
    text = str(Grammar("function_grouped"))
    for old, new in (
        ("<expr> | <var>", "<expr> @3 | <var>"),
        ("<expr_op> | <pre_op>", "<expr_op> @2 | <pre_op>"),
        ("<trig_op> | <exp_log_op> | inv", "<trig_op> @2 | <exp_log_op> @2 | inv"),
        ("<feature> | 1.0", "<feature> @n | 1.0"),
    ):
        text = text.replace(old, new)
    return _paper(grouped=text, max_depth=None, depth_rule="strict", max_size=_CONTROL_SIZE)


def _rates() -> Design:
    kinds = {"fixed": {"mutation": "standard"}, "AFM": {}, "auto": {"sigma": "auto"}}
    return {
        f"{kind} from {rate}": {"mutation_rate": rate, **changes}
        for rate in (0.001, 0.1, 0.9)
        for kind, changes in kinds.items()
    }


def _features() -> Design:
    grammar = Grammar("function_grouped")
    return {
        "ungrouped": {},
        "by meaning": {"grammar": grammar.group_features(_BOSTON_GROUPS)},
        "by magnitude": {"grammar": grammar.group_features_by_magnitude(load_boston_housing()[0])},
    }


_DESIGNS: dict[str, Callable[[], Design]] = {
    "paper": _paper,
    "control": _control,
    "representation": lambda: {
        name: {"representation": name} for name in ("psge", "sge", "copsge")
    },
    "inheritance": lambda: {n: {"inheritance": n} for n in ("fitter", "random", "with_list")},
    "rates": _rates,
    "features": _features,
}
STUDIES = tuple(_DESIGNS)
"""The names of the shipped studies."""


def _check_name(study: str) -> None:
    if study not in STUDIES:
        raise ValueError(f"study must be one of {', '.join(map(repr, STUDIES))}. Got {study!r}.")


def study_estimators(study: str = "paper", **overrides: Any) -> dict[str, PSGESymbolicRegressor]:
    """Return the configurations of a shipped study.

    Parameters
    ----------
    study : str, default="paper"
        ``"paper"``, ``"control"``, ``"representation"``, ``"inheritance"``, ``"rates"`` or
        ``"features"``. The manual's page "Rerun the paper" describes each.
    **overrides
        Parameters for all of them, such as a smaller ``population_size``.

    Returns
    -------
    dict of str to PSGESymbolicRegressor
    """
    _check_name(study)
    return {
        name: PSGESymbolicRegressor.paper(**{**changes, **overrides})
        for name, changes in _DESIGNS[study]().items()
    }


def paper_problems(study: str = "paper") -> dict[str, Problem]:
    """Return Quartic, Pagie and Boston Housing as the paper uses them.

    Parameters
    ----------
    study : str, default="paper"
        One of `STUDIES`. For ``"features"`` only Boston Housing has columns enough.

    Returns
    -------
    dict of str to Problem
    """
    _check_name(study)
    boston = {"boston": Problem(*load_boston_housing(), test_size=0.1, paper_sigma=0.001)}
    if study == "features":
        return boston
    return {"quartic": Problem(*make_quartic()), "pagie": Problem(*make_pagie()), **boston}
