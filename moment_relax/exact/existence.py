"""Proves that an exactly feasible point lies next to a floating-point one.

Linear active constraints are solved exactly. The others are solved by Newton's method to forty digits, and
Krawczyk's interval Newton test then shows a true solution in a box so small that crude bounds suffice: if
``|x_i| <= w_i`` and x moves by at most ``d * w``, a polynomial p of degree k changes by at most
``2 k d |p|(w)``, and differs from its tangent by at most ``2 (k d)^2 |p|(w)``. Here |p| has absolute
coefficients.
"""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat
from scipy import linalg

from moment_relax.algebra.polynomial import Floats, Indices, Polynomial, rational, to_float
from moment_relax.exact.affine import eliminate
from moment_relax.exact.box import Box
from moment_relax.exact.definite import is_semidefinite, with_scalar_constraints
from moment_relax.model.program import Program
from moment_relax.runtime.clock import checkpoint, checkpoints, leaving

NEXT_TO = 1e-12
"""The exact point differs in each coordinate by at most this share of the coordinate's `sizes`."""

_RADIUS = 1e-36
"""The d above. The test needs it times the condition number and the cancellation to be well below 1."""

_NEWTON_STEPS = 8
"""Each step gains the digits of a double, less those that the condition number takes."""

_SIMPLE = 1e-15
"""A coordinate this close, relatively, to a short fraction or decimal is first taken to be that number."""

MOST_WORK = 2e10
"""Operations in the factorization of the active constraints' Jacobian."""

_WORK_IN_A_SECOND = 2e10
"""A factorization cannot be interrupted, so it must begin early enough to end within a time limit."""


class Neighbour(NamedTuple):
    """A feasible point with at most this value. It is the ``images`` of a zero of the equations, which are in
    the ``kept`` variables. That zero lies next to the ``root``, relative to the ``widths``."""

    value: fmpq
    kept: Sequence[int]
    images: Sequence[Polynomial]
    root: list[fmpq]
    widths: Floats
    equations: Sequence[Polynomial] = ()


class NewtonMatrix(NamedTuple):
    """The variables that move, the inverse of their part of the Jacobian, and the size of each row."""

    moving: Indices
    inverse: Floats
    norms: Floats


def is_feasible(program: Program, point: Sequence[fmpq], slack: fmpq | int = 0) -> bool:
    """Whether no constraint is violated by more than the slack, and the denominator is positive."""
    return (
        program.denominator.exact_value(point) > 0
        and all(abs(h.exact_value(point)) <= slack for h in program.equations)
        and all(g.exact_value(point) >= -slack for g in program.inequalities)
        and all(
            is_semidefinite(
                fmpq_mat(
                    [
                        [g.exact_value(point) + slack * (i == j) for j, g in enumerate(row)]
                        for i, row in enumerate(m)
                    ]
                )
            )
            for m in program.matrices
        )
    )


def sizes(x: Floats) -> Floats:
    """The magnitude of each coordinate. One that is nearly 0 borrows a hundredth of the largest, or of 1."""
    return np.maximum(np.abs(x), min(np.abs(x).max(initial=0.0) or 1.0, 1.0) / 100)


@np.errstate(all="ignore")
def neighbour(program: Program, x: Floats) -> Neighbour | None:
    """None if no feasible point next to x is shown."""
    simple = [simple_number(value) for value in x.tolist()]
    start = [
        rational(value) if guess is None else guess for value, guess in zip(x.tolist(), simple, strict=True)
    ]
    return _neighbour(program, x, start, simple, NEXT_TO)


@np.errstate(all="ignore")
def neighbour_of_refined(program: Program, refined: list[fmpq]) -> Neighbour | None:
    """The same for a point that has the digits to tell which constraints are active."""
    x = np.array(list(map(to_float, refined)))
    return _neighbour(program, x, refined, [None] * len(x), NEXT_TO**2)


