"""Writing files so that a failure never leaves half of one."""

from __future__ import annotations

import io
import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, TextIO

from moment_relax.runtime.errors import InputError


@contextmanager
def atomic_write(path: str | os.PathLike[str]) -> Iterator[TextIO]:
    """`atomic_write_bytes` for text, which is written as UTF-8 with plain line ends."""
    with atomic_write_bytes(path) as stream:
        # The name keeps the wrapper alive: collecting it would close the stream before it is synced.
        text = io.TextIOWrapper(stream, encoding="utf-8", newline="\n", write_through=True)
        yield text


@contextmanager
def atomic_write_bytes(path: str | os.PathLike[str]) -> Iterator[BinaryIO]:
    """A stream whose content replaces ``path`` only when the block ends without an error.

    A symbolic link is followed and an existing file keeps its permissions. A device or a pipe, which
    cannot be replaced, is written directly.

    Raises:
        InputError: The file cannot be written.
    """
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            with open(path, "wb") as stream:
                yield stream
            return
        target = Path(os.path.realpath(path))
        draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
        try:
            with open(draft, "xb") as stream:
                if target.exists():
                    shutil.copymode(target, draft)
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            os.replace(draft, target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {os.fspath(path)}: {error.strerror or error}") from error


def check_output(path: str | None, input_path: str) -> None:
    """Refuse before the work what would fail, or destroy the problem, after it."""
    if path is None:
        return
    if not path or os.path.isdir(path):
        raise InputError(f"cannot write {path!r}: it is not the name of a file")
    if not os.path.isdir(os.path.dirname(path) or "."):
        raise InputError(f"cannot write {path}: its folder does not exist")
    if os.path.isfile(path) and os.path.exists(input_path) and os.path.samefile(path, input_path):
        raise InputError(f"cannot write {path}: it is the problem's own file")
