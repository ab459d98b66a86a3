"""The hyperbolic tangent."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from moment_relax.algebra.float_intervals import Intervals
from moment_relax.algebra.polynomial import Floats
from moment_relax.functions.exp import exp_at
from moment_relax.functions.smooth import Smooth, by_value, rising

_SMALL = 1e-5
"""Below this, x (1 - x^2/3) is exact to rounding, while the quotient would lose its digits."""


def _at(x: Floats) -> Intervals:
    quotient, series = -((exp_at(2 * x) + 1.0).reciprocal() * 2.0) + 1.0, x * (1 - x * x / 3)
    near, is_small = Intervals.rounded(series, series, 4), np.abs(x) < _SMALL
    return Intervals(np.where(is_small, near.low, quotient.low), np.where(is_small, near.high, quotient.high))


class Tanh(Smooth):
    name = "tanh"

    def series(self, x: Intervals) -> Iterator[Intervals]:
        return by_value(rising(x, _at).within(-1.0, 1.0), -1.0)

    def values(self, x: Floats) -> Floats:
        return np.tanh(x)

    def inverses(self, y: Floats) -> Sequence[Floats]:
        return [np.arctanh(y)]
