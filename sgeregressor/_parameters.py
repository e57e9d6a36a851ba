"""Check the estimator's parameters, and translate them into the search's settings."""

import dataclasses
import inspect
import math
import os
from collections.abc import Callable, Mapping, Sequence
from numbers import Integral, Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ._arrays import Array
from ._errors import FormulaError, GrammarError, shorten, suggest
from ._expression.expression import Expression
from ._expression.lexer import is_word
from ._expression.reader import read_formula
from ._grammar.binding import BoundGrammar, bind
from ._grammar.derivation import Genes, derive
from ._grammar.grammar import Grammar
from ._kernels import population as codes
from ._limits import MAX_FORMULA_SIZE, MAX_INDIVIDUALS
from ._search.losses import NAMED_LOSSES
from ._search.settings import Settings
from ._search.worker import is_within_limits

Parameters = Mapping[str, Any]

DEFAULT_RATE = 0.1
PAPER = {
    "grammar": "function_grouped",
    "mutation": "adaptive",
    "mutation_rate": 0.1,
    "sigma": 0.0025,
    "representation": "psge",
    "inheritance": "fitter",
    "learning_factor": 0.01,
    "variation": "lists",
    "survival": "elitist",
    "avoid_repeats": False,
    "scaling": None,
    "protected": True,
    "extrapolation_margin": None,
    "final_choice": "best_fitness",
    "population_size": 1000,
    "generations": 100,
    "max_depth": 10,
    "depth_rule": "direct",
    "max_size": MAX_FORMULA_SIZE,
    "n_islands": 1,
}
_REPRESENTATIONS = {"psge": codes.PSGE, "sge": codes.SGE, "copsge": codes.COPSGE}
_INHERITANCE = {"fitter": codes.FITTER, "random": codes.RANDOM, "with_list": codes.WITH_LIST}
_DEPTH_RULES = {"strict": codes.STRICT, "direct": codes.DIRECT, "shortest": codes.SHORTEST}
_NO_DEPTH_LIMIT = 10**6
_SIZE_SLACK = 4
"""Simplifying can remove the intercept and a weight, so a small search may use that much more."""


class _Kind(NamedTuple):
    wording: str
    accepts: Callable[[Any], bool]


def _one_of(*options: str) -> _Kind:
    return _Kind(", ".join(map(repr, options)), lambda v: isinstance(v, str) and v in options)


def _number(kind: type, low: float, high: float = math.inf, above: bool = False) -> _Kind:
    noun = "an integer" if kind is Integral else "a number"
    bounds = (
        f"from {low} to {high}"
        if high < math.inf
        else f"{'above' if above else 'of at least'} {low}"
    )

    def accepts(value: Any) -> bool:
        if not isinstance(value, kind) or isinstance(value, bool):
            return False
        number: Any = value
        return bool(low <= number <= high and number < math.inf and not (above and number == low))

    return _Kind(f"{noun} {bounds}", accepts)


def _instance(wording: str, *types: type) -> _Kind:
    return _Kind(wording, lambda value: isinstance(value, types))


