"""One inequality ``polynomial >= 0``, arranged for bounding each of its variables."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from flint import fmpq, fmpq_poly

from moment_relax.algebra import intervals
from moment_relax.algebra.intervals import ZERO, Endpoint, Interval
from moment_relax.algebra.polynomial import Monomial, Polynomial, powers
from moment_relax.exact import univariate
from moment_relax.runtime.clock import checkpoints


class Inequality:
    """The polynomial as ``constant + sum of pure[i](x_i) + mixed terms``."""

    def __init__(self, polynomial: Polynomial) -> None:
        self.polynomial = polynomial
        self.constant = polynomial.coefficient(())
        self.pure = {variable: fmpq_poly() for variable in polynomial.support}
        self.mixed: dict[Monomial, fmpq] = {}
        for monomial, value in checkpoints(polynomial.terms.items()):
            if monomial and monomial[0] == monomial[-1]:
                self.pure[monomial[0]][len(monomial)] = value
            elif monomial:
                self.mixed[monomial] = value
        self.cost = len(polynomial.terms) + sum(map(len, self.mixed))
        self.cost += sum(part.degree() ** 2 for part in self.pure.values() if part.degree() > 2)
        self._pure_tops: dict[int, tuple[Interval, Endpoint]] = {}

    def supremum(self, ranges: Sequence[Interval]) -> Endpoint:
        """An upper bound on the polynomial over the ranges."""
        total = _Sum(self.constant)
        for _, top in checkpoints(self._tops(ranges)):
            total.add(top)
        return total.without(_Sum())

    def narrowed(self, ranges: Sequence[Interval]) -> Iterator[tuple[int, Interval | None]]:
        """For each variable, an interval outside which the row is negative; None if it is everywhere.

        The ranges may shrink between two items.
        """
        total = _Sum(self.constant)
        shares = {variable: _Sum() for variable in self.pure}
        for variables, top in checkpoints(self._tops(ranges)):
            total.add(top)
            for variable in variables:
                shares[variable].add(top)
        rests = {variable: total.without(share) for variable, share in shares.items()}
        cofactors: dict[int, dict[int, Interval]] = {variable: {} for variable in self.pure}
        for monomial, value in checkpoints(self.mixed.items()):
            for variable, exponent in powers(monomial):
                if rests[variable] is not None:
                    others = tuple(other for other in monomial if other != variable)
                    term = intervals.scale(intervals.monomial_range(others, ranges), value)
                    known = cofactors[variable].get(exponent, (ZERO, ZERO))
                    cofactors[variable][exponent] = intervals.add(known, term)
        for variable, rest in checkpoints(rests.items()):
            if rest is not None:
                yield variable, _hull(self.pure[variable] + rest, cofactors[variable], ranges[variable])

    def _tops(self, ranges: Sequence[Interval]) -> Iterator[tuple[set[int], Endpoint]]:
        """The variables and the supremum of each summand but the constant."""
        for variable, part in self.pure.items():
            known = self._pure_tops.get(variable)
            if known is None or known[0] is not ranges[variable]:
                known = ranges[variable], univariate.supremum(part, ranges[variable])
                self._pure_tops[variable] = known
            yield {variable}, known[1]
        for monomial, value in self.mixed.items():
            yield set(monomial), intervals.scale(intervals.monomial_range(monomial, ranges), value)[1]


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
