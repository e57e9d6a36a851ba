"""Constants that have a value for each level of a column: their tables, and those as text.

A formula's text ends with its tables: ``k[state]*t; k[state] = {"on": 2, "off": 0, else: 1}``.
"""

import math
import re
from collections.abc import Sequence

from sgeregressor._base.errors import FormulaError, shorten
from sgeregressor._base.levels import Level, Levels
from sgeregressor._base.limits import MAX_LEVELS
from sgeregressor._expression.lexer import (
    UnreadableTextError,
    by_level_text,
    named_constant,
    quote,
    tokenize,
    unescape,
)
from sgeregressor._expression.nodes import Lookup, Node, Nodes, level_test, number, numeric_columns
from sgeregressor._expression.rounding import Rounding

Tables = dict[tuple[str, str], dict[Level | bool, float]]
"""By the constant's name and its column's. The key False has the common value."""

_QUOTED = r'"(?:[^"\\]|\\.)*+"'
_FORMULA = re.compile(rf"""(?:[^;"'#]|{_QUOTED}|'(?:[^'\\]|\\.)*+')*+(?=;)""", re.DOTALL)
_HEAD = re.compile(rf'\s*;((?:[^="]|{_QUOTED})*+)=\s*\{{')
_ENTRY = re.compile(
    rf"\s*({_QUOTED}|None|else)\s*:\s*([-+]?[0-9.]++(?:[eE][-+]?[0-9]+)?)\s*([,}}])"
)


def lookups_of(nodes: Sequence[Node]) -> list[Lookup]:
    """Return a formula's distinct tables, from the left."""
    return list(dict.fromkeys(node.value for node in nodes if node.op == "lookup"))


def is_a_table(node: Node) -> bool:
    """Tell whether a node is a constant by level, rather than a test or anything else."""
    return node.op == "lookup" and node.value.tested is None


def constant_tables(nodes: Sequence[Node]) -> list[Lookup]:
    """Return the distinct tables that are no tests."""
    return lookups_of(list(filter(is_a_table, nodes)))


def with_plain_tests(nodes: Nodes) -> Nodes:
    """Let each test list its own level only, as one does that was read from text."""

    def plain(node: Node) -> Node:
        if node.op != "lookup" or (level := node.value.tested) is None:
            return node
        test = level_test(node.value.column, level, is_equal=not node.value.common)
        return node._replace(value=test)

    return tuple(map(plain, nodes))


def levels_in(nodes: Sequence[Node]) -> Levels:
    """Return the levels that a formula knows."""
    found: dict[int, dict[Level, None]] = {}
    for lookup in lookups_of(nodes):
        found.setdefault(lookup.column, {}).update(dict.fromkeys(lookup.levels))
    return {column: tuple(levels) for column, levels in found.items()}


def with_levels(nodes: Nodes, levels: Levels) -> Nodes:
    """Return the formula for rows that were encoded by other levels."""

    def relabelled(lookup: Lookup) -> Lookup:
        known, own = dict(zip(lookup.levels, lookup.values, strict=True)), levels[lookup.column]
        return lookup._replace(
            levels=own, values=tuple(known.get(one, lookup.common) for one in own)
        )

    return tuple(n._replace(value=relabelled(n.value)) if n.op == "lookup" else n for n in nodes)


def at_common_values(nodes: Nodes) -> Nodes:
    """Return the formula of a level that was never seen."""
    return tuple(number(node.value.common) if is_a_table(node) else node for node in nodes)


def check_lookups(nodes: Sequence[Node]) -> None:
    """Refuse a formula whose tables are not sound, or that uses a level as a number."""
    lookups = lookups_of(nodes)
    numeric = numeric_columns(nodes)
    for name, column, levels, values, common in lookups:
        subject = f"The table of {shorten(name)!r}" if name else "A test of a level"
        if not len(set(levels)) == len(levels) == len(values) <= MAX_LEVELS:
            raise FormulaError(f"{subject} needs one value for each of up to {MAX_LEVELS} levels.")
        if not all(map(math.isfinite, (*values, common))):
            raise FormulaError(f"{subject} has a value that is not finite.")
        if column in numeric:
            raise FormulaError(f"{subject} is by a column that the formula uses as a number.")
    tables = constant_tables(nodes)
    if len({table[:2] for table in tables}) < len(tables):
        raise FormulaError("Two tables of the formula have the same name and column.")


def tables_text(nodes: Sequence[Node], names: Sequence[str], rounding: Rounding) -> str:
    """Return what follows a formula's own text."""
    parts = []
    for name, column, levels, values, common in constant_tables(nodes):
        keys = ["None" if level is None else quote(level) for level in levels]
        pairs = zip([*keys, "else"], [*values, common], strict=True)
        own = rounding.as_for(common)
        entries = ", ".join(f"{key}: {own.decimal(value)}" for key, value in pairs)
        parts.append(f"; {by_level_text(name, names[column])} = {{{entries}}}")
    return "".join(parts)


def split_tables(text: str) -> tuple[str, str]:
    """Return a formula's own text, and that of its tables."""
    end = match.end() if (match := _FORMULA.match(text)) else len(text)
    return text[:end], text[end:]


def read_tables(text: str) -> Tables:
    """Undo `tables_text`."""
    tables: Tables = {}
    position, text = 0, text.rstrip()
    while position < len(text):
        problem = UnreadableTextError(
            f"cannot read {shorten(text[position : position + 99], 30)!r}. A table is written "
            '; k[column] = {"a": 1.5, "b": 2.5, else: 2}.'
        )
        match = _HEAD.match(text, position)
        tokens = list(tokenize(match[1])) if match else []
        if not match or [token.kind for token in tokens] != ["constant"]:
            raise problem
        named, entries = named_constant(tokens[0]), dict[Level | bool, float]()
        while not match[0].endswith("}"):
            if not (match := _ENTRY.match(text, match.end())):
                raise problem
            key = {"None": None, "else": False}.get(match[1], unescape(match[1][1:-1]))
            try:
                entries[key] = float(match[2])
            except ValueError:
                raise problem from None
        if False not in entries or named.by is None:
            raise problem
        tables[named.name, named.by], position = entries, match.end()
    return tables
