"""Expressions and constraints of any accepted type, read against one table of variables."""

from __future__ import annotations

import re
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Set
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from flint import fmpq

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.model.parsing.arithmetic import UNIT, ZERO, Arithmetic, FractionTerms, Value
from moment_relax.model.parsing.constraints import NO_RELATION, Constraints, MatrixConstraint, check_square
from moment_relax.model.parsing.factorable import FactorableArithmetic, with_second_reading
from moment_relax.model.parsing.from_nodes import NodeWalker
from moment_relax.model.parsing.lifting import IMAGINARY_PART, LiftingArithmetic
from moment_relax.model.parsing.nodes import Grid, Node, Relation, may_be_undefined, name_of
from moment_relax.model.parsing.numerals import NUMBER_TYPES, exact
from moment_relax.model.parsing.source import Fault, Source, placed, quoted
from moment_relax.model.parsing.text import Parser
from moment_relax.model.parsing.variables import SymmetricEntry, VariableTable, natural_key
from moment_relax.runtime.errors import InputError

if TYPE_CHECKING:
    from moment_relax.model.parsing.from_sympy import Walker

T = TypeVar("T")

LOST_SIGN = (
    "SymPy has reduced a constraint to True, as it does x >= 0 for a symbol with nonnegative=True, and that "
    "symbol occurs nowhere else; list the symbol itself among the variables, or write the constraint as a "
    "string"
)


def is_sympy(thing: object) -> bool:
    sympy = sys.modules.get("sympy")
    return sympy is not None and isinstance(thing, sympy.Basic | sympy.MatrixBase)


def _is_collection(thing: object) -> bool:
    if isinstance(thing, np.ndarray):
        return thing.ndim > 0
    if is_sympy(thing):
        return isinstance(thing, sys.modules["sympy"].MatrixBase | sys.modules["sympy"].Tuple)
    return isinstance(thing, Iterable) and not isinstance(thing, str | bytes | Mapping)


def _items(things: Any) -> list[Any]:
    """The members of a collection, in a reproducible order; anything else is a collection of one."""
    if isinstance(things, Set) and not isinstance(things, type({}.keys())):
        return sorted(things, key=lambda thing: natural_key(str(thing)))
    if isinstance(things, np.ndarray | Grid):
        return list((things.entries if isinstance(things, Grid) else things).flat)
    return list(things) if _is_collection(things) else [things]


def rereadable(things: object) -> object:
    return list(things) if isinstance(things, Iterator) else things


def _entries(thing: object) -> list[Any]:
    return _items(thing) if isinstance(thing, Grid) else [thing]


