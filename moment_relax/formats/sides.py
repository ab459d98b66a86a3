"""Numbers and two-sided constraints, as the formats of linear solvers state them."""

from __future__ import annotations

import re

from flint import fmpq

from moment_relax.model.parsing import Constraints
from moment_relax.model.parsing.arithmetic import Arithmetic, Value
from moment_relax.model.parsing.numerals import printed
from moment_relax.model.parsing.source import Fault

Sides = tuple[fmpq | None, fmpq | None]
"""The lower and the upper one; None is infinite."""

NUMERAL = r"(?:[0-9]++\.?[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?"
SIGNED_NUMERAL = re.compile(rf"[-+]?(?:{NUMERAL}|inf(?:inity)?)", re.IGNORECASE)

_INFINITE = 1e20
"""CPLEX, Gurobi, SCIP and their users write numbers from this size on for no bound."""


def side(text: str, sign: int) -> fmpq | None:
    """A lower bound for the sign -1, an upper bound for 1, and a value that must be finite for 0."""
    size = float(text)
    if not abs(size) >= _INFINITE:
        return printed(text)
    if size * sign > 0:
        return None
    raise Fault(f"no real number satisfies this bound, since {_INFINITE:g} and more stand for infinity")


def add_between(into: Constraints, value: Value, sides: Sides, algebra: Arithmetic) -> None:
    lower, upper = sides
    if lower is not None:
        into.relate(value, "==" if lower == upper else ">=", (lower, ()), algebra)
    if upper is not None and lower != upper:
        into.relate(value, "<=", (upper, ()), algebra)


def binary(sides: Sides) -> Sides:
    lower, upper = sides
    return max(lower or fmpq(0), fmpq(0)), fmpq(1) if upper is None else min(upper, fmpq(1))
