"""The cosine."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from moment_relax.algebra.float_intervals import Intervals
from moment_relax.algebra.polynomial import Floats
from moment_relax.functions.sin import wave
from moment_relax.functions.smooth import Smooth


class Cos(Smooth):
    name, period = "cos", 2 * np.pi

    def series(self, x: Intervals) -> Iterator[Intervals]:
        yield (cosine := wave(x, 0.5))
        yield -(sine := wave(x, 0.0))
        yield -cosine.over(2)
        yield sine.over(6)

    def values(self, x: Floats) -> Floats:
        return np.cos(x)

    def inverses(self, y: Floats) -> Sequence[Floats]:
        return [angle := np.arccos(y), -angle]

    def derivatives(self, x: Floats) -> list[Floats]:
        return [value := np.cos(x), -np.sin(x), -value / 2]
