"""Whether the parts of a certificate fit together, so that it states anything at all."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from moment_relax.algebra.polynomial import ONE, Monomial
from moment_relax.functions import FUNCTIONS
from moment_relax.model.parsing.limits import MAX_DEGREE
from moment_relax.model.program import Program
from moment_relax.proofs.certificates.data import CertificateData, Fact, Gram, MomentCertificateData, Square
from moment_relax.runtime.errors import Flaw, require


def check_structure(data: CertificateData) -> None:
    """Raise `Flaw` unless every index, shape and name makes sense."""
    program, size = data.program, data.program.size
    require(data.sense in ("min", "max"), "the sense is neither 'min' nor 'max'")
    require(len(data.variables) == len(set(data.variables)) == size, "each variable needs a name of its own")
    require(len(data.images) == len(data.box.lower) == len(data.box.upper) == size, "a variable is missing")
    require(all(0 <= index < size for index in data.kept), "a kept variable does not exist")
    require(all(0 <= j < len(data.kept) for j in data.sphere or ()), "the sphere has no such variable")
    require(0 <= data.power <= MAX_DEGREE, "the power is out of range")
    check_program(program)
    if data.fractions is not None:
        base, quotients = data.fractions.base, data.fractions.quotients
        require(
            base.size == size - data.fractions.lifted * len(quotients), "its fractions have other variables"
        )
        require(all(own.sign in (-1, 0, 1) for own in quotients), "a fraction has no sign")
        check_program(base)
        check_monomials(
            (m for own in quotients for m in (*own.numerator.terms, *own.denominator.terms)), base.size
        )
    for image in data.images:
        check_monomials(image.terms, len(data.kept))
        require(image.degree <= 1, "an image is not affine")
    for square in data.squares:
        rows = _checked_rows(data, square)
        require(square.factor.ndim == 2 and len(square.factor) == rows, "a factor does not match its basis")
        require(np.isfinite(square.factor).all(), "a factor is not finite")
    for gram in data.grams:
        widths = set(map(len, (*gram.face, *gram.matrix)))
        fits = 0 < len(gram.matrix) <= len(gram.face) == _checked_rows(data, gram)
        require(fits and widths == {len(gram.matrix)}, "a Gram matrix does not match its basis")
        require(gram.matrix == tuple(zip(*gram.matrix, strict=True)), "a Gram matrix is not symmetric")
    for tangent in data.tangents:
        for fact in (tangent.cone, tangent.sign):
            require(fact.kind in ("inequality", "equation"), "a tangent is not of a constraint")
            _check_fact(data, fact)
        require(len(tangent.squares) == len(tangent.direction), "a tangent does not match its cone")
        check_monomials(tangent.polynomial.terms, size)
    for images, signs in data.symmetries:
        fits = sorted(images) == list(data.kept) == list(range(size)) and len(signs) == size
        require(fits, "a symmetry does not permute the variables")
    if data.twins is not None:
        require(
            list(data.kept) == list(range(size)) and data.twins.size == size,
            "its twins are of other variables",
        )
        check_monomials(data.twins.classes, size)
    for multiple in data.multiples:
        _check_fact(data, multiple.fact)
        check_monomials(multiple.multiplier.terms, len(data.kept))


def check_moment_structure(data: MomentCertificateData) -> None:
    counts = {len(data.equations) + 1, len(data.multipliers) + 1, *(len(m.integrands) for m in data.measures)}
    counts |= {len(coefficients) for _, coefficients in data.unknowns}
    require(counts == {len(data.constants)}, "its constraints, multipliers and integrands differ in number")
    require(data.sense in ("min", "max"), "the sense is neither 'min' nor 'max'")
    for measure in data.measures:
        check_structure(own := measure.certificate)
        require(own.program.denominator == ONE and own.fractions is None, "a measure's program has fractions")
        check_monomials((m for p in measure.integrands for m in p.terms), own.program.size)


def check_program(program: Program) -> None:
    require(
        all(0 <= index < program.size for index in program.integers), "an integer variable does not exist"
    )
    for polynomial in program.polynomials():
        check_monomials(polynomial.terms, program.size)
    for matrix in program.matrices:
        require(matrix and all(len(row) == len(matrix) for row in matrix), "a matrix is not square")
        require(list(map(tuple, matrix)) == list(zip(*matrix, strict=True)), "a matrix is not symmetric")
    _check_definitions(program)


def _check_definitions(program: Program) -> None:
    """Each gives one variable its value from those before it, so that any point has all of these values."""
    later = {definition.variable for definition in program.definitions}
    require(len(later) == len(program.definitions), "a variable is defined twice")
    for own in program.definitions:
        require(
            own.kind in FUNCTIONS and 0 <= own.variable < program.size,
            "a definition is of no known kind or variable",
        )
        require(
            1 <= own.degree <= MAX_DEGREE and own.function.takes(len(own.arguments)),
            "a definition is malformed",
        )
        for argument in own.arguments:
            check_monomials(argument.terms, program.size)
            require(later.isdisjoint(argument.support), "a definition rests on itself or on a later one")
        later.remove(own.variable)


def check_monomials(monomials: Iterable[Monomial], size: int) -> None:
    for monomial in monomials:
        if len(monomial) > MAX_DEGREE:
            raise Flaw(f"a monomial has a degree above {MAX_DEGREE}")
        if list(monomial) != sorted(monomial):
            raise Flaw("a monomial's variables are not in ascending order")
        if monomial and (monomial[0] < 0 or monomial[-1] >= size):
            raise Flaw("a monomial has no such variable")


def _checked_rows(data: CertificateData, square: Square | Gram) -> int:
    rows = len(square.basis)
    for fact in square.facts:
        _check_fact(data, fact)
        if fact.kind == "matrix":
            require(len(square.facts) == 1, "a matrix is multiplied by another fact")
            rows *= len(data.program.matrices[fact.number])
    check_monomials(square.basis, len(data.kept) + len(data.twins.means if data.twins else ()))
    return rows


def _check_fact(data: CertificateData, fact: Fact) -> None:
    named: dict[str, tuple[object, ...]] = {
        "inequality": data.program.inequalities,
        "equation": data.program.equations,
        "matrix": data.program.matrices,
        "lower": data.box.lower,
        "upper": data.box.upper,
        "cutoff": (data.cutoff,),
        "tangent": data.tangents,
    }
    known = named.get(fact.kind, ())
    if not 0 <= fact.number < len(known) or known[fact.number] is None:
        raise Flaw(f"there is no fact {fact.kind[:20]!r} with number {str(fact.number)[:20]}")
