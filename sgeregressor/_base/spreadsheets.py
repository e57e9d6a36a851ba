"""Write text into CSV files so that a spreadsheet shows it, and does not run it."""

_RUN = ("=", "+", "-", "@", "\t", "\r")
"""A cell that starts with one of these is taken for a spreadsheet's own formula."""


def text_cell(text: str) -> str:
    """Put an apostrophe before a name that would be run."""
    return "'" + text if text.lstrip(" ").startswith(_RUN) else text


def formula_cell(text: str) -> str:
    """Put brackets around a formula that would be run. It is still the same formula."""
    return f"({text})" if text.startswith(_RUN) else text
