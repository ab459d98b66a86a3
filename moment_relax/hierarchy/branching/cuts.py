"""Finds the cuts of a box that a moment matrix violates: triangle inequalities, and products of two bounds.

A cut is a tuple of bounds; see `exact.restriction.cut`. With each variable scaled to s in [-1, 1], and s = 1
for a missing third one, it says that ``1 + a b s_i s_j + a c s_i s_k + b c s_j s_k >= 0`` for the bounds'
signs a, b, c.
"""

from __future__ import annotations

from itertools import product

import numpy as np

from moment_relax.algebra.polynomial import Floats
from moment_relax.exact.sides import (
    column_of,
    direction,
    lower_side,
    opposite,
    upper_side,
)
from moment_relax.presolve.frame import Frame

Cuts = tuple[tuple[int, ...], ...]

MOST_VARIABLES = 150
"""All triangles are searched among at most so many."""

_NEW_PER_VARIABLE, _VIOLATED, _SLACK = 5, 2e-2, 1.5e-2
"""The new cuts of a round; the least violation of one; and the slack at which one is dropped."""


def inherited(cuts: Cuts, bounds: Floats, first_bounds: Floats) -> Cuts:
    """For a smaller box. Where a variable has become fixed, a triangle leaves the product of two bounds."""
    kept = []
    for cut in cuts:
        fixed = [side for side in cut if bounds[side] + bounds[opposite(side)] == 0]
        if not fixed:
            kept.append(cut)
        elif len(cut) - len(fixed) == 2:
            own, other = (first_bounds[side] - bounds[side] for side in (fixed[0], opposite(fixed[0])))
            kept.append(tuple(side ^ int(own < other) for side in cut if side not in fixed))
    return tuple(dict.fromkeys(kept))


def separated(cuts: Cuts, bounds: Floats, frame: Frame, matrix: Floats) -> Cuts:
    """Those of the cuts that are nearly tight at a moment matrix of order 1, and the most violated others."""
    kept = np.array(frame.kept)
    high, low = bounds[upper_side(kept)], -bounds[lower_side(kept)]
    change = np.diag(np.append(1.0, 2 * frame.scale / (high - low)))
    change[1:, 0] = (2 * frame.centre - high - low) / (high - low)
    matrix = change @ matrix @ change.T
    places = {variable: place for place, variable in enumerate(frame.kept, 1)}

    def slack(cut: tuple[int, ...]) -> float:
        (i, a), (j, b), (k, c) = [(0, 1), *((places[column_of(side)], -direction(side)) for side in cut)][-3:]
        return 1 + a * b * matrix[i, j] + a * c * matrix[i, k] + b * c * matrix[j, k]

    found = [cut for cut in cuts if all(column_of(side) in places for side in cut) and slack(cut) < _SLACK]
    index, signs = np.arange(len(matrix)), list(product((1, -1), repeat=2))
    i, j, k = np.nonzero((index[:, None, None] < index[:, None]) & (index[:, None] < index))
    slacks = np.array(
        [1 + b * matrix[i, j] + c * matrix[i, k] + b * c * matrix[j, k] for b, c in signs]
    ).T.ravel()
    worst = np.argsort(slacks)[: _NEW_PER_VARIABLE * len(kept)]
    for triple, choice in zip(*np.divmod(worst[slacks[worst] < -_VIOLATED], 4), strict=True):
        members = zip((i[triple], j[triple], k[triple]), (1, *signs[choice]), strict=True)
        found.append(tuple(2 * frame.kept[place - 1] + (sign > 0) for place, sign in members if place))
    return tuple(dict.fromkeys(found))
