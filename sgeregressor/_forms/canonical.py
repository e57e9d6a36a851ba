"""Of the constants that give one curve, choose the same whatever the seed."""

import itertools

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.constants import Constants
from sgeregressor._expression.evaluation import Functions, evaluate
from sgeregressor._expression.nodes import Node, Nodes, signed_terms
from sgeregressor._forms.multistart import linear_constants

_SAME = 1e-9


def _alike_terms(constants: Constants) -> list[list[list[int]]]:
    """Group the terms that differ only in their constants. Each is a list of those."""
    groups: dict[Nodes, list[list[int]]] = {}
    for _, term in signed_terms(constants.put(range(len(constants.places)))):
        shape = tuple(Node("const") if node.op == "const" else node for node in term)
        groups.setdefault(shape, []).append([int(n.value) for n in term if n.op == "const"])
    return list(groups.values())


def canonical(nodes: Nodes, X: Array, functions: Functions) -> Nodes:
    """Take the positive constants, and put like terms in order."""
    constants = Constants(nodes)
    curve = evaluate(nodes, X, functions)

    def is_equivalent(other: Array) -> bool:
        if (other < constants.low).any() or (other > constants.high).any():
            return False
        change = evaluate(constants.put(other), X, functions) - curve
        return bool(np.abs(change).max() <= _SAME * np.abs(curve).max())

    values = constants.values
    signs = [[index] for index in range(len(values))]
    for flipped in [*signs, *map(list, itertools.combinations(range(len(values)), 2)), *signs]:
        other = values.copy()
        other[flipped] *= -1
        if (values[flipped] < 0).all() and is_equivalent(other):
            values = other
    linear = linear_constants(constants)
    for terms in _alike_terms(constants):
        ordered = sorted(terms, key=lambda term: [values[i] for i in term if i not in linear])
        other = values.copy()
        other[list(itertools.chain(*terms))] = values[list(itertools.chain(*ordered))]
        values = other if is_equivalent(other) else values
    return constants.put(values)
