"""From a derivation to a postfix program, with ordinary arithmetic precedence."""

import math

import numpy as np

from sgeregressor._base.arrays import (
    BINARY,
    CLOSE,
    DIGITS,
    END_OF_RULE,
    FUNCTION,
    LABEL,
    LABEL_UNIT,
    MINUS,
    OPEN,
    OPERAND,
    Tables,
)
from sgeregressor._base.limits import MAX_NESTING
from sgeregressor._expression.operators import (
    COLUMN,
    CONST,
    NUMBER,
    OPCODES,
    PRODUCT,
    SUM,
    SUM_OPCODES,
)
from sgeregressor._kernels.breeding.mapping import within_depth
from sgeregressor._kernels.jit import inlined, subroutine, widen
from sgeregressor._kernels.population import WEIGHT_NODES, Limits, Workbench
from sgeregressor._kernels.shapes import shape_of
from sgeregressor._kernels.streams import mix

_SUB, _MUL, _DIV = (OPCODES[name] for name in ("sub", "mul", "div"))
_WEIGHT_LEVELS = 3
"""The levels of nesting that weights, their signs and the intercept can add."""

_NEGATION = 0
"""The token of the unary minus. Every table starts with it."""


@inlined
def _emit(tables: Tables, token: int, gene: int, bench: Workbench, position: int) -> None:
    entry, node = tables.tokens[token], bench.nodes[position]
    node["op"] = entry["op"]
    node["arity"] = entry["arity"]
    node["source"] = gene if entry["op"] == CONST else entry["column"]
    node["value"] = bench.genes[gene]["codon"] if entry["op"] == CONST else entry["value"]


@subroutine
def write_postfix(tables: Tables, limits: Limits, bench: Workbench) -> int:
    """Run the shunting-yard algorithm over the tokens that ``bench.genes`` derive.

    The grammar's checks have shown that the tokens are arithmetic. Returns the number of nodes in
    ``bench.nodes``, or 0 where the derivation breaks a limit.
    """
    genes, cursors, waiting, tokens = bench.genes, bench.cursors, bench.links, tables.tokens
    n_nodes, n_waiting, n_operators, gene, depth = 0, 0, 0, 0, 1
    after_operand, digits, n_decimals, label = False, 0.0, -1, 0
    cursor = tables.rules[genes[0]["rule"]]["first_symbol"]
    if not within_depth(tables, limits, genes[0]["rule"], 0):
        return 0
    while depth > 0:
        symbol = tables.symbols[cursor]
        cursor += 1
        if symbol == END_OF_RULE:
            depth -= 1
            cursor = cursors[depth]
            continue
        if symbol >= 0:
            gene += 1
            if not within_depth(tables, limits, genes[gene]["rule"], depth):
                return 0
            cursors[depth] = cursor
            depth += 1
            cursor = tables.rules[genes[gene]["rule"]]["first_symbol"]
            continue

        token = -2 - symbol
        kind = tokens[token]["kind"]
        if kind == LABEL:
            label = tokens[token]["column"]
            continue
        if kind == DIGITS and after_operand:
            digits = digits * 10.0 ** tokens[token]["n_digits"] + tokens[token]["digits"]
            if n_decimals >= 0:
                n_decimals += tokens[token]["n_digits"]
            else:
                n_decimals = tokens[token]["n_decimals"]
            bench.nodes[n_nodes - 1]["value"] = digits / 10.0 ** max(n_decimals, 0)
            continue
        if n_nodes + n_operators > limits.max_size or n_waiting == len(waiting):
            return 0
        if kind in (OPERAND, DIGITS):
            _emit(tables, token, gene, bench, n_nodes)
            bench.nodes[n_nodes]["source"] += label * LABEL_UNIT
            n_nodes, label = n_nodes + 1, 0
            digits, n_decimals = tokens[token]["digits"], tokens[token]["n_decimals"]
        elif kind in (FUNCTION, OPEN) or (kind == MINUS and not after_operand):
            waiting[n_waiting] = _NEGATION if kind == MINUS else token
            n_waiting += 1
            n_operators += kind != OPEN
        else:
            # An open bracket binds least, so it stops this loop for a comma or its partner.
            binding = tokens[token]["left_precedence"]
            while n_waiting > 0 and tokens[waiting[n_waiting - 1]]["precedence"] >= binding:
                n_waiting -= 1
                n_operators -= 1
                _emit(tables, waiting[n_waiting], gene, bench, n_nodes)
                n_nodes += 1
            if kind in (BINARY, MINUS):
                waiting[n_waiting] = token
                n_waiting += 1
                n_operators += 1
            elif kind == CLOSE:
                n_waiting -= 1  # a function before the bracket binds tightest, and leaves next
        after_operand = kind in (OPERAND, DIGITS, CLOSE)
    for position in range(n_waiting - 1, -1, -1):
        _emit(tables, waiting[position], gene, bench, n_nodes)
        n_nodes += 1
    return n_nodes


