"""Sum-of-squares programs.

A condition's matrix P is a sum of squares just when its *form* ``y^T P y`` is one, with a *tag* y[i] for each
row. Unknowns are feasible if each form adds up from squares times its generators, and multiples of its
equations. A functional that is nonnegative on all such terms is nonnegative on the form. Summed over the
conditions, that is a linear inequality which all feasible unknowns satisfy.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import chain, combinations, combinations_with_replacement
from math import comb
from typing import NamedTuple

from flint import fmpq, fmpq_mat

from .flaws import Flaw, require, spend
from .format import (
    ONE,
    UNIT,
    Assignment,
    Condition,
    Monomial,
    Polynomial,
    PolynomialMatrix,
    Scaling,
    Separation,
    SquaresProgram,
)
from .intervals import End
from .matrices import is_clearly_definite, is_semidefinite
from .polynomials import (
    MAX_DEGREE,
    ZERO,
    check_matrix,
    check_monomials,
    combination,
    constant,
    degree,
    difference,
    length,
    product,
    scaled,
    substituted,
    summed,
    support,
    times,
    words,
)
from .scope import Scope, Sign, Signed
from .sums import TermExpander

CONSTANT = -1
"""Stands in the place of an unknown's number for the part that has none."""

_MOST_LINEAR = 5
"""Up to this many linear inequalities are also multiplied in pairs."""


class Form(NamedTuple):
    """A condition in its own coordinates z.

    Attributes:
        parts: The polynomial in z and the tags that each unknown multiplies, and the `CONSTANT` one.
        generators: The condition with the constraints that its terms may use.
    """

    tags: range
    parts: dict[int, Polynomial]
    generators: Condition


def check_program(program: SquaresProgram) -> None:
    size, names = len(program.variables), program.variables + program.unknowns
    check_monomials(program.objective, len(names))
    is_linear = degree(program.objective) <= 1 and min(support(program.objective), default=size) >= size
    require(is_linear, "the objective is not linear in the unknowns")
    for own in program.conditions:
        check_matrix(own.matrix, len(names))
        check_monomials(chain(*own.inequalities, *own.equations), size)
        for matrix in own.matrices:
            check_matrix(matrix, size)
        is_affine = all(len(m) < 2 or m[-2] < size for row in own.matrix for entry in row for m in entry)
        require(is_affine, "a constraint multiplies two unknowns")
        require(
            not own.is_identity or not (own.matrix[1:] or has_set(own)), "an identity has a set or a matrix"
        )


def has_set(condition: Condition) -> bool:
    return any(_constraints(condition))


def _constraints(condition: Condition) -> list[Polynomial]:
    return [
        *condition.inequalities,
        *condition.equations,
        *(g for m in condition.matrices for r in m for g in r),
    ]


def form_of(condition: Condition, scaling: Scaling, size: int) -> Form:
    """That of an identity is ``y[0] P``."""
    counts = len(scaling.centre), len(scaling.scale), len(scaling.rows)
    require(counts == (size, size, len(condition.matrix)), "a scaling does not match its constraint")
    require(all(factor > 0 for factor in scaling.scale + scaling.rows), "a scale is not positive")
    images = {x: constant(scaling.centre[x]) | {(x,): scaling.scale[x]} for x in range(size)}
    tags, parts = range(size, size + len(condition.matrix)), dict[int, Polynomial]()
    for i, j in combinations_with_replacement(range(len(tags)), 2):
        tagged = (tags[i],) if condition.is_identity else (tags[i], tags[j])
        factor = scaling.rows[i] * scaling.rows[j] * (1 if i == j else 2)
        for monomial, value in scaled(condition.matrix[i][j], factor).items():
            unknown = monomial[-1] - size if monomial and monomial[-1] >= size else CONSTANT
            parts.setdefault(unknown, {})[(monomial if unknown == CONSTANT else monomial[:-1]) + tagged] = (
                value
            )
    moved = condition._replace(
        inequalities=tuple(substituted(g, images) for g in condition.inequalities),
        equations=tuple(substituted(h, images) for h in condition.equations),
        matrices=tuple(
            tuple(tuple(substituted(g, images) for g in r) for r in m) for m in condition.matrices
        ),
    )
    return Form(tags, {n: substituted(part, images) for n, part in parts.items()}, with_generators(moved))


