"""Corrects a point toward linear inequalities that hold, or fail, by less than a double can tell.

This is iterative refinement (Gleixner, Steffy and Wolter, 2016). At a point that misses some rows by 1e-17,
their exact values are magnified by 1e17, and a linear program in floats finds a correction, or the rows that
contradict each other. Both are only guesses, which exact arithmetic then checks.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from flint import fmpq
from scipy import sparse

from moment_relax.algebra.polynomial import Floats, Polynomial, rational, to_float
from moment_relax.exact.existence import sizes
from moment_relax.model.program import Program
from moment_relax.points.evaluation import PolynomialSystem
from moment_relax.runtime.clock import checkpoint
from moment_relax.sdp.linear import least_violation

_ROUNDS = 3
"""Each gains about fifteen digits."""

_CLEAR = 1e-6
"""A violation that is left at this share of the last one is taken to be there for good."""

_IDLE = 1e15
"""A row that holds by this many times the violation takes no part in a round."""

IN_DOUBT = 1e-6
"""A point is moved at most this far, relatively, to a feasible one. Constraints that near count as active."""


class Refinement(NamedTuple):
    """The corrected point, unless the rows with these numbers ``conflict``."""

    point: list[fmpq]
    conflict: Sequence[int] = ()


@np.errstate(all="ignore")
def refine(rows: Sequence[Polynomial], x: Floats, unit: Floats) -> Refinement | None:
    """Correct a point toward ``rows >= 0``, where ``unit`` is the size of each variable.

    A row that is not linear stands for its tangent. None if the linear program fails.
    """
    system, point = PolynomialSystem(rows, len(x)), list(map(rational, x.tolist()))
    slopes = sparse.csr_array((system.jacobian(x), system.jacobian_pattern), (len(rows), len(x))) * unit
    lengths = np.array([np.abs((row - row.coefficient(())).term_values(unit)).sum() for row in rows])
    lengths[lengths == 0] = 1.0
    if not np.isfinite(lengths).all():
        return None
    slopes = sparse.csr_array(sparse.diags_array(1 / lengths) @ slopes)
    for _ in range(_ROUNDS):
        checkpoint()
        values = np.array([to_float(row.exact_value(point)) for row in rows]) / lengths
        if not 0 < (miss := -values.min(initial=0.0)) < np.inf:
            break
        used = np.flatnonzero(values < _IDLE * miss)
        if (found := least_violation(slopes[used], values[used] / miss)) is None:
            return None
        step, left, multipliers = found
        if left > _CLEAR:
            return Refinement(point, used[multipliers > 0].tolist())
        point = [old + rational(move) for old, move in zip(point, (step * unit * miss).tolist(), strict=True)]
    return Refinement(point)


def active_at(program: Program, x: Floats) -> tuple[Program, list[Polynomial]]:
    """With only the inequalities that are in doubt at x; and all of those constraints as rows."""
    unit = sizes(x)
    doubtful = tuple(g for g in program.inequalities if g(x) <= IN_DOUBT * np.abs(g.term_values(unit)).sum())
    return replace(program, inequalities=doubtful), [
        *doubtful,
        *program.equations,
        *(-h for h in program.equations),
    ]
