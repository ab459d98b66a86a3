"""How far a stored inequality gives way when the constraint that the user wrote is loosened.

Mostly the two are the same. But ``sqrt(p) <= 3`` is stored as ``9 - p >= 0``, and loosening it by 0.1 adds
0.61 to that. The domain of a root and the sign of a symbol do not give way at all.
"""

from __future__ import annotations

from typing import NamedTuple

from flint import fmpq

LARGEST_VIOLATION = fmpq(1, 10**9)
"""Of any constraint as written, at a point for which no exactly feasible neighbour is shown."""


class RootBound(NamedTuple):
    """``slope * (root - level) >= 0`` for a root of this degree, which was raised to that power."""

    slope: fmpq
    level: fmpq
    degree: int


RootBounds = tuple[RootBound, ...]
"""The roots that were taken out of an inequality, the outermost first."""

DOMAIN: RootBounds = (RootBound(fmpq(1), fmpq(0), 1),)
"""That a root is at least 0 cannot be loosened."""


def slack(rewriting: RootBounds, tolerance: fmpq) -> fmpq:
    """What the stored inequality gains."""
    for slope, level, degree in rewriting:
        tolerance = abs(max(level - tolerance / slope, fmpq(0)) ** degree - level**degree)
    return tolerance
