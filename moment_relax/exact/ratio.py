"""Rational functions of t, ordered by their behaviour as t tends to infinity."""

from __future__ import annotations

from flint import fmpq, fmpq_poly

from moment_relax.algebra.polynomial import Polynomial

_ONE = fmpq_poly([1])


class Ratio:
    """A quotient of polynomials in lowest terms, with a monic denominator."""

    __slots__ = ("denominator", "numerator")

    def __init__(self, numerator: fmpq_poly, denominator: fmpq_poly = _ONE) -> None:
        if not denominator.is_one():
            common = numerator.gcd(denominator) * denominator[denominator.degree()]
            numerator, denominator = numerator // common, denominator // common
        self.numerator, self.denominator = numerator, denominator

    @classmethod
    def term(cls, coefficient: fmpq | int, power: int = 0) -> Ratio:
        """``coefficient * t^power``, where the power may be negative."""
        return cls(fmpq_poly([0] * power + [coefficient]), fmpq_poly([0] * -power + [1]))

    @property
    def order(self) -> int:
        """The power of t that it grows like; meaningless for 0."""
        return int(self.numerator.degree() - self.denominator.degree())

    @property
    def degree(self) -> int:
        return int(max(self.numerator.degree(), self.denominator.degree()))

    @property
    def bits(self) -> int:
        """About how much room it takes."""
        parts = (self.numerator, self.denominator)
        return sum(p.length() * (p.numer().height_bits() + p.denom().bit_length()) for p in parts)

    @property
    def leading(self) -> fmpq:
        """The coefficient of that power, whose sign is the sign for all large t."""
        return self.numerator[self.numerator.degree()] if self else fmpq(0)

    def __bool__(self) -> bool:
        return not self.numerator.is_zero()

    def __add__(self, other: Ratio) -> Ratio:
        if self.denominator == other.denominator:
            return Ratio(self.numerator + other.numerator, self.denominator)
        numerator = self.numerator * other.denominator + other.numerator * self.denominator
        return Ratio(numerator, self.denominator * other.denominator)

    def __neg__(self) -> Ratio:
        return Ratio(-self.numerator, self.denominator)

    def __sub__(self, other: Ratio) -> Ratio:
        return self + -other

    def __mul__(self, other: Ratio | fmpq | int) -> Ratio:
        if isinstance(other, Ratio):
            return Ratio(self.numerator * other.numerator, self.denominator * other.denominator)
        return Ratio(self.numerator * other, self.denominator)

    def __truediv__(self, other: Ratio) -> Ratio:
        return Ratio(self.numerator * other.denominator, self.denominator * other.numerator)

    def __pow__(self, power: int) -> Ratio:
        return Ratio(self.numerator**power, self.denominator**power)

    def text(self, name: str = "t") -> str:
        above, below = (polynomial_text(p, name) for p in (self.numerator, self.denominator))
        if below == "1":
            return above
        return "/".join(f"({part})" if " " in part else part for part in (above, below))


ZERO = Ratio.term(0)


def polynomial_text(polynomial: fmpq_poly, name: str) -> str:
    return Polynomial({(0,) * k: c for k, c in enumerate(polynomial.coeffs())}).text([name])
