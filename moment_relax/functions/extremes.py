"""The largest and the least of several numbers."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

from flint import fmpq

from moment_relax.algebra.intervals import Interval, scale
from moment_relax.algebra.polynomial import ONE, Polynomial
from moment_relax.functions.function import Function


class Max(Function):
    """It is at least each of its pieces, and equal to one of them."""

    name, side = "max", 1

    def takes(self, count: int) -> bool:
        return count >= self.degree == 1

    def image(self, box: Sequence[Interval]) -> Interval:
        lows, highs = zip(*(scale(own, fmpq(self.side)) for own in box), strict=True)
        low = max((low for low in lows if low is not None), default=None)
        return scale((low, None if any(high is None for high in highs) else max(highs)), fmpq(self.side))

    def settled(self, point: Sequence[float], given: float, noise: float) -> float:
        value = max(point) if self.side > 0 else min(point)
        return given if abs(given - value) <= noise else value

    def equation(self, own: Polynomial, arguments: Sequence[Polynomial]) -> Polynomial:
        return prod((own - piece for piece in self.pieces(arguments)), start=ONE)

    def inequalities(self, own: Polynomial, arguments: Sequence[Polynomial]) -> list[Polynomial]:
        return [(own - piece) * self.side for piece in self.pieces(arguments)]

    def wants_variable_for(self, argument: Polynomial) -> bool:
        """At a kink the equation has no gradient. With linear pieces, it follows from the inequalities."""
        return argument.degree > 1


class Min(Max):
    name, side = "min", -1
