"""Refusals, and the limit on work that keeps time and memory in proportion to the file."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

T = TypeVar("T")


class Flaw(Exception):
    """A file is malformed, or a step of its proof does not hold. The message says why."""


def require(condition: object, complaint: str) -> None:
    if not condition:
        raise Flaw(complaint)


def item(items: Sequence[T], index: int, noun: str) -> T:
    if not 0 <= index < len(items):
        raise Flaw(f"there is no {noun} {index}")
    return items[index]


class WorkLimit:
    """Work is counted in products of short numbers, so a verdict is the same on every machine."""

    def __init__(self, work: int) -> None:
        self.left = work

    def spend(self, work: int) -> None:
        self.left -= work
        require(self.left >= 0, "it is too large to multiply out")


_SPEND: ContextVar[Callable[[int], None]] = ContextVar("spend", default=lambda work: None)


def spend(work: int) -> None:
    """Called before the work is done."""
    _SPEND.get()(work)


@contextmanager
def within(limit: WorkLimit) -> Iterator[None]:
    token = _SPEND.set(limit.spend)
    try:
        yield
    finally:
        _SPEND.reset(token)
