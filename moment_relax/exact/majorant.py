"""Mixed terms bounded by pure powers, by the weighted inequality of arithmetic and geometric means.

Let a row fall like ``-a_i |x_i|^D_i`` in each unbounded variable. For any radii t_i > 0 and a monomial with
``w = sum of k_i / D_i <= 1``,

    |x^k| <= t^k * (1 - w + sum of (k_i / D_i) * |x_i / t_i|^D_i).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from flint import fmpq

from moment_relax.algebra import intervals
from moment_relax.algebra.intervals import Interval
from moment_relax.algebra.polynomial import Monomial, Polynomial, powers
from moment_relax.exact.rows import Inequality

Leaders = dict[int, tuple[int, fmpq]]
"""The degree and the coefficient of the leading pure power of each unbounded variable, where it is <= 0."""


def degree_share(monomial: Monomial, leaders: Leaders) -> fmpq:
    """The w of the formula above."""
    return sum((fmpq(1, leaders[variable][0]) for variable in monomial), fmpq(0))


@dataclass(frozen=True)
class Growth:
    """Over the ranges, a row is at most ``pure + sum of sizes[m] * |m|``, for monomials m in the leaders."""

    leaders: Leaders
    pure: Polynomial
    sizes: dict[Monomial, fmpq]

    @classmethod
    def of(cls, row: Inequality, ranges: Sequence[Interval]) -> Growth | None:
        """None if some mixed term outgrows the pure powers."""
        leaders, constant = _leaders(row, ranges), row.constant
        sizes: dict[Monomial, fmpq] = {}
        for monomial, value in row.mixed.items():
            top = intervals.scale(intervals.monomial_range(monomial, ranges), value)[1]
            if top is not None:
                constant += top
                continue
            growing = tuple(variable for variable in monomial if variable in leaders)
            others = tuple(variable for variable in monomial if variable not in leaders)
            size = intervals.magnitude(intervals.monomial_range(others, ranges))
            if size is None or degree_share(growing, leaders) > 1:
                return None
            sizes[growing] = sizes.get(growing, fmpq(0)) + abs(value) * size
        pure = {
            monomial: value for monomial, value in row.polynomial.terms.items() if monomial not in row.mixed
        }
        return cls(leaders, Polynomial(pure | {(): constant}), sizes)

    def majorant(self, radii: Mapping[int, fmpq]) -> Polynomial:
        terms = {(): fmpq(0)} | self.pure.terms
        for monomial, size in self.sizes.items():
            for variable in monomial:
                size = size * radii[variable]
            terms[()] += size * (1 - degree_share(monomial, self.leaders))
            for variable, exponent in powers(monomial):
                degree, leading = self.leaders[variable]
                used = size * fmpq(exponent, degree) / radii[variable] ** degree
                terms[(variable,) * degree] += used if leading < 0 else -used
        return Polynomial(terms)


def _leaders(row: Inequality, ranges: Sequence[Interval]) -> Leaders:
    leaders = {}
    for variable, part in row.pure.items():
        if part.degree() > 0 and intervals.magnitude(ranges[variable]) is None:
            leading = part.leading_coefficient()
            top = intervals.scale(intervals.power(ranges[variable], part.degree()), leading)[1]
            if top is not None and top <= 0:
                leaders[variable] = part.degree(), leading
    return leaders
