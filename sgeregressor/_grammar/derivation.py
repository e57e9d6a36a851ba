"""Find the likeliest derivation of a given formula, with Earley's parser.

The formula is laid out as tokens with the brackets that it needs. The grammar may add brackets of
its own, around any subformula.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

from sgeregressor._base.arrays import END_OF_RULE
from sgeregressor._base.deadlines import never
from sgeregressor._base.errors import FormulaError
from sgeregressor._expression.lexer import Token
from sgeregressor._expression.nodes import Node, Nodes, fold
from sgeregressor._expression.operators import ATOM, OPERATORS
from sgeregressor._expression.terms import bare_terms
from sgeregressor._grammar.binding import BoundGrammar
from sgeregressor._grammar.numerals import is_digits
from sgeregressor._grammar.spellings import spellings

Genes = list[tuple[int, float]]
"""Rules in pre-order, each with its value if it is a const."""

_MAX_STEPS = 2_000_000

_STEPS_BETWEEN_LOOKS = 1024
"""At the clock."""

_OPEN, _CLOSE = Token("sign", "("), Token("sign", ")")


class _Layout(NamedTuple):
    items: list[Token | float]
    spans: list[tuple[int, int]]  # of the subformulas
    precedence: int


def _lay_out(node: Node, operands: list[_Layout]) -> _Layout:
    if not operands:
        leaf = Token("position", str(node.value)) if node.op == "column" else node.value
        return _Layout([leaf], [(0, 1)], ATOM)
    operator = OPERATORS.get(node.op.removeprefix("protected_"))
    parts: list[Token | tuple[_Layout, int]]
    if operator is None or not operator.symbol:
        precedence, parts = ATOM, [Token("word", operator.name if operator else node.value), _OPEN]
        for operand in operands:
            parts += [(operand, 0), Token("sign", ",")]
        parts[-1] = _CLOSE
    else:
        precedence, sign = operator.precedence, Token("sign", operator.symbol)
        parts = list(zip(operands, operator.operand_precedences, strict=True))
        parts.insert(node.arity - 1, sign)
    items: list[Token | float] = []
    spans = []
    for part in parts:
        if isinstance(part, Token):
            items.append(part)
            continue
        operand, needed = part
        loose = operand.precedence < needed
        start = len(items) + loose
        items += [_OPEN, *operand.items, _CLOSE] if loose else operand.items
        spans += [(first + start, end + start) for first, end in operand.spans]
    return _Layout(items, [*spans, (0, len(items))], precedence)


Place = tuple[int, int]
"""A token's position, and how many characters of it, if it is a number, have been spelt."""


def _is_numeral(token: Token) -> bool:
    return token.kind == "number" or token.text in ("const", "pi") or is_digits(token)


def _scan(token: Token, items: list[Token | float], place: Place) -> Iterator[Place]:
    """Yield the places that a grammar's token can lead to."""
    position, spelt = place
    if token.kind == "label":
        yield place
        return
    item = items[position] if position < len(items) else None
    if not isinstance(item, float):
        if token == item:
            yield position + 1, 0
        return
    if spelt == 0 and token.kind == "word":
        if token.text == "const" or (token.text == "pi" and item == math.pi):
            yield position + 1, 0
    elif spelt == 0 and token.kind == "number" and float("0" + token.text) == item:
        yield position + 1, 0
    if is_digits(token) and 0 <= item < 1e15:
        text = f"{item!r}000000"
        if "e" not in text and text.startswith(token.text, spelt):
            spelt += len(token.text)
            yield position, spelt
            if float(text[:spelt]) == item:
                yield position + 1, 0


class _Item(NamedTuple):
    rule: int
    cursor: int
    origin: Place
    opened: tuple[int, ...]  # where the rule's open brackets are; -1 for those of the formula

    def advanced(self) -> "_Item":
        return _Item(self.rule, self.cursor + 1, self.origin, self.opened)


