"""Simplify a formula by way of a normal form: a sum of weighted products of powers.

The result has one constant wherever the formula had several that did the same work. It may differ
where the original was undefined, and where a column has a sign that it never had in training.
"""

import functools
import math
from collections.abc import Collection, Iterable
from typing import NamedTuple

from sgeregressor._expression.evaluation import fold_numbers
from sgeregressor._expression.nodes import POW, Node, Nodes, fold, number


class Call(NamedTuple):
    """A function of sums."""

    node: Node
    arguments: tuple["Sum", ...]


class Sum(NamedTuple):
    """A constant plus products, each with its coefficient."""

    constant: float
    terms: tuple[tuple["Product", float], ...] = ()


Base = int | Call | Sum
"""What is raised to a power. An integer is a column's position."""

Product = tuple[tuple[Base, float], ...]

_EXP, _LOG = Node("exp", 1), Node("log", 1)
_ODD, _EVEN = ("sin", "tan", "tanh", "atan", "asin", "sinh", "erf"), ("cos", "abs", "cosh")
_LARGEST_OFFSET = 30.0


@functools.lru_cache(maxsize=2048, typed=True)
def _shape(item: object) -> str:
    """Return a key that orders columns first, and that fitting the constants hardly changes."""
    if isinstance(item, int):
        return f"{item:07d}"
    if isinstance(item, tuple):
        return f"~{'~' * isinstance(item, Sum)}({''.join(map(_shape, item))})"
    return item if isinstance(item, str) else ""


def _collect(pairs: Iterable[tuple[Base | Product, float]]) -> tuple:  # type: ignore[type-arg]
    """Add up the numbers of equal keys, drop zeros, and sort."""
    totals: dict[Base | Product, float] = {}
    for key, value in pairs:
        totals[key] = totals.get(key, 0.0) + value
    kept = [pair for pair in totals.items() if pair[1] != 0]
    return tuple(sorted(kept, key=lambda pair: _shape(pair[0])) if len(kept) > 1 else kept)


def scale(operand: Sum, factor: float) -> Sum:
    """Multiply by a number."""
    terms = tuple((product, weight * factor) for product, weight in operand.terms if factor)
    return Sum(operand.constant * factor + 0.0, terms)


def divide(operand: Sum, divisor: float) -> Sum:
    """Divide by a number. Unlike with `scale`, a coefficient equal to it becomes exactly 1."""
    terms = tuple((product, weight / divisor) for product, weight in operand.terms)
    return Sum(operand.constant / divisor + 0.0, terms)


def add(left: Sum, right: Sum) -> Sum:
    """Add, merging like terms."""
    return Sum(left.constant + right.constant, _collect(left.terms + right.terms))


def _lone(base: Base, exponent: float = 1.0, weight: float = 1.0) -> Sum:
    return Sum(0.0, ((((base, exponent),), weight),))


def _common_factor(products: list[Product]) -> Product:
    """Return the powers of columns that divide every product."""
    tables = [dict(product) for product in products]
    powers = {
        base: [t.get(base, 0.0) for t in tables] for base in tables[0] if isinstance(base, int)
    }
    return tuple(
        (base, min(found, key=abs))
        for base, found in powers.items()
        if (min(found) > 0 or max(found) < 0) and all(power.is_integer() for power in found)
    )


def factorise(operand: Sum, keep_sign: bool = False) -> tuple[float, Product]:
    """Write a sum as a coefficient times a product. An inner sum gets one coefficient of ±1."""
    if not operand.terms:
        return operand.constant, ()
    if len(operand.terms) == 1 and operand.constant == 0:
        return operand.terms[0][1], operand.terms[0][0]
    weights = [weight for _, weight in operand.terms]
    pivot = 1.0 if any(abs(weight) == 1 for weight in weights) else abs(weights[0])
    pivot = pivot if keep_sign else math.copysign(pivot, weights[0])
    inner = divide(operand, pivot)
    terms = inner.terms
    common = () if operand.constant else _common_factor([product for product, _ in terms])
    if common:
        inverse = tuple((base, -exponent) for base, exponent in common)
        parts = [from_factors(weight, product + inverse) for product, weight in terms]
        factor, rest = factorise(functools.reduce(add, parts), keep_sign)
        return pivot * factor, _collect(common + rest)
    return pivot, ((inner, 1.0),)


