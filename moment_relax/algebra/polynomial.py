"""Sparse polynomials with exact rational coefficients.

A monomial is the sorted tuple of its variables' indices, each repeated as often as its power:
``x0^2 x3`` is ``(0, 0, 3)``. Its size does not depend on the number of variables in the problem.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from fractions import Fraction
from functools import cached_property, reduce
from heapq import nsmallest
from itertools import chain, compress, repeat
from math import comb, lcm, prod
from numbers import Rational
from operator import mul, neg, not_
from typing import Any

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_mpoly_ctx
from numpy.typing import NDArray

from moment_relax.runtime.clock import checkpoint, checkpoints

Monomial = tuple[int, ...]
Number = int | float | Fraction | fmpq
Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]
FloatTable = NDArray[np.float64]
IndexTable = NDArray[np.intp]
"""Tables have two axes, which a kernel must know."""

_MANY_TERMS, _LOW_DEGREE, _SHORT_BITS = 500, 8, 1000
"""From this many terms, up to this degree, and with common denominators this short, an exact value is far
quicker in whole numbers."""

_FEW_MONOMIALS = 12
"""So few are put in an array, or compared, more quickly by plain Python."""

_MANY_PAIRS, _PAIRS_AT_ONCE = 400, 20_000_000
"""A product with the first many pairs of terms may go to FLINT. One call, which cannot be interrupted, gets
at most the second many pairs of machine words."""

_PAIR_COST, _TERM_OVERHEAD = 4, 10
"""A pair of terms in Python, and a term read back from FLINT, each take as long as reading so many
exponents."""

_MATRIX_PRODUCTS = 50
"""A pair of terms in Python takes as long as so many products within one of matrices."""

_ZERO, _UNIT = fmpq(0), fmpq(1)

_OF_MONOMIALS = ("degree", "support", "exponents", "_horner")
"""The cached properties of a polynomial that do not depend on its coefficients."""


def rational(number: Number) -> fmpq:
    """The exact value of a number; a float stands for its binary value."""
    if isinstance(number, fmpq):
        return number
    if type(number) is int:
        return fmpq(number)
    if not isinstance(number, float) and isinstance(number, Rational):  # the second test is slow
        return fmpq(int(number.numerator), int(number.denominator))
    return fmpq(*float(number).as_integer_ratio())


def rationals(numbers: Floats) -> list[fmpq]:
    """The exact values of finite floats."""
    return [fmpq(*ratio) for ratio in map(float.as_integer_ratio, numbers.tolist())]


def to_float(number: fmpq) -> float:
    """The nearest float, infinite on overflow."""
    try:
        return float(number)
    except OverflowError:
        return np.inf if number > 0 else -np.inf


def floats(numbers: Iterable[fmpq]) -> Floats:
    """`to_float` of each."""
    listed = list(numbers)
    try:
        return np.fromiter(map(float, listed), float, len(listed))
    except OverflowError:
        return np.fromiter(map(to_float, listed), float, len(listed))


def times(left: Monomial, right: Monomial) -> Monomial:
    """The product of two monomials."""
    return tuple(sorted(left + right))


def powers(monomial: Monomial) -> list[tuple[int, int]]:
    """The pairs (variable, power) of a monomial."""
    return [(variable, monomial.count(variable)) for variable in dict.fromkeys(monomial)]


def exponent_array(monomials: Sequence[Monomial]) -> Indices:
    """One row for each monomial: its variables' indices, filled up with -1 to the largest degree."""
    if 0 < len(monomials) <= _FEW_MONOMIALS:
        filler = (-1,) * max(map(len, monomials))
        return np.array([(*monomial, *filler[len(monomial) :]) for monomial in monomials], dtype=np.intp)
    degrees = np.fromiter(map(len, monomials), np.intp, len(monomials))
    rows = np.full((len(monomials), degrees.max(initial=0)), -1, dtype=np.intp)
    rows[np.arange(rows.shape[1]) < degrees[:, None]] = np.fromiter(chain.from_iterable(monomials), np.intp)
    return rows


