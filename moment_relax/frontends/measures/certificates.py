"""From an identity for the joint layout to a certificate of the moment problem."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace

from flint import fmpq

from moment_relax.algebra.polynomial import Polynomial, rational
from moment_relax.frontends.measures.joint import MOMENT_CONSTRAINT, JointMeasures, Support
from moment_relax.frontends.measures.model import Integral, Measure, MomentConstraint
from moment_relax.proofs.bounds import certificate_of
from moment_relax.proofs.certificates.certificate import MomentCertificate
from moment_relax.proofs.certificates.certify.expansion import SquareOfWords
from moment_relax.proofs.certificates.data import CertificateData, Gram, MeasureData, Square
from moment_relax.proofs.measures import lagrangian
from moment_relax.relaxation.layout import Block


def integrands(
    measure: Measure, objective: Integral, constraints: Sequence[MomentConstraint]
) -> tuple[Polynomial, ...]:
    integrals = [objective, *(constraint.expression for constraint in constraints)]
    return tuple(integral.integrands.get(measure, Polynomial()) for integral in integrals)


def assembled(
    joint: JointMeasures,
    multipliers: Sequence[fmpq],
    parts: dict[Measure, CertificateData],
    *,
    ray: bool = False,
) -> MomentCertificate:
    """The level is left for the checker to find."""
    objective, constraints = joint.objective, joint.constraints
    return MomentCertificate(
        "min",
        None if ray else fmpq(0),
        (objective.constant, *(constraint.expression.constant for constraint in constraints)),
        tuple(constraint.is_equation for constraint in constraints),
        tuple(multipliers),
        tuple(
            MeasureData(m.name, integrands(m, objective, constraints), replace(part, variables=m.variables))
            for m, part in parts.items()
        ),
    )


def from_identity(
    joint: JointMeasures,
    order: int,
    terms: Iterable[tuple[Block, Square | Gram]],
    multiples: Iterable[tuple[int, Polynomial]],
    *,
    ray: bool,
) -> MomentCertificate:
    """The terms are sorted by their measure, or else give the multiplier of a moment constraint.

    Args:
        multiples: The source of each equation of the layout, with its multiplier.
    """
    terms, multiples = list(terms), list(multiples)
    factor, values = fmpq(1) if ray else 1 / joint.objective_weight, [fmpq(0)] * len(joint.constraints)
    for source, multiplier in multiples:
        if source < len(values):
            for (number,), share in joint.equations(order)[source].direction.terms.items():
                values[number] += share * multiplier.coefficient(())
    for block, term in terms:
        if block.clique == MOMENT_CONSTRAINT and block.source is not None:
            values[block.source] = _scalar(term)
    multipliers = [value * weight * factor for value, weight in zip(values, joint.weights, strict=True)]
    parts: dict[Measure, CertificateData] = {}
    for measure, part in joint.parts.items():
        own = [(item.source, _untagged(part, term)) for item, term in terms if item.clique == part.tag]
        equations = [
            (source - part.first_source, Polynomial({part.own(m): c for m, c in multiplier.terms.items()}))
            for source, multiplier in multiples
            if 0 <= source - part.first_source < len(part.presolved.relations)
        ]
        found = certificate_of(part.presolved, fmpq(0), factor, own, equations)
        slack = lagrangian(
            integrands(measure, joint.objective, joint.constraints), multipliers, with_objective=not ray
        )
        parts[measure] = replace(found, program=replace(found.program, objective=slack))
    return assembled(joint, multipliers, parts, ray=ray)


def _untagged(part: Support, term: Square | Gram) -> Square | Gram:
    if isinstance(term, SquareOfWords):
        term = replace(term, algebra=part.presolved.setting.chebyshev)
    return replace(term, basis=tuple(map(part.own, term.basis)))


def _scalar(term: Square | Gram) -> fmpq:
    """The value of a term of size 1."""
    return (
        rational(term.factor[0, 0]) ** 2
        if isinstance(term, Square)
        else term.face[0][0] ** 2 * term.matrix[0][0]
    )
