"""Refutes a fact on the box by working out each defined variable: as an interval, or to the second order.

An expansion is a function of d, where each variable that is `around` is ``centre + radius d``. It is smooth
on the box, which is widened to hold the centre, and has its variable's value at each remaining point.
It may hold unknown constants, which differ from one such point to the next.
"""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain, combinations_with_replacement
from typing import NamedTuple

from flint import arb, fmpq

from .elementary import BITS, ON_A_HALF_LINE, SMOOTH, series_on, working_precision
from .flaws import item, require, spend
from .format import ONE, Definition, Enclose, Monomial, Polynomial, Restate
from .functions import extreme, pieces
from .intervals import intersection
from .polynomials import ZERO, check_monomials, combination, constant, product, support, variable, words
from .scope import Scope, Sign, WeightedSquares
from .spans import ABOVE_ALL, NOUGHT, UNITY, Span, interval_of, magnitude, multiplied, outward, power, span_of

_MOST_VARIABLES = 12


def refute_by_enclosure(scope: Scope, step: Enclose) -> None:
    polynomial, sign = scope.fact(step.fact)
    require(len(step.around) <= _MOST_VARIABLES, "an expansion has too many variables")
    formulas = (Definition(y, "value", (p,)) for y, p in scope.formulas.items())
    with working_precision(BITS):

        def fails(values: _Values) -> bool:
            value = values.of(_with_tangents(polynomial, step))
            most = values.top(value, step.squares) if step.around else value.span[1]
            return bool(most <= 0 if sign is Sign.POSITIVE else most < 0)

        # A fact in the free variables alone mostly needs no definition.
        has_none = not any(x in scope.definitions or x in scope.formulas for x in support(polynomial))
        if not (has_none and fails(_Values(scope, step))):
            values = _Values(scope, step)
            if all(map(values.define, chain(scope.definitions.values(), formulas))):
                require(fails(values), "a fact is not refuted")
    scope.is_empty = True


def restate(scope: Scope, step: Restate) -> None:
    piece = item(pieces(scope.definition(step.variable))[1], step.piece, "piece")
    used = set().union(*(support(p) for _, p in step.squares))
    require(used <= support(piece), "a square has a variable that its piece lacks")
    check_monomials((monomial for _, p in step.squares for monomial in p), len(scope.ranges))
    rest = combination([(1, piece), *((-weight, product([p, p])) for weight, p in step.squares)])
    scope.restated[step.variable, step.piece] = rest, tuple(own for own in step.squares if own[0])


def _with_tangents(polynomial: Polynomial, step: Enclose) -> Polynomial:
    """A term c y^2 with c < 0 is at most its tangent ``c (2 a y - a^2)``."""
    rest, tangents = dict(polynomial), []
    for y, a in step.tangents:
        require((weight := rest.pop((y, y), ZERO)) < 0, "a tangent has no square with a negative weight")
        spend((words(a) + words(weight)) ** 2)
        tangents += [(2 * a * weight, variable(y)), (-a * weight, constant(a))]
    return combination([(1, rest), *tangents]) if tangents else polynomial


class _Value(NamedTuple):
    """Of a variable or a polynomial.

    Attributes:
        span: Holds it at the remaining points, and its expansion on all of the box.
        depth: That of the definitions in it. Each may lengthen the exponents of its numbers.
        terms: Of Taylor's polynomial at d = 0: the constant, the slopes, and the coefficient of each
            ``d[i] d[j]`` with i <= j. None if it has no expansion.
        third: At least a sixth of each third derivative on the box, in directions with entries up to 1.
    """

    span: Span
    depth: int = 0
    terms: list[arb] | None = None
    third: arb = NOUGHT


