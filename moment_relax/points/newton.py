"""Newton's iteration to a nearby minimizer: in floats, and in many digits where that is singular."""

from __future__ import annotations

from dataclasses import dataclass
from time import monotonic

import numpy as np

from moment_relax.algebra.polynomial import Floats, Mask
from moment_relax.points.arithmetic import (
    FLOATS,
    Numbers,
    Precision,
    exact,
    largest,
    midpoints,
    rounded,
)
from moment_relax.points.extrapolation import remaining_steps
from moment_relax.points.kkt import SparseEntries, solve_kkt
from moment_relax.points.model import Model
from moment_relax.points.step import Linearization, NewtonStep, newton_step

FIRST_ACTIVE = 1e-3
"""Inequalities this near to the start are the first guess of the active set."""

MAX_STEP = 0.25
"""The longest step, in units: there is no line search, and a longer one may change the basin."""

FLOAT_STEP = 1e-11
"""A float step this short ends the iteration: quadratic convergence leaves only rounding after it."""

PRECISE_STEP = 1e-19
"""The same in many digits. Linear convergence leaves a small multiple of it, still below an ulp."""

BITS_PER_DEGREE, LEAST_DEGREE, MOST_DEGREE = 83, 4, 16
"""At 1e-25 from a root of multiplicity m, well past that step, values are about 2^(-83 m). The model's
degree stands for m, within these limits."""

MAX_PRECISE_UNKNOWNS, MAX_PRECISE_WORK = 80, 1_500_000
"""Limits on the many-digit iteration, which is slow: its variables and active constraints, and its
steps times the multiplications in each."""

LEAST_PRECISE_STEPS, MOST_PRECISE_STEPS = 8, 120
"""Fewer steps cannot extrapolate and then confirm the limit; more are a crawl along a valley."""

PATIENCE = 16
"""An iteration is given up after this many steps none of which halves the shortest one so far."""

NEARLY_THERE = 1e-15
"""...unless its steps are this short: an earlier one may have been shorter by chance."""

SLOW_STEPS, SLOW_RATE = 4, 1 / 3
"""So many short steps in a row, none below this share of the shortest before it, are linear convergence."""

STUCK_RATE, STUCK_RESIDUAL = 0.97, 1e-7
"""A violation that falls more slowly than this, with a residual above this share of its terms, stays."""


@dataclass(frozen=True)
class NewtonSettings:
    """How to run the iteration.

    Attributes:
        arithmetic: Floats or Arb.
        steps: The most steps.
        reach: An iteration that gets this many units from its start is not refining it.
        tolerance: A step is short below this length.
        short_steps: So many short steps in a row are convergence.
    """

    arithmetic: Precision
    steps: int
    reach: float
    tolerance: float
    short_steps: int


IN_FLOATS = NewtonSettings(FLOATS, steps=60, reach=3.0, tolerance=FLOAT_STEP, short_steps=1)


