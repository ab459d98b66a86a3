"""Krawczyk's test: prove that a small polydisc about an approximate root holds exactly one root.

For the polydisc X of radii r about x, and any matrix Y, suppose that

    |Y H(x)| + |I - Y J(X)| r < r    in every coordinate.

Then z - Y H(z) is a contraction of X into itself and Y is invertible, so X holds exactly one root,
and that root is simple. If x is real, X is its own conjugate and the root is real.
"""

from __future__ import annotations

from contextlib import suppress

import numpy as np
from numpy.typing import NDArray

from marx_problems.enumeration.balls import UNIT, Balls, outward
from marx_problems.enumeration.system import ResonanceSystem

Complexes = NDArray[np.complex128]

INFLATION = 4.0
"""Radii are this multiple of the bound on Newton's step, which leaves room for the second term."""

REAL_TOLERANCE = 1e-9
"""Relative imaginary parts below this are dropped before the test. This only chooses the centre:
after a wrong guess the test fails."""


def enclose(system: ResonanceSystem, points: Complexes) -> Balls:
    """Enclose the root near each row of ``points``.

    A row with finite radii holds exactly one root, which is real if and only if the centre is. Where
    either fact could not be proved, the radii are infinite.
    """
    nearly_real = np.all(np.abs(points.imag) <= REAL_TOLERANCE * np.abs(points), axis=1)
    centre = np.where(nearly_real[:, None], points.real, points)
    with np.errstate(all="ignore"):
        values, jacobian = _evaluate(system, Balls.exact(centre))
        y = Balls.exact(_inverses(jacobian.centre))
        step = (y @ values).magnitude()
        relative = (step[..., 0] / np.abs(centre)).max(axis=1, keepdims=True)
        box = Balls(centre, INFLATION * (relative + UNIT) * np.abs(centre))
        slope = Balls.exact(np.eye(system.size)) - y @ _evaluate(system, box)[1]
        image = outward(step + slope.magnitude() @ box.radius[..., None])[..., 0]
        unique = (image < box.radius).all(axis=1)
        decided = nearly_real | (np.abs(centre.imag) > box.radius).any(axis=1)
    return Balls(centre, np.where((unique & decided)[:, None], box.radius, np.inf))


def polish(system: ResonanceSystem, points: Complexes, steps: int) -> tuple[Complexes, NDArray[np.float64]]:
    """Take Newton steps with pivoting; return the points and the relative size of the last step."""
    with np.errstate(all="ignore"):
        for _ in range(steps):
            values, jacobian = _evaluate(system, Balls.exact(points))
            step = (_inverses(jacobian.centre) @ values.centre)[..., 0]
            points = points - step
        return points, np.abs(step / points).max(axis=1)


def _evaluate(system: ResonanceSystem, k: Balls) -> tuple[Balls, Balls]:
    """Enclose H(k, 1), shape (m, n, 1), and its Jacobian, shape (m, n, n), by the three-term recurrence."""
    n = system.size
    b, mu = Balls.rounded(system.diagonal), Balls.rounded(system.nodes)[:, None]
    entries = [b[i] - mu * k[None, :, i] for i in range(n)]
    zero = Balls.exact(np.zeros((1, 1)))
    minors = [zero, Balls.exact(np.ones((1, 1)))]
    for entry in entries:
        minors.append(entry * minors[-1] - minors[-2])
    values = minors[-1] - Balls.rounded(system.offsets)[:, None]

    shape = (len(k.centre), n, n)
    jacobian = Balls(np.empty(shape, dtype=complex), np.empty(shape))
    after, trailing = zero, zero - mu
    for i in reversed(range(n)):
        column = minors[i + 1] * trailing
        jacobian.centre[:, :, i], jacobian.radius[:, :, i] = column.centre.T, column.radius.T
        if i:
            after, trailing = trailing, entries[i] * trailing - after
    return Balls(values.centre.T[..., None], values.radius.T[..., None]), jacobian


def _inverses(matrices: Complexes) -> Complexes:
    """Approximate inverses, NaN where there is none. Rows are equilibrated so that pivots compare."""
    scale = 1 / np.abs(matrices).max(axis=2)
    scaled = matrices * scale[:, :, None]
    try:
        inverses = np.linalg.inv(scaled)
    except np.linalg.LinAlgError:
        inverses = np.full_like(scaled, np.nan)
        for index, matrix in enumerate(scaled):
            with suppress(np.linalg.LinAlgError):
                inverses[index] = np.linalg.inv(matrix)
    return inverses * scale[:, None, :]
