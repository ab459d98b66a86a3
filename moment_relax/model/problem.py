"""A polynomial optimization problem as the user stated it, with exact coefficients."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import chain, islice
from typing import Any

from flint import fmpq

from moment_relax.algebra.polynomial import Polynomial, PolynomialMatrix, to_float
from moment_relax.functions import Power
from moment_relax.model.definitions import Definition, with_expressions
from moment_relax.model.graphs import with_graphs
from moment_relax.model.loosening import DOMAIN, LARGEST_VIOLATION, RootBounds, slack
from moment_relax.model.operators.problem import has_operators, operator_model
from moment_relax.model.parsing import Constraints, Reader, psd
from moment_relax.model.parsing.arithmetic import Arithmetic
from moment_relax.model.parsing.constants import rounded_values
from moment_relax.model.parsing.lifting import IMAGINARY_PART, LiftingArithmetic
from moment_relax.model.parsing.reader import rereadable
from moment_relax.model.parsing.right_sides import RightSides
from moment_relax.model.parsing.source import placed, quoted
from moment_relax.model.parsing.variables import natural_key
from moment_relax.model.program import Program
from moment_relax.runtime.errors import InputError

__all__ = ["Problem", "psd"]

SHOWN_ITEMS = 12
"""Terms, constraints or variables that a repr lists before "...", so that it fits a screen."""

_MANY_VARIABLES = 12
"""With more, a problem with fractional powers is one for a tree."""


@dataclass(frozen=True, init=False, repr=False)
class Problem:
    """Minimize or maximize a polynomial, or a sum of fractions, subject to polynomial constraints.

    Args:
        objective: A string, a SymPy expression, an expression in `variables`, or a number. Besides
            polynomials, it may have divisions, powers, ``abs``, ``min``, ``max``, ``sqrt``, ``exp``,
            ``log``, ``sin``, ``cos``, ``tan``, ``tanh``, ``atan`` and ``pi``, as may the constraints.
        constraints: Strings such as ``"0 <= x <= 1"``, relations, arrays of them and `psd` matrices; one or
            many.
        variables: Names or SymPy symbols, in the order wanted for points. By default, those that
            occur, in natural order (x2 before x10).
        sense: "min" or "max".
        integers: The variables that take only whole numbers. So do SymPy symbols with ``integer=True``.
        complex_variables: The variables that are complex. ``re``, ``im``, ``conj`` and ``abs`` apply to them.

    Attributes:
        variables: The names; polynomials refer to them by position. For a complex variable that is its real
            part. The positions after them are the imaginary parts, and then the variables of the
            ``definitions``.
        sense: "min" or "max".
        objective: The polynomial part of the objective, never negated.
        fractions: Pairs (p, q); the whole objective is ``objective`` plus the sum of p/q. It is
            undefined wherever a q is zero, also where p is the zero polynomial, as from 1/(1/x).
        inequalities: Polynomials that are >= 0.
        equations: Polynomials that are 0.
        matrices: Symmetric matrices that are positive semidefinite.
        integers: The names of the integer variables.
        complex_variables: The names of the complex variables.
        definitions: For each expression that is not polynomial, the variable that stands for it. So it is
            for a root of a constant, such as ``sqrt(2)``.

    Raises:
        InputError: If the input is not such a problem. The message names the cause and the place.

    Examples:
        >>> import moment_relax as mr
        >>> problem = mr.Problem("x*y", ["x + y <= 2", "x >= 0", "y >= 0"], sense="max")
        >>> problem.variables, mr.solve(problem).value
        (('x', 'y'), 1.0)
    """

    variables: tuple[str, ...]
    sense: str
    objective: Polynomial
    fractions: tuple[tuple[Polynomial, Polynomial], ...]
    inequalities: tuple[Polynomial, ...]
    equations: tuple[Polynomial, ...]
    matrices: tuple[PolynomialMatrix, ...]
    integers: tuple[str, ...] = ()
    complex_variables: tuple[str, ...] = ()
    definitions: tuple[Definition, ...] = ()
    _roundings: tuple[str, ...] = field(default=(), compare=False)
    _rewritings: tuple[tuple[int, RootBounds], ...] = field(default=(), compare=False)
    _right_sides: RightSides | None = field(default=None, compare=False)
    _start: tuple[float, ...] = field(default=(), compare=False)
    _by_roots: Problem | None = field(default=None, compare=False)

    def __new__(cls, *arguments: Any, **keywords: Any) -> Any:
        """Operators give an `OperatorModel` instead, which `solve`, `relax` and ``verify`` take as well."""
        given = (
            dict(zip(("objective", "constraints", "variables", "sense"), arguments, strict=False)) | keywords
        )
        if has_operators(given.get("objective"), given.get("constraints")):
            return operator_model(*arguments, **keywords)
        return super().__new__(cls)

    def __init__(
        self,
        objective: object,
        constraints: object = (),
        variables: object = None,
        sense: str = "min",
        *,
        integers: object = (),
        complex_variables: object = (),
    ) -> None:
        if not isinstance(sense, str) or sense not in ("min", "max"):
            raise InputError(f"sense must be 'min' or 'max', not {sense!r}")
        reader = problem_reader(variables, complex_variables)
        problem, reader = read_problem(reader, objective, constraints, sense, integers)
        reader.check_truths()
        vars(self).update(vars(problem))

    def __repr__(self) -> str:
        constraints = _shortened(map(repr, self._constraint_texts()))
        variables = _shortened(map(repr, self.variables))
        keywords = f"variables=[{variables}], sense={self.sense!r}"
        for keyword in ("integers", "complex_variables"):
            if names := getattr(self, keyword):
                keywords += f", {keyword}=[{_shortened(map(repr, names))}]"
        return f"Problem({objective_text(self)!r}, [{constraints}], {keywords})"

    def _constraint_texts(self) -> Iterator[str]:
        yield from (f"{self._text(g)} >= 0" for g in self.inequalities)
        yield from (f"{self._text(h)} == 0" for h in self.equations)
        for matrix in self.matrices:
            yield f"psd([{_shortened(f'[{_shortened(map(self._text, row))}]' for row in matrix)}])"

    def _text(self, polynomial: Polynomial) -> str:
        shown = Polynomial(dict(islice(polynomial.terms.items(), SHOWN_ITEMS)))
        return shown.text(self._labels) + " + ..." * (len(polynomial.terms) > SHOWN_ITEMS)

    @cached_property
    def _labels(self) -> list[str]:
        return labels(self)


def _shortened(items: Iterable[str], separator: str = ", ") -> str:
    shown = list(islice(items, SHOWN_ITEMS + 1))
    return separator.join(shown[:SHOWN_ITEMS] + ["..."] * (len(shown) > SHOWN_ITEMS))


def objective_text(problem: Problem) -> str:
    """The objective, abridged. A function that only restricts the domain appears with the factor 0."""
    parts = [f"({problem._text(p)})/({problem._text(q)})" for p, q in problem.fractions[: SHOWN_ITEMS + 1]]
    if problem.objective or not parts:
        parts.insert(0, problem._text(problem.objective))
    used = {variable for polynomial in _polynomials(problem) for variable in polynomial.support}
    used.update(*(argument.support for own in problem.definitions for argument in own.arguments))
    parts += [f"0*{problem._labels[own.variable]}" for own in problem.definitions if own.variable not in used]
    return _shortened(parts, " + ")


def _polynomials(problem: Problem) -> Iterator[Polynomial]:
    """All but the arguments of the definitions."""
    entries = (entry for matrix in problem.matrices for row in matrix for entry in row)
    return chain([problem.objective], problem.inequalities, problem.equations, entries, *problem.fractions)


def real_names(problem: Problem) -> list[str]:
    """The names of the real coordinates, which come before the variables of the definitions."""
    both = set(problem.complex_variables)
    return [f"re({name})" if name in both else name for name in problem.variables] + [
        f"im({name})" for name in problem.complex_variables
    ]


def labels(problem: Problem) -> list[str]:
    """What each position in the polynomials stands for."""
    return with_expressions(real_names(problem), problem.definitions)


def roundings(problem: Problem) -> tuple[str, ...]:
    """The constants that the user wrote, and that the problem holds only as rounded numbers."""
    return problem._roundings


def with_rounded_roots(problem: Problem) -> Problem:
    """With a number in place of each variable that is a constant; the problem itself if there is none.

    So it is if the problem has a transcendental function of its variables, since a tree takes constants as
    they are.
    """
    values = rounded_values(problem.definitions)
    if not values or transcendental_part(problem):
        return problem
    texts = labels(problem)
    kept = [number for number in range(len(texts)) if number not in values]
    images = {number: Polynomial.constant(value) for number, value in values.items()}
    images |= {old: Polynomial.variable(new) for new, old in enumerate(kept)}
    rounded = _substituted(
        problem,
        problem.variables,
        images,
        [own for own in problem.definitions if own.variable not in values],
        (*problem._roundings, *(texts[number] for number in values)),
    )
    if not all(math.isfinite(to_float(c)) for own in _polynomials(rounded) for c in own.terms.values()):
        raise InputError(
            "a coefficient overflows a double once its constants are rounded; rescale the problem"
        )
    return rounded


def transcendental_part(problem: Problem) -> str | None:
    """The first function of the variables that no polynomial equation describes, as text."""
    others = [own.variable for own in problem.definitions if not own.function.is_algebraic]
    constants = rounded_values(problem.definitions) if others else {}
    return next((labels(problem)[variable] for variable in others if variable not in constants), None)


def as_read_by_roots(problem: Problem) -> Problem:
    """The reading that suits a relaxation, if the problem has another for trees; see `parsing.factorable`."""
    return problem._by_roots or problem


def with_roots_for_powers(problem: Problem) -> Problem:
    """With roots in place of each power whose exponent is a short fraction, and with real variables."""
    if not any(own.kind == Power.name for own in problem.definitions):
        return problem
    names, algebra = real_names(problem), LiftingArithmetic()
    images = {number: Polynomial.variable(number) for number in range(len(names))}
    with placed("the problem"):
        for own in problem.definitions:
            images[own.variable] = algebra.restated(own, images)
    owners = zip(names, problem.variables + problem.complex_variables, strict=True)
    real = _changed(
        problem, complex_variables=(), integers=[name for name, owner in owners if owner in problem.integers]
    )
    algebra.roundings += problem._roundings
    return arranged(_substituted(real, names, images, (), ()), names, algebra)


def with_objective(problem: Problem, objective: Polynomial, definitions: Iterable[Definition]) -> Problem:
    """With a polynomial in place of the fractions, and the further definitions that it needs."""
    return _changed(
        problem, objective=objective, fractions=(), definitions=(*problem.definitions, *definitions)
    )


def loosened(problem: Problem, tolerance: fmpq) -> Problem:
    """Each constraint, as it was written, may be violated by this much. A matrix gains it on its diagonal."""
    rewritings = dict(problem._rewritings)
    inequalities = [g + slack(rewritings.get(n, ()), tolerance) for n, g in enumerate(problem.inequalities)]
    inequalities += [side + tolerance for h in problem.equations for side in (h, -h)]
    matrices = (
        tuple(tuple(g + tolerance * (i == j) for j, g in enumerate(row)) for i, row in enumerate(matrix))
        for matrix in problem.matrices
    )
    return _changed(
        problem, inequalities=tuple(inequalities), equations=(), matrices=tuple(matrices), _rewritings=()
    )


def with_start(problem: Problem, start: Sequence[float]) -> Problem:
    """The start has a number for each of the `real_names`. One that is not finite counts as not given."""
    values = tuple(value if math.isfinite(value) else math.nan for value in start)
    values = () if all(map(math.isnan, values)) else values
    by_roots = problem._by_roots and with_start(problem._by_roots, values)
    return _changed(problem, _start=values, _by_roots=by_roots)


def without_objective(problem: Problem) -> Problem:
    return _changed(problem, objective=Polynomial(), fractions=())


def from_polynomials(
    variables: Iterable[str],
    objective: Polynomial,
    inequalities: Iterable[Polynomial] = (),
    equations: Iterable[Polynomial] = (),
    matrices: Iterable[PolynomialMatrix] = (),
    *,
    sense: str = "min",
    fractions: Iterable[tuple[Polynomial, Polynomial]] = (),
    integers: Iterable[str] = (),
    complex_variables: Iterable[str] = (),
    definitions: Iterable[Definition] = (),
    roundings: Iterable[str] = (),
    rewritings: Iterable[tuple[int, RootBounds]] = (),
) -> Problem:
    """A problem from ready parts, for use within the package: nothing is parsed or checked."""
    problem, names, whole, both = (
        object.__new__(Problem),
        tuple(variables),
        set(integers),
        set(complex_variables),
    )
    vars(problem).update(
        variables=names,
        integers=tuple(name for name in names if name in whole),
        complex_variables=tuple(name for name in names if name in both),
        definitions=tuple(definitions),
        _roundings=tuple(dict.fromkeys(roundings)),
        _rewritings=tuple(rewritings),
        sense=sense,
        objective=objective,
        fractions=tuple(fractions),
        inequalities=tuple(inequalities),
        equations=tuple(equations),
        matrices=tuple(matrices),
    )
    return problem


def polynomial_program(problem: Problem) -> Program:
    """The problem without its fractions, as a minimization."""
    objective = -problem.objective if problem.sense == "max" else problem.objective
    whole, owners = set(problem.integers), problem.variables + problem.complex_variables
    program = Program(
        len(owners) + len(problem.definitions),
        objective,
        problem.inequalities,
        problem.equations,
        problem.matrices,
        integers=frozenset(number for number, name in enumerate(owners) if name in whole),
        definitions=problem.definitions,
        guards=tuple(
            problem.inequalities[number] + slack(rewriting, LARGEST_VIOLATION)
            for number, rewriting in problem._rewritings
            if rewriting != DOMAIN
        ),
    )
    return with_graphs(program, chain.from_iterable(problem.fractions))


def problem_reader(variables: object = None, complex_variables: object = ()) -> Reader:
    """A reader for all that a problem may hold."""
    return Reader(
        variables, keeps_signs=True, keeps_integers=True, lifts=True, complex_variables=complex_variables
    )


def from_system(
    constraints: object, variables: object = None, integers: object = (), complex_variables: object = ()
) -> Problem:
    """A system to find the roots of: the objective is 0, and a plain expression p means p = 0."""
    reader = problem_reader(variables, complex_variables)
    problem, reader = read_problem(reader, 0, constraints, "min", integers, bare_is_equation=True)
    reader.check_truths()
    return problem


def read_problem(
    reader: Reader,
    objective: object,
    constraints: object,
    sense: str = "min",
    integers: object = (),
    *,
    bare_is_equation: bool = False,
) -> tuple[Problem, Reader]:
    """The problem, and the reader that has read it, which is a new one if that took a second reading."""
    constraints, integers = rereadable(constraints), rereadable(integers)

    def read(reader: Reader) -> tuple[Problem, Reader]:
        polynomial, fractions = reader.rational(objective)
        stated = reader.constraints(constraints, bare_is_equation=bare_is_equation)
        reader.mark_integers(integers)
        return from_reader(reader, sense, polynomial, fractions, stated), reader

    return reader.consistently(read)


def from_reader(
    reader: Reader,
    sense: str,
    objective: Polynomial,
    fractions: Iterable[tuple[Polynomial, Polynomial]],
    constraints: Constraints,
) -> Problem:
    """The problem whose parts a reader has read, in natural order unless its variables were listed."""
    table = reader.table
    reader.algebra.rewritings |= dict.fromkeys(reader.assumed_inequalities(), DOMAIN)
    problem = from_polynomials(
        table.names,
        objective,
        constraints.inequalities + reader.assumed_inequalities(),
        constraints.equations,
        constraints.matrices,
        sense=sense,
        fractions=fractions,
        integers=(table.names[number] for number in table.integers),
        complex_variables=(table.names[number] for number in table.complex),
    )
    if not table.fixed and (unused := table.complex.keys() - table.used):
        raise InputError(
            f"complex_variables: {quoted(table.names[min(unused)])} does not occur in the problem"
        )
    names = table.names if table.fixed else sorted(table.names, key=natural_key)
    return arranged(problem, names, reader.algebra, constraints.right_sides)


def arranged(
    read: Problem, variables: Sequence[str], algebra: Arithmetic, right_sides: RightSides | None = None
) -> Problem:
    """A problem as it was read, with its definitions, in a list of variables that has all of those that
    occur."""
    algebra.settle(read.variables, set(read.integers), read.inequalities, read.equations)
    objective, fractions = algebra.objective(read.objective, read.fractions)
    read = _changed(read, objective=objective, fractions=fractions)
    definitions, domains = algebra.definitions(_polynomials(read))
    old, both = {name: number for number, name in enumerate(read.variables)}, set(read.complex_variables)
    numbers = [old[name] for name in variables] + [
        IMAGINARY_PART + old[name] for name in variables if name in both
    ]
    numbers += [definition.variable for definition in definitions]
    is_in_place = numbers == list(range(len(numbers)))
    images = {} if is_in_place else {number: Polynomial.variable(new) for new, number in enumerate(numbers)}
    rewritings = [algebra.rewritings.get(g) for g in read.inequalities] if algebra.rewritings else []
    numbered = [(number, rewriting) for number, rewriting in enumerate(rewritings) if rewriting]
    numbered += [(number, DOMAIN) for number, _ in enumerate(domains, len(read.inequalities))]
    read = _changed(read, inequalities=(*read.inequalities, *domains), _rewritings=tuple(numbered))
    problem = _substituted(read, variables, images, definitions, algebra.roundings)
    problem = _changed(problem, _right_sides=right_sides)
    is_for_a_tree = bool(read.integers) or len(read.variables) > _MANY_VARIABLES
    return _changed(problem, _by_roots=algebra.reading_by_roots(problem, is_for_a_tree=is_for_a_tree))


def _changed(problem: Problem, **parts: object) -> Problem:
    changed = object.__new__(Problem)
    vars(changed).update(vars(problem) | {"_by_roots": None}, **parts)
    vars(changed).pop("_labels", None)
    return changed


def _substituted(
    read: Problem,
    variables: Sequence[str],
    images: Mapping[int, Polynomial],
    definitions: Iterable[Definition],
    roundings: Iterable[str],
) -> Problem:
    """With the images in place of the variables, unless there are none."""

    def moved(polynomial: Polynomial) -> Polynomial:
        return polynomial.substitute(images) if images else polynomial

    return from_polynomials(
        variables,
        moved(read.objective),
        map(moved, read.inequalities),
        map(moved, read.equations),
        (tuple(tuple(map(moved, row)) for row in matrix) for matrix in read.matrices),
        sense=read.sense,
        fractions=((moved(p), moved(q)) for p, q in read.fractions),
        integers=read.integers,
        complex_variables=read.complex_variables,
        definitions=(definition.moved(images) for definition in definitions),
        roundings=roundings,
        rewritings=read._rewritings,
    )
