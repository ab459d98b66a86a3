"""Whether the parts of these certificates fit together, so that they state anything at all."""

from __future__ import annotations

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.model.options import HIGHEST_ORDER
from moment_relax.model.program import Program
from moment_relax.proofs.certificates.sos.data import (
    RegionData,
    SosCertificateData,
)
from moment_relax.proofs.certificates.structure import check_monomials, check_program
from moment_relax.runtime.errors import require


def check_scalings(data: SosCertificateData) -> None:
    conditions, size = data.program.conditions, len(data.program.variables)
    require(len(data.scalings) == len(conditions), "a constraint has no scaling")
    for condition, scaling in zip(conditions, data.scalings, strict=True):
        counts = len(scaling.centre), len(scaling.scale), len(scaling.rows)
        require(counts == (size, size, len(condition.matrix)), "a scaling does not match its constraint")
        require(all(factor > 0 for factor in scaling.scale + scaling.rows), "a scale is not positive")


def check_sos_structure(data: SosCertificateData) -> None:
    """Raise `Flaw` unless the program is one, and the parts of the certificate fit it."""
    program, size = data.program, len(data.program.variables)
    names = program.variables + program.unknowns
    require(program.sense in ("min", "max"), "the sense is neither 'min' nor 'max'")
    require(len(set(names)) == len(names), "each variable and unknown needs a name of its own")
    check_monomials(program.objective.terms, len(names))
    is_linear = program.objective.degree <= 1 and min(program.objective.support, default=size) >= size
    require(is_linear, "the objective is not linear in the unknowns")
    for condition in program.conditions:
        support, matrix = condition.support, condition.matrix
        require(support.size == size, "a set has other variables than the program")
        check_program(support)
        check_program(Program(len(names), Polynomial(), matrices=(matrix,)))
        is_affine = all(len(m) < 2 or m[-2] < size for row in matrix for p in row for m in p.terms)
        require(is_affine, "a constraint multiplies two unknowns")
        is_plain = len(matrix) == 1 and not condition.has_multipliers
        require(is_plain or not condition.is_identity, "an identity has a set or a matrix")
    check_scalings(data)
    for assignment in filter(None, (data.point, data.ray)):
        require(len(assignment.values) == len(program.unknowns), "an unknown has no value")
        require(len(assignment.terms) == len(program.conditions), "a constraint has no terms")
    if (separation := data.separation) is not None:
        require(0 <= separation.order <= HIGHEST_ORDER, "the order is out of range")
        fits = set(map(len, separation.functionals)) == {len(program.conditions)}
        require(fits, "a functional does not match the constraints")


def check_region_structure(data: RegionData) -> None:
    size = len(data.variables)
    counts = {len(set(data.variables)), len(data.field), len(data.equilibrium), len(data.axes)}
    require(size and counts | set(map(len, data.axes)) == {size}, "its parts differ in their variables")
    for polynomial in (data.lyapunov, *data.margins):
        check_monomials(polynomial.terms, size)
    for polynomial in data.field:
        check_monomials(polynomial.terms, size + len(data.setting.others))