class Reader:
    """Turns strings, SymPy objects, `variables` and numbers into polynomials in the variables ``names``.

    Args:
        variables: Names or SymPy symbols, which are then the only ones allowed. With None, each new
            name gets the next number.
        keeps_signs: Whether the caller adds `assumed_inequalities` to its constraints. If not, a
            symbol with ``nonnegative=True`` is refused, since its meaning would be lost.
        keeps_integers: Likewise for ``integer=True``, which marks the variable in the table.
        lifts: Whether expressions may have ``abs``, roots, divisions and the like. The caller then takes the
            definitions from the ``algebra``.
        complex_variables: Those that have an imaginary part; only with ``lifts``.
        earlier: The table of an earlier reading of the same input, which knows what names mean.
    """

    def __init__(
        self,
        variables: object = None,
        *,
        keeps_signs: bool = False,
        keeps_integers: bool = False,
        lifts: bool = False,
        complex_variables: object = (),
        earlier: VariableTable | None = None,
    ) -> None:
        variables, complex_variables = rereadable(variables), rereadable(complex_variables)
        self._again = partial(
            Reader,
            variables,
            keeps_signs=keeps_signs,
            keeps_integers=keeps_integers,
            lifts=lifts,
            complex_variables=complex_variables,
        )
        self._keeps_integers, self._label = keeps_integers, ""
        self.table, self.algebra = VariableTable(), FactorableArithmetic() if lifts else Arithmetic()
        if earlier is not None:
            self.table.symmetric, self.table.contested = earlier.symmetric, earlier.contested
        self._signs: dict[int, Polynomial] | None = {} if keeps_signs else None
        with placed("variables"):
            listed = list(self._listed(() if variables is None else variables))
            for name, _ in listed:
                if not (isinstance(name, SymmetricEntry) and name in self.table):
                    self.table.declare(name)
        self.table.fixed = variables is not None
        with placed("complex_variables"):
            for name, variable in self._listed(() if complex_variables is None else complex_variables):
                assert isinstance(self.algebra, LiftingArithmetic)
                number = self.table.number(name)
                self.table.complex[number] = self.algebra.joined(
                    (UNIT, (number,)), (UNIT, (IMAGINARY_PART + number,))
                )
                if is_sympy(variable):
                    self._walker.value(variable)  # refuses its assumptions
        with placed("variables"):
            for symbol in (variable for _, variable in listed if is_sympy(variable)):
                self._walker.value(symbol)  # takes note of its assumptions

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.table.names)

    def consistently(self, read: Callable[[Reader], T]) -> T:
        """Read a whole model. That is done again if a name turns out to mean something else than it seemed.

        A string may hold ``X[1,0]`` before anything shows that the array X is symmetric. It is also
        done again for a tree; see `factorable`.
        """

        def whole(reader: Reader) -> T:
            found = read(reader)
            return read(self._again(earlier=reader.table)) if reader.table.is_stale else found

        return with_second_reading(partial(whole, self), lambda: whole(self._again()))

    def polynomial(self, expression: object, label: str = "the expression") -> Polynomial:
        """One polynomial; ``label`` names it in an error."""
        with placed(label):
            return self._expression(expression, label)[0]

    def rational(self, expression: object, label: str = "the objective") -> tuple[Polynomial, FractionTerms]:
        """A polynomial and the pairs (p, q) of the fractions p/q that are added to it."""
        divides, self.algebra.divides = self.algebra.divides, True
        try:
            with placed(label):
                return self._expression(expression, label)
        finally:
            self.algebra.divides = divides

    def constraints(
        self, constraints: object, label: str = "constraint", *, bare_is_equation: bool = False
    ) -> Constraints:
        """One constraint or a collection. With ``bare_is_equation``, a plain expression p means p = 0."""
        found = Constraints()
        for number, constraint in enumerate(() if constraints is None else _items(constraints), 1):
            entries = (
                np.ndenumerate(constraint.entries) if isinstance(constraint, Grid) else [((), constraint)]
            )
            first = found.right_sides.append(constraint.entries.shape if isinstance(constraint, Grid) else ())
            for offset, (index, entry) in enumerate(entries):
                found.right_sides.entry = first + offset
                place = f"{label} {number}" + f" at index {list(index)}" * bool(index)
                with placed(place):
                    self._constraint(entry, place, found, bare_is_equation)
        return found

    def mark_integers(self, variables: object) -> None:
        with placed("integers"):
            for name, variable in self._listed(() if variables is None else variables):
                self.table.mark_integer(name)
                if is_sympy(variable) and self._walker.has_sign(variable):
                    self._walker.value(variable)  # takes note of it

    def names_of(self, variables: object) -> list[str]:
        with placed("the key"):
            return [name for name, _ in self._listed(variables)]

    def assumed_inequalities(self) -> list[Polynomial]:
        """What the SymPy symbols read so far assume about their signs."""
        return list((self._signs or {}).values())

    def symbols(self) -> dict[int, Any]:
        """For each variable that has occurred as a SymPy symbol, that symbol."""
        return self._walker.symbols if "_walker" in vars(self) else {}

    def lost_signs(self) -> int:
        """How many constraints SymPy has reduced to True, beyond what the signs that were seen explain.

        The symbol behind such a constraint may occur elsewhere only by its name.
        """
        if "_walker" not in vars(self) or len(self.symbols()) == len(self.table.names):
            return 0
        return max(self._walker.truths - len(self.assumed_inequalities()), 0)

    def check_truths(self) -> None:
        if self.lost_signs():
            raise InputError(LOST_SIGN)

    @cached_property
    def _walker(self) -> Walker:
        from moment_relax.model.parsing.from_sympy import Walker

        return Walker(self.table, self.algebra, self._signs, self._keeps_integers)

    def _listed(self, variables: object) -> Iterator[tuple[str, object]]:
        """The name of each variable in a list or a string, and the variable as it was given."""
        if isinstance(variables, str):
            variables = re.findall(r"(?:\[[0-9, ]*\]|[^\s,])+", variables)
        for variable in (entry for item in _items(variables) for entry in _entries(item)):
            if (name := name_of(variable)) is not None:
                self.table.note_entry(name)
                yield name, variable
            elif is_sympy(variable):
                yield self._walker.name(variable), variable
            elif not isinstance(variable, str):
                raise Fault(f"expected names, variables or SymPy symbols, found {type(variable).__name__}")
            elif not variable or variable != variable.strip() or not variable.isprintable():
                raise Fault(f"{quoted(variable)} is not a name")
            else:
                yield str(variable), variable

    @cached_property
    def _nodes(self) -> NodeWalker:
        return NodeWalker(self.table, self.algebra, lambda operand: self.value(operand, self._label))

    def value(self, expression: object, label: str = "the expression") -> Value:
        """One expression, for further arithmetic. Raises `Fault`."""
        if type(expression) is int:
            return fmpq(expression), ()
        if isinstance(expression, Node):
            self._label = label
            return self._nodes.value(expression)
        if (
            isinstance(expression, NUMBER_TYPES)
            and not isinstance(expression, bool)
            and not is_sympy(expression)
        ):
            return exact(expression), ()
        if isinstance(expression, np.ndarray | Grid):
            if len(entries := _items(expression)) != 1:
                raise Fault(
                    f"expected one expression, found an array of {len(entries)}; sum it, or pick an entry"
                )
            return self.value(entries[0], label)
        if isinstance(expression, str):
            return Parser(Source(str(expression), label), self.table, self.algebra).value()
        if is_sympy(expression):
            return self._walker.value(expression)
        if isinstance(expression, complex | np.complexfloating):
            return self.algebra.number(exact(expression.real), exact(expression.imag))
        found = "a constraint" if isinstance(expression, Relation) else type(expression).__name__
        raise Fault(f"expected a string, a SymPy expression or a real number, found {found}")

    def _expression(self, expression: object, label: str) -> tuple[Polynomial, FractionTerms]:
        if isinstance(expression, str):
            return Parser(Source(str(expression), label), self.table, self.algebra).expression()
        return self.algebra.finish(self.value(expression, label))

    def _constraint(self, constraint: object, label: str, into: Constraints, bare_is_equation: bool) -> None:
        if isinstance(constraint, str):
            self.algebra.allow(len(constraint))  # so that many short ones are not refused
            Parser(Source(str(constraint), label), self.table, self.algebra).constraint(
                into, bare_is_equation
            )
        elif isinstance(constraint, Relation) and constraint.is_void:
            for side in filter(may_be_undefined, (constraint.left, constraint.right)):
                self.algebra.components(self.value(side, label))  # only its domain remains
        elif isinstance(constraint, Relation):
            left, right = (self.value(side, label) for side in (constraint.left, constraint.right))
            into.relate(left, constraint.relation, right, self.algebra)
        elif isinstance(constraint, Node) and bare_is_equation:
            into.relate(self.value(constraint, label), "==", ZERO, self.algebra)
        elif isinstance(constraint, MatrixConstraint):
            into.add_matrix(self.matrix(constraint, label))
        elif isinstance(constraint, bool | np.bool_):
            raise Fault(
                f"Python has already reduced it to {constraint}, since == and != compare SymPy "
                "expressions as objects; use sympy.Eq(left, right), or a string"
            )
        elif is_sympy(constraint):
            self._walker.constraint(constraint, into, bare_is_equation)
        elif isinstance(constraint, (Node, *NUMBER_TYPES)):
            raise Fault(NO_RELATION)
        else:
            raise Fault(f"expected a string, a SymPy relation or psd(...), found {type(constraint).__name__}")

    def matrix(self, constraint: MatrixConstraint, label: str) -> list[list[tuple[Polynomial, Polynomial]]]:
        """The real and the imaginary part of each entry."""

        def components(entry: object, place: str) -> tuple[Polynomial, Polynomial]:
            with placed(place):
                return self.algebra.components(self.value(entry, place))

        self.algebra.in_matrix = True
        rows = [
            [components(entry, f"{label}, entry ({i}, {j})") for j, entry in enumerate(row, 1)]
            for i, row in enumerate(constraint.rows, 1)
        ]
        self.algebra.in_matrix = False
        return rows


