"""Read BNF text into rules."""

import re
from itertools import islice

from sgeregressor._base.errors import GrammarError, shorten
from sgeregressor._base.limits import MAX_GRAMMAR_SYMBOLS, MAX_NONTERMINALS, MAX_TEXT_LENGTH
from sgeregressor._expression.dialects import plain_tokens
from sgeregressor._expression.lexer import Token, UnreadableTextError, defined_names, tokenize
from sgeregressor._grammar.rules import PER_COLUMN, Alternative, Rules

_LINE_END = re.compile("\r\n|[\r\n\v\f\x85\u2028\u2029]")


def _is_sign(token: Token, *signs: str) -> bool:
    return token.kind == "sign" and token.text in signs


def _alternative(symbols: list[Token], line: int) -> Alternative:
    weight = 1.0
    if len(symbols) > 1 and _is_sign(symbols[-2], "@") and symbols[-1].kind == "number":
        weight, symbols = float("0" + symbols[-1].text), symbols[:-2]
        if not 1e-9 <= weight <= 1e9:
            raise UnreadableTextError("a weight after '@' must lie between 1e-9 and 1e9.")
    elif len(symbols) > 1 and _is_sign(symbols[-2], "@") and symbols[-1][:2] == ("word", "n"):
        weight, symbols = PER_COLUMN, symbols[:-2]
    symbols = list(plain_tokens(symbols))
    if not symbols:
        raise UnreadableTextError('an alternative is empty. Remove a "|", or write "" for nothing.')
    if len(symbols) == 1 and _is_sign(symbols[0], '""', "''"):
        return Alternative((), weight, line)
    for symbol in symbols:
        if _is_sign(symbol, "::="):
            raise UnreadableTextError("'::=' is out of place. Start each rule on a new line.")
        if _is_sign(symbol, "@", '""', "''"):
            raise UnreadableTextError(f"'{symbol}' is out of place.")
    return Alternative((symbols[0]._replace(glued=False), *symbols[1:]), weight, line)


def _alternatives(tokens: list[Token], line: int) -> list[Alternative]:
    groups: list[list[Token]] = [[]]
    for token in tokens:
        if _is_sign(token, "|"):
            groups.append([])
        else:
            groups[-1].append(token)
    return [_alternative(group, line) for group in groups]


def read_rules(text: str) -> Rules:
    """Parse BNF. Whether the rules make sense together is checked elsewhere."""
    if len(text) > MAX_TEXT_LENGTH:
        raise GrammarError(f"The grammar is too long: the limit is {MAX_TEXT_LENGTH} characters.")
    rules: dict[str, list[Alternative]] = {}
    lines: dict[str, int] = {}
    name, room = None, MAX_GRAMMAR_SYMBOLS
    contents = _LINE_END.split(text)
    defined = defined_names(contents)
    for line, content in enumerate(contents, start=1):
        try:
            tokens = list(islice(tokenize(content, defined), room + 1))
            room -= len(tokens)
            if room < 0:
                raise UnreadableTextError(f"the limit of {MAX_GRAMMAR_SYMBOLS} symbols is passed.")
            if not tokens:
                continue
            if name is not None and _is_sign(tokens[0], "|"):
                rules[name] += _alternatives(tokens[1:], line)
                continue
            if len(tokens) < 2 or tokens[0].kind != "nonterminal" or not _is_sign(tokens[1], "::="):
                raise UnreadableTextError(
                    f"{shorten(content.strip())!r} is not a rule. Write '<name> ::= ...', or start "
                    "the line with '|' to continue the rule above."
                )
            name = tokens[0].text
            if name in rules:
                raise UnreadableTextError(
                    f"<{shorten(name)}> is already defined on line {lines[name]}. Join the two "
                    "with '|', or rename one."
                )
            if len(rules) == MAX_NONTERMINALS:
                raise UnreadableTextError(f"the limit of {MAX_NONTERMINALS} rules is passed.")
            rules[name], lines[name] = _alternatives(tokens[2:], line) if tokens[2:] else [], line
        except UnreadableTextError as error:
            raise GrammarError(f"Grammar line {line}: {error}") from None
    if not rules:
        raise GrammarError("The grammar has no rules. A rule looks like '<start> ::= x[0] + 1'.")
    for name, alternatives in rules.items():
        if not alternatives:
            raise GrammarError(f"Grammar line {lines[name]}: <{shorten(name)}> has no alternative.")
    return {name: tuple(alternatives) for name, alternatives in rules.items()}