_NONE = _instance("None", type(None))
_FLAG = _instance("True or False", bool, np.bool_)
_RATE = _number(Real, 0, 1)
_ALLOWED: dict[str, tuple[_Kind, ...]] = {
    "grammar": (
        _instance("a shipped name, a path, BNF text or a Grammar", str, os.PathLike, Grammar),
    ),
    "mutation": (_one_of("adaptive", "standard"),),
    "mutation_rate": (_RATE, _instance("a mapping from non-terminal to rate", Mapping, pd.Series)),
    "sigma": (_number(Real, 0), _one_of("auto")),
    "representation": (_one_of(*_REPRESENTATIONS),),
    "inheritance": (_one_of(*_INHERITANCE),),
    "learning_factor": (_RATE,),
    "variation": (_one_of("subtree", "lists"),),
    "survival": (_one_of("pareto", "elitist"),),
    "avoid_repeats": (_FLAG,),
    "scaling": (_one_of("terms"), _NONE),
    "protected": (_FLAG,),
    "extrapolation_margin": (_number(Real, 0, 10), _NONE),
    "final_choice": (_one_of("description_length", "best_fitness"),),
    "population_size": (_number(Integral, 1, MAX_INDIVIDUALS),),
    "generations": (_number(Integral, 0), _NONE),
    "max_depth": (_number(Integral, 0), _NONE),
    "depth_rule": (_one_of(*_DEPTH_RULES),),
    "max_size": (_number(Integral, 1, MAX_FORMULA_SIZE), _NONE),
    "max_time": (_number(Real, 0, above=True), _NONE),
    "loss": (_one_of(*NAMED_LOSSES), _Kind("a callable", callable)),
    "functions": (_instance("a mapping from name to function", Mapping), _NONE),
    "initial_formulas": (
        _instance("a list of formulas", list, tuple, np.ndarray, pd.Series, str, Expression),
        _NONE,
    ),
    "on_invalid": (_one_of("mean", "nan", "raise"),),
    "n_islands": (_number(Integral, 1, 1000),),
    "n_jobs": (
        _Kind("an integer other than 0", lambda v: isinstance(v, Integral) and v != 0),
        _NONE,
    ),
    "warm_start": (_FLAG,),
    "verbose": (_number(Integral, 0), _FLAG),
    "random_state": (
        _number(Integral, 0, 2**32 - 1),
        _instance("a RandomState or Generator", np.random.RandomState, np.random.Generator),
        _NONE,
    ),
}


def _require(name: str, value: Any, *kinds: _Kind) -> None:
    if not any(kind.accepts(value) for kind in kinds):
        allowed = ", or ".join(kind.wording for kind in kinds)
        raise ValueError(f"{name} must be {allowed}. Got {shorten(repr(value))}.")


def check_parameter(name: str, value: Any) -> None:
    """Refuse a value that is wrong whatever the data and the other parameters."""
    _require(name, value, *_ALLOWED[name])


def check_parameters(parameters: Parameters) -> None:
    """Make every check that needs neither the data nor the grammar."""
    for name in _ALLOWED:
        check_parameter(name, parameters[name])
    if parameters["generations"] is None and parameters["max_time"] is None:
        raise ValueError("generations=None needs a max_time, or the search would never end.")
    if parameters["population_size"] * parameters["n_islands"] > MAX_INDIVIDUALS:
        raise ValueError(f"population_size times n_islands must be at most {MAX_INDIVIDUALS}.")
    for name, function in (parameters["functions"] or {}).items():
        if not (isinstance(name, str) and is_word(name)):
            raise ValueError(
                f"functions: {shorten(repr(name))} cannot be a name. It must be an identifier "
                "that is not built in."
            )
        if not callable(function):
            raise ValueError(
                f"functions[{name!r}] must be callable. Got {shorten(repr(function))}."
            )


def _starting_rates(rate: Any, nonterminals: Sequence[str]) -> Array:
    if isinstance(rate, Real):
        return np.full(len(nonterminals), float(rate))
    rates = np.full(len(nonterminals), DEFAULT_RATE)
    for key, value in rate.items():
        name = str(key).removeprefix("<").removesuffix(">")
        if name not in nonterminals:
            hint = (
                suggest(name, nonterminals, "{!r}") or f" It has {shorten(str(nonterminals), 200)}."
            )
            raise ValueError(f"mutation_rate names {key!r}, which the grammar lacks.{hint}")
        _require(f"mutation_rate[{key!r}]", value, _RATE)
        rates[nonterminals.index(name)] = value
    return rates


def _check_calls(grammar: BoundGrammar, functions: Parameters) -> None:
    for name, arity in grammar.calls:
        function = functions[name]
        try:
            signature = inspect.signature(function)
        except (TypeError, ValueError):
            signature = None
        try:
            if getattr(function, "nin", arity) != arity:  # a ufunc would take the rest for `out`
                raise TypeError(f"it takes {function.nin}")
            if signature:
                signature.bind(*range(arity))
        except TypeError as error:
            raise GrammarError(
                f"The grammar calls {name} with {arity} argument(s), but functions[{name!r}] "
                f"cannot be called so: {error}."
            ) from None


