"""Verifying a certificate: its lemmas, the derivation of its box, and then the residual of its identity."""

from __future__ import annotations

import math
from dataclasses import dataclass

from flint import fmpq

from moment_relax.algebra.polynomial import Polynomial, constant_part
from moment_relax.exact.box import Box
from moment_relax.exact.critical import critical_set, points_below
from moment_relax.exact.deduction import Enclosure, Record
from moment_relax.exact.elimination import Allowance
from moment_relax.model.parsing.limits import MAX_DEGREE
from moment_relax.model.program import Program
from moment_relax.presolve.bounds import enclose
from moment_relax.proofs.certificates import fractions, premises, statement
from moment_relax.proofs.certificates.data import Ball, CertificateData, Exhaustion, Horizon, Lemma
from moment_relax.proofs.certificates.expansion import Identity
from moment_relax.proofs.certificates.loss import least_loss
from moment_relax.proofs.certificates.structure import check_monomials, check_program, check_structure
from moment_relax.proofs.certificates.tree import proved_by_tree
from moment_relax.runtime.errors import Flaw, require

TOLERANCE = fmpq(1, 10**5)
"""A valid certificate proves its level to within this times the smaller of max(1, |level|) and the
objective's variation. Solvers leave residuals near 1e-8, and an identity has up to thousands of terms."""

_ELIMINATION_SECONDS = 120.0
"""Far more than a solve spends on exact elimination, so that a slow machine can repeat it."""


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
    """

    valid: bool
    bound: float
    infeasible: bool
    message: str

    def __bool__(self) -> bool:
        return self.valid

    def __str__(self) -> str:
        return self.message


def refusal(sense: str, flaw: Flaw) -> Verification:
    bound = math.inf if sense == "max" else -math.inf
    return Verification(False, bound, False, f"Not valid: {flaw}. Nothing is proved.")


def claim(sense: str, level: fmpq | None) -> str:
    """What a certificate says of itself, in a few words."""
    return "infeasibility" if level is None else f"the bound {statement.user_bound(sense, level)!r}"


def verify(data: CertificateData) -> Verification:
    """Prove as much of the certificate's claim as is true."""
    try:
        bound, tolerance = _proved(data, None)
    except Flaw as flaw:
        return refusal(data.sense, flaw)
    except RecursionError:
        return refusal(data.sense, Flaw("its parts are nested too deeply"))
    remark = f" These constraints were loosened by tolerance={data.tolerance:g}." * bool(data.tolerance)
    if bound is None:
        endless = -math.inf if data.sense == "max" else math.inf
        return Verification(True, endless, True, f"Proved: {statement.infeasibility(data)}.{remark}")
    valid = data.level is None or bound >= data.level - tolerance
    preface = "Proved" if valid else f"Not valid: it claims {claim(data.sense, data.level)}, but proves only"
    message = f"{preface}: {statement.inequality(data, bound)}.{remark}"
    return Verification(valid, statement.user_bound(data.sense, bound), False, message)


def proved_bound(data: CertificateData, needed: fmpq | None = None) -> fmpq | None:
    """A lower bound on the program's value; None when there is no feasible point. Raises `Flaw`.

    Args:
        needed: No more work is done once this much is proved. By default, nearly the level.
    """
    return _proved(data, needed)[0]


def check_lemma(lemma: Lemma, program: Program) -> None:
    require(lemma.certificate.program == program, "a lemma speaks of another problem")
    bound = proved_bound(lemma.certificate, lemma.level)
    require(bound is None or (lemma.level is not None and bound >= lemma.level), "a lemma falls short")


