"""Time limits.

A step that can stop with something useful reads the `Clock`. Any other long loop calls `checkpoint`, which
abandons the step shortly after the limit; the solve then returns what it knew before.
"""

from __future__ import annotations

import math
import time
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager, contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

from moment_relax.runtime.work import Work

T = TypeVar("T")

_GRACE_SHARE, _GRACE_SECONDS = 0.04, 0.4
"""Past the limit, this much is left for turning the last moments into a bound and a point."""

_ABANDON_AT: ContextVar[float] = ContextVar("abandon_at", default=math.inf)


class OutOfTime(Exception):
    """The time limit has passed, and the present step is abandoned."""


def checkpoint() -> None:
    """Raise `OutOfTime` if a clock is enforced in this thread and its time is up."""
    if time.monotonic() > _ABANDON_AT.get():
        raise OutOfTime


def checkpoints(items: Iterable[T]) -> Iterator[T]:
    """The items, with a `checkpoint` before each."""
    for item in items:
        checkpoint()
        yield item


def seconds_to_abandon() -> float:
    """The time until `checkpoint` raises, for a library that takes a limit of its own; it may be infinite."""
    return _ABANDON_AT.get() - time.monotonic()


@contextmanager
def _abandoning_at(end: float) -> Iterator[None]:
    token = _ABANDON_AT.set(end)
    try:
        yield
    finally:
        _ABANDON_AT.reset(token)


def leaving(seconds: float) -> AbstractContextManager[None]:
    """Make `checkpoint` raise this much sooner, for work that takes so long from one to the next."""
    return _abandoning_at(_ABANDON_AT.get() - seconds)


@dataclass(frozen=True)
class Clock:
    """``start`` and ``deadline`` are values of `time.monotonic`; the deadline is infinite without a limit."""

    start: float
    deadline: float

    @classmethod
    def starting(cls, time_limit: float | None) -> Clock:
        now = time.monotonic()
        return cls(now, now + (math.inf if time_limit is None else time_limit))

    @property
    def elapsed(self) -> float:
        return time.monotonic() - self.start

    @property
    def left(self) -> float:
        return self.deadline - time.monotonic()

    @property
    def work_left(self) -> Work:
        """What fits in the time left, on a machine of nominal speed."""
        return Work(self.left)

    @property
    def last_call(self) -> float:
        """Shortly after the deadline: until then, the last moments may still be refined into a point."""
        return self.deadline + _GRACE_SECONDS / 2

    @property
    def is_overdue(self) -> bool:
        return time.monotonic() > self.last_call

    def within(self, seconds: float) -> Clock:
        """The clock of a step that may take this long."""
        return Clock(self.start, min(self.deadline, time.monotonic() + seconds))

    @contextmanager
    def enforced(self, *, alone: bool = False) -> Iterator[None]:
        """Make `checkpoint` raise once this deadline is well past; or an enclosing one, unless ``alone``."""
        end = self.deadline + _GRACE_SECONDS + _GRACE_SHARE * (self.deadline - self.start)
        with _abandoning_at(end if alone else min(end, _ABANDON_AT.get())):
            yield
