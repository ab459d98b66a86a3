"""A branch and bound over the convex designs, which rules out whole families of harmonics at once.

A node is a ``box`` of designs k, with ``ranges`` for the harmonics. Each has two rows, the lower and the
upper ends. Three rules narrow a node, and none removes a convex design whose harmonics lie in the ranges.

Two of the rules rest on the same facts. Every eigenvalue of B F falls when a k_i grows, so over a box it is
highest at the lower corner and lowest at the upper one. And the number of eigenvalues below s is the number
of negative pivots of the tridiagonal matrix B - s K (Sylvester's law of inertia).

Computed pivots have the signs of the exact ones for entries that are off by a few roundings, also where a
zero pivot makes the next one infinite in IEEE arithmetic. The least
eigenvalue of B is above 2 / n^2, so up to 10 stages that moves an eigenvalue of B F by less than 1e-12 of
itself. `MARGIN` pays for it.
"""

from __future__ import annotations

import numpy as np

from marx_problems.ladder import Floats
from moment_relax.runtime.compilation import compiler

MARGIN = 1e-10
"""Every bound is loosened by this share, which is far more than its rounding error."""

LOWER, UPPER = 0, 1

STALL = 0.9
"""The rules are repeated until a round leaves more than this share of a box's relative width."""

NARROWEST = 1.0001
"""A box with one set of harmonics is split no further once its ends are within this ratio."""

_compiled = compiler(nogil=True, error_model="numpy")


def sift(b: Floats, highest: int, piece: int, splits: int) -> tuple[int, dict[tuple[int, ...], list[float]]]:
    """Search one of the 2^splits pieces of the designs with this highest harmonic; b is B's diagonal.

    Returns the number of boxes, and the sets of harmonics that were not ruled out, each with a design k
    that nearly has them.
    """
    n = len(b)
    # Each real solution is positive, so the Rayleigh quotient b_i / k_i lies between the extreme
    # eigenvalues. These are at least 3 and below highest^2, while 1 < b_i <= 2.
    box = np.array([[1 / highest**2] * n, [1.0] * n])
    ranges = np.array([[2] * (n - 1) + [highest], [highest] * n], dtype=float)
    boxes, survivors = _branch(b, box, ranges, piece, splits)
    return boxes, {tuple(map(int, harmonics)): k.tolist() for harmonics, k in survivors}


@_compiled
def _branch(
    b: Floats, box: Floats, ranges: Floats, piece: int, splits: int
) -> tuple[int, list[tuple[Floats, Floats]]]:
    """Depth first. At each of the first ``splits`` depths, a bit of ``piece`` says which half is ours.

    The pieces fit together because each repeats those splits exactly. So only operations that every
    machine rounds alike may be used here: a square root, but no logarithm.
    """
    pending = [(box, ranges, 0)]
    survivors = [(b, b)][:0]  # an empty list whose type Numba can tell
    boxes = 0
    while pending:
        box, ranges, depth = pending.pop()
        boxes += 1
        if not narrow(b, box, ranges):
            continue
        widest = 0
        for i in range(len(b)):
            if box[UPPER, i] / box[LOWER, i] > box[UPPER, widest] / box[LOWER, widest]:
                widest = i
        low, high = box[LOWER, widest], box[UPPER, widest]
        if _equal(ranges[LOWER], ranges[UPPER]):
            known = False
            for harmonics, _ in survivors:
                known |= _equal(harmonics, ranges[LOWER])
            if known:
                continue
            if high < NARROWEST * low:
                survivors.append((ranges[LOWER], box[LOWER]))
                continue
        for end in range(2):
            if depth >= splits or end == (piece >> depth) & 1:
                half = box.copy()
                half[end, widest] = np.sqrt(low * high)
                pending.append((half, ranges.copy(), depth + 1))
    return boxes, survivors


@_compiled
def narrow(b: Floats, box: Floats, ranges: Floats) -> bool:
    """Apply all the rules, in place. Like each of them, return False if nothing is left."""
    before = np.inf
    while (
        narrow_harmonics(b, box, ranges) and narrow_by_spectrum(b, box, ranges) and narrow_by_convexity(box)
    ):
        width = 0.0
        for i in range(len(b)):
            width += np.sqrt(box[UPPER, i] / box[LOWER, i]) - 1
        if width >= STALL * before:
            return True
        before = width
    return False


