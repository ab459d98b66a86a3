"""The functions that a definition may name, each as polynomial constraints that say just what it says."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from .flaws import require
from .format import UNIT, Definition, Polynomial
from .polynomials import MAX_DEGREE, check_monomials, difference, product, scaled, support, variable


class Graph(NamedTuple):
    """A variable has its function's value just where all inequalities are >= 0, and one of the zeros is 0."""

    inequalities: list[Polynomial]
    zeros: list[Polynomial]


def _extreme(w: Polynomial, pieces: list[Polynomial], sign: int) -> Graph:
    gaps = [difference(w, piece) for piece in pieces]
    return Graph([scaled(gap, sign) for gap in gaps], gaps)


_OF_ONE_ARGUMENT: dict[str, Callable[[Polynomial, Polynomial, int], Graph]] = {
    "value": lambda w, x, _: Graph([], [difference(w, x)]),
    "abs": lambda w, x, _: _extreme(w, [x, scaled(x, -1)], 1),
    "reciprocal": lambda w, x, _: Graph([], [difference(product([w, x]), UNIT)]),
    "root": lambda w, x, degree: Graph([w], [difference(product([w] * degree), x)]),
}
_EXTREMES = {"max": 1, "min": -1}

TOTAL = {"value", "abs", "max", "min"}
"""These have a value for all arguments."""


def is_known(function: str) -> bool:
    return function in _OF_ONE_ARGUMENT or function in _EXTREMES


def graph(definition: Definition) -> Graph:
    w, name = variable(definition.variable), definition.function
    require(is_known(name), f"the function {name!r} is not known")
    if name in _EXTREMES:
        return _extreme(w, list(definition.arguments), _EXTREMES[name])
    return _OF_ONE_ARGUMENT[name](w, definition.arguments[0], definition.degree)


def check_definitions(definitions: tuple[Definition, ...], size: int) -> None:
    """Each gives one variable its value from those before it, so that it can be written as an expression."""
    later = {definition.variable for definition in definitions}
    require(len(later) == len(definitions) and max(later, default=-1) < size, "a definition has no variable")
    for own in definitions:
        require(
            own.function.isidentifier() and own.function.isascii() and own.arguments,
            "a definition has no function or argument",
        )
        require(
            len(own.arguments) == 1 or own.function not in _OF_ONE_ARGUMENT, "a function takes one argument"
        )
        has_family = own.function == "root" or not is_known(own.function)
        require(1 <= own.degree <= (MAX_DEGREE if has_family else 1), "a function has no such degree")
        for argument in own.arguments:
            check_monomials(argument, size)
            require(later.isdisjoint(support(argument)), "a definition rests on itself or on a later one")
        later.remove(own.variable)
