"""That strict inequalities in a few variables have no common point, by a cylindrical decomposition (Collins).

Take irreducible polynomials in x[0..k]. Over a connected set of x[0..k-1] on which none of their leading
coefficients, discriminants and resultants is 0, their real roots in x[k] neither meet, appear nor vanish. So
each keeps its sign on each *cell* between two roots. The common points form an open set, so if there is one,
there is one in a cell. One sample from each cell therefore decides.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations, pairwise
from math import comb
from typing import Any

from flint import fmpq, fmpq_mpoly_ctx, fmpq_poly

from .flaws import require, spend
from .format import Cells, Polynomial, Sample
from .polynomials import ZERO, constant, degree, substituted, support, value_at, words
from .scope import Scope
from .univariate import roots_up_to

MOST_VARIABLES, HIGHEST_DEGREE = 4, 150


class Decomposed:
    """The variables are taken in ascending order. A point is the values of the first few."""

    def __init__(self, positive: Sequence[Polynomial]) -> None:
        self._positive, self.variables = positive, sorted(set().union(*map(support, positive)))
        require(len(self.variables) <= MOST_VARIABLES, "cells have too many variables")
        self._ring = fmpq_mpoly_ctx.get(("x", len(self.variables) or 1), "lex")
        self._levels: list[list[Any]] = [[] for _ in self.variables]  # by their last variable
        for polynomial in filter(degree, positive):
            self._spend(degree(polynomial), len(self.variables), max(map(words, polynomial.values())))
            self._add(
                self._ring.from_dict({tuple(map(m.count, self.variables)): c for m, c in polynomial.items()})
            )
        for k in range(len(self.variables) - 1, 0, -1):
            for p in self._levels[k]:
                top = p.degrees()[k]
                self._add(
                    self._ring.from_dict({(*e[:k], 0, *e[k + 1 :]): c for e, c in p.terms() if e[k] == top})
                )
            for p, q in [*((p, p.derivative(k)) for p in self._levels[k]), *combinations(self._levels[k], 2)]:
                bits = sum(
                    int(a.total_degree()) * max(map(fmpq.height_bits, b.coeffs()))
                    for a, b in ((p, q), (q, p))
                )
                self._spend(int(p.total_degree() * max(q.total_degree(), 1)), k, 1 + bits // 1024)
                self._add(p.resultant(q, k))

    @staticmethod
    def _spend(most_degree: int, variables: int, most_words: int) -> None:
        """For making and factoring such a polynomial."""
        require(most_degree <= HIGHEST_DEGREE, "cells have too high a degree")
        spend(50 + (comb(most_degree + variables, variables) * most_words) ** 2)

    def _add(self, polynomial: Any) -> None:
        for factor, _ in polynomial.factor()[1]:
            level = self._levels[max(k for k, power in enumerate(factor.degrees()) if power)]
            spend(len(level))
            level += [factor] * (factor not in level)

    def fails_at(self, point: Sequence[fmpq]) -> bool:
        """Whether an inequality in the point's variables does."""
        values = dict(zip(self.variables, point, strict=False))
        spend(sum(map(len, self._positive)))
        return any(support(p) <= values.keys() and value_at(p, values) <= 0 for p in self._positive)

    def above(self, point: Sequence[fmpq]) -> list[fmpq_poly]:
        """The polynomials in the next variable. Over a cell, they have no repeated or common roots."""
        images, found = dict(enumerate(map(constant, point))), []
        for factor in self._levels[len(point)]:
            terms = {sum(((k,) * int(n) for k, n in enumerate(e)), ()): c for e, c in factor.terms()}
            rest = substituted(terms, images)
            found.append(fmpq_poly([rest.get((len(point),) * n, ZERO) for n in range(degree(rest) + 1)]))
        return found

    def check_samples(self, point: tuple[fmpq, ...], samples: Sequence[Sample]) -> None:
        if self.fails_at(point):
            return
        require(samples and len(point) < len(self.variables), "a cell may have a point")
        values, polynomials = [own.value for own in samples], self.above(point)
        require(all(a < b for a, b in pairwise(values)), "samples are not in ascending order")
        counts = [roots_up_to(p, [None, *values, None]) for p in polynomials]
        require(all(p(x) for p in polynomials for x in values), "a sample lies between two cells")
        first, *between, last = (sum(own[n + 1] - own[n] for own in counts) for n in range(len(values) + 1))
        require(not first and not last and max(between, default=0) <= 1, "a cell has no sample")
        for value, further in samples:
            self.check_samples((*point, value), further)


def refute_by_cells(scope: Scope, step: Cells) -> None:
    Decomposed(list(map(scope.positive, step.facts))).check_samples((), step.samples)
    scope.is_empty = True
