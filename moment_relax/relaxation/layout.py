"""A relaxation described by polynomials and monomial bases, before any matrix is built.

L is the Riesz functional of the unknown moments.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from moment_relax.algebra.polynomial import ONE, Monomial, Polynomial, PolynomialMatrix

NO_CLIQUE = -1
"""The clique of a constraint whose terms lie in several."""

OF_THE_BOX = -1
"""The source of a limit that the box sets to one monomial."""


@dataclass(frozen=True)
class Localizer:
    """The constraint that ``L(kron(matrix, basis basis^T))`` is positive semidefinite.

    ``source`` numbers the inequality or matrix of the program (the matrices come after the
    inequalities); it is None for a moment matrix, and may be `OF_THE_BOX`.
    """

    matrix: PolynomialMatrix
    basis: tuple[Monomial, ...]
    source: int | None = None
    clique: int = 0

    @property
    def size(self) -> int:
        return len(self.matrix) * len(self.basis)


def moment_matrix(basis: Iterable[Monomial], clique: int = 0) -> Localizer:
    """The moment matrix: its entry (a, b) is ``L(a * b)``, for the monomials a and b of the basis."""
    return localizing_matrix(ONE, basis, None, clique)


def localizing_matrix(
    constraint: Polynomial | PolynomialMatrix,
    basis: Iterable[Monomial],
    source: int | None = None,
    clique: int = 0,
) -> Localizer:
    """The localizing matrix of ``constraint >= 0``: its entry (a, b) is ``L(constraint * a * b)``.

    A matrix constraint gives such a block for each of its own entries.
    """
    matrix = ((constraint,),) if isinstance(constraint, Polynomial) else constraint
    return Localizer(matrix, tuple(basis), source, clique)


@dataclass(frozen=True)
class Vanishing:
    """The constraints ``L(equation * shift) = 0``; ``source`` numbers the equation in the program."""

    equation: Polynomial
    shifts: tuple[Monomial, ...]
    source: int = 0


@dataclass(frozen=True)
class RewriteRule:
    """An equation in one variable, used to rewrite that variable's high powers wherever they occur."""

    equation: Polynomial
    source: int


@dataclass(frozen=True)
class Layout:
    """Minimize ``L(objective)`` subject to ``L(normalizer) = 1`` and the listed constraints.

    With ``symmetric``, the moments that occur nowhere are zero by sign symmetry rather than unknown.
    """

    objective: Polynomial
    normalizer: Polynomial
    localizers: tuple[Localizer, ...]
    vanishing: tuple[Vanishing, ...] = ()
    rules: tuple[RewriteRule, ...] = ()
    cliques: tuple[tuple[int, ...], ...] = ()
    order: int = 0
    symmetric: bool = False
