"""Between the certificates that users hold and the checker's format, for problems and moment problems."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from flint import fmpq

from moment_relax.algebra.polynomial import ONE, Polynomial, PolynomialMatrix, to_float
from moment_relax.checker import format
from moment_relax.checker.claims import check_domain, sign_of
from moment_relax.exact.box import Box
from moment_relax.model.parsing.numerals import exact
from moment_relax.model.program import Program
from moment_relax.proofs.certificates import fractions
from moment_relax.proofs.certificates.data import (
    CertificateData,
    Fractions,
    MeasureData,
    MomentCertificateData,
    Quotient,
)
from moment_relax.proofs.certificates.outside import as_stated, from_stated
from moment_relax.proofs.certificates.structure import check_program
from moment_relax.runtime.errors import require


def terms_of(polynomials: Sequence[Polynomial]) -> format.Polynomials:
    return tuple(polynomial.terms for polynomial in polynomials)


def matrix_terms(matrices: Sequence[PolynomialMatrix]) -> tuple[format.PolynomialMatrix, ...]:
    return tuple(tuple(map(terms_of, matrix)) for matrix in matrices)


def polynomials_of(stated: format.Polynomials) -> tuple[Polynomial, ...]:
    return tuple(map(Polynomial, stated))


def matrices_of(stated: Sequence[format.PolynomialMatrix]) -> tuple[PolynomialMatrix, ...]:
    return tuple(tuple(map(polynomials_of, matrix)) for matrix in stated)


def signed(sense: str, number: fmpq | None) -> fmpq | None:
    """From a minimization to the problem's own sense, or back."""
    return None if number is None else sign_of(sense) * number


def _turned(sense: str, polynomial: Polynomial) -> Polynomial:
    return polynomial if sign_of(sense) > 0 else -polynomial


def variable_names(names: Sequence[str], program: Program) -> tuple[str, ...]:
    """The user's, and then one for each variable that stands for a function or for a fraction."""
    names = [*names, *(f"auxiliary {n + 1}" for n in range(len(program.definitions)))]
    return with_fraction_names(names, program)


def with_fraction_names(names: Sequence[str], program: Program) -> tuple[str, ...]:
    """The program's further variables stand for fractions."""
    return (*names, *(f"fraction {n + 1}" for n in range(program.size - len(names))))


def stated_problem(data: CertificateData) -> format.Problem:
    """Without the constraints that the definitions imply, and with the fractions as they were written."""
    program = (data.fractions.base if data.fractions else data.program).without_implied()
    quotients = (
        [(own.numerator, own.denominator) for own in data.fractions.quotients] if data.fractions else []
    )
    objective, positive = program.objective, [program.denominator] * (program.denominator != ONE)
    if positive:
        require(not quotients, "the fractions' polynomial part has a denominator")
        objective, quotients = Polynomial(), [(objective, program.denominator)]
    domain = format.Domain(
        data.variables[: program.size],
        terms_of(program.inequalities),
        terms_of(program.equations),
        terms_of(positive),
        matrix_terms(program.matrices),
        tuple(sorted(program.integers)),
        tuple(map(as_stated, program.definitions)),
    )
    stated = tuple((_turned(data.sense, p).terms, q.terms) for p, q in quotients)
    tolerance = exact(data.tolerance) if 0 < data.tolerance < float("inf") else None
    return format.Problem(data.sense, _turned(data.sense, objective).terms, domain, stated, tolerance)


def bare_data(
    program: Program, variables: tuple[str, ...], sense: str, level: fmpq | None
) -> CertificateData:
    """A claim with no proof."""
    identity = tuple(map(Polynomial.variable, range(program.size)))
    whole = Box.whole(program.size)
    return CertificateData(
        program, variables, sense, level, tuple(range(program.size)), identity, whole, None, 0, (), (), ()
    )


def data_of(problem: format.Problem, bound: fmpq | None) -> CertificateData:
    """What a file states, but for strict inequalities. Each fraction gets a variable."""
    domain, sense = problem.domain, problem.sense
    check_domain(domain)
    program = Program(
        len(domain.variables),
        _turned(sense, Polynomial(problem.objective)),
        polynomials_of(domain.inequalities),
        polynomials_of(domain.equations),
        matrices_of(domain.matrices),
        integers=frozenset(domain.integers),
        definitions=tuple(map(from_stated, domain.definitions)),
    )
    quotients = tuple(Quotient(_turned(sense, Polynomial(p)), Polynomial(q)) for p, q in problem.fractions)
    check_program(
        replace(program, inequalities=tuple(p for own in quotients for p in (own.numerator, own.denominator)))
    )
    stated = None
    if len(quotients) == 1 and not problem.objective and domain.positive == (problem.fractions[0][1],):
        program = replace(program, objective=quotients[0].numerator, denominator=quotients[0].denominator)
    elif quotients:
        stated = Fractions(program, quotients, lifted=True)
        program = fractions.with_variables(stated)
    data = bare_data(program, with_fraction_names(domain.variables, program), sense, signed(sense, bound))
    return replace(data, fractions=stated, tolerance=to_float(problem.tolerance or fmpq(0)))


def stated_moments(data: MomentCertificateData) -> format.MomentProblem:
    measures = (
        format.Measure(
            own.name,
            stated_problem(own.certificate).domain,
            terms_of([_turned(data.sense, own.integrands[0]), *own.integrands[1:]]),
        )
        for own in data.measures
    )
    constants = _first_turned(data.sense, data.constants)
    unknowns = tuple((name, _first_turned(data.sense, own)) for name, own in data.unknowns)
    return format.MomentProblem(
        data.sense, constants, data.equations, tuple(measures), unknowns, data.matrices
    )


def _first_turned(sense: str, numbers: format.Numbers) -> format.Numbers:
    return tuple(own if place else sign_of(sense) * own for place, own in enumerate(numbers))


def moment_data_of(certificate: format.Moments) -> MomentCertificateData:
    sense, constants, equations, measures, unknowns, matrices = certificate.program
    require(constants and all(own.integrands for own in measures), "it has no objective")
    return MomentCertificateData(
        sense,
        signed(sense, certificate.bound),
        _first_turned(sense, constants),
        equations,
        certificate.multipliers,
        tuple(
            MeasureData(
                name,
                (_turned(sense, Polynomial(integrands[0])), *polynomials_of(integrands[1:])),
                data_of(format.Problem("min", {}, support), fmpq(0)),
            )
            for name, support, integrands in measures
        ),
        unknowns=tuple((name, _first_turned(sense, own)) for name, own in unknowns),
        matrices=matrices,
    )
