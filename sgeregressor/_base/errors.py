"""The errors that the readers raise."""

from collections.abc import Iterable
from difflib import get_close_matches


class GrammarError(ValueError):
    """A grammar cannot be read, or cannot be used with the given data and limits."""

    __module__ = "sgeregressor"


class FormulaError(ValueError):
    """A formula, as text or as saved data, cannot be read or derived."""

    __module__ = "sgeregressor"


def shorten(text: str, width: int = 60) -> str:
    """Cut users' text to a length that suits a message."""
    return text if len(text) <= width else text[: width - 3] + "..."


def suggest(word: str, known: Iterable[str], form: str = "{}") -> str:
    """Return a "Did you mean" sentence, or nothing where no known word is close."""
    close = get_close_matches(word[:100], [name[:100] for name in known], n=1, cutoff=0.5)
    return f" Did you mean {form.format(close[0])}?" if close else ""