class _Values:
    """The value of each monomial is worked out once, and never changes."""

    def __init__(self, scope: Scope, step: Enclose) -> None:
        spend(len(step.constant))
        around, self._constant = step.around, set(step.constant)
        self._scope, self._start = scope, 1 + len(around)
        self._pairs = list(combinations_with_replacement(range(1, self._start), 2))
        self._zeros = [NOUGHT] * (self._start + len(self._pairs))
        self._price = 1 + len(self._zeros) // 3
        self._known: dict[Monomial, _Value] = {
            (): _Value((UNITY, UNITY), 0, self._affine([ONE]) if around else None)
        }
        for k, (x, centre, radius) in enumerate(around):
            spend((scope.longest + words(centre) + words(radius)) ** 2)
            low, high = own = scope.range(x)
            holds = intersection(own, (centre - radius, centre + radius)) == own
            require(holds, "an expansion leaves out points")
            widened = span_of((min(low, centre), max(high, centre)))  # type: ignore[type-var]
            self._known[(x,)] = _Value(widened, 0, self._affine([centre, *[ZERO] * k, radius]))

    def _affine(self, numbers: Iterable[fmpq]) -> list[arb]:
        spend(self._price)
        terms = list(map(arb, numbers))
        require(len(terms) <= self._start, "a square has too many slopes")
        return terms + self._zeros[len(terms) :]

    def define(self, own: Definition) -> bool:
        """False if the function has no value on the box. A variable that is already in use stays as it is."""
        spend(1)
        if (own.variable,) in self._known:
            return True
        if own.function in SMOOTH:
            argument = self.of(own.arguments[0])
            if own.function == "reciprocal":
                argument = self._with_its_sign(own.arguments[0], argument)
            if (found := self._composed(own, argument)) is None:
                return False
        else:
            found = self._piece(own, 0, own.arguments[0]) if own.function == "value" else self._extreme(own)
        self._known[(own.variable,)] = _Value(found.span, found.depth + 1, found.terms, found.third)
        return True

    def _with_its_sign(self, argument: Polynomial, value: _Value) -> _Value:
        """Without expansions, only the remaining points count. So a variable keeps the sign of its range."""
        monomial, (low, high) = next(iter(argument), ()), value.span
        if self._start > 1 or len(monomial) != 1 or argument != variable(monomial[0]):
            return value
        least, most = self._scope.range(monomial[0])
        if least is not None and least >= 0:
            return value._replace(span=(max(low, NOUGHT), max(high, NOUGHT)))
        if most is not None and most <= 0:
            return value._replace(span=(min(low, NOUGHT), min(high, NOUGHT)))
        return value

    def _piece(self, own: Definition, number: int, polynomial: Polynomial) -> _Value:
        return self.of(*self._scope.restated.get((own.variable, number), (polynomial,)))

    def _extreme(self, own: Definition) -> _Value:
        sign, polynomials = pieces(own)
        spend(10 * len(polynomials))
        values = [self._narrowed(self._piece(own, k, p)) for k, p in enumerate(polynomials)]
        image, chosen = extreme(sign, [interval_of(value.span) for value in values])
        if chosen is not None and own.variable not in self._constant:
            return values[chosen]
        span = span_of(image)
        terms = [span[0].union(span[1]), *self._zeros[1:]] if self._start > 1 else None
        return _Value(span, max(value.depth for value in values), terms)

    def _narrowed(self, value: _Value) -> _Value:
        """With the part of its span that its expansion allows."""
        if value.terms is None:
            return value
        spend(self._price)
        reach = sum(map(abs, value.terms[1:]), value.third)
        low, high = outward(value.terms[0] - reach, value.terms[0] + reach)
        return value._replace(span=(max(value.span[0], low), min(value.span[1], high)))

    def _sizes(self, terms: list[arb], third: arb) -> tuple[arb, arb]:
        """Like ``third``, for the first and the second derivative."""
        curvature = sum(map(abs, terms[self._start :]), NOUGHT)
        second = curvature + 3 * third
        return sum(map(abs, terms[1 : self._start]), curvature + second), second

    def _mixed(self, a: list[arb], b: list[arb]) -> list[arb]:
        """The product of the two linear parts."""
        products = [a[i] * b[i] if i == j else a[i] * b[j] + a[j] * b[i] for i, j in self._pairs]
        return self._zeros[: self._start] + products

    def _composed(self, own: Definition, inner: _Value) -> _Value | None:
        x, depth, terms, third = inner
        spend(self._price * (1 + depth // 64))
        if own.function in ON_A_HALF_LINE and x[0] < NOUGHT:
            terms = None
        if (ranges := series_on(own, x, 0 if terms is None else 3)) is None:
            return None
        if terms is None or (at_centre := series_on(own, outward(terms[0], terms[0]), 2)) is None:
            return _Value(ranges[0], depth)
        value, slope, curvature = [low.union(high) for low, high in at_centre]
        (first, second), (f1, f2, f3) = self._sizes(terms, third), map(magnitude, ranges[1:])
        found = [slope * a + curvature * b for a, b in zip(terms, self._mixed(terms, terms), strict=True)]
        found[0] = value
        return _Value(ranges[0], depth, found, f1 * third + (2 * f2 * second + f3 * first * first) * first)

    def _product(self, left: _Value, right: _Value, span: Span) -> _Value:
        depth, a, b = max(left.depth, right.depth), left.terms, right.terms
        spend(self._price * (2 + depth // 32))
        if a is None or b is None:
            return _Value(span, depth)
        (a1, a2), (b1, b2), a0, b0 = self._sizes(a, left.third), self._sizes(b, right.third), a[0], b[0]
        terms = [a0 * y + b0 * x + z for x, y, z in zip(a, b, self._mixed(a, b), strict=True)]
        terms[0] = a0 * b0
        third = magnitude(left.span) * right.third + a1 * b2 + a2 * b1 + left.third * magnitude(right.span)
        return _Value(span, depth, terms, third)

    def _of_variable(self, x: int) -> _Value:
        if (x,) not in self._known:
            spend(self._scope.longest)
            self._known[(x,)] = _Value(span_of(self._scope.ranges[x]))
        return self._known[(x,)]

    def _of_monomial(self, monomial: Monomial) -> _Value:
        """Each beginning is the one before, times a variable. Its span comes from whole powers."""
        known = self._known
        spend(len(monomial) ** 2 // 32)
        for end, x in enumerate(monomial, 1):
            last = self._of_variable(x)
            if (own := monomial[:end]) not in known:
                start = own.index(x)
                factor = power(last.span, end - start) if end - start > 1 else last.span
                known[own] = self._product(known[own[:-1]], last, multiplied(known[own[:start]].span, factor))
        return known[monomial]

    def _squared(self, polynomial: Polynomial) -> _Value:
        root = self.of(polynomial)
        return self._product(root, root, power(root.span, 2))

    def of(self, polynomial: Polynomial, squares: WeightedSquares = ()) -> _Value:
        """Of their sum."""
        known = self._known
        low = high = third = NOUGHT
        deepest, terms = 0, known[()].terms and self._zeros
        parts = [(c, known.get(m) or self._of_monomial(m), len(m)) for m, c in polynomial.items()]
        parts += [(weight, self._squared(root), 0) for weight, root in squares]
        for coefficient, value, degree in parts:
            span, depth, own, own_third = value
            spend(self._price * (words(coefficient) + depth // 64) + degree // 32)
            if len(parts) == 1 and coefficient == ONE:
                return value
            least, most = span if (weight := arb(coefficient)) > NOUGHT else span[::-1]
            low, high, deepest = low + weight * least, high + weight * most, max(deepest, depth)
            if terms := terms and own and [total + weight * a for total, a in zip(terms, own, strict=True)]:
                third += abs(weight) * own_third
        return _Value(outward(low, high), deepest, terms, third)

    def top(self, value: _Value, squares: Iterable[Iterable[fmpq]]) -> arb:
        """With the squares added, the parts in one d are bounded exactly, and the others by their size."""
        if (terms := value.terms) is None:
            return ABOVE_ALL
        for root in map(self._affine, squares):
            doubled = [root[0] * root[0], *(2 * root[0] * c for c in root[1:])]
            terms = [a + b + c for a, b, c in zip(terms, doubled, self._mixed(root, root), strict=True)]
        total = terms[0] + value.third
        for (i, j), term in zip(self._pairs, terms[self._start :], strict=True):
            slope, curvature = terms[i].abs_upper(), term.upper()
            if i < j:
                total += abs(term)
            else:
                total += slope * slope / (-4 * curvature) if -2 * curvature > slope else slope + curvature
        return total
