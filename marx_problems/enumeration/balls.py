"""Arrays of complex discs, with arithmetic whose result holds every exact result.

Centres are rounded to nearest. Each operation adds a bound on that error to the radius and then
rounds the radius outward, so no rounding mode is switched. The bounds assume IEEE doubles, hold
with or without fused multiply-add, and for any order of summation (Higham, Accuracy and Stability
of Numerical Algorithms, sections 3.1 and 3.6). Overflow gives inf or NaN, which passes no test.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from marx_problems.ladder import Floats

UNIT = 2.0**-53
"""The unit roundoff."""

_OUTWARD = 1 + 128 * UNIT  # covers the roundings in one radius formula, sums of up to 64 terms included
_UNDERFLOW = 1e-300


def outward(bound: Floats) -> Floats:
    """An upper bound on the exact value of a computed sum of nonnegative products."""
    return bound * _OUTWARD + _UNDERFLOW


@dataclass(frozen=True)
class Balls:
    """The discs |z - centre| <= radius, entry by entry."""

    centre: NDArray[Any]
    radius: Floats

    @classmethod
    def exact(cls, values: NDArray[Any]) -> Balls:
        """These very numbers."""
        return cls(values, np.zeros(values.shape))

    @classmethod
    def rounded(cls, values: Floats) -> Balls:
        """The real numbers that round to these."""
        return cls(values, outward(UNIT * np.abs(values)))

    @classmethod
    def stack(cls, parts: Sequence[Balls]) -> Balls:
        """The rows of all the parts."""
        return cls(np.concatenate([p.centre for p in parts]), np.concatenate([p.radius for p in parts]))

    def __getitem__(self, index: Any) -> Balls:
        return Balls(self.centre[index], self.radius[index])

    def __sub__(self, other: Balls) -> Balls:
        centre = self.centre - other.centre
        return Balls(centre, outward(self.radius + other.radius + UNIT * np.abs(centre)))

    def __mul__(self, other: Balls) -> Balls:
        return self._product(other, np.multiply, 3 * UNIT)

    def __matmul__(self, other: Balls) -> Balls:
        return self._product(other, np.matmul, 3 * (self.centre.shape[-1] + 1) * UNIT)

    def _product(self, other: Balls, times: Any, roundoff: float) -> Balls:
        size = np.abs(other.centre)
        radius = times(np.abs(self.centre), other.radius + roundoff * size + _UNDERFLOW)
        radius += times(self.radius, size + other.radius)
        return Balls(times(self.centre, other.centre), outward(radius))

    def magnitude(self) -> Floats:
        """An upper bound on |z|."""
        return outward(np.abs(self.centre) + self.radius)

    def bounds(self) -> Floats:
        """Lower and upper bounds on the real parts, along a new last axis."""
        ends = np.stack([self.centre.real - self.radius, self.centre.real + self.radius], axis=-1)
        return np.nextafter(ends, [-np.inf, np.inf])

    def excludes_zero(self) -> NDArray[np.bool_]:
        """Where the disc certainly does not hold 0."""
        return np.abs(self.centre) > outward(self.radius)
