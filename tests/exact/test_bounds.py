import itertools
import math
import random

import numpy as np
import pytest
from flint import fmpq

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.model.program import Program


def holds(box, point):
    return not box.empty and all(
        (low is None or low <= x) and (high is None or x <= high)
        for low, x, high in zip(box.lower, point, box.upper, strict=True)
    )


@pytest.mark.parametrize(
    ("names", "nonnegative", "zero", "ends"),
    [
        ("x", ["x", "x^2 - 1"], [], [(1, None)]),
        ("x", [], ["x^2 - x"], [(0, 1)]),
        ("x", ["2*x - x^2"], [], [(0, 2)]),
        ("x", ["10^6 - (x - 1000)^2"], [], [(0, 2000)]),
        ("x y", ["1 - x^1000 - y^200"], [], [(-1, 1), (-1, 1)]),
        ("x", ["27*x^3 + 8", "32 - x^5"], [], [(fmpq(-2, 3), 2)]),
        ("x", ["-(x - 2)^4"], [], [(2, 2)]),
        ("x", ["x - 1/3^70", "10^400 - x"], [], [(fmpq(1, 3**70), 10**400)]),
        ("x y", ["-x^2 - y^2"], [], [(0, 0), (0, 0)]),
        ("x y", ["1 - (x - 1)^2", "1 - (x - y)^2"], [], [(0, 2), (-1, 3)]),
        ("x y", ["1 - (x + y)^2", "1 - (x - y)^2"], [], [(-1, 1), (-1, 1)]),
        ("x y", ["3 - x^2 - x*y - y^2"], [], [(-2, 2), (-2, 2)]),
        ("x y", ["x - 1", "y - 2", "6 - x*y"], [], [(1, 3), (2, 6)]),
        ("x y", ["y - x^2"], [], [(None, None), (0, None)]),
        ("x y", ["3*y - x", "3*x - y", "4 - x - y"], [], [(0, 3), (0, 3)]),
        ("x y z", ["x + y", "x - y", "z - x - y"], [], [(0, None), (None, None), (0, None)]),
        ("x y z", [], ["x + y + z", "x*y + y*z + z*x + 3"], [(-2, 2)] * 3),
    ],
)
def test_exact_boxes(implied_box, program, names, nonnegative, zero, ends):
    box = implied_box(program(names, nonnegative=nonnegative, zero=zero))
    assert list(zip(box.lower, box.upper, strict=True)) == ends


@pytest.mark.parametrize(
    ("nonnegative", "zero"),
    [
        (["1 - x^2 - y^2", "1 - (x - 3)^2 - y^2"], []),
        (["x - y - 1", "y - x"], []),
        (["-1 - (x - y)^2"], []),
        (["-1"], []),
        ([], ["x^4 - x + 1"]),
        ([], ["x + y - 1", "x*y - 1"]),
    ],
)
def test_empty_boxes(implied_box, program, nonnegative, zero):
    assert implied_box(program("x y", nonnegative=nonnegative, zero=zero)).empty


def test_irrational_ends_are_short_and_outside(implied_box, program):
    box = implied_box(program("x", nonnegative=["2 - x^6"]))
    assert 2 < box.upper[0] ** 6 < fmpq(2001, 1000)
    assert box.lower[0] == -box.upper[0]
    assert box.upper[0].height_bits() < 24


def test_narrow_range_far_from_the_origin_keeps_its_width(implied_box, program):
    box = implied_box(program("x", nonnegative=["2/10^6 - (x - 10^9)^2"]))
    assert float(box.upper[0] - box.lower[0]) == pytest.approx(2 * math.sqrt(2e-6), rel=1e-3)


