"""How far the residual of an identity lowers its level, in exact arithmetic."""

from __future__ import annotations

from itertools import product

from flint import fmpq

from moment_relax.algebra.intervals import Endpoint, Interval
from moment_relax.algebra.polynomial import Polynomial
from moment_relax.exact.deduction import Enclosure
from moment_relax.presolve.bounds import enclose
from moment_relax.proofs.certificates import premises
from moment_relax.proofs.certificates.data import CertificateData
from moment_relax.proofs.certificates.expansion import Identity
from moment_relax.proofs.certificates.residual import absorbed, folded, lower_bound
from moment_relax.runtime.errors import Flaw

MISMATCH = fmpq(1, 10**4)
"""An identity whose sides differ by more than this share of its largest coefficient is wrong, not
inexact. It is judged as it stands: repairing it would let an altered certificate pass."""
LOWERINGS = (fmpq(1, 100), fmpq(1, 2), fmpq(100))
"""By how many times the allowed loss the level is lowered in successive repairs. The last cannot make the
certificate valid, but may still prove a useful bound."""


def least_loss(
    data: CertificateData, identity: Identity, enclosure: Enclosure, allowed: fmpq, least_denominator: fmpq
) -> fmpq:
    """A d >= 0 such that ``target + d * unit >= 0`` at the feasible points of the box. Raises `Flaw`.

    Ever costlier arguments are tried until d is at most ``allowed``. Points whose value is above the level
    satisfy the inequality anyway, so the box may be narrowed to the others.
    """
    squares = identity.squares(data.squares)
    residual = identity.target - squares - identity.multiples(data.multiples)
    ranges = premises.z_ranges(data, enclosure.box)

    def loss(rest: Polynomial) -> Endpoint:
        """The unit is at least the denominator."""
        low = lower_bound(rest, ranges)
        if low is None or low >= 0:
            return None if low is None else fmpq(0)
        least = max(lower_bound(identity.denominator, ranges) or fmpq(0), least_denominator)
        return -low / least if least > 0 else None

    best = loss(residual)
    if best is None or best > allowed:
        best = _lesser(best, loss(absorbed(residual, ranges)))
    for lower in folded(residual, ranges) if best is None or best > allowed else ():
        best = _lesser(best, loss(lower))
    scale = max(identity.target.largest, squares.largest)
    holds = residual.largest <= MISMATCH * scale
    if holds and (best is None or best > allowed) and data.level is not None:
        box = enclose(data.program, data.level, enclosure, thorough=True).box
        ranges = list(map(_narrower, ranges, premises.z_ranges(data, box)))
        best = fmpq(0) if box.empty else _lesser(best, loss(residual))
    if holds and (best is None or best > allowed):
        from moment_relax.proofs.certificates.repair import (
            Repair,  # SciPy's sparse solvers are slow to import
        )

        repair = Repair(data, identity, scale)
        for lowering, graded in product(sorted({allowed * share for share in LOWERINGS}), (False, True)):
            if (best is not None and best <= max(allowed, lowering)) or (
                data.level is None and lowering >= 1
            ):
                break
            target = identity.target + identity.unit * lowering
            if terms := repair.terms(target, lowering, graded=graded):
                rest = loss(
                    absorbed(target - identity.squares(terms[0]) - identity.multiples(terms[1]), ranges)
                )
                best = _lesser(best, None if rest is None else lowering + rest)
    if best is not None:
        return best
    if not holds:
        raise Flaw("the two sides of its identity differ")
    if all(end is not None for interval in ranges for end in interval):
        raise Flaw("the denominator has no known positive lower bound, and the squares have no room to spare")
    raise Flaw("its squares cannot absorb the residual, and some variable has no bounds; state bounds on it")


def _lesser(left: Endpoint, right: Endpoint) -> Endpoint:
    return min((loss for loss in (left, right) if loss is not None), default=None)


def _narrower(left: Interval, right: Interval) -> Interval:
    return left[0] if right[0] is None else right[0], left[1] if right[1] is None else right[1]
