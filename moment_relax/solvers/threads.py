"""Who gets the cores.

NumPy and SciPy each bring a BLAS whose idle threads spin, and threads only slow small products down.
So the engine runs BLAS on one thread, and opens the limit that the caller had for large operations.
"""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (loads its BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

_WORTH_THREADS = 2e7
"""Operations in a compiled loop below which starting a second thread costs more than it saves."""

_BLAS_SPEED = 15
"""BLAS does this many operations in the time of one such."""


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


class _Cores:
    """The BLAS limit is process-wide, so the first solve to enter saves it and the last restores it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._limiter: Any = None
        self._allowed = 1

    @contextmanager
    def reserved(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._allowed = min((library.num_threads for library in _blas().lib_controllers), default=1)
                self._limiter = _blas().limit(limits=1)
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limiter.restore_original_limits()

    def count(self, operations: float) -> int:
        return self._allowed if self._users == 1 and operations >= _WORTH_THREADS else 1

    @contextmanager
    def blas(self, operations: float) -> Iterator[None]:
        """Threaded BLAS, if the work is large enough."""
        if self.count(operations / _BLAS_SPEED) == 1:
            yield
        else:
            with _blas().limit(limits=self._allowed):
                yield

    def share(self, task: Callable[[int, int], object], operations: float) -> None:
        """Run ``task(part, parts)`` for each part at once. The task must release the interpreter lock."""
        parts = self.count(operations)
        if parts == 1:
            task(0, 1)
            return
        with ThreadPoolExecutor(parts - 1) as pool:
            others = [pool.submit(task, part, parts) for part in range(1, parts)]
            task(0, parts)
            for other in others:
                other.result()


cores = _Cores()
