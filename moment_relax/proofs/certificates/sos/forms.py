"""A condition as one polynomial, in its own coordinates. The search and the verifier both start from this."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import chain, combinations, combinations_with_replacement

from flint import fmpq

from moment_relax.algebra.polynomial import Monomial, Polynomial, weight
from moment_relax.exact.affine import substitution_work
from moment_relax.model.program import Program
from moment_relax.proofs.certificates.sos.data import Condition, Scaling

CONSTANT = -1
"""Stands in the place of an unknown's number for the part that has none."""

_MOST_LINEAR = 5
"""Up to this many linear inequalities are also multiplied in pairs. Without that, x*y has no certificate of
any degree on the first quadrant. Saved certificates rest on this number."""


class Form:
    """The polynomial ``y^T P(z) y`` for the condition's matrix P, with a *tag* ``y[i]`` for each row.

    P is a sum of squares of matrices just when its form is a sum of squares. With n variables, tag i is the
    variable n + i. The form of an identity is ``y[0] * P(z)``.

    Attributes:
        parts: The polynomial that each unknown multiplies, and the `CONSTANT` one.
        support: The constraints in z, of size about 1. Two bounds on a variable are replaced by their
            product, whose multiples include those of both. A few other linear ones gain their products.
    """

    def __init__(self, condition: Condition, scaling: Scaling) -> None:
        self.condition, self.size = condition, condition.support.size
        self.tags = range(self.size, self.size + len(condition.matrix))
        images = _images(scaling)
        terms: dict[int, dict[Monomial, fmpq]] = defaultdict(dict)
        for i, j in combinations_with_replacement(range(len(self.tags)), 2):
            tags = (self.tags[i],) if condition.is_identity else (self.tags[i], self.tags[j])
            factor = scaling.rows[i] * scaling.rows[j] * (1 if i == j else 2)
            for monomial, value in condition.matrix[i][j].terms.items():
                has_unknown = bool(monomial) and monomial[-1] >= self.size
                unknown = monomial[-1] - self.size if has_unknown else CONSTANT
                terms[unknown][monomial[: len(monomial) - has_unknown] + tags] = value * factor
        same = list(map(Polynomial.variable, self.tags))
        self.parts = {unknown: Polynomial(own).substitute(images + same) for unknown, own in terms.items()}
        self.support = _normalized(condition.support.substitute(images, self.size))

    @cached_property
    def monomials(self) -> set[Monomial]:
        """Those of the matrix, without their tags."""
        tags = 1 if self.condition.is_identity else 2
        return {monomial[:-tags] for part in self.parts.values() for monomial in part.terms}

    @cached_property
    def variables(self) -> tuple[int, ...]:
        """Those that occur. Squares need no others, since these could be set to 0."""
        constrained = (p.support for p in self.support.constraint_polynomials())
        return tuple(sorted(set().union(*self.monomials, *constrained)))

    @cached_property
    def degree(self) -> int:
        return max(map(len, self.monomials), default=0)

    def order(self, wanted: int) -> int:
        """Half the degree of the terms. Without multipliers nothing cancels, so there is no choice."""
        return wanted if self.condition.has_multipliers else self.degree // 2

    def at(self, values: Sequence[fmpq], constant: int = 1) -> Polynomial:
        """The form at these unknowns; with ``constant`` 0, its slope along them."""
        factors = [*values, fmpq(constant)]
        return Polynomial.sum(part * factors[unknown] for unknown, part in self.parts.items())


def _images(scaling: Scaling) -> list[Polynomial]:
    pairs = enumerate(zip(scaling.centre, scaling.scale, strict=True))
    return [Polynomial({(): centre, (i,): scale}) for i, (centre, scale) in pairs]


def form_work(condition: Condition, scaling: Scaling) -> int:
    """The products of terms in making the `Form`."""
    polynomials = [*chain.from_iterable(condition.matrix), *condition.support.constraint_polynomials()]
    images, size = _images(scaling), 1 + max((n for p in polynomials for n in p.support), default=0)
    images += map(Polynomial.variable, range(len(images), size))
    return sum(substitution_work(polynomial, images) for polynomial in polynomials)


def _normalized(support: Program) -> Program:
    ends: dict[int, tuple[list[fmpq], list[fmpq]]] = defaultdict(lambda: ([], []))
    for g in filter(_is_bound, support.inequalities):
        slope = g.coefficient(g.support)
        ends[g.support[0]][slope < 0].append(-g.coefficient(()) / slope)
    products = {
        variable: (Polynomial.variable(variable) - max(lower)) * (min(upper) - Polynomial.variable(variable))
        for variable, (lower, upper) in ends.items()
        if lower and upper and max(lower) < min(upper)
    }
    others = [g for g in support.inequalities if not (_is_bound(g) and g.support[0] in products)]
    linear = [g for g in others if g.degree == 1]
    others += [g * h for g, h in combinations(linear, 2)] if len(linear) <= _MOST_LINEAR else []
    weights = [weight(*(g for row in matrix for g in row)) for matrix in support.matrices]
    return replace(
        support,
        inequalities=tuple(g * weight(g) for g in [*others, *products.values()] if g),
        equations=tuple(h * weight(h) for h in support.equations if h),
        matrices=tuple(
            tuple(tuple(g * factor for g in row) for row in matrix)
            for matrix, factor in zip(support.matrices, weights, strict=True)
        ),
    )


def _is_bound(inequality: Polynomial) -> bool:
    return inequality.degree == 1 and len(inequality.support) == 1