def _over_one(numbers: Collection[fmpq]) -> tuple[NDArray[np.object_], int] | None:
    """Numerators over the least common denominator, and that denominator; None if it is long."""
    denominators, common = [int(number.q) for number in numbers], 1
    for denominator in (distinct := set(denominators)):
        if (common := lcm(common, denominator)).bit_length() > _SHORT_BITS:
            return None
    factors = {denominator: common // denominator for denominator in distinct}
    numerators = [int(number.p) * factors[q] for number, q in zip(numbers, denominators, strict=True)]
    return np.array(numerators, dtype=object), common


def _starts_of_runs(rows: Indices) -> Indices:
    return np.flatnonzero(np.append(True, (rows[1:] != rows[:-1]).any(axis=1)))


class Polynomial:
    """An immutable polynomial in numbered variables; ``terms`` maps monomials to nonzero coefficients.

    ``squares`` remembers the summands ``w * p^2`` that it was written with, as pairs (w, p). That is only a
    hint: it is no part of the value, and whoever uses it works out the rest. Another hint is
    ``from_products``, the part of the constant term that came of multiplying out: 4 in ``9 + (x - 2)^2``.
    """

    def __init__(
        self,
        terms: Mapping[Monomial, Number] | None = None,
        squares: Iterable[tuple[fmpq, Polynomial]] = (),
        from_products: fmpq | int = 0,
    ) -> None:
        self.squares, self.from_products = tuple(squares), from_products
        self.terms: dict[Monomial, fmpq] = {
            m: c if type(c) is fmpq else rational(c) for m, c in (terms or {}).items() if c
        }

    @classmethod
    def adopting(
        cls,
        terms: dict[Monomial, fmpq],
        squares: Iterable[tuple[fmpq, Polynomial]] = (),
        from_products: fmpq | int = 0,
    ) -> Polynomial:
        """Takes over a dictionary that nothing else uses, which saves hashing each monomial again."""
        if not all(terms.values()):
            for monomial in list(compress(terms, map(not_, terms.values()))):
                del terms[monomial]
        adopted = cls(None, squares, from_products)
        adopted.terms = terms
        return adopted

    @classmethod
    def constant(cls, value: Number) -> Polynomial:
        return cls({(): value})

    @classmethod
    def variable(cls, index: int) -> Polynomial:
        return cls({(index,): _UNIT})

    @classmethod
    def sum(cls, summands: Iterable[Polynomial]) -> Polynomial:
        """The sum of many polynomials, in time linear in their terms."""
        total: dict[Monomial, fmpq] = {}
        squares: list[tuple[fmpq, Polynomial]] = []
        from_products: fmpq | int = 0
        for summand in summands:
            squares += summand.squares
            from_products += summand.from_products
            if total.keys().isdisjoint(summand.terms):
                total.update(summand.terms)
                continue
            for monomial, value in summand.terms.items():
                total[monomial] = total[monomial] + value if monomial in total else value
        return cls.adopting(total, squares, from_products)

    @cached_property
    def degree(self) -> int:
        """The total degree; 0 for the zero polynomial."""
        return max(map(len, self.terms), default=0)

    @cached_property
    def support(self) -> tuple[int, ...]:
        """The indices of the variables that occur, ascending."""
        return tuple(sorted(set(chain.from_iterable(self.terms))))

    @property
    def variable_number(self) -> int | None:
        """Which variable it is, if it is just that."""
        return self.support[0] if self.degree == 1 and list(self.terms.values()) == [1] else None

    @cached_property
    def _without_squares(self) -> Polynomial:
        return Polynomial((self + sum_of_squares([(-w, p) for w, p in self.squares])).terms)

    def without_hints(self) -> Polynomial:
        return self.with_coefficients(self.terms.values()) if self.squares or self.from_products else self

    def less_squares(self, is_taken: Callable[[fmpq, Polynomial], bool]) -> tuple[Polynomial, Squares]:
        """The rest, and those of ``squares`` that are taken from it."""
        taken = tuple(square for square in self.squares if is_taken(*square))
        if not taken:
            return self.without_hints() if self.squares else self, ()
        others = sum_of_squares([square for square in self.squares if not is_taken(*square)])
        return self._without_squares + others, taken

    @cached_property
    def exponents(self) -> Indices:
        """The monomials as an `exponent_array`, in the order of ``terms``."""
        return exponent_array(list(self.terms))

    @cached_property
    def coefficients(self) -> Floats:
        """The coefficients as floats, in the order of ``terms``."""
        return floats(self.terms.values())

    @cached_property
    def _integers(self) -> tuple[NDArray[np.object_], int] | None:
        return _over_one(self.terms.values())

    @cached_property
    def _horner(self) -> tuple[Indices, list[tuple[Indices, Indices]]]:
        """An order of the terms. Then for each factor from the last: its variables, and where each run of
        monomials starts that are the same without it."""
        order, levels = np.lexsort(self.exponents.T[::-1]), []
        rows = self.exponents[order]
        while rows.shape[1]:
            levels.append((rows[:, -1], starts := _starts_of_runs(rows[:, :-1])))
            rows = rows[starts, :-1]
        return order, levels

    @cached_property
    def largest(self) -> fmpq:
        """The largest absolute value of a coefficient."""
        values = list(self.terms.values())
        if len(values) > 4 * _FEW_MONOMIALS:  # rounding keeps the order
            sizes = np.abs(self.coefficients)
            values = [values[place] for place in np.flatnonzero(sizes == sizes.max())]
        return max(map(abs, values), default=_ZERO)

    def coefficient(self, monomial: Monomial) -> fmpq:
        return self.terms.get(monomial, _ZERO)

    @property
    def written_constant(self) -> fmpq:
        """The sum of the numbers that were summands of their own."""
        return self.coefficient(()) - self.from_products

    def term_values(self, point: Floats) -> Floats:
        """The value of each term at a point, in floating point."""
        return self.coefficients * np.append(point, 1.0)[self.exponents].prod(axis=1)

    def __call__(self, point: Floats) -> float:
        """The value at a point, in floating point."""
        return float(self.term_values(point).sum())

    def exact_value(self, point: Sequence[fmpq]) -> fmpq:
        if (
            len(self.terms) >= _MANY_TERMS
            and 1 < self.degree <= _LOW_DEGREE
            and (own := self._integers)
            and (given := _over_one(point))
        ):
            padded = np.append(given[0], np.array([given[1]], dtype=object))
            order, levels = self._horner
            sums = own[0][order]
            for variables, starts in levels:
                sums = np.add.reduceat(sums * padded[variables], starts)
            return fmpq(sums[0], own[1] * given[1] ** self.degree)
        total = _ZERO
        for monomial, value in self.terms.items():
            for variable in monomial:
                value = value * point[variable]
            total += value
        return total

    def exact_gradient(self, point: Sequence[fmpq]) -> dict[int, fmpq]:
        """The derivative by each variable that occurs."""
        checkpoint()
        is_long = len(self.terms) >= _MANY_TERMS and 1 < self.degree <= _LOW_DEGREE
        if is_long and (own := self._integers) and (given := _over_one(point)):
            padded = np.append(given[0], np.array([given[1]], dtype=object))
            columns, sums = list(self.exponents.T), np.zeros(len(padded), dtype=object)
            for place, column in enumerate(columns):
                others = (padded[other] for other in columns[:place] + columns[place + 1 :])
                np.add.at(sums, column, reduce(np.multiply, others, own[0]))
            unit = fmpq(1, own[1] * given[1] ** (self.degree - 1))
            return {variable: unit * sums[variable] for variable in self.support}
        slopes: dict[int, fmpq] = defaultdict(fmpq)
        for monomial, value in self.terms.items():
            for place, variable in enumerate(monomial):
                others = (point[v] for v in monomial[:place] + monomial[place + 1 :])
                slopes[variable] += prod(others, start=value)
        return slopes

    def derivative(self, variable: int) -> Polynomial:
        terms = {}
        for monomial, value in self.terms.items():
            if variable in monomial:
                place = monomial.index(variable)
                terms[monomial[:place] + monomial[place + 1 :]] = value * monomial.count(variable)
        return Polynomial(terms)

    def substitute(self, images: Sequence[Polynomial] | Mapping[int, Polynomial]) -> Polynomial:
        """The polynomial with ``images[i]`` in place of variable i."""
        checkpoint()
        image = self._substituted(images)
        if image is self or not (self.squares or self.from_products):
            return image
        own = set(self.support)  # a square that has cancelled may hold variables that have no image
        squares = [(w, p.substitute(images)) for w, p in self.squares if own.issuperset(p.support)]
        return Polynomial(image.terms, squares, image.coefficient(()) - self.written_constant)

    def _substituted(self, images: Sequence[Polynomial] | Mapping[int, Polynomial]) -> Polynomial:
        used = {variable: images[variable].terms for variable in self.support}
        if all(len(image) - (() in image) <= 1 for image in used.values()):
            shift = {variable: image[()] for variable, image in used.items() if () in image}
            rest = {v: next(((m, c) for m, c in image.items() if m), None) for v, image in used.items()}
            if all(rest[variable] for variable in shift):
                return self._shifted(shift)._with_terms(rest)
        products: dict[Monomial, Polynomial] = {(): ONE}
        total: dict[Monomial, fmpq] = {}
        for monomial, value in self.terms.items():
            checkpoint()
            known = len(monomial)
            while monomial[:known] not in products:
                known -= 1
            for end in range(known, len(monomial)):
                products[monomial[: end + 1]] = products[monomial[:end]] * images[monomial[end]]
            for image, factor in products[monomial].terms.items():
                total[image] = total[image] + value * factor if image in total else value * factor
        return Polynomial(total)

    def _shifted(self, shift: Mapping[int, fmpq]) -> Polynomial:
        """The polynomial at x + shift, by Taylor's formula: each summand is a derivative of the last."""
        if not shift:
            return self
        is_long = len(self.terms) >= _MANY_TERMS and self.degree <= _LOW_DEGREE
        if is_long and (given := _over_one(shift.values())) and self._integers:
            return self._shifted_in_integers(list(shift), *given)
        terms: dict[Monomial, Any] = self.terms
        summands, below = [self], 1
        while terms:
            slope: dict[Monomial, Any] = defaultdict(int)
            for monomial, value in terms.items():
                checkpoint()
                last = -1
                for place, variable in enumerate(monomial):
                    if variable != last and variable in shift:
                        lower = monomial[:place] + monomial[place + 1 :]
                        slope[lower] += value * monomial.count(variable) * shift[variable]
                    last = variable
            terms, below = slope, below * len(summands)
            share = fmpq(1, below)
            summands.append(Polynomial({monomial: share * value for monomial, value in terms.items()}))
        return Polynomial.sum(summands)

    def _shifted_in_integers(self, variables: list[int], moves: NDArray[np.object_], unit: int) -> Polynomial:
        """The same for the shift ``moves / unit``, on arrays of numerators."""
        assert self._integers is not None
        (values, below), rows, summands = self._integers, self.exponents, [self]
        steps = np.zeros(max(*self.support, *variables) + 2, dtype=object)
        steps[variables] = moves
        while (places := np.nonzero(steps.astype(bool)[rows]))[0].size:
            checkpoint()
            lower = rows[places[0]][np.arange(rows.shape[1]) != places[1][:, None]].reshape(
                len(places[0]), -1
            )
            order = np.lexsort((places[0], *lower.T))
            starts, moved = _starts_of_runs(lower[order]), (places[0][order], places[1][order])
            values, rows = (
                np.add.reduceat(values[moved[0]] * steps[rows[moved]], starts),
                lower[order[starts]],
            )
            below *= unit * len(summands)
            monomials = (tuple(v for v in row if v >= 0) for row in rows.tolist())
            summands.append(
                Polynomial(dict(zip(monomials, (fmpq(value, below) for value in values), strict=True)))
            )
        return Polynomial.sum(summands)

    def _with_terms(self, images: Mapping[int, tuple[Monomial, fmpq] | None]) -> Polynomial:
        """With a single term in place of each variable; None stands for 0."""
        if all(image == ((variable,), 1) for variable, image in images.items()):
            return self
        is_long = len(self.terms) >= _MANY_TERMS and self.degree <= _LOW_DEGREE
        if (
            is_long
            and (scales := {v: own[1] for v, own in images.items() if own and own[0] == (v,)}).keys()
            == images.keys()
        ):
            return self._scaled(scales)
        zero = (), fmpq(0)
        prefixes: dict[Monomial, tuple[Monomial, fmpq]] = {(): ((), fmpq(1))}
        total: dict[Monomial, fmpq] = {}
        for monomial, value in self.terms.items():
            if (prefix := monomial[:-1]) not in prefixes:
                checkpoint()
                parts = [images[variable] or zero for variable in prefix]
                prefixes[prefix] = sum((m for m, _ in parts), ()), prod((c for _, c in parts), start=fmpq(1))
            head, factor = prefixes[prefix]
            last, scale = (images[monomial[-1]] or zero) if monomial else prefixes[()]
            image, value = times(head, last), value * (factor * scale)
            total[image] = total[image] + value if image in total else value
        return Polynomial(total)

    def _scaled(self, scales: Mapping[int, fmpq]) -> Polynomial:
        """With each variable times a number other than 0. Terms that begin alike share those products."""
        padded = np.full(max(scales) + 2, _UNIT, dtype=object)
        padded[list(scales)] = list(scales.values())
        (order, levels), factors = self._horner, np.array([_UNIT], dtype=object)
        for variables, starts in reversed(levels):
            checkpoint()
            factors = np.repeat(factors, np.diff(starts, append=len(variables))) * padded[variables]
        return self.with_coefficients(map(mul, self.terms.values(), factors[np.argsort(order)]))

    def with_coefficients(self, values: Iterable[fmpq]) -> Polynomial:
        """The same monomials, with other coefficients that are not 0."""
        other = Polynomial()
        other.terms = dict(zip(self.terms, values, strict=True))
        vars(other).update({key: vars(self)[key] for key in _OF_MONOMIALS if key in vars(self)})
        return other

    def __add__(self, other: Polynomial | Number) -> Polynomial:
        other = other if isinstance(other, Polynomial) else Polynomial.constant(other)
        return Polynomial.sum((self, other)) if other else self

    __radd__ = __add__

    def __neg__(self) -> Polynomial:
        return self * -1

    def __sub__(self, other: Polynomial | Number) -> Polynomial:
        return self + -other

    def __rsub__(self, other: Number) -> Polynomial:
        return -self + other

    def __mul__(self, other: Polynomial | Number) -> Polynomial:
        if not isinstance(other, Polynomial):
            if (factor := rational(other)) == 1:
                return self
            if not factor:
                return Polynomial()
            multiple = self.with_coefficients(
                map(neg if factor == -1 else factor.__mul__, self.terms.values())
            )
            multiple.squares = tuple((w * factor, p) for w, p in self.squares)
            multiple.from_products = self.from_products and self.from_products * factor
            return multiple
        if not (self.degree and other.degree):
            return self * other.coefficient(()) if self.degree else other * self.coefficient(())
        if (total := _product_by_flint(self, other)) is None:
            total = {}
            for left, a in self.terms.items():
                checkpoint()
                for right, b in other.terms.items():
                    earlier = total.get(monomial := tuple(sorted(left + right)))
                    total[monomial] = a * b if earlier is None else earlier + a * b
        return Polynomial.adopting(total, (), total.get((), 0))

    __rmul__ = __mul__

    def __pow__(self, power: int) -> Polynomial:
        result = ONE
        for _ in range(power):
            result = result * self
        return result

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Polynomial) and self.terms == other.terms

    def __hash__(self) -> int:
        return self._hash

    @cached_property
    def _hash(self) -> int:
        if len(self.terms) >= _MANY_TERMS:
            return hash((self.support, np.sort(self.coefficients + 0.0).tobytes()))
        return hash(frozenset(zip(self.terms, self.coefficients.tolist(), strict=True)))

    def __reduce__(self) -> tuple[type[Polynomial], tuple[object, ...]]:
        return Polynomial, (self.terms, self.squares, self.from_products)

    def text(self, names: Sequence[str] | None = None, most_terms: int | None = None) -> str:
        """The polynomial as an exact expression that the parser reads back; or only its leading terms."""
        text: list[str] = []
        for monomial in nsmallest(most_terms or len(self.terms), self.terms, key=lambda m: (-len(m), m)):
            value = self.terms[monomial]
            factors = [str(abs(value))] if abs(value) != 1 or not monomial else []
            for variable, power in powers(monomial):
                name = names[variable] if names else f"x{variable}"
                factors.append(name if power == 1 else f"{name}^{power}")
            sign = (" - " if text else "-") if value < 0 else (" + " if text else "")
            text.append(sign + "*".join(factors))
        return "".join(text) or "0"

    def __repr__(self) -> str:
        return f"Polynomial({self.text()})"


