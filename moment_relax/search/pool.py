"""The checked points found so far, and which of them tie for the best."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from moment_relax.local import Point
from moment_relax.polynomial import Floats
from moment_relax.program import Program

GAP = 1e-6
"""A point is optimal when its value is this close to the bound, relative to the smaller of max(1, |value|)
and the objective's variation over the region searched. The second makes tiny objectives and large
constant terms count for what they are."""

_SAME = 1e-9
"""Strict minimizers this close, in scales, are one: Newton's method gives each to full precision."""

_SAME_IF_FLAT = 1e-5
"""The same for other points, which converge slowly."""

_TYPING = 1e-13
"""Values tie if changing the coefficients by this share could make them equal, as typed decimals do."""

_NEARBY = 1e-2


@dataclass
class Pool:
    program: Program
    points: list[Point] = field(default_factory=list)

    @property
    def best(self) -> Point | None:
        return self.points[0] if self.points else None

    def add(self, point: Point | None) -> None:
        if point is not None and not any(
            np.array_equal(point.x, other.x) and point.stationary <= other.stationary for other in self.points
        ):
            self.points.append(point)
            self.points.sort(key=lambda point: point.value)

    def _size_of_terms(self, point: Point) -> float:
        objective, denominator = self.program.objective, self.program.denominator
        varying = np.array(
            [bool(monomial) or denominator.degree > 0 for monomial in objective.terms], dtype=bool
        )
        with np.errstate(all="ignore"):
            return float(
                np.abs(objective.term_values(point.x)[varying]).sum()
                / np.abs(np.float64(denominator(point.x)))
            )

    def tolerance(self, point: Point, variation: float) -> float:
        """How far from the bound this point's value may be, if it is optimal."""
        return GAP * min(max(1.0, abs(point.value)), variation) + 4 * float(np.spacing(abs(point.value)))

    def distinct(self, scale: Floats, ceiling: float, *, compact: bool) -> list[Point]:
        """The different points with values up to the ceiling, best first.

        Unless the feasible set is compact, only stationary points count: others may be on the way to an
        infimum that is not attained.
        """
        eligible = [
            point for point in self.points if point.value <= ceiling and (point.stationary or compact)
        ]
        kept: list[Point] = []
        for point in sorted(
            eligible, key=lambda point: (not point.isolated, not point.stationary, point.value)
        ):
            if kept:
                others = np.array([other.x for other in kept])
                distances = (np.abs(others - point.x) / (scale + 1e-4 * np.abs(point.x))).max(
                    axis=1, initial=0.0
                )
                if distances.min() <= (_SAME if point.isolated else _SAME_IF_FLAT):
                    continue
                worse = np.array([point.value > other.value or not point.stationary for other in kept])
                if not point.isolated and (worse & (distances <= _NEARBY)).any():
                    continue  # a saddle between close minimizers, or an iteration that stopped short
            kept.append(point)
        return sorted(kept, key=lambda point: point.value)

    def ties(self, points: list[Point], variation: float) -> list[Point]:
        """Those of these points, best first, that are as good as the first."""

        def margin(point: Point) -> float:
            rounding = min(_TYPING * self._size_of_terms(point), 1e-3 * self.tolerance(point, variation))
            return rounding + 4 * float(np.spacing(abs(point.value))) + 1e-22 * variation

        return [
            point
            for point in points
            if point.value - points[0].value <= max(margin(point), margin(points[0]))
        ]
