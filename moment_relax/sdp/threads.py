"""Who gets the cores.

NumPy and SciPy each bring a BLAS whose idle threads spin, and threads only slow small products down.
So the engine runs BLAS on one thread, and shares large operations among threads of its own, as many as
the caller allowed BLAS.
"""

from __future__ import annotations

import os
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import copy_context
from functools import cache
from typing import TypeVar

import scipy.linalg  # noqa: F401  (loads its BLAS, so that the controller finds it)
from threadpoolctl import ThreadpoolController

from moment_relax.runtime.clock import checkpoint

T = TypeVar("T")
R = TypeVar("R")

WORTH_THREADS = 1e7
"""Operations in a compiled loop below which starting a second thread costs more than it saves."""

_LONGEST_PART = 2e8
"""Operations in a compiled loop that take about a tenth of a second."""


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


@cache
def _workers(process: int, count: int) -> ThreadPoolExecutor:
    """Threads that stay from one task to the next. A forked child gets its own."""
    return ThreadPoolExecutor(count, thread_name_prefix="moment-relax")


class _Cores(threading.local):
    """The BLAS limit is process-wide, so one thread at a time holds it, and only that thread shares work."""

    _holder = threading.Lock()
    threads_allowed = 1
    _alone = False

    @contextmanager
    def reserved(self) -> Iterator[None]:
        if not self._holder.acquire(blocking=False):
            yield
            return
        try:
            limits = [library.num_threads for library in _blas().lib_controllers]
            self.threads_allowed = 1 if self._alone else min(limits, default=os.cpu_count() or 1)
            with _blas().limit(limits=1):
                yield
        finally:
            self.threads_allowed = 1
            self._holder.release()

    @contextmanager
    def one_only(self) -> Iterator[None]:
        """For a worker among many: whatever this thread solves uses one core."""
        self._alone = True
        try:
            yield
        finally:
            self._alone = False

    def count(self, operations: float) -> int:
        return self.threads_allowed if operations >= WORTH_THREADS else 1

    def in_turn(self, task: Callable[[int], object], numbers: Sequence[int], operations: float) -> None:
        """Run the task on each number; whichever thread is free takes the next.

        The task should release the interpreter lock. An exception, such as that of a time limit or of
        Ctrl-C in the calling thread, leaves the other threads no further number.
        """
        waiting, helpers = iter(numbers), self.count(operations) - 1

        def work() -> None:
            try:
                for number in waiting:
                    checkpoint()
                    task(number)
            finally:
                deque(waiting, maxlen=0)

        # The context holds the enforced clock, and NumPy's treatment of errors.
        others = [_workers(os.getpid(), helpers).submit(copy_context().run, work) for _ in range(helpers)]
        allowed, self.threads_allowed = (
            self.threads_allowed,
            1 if helpers else self.threads_allowed,
        )  # the others are busy
        try:
            work()
        finally:
            self.threads_allowed = allowed
            for other in others:
                other.result()

    def map(self, task: Callable[[T], R], items: Sequence[T], operations: float) -> list[R]:
        """The task's result for each item, computed `in_turn`."""
        results: dict[int, R] = {}
        self.in_turn(lambda k: results.__setitem__(k, task(items[k])), range(len(items)), operations)
        return [results[k] for k in range(len(items))]

    def share(self, task: Callable[[int, int], object], operations: float) -> None:
        """Run ``task(part, parts)`` for each part. There is one for every core, or more if they are long."""
        threads = self.count(operations)
        parts = threads * (1 + int(operations / threads / _LONGEST_PART))
        self.in_turn(lambda part: task(part, parts), range(parts), operations)


cores = _Cores()
