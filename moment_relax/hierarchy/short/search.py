"""The search for the shortest exact identity. Each candidate is multiplied out before it counts."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import combinations
from math import comb, prod

import numpy as np
from flint import fmpq, fmpq_mat

from moment_relax.algebra.monomials import graded
from moment_relax.algebra.polynomial import ONE, Monomial, Polynomial
from moment_relax.exact.definite import decompose
from moment_relax.hierarchy.effort import Effort
from moment_relax.hierarchy.identity import identity_at
from moment_relax.hierarchy.short import factors
from moment_relax.hierarchy.short.grams import Identities, Span
from moment_relax.model.program import Program
from moment_relax.proofs.decomposition import Decomposition
from moment_relax.relaxation.layout import Layout, Vanishing, localizing_matrix

_MOST_WORDS, _MOST_UNKNOWNS, _MOST_BITS = 21, 500, 64
"""A small identity squares up to so many monomials at a time, has so many unknown coefficients in all, and
is made of polynomials with numbers up to this length."""

_HIGHEST_RANK = 4

_INWARD = 0.3
"""A matrix of low rank that is irrational can be rounded after a step of this share toward a definite one."""

_PADDING = fmpq(1, 1024)


def length(identity: Decomposition, *, roots: bool = False) -> float:
    """About how many characters it takes."""
    total = 0.0
    for inequalities, squares in identity.squares:
        total += factors.length(squares, roots=roots) + factors.length((fmpq(1), g) for g in inequalities)
    for multiplier, equation in identity.multiples:
        total += factors.length([(abs(factors.content(multiplier)) ** -1, multiplier), (fmpq(1), equation)])
    return total


def is_small(target: Polynomial, squares: Sequence[factors.Square]) -> bool:
    """Whether these squares are worth shortening."""
    return len(_words(squares)) <= _MOST_WORDS and _is_short(target)


def shortened(
    target: Polynomial, given: Decomposition, vanishing: Sequence[Vanishing] = (), *, roots: bool = False
) -> Decomposition | None:
    """The shortest exact identity found in the spans of the given one's squares, if those are small.

    Args:
        given: An identity for the target, without matrices. If it holds only nearly, all polynomials in its
            monomials are tried.
        vanishing: The equations, each with the monomials that its multiplier may have.
        roots: Whether each weight will be shown as its root.
    """

    def shortest(best: Decomposition | None, guesses: Iterable[Decomposition]) -> Decomposition | None:
        candidates = sorted(filter(None, [best, *guesses]), key=lambda own: length(own, roots=roots))
        return next((own for own in candidates if own is best or _holds(target, own)), None)

    groups = [
        (g, [factors.primitive(w, p) for w, p in own if p])
        for g, own in given.squares
        if any(p for _, p in own)
    ]
    sizes = [len(_words(squares)) for _, squares in groups]
    if not all(is_small(target, squares) for _, squares in groups) or _has_too_many(sizes, vanishing):
        return None
    best = shortest(None, [given._replace(squares=groups)])
    if not groups or not target:
        return best
    if best is None:
        groups = [(inequalities, _padded(squares)) for inequalities, squares in groups]
    with np.errstate(all="ignore"), suppress(ArithmeticError, np.linalg.LinAlgError):
        identities = Identities(target, [Span(*group) for group in groups], vanishing)
        centre = identities.given[None]
        best = shortest(best, [*identities.rounded(centre, identities.size), *identities.from_dictionary()])
        for rank in range(1, 1 if identities.is_unique else _HIGHEST_RANK + 1):
            if rank > (count := sum(len(own) for _, own in best.squares) if best else identities.size):
                break
            matrices = identities.of_rank(rank)
            matrices = np.concatenate([matrices, matrices + _INWARD * (centre - matrices)])
            best = shortest(best, identities.rounded(matrices, min(count, 2 * _HIGHEST_RANK)))
    return best


def _padded(squares: list[factors.Square]) -> list[factors.Square]:
    """With a little of each monomial's square, so that they span all polynomials in their monomials."""
    little = _PADDING * max(w * p.largest**2 for w, p in squares)
    return squares + [(little, Polynomial({word: 1})) for word in _words(squares)]


