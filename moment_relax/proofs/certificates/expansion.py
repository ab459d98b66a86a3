"""Multiplying out the two sides of a certificate's identity, exactly."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from itertools import product

import numpy as np
from flint import fmpq, fmpq_mat, fmpz, fmpz_mat

from moment_relax.algebra.polynomial import ONE, Floats, Monomial, Polynomial, PolynomialMatrix, times
from moment_relax.exact.affine import substitution_work
from moment_relax.exact.definite import is_semidefinite
from moment_relax.proofs.certificates.data import CertificateData, Fact, Gram, Multiple, Square
from moment_relax.runtime.clock import checkpoint
from moment_relax.runtime.errors import require

FACTOR_BITS = 120
"""A factor is cut to this many bits below its largest entry. Any factor gives a square, so this only
moves a negligible amount into the residual, and it keeps the integers short."""
WORK = 40_000_000
"""Products of short terms in one verification: about a minute, and ten times what the largest
relaxations need. A small file can otherwise ask for any amount."""


class Identity:
    """The polynomials in z that a certificate speaks of.

    The left side, less the exact Gram terms, is ``target``. Lowering the level by d adds ``d * unit`` to
    it; for an infeasibility the unit is 1.
    """

    def __init__(self, data: CertificateData) -> None:
        self._data = data
        self._work = 0
        self._substituted: dict[Polynomial, Polynomial] = {}
        self.target, self.unit, self.denominator = -ONE, ONE, ONE
        if data.level is not None:
            sphere = ONE + Polynomial({(j, j): 1 for j in data.sphere or range(len(data.kept))})
            self._spend(math.comb(len(data.kept) + data.power, data.power) * len(data.kept))
            weight = self._product([sphere] * data.power)
            excess = data.program.objective - data.program.denominator * data.level
            self.denominator = self.substituted(data.program.denominator)
            self.target = self._product([weight, self.substituted(excess)])
            self.unit = self._product([weight, self.denominator])
        self.target -= Polynomial.sum(part for gram in data.grams for part in self._gram_parts(gram))

    def substituted(self, polynomial: Polynomial) -> Polynomial:
        """A polynomial in x, written in z."""
        if polynomial not in self._substituted:
            self._spend(substitution_work(polynomial, self._data.images))
            self._substituted[polynomial] = polynomial.substitute(self._data.images)
        return self._substituted[polynomial]

    def facts(self, facts: Sequence[Fact]) -> PolynomialMatrix:
        """The product of facts as a matrix, which is 1 x 1 unless the fact is a matrix."""
        if facts and facts[0].kind == "matrix":
            matrix = self._data.program.matrices[facts[0].number]
            return tuple(tuple(map(self.substituted, row)) for row in matrix)
        return ((self._product(self.substituted(self._in_x(fact)) for fact in facts),),)

    def squares(self, squares: Iterable[Square]) -> Polynomial:
        return Polynomial.sum(part for square in squares for part in self._square_parts(square))

    def multiples(self, multiples: Iterable[Multiple]) -> Polynomial:
        return Polynomial.sum(self._product([m.multiplier, self.facts([m.fact])[0][0]]) for m in multiples)

    def _in_x(self, fact: Fact) -> Polynomial:
        program, box = self._data.program, self._data.box
        if fact.kind in ("inequality", "equation"):
            return (program.inequalities if fact.kind == "inequality" else program.equations)[fact.number]
        if fact.kind == "cutoff":
            assert self._data.cutoff is not None
            return program.at_most(self._data.cutoff)
        end = (box.lower if fact.kind == "lower" else box.upper)[fact.number]
        assert end is not None
        return (Polynomial.variable(fact.number) - end) * (1 if fact.kind == "lower" else -1)

    def _square_parts(self, square: Square) -> Iterator[Polynomial]:
        if square.weight == 0 or not square.factor.any():
            return
        rows, columns = square.factor.shape
        self._spend(rows**2 * (1 + columns // 200 + max(map(len, square.basis)) // 20))
        integers, step = _integer_matrix(square.factor)
        yield from self._parts(square, (integers * integers.transpose()).tolist(), square.weight * step**2)

    def _gram_parts(self, gram: Gram) -> Iterator[Polynomial]:
        face, matrix = fmpq_mat(gram.face), fmpq_mat(gram.matrix)
        bits = max(value.height_bits() for value in (*face.entries(), *matrix.entries()))
        self._spend(len(gram.face) ** 2 * (1 + len(gram.matrix) // 20) * (1 + bits // 500))
        require(is_semidefinite(matrix), "a Gram matrix is not positive semidefinite")
        integers, divisor = (face * matrix * face.transpose()).numer_denom()
        return self._parts(gram, integers.tolist(), fmpq(1, divisor))

    def _parts(self, term: Square | Gram, gram: list[list[fmpz]], unit: fmpq) -> Iterator[Polynomial]:
        matrix, size = self.facts(term.facts), len(term.basis)
        for i, j in product(range(len(matrix)), repeat=2):
            if i <= j and matrix[i][j]:
                block = [row[j * size : (j + 1) * size] for row in gram[i * size : (i + 1) * size]]
                entry = matrix[i][j] * (unit * (1 if i == j else 2))
                yield self._product([_quadratic_form(block, term.basis), entry])

    def _product(self, factors: Iterable[Polynomial]) -> Polynomial:
        result = ONE
        for factor in factors:
            if result is ONE:
                result = factor
            else:
                length = 1 + (_bits(result) + _bits(factor)) // 2000 + (result.degree + factor.degree) // 20
                self._spend(len(result.terms) * len(factor.terms) * length)
                result = result * factor
        return result

    def _spend(self, work: int) -> None:
        checkpoint()
        self._work += work
        require(self._work <= WORK, "its identity is too large to multiply out")


def _bits(polynomial: Polynomial) -> int:
    return max((value.height_bits() for value in polynomial.terms.values()), default=0)


def _integer_matrix(factor: Floats) -> tuple[fmpz_mat, fmpq]:
    """Integers and a step whose product is the factor, to `FACTOR_BITS` bits."""
    exponent = math.frexp(np.abs(factor).max())[1] - FACTOR_BITS
    entries = np.ldexp(factor.astype(float), -exponent).ravel().tolist()
    return fmpz_mat(factor.shape[0], factor.shape[1], list(map(int, entries))), fmpq(2) ** exponent


def _quadratic_form(block: list[list[fmpz]], basis: Sequence[Monomial]) -> Polynomial:
    sums: dict[Monomial, fmpz] = {}
    for a, left in enumerate(basis):
        for b in range(a + 1):
            monomial = times(left, basis[b])
            value = block[a][b] if a == b else block[a][b] + block[b][a]
            sums[monomial] = sums[monomial] + value if monomial in sums else value
    return Polynomial({monomial: fmpq(value) for monomial, value in sums.items()})
