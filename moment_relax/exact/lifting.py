"""A program as linear rows in more variables, called columns, and the exact check of that.

The first columns are the program's variables. The next is the value t, with ``objective / denominator =
origin + unit * t``. Each further column is a product of two earlier ones, or an affine form in them. So
every column is a polynomial in the variables and t, and a row holds if it multiplies out to a constraint.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

from flint import fmpq, fmpq_mat

from moment_relax.algebra.intervals import binary_exponent
from moment_relax.algebra.polynomial import Polynomial
from moment_relax.exact.lattice import Lattice, in_whole_numbers, lattice_of, lattices
from moment_relax.functions import Function
from moment_relax.functions.product import Product, Squared
from moment_relax.model.program import Program
from moment_relax.runtime.clock import checkpoint
from moment_relax.runtime.errors import require

_MOST_PRODUCTS = 40_000_000
"""Products of terms in multiplying out all rows: about a minute, and a limit for edited files."""

_LONG_FORM = 30
"""Squares of affine forms with more terms than this are summed as a product of matrices."""


class Row(NamedTuple):
    """``form >= 0``, or ``form == 0``, for an affine form in the columns.

    It multiplies out to ``factor`` times the constraint that `sources` numbers ``source``. An inequality may
    exceed that by a quadratic with a dominant diagonal, which is never negative.
    """

    form: Polynomial
    is_equation: bool
    source: int
    factor: Polynomial


def valued(program: Program, origin: fmpq, unit: fmpq) -> Program:
    """The program with the value t as its last variable, and t's definition as its last equation."""
    value = Polynomial.variable(program.size) * unit + origin
    definition = value * program.denominator - program.objective
    return replace(program, size=program.size + 1, equations=(*program.equations, definition))


def sources(program: Program) -> tuple[list[Polynomial], int]:
    """Polynomials that are 0 and then some that are >= 0 at each feasible point; and the count of the
    first."""
    diagonals = [row[index] for matrix in program.matrices for index, row in enumerate(matrix)]
    zeros = [Polynomial(), *program.equations]
    return [*zeros, *program.inequalities, program.denominator, *diagonals], len(zeros)


@dataclass(frozen=True, eq=False)
class Lifting:
    """``size`` counts the program's variables, and ``definitions`` are those of the columns after t."""

    size: int
    origin: fmpq
    unit: fmpq
    definitions: tuple[Polynomial, ...]
    rows: tuple[Row, ...]

    @property
    def count(self) -> int:
        return self.size + 1 + len(self.definitions)

    @cached_property
    def products(self) -> dict[int, tuple[int, int]]:
        """The two factors of each column that is a product, the earlier one first."""
        numbered = enumerate(self.definitions, self.size + 1)
        return {column: (m[0], m[1]) for column, p in numbered if p.degree == 2 for m in p.terms}

    def function_of(self, column: int) -> tuple[Function, tuple[int, ...]]:
        """For a column that is a product: which function it is, and of which columns."""
        u, v = self.products[column]
        return (Squared(), (u,)) if u == v else (Product(), (u, v))

    def is_cube(self, column: int) -> bool:
        u, v = self.products[column]
        return self.products.get(v) == (u, u)

    def lattices(self, program: Program) -> dict[int, Lattice]:
        """For the columns that take only whole numbers."""
        known = lattices(valued(program, self.origin, self.unit))
        for column, definition in enumerate(self.definitions, self.size + 1) if known else ():
            if found := in_whole_numbers(lattice_of(definition, known)):
                known[column] = found
        return known

    def check(self, program: Program) -> None:
        """Raise `Flaw` unless each row holds at each feasible point of the program."""
        require(self.size == program.size and self.unit > 0, "the tree is for another problem")
        for column, definition in enumerate(self.definitions, self.size + 1):
            is_product = definition.degree == 2 and list(definition.terms.values()) == [1]
            is_earlier = all(0 <= other < column for other in definition.support)
            require(is_earlier and (is_product or definition.degree <= 1), "a column is not defined")
        known, zeros = sources(valued(program, self.origin, self.unit))
        expansion = _Expansion(self)
        for form, is_equation, source, factor in self.rows:
            is_inside = all(0 <= column < self.count for column in form.support)
            require(
                all(0 <= variable <= self.size for variable in factor.support), "a row has no such factor"
            )
            require(is_inside and form.degree <= 1 and 0 <= source < len(known), "a row is not defined")
            keeps_sign = not is_equation and not factor.degree and factor.coefficient(()) >= 0
            require(source < zeros or keeps_sign, "a row turns an inequality round")
            excess = expansion.of(form) - expansion.times(factor, known[source])
            require(not excess or (not is_equation and _is_dominant(excess)), "a row does not follow")


