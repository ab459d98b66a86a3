"""Exact arithmetic on what has been read so far, within the limits."""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass
from typing import TypeVar

from flint import fmpq

from moment_relax.algebra.polynomial import ONE, Monomial, Polynomial, gram_sum, to_float
from moment_relax.model.definitions import Definition
from moment_relax.model.loosening import RootBounds
from moment_relax.model.parsing.limits import MAX_DEGREE, MAX_DIGITS, MAX_EXPANSION
from moment_relax.model.parsing.numerals import SAFE_BITS, check_range, exact, rounded
from moment_relax.model.parsing.radicals import Radical, simplified
from moment_relax.model.parsing.source import Fault, quoted
from moment_relax.runtime.errors import InputError

FractionTerms = tuple[tuple[Polynomial, Polynomial], ...]
T = TypeVar("T")

Term = tuple[fmpq, Monomial]


@dataclass(frozen=True)
class Expansion:
    """A polynomial plus the fractions p/q, which have distinct denominators and no zero numerator."""

    polynomial: Polynomial
    fractions: FractionTerms = ()


Value = Term | Expansion
"""Most of any input is single terms, which are far cheaper as plain tuples."""

_DIVISION = "division by an expression in the variables is not polynomial; multiply through, minding the sign"
_FUNCTIONS_OF_CONSTANTS: dict[str, Callable[[float], float]] = {
    "exp": math.exp,
    "log": math.log,
    "log10": math.log10,
    "sin": math.sin,
    "cos": math.cos,
    "tan": math.tan,
    "tanh": math.tanh,
    "atan": math.atan,
}
UNIT, HALF = fmpq(1), fmpq(1, 2)
ZERO: Term = (fmpq(0), ())
MINUS_ONE: Term = (fmpq(-1), ())
TWO: Term = (fmpq(2), ())
_PAIRS_IN_A_MATRIX, _SHORT_BITS = 50, 500
"""In a product of matrices, so many pairs of terms count as one, if their products have so few bits."""

_DOUBLE_BITS = 45
"""A number this long that follows the rounding of a constant probably holds that constant."""

_MAX_BITS = math.ceil(MAX_DIGITS * math.log2(10))


def expansion(value: Value) -> Expansion:
    return value if isinstance(value, Expansion) else Expansion(Polynomial({value[1]: value[0]}))


def constant(value: Value) -> fmpq | None:
    """The number that a value is, or None if it depends on a variable."""
    if isinstance(value, tuple):
        return None if value[1] else value[0]
    return None if value.fractions or value.polynomial.degree else value.polynomial.coefficient(())


def _check_size(degree: int, bits: int) -> None:
    if degree > MAX_DEGREE:
        raise Fault(f"the degree is above the limit of {MAX_DEGREE:,}")
    if bits > _MAX_BITS:
        raise Fault(f"a coefficient overflows the limit of {MAX_DIGITS:,} digits")


def _is_rational(name: str, argument: fmpq, value: fmpq) -> bool:
    """Whether the rounded value of one of the `_FUNCTIONS_OF_CONSTANTS` is its exact one."""
    if name == "log10":
        return value.q == 1 and fmpq(10) ** int(value.p) == argument
    return argument == (1 if name == "log" else 0)


def _shown(number: fmpq) -> str:
    return str(number) if number.height_bits() < 20 else f"{to_float(number):.6g}"


def _power_text(base: fmpq, exponent: fmpq) -> str:
    return f"sqrt({_shown(base)})" if exponent == HALF else f"({_shown(base)})^({_shown(exponent)})"


def _height(polynomial: Polynomial) -> int:
    return max(map(fmpq.height_bits, polynomial.terms.values()), default=0)


def _weight(degree: int, bits: int) -> int:
    """The work for one product of terms, where 1 is that for short monomials and small coefficients."""
    return 1 + degree // 24 + bits // 256


def checked(polynomial: Polynomial) -> Polynomial:
    """The polynomial, if every coefficient fits a double."""
    for coefficient in polynomial.terms.values() if _height(polynomial) > SAFE_BITS else ():
        check_range(coefficient)
    return polynomial


