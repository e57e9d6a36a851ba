"""A formula's fitted constants as one vector, in which a constant that recurs counts once."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from sgeregressor._base.arrays import Array
from sgeregressor._expression.nodes import Named, Node, Nodes, constant_positions

_FREE = Named("")


class Constants:
    """Groups the occurrences of each named constant.

    With `by_size` it also groups unnamed ones of the very same size, which rewriting has copied.

    Attributes
    ----------
    places : list of list of int
        Each constant's positions in the formula.
    """

    def __init__(self, nodes: Nodes, by_size: bool = False) -> None:
        groups: dict[Hashable, list[int]] = {}
        for position in constant_positions(nodes):
            node = nodes[position]
            key = node.named or (("size", abs(node.value)) if by_size else position)
            groups.setdefault(key, []).append(position)
        self.nodes, self.places = nodes, list(groups.values())
        firsts = [nodes[places[0]] for places in self.places]
        self.named = [node.named for node in firsts]
        self.values = np.array([node.value for node in firsts])
        self.low = np.array([(named or _FREE).low for named in self.named])
        self.high = np.array([(named or _FREE).high for named in self.named])

    def put(self, values: Any, fitted: Sequence[int] | None = None) -> Nodes:
        """Return the formula with other values. Those not listed as `fitted` become numbers."""
        nodes = list(self.nodes)
        for index, (places, value) in enumerate(zip(self.places, values, strict=True)):
            op = "const" if fitted is None or index in fitted else "number"
            leaf = value if isinstance(value, np.ndarray) and value.ndim else float(value)
            for place in places:
                nodes[place] = Node(op, 0, leaf, nodes[place].named)
        return tuple(nodes)


def tied_slopes(nodes: Nodes, places: Sequence[Sequence[int]], slopes: Array) -> Array:
    """Add up the derivatives by each constant's occurrences, of which a copy may be negated."""
    rows = {position: row for row, position in enumerate(constant_positions(nodes))}
    tied = np.zeros((len(places), *slopes.shape[1:]))
    for total, group in zip(tied, places, strict=True):
        for place in group:
            value, first = nodes[place].value, nodes[group[0]].value
            same = value is first or np.array_equal(value, first, equal_nan=True)
            total += slopes[rows[place]] if same else -slopes[rows[place]]
    return tied