@subroutine
def summarise(
    limits: Limits, regroup: bool, bench: Workbench, n_nodes: int
) -> tuple[np.uint64, int, int, int]:
    """Return a program's key, size, and numbers of terms and constants. Too deep, its size is 0.

    With `regroup`, sums and products that differ only in order or grouping share a key.
    """
    stack, height, n_constants = bench.operands, 0, 0
    for position in range(n_nodes):
        node = bench.nodes[position]
        op = node["op"]
        level = SUM if op in SUM_OPCODES else PRODUCT if op in (_MUL, _DIV) else 0
        key, nesting, n_terms = np.uint64(op), 0, 0
        if op == COLUMN:
            key = mix(key + (np.uint64(node["source"]) << np.uint64(16)))
        elif op == CONST:
            key += np.uint64(node["source"] // LABEL_UNIT) << np.uint64(16)
        elif op == NUMBER:
            key = mix(key ^ np.float64(node["value"]).view(np.uint64))
        elif regroup and level:
            key = np.uint64(0)
        n_constants += op == CONST
        height -= node["arity"]
        for side in range(node["arity"]):
            operand = stack[height + side]
            if regroup and level:
                share = operand["key"]
                if operand["level"] != level:
                    share = mix(share + np.uint64(level))
                key = key - share if side == 1 and op in (_SUB, _DIV) else key + share
            else:
                key = mix(mix(key) ^ operand["key"])
            chained = side == 0 and level == SUM and operand["level"] == SUM
            nesting = max(nesting, operand["nesting"] + (not chained))
            n_terms += operand["n_terms"]
        last = height + max(node["arity"] - 1, 0)
        shape = shape_of(node, widen(stack[height]["shape"]), widen(stack[last]["shape"]))
        stack[height]["shape"] = shape
        stack[height]["key"] = key
        stack[height]["level"] = level
        stack[height]["nesting"] = nesting
        stack[height]["n_terms"] = n_terms if level == SUM else 1
        height += 1
    size = n_nodes + WEIGHT_NODES * (stack[0]["n_terms"] + 1) * limits.weighted_terms
    if stack[0]["nesting"] > MAX_NESTING - _WEIGHT_LEVELS * limits.weighted_terms:
        size = 0
    return mix(stack[0]["key"] + np.uint64(size)), size, widen(stack[0]["n_terms"]), n_constants


@subroutine
def derivation_cost(
    tables: Tables, bench: Workbench, n_read: int, n_nodes: int, n_terms: int
) -> float:
    """Return the prior cost of the formula on the bench: -ln of its chance at the start.

    Each other way to write it adds to that chance. The k terms of a sum can be ordered and
    bracketed in (2k - 2)!/(k - 1)! ways, and each product can be turned round. Not every grammar
    derives them all, so they take off at most half of a cost.
    """
    cost = ways = 0.0
    for position in range(n_read):
        cost += tables.rules[bench.genes[position]["rule"]]["cost"]
    for factor in range(n_terms, 2 * n_terms - 1):
        ways += math.log(factor)
    for position in range(2, n_nodes):
        if bench.nodes[position]["op"] == _MUL and bench.nodes[position - 2]["op"] != CONST:
            ways += math.log(2.0)
    return max(cost - ways, cost / 2)