def with_generators(condition: Condition) -> Condition:
    """Two bounds on a variable give way to their product, whose multiples include those of both. A few other
    linear inequalities gain their products. Each constraint is then scaled to size 1."""

    def bounded(g: Polynomial) -> int | None:
        return min(support(g)) if degree(g) == len(support(g)) == 1 else None

    ends: dict[int, tuple[list[fmpq], list[fmpq]]] = {}
    for g in condition.inequalities:
        if (x := bounded(g)) is not None:
            ends.setdefault(x, ([], []))[g[(x,)] < 0].append(-g.get((), ZERO) / g[(x,)])
    products = {
        x: product([{(x,): ONE} | constant(-max(lower)), {(x,): -ONE} | constant(min(upper))])
        for x, (lower, upper) in ends.items()
        if lower and upper and max(lower) < min(upper)
    }
    others = [g for g in condition.inequalities if bounded(g) not in products]
    if len(linear := [g for g in others if degree(g) == 1]) <= _MOST_LINEAR:
        others += map(product, combinations(linear, 2))
    return condition._replace(
        inequalities=tuple(_of_size_one(((g,),))[0][0] for g in [*others, *products.values()] if g),
        equations=tuple(_of_size_one(((h,),))[0][0] for h in condition.equations if h),
        matrices=tuple(map(_of_size_one, condition.matrices)),
    )


def _of_size_one(matrix: PolynomialMatrix) -> PolynomialMatrix:
    largest = max((abs(value) for row in matrix for entry in row for value in entry.values()), default=ONE)
    factor = fmpq(2) ** (largest.q.bit_length() - largest.p.bit_length())
    return tuple(tuple(scaled(entry, factor) for entry in row) for row in matrix)


def forms_of(program: SquaresProgram, scalings: Sequence[Scaling]) -> list[Form]:
    check_program(program)
    require(len(scalings) == len(program.conditions), "a constraint has no scaling")
    return [form_of(*both, len(program.variables)) for both in zip(program.conditions, scalings, strict=True)]


def check_assignment(forms: Sequence[Form], assignment: Assignment, unknowns: int, *, is_ray: bool) -> None:
    """That each form adds up from its terms; for a ray, its slope along the values does."""
    fits = len(assignment.values) == unknowns and len(assignment.terms) == len(forms)
    require(fits, "an unknown has no value, or a constraint no terms")
    values = [*assignment.values, ZERO if is_ray else ONE]
    for (tags, parts, own), terms in zip(forms, assignment.terms, strict=True):
        require(not (own.is_identity and terms), "an identity has terms")
        facts = [
            *(Signed(g, Sign.NONNEGATIVE) for g in own.inequalities),
            *(Signed(h, Sign.ZERO) for h in own.equations),
        ]
        total = TermExpander(Scope(tags.stop, [*facts, *own.matrices], _refuse), {}).total(terms).polynomial
        stated = combination((values[n], part) for n, part in parts.items() if values[n])
        require(total == stated, "a constraint does not add up")


def _refuse(*_: object) -> None:
    raise Flaw("no step is taken here")


