"""What a certificate of each kind proves."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import chain
from typing import NamedTuple

from flint import fmpq

from . import operators, regions, squares
from .elementary import BUILT_IN, SMOOTH
from .flaws import Flaw, WorkLimit, item, require, spend, within
from .format import (
    UNIT,
    Certificate,
    Control,
    Domain,
    MomentProblem,
    Moments,
    Numbers,
    Operators,
    Optimum,
    Outside,
    Polynomial,
    Problem,
    Region,
    Sos,
    Step,
)
from .functions import check_definitions
from .intervals import End
from .matrices import is_semidefinite
from .points import ProvedPoint
from .polynomials import (
    ZERO,
    check_matrix,
    check_monomials,
    combination,
    constant,
    difference,
    gradient,
    product,
    scaled,
    substituted,
    summed,
    value_at,
    variable,
)
from .rules import proved_bound
from .scope import WHOLE_NUMBERS, Judge, Scope, Sign, Signed

WORK, WORK_PER_BYTE = 5_000_000, 20
"""A file may ask for so many products of short numbers, and so many more for each of its bytes."""


class Claim(NamedTuple):
    """What was proved. Its numbers are those of a minimization, so they are negated for a maximum.

    Attributes:
        valid: All that the certificate claims is proved.
        bound: No feasible point has a lower value. For a region it is the level.
        infeasible: There is no feasible point.
        value: Some feasible point has at most this value.
        outside: The reasons of the steps that this checker did not check. All of the above rests on them.
        flaw: Why nothing is proved, if that is so.
    """

    valid: bool
    bound: End = None
    infeasible: bool = False
    value: End = None
    outside: tuple[str, ...] = ()
    flaw: str = ""


def limit_for(file_size: int) -> WorkLimit:
    return WorkLimit(WORK + WORK_PER_BYTE * file_size)


def check(certificate: Certificate, limit: WorkLimit, judge: Judge | None = None) -> Claim:
    """Without a judge, a step that is outside this checker is only noted."""
    outside: dict[str, None] = {}

    def noting(step: Outside, scope: Scope) -> None:
        outside[step.reason] = None
        if judge is not None:
            judge(step, scope)

    try:
        with within(limit):
            if isinstance(certificate, Optimum):
                claim = _optimum(certificate, noting)
            elif isinstance(certificate, Moments):
                claim = _moments(certificate, noting)
            elif isinstance(certificate, Control):
                claim = _control(certificate, noting)
            elif isinstance(certificate, Operators):
                claim = _operators(certificate)
            else:
                claim = _sos(certificate) if isinstance(certificate, Sos) else _region(certificate)
    except Flaw as flaw:
        return Claim(False, flaw=str(flaw))
    except RecursionError:
        return Claim(False, flaw="its parts are nested too deeply")
    return claim._replace(outside=tuple(outside))


def sign_of(sense: str) -> int:
    require(sense in ("min", "max"), "the sense is neither 'min' nor 'max'")
    return 1 if sense == "min" else -1


def _check_names(names: tuple[str, ...]) -> None:
    require(len(set(names)) == len(names), "each variable needs a name of its own")


def _judged(claimed: End, sign: int, bound: End, value: End) -> Claim:
    """The proved bound is None for an infeasibility, which implies any bound."""
    return Claim(
        bound is None or (claimed is not None and bound >= sign * claimed), bound, bound is None, value
    )


def check_domain(domain: Domain) -> None:
    size = len(domain.variables)
    _check_names(domain.variables)
    check_monomials(chain(*domain.inequalities, *domain.equations, *domain.positive), size)
    for matrix in domain.matrices:
        check_matrix(matrix, size)
    for number in domain.integers:
        item(domain.variables, number, "variable")
    check_definitions(domain.definitions, size)


def first_scope(problem: Problem, judge: Judge) -> Scope:
    """That of all feasible points. A maximum is negated. Each fraction p/q then becomes a new variable w,
    with w q - p = 0 and q^2 > 0."""
    domain, sign, size = problem.domain, sign_of(problem.sense), len(problem.domain.variables)
    require(problem.tolerance is None or problem.tolerance > 0, "its tolerance is not positive")
    check_domain(domain)
    check_monomials(chain(problem.objective, *chain(*problem.fractions)), size)
    signed = (
        (domain.inequalities, Sign.NONNEGATIVE),
        (domain.equations, Sign.ZERO),
        (domain.positive, Sign.POSITIVE),
    )
    scope = Scope(
        size, [*(Signed(p, own) for listed, own in signed for p in listed), *domain.matrices], judge
    )
    scope.grids, scope.has_integers = dict.fromkeys(domain.integers, WHOLE_NUMBERS), bool(domain.integers)
    scope.definitions = {own.variable: own for own in domain.definitions}
    if any(own.function in SMOOTH and own.function not in BUILT_IN for own in domain.definitions):
        judge(Outside("a registered function"), scope)
    parts = [scaled(problem.objective, sign)]
    for p, q in problem.fractions:
        parts.append(w := variable(scope.new_variable()))
        scope.learn(difference(product([w, q]), scaled(p, sign)), Sign.ZERO)
        scope.learn(product([q, q]), Sign.POSITIVE)
    scope.objective = combination((1, part) for part in parts)
    scope.stated = len(scope.ranges), len(scope.facts)
    return scope


def value_of(problem: Problem, point: ProvedPoint) -> fmpq:
    """An upper bound of the objective, as that of a minimization, at a point that must be feasible."""
    sign = sign_of(problem.sense)
    point.check_feasible()
    quotients = [(problem.objective, UNIT), *problem.fractions]
    return summed(point.greatest_quotient(scaled(p, sign), q) for p, q in quotients)


def _optimum(certificate: Optimum, judge: Judge) -> Claim:
    problem, point = certificate.program, certificate.point
    bound = proved_bound(first_scope(problem, judge), certificate.steps)
    value = None if point is None else value_of(problem, ProvedPoint(point, problem.domain))
    return _judged(certificate.bound, sign_of(problem.sense), bound, value)


def lagrangian(parts: Iterable[Polynomial], objective_weight: int, multipliers: Numbers) -> Polynomial:
    return combination(zip([objective_weight, *(-own for own in multipliers)], parts, strict=True))


def _moments(certificate: Moments, judge: Judge) -> Claim:
    """If each measure's Lagrangian is nonnegative on its support, that of the constants is a bound.

    For an infeasibility the objective is left out, and that number is positive.
    """
    problem, multipliers, sign = (
        certificate.program,
        certificate.multipliers,
        sign_of(certificate.program.sense),
    )
    counts = {
        len(problem.constants),
        len(problem.equations) + 1,
        *(len(m.integrands) for m in problem.measures),
        *(len(coefficients) for _, coefficients in problem.unknowns),
    }
    fits = counts == {len(multipliers) + 1} and len(certificate.steps) == len(problem.measures)
    require(fits, "its constraints, multipliers and measures differ in number")
    _check_multipliers(problem, multipliers)
    weight = 0 if certificate.bound is None else sign
    for _, coefficients in problem.unknowns:
        require(
            not lagrangian(map(constant, coefficients), weight, multipliers), "an unknown does not cancel"
        )
    for measure, steps in zip(problem.measures, certificate.steps, strict=True):
        check_monomials(chain(*measure.integrands), len(measure.support.variables))
        _check_dual(lagrangian(measure.integrands, weight, multipliers), measure.support, steps, judge)
    bound = lagrangian(map(constant, problem.constants), weight, multipliers).get((), ZERO)
    require(weight or bound > 0, "its multipliers give no contradiction")
    value = None
    if (atoms := certificate.atoms) is not None:
        atomic = with_atoms(problem, atoms.counts)
        value = value_of(atomic, ProvedPoint(atoms.point, atomic.domain))
    return _judged(certificate.bound, sign, bound if weight else None, value)


def _check_dual(polynomial: Polynomial, support: Domain, steps: tuple[Step, ...], judge: Judge) -> None:
    least = proved_bound(first_scope(Problem("min", polynomial, support), judge), steps)
    require(least is None or least >= 0, "the dual polynomial of a measure may be negative")


def in_matrices(problem: MomentProblem) -> set[int]:
    """The numbers of the expressions that are entries."""
    return {number for matrix in problem.matrices for row in matrix for number in row}


def _check_multipliers(problem: MomentProblem, multipliers: Numbers) -> None:
    """Those of a matrix must form a semidefinite one, where an entry that stands twice has half of its
    own."""
    entries = [number for matrix in problem.matrices for i, row in enumerate(matrix) for number in row[i:]]
    is_proper = len(set(entries)) == len(entries) and all(0 < own <= len(multipliers) for own in entries)
    require(is_proper, "an entry of a matrix is repeated, or is no constraint")
    for matrix in problem.matrices:
        require(list(matrix) == list(zip(*matrix, strict=False)), "a matrix is not symmetric")
        dual = [
            [multipliers[own - 1] / (1 + (i != j)) for j, own in enumerate(row)]
            for i, row in enumerate(matrix)
        ]
        require(is_semidefinite(dual), "the multipliers of a matrix are not semidefinite")
    signs, free = enumerate(zip(problem.equations, multipliers, strict=True), 1), set(entries)
    holds = all(is_equation or number in free or own >= 0 for number, (is_equation, own) in signs)
    require(holds, "an inequality has a negative multiplier")


def _control(certificate: Control, judge: Judge) -> Claim:
    """Along a path, the value function v falls by at most the cost, and it ends at most at the final cost.

    So no path does better than v at the start. Without the costs, a positive v there leaves no path at all.
    """
    problem, function, sign = (
        certificate.program,
        certificate.value_function,
        sign_of(certificate.program.sense),
    )
    states, weight = len(problem.field), 0 if certificate.bound is None else sign
    fits = len(problem.start) == states <= min(len(problem.path.variables), len(problem.end.variables))
    require(fits, "its parts differ in their states")
    check_monomials(function, states)
    check_monomials(chain(problem.cost, *problem.field), len(problem.path.variables))
    check_monomials(problem.final_cost, len(problem.end.variables))
    rates = ((1, product([slope, problem.field[x]])) for x, slope in gradient(function).items())
    _check_dual(combination([(weight, problem.cost), *rates]), problem.path, certificate.steps[0], judge)
    _check_dual(
        combination([(weight, problem.final_cost), (-1, function)]), problem.end, certificate.steps[1], judge
    )
    bound = value_at(function, problem.start)
    require(weight or bound > 0, "its value function gives no contradiction")
    return _judged(certificate.bound, sign, bound if weight else None, None)


def with_atoms(problem: MomentProblem, counts: tuple[int, ...]) -> Problem:
    """The problem for measures with so many atoms, whose weights and places are its variables.

    The unknowns follow them.
    """
    require(len(counts) == len(problem.measures), "a measure has no number of atoms")
    integrals, domain = [[(1, constant(own))] for own in problem.constants], Domain(())
    for (_, support, integrands), count in zip(problem.measures, counts, strict=True):
        for _ in range(count):
            weight = len(domain.variables)
            spend(10 * (1 + len(integrals)) + sum(map(len, domain)) + sum(map(len, support)))
            domain = _joined(domain._replace(variables=(*domain.variables, "")), support)
            domain = domain._replace(inequalities=(*domain.inequalities, variable(weight)))
            for parts, integrand in zip(integrals, integrands, strict=True):
                parts.append((1, product([variable(weight), _shifted(integrand, weight + 1)])))
    for _, coefficients in problem.unknowns:
        for parts, coefficient in zip(integrals, coefficients, strict=True):
            parts.append((1, scaled(variable(len(domain.variables)), coefficient)))
        domain = domain._replace(variables=(*domain.variables, ""))
    values, entries = list(map(combination, integrals)), in_matrices(problem)
    stated = [(values[j], own) for j, own in enumerate(problem.equations, 1) if j not in entries]
    matrices = (tuple(tuple(values[j] for j in row) for row in matrix) for matrix in problem.matrices)
    domain = domain._replace(
        matrices=(*domain.matrices, *matrices),
        inequalities=domain.inequalities + tuple(g for g, is_equation in stated if not is_equation),
        equations=domain.equations + tuple(h for h, is_equation in stated if is_equation),
    )
    return Problem(problem.sense, values[0], domain)


def _shifted(polynomial: Polynomial, by: int) -> Polynomial:
    return substituted(polynomial, {own: variable(own + by) for monomial in polynomial for own in monomial})


def _joined(first: Domain, second: Domain) -> Domain:
    """The product of two sets."""
    by = len(first.variables)

    def moved(polynomials: Iterable[Polynomial]) -> tuple[Polynomial, ...]:
        return tuple(_shifted(own, by) for own in polynomials)

    return Domain(
        first.variables + second.variables,
        first.inequalities + moved(second.inequalities),
        first.equations + moved(second.equations),
        first.positive + moved(second.positive),
        first.matrices + tuple(tuple(map(moved, matrix)) for matrix in second.matrices),
        first.integers + tuple(own + by for own in second.integers),
        first.definitions
        + tuple(
            own._replace(variable=own.variable + by, arguments=moved(own.arguments))
            for own in second.definitions
        ),
    )


def _sos(certificate: Sos) -> Claim:
    program, scalings, point, ray, separation = certificate
    _check_names(program.variables + program.unknowns)
    forms, size, count = squares.forms_of(program, scalings), len(program.variables), len(program.unknowns)
    objective, value = scaled(program.objective, sign := sign_of(program.sense)), None
    require(point or separation, "it claims nothing")
    if point is not None:
        squares.check_assignment(forms, point, count, is_ray=False)
        value = value_at(objective, (ZERO,) * size + point.values)
    if ray is not None:
        require(point, "its ray starts from no point")
        squares.check_assignment(forms, ray, count, is_ray=True)
        require(
            value_at(objective, (ZERO,) * size + ray.values) < objective.get((), ZERO),
            "its ray does not improve",
        )
    if separation is None:
        return Claim(True, value=value)
    bound = squares.separated_bound(objective, size, forms, separation)
    require(
        value is None or (bound is not None and bound <= value),
        "its point has a higher degree than its bound",
    )
    require(_judged(separation.bound, sign, bound, value).valid, "it proves a weaker bound")
    return Claim(True, bound, bound is None, value)


def _region(certificate: Region) -> Claim:
    _check_names(certificate.program.variables + certificate.program.others)
    regions.check_region(certificate)
    return Claim(True, certificate.level)


def _operators(certificate: Operators) -> Claim:
    """For an infeasibility the objective is left out, so that 0 has a positive lower bound."""
    sign = sign_of(certificate.program.sense)
    weight = 0 if certificate.bound is None else sign
    bound = operators.least_value(certificate, weight)
    require(weight or bound > 0, "its squares give no contradiction")
    return _judged(certificate.bound, sign, bound if weight else None, None)
