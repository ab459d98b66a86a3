"""The dual solution of an iterate, and its correction to one that satisfies its equations exactly.

An interior-point method shrinks the residual only as fast as the gap. Where the variables have no
bounds, or wide ones, a residual cannot be paid for, so it has to go.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from moment_relax.algebra.polynomial import Floats
from moment_relax.runtime.clock import OutOfTime, checkpoint
from moment_relax.sdp.interior_point.scaling import NesterovTodd
from moment_relax.sdp.interior_point.system import NewtonSystem, largest
from moment_relax.sdp.solution import Outcome, Solution
from moment_relax.sdp.subspace import Subspace
from moment_relax.sdp.threads import cores

_RESTORING_STEPS = 8
"""Where a definite solution exists, the first few steps reach it. Each costs a factorization."""

_TO_BOUNDARY = 0.9
"""The share of the way to the cone's boundary that a step may go."""

_EXACT, _ROUNDING = 1e-16, 1e-14
"""The relative residual that a step aims at, and one so small that its growth is no sign of failure."""

_TINY = 1e-10
"""A few steps of conjugate gradients take a residual from here to rounding."""


def _nudged(system: NewtonSystem, scaling: NesterovTodd, residual: Floats) -> NesterovTodd | None:
    """Without a tiny residual, if the last step's costly factorization still serves as a preconditioner."""
    if not (system.correctors and system.has_stepped and largest(residual) < _TINY):
        return None
    system.scaling, point = scaling, scaling.point
    dual = system.solve(0 * point, residual, _ROUNDING / 10)[1]
    is_met = largest(system.adjoint(scaling.unscale(dual)) - residual) <= _ROUNDING / 10
    return scaling.moved(point, point + dual) if is_met and scaling.extremes(dual)[0] > -0.5 else None


def _restore(
    system: NewtonSystem, scaling: NesterovTodd, balance: Floats, deadline: float, *, ray: bool
) -> NesterovTodd:
    """Centring steps toward ``A^T X = balance`` at a constant gap."""

    def residual_at(scaling: NesterovTodd) -> Floats:
        return balance - system.adjoint(scaling.unscale(scaling.point))

    residual = residual_at(scaling)
    if not ray and (nudged := _nudged(system, scaling, residual)) is not None:
        return nudged
    for _ in range(_RESTORING_STEPS):
        if time.monotonic() > deadline:
            break
        checkpoint()
        point = scaling.point
        target = (point @ point) / system.sdp.sizes.sum() * scaling.inverse - point
        try:
            system.factor(scaling)
            dual = system.solve(target, residual, _EXACT * largest(balance))[1]
            if ray:  # nothing else holds its objective, which must stay positive
                constant = scaling.scale(system.constant)
                free = system.solve(constant, 0 * residual, 0.0)[1]
                dual = dual - free * (constant @ dual) / max(float(constant @ free), np.finfo(float).tiny)
            primal_length, length = (
                _TO_BOUNDARY / max(_TO_BOUNDARY, -scaling.extremes(d)[0]) for d in (target - dual, dual)
            )
            moved = scaling.moved(point + primal_length * (target - dual), point + length * dual)
        except np.linalg.LinAlgError:
            break
        previous, residual = residual, residual_at(moved)
        if not largest(residual) <= max(largest(previous), _ROUNDING):
            break
        scaling = moved
        if length == 1:
            break
    return scaling


def with_dual(
    solution: Solution,
    subspace: Subspace,
    newton_system: Callable[[], NewtonSystem],
    scaling: NesterovTodd,
    tau: float,
    deadline: float,
) -> Solution:
    """The solution with the factors and the multipliers of ``X / tau``, and the means to restore them.

    Only restoring asks for the Newton system.
    """
    sdp, ray = scaling.sdp, solution.outcome is Outcome.INFEASIBLE
    weight = 0.0 if ray else 1.0

    def at(scaling: NesterovTodd) -> Solution:
        factors = scaling.dual_factors() / np.sqrt(1.0 if ray else tau)
        multipliers = subspace.multipliers(weight * sdp.cost - sdp.adjoint(sdp.gram(factors)))
        unknowns = subspace.dimension
        return replace(solution, factors=factors, multipliers=multipliers, unknowns=unknowns)

    plain = at(scaling)

    @np.errstate(all="ignore")
    def restored() -> Solution:
        try:
            with cores.reserved():
                system = newton_system()
                return at(_restore(system, scaling, weight * tau * system.cost, deadline, ray=ray))
        except OutOfTime:  # a ray is still a ray, and is checked as one
            return replace(plain, outcome=plain.outcome if ray else Outcome.OUT_OF_TIME)

    return replace(plain, restored=None if solution.outcome is Outcome.UNBOUNDED else restored)