@_compiled
def narrow_harmonics(b: Floats, box: Floats, ranges: Floats) -> bool:
    """Keep the even, ascending harmonics that lie between those of the box's two corners."""
    n = len(b)
    low, high = ranges[LOWER], ranges[UPPER]
    for j in range(n):
        if j > 0:
            low[j] = max(low[j], low[j - 1] + 2)
        while low[j] <= high[j] and _count_below(b, box[UPPER], _eigenvalue(low[j], MARGIN)) <= j:
            low[j] += 2
    for j in range(n - 1, -1, -1):
        if j < n - 1:
            high[j] = min(high[j], high[j + 1] - 2)
        while low[j] <= high[j] and _count_below(b, box[LOWER], _eigenvalue(high[j], -MARGIN)) > j:
            high[j] -= 2
        if low[j] > high[j]:
            return False
    return True


@_compiled
def narrow_by_spectrum(b: Floats, box: Floats, ranges: Floats) -> bool:
    """Bound each k_i by the value at which a harmonic leaves its range, with the others at a corner.

    Eliminating B - s K from both ends towards row i leaves the pivot b_i - s k_i - 1/p - 1/q there, where p
    and q are the pivots beside it. If j of the other pivots are negative, then eigenvalue j, counted from
    0, falls through s just where this pivot changes its sign.
    """
    n = len(b)
    inverse_before, negative_before = np.empty(n), np.empty(n)
    for j in range(n):
        for end in range(2):
            k = box[end]
            s = _eigenvalue(ranges[end, j], -MARGIN if end == LOWER else MARGIN)
            inverse, negative = 0.0, 0
            for i in range(n):
                inverse_before[i], negative_before[i] = inverse, negative
                inverse, negative = _eliminate(b[i] - s * k[i], inverse, negative)
            inverse, negative = 0.0, 0
            for i in range(n - 1, -1, -1):
                if negative_before[i] + negative == j:
                    crossing = (b[i] - inverse_before[i] - inverse) / s
                    if end == LOWER:
                        box[UPPER, i] = min(box[UPPER, i], crossing)
                    else:
                        box[LOWER, i] = max(box[LOWER, i], crossing)
                    if box[LOWER, i] > box[UPPER, i]:
                        return False
                inverse, negative = _eliminate(b[i] - s * k[i], inverse, negative)
    return True


@_compiled
def narrow_by_convexity(box: Floats) -> bool:
    """Of any three stages, the middle one lies on or below the chord of the other two."""
    low, high = box[LOWER], box[UPPER]
    for left in range(len(low)):
        for right in range(left + 2, len(low)):
            for middle in range(left + 1, right):
                # length k_middle <= to_right k_left + to_left k_right
                length, to_left, to_right = right - left, middle - left, right - middle
                least = length * low[middle] * (1 - MARGIN)
                from_left, from_right = to_right * high[left], to_left * high[right]
                high[middle] = min(high[middle], (from_left + from_right) / length * (1 + MARGIN))
                low[left] = max(low[left], (least - from_right) / to_right)
                low[right] = max(low[right], (least - from_left) / to_left)
                if low[left] > high[left] or low[middle] > high[middle] or low[right] > high[right]:
                    return False
    return True


@_compiled
def _eigenvalue(harmonic: float, margin: float) -> float:
    return (harmonic * harmonic - 1) * (1 + margin)


@_compiled
def _count_below(b: Floats, k: Floats, s: float) -> int:
    """The number of eigenvalues of B F below s."""
    inverse, negative = 0.0, 0
    for i in range(len(b)):
        inverse, negative = _eliminate(b[i] - s * k[i], inverse, negative)
    return negative


@_compiled
def _eliminate(entry: float, inverse: float, negative: int) -> tuple[float, int]:
    """Pass a row with this diagonal entry: the inverse of its pivot, and the negative pivots so far."""
    pivot = entry - inverse
    return 1 / pivot, negative + (pivot < 0)


@_compiled
def _equal(first: Floats, second: Floats) -> bool:
    same = True
    for i in range(len(first)):
        same &= first[i] == second[i]
    return same
