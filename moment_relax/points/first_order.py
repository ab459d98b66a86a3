"""A rough local solve for a large program in little time. It needs no second derivatives."""

from __future__ import annotations

from time import monotonic

import numpy as np
from scipy import sparse

from moment_relax.algebra.polynomial import Floats
from moment_relax.model.program import Program
from moment_relax.points.evaluation import PolynomialSystem, sum_by
from moment_relax.points.penalty import AugmentedLagrangian
from moment_relax.points.saddle import saddle_step

_ROUNDS, _STEPS = 12, 200
"""Updates of the multipliers, and steps of L-BFGS-B between two of them."""

_STIFFENING, _NEARLY_FEASIBLE = 4.0, 1e-5
"""The penalty grows by the first in each round, until no constraint is farther off than the second."""

_ASTRAY = 10.0
"""A round that ends this many times as far from the constraints as the start had too weak a penalty."""

_PROJECTIONS, _FEASIBLE = 20, 1e-14


class FirstOrderSolver:
    """The method of multipliers for the scalar constraints in several variables, within a box.

    Unlike `penalty_descent`, it stiffens the penalty in every round, so that it is soon nearly feasible.
    """

    def __init__(self, program: Program, lower: Floats, upper: Floats) -> None:
        inequalities = [g for g in program.inequalities if g.degree > 1 or len(g.support) > 1]
        self._system = PolynomialSystem([program.objective, *inequalities, *program.equations], program.size)
        self._is_inequality = np.arange(self._system.count - 1) < len(inequalities)
        self._lower, self._upper = lower, upper

    def descend(self, start: Floats, deadline: float) -> Floats:
        """A point in the box, which may still violate the other constraints."""
        system, x = self._system, np.clip(start, self._lower, self._upper)
        rows, size = system.jacobian_pattern[0], len(x)
        lengths = np.sqrt(sum_by(rows, system.jacobian(x) ** 2, system.count))
        lengths[0] /= np.sqrt(size)
        weights, multipliers, softness = (
            1 / np.where(lengths > 0, lengths, 1.0),
            np.zeros(system.count - 1),
            1.0,
        )
        farthest = _ASTRAY * np.abs(system.values(x) * weights)[1:].max(initial=1.0)
        for _ in range(_ROUNDS):
            lagrangian = AugmentedLagrangian(system, self._is_inequality, weights, multipliers, softness)
            trial = self._minimized(lagrangian, x, deadline)
            if (violation := lagrangian.violation(trial)) <= farthest:
                x, multipliers = trial, lagrangian.at(trial)[1]
            softness /= _STIFFENING
            if violation <= _NEARLY_FEASIBLE or monotonic() > deadline:
                break
        return self._projected(x) if np.isfinite(x).all() else x

    def _minimized(self, lagrangian: AugmentedLagrangian, x: Floats, deadline: float) -> Floats:
        from scipy.optimize import Bounds, minimize

        system, (rows, columns) = self._system, self._system.jacobian_pattern

        def with_gradient(point: Floats) -> tuple[float, Floats]:
            value, estimates = lagrangian.at(point)
            factors = np.append(1.0, -estimates) * lagrangian.weights
            return value, sum_by(columns, system.jacobian(point) * factors[rows], system.size)

        def stop_in_time(_: Floats) -> None:
            if monotonic() > deadline:
                raise StopIteration

        box, options = Bounds(self._lower, self._upper), {"maxiter": _STEPS}
        found = minimize(
            with_gradient,
            x,
            method="L-BFGS-B",
            jac=True,
            bounds=box,
            callback=stop_in_time,
            options=options,
        )
        return np.clip(found.x, self._lower, self._upper)

    def _projected(self, x: Floats) -> Floats:
        """Shortest steps onto the violated constraints. A variable at its bound stays there."""
        system, is_active = self._system, ~self._is_inequality
        for _ in range(_PROJECTIONS):
            values = system.values(x)[1:]
            is_active = is_active | (values < 0)
            moving = np.flatnonzero((x > self._lower) & (x < self._upper))
            is_met = np.abs(values) <= _FEASIBLE * system.value_sizes(x)[1:]
            if is_met[is_active].all() or not len(moving):
                break
            jacobian = sparse.csr_array((system.jacobian(x), system.jacobian_pattern), (system.count, len(x)))
            rows, identity = jacobian[1:][is_active][:, moving], sparse.eye_array(len(moving))
            if (step := saddle_step(identity, rows, np.zeros(len(moving)), -values[is_active])) is None:
                break
            x[moving] += step[0]
            x = np.clip(x, self._lower, self._upper)
        return x
