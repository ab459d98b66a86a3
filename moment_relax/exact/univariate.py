"""Where a polynomial in one variable is nonnegative, and how large it gets."""

from __future__ import annotations

from functools import lru_cache
from itertools import count

from flint import fmpq, fmpq_poly, fmpz

from moment_relax.algebra.intervals import (
    ROOT_BITS,
    ZERO,
    Endpoint,
    Interval,
    add,
    power,
    radical,
    scale,
)
from moment_relax.exact.isolation import isolate, refine

ROOT_FINDING_WORK = 500_000_000
"""A step of root finding costs about degree^2 * (coefficient bits + degree + 500); this much of it
takes a tenth of a second."""
BINOMIAL_BITS = 1_000_000
"""The roots of a x^d + b come from one integer root, of a number of at most this length."""
FEWEST_STEPS, MOST_STEPS = 30, 500
"""A polynomial too large for the fewest steps is not even factored. Coefficients grow with each step,
so small polynomials need a limit too."""


def root_enclosures(polynomial: fmpq_poly) -> list[tuple[fmpq, fmpq]] | None:
    """Intervals that together hold every real root, or None when isolating them would take too long.

    A rational root is enclosed by itself.
    """
    degree = polynomial.degree()
    if degree <= 0:
        return []
    if degree == 1:
        root = -polynomial[0] / polynomial[1]
        return [(root, root)]
    if degree == 2:
        centre = -polynomial[1] / (2 * polynomial[2])
        discriminant = centre**2 - polynomial[0] / polynomial[2]
        if discriminant < 0:
            return []
        near, far = radical(discriminant)
        return [(centre - far, centre - near), (centre + near, centre + far)]
    if (
        polynomial.truncate(degree).degree() <= 0
        and polynomial.numer().height_bits() * degree < BINOMIAL_BITS
    ):
        value = -polynomial[0] / polynomial[degree]
        near, far = radical(abs(value), degree)
        return [(near, far)] * (value >= 0) + [(-far, -near)] * (value * (-1) ** degree > 0)
    return _isolated_roots(tuple(polynomial.numer().coeffs()))


@lru_cache(maxsize=256)  # large sparse problems repeat the same polynomial for each variable
def _isolated_roots(coefficients: tuple[fmpz, ...]) -> list[tuple[fmpq, fmpq]] | None:
    polynomial, degree = fmpq_poly(list(coefficients)), len(coefficients) - 1
    steps = ROOT_FINDING_WORK // (degree**2 * (polynomial.numer().height_bits() + degree + 500))
    if steps < FEWEST_STEPS:
        return None
    taken = count()

    def may_continue() -> bool:
        return next(taken) < min(steps, MOST_STEPS)

    roots = []
    for factor, _ in polynomial.factor()[1]:
        isolated = root_enclosures(factor) if factor.degree() <= 2 else isolate(factor, may_continue)
        if isolated is None:
            return None
        roots += (
            isolated
            if factor.degree() <= 2
            else [refine(factor, root, ROOT_BITS, may_continue) for root in isolated]
        )
    return roots


def _is_negative_at(polynomial: fmpq_poly, end: Endpoint, side: int) -> bool:
    if end is None:
        return bool(polynomial.leading_coefficient() * side ** max(polynomial.degree(), 0) < 0)
    return bool(polynomial(end) < 0)


def nonnegative_hull(polynomial: fmpq_poly, interval: Interval) -> Interval | None:
    """An interval that holds the points of ``interval`` where the polynomial is >= 0; None if none is."""
    low, high = interval
    cut_low, cut_high = _is_negative_at(polynomial, low, -1), _is_negative_at(polynomial, high, 1)
    roots = root_enclosures(polynomial) if cut_low or cut_high else None
    if roots is None:
        return interval
    inside = _clipped(roots, interval)
    if not inside:
        return None
    return min(a for a, _ in inside) if cut_low else low, max(b for _, b in inside) if cut_high else high


def _clipped(roots: list[tuple[fmpq, fmpq]], interval: Interval) -> list[tuple[fmpq, fmpq]]:
    low, high = interval
    clipped = [(a if low is None else max(a, low), b if high is None else min(b, high)) for a, b in roots]
    return [(a, b) for a, b in clipped if a <= b]


def supremum(polynomial: fmpq_poly, interval: Interval) -> Endpoint:
    """An upper bound on the values over the interval, tight unless the polynomial is huge."""
    if polynomial.degree() <= 0:
        return polynomial[0]
    values = []
    for end, side in zip(interval, (-1, 1), strict=True):
        if end is not None:
            values.append(polynomial(end))
        elif not _is_negative_at(polynomial, None, side):
            return None
    critical = root_enclosures(polynomial.derivative())
    for piece in [interval] if critical is None else _clipped(critical, interval):
        top = _termwise_supremum(polynomial, piece)
        if top is None:
            return None
        values.append(top)
    return max(values)


def _termwise_supremum(polynomial: fmpq_poly, interval: Interval) -> Endpoint:
    total: Interval = (ZERO, ZERO)
    for exponent, value in enumerate(polynomial.coeffs()):
        if value != 0:
            total = add(total, scale(power(interval, exponent), value) if exponent else (value, value))
    return total[1]
