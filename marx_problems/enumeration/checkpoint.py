"""A file of finished tasks, from which a killed run resumes.

The first line is a JSON header that names the run. Each later line is one task's result: a SHA-256 digest of
header and record, then the record. The file is only ever appended to, and a line that is torn or
damaged fails its digest, so that its task is computed again.
"""

from __future__ import annotations

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

from moment_relax import InputError

FORMAT = "marx-checkpoint"


class Checkpoint:
    """The checkpoint of one run. It is created if missing or empty.

    ``harmonics`` names the run: those whose solutions are listed, or words for those that are sought.
    Each kind of run has its own ``version``.
    """

    def __init__(self, path: str | os.PathLike[str], harmonics: list[int] | str, version: int) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"checkpoint must be the path of a file; got {path!r}")
        self._path = Path(path)
        expected = {"format": FORMAT, "version": version, "harmonics": harmonics}
        self._header = json.dumps(expected).encode() + b"\n"
        if os.path.exists(path) and not os.path.isfile(path):
            raise InputError(f"checkpoint {self._path} is not a regular file")
        with self._open() as file:
            file.seek(0)
            line = file.readline(4096)
            if not line:
                file.write(self._header)
            elif line != self._header:
                raise InputError(
                    f"checkpoint {self._path} {_mismatch(line, expected)}; it was left as it is: "
                    "name another file, or delete this one"
                )

    def read(self) -> Iterator[dict[str, Any]]:
        """The records that were saved whole."""
        with self._open() as file:
            file.seek(len(self._header))
            for line in file:
                digest, _, text = line.rstrip().partition(b" ")
                if digest == self._digest(text):
                    yield json.loads(text)

    def append(self, record: dict[str, Any]) -> None:
        """Save a record."""
        text = json.dumps(record).encode()
        with self._open() as file:
            file.seek(-1, os.SEEK_END)
            torn = file.read(1) != b"\n"
            file.write(b"\n" * torn + self._digest(text) + b" " + text + b"\n")

    def _digest(self, text: bytes) -> bytes:
        return hashlib.sha256(self._header + text).hexdigest().encode()

    @contextmanager
    def _open(self) -> Iterator[BinaryIO]:
        try:
            with self._path.open("a+b") as file:
                yield file
        except OSError as error:
            raise InputError(f"cannot use checkpoint {self._path}: {error.strerror}") from None


def _mismatch(line: bytes, expected: dict[str, Any]) -> str:
    try:
        header = json.loads(line)
    except (ValueError, RecursionError):
        header = None
    if isinstance(header, dict) and header.get("format") == FORMAT:
        version, harmonics = expected["version"], expected["harmonics"]
        if header.get("harmonics", harmonics) != harmonics:
            return f"belongs to the harmonics {header['harmonics']}, not {harmonics}"
        if header.get("version") != version:
            return f"has format version {header.get('version')}, and this program reads version {version}"
    return "is not a checkpoint of this program, or its first line is damaged"
