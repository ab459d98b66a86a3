"""Verifying a bound or an infeasibility of a sum-of-squares program, from its functionals.

A functional L that is nonnegative on every term that a condition may add up from is nonnegative on its form.
Summed over the conditions, that is a linear inequality which all feasible unknowns satisfy.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement
from math import comb

from flint import fmpq, fmpq_mat

from moment_relax.algebra.monomials import graded
from moment_relax.algebra.polynomial import ONE, Monomial, Polynomial, PolynomialMatrix, times
from moment_relax.exact.definite import is_semidefinite
from moment_relax.proofs.certificates.expansion import WORK
from moment_relax.proofs.certificates.sos.data import Separation, SosProgram
from moment_relax.proofs.certificates.sos.forms import CONSTANT, Form
from moment_relax.runtime.clock import checkpoint
from moment_relax.runtime.errors import require

_ZERO = fmpq(0)


def _applied(moments: Polynomial, polynomial: Polynomial, shift: Monomial = ()) -> fmpq:
    """``L(polynomial * shift)``."""
    known = moments.terms
    return sum((c * known.get(times(m, shift), _ZERO) for m, c in polynomial.terms.items()), _ZERO)


class _Squares:
    """The squares that may multiply one constraint: those of the combinations ``span`` of the basis."""

    def __init__(self, matrix: PolynomialMatrix, basis: Sequence[Monomial]) -> None:
        self._matrix = matrix
        self._span: fmpq_mat | None = None
        self._numbers: dict[Monomial, int] = {}
        self._pattern = [
            [self._numbers.setdefault(times(a, b), len(self._numbers)) for b in basis] for a in basis
        ]

    def check(self, moments: Polynomial, *, reduces: bool) -> None:
        """That L is nonnegative on them. If it ``reduces``, only those on which it is zero are kept."""
        checkpoint()
        values = [[[_applied(moments, g, m) for m in self._numbers] for g in row] for row in self._matrix]
        block = fmpq_mat([[own[n] for own in row for n in line] for row in values for line in self._pattern])
        if self._span is not None:
            block = self._span.transpose() * block * self._span
        echelon, rank = block.rref()
        if not rank:
            return
        rows, size = echelon.tolist()[:rank], block.nrows()
        pivots = [next(j for j, entry in enumerate(row) if entry) for row in rows]
        core = fmpq_mat([[block[i, j] for j in pivots] for i in pivots])  # it has all of the rank
        require(is_semidefinite(core), "a functional is negative on a square")
        if reduces:
            free = sorted(set(range(size)) - set(pivots))
            kernel = fmpq_mat(size, len(free))
            for column, j in enumerate(free):
                kernel[j, column] = 1
                for pivot, row in zip(pivots, rows, strict=True):
                    kernel[pivot, column] = -row[j]
            self._span = kernel if self._span is None else self._span * kernel


def _generators(form: Form, order: int) -> list[tuple[PolynomialMatrix, int]]:
    """Each constraint that squares multiply, with the degree of what is squared."""
    if form.condition.is_identity:
        return []
    matrices = [((g,),) for g in (ONE, *form.support.inequalities)] + list(form.support.matrices)
    rooms = [(2 * order - max(g.degree for row in matrix for g in row)) // 2 for matrix in matrices]
    return [(matrix, room) for matrix, room in zip(matrices, rooms, strict=True) if room >= 0]


def _work(form: Form, order: int) -> int:
    """The products of terms in checking one functional."""

    def count(degree: int) -> int:
        return len(form.tags) * comb(len(form.variables) + degree, degree)

    entries = sum((len(matrix) * count(room)) ** 2 for matrix, room in _generators(form, order))
    terms = sum(len(p.terms) for p in form.support.constraint_polynomials())
    return entries + terms * len(form.tags) * count(2 * order)


def _check_signs(form: Form, order: int, functionals: Sequence[Polynomial]) -> None:
    cones = [
        _Squares(matrix, [(*m, tag) for tag in form.tags for m in graded(form.variables, room)])
        for matrix, room in _generators(form, order)
    ]
    multiples = [
        (equation, shift + tags)
        for equation in form.support.equations
        for shift in graded(form.variables, 2 * order - equation.degree)
        for tags in combinations_with_replacement(form.tags, 2)
    ]
    for number, moments in enumerate(functionals, 1):
        if moments:
            is_zero = not any(_applied(moments, equation, shift) for equation, shift in multiples)
            require(is_zero, "a functional is not zero on a multiple of an equation")
            for cone in cones:
                cone.check(moments, reduces=number < len(functionals))


def proved_level(program: SosProgram, forms: Sequence[Form], separation: Separation) -> fmpq | None:
    """A lower bound of the objective at that order; None if nothing is feasible. Raises `Flaw`."""
    functionals, size = separation.functionals, len(program.variables)
    work = len(functionals) * sum(_work(form, form.order(separation.order)) for form in forms)
    require(work <= WORK, "its functionals are too large to check")
    for number, form in enumerate(forms):
        _check_signs(form, form.order(separation.order), [functional[number] for functional in functionals])
    *earlier, last = (
        Polynomial.sum(
            Polynomial({() if unknown == CONSTANT else (size + unknown,): _applied(moments, part)})
            for form, moments in zip(forms, functional, strict=True)
            for unknown, part in form.parts.items()
        )
        for functional in functionals
    )
    require(not any(earlier), "a reducing functional is not zero on the constraints")
    if separation.level is None:
        require(not last.degree and last.coefficient(()) < 0, "its functionals give no contradiction")
        return None
    rest = program.objective - last
    require(not rest.degree, "its last functional does not match the objective")
    return rest.coefficient(())
