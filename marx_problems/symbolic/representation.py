"""A rational univariate representation, and its real solutions to any width."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise
from math import prod
from numbers import Real

import numpy as np
import sympy
from flint import arb, arb_poly, fmpq, fmpq_poly, fmpz_poly, nmod_poly

from marx_problems.design import Design
from moment_relax import InputError
from moment_relax.exact.precision import working_precision

Interval = tuple[Fraction, Fraction]

CHECK_PRIME = 2**61 - 1
"""Identities are checked modulo this prime; over the rationals that would cost more than finding them."""


@dataclass(frozen=True, eq=False, repr=False)
class UnivariateRepresentation:
    """The solutions of p(f) = 0 are f_i = r_i(t) / r_0(t), one for each root t of r (the paper's RUR).

    Attributes:
        harmonics: The harmonics that were assigned.
        separating: The integers s with t = s_1 f_1 + ... + s_n f_n.
        polynomial: r, squarefree with integer coefficients.
        numerators: r_1..r_n; the denominator r_0 is the derivative of r.
        isolating: One rational interval for each real root of r, ascending.
    """

    harmonics: tuple[int, ...]
    separating: tuple[int, ...]
    polynomial: fmpz_poly
    numerators: tuple[fmpq_poly, ...]
    isolating: tuple[Interval, ...]

    @property
    def degree(self) -> int:
        """The number of distinct complex solutions: n!, unless one is multiple."""
        return self.polynomial.degree()

    def real_roots(self, width: float | Fraction = 1e-20) -> list[list[Interval]]:
        """For each real solution, rational intervals about f_1..f_n, none wider than ``width``."""
        if not isinstance(width, Real) or not 0 < width < np.inf:
            raise InputError(f"width must be a positive number; got {width!r}")
        limit = Fraction(width if isinstance(width, int | Fraction) else float(width))
        return [self._enclose(interval, limit) for interval in self.isolating]

    def designs(self) -> list[Design]:
        """The real solutions in double precision, by convexity defect and then by spread."""
        solutions = [[float(2 / (low + high)) for low, high in box] for box in self.real_roots()]
        return sorted(Design(k, self.harmonics) for k in solutions)

    def check(self, system: Sequence[sympy.Poly]) -> None:
        """Raise unless the rational functions solve the system and give back t, modulo r and a prime,
        and r changes sign on each of the disjoint isolating intervals.
        """
        r = nmod_poly(self.polynomial.coeffs(), CHECK_PRIME)
        common, inverse, _ = r.derivative().xgcd(r)
        f = [
            nmod_poly(top.numer().coeffs(), CHECK_PRIME)
            * pow(int(top.denom()), -1, CHECK_PRIME)
            * inverse
            % r
            for top in self.numerators
        ]
        t = nmod_poly([0, 1], CHECK_PRIME)
        residuals = [sum((s * x for s, x in zip(self.separating, f, strict=True)), -t)]
        for p in system:
            terms = (
                prod((x**e for x, e in zip(f, powers, strict=True)), start=int(c)) for powers, c in p.terms()
            )
            residuals.append(0 * t + sum(terms))
        if common != 1 or any(residual % r != 0 for residual in residuals):
            raise ArithmeticError("the univariate representation does not satisfy the design equations")
        ends = [[self.polynomial(fmpq(*x.as_integer_ratio())) for x in pair] for pair in self.isolating]
        touching = any(left[1] >= right[0] for left, right in pairwise(self.isolating))
        if touching or any(low * high > 0 for low, high in ends):
            raise ArithmeticError("the intervals do not isolate real roots of the univariate polynomial")

    def _enclose(self, interval: Interval, width: Fraction) -> list[Interval]:
        """Narrow the root until the quotients are narrow; cancellation in them can take thousands of bits."""
        bits = 64 + max(0, width.denominator.bit_length() - width.numerator.bit_length())
        low, high = (fmpq(end.numerator, end.denominator) for end in interval)
        while True:
            with working_precision(2 * bits + self.polynomial.height_bits()):
                low, high = _narrow(self.polynomial, low, high, bits)
                t = arb(low).union(arb(high))
                bottom = arb_poly(self.polynomial.derivative())(t)
                values = [arb_poly(top.numer())(t) / (top.denom() * bottom) for top in self.numerators]
                if all(value.is_finite() for value in values):
                    box = [(_fraction(value.lower()), _fraction(value.upper())) for value in values]
                    if all(upper - lower <= width for lower, upper in box):
                        return box
            bits *= 2

    def __repr__(self) -> str:
        return (
            f"UnivariateRepresentation(degree={self.degree}, real={len(self.isolating)}, t={self.separating})"
        )


def _narrow(r: fmpz_poly, low: fmpq, high: fmpq, bits: int) -> tuple[fmpq, fmpq]:
    """Shrink an isolating interval to 2^-bits. Newton's method proposes, and a change of sign decides."""
    value, slope = arb_poly(r), arb_poly(r.derivative())
    radius = fmpq(1, 2 ** (bits + 1))

    def sign(t: fmpq) -> int:
        enclosed = value(arb(t))
        exact = r(t) if enclosed.contains(0) else enclosed
        return (exact > 0) - (exact < 0)

    while high - low > 2 * radius:
        t = arb((low + high) / 2).mid()
        for _ in range(bits.bit_length() + 2):
            step = value(t) / slope(t)
            t = (t - step).mid()
            if abs(step) < arb(radius / 4):
                break
        if t.is_finite():
            guess = fmpq(*_fraction(t).as_integer_ratio())
            left, right = max(low, guess - radius), min(high, guess + radius)
            if left <= right and sign(left) * sign(right) <= 0:
                return left, right
        middle = (low + high) / 2
        low, high = (low, middle) if sign(low) * sign(middle) <= 0 else (middle, high)
    return low, high


def _fraction(exact: arb) -> Fraction:
    mantissa, exponent = exact.man_exp()
    return int(mantissa) * Fraction(2) ** int(exponent)
