"""A convex objective, as a linear one in further unknowns, which linear matrix inequalities keep above its
parts."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from flint import fmpq

from moment_relax.algebra.polynomial import ONE, Polynomial, PolynomialMatrix
from moment_relax.model.definitions import Definition
from moment_relax.model.parsing import Reader
from moment_relax.model.problem import problem_reader, read_problem, roundings, with_rounded_roots
from moment_relax.runtime.errors import InputError

_KINDS = (
    "it may be linear in the unknowns; or when minimizing, a convex quadratic plus positive multiples of "
    "norms, abs and max; or when maximizing, their negative"
)

_OF_FUNCTIONS = 2**30
"""The variables of functions are numbered from here, beyond any unknown. None stays in the program."""


def _not_convex() -> InputError:
    return InputError(f"the objective: it is not convex as written; {_KINDS}")


def _completed(form: Polynomial) -> tuple[list[tuple[fmpq, Polynomial]], Polynomial]:
    """A convex quadratic as a sum of ``w * p^2``, and an affine rest."""
    found: list[tuple[fmpq, Polynomial]] = []
    while form.degree > 1:
        pivot = max(
            (m for m in form.terms if len(m) == 2 and m[0] == m[1]), key=form.coefficient, default=None
        )
        if form.degree > 2 or pivot is None or (size := form.coefficient(pivot)) < 0:
            raise _not_convex()
        found.append((size, root := form.derivative(pivot[0]) * (1 / (2 * size))))
        form = Polynomial((form - root * root * size).terms)
    return found, form


class Epigraph:
    """``matrices`` are to be semidefinite. They hold the unknowns that ``new`` makes."""

    def __init__(self, new: Callable[[], Polynomial], definitions: Sequence[Definition]) -> None:
        self._new, self._definitions = new, {own.variable: own for own in definitions}
        self.matrices: list[PolynomialMatrix] = []

    def above(self, polynomial: Polynomial) -> Polynomial:
        """An affine function that is at least the polynomial, and can be equal to it."""
        parts, plain = [], {}
        for monomial, value in polynomial.terms.items():
            if self._definitions.keys().isdisjoint(monomial):
                plain[monomial] = value
            elif len(monomial) > 1:
                raise _not_convex()
            else:
                parts.append(self._function(self._definitions[monomial[0]], value))
        return Polynomial.sum([self._quadratic(Polynomial(plain)), *parts])

    def _quadratic(self, polynomial: Polynomial) -> Polynomial:
        """Each square takes in its share of the linear terms, so that a small residual is not a
        difference."""
        if polynomial.degree < 2:
            return polynomial
        squares, polynomial = _completed(polynomial)
        self._arrow(bound := self._new(), ONE, squares)
        return polynomial + bound

    def _arrow(
        self, first: Polynomial, second: Polynomial, squares: Sequence[tuple[fmpq, Polynomial]]
    ) -> None:
        """``first * second >= sum of w * p^2``, with both nonnegative."""
        top, zero = (first, *(p * w for w, p in squares)), Polynomial()
        rows = (
            (top[i], *(second * w if i == j else zero for j in range(1, len(top))))
            for i, (w, _) in enumerate(squares, 1)
        )
        self.matrices.append((top, *rows))

    def _function(self, own: Definition, factor: fmpq) -> Polynomial:
        sign = 1 if factor > 0 else -1
        if own.kind == "value":
            return self.above(own.arguments[0] * factor)
        bound = self._new()
        if own.side == sign:
            self.matrices += [((bound - self.above(piece * sign),),) for piece in own.pieces]
        elif (own.kind, own.degree, sign) == ("root", 2, 1) and self._definitions.keys().isdisjoint(
            own.arguments[0].support
        ):
            squares, rest = _completed(own.arguments[0])
            if rest.degree or rest.coefficient(()) < 0:
                raise _not_convex()
            self._arrow(bound, bound, squares + [(rest.coefficient(()), ONE)] * bool(rest))
        else:
            raise _not_convex()
        return bound * abs(factor)


def convex_objective(given: object, sign: int, reader: Reader) -> tuple[Polynomial, list[PolynomialMatrix]]:
    """The sign times the objective, in the reader's unknowns and in new ones."""
    problem = with_rounded_roots(read_problem(problem_reader(), given, ())[0])
    if problem.fractions or problem.integers:
        raise InputError(f"the objective: it has a quotient or an integer; {_KINDS}")
    radicands = {own.arguments[0] for own in problem.definitions}
    if not radicands.issuperset(problem.inequalities):
        raise InputError("the objective: state the sign of an unknown as a constraint, with a plain symbol")
    if shared := sorted(reader.table.contested.intersection(problem.variables)):
        raise InputError(
            f"the objective: two unknown polynomials have a coefficient {shared[0]!r}; rename one of them"
        )
    reader.algebra.roundings += roundings(problem)
    numbers = list(map(reader.table.number, problem.variables))
    numbers += range(_OF_FUNCTIONS, _OF_FUNCTIONS + len(problem.definitions))
    images = dict(enumerate(map(Polynomial.variable, numbers)))

    def new() -> Polynomial:
        return Polynomial.variable(reader.table.number(f"objective part {len(reader.names) - first + 1}"))

    first = len(reader.names)
    epigraph = Epigraph(new, [own.moved(images) for own in problem.definitions])
    return epigraph.above(problem.objective.substitute(images) * sign), epigraph.matrices