def _limits(parameters: Parameters, grammar: BoundGrammar) -> tuple[codes.Limits, int]:
    """Return the search's limits and the finished formula's, if the grammar can meet them."""
    start, name = grammar.tables.nonterminals[0], grammar.nonterminals[0]
    weighted, max_depth = parameters["scaling"] == "terms", parameters["max_depth"]
    max_depth = _NO_DEPTH_LIMIT if max_depth is None else min(int(max_depth), _NO_DEPTH_LIMIT)
    max_size = int(parameters["max_size"] or MAX_FORMULA_SIZE)
    if parameters["depth_rule"] == "strict" and max_depth < start["min_depth"]:
        raise GrammarError(
            f"max_depth={max_depth} is too low: the shallowest derivation of <{name}> needs "
            f"a depth of {start['min_depth']}."
        )
    if max_size < start["min_size"]:
        raise GrammarError(
            f"max_size={max_size} is too low: the smallest formula of <{name}> has "
            f"{'at least ' * int(start['min_size'] > MAX_FORMULA_SIZE)}{start['min_size']} nodes"
            f" (the limit is {MAX_FORMULA_SIZE})."
        )
    tight = weighted and max_size < int(start["min_size"]) + 20
    in_search = max_size + _SIZE_SLACK * tight
    return codes.Limits(
        _DEPTH_RULES[parameters["depth_rule"]], max_depth, in_search, weighted
    ), max_size


def _initial(parameters: Parameters, names: Sequence[str], settings: Settings) -> tuple[Genes, ...]:
    given = parameters["initial_formulas"]
    formulas = [] if given is None else [given] if isinstance(given, str | Expression) else given
    if len(formulas) > settings.population_size:
        raise ValueError("initial_formulas has more formulas than population_size.")
    derivations = []
    for formula in formulas:
        text = formula.to_string() if isinstance(formula, Expression) else formula
        try:
            nodes = read_formula(text, names, settings.functions)
        except FormulaError as error:
            raise FormulaError(f"initial_formulas: {error}") from None
        try:
            if len(nodes) > 2 * settings.limits.max_size:
                raise FormulaError(f"it has {len(nodes)} nodes, far more than max_size allows.")
            genes = derive(settings.grammar, nodes, settings.weighted_terms)
            if not is_within_limits(settings, genes):
                raise FormulaError(
                    "its derivation is past max_size (which counts weights) or max_depth."
                )
        except FormulaError as error:
            raise FormulaError(f"initial_formulas has {shorten(text)!r}, but {error}") from None
        derivations.append(genes)
    return tuple(derivations)


def make_settings(parameters: Parameters, grammar: Grammar, names: Sequence[str]) -> Settings:
    """Bind checked parameters to a grammar and to the columns of a table."""
    functions = dict(parameters["functions"] or {})
    bound = bind(grammar._checked, names, functions, bool(parameters["protected"]))
    _check_calls(bound, functions)
    limits, max_size = _limits(parameters, bound)
    sigma, margin = parameters["sigma"], parameters["extrapolation_margin"]
    sigma = codes.SELF_TUNED if isinstance(sigma, str) else float(sigma)
    settings = Settings(
        grammar=bound,
        functions=functions,
        limits=limits,
        max_size=max_size,
        method=codes.Method(
            subtrees=parameters["variation"] == "subtree",
            representation=_REPRESENTATIONS[parameters["representation"]],
            inheritance=_INHERITANCE[parameters["inheritance"]],
            sigma=sigma if parameters["mutation"] == "adaptive" else 0.0,
            avoid_repeats=bool(parameters["avoid_repeats"]),
        ),
        rates=_starting_rates(parameters["mutation_rate"], bound.nonterminals),
        learning_factor=float(parameters["learning_factor"]),
        pareto=parameters["survival"] == "pareto",
        population_size=int(parameters["population_size"]),
        n_islands=int(parameters["n_islands"]),
        loss=parameters["loss"],
        margin=None if margin is None else float(margin),
        by_description_length=parameters["final_choice"] == "description_length",
        initial=(),
    )
    return dataclasses.replace(settings, initial=_initial(parameters, names, settings))
