"""Between the certificates of sum-of-squares programs and regions, and the checker's format."""

from __future__ import annotations

from collections.abc import Sequence

from flint import fmpq

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.checker import format, regions, squares
from moment_relax.checker.claims import sign_of
from moment_relax.checker.flaws import item
from moment_relax.model.program import Program
from moment_relax.proofs.certificates.data import Fact, Gram, Multiple
from moment_relax.proofs.certificates.documents import (
    matrices_of,
    matrix_terms,
    polynomials_of,
    signed,
    terms_of,
)
from moment_relax.proofs.certificates.sos.data import (
    Assignment,
    Condition,
    RegionData,
    Scaling,
    Separation,
    SosCertificateData,
    SosProgram,
    Terms,
)
from moment_relax.runtime.errors import require


def stated_condition(condition: Condition, support: Program | None = None) -> format.Condition:
    own = support or condition.support
    (matrix,) = matrix_terms([condition.matrix])
    return format.Condition(
        matrix,
        terms_of(own.inequalities),
        terms_of(own.equations),
        matrix_terms(own.matrices),
        condition.is_identity,
    )


def support_of(condition: format.Condition, size: int) -> Program:
    constraints = polynomials_of(condition.inequalities), polynomials_of(condition.equations)
    return Program(size, Polynomial(), *constraints, matrices_of(condition.matrices))


def facts_of(generators: format.Condition) -> list[Fact]:
    """In the order in which the checker numbers them."""
    return [
        *(Fact("inequality", n) for n in range(len(generators.inequalities))),
        *(Fact("equation", n) for n in range(len(generators.equations))),
        *(Fact("matrix", n) for n in range(len(generators.matrices))),
    ]


def stated_assignment(assignment: Assignment, facts: Sequence[Sequence[Fact]]) -> format.Assignment:
    def stated(terms: Terms, known: Sequence[Fact]) -> tuple[format.Term, ...]:
        numbers = {fact: number for number, fact in enumerate(known)}
        used = [
            *(fact for gram in terms.grams for fact in gram.facts),
            *(own.fact for own in terms.multiples),
        ]
        require(all(fact in numbers for fact in used), "a term has no such fact")
        return (
            *(
                format.Term(
                    tuple(numbers[f] for f in g.facts), squares=format.Squares(g.basis, g.face, g.matrix)
                )
                for g in terms.grams
            ),
            *(format.Term((numbers[own.fact],), multiplier=own.multiplier.terms) for own in terms.multiples),
        )

    require(len(assignment.terms) == len(facts), "a constraint has no terms")
    return format.Assignment(assignment.values, tuple(map(stated, assignment.terms, facts)))


def _assignment_of(assignment: format.Assignment, facts: Sequence[Sequence[Fact]]) -> Assignment:
    """Terms of other shapes than those that we write are left out. They stay in the file's own text."""

    def terms_of_one(terms: Sequence[format.Term], known: Sequence[Fact]) -> Terms:
        grams, multiples = [], []
        for numbers, weight, own, multiplier in terms:
            named = tuple(item(known, number, "fact") for number in numbers)
            if own is not None and own.middle is not None and multiplier is None and weight == 1:
                grams.append(Gram(named, own.basis, own.factor, own.middle))
            elif own is None and multiplier is not None and len(named) == 1:
                multiples.append(Multiple(named[0], Polynomial(multiplier) * weight))
        return Terms(tuple(grams), tuple(multiples))

    return Assignment(assignment.values, tuple(map(terms_of_one, assignment.terms, facts)))


def stated_separation(separation: Separation, sense: str = "min") -> format.Separation:
    functionals = tuple(map(terms_of, separation.functionals))
    return format.Separation(separation.order, signed(sense, separation.level), functionals)


def _stated_scalings(scalings: Sequence[Scaling]) -> tuple[format.Scaling, ...]:
    return tuple(format.Scaling(own.centre, own.scale, own.rows) for own in scalings)


def stated_sos(data: SosCertificateData) -> format.Sos:
    program, sense = data.program, data.program.sense
    conditions, objective = (
        tuple(map(stated_condition, program.conditions)),
        program.objective * sign_of(sense),
    )
    facts = [facts_of(squares.with_generators(condition)) for condition in conditions]
    return format.Sos(
        format.SquaresProgram(sense, program.variables, program.unknowns, objective.terms, conditions),
        _stated_scalings(data.scalings),
        None if data.point is None else stated_assignment(data.point, facts),
        None if data.ray is None else stated_assignment(data.ray, facts),
        None if data.separation is None else stated_separation(data.separation, sense),
    )


def sos_data_of(certificate: format.Sos) -> SosCertificateData:
    (sense, variables, unknowns, objective, stated), separation = certificate.program, certificate.separation
    squares.check_program(certificate.program)
    conditions = tuple(
        Condition(matrices_of([own.matrix])[0], support_of(own, len(variables)), own.is_identity)
        for own in stated
    )
    facts = [facts_of(squares.with_generators(condition)) for condition in stated]
    return SosCertificateData(
        SosProgram(variables, unknowns, Polynomial(objective) * fmpq(sign_of(sense)), conditions, sense),
        tuple(Scaling(*own) for own in certificate.scalings),
        certificate.point and _assignment_of(certificate.point, facts),
        certificate.ray and _assignment_of(certificate.ray, facts),
        separation
        and Separation(
            separation.order,
            signed(sense, separation.bound),
            tuple(map(polynomials_of, separation.functionals)),
        ),
    )


def _facts_of_region(region: format.Region) -> list[list[Fact]]:
    if not (region.program.others or region.program.within):
        return [[], [Fact("inequality", 0)]]
    return [facts_of(squares.with_generators(condition)) for condition in regions.conditions_of(region)]


def stated_system(data: RegionData) -> format.System:
    return data.setting._replace(
        variables=data.variables, field=terms_of(data.field), equilibrium=data.equilibrium
    )


def stated_region(data: RegionData) -> format.Region:
    require(data.point, "it has no squares")
    assert data.point is not None
    region = format.Region(
        stated_system(data),
        data.lyapunov.terms,
        data.level,
        data.axes,
        (data.margins[0].terms, data.margins[1].terms),
        _stated_scalings(data.scalings),
        format.Assignment((), ()),
        data.clearances,
        data.terms,
        data.root,
    )
    facts = _facts_of_region(region)
    return region._replace(point=stated_assignment(data.point, facts))


def region_data_of(region: format.Region) -> RegionData:
    facts = _facts_of_region(region)
    return RegionData(
        region.program.variables,
        polynomials_of(region.program.field),
        region.program.equilibrium,
        Polynomial(region.lyapunov),
        region.level,
        region.axes,
        (Polynomial(region.margins[0]), Polynomial(region.margins[1])),
        tuple(Scaling(*own) for own in region.scalings),
        _assignment_of(region.point, facts),
        region.program._replace(variables=(), field=(), equilibrium=()),
        region.clearances,
        region.terms,
        region.root,
    )
