"""Stating a sum-of-squares program: unknown polynomials, `sos` constraints, and their standard form."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from math import comb, prod
from typing import TYPE_CHECKING, Any

import numpy as np

from moment_relax.algebra.monomials import graded
from moment_relax.algebra.polynomial import Monomial, Polynomial, PolynomialMatrix, powers
from moment_relax.exact.elimination import cancelled
from moment_relax.frontends.sos.objective import convex_objective
from moment_relax.model.arrays import Expression
from moment_relax.model.parsing import MatrixConstraint, Reader, psd
from moment_relax.model.parsing.limits import MAX_DEGREE
from moment_relax.model.parsing.nodes import Grid, Node, name_of
from moment_relax.model.program import Program
from moment_relax.proofs.certificates.sos.data import Condition, SosProgram
from moment_relax.relaxation.matrices import whole_degree
from moment_relax.runtime.errors import InputError, printable

if TYPE_CHECKING:
    import sympy

_MOST_COEFFICIENTS = 100_000
"""Each is a dense row of the semidefinite program, so far fewer can be solved for."""

COEFFICIENT = re.compile(r"(.+?)(?:_[0-9]+)+")
"""The name of a coefficient of an unknown polynomial: the polynomial's, and then the exponents."""

StatedRows = tuple[tuple[object, ...], ...]


def symbols_of(variables: object) -> list[Any]:
    """The variables as SymPy symbols; those that are given as such keep their assumptions."""
    import sympy

    if variables is None:
        raise InputError("variables: they must be listed, as in variables=[x, y] or variables='x y'")
    variables = list(variables) if isinstance(variables, Iterator) else variables
    names = Reader(variables, keeps_signs=True).names
    given = {str(item): item for item in flattened(variables) if isinstance(item, sympy.Basic)}
    return [given.get(name, sympy.Symbol(name)) for name in names]


def flattened(things: Any) -> Iterator[Any]:
    """The members of nested collections; anything else is a collection of one."""
    if isinstance(things, np.ndarray) or getattr(things, "is_Matrix", False):
        things = np.array(things, dtype=object).ravel().tolist()
    if isinstance(things, Iterable) and not isinstance(things, str | bytes | dict):
        for thing in sorted(things, key=str) if isinstance(things, set | frozenset) else things:
            yield from flattened(thing)
    else:
        yield things


def unknown_polynomial(name: str, variables: object, degree: int, *, min_degree: int = 0) -> Any:
    """A polynomial with an unknown coefficient for each monomial.

    Args:
        name: The coefficient of ``x^2*y`` is the symbol ``name_2_1``. Use each name for one polynomial.
        variables: Names, SymPy symbols, or an array of `variables`.
        degree: The highest total degree.
        min_degree: The lowest. With 2, the polynomial and its gradient are zero at the origin.

    Returns:
        A plain SymPy expression, to be differentiated, substituted and integrated as usual. For an array it
        is one of our expressions, which has ``diff`` too, and is far quicker to read.

    Examples:
        >>> import moment_relax as mr
        >>> mr.unknown_polynomial("V", "x y", degree=2, min_degree=2)
        V_0_2*y**2 + V_1_1*x*y + V_2_0*x**2
    """
    if not isinstance(name, str) or not name.isidentifier():
        raise InputError(f"the name of an unknown polynomial must be a word such as 'V', not {name!r}")
    variables = list(variables) if isinstance(variables, Iterator) else variables
    is_of_arrays = any(isinstance(item, Node) for item in flattened(variables))
    symbols = (
        [Expression("name", (), own) for own in Reader(variables).names]
        if is_of_arrays
        else symbols_of(variables)
    )
    degree, min_degree = whole_degree("degree", degree), whole_degree("min_degree", min_degree)
    if min_degree > degree:
        raise InputError(f"min_degree={min_degree} is above degree={degree}")
    if degree > MAX_DEGREE or comb(len(symbols) + degree, degree) > _MOST_COEFFICIENTS:
        raise InputError(
            f"degree {degree} in {len(symbols)} variables has too many coefficients to solve for"
        )
    order, taken, terms = range(len(symbols)), {name_of(own) or str(own) for own in symbols}, []
    for monomial in graded(order, degree):
        if len(monomial) >= min_degree:
            label = "_".join([name, *(str(monomial.count(i)) for i in order)])
            if label in taken:
                raise InputError(f"the coefficient {label!r} has the name of a variable; choose another name")
            terms.append((label, monomial))
    if is_of_arrays:
        factors = ((Node("name", (), label), *(symbols[i] for i in monomial)) for label, monomial in terms)
        return Expression("sum", [Node("product", own) for own in factors])
    return _in_sympy(name, terms, symbols)


def _in_sympy(name: str, terms: Iterable[tuple[str, Monomial]], symbols: list[Any]) -> sympy.Expr:
    import sympy

    from moment_relax.model.parsing.from_sympy import COEFFICIENT_OF

    # s_1_0 is the name of a coefficient of s_1, and of one of an s in two variables.
    mark = {COEFFICIENT_OF + name: True} if COEFFICIENT.fullmatch(name) else {}
    return sympy.Add(
        *(
            sympy.Mul(sympy.Symbol(label, **mark), *(symbols[i] ** k for i, k in powers(m)))
            for label, m in terms
        )
    )


