"""Chooses the columns and rows of a `Lifting`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence

from flint import fmpq

from moment_relax.algebra.polynomial import ONE, Monomial, Polynomial, Squares, powers
from moment_relax.exact.box import Box
from moment_relax.exact.lattice import Lattice, in_whole_numbers, lattice_of, lattices
from moment_relax.exact.lifting import Lifting, Row, sources, valued
from moment_relax.functions import Reciprocal
from moment_relax.model.program import Program
from moment_relax.relaxation.linear.convexity import convexified, is_semidefinite
from moment_relax.runtime.clock import checkpoint, checkpoints

_FAR_CENTRE, _LONGEST_PERSPECTIVE = 1000, 40

_FINEST_STEP = 10**6
"""Rounding a row to steps this far below its coefficients gains nothing."""

_TERMS_OF_MULTIPLES = 50_000, 10_000
"""The most in all products of a variable with equations, and with inequalities too. They cost no columns."""


class _Columns:
    """Hands out a column for each monomial, product and affine form."""

    def __init__(self, first: int) -> None:
        self._first, self._examined = first, 0
        self.definitions: list[Polynomial] = []
        self.rows: list[Row] = []
        self._numbers: dict[Polynomial, int] = {}
        self.monomials: dict[Monomial, int] = {(variable,): variable for variable in range(first)}

    def _defined(self, definition: Polynomial) -> int:
        if definition not in self._numbers:
            column = self._numbers[definition] = self._first + len(self.definitions)
            self.definitions.append(definition)
            if definition.degree < 2:
                self.rows.append(Row(definition - Polynomial.variable(column), True, 0, ONE))
        return self._numbers[definition]

    def times(self, u: int, v: int) -> int:
        return self._defined(Polynomial({(min(u, v), max(u, v)): 1}))

    def of_form(self, form: Polynomial) -> int:
        return self._defined(form) if (column := form.variable_number) is None else column

    def _halves(self, monomial: Monomial) -> tuple[Monomial, Monomial]:
        """A square if it is one; else two factors that have columns, if there are such."""
        if monomial[::2] == monomial[1::2]:
            return monomial[::2], monomial[::2]
        parts = powers(monomial)
        if len(parts) == 1:
            return monomial[:1], monomial[1:]
        splits = [((v,) * k, tuple(other for other in monomial if other != v)) for v, k in reversed(parts)]
        return max(splits, key=lambda split: (split[1] in self.monomials, split[0] in self.monomials))

    def of_monomial(self, monomial: Monomial) -> int:
        waiting = [monomial]
        while monomial not in self.monomials:
            halves = self._halves(waiting[-1])
            if missing := [half for half in halves if half not in self.monomials]:
                waiting.append(missing[0])
            else:
                self.monomials[waiting.pop()] = self.times(*map(self.monomials.__getitem__, halves))
        return self.monomials[monomial]

    def termwise(self, polynomial: Polynomial) -> Polynomial:
        checkpoint()
        if polynomial.degree <= 1:
            return polynomial.without_hints()
        terms = sorted(polynomial.terms.items(), key=lambda term: len(term[0]))
        return Polynomial({m and (self.of_monomial(m),): c for m, c in checkpoints(terms)})

    def squares(self, squares: Sequence[tuple[fmpq, Polynomial]]) -> Polynomial:
        roots = [(weight, self.of_form(self.as_written(root))) for weight, root in squares]
        return Polynomial.sum(Polynomial({(self.times(s, s),): weight}) for weight, s in roots)

    def divided(self, form: Polynomial, whole: dict[int, Lattice]) -> Polynomial:
        """A form whose values are evenly spaced and miss 0, as a multiple of a whole column plus a number.

        Rounding that column's bounds then finds that ``2a - 2b`` is not 1, and that ``2a + 2b <= 3`` is at
        most 2.
        """
        for column in range(self._first + self._examined, self._first + len(self.definitions)):
            if found := in_whole_numbers(lattice_of(self.definitions[column - self._first], whole)):
                whole[column] = found
        self._examined, lattice = len(self.definitions), lattice_of(form, whole)
        if len(form.support) < 2 or lattice is None or lattice.floor(fmpq(0)) == 0:
            return form
        offset, step = lattice
        if form.largest > _FINEST_STEP * step:
            return form
        return Polynomial.variable(self.of_form((form - offset) * (1 / step))) * step + offset

    def as_written(self, polynomial: Polynomial) -> Polynomial:
        rest, squares = _written(polynomial)
        return self.termwise(rest) + self.squares(squares)


def _written(polynomial: Polynomial) -> tuple[Polynomial, Squares]:
    """The rest, and the squares that the user wrote, unless they are plain without a column of their own."""
    rest, squares = polynomial.less_squares(
        lambda _, p: len(p.terms) > 1 and (p.degree > 1 or len(p.support) > 1)
    )
    return (rest, squares) if len(rest.terms) <= len(polynomial.terms) else (polynomial, ())


def _completed(polynomial: Polynomial, box: Box) -> tuple[Polynomial, Squares]:
    """Like `_written`, for each ``a x^2 + b x`` on its own whose two terms could be far larger than their
    sum."""
    if polynomial.degree < 2:
        return polynomial, ()
    mixed = {variable for m in polynomial.terms if len(m) > 2 or len(set(m)) > 1 for variable in m}
    squares = []
    for x in sorted(set(polynomial.support) - mixed):
        a, b = polynomial.coefficient((x, x)), polynomial.coefficient((x,))
        if a and b and (not box.bounds([x]) or abs(b / a) > _FAR_CENTRE):
            squares.append((a, Polynomial.variable(x) + b / a / 2))
    return Polynomial(Polynomial.sum([polynomial, *(p * p * -w for w, p in squares)]).terms), tuple(squares)


def is_convex(program: Program) -> bool:
    """Whether the program is convex in a way that tangents can follow, up to rounding. No claim rests on
    this.

    Its equations are linear. All else is a convex quadratic plus even powers of affine forms.
    """

    def is_power(root: Polynomial) -> bool:
        rest, squares = _written(root)
        return root.degree == 1 or (not rest and all(w > 0 and is_power(p) for w, p in squares))

    def is_plain(polynomial: Polynomial) -> bool:
        rest, squares = _written(polynomial)
        high = ((m, c) for m, c in rest.terms.items() if len(m) > 2)
        return (
            all(w > 0 and is_power(p) for w, p in squares)
            and all(c > 0 and m[0] == m[-1] and len(m) % 2 == 0 for m, c in high)
            and is_semidefinite(rest)
        )

    return (
        not (program.matrices or program.denominator.degree or program.transcendental)
        and all(h.degree <= 1 for h in program.equations)
        and is_plain(program.objective)
        and all(is_plain(-g) for g in program.inequalities if g.degree > 1)
    )


def _factored(polynomial: Polynomial) -> tuple[int, Polynomial, Polynomial] | None:
    """As ``variable * cofactor + rest``, if that has the shape of a quotient's definition, ``t q - p``."""
    if polynomial.degree < 3:
        return None
    last = polynomial.support[-1]
    cofactor = Polynomial({m[:-1]: c for m, c in polynomial.terms.items() if last in m})
    if last in cofactor.support or cofactor.degree < 2 or len(cofactor.terms) < 3:
        return None
    return last, cofactor, Polynomial({m: c for m, c in polynomial.terms.items() if last not in m})


