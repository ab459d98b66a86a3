"""The sine."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from math import factorial

import numpy as np

from moment_relax.algebra.float_intervals import Intervals, horner
from moment_relax.algebra.polynomial import Floats
from moment_relax.functions.smooth import Smooth
from moment_relax.runtime.rounding import error_of

_PI_HEAD, _PI_TAIL = float.fromhex("0x1.921fb544p+1"), 1.2154201013012384e-10
"""Their sum is pi to 85 bits. The first has 33, so its product with half of a small whole number is exact."""

_EXACT_TURNS, _MOST_TURNS = 2.0**18, 2.0**32

_TAYLOR = [(-1) ** k / factorial(2 * k + 1) for k in range(12)]


def _at(x: Floats, shift: float) -> tuple[Floats, Floats]:
    """sin(x + shift pi), and its error. With x + shift pi = k pi + r, that is +-sin r, for |r| < 1.571.

    Twelve terms of the series leave less than 1e-20. They take 38 roundings, and their sizes add up to less
    than 1.47 |r|. The error of r is two roundings, and what the multiple of pi lacks.
    """
    k = np.rint(x / np.pi + shift)
    turns = k - shift
    r, count = x - turns * _PI_HEAD - turns * _PI_TAIL, np.abs(turns)
    error = error_of(30) * np.abs(r) + count * np.where(count < _EXACT_TURNS, 1e-25, error_of(4))
    return r * horner(_TAYLOR, r * r) * (1 - 4 * (k / 2 - np.floor(k / 2))), error


def wave(x: Intervals, shift: float) -> Intervals:
    """The range of sin(x + shift pi). It is 1 where x / pi + shift - 1/2 is even, and -1 where odd."""
    if x.low is x.high:
        found, is_near = Intervals.around(*_at(x.low, shift)), np.abs(x.low) < _MOST_TURNS
        return found.where(is_near).within(-1.0, 1.0)
    ends = np.stack([x.low, x.high])
    (values, errors), turns = _at(ends, shift), ends / np.pi + (shift - 0.5)
    margins = error_of(4) * (np.abs(turns) + 1)
    first, last = np.ceil(turns[0] - margins[0]), np.floor(turns[1] + margins[1])
    has_both = (last > first) | ~(x.size < _MOST_TURNS)
    has_one, is_even = last == first, first / 2 == np.floor(first / 2)
    found = Intervals.rounded(np.minimum(*(values - errors)), np.maximum(*(values + errors)))
    return Intervals(
        np.where(has_both | (has_one & ~is_even), -1.0, np.maximum(found.low, -1.0)),
        np.where(has_both | (has_one & is_even), 1.0, np.minimum(found.high, 1.0)),
    )


class Sin(Smooth):
    name, period = "sin", 2 * np.pi

    def series(self, x: Intervals) -> Iterator[Intervals]:
        yield (sine := wave(x, 0.0))
        yield (cosine := wave(x, 0.5))
        yield -sine.over(2)
        yield -cosine.over(6)

    def values(self, x: Floats) -> Floats:
        return np.sin(x)

    def inverses(self, y: Floats) -> Sequence[Floats]:
        return [angle := np.arcsin(y), np.pi - angle]

    def derivatives(self, x: Floats) -> list[Floats]:
        return [value := np.sin(x), np.cos(x), -value / 2]
