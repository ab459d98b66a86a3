"""Real roots of a squarefree polynomial, in steps that can be counted and cut short.

FLINT's `complex_roots` cannot be stopped, and takes minutes when two roots are very close.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

from flint import fmpq, fmpq_poly, fmpz_poly

Bracket = tuple[fmpq, fmpq]


def isolate(polynomial: fmpq_poly, may_continue: Callable[[], bool]) -> list[Bracket] | None:
    """One enclosure for each real root, by bisection with Descartes' rule of signs.

    An enclosure is the root itself, or an interval with no other root and one sign. None when
    ``may_continue``, which is asked before each step, says no.
    """
    integral = polynomial.numer()
    degree, lengths = integral.degree(), [value.bit_length() for value in integral.coeffs()]
    # Fujiwara's bound on the roots, as a power of two
    reach = 2 ** max([1, *(2 + (lengths[k] - lengths[-1] + 1) // (degree - k) for k in range(degree))])
    # each piece is the polynomial on (low, low + width), moved to (0, 1)
    pieces = [(integral(fmpz_poly([-reach, 2 * reach])), fmpq(-reach), fmpq(2 * reach))]
    roots = []
    while pieces:
        if not may_continue():
            return None
        piece, low, width = pieces.pop()
        values = piece.coeffs()
        signs = [value > 0 for value in fmpz_poly(values[::-1])(fmpz_poly([1, 1])).coeffs() if value != 0]
        changes = sum(a != b for a, b in pairwise(signs))
        if changes == 1 and values[0] != 0 and sum(values) != 0 and not low < 0 < low + width:
            roots.append((low, low + width))
        elif changes > 0:
            left = fmpz_poly([value << (degree - k) for k, value in enumerate(values)])
            right, middle = left(fmpz_poly([1, 1])), low + width / 2
            if right[0] == 0:
                roots.append((middle, middle))
            pieces += [(left, low, width / 2), (right, middle, width / 2)]
    return roots


def refine(polynomial: fmpq_poly, root: Bracket, bits: int, may_continue: Callable[[], bool]) -> Bracket:
    """Narrow an enclosure from `isolate` to a relative width of 2^-bits, or as far as is allowed.

    This is quadratic interval refinement: the secant picks one of N cells, and N is squared when it
    picks right.
    """
    low, high = root
    at_low, at_high = polynomial(low), polynomial(high)
    gain = 2
    while (high - low) * 2**bits > min(abs(low), abs(high)) and may_continue():
        cell = (high - low) / 2**gain
        start = low + cell * (2**gain * at_low / (at_low - at_high)).floor()
        for point in (start, start + cell, None):
            if point is None and high - low > cell:
                point, gain = (low + high) / 2, max(1, gain // 4)
            if point is not None and low < point < high:
                value = polynomial(point)
                if value == 0:
                    return point, point
                if (value > 0) == (at_low > 0):
                    low, at_low = point, value
                else:
                    high, at_high = point, value
        gain = min(2 * gain, bits // 2)
    return low, high