def _as_perspective(polynomial: Polynomial, columns: _Columns) -> Polynomial | None:
    """As ``x * L + c * M^2`` for a variable x and affine forms L and M, if it is that: a rotated cone."""
    if polynomial.degree != 2 or len(polynomial.support) > _LONGEST_PERSPECTIVE:
        return None
    for x in (
        variable for variable in reversed(polynomial.support) if not polynomial.coefficient((variable,) * 2)
    ):
        cofactor = Polynomial(
            {tuple(v for v in m if v != x): c for m, c in polynomial.terms.items() if x in m}
        )
        rest = polynomial - cofactor * Polynomial.variable(x)
        if cofactor.degree and rest.degree == 2 and (c := rest.coefficient((z := rest.support[0],) * 2)):
            others = {
                tuple(v for v in m if v != z): a / c / 2 for m, a in rest.terms.items() if m.count(z) == 1
            }
            if (root := Polynomial(others) + Polynomial.variable(z)) * root * c == rest:
                size = cofactor.terms[(cofactor.support[0],)]
                product = columns.times(x, columns.of_form(cofactor * (1 / size)))
                return Polynomial.variable(product) * size + columns.squares([(c, root)])
    return None


def _quotients_of_squares(program: Program, columns: _Columns) -> list[Row]:
    """For each column ``z^2 / y``, that its product with y is ``z^2``: a multiple of ``y / y = 1``."""
    numbers = {h: number for number, h in enumerate(program.equations, 1)} if program.definitions else {}
    reciprocals = {
        own.variable: (y, numbers[equation])
        for own in program.definitions
        if own.kind == Reciprocal.name
        and (y := own.arguments[0].variable_number) is not None
        and (equation := own.equation()) in numbers
    }
    rows = []
    for monomial, column in list(columns.monomials.items()) if reciprocals else ():
        r, z, other = sorted(monomial, key=monomial.count) if len(monomial) == 3 else (-1, 0, 0)
        if r in reciprocals and r != z == other != reciprocals[r][0]:
            (y, source), square = reciprocals[r], Polynomial({(z, z): 1})
            rows.append(
                Row(
                    Polynomial.variable(columns.times(y, column)) - columns.termwise(square),
                    True,
                    source,
                    square,
                )
            )
    return rows


