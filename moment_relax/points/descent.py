"""Local minimization from a far and perhaps infeasible start, to modest accuracy."""

from __future__ import annotations

from collections.abc import Iterator
from time import monotonic

import numpy as np

from moment_relax.algebra.polynomial import Floats, Indices, Mask, to_float
from moment_relax.points.arithmetic import (
    largest,
)
from moment_relax.points.barrier import barrier_descent, has_uno
from moment_relax.points.evaluation import sum_by
from moment_relax.points.feasibility import HORIZON
from moment_relax.points.flips import flipped, two_values
from moment_relax.points.kkt import SparseEntries
from moment_relax.points.model import Model
from moment_relax.points.newton import first_active, units
from moment_relax.points.penalty import DESCENT_ACCURACY, penalty_descent
from moment_relax.points.step import Linearization
from moment_relax.runtime.clock import checkpoint

SLSQP_LIMIT = 60
"""SLSQP is dense and learns the Hessian step by step; above this many variables the barrier method wins."""

RUNAWAY = 50.0
"""A descent that ends feasible this many times farther out than its start did not merely get stuck."""

STANDSTILL = 1e-10
"""After a step this short, SLSQP's line search sees only rounding."""

GRADIENT_REACH, LEAST_GRADIENT = 0.1, 1e-3
"""A row's gradient counts as at least this share of its terms this far off, in case it vanishes at z."""

_INSIDE = 2e-10
"""Twice the barrier method's tolerance."""

SLSQP_STEPS, SLSQP_STEPS_PER_VARIABLE = 100, 5
"""Steps in one descent. They grow with the size, since a change travels along a chain link by link."""


def descents(model: Model, start: Floats, deadline: float) -> Iterator[tuple[Floats, Mask | None]]:
    """The end points of the methods that suit the model, the most promising first.

    Each comes with its active constraints, if the method tells them.
    """
    if (values := two_values(model)) is not None:
        yield flipped(model, values, start), None
    if model.size <= SLSQP_LIMIT and np.count_nonzero(~model.is_inequality) <= model.size:
        yield (end := _slsqp(model, start, deadline)), None
        if largest(end / units(start)) > RUNAWAY and _violation(model, end) < DESCENT_ACCURACY:
            return  # another method would follow the same valley
    if monotonic() < deadline:
        start = np.clip(start, *(bounds := _bounds(model)))
        if model.size <= SLSQP_LIMIT or not has_uno():
            yield penalty_descent(model, start, _row_weights(model, start), deadline), None
        else:
            end, active = barrier_descent(model, start, bounds, _row_weights(model, start), deadline)
            # A row that is weighted too little has a large multiplier even where it is far from active.
            yield end, None if active is None else active & first_active(model, end)


def moved_inside(model: Model, z: Floats, deadline: float) -> Floats:
    """From the barrier method's solution to one that meets no inequality, so that only equations are left."""
    return barrier_descent(model, z, _bounds(model), _row_weights(model, z), deadline, _INSIDE)[0]


def _violation(model: Model, z: Floats) -> float:
    """The largest violation of a constraint, as a distance."""
    return float(largest(model.violations(Linearization.at(model, z, units(z)).residual)))


def _bounds(model: Model) -> tuple[Floats, Floats]:
    lower, upper = np.full(model.size, -np.inf), np.full(model.size, np.inf)
    for g in model.inequalities:
        if g.degree == 1 and len(g.support) == 1:
            (i,), slope = g.support, g.coefficient(g.support)
            end = to_float(-g.coefficient(()) / slope)
            lower[i], upper[i] = (
                (max(lower[i], end), upper[i]) if slope > 0 else (lower[i], min(upper[i], end))
            )
    return lower, np.maximum(lower, upper)


def _row_weights(model: Model, z: Floats) -> Floats:
    """Factors that give each row a gradient of about 1 near z."""
    system = model.system
    slopes = sum_by(system.jacobian_pattern[0], system.jacobian(z) ** 2, system.count) ** 0.5
    sizes = system.gradient_sizes(np.abs(z) + GRADIENT_REACH, np.ones(model.size))
    weights = 1 / np.maximum(slopes, LEAST_GRADIENT * sizes)
    return np.where(np.isfinite(weights) & (weights > 0), weights, 1.0)


def _slsqp(model: Model, start: Floats, deadline: float) -> Floats:
    from scipy.optimize import minimize

    # Bounds go in as constraints: SciPy warns when rounding crosses a bound, and a filter is process-wide.
    system, start = model.system, np.clip(start, *_bounds(model))
    weights = _row_weights(model, start)
    values: dict[bytes, Floats] = {}
    jacobians: dict[bytes, Floats] = {}
    last = start

    def value(z: Floats, rows: int | Indices) -> Floats:
        if (key := z.tobytes()) not in values:
            values[key] = system.values(z) * weights
        return values[key][rows]

    def slope(z: Floats, rows: int | Indices) -> Floats:
        nonlocal last
        if (key := z.tobytes()) not in jacobians:
            checkpoint()
            is_still, last = bool(jacobians) and largest(z - last) < STANDSTILL, z.copy()
            if is_still or monotonic() > deadline or not largest(z) < HORIZON:
                raise TimeoutError
            entries = SparseEntries(*system.jacobian_pattern, system.jacobian(z), (system.count, model.size))
            jacobians.clear()
            jacobians[key] = entries.dense() * weights[:, None]
        return jacobians[key][rows].copy()

    kinds = {"ineq": 1 + np.flatnonzero(model.is_inequality), "eq": 1 + np.flatnonzero(~model.is_inequality)}
    constraints = [
        {"type": kind, "fun": value, "jac": slope, "args": (rows,)}
        for kind, rows in kinds.items()
        if len(rows)
    ]
    options = {"maxiter": SLSQP_STEPS + SLSQP_STEPS_PER_VARIABLE * model.size, "ftol": DESCENT_ACCURACY**2}
    try:
        return minimize(value, start, (0,), "SLSQP", slope, constraints=constraints, options=options).x
    except TimeoutError:
        return last
