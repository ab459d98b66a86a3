"""Limits a monomial of high degree by squares of lower ones."""

from __future__ import annotations

from collections.abc import Sequence
from math import prod

from flint import fmpq

from moment_relax.algebra.polynomial import Monomial, Polynomial, times


def limit(monomial: Monomial, degree: int, reach: Sequence[fmpq]) -> Polynomial:
    """A polynomial of this even degree that is at least ``|monomial|`` wherever each ``|z| <= reach``.

    For z0 z1 z2 and the degree 2, that is ``reach[2] * (z0^2 + z1^2) / 2``. Unlike a constant, it vanishes at
    the centre.
    """
    size = prod((reach[variable] for variable in monomial[degree:]), start=fmpq(1, 2))
    factors = monomial[:degree:2], monomial[1:degree:2]
    return Polynomial.sum(Polynomial({times(factor, factor): size}) for factor in factors)
