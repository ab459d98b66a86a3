"""Local search where each variable takes one of two values, such as signs or bits."""

from __future__ import annotations

import numpy as np

from moment_relax.algebra.polynomial import Floats, to_float
from moment_relax.points.evaluation import sum_by
from moment_relax.points.model import Model
from moment_relax.runtime.clock import checkpoint

_FLIPS_PER_VARIABLE = 4
"""The length of a search."""

_TABU_SHARE = 0.15
"""A variable that was flipped stays put for this many steps per variable, so that the search leaves a local
minimum (Glover, 1989)."""


def two_values(model: Model) -> Floats | None:
    """The two values of each variable, as rows, if they are all that the constraints say."""
    values = np.full((2, model.size), np.nan)
    for h in model.equations:
        if len(h.support) != 1 or h.degree != 2:
            return None
        c, b, a = (to_float(h.coefficient(h.support * power)) for power in range(3))
        values[:, h.support[0]] = (np.array([-1, 1]) * np.sqrt(b * b - 4 * a * c) - b) / (2 * a)
    return values if np.isfinite(values).all() and not model.inequalities else None


def flipped(model: Model, values: Floats, start: Floats) -> Floats:
    """The best point of a tabu search from the corner next to the start.

    A flip's gain is taken from the slope and the curvature, which is exact up to the second power.
    """
    system, size, sums = model.system, model.size, values.sum(axis=0)
    z = np.where(np.abs(values[0] - start) <= np.abs(values[1] - start), values[0], values[1])
    objective, (rows, columns), (left, right) = (
        np.eye(1, system.count)[0],
        system.jacobian_pattern,
        system.hessian_pattern,
    )
    best, rise, free_from = z.copy(), 0.0, np.zeros(size)
    for step in range(_FLIPS_PER_VARIABLE * size):
        checkpoint()
        if not step or system.degree > 2:
            hessian = system.hessian(z, objective)
            slope = sum_by(columns, system.jacobian(z) * (rows == 0), size)
            curvature = sum_by(left, hessian * (left == right), size)
        moves = sums - 2 * z
        changes = moves * (slope + moves * curvature / 2)
        chosen = int(np.argmin(np.where((free_from <= step) | (rise + changes < 0), changes, np.inf)))
        row = slice(*np.searchsorted(left, [chosen, chosen + 1]))
        slope[right[row]] += hessian[row] * moves[chosen]
        z[chosen] = values[int(z[chosen] == values[0, chosen]), chosen]
        rise, free_from[chosen] = rise + changes[chosen], step + 2 + _TABU_SHARE * size
        if rise < 0:
            best, rise = z.copy(), 0.0
    return best
