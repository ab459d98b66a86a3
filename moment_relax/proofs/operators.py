"""What is proved of a problem in operators. It is what the checker says, and nothing else."""

from __future__ import annotations

from contextlib import AbstractContextManager
from dataclasses import dataclass
from fractions import Fraction
from math import isfinite

from flint import fmpq

from moment_relax.algebra.polynomial import rational
from moment_relax.checker import claims, format
from moment_relax.checker.flaws import within
from moment_relax.proofs.certificates.certify.prover import PacedLimit
from moment_relax.proofs.certificates.verification import user_bound


@dataclass(frozen=True, eq=False)
class OperatorBound:
    """The ``value`` is that of a minimization. None says that nothing is feasible."""

    value: fmpq | None
    certificate: format.Operators


def paced() -> AbstractContextManager[None]:
    """For the checker's code outside a check."""
    return within(PacedLimit())


def proved_bound(certificate: format.Operators) -> OperatorBound | None:
    """With the best bound that the certificate allows, in the digits of a float, in place of its own."""
    claim = claims.check(certificate, PacedLimit())
    if claim.flaw:
        return None
    if claim.bound is None:
        return OperatorBound(None, certificate)
    if not isfinite(rounded := user_bound("min", claim.bound)):
        return None
    value = max(rational(rounded), rational(Fraction(repr(rounded))))
    return OperatorBound(value, certificate._replace(bound=claims.sign_of(certificate.program.sense) * value))
