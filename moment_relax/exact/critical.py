"""All critical points of a small program, by exact elimination.

A minimum that exists lies where the gradients of the objective and of some active constraints are
dependent (Fritz John, 1948). If each such system has finitely many solutions, they can all be listed.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from decimal import Context
from itertools import combinations
from math import comb, prod

import numpy as np
from flint import fmpq

from moment_relax.algebra import intervals
from moment_relax.algebra.polynomial import ONE, Floats, Polynomial, rational, to_float
from moment_relax.exact.affine import SUBSTITUTION_WORK, eliminate, substitution_work
from moment_relax.exact.box import Box
from moment_relax.exact.deduction import Enclosure
from moment_relax.exact.definite import with_scalar_constraints
from moment_relax.exact.elimination import ACCURACY, Allowance, constant_ratio, factors, real_solutions
from moment_relax.exact.opposites import opposite_pairs
from moment_relax.model.program import Program
from moment_relax.runtime.clock import checkpoint

_MOST_VARIABLES = 4
"""For the minors; a system that is finite as it stands may have more."""

_MOST_HESSIAN = 3
"""The largest Hessian whose minors are multiplied out."""

_MOST_SYSTEMS = 64
"""The most sets of active constraints, and the most systems that factoring may turn one into."""

_MOST_TERMS = 300
"""A longer polynomial is not factored: that could take seconds."""

_OFF_AXIS = 1e-13
"""From a point on an axis of symmetry, whole circles are equally far. So it is moved by this share."""

_MOST_PRODUCTS = 1000
"""Terms of the numerator times those of the denominator; no elimination here would finish with more."""


@dataclass(frozen=True, eq=False)
class CriticalPoint:
    """A feasible point, rounded to doubles. The value at the exact point lies from ``low`` to ``high``."""

    x: Floats
    low: fmpq
    high: fmpq
    fingerprint: tuple[str, ...]
    """The coordinates to forty digits, which tell apart points that round to the same doubles."""


@dataclass(frozen=True)
class CriticalSet:
    """Every local minimizer is one of the ``points``, or has one of the values in ``plateaus``.

    If the set is ``exhaustive``, that holds for every feasible point.
    """

    points: tuple[CriticalPoint, ...]
    plateaus: tuple[fmpq, ...]
    exhaustive: bool

    @property
    def least(self) -> fmpq | None:
        """A lower bound of all these values; None if there is none."""
        return min([*(point.low for point in self.points), *self.plateaus], default=None)

    def holds_the_infimum(self, enclosure: Enclosure) -> bool:
        """Whether no point at or below the enclosure's cutoff is better than `least`.

        A bounded box shows that only if the polynomial constraints imply it, since they alone are seen here.
        """
        program, box = enclosure.program, enclosure.box
        lowest = intervals.polynomial_range(program.denominator, box.ranges)[0]
        is_compact = box.bounds(range(program.size)) and lowest is not None and lowest > 0
        return self.exhaustive or (is_compact and not program.transcendental)


def critical_set(program: Program, allowance: Allowance) -> CriticalSet | None:
    """None if the critical points cannot be listed."""
    program = _with_opposites_as_equations(with_scalar_constraints(program))
    if program.matrices or program.size - len(program.equations) > _MOST_VARIABLES:
        return None
    kept, images = eliminate(program, Box.whole(program.size))
    if sum(substitution_work(p, images) for p in program.polynomials()) > SUBSTITUTION_WORK / 10:
        return None
    reduced = program.substitute(images, len(kept))
    reduced = replace(reduced, equations=tuple(dict.fromkeys(h for h in reduced.equations if h)))
    is_finite = len(reduced.equations) >= reduced.size
    if reduced.has_constant_value and not is_finite:
        return _isolated_zeros(reduced, images, allowance) if len(reduced.equations) == 1 else None
    systems = [reduced.equations] if is_finite else _fritz_john(reduced)
    if systems is None or (found := _feasible_zeros(reduced, systems, images, allowance)) is None:
        return None
    return _collected(*found, exhaustive=is_finite)


def _with_opposites_as_equations(program: Program) -> Program:
    """Two opposite inequalities are both active, with dependent gradients, at every feasible point."""
    pairs, given = opposite_pairs(program.inequalities), program.inequalities
    paired = {number for pair in pairs for number in pair}
    return replace(
        program,
        inequalities=tuple(g for number, g in enumerate(given) if number not in paired),
        equations=(*program.equations, *(given[number] for number, _ in pairs)),
    )


def _feasible_zeros(
    program: Program,
    systems: Iterable[Sequence[Polynomial]],
    wanted: Sequence[Polynomial],
    allowance: Allowance,
) -> tuple[list[tuple[fmpq, list[fmpq]]], list[fmpq]] | None:
    """The objective and the wanted polynomials at the feasible zeros of each system, and the plateaus."""
    ratio, rows, plateaus = (program.objective, program.denominator), [], []
    for system in (part for whole in systems for part in _split(whole)):
        found = real_solutions(system, program.size, [*ratio, *wanted, *program.inequalities], allowance)
        if found is None and constant_ratio(system, program.size, (ratio[1], ONE), allowance) != 0:
            if (value := constant_ratio(system, program.size, ratio, allowance)) is None:
                return None
            plateaus.append(value)
        for above, below, *rest in found or ():
            if below > 0 and all(g >= 0 for g in rest[len(wanted) :]):
                rows.append((above / below, rest[: len(wanted)]))
    return rows, plateaus


def _collected(
    rows: list[tuple[fmpq, list[fmpq]]], plateaus: list[fmpq], *, exhaustive: bool
) -> CriticalSet | None:
    errors = [4 * ACCURACY * abs(value) for value, _ in rows]
    points = [
        CriticalPoint(np.array(list(map(to_float, x))), value - error, value + error, tuple(map(_digits, x)))
        for (value, x), error in zip(rows, errors, strict=True)
    ]
    is_usable = all(np.isfinite([*point.x, to_float(point.high)]).all() for point in points)
    return CriticalSet(tuple(points), tuple(plateaus), exhaustive) if is_usable else None


def _digits(value: fmpq) -> str:
    return str(Context(prec=40).divide(int(value.p), int(value.q)).normalize(Context(prec=40)))


def _isolated_zeros(
    program: Program, images: Sequence[Polynomial], allowance: Allowance
) -> CriticalSet | None:
    """All points of one equation with a constant objective, if each is a strict extremum of its polynomial.

    Each connected part of the set has a point nearest to a given one. If all such points are isolated, they
    are the whole set.
    """
    (equation,), size = program.equations, program.size
    nearest = replace(program, objective=_distance(size), denominator=ONE)
    if (systems := _fritz_john(nearest)) is None or not program.denominator.coefficient(()) > 0:
        return None
    gradient = [equation.derivative(i) for i in range(size)]
    if size > _MOST_HESSIAN and equation.degree > 2:
        return None
    minors = [
        _determinant([[g.derivative(j) for j in range(k)] for g in gradient[:k]]) for k in range(1, size + 1)
    ]
    found = _feasible_zeros(nearest, systems, [*gradient, *minors, *images], allowance)
    if found is None or found[1]:
        return None
    for _, row in found[0]:
        sign = 1 if row[size] > 0 else -1
        if any(row[:size]) or not all(minor * sign**k > 0 for k, minor in enumerate(row[size : 2 * size], 1)):
            return None
    value = program.objective.coefficient(()) / program.denominator.coefficient(())
    return _collected([(value, row[2 * size :]) for _, row in found[0]], [], exhaustive=True)


def _distance(size: int, centre: Sequence[fmpq] = ()) -> Polynomial:
    """The squared distance from a point; by default one that is unlikely to be special."""
    centre = centre or [fmpq(2 * i + 3, 7 - 11 * (i % 2)) for i in range(size)]
    offsets = [Polynomial.variable(i) - place for i, place in enumerate(centre)]
    return Polynomial.sum(offset * offset for offset in offsets)


def points_below(program: Program, cutoff: fmpq | None, allowance: Allowance) -> list[Floats] | None:
    """Some feasible points whose value is at most the cutoff, or None if that cannot be decided.

    An empty list proves that there are none, bounded or not: a closed set that is not empty has a point
    nearest to any given one, and that is a critical point of the distance.
    """
    below = () if cutoff is None else (program.at_most(cutoff),)
    signs = (program.denominator,) if program.denominator != ONE else ()
    distance = _distance(program.size)
    inequalities = (*program.inequalities, *below, *signs)
    found = critical_set(
        Program(program.size, distance, inequalities, program.equations, program.matrices), allowance
    )
    return None if found is None or (found.plateaus and not found.points) else [p.x for p in found.points]


def nearest_points(program: Program, x: Floats, allowance: Allowance) -> list[Floats] | None:
    """Feasible points, with one that is about the nearest to x among them; None if that is too hard.

    The variables that are in no constraint stay where they are, and cost nothing.
    """
    used = {variable for p in program.constraint_polynomials() for variable in p.support}
    others = {variable: rational(x[variable]) for variable in range(program.size) if variable not in used}
    if program.matrices or len(used) - len(program.equations) > _MOST_VARIABLES:
        return None
    rest, free = replace(program, objective=ONE, denominator=ONE).fixing(others)
    centre = x[free] * (1 + _OFF_AXIS * np.sqrt(np.arange(rest.size))) + _OFF_AXIS**2
    distance = _distance(rest.size, list(map(rational, centre.tolist())))
    if (found := critical_set(replace(rest, objective=distance), allowance)) is None or found.plateaus:
        return None
    points = np.tile(x, (len(found.points), 1))
    points[:, free] = np.reshape([point.x for point in found.points], (-1, len(free)))
    return list(points)


def _fritz_john(program: Program) -> Iterator[Sequence[Polynomial]] | None:
    """For each set of active inequalities, the constraints and the minors of the gradients."""
    size, above, below = program.size, program.objective, program.denominator
    inequalities = list(dict.fromkeys(g for g in program.inequalities if g.degree))
    counts = range(size - len(program.equations) + 1)
    if size > _MOST_VARIABLES or sum(comb(len(inequalities), k) for k in counts) > _MOST_SYSTEMS:
        return None
    if len(above.terms) * len(below.terms) > _MOST_PRODUCTS:
        return None
    slope = [above.derivative(j) * below - below.derivative(j) * above for j in range(size)]

    def system(active: Sequence[Polynomial]) -> list[Polynomial]:
        zeros = [prod((p for p, _ in factors(h)[1]), start=ONE) for h in (*program.equations, *active)]
        gradients = [slope, *([h.derivative(j) for j in range(size)] for h in zeros)]
        choices = combinations(range(size), len(gradients))
        return zeros + [_determinant([[row[j] for j in columns] for row in gradients]) for columns in choices]

    return (system(active) for count in counts for active in combinations(inequalities, count))


def _determinant(rows: Sequence[Sequence[Polynomial]]) -> Polynomial:
    if not rows:
        return ONE
    return Polynomial.sum(
        entry * _determinant([[*row[:j], *row[j + 1 :]] for row in rows[1:]]) * (-1) ** j
        for j, entry in enumerate(rows[0])
        if entry
    )


def _split(system: Sequence[Polynomial]) -> list[tuple[Polynomial, ...]]:
    """Systems whose zeros together are those of the given one: a factor of each equation in each."""
    parts: list[tuple[Polynomial, ...]] = [()]
    for equation in filter(None, system):
        checkpoint()
        options = (
            [factor for factor, _ in factors(equation)[1]]
            if len(equation.terms) <= _MOST_TERMS
            else [equation]
        )
        if len(parts) * len(options) > _MOST_SYSTEMS:
            options = [equation]
        solved = [part for part in parts if not set(part).isdisjoint(options)]
        parts = solved + [(*part, factor) for part in parts if part not in solved for factor in options]
    return parts
