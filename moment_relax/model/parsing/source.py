"""Errors that say where in the input they arose."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from moment_relax.model.parsing.limits import MAX_SIZE
from moment_relax.runtime.errors import InputError

EXCERPT_LENGTH = 60
"""Characters of the input that a message repeats, so that it stays about a line long."""


class Fault(Exception):
    """A cause without a place. Whoever knows the place turns it into an `InputError`."""


def quoted(text: str) -> str:
    """The start of a text, in quotes and with control characters escaped."""
    return repr(text if len(text) <= EXCERPT_LENGTH else text[:EXCERPT_LENGTH] + "...")


@contextmanager
def placed(label: str) -> Iterator[None]:
    """Report a `Fault` as an `InputError` at the place that ``label`` names."""
    try:
        yield
    except Fault as fault:
        raise InputError(f"{label}: {fault}") from None
    except RecursionError:
        raise InputError(f"{label}: the nesting is too deep") from None


@dataclass(frozen=True)
class Source:
    """A text and what to call it, such as "constraint 2" or the name of a file."""

    text: str
    label: str
    is_file: bool = False

    def __post_init__(self) -> None:
        if len(self.text) > MAX_SIZE:
            raise InputError(f"{self.label} is longer than the limit of {MAX_SIZE:,} characters")

    def error(self, offset: int, cause: object) -> InputError:
        start = self.text.rfind("\n", 0, offset) + 1
        place = f"column {offset - start + 1}"
        if self.is_file or "\n" in self.text:
            number = self.text.count("\n", 0, offset) + 1
            place = f"line {number}, {place}"
        first = max(start, offset - EXCERPT_LENGTH // 2)
        excerpt = self.text[first : first + EXCERPT_LENGTH + 1].partition("\n")[0].strip()
        context = f" (in {quoted('...' * (first > start) + excerpt)})" if excerpt else ""
        return InputError(f"{self.label}, {place}: {cause}{context}")

    @contextmanager
    def placing(self, offset: Callable[[], int]) -> Iterator[None]:
        """Report a `Fault` as an `InputError`, at the offset that is current when it arises."""
        try:
            yield
        except Fault as fault:
            raise self.error(offset(), fault) from None
