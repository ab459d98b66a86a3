"""The method of multipliers: a local solve that needs no independent constraints, nor fewer than variables.

With Newton's method inside, it serves small models, and large ones where Uno is not installed.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from time import monotonic

import numpy as np

from moment_relax.algebra.polynomial import Floats, Mask
from moment_relax.points.arithmetic import largest
from moment_relax.points.evaluation import PolynomialSystem
from moment_relax.points.feasibility import HORIZON
from moment_relax.points.kkt import INERTIA_SOFTNESS, SparseEntries, convex_dampings, solve_kkt
from moment_relax.points.model import Model
from moment_relax.points.newton import units

DESCENT_ACCURACY = 1e-7
"""The step and the violation at which a descent hands over to the polish."""

NEWTON_STEPS, NEWTON_STEPS_PER_VARIABLE = 200, 4
"""Steps in one descent."""

MAX_ROUNDS = 30
"""Updates of the multipliers. A descent that converges gains a digit in two of them or fewer."""

FIRST_SOFTNESS, STIFFENING = 0.1, 10
"""The reciprocal of the first penalty, mild so that the objective steers, and the factor it falls by."""

GOOD_PROGRESS, NO_PROGRESS = 0.25, 0.9
"""Shares of the violation left by a round. Above the first the penalty rises; above the second, with a
penalty that is already stiff, the descent gives up."""

ROUGH_ACCURACY, ACCURACY_SHARE = 1e-3, 0.01
"""A round ends at this step, or this share of the last violation: its multipliers are no better."""

FIRST_DAMPING, DAMPING_RELIEF, LEAST_DAMPING = 1e-3, 3, 1e-14
"""The damping falls by the relief after each full step, down to the rounding of a Hessian of size 1."""

SUFFICIENT_DECREASE, MAX_HALVINGS = 1e-4, 30
"""Armijo's rule with its usual constant. The last halving leaves a step far below the accuracy."""


@dataclass(frozen=True, eq=False)
class AugmentedLagrangian:
    """That of a system whose rows are multiplied by the weights. Row 0 is the objective."""

    system: PolynomialSystem
    is_inequality: Mask
    weights: Floats
    multipliers: Floats
    softness: float

    def at(self, z: Floats) -> tuple[float, Floats]:
        """Its value, and the next estimates of the multipliers."""
        values = self.system.values(z) * self.weights
        estimates = self.multipliers - values[1:] / self.softness
        estimates[self.is_inequality & (estimates < 0)] = 0.0
        return values[0] + self.softness * (estimates @ estimates) / 2, estimates

    def violation(self, z: Floats) -> float:
        """The largest of a constraint, or of complementarity."""
        values = (self.system.values(z) * self.weights)[1:]
        return largest(
            np.where(self.is_inequality, np.minimum(values, self.softness * self.multipliers), values)
        )


def penalty_descent(model: Model, z: Floats, weights: Floats, deadline: float) -> Floats:
    """The method of multipliers (Hestenes, Powell, Rockafellar), with Newton's method inside."""
    multipliers, softness, previous = np.zeros(model.system.count - 1), FIRST_SOFTNESS, np.inf
    budget = iter(range(NEWTON_STEPS + NEWTON_STEPS_PER_VARIABLE * model.size))  # shared by all rounds
    for _ in range(MAX_ROUNDS):
        wanted = min(ROUGH_ACCURACY, ACCURACY_SHARE * previous) if len(multipliers) else 0.0
        accuracy = max(DESCENT_ACCURACY, wanted)
        lagrangian = AugmentedLagrangian(model.system, model.is_inequality, weights, multipliers, softness)
        trial = _by_newton(lagrangian, z, accuracy, budget, deadline)
        violation, estimates = lagrangian.violation(trial), lagrangian.at(trial)[1]
        if largest(trial) < HORIZON:
            z, multipliers = trial, estimates
        elif violation <= DESCENT_ACCURACY or softness <= INERTIA_SOFTNESS:
            return trial
        else:  # the penalty was too weak to hold the objective
            softness /= STIFFENING**2
            continue
        if monotonic() > deadline or (violation <= DESCENT_ACCURACY and accuracy == DESCENT_ACCURACY):
            break
        if not violation <= GOOD_PROGRESS * previous:
            if softness < INERTIA_SOFTNESS and violation > NO_PROGRESS * previous:
                break
            softness /= STIFFENING
        previous = violation
    return z


def _by_newton(
    lagrangian: AugmentedLagrangian, z: Floats, accuracy: float, budget: Iterator[int], deadline: float
) -> Floats:
    """Damped steps with a backtracking search."""
    system, weights, size = lagrangian.system, lagrangian.weights, len(z)
    rows, columns = system.jacobian_pattern
    merit, estimates = lagrangian.at(z)
    least_damping = FIRST_DAMPING
    for _ in budget:
        factors = np.append(1.0, -estimates)
        jacobian = SparseEntries(rows, columns, system.jacobian(z) * weights[rows], (system.count, size))
        gradient = jacobian.transposed_times(factors)
        hessian = SparseEntries(*system.hessian_pattern, system.hessian(z, factors * weights), (size,) * 2)
        if monotonic() > deadline or not np.isfinite(merit + largest(gradient) + largest(hessian.values)):
            break
        binding = jacobian.take(np.append(False, ~lagrangian.is_inequality | (estimates > 0)))
        zero = np.zeros(binding.shape[0])
        for damping in convex_dampings(least_damping, HORIZON**2):
            if solution := solve_kkt(hessian, binding, damping, lagrangian.softness, gradient, zero):
                break
        else:
            return z
        length = largest(solution[0] / units(z))
        direction = solution[0] / max(1.0, length)
        for halvings in range(MAX_HALVINGS):
            trial = z + direction / 2**halvings
            trial_merit, trial_estimates = lagrangian.at(trial)
            if trial_merit < merit + SUFFICIENT_DECREASE * gradient @ (trial - z):
                break
        else:
            break
        z, merit, estimates = trial, trial_merit, trial_estimates
        if length < accuracy * min(1.0, FIRST_DAMPING / damping) or largest(z) > HORIZON:
            break
        least_damping = max(damping / DAMPING_RELIEF, LEAST_DAMPING) if halvings == 0 else damping * 2
    return z
