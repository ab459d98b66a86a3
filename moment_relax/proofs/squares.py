"""The arguments that decide whether a polynomial is a sum of squares. Each is checked in exact arithmetic."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from flint import fmpq, fmpq_mat

from moment_relax.algebra.polynomial import Monomial, Polynomial, times
from moment_relax.exact.critical import critical_set
from moment_relax.exact.definite import is_semidefinite
from moment_relax.exact.elimination import Allowance
from moment_relax.model.program import Program
from moment_relax.proofs.algebra import Critical
from moment_relax.proofs.knowledge import Knowledge

SquareTerms = Sequence[tuple[fmpq, Polynomial]]
"""Positive weights, and the polynomials whose squares they multiply."""


@dataclass(frozen=True)
class Decision:
    """A proved answer. ``squares`` add up to the polynomial exactly, if there are any."""

    is_sos: bool
    reason: str
    squares: SquareTerms | None = None


def by_squares(polynomial: Polynomial, squares: SquareTerms | None) -> Decision | None:
    if squares is None or any(weight < 0 for weight, _ in squares):
        return None
    is_equal = Polynomial.sum(p * p * weight for weight, p in squares) == polynomial
    return Decision(True, "The squares add up to it exactly.", squares) if is_equal else None


def by_newton_polytope(basis: Sequence[Monomial]) -> Decision | None:
    """``basis`` has the monomials that squares can use, by `reduce_faces`; the polynomial is not zero."""
    reason = "No squares can give its terms: one is missing from, or negative on, its Newton polytope."
    return None if basis else Decision(False, reason)


def by_functional(
    polynomial: Polynomial, basis: Sequence[Monomial], moments: Mapping[Monomial, fmpq]
) -> Decision | None:
    """Moments that are nonnegative on every square over that basis, and negative on the polynomial."""
    is_negative = sum((c * moments[monomial] for monomial, c in polynomial.terms.items()), fmpq(0)) < 0
    if is_negative and is_semidefinite(fmpq_mat([[moments[times(a, b)] for b in basis] for a in basis])):
        return Decision(False, "A linear functional is nonnegative on every square and negative on it.")
    return None


def by_negative_value(known: Knowledge) -> Decision | None:
    """From what is known of the polynomial's minimum."""
    is_negative = known.curve is not None or (known.upper_bound is not None and known.upper_bound < 0)
    return Decision(False, "It is negative at a point.") if is_negative else None


def affine_program(polynomial: Polynomial, size: int) -> Program:
    """A program whose minimum is negative only if the polynomial is somewhere; a form loses one variable."""
    support = list(polynomial.support)
    if support and len({len(monomial) for monomial in polynomial.terms}) == 1 and polynomial.degree % 2 == 0:
        support.pop()
    images = [Polynomial({(support.index(i),) if i in support else (): 1}) for i in range(size)]
    return Program(len(support), polynomial.substitute(images))


def by_hilbert(program: Program, critical: Critical | None, allowance: Allowance) -> Decision | None:
    """In one variable, in degree 2, or in degree 4 with two, nonnegative means a sum of squares (Hilbert,
    1888).

    Args:
        program: The `affine_program`; ``critical`` holds its critical points, if they are known.
    """
    degree = program.objective.degree
    if program.size > 1 and degree > 2 and (program.size, degree) != (2, 4):
        return None
    if (critical is not None and critical.is_nonnegative()) or _keeps_its_sign(program, allowance):
        return Decision(True, "It is proved nonnegative, and so is a sum of squares by Hilbert's theorem.")
    return None


def _keeps_its_sign(program: Program, allowance: Allowance) -> bool:
    """In two or more variables, finitely many zeros cannot part a positive value from a negative one."""
    polynomial, size = program.objective, program.size
    zeros = critical_set(Program(size, Polynomial(), (), (polynomial,)), allowance) if size > 1 else None
    is_positive = polynomial.exact_value([fmpq(3 + 2 * i, 7) for i in range(size)]) > 0
    return is_positive and zeros is not None and zeros.exhaustive and not zeros.plateaus
