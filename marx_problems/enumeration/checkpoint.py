"""A file of finished chunks, from which a killed run resumes.

The first line is a JSON header that names the run. Each later line is one chunk: a SHA-256 digest of
header and record, then the record. The file is only ever appended to, and a line that is torn or
damaged fails its digest, so that its chunk is computed again.
"""

from __future__ import annotations

import hashlib
import json
import os
from base64 import b64decode, b64encode
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from marx_problems.enumeration.balls import Balls
from marx_problems.enumeration.chunks import Chunk
from moment_relax import InputError

FORMAT = "marx-checkpoint"
VERSION = 1
"""Raise this with any change to the system, the arc, the shadows, or the numbering of paths or chunks."""


class Checkpoint:
    """The checkpoint of the enumeration for some harmonics. It is created if missing or empty."""

    def __init__(self, path: str | os.PathLike[str], harmonics: tuple[int, ...]) -> None:
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"checkpoint must be the path of a file; got {path!r}")
        self._path = Path(path)
        self._stages = len(harmonics)
        expected = {"format": FORMAT, "version": VERSION, "harmonics": list(harmonics)}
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

    def read(self) -> Iterator[Chunk]:
        """The chunks that were saved whole."""
        with self._open() as file:
            file.seek(len(self._header))
            for line in file:
                digest, _, text = line.rstrip().partition(b" ")
                if digest != self._digest(text):
                    continue
                record = json.loads(text)
                centre, radius = (_unpack(record[name], self._stages) for name in ("centre", "radius"))
                yield Chunk(
                    np.arange(record["start"], record["stop"]),
                    _unpack(record["shadows"], 2),
                    np.array(record["kept"], dtype=np.int64),
                    Balls(centre.astype(complex), radius),
                )

    def append(self, chunk: Chunk) -> None:
        """Save a chunk of the first pass."""
        record = {
            "start": int(chunk.paths[0]),
            "stop": int(chunk.paths[-1]) + 1,
            "shadows": _pack(chunk.shadows),
            "kept": chunk.kept.tolist(),
            "centre": _pack(chunk.enclosures.centre.real),
            "radius": _pack(chunk.enclosures.radius),
        }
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
        if header.get("version") != VERSION:
            return f"has format version {header.get('version')}, and this program reads version {VERSION}"
        if header.get("harmonics") != expected["harmonics"]:
            return f"belongs to the harmonics {header.get('harmonics')}, not {expected['harmonics']}"
    return "is not a checkpoint of this program, or its first line is damaged"


def _pack(values: np.ndarray) -> str:
    return b64encode(values.astype("<f8").tobytes()).decode()


def _unpack(text: str, columns: int) -> np.ndarray:
    return np.frombuffer(b64decode(text), dtype="<f8").reshape(-1, columns)
