"""The standard form that the engine works on: no names, no sense, exact coefficients."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

from flint import fmpq

from moment_relax.algebra.polynomial import ONE, Polynomial, PolynomialMatrix
from moment_relax.algebra.quadratics import Quadratics
from moment_relax.model.definitions import Definition, FunctionGraph


@dataclass(frozen=True)
class Program:
    """Minimize ``objective / denominator`` over ``size`` real variables.

    The feasible points have every inequality >= 0, every equation = 0, every (symmetric) matrix
    positive semidefinite, the denominator > 0, and whole numbers for the variables in ``integers``.

    ``definitions`` say which variables stand for functions of the others. Those of algebraic functions follow
    from the other constraints. The `transcendental` ones do not: without them the program is only a
    relaxation, which gives lower bounds but no points.

    The ``guards`` follow from the inequalities. A point that misses those by rounding must still have each
    guard >= 0, or it misses what the user wrote.
    """

    size: int
    objective: Polynomial
    inequalities: tuple[Polynomial, ...] = ()
    equations: tuple[Polynomial, ...] = ()
    matrices: tuple[PolynomialMatrix, ...] = ()
    denominator: Polynomial = ONE
    integers: frozenset[int] = frozenset()
    definitions: tuple[Definition, ...] = ()
    guards: tuple[Polynomial, ...] = field(default=(), compare=False)

    @property
    def has_constant_value(self) -> bool:
        """Whether neither the objective nor the denominator holds a variable."""
        return not (self.objective.degree or self.denominator.degree)

    @cached_property
    def transcendental(self) -> list[Definition]:
        """The definitions that no equation describes."""
        return [own for own in self.definitions if not own.function.is_algebraic]

    @cached_property
    def graphs(self) -> list[FunctionGraph]:
        """Those of the `transcendental` definitions. `with_graphs` gives each argument a variable."""
        return [graph for own in self.transcendental if (graph := own.graph)]

    @property
    def needs_tree(self) -> bool:
        """Whether it has constraints that relaxations see only on small boxes."""
        return bool(self.integers or self.transcendental)

    @property
    def defined(self) -> set[int]:
        """The variables that have a definition."""
        return {own.variable for own in self.definitions}

    @property
    def undefined(self) -> list[int]:
        """The variables that have no definition."""
        return sorted(set(range(self.size)) - self.defined)

    def pole_polynomials(self) -> list[Polynomial]:
        """Those that something is divided by."""
        inner = [own.arguments[0] for own in self.definitions if own.function.has_pole]
        return [q for q in (self.denominator, *inner) if q.degree]

    def without_implied(self) -> Program:
        """Less the constraints that hold of themselves once each defined variable has its value."""
        return self._stated if self.definitions else self

    @cached_property
    def _stated(self) -> Program:
        inequalities = {g for own in self.definitions for g in own.inequalities()}
        equations = {own.equation() for own in self.definitions if own.has_small_equation}
        lengths = {len(p.terms) for p in (*inequalities, *equations) if p is not None}  # saves hashing
        return replace(
            self,
            inequalities=tuple(
                g for g in self.inequalities if len(g.terms) not in lengths or g not in inequalities
            ),
            equations=tuple(h for h in self.equations if len(h.terms) not in lengths or h not in equations),
            matrices=tuple(m for m in self.matrices if not any(own.is_cone(m) for own in self.definitions)),
        )

    def at_most(self, cutoff: fmpq) -> Polynomial:
        """The polynomial that is >= 0 at just those feasible points whose value is at most the cutoff."""
        return self.denominator * cutoff - self.objective

    def constraint_polynomials(self) -> Iterator[Polynomial]:
        yield from self.inequalities
        yield from self.equations
        for matrix in self.matrices:
            for row in matrix:
                yield from row

    @cached_property
    def rows(self) -> list[Polynomial]:
        """The inequalities, the equations, and each matrix's lower triangle, row by row."""
        entries = (g for matrix in self.matrices for i, row in enumerate(matrix) for g in row[: i + 1])
        return [*self.inequalities, *self.equations, *entries]

    @cached_property
    def quadratics(self) -> Quadratics | None:
        """The `rows` in doubles, unless one has a degree above 2."""
        return Quadratics.of(self.rows, self.size)

    def polynomials(self) -> Iterator[Polynomial]:
        yield self.objective
        yield self.denominator
        yield from self.constraint_polynomials()

    def fixing(self, values: Mapping[int, fmpq]) -> tuple[Program, list[int]]:
        """The real program in the other variables, less the constraints that then hold; and those
        variables. It keeps the `transcendental` definitions, unless their variables are fixed."""
        free = [variable for variable in range(self.size) if variable not in values]
        images = {variable: Polynomial.constant(value) for variable, value in values.items()}
        images |= {old: Polynomial.variable(new) for new, old in enumerate(free)}
        rest = self.substitute([images[variable] for variable in range(self.size)], len(free))
        inequalities = tuple(dict.fromkeys(g for g in rest.inequalities if g.degree or g.coefficient(()) < 0))
        definitions = tuple(own.moved(images) for own in self.transcendental if own.variable not in values)
        equations = tuple(filter(None, rest.equations))
        return replace(rest, inequalities=inequalities, equations=equations, definitions=definitions), free

    def substitute(self, images: Sequence[Polynomial], size: int) -> Program:
        """The program in ``size`` new real variables, with ``images[i]`` in place of variable i.

        It has no definitions, so it is a relaxation if some were `transcendental`.
        """
        return self.mapped(lambda polynomial: polynomial.substitute(images), size)

    def mapped(self, change: Callable[[Polynomial], Polynomial], size: int) -> Program:
        """As `substitute`, with any change of each polynomial."""
        return Program(
            size,
            change(self.objective),
            tuple(map(change, self.inequalities)),
            tuple(map(change, self.equations)),
            tuple(tuple(tuple(map(change, row)) for row in matrix) for matrix in self.matrices),
            change(self.denominator),
        )
