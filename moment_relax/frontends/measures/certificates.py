"""From an identity for the joint layout to a certificate of the moment problem."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import chain
from operator import add

from flint import fmpq, fmpq_mat
from scipy import sparse

from moment_relax.algebra.polynomial import Polynomial, rationals
from moment_relax.frontends.conditioning import Column
from moment_relax.frontends.measures.joint import MOMENT_CONSTRAINT, JointMeasures, Support
from moment_relax.frontends.measures.model import Measure
from moment_relax.hierarchy.faces.face import floats
from moment_relax.proofs.bounds import certificate_of
from moment_relax.proofs.certificates.certificate import MomentCertificate
from moment_relax.proofs.certificates.certify.expansion import SquareOfWords
from moment_relax.proofs.certificates.data import CertificateData, Gram, MeasureData, Square
from moment_relax.proofs.certificates.documents import variable_names
from moment_relax.proofs.measures import lagrangian
from moment_relax.relaxation.layout import Block
from moment_relax.sdp.subspace import independent_rows


def integrands(joint: JointMeasures, measure: Measure) -> tuple[Polynomial, ...]:
    return tuple(integral.integrands.get(measure, Polynomial()) for integral in joint.model.integrals)


def dual_polynomial(
    joint: JointMeasures, measure: Measure, multipliers: Sequence[fmpq], *, ray: bool
) -> Polynomial:
    return lagrangian(integrands(joint, measure), multipliers, with_objective=not ray)


def _coefficients(joint: JointMeasures) -> dict[str, tuple[fmpq, ...]]:
    """Of each unknown, in the objective and then in each constraint."""
    integrals = joint.model.integrals
    return {
        name: tuple(own.unknowns.get(name, fmpq(0)) for own in integrals) for name in joint.model.unknowns
    }


def assembled(
    joint: JointMeasures,
    multipliers: Sequence[fmpq],
    parts: Mapping[Measure, CertificateData],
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
            MeasureData(
                m.name,
                integrands(joint, m),
                replace(part, variables=variable_names(m.variables, part.program)),
            )
            for m, part in parts.items()
        ),
        unknowns=tuple(_coefficients(joint).items()),
        matrices=tuple(tuple(tuple(n + 1 for n in row) for row in table) for table in joint.model.matrices),
    )


def multipliers_of(
    joint: JointMeasures,
    equations: Sequence[Column],
    terms: Iterable[tuple[Block, Square | Gram]],
    multiples: Iterable[tuple[int, Polynomial]],
    *,
    ray: bool,
) -> list[fmpq]:
    """That of each moment constraint. They are sums of parts, which are nudged until the unknowns cancel."""
    tables, parts = {table[0][0]: table for table in joint.model.matrices}, []
    for source, multiplier in multiples:
        if source < len(joint.constraints):
            parts.append((equations[source].direction, multiplier.coefficient(())))
    for block, term in terms:
        if block.clique == MOMENT_CONSTRAINT and block.source is not None:
            entries = list(chain(*tables.get(block.source, ((block.source,),))))
            for dual in _dual_parts(term):
                direction = Polynomial.sum(
                    Polynomial({(n,): c}) for n, c in zip(entries, dual.entries(), strict=True)
                )
                parts.append((direction, fmpq(1)))
    factor = fmpq(1) if ray else 1 / joint.objective_weight
    directions = [{n: c * joint.weights[n] * factor for (n,), c in own.terms.items()} for own, _ in parts]
    shares = [share for _, share in parts]
    if (unknowns := list(_coefficients(joint).values())) and parts:
        slopes = fmpq_mat(
            [[sum(row[n + 1] * c for n, c in own.items()) for own in directions] for row in unknowns]
        )
        misses = (
            fmpq_mat([[0 if ray else row[0]] for row in unknowns]) - slopes * fmpq_mat([shares]).transpose()
        )
        rows = independent_rows(sparse.csr_array(floats(slopes))).tolist()
        slopes, misses = (fmpq_mat([own.tolist()[n] for n in rows]) for own in (slopes, misses))
        nudges = slopes.transpose() * (slopes * slopes.transpose()).solve(misses) if rows else None
        shares = shares if nudges is None else list(map(add, shares, nudges.entries()))
    multipliers = [fmpq(0)] * len(joint.constraints)
    for own, share in zip(directions, shares, strict=True):
        for number, value in own.items():
            multipliers[number] += share * value
    return multipliers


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
    factor = fmpq(1) if ray else 1 / joint.objective_weight
    multipliers = multipliers_of(joint, joint.equations(order), terms, multiples, ray=ray)
    parts: dict[Measure, CertificateData] = {}
    for measure, part in joint.parts.items():
        own = [(item.source, _untagged(part, term)) for item, term in terms if part.owns(item)]
        equations = [
            (source - part.first_source, Polynomial({part.own(m): c for m, c in multiplier.terms.items()}))
            for source, multiplier in multiples
            if 0 <= source - part.first_source < len(part.presolved.relations)
        ]
        found = certificate_of(part.presolved, fmpq(0), factor, own, equations)
        slack = dual_polynomial(joint, measure, multipliers, ray=ray)
        parts[measure] = replace(found, program=replace(found.program, objective=slack))
    return assembled(joint, multipliers, parts, ray=ray)


def _untagged(part: Support, term: Square | Gram) -> Square | Gram:
    if isinstance(term, SquareOfWords):
        term = replace(term, algebra=part.presolved.setting.chebyshev)
    return replace(term, basis=tuple(map(part.own, term.basis)))


def _dual_parts(term: Square | Gram) -> list[fmpq_mat]:
    """Semidefinite matrices that add up to the multiplier of a block without monomials."""
    if isinstance(term, Gram):
        return [fmpq_mat(term.face) * fmpq_mat(term.matrix) * fmpq_mat(term.face).transpose()]
    rows = (fmpq_mat([rationals(column)]) for column in term.factor.T)
    return [row.transpose() * row for row in rows]
