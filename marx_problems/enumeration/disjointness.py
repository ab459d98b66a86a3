"""Show that millions of enclosures are pairwise disjoint without keeping or comparing them all.

Each enclosure is mapped to a real interval, its shadow, that holds the value of one fixed function
at every point of the enclosure. Disjoint shadows mean disjoint enclosures; the few enclosures whose
shadows overlap are compared in full.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from marx_problems.enumeration.balls import UNIT, Balls
from marx_problems.ladder import Floats

WIDEST = 1e-3
"""The largest relative radius for which a shadow is formed; its Lipschitz bound needs a small one."""

_PRIMES = (2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 37, 41, 43, 47, 53, 59, 61, 67, 71)
_WEIGHTS = 1 + np.sqrt(_PRIMES) % 1


def height(points: NDArray[np.complex128]) -> tuple[Floats, Floats]:
    """The function sum a_i L(|z_i|) + b_i Im(z_i) / |z_i| of each row, and a bound on its rounding error.

    L(m 2^e) = e + 2m, for 1/2 <= m < 1, is a piecewise linear logarithm: it weighs large and small
    coordinates alike, and leaves no library logarithm to be trusted. The weights lie in [1, 2).
    """
    n = points.shape[1]
    size = np.abs(points)
    mantissa, exponent = np.frexp(size)
    terms = (exponent + 2 * mantissa) * _WEIGHTS[:n] + points.imag / size * _WEIGHTS[n : 2 * n]
    return terms.sum(axis=1), 64 * UNIT * (np.abs(exponent) + 4).sum(axis=1)


def shadows(enclosures: Balls) -> Floats:
    """One interval (low, high) for each row; NaN for a row that encloses nothing."""
    with np.errstate(all="ignore"):
        middle, roundoff = height(enclosures.centre)
        relative = enclosures.radius / np.abs(enclosures.centre)
        # A relative change r in z moves L(|z|) by at most 2r / (1 - r), and z / |z| by at most 2r.
        width = np.where(relative.max(axis=1) <= WIDEST, 9 * relative.sum(axis=1) + roundoff, np.nan)
    return np.stack([middle - width, middle + width], axis=1)


def overlapping_pairs(intervals: Floats) -> NDArray[np.int64]:
    """Every pair of rows whose intervals meet, shape (2, pairs). Rows of NaN meet nothing."""
    order = np.argsort(intervals[:, 0])[: np.count_nonzero(~np.isnan(intervals[:, 0]))]
    low, high = intervals[order, 0], intervals[order, 1]
    left = np.flatnonzero(low[1:] <= high[:-1])
    counts = np.searchsorted(low, high[left], side="right") - left - 1
    first = np.repeat(left, counts)
    second = first + 1 + np.arange(len(first)) - np.repeat(np.cumsum(counts) - counts, counts)
    return np.stack([order[first], order[second]])


def disjoint(first: Balls, second: Balls) -> NDArray[np.bool_]:
    """Row by row, whether the two polydiscs certainly share no point."""
    return np.any((first - second).excludes_zero(), axis=1)
