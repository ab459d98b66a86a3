"""A sparse local solve by Uno's barrier method (Vanaret and Leyffer), which is loaded only when needed."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable
from itertools import count
from time import monotonic
from typing import Any

import numpy as np

from moment_relax.algebra.polynomial import Floats, Mask
from moment_relax.points.arithmetic import largest
from moment_relax.points.feasibility import HORIZON
from moment_relax.points.model import Model
from moment_relax.runtime.clock import checkpoint

_STEPS = 400
"""Twice what a power network of thousands of equations takes from a poor start."""

_CALLS_PER_STEP = 8
"""A step takes five evaluations. Many more mean that the line search is failing, as on an empty set."""

TOLERANCE = 1e-10
"""Small enough that the active constraints stand out for the polish that follows."""

_RESTING_STEPS, _AT_REST, _NEARLY_FEASIBLE = 15, 1e-6, 1e-7
"""A solve ends once so many steps have moved it less than the second in all, with no violation above the
third. Where constraints are dependent, the multipliers never settle."""

_ONE_AT_A_TIME = threading.Lock()
"""Uno factors with MUMPS, which is not safe in threads."""


def has_uno() -> bool:
    """Whether it loads. It has no wheel for macOS before 15, so on macOS it is optional."""
    try:
        import unopy  # noqa: F401
    except ImportError:
        return False
    return True


def barrier_descent(
    model: Model,
    start: Floats,
    bounds: tuple[Floats, Floats],
    weights: Floats,
    deadline: float,
    margin: float = 0.0,
) -> tuple[Floats, Mask | None]:
    """The last iterate, feasible or not, and if it came to rest on the constraints, those that are active.

    The model's rows are multiplied by the weights. An inequality must then be at least the ``margin``.
    Without one it is loosened by 1e-8, so that there is an interior.
    """
    import unopy

    system, size = model.system, model.size
    weights = np.append(weights[0] * size**0.5, weights[1:])  # a gradient of about 1 in each variable
    (rows, columns), (left, right) = system.jacobian_pattern, system.hessian_pattern
    split, lower = int(np.searchsorted(rows, 1)), left >= right
    raised: list[BaseException] = []
    calls, recent = count(), deque[Floats](maxlen=_RESTING_STEPS)

    def guarded(function: Callable[..., Any]) -> Callable[..., Any]:
        """Uno would take a time limit or Ctrl-C for a failed evaluation, and go on."""

        def call(*arguments: Any) -> Any:
            try:
                checkpoint()
                next(calls)
                return function(*arguments)
            except BaseException as error:
                raised.append(error)
                return 1

        return call

    def gradient(z: Floats, out: Floats) -> None:
        out[:] = np.bincount(columns[:split], system.jacobian(z)[:split] * weights[0], size)

    def constraints(z: Floats, out: Floats) -> None:
        out[:] = (system.values(z) * weights)[1:]

    def jacobian(z: Floats, out: Floats) -> None:
        out[:] = (system.jacobian(z) * weights[rows])[split:]

    def hessian(z: Floats, factor: float, multipliers: Floats, out: Floats) -> None:
        out[:] = system.hessian(z, np.append(factor, multipliers) * weights)[lower]

    def is_at_rest() -> bool:
        if len(recent) < _RESTING_STEPS:
            return False
        values = (system.values(recent[-1]) * weights)[1:]
        is_still = largest((recent[-1] - recent[0]) / np.maximum(np.abs(recent[0]), 1.0)) < _AT_REST
        return bool(is_still and largest(model.violations(values)) < _NEARLY_FEASIBLE)

    def is_over(z: Floats, *_: object) -> bool:
        recent.append(np.array(z[:size]))
        return (
            bool(raised)
            or is_at_rest()
            or next(calls) > _CALLS_PER_STEP * _STEPS
            or monotonic() > deadline
            or not largest(z[:size]) < HORIZON
        )

    problem = unopy.Model(unopy.PROBLEM_NONLINEAR, size, unopy.ZERO_BASED_INDEXING)
    problem.set_variables_lower_bounds(np.where(bounds[0] < bounds[1], bounds[0], -np.inf))
    problem.set_variables_upper_bounds(np.where(bounds[0] < bounds[1], bounds[1], np.inf))
    problem.set_objective(
        unopy.MINIMIZE, guarded(lambda z: system.values(z)[0] * weights[0]), guarded(gradient)
    )
    if total := len(model.is_inequality):
        play = TOLERANCE * (
            np.count_nonzero(~model.is_inequality) > size
        )  # Uno takes no more equations than variables
        ends = np.where(model.is_inequality, margin, -play), np.where(model.is_inequality, np.inf, play)
        pattern = (rows[split:] - 1).tolist(), columns[split:].tolist()
        problem.set_constraints(
            total, guarded(constraints), *ends, len(rows) - split, *pattern, guarded(jacobian)
        )
    pattern = left[lower].tolist(), right[lower].tolist()
    problem.set_lagrangian_hessian(int(lower.sum()), unopy.LOWER_TRIANGLE, *pattern, guarded(hessian))
    problem.set_lagrangian_sign_convention(unopy.MULTIPLIER_POSITIVE)
    problem.set_initial_primal_iterate(start)
    with _ONE_AT_A_TIME:
        solver = unopy.UnoSolver()
        solver.set_preset("ipopt")
        options = {
            "logger": "SILENT",
            "max_iterations": _STEPS,
            "primal_tolerance": TOLERANCE,
            "dual_tolerance": TOLERANCE,
        }
        if margin:
            options["bound_relaxation_factor"] = 0.0
        for option in options.items():
            solver.set_option(*option)
        solver.set_termination_callback(guarded(is_over))
        try:
            result = solver.optimize(problem)
        except (RuntimeError, ValueError):
            result = None
    if raised:
        raise raised[0]
    if result is None or len(end := np.array(result.primal_solution)[:size]) < size:
        return start, None
    if result.solution_status != unopy.SolutionStatus.FEASIBLE_KKT_POINT and not is_at_rest():
        return end, None
    multipliers = np.abs(np.array(result.constraint_dual_solution)[:total])
    return end, ~model.is_inequality | (multipliers > (system.values(end) * weights)[1:])