def _holds(target: Polynomial, identity: Decomposition) -> bool:
    return all(w > 0 for _, squares in identity.squares for w, _ in squares) and identity.total() == target


def _words(squares: Sequence[factors.Square]) -> list[Monomial]:
    return sorted({word for _, p in squares for word in p.terms})


def _has_too_many(sizes: Sequence[int], vanishing: Sequence[Vanishing]) -> bool:
    """Of unknowns, in Gram matrices of these sizes and in the multipliers."""
    return (
        sum(comb(size + 1, 2) for size in sizes) + sum(len(own.shifts) for own in vanishing) > _MOST_UNKNOWNS
    )


def _is_short(polynomial: Polynomial) -> bool:
    return all(value.height_bits() <= _MOST_BITS for value in polynomial.terms.values())


def short_identity(target: Polynomial, program: Program, effort: Effort) -> Decomposition | None:
    """The first of the `exact_identities` that is small enough to be shortened."""
    with np.errstate(all="ignore"):
        found = (shortened(target, *own) for own in exact_identities(target, program, effort))
        return next(filter(None, found), None)


def exact_identities(
    target: Polynomial, program: Program, effort: Effort
) -> Iterator[tuple[Decomposition, Sequence[Vanishing]]]:
    """Each is ``target = sum of w * g * p^2 + sum of multiplier * h``, with the multiples that were allowed.

    Each g is 1, an inequality of the program, or a product of two; each h is one of its equations. The degree
    of the terms goes up to two above the first even one that covers the target and the constraints.
    A large program has none.
    """
    if not target:
        yield Decomposition(ONE, [], [], []), ()
        return
    inequalities, equations = (
        tuple(dict.fromkeys(filter(None, own))) for own in (program.inequalities, program.equations)
    )
    polynomials = target, *inequalities, *equations
    if len(polynomials) > _MOST_WORDS or not all(map(_is_short, polynomials)):
        return
    variables = sorted({variable for p in polynomials for variable in p.support})
    singles = [(), *((g,) for g in inequalities)]
    choices = [singles, [*singles, *combinations(inequalities, 2)]][: 1 + (len(inequalities) > 1)]
    highest = max(p.degree for p in polynomials)
    for order in range((target.degree + 1) // 2, (highest + 1) // 2 + 2):
        if comb(len(variables) + order, order) > 3 * _MOST_WORDS:
            break
        vanishing = [Vanishing(h, tuple(graded(variables, 2 * order - h.degree))) for h in equations]
        for products in choices:
            given = None
            with np.errstate(all="ignore"), suppress(ArithmeticError, np.linalg.LinAlgError):
                given = _any_identity(target, products, vanishing, variables, order, effort)
            if given:
                yield given, vanishing


def _any_identity(
    target: Polynomial,
    products: Sequence[tuple[Polynomial, ...]],
    vanishing: Sequence[Vanishing],
    variables: Sequence[int],
    order: int,
    effort: Effort,
) -> Decomposition | None:
    """An exact identity of this order, whose squares span all that those of any other can."""
    blocks = [
        localizing_matrix(prod(own, start=ONE), graded(variables, room // 2), source)
        for source, own in enumerate(products)
        if (room := 2 * order - sum(g.degree for g in own)) >= 0
    ]
    if _has_too_many([block.size for block in blocks], vanishing):
        return None
    layout = Layout(target, Polynomial(), tuple(blocks), tuple(item for item in vanishing if item.shifts))
    if (identity := identity_at(layout, fmpq(0), effort)) is None:
        return None
    squares = []
    for block, gram in identity.grams:
        columns, face = decompose(fmpq_mat(gram.matrix)) or [], fmpq_mat(gram.face).transpose()
        own = [(w, factors.polynomials(fmpq_mat([column]) * face, gram.basis)[0]) for w, column in columns]
        squares.append((products[block.source or 0], own))
    return Decomposition(ONE, squares, [], [(p, item.equation) for item, p in identity.multipliers if p])