def psd(rows: object) -> MatrixConstraint:
    """The constraint that a symmetric matrix of polynomials is positive semidefinite.

    Args:
        rows: Nested lists, an array or a SymPy matrix, of expressions or numbers. With complex entries, the
            matrix must be Hermitian. In a moment problem, the entries are integrals.

    Returns:
        A constraint, to be listed among the others of a problem.

    Raises:
        InputError: If the matrix is not square and symmetric, or an entry is not a polynomial.

    Examples:
        >>> import moment_relax as mr
        >>> above_parabola = mr.psd([[1, "x"], ["x", "y"]])  # y >= x^2
        >>> round(mr.minimize("y - 2*x", [above_parabola, "y <= 4"]).value, 6)
        -1.0
    """
    listed: Any = rows
    if is_sympy(rows) and getattr(rows, "is_Matrix", False):
        listed = listed.as_explicit().tolist() if hasattr(rows, "as_explicit") else listed.tolist()
    elif isinstance(rows, np.ndarray):
        listed = np.asarray(rows)
    with placed("psd"):
        listed = list(listed) if _is_collection(listed) else [None]
        if not all(map(_is_collection, listed)):
            raise Fault("expected the rows of a matrix, as in [['1', 'x'], ['x', 'y']]")
        constraint = MatrixConstraint(tuple(map(tuple, listed)))
        check_square(constraint.rows)
        if any(hasattr(entry, "integrands") for row in constraint.rows for entry in row):
            return constraint  # of a moment problem, which reads it
        reader = Reader(keeps_signs=True, keeps_integers=True, lifts=True)

        def entries(reader: Reader) -> list[list[tuple[Polynomial, Polynomial]]]:
            reader.table.reserves_names = False  # Whether pi is a variable shows once the problem is stated.
            return reader.matrix(constraint, "psd")

        Constraints().add_matrix(reader.consistently(entries))
    return constraint