def _is_log(base: Base) -> bool:
    return isinstance(base, Call) and base.node == _LOG


def _is_step(base: Base) -> bool:
    return isinstance(base, Call) and base.node.op == "step"


def from_factors(weight: float, factors: Iterable[tuple[Base, float]]) -> Sum:
    """Multiply factors, merging equal bases and all exponentials. A step's power is the step."""
    plain, inner = [], Sum(0.0)
    for base, exponent in factors:
        if isinstance(base, Call) and base.node == _EXP:
            inner = add(inner, scale(base.arguments[0], exponent))
        else:
            plain.append((base, exponent))
    if abs(inner.constant) < _LARGEST_OFFSET or not inner.terms:
        weight, inner = weight * math.exp(inner.constant), inner._replace(constant=0.0)
    elif weight and abs(level := inner.constant + math.log(abs(weight))) < _LARGEST_OFFSET:
        # A huge weight and a huge offset cancel.
        weight, inner = math.copysign(math.exp(level), weight), inner._replace(constant=0.0)
    product = _collect(plain + [(Call(_EXP, (inner,)), 1.0)] * bool(inner.terms))
    product = tuple((b, 1.0 if power > 0 and _is_step(b) else power) for b, power in product)
    if not product or weight == 0:
        return Sum(weight)
    if len(product) == 1 and product[0][1] == 1 and isinstance(product[0][0], Sum):
        return scale(product[0][0], weight)
    return Sum(0.0, ((product, weight),))


def multiply(left: Sum, right: Sum) -> Sum:
    """Multiply, without expanding a product of sums."""
    if not left.terms or not right.terms:
        return scale(right, left.constant) if right.terms else scale(left, right.constant)
    (first, factors), (second, others) = factorise(left), factorise(right)
    return from_factors(first * second, factors + others)


