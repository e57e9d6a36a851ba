"""The record layouts that grammar tables, populations and kernels share."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def record(**fields: str) -> np.dtype[Any]:
    """Return an aligned structured dtype with the given fields."""
    return np.dtype(list(fields.items()), align=True)


NONTERMINAL = record(
    first_rule="i4",
    end_rule="i4",
    min_size="i4",  # nodes in its smallest derivation
    min_depth="i4",  # levels in its shallowest derivation
    max_extra_size="i4",  # the largest extra_size among its rules
    max_rule_depth="i4",  # the largest min_depth among its rules
    nests="?",  # it can occur inside itself, by any route
)
RULE = record(
    owner="i4",
    first_symbol="i4",
    n_children="i4",
    extra_size="i4",  # nodes that the rule commits to, beyond its owner's min_size
    min_depth="i4",
    recursive="?",  # it names its owner
)
TOKEN = record(
    kind="i2",
    op="i2",
    arity="i2",
    precedence="i2",
    column="i4",
    n_digits="i2",  # this and the next two let pieces of a numeral be joined
    n_decimals="i2",  # -1 without a point
    digits="f8",
    value="f8",
)
OPERAND, DIGITS, BINARY, MINUS, FUNCTION, OPEN, CLOSE, COMMA = range(8)
END_OF_RULE = -1

GENE = record(rule="i4", owner="i4", codon="f8")
"""A codon and the rule that it last chose. The codon of a ``const`` is the constant's value."""

NODE = record(op="i2", arity="i2", source="i4", value="f8")
"""A postfix instruction. ``source`` is a column's position, or the gene of a ``const``."""


class Tables(NamedTuple):
    """A grammar bound to the columns of a table.

    The start symbol is the first non-terminal. The last one is hidden: it stands for ``const``.
    In ``symbols``, a non-terminal is its index, token ``t`` is ``-2 - t``, and ``END_OF_RULE``
    closes each rule.
    """

    nonterminals: Array
    rules: Array
    symbols: Array
    tokens: Array
