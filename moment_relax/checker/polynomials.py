"""Polynomials as dictionaries from monomials to rational numbers. No function changes its arguments."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from itertools import groupby
from math import prod

from flint import fmpq

from .flaws import Flaw, require, spend
from .format import ONE, UNIT, Monomial, Polynomial, PolynomialMatrix

MAX_DEGREE = 10_000
ZERO = fmpq(0)


def check_monomials(monomials: Iterable[Monomial], size: int) -> None:
    """That each is a monomial in so many variables."""
    for monomial in monomials:
        if len(monomial) > MAX_DEGREE or list(monomial) != sorted(monomial):
            raise Flaw("a monomial is too long, or not in ascending order")
        if monomial and not 0 <= monomial[0] <= monomial[-1] < size:
            raise Flaw("a monomial has no such variable")


def check_matrix(matrix: PolynomialMatrix, size: int) -> None:
    require(matrix and all(len(row) == len(matrix) for row in matrix), "a matrix is not square")
    require(list(matrix) == list(zip(*matrix, strict=True)), "a matrix is not symmetric")
    check_monomials((monomial for row in matrix for entry in row for monomial in entry), size)


def words(number: fmpq) -> int:
    """A product of two numbers costs the product of their words."""
    return 1 + number.height_bits() // 1024


def length(polynomial: Polynomial) -> int:
    """Likewise for polynomials."""
    return (
        len(polynomial)
        + sum(map(fmpq.height_bits, polynomial.values())) // 1024
        + sum(map(len, polynomial)) // 32
    )


def summed(numbers: Iterable[fmpq]) -> fmpq:
    """A sum of short fractions can be long, and so must be paid for as it grows."""
    total = ZERO
    for number in numbers:
        if (total := total + number).height_bits() > 1024:
            spend(words(total) * words(number))
    return total


def key_of(polynomial: Polynomial) -> frozenset[tuple[Monomial, str]]:
    """For sets. Numbers are in text, since it is easy to write many with the same hash."""
    spend(length(polynomial))
    return frozenset((monomial, str(value)) for monomial, value in polynomial.items())


def constant(value: fmpq) -> Polynomial:
    return {(): value} if value else {}


def variable(number: int) -> Polynomial:
    return {(number,): ONE}


def degree(polynomial: Polynomial) -> int:
    return max(map(len, polynomial), default=0)


def support(polynomial: Polynomial) -> set[int]:
    return set().union(*polynomial)


def powers(monomial: Monomial) -> list[tuple[int, int]]:
    """Each variable with its exponent."""
    return [(own, len(list(copies))) for own, copies in groupby(monomial)]


def times(left: Monomial, right: Monomial) -> Monomial:
    return tuple(sorted(left + right))


def _add(total: Polynomial, terms: Iterable[tuple[Monomial, fmpq]]) -> None:
    for monomial, value in terms:
        if monomial in total and (value := total[monomial] + value).height_bits() > 1024:
            spend(words(value))
        total[monomial] = value


def _cleaned(total: Polynomial) -> Polynomial:
    return {monomial: value for monomial, value in total.items() if value}


def combination(parts: Iterable[tuple[fmpq | int, Polynomial]]) -> Polynomial:
    """The sum of each polynomial times its weight."""
    total: Polynomial = {}
    for weight, part in parts:
        spend(length(part) * words(fmpq(weight)))
        _add(total, part.items() if weight == 1 else [(m, weight * value) for m, value in part.items()])
    return _cleaned(total)


def scaled(polynomial: Polynomial, weight: fmpq | int) -> Polynomial:
    return combination([(weight, polynomial)])


def difference(left: Polynomial, right: Polynomial) -> Polynomial:
    return combination([(1, left), (-1, right)])


def _add_product(total: Polynomial, left: Polynomial, right: Polynomial) -> None:
    spend(length(left) * length(right))
    for a, c in left.items():
        _add(total, [(tuple(sorted(a + b)) if a else b, c * d) for b, d in right.items()])


def product(factors: Iterable[Polynomial]) -> Polynomial:
    remaining = iter(factors)
    result = next(remaining, UNIT)
    for factor in remaining:
        total: Polynomial = {}
        _add_product(total, *sorted((result, factor), key=len))
        result = _cleaned(total)
    return result


def substituted(polynomial: Polynomial, images: Mapping[int, Polynomial]) -> Polynomial:
    """With its image in place of each variable that has one, all at once. This is Horner's scheme."""
    spend(length(polynomial))
    if not images or not (used := images.keys() & support(polynomial)):
        return polynomial
    if all(len(images[own]) == 1 and degree(images[own]) == 1 for own in used):
        return _rescaled(polynomial, {own: next(iter(images[own].items())) for own in used})
    # by_degree[k][m] is what multiplies the monomial m of degree k, whose variables are still to be replaced
    by_degree: list[dict[Monomial, Polynomial]] = [{} for _ in range(degree(polynomial) + 1)]
    for monomial, value in polynomial.items():
        replaced = tuple([own for own in monomial if own in images])
        kept = () if len(replaced) == len(monomial) else tuple([own for own in monomial if own not in images])
        by_degree[len(replaced)].setdefault(replaced, {})[kept] = value
    while len(by_degree) > 1:
        for monomial, cofactor in by_degree.pop().items():
            _add_product(by_degree[-1].setdefault(monomial[:-1], {}), images[monomial[-1]], cofactor)
    return _cleaned(by_degree[0].get((), {}))


def _rescaled(polynomial: Polynomial, images: dict[int, tuple[Monomial, fmpq]]) -> Polynomial:
    """`substituted`, in the common case that each image is a multiple of a variable."""
    names = {own: monomial[0] for own, (monomial, _) in images.items()}
    factors = {own: factor for own, (_, factor) in images.items() if factor != 1}
    bits = max((factor.height_bits() for factor in factors.values()), default=0)
    spend(length(polynomial) * (1 + degree(polynomial) * bits // 1024) ** 2)
    total: Polynomial = {}
    _add(
        total,
        (
            (
                tuple(sorted([names.get(x, x) for x in m])),
                prod([factors[x] for x in m if x in factors], start=value),
            )
            for m, value in polynomial.items()
        ),
    )
    return _cleaned(total)


def value_at(polynomial: Polynomial, point: Sequence[fmpq] | Mapping[int, fmpq]) -> fmpq:
    bits = max((point[own].height_bits() for own in support(polynomial)), default=0)
    spend(length(polynomial) * (1 + degree(polynomial) * bits // 1024) ** 2)
    return summed(prod(map(point.__getitem__, m), start=value) for m, value in polynomial.items())


def gradient(polynomial: Polynomial) -> dict[int, Polynomial]:
    """The derivative by each variable that occurs."""
    spend(length(polynomial) * (1 + degree(polynomial)))
    slopes: dict[int, Polynomial] = {}
    for monomial, value in polynomial.items():
        for own, exponent in powers(monomial):
            place = monomial.index(own)
            slopes.setdefault(own, {})[monomial[:place] + monomial[place + 1 :]] = value * exponent
    return slopes
