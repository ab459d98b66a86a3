"""A primal-dual interior-point method for semidefinite programs.

It is Mehrotra's predictor-corrector with the Nesterov-Todd direction, on the homogeneous self-dual
embedding (Ye, Todd and Mizuno, 1994), which needs no feasible start and tells infeasible programs by
tau -> 0:

    tau * constant + A z = S,    A^T X = tau * cost,    -cost @ z - <constant, X> = kappa.
"""

from __future__ import annotations

import time
from collections.abc import Callable

import numpy as np

from moment_relax.algebra.polynomial import Floats
from moment_relax.runtime.clock import OutOfTime
from moment_relax.sdp.interior_point.dual import with_dual
from moment_relax.sdp.interior_point.step import Iterate, next_iterate
from moment_relax.sdp.interior_point.system import NewtonSystem, largest
from moment_relax.sdp.solution import ACCEPTABLE, Outcome, Solution

_MAX_ITERATIONS = 150
"""Several times what a solve needs; it only ends one that creeps."""

_PROGRESS = 0.8
"""An error must fall below this share of its best value to count as progress."""

_NEAR, _VERY_NEAR = 1e-3, 1e-7
"""Errors at which the kind of answer is clear, and at which rounding begins to limit it."""

_WORTH_CHECKING = 10.0
"""From this error on, each iterate is tried as a proof of infeasibility."""

_PATIENCE_FAR, _PATIENCE_NEAR, _PATIENCE_VERY_NEAR = 20, 5, 2
"""Iterations without progress after which rounding is taken to have won. Early on, errors often rise."""

_ON_THE_WAY = 1e-8
"""Down to this, a falling mu is progress too. For a large solution, tau falls with it, and no error does."""

_BREAKDOWN = 1e3
"""Near an answer, a step that multiplies the error by this much has lost all digits. None recovers."""

_EXTREME = 1e100
"""Beyond this scale, or its inverse, the products of a step would leave the range of floating point."""

_RELATIVE_GAP_FROM = 100.0
"""Programs are scaled to values near 1. The gap is relative only to an objective larger than this."""

_SURE_SIGN = 0.1
"""With errors below this share of the value, its sign is clear, and restoring the dual solution keeps it."""


def _errors(system: NewtonSystem, iterate: Iterate) -> tuple[dict[Outcome, float], Floats]:
    """How far the iterate is from each kind of answer, and its dual residual."""
    scaling, tau = iterate.scaling, iterate.tau
    dual = scaling.unscale(scaling.point)
    image = system.adjoint(dual)
    residual = image - tau * system.cost
    primal_value, dual_value = float(system.cost @ iterate.free), -float(system.constant @ dual)
    gap = max(abs(primal_value - dual_value), float(scaling.point @ scaling.point) / tau)
    size = max(
        tau, abs(primal_value + tau * float(system.sdp.cost @ system.subspace.origin)) / _RELATIVE_GAP_FROM
    )
    return {
        Outcome.SOLVED: max(iterate.infeasibility / tau, largest(residual) / tau, gap / size),
        Outcome.INFEASIBLE: max(largest(image), tau) / dual_value if dual_value > 0 else np.inf,
        Outcome.UNBOUNDED: (iterate.infeasibility + tau) / -primal_value if primal_value < 0 else np.inf,
    }, residual


def _value(system: NewtonSystem, iterate: Iterate) -> float:
    return float(system.sdp.cost @ system.moments(iterate.free / iterate.tau))


def _early_ray(system: NewtonSystem, iteration: int, deadline: float) -> Solution | None:
    """The dual iterate, projected on the equations of a ray, if it is definite and the caller agrees."""
    scaling, is_proof = system.scaling, system.sdp.is_proof
    if is_proof is None:
        return None
    dual = system.solve(scaling.point, np.zeros_like(system.cost), 0.0)[1]
    if not (scaling.extremes(dual)[0] > 0 and system.constant @ scaling.unscale(dual) < 0):
        return None
    ray = Solution(
        Outcome.INFEASIBLE, "schur", accuracy=0.0, iterations=iteration, seconds=dict(system.seconds)
    )
    ray = with_dual(ray, system.subspace, lambda: system, scaling.moved(scaling.point, dual), 1.0, deadline)
    return ray if is_proof(ray) else None


