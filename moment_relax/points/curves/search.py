"""The search for a curve that proves a program unbounded."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property
from itertools import count, product
from random import Random
from time import monotonic

import numpy as np
from flint import fmpq

from moment_relax.algebra.polynomial import Floats, Polynomial, powers
from moment_relax.exact.affine import SUBSTITUTION_WORK, eliminate, substitution_work
from moment_relax.exact.box import Box
from moment_relax.exact.curve import Coordinate, Curve, proves_unbounded, rational_value
from moment_relax.exact.ratio import Ratio
from moment_relax.model.balance import balancing_scale
from moment_relax.model.program import Program
from moment_relax.points.curves.rays import (
    DIRECTION_SECONDS,
    cone_at_infinity,
    directions,
    rational_directions,
    rational_point,
)
from moment_relax.points.curves.valleys import valley_floor
from moment_relax.points.curves.walk import Evaluations, Walk
from moment_relax.points.feasibility import ROUNDING_MOVE
from moment_relax.points.solver import LocalSolver

WORK_PER_VARIABLE = 5_000
MAX_WORK = 100_000
"""The work of one stage of the search, in terms evaluated; a term takes a few microseconds."""

MAX_HINTS, MAX_SHEARS = 4, 2
"""Each hint is one more base point in every stage, and each shear one more stage on half the budget."""

MAX_SUBSTITUTION_WORK = SUBSTITUTION_WORK // 10
"""A change of variables that takes more products than this would cost more than the search itself."""

AXIS_POWERS = (1, 2, -1, 3, 4, 6)
"""One variable runs as these powers of t. The higher ones make the others' fractional powers whole."""

RAY_MOVES = 3
"""A ray that needs more coordinates changed than this had the wrong direction."""

TRIALS_PER_VARIABLE, MAX_MOVERS = 30, 6
"""Random curves for each variable after the first, and how many variables move in one."""

RANDOM_COEFFICIENTS, RANDOM_POWERS = (1, 1, 1, -1, -1, 2, -2), (1, 1, 1, 2, 2, 3, 0, -1)
"""The terms of random curves; the simplest are drawn most often."""


@np.errstate(all="ignore")
def unbounded_curve(
    program: Program, hints: Sequence[Floats] = (), deadline: float = np.inf
) -> tuple[Coordinate, ...] | None:
    """A curve x(t) that is exactly feasible for all large t, along which the objective tends to -infinity.

    Args:
        program: The program.
        hints: Feasible points or directions, the most promising first.
        deadline: A value of `time.monotonic` at which to give up.

    Returns:
        None if no curve was found, which proves nothing.
    """
    if not program.size or program.has_constant_value:
        return None
    hints = [np.asarray(hint, dtype=float) for hint in hints if np.isfinite(hint).all()][:MAX_HINTS]
    kept, images = eliminate(program, Box.whole(program.size))
    if not kept:
        return None
    reduced = _substituted(program, images, len(kept)) if len(kept) < program.size else None
    search = _Search(reduced or program, [h[list(kept)] for h in hints] if reduced else hints, deadline)
    for found in search.curves():
        curve = _mapped(images, found) if reduced else found
        if curve is not None and proves_unbounded(program, curve):
            return tuple(curve)
    return None


def _substituted(program: Program, images: Sequence[Polynomial], size: int) -> Program | None:
    work = sum(substitution_work(p, images) for p in program.polynomials())
    return program.substitute(images, size) if work < MAX_SUBSTITUTION_WORK else None


def _mapped(images: Sequence[Polynomial], curve: Curve) -> Curve | None:
    """The images of a curve; None if one is a sum with an algebraic number."""
    mapped = []
    for image in images:
        if (value := rational_value(image, curve)) is not None:
            mapped.append(Coordinate(value))
        elif len(image.terms) == image.degree == 1:
            source = curve[image.support[0]]
            mapped.append(replace(source, ratio=source.ratio * image.terms[image.support]))
        else:
            return None
    return mapped


def _constants(point: Sequence[fmpq]) -> list[Coordinate]:
    return [Coordinate(Ratio.term(value)) for value in point]


