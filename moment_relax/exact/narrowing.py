"""How a row or a product narrows the box of the columns, in exact arithmetic.

A box is a list of *ends*. End 2j is an upper bound of column j, and end 2j + 1 an upper bound of its
negative; None is no bound. So every rule gives an upper bound, and ``side ^ 1`` is the opposite bound.
Saved certificates rest on these rules, so none may ever conclude less than it does.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence

from flint import fmpq

from moment_relax.algebra import intervals
from moment_relax.algebra.intervals import ZERO, Endpoint, Interval
from moment_relax.algebra.polynomial import Monomial, Polynomial
from moment_relax.exact.lattice import Lattice
from moment_relax.exact.lifting import Lifting
from moment_relax.runtime.errors import require

Bounds = Sequence[Endpoint]


def interval(bounds: Bounds, side: int) -> Interval:
    """The range of the column, or of its negative, that this bound bounds from above."""
    low = bounds[side ^ 1]
    return None if low is None else -low, bounds[side]


class Inequality:
    """``form >= 0`` on a box, for an affine form in the columns."""

    def __init__(self, form: Polynomial, bounds: Bounds) -> None:
        self._form, self._ends = form, bounds
        self._top, self._unbounded = form.coefficient(()), []
        for monomial, slope in form.terms.items():
            if monomial and (side := bounds[2 * monomial[0] + (slope < 0)]) is not None:
                self._top += abs(slope) * side
            elif monomial:
                self._unbounded.append(monomial[0])

    @property
    def is_violated(self) -> bool:
        return not self._unbounded and self._top < 0

    def implied(self, side: int) -> Endpoint:
        column, own = side // 2, self._ends[side ^ 1]
        size = self._form.coefficient((column,)) * (1 if side & 1 else -1)
        if size <= 0 or self._unbounded not in ([], [column]):
            return None
        return self._top / size - (own or ZERO)


def by_product(column: int, factors: tuple[int, int], bounds: Bounds, side: int) -> Endpoint:
    """What ``column = u * v`` implies for a bound of one of the three."""
    u, v = factors
    if side // 2 == column:
        first = interval(bounds, 2 * u)
        whole = intervals.power(first, 2) if u == v else intervals.multiply(first, interval(bounds, 2 * v))
        return intervals.scale(whole, fmpq(-1 if side & 1 else 1))[1]
    if side // 2 not in factors:
        return None
    found = []
    if u == v:
        (low, high), own = interval(bounds, 2 * column), bounds[side]
        if low is not None and low > 0 and own is not None and (own < 0 or own * own < low):
            found.append(-intervals.radical(low)[0])
        if high is not None:
            found.append(intervals.radical(max(high, ZERO))[1])
    for half in (0, 1) if u != v else ():
        (low, high), top = (
            interval(bounds, 2 * (u + v - side // 2) + half),
            bounds[2 * column + (half ^ side & 1)],
        )
        if top is not None and low is not None and (low > 0 or (low == 0 and top < 0)):
            found.append(top / low if top >= 0 else top / high if high else ZERO)
    return min(found, default=None)


def envelope(lifting: Lifting, column: int, is_cubic: bool, a: fmpq, b: fmpq) -> Polynomial:
    """For the product u v, the form that is ``(u - a) (v - b)``; for a cube, ``(u - a)^2 (u - b)``."""
    require(column in lifting.products and (not is_cubic or lifting.is_cube(column)), "a step has no product")
    u, v = lifting.products[column]
    on_u, on_v, constant = (a * (a + 2 * b), -2 * a - b, -a * a * b) if is_cubic else (-b, -a, a * b)
    slopes = {(u,): on_u + on_v} if u == v else {(u,): on_u, (v,): on_v}
    return Polynomial({(column,): fmpq(1), (): constant} | slopes)


def keeps_sign(
    factors: tuple[int, int],
    is_cubic: bool,
    roots: tuple[fmpq, fmpq],
    sign: int,
    bounds: Bounds,
    lattices: Mapping[int, Lattice],
) -> bool:
    """Whether ``sign`` times that `envelope` is >= 0 on the box."""
    (u, v), (a, b) = factors, roots

    def half(column: int, root: fmpq) -> set[int]:
        low, high = interval(bounds, 2 * column)
        return {s for s, side in ((1, low), (-1, high)) if side is not None and s * (side - root) >= 0}

    if is_cubic:
        return sign in half(u, b)
    if u == v and sign > 0:  # a square, or two neighbours with no value between them
        lattice = lattices.get(u)
        if a == b or (lattice and lattice.floor(a) == a and abs(b - a) == lattice.step):
            return True
    return any(s * t == sign for s in half(u, a) for t in half(v, b))


def weighted_sum(forms: Iterable[Polynomial], weights: Iterable[fmpq]) -> Polynomial:
    total: dict[Monomial, fmpq] = {}
    for form, weight in zip(forms, weights, strict=True):
        for monomial, value in form.terms.items():
            total[monomial] = total.get(monomial, ZERO) + weight * value
    return Polynomial(total)