def value_around(program: Program, solved: set[Polynomial], x: Floats) -> fmpq | None:
    """An upper bound on the value, if x is rounded from a point at which the ``solved`` constraints hold."""
    if program.matrices:
        return None
    return value_over(program, solved, list(map(rational, x.tolist())), 2 * sizes(x), np.finfo(float).eps)


def value_within(program: Program, centre: list[fmpq], radii: Floats) -> fmpq | None:
    """An upper bound on the value within tiny radii of a point, whatever the constraints."""
    widths = 2 * sizes(np.array(list(map(to_float, centre))))
    unconstrained = Program(program.size, program.objective, denominator=program.denominator)
    return value_over(unconstrained, set(), centre, widths, float((radii / widths).max()) * (1 + 1e-6))


def _neighbour(
    program: Program, x: Floats, start: list[fmpq], simple: Sequence[fmpq | None], reach: float
) -> Neighbour | None:
    """An inequality is active within the ``reach`` of the start. The ``simple`` coordinates move last."""
    if is_feasible(program, start):
        exact = program.objective.exact_value(start) / program.denominator.exact_value(start)
        return Neighbour(exact, range(len(x)), list(map(Polynomial.variable, range(len(x)))), start, x)
    program, unit = with_scalar_constraints(program), sizes(x)
    if program.matrices or any(abs(h(x)) > _most_change(h, unit) for h in checkpoints(program.equations)):
        return None
    tight = [g for g in checkpoints(program.inequalities) if _is_active(g, start, x, unit, reach)]
    active = [*program.equations, *tight]
    loose = [(-rational(size), rational(size)) for size in unit.tolist()]  # the widths steer the pivots
    frozen = [
        interval if guess is None else (guess, guess) for interval, guess in zip(loose, simple, strict=True)
    ]
    for ranges in [frozen, loose][frozen == loose :]:
        kept, images = eliminate(Program(program.size, Polynomial(), (), tuple(active)), Box.of(ranges))
        reduced = [h.substitute(images) for h in program.equations]
        reduced += [g for g in (g.substitute(images) for g in tight) if g.degree or g.coefficient(()) < 0]
        equations = list(dict.fromkeys(h * (1 / h.terms[max(h.terms)]) for h in reduced if h))
        root = _root(equations, [start[i] for i in kept], 2 * unit[list(kept)])
        if root is not None:
            centre = [image.exact_value(root) for image in images]
            spreads = [magnitude(image - image.coefficient(()), 2 * unit[list(kept)]) for image in images]
            radius = _RADIUS * max(np.array(spreads) / unit, default=0.0) * bool(equations)
            moves = [to_float(abs(new - rational(old))) for new, old in zip(centre, x.tolist(), strict=True)]
            is_near = (np.array(moves) + 2 * radius * unit <= NEXT_TO * unit).all()
            if is_near and (value := value_over(program, set(active), centre, 2 * unit, radius)) is not None:
                return Neighbour(value, kept, images, root, 2 * unit[list(kept)], equations)
    return None


def simple_number(value: float) -> fmpq | None:
    if abs(float(decimal := f"{value:.10g}") - value) <= _SIMPLE * abs(value):
        return rational(Fraction(decimal))
    guess = Fraction(value).limit_denominator(10**5)
    return rational(guess) if abs(float(guess) - value) <= _SIMPLE * abs(value) else None


def _most_change(polynomial: Polynomial, unit: Floats) -> float:
    """Between a point of these sizes and a neighbour."""
    return 2 * NEXT_TO * polynomial.degree * magnitude(polynomial, unit)


def _is_active(inequality: Polynomial, point: Sequence[fmpq], x: Floats, unit: Floats, reach: float) -> bool:
    if inequality(x) > _most_change(inequality, unit):
        return False
    change = sum(abs(to_float(slope)) * unit[i] for i, slope in inequality.exact_gradient(point).items())
    return bool(to_float(inequality.exact_value(point)) <= reach * change)


