"""An exactly feasible point next to a given one, for a large program, in time about linear in its terms."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from flint import fmpq
from scipy import sparse

from moment_relax.algebra.polynomial import (
    Floats,
    Indices,
    Mask,
    Polynomial,
    floats,
    rational,
    rationals,
    to_float,
)
from moment_relax.algebra.quadratics import Quadratics
from moment_relax.checker.matrices import is_semidefinite
from moment_relax.exact.curvature import gram_diagonal
from moment_relax.exact.existence import NEXT_TO, magnitude, sizes, value_over
from moment_relax.exact.opposites import opposite_pairs
from moment_relax.exact.sparse_systems import Row
from moment_relax.model.program import Program
from moment_relax.points.corrections import corrections
from moment_relax.points.evaluation import PolynomialSystem
from moment_relax.points.saddle import saddle_step
from moment_relax.runtime.clock import checkpoint, checkpoints
from moment_relax.runtime.rounding import SLACK

_MANY = 150
"""From this many variables and constraints together, a dense Newton step on the active ones is slower."""

_REACH = 1e-7
"""A point that misses a constraint by more than this share of its terms is not corrected."""

_FARTHEST = 1e-18
"""The largest radius, as a share of a coordinate's size."""

_CLEAR = 1e-6
"""This share of a constraint's terms is far more than the rounding of their sum, for up to 10^9 of them."""

_RANGE = 1e50
"""With numbers up to this size, what underflows in a product is far below its reciprocal."""

_SINGULAR, _MOST_BITS = 2e-15, 2000
"""A matrix whose least eigenvalue is within this share of its largest may be singular. It is then examined
only if its size times the bits of an entry is at most the second."""

_RADIUS, _RESIDUAL = 1e-26, 1e-36
"""A zero of curved equations is shown within the first, as a share of each coordinate's width. That takes
a residual as small as the second, unless they are well conditioned."""

_MARGIN, _ENOUGH = 1e-16, 1e3
"""A step aims this far inside an inequality, and may fall short by the second factor."""

_NEWTON_STEPS = 30
"""Three or four for the equations, and the others to find which inequalities are in the way."""

_ZERO = fmpq(0)


class FeasibleBox(NamedTuple):
    """A feasible point lies within the radii of the centre. They are 0, unless linear equations are too many
    and too entangled to be solved exactly."""

    centre: list[fmpq]
    radii: Floats


def is_large(program: Program) -> bool:
    return program.size + len(program.inequalities) + len(program.equations) >= _MANY


@np.errstate(all="ignore")
def feasible_neighbour(program: Program, x: Floats) -> FeasibleBox | None:
    """A point that satisfies the constraints, which must have a degree of at most 2; None if none is found.

    The integers and the defined variables stay as they are.
    """
    if (table := program.quadratics) is None:
        return None
    rows, first = program.rows, len(program.inequalities)
    numbers = np.arange(len(rows))
    is_scalar = numbers < first + len(program.equations)
    is_equation = is_scalar & (numbers >= first)
    scale, values = sizes(x), table.values(x)
    terms = table.sizes(scale)
    if not (np.where(is_equation, np.abs(values), -values) <= _REACH * terms)[is_scalar].all():
        return None
    scale[[*program.integers, *program.defined]] = 0.0
    start = rationals(x)
    is_met = is_scalar & (table.sole_variables >= 0) & (values <= NEXT_TO * terms)
    for row, variable in zip(
        np.flatnonzero(is_met).tolist(), table.sole_variables[is_met].tolist(), strict=True
    ):
        bound = rows[row].terms  # a variable at its bound goes exactly there, and stays
        if scale[variable]:
            start[variable] = -bound[()] / bound[(variable,)] if () in bound else _ZERO
            scale[variable] = 0.0
    near = np.flatnonzero(is_equation | (is_scalar & ~_clearly_positive(table, x) & ~is_met))
    moving = {(variable,) for variable in np.flatnonzero(scale).tolist()}

    def exact_row(place: int) -> Row:
        if table.is_curved[row := near[place]]:
            return {v: slope for v, slope in rows[row].exact_gradient(start).items() if slope and scale[v]}
        return {monomial[0]: slope for monomial, slope in rows[row].terms.items() if monomial in moving}

    known = list(_exact_values(program, near, start))
    is_plain = not (program.matrices or program.definitions or table.is_curved[is_equation].any())
    is_plain = is_plain and _is_in_range(table.linear.data, table.factors, scale[scale > 0])
    steps = corrections(
        known, is_equation[near], table.jacobian(x)[near], exact_row, scale, also_rough=is_plain
    )
    for step in steps:
        point = list(start)
        for variable, change in step.items():
            point[variable] += change
        residuals, radius = list(_exact_values(program, np.flatnonzero(is_equation), point)), 0.0
        if any(residuals):
            radius = _distance(table.linear[is_equation], residuals, scale) if is_plain else np.inf
        if not radius <= _FARTHEST:
            continue
        rounded = floats(point)
        signs = np.flatnonzero(is_scalar & ~is_equation & ~_clearly_positive(table, rounded, radius * scale))
        margins = (
            table.changes(np.abs(rounded), radius * scale)[signs] * SLACK if radius else np.zeros(len(signs))
        )
        values_and_margins = zip(_exact_values(program, signs, point), margins.tolist(), strict=True)
        if all(value >= (rational(margin) if margin else _ZERO) for value, margin in values_and_margins):
            return FeasibleBox(point, radius * scale) if _has_semidefinite_matrices(program, point) else None
    return None


