"""Find a grammar's text: shipped, in a file, or given."""

import codecs
import os
from importlib import resources
from pathlib import Path

from sgeregressor._base.errors import GrammarError, shorten, suggest
from sgeregressor._base.limits import MAX_TEXT_LENGTH
from sgeregressor._base.text_files import likely_encoding

SHIPPED = ("extended", "function_grouped", "polynomial", "rational", "standard", "tabular")

_DOCUMENTS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf", b"%PDF")


def decode(data: bytes) -> str:
    """Decode a file as UTF-8, UTF-16 or UTF-32, or else as Windows-1252."""
    if data.startswith(_DOCUMENTS):
        raise GrammarError("The grammar file is a formatted document. Save it as plain text.")
    encoding = likely_encoding(data)
    try:
        return data.decode(encoding).removeprefix("\ufeff")
    except UnicodeDecodeError:
        if encoding != "utf-8":
            raise GrammarError(f"The grammar file is damaged: it is not {encoding}.") from None
        return data.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")


def _shipped(name: str) -> bytes:
    # In a checkout the files lie beside the package. A wheel maps them into it.
    checkout = Path(__file__).parents[2]
    if (checkout / "pyproject.toml").is_file() and (checkout / f"grammars/{name}.bnf").is_file():
        return (checkout / f"grammars/{name}.bnf").read_bytes()
    return (resources.files("sgeregressor._shipped_grammars") / f"{name}.bnf").read_bytes()


def find_text(source: str | os.PathLike[str]) -> str:
    """Return the BNF that a shipped name, a path or the text itself stands for."""
    if not isinstance(source, str | os.PathLike):
        raise GrammarError(f"A grammar is a name, a path or BNF text, not {type(source).__name__}.")
    if isinstance(source, str):
        if source in SHIPPED:
            return decode(_shipped(source))
        if "::=" in source or "\n" in source or len(source) > 4096:
            return source
    if not os.path.isfile(source):
        raise GrammarError(
            f"The grammar {shorten(str(source), 200)!r} is not a file, nor BNF text (it has no "
            f"'::='), nor one of {', '.join(map(repr, SHIPPED))}."
            + suggest(str(source), SHIPPED, "{!r}")
        )
    try:
        with open(source, "rb") as file:
            data = file.read(4 * MAX_TEXT_LENGTH + 8)
    except OSError as error:
        raise GrammarError(f"The grammar file cannot be read: {error}") from error
    if len(data) > 4 * MAX_TEXT_LENGTH + 4:
        raise GrammarError(f"The grammar is too long: the limit is {MAX_TEXT_LENGTH} characters.")
    return decode(data)