def run_interior_point(system: NewtonSystem, deadline: float, report: Callable[[str], None]) -> Solution:
    """Iterate until one kind of answer is accurate, or rounding or the deadline ends the progress."""
    scaling = system.scaling
    if system.first_dual != 1:
        scaling = scaling.moved(scaling.point, system.first_dual * scaling.point)
    iterate = Iterate(np.zeros_like(system.cost), scaling, kappa=system.first_dual)
    best = dict.fromkeys((Outcome.SOLVED, Outcome.INFEASIBLE, Outcome.UNBOUNDED), (np.inf, iterate))
    ending, idle, iteration, duration, error = Outcome.STALLED, 0, 0, 0.0, np.inf
    last_mu, last_tau = np.inf, 1.0
    while True:
        start = time.monotonic()
        errors, residual = _errors(system, iterate)
        closest = min(error for error, _ in best.values())
        idle = 0 if any(error < _PROGRESS * best[kind][0] for kind, error in errors.items()) else idle + 1
        if closest >= _NEAR and _ON_THE_WAY < iterate.mu < _PROGRESS * last_mu:
            idle, last_mu = 0, iterate.mu
        if (
            closest > _VERY_NEAR
            and iterate.tau < _PROGRESS * last_tau
            and errors[Outcome.SOLVED] < 2 * closest
        ):
            idle, last_tau = 0, iterate.tau  # it follows a solution that grows, and has lost no digits yet
        best.update({kind: (error, iterate) for kind, error in errors.items() if error < best[kind][0]})
        previous, error = error, min(errors.values())
        report(f"iteration {iteration}, error {error:.0e}")
        patience = _PATIENCE_NEAR if closest < _NEAR else _PATIENCE_FAR
        if closest < _VERY_NEAR and error > _PROGRESS * closest:
            patience = _PATIENCE_VERY_NEAR
        if system.sdp.sign_only and errors[Outcome.SOLVED] < _SURE_SIGN * abs(_value(system, iterate)):
            best, ending = {Outcome.SOLVED: (errors[Outcome.SOLVED], iterate)}, Outcome.SOLVED
            break
        has_broken_down = closest < _NEAR and error > _BREAKDOWN * previous
        if error <= system.tolerance or idle >= patience or has_broken_down or iteration == _MAX_ITERATIONS:
            break
        if start + duration > deadline:
            ending = Outcome.OUT_OF_TIME
            break
        try:
            system.has_stepped = False
            system.factor(iterate.scaling)
            is_leaning = errors[Outcome.INFEASIBLE] < min(_WORTH_CHECKING, errors[Outcome.SOLVED])
            if is_leaning and (ray := _early_ray(system, iteration, deadline)) is not None:
                return ray
            iterate = next_iterate(system, iterate, residual, error)
        except np.linalg.LinAlgError:
            break
        except OutOfTime:
            ending = Outcome.OUT_OF_TIME
            break
        iteration, duration, system.has_stepped = iteration + 1, time.monotonic() - start, True
        if not (1 / _EXTREME < iterate.mu < _EXTREME and iterate.tau > 1 / _EXTREME):
            break
    outcome = min(best, key=lambda kind: best[kind][0])
    if best[outcome][0] > ACCEPTABLE and not (outcome is Outcome.INFEASIBLE and best[outcome][0] < _NEAR):
        outcome = ending
    accuracy, iterate = best.get(outcome, best[Outcome.SOLVED])
    moments = None if outcome is Outcome.INFEASIBLE else system.moments(iterate.free / iterate.tau)
    solution = Solution(
        outcome, "schur", moments, accuracy=accuracy, iterations=iteration, seconds=dict(system.seconds)
    )
    return with_dual(solution, system.subspace, lambda: system, iterate.scaling, iterate.tau, deadline)
