"""Formats that are known but not read, so that a refusal can name them."""

from __future__ import annotations

import re
from pathlib import PurePath

from moment_relax.formats.decoding import label_of
from moment_relax.model.parsing.source import Source
from moment_relax.runtime.errors import InputError

_ADVICE = "the formats that are read are .pop, .gms, .json (POEMA), .lp, .pip, .mps and .nl"
_SUFFIXES = {
    ".mod": "AMPL",
    ".bar": "BARON",
    ".osil": "OSiL",
    ".cip": "CIP",
    ".zpl": "ZIMPL",
    ".opb": "OPB",
    ".cbf": "CBF",
    ".qplib": "QPLIB",
    ".sif": "SIF",
    ".dat-s": "SDPA",
    ".gdx": "GDX",
    ".mat": "MATLAB",
}
_COMPRESSED = (".gz", ".bz2", ".xz", ".zip")

_INDENT = r"^[^\S\n]*+"
_SENSE = rf"{_INDENT}(?:min|max)(?:imi[sz]e|imum)?\b"
# A file is in a format if it has all of its signs. The first sign is the place that the message shows.
_SIGNS = [
    ("OSiL", [r"<osil\b"]),
    ("MathOptFormat", [r'"type"\s*+:\s*+"(?:Scalar\w++|Variable)"', r'"major"\s*+:']),
    ("CBF", [r"^VER\s++[0-9]++$", r"^OBJSENSE$"]),
    ("BARON", [rf"{_INDENT}OBJ\s*+:\s*+(?:min|max)imize\b", rf"{_INDENT}(?:\w+_)?VARIABLES\s[^;\n]*+;"]),
    ("AMPL", [rf"{_INDENT}var\s++\w[^;\n]*+;", rf"{_SENSE}\s++\w++\s*+:"]),
    (
        "lp_solve LP",
        [r"\A(?:\s++|/\*(?:[^*]|\*(?!/))*+\*/|//.*+)*+(?:min|max):[^;]*+;\s*+(?:/\*|\w++:|[-+\d])"],
    ),
    ("SDPA", [r'\A(?:["*].*+\n)*+[^\S\n]*+[0-9]++\b.*+\n[^\S\n]*+[0-9]++\b.*+\n[^\S\n]*+[({]?-?[0-9]']),
]


def refuse_by_name(path: str) -> None:
    """Raise an `InputError` if the suffix is that of a format that is not read."""
    name = PurePath(path.lower())
    suffix = (name.with_suffix("") if name.suffix in _COMPRESSED else name).suffix
    if suffix in _SUFFIXES:
        raise InputError(f"{label_of(path)}: the {_SUFFIXES[suffix]} format is not supported; {_ADVICE}")


def refuse_by_content(source: Source, failure: InputError | None = None) -> None:
    """Raise an `InputError` if a text that could not be read has the signs of another format.

    The message starts with ``failure``, if that is given.
    """
    for name, signs in _SIGNS:
        first, *others = (re.compile(sign, re.IGNORECASE | re.MULTILINE) for sign in signs)
        if (match := first.search(source.text)) and all(sign.search(source.text) for sign in others):
            cause = f"this looks like the {name} format, which is not supported; {_ADVICE}"
            if failure:
                raise InputError(f"{failure}; {cause}") from None
            raise source.error(match.end() - len(match[0].lstrip()), cause) from None
