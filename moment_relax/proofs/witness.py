"""Feasible points, each with the argument that makes it one."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import chain

import numpy as np
from flint import fmpq

from moment_relax.algebra.polynomial import Floats, floats, rational, rationals, to_float
from moment_relax.checker import format
from moment_relax.checker.claims import value_of
from moment_relax.checker.points import ProvedPoint
from moment_relax.exact.critical import nearest_points
from moment_relax.exact.definite import with_scalar_constraints
from moment_relax.exact.elimination import Allowance
from moment_relax.exact.existence import (
    NEXT_TO,
    is_feasible,
    neighbour,
    neighbour_of_refined,
    sizes,
    value_around,
    value_within,
)
from moment_relax.model.loosening import LARGEST_VIOLATION
from moment_relax.model.program import Program
from moment_relax.points import Point
from moment_relax.points.auxiliary import as_written, is_near_pole, settled
from moment_relax.points.feasibility import Feasibility
from moment_relax.points.neighbours import feasible_neighbour, is_large, sparse_neighbour
from moment_relax.points.refinement import IN_DOUBT, active_at, refine
from moment_relax.proofs.certificates.certify.computed import candidates
from moment_relax.proofs.certificates.certify.points import is_computed
from moment_relax.proofs.certificates.documents import bare_data, stated_problem
from moment_relax.proofs.gap import Gap
from moment_relax.proofs.linear import negative_sum
from moment_relax.proofs.neighbourhood import MOST_VARIABLES
from moment_relax.runtime.errors import Flaw

EXACT, NEARBY, ELIMINATION, TOLERANCE = "exact", "interval Newton", "exact elimination", "tolerance"

_ELIMINATION_SECONDS = 0.1


@dataclass(frozen=True, eq=False)
class Witness:
    """A point that is exactly feasible, or next to one that is, or else feasible within a tolerance.

    Attributes:
        x: The coordinates.
        value: The objective as written at x, computed exactly and then rounded.
        upper_bound: At least the value of the exactly feasible point, and so of the optimum. With the
            evidence `TOLERANCE` it is the exact value at x, and says nothing of the optimum.
        evidence: `EXACT`, `NEARBY`, `ELIMINATION` or `TOLERANCE`.
        isolated: A guess that it is a strict local minimizer. No claim rests on it.
        stationary: Whether Newton's method converged here; likewise.
    """

    x: Floats
    value: float
    upper_bound: fmpq
    evidence: str
    isolated: bool = False
    stationary: bool = False

    @property
    def is_proved(self) -> bool:
        return self.evidence != TOLERANCE


def witness(program: Program, point: Point) -> Witness | None:
    """Nothing in the point is believed but its coordinates."""
    given = np.array(point.x, dtype=float)
    if given.shape != (program.size,) or not np.isfinite(given).all():
        return None
    if not is_large(program) or program.definitions:
        return _by_newton(program, point, given)
    # The correction is quicker, but aims slightly inside. A proof of uniqueness needs all digits.
    if not (point.isolated and program.size <= MOST_VARIABLES):
        return corrected_witness(program, point) or _by_newton(program, point, given)
    found = _by_newton(program, point, given)
    return found if found and found.is_proved else corrected_witness(program, point) or found


def _by_newton(program: Program, point: Point, given: Floats) -> Witness | None:
    if is_computed(program.definitions) and (
        computed := _computed(program, point, candidates(_as_stated(program)[0], given), EXACT)
    ):
        return computed
    if (x := settled(program.definitions, given)) is None or (found := _with_integers(program, x)) is None:
        return None
    x, upper_bound, evidence = found
    if (written := as_written(program.definitions, x)) is None or (
        value := value_at(program, written)
    ) is None:
        return None
    if evidence != EXACT and program.definitions and _owes_to_a_root(program, x, value, evidence):
        return None
    if evidence == TOLERANCE:
        if is_near_pole(program.definitions, x) or not _is_within_tolerance(program, written):
            return None
        upper_bound = value
    return Witness(x + 0.0, to_float(value), upper_bound, evidence, point.isolated, point.stationary)


@np.errstate(all="ignore")
def corrected_witness(program: Program, point: Point) -> Witness | None:
    """Only by `feasible_neighbour`, which is quick for a program of any size. The point may move slightly."""
    x = settled(program.definitions, np.array(point.x, dtype=float))
    if x is None or any(x[variable] != round(x[variable]) for variable in program.integers):
        return None
    if (found := feasible_neighbour(program.without_implied(), x)) is None:
        return None
    exact, radii = found
    if program.definitions:
        return _computed(_with_defined(program), point, [format.Point(tuple(exact), computed=True)], NEARBY)
    rounded = floats(exact)
    upper_bound = value_within(program, exact, radii) if radii.any() else value_at(program, exact)
    if upper_bound is None:
        return None
    x = x if (np.abs(rounded - x) <= NEXT_TO / 2 * sizes(x)).all() else rounded
    is_exact = (own := rationals(x)) == exact and not radii.any()
    if (value := upper_bound if is_exact else value_at(program, own)) is None:
        return None
    evidence = EXACT if is_exact else NEARBY
    return Witness(x + 0.0, to_float(value), upper_bound, evidence, point.isolated, point.stationary)


def _with_defined(program: Program) -> Program:
    """Without the scalar constraints that hold no defined variable."""
    stated, defined = program.without_implied(), program.defined
    inequalities, equations = (
        tuple(p for p in own if not defined.isdisjoint(chain.from_iterable(p.terms)))
        for own in (stated.inequalities, stated.equations)
    )
    return replace(stated, inequalities=inequalities, equations=equations)


def _is_within_tolerance(program: Program, point: list[fmpq]) -> bool:
    return is_feasible(program, point, LARGEST_VIOLATION) and all(
        g.exact_value(point) >= 0 for g in program.guards
    )


def _owes_to_a_root(program: Program, x: Floats, value: fmpq, evidence: str) -> bool:
    """Whether the value, or a constraint within its tolerance, is good only by a root of rounding.

    That of degree 8 makes 0.01 of a radicand of 1e-16. At a proved neighbour such a root has the value in x,
    and otherwise it may as well be 0.
    """
    without = as_written(program.definitions, x, roots_of_rounding=x * (evidence != TOLERANCE))
    if without is None or (other := value_at(program, without)) is None:
        return True
    is_better = to_float(other - value) > Gap().allowed(to_float(other))
    return is_better or (evidence == TOLERANCE and not _is_within_tolerance(program, without))


def value_at(program: Program, point: list[fmpq]) -> fmpq | None:
    """None at a pole, and beyond the range of a double."""
    if not (denominator := program.denominator.exact_value(point)) > 0:
        return None
    value = program.objective.exact_value(point) / denominator
    return value if np.isfinite(to_float(value)) else None


Argument = tuple[Floats, fmpq, str]
"""A point, which may have been corrected in its last digits, with its upper bound and its evidence."""


def _with_integers(program: Program, x: Floats) -> Argument | None:
    """The integers must be exact, and only the other variables may move to a feasible neighbour."""
    if any(x[variable] != round(x[variable]) for variable in program.integers):
        return None
    if program.transcendental:
        stated, value = _as_stated(program)[0], value_at(program, list(map(rational, x.tolist())))
        if value is None or _is_at_a_limit(program, x) or not Feasibility(stated, x, sizes(x)).holds(x):
            return None
        return x, value, TOLERANCE
    if not program.integers:
        return _argument(program, x)
    rest, free = program.fixing({variable: rational(x[variable]) for variable in program.integers})
    if any(not p.degree for p in (*rest.inequalities, *rest.equations)):
        return None
    if (found := _argument(rest, x[free])) is None:
        return None
    x[free] = found[0]
    return x, *found[1:]


@np.errstate(all="ignore")
def _is_at_a_limit(program: Program, x: Floats) -> bool:
    """Whether a function has gone flat. tanh(x) >= 1 never holds, but at 20 it fails only by rounding."""
    for _, function, u in program.graphs:
        _, slope, curvature = np.abs(function.derivatives(x[[u]])).ravel()
        reach = max(1.0, abs(x[u]))
        if (slope + curvature * reach) * reach < to_float(LARGEST_VIOLATION) and abs(x[u]) > 1:
            return True
    return False


@lru_cache(maxsize=2)
def _as_stated(program: Program) -> tuple[Program, format.Problem]:
    names = tuple(map(str, range(program.size)))
    return program.without_implied(), stated_problem(bare_data(program, names, "min", None))


@np.errstate(all="ignore")
def _computed(program: Program, point: Point, tried: Iterable[format.Point], first: str) -> Witness | None:
    """By the checker, which works out each defined variable from the others. ``first`` is the evidence if
    the first that is tried holds."""
    problem = _as_stated(program)[1]
    for number, candidate in enumerate(tried):
        with suppress(Flaw):
            upper_bound = value_of(problem, proved := ProvedPoint(candidate, problem.domain))
            x, value = np.array(list(map(to_float, proved.centre))), to_float(upper_bound)
            if np.isfinite([*x, value]).all():
                evidence = NEARBY if number else first
                return Witness(x + 0.0, value, upper_bound, evidence, point.isolated, point.stationary)
    return None


def _argument(program: Program, x: Floats) -> Argument | None:
    """The first that holds, the cheapest first. A tolerance comes last, where nothing else decides."""
    exact = list(map(rational, x.tolist()))
    if (value := value_at(program, exact)) is None:
        return None
    if is_feasible(program, exact):
        return x, value, EXACT
    is_huge = program.size > MOST_VARIABLES  # no proof of uniqueness will ask for the last digits
    for test in (_by_sparse_test, _by_dense_test) if is_huge else (_by_dense_test, _by_sparse_test):
        if (found := test(program, x)) is not None:
            return found
    if not (is_feasible(program, exact, LARGEST_VIOLATION) and Feasibility(program, x, sizes(x)).holds(x)):
        return None
    if is_huge and _is_curved(program):
        return x, value, TOLERANCE  # a linear program on so many tangents takes minutes, and decides nothing
    return _decided(program, x, value)


def _is_curved(program: Program) -> bool:
    return any(h.degree > 1 for h in program.equations)


def _by_dense_test(program: Program, x: Floats) -> Argument | None:
    return None if (near := neighbour(program, x)) is None else (x, near.value, NEARBY)


def _by_sparse_test(program: Program, x: Floats) -> Argument | None:
    found = sparse_neighbour(program, x) if is_large(program) and _is_curved(program) else None
    return None if found is None else (*found, NEARBY)


def _decided(program: Program, x: Floats, value: fmpq) -> Argument | None:
    """For a point that misses some constraints by rounding, where the active ones are degenerate."""
    program = with_scalar_constraints(program)
    active, rows = active_at(program, x)
    found = refine(rows, x, sizes(x)) if rows else None
    if found is not None and not found.conflict:
        corrected = np.array(list(map(to_float, found.point)))
        if _is_near(corrected, x) and (near := neighbour_of_refined(program, found.point)) is not None:
            return corrected, near.value, NEARBY
    elif found is not None and (all(rows[n].degree == 1 for n in found.conflict) or negative_sum(rows)):
        return None  # a conflict of mere tangents decides nothing
    if (nearest := nearest_points(active, x, Allowance(_ELIMINATION_SECONDS))) is not None:
        solved = {*active.inequalities, *active.equations}
        for point in nearest:
            if _is_near(point, x) and (upper_bound := value_around(program, solved, point)) is not None:
                return point, upper_bound, ELIMINATION
        if not any(_is_near(point, x) for point in nearest):
            return None
    return x, value, TOLERANCE


def _is_near(point: Floats, x: Floats) -> bool:
    return bool((np.abs(point - x) <= IN_DOUBT * sizes(x)).all())
