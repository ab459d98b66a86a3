"""The functions that a model may use, one in each file. `function.Function` says what one has to offer."""

from __future__ import annotations

from collections.abc import Callable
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

OF_COMPLEX_NUMBERS = ("abs", "sqrt", "re", "im", "conj")
"""The parser writes these in terms of the others."""

F = TypeVar("F", bound=type[Function])


def register(function: F) -> F:
    """Make a function known to the parser, the searches and `verify`, which then trusts it."""
    name = function.name
    if not (name.isidentifier() and name.islower()):
        raise ValueError(f"a function's name must be a word in lower case, not {name!r}")
    if not function.is_algebraic and (function.derivatives is Function.derivatives or function().takes(2)):
        raise ValueError(f"{name} has no equation, so it needs derivatives and must take one argument")
    if name in OF_COMPLEX_NUMBERS or FUNCTIONS.setdefault(name, function) is not function:
        raise ValueError(f"there is already a function named {name!r}")
    return function


def function_named(name: str, degree: int = 1) -> Function:
    return _member(FUNCTIONS[name], degree)


@lru_cache(maxsize=256)
def _member(family: Callable[[int], Function], degree: int) -> Function:
    return family(degree)
