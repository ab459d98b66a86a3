"""The arctangent."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from moment_relax.algebra.float_intervals import LEAST, Intervals, horner
from moment_relax.algebra.polynomial import Floats
from moment_relax.functions.smooth import Smooth, rising

_TAYLOR = [8 * (-1) ** k / (2 * k + 1) for k in range(12)]

_FLAT = 1e30
"""Beyond this, it changes by less than a rounding."""


def _at(x: Floats) -> Intervals:
    """Each of three halvings of the angle takes four roundings, and enlarges no earlier error.

    The tangent is then below 0.2, where twelve terms of the series leave less than 1e-18 and take 30 more.
    """
    y = np.clip(x, -_FLAT, _FLAT)
    for _ in range(3):
        y = y / (1 + np.sqrt(1 + y * y))
    value = np.where(np.abs(x) < LEAST, x, y * horner(_TAYLOR, y * y))
    return Intervals.rounded(value, value, 24)


class Atan(Smooth):
    name = "atan"

    def series(self, x: Intervals) -> Iterator[Intervals]:
        yield rising(x, _at)
        square = x.square()
        yield (slope := (square + 1.0).reciprocal())
        yield -(x * slope.square())
        yield (square - Intervals(1.0, 1.0).over(3)) * (slope.square() * slope)

    def values(self, x: Floats) -> Floats:
        return np.arctan(x)

    def inverses(self, y: Floats) -> Sequence[Floats]:
        return [np.where(np.abs(y) < np.pi / 2, np.tan(y), np.nan)]