@pytest.mark.parametrize(
    ("objective", "cutoff", "radius"),
    [
        ("(x^2 + y - 11)^2 + (x + y^2 - 7)^2", 1, 6),
        ("4*x^2 - 2.1*x^4 + x^6/3 + x*y - 4*y^2 + 4*y^4", 0, 3),
        ("2*x^2 - 1.05*x^4 + x^6/6 + x*y + y^2", 1, 3),
        ("x^4 + y^4 - 4*x*y", 0, 3),
        ("x^4 + y^4 + x^3*y - 3*x*y^2", 1, 20),
        ("(1 - x)^2 + 100*(y - x^2)^2", 1, 5),
    ],
)
def test_sublevel_sets_of_coercive_polynomials(implied_box, program, objective, cutoff, radius):
    problem = program("x y", objective)
    lower, upper = implied_box(problem, fmpq(cutoff)).floats()
    assert max(-lower.min(), upper.max()) <= radius
    grid = itertools.product(np.linspace(-5, 5, 81), repeat=2)
    inside = np.array([point for point in grid if problem.objective(np.array(point)) < cutoff])
    assert (lower <= inside.min(axis=0)).all() and (inside.max(axis=0) <= upper).all()


def test_matrix_minors_and_denominator(implied_box, program):
    box = implied_box(program("x y", matrices=[[["1 + x", "y"], ["y", "1 - x"]]]))
    assert (box.lower, box.upper) == ((-1, -1), (1, 1))
    box = implied_box(program("x", "x^2 + 2", denominator="x"), fmpq(3))
    assert (box.lower, box.upper) == ((1,), (2,))


@pytest.mark.parametrize("anchor", [0, 50, 99])
def test_bounds_travel_along_a_long_chain(implied_box, anchor):
    x = [Polynomial.variable(i) for i in range(100)]
    links = [1 - (x[i] - x[i + 1]) ** 2 for i in range(99)]
    box = implied_box(Program(100, Polynomial(), (*links, 1 - x[anchor] ** 2)))
    assert box.upper == tuple(1 + abs(i - anchor) for i in range(100))


def test_chained_valley_is_bounded(implied_box):
    x = [Polynomial.variable(i) for i in range(12)]
    chain = Polynomial.sum(100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(11))
    box = implied_box(Program(12, chain), fmpq(1))
    assert np.isfinite(box.floats()).all()
    assert holds(box, [fmpq(1)] * 12)


def test_runaway_ends_are_stopped(implied_box, program):
    box = implied_box(program("x y", nonnegative=["x - y^2 - 1", "y - x^2 - 1"]))
    assert box.empty or max(box.lower) < 10**6


def random_polynomial(rng, size):
    def sparse(degree):
        monomials = [tuple(sorted(rng.choices(range(size), k=rng.randint(0, degree)))) for _ in range(4)]
        return Polynomial({monomial: fmpq(rng.randint(-9, 9), rng.randint(1, 3)) for monomial in monomials})

    dominant = Polynomial({(i,) * rng.choice([2, 3, 4, 6]): rng.randint(1, 3) for i in range(size)})
    valley = sparse(1) ** 2 + sparse(rng.randint(1, 2)) ** 2
    return rng.choice([sparse(1), sparse(1), sparse(4), sparse(3) - dominant, sparse(1) - valley, -valley])


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_feasible_points_lie_in_the_box(implied_box, seed):
    """Each constraint is shifted until the planted points just satisfy it, so they lie on the boundary."""
    rng = random.Random(seed)
    finite_ends = 0
    for _ in range(20):
        size = rng.randint(1, 4)
        unit = fmpq(10) ** rng.randint(-2, 2)
        points = [[unit * fmpq(rng.randint(-9, 9), 3) for _ in range(size)] for _ in range(rng.randint(1, 3))]
        objective, *others = (random_polynomial(rng, size) for _ in range(rng.randint(2, 7)))
        shifted = tuple(g - min(map(g.exact_value, points)) for g in others)
        count = rng.randint(0, 2) if len(points) == 1 else 0
        problem = Program(size, -objective, shifted[count:], shifted[:count])
        box = implied_box(problem, max(map(problem.objective.exact_value, points)))
        assert all(holds(box, point) for point in points), problem
        finite_ends += sum(end is not None for end in box.lower + box.upper)
    assert finite_ends > 20
