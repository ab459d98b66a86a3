"""One Newton step on the optimality conditions, with the choice of the active constraints.

This is stabilized sequential quadratic programming (Wright, 1998) with least-squares multipliers,
so a step depends on the point alone. It needs neither independent constraints nor bounded
multipliers. The same code runs in floats and on Arb.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from moment_relax.algebra.polynomial import Mask
from moment_relax.points.arithmetic import (
    Numbers,
    Precision,
    largest,
)
from moment_relax.points.evaluation import sum_by
from moment_relax.points.kkt import DENSE_LIMIT, SparseEntries, convex_dampings, solve_kkt
from moment_relax.points.model import Model

SOFTENING, MAX_SOFTNESS = 100, 1e-4
"""Constraints are softened by this multiple of their squared violation, which mutes singular values that
are only due to the violation. The cap keeps them binding far from the solution."""

MAX_DAMPING = 10
"""Per variable. No entry of the scaled Hessian exceeds 1, so only overflow can ask for more."""

MAX_EXCHANGES = 40
"""Changes of the active set in one step; the next step goes on from there."""


@dataclass(frozen=True)
class Linearization:
    """The model to first order, in steps of ``unit``. Each constraint is divided by its entry of
    ``norms``, so that its residual reads as a distance, of at most 1."""

    gradient: Numbers
    residual: Numbers
    jacobian: SparseEntries
    norms: Numbers

    @classmethod
    def at(cls, model: Model, z: Numbers, unit: Numbers) -> Linearization:
        system, one = model.system, unit[0] / unit[0]
        rows, columns = system.jacobian_pattern
        values, slopes = system.values(z)[1:] * one, system.jacobian(z) * unit[columns]
        split = np.searchsorted(rows, 1)
        gradient = unit * 0
        gradient[columns[:split]] = slopes[:split]
        rows, columns, slopes = rows[split:] - 1, columns[split:], slopes[split:]
        norms = np.maximum(sum_by(rows, np.abs(slopes), len(values)), np.abs(values))
        norms[norms == 0] = one
        jacobian = SparseEntries(rows, columns, slopes / norms[rows], (len(values), model.size))
        return cls(gradient, values / norms, jacobian, norms)

    def multipliers(self, active: Mask, softness: Any) -> Numbers:
        """The multipliers of the active constraints that leave the least gradient."""
        multipliers = self.residual * 0
        if active.any() and largest(self.gradient) > 0:
            flat, rows = SparseEntries.zero(len(self.gradient)), self.jacobian.take(active)
            solution = solve_kkt(flat, rows, 1.0, softness, self.gradient, multipliers[active])
            if solution is not None:
                multipliers[active] = solution[1]
        return multipliers

    def weights(self, multipliers: Numbers) -> Numbers:
        """The weights of the model's rows in the Lagrangian."""
        return np.concatenate([np.ones(1, dtype=multipliers.dtype), -multipliers / self.norms])


@dataclass(frozen=True)
class NewtonStep:
    """A step in units, the constraints that it keeps active, and the violation before it.

    It is not settled if changing all wrong constraints at once has not ended: the point is degenerate.
    """

    direction: Numbers
    active: Mask
    violation: float
    is_settled: bool = True


def newton_step(
    model: Model, z: Numbers, unit: Numbers, active: Mask, arithmetic: Precision
) -> NewtonStep | None:
    """The step from z, starting from a guess of the active constraints; None if the numbers overflow."""
    linear = Linearization.at(model, z, unit)
    active = active | (linear.residual < -arithmetic.noise)
    violation = largest(linear.residual[active])
    softness = max(arithmetic.softness, min(MAX_SOFTNESS, SOFTENING * violation**2))
    multipliers = linear.multipliers(active, softness)
    multipliers[model.is_inequality & (multipliers < 0)] *= 0
    rows, columns = model.system.hessian_pattern
    curvature = model.system.hessian(z, linear.weights(multipliers)) * unit[rows] * unit[columns]
    size = max(largest(curvature), largest(linear.gradient))
    if size == 0:
        size = 1.0
    if not np.isfinite(float(violation) + float(size)):
        return None
    hessian = SparseEntries(rows, columns, curvature / size, (model.size, model.size))
    gradient, multipliers = linear.gradient / size, multipliers / size

    tried = set()
    for _ in range(MAX_EXCHANGES):
        tried.add(active.tobytes())
        jacobian = linear.jacobian.take(active)
        slope = gradient - jacobian.transposed_times(multipliers[active])
        # Damping by the gradient (Levenberg-Marquardt) gives the shortest step onto a continuum.
        least = largest(slope) + arithmetic.damping if model.has_objective else 1.0
        for damping in convex_dampings(least, MAX_DAMPING * model.size):
            if solution := solve_kkt(hessian, jacobian, damping, softness, slope, linear.residual[active]):
                break
        else:
            return None
        step = NewtonStep(solution[0], active, float(violation))
        signs = multipliers * 0
        signs[active] = multipliers[active] + solution[1]
        active = _exchanged(model, linear, step, signs, arithmetic.noise)
        if active.tobytes() in tried:
            return step
    return replace(step, is_settled=model.size <= DENSE_LIMIT)


def _exchanged(
    model: Model, linear: Linearization, step: NewtonStep, multipliers: Numbers, noise: Any
) -> Mask:
    """The next active set: without inequalities that pull the wrong way, and with those the step crosses.

    A small model changes one constraint at a time, which is surer. A large one changes all at once.
    """
    after = linear.residual + linear.jacobian.times(step.direction)
    blocking = np.flatnonzero(~step.active & (after < -noise))
    released = np.flatnonzero(model.is_inequality & (multipliers < -noise))
    if model.size > DENSE_LIMIT:
        changed = np.concatenate([blocking, released])
    elif len(released):
        changed = released[[np.argmin(multipliers[released])]]
    else:
        before = np.maximum(linear.residual[blocking], 0)
        changed = blocking[np.argsort(before / (before - after[blocking]))[:1]]
    active = step.active.copy()
    active[changed] = ~active[changed]
    return active