class _Expansion:
    """Multiplies out affine forms in the columns."""

    def __init__(self, lifting: Lifting) -> None:
        self._lifting, self._work = lifting, 0
        self._known = {column: Polynomial.variable(column) for column in range(lifting.size + 1)}

    def times(self, left: Polynomial, right: Polynomial) -> Polynomial:
        self._work += len(left.terms) * len(right.terms) * (1 + (left.degree + right.degree) // 20)
        require(self._work <= _MOST_PRODUCTS, "its rows are too large to multiply out")
        return left * right

    def _column(self, column: int) -> Polynomial:
        lifting = self._lifting
        if column not in self._known:
            if factors := lifting.products.get(column):
                self._known[column] = self.times(*map(self._column, factors))
            else:
                self._known[column] = self.of(lifting.definitions[column - lifting.size - 1])
        return self._known[column]

    def of(self, form: Polynomial) -> Polynomial:
        checkpoint()
        parts, squares = [Polynomial.constant(form.coefficient(()))], []
        for column in form.support:
            weight, (u, v) = form.terms[(column,)], self._lifting.products.get(column, (0, 1))
            if u == v and (root := self._column(u)).degree == 1 and len(root.terms) > _LONG_FORM:
                squares.append((weight, root))
            else:
                parts.append(self.times(self._column(column), Polynomial.constant(weight)))
        return Polynomial.sum([*parts, _sum_of_squares(squares)])


def _sum_of_squares(squares: Sequence[tuple[fmpq, Polynomial]]) -> Polynomial:
    if not squares:
        return Polynomial()
    basis = sorted({monomial for _, root in squares for monomial in root.terms})
    require(len(basis) * max(len(basis), len(squares)) <= _MOST_PRODUCTS, "its squares are too large")
    rows = [[root.coefficient(monomial) for monomial in basis] for _, root in squares]
    weighted = [[weight * entry for entry in row] for (weight, _), row in zip(squares, rows, strict=True)]
    gram = (fmpq_mat(rows).transpose() * fmpq_mat(weighted)).tolist()
    return Polynomial(
        {
            a + b: gram[i][j] * (1 + (i < j))
            for i, a in enumerate(basis)
            for j, b in enumerate(basis)
            if i <= j
        }
    )


def _is_dominant(quadratic: Polynomial) -> bool:
    """Whether its matrix on (1, x), scaled to a diagonal near 1, is diagonally dominant."""
    if quadratic.degree > 2:
        return False
    entries = {(*m, -1, -1)[:2]: value for m, value in quadratic.terms.items()}
    room = {i: value for (i, j), value in entries.items() if i == j}
    if any(value < 0 for value in room.values()) or not all(i in room and j in room for i, j in entries):
        return False
    scales = {i: fmpq(2) ** -(binary_exponent(value) // 2) for i, value in room.items()}
    for (i, j), value in entries.items():
        if i != j:
            room[i] -= abs(value) / 2 * scales[j] / scales[i]
            room[j] -= abs(value) / 2 * scales[i] / scales[j]
    return all(value >= 0 for value in room.values())