def _graded(variables: Sequence[int], most: int) -> list[Monomial]:
    spend(comb(len(variables) + most, most) * (1 + most // 8) if most >= 0 else 0)
    return [m for k in range(most + 1) for m in combinations_with_replacement(variables, k)]


def _applied(moments: Polynomial, polynomial: Polynomial, shift: Monomial = ()) -> fmpq:
    """The functional's value on ``polynomial * shift``."""
    spend(1 + length(polynomial) * (1 + len(shift) // 32))
    return summed(c * moments.get(times(m, shift), ZERO) for m, c in polynomial.items())


def _check_on_squares(
    matrix: PolynomialMatrix, basis: list[Monomial], functionals: Sequence[Polynomial]
) -> None:
    """Each is nonnegative on those squares, times the matrix, on which the earlier ones are zero."""
    span, numbers = None, dict[Monomial, int]()
    spend(len(functionals) + len(basis) ** 2 * (1 + len(basis[-1]) // 16))
    pattern = [[numbers.setdefault(times(a, b), len(numbers)) for b in basis] for a in basis]
    for number, moments in enumerate(functionals, 1):
        if not moments or (span is not None and not span.ncols()):
            continue
        rows = len(matrix) * len(basis)
        spend(rows**2 * (1 + rows // 100) * max(map(words, moments.values())) ** 2)
        values = [[[_applied(moments, g, m) for m in numbers] for g in row] for row in matrix]
        block = fmpq_mat([[own[n] for own in row for n in line] for row in values for line in pattern])
        block = block if span is None else span.transpose() * block * span
        if number == len(functionals) and is_clearly_definite(block.tolist()):
            return
        echelon, rank = block.rref()
        reduced = echelon.tolist()[:rank]
        pivots = [next(j for j, entry in enumerate(row) if entry) for row in reduced]
        core = [[block[i, j] for j in pivots] for i in pivots]  # it has all of the rank
        require(is_semidefinite(core), "a functional is negative on a square")
        if rank and number < len(functionals):
            free = sorted(set(range(block.nrows())) - set(pivots))
            kernel = fmpq_mat(block.nrows(), len(free))
            for column, j in enumerate(free):
                kernel[j, column] = 1
                for pivot, row in zip(pivots, reduced, strict=True):
                    kernel[pivot, column] = -row[j]
            span = kernel if span is None else span * kernel


def _check_signs(form: Form, order: int, functionals: Sequence[Polynomial]) -> None:
    """Squares need only the variables that occur. Without a set nothing cancels, which fixes the degree."""
    own, untagged = form.generators, {m[:-2] for part in form.parts.values() for m in part}
    if own.is_identity:
        return
    variables = sorted(set().union(*untagged, *map(support, _constraints(own))))
    most = 2 * order if has_set(own) else max(map(len, untagged), default=0)
    for equation in own.equations:
        for shift in _graded(variables, most - degree(equation)):
            for tags in combinations_with_replacement(form.tags, 2):
                is_zero = not any(_applied(moments, equation, shift + tags) for moments in functionals)
                require(is_zero, "a functional is not zero on a multiple of an equation")
    for matrix in (*(((g,),) for g in (UNIT, *own.inequalities)), *own.matrices):
        monomials = _graded(variables, (most - max(degree(g) for row in matrix for g in row)) // 2)
        spend(len(monomials) * len(form.tags))
        if monomials:
            _check_on_squares(matrix, [(*m, tag) for tag in form.tags for m in monomials], functionals)


def separated_bound(objective: Polynomial, size: int, forms: Sequence[Form], separation: Separation) -> End:
    """A lower bound of the objective at that order; None if nothing is feasible.

    Each functional but the last is zero on the sum of the forms, whatever the unknowns. So it is zero on each
    term of a feasible point, which rules out the squares on which it is positive (facial reduction).
    """
    functionals = separation.functionals
    fits = set(map(len, functionals)) == {len(forms)}
    require(fits and 2 * separation.order <= MAX_DEGREE, "its functionals do not match the constraints")
    for number, form in enumerate(forms):
        check_monomials(chain.from_iterable(own[number] for own in functionals), form.tags.stop)
        _check_signs(form, separation.order, [own[number] for own in functionals])
    *earlier, last = (
        combination(
            (_applied(moments, part), {() if unknown == CONSTANT else (size + unknown,): ONE})
            for form, moments in zip(forms, functional, strict=True)
            for unknown, part in form.parts.items()
        )
        for functional in functionals
    )
    require(not any(earlier), "a reducing functional is not zero on the constraints")
    if separation.bound is None:
        require(not degree(last) and last.get((), ZERO) < 0, "its functionals give no contradiction")
        return None
    require(
        not degree(rest := difference(objective, last)), "its last functional does not match the objective"
    )
    return rest.get((), ZERO)
