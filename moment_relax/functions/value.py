"""The identity, which gives a polynomial a variable of its own."""

from __future__ import annotations

from collections.abc import Sequence

from moment_relax.algebra.intervals import Interval
from moment_relax.algebra.polynomial import Polynomial
from moment_relax.functions.function import Function


class Itself(Function):
    name, is_callable = "value", False

    def text(self, arguments: str) -> str:
        return f"({arguments})"

    def image(self, box: Sequence[Interval]) -> Interval:
        return box[0]

    def settled(self, point: Sequence[float], given: float, noise: float) -> float:
        return given if abs(given - point[0]) <= noise else point[0]

    def equation(self, own: Polynomial, arguments: Sequence[Polynomial]) -> Polynomial:
        return own - arguments[0]