def _product_by_flint(left: Polynomial, right: Polynomial) -> dict[Monomial, fmpq] | None:
    """None unless many pairs of terms give each term of the product, since reading one back is the cost."""
    if (pairs := len(left.terms) * len(right.terms)) < _MANY_PAIRS:
        return None
    variables = sorted({*left.support, *right.support})
    count = len(variables)
    most_terms = comb(count + left.degree + right.degree, count)
    if most_terms * (count + _TERM_OVERHEAD) > _PAIR_COST * pairs or not (left._integers and right._integers):
        return None
    ring = fmpq_mpoly_ctx.get(("x", count), "deglex")

    def converted(terms: Iterable[tuple[Monomial, fmpq]]) -> Any:
        return ring.from_dict({tuple(map(monomial.count, variables)): value for monomial, value in terms})

    factor, product, terms = converted(right.terms.items()), ring.constant(0), list(left.terms.items())
    bits = sum(max(abs(c).bit_length() for c in own[0]) for own in (left._integers, right._integers))
    step = max(_PAIRS_AT_ONCE // (len(right.terms) * (1 + bits // 64) ** 2), 1)
    for start in range(0, len(terms), step):
        checkpoint()
        product += converted(terms[start : start + step]) * factor
    singles = [(variable,) for variable in variables]
    return {
        sum(map(mul, singles, map(int, exponents)), ()): value
        for exponents, value in checkpoints(reversed(list(product.terms())))
    }


def sum_of_squares(squares: Sequence[tuple[fmpq, Polynomial]]) -> Polynomial:
    """The sum of ``w * p^2``, without hints."""
    if (found := gram_sum(squares)) is not None:
        return found
    return Polynomial(Polynomial.sum(p * p * w for w, p in squares).terms)


def gram_sum(squares: Sequence[tuple[fmpq, Polynomial]]) -> Polynomial | None:
    """`sum_of_squares` by products of matrices; None unless many of the p share their monomials."""
    if (pairs := sum(len(p.terms) ** 2 for _, p in squares)) < _MANY_PAIRS:
        return None
    basis = list(dict.fromkeys(chain.from_iterable(p.terms for _, p in squares)))
    size = len(basis)
    if size**2 * (1 + len(squares) / _MATRIX_PRODUCTS) + size * len(squares) > 2 * pairs:
        return None
    gram, step = fmpq_mat(size, size), max(_PAIRS_AT_ONCE // size**2, 1)
    for start in checkpoints(range(0, len(squares), step)):
        part = squares[start : start + step]
        entries = [list(map(p.terms.get, basis, repeat(_ZERO))) for _, p in part]
        weighted = [
            row if w == _UNIT else [w * c for c in row] for (w, _), row in zip(part, entries, strict=True)
        ]
        gram += fmpq_mat(entries).transpose() * fmpq_mat(weighted)
    total: dict[Monomial, fmpq] = {}
    for i, (left, row) in checkpoints(enumerate(zip(basis, (gram + gram).tolist(), strict=True))):
        row[i] /= 2
        for right, value in zip(basis[i:], row[i:], strict=True):
            monomial = times(left, right)
            total[monomial] = total[monomial] + value if monomial in total else value
    return Polynomial(total)


def weight(*polynomials: Polynomial) -> fmpq:
    """The power of two that brings the largest coefficient near 1."""
    largest = max((p.largest for p in polynomials if p), default=fmpq(1))
    return fmpq(2) ** (int(largest.q).bit_length() - int(largest.p).bit_length())


def constant_part(numerator: Polynomial, denominator: Polynomial) -> fmpq:
    """The c that leaves the least coefficients in ``numerator - c * denominator``."""
    along = sum((c * numerator.coefficient(m) for m, c in denominator.terms.items()), fmpq(0))
    return along / (sum((c * c for c in denominator.terms.values()), fmpq(0)) or 1)


ONE = Polynomial.constant(1)

Squares = tuple[tuple[fmpq, Polynomial], ...]
PolynomialMatrix = tuple[tuple[Polynomial, ...], ...]
