"""Cases that each need one safeguard of the local solver, which the test's name gives."""

from math import sqrt

import numpy as np
import pytest

from moment_relax.points import LocalSolver, barrier, newton
from moment_relax.points.descent import moved_inside
from moment_relax.points.model import Model

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def steps(monkeypatch):
    """Lists the Newton steps taken, each as "float" or "precise"."""
    taken, step = [], newton.newton_step

    def counted(model, z, *rest):
        taken.append("precise" if z.dtype == object else "float")
        return step(model, z, *rest)

    monkeypatch.setattr(newton, "newton_step", counted)
    return taken


@pytest.fixture
def without_origin(program):
    """The equations allow the line y = 1 and the origin, which a tiny disc excludes."""
    made = program("x^2 + y^2", ["x^2 + y^2 >= 1e-10", "x*y == x", "y^2 == y"])
    return LocalSolver(made, np.array([0, 0.5]), np.array([1.2588501e-4, 0.5]))


def test_projection_rounds_a_root_correctly(solver):
    for n in (2, 3, 5, 6, 7, 10, 11, 13):
        assert solver("0", [f"x^2 == {n}"]).polish([1.01 * sqrt(n)]).x[0] == sqrt(n)


@pytest.mark.parametrize(
    ("objective", "constraints", "x"),
    [
        ("0", ["x == 1e-15", "y^3 == 0"], [1e-15, 0]),
        ("x + 3*y + z", ["x >= 1e-20", "3*y >= z", "y + 7*z >= 0"], [1e-20, 0, 0]),
    ],
)
def test_fine_snapping_tells_a_tiny_coordinate_from_zero(solver, objective, constraints, x):
    for distance in (1e-2, 1e-4, 1e-7):
        start = x + distance * np.random.default_rng(1).uniform(-1, 1, len(x))
        assert solver(objective, constraints).polish(start).x == pytest.approx(x, rel=1e-15, abs=0)


@pytest.mark.parametrize(("power", "tiny"), [(12, 0.0), (6, 1e-4), (4, 1e-7)])
def test_rough_snapping_finds_a_root_that_floats_only_approach(solver, power, tiny):
    """There are too many unknowns for the many-digit iteration."""
    local = solver("0", [*(f"x{i}^{power} == 0" for i in range(50)), f"y == {tiny}"])
    assert local.polish([1e-2] * 50 + [tiny]).x.tolist() == [0] * 50 + [tiny]


def test_linear_convergence_is_handed_to_many_digits_early(solver, steps):
    assert solver("x^4").polish([1e-3]).x[0] == 0
    assert steps.count("float") < 10


@pytest.mark.parametrize("gap", [1, 1e-5])
def test_a_stuck_violation_gets_no_more_digits(solver, steps, gap):
    assert solver("0", ["x == y", f"x == y + {gap}"]).polish([0.0, 0.0]) is None
    assert "precise" not in steps


def test_a_large_violation_gets_no_more_digits_however_small_its_terms(without_origin, steps):
    without_origin.descend([0, 0.5])
    assert "precise" not in steps


def test_a_stalled_iteration_is_given_up(solver, steps):
    assert solver("0", ["x^2 + 1e-2 == 0"]).polish([0.3]) is None
    assert len(steps) < 40


def test_the_end_of_a_descent_counts_without_a_minimizer(solver):
    point = solver("x", ["x*y >= 1", "x >= 0"]).descend([0.0, 0.0])
    assert 0 < point.value < 1e-6
    assert not point.stationary


def test_a_second_descent_gets_past_a_vanishing_gradient(without_origin):
    point = without_origin.descend([8.06196e-5, 0.55245])
    assert point.x.tolist() == [0, 1]
    assert point.isolated


def test_a_start_is_moved_inside_the_bounds(solver):
    local = solver("a*d^3 + 2*a + 4*b - 2*d", [f"-2 <= {name} <= 1.37" for name in "abcd"])
    assert local.descend([3.066, -0.077, -2.017, -0.649]).value == pytest.approx(-19.882706)


def test_a_penalty_too_weak_for_the_objective_is_raised(solver):
    local = solver("-x^3 - y^3", ["x == y", "x + y == 2", "x == 1"])
    assert local.descend([0.5, 0.5]).x.tolist() == [1, 1]


def test_opposite_inequalities_count_as_an_equation(solver):
    assert solver("0", ["x^2 >= 2", "x^2 <= 2"]).check([sqrt(2)]).isolated


def test_a_constant_in_a_fraction_does_not_hide_its_minimizer(solver):
    local = solver("(1e20*(x^2 + 1) + (x^2 - 2)^2)/(x^2 + 1)")
    point = local.polish([1.42])
    assert point.x[0] == pytest.approx(sqrt(2), rel=1e-15)
    assert point.isolated


def test_a_barrier_solution_is_moved_strictly_inside(program):
    pytest.importorskip("unopy")
    model = Model(program("x + y + z", ["x^2 + y^2 <= 2", "z >= 0", "x*z == y*z"]), np.zeros(3), np.ones(3))
    x, y, z = inside = moved_inside(model, np.array([-1.0, -1.0, 0.0]), np.inf)
    assert x**2 + y**2 < 2 and z > 0 and inside == pytest.approx([-1, -1, 0], abs=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_flips_find_the_best_bits_under_constraints(solver, seed):
    random, names = np.random.default_rng(seed), [f"b{i}" for i in range(8)]
    gains, weights = random.integers(1, 30, (2, 8))
    gain, weight = (" + ".join(map("{}*{}".format, own, names)) for own in (gains, weights))
    constraints = [f"{weight} <= 50", "b0*b1 == 0", *(f"{b}^2 == {b}" for b in names)]
    bits = (np.arange(256)[:, None] >> np.arange(8)) & 1
    best = (bits @ gains)[(bits @ weights <= 50) & (bits[:, 0] * bits[:, 1] == 0)].max()
    assert solver(f"-({gain})", constraints).descend(np.ones(8)).value == -best


def test_a_barrier_solve_that_has_come_to_rest_tells_its_active_constraints(program, monkeypatch):
    pytest.importorskip("unopy")
    monkeypatch.setattr(barrier, "TOLERANCE", 0.0)
    model = Model(program("x + y", ["x^2 + y^2 <= 3", "x <= 5"]), np.zeros(2), np.ones(2))
    free = np.full(2, -np.inf), np.full(2, np.inf)
    end, active = barrier.barrier_descent(model, np.zeros(2), free, np.ones(3), np.inf)
    assert end == pytest.approx([-sqrt(1.5)] * 2) and active.tolist() == [True, False]