class Arithmetic:
    """Sums, products, quotients and powers of values, with one budget of work for a whole problem.

    Attributes:
        divides: Whether an expression in the variables may be a divisor.
        in_matrix: Whether entries are being read, whose symmetry shows only if they are multiplied out.
        roundings: The constants that were rounded to doubles, as text.
        rewritings: For the inequalities that are not as they were written, how they came about.
    """

    def __init__(self) -> None:
        self.divides = self.in_matrix = False
        self.roundings: list[str] = []
        self.rewritings: dict[Polynomial, RootBounds] = {}
        self._work_left = MAX_EXPANSION
        self._vanished_denominators: list[Polynomial] = []

    def sum(self, summands: Sequence[Value]) -> Value:
        if len(summands) == 1:
            return summands[0]
        total: dict[Monomial, fmpq] = {}
        fractions: list[tuple[Polynomial, Polynomial]] = []
        squares: list[tuple[fmpq, Polynomial]] = []
        from_products: fmpq | int = 0
        terms: Iterable[tuple[Monomial, fmpq]]
        for summand in summands:
            if isinstance(summand, tuple):
                terms = ((summand[1], summand[0]),)
            else:
                terms = summand.polynomial.terms.items()
                fractions += summand.fractions
                squares += summand.polynomial.squares
                from_products += summand.polynomial.from_products
                self._spend(
                    sum(map(len, (summand.polynomial.terms, summand.polynomial.squares, summand.fractions)))
                    // 8
                )
                if not total:
                    total = dict(summand.polynomial.terms)
                    continue
            for monomial, coefficient in terms:
                if (earlier := total.get(monomial)) is not None:
                    coefficient = coefficient + earlier
                    _check_size(0, coefficient.height_bits())
                total[monomial] = coefficient
        return Expansion(
            Polynomial.adopting(total, squares, from_products), self._merged(fractions) if fractions else ()
        )

    def product(self, factors: Sequence[Value]) -> Value:
        if len(factors) == 1:
            return factors[0]
        coefficient, brackets = UNIT, []
        variables: list[int] = []
        for factor in factors:
            if isinstance(factor, tuple):
                if factor[0] is not UNIT:
                    coefficient = coefficient * factor[0]
                variables += factor[1]
                _check_size(len(variables), coefficient.height_bits())
            else:
                brackets.append(factor)
        term = (coefficient, tuple(sorted(variables)))
        if not brackets:
            return term
        if term != (UNIT, ()):
            brackets.insert(0, expansion(term))
        self._foresee(brackets, is_power=False)
        result = brackets[0]
        for bracket in brackets[1:]:
            result = self._distribute(result, bracket)
        return result

    def difference(self, left: Value, right: Value) -> Value:
        if isinstance(right, tuple):
            return self.sum([left, (-right[0], right[1])])
        return self.sum(
            [left, self.product([MINUS_ONE, right]) if right.fractions else Expansion(-right.polynomial)]
        )

    def reciprocal(self, value: Value) -> Value:
        if (number := constant(value)) is not None:
            if not number:
                raise Fault("division by zero")
            return 1 / number, ()
        if not self.divides:
            raise Fault(_DIVISION)
        value = expansion(value)
        numerator, denominator = value.polynomial, ONE
        for p, q in value.fractions:
            numerator = self._times(numerator, q) + self._times(p, denominator)
            denominator = self._times(denominator, q)
            self._vanished_denominators.append(q)
        if not numerator:
            raise Fault("division by zero")
        if not numerator.degree:
            return Expansion(denominator * (1 / numerator.coefficient(())))
        return Expansion(Polynomial(), ((denominator, numerator),))

    def power(self, base: Value, exponent: Value) -> Value:
        number = constant(exponent)
        if number is None:
            raise Fault("a variable in an exponent is not polynomial")
        if number.q != 1:
            if (radicand := constant(base)) is None:
                raise Fault("a fractional power is not polynomial; the exponent must be a whole number")
            return self._constant_power(radicand, number)
        count = int(number.p)
        if count < 0:
            return self.reciprocal(self.power(base, (-number, ())))
        if isinstance(base, Expansion) and not base.fractions and len(base.polynomial.terms) <= 1:
            base = next(((c, m) for m, c in base.polynomial.terms.items()), ZERO)
        if isinstance(base, tuple):
            _check_size(len(base[1]) * count, max(base[0].height_bits() - 1, 1) * count)
            if len(base[1]) * count > 24:
                self._spend(_weight(len(base[1]) * count, 0))
            return UNIT if base[0] is UNIT else base[0] ** count, tuple(sorted(base[1] * count))
        if not count:
            self.keep_poles(base)
            return UNIT, ()
        _check_size(max(base.polynomial.degree, 1) * count, 0)
        self._foresee([base] * count, is_power=True)
        result = root = base
        odd = reached = count // (count & -count)
        for power in range(1, count + 1):
            result = self._distribute(result, base) if power > 1 else base
            if power == reached and not base.fractions:  # (p^2)^2 remembers both of its squares
                terms, hint = result.polynomial.terms, [(UNIT, root.polynomial)]
                result = root = (
                    result if power == odd else Expansion(Polynomial(terms, hint, terms.get((), 0)))
                )
                reached *= 2
        return result

    def sum_of_squares(self, bases: Sequence[Value]) -> Value:
        """As `power` and `sum` give it. But many long affine forms are multiplied out as one matrix."""
        roots = [own.polynomial for own in bases if isinstance(own, Expansion) and not own.fractions]
        if len(roots) == len(bases) > 1 and all(p.degree == 1 < len(p.terms) for p in roots):
            pairs, bits = sum(len(p.terms) ** 2 for p in roots), 2 * max(map(_height, roots))
            self._afford(work := pairs * _weight(2, bits) // _PAIRS_IN_A_MATRIX)
            if bits <= _SHORT_BITS and (total := gram_sum(squares := [(UNIT, p) for p in roots])) is not None:
                self._spend(work + len(total.terms))
                return Expansion(Polynomial(total.terms, squares, total.coefficient(())))
        return self.sum([self.power(base, TWO) for base in bases])

    def _constant_power(self, base: fmpq, exponent: fmpq) -> Term:
        """With an exponent that is not whole."""
        name = "sqrt" if exponent == HALF else "the power"
        if base < 0 or (not base and exponent < 0):
            raise Fault(f"{name} has no real value here")
        if not base:
            return ZERO
        self._spend(8 + base.height_bits())
        if form := simplified([(base, exponent)]):
            factor, radical = form
            if radical.degree == 1:
                return factor, ()
            is_rounded = self.roundings and base.height_bits() > _DOUBLE_BITS
            if not is_rounded and (monomial := self._radical(radical)):
                return factor, monomial
        self.roundings.append(_power_text(base, exponent))
        return rounded(name, math.pow, base, exponent), ()

    def _radical(self, radical: Radical) -> Monomial | None:
        """The variable that stands for it, where there can be one."""
        return None

    def numeric(self, value: Value) -> fmpq | None:
        """Like `constant`, but a root that was kept exact is now rounded."""
        return constant(value)

    def call(self, name: str, arguments: Sequence[Value], hint: str = "") -> Value:
        """The value of a function. The hint ends the message for one that is not known."""
        is_known = len(arguments) == 1 and (name == "sqrt" or name in _FUNCTIONS_OF_CONSTANTS)
        if not is_known or (number := self.numeric(arguments[0])) is None:
            raise Fault(f"the function {quoted(name)} is not polynomial{hint}")
        if name == "sqrt":
            return self._constant_power(number, HALF)
        value = rounded(name, _FUNCTIONS_OF_CONSTANTS[name], number)
        if not _is_rational(name, number, value):
            self.roundings.append(f"{name}({_shown(number)})")
        return value, ()

    def pi(self) -> Value:
        self.roundings.append("pi")
        return exact(math.pi), ()

    def objective(self, polynomial: Polynomial, fractions: FractionTerms) -> tuple[Polynomial, FractionTerms]:
        """In the form that suits the whole problem, once that is read."""
        return polynomial, fractions

    def require_positive(self, value: Value, refusal: InputError) -> None:
        """Have `settle` raise the error, unless the bounds keep the value positive."""
        raise refusal

    def settle(
        self,
        names: Sequence[str],
        integers: Collection[str],
        inequalities: Iterable[Polynomial],
        equations: Iterable[Polynomial],
    ) -> None:
        """Decide what depends on the variables' bounds, once the whole problem is read."""

    def reading_by_roots(self, problem: T, *, is_for_a_tree: bool) -> T | None:
        """If the problem that has just been read keeps its fractional powers whole, the same with roots."""
        return None

    def number(self, real: fmpq, imaginary: fmpq) -> Value:
        if imaginary:
            raise Fault("expected a real number, found a complex one")
        return real, ()

    def is_real(self, value: Value) -> bool:
        return True

    def keep_poles(self, value: Value) -> None:
        """For a value that may be dropped: the whole expression is still undefined where it is."""
        if isinstance(value, Expansion):
            self._vanished_denominators += [q for _, q in value.fractions]

    def components(self, value: Value) -> tuple[Polynomial, Polynomial]:
        """The real and the imaginary part of a whole constraint or matrix entry."""
        return self.finish(value)[0], Polynomial()

    def inequalities(self, polynomial: Polynomial) -> list[Polynomial]:
        """Polynomials that are all >= 0 just where this one is."""
        return [polynomial]

    def inner_variables(self) -> set[int]:
        """Those that occur within a function."""
        return set()

    def definitions(self, polynomials: Iterable[Polynomial]) -> tuple[list[Definition], list[Polynomial]]:
        """The definitions that the polynomials need; and inequalities for the domains of the others."""
        return [], []

    def allow(self, work: int) -> None:
        self._work_left += work

    def finish(self, value: Value) -> tuple[Polynomial, FractionTerms]:
        """The polynomial part and the fractions of a whole expression.

        A denominator that the arithmetic removed, as in 1/(1/x), comes back as 0/q to mark its poles.
        """
        value = expansion(value)
        if not (value.fractions or self._vanished_denominators):
            return checked(value.polynomial), ()
        numerators = {q: p for p, q in value.fractions}
        for q in self._vanished_denominators:
            numerators.setdefault(q, Polynomial())
        self._vanished_denominators = []
        return checked(value.polynomial), tuple((checked(p), checked(q)) for q, p in numerators.items())

    def _distribute(self, left: Expansion, right: Expansion) -> Expansion:
        self._spend(8 * len(left.fractions) * len(right.fractions))
        fractions = [
            (self._times(p, r), self._times(q, s)) for p, q in left.fractions for r, s in right.fractions
        ]
        for one, other in ((left, right), (right, left)):
            if one.polynomial or not one.fractions:
                fractions += [(self._times(one.polynomial, p), q) for p, q in other.fractions]
        return Expansion(self._times(left.polynomial, right.polynomial), self._merged(fractions))

    def _merged(self, fractions: Iterable[tuple[Polynomial, Polynomial]]) -> FractionTerms:
        numerators: dict[Polynomial, list[Polynomial]] = {}
        for p, q in fractions:
            self._spend(8 + len(p.terms) + len(q.terms))
            numerators.setdefault(q, []).append(p)
        sums = [(Polynomial.sum(summands), q) for q, summands in numerators.items()]
        self._vanished_denominators += [q for p, q in sums if not p]
        return tuple((p, q) for p, q in sums if p)

    def _times(self, left: Polynomial, right: Polynomial) -> Polynomial:
        degree, bits = left.degree + right.degree, _height(left) + _height(right)
        _check_size(degree, bits)
        self._spend(len(left.terms) * len(right.terms) * _weight(degree, bits))
        return left * right

    def _foresee(self, factors: Sequence[Expansion], is_power: bool) -> None:
        """Refuse a hopeless product at once, from the most terms that each partial product can have."""
        variables: set[int] = set()
        most, degree, work = 1, 0, 0
        for count, factor in enumerate(factors, 1):
            terms = len(factor.polynomial.terms)
            degree += factor.polynomial.degree
            _check_size(degree, 0)
            work += most * terms * _weight(degree, 0) * (count > 1)
            self._afford(work)
            if count == len(factors):
                return
            variables.update(factor.polynomial.support)
            most = math.comb(terms + count - 1, count) if is_power else most * terms
            most = min(most, math.comb(len(variables) + degree, degree))

    def _afford(self, work: int) -> None:
        if work > self._work_left:
            raise Fault(
                f"the expansion takes more than the limit of {MAX_EXPANSION:,} products of terms; "
                "name a part of it by a new variable and an equation"
            )

    def _spend(self, work: int) -> None:
        self._afford(work)
        self._work_left -= work