@dataclass(frozen=True, eq=False)
class SosConstraint:
    """What `sos` returns: the rows of a matrix, and the constraints of its set."""

    rows: StatedRows
    on: tuple[object, ...]

    def __repr__(self) -> str:
        subject = self.rows[0][0] if len(self.rows) == 1 else list(map(list, self.rows))
        return printable(f"sos({subject}{f', on={list(self.on)}' if self.on else ''})")


def matrix_rows(given: Any, label: str) -> StatedRows | None:
    """The rows of a symmetric matrix, or None for a single expression."""
    is_array = isinstance(given, np.ndarray | Grid) or getattr(given, "is_Matrix", False)
    if not (isinstance(given, list | tuple) or (is_array and prod(given.shape) != 1)):
        return given.rows if isinstance(given, MatrixConstraint) else None
    try:
        return psd(given).rows
    except InputError as error:
        raise InputError(str(error).replace("psd", label, 1)) from None


def read_matrix(reader: Reader, rows: StatedRows, label: str) -> PolynomialMatrix:
    """Quotients may occur that cancel, as in a derivative along a rational field times its denominator."""

    def entry(given: object, place: str) -> Polynomial:
        polynomial, fractions = reader.rational(given, place)
        if (rest := cancelled(fractions)) is None:
            raise InputError(
                f"{place}: it is not polynomial, since a denominator does not cancel; multiply through, "
                "minding the sign"
            )
        return polynomial + rest

    matrix = [
        [entry(given, label + f", entry ({i}, {j})" * (len(rows) > 1)) for j, given in enumerate(row, 1)]
        for i, row in enumerate(rows, 1)
    ]
    # It is symmetric as written, but two ways to write a root may round differently.
    places = range(len(rows))
    return tuple(tuple(matrix[min(i, j)][max(i, j)] for j in places) for i in places)


def sos(polynomial: object, on: object = ()) -> SosConstraint:
    """The constraint that a polynomial, or a symmetric matrix of them, is a sum of squares.

    It may be affine in the unknowns. A matrix must be ``H(x)^T H(x)``, and so is semidefinite at every x.

    Args:
        polynomial: A string or a SymPy expression; or the rows of a matrix, as for `psd`.
        on: Constraints on the variables, as in `Problem`. The polynomial then only has to be nonnegative
            where they hold: it is a sum of squares, plus one times each inequality, plus a multiple of each
            equation. `solve_sos` chooses the degrees.

    Returns:
        A constraint for `solve_sos`.

    Examples:
        >>> import moment_relax as mr
        >>> below = mr.sos("x^3 - t", on="-1 <= x <= 1")
        >>> mr.solve_sos("t", [below], variables="x", sense="max").value
        -1.0
    """
    rows = matrix_rows(polynomial, "sos") or ((polynomial,),)
    return SosConstraint(rows, () if on is None else tuple(flattened(on)))


def _entrywise(constraint: Any) -> list[Any]:
    """The equations of the entries, if this is a SymPy equation of two matrices."""
    if not (
        getattr(constraint, "is_Equality", False) and constraint.lhs.is_Matrix and constraint.rhs.is_Matrix
    ):
        return []
    differences = (constraint.lhs - constraint.rhs).as_explicit()
    return [constraint.func(entry, 0, evaluate=False) for entry in differences]