class Simplifier:
    """Builds normal forms, knowing which columns are never negative."""

    def __init__(self, positive_columns: Collection[int]) -> None:
        self.positive_columns = positive_columns

    def is_positive(self, base: Base) -> bool:
        """Tell whether something is certain not to be negative."""
        if isinstance(base, int):
            return base in self.positive_columns
        if isinstance(base, Call):
            return base.node.op in ("exp", "abs", "cosh", "sigmoid", "step")
        return base.constant >= 0 and all(
            weight > 0 and all(power % 2 != 1 or self.is_positive(b) for b, power in product)
            for product, weight in base.terms
        )

    def power(self, operand: Sum, exponent: float) -> Sum:
        """Raise to a number. A root is taken factor by factor only where that is safe."""
        whole = exponent.is_integer()
        weight, product = factorise(operand, keep_sign=not whole)
        factors, rest = [], []
        for base, own in product:
            if whole or not own.is_integer() or self.is_positive(base):
                factors.append((base, own * exponent))
            else:
                rest.append((base, own))
        if not whole and len(rest) == 1 and rest[0][1] % 2 and isinstance(rest[0][0], Sum):
            # A root is defined only where this sum has the weight's sign.
            base, own = rest.pop()
            factors.append((scale(base, math.copysign(1.0, weight)), own * exponent))  # type: ignore[arg-type]
            weight = abs(weight)
        if not whole and weight < 0 and product:
            factors, rest = (factors, rest) if rest else ([], list(product))
        if rest:
            inner = from_factors(math.copysign(1.0, weight), rest)
            factors.append((inner, exponent))
            if len(rest) == 1 and weight > 0 and rest[0][1] == 1:
                factors[-1] = (rest[0][0], exponent)
            elif len(rest) == 1 and weight > 0 and rest[0][1] % 2 == 0:
                size = Call(Node("abs", 1), (from_factors(1.0, [(rest[0][0], 1.0)]),))
                factors[-1] = (size, rest[0][1] * exponent)
            weight = abs(weight)
        return from_factors(math.pow(weight, exponent), factors)

    def raised(self, base: Sum, exponent: Sum) -> Sum:
        """Raise to a number, or to a formula."""
        if exponent.terms:
            return _lone(Call(POW, (base, exponent)))
        return self.power(base, exponent.constant)

    def exp(self, operand: Sum) -> Sum:
        """Exponentiate, turning logarithms into powers."""
        result, others = Sum(1.0), []
        for product, weight in operand.terms:
            logs = [base for base, power in product if power == 1 and _is_log(base)]
            if len(logs) != 1:
                others.append((product, weight))
                continue
            base = logs[0].arguments[0]  # type: ignore[union-attr]
            exponent = from_factors(weight, [pair for pair in product if pair[0] != logs[0]])
            result = multiply(result, self.raised(base, exponent))
        rest = Call(_EXP, (Sum(operand.constant, tuple(others)),))
        return multiply(result, from_factors(1.0, [(rest, 1.0)]))

    def log(self, operand: Sum) -> Sum:
        """Take the logarithm, bringing out the coefficient, exponentials and a lone power."""
        weight, product = factorise(operand, keep_sign=True)
        result, rest = Sum(math.log(abs(weight))), []
        for base, exponent in product:
            if isinstance(base, Call) and base.node == _EXP:
                result = add(result, scale(base.arguments[0], exponent))
            else:
                rest.append((base, exponent))
        power = 1.0
        if len(rest) == 1 and weight > 0 and (rest[0][1] % 2 or self.is_positive(rest[0][0])):
            power, rest = rest[0][1], [(rest[0][0], 1.0)]
        if not rest and weight > 0:
            return result
        inner = from_factors(math.copysign(1.0, weight), rest)
        return add(result, _lone(Call(_LOG, (inner,)), weight=power))

    def wave(self, node: Node, operand: Sum) -> Sum:
        """Apply an odd or even function, with the first coefficient positive and a small phase."""
        sign = 1.0
        if operand.terms[0][1] < 0:
            operand, sign = scale(operand, -1.0), -1.0 if node.op in _ODD else 1.0
        if node.op in ("sin", "cos"):
            turns = round(operand.constant / (math.pi / 2))
            phase = operand.constant - turns * (math.pi / 2)
            turns += node.op == "cos"
            node, sign = Node("cos" if turns % 2 else "sin", 1), -sign if turns % 4 > 1 else sign
            operand = operand._replace(constant=phase if abs(phase) > 1e-14 else 0.0)
        if node.op == "abs" and self.is_positive(operand):
            return operand
        return _lone(Call(node, (operand,)), weight=sign)

    def _visit(self, node: Node, operands: list[Sum]) -> Sum:
        if not operands:
            return _lone(node.value) if node.op == "column" else Sum(node.value)
        first, last = operands[0], operands[-1]
        if node.op != "call" and not any(operand.terms for operand in operands):
            return Sum(fold_numbers([*(number(o.constant) for o in operands), node])[0].value)
        match node.op:
            case "add" | "sub":
                return add(first, scale(last, -1.0) if node.op == "sub" else last)
            case "neg":
                return scale(first, -1.0)
            case "mul" | "div":
                return multiply(first, self.power(last, -1.0) if node.op == "div" else last)
            case "square" | "sqrt" | "inv":
                return self.power(first, {"square": 2.0, "sqrt": 0.5, "inv": -1.0}[node.op])
            case "pow":
                return self.raised(first, last)
            case "exp":
                return self.exp(first)
            case "log":
                return self.log(first)
            case "step":
                return _lone(Call(node, (divide(first, abs(first.terms[0][1])),)))
            case op if op in _ODD + _EVEN:
                return self.wave(node, first)
        return _lone(Call(node, tuple(operands)))

    def normal_form(self, nodes: Nodes) -> Sum | None:
        """Return the normal form, or None where the arithmetic on the constants fails."""
        try:
            return fold(nodes, self._visit)
        except (ArithmeticError, ValueError, RecursionError):
            return None
