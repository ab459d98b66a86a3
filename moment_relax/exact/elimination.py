"""The real solutions of a system with finitely many complex ones, exactly.

FLINT gives a Groebner basis. In the quotient ring of the radical, a linear form u that separates the
solutions has a squarefree minimal polynomial f, and every polynomial equals ``g(u) / f'(u)`` for some g.
The real roots of f then are the real solutions.
"""

from __future__ import annotations

import math
import random
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from operator import mul
from typing import Any, TypeVar

from flint import (
    arb,
    arb_poly,
    fmpq,
    fmpq_mat,
    fmpq_mpoly_ctx,
    fmpq_poly,
    fmpz,
    fmpz_mpoly,
    fmpz_mpoly_ctx,
    fmpz_mpoly_vec,
)

from moment_relax.algebra.polynomial import Monomial, Polynomial
from moment_relax.exact.isolation import isolate, refine
from moment_relax.exact.precision import working_precision
from moment_relax.exact.stoppable import stoppable

MAX_DIMENSION = 200
"""Complex solutions, counted with multiplicity."""
MAX_VARIABLES = 60
"""Each one costs a multiplication matrix."""
MAX_MONOMIALS = 50_000
"""Monomials up to the degree of the basis: a reduction may pass through all of them."""
MAX_BASIS_BITS = 2_000_000
"""Terms times coefficient bits of the basis."""
MAX_POLYNOMIAL_BITS = 1_000_000
"""The degree of f times the bits of its coefficients, or of a root."""
MAX_MATRIX_BITS = 15_000_000
"""Entries times bits of the linear system that gives f."""
ACCURACY_BITS = 200
ACCURACY = fmpq(2) ** (2 - ACCURACY_BITS)
"""The relative error of a value: small enough to tell apart minima that doubles cannot."""

_TINY_SYSTEM = 20_000
"""The square of Bezout's number, times the coefficients' bits and 8. Up to this, no call takes long."""
_TINY_TERMS, _TINY_DEGREE, _TINY_BITS = 300, 16, 2000
"""The same for factors and common divisors, of polynomials in at most `MAX_VARIABLES`."""
_LAST_STEP_SECONDS = 0.25
"""A step that is under way when an allowance ends may take this much longer."""

T = TypeVar("T")
Exponents = tuple[int, ...]


class _GiveUp(Exception):
    """The system has infinitely many complex solutions, or is too large."""


class Allowance:
    """Processor time for exact algebra, and a value of `time.monotonic` at which to give up in any case.

    No step is begun after that, and a long one is stopped.
    """

    def __init__(self, seconds: float = 2.0, deadline: float = math.inf) -> None:
        self._deadline, self._end = deadline, time.thread_time() + seconds

    def check(self, affordable: bool = True) -> bool:
        """True, unless it gives up."""
        if not affordable or time.thread_time() >= self._end or time.monotonic() >= self._deadline:
            raise _GiveUp
        return True

    def spend_on(self, work: Callable[..., T], equations: Sequence[Polynomial], *others: Any) -> T | None:
        """``work(equations, *others, allowance)``, or None if it gives up."""
        try:
            self.check()
            if _is_tiny_system(equations):
                return work(equations, *others, self)
            left = self._end - time.thread_time()
            result, spent = stoppable(
                _within,
                *(left, self._deadline, work, equations, *others),
                seconds=left + _LAST_STEP_SECONDS,
                deadline=self._deadline + _LAST_STEP_SECONDS,
            )
        except _GiveUp:
            return None
        except TimeoutError:
            result, spent = None, math.inf
        self._end -= spent
        return result


def _within(seconds: float, deadline: float, work: Callable[..., T], *given: Any) -> tuple[T | None, float]:
    """The result of the work or None, and the processor time that it took."""
    start, result = time.thread_time(), None
    with suppress(_GiveUp):
        result = work(*given, Allowance(seconds, deadline))
    return result, time.thread_time() - start


def _bits(polynomials: Sequence[Polynomial]) -> int:
    return max((value.height_bits() for p in polynomials for value in p.terms.values()), default=0)


def _is_tiny_system(equations: Sequence[Polynomial]) -> bool:
    variables = len({variable for h in equations for variable in h.support})
    bezout = math.prod(sorted((max(h.degree, 1) for h in equations), reverse=True)[:variables])
    return bezout**2 * (_bits(equations) + 8) <= _TINY_SYSTEM


def _are_tiny(polynomials: Sequence[Polynomial]) -> bool:
    return (
        sum(len(p.terms) for p in polynomials) <= _TINY_TERMS
        and sum(p.degree for p in polynomials) <= _TINY_DEGREE
        and len({variable for p in polynomials for variable in p.support}) <= MAX_VARIABLES
        and _bits(polynomials) <= _TINY_BITS
    )


