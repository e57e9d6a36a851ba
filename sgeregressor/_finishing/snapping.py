"""Which simple numbers a fitted constant might really be, and when the data supports one."""

import math

from sgeregressor._expression.exact import EXACT

_EXACT_LOSS = 1e-12
_PLAIN_NATS, _MOST_NATS = 0.3, 5.0
_RARITY = {1: 1, 2: 2, 3: 4, 4: 4, 8: 8}
_SPREAD = 5.0
"""The factors of e over which constants that are not simple are taken to be spread."""


def _chance(size: float) -> float:
    """Guess how often a constant in a law is this number."""
    form = EXACT.get(size)
    if form is None:
        return 1e-3
    top, bottom = (_RARITY.get(part, 12) for part in (form.numerator, form.denominator))
    return 0.25 / (top * bottom * (2 if form.pi_power else 1))


def round_values(value: float, loss: float, as_law: bool) -> list[float]:
    """Return the simple numbers near a constant, likeliest first."""
    size = abs(value)
    options = {0.5, float(round(size))} if size < 4.5 else set()
    if as_law:
        reach = max(min(0.03, 10 * math.sqrt(loss)), 1e-7)
        options |= {form for form in EXACT if abs(form - size) < reach * size}
    if loss < _EXACT_LOSS:
        options |= {float(round(size)), float(f"{size:.6g}")}
    near = [option for option in options if abs(option - size) < 0.15 * size]
    likeliest = sorted(near, key=lambda option: (abs(option - size) / _chance(option), option))
    return [math.copysign(option, value) for option in likeliest[:3]]


def is_supported(fitted: float, simple: float, nats: float, as_law: bool) -> bool:
    """Tell whether to snap, at a cost of so many nats of log-likelihood.

    In a law, the odds decide. They favour the simple number only where the data pins the constant
    so tightly that a hit by chance is unlikely.
    """
    size = abs(simple)
    if nats < _PLAIN_NATS and (size == 0.5 or size.is_integer()):
        return True
    if not (as_law and nats < _MOST_NATS):
        return False
    uncertainty = abs(simple / fitted - 1) / math.sqrt(2 * max(nats, 1e-6))
    return math.exp(nats) * math.sqrt(2 * math.pi) * uncertainty / _SPREAD < _chance(size)
