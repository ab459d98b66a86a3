"""Multiplying out the two sides of a certificate's identity, to see what its residual will be."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from flint import fmpq, fmpq_mat

from moment_relax.algebra.chebyshev import in_monomials
from moment_relax.algebra.interface import Algebra
from moment_relax.algebra.polynomial import ONE, Floats, Polynomial, PolynomialMatrix
from moment_relax.checker.flaws import spend
from moment_relax.checker.format import Matrix, Squares
from moment_relax.checker.matrices import quadratic_forms
from moment_relax.checker.polynomials import product
from moment_relax.checker.symmetry import averaged
from moment_relax.exact.affine import substitution_work
from moment_relax.proofs.certificates.data import CertificateData, Fact, Gram, Multiple, Square

_FACTOR_BITS, _MANY_ENTRIES, _FEWER_BITS = 120, 100_000, 53
"""A factor is cut to so many bits below its largest entry, and one with many entries to fewer. Any factor
gives a square, so this only moves a negligible amount into the residual, and it keeps the file short."""


@dataclass(frozen=True, eq=False)
class SquareOfWords(Square):
    """Its basis has words of another basis of the polynomials. The checker gets it in monomials, exactly."""

    algebra: Algebra


class Identity:
    """The polynomials in z that a certificate speaks of.

    The left side, less the exact Gram terms, is ``target``. Lowering the level by d adds ``d * unit`` to
    it; for an infeasibility the unit is 1. The ``weight`` is the power of the sphere.
    """

    def __init__(self, data: CertificateData) -> None:
        self._data = data
        self._substituted: dict[Polynomial, Polynomial] = {}
        self._exact: dict[Square | Gram, tuple[fmpq, Squares] | None] = {}
        self.target, self.unit, self.weight, self.denominator = -ONE, ONE, ONE, ONE
        if data.level is not None:
            sphere = ONE + Polynomial({(j, j): 1 for j in data.sphere or range(len(data.kept))})
            spend(math.comb(len(data.kept) + data.power, data.power) * len(data.kept))
            self.weight = _product([sphere] * data.power)
            self.denominator = self.substituted(data.program.denominator)
            excess = self.substituted(data.program.objective) - self.denominator * data.level
            self.target = _product([self.weight, excess])
            self.unit = _product([self.weight, self.denominator])
        if data.grams:
            self.target -= self.squares(data.grams)

    def substituted(self, polynomial: Polynomial) -> Polynomial:
        """A polynomial in x, written in z."""
        if polynomial not in self._substituted:
            spend(substitution_work(polynomial, self._data.images))
            self._substituted[polynomial] = polynomial.substitute(self._data.images)
        return self._substituted[polynomial]

    def facts(self, facts: Sequence[Fact]) -> PolynomialMatrix:
        """The product of facts as a matrix, which is 1 x 1 unless the fact is a matrix."""
        if facts and facts[0].kind == "matrix":
            matrix = self._data.program.matrices[facts[0].number]
            return tuple(tuple(map(self.substituted, row)) for row in matrix)
        return ((_product([self.substituted(self.in_x(fact)) for fact in facts]),),)

    def squares(self, terms: Iterable[Square | Gram]) -> Polynomial:
        return Polynomial.sum(part for term in terms for part in self._parts(term))

    def multiples(self, multiples: Iterable[Multiple]) -> Polynomial:
        return Polynomial.sum(_product([m.multiplier, self.facts([m.fact])[0][0]]) for m in multiples)

    def averaged(self, polynomial: Polynomial) -> Polynomial:
        """Over the symmetries, if there are any. With twins, it is a polynomial with that average."""
        if self._data.twins is not None:
            return self._data.twins.divided(polynomial.terms)[1]
        generators = [dict(enumerate(zip(*own, strict=True))) for own in self._data.symmetries]
        return Polynomial(averaged(polynomial.terms, generators)) if generators else polynomial

    def in_x(self, fact: Fact) -> Polynomial:
        program, box = self._data.program, self._data.box
        if fact.kind in ("inequality", "equation"):
            return (program.inequalities if fact.kind == "inequality" else program.equations)[fact.number]
        if fact.kind == "tangent":
            return self._data.tangents[fact.number].polynomial
        if fact.kind == "cutoff":
            assert self._data.cutoff is not None
            return program.at_most(self._data.cutoff)
        end = (box.lower if fact.kind == "lower" else box.upper)[fact.number]
        assert end is not None
        return (Polynomial.variable(fact.number) - end) * (1 if fact.kind == "lower" else -1)

    def exact(self, term: Square | Gram) -> tuple[fmpq, Squares] | None:
        """Its weight and its squares as the checker gets them; None if it is 0."""
        if term not in self._exact:
            if isinstance(term, Gram):
                self._exact[term] = fmpq(1), Squares(term.basis, term.face, term.matrix)
            elif term.weight and term.factor.any():
                basis, (rows, step) = term.basis, _whole(term.factor)
                if isinstance(term, SquareOfWords):
                    width = max(map(len, rows))
                    padded = fmpq_mat([[*row, *[0] * (width - len(row))] for row in rows])
                    basis, changed = in_monomials(term.algebra, basis, padded)
                    rows = tuple(map(tuple, changed.tolist()))
                self._exact[term] = term.weight * step**2, Squares(basis, rows)
        return self._exact.get(term)

    def _parts(self, term: Square | Gram) -> Iterator[Polynomial]:
        if (exact := self.exact(term)) is not None:
            matrix = self.facts(term.facts)
            for (i, j), form in quadratic_forms(exact[1], len(matrix), exact[0]).items():
                yield _product([matrix[i][j], Polynomial(form)])


def _product(factors: Sequence[Polynomial]) -> Polynomial:
    others = [factor for factor in factors if factor != ONE]
    return others[0] if len(others) == 1 else Polynomial(product(factor.terms for factor in others))


def _whole(factor: Floats) -> tuple[Matrix, fmpq]:
    """Whole numbers and a step whose product is nearly the factor. Rows lose their last zeros."""
    bits = _FACTOR_BITS if factor.size <= _MANY_ENTRIES else _FEWER_BITS
    finest = math.frexp(np.abs(factor[factor != 0]).min())[1] - _FEWER_BITS
    exponent = max(math.frexp(np.abs(factor).max())[1] - bits, finest)
    scaled = np.rint(np.ldexp(factor[:, factor.any(axis=0)].astype(float), -exponent))
    lengths = np.where(scaled.any(axis=1), scaled.shape[1] - np.argmax(scaled[:, ::-1] != 0, axis=1), 0)
    rows = tuple(tuple(map(fmpq, map(int, row[:n].tolist()))) for row, n in zip(scaled, lengths, strict=True))
    return rows, fmpq(2) ** exponent
