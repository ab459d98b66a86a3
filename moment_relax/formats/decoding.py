"""The text of a file, however an editor saved it or gzip packed it."""

from __future__ import annotations

import codecs
import gzip
import io
import re
import zlib

from moment_relax.model.parsing.limits import MAX_SIZE
from moment_relax.model.parsing.source import Source
from moment_relax.runtime.errors import InputError

# The mark of UTF-32 begins like that of UTF-16, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_GZIP = b"\x1f\x8b"
_ARCHIVES = re.compile(
    rb"(?P<gzip>\x1f\x8b)|(?P<zip>PK\x03\x04)|(?P<bzip2>BZh[1-9]1AY)|(?P<xz>\xfd7zXZ)|(?P<tar>.{256}\0ustar)",
    re.DOTALL,
)
_BINARY_NL = re.compile(rb"b[0-9][-+.0-9eE \t]*+(?:#.*)?\r?\n[ \t]*+[0-9]++[ \t]++[0-9]")
_LINE_END = re.compile(r"\r*+\n|\r++|[\x0b\x0c\x85\u2028\u2029]")
_CONTROL = re.compile(r"[\x00\x1b]")
_NOT_LINE_END = re.compile(r"[^\n]")


class BinarySource(Source):
    """A binary .nl file. Each character of its text stands for one byte."""

    def error(self, offset: int, cause: object) -> InputError:
        return InputError(f"{self.label}, byte {offset}: {cause}")


def label_of(path: str) -> str:
    """What messages call a file."""
    return path if path.isprintable() else repr(path)


def load(path: str) -> tuple[Source, bool]:
    """A file's text with plain line ends, and whether all of it was in a Unicode encoding."""
    try:
        with open(path, "rb") as file:
            data = file.read(MAX_SIZE + 1)
    except (OSError, ValueError) as error:
        raise InputError(
            f"cannot read {label_of(path)}: {getattr(error, 'strerror', None) or error}"
        ) from None
    return decoded(data, label_of(path))


def decoded(data: bytes, label: str) -> tuple[Source, bool]:
    """Like `load`, for the bytes."""
    if len(data) > MAX_SIZE:
        raise InputError(f"{label} is larger than the limit of {MAX_SIZE:,} bytes")
    if data.startswith(_GZIP):
        data = _unpacked(data, label)
    if archive := _ARCHIVES.match(data):
        raise InputError(f"{label} is not a text file but a {archive.lastgroup} archive; unpack it first")
    if _BINARY_NL.match(data):
        return BinarySource(data.decode("latin-1"), label, is_file=True), False
    try:
        text, is_unicode = _decode(data)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{label} is not valid {error.encoding} at byte {error.start}; save it as UTF-8"
        ) from None
    text = _LINE_END.sub("\n", text.replace("\ufeff", "").rstrip("\x1a\0"))
    if not text.strip():
        raise InputError(f"{label} is empty")
    source = Source(text, label, is_file=True)
    if control := _CONTROL.search(text):
        raise source.error(control.start(), f"not a text file: it has the control character {control[0]!r}")
    return source, is_unicode


def blank(text: str) -> str:
    """Spaces in place of a text, so that lines and columns after it stay as they are."""
    return _NOT_LINE_END.sub(" ", text)


def _unpacked(data: bytes, label: str) -> bytes:
    try:
        with gzip.open(io.BytesIO(data)) as stream:
            data = stream.read(MAX_SIZE + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{label} is a damaged gzip file: {error}") from None
    if len(data) > MAX_SIZE:
        raise InputError(f"{label} unpacks to more than the limit of {MAX_SIZE:,} bytes")
    return data


def _decode(data: bytes) -> tuple[str, bool]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return data.decode(encoding), True
    # Without a mark, UTF-16 shows by the zero byte beside each ASCII character.
    even, odd = data[0::2].count(0), data[1::2].count(0)
    if abs(even - odd) > len(data) // 8:
        return data.decode("utf-16-be" if even > odd else "utf-16-le"), True
    try:
        return data.decode(), True
    except UnicodeDecodeError:
        return "".join(map(_decode_line, data.removeprefix(codecs.BOM_UTF8).splitlines(keepends=True))), False


def _decode_line(line: bytes) -> str:
    """Line by line, because a UTF-8 file may have got one comment from an older editor."""
    try:
        return line.decode()
    except UnicodeDecodeError:
        return line.decode("cp1252", errors="replace")
