"""Text to tokens, with the signs that come from pasting a formula read as their plain forms."""

from __future__ import annotations

import re
from collections.abc import Iterator

Token = tuple[str, str, int]
"""Kind, text and offset. The kind is "number", "name", "superscript", "end", or the plain form of a sign."""

_SPELLINGS = {
    "-": "− – — ‐ ‑ ‒ －",
    "+": "＋",
    "*": "× · ⋅ ∙ ∗ •",
    "/": "÷ ∕ ⁄",
    "^": "** ˆ",
    "<=": "=< ≤ ⩽ ≦",
    ">=": "=> ≥ ⩾ ≧",
    "==": "= ＝",
    "!=": "≠ <> ~=",
    "(": "（",
    ")": "）",
}
_PLAIN = {spelling: sign for sign, spellings in _SPELLINGS.items() for spelling in spellings.split()}
_FROM_SUPERSCRIPT = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻⁺", "0123456789-+")
_INVISIBLE = r"\u00ad\u200b-\u200f\u2060\ufeff"
# Python counts raised letters, raised digits and signs such as ½ as word characters.
_NOT_IN_NAMES = r"ª²³¹º¼-¾\u02b0-\u02ff\u1d2c-\u1d61\u1d9b-\u1dbf\u2070-\u207f\u2150-\u218f"
NAME = rf"[^\W\d₀-₉{_NOT_IN_NAMES}](?:[^\W{_NOT_IN_NAMES}]|[\u0300-\u036f])*+(?:\[[0-9]+(?:,[ ]?[0-9]+)*\])?"
_TOKEN = re.compile(
    rf"""[\s{_INVISIBLE}]*+(?:
        (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+−]?[0-9]+)?)
      | (?P<name>{NAME})
      | (?P<superscript>[⁻⁺]?[⁰¹²³⁴⁵⁶⁷⁸⁹]+)
      | (?P<sign>\*\*|[<>=!~]=|=[<>]|<>|.)
      | (?P<end>\Z))""",
    re.VERBOSE,
)


def tokens(text: str, start: int, end: int) -> Iterator[Token]:
    """The tokens of ``text[start:end]``, closed by an "end". An unknown character is its own kind."""
    for match in _TOKEN.finditer(text, start, end):
        kind = match.lastgroup or "end"
        word, offset = match[kind], match.start(kind)
        if kind == "sign":
            kind = _PLAIN.get(word, word)
        elif kind == "number":
            word = word.replace("−", "-")
        elif kind == "superscript":
            word = word.translate(_FROM_SUPERSCRIPT)
        elif kind == "end":
            yield kind, word, match.start()
            return
        yield kind, word, offset
