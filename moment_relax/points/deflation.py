"""Equations that make a singular point of a constraint regular, such as a cusp or the zero of x^2 + y^2."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from moment_relax.algebra.polynomial import Floats
from moment_relax.model.program import Program
from moment_relax.points.arithmetic import (
    exact,
    rounded,
)
from moment_relax.points.evaluation import PolynomialSystem, sum_by

SINGULAR_DISTANCE = 0.05
"""A constraint looks singular if its value and its gradient could both vanish within this many scales."""

PROBES = 2
"""Random directions in which a gradient's change is measured: one alone may run along a level set."""


def deflated(program: Program, x: Floats, scale: Floats) -> Program | None:
    """The program with the gradients of the constraints that look singular near x set to 0, if any do."""
    curved = [g for g in (*program.inequalities, *program.equations) if g.degree > 1]
    system, point = PolynomialSystem(curved, program.size), exact(x)
    rows, columns = system.jacobian_pattern
    values, slopes = np.abs(rounded(system.values(point))), rounded(system.jacobian(point))
    changes = np.zeros(len(slopes))
    for signs in np.random.default_rng(0).choice([-1.0, 1.0], (PROBES, program.size)):
        moved = rounded(system.jacobian(exact(x + SINGULAR_DISTANCE * scale * signs)))
        changes = np.maximum(changes, np.abs(moved - slopes))
    slope, change = (sum_by(rows, np.abs(v) * scale[columns], len(curved)) for v in (slopes, changes))
    singular = [curved[k] for k in np.flatnonzero((slope < change) & (values < SINGULAR_DISTANCE * change))]
    gradients = [g.derivative(variable) for g in singular for variable in g.support]
    if not gradients or any(g.degree == 0 for g in gradients):
        return None
    return replace(program, equations=(*program.equations, *gradients))