class _Search:
    """The stages of the search, the cheapest first, each with its own budget."""

    def __init__(self, program: Program, hints: list[Floats], deadline: float) -> None:
        self._program, self._hints, self._deadline = program, hints, deadline
        self._bases = [*map(self._base, hints), [fmpq(0)] * program.size]

    def _base(self, x: Floats) -> list[fmpq]:
        return rational_point(x, ROUNDING_MOVE * np.abs(x), self._program)

    def _budget(self, share: float = 1.0) -> Evaluations:
        return Evaluations(int(share * min(MAX_WORK, WORK_PER_VARIABLE * self._program.size)), self._deadline)

    @cached_property
    def _scale(self) -> Floats:
        return np.exp2(np.round(np.log2(balancing_scale(self._program.polynomials(), self._program.size))))

    def curves(self) -> Iterator[Curve]:
        program = self._program
        yield from _from_axes(program, self._bases, self._budget())
        if monotonic() > self._deadline:
            return
        if images := valley_floor(program):
            yield from self._through(images, self._bases)
        self._add_feasible_base()
        cone, budget, seen = cone_at_infinity(program), self._budget(), []
        walk = Walk(program, budget)
        for direction in self._directions(cone):
            if any(direction) and direction not in seen:
                seen.append(direction)
                yield from _from_direction(walk, self._bases, direction)
            if not budget:
                break
        # Along a zero of a leading form the degree drops, so that a conic, say, becomes a graph.
        forms = [cone.objective, *cone.constraint_polynomials()]
        level = [d for d in seen if any(p.degree > 1 and not p.exact_value(d) for p in forms)]
        for direction in [d for d in level if sum(map(bool, d)) > 1][:MAX_SHEARS]:
            yield from self._sheared(direction)
        yield from _from_monomials(program, self._bases, self._budget())

    def _add_feasible_base(self) -> None:
        zero = np.zeros(self._program.size)
        solver = LocalSolver(replace(self._program, objective=Polynomial()), zero, self._scale)
        if not any(solver.check(x) for x in (*self._hints, zero)):
            point = solver.descend(self._scale / 2, min(self._deadline, monotonic() + DIRECTION_SECONDS))
            if point is not None:
                self._bases.insert(0, self._base(point.x))

    def _directions(self, cone: Program) -> Iterator[list[fmpq]]:
        yield from directions(cone, self._scale, self._deadline)
        for hint in self._hints:
            yield from rational_directions(hint, self._scale, cone)

    def _sheared(self, direction: list[fmpq]) -> Iterator[Curve]:
        """Search in coordinates that have the direction as an axis."""
        axis = next(i for i, value in enumerate(direction) if value)
        slopes = [fmpq(0) if i == axis else value / direction[axis] for i, value in enumerate(direction)]
        images = [Polynomial.variable(i) + Polynomial.variable(axis) * s for i, s in enumerate(slopes)]
        bases = [[x - s * base[axis] for x, s in zip(base, slopes, strict=True)] for base in self._bases]
        return self._through(images, bases)

    def _through(self, images: list[Polynomial], bases: list[list[fmpq]]) -> Iterator[Curve]:
        """Search among the images of curves under a polynomial map."""
        if program := _substituted(self._program, images, len(images)):
            for found in _from_axes(program, bases, self._budget(0.5)):
                if curve := _mapped(images, found):
                    yield curve


def _falling_axes(objective: Polynomial, base: list[fmpq]) -> list[tuple[int, int]]:
    """The pairs (variable, sign) along which the objective's highest power is negative at the base."""
    rows: dict[tuple[int, int], fmpq] = {}
    for monomial, value in objective.terms.items():
        for variable, power in powers(monomial):
            term = Polynomial({tuple(v for v in monomial if v != variable): value}).exact_value(base)
            rows[variable, power] = rows.get((variable, power), fmpq(0)) + term
    top = {variable: (power, value) for (variable, power), value in sorted(rows.items()) if value}
    return [(v, sign) for v, (power, value) in top.items() for sign in (1, -1) if value * sign**power < 0]


def _from_axes(program: Program, bases: list[list[fmpq]], budget: Evaluations) -> Iterator[Curve]:
    """Send one variable to infinity, or to its base value, and let the walk find the others."""
    walk, moves = Walk(program, budget), 2 * program.size + 2
    axes = list(product(range(program.size), (1, -1)))
    falling = _falling_axes(program.objective, bases[0])
    plans = [(falling, 1, 0), (falling, 1, moves), *((axes, power, moves) for power in AXIS_POWERS)]
    for _ in program.denominator.support:  # a pole may be near no base point
        if budget and (curve := walk.mend(_constants(bases[0]), [], moves)):
            yield curve
    for pairs, power, allowed in plans:
        for (variable, sign), base in product(pairs, bases):
            if not budget:
                return
            start = _constants(base)
            start[variable] = Coordinate(Ratio.term(sign, power) + Ratio.term(base[variable] * (power < 0)))
            if curve := walk.mend(start, [variable], allowed):
                yield curve


def _from_direction(walk: Walk, bases: list[list[fmpq]], direction: list[fmpq]) -> Iterator[Curve]:
    for base in bases:
        ray = [Coordinate(Ratio.term(x) + Ratio.term(d, 1)) for x, d in zip(base, direction, strict=True)]
        lead = max(range(len(direction)), key=lambda i: abs(direction[i]))
        if curve := walk.mend(ray, [lead], RAY_MOVES):
            yield curve


def _from_monomials(program: Program, bases: list[list[fmpq]], budget: Evaluations) -> Iterator[Curve]:
    """Start from random curves ``x_i = base_i + a_i t^w_i``, in which a few variables move."""
    walk, random = Walk(program, budget), Random(0)
    for trial in count():
        if not budget or trial > TRIALS_PER_VARIABLE * (program.size - 1):
            return
        start = _constants(random.choice(bases))
        movers = random.sample(range(program.size), random.randint(1, min(program.size, MAX_MOVERS)))
        for variable in movers:
            term = Ratio.term(random.choice(RANDOM_COEFFICIENTS), random.choice(RANDOM_POWERS))
            start[variable] = Coordinate(start[variable].ratio + term)
        if curve := walk.mend(start, movers[:1], moves=min(program.size, MAX_MOVERS)):
            yield curve
