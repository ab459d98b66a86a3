"""One inequality ``polynomial >= 0``, arranged for bounding each of its variables.

Certificates of earlier formats rest on it, so it may never conclude less than it does.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property

from flint import fmpq, fmpq_poly

from moment_relax.algebra import intervals
from moment_relax.algebra.intervals import ZERO, Endpoint, Interval, MonomialRanges
from moment_relax.algebra.polynomial import Polynomial, powers
from moment_relax.exact import univariate
from moment_relax.runtime.clock import checkpoint, checkpoints


class Inequality:
    """The polynomial as ``constant + sum of pure[i](x_i) + mixed terms``."""

    def __init__(self, polynomial: Polynomial) -> None:
        self.polynomial = polynomial
        self.constant = polynomial.coefficient(())
        self.mixed = {m: value for m, value in checkpoints(polynomial.terms.items()) if m and m[0] != m[-1]}
        self.cost = len(polynomial.terms) + sum(map(len, self.mixed))
        if polynomial.degree > 2:
            self.cost += sum(part.degree() ** 2 for part in self.pure.values() if part.degree() > 2)
        self._pure_tops: dict[int, tuple[Interval, Endpoint]] = {}

    @cached_property
    def pure(self) -> dict[int, fmpq_poly]:
        pure = {variable: fmpq_poly() for variable in self.polynomial.support}
        for monomial, value in checkpoints(self.polynomial.terms.items()):
            if monomial and monomial[0] == monomial[-1]:
                pure[monomial[0]][len(monomial)] = value
        return pure

    def supremum(self, ranges: Sequence[Interval]) -> Endpoint:
        """An upper bound on the polynomial over the ranges."""
        total = _Sum(self.constant)
        if self.polynomial.degree <= 1:
            tops: Iterable[Endpoint] = self._affine_tops(ranges).values()
        else:
            tops = (top for _, top in checkpoints(self._tops(ranges, MonomialRanges(ranges))))
        for top in tops:
            total.add(top)
        return total.without(_Sum())

    def is_violated(self, ranges: Sequence[Interval]) -> bool:
        """Whether it is shown to fail at every point in the ranges."""
        return (top := self.supremum(ranges)) is not None and bool(top < 0)

    def narrowed(
        self, ranges: Sequence[Interval], variables: Iterable[int] | None = None
    ) -> Iterator[tuple[int, Interval | None]]:
        """For each variable, an interval with all points of its range at which the row can hold; or None.

        Nothing is given for a variable of which nothing follows, nor for one that is not asked for. The
        ranges may shrink between two items.
        """
        wanted = self.polynomial.support if variables is None else variables
        return (self._affine if self.polynomial.degree <= 1 else self._curved)(ranges, wanted)

    def _affine_tops(self, ranges: Sequence[Interval]) -> dict[int, Endpoint]:
        checkpoint()
        return {
            m[0]: None if (end := ranges[m[0]][slope > 0]) is None else slope * end
            for m, slope in self.polynomial.terms.items()
            if m
        }

    def _affine(self, ranges: Sequence[Interval], wanted: Iterable[int]) -> Iterator[tuple[int, Interval]]:
        """``slope * x + rest >= 0`` leaves a half-line."""
        tops, total = self._affine_tops(ranges), _Sum(self.constant)
        for top in tops.values():
            total.add(top)
        for variable in filter(tops.__contains__, wanted):
            (own := _Sum()).add(tops[variable])
            if (rest := total.without(own)) is not None:
                slope = self.polynomial.terms[(variable,)]
                yield variable, (-rest / slope, None) if slope > 0 else (None, -rest / slope)

    def _curved(
        self, ranges: Sequence[Interval], wanted: Iterable[int]
    ) -> Iterator[tuple[int, Interval | None]]:
        total, products = _Sum(self.constant), MonomialRanges(ranges)
        shares = {variable: _Sum() for variable in self.pure}
        for variables, top in checkpoints(self._tops(ranges, products)):
            total.add(top)
            for variable in variables:
                shares[variable].add(top)
        rests = {variable: total.without(shares[variable]) for variable in wanted if variable in shares}
        cofactors: dict[int, dict[int, Interval]] = {variable: {} for variable in self.pure}
        for monomial, value in checkpoints(self.mixed.items()):
            for variable, exponent in powers(monomial):
                if rests.get(variable) is not None:
                    others = tuple(other for other in monomial if other != variable)
                    term = intervals.scale(products[others], value)
                    known = cofactors[variable].get(exponent, (ZERO, ZERO))
                    cofactors[variable][exponent] = intervals.add(known, term)
        for variable, rest in checkpoints(rests.items()):
            if rest is not None:
                yield variable, _hull(self.pure[variable] + rest, cofactors[variable], ranges[variable])

    def _tops(
        self, ranges: Sequence[Interval], products: MonomialRanges
    ) -> Iterator[tuple[set[int], Endpoint]]:
        """The variables and the supremum of each summand but the constant."""
        for variable, part in self.pure.items():
            known = self._pure_tops.get(variable)
            if known is None or known[0] is not ranges[variable]:
                known = ranges[variable], univariate.supremum(part, ranges[variable])
                self._pure_tops[variable] = known
            yield {variable}, known[1]
        for monomial, value in self.mixed.items():
            yield set(monomial), intervals.scale(products[monomial], value)[1]


class _Sum:
    """A sum of upper bounds from which some can be taken out again, infinite ones too."""

    def __init__(self, finite: fmpq = ZERO) -> None:
        self.finite = finite
        self.infinite = 0

    def add(self, top: Endpoint) -> None:
        if top is None:
            self.infinite += 1
        else:
            self.finite = self.finite + top

    def without(self, part: _Sum) -> Endpoint:
        return self.finite - part.finite if self.infinite == part.infinite else None


def _hull(known: fmpq_poly, cofactors: dict[int, Interval], interval: Interval) -> Interval | None:
    """Where ``known(x) + sum of cofactors[k] x^k`` can be >= 0, taking each sign of x by itself."""
    if not cofactors:
        return univariate.nonnegative_hull(known, interval)
    low, high = interval
    halves: list[tuple[int, Interval]] = []
    if low is None or low < 0:
        halves.append((-1, (low, ZERO if high is None else min(high, ZERO))))
    if high is None or high > 0 or not halves:
        halves.append((1, (ZERO if low is None else max(low, ZERO), high)))
    pieces = []
    for sign, half in halves:
        envelope = known
        for exponent, cofactor in cofactors.items():
            value = cofactor[sign**exponent > 0]
            if value is None:
                pieces.append(half)
                break
            envelope = envelope + fmpq_poly([value]).left_shift(exponent)
        else:
            if (piece := univariate.nonnegative_hull(envelope, half)) is not None:
                pieces.append(piece)
    return (pieces[0][0], pieces[-1][1]) if pieces else None
