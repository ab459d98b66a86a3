"""x log x, which is convex and bounded near 0, while the product of its two factors' ranges is neither."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from moment_relax.algebra.float_intervals import Intervals
from moment_relax.algebra.polynomial import Floats
from moment_relax.functions.log import log_at
from moment_relax.functions.smooth import Smooth

_TURN = 0.3678794411714, 0.3678794411715
"""1/e lies between these. There it has its least value, -1/e."""

_NEAR_ZERO = 1e-12
"""Below this, a local solve sees a parabola."""


class XLogX(Smooth):
    """Like the logarithm, it has no value at 0."""

    name, is_callable, is_total, start = "xlogx", False, False, 0.0

    def text(self, arguments: str) -> str:
        return f"(({arguments})*log({arguments}))"

    def series(self, x: Intervals) -> Iterator[Intervals]:
        logarithms = log_at(ends := np.stack([x.low, x.high]))
        values = (logarithms * ends).within(-_TURN[1])
        low, high = (np.where(ends == 0, 0.0, own) for own in (values.low, values.high))
        has_turn = (x.low < _TURN[1]) & (x.high > _TURN[0])
        yield Intervals(np.where(has_turn, -_TURN[1], low.min(axis=0)), high.max(axis=0))
        yield Intervals(logarithms.low[0], logarithms.high[1]) + 1.0
        yield (inverse := x.reciprocal()).over(2)
        yield -inverse.square().over(6)

    def inverses(self, y: Floats) -> Sequence[Floats]:
        from scipy.special import lambertw

        branches = (lambertw(y, branch) for branch in (0, -1))
        return [np.where(own.imag == 0, np.exp(own.real), np.nan) for own in branches]

    def values(self, x: Floats) -> Floats:
        return x * np.log(np.where(x == 0, 1.0, x))

    def derivatives(self, x: Floats) -> list[Floats]:
        near = np.maximum(x, _NEAR_ZERO)
        step, logarithm = x - near, np.log(near)
        slope = logarithm + 1 + step / near
        return [near * logarithm + step * (logarithm + 1 + slope) / 2, slope, 0.5 / near]
