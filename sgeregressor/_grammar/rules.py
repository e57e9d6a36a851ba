"""A grammar's rules as plain data."""

from collections.abc import Mapping
from typing import NamedTuple

from sgeregressor._base.errors import GrammarError, shorten
from sgeregressor._expression.lexer import Token

REFERENCES = ("nonterminal", "indexed")
"""The kinds of token that name a non-terminal."""


PER_COLUMN = -1.0
"""The weight ``@n``, which is the number of columns."""


class Alternative(NamedTuple):
    """One right-hand side, with its share of the starting probability."""

    symbols: tuple[Token, ...]
    weight: float = 1.0  # or PER_COLUMN
    line: int = 0

    @property
    def children(self) -> list[str]:
        """The non-terminals that it names, in order."""
        return [symbol.text for symbol in self.symbols if symbol.kind in REFERENCES]

    @property
    def text(self) -> str:
        """The symbols, spaced as they were written."""
        pieces = (f"{'' if symbol.glued else ' '}{symbol}" for symbol in self.symbols)
        return "".join(pieces).lstrip() or '""'

    def fault(self, problem: str) -> GrammarError:
        """Return the error for a problem here."""
        return GrammarError(f"Grammar line {self.line}, in '{shorten(self.text)}': {problem}")


Rules = Mapping[str, tuple[Alternative, ...]]
"""The alternatives of each non-terminal. The first is the start."""


def write_rules(rules: Rules) -> str:
    """Print rules as BNF that reads back as the same rules."""
    width = max(map(len, rules)) + 2
    lines, suffixes = [], {1.0: "", PER_COLUMN: " @n"}
    for name, alternatives in rules.items():
        texts = [a.text + suffixes.get(a.weight, f" @{a.weight!r}") for a in alternatives]
        bar = " | " if sum(map(len, texts)) < 70 else f"\n{'':{min(width, 40)}}   | "
        lines.append(f"{f'<{name}>':{min(width, 40)}} ::= {bar.join(texts)}\n")
    return "".join(lines)