def real_solutions(
    equations: Sequence[Polynomial], size: int, wanted: Sequence[Polynomial], allowance: Allowance
) -> list[list[fmpq]] | None:
    """The values of the ``wanted`` polynomials at each real zero of the equations, in ``size`` variables.

    A value is exactly zero, or has the right sign and a relative error below `ACCURACY`.

    Returns:
        None when the equations have infinitely many complex solutions, or the work would take too long.
    """
    return allowance.spend_on(_real_solutions, equations, size, wanted) if size <= MAX_VARIABLES else None


def _real_solutions(
    equations: Sequence[Polynomial], size: int, wanted: Sequence[Polynomial], allowance: Allowance
) -> list[list[fmpq]]:
    ring = _ring(size)
    quotient = _Quotient([in_ring(h, ring) for h in equations], ring, allowance)
    if not quotient.standard:
        return []
    quotient, powers, eliminant = _separated(quotient, allowance)
    return _values_at_real_roots(eliminant, quotient.numerators(wanted, powers, eliminant), allowance)


def constant_ratio(
    equations: Sequence[Polynomial], size: int, ratio: tuple[Polynomial, Polynomial], allowance: Allowance
) -> fmpq | None:
    """The c with ``p = c * q`` wherever the equations hold, for the ratio (p, q); None if none is found."""
    if math.comb(size + 2, 2) > MAX_MONOMIALS:
        return None
    return allowance.spend_on(_constant_ratio, equations, size, ratio)


def _constant_ratio(
    equations: Sequence[Polynomial], size: int, ratio: tuple[Polynomial, Polynomial], allowance: Allowance
) -> fmpq | None:
    ring = _ring(size)
    basis = _groebner_basis([in_ring(h, ring) for h in equations], ring, allowance)
    above, below = (_remainder(in_ring(p + Polynomial.variable(size), ring), basis) for p in ratio)
    lead = next(iter(below), None)
    value = fmpq(0) if lead is None else above.get(lead, fmpq(0)) / below[lead]
    return value if above == {monomial: c * value for monomial, c in below.items() if value} else None


def factors(polynomial: Polynomial) -> tuple[int, list[tuple[Polynomial, int]]]:
    """A sign and irreducible factors with their powers, whose product is a positive multiple of it."""
    return _factors(polynomial) if _are_tiny([polynomial]) else stoppable(_factors, polynomial)


def _factors(polynomial: Polynomial) -> tuple[int, list[tuple[Polynomial, int]]]:
    support = polynomial.support
    content, found = _to_flint(polynomial, support).factor()
    return (1 if content > 0 else -1), [(_from_flint(factor, support), int(power)) for factor, power in found]


def cancelled(fractions: Sequence[tuple[Polynomial, Polynomial]]) -> Polynomial | None:
    """The sum of the fractions p/q, if that is a polynomial."""
    is_tiny = _are_tiny([p for pair in fractions for p in pair])
    return _cancelled(fractions) if is_tiny else stoppable(_cancelled, fractions)


def _cancelled(fractions: Sequence[tuple[Polynomial, Polynomial]]) -> Polynomial | None:
    support = sorted({variable for pair in fractions for p in pair for variable in p.support})
    above, below = (_to_flint(Polynomial.constant(number), support) for number in (0, 1))
    for pair in fractions:
        p, q = (_to_flint(part, support) for part in pair)
        above, below = above * q + p * below, below * q
        common = above.gcd(below)
        above, below = above / common, below / common
    return _from_flint(above / below, support) if below.is_constant() else None


def _to_flint(polynomial: Polynomial, support: Sequence[int]) -> Any:
    ring = fmpq_mpoly_ctx.get(("x", max(len(support), 1)), "degrevlex")
    return ring.from_dict({tuple(map(m.count, support)) or (0,): c for m, c in polynomial.terms.items()})


def _from_flint(polynomial: Any, support: Sequence[int]) -> Polynomial:
    rows = polynomial.to_dict().items()
    return Polynomial({sum(map(mul, zip(support), map(int, row)), ()): c for row, c in rows})


def _ring(size: int) -> fmpz_mpoly_ctx:
    return fmpz_mpoly_ctx.get(("x", size + 1), "degrevlex")


def in_ring(polynomial: Polynomial, ring: fmpz_mpoly_ctx) -> fmpz_mpoly:
    """A positive multiple of the polynomial, with integer coefficients."""
    exponents = [tuple(map(monomial.count, range(ring.nvars()))) for monomial in polynomial.terms]
    return ring.from_dict(dict(zip(exponents, _integers(list(polynomial.terms.values())), strict=True)))


