"""What can be told about rules from the way in which they name each other."""

import heapq
from collections import defaultdict
from collections.abc import Callable

from sgeregressor._base.errors import GrammarError, shorten, suggest
from sgeregressor._base.limits import MAX_NESTING
from sgeregressor._grammar.rules import REFERENCES, Alternative, Rules


def least(rules: Rules, cost: Callable[[Alternative, list[int]], int]) -> dict[str, int]:
    """Return the least cost of a derivation from each non-terminal that has one, cheapest first.

    ``cost(alternative, costs of its children)`` may not be below any child's. This is Knuth's
    form of Dijkstra's algorithm, so it takes one pass however the rules are chained.
    """
    flat = [(name, a, a.children) for name, alternatives in rules.items() for a in alternatives]
    waiting = [len(children) for _, _, children in flat]
    users = defaultdict(list)
    for index, (_, _, children) in enumerate(flat):
        for child in children:
            users[child].append(index)
    ready = [(cost(a, []), name) for name, a, children in flat if not children]
    heapq.heapify(ready)
    costs: dict[str, int] = {}
    while ready:
        value, name = heapq.heappop(ready)
        if name in costs:
            continue
        costs[name] = value
        for index in users[name]:
            waiting[index] -= 1
            if waiting[index] == 0:
                owner, alternative, children = flat[index]
                heapq.heappush(ready, (cost(alternative, [costs[c] for c in children]), owner))
    return costs


def rule_depth(alternative: Alternative, depths: list[int]) -> int:
    """Count the levels of an alternative's shallowest derivation."""
    return 1 + max(depths, default=0)


def descendants(rules: Rules) -> dict[str, set[str]]:
    """Return the non-terminals that can occur inside each."""
    names = list(rules)
    bit = {name: 1 << place for place, name in enumerate(names)}
    reach = [sum({bit[c] for a in rules[name] for c in a.children}) for name in names]
    for place, name in enumerate(names):  # Warshall's closure, on bit sets
        via, mask = reach[place], bit[name]
        reach = [row | via if row & mask else row for row in reach]
    return {
        name: {other for other, digit in zip(names, f"{row:b}"[::-1], strict=False) if digit == "1"}
        for name, row in zip(names, reach, strict=True)
    }


def check_references(rules: Rules) -> None:
    """Refuse a non-terminal that is not defined."""
    for alternatives in rules.values():
        for alternative in alternatives:
            for child in alternative.children:
                if child not in rules:
                    hint = suggest(child, rules, "<{}>") or " Add a rule for it."
                    raise alternative.fault(f"<{shorten(child)}> is not defined.{hint}")


def check_ending(rules: Rules, inside: dict[str, set[str]]) -> None:
    """Refuse a non-terminal from which no derivation ends."""
    ending = least(rules, rule_depth)
    endless = [name for name in rules if name not in ending]
    if endless:
        name = min(endless, key=lambda name: (name not in inside[name], len(inside[name])))
        raise GrammarError(
            f"Grammar line {rules[name][0].line}: <{shorten(name)}> never ends, since each of its "
            "alternatives leads back to it. Add one that does not, such as x[n]."
        )


def check_nesting(rules: Rules) -> None:
    """Refuse rules whose every sentence nests its brackets too deeply."""

    def levels(alternative: Alternative, inner: list[int]) -> int:
        depth, deepest, children = 0, 0, iter(inner)
        for symbol in alternative.symbols:
            depth += (symbol[:2] == ("sign", "(")) - (symbol[:2] == ("sign", ")"))
            below = next(children) if symbol.kind in REFERENCES else 0
            deepest = max(deepest, max(depth, 0) + below)
        return deepest

    start = next(iter(rules))
    if least(rules, levels)[start] > MAX_NESTING:
        raise rules[start][0].fault(f"every formula nests past the limit of {MAX_NESTING} levels.")
