"""Verifying a region of attraction, by Lyapunov's theorem.

V is zero at the equilibrium, and at least a margin that is positive elsewhere and grows without limit. So
the set ``V <= level`` is compact. On it the derivative of V along the field is negative, except at the
equilibrium. Hence no trajectory leaves the set, and each tends to the equilibrium.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from flint import fmpq, fmpq_mat

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.exact.affine import substitution_work
from moment_relax.model.program import Program
from moment_relax.proofs.certificates import statement
from moment_relax.proofs.certificates.expansion import WORK
from moment_relax.proofs.certificates.sos.data import Condition, RegionData, SosCertificateData, SosProgram
from moment_relax.proofs.certificates.sos.programs import check_point, forms_of
from moment_relax.proofs.certificates.structure import check_monomials
from moment_relax.proofs.certificates.verification import Verification, refusal
from moment_relax.runtime.errors import Flaw, require


def derivative_along(function: Polynomial, field: Sequence[Polynomial]) -> Polynomial:
    return Polynomial.sum(function.derivative(i) * component for i, component in enumerate(field))


def affine_images(offset: Sequence[fmpq], matrix: Sequence[Sequence[fmpq]]) -> list[Polynomial]:
    """The entries of ``offset + matrix @ w``, as polynomials in w."""
    return [
        Polynomial({(): shift} | {(j,): entry for j, entry in enumerate(row)})
        for shift, row in zip(offset, matrix, strict=True)
    ]


def check_region_structure(data: RegionData) -> None:
    size = len(data.variables)
    counts = {len(set(data.variables)), len(data.field), len(data.equilibrium), len(data.axes)}
    require(size and counts | set(map(len, data.axes)) == {size}, "its parts differ in their variables")
    for polynomial in (*data.field, data.lyapunov, *data.margins):
        check_monomials(polynomial.terms, size)


def region_program(data: RegionData) -> SosProgram:
    """The two conditions on the Lyapunov function, in the coordinates w. It has no unknowns."""
    images, size = affine_images(data.equilibrium, data.axes), len(data.variables)
    terms = len(data.lyapunov.terms) * sum(len(component.terms) for component in data.field)
    require(terms <= WORK, "its derivative is too large to multiply out")
    rate = derivative_along(data.lyapunov, data.field)
    work = substitution_work(data.lyapunov, images) + substitution_work(rate, images)
    require(work <= WORK, "its functions are too large to multiply out")
    function, everywhere = data.lyapunov.substitute(images), Program(size, Polynomial())
    inside = everywhere if data.level is None else Program(size, Polynomial(), (data.level - function,))
    positive = Condition(((function - data.margins[0],),), everywhere)
    falling = Condition(((-rate.substitute(images) - data.margins[1],),), inside)
    return SosProgram(data.variables, (), Polynomial(), (positive, falling))


def check_region(data: RegionData) -> None:
    """Raise `Flaw` unless the region is proved."""
    check_region_structure(data)
    require(not any(f.exact_value(data.equilibrium) for f in data.field), "its point is no equilibrium")
    require(not data.lyapunov.exact_value(data.equilibrium), "its function is not zero at the equilibrium")
    require(data.level is None or data.level > 0, "its level is not positive")
    require(fmpq_mat(data.axes).det(), "its axes are dependent")
    for margin in data.margins:
        is_even = all(len(set(m)) == 1 and len(m) % 2 == 0 and c > 0 for m, c in margin.terms.items())
        require(is_even and len(margin.support) == len(data.variables), "a margin is not positive definite")
    require(data.point, "it has no squares")
    assert data.point is not None
    check_point(forms_of(SosCertificateData(region_program(data), data.scalings, data.point)), data.point)


def verify(data: RegionData) -> Verification:
    try:
        check_region(data)
    except Flaw as flaw:
        return refusal("min", flaw)
    names = statement.quoted_names(data.variables)
    system = statement.abridged(
        f"{name}' = {statement.text(f, names)}" for name, f in zip(names, data.field, strict=True)
    )
    start = "" if data.level is None else f" that starts in the bounded set V <= {data.level} stays in it and"
    return Verification(
        True,
        math.inf if data.level is None else statement.user_bound("min", data.level),
        False,
        f"Proved: every trajectory of {system}{start} tends to ({', '.join(map(str, data.equilibrium))}), "
        f"by its Lyapunov function V of degree {data.lyapunov.degree}.",
    )
