"""The record layouts that grammar tables, populations and kernels share."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

TINY, HUGE = 1e-300, 1e300
"""Stand-ins for zero and infinity that can be divided by, and have a logarithm."""


def struct(**fields: str) -> np.dtype[Any]:
    """Return an aligned structured dtype with the given fields."""
    return np.dtype(list(fields.items()), align=True)


NONTERMINAL = struct(
    first_rule="i4",  # its rules are rules[first_rule:end_rule]
    end_rule="i4",
    min_size="i4",  # nodes in its smallest derivation
    min_depth="i4",  # levels in its shallowest derivation
    max_extra_size="i4",  # the largest extra_size among its rules
    max_rule_depth="i4",  # the largest min_depth among its rules
    nests="?",  # it can occur inside itself, by any route
)
RULE = struct(
    owner="i4",  # its non-terminal
    first_symbol="i4",  # where its right-hand side starts in the symbols
    n_children="i4",  # the non-terminals that it names
    extra_size="i4",  # nodes that the rule commits to, beyond its owner's min_size
    min_depth="i4",  # levels in its shallowest derivation
    cost="f8",  # -ln of its starting probability
    recursive="?",  # it names its owner
)
TOKEN = struct(
    kind="i2",  # one of the codes below
    op="i2",  # the opcode of the node that it becomes
    arity="i2",
    precedence="i2",  # -1 for a bracket
    left_precedence="i2",  # operators that bind at least so tightly end its left operand
    column="i4",  # a column's position, or a label's number
    n_digits="i2",  # this and the next two let pieces of a numeral be joined
    n_decimals="i2",  # -1 without a point
    digits="f8",
    value="f8",  # a number's
)
OPERAND, DIGITS, BINARY, MINUS, FUNCTION, OPEN, CLOSE, COMMA, LABEL = range(9)
"""A ``LABEL`` comes before a named constant's ``const``."""

END_OF_RULE = -1

GENE = struct(rule="i4", owner="i4", codon="f8")
"""A codon and the rule that it last chose. The codon of a ``const`` is the constant's value."""

NODE = struct(op="i2", arity="i2", source="i4", value="f8")
"""A postfix instruction. ``source`` is a column's position, or the gene of a ``const``."""

LABEL_UNIT = 2**20
"""A named constant's ``source`` also holds its number, from 1 on, in this unit."""


class Tables(NamedTuple):
    """A grammar bound to the columns of a table.

    The start symbol is the first non-terminal. The last one is hidden: it stands for ``const``.
    In ``symbols``, a non-terminal is its index, token ``t`` is ``-2 - t``, and ``END_OF_RULE``
    closes each rule.
    """

    nonterminals: Array  # of NONTERMINAL
    rules: Array  # of RULE, grouped by non-terminal
    symbols: Array  # the right-hand sides, one after another
    tokens: Array  # of TOKEN
    dimensions: Array | None  # with units, a code for each column's and then the target's
