"""Exact minimization over the variables in which the objective is a plain parabola."""

from __future__ import annotations

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.model.program import Program

MAX_VALLEY_TERMS = 60
MAX_VALLEY_DEGREE = 8
"""Substitution stops when the objective or an image outgrows these."""


def valley_floor(program: Program) -> list[Polynomial] | None:
    """Images that put each unconstrained v of ``a v^2 + b v + c``, with a number a > 0, at ``-b / 2a``.

    This straightens nested valleys such as ``(y - x^2)^2 + (z - y^2)^2``. None if there is no such v.
    """
    identity = [Polynomial.variable(i) for i in range(program.size)]
    constrained = {v for p in (program.denominator, *program.constraint_polynomials()) for v in p.support}
    images, objective = identity, program.objective
    while all(
        len(p.terms) <= MAX_VALLEY_TERMS and p.degree <= MAX_VALLEY_DEGREE for p in (objective, *images)
    ):
        free = (v for v in objective.support if v not in constrained)
        if (variable := next((v for v in free if _is_parabola(objective, v)), None)) is None:
            break
        slope = objective.derivative(variable)
        step = list(identity)
        step[variable] = identity[variable] - slope * (1 / slope.terms[(variable,)])
        images, objective = [image.substitute(step) for image in images], objective.substitute(step)
    return None if images is identity else images


def _is_parabola(polynomial: Polynomial, variable: int) -> bool:
    square = (variable, variable)
    return polynomial.coefficient(square) > 0 and all(
        m == square or m.count(variable) < 2 for m in polynomial.terms
    )
