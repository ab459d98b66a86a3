"""One predictor-corrector step.

Mehrotra's corrector makes up for the products dS dX of the predictor, and not for its own. Where a
factorization is costly, it is repeated with its own, and Anderson acceleration finds the fixed point.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from operator import add

import numpy as np

from moment_relax.algebra.polynomial import Floats
from moment_relax.sdp.anderson import Anderson
from moment_relax.sdp.interior_point.scaling import NesterovTodd
from moment_relax.sdp.interior_point.system import NewtonSystem, largest

_INEXACTNESS, _ROUNDING = 0.02, 1e-15
"""A Newton solve may miss by this share of the residual that it is to remove, or by rounding."""

_SHORT_REACH, _LEAST_CENTRING = 0.1, 1e-4
"""A predictor that reaches less than the first is followed by more centring; some is always kept."""

_TO_BOUNDARY, _BOLDNESS = 0.9, 0.08
"""The share of the way to the cone's boundary that a step goes, and what a full step adds to it."""

_CENTRAL = 0.4
"""A corrected step may go further, until the eigenvalue that limits it keeps this share of what mu keeps."""

_AMBITION, _SETTLED = 1.5, 0.3
"""Correctors aim at the first times the step. They end when they change less than the second times the least
eigenvalue that it would leave."""

_BEYOND_THE_GOAL = 0.1
"""A corrected step aims no lower than this share of the tolerance, or rounding would spoil it."""

_CORRECTED_CENTRING = 0.5
"""Where correctors are used, this share of Mehrotra's centring is enough."""

_LONGEST_STEP = 1e3
"""Stands for the distance to a boundary that a direction never meets."""


@dataclass(frozen=True, eq=False)
class Iterate:
    """A point of the embedding; ``infeasibility`` is the share of the first primal residual that is left."""

    free: Floats
    scaling: NesterovTodd
    tau: float = 1.0
    kappa: float = 1.0
    infeasibility: float = 1.0

    @cached_property
    def mu(self) -> float:
        point = self.scaling.point
        return float(point @ point + self.tau * self.kappa) / (self.scaling.sdp.rows + 1)


@dataclass(frozen=True, eq=False)
class _Direction:
    free: Floats
    primal: Floats
    dual: Floats
    tau: float
    kappa: float

    def plus(self, other: _Direction) -> _Direction:
        return _Direction(*map(add, vars(self).values(), vars(other).values()))


def _length(limit: float, sigma: float, *, is_corrected: bool) -> float:
    """The length of a step that reaches the cone's boundary at ``limit``."""
    length = (_TO_BOUNDARY + _BOLDNESS * min(limit, 1.0)) * limit
    if is_corrected:  # solves 1 - length / limit = _CENTRAL * (1 - length * (1 - sigma))
        length = max(length, (1 - _CENTRAL) / max(1 / limit - _CENTRAL * (1 - sigma), 1 - _CENTRAL))
    return min(1.0, length)