class _Parser:
    def __init__(self, grammar: BoundGrammar, by_cost: bool) -> None:
        self.out_of_time: Callable[[], bool] = never
        self.grammar = grammar
        self.steps = 0
        self.symbols = grammar.tables.symbols.tolist()
        self.rules = grammar.tables.rules.tolist()
        self.costs = (grammar.tables.rules["cost"] * by_cost).tolist()

    def _usable_rules(self, items: list[Token | float]) -> list[list[int]]:
        """Return each non-terminal's rules, without those that need a token which is not there."""
        present = {item for item in items if isinstance(item, Token)} | {_OPEN, _CLOSE}
        has_a_number = any(isinstance(item, float) for item in items)
        missing = 0
        for place, token in enumerate(self.grammar.tokens):
            if not (
                token in present or token.kind == "label" or (has_a_number and _is_numeral(token))
            ):
                missing |= 1 << place
        usable: list[list[int]] = [[] for _ in self.grammar.tables.nonterminals]
        waiting = [
            rule for rule, needs in enumerate(self.grammar.needs) if not needs.tokens & missing
        ]
        while ready := {
            rule
            for rule in waiting
            if all(usable[child] for child in self.grammar.needs[rule].children)
        }:
            for rule in ready:
                usable[self.rules[rule][0]].append(rule)
            waiting = [rule for rule in waiting if rule not in ready]
        return list(map(sorted, usable))

    def advance(self, item: _Item, place: Place, layout: _Layout) -> Iterator[tuple[Place, _Item]]:
        """Move an item over the token that it waits for."""
        token = self.grammar.tokens[-2 - self.symbols[item.cursor]]
        moved, opened = item.advanced(), item.opened
        if token == _CLOSE and opened:
            moved = moved._replace(opened=opened[:-1])
            if opened[-1] >= 0:
                if place[1] == 0 and (opened[-1], place[0]) in self.spans:
                    yield place, moved
                return
        elif token == _OPEN and place[1] == 0:
            if self.closes(item.cursor):
                yield place, moved._replace(opened=(*opened, place[0]))
            moved = moved._replace(opened=(*opened, -1))
        for target in _scan(token, layout.items, place):
            yield target, moved

    def closes(self, cursor: int) -> bool:
        """Tell whether the bracket at a cursor is closed within its rule."""
        depth = 0
        while (symbol := self.symbols[cursor]) != END_OF_RULE:
            token = self.grammar.tokens[-2 - symbol] if symbol < 0 else None
            depth += (token == _OPEN) - (token == _CLOSE)
            if depth == 0:
                return True
            cursor += 1
        return False

    def parse(self, layout: _Layout, start: int = 0) -> Genes | None:
        """Return the cheapest derivation, or of equals the first.

        The items of a place are taken by rising cost, each with its children as a linked list.
        """
        self.spans, usable = set(layout.spans), self._usable_rules(layout.items)
        agendas: dict[Place, list[tuple[float, int, _Item, Any]]] = defaultdict(list)
        waiting: dict[tuple[Place, int], list[tuple[float, _Item, Any]]] = {((0, 0), start): []}
        finished: dict[tuple[Place, Place, int], tuple[float, Any]] = {}

        def add(target: Place, cost: float, item: _Item, children: Any) -> None:
            self.steps += 1
            if self.steps > _MAX_STEPS:
                raise FormulaError("it is too long to match against this grammar.")
            if not self.steps % _STEPS_BETWEEN_LOOKS and self.out_of_time():
                raise FormulaError("the time is up.")
            heapq.heappush(agendas[target], (cost, self.steps, item, children))

        def predict(owner: int) -> None:
            for rule in usable[owner]:
                add(place, self.costs[rule], _Item(rule, self.rules[rule][1], place, ()), None)

        def complete(parent: tuple[float, _Item, Any], child: tuple[float, Any]) -> None:
            cost, item, earlier = parent
            add(place, cost + child[0], item.advanced(), (child[1], earlier))

        place = (0, 0)
        predict(start)
        while agendas:
            place = min(agendas)
            taken: set[_Item] = set()
            while agendas[place]:
                cost, _, item, children = heapq.heappop(agendas[place])
                if item in taken:
                    continue
                taken.add(item)
                symbol = self.symbols[item.cursor]
                if symbol == END_OF_RULE:
                    key = (item.origin, place, self.rules[item.rule][0])
                    if key not in finished:
                        finished[key] = cost, (item.rule, item.origin[0], children)
                        for parent in waiting[item.origin, key[2]]:
                            complete(parent, finished[key])
                elif symbol >= 0:
                    if (place, symbol) not in waiting:
                        predict(symbol)
                    waiting.setdefault((place, symbol), []).append((cost, item, children))
                    if empty := finished.get((place, place, symbol)):
                        complete((cost, item, children), empty)
                else:
                    for target, moved in self.advance(item, place, layout):
                        add(target, cost, moved, children)
            del agendas[place]
        whole = finished.get(((0, 0), (len(layout.items), 0), start))
        return None if whole is None else self.flatten(whole[1], layout)

    def flatten(self, tree: Any, layout: _Layout) -> Genes:
        genes, stack = [], [tree]
        while stack:
            rule, position, children = stack.pop()
            value = layout.items[position] if rule == len(self.rules) - 1 else 0.0
            genes.append((rule, value if isinstance(value, float) else 0.0))
            while children:
                stack.append(children[0])
                children = children[1]
        return genes


