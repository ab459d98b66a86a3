"""A condition as one polynomial, in its own coordinates. The search starts from this."""

from __future__ import annotations

from functools import cache, cached_property
from itertools import chain
from math import prod
from operator import mul

from flint import fmpq

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.checker import squares
from moment_relax.exact.affine import substitution_work
from moment_relax.proofs.certificates.sos.data import Condition, Scaling
from moment_relax.proofs.certificates.sos.documents import stated_condition, support_of
from moment_relax.runtime.clock import checkpoints


class Form:
    """The polynomial ``y^T P(z) y`` for the condition's matrix P, with a *tag* ``y[i]`` for each row.

    P is a sum of squares of matrices just when its form is a sum of squares. With n variables, tag i is the
    variable n + i. The form of an identity is ``y[0] * P(z)``.

    Attributes:
        parts: The polynomial that each unknown multiplies, and the `CONSTANT` one.
        monomials: Those of the matrix, without their unknowns and tags.
        support: The constraints in z that its terms may use.
        stated: The same for the checker.
    """

    def __init__(self, condition: Condition, scaling: Scaling) -> None:
        self.condition, self.size, self.degree = condition, condition.support.size, condition.degree
        self.tags = range(self.size, self.size + len(condition.matrix))
        images, self.parts = _images(scaling), _scaled_parts(condition, scaling)
        self.monomials = condition.untagged(self.parts) if any(scaling.centre) else condition.monomials
        moved = stated_condition(condition, condition.support.substitute(images, self.size))
        generators = squares.with_generators(moved)
        self.support = support_of(generators, self.size)
        self.stated = squares.Form(self.tags, {n: part.terms for n, part in self.parts.items()}, generators)

    @cached_property
    def variables(self) -> tuple[int, ...]:
        """Those that occur. Squares need no others, since these could be set to 0."""
        constrained = (p.support for p in self.support.constraint_polynomials())
        return tuple(sorted(set().union(*self.monomials, *constrained)))

    def order(self, wanted: int) -> int:
        """Half the degree of the terms. Without multipliers nothing cancels, so there is no choice."""
        return wanted if self.condition.has_multipliers else self.degree // 2


def _scaled_parts(condition: Condition, scaling: Scaling) -> dict[int, Polynomial]:
    """The unknowns share their monomials, so each monomial's factor is worked out once."""
    parts, factors = condition.parts, [*scaling.scale, *scaling.rows]
    if any(scaling.centre):
        images = _images(scaling) + list(map(Polynomial.variable, range(len(scaling.scale), len(factors))))
        parts = {unknown: part.substitute(images) for unknown, part in parts.items()}
        factors[: len(scaling.scale)] = [fmpq(1)] * len(scaling.scale)
    if all(factor == 1 for factor in factors):
        return parts
    start = scaling.rows[0] if condition.is_identity else fmpq(1)
    factor_of = cache(lambda monomial: prod(map(factors.__getitem__, monomial), start=start))
    return {
        unknown: part.with_coefficients(map(mul, part.terms.values(), map(factor_of, part.terms)))
        for unknown, part in checkpoints(parts.items())
    }


def _images(scaling: Scaling) -> list[Polynomial]:
    pairs = enumerate(zip(scaling.centre, scaling.scale, strict=True))
    return [Polynomial({(): centre, (i,): scale}) for i, (centre, scale) in pairs]


def form_work(condition: Condition, scaling: Scaling) -> int:
    """The products of terms in making the `Form`. Without a centre, each monomial is worked out once."""
    distinct = Polynomial(dict.fromkeys(condition.monomials, fmpq(1)))
    entries = chain.from_iterable(condition.matrix) if any(scaling.centre) else [distinct]
    polynomials = [*entries, *condition.support.constraint_polynomials()]
    images, size = _images(scaling), 1 + max((n for p in polynomials for n in p.support), default=0)
    images += map(Polynomial.variable, range(len(images), size))
    return sum(substitution_work(polynomial, images) for polynomial in polynomials)