def _proved(data: CertificateData, needed: fmpq | None) -> tuple[fmpq | None, fmpq]:
    """The `proved_bound`, and by how much a valid certificate may fall short of its level."""
    check_structure(data)
    least_denominator, enclosure = _check_fractions(data), _enclosure(data)
    if enclosure.box.empty:
        return data.cutoff, fmpq(0)
    if data.tree is not None:
        levels = [proved_by_tree(data.tree, enclosure, check_lemma), data.cutoff]
        least = min((level for level in levels if level is not None), default=None)
        require(data.level is not None or least == data.cutoff, "a leaf of its tree is not shown to be empty")
        return least, fmpq(0)
    premises.check_box(data, enclosure.box)
    premises.check_images(data, enclosure.box)
    identity = Identity(data)
    premises.check_signs(data, identity)
    if data.level is None:
        loss = least_loss(data, identity, enclosure, fmpq(99, 100), fmpq(1))
        require(loss < 1, "the residual of its identity is too large for a contradiction")
        return data.cutoff, fmpq(0)
    tolerance = TOLERANCE * min(
        max(fmpq(1), abs(data.level)),
        variation(identity.substituted(data.program.objective), identity.denominator),
    )
    if data.derivation is not None:  # its level was proved when it was made, so a wide frame excuses nothing
        program = data.program
        tolerance = min(
            tolerance, TOLERANCE * max(abs(data.level), variation(program.objective, program.denominator))
        )
    allowed = tolerance if needed is None else max(data.level - needed, fmpq(0))
    bound = data.level - least_loss(data, identity, enclosure, allowed, least_denominator)
    return bound if data.cutoff is None else min(bound, data.cutoff), tolerance


def variation(numerator: Polynomial, denominator: Polynomial) -> fmpq:
    """About how much a fraction varies while its variables are of size 1."""
    varying = numerator - denominator * constant_part(numerator, denominator)
    return varying.largest / (denominator.largest or 1)


def _check_fractions(data: CertificateData) -> fmpq:
    """That the program stands for the stated fractions. Returns a lower bound of its denominator."""
    if data.fractions is None:
        return fmpq(0)
    base = data.fractions.base
    check_program(base)
    for quotient in data.fractions.quotients:
        check_monomials([*quotient.numerator.terms, *quotient.denominator.terms], base.size)
    for lemma, program in fractions.obligations(data.fractions):
        check_lemma(lemma, program)
    require(fractions.program_of(data.fractions) == data.program, "its program is not that of its fractions")
    return fractions.least_denominator(data.fractions)


def _enclosure(data: CertificateData) -> Enclosure:
    if data.derivation is None:
        return enclose(data.program, data.cutoff, thorough=True)
    enclosure = Enclosure.whole(data.program)
    for stage in data.derivation:
        enclosure = enclosure if enclosure.box.empty else after_stage(enclosure, stage)
    covered = enclosure.cutoff is None or (data.cutoff is not None and data.cutoff <= enclosure.cutoff)
    require(covered, "its box is derived for a lower cutoff")
    return enclosure


def after_stage(known: Enclosure, stage: object) -> Enclosure:
    """What is known after one more stage of a derivation. Raises `Flaw` if the stage does not hold."""
    size = known.program.size
    if isinstance(stage, Record):
        return stage.replay(known)
    if isinstance(stage, Horizon):
        chart, least = stage.chart, stage.lemma.level
        require(
            len(chart.centre) == len(chart.scale) == len(chart.weights) == size, "a chart misses a variable"
        )
        require(all(scale > 0 for scale in chart.scale), "a chart has a scale that is not positive")
        degree = max(polynomial.degree for polynomial in known.program.polynomials())
        require(
            all(0 <= w * max(degree, 1) <= MAX_DEGREE for w in chart.weights),
            "a chart's weight is out of range",
        )
        require(least is None or least > 0, "a horizon is not shown to be finite")
        check_lemma(stage.lemma, chart.program(known, stage.cutoff))
        return known.then(
            stage, Box.nowhere(size) if least is None else chart.box(known.box, least), stage.cutoff
        )
    if isinstance(stage, Ball):
        distance = stage.distance
        require(len(distance.centre) == len(distance.weights) == size, "a ball misses a variable")
        check_lemma(stage.lemma, distance.program(known, stage.cutoff))
        return known.then(stage, distance.box(known.box, stage.lemma.level), stage.cutoff)
    require(isinstance(stage, Exhaustion), "its derivation has a stage of an unknown kind")
    assert isinstance(stage, Exhaustion)
    exhausted = _is_exhausted(known, stage.cutoff, Allowance(_ELIMINATION_SECONDS))
    require(exhausted, "exact elimination does not show that no point is better")
    return known.then(stage, Box.nowhere(size), stage.cutoff)


def _is_exhausted(known: Enclosure, cutoff: fmpq | None, allowance: Allowance) -> bool:
    found = critical_set(known.program, allowance)
    if found is not None and found.holds_the_infimum(known):
        return found.least is None or (cutoff is not None and found.least > cutoff)
    return points_below(known.program, cutoff, allowance) == []
