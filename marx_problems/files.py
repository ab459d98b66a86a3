"""Write a file whole or not at all."""

from __future__ import annotations

import os
from pathlib import Path

from moment_relax import InputError
from moment_relax.runtime.storage import atomic_write_bytes


def check_destination(path: Path) -> None:
    """Refuse, before any long work, a path that cannot be written."""
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"cannot write {path}: it is not a regular file")
        if not path.parent.is_dir():
            raise InputError(f"cannot write {path}: the folder {path.parent} does not exist")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise InputError(f"cannot write {path}: permission denied")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None


def write_atomically(path: Path, content: bytes) -> None:
    """Replace the file's content in one step; after a failure the old content is still there."""
    check_destination(path)
    with atomic_write_bytes(path) as stream:
        stream.write(content)