def _remainder(marked: Any, basis: Any) -> dict[Exponents, fmpq]:
    """The normal form of p, given a multiple of p plus the ring's spare variable.

    FLINT scales its remainders, and the spare term tells by how much.
    """
    remainder = marked.reduction_primitive_part(basis).to_dict()
    divisor = remainder.pop((0,) * (marked.context().nvars() - 1) + (1,), 1)
    return {exponents: fmpq(value, divisor) for exponents, value in remainder.items()}


class _Quotient:
    """The polynomials modulo an ideal, as vectors over the standard monomials, of which 1 is the first."""

    def __init__(self, generators: list[fmpz_mpoly], ring: fmpz_mpoly_ctx, allowance: Allowance) -> None:
        self.ring, self.allowance, self.size = ring, allowance, ring.nvars() - 1
        self.basis = _groebner_basis(generators, ring, allowance)
        self.standard = self._standard_monomials()
        self.multiplications = [self._multiplication(variable) for variable in range(self.size)]

    def one(self) -> fmpq_mat:
        return fmpq_mat([[int(index == 0)] for index in range(len(self.standard))])

    def powers(self, multiplication: fmpq_mat) -> tuple[fmpq_mat, fmpq_poly]:
        """The columns 1, u, ..., u^(dimension - 1) for an element u, and its minimal polynomial."""
        dimension = len(self.standard)
        columns, bits = [self.one()], 0
        for _ in range(dimension):
            columns.append(multiplication * columns[-1])
            bits += sum(value.height_bits() for value in columns[-1].entries())
            self.allowance.check(bits <= MAX_MATRIX_BITS)
        echelon, rank = _side_by_side(columns).rref()
        return _side_by_side(columns[:-1]), fmpq_poly([*(-echelon[k, rank] for k in range(rank)), 1])

    def radical(self) -> _Quotient:
        """The quotient with every solution simple: each variable's squarefree eliminant joins the ideal."""
        generators = list(self.basis)
        for multiplication in self.multiplications:
            powers, eliminant = self.powers(multiplication)
            squarefree = eliminant // eliminant.gcd(eliminant.derivative())
            if squarefree != eliminant:
                integers = _integers((powers * self._column(squarefree)).entries())
                generators.append(self.ring.from_dict(dict(zip(self.standard, integers, strict=True))))
        return (
            self if len(generators) == len(self.basis) else _Quotient(generators, self.ring, self.allowance)
        )

    def numerators(
        self, polynomials: Sequence[Polynomial], powers: fmpq_mat, eliminant: fmpq_poly
    ) -> list[fmpq_poly]:
        """For each polynomial p the g with ``p = g(u) / f'(u)``; the factor f' keeps coefficients short."""
        products: dict[Monomial, fmpq_mat] = {(): powers * self._column(eliminant.derivative())}
        columns = []
        for polynomial in polynomials:
            column = self.one() * 0
            for monomial, value in polynomial.terms.items():
                for end in range(len(monomial)):
                    if monomial[: end + 1] not in products:
                        self.allowance.check()
                        factor = self.multiplications[monomial[end]]
                        products[monomial[: end + 1]] = factor * products[monomial[:end]]
                column += products[monomial] * value
            columns.append(column)
        self.allowance.check()
        return (
            [fmpq_poly(row) for row in powers.solve(_side_by_side(columns)).transpose().tolist()]
            if columns
            else []
        )

    def _column(self, polynomial: fmpq_poly) -> fmpq_mat:
        return fmpq_mat([[polynomial[k]] for k in range(len(self.standard))])

    def _standard_monomials(self) -> dict[Exponents, int]:
        leading = [polynomial.monomial(0) for polynomial in self.basis]
        standard: dict[Exponents, int] = {}
        candidates = [(0,) * (self.size + 1)]
        for candidate in candidates:
            if candidate not in standard and not any(_divides(lead, candidate) for lead in leading):
                standard[candidate] = len(standard)
                self.allowance.check(len(standard) <= MAX_DIMENSION)
                candidates += [_times(candidate, variable) for variable in range(self.size)]
        return standard

    def _multiplication(self, variable: int) -> fmpq_mat:
        matrix = fmpq_mat(len(self.standard), len(self.standard))
        spare = _times((0,) * (self.size + 1), self.size)
        for monomial, column in self.standard.items():
            self.allowance.check()
            marked: Any = self.ring.from_dict({_times(monomial, variable): 1, spare: 1})
            for exponents, value in _remainder(marked, self.basis).items():
                matrix[self.standard[exponents], column] = value
        return matrix


