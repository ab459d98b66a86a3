"""The functions that a model may use, one in each file. `function.Function` says what one has to offer."""

from __future__ import annotations

from functools import lru_cache
from typing import TypeVar

from moment_relax.functions.absolute import Abs
from moment_relax.functions.extremes import Max, Min
from moment_relax.functions.function import Function
from moment_relax.functions.reciprocal import Reciprocal
from moment_relax.functions.root import Root
from moment_relax.functions.value import Itself

FUNCTIONS: dict[str, type[Function]] = {own.name: own for own in (Abs, Max, Min, Reciprocal, Root, Itself)}
"""By the name that a `Definition` and a saved certificate give."""

F = TypeVar("F", bound=type[Function])


def register(function: F) -> F:
    """Make a function known to the parser, the searches and the verifier, which then trusts it."""
    if FUNCTIONS.setdefault(function.name, function) is not function:
        raise ValueError(f"there is already a function named {function.name!r}")
    return function


@lru_cache(maxsize=256)
def function_named(name: str, degree: int = 1) -> Function:
    return FUNCTIONS[name](degree)
