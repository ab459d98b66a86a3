"""Rational base points and directions for rays, from floating-point solves."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from time import monotonic

import numpy as np
from flint import fmpq, fmpq_mat, nmod_mat

from moment_relax.algebra.polynomial import ONE, Floats, Polynomial, rational
from moment_relax.model.program import Program
from moment_relax.points.arithmetic import (
    largest,
)
from moment_relax.points.curves.branches import simplest
from moment_relax.points.descent import SLSQP_LIMIT, descents
from moment_relax.points.model import INSIDE_MATRICES, Model
from moment_relax.runtime.clock import checkpoint

LEVEL, NEARLY_FEASIBLE = 1e-6, 1e-3
"""A normalized form, and a violation, that a descent leaves below these may be exactly zero."""

MAX_FACE_ENTRIES = 40_000
"""The largest system of active linear constraints that is solved exactly."""

PRIME = 2**61 - 1
"""Ranks are found modulo this. Exact row reduction takes seconds, and FLINT cannot be interrupted."""

DIRECTION_ACCURACIES = (3e-2, 1e-4, 1e-7)
"""A direction is rounded this coarsely: a descent nears a multiple zero roughly, and a simple one closely."""

DIRECTION_STARTS = 4
"""Random starts on a small nonlinear cone, where the leading form may have several local minima."""

DIRECTION_SECONDS = 1.0
"""The time for all descents towards directions, which only large programs use up."""


def rational_point(x: Floats, error: Floats, program: Program) -> list[fmpq]:
    """Simple fractions within the error of x, moved exactly onto the linear constraints that x lies on."""
    checkpoint()
    point = [simplest(rational(a), rational(b)) for a, b in zip(x - error, x + error, strict=True)]
    face = [h for h in program.equations if h.degree == 1]
    face += [g for g in program.inequalities if g.degree == 1 and _is_on(g, x, error)]
    residuals = [g.exact_value(point) for g in face]
    if not any(residuals) or len(face) * program.size > MAX_FACE_ENTRIES:
        return point
    matrix = fmpq_mat([[g.coefficient((i,)) for i in range(program.size)] for g in face])
    modular = nmod_mat(matrix.numer_denom()[0], PRIME)
    rows, columns = _pivots(modular.transpose()), _pivots(modular)
    square = fmpq_mat([[matrix[row, column] for column in columns] for row in rows])
    changes = square.solve(fmpq_mat([[residuals[row]] for row in rows]))
    moved = list(point)
    for column, change in zip(columns, changes.entries(), strict=True):
        moved[column] -= change
    for g in face:
        checkpoint()
        if g.exact_value(moved):
            return point  # the constraints have no common zero
    return moved


def _pivots(matrix: nmod_mat) -> list[int]:
    """The first columns that span all the others."""
    echelon, rank = matrix.rref()
    return [next(i for i, entry in enumerate(row) if entry) for row in echelon.tolist()[:rank]]


def _is_on(linear: Polynomial, x: Floats, error: Floats) -> bool:
    reach = np.abs(linear.term_values(error) - linear.term_values(0 * error)).sum()
    return bool(linear(x) <= reach)


def _form(polynomial: Polynomial, degree: int | None = None) -> Polynomial:
    """The homogeneous part of a degree, by default the highest."""
    degree = polynomial.degree if degree is None else degree
    return Polynomial({m: c for m, c in polynomial.terms.items() if len(m) == degree})


def _matrix_form(matrix: Sequence[Sequence[Polynomial]]) -> tuple[tuple[Polynomial, ...], ...]:
    degree = max((g.degree for row in matrix for g in row), default=0)
    return tuple(tuple(_form(g, degree) for g in row) for row in matrix)


def cone_at_infinity(program: Program) -> Program:
    """The leading forms of the constraints, which the direction of every feasible ray satisfies."""
    return Program(
        program.size,
        _form(program.objective),
        tuple(_form(g) for g in (*program.inequalities, program.denominator) if g.degree),
        tuple(_form(h) for h in program.equations if h.degree),
        tuple(map(_matrix_form, program.matrices)),
    )


def rational_directions(d: Floats, scale: Floats, cone: Program) -> Iterator[list[fmpq]]:
    """Coarse and then finer roundings of a direction."""
    lead = np.argmax(np.abs(d / scale))
    if 0 < abs(d[lead]) < np.inf:
        for accuracy in DIRECTION_ACCURACIES:
            yield rational_point(d / abs(d[lead]), accuracy * scale / scale[lead], cone)


def _descended(model: Model, start: Floats, deadline: float) -> Floats:
    return next(descents(model, start, deadline), (start, None))[0]


def directions(cone: Program, scale: Floats, deadline: float) -> Iterator[list[fmpq]]:
    """Directions in a cone at infinity in which its objective is least, if that is not positive."""
    if not cone.objective.degree:
        return
    size, rng, seconds = cone.size, np.random.default_rng(0), DIRECTION_SECONDS
    scaled = [Polynomial.variable(i) * (1 / scale[i]) for i in range(size)]
    if is_linear := all(p.degree <= 1 for p in cone.polynomials()):
        box = tuple(ONE + z * sign for z in scaled for sign in (1, -1))
        section = replace(cone, inequalities=cone.inequalities + box)
    else:
        sphere = Polynomial.sum(z * z for z in scaled) - 1
        section = replace(cone, equations=(*cone.equations, sphere))
    model = Model(section, np.zeros(size), scale)
    for _ in range(1 if is_linear or size > SLSQP_LIMIT else DIRECTION_STARTS):
        start, begun = model.lift(scale * rng.normal(size=size) / size**0.5, INSIDE_MATRICES), monotonic()
        end = model.in_time(partial(_descended, model, start), min(deadline, begun + seconds))
        z = start if end is None else end
        seconds -= monotonic() - begun
        values = model.system.values(z)
        in_cone = largest(model.violations(values[1:])) < NEARLY_FEASIBLE
        if in_cone and LEVEL < largest(z[:size]) < np.inf and values[0] < LEVEL:
            yield from rational_directions(z[:size] * model.stretch, scale, cone)
