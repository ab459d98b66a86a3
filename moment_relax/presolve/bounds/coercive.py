"""Bounds from dominant pure powers, by the weighted inequality of arithmetic and geometric means."""

from __future__ import annotations

import math

import numpy as np
from flint import fmpq

from moment_relax.algebra.polynomial import Monomial
from moment_relax.exact.majorant import Growth, Leaders, degree_share
from moment_relax.exact.rules import Majorant
from moment_relax.presolve.bounds.propagation import Propagator

LOG_LEVELS = np.arange(-120.0, 400.0)
"""The values of log2 T that are tried, where T is the size at which the dominant powers are balanced."""
RADIUS_BITS = 6
"""Bits of a radius: any positive radius is valid, and a short one does not depend on the machine."""


def bound_by_dominance(state: Propagator, fact: int) -> None:
    """Bound a fact's unbounded variables, if pure powers of them dominate its mixed terms."""
    row = state.known.row(fact)
    if row.mixed and not state.is_bounded(row.pure):
        growth = Growth.of(row, state.ranges)
        if growth is not None and growth.sizes and (radii := guessed_radii(growth.sizes, growth.leaders)):
            state.derive(state.infer(Majorant(fact, tuple(radii.items()))))


def _log2(number: fmpq) -> float:
    return math.log2(abs(int(number.p))) - math.log2(int(number.q))


def guessed_radii(sizes: dict[Monomial, fmpq], leaders: Leaders) -> dict[int, fmpq] | None:
    """Radii with ``a_i t_i^D_i = T``, for the least T that leaves half of what can be left of each a_i."""
    logs = {variable: _log2(leading) for variable, (_, leading) in leaders.items()}
    shares = {variable: np.zeros(len(LOG_LEVELS)) for variable in leaders}
    for monomial, size in sizes.items():
        offset = _log2(size) - sum(logs[variable] / leaders[variable][0] for variable in monomial)
        share = np.exp2(np.minimum(offset + LOG_LEVELS * float(degree_share(monomial, leaders) - 1), 64))
        for variable in monomial:
            shares[variable] += share / leaders[variable][0]
    worst = np.max(list(shares.values()), axis=0)
    if worst[-1] >= 1:
        return None
    level = LOG_LEVELS[np.argmax(worst <= (1 + worst[-1]) / 2)]
    radii = {}
    for variable, (degree, _) in leaders.items():
        exponent, fraction = divmod((level - logs[variable]) / degree, 1)
        radii[variable] = round(2 ** (fraction + RADIUS_BITS)) * fmpq(2) ** (int(exponent) - RADIUS_BITS)
    return radii
