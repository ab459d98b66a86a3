"""Holds a point to the expressions as they were written: each auxiliary variable gets its expression's
value."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from flint import fmpq

from moment_relax.algebra.intervals import radical
from moment_relax.algebra.polynomial import Floats, rational, to_float
from moment_relax.model.definitions import Definition

_ROUNDING = 1e-13
"""A value within this share of its terms' size is kept. Near 0, a root would magnify that rounding."""

_LONGEST = 2000
"""A value with more bits is rounded, since nested expressions multiply their lengths."""

_NEAR_POLE = 1e6
"""The reciprocal of a denominator's share of its own terms, or of 1."""


def settled(definitions: Sequence[Definition], x: Floats) -> Floats | None:
    """None at a pole."""
    x = x.copy()
    for own in definitions:
        terms = [piece.term_values(x) for piece in own.pieces]
        values, noise = [row.sum() for row in terms], _ROUNDING * max(np.abs(row).sum() for row in terms)
        value, given = min(values) if own.side < 0 else max(values), x[own.variable]
        if own.kind == "reciprocal":
            if abs(value) <= noise:
                return None
            x[own.variable] = given if abs(given * value - 1) <= abs(given) * noise else 1 / value
            continue
        if own.kind == "root":
            (radicand,) = own.arguments
            if value < 0 and radicand.degree == len(radicand.support) == 1:
                x[radicand.support] = to_float(-radicand.coefficient(()) / radicand.terms[radicand.support])
            value, given = max(value, 0.0), max(given, 0.0)
        is_kept = abs(given**own.degree - value) <= noise
        x[own.variable] = given if is_kept else value ** (1 / own.degree)
    return x if np.isfinite(x).all() else None


def as_written(
    definitions: Sequence[Definition], x: Floats, roots_of_rounding: Floats | None = None
) -> list[fmpq] | None:
    """The point in exact numbers, with each expression worked out from the user's variables; None at a pole.

    Args:
        roots_of_rounding: If given, a root whose radicand is lost in rounding has its value in this point.
    """
    point = list(map(rational, x.tolist()))
    for own in definitions:
        values = [piece.exact_value(point) for piece in own.pieces]
        value = min(values) if own.side < 0 else max(values)
        if own.kind == "reciprocal":
            if not value:
                return None
            value = 1 / value
        elif own.kind == "root":
            noise = _ROUNDING * np.abs(own.arguments[0].term_values(x)).sum()
            if roots_of_rounding is not None and to_float(value) <= noise:
                value = rational(roots_of_rounding[own.variable])
            else:
                value = radical(max(value, fmpq(0)), own.degree)[0]
        point[own.variable] = value if value.height_bits() < _LONGEST else rational(to_float(value))
    return point


def is_near_pole(definitions: Sequence[Definition], x: Floats) -> bool:
    """There, a constraint that holds only within a tolerance says nothing of the quotient."""
    return any(
        abs(x[own.variable]) * max(np.abs(own.arguments[0].term_values(x)).sum(), 1.0) > _NEAR_POLE
        for own in definitions
        if own.kind == "reciprocal"
    )
