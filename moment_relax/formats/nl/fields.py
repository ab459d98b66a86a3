"""The header of an .nl file, and the fields after it, one by one."""

from __future__ import annotations

import re
import struct
from dataclasses import dataclass
from typing import Any

from moment_relax.formats.decoding import BinarySource
from moment_relax.formats.sides import SIGNED_NUMERAL
from moment_relax.model.parsing.source import Fault, Source, quoted

START = re.compile(r"\s*+g[^\S\n]?[0-9][-+.0-9eE \t]*+(?:#.*)?\n[ \t]*+[0-9]++[ \t]++[0-9]")
"""How such a file begins."""

_LINE = re.compile(r"^[^\S\n]*+([^#\s][^#\n]*+)", re.MULTILINE)
_FIELD = re.compile(r"\S++")
_INTEGER = re.compile(r"[0-9]{1,9}")
_BYTE_ORDERS = {0: "<", 1: "<", 2: ">"}
"""By the kind of arithmetic that the header names. 0 is for the writer's own machine."""


class TextFields:
    """A line has a letter, or none, and then fields. Blank lines and comments are passed over.

    Attributes:
        offset: The place of the latest field.
        end: The end of the latest line.
    """

    def __init__(self, source: Source) -> None:
        self._text, self._lines = source.text, _LINE.finditer(source.text)
        self._waiting: list[re.Match[str]] = []
        self.offset = self.end = 0

    def line(self, *, lettered: bool = False, optional: bool = False) -> str:
        """Go to the next line, and return its letter. That is "" at the end of the file, if that is
        optional."""
        if self._waiting:
            raise Fault(f"expected the end of the line, found {quoted(self.word())}")
        if (line := next(self._lines, None)) is None:
            if optional:
                return ""
            raise Fault("the file ends too early")
        self.offset, self.end = line.span(1)
        self._waiting = list(_FIELD.finditer(self._text, self.offset + lettered, line.end()))[::-1]
        return line[1][:lettered]

    def word(self) -> str:
        if not self._waiting:
            raise Fault("a field is missing at the end of this line")
        field = self._waiting.pop()
        self.offset = field.start()
        return field[0]

    def rest(self) -> list[str]:
        return [self.word() for _ in range(len(self._waiting))]

    def integer(self, below: int = 10**9) -> int:
        if not _INTEGER.fullmatch(word := self.word()) or int(word) >= below:
            raise Fault(f"expected a whole number from 0 to {below - 1}, found {quoted(word)}")
        return int(word)

    def digit(self, below: int) -> int:
        return self.integer(below)

    def numeral(self, letter: str = "n") -> str:
        """The ``letter`` is n for a double, and s or l for a short or long integer."""
        if not SIGNED_NUMERAL.fullmatch(word := self.word()):
            raise Fault(f"expected a number, found {quoted(word)}")
        return word

    def integers(self, least: int) -> list[int]:
        """A whole line of them."""
        self.line()
        return [self.integer() for _ in range(max(least, len(self._waiting)))]


class BinaryFields:
    """The same fields in binary form, where nothing separates them or their lines."""

    def __init__(self, source: BinarySource, start: int, byte_order: str) -> None:
        self._bytes, self._byte_order = source.text.encode("latin-1"), byte_order
        self.offset = self._next = start

    def _take(self, layout: str) -> Any:
        """The next field, which has this format of `struct`."""
        self.offset = self._next
        self._next += struct.calcsize(layout := self._byte_order + layout)
        if self._next > len(self._bytes):
            raise Fault("the file ends too early")
        return struct.unpack_from(layout, self._bytes, self.offset)[0]

    def line(self, *, lettered: bool = False, optional: bool = False) -> str:
        is_over = optional and self._next == len(self._bytes)
        return chr(self._take("B")) if lettered and not is_over else ""

    def word(self) -> str:
        return str(self._take(f"{self.integer()}s"), "latin-1")

    def integer(self, below: int = 10**9) -> int:
        return _checked(self._take("i"), below)

    def digit(self, below: int) -> int:
        """The kind of a range is a character here too."""
        return _checked(self._take("B") - ord("0"), below)

    def numeral(self, letter: str = "n") -> str:
        return repr(self._take({"n": "d", "s": "h", "l": "i"}[letter]))


def _checked(number: int, below: int) -> int:
    if not 0 <= number < below:
        raise Fault(f"expected a whole number from 0 to {below - 1}, found {number}")
    return number


Fields = TextFields | BinaryFields


@dataclass(frozen=True)
class Header:
    """The counts in the first ten lines.

    Attributes:
        options: AMPL's own, which the .sol file repeats.
        nonlinear: The variables that are so in constraints, in objectives, and in both.
        discrete: The binary and the other integer variables that are linear; then the integer ones that are
            nonlinear in both, just in constraints, and just in objectives.
        entries: The linear terms in all constraints, and in all objectives.
    """

    options: tuple[str, ...]
    variables: int
    constraints: int
    objectives: int
    nonlinear: tuple[int, ...]
    discrete: tuple[int, ...]
    entries: tuple[int, ...]


def opened(source: Source) -> tuple[Header, Fields]:
    """The header, which is text in either form, and the fields that follow it."""
    fields = TextFields(source)
    with source.placing(lambda: fields.offset):
        if fields.line(lettered=True) != ("b" if isinstance(source, BinarySource) else "g"):
            raise Fault("an .nl file starts with g or b, as in 'g3 1 1 0'")
        options = [str(fields.integer(10))]
        options += [fields.numeral() for _ in range(int(options[0]))]
        options += fields.rest()[:1] if options[2:3] == ["3"] else []  # the tolerance for bounds
        fields.rest()
        sizes, _, _, nonlinear, flags, discrete, entries, _, _ = map(
            fields.integers, (3, 2, 2, 3, 2, 5, 2, 2, 5)
        )
        variables, constraints, objectives = sizes[:3]
        counts = tuple(nonlinear[:3]), tuple(discrete[:5]), tuple(entries[:2])
        header = Header(tuple(options), variables, constraints, objectives, *counts)
        if not isinstance(source, BinarySource):
            return header, fields
        arithmetic = flags[2] if len(flags) > 2 else 0
        if arithmetic not in _BYTE_ORDERS:
            raise Fault("the header announces numbers that are not IEEE doubles; write the file as text")
        start = source.text.find("\n", fields.end) + 1 or len(source.text)
        return header, BinaryFields(source, start, _BYTE_ORDERS[arithmetic])
