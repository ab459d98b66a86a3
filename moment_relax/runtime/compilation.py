"""Numba's compiler, with a cache that is only a saving.

Numba itself fails if it finds no folder to write in, if the disk is full, or if a file of its cache is
damaged; and damaged machine code would crash the process. Here each of these just costs a compilation.
"""

from __future__ import annotations

import hashlib
import math
import pickle
import threading
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Any

from numba import njit, typeof
from numba.core.serialize import dumps

from moment_relax.runtime.clock import checkpoint, seconds_to_abandon

_POLL_SECONDS = 0.05


def compiler(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """A decorator like ``njit(cache=True, **options)``."""

    def compiled(function: Callable[..., Any]) -> Any:
        # Numba has no public way to replace its files. If that part of it changes, we go without a cache.
        with suppress(Exception):
            cached: Any = njit(cache=True, **options)(function)
            cached._cache = _OptionalCache(cached._cache)
            return cached
        return njit(**options)(function)

    return compiled


def within_the_limit(compiled: Any) -> Callable[..., Any]:
    """A compiled function whose first call, which compiles it, can be abandoned at a `checkpoint`.

    The compilation then goes on in the background, so that a later solve has it.
    """
    ready: set[tuple[object, ...]] = set()

    def prepare(signature: tuple[Any, ...]) -> None:
        with suppress(Exception):  # the call itself will raise it again, in the caller's thread
            compiled.compile(signature)

    @wraps(compiled.py_func)
    def call(*arguments: Any) -> Any:
        precisions = tuple(getattr(argument, "dtype", None) for argument in arguments)
        if precisions not in ready and seconds_to_abandon() < math.inf:
            thread = threading.Thread(target=prepare, args=(tuple(map(typeof, arguments)),))
            thread.start()
            while thread.is_alive():
                checkpoint()
                thread.join(_POLL_SECONDS)
        ready.add(precisions)
        return compiled(*arguments)

    return call


class _OptionalCache:
    """One function's cache, for which a failure is a miss."""

    def __init__(self, cache: Any) -> None:
        cache._cache_file = _CheckedFiles(cache._cache_file)
        self._cache, self.cache_path, self.flush = cache, cache.cache_path, cache.flush

    def load_overload(self, signature: Any, context: Any) -> Any:
        with suppress(Exception):
            return self._cache.load_overload(signature, context)
        return None

    def save_overload(self, signature: Any, code: Any) -> None:
        with suppress(Exception):
            self._cache.save_overload(signature, code)


class _CheckedFiles:
    """Numba's index and data files, with a checksum on each entry.

    The sum covers the signature and the state of the source too. Numba writes the index first, so after a
    failed write or a race the index can name the intact code of something else.
    """

    def __init__(self, files: Any) -> None:
        self._files, self._source, self.flush = files, files._source_stamp, files.flush

    def _checksum(self, key: object, content: bytes) -> bytes:
        return hashlib.sha256(repr((self._source, key)).encode() + content).digest()

    def load(self, key: object) -> Any:
        try:
            checksum, content = self._files.load(key) or (None, b"")
        except Exception:
            self.flush()  # saving would trip over a damaged index as well
            return None
        return pickle.loads(content) if checksum == self._checksum(key, content) else None

    def save(self, key: object, entry: object) -> None:
        content = dumps(entry)
        self._files.save(key, (self._checksum(key, content), content))
