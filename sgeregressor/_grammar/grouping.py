"""Give groups of columns non-terminals of their own."""

from collections.abc import Iterable, Mapping
from numbers import Integral
from typing import Any

import numpy as np

from sgeregressor._base.errors import GrammarError
from sgeregressor._expression.lexer import Token
from sgeregressor._grammar.rules import PER_COLUMN, Alternative, Rules

Groups = Mapping[str, Iterable[str | int]]


def _column(column: str | int) -> Alternative:
    kind = "position" if isinstance(column, Integral) else "name"
    return Alternative((Token(kind, str(column)),))


def group_rules(rules: Rules, groups: Groups) -> Rules:
    """Replace each alternative that has ``x[n]`` with one per group."""
    if not groups or not any(
        s.kind == "every" for name in rules for a in rules[name] for s in a.symbols
    ):
        raise GrammarError("Grouping needs at least one group, and a grammar that has x[n].")
    added = {}
    for name, columns in groups.items():
        if name in rules or not str(name).replace(" ", "_").isidentifier():
            raise GrammarError(f"The group {name!r} needs a plain name that no rule has.")
        added[name] = tuple(map(_column, [columns] if isinstance(columns, str) else columns))
        if not added[name]:
            raise GrammarError(f"The group {name!r} has no columns.")

    n_columns = sum(map(len, added.values()))

    def expand(alternative: Alternative) -> list[Alternative]:
        if all(symbol.kind != "every" for symbol in alternative.symbols):
            return [alternative]
        weight = n_columns if alternative.weight == PER_COLUMN else alternative.weight
        # The weights leave each column with the starting chance that it had.
        return [
            Alternative(
                tuple(
                    Token("nonterminal", name, symbol.glued) if symbol.kind == "every" else symbol
                    for symbol in alternative.symbols
                ),
                weight * len(columns),
            )
            for name, columns in added.items()
        ]

    return {name: tuple(new for a in rules[name] for new in expand(a)) for name in rules} | added


def groups_by_magnitude(X: Any) -> Groups:
    """Group column positions by the power of ten of their mean absolute value."""
    table = np.asarray(X, dtype=np.float64)
    if table.ndim != 2 or table.size == 0 or not np.isfinite(table).all():
        raise ValueError("X must be a table of finite numbers.")
    sizes = np.abs(table).mean(axis=0)
    powers = np.floor(np.log10(np.where(sizes > 0, sizes, 1.0))).astype(int)
    return {
        f"magnitude_{power}".replace("-", "minus_"): np.flatnonzero(powers == power).tolist()
        for power in np.unique(powers)
    }
