"""Proved bounds of moment problems. Each comes from the checker."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from flint import fmpq

from moment_relax.algebra.polynomial import Polynomial, to_float
from moment_relax.checker import claims
from moment_relax.model.result import Status
from moment_relax.proofs.certificates.certificate import MomentCertificate
from moment_relax.proofs.certificates.certify.whole import proved_bound
from moment_relax.proofs.gap import Gap
from moment_relax.proofs.status import status_of
from moment_relax.proofs.witness import Witness
from moment_relax.runtime.errors import Flaw


@dataclass(frozen=True, eq=False)
class MomentBound:
    """The level of the certificate is proved. ``variation`` is as in `Gap`."""

    certificate: MomentCertificate
    variation: float

    @property
    def exact(self) -> fmpq | None:
        return self.certificate.level

    @property
    def value(self) -> float:
        return np.inf if self.exact is None else to_float(self.exact)


def lagrangian(
    parts: Sequence[Polynomial], multipliers: Sequence[fmpq], *, with_objective: bool
) -> Polynomial:
    """The objective's part, less the multiples of the constraints' parts."""
    return Polynomial(
        claims.lagrangian((part.terms for part in parts), int(with_objective), tuple(multipliers))
    )


def moment_bound(certificate: MomentCertificate, variation: float) -> MomentBound | None:
    """Of the certificate's level only this is read: whether it claims a bound or an infeasibility."""
    try:
        return MomentBound(replace(certificate, level=proved_bound(certificate)), variation)
    except Flaw:
        return None


def moment_status(bound: MomentBound | None, atoms: Witness | None, gap: Gap) -> Status:
    """``atoms`` are the weights and places of atomic measures that satisfy the constraints."""
    if bound is None:
        return status_of(gap, None, None)
    gap = replace(gap, variation=bound.variation)
    return status_of(
        gap, bound.exact, None if atoms is None else atoms.upper_bound, infeasible=bound.exact is None
    )
