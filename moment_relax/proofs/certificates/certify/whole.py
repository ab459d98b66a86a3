"""A whole certificate in the checker's format, from what a search found."""

from __future__ import annotations

from contextlib import suppress
from typing import NamedTuple

from flint import fmpq

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.checker import claims, format
from moment_relax.checker.flaws import within
from moment_relax.proofs.certificates import documents, outside
from moment_relax.proofs.certificates.certify.models import prove_model
from moment_relax.proofs.certificates.certify.points import proof_of_point
from moment_relax.proofs.certificates.certify.prover import (
    OtherProof,
    PacedLimit,
    Prover,
    Resources,
    grant_for,
)
from moment_relax.proofs.certificates.data import CertificateData, MomentCertificateData
from moment_relax.proofs.certificates.structure import check_moment_structure, check_structure
from moment_relax.runtime.errors import Flaw, require


class Certified(NamedTuple):
    """With a ``flaw``, the certificate has only the steps before that."""

    certificate: format.Certificate
    flaw: str = ""


def _steps(
    problem: format.Problem, data: CertificateData, resources: Resources, needed: fmpq | None
) -> tuple[Prover, str]:
    """Steps outside the checker are judged once, when the whole is checked."""
    resources.limit.left += grant_for(data)
    prover = Prover(claims.first_scope(problem, lambda step, scope: None), resources)
    try:
        prove_model(prover, data, needed)
    except Flaw as flaw:
        return prover, str(flaw)
    except RecursionError:
        return prover, "its parts are nested too deeply"
    return prover, ""


def certify(
    data: CertificateData, other_proof: OtherProof | None = None, needed: fmpq | None = None
) -> Certified:
    """It claims the level, or what is proved if that is nearly as much. Raises `Flaw` if it is malformed."""
    check_structure(data)
    with within((resources := Resources(PacedLimit(), other_proof)).limit):
        problem = documents.stated_problem(data)
        prover, flaw = _steps(problem, data, resources, needed)
        point = None if data._point is None or flaw else proof_of_point(problem, data._point)
    claim, proved = data.cutoff if data.level is None else data.level, prover.scope.bound
    if not flaw and claim is not None and proved is not None and claim - prover.tolerance <= proved:
        claim = min(claim, proved)
    return Certified(
        format.Optimum(problem, documents.signed(data.sense, claim), tuple(prover.steps), point), flaw
    )


def certify_moments(data: MomentCertificateData, other_proof: OtherProof | None = None) -> Certified:
    check_moment_structure(data)
    problem, steps, flaws, atoms = documents.stated_moments(data), [], [], None
    with within((resources := Resources(PacedLimit(), other_proof)).limit):
        for measure, stated in zip(data.measures, problem.measures, strict=True):
            dual = claims.lagrangian(
                documents.terms_of(measure.integrands), int(data.level is not None), data.multipliers
            )
            excess = Polynomial(dual) - measure.certificate.program.objective
            own = format.Problem("min", dual, stated.support)
            prover, flaw = _steps(own, measure.certificate, resources, -excess.coefficient(()))
            steps.append(tuple(prover.steps))
            flaws.append(flaw)
        if data._atoms is not None:
            counts, x = data._atoms
            with suppress(Flaw):
                point = proof_of_point(claims.with_atoms(problem, counts), x)
                atoms = point and format.Atoms(counts, point)
    bound = documents.signed(data.sense, data.level)
    return Certified(
        format.Moments(problem, bound, data.multipliers, tuple(steps), atoms), max(flaws, default="")
    )


def proved_bound(data: CertificateData | MomentCertificateData, needed: fmpq | None = None) -> fmpq | None:
    """What the checker makes of a certificate during a solve; None for an infeasibility. Raises `Flaw`.

    Args:
        needed: No more work is done once this much is proved. By default, nearly the level.
    """
    certificate, flaw = (
        certify(data, needed=needed) if isinstance(data, CertificateData) else certify_moments(data)
    )
    require(not flaw, flaw)
    claim = claims.check(certificate, PacedLimit(), outside.new_judge())
    require(not claim.flaw, claim.flaw)
    return claim.bound