def magnitude(polynomial: Polynomial, widths: Floats) -> float:
    """|p|(w), with room for the rounding of this sum."""
    return float(np.abs(polynomial.term_values(widths)).sum()) * (1 + 1e-6)


def _jacobian(equations: Sequence[Polynomial], point: Sequence[fmpq], widths: Floats) -> Floats:
    jacobian = np.zeros((len(equations), len(point)))
    for row, equation in zip(jacobian, equations, strict=True):
        for variable, slope in equation.exact_gradient(point).items():
            row[variable] = to_float(slope) * widths[variable]
    return jacobian


def _root(equations: Sequence[Polynomial], point: list[fmpq], widths: Floats) -> list[fmpq] | None:
    """A point within ``_RADIUS * widths`` of a zero of the equations; as many coordinates as those move."""
    count = len(equations)
    if not count or count > len(point) or count**2 * len(point) > MOST_WORK:
        return None if count else point
    with leaving(count**2 * len(point) / _WORK_IN_A_SECOND):
        return _contracted(equations, point, widths)


def newton_matrix(equations: Sequence[Polynomial], point: list[fmpq], widths: Floats) -> NewtonMatrix | None:
    """For steps in units of the widths."""
    jacobian = _jacobian(equations, point, widths)
    norms = np.abs(jacobian).max(axis=1)
    if not (np.isfinite(norms) & (norms > 0)).all():
        return None
    moving = np.argsort(linalg.lu((jacobian / norms[:, None]).T, p_indices=True)[0])[: len(equations)]
    checkpoint()
    try:
        return NewtonMatrix(moving, np.linalg.inv(jacobian[:, moving] / norms[:, None]) / norms, norms)
    except np.linalg.LinAlgError:
        return None


def _contracted(equations: Sequence[Polynomial], point: list[fmpq], widths: Floats) -> list[fmpq] | None:
    """`_root` by Newton's method, if the simplified iteration is shown to contract around its end."""
    if (newton := newton_matrix(equations, point, widths)) is None:
        return None
    (moving, inverse, _), count = newton, len(equations)
    for _ in range(_NEWTON_STEPS):
        checkpoint()
        values = np.array([to_float(h.exact_value(point)) for h in equations])
        error = np.abs(inverse) @ np.abs(values)
        if not error.max() < 1 or error.max() < _RADIUS / 4:
            break
        for variable, step in zip(moving.tolist(), (inverse @ values).tolist(), strict=True):
            point[variable] -= rational(step * widths[variable])
    else:
        return None
    jacobian = _jacobian(equations, point, widths)[:, moving]
    checkpoint()
    rounding = (count + 4) * np.finfo(float).eps * np.abs(inverse) @ np.abs(jacobian).sum(axis=1)
    contraction = np.abs(np.eye(count) - inverse @ jacobian).sum(axis=1) + rounding
    curvature = np.abs(inverse) @ [2 * h.degree**2 * magnitude(h, widths) for h in equations]
    inside = all(abs(to_float(value)) <= width for value, width in zip(point, widths, strict=True))
    return point if inside and (error / _RADIUS + contraction + curvature * _RADIUS < 0.9).all() else None


def value_over(
    program: Program, solved: set[Polynomial], centre: Sequence[fmpq], widths: Floats, radius: float
) -> fmpq | None:
    """An upper bound on the value around the centre, if the constraints that are not solved hold there."""

    def least(polynomial: Polynomial, sign: int = 1) -> fmpq | None:
        change = 2 * polynomial.degree * radius * magnitude(polynomial, widths)
        return sign * polynomial.exact_value(centre) - rational(change) if np.isfinite(change) else None

    if not all(
        g in solved or ((low := least(g)) is not None and low >= 0) for g in checkpoints(program.inequalities)
    ):
        return None
    negated, smallest, largest = (
        least(program.objective, -1),
        least(program.denominator),
        least(program.denominator, -1),
    )
    if negated is None or smallest is None or largest is None or smallest <= 0:
        return None
    return max(-negated / smallest, negated / largest)
