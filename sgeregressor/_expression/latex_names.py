"""Write any name for math mode, so that both MathJax and pdfLaTeX with amsmath take it."""

import re
import unicodedata


def _commands(characters: str, names: str) -> dict[str, str]:
    return dict(zip(characters, ("\\" + name for name in names.split()), strict=True))


_GREEK = _commands(
    "αβγδϵζηθικλμνξρστυϕχψωΓΔΘΛΞΠΣΥΦΨΩεϑϖϱςφ",
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega "
    "varepsilon vartheta varpi varrho varsigma varphi",
)
_SPELLED = (
    "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi rho sigma tau phi chi psi "
    "omega Gamma Delta Theta Lambda Sigma Phi Psi Omega"
).split()
"""A column with such a name is written as the letter."""

_SIGNS = _commands(
    "π±∓×÷·⋅∞≈≠≤≥→←↔↑↓∂∇∆∑∏∫√∝∈∥⊥⊙ℏħℓ′•\\^~|",
    "pi pm mp times div cdot cdot infty approx neq leq geq rightarrow leftarrow leftrightarrow "
    "uparrow downarrow partial nabla Delta Sigma Pi smallint surd propto in parallel perp odot "
    "hbar hbar ell prime bullet backslash wedge sim vert",
) | {"′": r"{}^{\prime}", "°": r"{}^{\circ}", "−": "-", "⁄": "/", "∕": "/"}
_ACCENTS = _commands(
    "\u0300\u0301\u0302\u0303\u0304\u0305\u0306\u0307\u0308\u030a\u030c\u20d7",
    "grave acute hat tilde bar overline breve dot ddot mathring check vec",
)
_IN_TEXT_FONTS = "ßæÆœŒøØłŁıçÇşŞţŢșȘțȚőŐűŰ€£¥¢§¶©®™‰¡¿–—‘’“”…†½¼¾"
"""Characters that pdfLaTeX's default fonts have, but only for text."""

_ESCAPES = {
    **{character: "\\" + character for character in "_%#&${} "},
    # Braces keep a sign from being spaced as an operator, and from opening an HTML tag.
    **{character: f"{{{character}}}" for character in "<>-+=*'"},
    **{character: f"{{{command}}}" for character, command in (_GREEK | _SIGNS).items()},
    **{character: rf"\text{{{character}}}" for character in _IN_TEXT_FONTS},
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧο", "ABEZHIKMNOPTXo", strict=True)),
}
_SCRIPTS = {"<super>": "^", "<sub>": "_"}


def _character(character: str) -> str | None:
    """Write a character from its parts, or return None if one is unknown."""
    if character in _ESCAPES or character.isascii():
        return _ESCAPES.get(character, character)
    kind, plain = unicodedata.decomposition(character), unicodedata.normalize("NFKD", character)
    written = None if plain == character else _letters(plain)
    script = _SCRIPTS.get(kind.partition(" ")[0])
    return f"{{}}{script}{{{written}}}" if written and script else written


def _letters(text: str) -> str | None:
    parts: list[str] = []
    for character in text:
        if character in _ACCENTS and parts:
            parts[-1] = f"{_ACCENTS[character]}{{{parts[-1]}}}"
        elif (written := _character(character)) is None:
            return None
        else:
            parts.append(written)
    return "".join(parts)


def escape(name: str, unicode: bool) -> str:
    """Write a name's characters. One that pdfLaTeX lacks stays as it is only with `unicode`."""
    visible = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in name)
    parts = []
    for letter in re.findall(f".[{''.join(_ACCENTS)}]*", unicodedata.normalize("NFC", visible)):
        codes = "".join(rf"{{\langle}}U{{+}}{ord(c):04X}{{\rangle}}" for c in letter)
        kept = letter if unicode and not letter[0].isascii() else None
        parts.append(_letters(letter) or kept or codes)
    return "".join(parts)


def latex_name(name: str, unicode: bool) -> str:
    """Write a column: one letter in italics with its digits below, and anything else upright."""
    match = re.fullmatch(r"([A-Za-z]+|.)([0-9]*)", name.replace("µ", "μ"))
    if match:
        stem = match[1]
        single = stem if len(stem) == 1 and stem.isascii() and stem.isalpha() else None
        if letter := single or _GREEK.get(stem) or (stem in _SPELLED and "\\" + stem):
            return f"{letter}_{{{match[2]}}}" if match[2] else letter
    upright = rf"\mathrm{{{escape(name, unicode)}}}"
    # A name such as "7", "a - b" or "π" must not pass for a number or a formula.
    return upright if name.isidentifier() and name != "π" else rf"\left[{upright}\right]"