class _Linearization:
    """The factored system at an iterate, with the present moments as the origin to avoid cancellation.

    An *aim* is the wanted dS + dX, followed by d(tau kappa) over ``unit``, the size of the scaled blocks.
    """

    def __init__(self, system: NewtonSystem, iterate: Iterate, residual: Floats) -> None:
        self.system, self.iterate, self._residual = system, iterate, residual
        scaling, tau, point = iterate.scaling, iterate.tau, iterate.scaling.point
        self.unit = np.sqrt(iterate.mu)
        self.affine_aim = -np.append(point, tau * iterate.kappa / self.unit)
        self._blocks = blocks = scaling.scale(tau * system.constant + system.apply(iterate.free))
        self._primal_residual = blocks - point
        self._gap_residual = -float(blocks @ point) / tau - iterate.kappa
        free, dual = system.solve(-(blocks + point) / tau, -residual / tau, self.tolerance(1.0) / tau)
        self._tau_free, self._tau_dual = free + iterate.free / tau, dual + point / tau

    def tolerance(self, share: float) -> float:
        """For a direction that is to leave about this share of the residual."""
        return max(min(_INEXACTNESS, share) * largest(self._residual), _ROUNDING * self.iterate.tau)

    def direction(self, reduction: float, aim: Floats, tolerance: float = np.inf) -> _Direction:
        """The one with this aim that shrinks the residuals by ``reduction``."""
        tau, kappa, tau_dual = self.iterate.tau, self.iterate.kappa, self._tau_dual
        target, product = aim[:-1], float(aim[-1] * self.unit)
        shifted = target - reduction * self._primal_residual
        free, dual = self.system.solve(shifted, -reduction * self._residual, tolerance)
        missing = tau_dual @ (shifted - dual) + self._blocks @ dual / tau + product / tau
        d_tau = float((missing - reduction * self._gap_residual) / (tau_dual @ tau_dual + kappa / tau))
        free, dual = free + d_tau * self._tau_free, dual + d_tau * tau_dual
        return _Direction(free, target - dual, dual, d_tau, (product - kappa * d_tau) / tau)

    def products(self, move: _Direction) -> Floats:
        """The second-order terms of a direction, as an aim."""
        blocks = self.iterate.scaling.second_order(move.primal, move.dual)
        return np.append(blocks, move.tau * move.kappa / self.unit)

    def room(self, move: _Direction, *least: float) -> float:
        """How far a direction can go, given the least eigenvalues of its blocks."""
        scalars = -move.tau / self.iterate.tau, -move.kappa / self.iterate.kappa
        return 1 / max(1 / _LONGEST_STEP, *scalars, *(-value for value in least))

    def boundary(self, move: _Direction) -> float:
        with self.system.stage("step length"):
            return self.room(move, *(self.iterate.scaling.extremes(d)[0] for d in (move.primal, move.dual)))

    def corrected(self, move: _Direction, aim: Floats, centre: Floats, trial: float, sigma: float) -> Floats:
        """The aim that makes up for its own direction's products in a step of length ``trial``."""
        anderson, settled = Anderson(len(aim), self.system.correctors), _SETTLED * (1 - trial * (1 - sigma))
        for left in reversed(range(self.system.correctors)):
            change = centre - trial * self.products(move) - aim
            last, aim = aim, anderson.step(aim, change)
            if not left or largest(change) < settled * self.unit:
                break
            move = move.plus(self.direction(0.0, aim - last))  # its error shrinks with the change
        return np.append(self.system.sdp.symmetric(aim[:-1]), aim[-1])


def next_iterate(system: NewtonSystem, iterate: Iterate, residual: Floats, error: float) -> Iterate:
    newton, scaling, point = _Linearization(system, iterate, residual), iterate.scaling, iterate.scaling.point
    predictor = newton.direction(1.0, newton.affine_aim)
    with system.stage("step length"):
        low, high = scaling.extremes(predictor.dual)
    reach = min(1.0, newton.room(predictor, low, -1 - high))
    share = _CORRECTED_CENTRING if system.correctors else 1.0
    least = max(_LEAST_CENTRING, _BEYOND_THE_GOAL * system.tolerance / error if system.correctors else 0.0)
    sigma = max(share * (1 - reach) ** 3, least) if reach > _SHORT_REACH else 1 - reach
    centre = newton.affine_aim + sigma * np.append(iterate.mu * scaling.inverse, newton.unit)
    aim = centre - newton.products(predictor)
    tolerance = newton.tolerance(max(sigma, (1 - reach) ** 2) if system.correctors else 1.0)
    limit = newton.boundary(move := newton.direction(1 - sigma, aim, tolerance))
    if system.correctors and limit < 1:
        aim = newton.corrected(move, aim, centre, min(1.0, _AMBITION * limit), sigma)
        if (longer := newton.boundary(other := newton.direction(1 - sigma, aim, tolerance))) > limit:
            move, limit = other, longer
    length = _length(limit, sigma, is_corrected=system.correctors > 0)
    with system.stage("scaling"):
        moved = scaling.moved(point + length * move.primal, point + length * move.dual)
    return Iterate(
        iterate.free + length * move.free,
        moved,
        iterate.tau + length * move.tau,
        iterate.kappa + length * move.kappa,
        iterate.infeasibility * (1 - length * (1 - sigma)),
    )
