"""What all plots share. matplotlib is optional, and loads on first use."""

from types import ModuleType
from typing import Any


def pyplot() -> ModuleType:
    """Import pyplot, or say how to get it."""
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError('Plots need matplotlib: pip install "sgeregressor[plot]"') from error
    return pyplot


def get_axes(ax: Any, size: tuple[float, float]) -> Any:
    """Return the given axes, or those of a new figure."""
    return pyplot().subplots(figsize=size, layout="constrained")[1] if ax is None else ax


def literal(text: str) -> str:
    """Keep matplotlib from reading users' text as mathematics, or as several lines."""
    visible = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    return visible.replace("$", r"\$")