def _sum_rules(grammar: BoundGrammar) -> list[int]:
    """Return a rule such as ``<sum> ::= <sum> + <sum>``, after the start's rule for it."""
    owners = grammar.tables.rules["owner"].tolist()
    for rule, owner in enumerate(owners[: len(grammar.rule_texts)]):
        name = f"<{grammar.nonterminals[owner]}>"
        if grammar.rule_texts[rule].replace(" ", "") == f"{name}+{name}":
            if owner == 0:
                return [rule]
            if name in grammar.rule_texts[: owners.count(0)]:
                return [grammar.rule_texts.index(name), rule]
    return []


def _first_spelling(
    parser: _Parser, nodes: Nodes, weighted_terms: bool, start: int
) -> Genes | None:
    has_pow = Token("word", "pow") in parser.grammar.tokens
    layouts = (fold(spelling, _lay_out) for spelling in spellings(nodes, weighted_terms, has_pow))
    return next(filter(None, (parser.parse(layout, start) for layout in layouts)), None)


def _term_by_term(parser: _Parser, nodes: Nodes) -> Genes | None:
    """Derive a weighted sum in a time that is linear in its terms, if the grammar plainly adds."""
    terms, rules = bare_terms(nodes), _sum_rules(parser.grammar)
    if len(terms) < 2 or not rules:
        return None
    genes = [(rule, 0.0) for rule in rules + rules[-1:] * (len(terms) - 2)]
    for term in terms:
        if not (own := _first_spelling(parser, term, True, parser.rules[rules[-1]][0])):
            return None
        genes += own
    return genes


def derive(
    grammar: BoundGrammar,
    nodes: Nodes,
    weighted_terms: bool,
    out_of_time: Callable[[], bool] = never,
) -> Genes:
    """Return a derivation of the formula, or of another spelling of it.

    Without weighted terms it is the first one found, as the paper's search has no prior.
    A sum that cannot be derived term by term takes long and mostly fails, so only that is given up
    once it is `out_of_time`.
    """
    parser = _Parser(grammar, by_cost=weighted_terms)
    genes = _term_by_term(parser, nodes) if weighted_terms and not grammar.named else None
    if parser.steps:  # its terms have been tried
        parser.out_of_time = out_of_time
    if genes := genes or _first_spelling(parser, nodes, weighted_terms, start=0):
        return genes
    used = fold(nodes, _lay_out).items
    lacking = [
        str(item) if isinstance(item, Token) else f"{item:g}"
        for item in used
        if item not in (_OPEN, _CLOSE, Token("sign", ","))
        and not any(
            any(_scan(token, [item], (0, 0)))
            for token in grammar.tokens[:-1]
            if token.kind != "label"
        )
        and (isinstance(item, Token) or len(grammar.nonterminals) not in parser.symbols)
    ]
    reason = (
        f"it has no {', '.join(dict.fromkeys(lacking))}" if lacking else "no rules give its form"
    )
    raise FormulaError(f"the grammar cannot derive it, since {reason}.")
