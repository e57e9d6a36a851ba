"""Turn a formula's text into a rule, and tell whether a grammar has a single sentence."""

from collections.abc import Iterable, Mapping
from typing import Any

from sgeregressor._base.arrays import END_OF_RULE, Tables
from sgeregressor._base.errors import FormulaError, shorten
from sgeregressor._base.limits import MAX_COLUMNS, MAX_TEXT_LENGTH
from sgeregressor._expression.evaluation import Functions
from sgeregressor._expression.lexer import (
    Token,
    UnreadableTextError,
    by_level_text,
    checked_bounds,
    constant_token,
    named_constant,
    tokenize,
)
from sgeregressor._expression.reader import read_formula
from sgeregressor._grammar.derivation import Genes
from sgeregressor._grammar.rules import Alternative


def as_alternative(text: str, constants: Mapping[str, Token]) -> Alternative:
    """Write a formula as a grammar does: a name is a constant if listed, and else a column."""
    tokens = [token for line in text.splitlines() for token in tokenize(line)]

    def symbol(token: Token, after: Token) -> Token:
        if token.kind == "constant" and (named := named_constant(token)).name in constants:
            listed = named_constant(constants[named.name])
            return constant_token(listed._replace(by=named.by))._replace(glued=token.glued)
        if token.kind != "word" or after[:2] == ("sign", "("):
            return token
        if token.text in constants:
            return constants[token.text]._replace(glued=token.glued)
        return token if token.text in ("pi", "const") else token._replace(kind="name")

    return Alternative(tuple(map(symbol, tokens, [*tokens[1:], Token("end", "")])))


def form_grammar(formula: Any, constants: Any, functions: Functions) -> str:
    """Return the grammar whose only sentence is the formula."""
    if not isinstance(formula, str) or len(formula) > MAX_TEXT_LENGTH:
        raise FormulaError(f"formula must be text of at most {MAX_TEXT_LENGTH} characters.")
    names = [constants] if isinstance(constants, str) else constants
    names = list(names) if isinstance(names, Iterable) else [names]
    if not all(isinstance(name, str) for name in names):
        raise ValueError(
            "constants must be a list of names, or a mapping from name to (low, high). "
            f"Got {shorten(repr(constants))}."
        )
    bounds = constants if isinstance(constants, Mapping) else {}
    try:
        named = [
            checked_bounds(n, (None, None) if bounds.get(n) is None else bounds[n]) for n in names
        ]
        tokens = {constant.name: constant_token(constant) for constant in named}
        alternative = as_alternative(formula, tokens)
    except UnreadableTextError as error:
        raise FormulaError(f"In the formula {shorten(formula)!r}: {error}") from None
    symbols = {symbol._replace(glued=False) for symbol in alternative.symbols}
    written = {symbol: named_constant(symbol) for symbol in symbols if symbol.kind == "constant"}
    if unlisted := [named.name for named in written.values() if named.name not in tokens]:
        raise FormulaError(f"The formula has {shorten(unlisted[0])!r}, which constants lacks.")
    if unused := [name for name in tokens if all(name != n.name for n in written.values())]:
        raise FormulaError(
            f"The formula {shorten(formula)!r} has no constant {shorten(unused[0])!r}."
        )
    columns = [*names, *(symbol.text for symbol in symbols if symbol.kind == "name")]
    positions = [int(symbol.text) for symbol in symbols if symbol.kind == "position"]
    pairs = {(named.name, named.by) for named in written.values() if named.by is not None}
    columns += [by for _, by in pairs]
    tables = "".join(f"\n; {by_level_text(*pair)} = {{else: 0}}" for pair in pairs)
    read_formula(
        formula + tables,
        columns + [""] * min(max(positions, default=0) + 1, MAX_COLUMNS),
        functions,
    )
    return f"<formula> ::= {alternative.text}"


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
