import random

import pytest
import sympy
from flint import fmpq

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.exact.affine import eliminate
from moment_relax.exact.box import Box
from moment_relax.exact.opposites import opposite_pairs
from moment_relax.model.program import Program


def test_opposites_are_negative_multiples_only(program):
    texts = ["x^2 - y", "2*x^2 - 2*y", "x - 1", "3*y - 3*x^2", "2 - x", "0", "0", "1", "-1"]
    assert opposite_pairs(program("x y", nonnegative=texts).inequalities) == [(0, 3), (1, 3)]


@pytest.mark.parametrize("seed", range(10))
def test_images_parametrize_the_solution_space(seed):
    rng = random.Random(seed)
    point = [fmpq(rng.randint(-9, 9), 7) for _ in range(6)]
    rows = [[rng.choice([0, 0, 1, -2, 3]) for _ in point] for _ in range(rng.randint(1, 7))]
    forms = [Polynomial({(i,): a for i, a in enumerate(row)}) for row in rows]
    equations = tuple(form - form.exact_value(point) for form in forms)
    kept, images = eliminate(Program(6, Polynomial(), (), equations), Box.whole(6))
    assert len(kept) == 6 - sympy.Matrix(rows).rank()
    assert [images[i] for i in kept] == [Polynomial.variable(j) for j in range(len(kept))]
    assert not any(h.substitute(images) for h in equations)
    assert [image.exact_value([point[i] for i in kept]) for image in images] == point


def test_substitution_uncovers_further_equations(program):
    problem = program("x y z w", nonnegative=["z + x - w", "w - z - 2"], zero=["x*y - 6"])
    kept, images = eliminate(problem, Box((fmpq(2), None, None, None), (fmpq(2), None, None, None)))
    assert len(kept) == 1
    assert images[:2] == (Polynomial.constant(2), Polynomial.constant(3))
    assert images[3] - images[2] == Polynomial.constant(2)


def test_pivot_is_the_term_that_varies_most(program):
    box = Box((fmpq(0), fmpq(0)), (fmpq(1000), fmpq(1)))
    assert eliminate(program("x y", zero=["x + 10*y - 5"]), box)[0] == (1,)


def test_contradiction_stays_in_place(program):
    problem = program("x y", zero=["x + y - 1", "x + y - 2"])
    _, images = eliminate(problem, Box.whole(2))
    assert [h.substitute(images) for h in problem.equations] == [Polynomial(), Polynomial.constant(-1)]


def test_large_programs_stay_sparse():
    x = [Polynomial.variable(i) for i in range(1000)]
    chain = [x[i] - x[i + 1] - 1 for i in range(499)]
    problem = Program(1000, Polynomial(), (), (Polynomial.sum(x) - 1, *chain))
    kept, images = eliminate(problem, Box.whole(1000))
    assert len(kept) == 501
    assert max(len(image.support) for image in images) == 1