def in_many_digits(model: Model, active: Mask) -> NewtonSettings | None:
    """The plan for going on where floats ended; None if the model is too large for it."""
    system, unknowns = model.system, model.size + int(active.sum())
    work = system.term_count * min(system.degree, model.size) ** 2 + model.size**2 * unknowns // 6 + 1
    steps = min(MOST_PRECISE_STEPS, MAX_PRECISE_WORK // work)
    if unknowns > MAX_PRECISE_UNKNOWNS or steps < LEAST_PRECISE_STEPS:
        return None
    arithmetic = Precision.resolving(BITS_PER_DEGREE * min(max(system.degree, LEAST_DEGREE), MOST_DEGREE))
    # One short step may only be the return into a curved valley; the next one tells.
    return NewtonSettings(arithmetic, steps, reach=0.5, tolerance=PRECISE_STEP, short_steps=2)


@dataclass(frozen=True)
class NewtonResult:
    """Where an iteration ended: exact coordinates and the active set."""

    z: Numbers
    active: Mask
    converged: bool


def units(z: Floats) -> Floats:
    """The lengths in which steps are measured: relative for coordinates that outgrew their scale."""
    return np.maximum(1.0, np.abs(z))


def first_active(model: Model, z: Floats, distance: float = FIRST_ACTIVE) -> Mask:
    return ~model.is_inequality | (Linearization.at(model, z, units(z)).residual < distance)


def iterate(
    model: Model, start: Floats, active: Mask, plan: NewtonSettings, deadline: float
) -> NewtonResult | None:
    """Newton's method on the optimality conditions; None if it leaves, overflows, stays infeasible, or
    finds no active set.

    At a singular point it converges only linearly. Floats then stop early, and many digits extrapolate.
    """
    arithmetic, is_rough = plan.arithmetic, plan.arithmetic is FLOATS
    z, unit = arithmetic.numbers(start), arithmetic.numbers(units(start))
    lengths: list[float] = []
    violations: list[float] = []
    recent: list[Floats] = []
    for _ in range(plan.steps):
        with arithmetic.precision():
            step = newton_step(model, z, unit, active, arithmetic)
            if step is None or not np.isfinite(length := float(largest(step.direction))):
                return None
            if not step.is_settled and length > FIRST_ACTIVE:
                return None
            if is_rough and _is_random(step, model, z, unit):
                return NewtonResult(exact(z), active, converged=False)
            move, active = step.direction, step.active
            recent.append(move.astype(float))
            if not is_rough and (rest := remaining_steps(recent)) is not None:
                move, recent = move + rest, []
            z = midpoints(z + unit * move * (MAX_STEP / max(float(largest(move)), MAX_STEP)))
            if largest((z - start) / unit) > plan.reach:
                return None
        lengths.append(length)
        violations.append(step.violation)
        converged = len(lengths) >= plan.short_steps and max(lengths[-plan.short_steps :]) < plan.tolerance
        if converged or _has_stalled(lengths) or monotonic() > deadline:
            break
        if is_rough and _is_slow(lengths) and in_many_digits(model, active):
            break
    if is_rough and _is_stuck(model, z, active, violations, converged=converged):
        return None
    return NewtonResult(exact(z), active, converged)


def _is_stuck(model: Model, z: Floats, active: Mask, violations: list[float], *, converged: bool) -> bool:
    """Whether a violation is left that is too far above rounding for more digits to remove it."""
    if violations[-1] > FIRST_ACTIVE:
        return True
    # The last violation is compared with those of three to nine steps before.
    if not converged and violations[-1] < STUCK_RATE**3 * min(violations[-10:-3], default=np.inf):
        return False
    missed, sizes = model.violations(model.system.values(z)[1:]), model.system.value_sizes(units(z))[1:]
    return bool((missed > STUCK_RESIDUAL * sizes)[active].any())


def _is_slow(lengths: list[float]) -> bool:
    shortest = min(lengths[:-SLOW_STEPS], default=np.inf)
    return shortest < FIRST_ACTIVE and all(
        lengths[-k] > SLOW_RATE * min(lengths[:-k]) for k in range(1, SLOW_STEPS + 1)
    )


def _has_stalled(lengths: list[float]) -> bool:
    if len(lengths) <= PATIENCE or lengths[-1] < NEARLY_THERE:
        return False
    return min(lengths[-PATIENCE:]) > min(lengths[:-PATIENCE]) / 2


def _is_random(step: NewtonStep, model: Model, z: Floats, unit: Floats) -> bool:
    """Whether a long step from a feasible point follows a gradient that is only rounding."""
    if not (largest(step.direction) > FIRST_ACTIVE and step.violation < FLOAT_STEP):
        return False
    gradient = Linearization.at(model, z, unit).gradient
    return bool(largest(gradient) < FLOATS.noise * model.system.gradient_sizes(z, unit)[0])


def project(model: Model, end: NewtonResult) -> Numbers:
    """Remove the last violations of the active constraints, by the shortest step from exact residuals."""
    if not len(end.active):
        return end.z
    z = rounded(end.z)
    linear = Linearization.at(model, z, units(z))
    residual = rounded(model.constraints.values(end.z)) / linear.norms
    active = end.active | (residual < 0)
    if 0 < largest(residual[active]) < FIRST_ACTIVE:
        flat, jacobian = SparseEntries.zero(model.size), linear.jacobian.take(active)
        solution = solve_kkt(flat, jacobian, 1.0, FLOATS.softness, np.zeros(model.size), residual[active])
        if solution is not None and largest(solution[0]) < FIRST_ACTIVE:
            return end.z + exact(units(z) * solution[0])
    return end.z