@np.errstate(all="ignore")
def sparse_neighbour(program: Program, x: Floats) -> tuple[Floats, fmpq] | None:
    """A rounded point next to a feasible one, and an upper bound on that one's value; None if none is shown.

    This is `existence.neighbour` for many sparse equations of any degree. It needs only the equations to be
    independent, since the point moves slightly inside the inequalities.
    """
    if program.matrices:
        return None
    unit, point, inequalities = sizes(x), rationals(x), program.inequalities
    near = [g for g in checkpoints(inequalities) if g(x) <= _REACH * magnitude(g, unit)]
    pairs = opposite_pairs(near)
    equations = dict.fromkeys(h for h in (*program.equations, *(near[first] for first, _ in pairs)) if h)
    solved, scale = {near[number] for pair in pairs for number in pair}, 2 * unit
    for bound in (*equations, *near):
        if bound.degree == 1 == len(bound.support) and scale[variable := bound.support[0]]:
            end = -bound.coefficient(()) / bound.coefficient((variable,))
            if abs(to_float(end) - x[variable]) <= NEXT_TO * unit[variable]:
                point[variable], scale[variable] = end, 0.0
    solved.update(g for g in near if not scale[list(g.support)].any() and g.exact_value(point) >= 0)
    moving = [h for h in equations if scale[list(h.support)].any()]
    point = _moved_inside(moving, [g for g in dict.fromkeys(near) if g not in solved], point, scale)
    rounded = floats(point)
    if not (np.abs(rounded - x) <= _REACH * unit).all() or not _has_zero(
        list(equations), point, scale, 2 * unit
    ):
        return None
    value = value_over(program, solved, point, 2 * unit, _RADIUS)
    return None if value is None else (rounded, value)


def _moved_inside(
    equations: list[Polynomial], inequalities: list[Polynomial], point: list[fmpq], scale: Floats
) -> list[fmpq]:
    """Shortest Newton steps from exact values. An inequality joins them once it lacks its margin."""
    rows, used = [*equations, *inequalities], np.flatnonzero(scale)
    system, is_equation = PolynomialSystem(rows, len(point)), np.arange(len(rows)) < len(equations)
    slopes = sparse.csr_array(
        (system.jacobian(floats(point)), system.jacobian_pattern), (len(rows), len(point))
    )
    slopes = sparse.csr_array(slopes.multiply(scale))[:, used]
    norms = abs(slopes).sum(axis=1)
    norms[norms == 0] = 1.0
    slopes, is_held = sparse.csr_array(sparse.diags_array(1 / norms) @ slopes), is_equation.copy()
    for _ in range(_NEWTON_STEPS):
        values = floats(row.exact_value(point) for row in checkpoints(rows)) / norms
        is_short = ~is_equation & (values < _MARGIN / _ENOUGH)
        if not is_short.any() and np.abs(values[is_equation]).max(initial=0.0) < _RESIDUAL:
            break
        is_held |= is_short
        chosen = is_held if is_short.any() else is_equation
        changes = np.where(is_equation, -values, np.maximum(_MARGIN - values, 0.0))[chosen]
        if not (
            step := saddle_step(sparse.eye_array(len(used)), slopes[chosen], np.zeros(len(used)), changes)
        ):
            break
        for variable, change in zip(used.tolist(), rationals(step[0] * scale[used]), strict=True):
            point[variable] += change
    return point


