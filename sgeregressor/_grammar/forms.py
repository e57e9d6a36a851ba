"""Turn a formula's text into a rule, and tell whether a grammar has a single sentence."""

import contextlib
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from numbers import Real
from typing import Any

from sgeregressor._base.arrays import END_OF_RULE, Tables
from sgeregressor._base.errors import FormulaError, GrammarError, shorten, suggest
from sgeregressor._base.limits import MAX_COLUMNS, MAX_TEXT_LENGTH
from sgeregressor._expression.dialects import folded, unraised
from sgeregressor._expression.evaluation import Functions
from sgeregressor._expression.lexer import (
    Token,
    UnreadableTextError,
    checked_bounds,
    constant_token,
    named_constant,
    quote,
    unescape,
)
from sgeregressor._expression.nodes import Named
from sgeregressor._expression.reader import formula_tokens, read_formula
from sgeregressor._grammar.derivation import Genes
from sgeregressor._grammar.rules import Alternative

_AS_TYPED = re.compile(r'^# As typed: "(.*)"$', re.MULTILINE)
_PLACE = re.compile(r"Grammar line \d+(, in '.*?')?: ")


def as_alternative(text: str, constants: Iterable[Named] = ()) -> Alternative:
    """Write a formula as a grammar does: a name is a constant if listed, and else a column."""
    exact = {named.name: named for named in constants}
    listed = {folded(name): named for name, named in exact.items()} | exact

    def find(name: str) -> Named | None:
        return listed.get(name) or listed.get(folded(name))

    def symbol(token: Token, after: Token) -> Token:
        if token.kind == "constant" and (named := find(named_constant(token).name)):
            named = named._replace(by=named_constant(token).by)
        elif token.kind not in ("word", "euler") or after[:2] == ("sign", "("):
            return token
        elif not (named := find(token.text)):
            is_a_column = token.kind == "word" and token.text not in ("pi", "const")
            return token._replace(kind="name") if is_a_column else token
        return constant_token(named)._replace(glued=token.glued)

    known = {"pi", *listed}
    parts = (unraised(t, known) if t.kind == "word" else [t] for t in formula_tokens(text))
    tokens = [token for part in parts for token in part]
    return Alternative(tuple(map(symbol, tokens, [*tokens[1:], Token("end", "")])))


def _listed(constants: Any) -> list[Named]:
    names = [constants] if isinstance(constants, str) else constants
    names = list(names) if isinstance(names, Iterable) else [names]
    if not all(isinstance(name, str) for name in names):
        raise ValueError(
            "constants must be a list of names, or a mapping from name to (low, high) or to a "
            f"fixed value. Got {shorten(repr(constants))}."
        )
    bounds = constants if isinstance(constants, Mapping) else {}
    return [checked_bounds(n, (None, None) if bounds.get(n) is None else bounds[n]) for n in names]


def _checked_form(formula: Any, constants: Any, functions: Functions) -> Alternative:
    if not isinstance(formula, str) or len(formula) > MAX_TEXT_LENGTH:
        raise FormulaError(f"formula must be text of at most {MAX_TEXT_LENGTH} characters.")
    try:
        listed = _listed(constants)
        alternative = as_alternative(formula, listed)
    except UnreadableTextError as error:
        raise FormulaError(f"In the formula {shorten(formula)!r}: {error}") from None
    symbols, names = set(alternative.symbols), [named.name for named in listed]
    columns = {*names, *(symbol.text for symbol in symbols if symbol.kind == "name")}
    positions = [int(symbol.text) for symbol in symbols if symbol.kind == "position"]
    unnamed = [""] * min(max(positions, default=0) + 1, MAX_COLUMNS)
    read_formula(formula, [*sorted(columns), *unnamed], functions, is_fitted=False)
    written = [named_constant(symbol) for symbol in symbols if symbol.kind == "constant"]
    if unlisted := {named.name for named in written}.difference(names):
        raise FormulaError(f"The formula has {shorten(min(unlisted))!r}, which constants lacks.")
    if unused := set(names).difference(named.name for named in written):
        raise FormulaError(
            f"The formula {shorten(formula)!r} has no constant {shorten(min(unused))!r}."
        )
    return alternative


def form_grammar(formula: Any, constants: Any, functions: Functions) -> str:
    """Return the grammar whose only sentence is the formula."""
    rule = f"<formula> ::= {_checked_form(formula, constants, functions).text}"
    return f"{rule}\n# As typed: {quote(shorten(formula, 200))}"


@contextlib.contextmanager
def quoting_the_formula(grammar: Any) -> Iterator[None]:
    """Let errors show the formula that the user typed, and not the grammar made from it."""
    try:
        yield
    except GrammarError as error:
        if not (typed := isinstance(grammar, str) and _AS_TYPED.search(grammar)):
            raise
        problem = _PLACE.sub("", str(error), 1)
        if problem.startswith("there is no column"):
            problem += " If it is a constant, list it in constants."
        raise GrammarError(f"In the formula {unescape(typed[1])!r}: {problem}") from None


def first_guess_text(formula: str, constants: Any, start: Any) -> str:
    """Return the formula with the values of `start`, and ``const`` for the other constants."""
    if not hasattr(start, "items"):
        raise ValueError(f"start must map names to numbers. Got {shorten(repr(start))}.")
    listed = {named.name: named for named in _listed(constants)}
    values = {name: named.low for name, named in listed.items() if named.low == named.high}
    for name, value in start.items():
        named = listed.get(name)
        if named is None:
            hint = suggest(str(name), listed, "{!r}")
            raise ValueError(f"start has {shorten(repr(name))}, which constants lacks.{hint}")
        is_finite = isinstance(value, Real) and math.isfinite(value)
        if not (is_finite and named.low <= value <= named.high):
            raise ValueError(
                f"start[{shorten(name)!r}] must be a number from {named.low:g} to "
                f"{named.high:g}. Got {shorten(repr(value))}."
            )
        values[name] = float(value)

    def guessed(token: Token) -> Token:
        if token.kind != "constant":
            return token
        value = values.get(named_constant(token).name)
        return Token("word", "const" if value is None else f"({value!r})", token.glued)

    return Alternative(tuple(map(guessed, as_alternative(formula, listed.values()).symbols))).text


def only_derivation(tables: Tables, most_genes: int) -> Genes | None:
    """Return the derivation of a grammar that leaves no choice, or None."""
    if len(tables.rules) > len(tables.nonterminals):
        return None
    genes: Genes = []
    symbols, pending = tables.symbols.tolist(), [0]
    while pending and len(genes) < most_genes:
        genes.append((pending.pop(), 1.0))
        first = tables.rules["first_symbol"][genes[-1][0]]
        body = symbols[first : symbols.index(END_OF_RULE, first)]
        pending += [symbol for symbol in reversed(body) if symbol >= 0]
    return None if pending else genes