def _odd_powers(columns: _Columns, box: Box) -> list[Row]:
    """For each column ``x^(2k - 1)`` above a cube, with x >= 0, that its product with x is ``(x^k)^2``."""
    rows, waiting = [], [m for m in columns.monomials if len(m) > 3 and len(m) % 2 and m[0] == m[-1]]
    for monomial in waiting:
        x, half = monomial[0], monomial[: len(monomial) // 2 + 1]
        if x < len(box.ranges) and (low := box.ranges[x][0]) is not None and low >= 0:
            waiting += [half] * (len(half) > 3 and len(half) % 2 and half not in waiting)
            product = Polynomial.variable(columns.times(x, columns.of_monomial(monomial)))
            rows.append(Row(product - columns.termwise(Polynomial({half * 2: 1})), True, 0, ONE))
    return rows


def _value_scale(program: Program, box: Box) -> tuple[fmpq, fmpq]:
    """An origin and a unit that make t a whole number, if the objective's values are evenly spaced."""
    if program.denominator != ONE:
        return fmpq(0), fmpq(1)
    lattice = lattice_of(program.objective, lattices(program))
    if lattice is not None and program.objective.largest < lattice.step * 2**30:
        return lattice.offset, lattice.step
    return _completed(_written(program.objective)[0], box)[0].coefficient(()), fmpq(1)


def _multiples(known: Sequence[Polynomial], zeros: int, columns: _Columns, box: Box) -> list[Row]:
    """Linear `sources` times a variable, where all those products are columns already.

    An inequality is multiplied by the variable's distance from a bound.
    """
    partners: dict[int, set[int]] = defaultdict(set)
    for monomial in (m for m in columns.monomials if len(m) == 2):
        partners[monomial[0]].add(monomial[1])
        partners[monomial[1]].add(monomial[0])
    rows: list[Row] = []
    terms = 0
    for number, p in enumerate(known) if partners else ():
        if p.degree != 1 or len(p.support) < 2 or terms > _TERMS_OF_MULTIPLES[number >= zeros]:
            continue
        for variable in sorted(set.intersection(*(partners[v] for v in p.support))):
            x, (low, high) = Polynomial.variable(variable), [*box.ranges, (None, None)][variable]
            distances = [sign * (x - end) for sign, end in ((1, low), (-1, high)) if end is not None]
            for factor in [x] if number < zeros else distances:
                rows.append(Row(columns.termwise(p * factor), number < zeros, number, factor))
                terms += len(rows[-1].form.terms)
    return rows


def _kinks(program: Program, columns: _Columns) -> dict[Polynomial, Polynomial]:
    """Forms for the constraints of each maximum with an equation: its two slacks, and their product.

    That product is 0, so a tree can split on which piece is the largest.
    """
    forms: dict[Polynomial, Polynomial] = {}
    equations = set(program.equations) if program.definitions else ()
    for own in program.definitions:
        if own.side and own.has_small_equation and (equation := own.equation()) and equation in equations:
            slacks = {g: columns.of_form(g) for g in own.inequalities()}
            if len(slacks) == 2:
                forms |= {g: Polynomial.variable(column) for g, column in slacks.items()}
                forms[equation] = Polynomial.variable(columns.times(*slacks.values()))
    return forms


def lift(program: Program, box: Box) -> Lifting:
    """Written squares and convex quadratics get columns of their own. Everything else goes term by term."""
    origin, unit = _value_scale(program, box)
    known, zeros = sources(valued(program, origin, unit))
    columns = _Columns(program.size + 1)
    rows: list[Row] = []
    is_bounded = [box.bounds([variable]) for variable in range(program.size)] + [False]
    kinks, whole = _kinks(program, columns), lattices(program)
    for source, polynomial in enumerate(known):
        is_value, extra = source == zeros - 1, Polynomial()
        is_equation = source < zeros and not is_value
        is_ratio = is_value and bool(program.denominator.degree)
        if (
            (is_ratio or not is_value)
            and polynomial not in kinks
            and (cone := _as_perspective(polynomial, columns))
        ):
            rows.append(Row(cone, is_equation or is_ratio, source, ONE))
            continue
        if is_ratio:
            below = columns.of_form(columns.as_written(program.denominator))
            extra = Polynomial.variable(columns.times(program.size, below))
            polynomial = -program.objective
        elif not polynomial or (not polynomial.degree and not is_equation and polynomial.coefficient(()) > 0):
            continue
        elif kinks and polynomial in kinks:
            rows.append(Row(kinks[polynomial], is_equation, source, ONE))
            continue
        elif factored := _factored(polynomial):
            variable, cofactor, polynomial = factored
            extra = Polynomial.variable(columns.times(variable, columns.of_form(columns.termwise(cofactor))))
        rest, squares = _written(polynomial)
        rest, completed = _completed(rest, box)
        squares += completed
        written, is_tight = columns.squares(squares) + extra, False
        for sign in (1, -1)[: 1 + is_equation] if rest.degree > 1 else ():
            if convex := convexified(rest * -sign, is_bounded):
                roots = columns.squares([(fmpq(1), root) for root in convex.roots])
                form = written * sign - roots - columns.termwise(convex.rest)
                rows.append(Row(form, False, source, ONE * sign))
                is_tight = convex.is_tight and not is_equation
        if not is_tight:
            form = written + columns.termwise(rest)
            form = columns.divided(form, whole) if whole and not is_value else form
            rows.append(Row(form, is_equation or (is_value and bool(extra)), source, ONE))
    rows += (
        _multiples(known, zeros, columns, box)
        + _quotients_of_squares(program, columns)
        + _odd_powers(columns, box)
    )
    return Lifting(program.size, origin, unit, tuple(columns.definitions), (*rows, *columns.rows))
