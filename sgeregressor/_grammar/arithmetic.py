"""Prove that every sentence of a grammar is arithmetic.

A non-terminal may derive any fragment, such as ``+ x`` or ``sin``. Each fragment is reduced to a
form: its tokens' classes, with every complete operation collapsed to an operand. A grammar has few
forms, so all are found by iteration, and the start's must each be a single operand.
"""

from collections.abc import Collection, Iterator

from sgeregressor._base.errors import GrammarError, shorten, suggest
from sgeregressor._base.limits import MAX_ARITY, MAX_NESTING
from sgeregressor._expression.dialects import function_named
from sgeregressor._expression.lexer import Token
from sgeregressor._expression.operators import CALLABLE
from sgeregressor._grammar.analysis import least, rule_depth
from sgeregressor._grammar.numerals import is_piece, units
from sgeregressor._grammar.rules import Alternative, Rules

Form = tuple[str, ...]
"""Classes: the signs ``+`` (any binary one), ``-``, ``(``, ``)`` and ``,``; a function's name; or
one of the two below."""

_OPERAND = "1"
_GROUP = "(1)"
"""A bracketed operand at the start of a fragment, which a function may yet come before."""

_ENDS = (_OPERAND, _GROUP, ")")
_MAX_STEPS = 1_000_000


class _NotArithmeticError(Exception):
    pass


def _is_function(item: str) -> bool:
    return item[0] not in "+-(),1"


def _not_called(name: str) -> _NotArithmeticError:
    if function_named(name) in CALLABLE:
        return _NotArithmeticError(f"the function {name} must be followed by '('.")
    hint = suggest(name, ["const", "pi"]) or f' A column is written x["{shorten(name)}"].'
    return _NotArithmeticError(f"{shorten(name)!r} is not known, and is not called.{hint}")


class _Checker:
    def __init__(self, rules: Rules, numerals: Collection[str]) -> None:
        self.numerals = numerals
        self.forms: dict[str, set[Form]] = {name: set() for name in rules}
        self.arities: dict[str, int] = {}
        self.joined: dict[tuple[frozenset[Form], frozenset[Form]], frozenset[Form]] = {}
        self.steps = 0

    def call(self, name: str, count: int) -> None:
        if self.arities.setdefault(name, count) != count:
            raise _NotArithmeticError(
                f"{shorten(name)} gets {self.arities[name]} argument(s) elsewhere, but can get "
                f"{count} here."
            )

    def push(self, form: Form, item: str) -> Form:
        """Append one class, and collapse what it completes."""
        self.steps += 1
        if not form:
            return (item,)
        last = form[-1]
        if _is_function(last):
            if item == _GROUP:
                self.call(last, 1)
                return self.push(form[:-1], _OPERAND)
            if item != "(":
                raise _not_called(last)
        elif last in _ENDS and item not in ("+", "-", ")", ","):
            raise _NotArithmeticError("an operator is missing. Put one, such as *, between them.")
        elif last not in _ENDS and item in ("+", ")", ","):
            raise _NotArithmeticError("an operand is missing beside an operator or a bracket.")
        if item in (_OPERAND, _GROUP):
            if last in ("+", "-") and len(form) > 1 and form[-2] in _ENDS:
                return form[:-1]
            return self.push(form[:-1], _OPERAND) if last == "-" and form[1:] else (*form, _OPERAND)
        if item == ")" and "(" in form:
            opening = len(form) - 1 - form[::-1].index("(")
            count, before = form[opening:].count(",") + 1, form[:opening]
            if before and _is_function(before[-1]):
                self.call(before[-1], count)
                return self.push(before[:-1], _OPERAND)
            if count == 1:
                return self.push(before, _GROUP)
            if before:
                raise _NotArithmeticError("a comma can stand outside a function's brackets.")
        if item == "-" and form[-2:] == ("-", "-"):
            return form
        if (
            item == ","
            and form[-2 * MAX_ARITY + 1 :].count(",") == MAX_ARITY - 1
            and ("(" not in form[-2 * MAX_ARITY + 1 :])
        ):
            raise _NotArithmeticError(f"a function may have at most {MAX_ARITY} arguments.")
        if item == "(" and form.count("(") >= MAX_NESTING:
            raise _NotArithmeticError(f"brackets nest past the limit of {MAX_NESTING} levels.")
        return (*form, item)

    def options(self, token: Token) -> frozenset[Form]:
        if token.kind == "nonterminal" and not is_piece(token, self.numerals):
            return frozenset(self.forms[token.text])
        if token.kind == "sign":
            return frozenset({(token.text if token.text in "-()," else "+",)})
        named = token.kind == "word" and token.text not in ("const", "pi")
        return frozenset({(token.text if named else _OPERAND,)})

    def concatenate(self, heads: frozenset[Form], tails: frozenset[Form]) -> Iterator[Form]:
        for tail in sorted(tails):
            for form in sorted(heads):
                for item in tail:
                    form = self.push(form, item)
                self.steps += len(form)
                if self.steps > _MAX_STEPS:
                    raise _NotArithmeticError("the rules are too tangled to check. Simplify them.")
                yield form

    def derive(self, alternative: Alternative) -> frozenset[Form]:
        """Return an alternative's forms, given those known so far for the non-terminals."""
        forms: frozenset[Form] = frozenset({()})
        previous = ""
        for token, *_ in units(alternative, self.numerals):
            pair = (forms, self.options(token))
            self.steps += 1
            if pair not in self.joined or self.steps > _MAX_STEPS:
                try:
                    self.joined[pair] = frozenset(self.concatenate(*pair))
                except _NotArithmeticError as error:
                    place = shorten(f"{previous} {token}".strip())
                    raise alternative.fault(f"at '{place}', {error}") from None
            forms, previous = self.joined[pair], str(token)
        return forms


