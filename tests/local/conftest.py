import numpy as np
import pytest

from moment_relax.algebra.polynomial import ONE
from moment_relax.model.problem import Problem
from moment_relax.model.program import Program
from moment_relax.points import LocalSolver


@pytest.fixture
def program():
    """Makes the program of an objective (a polynomial or one fraction) and constraints."""

    def make(objective, constraints=()):
        problem = Problem(objective, constraints)
        ((numerator, denominator),) = problem.fractions or [(ONE * 0, ONE)]
        return Program(
            len(problem.variables),
            problem.objective * denominator + numerator,
            problem.inequalities,
            problem.equations,
            problem.matrices,
            denominator,
        )

    return make


@pytest.fixture
def solver(program):
    """Makes a local solver, with one centre and one scale for all variables."""

    def make(objective, constraints=(), centre=0.0, scale=1.0):
        made = program(objective, constraints)
        return LocalSolver(made, np.full(made.size, centre), np.full(made.size, scale))

    return make
