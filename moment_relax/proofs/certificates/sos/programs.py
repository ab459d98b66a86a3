"""Verifying the certificate of a sum-of-squares program."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

from flint import fmpq

from moment_relax.algebra.polynomial import ONE, Polynomial, to_float
from moment_relax.exact.box import Box
from moment_relax.model.options import HIGHEST_ORDER
from moment_relax.model.program import Program
from moment_relax.proofs.certificates import statement
from moment_relax.proofs.certificates.data import CertificateData
from moment_relax.proofs.certificates.expansion import WORK, Identity
from moment_relax.proofs.certificates.sos.data import (
    Assignment,
    Condition,
    SosCertificateData,
    SosProgram,
    Terms,
)
from moment_relax.proofs.certificates.sos.forms import Form, form_work
from moment_relax.proofs.certificates.sos.functionals import proved_level
from moment_relax.proofs.certificates.structure import check_monomials, check_program, check_structure
from moment_relax.proofs.certificates.verification import Verification, refusal
from moment_relax.runtime.clock import checkpoints
from moment_relax.runtime.errors import Flaw, require


def check_sos_structure(data: SosCertificateData) -> None:
    """Raise `Flaw` unless the program is one, and the parts of the certificate fit it."""
    program, size = data.program, len(data.program.variables)
    names = program.variables + program.unknowns
    require(program.sense in ("min", "max"), "the sense is neither 'min' nor 'max'")
    require(len(set(names)) == len(names), "each variable and unknown needs a name of its own")
    check_monomials(program.objective.terms, len(names))
    is_linear = program.objective.degree <= 1 and min(program.objective.support, default=size) >= size
    require(is_linear, "the objective is not linear in the unknowns")
    require(len(data.scalings) == len(program.conditions), "a constraint has no scaling")
    for condition, scaling in zip(program.conditions, data.scalings, strict=True):
        support, matrix = condition.support, condition.matrix
        require(support.size == size, "a set has other variables than the program")
        check_program(support)
        check_program(Program(len(names), Polynomial(), matrices=(matrix,)))
        is_affine = all(len(m) < 2 or m[-2] < size for row in matrix for p in row for m in p.terms)
        require(is_affine, "a constraint multiplies two unknowns")
        is_plain = len(matrix) == 1 and not condition.has_multipliers
        require(is_plain or not condition.is_identity, "an identity has a set or a matrix")
        counts = len(scaling.centre), len(scaling.scale), len(scaling.rows)
        require(counts == (size, size, len(matrix)), "a scaling does not match its constraint")
        require(all(factor > 0 for factor in scaling.scale + scaling.rows), "a scale is not positive")
    for assignment in filter(None, (data.point, data.ray)):
        require(len(assignment.values) == len(program.unknowns), "an unknown has no value")
        require(len(assignment.terms) == len(program.conditions), "a constraint has no terms")
    if (separation := data.separation) is not None:
        require(0 <= separation.order <= HIGHEST_ORDER, "the order is out of range")
        fits = set(map(len, separation.functionals)) == {len(program.conditions)}
        require(fits, "a functional does not match the constraints")


def forms_of(data: SosCertificateData) -> list[Form]:
    check_sos_structure(data)
    require(
        sum(map(form_work, checkpoints(data.program.conditions), data.scalings)) <= WORK,
        "it is too large to scale",
    )
    return list(map(Form, data.program.conditions, data.scalings))


def _check_terms(form: Form, polynomial: Polynomial, terms: Terms) -> None:
    """That they add up to the polynomial: a certificate of the bound 0, with no box and no residual."""
    if form.condition.is_identity or not (terms.grams or terms.multiples):
        require(not polynomial, "a constraint does not hold")
        return
    size = form.tags.stop
    data = CertificateData(
        program=replace(form.support, size=size, objective=polynomial, denominator=ONE),
        variables=tuple(map(str, range(size))),
        sense="min",
        level=fmpq(0),
        kept=tuple(range(size)),
        images=tuple(map(Polynomial.variable, range(size))),
        box=Box.whole(size),
        cutoff=None,
        power=0,
        squares=(),
        multiples=terms.multiples,
        grams=terms.grams,
    )
    check_structure(data)
    require(all(m.fact.kind == "equation" for m in terms.multiples), "a multiple is not one of an equation")
    identity = Identity(data)
    require(identity.target == identity.multiples(terms.multiples), "the terms of a constraint do not add up")


def check_point(forms: Sequence[Form], point: Assignment) -> None:
    for form, terms in zip(forms, point.terms, strict=True):
        _check_terms(form, form.at(point.values), terms)


def check_ray(program: SosProgram, forms: Sequence[Form], ray: Assignment) -> None:
    require(program.value(ray.values) < program.objective.coefficient(()), "its ray does not improve")
    for form, terms in zip(forms, ray.terms, strict=True):
        _check_terms(form, form.at(ray.values, constant=0), terms)


def scope(program: SosProgram, order: int) -> str:
    """The certificates that a bound or an infeasibility speaks of."""
    return f"with certificates of {f'degree {2 * order}' if program.has_multipliers else 'any degree'}"


def _condition_text(condition: Condition, names: Sequence[str]) -> str:
    matrix, where = condition.matrix, statement.abridged(statement.each_constraint(condition.support, names))
    subject = (
        statement.text(matrix[0][0], names) if len(matrix) == 1 else statement.matrix_text(matrix, names)
    )
    return f"{subject} == 0" if condition.is_identity else f"sos({subject}{f', on=[{where}]' * bool(where)})"


def verify(data: SosCertificateData) -> Verification:
    program, point, separation = data.program, data.point, data.separation
    sign, level = -1 if program.sense == "max" else 1, None
    try:
        forms = forms_of(data)
        require(point or separation, "it claims nothing")
        if point is not None:
            check_point(forms, point)
            require(separation is None or separation.level is not None, "it claims both a point and none")
        if data.ray is not None:
            require(point, "its ray starts from no point")
            check_ray(program, forms, data.ray)
        if separation is not None and (level := proved_level(program, forms, separation)) is not None:
            require(separation.level is not None and level >= separation.level, "it proves a weaker bound")
    except Flaw as flaw:
        return refusal(program.sense, flaw)
    names = statement.quoted_names(program.variables + program.unknowns)
    objective = statement.text(program.objective * sign, names)
    listed = statement.abridged(_condition_text(condition, names) for condition in program.conditions)
    variables = statement.abridged(names[: len(program.variables)])
    claims, bound = [], -sign * math.inf
    if point is not None:
        value = f", with {objective} = {sign * to_float(program.value(point.values)) + 0.0!r}"
        claims.append(f"its unknowns satisfy the constraints{value * bool(program.objective.degree)}")
    if data.ray is not None:
        claims.append("the objective improves without limit along a ray from there")
    if separation is not None:
        bound = sign * math.inf if level is None else statement.user_bound(program.sense, level)
        claim = f"{objective} {'<=' if sign < 0 else '>='} {bound!r} for all unknowns that"
        subject = "no unknowns" if level is None else claim
        claims.append(f"{subject} satisfy the constraints {scope(program, separation.order)}")
    message = f"Proved: {'; '.join(claims)}. In the variables [{variables}], the constraints are [{listed}]."
    return Verification(True, bound, bound == sign * math.inf, message)