def _check_brackets(rules: Rules, order: list[str]) -> None:
    """Each non-terminal must open the same number of brackets always, and the start none."""

    def own(alternative: Alternative) -> int:
        signs = [symbol.text for symbol in alternative.symbols if symbol.kind == "sign"]
        return signs.count("(") - signs.count(")")

    def total(alternative: Alternative) -> int:
        return own(alternative) + sum(opened[child] for child in alternative.children)

    opened: dict[str, int] = {}
    for name in order:
        opened[name] = total(next(a for a in rules[name] if set(a.children) <= opened.keys()))
    uneven = any(total(a) != opened[name] for name in rules for a in rules[name])
    if uneven or opened[next(iter(rules))]:
        culprit = next(a for name in rules for a in rules[name] if own(a))
        missing, other = (")", "(") if own(culprit) > 0 else ("(", ")")
        raise culprit.fault(f"the bracket '{other}' has no partner. Add a '{missing}'.")


def _check_whole(checker: _Checker, form: Form) -> None:
    if form and _is_function(form[-1]):
        raise _not_called(form[-1])
    whole: Form = ("(",)
    for item in (*form, ")"):
        whole = checker.push(whole, item)
    if whole != (_GROUP,) or ")" in form:
        raise _NotArithmeticError("a comma or a bracket is out of place.")


def check_arithmetic(rules: Rules, numerals: Collection[str]) -> dict[str, int]:
    """Refuse rules that can derive anything else. Return each function's number of arguments."""
    order = list(least(rules, rule_depth))
    _check_brackets(rules, order)
    checker = _Checker(rules, numerals)
    pending = [(name, a, set(a.children)) for name in order for a in rules[name]]
    todo = pending = [entry for entry in pending if entry[0] not in numerals]
    while todo:
        grown = set()
        for name, alternative, _ in todo:
            forms = checker.derive(alternative)
            if not forms <= checker.forms[name]:
                checker.forms[name] |= forms
                grown.add(name)
        checker.steps += len(pending) // 10
        todo = [entry for entry in pending if not grown.isdisjoint(entry[2])]

    start = next(iter(rules))
    for form in sorted(checker.forms[start]):
        try:
            _check_whole(checker, form)
        except _NotArithmeticError as error:
            raise _blame(rules, checker, order, form, str(error)) from None
    return checker.arities


def _blame(
    rules: Rules, checker: _Checker, order: list[str], form: Form, problem: str
) -> GrammarError:
    """Name the innermost alternative that has a form which the start may not have."""
    checker.steps = 0
    alternatives = (a for name in order if form in checker.forms[name] for a in rules[name])
    return next(a for a in alternatives if form in checker.derive(a)).fault(problem)
