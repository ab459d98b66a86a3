"""The checker's verdict, as users get it."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass
from fractions import Fraction

from flint import fmpq

from moment_relax.algebra.polynomial import rational, to_float
from moment_relax.checker import format
from moment_relax.checker.claims import Claim
from moment_relax.checker.statement import statement


@dataclass(frozen=True)
class Verification:
    """What a certificate was shown to prove. It is true when ``valid`` is.

    Attributes:
        valid: The claim is proved: the infeasibility, or the bound to within 1e-5 times the smaller of
            max(1, |bound|) and the objective's variation over the region that the certificate is scaled to.
        bound: A rigorous bound on the optimum, lower when minimizing and upper when maximizing, even
            when it is too weak to be valid. Without one it is -inf for a minimum, and +inf when
            infeasibility is proved; the reverse for a maximum.
        infeasible: It is proved that no point satisfies the constraints.
        message: The statement that was proved, or why there is none.
        value: Some feasible point is proved to be at least this good, so the optimum lies between this and
            ``bound``. None if no point is proved.
    """

    valid: bool
    bound: float
    infeasible: bool
    message: str
    value: float | None = None

    def __bool__(self) -> bool:
        return self.valid

    def __str__(self) -> str:
        return self.message


def user_bound(sense: str, bound: fmpq) -> float:
    """A lower bound on the program as a bound in the user's sense; it is outward also as printed."""
    value = min(to_float(bound), sys.float_info.max)
    while math.isfinite(value) and max(rational(value), rational(Fraction(repr(value)))) > bound:
        value = math.nextafter(value, -math.inf)
    return 0.0 - value if sense == "max" else value


def refusal(sense: str, cause: object) -> Verification:
    bound = math.inf if sense == "max" else -math.inf
    return Verification(False, bound, False, f"Not valid: {cause}. Nothing is proved.")


def verification_of(certificate: format.Certificate, claim: Claim, *, full: bool) -> Verification:
    is_region = isinstance(certificate, format.Region)
    sense = "min" if is_region else certificate.program.sense  # type: ignore[union-attr]
    if claim.flaw:
        return refusal(sense, claim.flaw)
    endless = (-math.inf if sense == "max" else math.inf) * (1 if claim.infeasible or is_region else -1)
    message = statement(certificate, claim, full=full)
    if claim.outside:
        message += (
            f" Steps by {' and '.join(claim.outside)} are outside the small checker; the engine checked them."
        )
    return Verification(
        claim.valid,
        endless if claim.bound is None else user_bound(sense, claim.bound),
        claim.infeasible,
        message,
        None if claim.value is None else 0.0 - user_bound(sense, -claim.value),
    )
