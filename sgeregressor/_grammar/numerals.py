"""Numbers that a grammar spells from pieces, as in ``<digit>.<digit>`` and ``x[<index>]``."""

from collections.abc import Collection

from sgeregressor._base.errors import shorten
from sgeregressor._expression.lexer import Token
from sgeregressor._grammar.analysis import least
from sgeregressor._grammar.rules import Alternative, Rules


def is_digits(token: Token) -> bool:
    """Tell whether a token can be a piece of a decimal number."""
    return token.kind == "number" and "e" not in token.text.lower() and len(token.text) < 100


def is_piece(token: Token, numerals: Collection[str]) -> bool:
    """Tell whether a token is, or derives, a piece of a decimal number."""
    return is_digits(token) or (token.kind == "nonterminal" and token.text in numerals)


def units(alternative: Alternative, numerals: Collection[str]) -> list[list[Token]]:
    """Group the symbols: pieces that touch make one number, and any other symbol stands alone."""
    groups: list[list[Token]] = []
    after_piece = False
    for symbol in alternative.symbols:
        piece = is_piece(symbol, numerals)
        if piece and after_piece and symbol.glued:
            groups[-1].append(symbol)
        else:
            groups.append([symbol])
        after_piece = piece
    return groups


def find_numerals(rules: Rules, inside: dict[str, set[str]]) -> set[str]:
    """Return the non-terminals that derive nothing but pieces of one number."""

    def spells(alternative: Alternative) -> bool:
        symbols = alternative.symbols
        pieces = all(is_digits(symbol) or symbol.kind == "nonterminal" for symbol in symbols)
        return pieces and len(units(alternative, rules)) == 1

    plain = {name for name, alternatives in rules.items() if all(map(spells, alternatives))}
    return {name for name in plain if inside[name] <= plain}


def check_numerals(rules: Rules, numerals: set[str]) -> None:
    """Refuse pieces that can join into something with two points, or with no digit."""
    spelling = {name: rules[name] for name in rules if name in numerals}

    def n_digits(alternative: Alternative, counts: list[int]) -> int:
        return min(
            1, sum(counts) + sum(is_digits(s) and s.text != "." for s in alternative.symbols)
        )

    def n_points(symbols: Collection[Token]) -> int:
        return sum(s.text.count(".") if is_digits(s) else points[s.text] for s in symbols)

    digits, points = least(spelling, n_digits), dict.fromkeys(spelling, 0)
    stale = set(spelling)
    needs = {name: {c for a in spelling[name] for c in a.children} for name in spelling}
    while stale:
        most = {name: min(2, max(n_points(a.symbols) for a in spelling[name])) for name in stale}
        changed = {name for name in stale if most[name] != points[name]}
        points.update(most)
        stale = {name for name in spelling if not changed.isdisjoint(needs[name])}

    start = next(iter(rules))
    for name, alternatives in rules.items():
        for alternative in alternatives if name not in numerals or name == start else ():
            for unit in units(alternative, numerals):
                if not is_piece(unit[0], numerals):
                    continue
                has_digit = any(s.text != "." if is_digits(s) else digits[s.text] for s in unit)
                if n_points(unit) > 1 or not has_digit:
                    text = shorten("".join(map(str, unit)))
                    raise alternative.fault(
                        f"'{text}' can derive something that is not one number. Is an operator "
                        "missing?"
                    )


def find_indexes(rules: Rules) -> set[str]:
    """Return the non-terminals that stand inside ``x[...]``, having checked them."""
    uses = [(a, s) for alternatives in rules.values() for a in alternatives for s in a.symbols]
    indexes = {symbol.text for _, symbol in uses if symbol.kind == "indexed"}
    for alternative, symbol in uses:
        if symbol.kind == "nonterminal" and symbol.text in indexes:
            raise alternative.fault(f"{symbol} picks a column elsewhere. Use a separate rule here.")
    for name in [name for name in rules if name in indexes]:
        for alternative in rules[name]:
            text = alternative.text
            if not (text.isascii() and text.isdigit() and len(text) < 10):
                raise alternative.fault(f"<{name}> picks a column, so it must be a whole number.")
    return indexes