def _groebner_basis(generators: list[fmpz_mpoly], ring: fmpz_mpoly_ctx, allowance: Allowance) -> Any:
    """Run FLINT's algorithm a few new polynomials at a time, so that the time is read in between.

    Reducing the basis after each stretch also stops its coefficients from swelling. What FLINT returns
    from an unfinished stretch may generate a smaller ideal, so the remainders of the input are put back.
    """
    polynomials: list[Any] = [generator for generator in generators if not generator.is_zero()]
    size, stretch = ring.nvars() - 1, 2
    while polynomials:
        terms = list(map(len, polynomials))
        bits = max(value.bit_length() for polynomial in polynomials for value in polynomial.coeffs())
        degree = max(int(polynomial.total_degree()) for polynomial in polynomials)
        allowance.check(
            sum(terms) * bits <= MAX_BASIS_BITS and math.comb(size + degree, size) <= MAX_MONOMIALS
        )
        limits = len(polynomials) + stretch, 4 * max(terms) + 100, 2 * bits + 1000
        vector: Any = fmpz_mpoly_vec(polynomials, ring)
        basis, is_done = vector.autoreduction().buchberger_naive(limits=limits)
        remainders = [polynomial.reduction_primitive_part(basis) for polynomial in polynomials]
        lost = [remainder for remainder in remainders if not remainder.is_zero()]
        if is_done and not lost:
            return basis
        polynomials, stretch = [*basis, *lost], stretch + 1
    return fmpz_mpoly_vec([], ring)


def _separated(quotient: _Quotient, allowance: Allowance) -> tuple[_Quotient, fmpq_mat, fmpq_poly]:
    """The quotient by the radical, with the powers and the minimal polynomial of a separating form."""
    weights = random.Random(0)
    spread, is_radical = len(quotient.standard), False
    while True:
        dimension = len(quotient.standard)
        form = fmpq_mat(dimension, dimension)
        for index, multiplication in enumerate(quotient.multiplications):
            form += multiplication * (weights.randint(1, spread) if index else 1)
        powers, eliminant = quotient.powers(form)
        if eliminant.degree() == dimension and eliminant.gcd(eliminant.derivative()).degree() == 0:
            return quotient, powers, eliminant
        allowance.check()
        quotient = quotient if is_radical else quotient.radical()
        spread, is_radical = spread * dimension + 8, True


def _values_at_real_roots(
    eliminant: fmpq_poly, numerators: list[fmpq_poly], allowance: Allowance
) -> list[list[fmpq]]:
    """Each ``g / f'`` at each real root of f: exactly zero, or right to `ACCURACY_BITS`.

    As f is squarefree, exactly one of g and ``f / gcd(f, g)`` vanishes at a root, and enough precision
    shows which does not.
    """
    allowance.check(eliminant.degree() * eliminant.numer().height_bits() <= MAX_POLYNOMIAL_BITS)
    pairs = [(numerator, eliminant // eliminant.gcd(numerator)) for numerator in numerators]
    slope = eliminant.derivative()
    rows = []
    for root in isolate(eliminant, allowance.check) or []:
        values: dict[int, fmpq] = {}
        bits = ACCURACY_BITS
        while len(values) < len(pairs):
            bits *= 2
            allowance.check(eliminant.degree() * bits <= MAX_POLYNOMIAL_BITS)
            root = refine(eliminant, root, bits, allowance.check)
            with working_precision(2 * bits):
                ball = arb(root[0]).union(arb(root[1]))
                for index, pair in enumerate(pairs):
                    if index not in values and (value := _value(*pair, slope, ball)) is not None:
                        values[index] = value
        rows.append([values[index] for index in range(len(pairs))])
    return rows


def _value(numerator: fmpq_poly, witness: fmpq_poly, slope: fmpq_poly, root: arb) -> fmpq | None:
    def at_root(polynomial: fmpq_poly) -> arb:
        return arb_poly(polynomial.coeffs())(root)

    if not at_root(witness).contains(0):
        return fmpq(0)
    value = at_root(numerator) / at_root(slope)
    return value.mid().fmpq() if value.is_finite() and value.rel_accuracy_bits() >= ACCURACY_BITS else None


def _integers(values: list[fmpq]) -> list[fmpz]:
    """The values times their common denominator."""
    return fmpq_mat(1, len(values), values).numer_denom()[0].entries()


def _side_by_side(columns: list[fmpq_mat]) -> fmpq_mat:
    return fmpq_mat([column.entries() for column in columns]).transpose()


def _divides(left: Sequence[int], right: Exponents) -> bool:
    return all(a <= b for a, b in zip(left, right, strict=True))


def _times(monomial: Exponents, variable: int) -> Exponents:
    return (*monomial[:variable], monomial[variable] + 1, *monomial[variable + 1 :])
