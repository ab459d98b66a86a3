"""A relaxation described by polynomials and lists of words, before any matrix is built.

L is the Riesz functional of the unknown moments.
"""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache

from moment_relax.algebra.interface import Algebra, Transform, Word
from moment_relax.algebra.monomials import MONOMIALS
from moment_relax.algebra.permutations import Group
from moment_relax.algebra.polynomial import ONE, Monomial, Polynomial, PolynomialMatrix

NO_CLIQUE = -1
"""The clique of a constraint whose terms lie in several."""

OF_THE_BOX = -1
"""The source of a limit that the box sets to one monomial."""


@dataclass(frozen=True)
class Block:
    """The condition that the matrix of all ``L(adjoint(a) * constraint * b)`` is positive semidefinite.

    Attributes:
        constraint: A symmetric matrix, which is 1 x 1 for an inequality. Each entry gives such a submatrix.
        words: The rows a and b, unless there is a transform.
        transform: Its rows are the coefficients of the words in the block's rows.
        source: The number of the inequality or matrix in the program, where matrices come after the
            inequalities. It is None for a moment matrix, and may be `OF_THE_BOX`.
    """

    constraint: PolynomialMatrix
    words: tuple[Word, ...]
    transform: Transform | None = None
    source: int | None = None
    clique: int = 0

    @property
    def size(self) -> int:
        return len(self.constraint) * len(self.words if self.transform is None else self.transform)


def moment_matrix(basis: Iterable[Monomial], clique: int = 0) -> Block:
    """The moment matrix: its entry (a, b) is ``L(a * b)``, for the monomials a and b of the basis."""
    return localizing_matrix(ONE, basis, None, clique)


def localizing_matrix(
    constraint: Polynomial | PolynomialMatrix,
    basis: Iterable[Monomial],
    source: int | None = None,
    clique: int = 0,
) -> Block:
    """The localizing matrix of ``constraint >= 0``: its entry (a, b) is ``L(constraint * a * b)``.

    A matrix constraint gives such a block for each of its own entries.
    """
    matrix = ((constraint,),) if isinstance(constraint, Polynomial) else constraint
    return Block(matrix, tuple(basis), source=source, clique=clique)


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
    The terms of all polynomials here are words of the ``algebra``. Only monomials can have ``rules``, or a
    ``group``, under which L is invariant.
    """

    objective: Polynomial
    normalizer: Polynomial
    blocks: tuple[Block, ...]
    vanishing: tuple[Vanishing, ...] = ()
    rules: tuple[RewriteRule, ...] = ()
    cliques: tuple[tuple[int, ...], ...] = ()
    order: int = 0
    symmetric: bool = False
    algebra: Algebra = MONOMIALS
    group: Group | None = None

    def in_basis(self, algebra: Algebra) -> Layout:
        """The same relaxation in another basis of the polynomials, in which the rules' variables keep their
        powers. That takes lists of monomials that hold their own divisors, or those of their parity."""
        change = cache(algebra.expressed)
        blocks = (
            replace(own, constraint=tuple(tuple(map(change, row)) for row in own.constraint))
            for own in self.blocks
        )
        return replace(
            self,
            objective=change(self.objective),
            normalizer=change(self.normalizer),
            blocks=tuple(blocks),
            vanishing=tuple(replace(own, equation=change(own.equation)) for own in self.vanishing),
            algebra=algebra,
        )
