"""The steps on the graph of one smooth function, w = f(u), where the argument u is a variable."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from math import comb

from flint import fmpq, fmpq_poly

from .elementary import series, within_domain
from .flaws import require, spend
from .format import Definition, Estimate, Image
from .intervals import End, Interval, added, intersection, is_empty, multiplied, power, times
from .polynomials import ZERO, degree, length, support, variable, words
from .scope import Scope

_HIGHEST_DEGREE = 32


def _curve(scope: Scope, w: int) -> tuple[Definition, int]:
    own = scope.definition(w)
    u = max(support(own.arguments[0]), default=0)
    require(own.arguments[0] == variable(u), "the argument of a function is not a variable")
    return own, u


def narrow_by_image(scope: Scope, step: Image) -> None:
    """A bound of w must hold for all values of f. Beyond a bound of u, f must miss the range of w."""
    own, u = _curve(scope, w := step.variable)
    claims = [(v, (value, None)) for v, value in step.lower] + [(v, (None, value)) for v, value in step.upper]
    arguments = within_domain(own, scope.ranges[u])
    for number, (low, high) in claims:
        require(number in (u, w), "a function says nothing of this variable")
        if number == w:
            found = series(own, arguments, 0)
            holds = found is None or intersection(found[0], (low, high)) == found[0]
        else:
            beyond = high, low
            if grid := scope.grids.get(u):  # from the next point on
                beyond = (
                    None if high is None else grid.floor(high) + grid.step,
                    None if low is None else grid.ceiling(low) - grid.step,
                )
            found = series(own, intersection(arguments, beyond), 0)
            holds = found is None or is_empty(intersection(found[0], scope.ranges[w]))
            holds = holds or intersection(arguments, (low, high)) == arguments
        require(holds, "a function's range is narrowed too far")
    for number, claim in claims:
        scope.restrict(number, claim)
    scope.is_empty |= not claims and series(own, arguments, 0) is None


def estimate(scope: Scope, step: Estimate) -> None:
    """The claim is ``weight w + q(u)``. So g = weight f + q must be nonnegative on the range of u."""
    own, u = _curve(scope, step.variable)
    rest = dict(step.claim)
    weight = rest.pop((step.variable,), ZERO)
    require(all(m == (u,) * len(m) for m in rest), "an estimate is no polynomial in the argument")
    require((top := degree(rest)) <= _HIGHEST_DEGREE, "an estimate has too high a degree")
    q = fmpq_poly([rest.get((u,) * k, 0) for k in range(top + 1)])

    def of_g(x: Interval, order: int) -> list[Interval]:
        """The ranges of its Taylor coefficients."""
        is_limit = (own.function, x, order) == ("xlogx", (ZERO, ZERO), 0)  # a knot needs only that
        found = [x] if is_limit else series(own, x, order)
        require(found, "an estimate rests on a point where its function has no value")
        spend(length(step.claim) * (scope.longest + words(x[0] or ZERO) + words(x[1] or ZERO)) ** 2)
        of_q = _series(q, x, order)
        return [added(times(weight, f), c) for f, c in zip(found or (), of_q, strict=False)]

    low, high = within_domain(own, scope.ranges[u])
    if (at := step.at) is not None:
        hull = None if low is None else min(low, at), None if high is None else max(high, at)
        (value, slope), steps = of_g((at, at), 1), added(hull, (-at, -at))
        least = [
            added(value, added(multiplied(slope, steps), multiplied(of_g(hull, 2)[2], power(steps, 2))))[0]
        ]
    else:
        knots = step.knots
        is_covered = (
            knots[1:] and low is not None and high is not None and knots[0] <= low and high <= knots[-1]
        )
        require(is_covered, "an estimate's knots do not cover the range")
        values = pairwise(of_g((knot, knot), 0)[0][0] for knot in knots)
        least = [
            _between(ends, of_g((min(a, b), max(a, b)), 2), b - a)
            for ends, (a, b) in zip(values, pairwise(knots), strict=True)
        ]
    require(all(own is not None and own >= 0 for own in least), "an estimate does not hold")
    scope.learn(step.claim)


def _series(q: fmpq_poly, x: Interval, order: int) -> Iterator[Interval]:
    """The ranges of Taylor's coefficients up to this order, from the expansion at an end."""
    start, top = x[0] or ZERO, q.degree()
    if top > 2:
        bits = top * sum((end or ZERO).height_bits() for end in x) + sum(map(fmpq.height_bits, q.coeffs()))
        spend(4 * top * (1 + top * bits // 8192) ** 2)
    steps, terms = added(x, (-start, -start)), q(fmpq_poly([start, 1]))
    for k in range(order + 1):
        total: Interval = terms[k], terms[k]
        for j in range(k + 1, top + 1):
            total = added(total, times(comb(j, k) * terms[j], power(steps, j - k)))
        yield total


def _between(ends: tuple[End, End], ranges: list[Interval], width: fmpq) -> End:
    """A function whose g''/2 is at most the curvature sags below its chord by that times width^2/4. Where
    nothing limits that, its own range must do."""
    (first, last), curvature = ends, ranges[2][1]
    if first is None or last is None or curvature is None:
        return ranges[0][0]
    return min(first, last) - max(curvature, ZERO) * width**2 / 4
