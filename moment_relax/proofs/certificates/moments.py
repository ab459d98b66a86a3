"""Verifying the certificate of a moment problem: one polynomial inequality for each measure."""

from __future__ import annotations

import math
from collections.abc import Sequence

from flint import fmpq

from moment_relax.algebra.polynomial import ONE, Polynomial
from moment_relax.proofs.certificates import statement
from moment_relax.proofs.certificates.data import MomentCertificateData
from moment_relax.proofs.certificates.structure import check_monomials, check_structure
from moment_relax.proofs.certificates.verification import Verification, claim, proved_bound, refusal
from moment_relax.runtime.errors import Flaw, require


def lagrangian(
    parts: Sequence[Polynomial], multipliers: Sequence[fmpq], *, with_objective: bool
) -> Polynomial:
    """The objective's part, less the multiples of the constraints' parts."""
    factors = [fmpq(int(with_objective)), *(-multiplier for multiplier in multipliers)]
    return Polynomial.sum(part * factor for part, factor in zip(parts, factors, strict=True))


def check_moment_structure(data: MomentCertificateData) -> None:
    counts = {len(data.equations) + 1, len(data.multipliers) + 1, *(len(m.integrands) for m in data.measures)}
    require(counts == {len(data.constants)}, "its constraints, multipliers and integrands differ in number")
    require(data.sense in ("min", "max"), "the sense is neither 'min' nor 'max'")
    for measure in data.measures:
        check_structure(measure.certificate)
        check_monomials((m for p in measure.integrands for m in p.terms), measure.certificate.program.size)


def proved_moment_bound(data: MomentCertificateData) -> fmpq | None:
    """A lower bound of the problem; None when no measures satisfy its constraints. Raises `Flaw`."""
    check_moment_structure(data)
    signs = zip(data.equations, data.multipliers, strict=True)
    require(
        all(free or multiplier >= 0 for free, multiplier in signs), "an inequality has a negative multiplier"
    )
    is_bound = data.level is not None
    for measure in data.measures:
        program = measure.certificate.program
        excess = lagrangian(measure.integrands, data.multipliers, with_objective=is_bound) - program.objective
        is_plain = program.denominator == ONE and measure.certificate.fractions is None
        require(
            is_plain and not excess.degree,
            f"the multipliers are not those of the squares for {measure.name!r}",
        )
        needed = -excess.coefficient(())
        least = proved_bound(measure.certificate, needed)
        require(least is None or least >= needed, f"the dual polynomial of {measure.name!r} may be negative")
    constants = list(map(Polynomial.constant, data.constants))
    bound = lagrangian(constants, data.multipliers, with_objective=is_bound).coefficient(())
    require(is_bound or bound > 0, "its multipliers give no contradiction")
    return bound if is_bound else None


def verify(data: MomentCertificateData) -> Verification:
    try:
        bound = proved_moment_bound(data)
    except Flaw as flaw:
        return refusal(data.sense, flaw)
    subject = statement.moment_constraints(data)
    if bound is None or data.level is None:
        endless = -math.inf if data.sense == "max" else math.inf
        return Verification(True, endless, True, f"Proved: no measures satisfy {subject}.")
    valid, shown = bound >= data.level, statement.user_bound(data.sense, bound)
    preface = "Proved" if valid else f"Not valid: it claims {claim(data.sense, data.level)}, but proves only"
    objective = statement.integral(data, 0, -1 if data.sense == "max" else 1)
    relation = "<=" if data.sense == "max" else ">="
    return Verification(
        valid, shown, False, f"{preface}: {objective} {relation} {shown!r} wherever {subject}."
    )
