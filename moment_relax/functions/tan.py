"""The tangent."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from moment_relax.algebra.float_intervals import Intervals
from moment_relax.algebra.polynomial import Floats
from moment_relax.functions.sin import wave
from moment_relax.functions.smooth import Smooth, by_value, rising


def _at(x: Floats) -> Intervals:
    point = Intervals(x, x)
    return wave(point, 0.0) * wave(point, 0.5).reciprocal()


class Tan(Smooth):
    """A point at one of its poles is not feasible."""

    name, is_total, period = "tan", False, np.pi

    def series(self, x: Intervals) -> Iterator[Intervals]:
        has_no_pole = wave(x, 0.5).least_size > 0
        return (own.where(has_no_pole) for own in by_value(rising(x, _at), 1.0))

    def values(self, x: Floats) -> Floats:
        return np.tan(x)

    def inverses(self, y: Floats) -> Sequence[Floats]:
        return [np.arctan(y)]