def _has_zero(equations: list[Polynomial], point: list[fmpq], scale: Floats, widths: Floats) -> bool:
    """Whether the equations hold somewhere within ``_RADIUS * scale``. The scale is 0 or the width.

    Let h(point + d) = A d + r(d), with the Jacobian A. If the shortest solution of ``A d' = -r(d)`` lies in
    the ball for each d in it, that map has a fixed point (Brouwer), which is a zero of h.
    """
    places, slopes, rests = [], [], []
    for row, h in enumerate(checkpoints(equations)):
        rests.append(abs(h.exact_value(point)))
        if not scale[list(h.support)].any():
            continue
        rest = 2 * (h.degree * _RADIUS) ** 2 * magnitude(h, widths) + len(h.support) * _RADIUS / _RANGE
        if not np.isfinite(rest):
            return False
        rests[-1] += rational(rest * SLACK)
        for variable, slope in h.exact_gradient(point).items():
            if (
                abs(scaled := to_float(slope * rational(scale[variable]))) > 1 / _RANGE
            ):  # or it is in the rest
                places.append((row, variable))
                slopes.append(scaled)
    indices = np.array(places, dtype=np.intp).reshape(-1, 2).T
    jacobian = sparse.csr_array((np.array(slopes), tuple(indices)), (len(equations), len(point)))
    if not any(rests):
        return True
    return _is_in_range(jacobian.data, widths) and _distance(jacobian, rests, np.ones(len(point))) <= _RADIUS


def _is_in_range(*arrays: Floats) -> bool:
    """Whether products of a few of these numbers neither underflow nor overflow."""
    return all(((own > 1 / _RANGE) & (own < _RANGE)).all() for own in map(np.abs, arrays))


def _distance(equations: sparse.csr_array, residuals: list[fmpq], scale: Floats) -> float:
    """How far a solution of linear equations is at most, in units of the scale.

    If ``A A^T >= diag(c)``, the shortest d with ``A d = r`` has ``|d|^2 <= sum of r^2 / c``.
    """
    rows = sparse.csr_array(equations.multiply(scale))
    norms = abs(rows).sum(axis=1)
    if any(residuals[row] for row in np.flatnonzero(norms == 0).tolist()):
        return np.inf
    rows, rest = rows[norms > 0], np.abs(floats(residuals))[norms > 0] + _RANGE**-3
    rows.eliminate_zeros()
    weights = np.exp2(-np.round(np.log2(norms[norms > 0])))
    diagonal = gram_diagonal(sparse.csr_array((sparse.diags_array(weights) @ rows).T))
    if diagonal is None:
        return np.inf
    return max(float(np.linalg.norm(rest * weights / np.sqrt(diagonal))) * SLACK, 1 / _RANGE)


def _exact_values(program: Program, rows: Indices, point: list[fmpq]) -> Iterator[fmpq]:
    """At a vertex most coordinates are 0, and cost next to nothing here."""
    assert program.quadratics is not None
    nonzero = {(variable,): value for variable, value in enumerate(point) if value} | {(): fmpq(1)}
    for row, is_curved in zip(rows.tolist(), program.quadratics.is_curved[rows].tolist(), strict=True):
        checkpoint()
        if is_curved:
            yield program.rows[row].exact_value(point)
            continue
        total = _ZERO
        for monomial, value in program.rows[row].terms.items():
            if monomial in nonzero:
                total += value * nonzero[monomial]
        yield total


def _clearly_positive(table: Quadratics, x: Floats, radii: Floats | None = None) -> Mask:
    """Which polynomials are positive at each point that rounds to x, and within the radii of that."""
    is_in_range = all(np.abs(own).max(initial=0.0) < _RANGE for own in (x, table.linear.data, table.factors))
    changes = 2 * table.changes(np.abs(x), radii) if radii is not None and radii.any() else 0.0
    return (table.values(x) > _CLEAR * table.sizes(x) + changes + 1 / _RANGE) & is_in_range


def _has_semidefinite_matrices(program: Program, point: list[fmpq]) -> bool:
    for matrix in program.matrices:
        checkpoint()
        lower = [[entry.exact_value(point) for entry in row[: i + 1]] for i, row in enumerate(matrix)]
        rows = [[*row, *(later[i] for later in lower[i + 1 :])] for i, row in enumerate(lower)]
        if not is_surely_semidefinite(rows):
            return False
    return True


def is_surely_semidefinite(rows: list[list[fmpq]]) -> bool:
    """Exactly, but floats have the first word: the exact test is slow for a nearly singular matrix."""
    rounded = np.array([floats(row) for row in rows])
    scale = np.sqrt(np.where(rounded.diagonal() > 0, rounded.diagonal(), 1.0))
    if not np.isfinite(rounded := rounded / scale / scale[:, None]).all():
        return False
    least, largest = np.linalg.eigvalsh(rounded)[[0, -1]]
    if least <= _SINGULAR * largest:
        bits = len(rows) * max(entry.height_bits() for row in rows for entry in row)
        if least < -_SINGULAR * largest or bits > _MOST_BITS:
            return False
    return is_semidefinite(rows)
