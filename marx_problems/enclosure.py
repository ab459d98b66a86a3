"""Prove that one exact solution lies at a design, however many stages it has.

The equations are H_j(k) = det(B - lambda_j K) = 0 for each wanted eigenvalue lambda_j. The test is
Krawczyk's, as in the enumeration, but in Arb's ball arithmetic: the bounds from the recurrence for the
determinant widen with every stage, and more digits make up for that.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from flint import arb, arb_mat

from marx_problems.ladder import Floats, diagonal, target_eigenvalues
from moment_relax.exact.precision import working_precision

BITS = 512

NEWTON_STEPS = 5
"""From a double, these reach far below the radius."""

RADIUS = 2.0**-150
"""Of the box, relative to its centre."""


def enclose_solution(k: Floats, harmonics: Sequence[int]) -> Floats | None:
    """Bounds, of shape (n, 2), on an exact real solution at k; None if the proof fails."""
    eigenvalues, n = target_eigenvalues(harmonics), len(k)
    with working_precision(BITS):
        centre = arb_mat(n, 1, k.tolist())
        try:
            for _ in range(NEWTON_STEPS):
                values, jacobian = _evaluate(centre, eigenvalues)
                inverse = jacobian.mid().inv().mid()
                centre = (centre - inverse * values).mid()
        except ZeroDivisionError:
            return None
        box = arb_mat(n, 1, [x * arb(1, RADIUS) for x in centre.entries()])
        slope = arb_mat(np.eye(n).tolist()) - inverse * _evaluate(box, eigenvalues)[1]
        image = centre - inverse * _evaluate(centre, eigenvalues)[0] + slope * (box - centre)
        if not all(
            x > 0 and x.contains_interior(y) for x, y in zip(box.entries(), image.entries(), strict=True)
        ):
            return None
        ends = [[float(x.lower()), float(x.upper())] for x in box.entries()]
    return np.nextafter(ends, [-np.inf, np.inf])


def _evaluate(k: arb_mat, eigenvalues: Sequence[int]) -> tuple[arb_mat, arb_mat]:
    """H and its Jacobian, from the leading and the trailing minors of B - lambda K."""
    b = [arb(entry.numerator) / entry.denominator for entry in diagonal(k.nrows())]
    values, jacobian = [], []
    for eigenvalue in eigenvalues:
        entries = [entry - eigenvalue * x for entry, x in zip(b, k.entries(), strict=True)]
        leading, trailing = _minors(entries), _minors(entries[::-1])[::-1]
        values.append([leading[-1]])
        jacobian.append([-eigenvalue * leading[i] * trailing[i + 1] for i in range(len(b))])
    return arb_mat(values), arb_mat(jacobian)


def _minors(entries: list[arb]) -> list[arb]:
    """The leading minors of orders 0 to n of the tridiagonal matrix with this diagonal, and -1 beside it."""
    minors = [arb(0), arb(1)]
    for entry in entries:
        minors.append(entry * minors[-1] - minors[-2])
    return minors[1:]
