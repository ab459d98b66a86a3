"""A condition as one polynomial, in its own coordinates. The search starts from this."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property
from itertools import chain, combinations_with_replacement

from flint import fmpq

from moment_relax.algebra.polynomial import Monomial, Polynomial
from moment_relax.checker import squares
from moment_relax.checker.squares import CONSTANT
from moment_relax.exact.affine import substitution_work
from moment_relax.proofs.certificates.sos.data import Condition, Scaling
from moment_relax.proofs.certificates.sos.documents import stated_condition, support_of


class Form:
    """The polynomial ``y^T P(z) y`` for the condition's matrix P, with a *tag* ``y[i]`` for each row.

    P is a sum of squares of matrices just when its form is a sum of squares. With n variables, tag i is the
    variable n + i. The form of an identity is ``y[0] * P(z)``.

    Attributes:
        parts: The polynomial that each unknown multiplies, and the `CONSTANT` one.
        support: The constraints in z that its terms may use.
        stated: The same for the checker.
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
        moved = stated_condition(condition, condition.support.substitute(images, self.size))
        generators = squares.with_generators(moved)
        self.support = support_of(generators, self.size)
        self.stated = squares.Form(self.tags, {n: part.terms for n, part in self.parts.items()}, generators)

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


def _images(scaling: Scaling) -> list[Polynomial]:
    pairs = enumerate(zip(scaling.centre, scaling.scale, strict=True))
    return [Polynomial({(): centre, (i,): scale}) for i, (centre, scale) in pairs]


def form_work(condition: Condition, scaling: Scaling) -> int:
    """The products of terms in making the `Form`."""
    polynomials = [*chain.from_iterable(condition.matrix), *condition.support.constraint_polynomials()]
    images, size = _images(scaling), 1 + max((n for p in polynomials for n in p.support), default=0)
    images += map(Polynomial.variable, range(len(images), size))
    return sum(substitution_work(polynomial, images) for polynomial in polynomials)
