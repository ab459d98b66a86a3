"""How large a polynomial gets on the box, and the steps that conclude from that."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

from flint import fmpq, fmpq_poly

from .chebyshev import chebyshev_top
from .flaws import require, spend
from .format import ONE, UNIT, ByVariable, Mean, Monomial, Narrow, Polynomial, Refute
from .intervals import End, Interval, MonomialRanges, intersection, is_empty, signs, top
from .polynomials import MAX_DEGREE, ZERO, check_monomials, combination, length, scaled, summed
from .scope import Scope, Sign
from .symmetry import in_first_images
from .univariate import is_negative, top_of_quadratic


class Summands:
    """A polynomial as a constant, a *pure* part in each variable alone, and *mixed* terms.

    Each has an upper bound on the box: for a pure part the one in ``tops``, if there is one, or else its
    maximum up to degree 2; and otherwise that of interval arithmetic.
    """

    def __init__(self, polynomial: Polynomial, box: Sequence[Interval], tops: ByVariable = ()) -> None:
        spend(length(polynomial))
        self._polynomial, self._monomials = polynomial, MonomialRanges(box)
        self._pure: dict[int, dict[int, fmpq]] = {}
        self._tops: dict[Monomial, End] = {}  # that of a pure part is under its variable
        self._mixed: dict[int, list[Monomial]] | None = None
        for monomial, value in polynomial.items():
            if monomial and monomial[0] == monomial[-1]:
                self._pure.setdefault(monomial[0], {})[len(monomial)] = value
            elif monomial:
                self._tops[monomial] = top(value, self._monomials.range(monomial))
        for variable, part in self._pure.items():
            self._tops[(variable,)] = self._pure_top(variable, part, box[variable])
        for variable, value in tops:
            holds = variable in self._pure and is_negative(
                _univariate(self._pure[variable]) - value, box[variable], or_zero=True
            )
            require(holds, "a part of a polynomial exceeds its top")
            self._tops[(variable,)] = value
        self._finite, self._infinite = _sum([polynomial.get((), ZERO), *self._tops.values()])

    def _pure_top(self, variable: int, part: dict[int, fmpq], interval: Interval) -> End:
        if len(part) == 1 and 1 in part:
            return top(part[1], interval)
        if max(part) == 2:
            return top_of_quadratic(part.get(1, ZERO), part[2], interval)
        total, infinite = _sum([top(c, self._monomials.range((variable,) * k)) for k, c in part.items()])
        return None if infinite else total

    def top(self) -> End:
        return None if self._infinite else self._finite

    def above(self, variable: int, sign: int) -> fmpq_poly | None:
        """A polynomial in this variable alone that is at least the whole where it has this sign."""
        if self._mixed is None:
            self._mixed = {}
            for monomial in self._tops:
                for own in set(monomial) if len(monomial) > 1 else ():
                    self._mixed.setdefault(own, []).append(monomial)
        mixed, part = self._mixed.get(variable, []), dict(self._pure.get(variable, {}))
        finite, infinite = _sum([self._tops.get((variable,), ZERO), *map(self._tops.__getitem__, mixed)])
        if infinite < self._infinite:
            return None
        part[0] = self._finite - finite
        for monomial in mixed:
            others = tuple([own for own in monomial if own != variable])
            exponent = len(monomial) - len(others)
            turn = sign**exponent  # the sign of the variable's power
            if (most := top(turn * self._polynomial[monomial], self._monomials.range(others))) is None:
                return None
            part[exponent] = part.get(exponent, ZERO) + turn * most
        return _univariate(part)


def _sum(tops: list[End]) -> tuple[fmpq, int]:
    """The sum of the finite ones, and the number of the others."""
    spend(len(tops))
    finite = [own for own in tops if own is not None]
    return summed(finite), len(tops) - len(finite)


def _univariate(part: dict[int, fmpq]) -> fmpq_poly:
    spend(max(part))
    return fmpq_poly([part.get(exponent, 0) for exponent in range(max(part) + 1)])


def with_means(polynomial: Polynomial, box: Sequence[Interval], means: Sequence[Mean]) -> Polynomial:
    """A polynomial that is at least as large, by the inequality of arithmetic and geometric means:

    |product of u| <= product of radius * (1 - w + sum of |u / radius|^degree / degree)

    if the radii are positive and w, the sum of 1 / degree, is at most 1.
    """
    rest, monomials, bounds = dict(polynomial), MonomialRanges(box), []
    for factors, others in means:
        check_monomials([others, *(u for u, _, _ in factors)], len(box))
        is_proper = all(r > 0 and 0 < d * max(len(u), 1) <= MAX_DEGREE for u, r, d in factors)
        require(is_proper, "a mean has a radius or a degree out of range")
        spend(
            sum((1 + d * r.height_bits() // 1024) ** 2 + d * len(u) // 32 for u, r, d in factors)
            * len(factors)
        )
        share = summed(fmpq(1, d) for _, _, d in factors)
        low, high = monomials.range(others)
        require(share <= 1 and low is not None and high is not None, "a mean does not bound its term")
        value = rest.pop(tuple(sorted(others + tuple(own for u, _, _ in factors for own in u))), ZERO)
        size = abs(value) * max(-(low or ZERO), high or ZERO) * prod(r for _, r, _ in factors)
        bounds.append((size * (1 - share), UNIT))
        for u, radius, degree in factors:
            kept = {1} if degree % 2 == 0 else signs(monomials.range(u))
            require(kept, "an odd power in a mean changes its sign")
            bounds.append((max(kept) * size / degree / radius**degree, {tuple(sorted(u * degree)): ONE}))
    return combination([(1, rest), *bounds])


def greatest(polynomial: Polynomial, scope: Scope, tops: ByVariable = (), means: Sequence[Mean] = ()) -> End:
    """An upper bound at the remaining points."""
    spend(len(polynomial) * scope.longest**2)
    return Summands(
        with_means(polynomial, scope.ranges, means) if means else polynomial, scope.ranges, tops
    ).top()


def refute(scope: Scope, step: Refute) -> None:
    """No point remains if a fact fails on all of the box."""
    polynomial, sign = scope.fact(step.fact)
    if step.twins:  # a mean over points of the box is at most the greatest value there
        polynomial = in_first_images(scope, polynomial, step.twins)
    if step.chebyshev:
        most: End = chebyshev_top(polynomial, scope.ranges)
    else:
        most = greatest(polynomial, scope, means=step.means)
    require(most is not None and (most <= 0 if sign is Sign.POSITIVE else most < 0), "a fact is not refuted")
    scope.is_empty = True


def narrow(scope: Scope, step: Narrow) -> None:
    """A variable keeps to a new bound if the fact fails beyond it. An equation also gives its negative."""
    polynomial, sign = scope.fact(step.fact)
    spend((len(polynomial) + len(step.lower + step.upper)) * scope.longest**2)
    facts = [Summands(polynomial, scope.ranges, step.tops)]
    claims = [(v, (value, None)) for v, value in step.lower] + [(v, (None, value)) for v, value in step.upper]
    for variable, claim in claims:
        if not _fails_beyond(scope, facts[0], variable, claim, sign):
            if sign is Sign.ZERO and len(facts) == 1:
                facts.append(Summands(scaled(polynomial, -1), scope.ranges))
            holds = sign is Sign.ZERO and _fails_beyond(scope, facts[1], variable, claim, sign)
            require(holds, "a range is narrowed too far")
    for variable, claim in claims:
        scope.restrict(variable, claim)


def _fails_beyond(scope: Scope, fact: Summands, variable: int, claim: Interval, sign: Sign) -> bool:
    """The claim is a half-line. Beyond it lies the other, less its end, or from a grid's next point."""
    (low, high), grid = claim, scope.grids.get(variable)
    if grid is None:
        beyond, end = (high, low), high if low is None else low
    else:
        low, high = None if low is None else grid.ceiling(low), None if high is None else grid.floor(high)
        beyond, end = (
            (None if high is None else high + grid.step, None if low is None else low - grid.step),
            None,
        )
    beyond = intersection(beyond, scope.range(variable))
    if is_empty(beyond) or (end is not None and beyond == (end, end)):
        return True
    kept = signs(beyond)
    halves = {max(kept): beyond} if kept else {-1: (beyond[0], ZERO), 1: (ZERO, beyond[1])}
    return all(
        (above := fact.above(variable, half_sign)) is not None
        and is_negative(above, half, or_zero=sign is Sign.POSITIVE, but_at=end)
        for half_sign, half in halves.items()
    )