class _ProgramReader:
    """Reads the parts of a program. Names that are not among the variables become unknowns."""

    def __init__(self, reader: Reader) -> None:
        self.reader = reader
        self.size = len(self.reader.names)
        self.reader.table.fixed = False
        self.everywhere = Program(self.size, Polynomial())

    def affine(self, polynomials: Iterable[Polynomial], label: str) -> None:
        for monomial in (m for polynomial in polynomials for m in polynomial.terms):
            if len(monomial) > 1 and monomial[-2] >= self.size:
                first, second = (self.reader.names[number] for number in monomial[-2:])
                fault, hint = (
                    (f"the unknown {first!r} is multiplied by itself", "fix its value")
                    if first == second
                    else (f"the unknowns {first!r} and {second!r} are multiplied", "fix one of them")
                )
                raise InputError(
                    f"{label}: {fault}, but the program must be linear in them; {hint}, or if it is a "
                    "variable, list it in variables"
                )

    def _first(self, polynomials: Iterable[Polynomial], *, unknown: bool) -> str | None:
        numbers = (n for p in polynomials for n in p.support if (n >= self.size) == unknown)
        return next((self.reader.names[number] for number in numbers), None)

    def objective(self, given: object, sign: int) -> tuple[Polynomial, list[Condition]]:
        """Times the sign; and if it is not linear, with the conditions on the unknowns that stand for it."""
        objective, matrices = None, list[PolynomialMatrix]()
        with suppress(InputError):
            objective = self.reader.polynomial(0 if given is None else given, "the objective") * sign
        if objective is None or (objective.degree > 1 and min(objective.support) >= self.size):
            objective, matrices = convex_objective(given, sign, self.reader)
        if name := self._first(
            [objective, *(p for own in matrices for row in own for p in row)], unknown=False
        ):
            raise InputError(
                f"the objective: it holds the variable {name!r}, but may hold only unknowns; integrate over "
                "the variable, or substitute a value"
            )
        return objective, [Condition(matrix, self.everywhere) for matrix in matrices]

    def _sos(self, constraint: SosConstraint, label: str) -> Condition:
        rows, found = constraint.rows, self.reader.constraints(constraint.on, f"{label}, set constraint")
        matrix = read_matrix(self.reader, rows, label)
        self.affine((p for row in matrix for p in row), label)
        support = Program(
            self.size, Polynomial(), tuple(found.inequalities), tuple(found.equations), tuple(found.matrices)
        )
        if name := self._first(support.polynomials(), unknown=True):
            raise InputError(
                f"{label}: its set holds the unknown {name!r}, which a multiplier would multiply; fix its "
                "value, or if it is a variable, list it in variables"
            )
        return Condition(matrix, support)

    def with_signs(self, condition: Condition) -> Condition:
        """On the part of its set where its variables have the signs that their symbols assume."""
        signs = [g for g in self.reader.assumed_inequalities() if g.support[0] < self.size]
        if not signs or condition.support is self.everywhere:
            return condition
        support, entries = condition.support, (p for row in condition.matrix for p in row)
        used = {n for p in (*support.polynomials(), *entries) for n in p.support}
        inequalities = (*support.inequalities, *(g for g in signs if g.support[0] in used))
        return replace(condition, support=replace(support, inequalities=inequalities))

    def check_contested(self) -> None:
        """A lone symbol with the name of a coefficient may or may not be meant as that coefficient."""
        if not (contested := self.reader.table.contested):
            return
        from moment_relax.model.parsing.from_sympy import qualified_name

        plain = (str(symbol) for symbol in self.reader.symbols().values() if not qualified_name(symbol))
        others = [name for name in plain if name not in contested]
        for name in sorted(contested):
            family = re.compile(re.sub("_[0-9]+", "_[0-9]+", re.escape(name)))
            if not any(map(family.fullmatch, others)):
                raise InputError(
                    f"{name!r} is the name of a coefficient of an unknown polynomial, and of another symbol; "
                    "give the polynomial a name that does not end in _ and a number"
                )

    def conditions(self, constraint: object, label: str) -> list[Condition]:
        if isinstance(constraint, SosConstraint):
            return [self._sos(constraint, label)]
        if equations := _entrywise(constraint):
            return [condition for own in equations for condition in self.conditions(own, label)]
        try:
            found = self.reader.constraints([constraint], label)
        except InputError as error:  # the reader numbers the one constraint that it was given
            raise InputError(str(error).replace(f"{label} 1", label, 1)) from None
        matrices: list[PolynomialMatrix] = [((g,),) for g in found.inequalities]
        entries = [p for matrix in matrices + found.matrices for row in matrix for p in row]
        self.affine(entries + found.equations, label)
        if name := self._first(entries, unknown=False):
            raise InputError(
                f"{label}: an inequality holds the variable {name!r}; for p >= 0 at all its values write "
                "sos(p), and for a set sos(p, on=[...])"
            )
        identities = [Condition(((h,),), self.everywhere, is_identity=True) for h in found.equations]
        return [Condition(matrix, self.everywhere) for matrix in matrices + found.matrices] + identities


def read_program(
    objective: object, constraints: object, variables: object, sense: object
) -> tuple[SosProgram, list[str]]:
    """The program, and the constants that were rounded in it."""
    if not isinstance(sense, str) or sense not in ("min", "max"):
        raise InputError(f"sense must be 'min' or 'max', not {sense!r}")
    if isinstance(objective, SosConstraint) or (
        isinstance(objective, list | tuple) and any(isinstance(item, SosConstraint) for item in objective)
    ):
        raise InputError(
            "the objective: found constraints, which come second; without an objective pass None"
        )
    if variables is None:
        raise InputError("variables: they must be listed, since every other symbol is an unknown")
    listed = list(flattened(() if constraints is None else constraints))

    def read(reader: Reader) -> tuple[_ProgramReader, Polynomial, list[Condition]]:
        statement, conditions = _ProgramReader(reader), []
        cost, parts = statement.objective(objective, -1 if sense == "max" else 1)
        for number, constraint in enumerate(listed, 1):
            conditions += statement.conditions(constraint, f"constraint {number}")
        return statement, cost, conditions + parts

    statement, cost, conditions = Reader(variables, keeps_signs=True).consistently(read)
    statement.reader.check_truths()
    statement.check_contested()
    conditions = list(map(statement.with_signs, conditions))
    signs = [g for g in statement.reader.assumed_inequalities() if g.support[0] >= statement.size]
    conditions += [Condition(((g,),), statement.everywhere) for g in signs]
    names, size = statement.reader.names, statement.size
    program = SosProgram(names[:size], names[size:], cost, tuple(conditions), sense)
    return program, statement.reader.algebra.roundings
