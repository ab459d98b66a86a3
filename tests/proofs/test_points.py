"""A point counts only if it is one of the model as written, and "optimal" means the same for every model."""

import random
import runpy
from fractions import Fraction
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import moment_relax as mr
from moment_relax.frontends.problems import optimize
from moment_relax.hierarchy.effort import Effort
from moment_relax.hierarchy.search import Strategy
from moment_relax.model.options import Options
from moment_relax.model.problem import polynomial_program
from moment_relax.points import Point
from moment_relax.proofs.witness import witness

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("counted_time")]


def dot(coefficients, names):
    return " + ".join(f"({c})*{name}" for c, name in zip(coefficients, names, strict=True))


@pytest.mark.parametrize(
    ("seed", "penalty"),
    list(enumerate(["(z - 50000)^2", "(z - 50000)*(z - 50000)", "(z/100 - 500)^4", "abs(1000*z - 5e7)"])),
)
@pytest.mark.parametrize("constant", [10**9, -(10**12)])
def test_a_constant_term_does_not_widen_the_gap(seed, penalty, constant):
    draw, names = random.Random(seed), [f"b{i}" for i in range(8)]
    weights = [draw.randint(20, 60) for _ in names]
    gains, room = [weight + draw.randint(5, 15) for weight in weights], sum(weights) // 2
    best = max(
        sum(gain for gain, bit in zip(gains, bits, strict=True) if bit)
        for bits in product((0, 1), repeat=len(names))
        if sum(weight for weight, bit in zip(weights, bits, strict=True) if bit) <= room
    )
    result = mr.maximize(
        f"{constant} + {dot(gains, names)} - {penalty}",
        [f"{dot(weights, names)} <= {room}", "0 <= z <= 1e5", *(f"0 <= {name} <= 1" for name in names)],
        integers=names,
        optimizers="one",
    )
    assert result.status == "optimal"
    assert result.value - constant == pytest.approx(best, abs=1e-3) == result.bound - constant


@pytest.mark.parametrize("objective", ["1e7 + z^2 + (x^2 + 2)/(x^4 + 1)", "z^2 + 1e-9*(x^2 + 2)/(x^4 + 1)"])
def test_a_local_minimum_is_not_the_optimizer_of_an_unattained_infimum(objective):
    """The fraction is 2 at its local minimum, and tends to 0."""
    assert not mr.minimize(objective, ["-1e4 <= z <= 1e4"], max_order=3).complete


@pytest.mark.parametrize(
    ("objective", "constraints"),
    [("-n/(n + 1)", ["n >= 0"]), ("1/n^2 + x^2", ["n >= 1"]), ("y", ["y*n == 1", "n >= 1"])],
)
def test_an_integer_on_the_way_to_infinity_is_not_optimal(objective, constraints):
    assert mr.minimize(objective, constraints, integers="n", time_limit=3).status != "optimal"


@pytest.mark.parametrize("tilt", ["1e-15", "1e-30"])
def test_integers_that_nearly_tie_are_told_apart(tilt):
    result = mr.minimize(f"n^4 - 2*n^2 + {tilt}*n", ["-1e6 <= n <= 1e6"], integers="n", optimizers="all")
    assert (result.points.tolist(), result.complete) == ([[-1]], True)


def test_integers_that_tie_are_all_listed():
    result = mr.minimize("n^4 - 2*n^2", ["-1e6 <= n <= 1e6"], integers="n", optimizers="all")
    assert (result.points.tolist(), result.complete) == ([[-1], [1]], True)


def test_the_value_is_the_objective_at_the_best_point():
    """No double is close enough to the root of 2e20."""
    result = mr.minimize("(x^2 - 2e20)^2")
    assert result.value == float((Fraction(result["x"]) ** 2 - 2 * 10**20) ** 2) > 1
    assert (result.status, result.bound) == ("bound", 0) and "more digits than a double" in result.message


@pytest.mark.parametrize(
    ("objective", "constraints"),
    [("1e20*(x - 1/3)", "3*x >= 1"), ("1e15*(x^2 - 3)", ["x^2 >= 3", "x >= 0"])],
)
def test_a_value_that_rounding_improves_is_not_the_optimum(objective, constraints):
    """The minimum is 0, and the nearest double lies just outside."""
    result = mr.minimize(objective, constraints)
    assert result.status == "bound" and result.value < -0.1 and -1e-3 < result.bound <= 0


def test_the_value_of_a_root_is_that_at_the_best_point():
    result = mr.minimize("(x^2 - 2)^(1/8)", "0 <= x <= 2", max_order=4)
    assert result.value == pytest.approx(float(max(Fraction(result["x"]) ** 2 - 2, 0)) ** (1 / 8))
    assert result.status != "optimal" or result.value < 1e-6


@pytest.mark.parametrize(
    "constraints",
    [
        ["x^2 + y^2 + z^2 <= 1", "x + y + z >= 1.7320508075688774*n"],
        ["psd([[x, n], [n, y]])", "x + y <= 1.9999999999999998"],
    ],
)
def test_exact_elimination_refutes_an_integer_that_needs_rounding(constraints):
    assert mr.maximize("n", [*constraints, "0 <= n <= 1"], integers="n", max_order=1).value == 0


def test_a_constant_in_an_integrand_does_not_widen_the_gap():
    least = min((x**2 - 1) ** 2 + 0.3 * x for x in np.roots([4, 0, -4, 0.3]))
    mu = mr.Measure("x", support="-2 <= x <= 2")
    result = mr.solve_moments(mu.integral("1e11 + (x^2 - 1)^2 + 0.3*x"), [mu.mass == 1])
    assert result.status == "optimal" and result.value - 1e11 == pytest.approx(least, abs=1e-4)


def test_an_objective_that_underflows_is_solved():
    result = mr.minimize("1e-170*x^2 - 1e-170*x*y", ["-1e-100 <= x <= 1e-100", "-1e-100 <= y <= 1e-100"])
    assert result.points.tolist() == [[-5e-101, -1e-100], [5e-101, 1e-100]]


def test_a_box_that_presolve_narrows_to_rounding_does_not_keep_the_gap_open():
    constraints = ["8*x*n/7 + 13*x/6 - 51*n/35 == 509/21", "x^2/2 + 55*x/21 - 8*n/21 >= 116/7"]
    constraints += ["4*n^2/3 - 7*x/5 + 583*n/105 >= 5827/105", "0 <= x <= 8", "0 <= n <= 8"]
    result = mr.maximize("n/10 - 107*x/210", constraints, integers="n")
    assert (result.status, result["x"], result["n"]) == ("optimal", 4, 5)


@pytest.mark.parametrize("size", [3, 8])
def test_a_root_does_not_magnify_a_violation(size):
    """The radicand is at most 0 on the ball, and would have to be 1e-32."""
    names = [f"x{i}" for i in range(size)]
    ball = " + ".join(f"{name}^2" for name in names)
    result = mr.minimize(" + ".join(names), [f"{ball} <= 2", f"({ball} - 2)^(1/8) >= 1e-4"])
    assert result.status == "infeasible" and result.certificate.verify()


def test_a_root_of_rounding_is_no_value():
    result = mr.maximize("min(0.005, (x^2 + y^2 - 2)^(1/8))", ["x^2 + y^2 <= 2"], max_order=1)
    assert result.status != "optimal" and result.value in (None, 0)


def test_an_integer_does_not_get_by_on_a_tolerance():
    constraints = ["x + y == n", "0 <= x <= 0.7", "0 <= y <= 0.29999999999999993", "0 <= n <= 3"]
    result = mr.maximize("1000*n", constraints, integers="n", optimizers="one")
    assert (result.status, result.value) == ("optimal", 0)


def test_exact_elimination_decides_whether_a_line_touches_a_disc():
    disc = "x^2 + y^2 <= 1"
    assert mr.minimize("x", [disc, "x + y >= 1.4142135623730951"]).status == "infeasible"
    touching = mr.minimize("x", [disc, "x + y >= 0", "(x + y)^2 >= 2"], optimizers="one")
    assert touching.value == pytest.approx(0.5**0.5) and touching.evidence["point"] != "tolerance"


@pytest.mark.parametrize(("least", "is_feasible"), [("2", True), ("2.00000000000000001", False)])
def test_linear_algebra_decides_between_two_spheres_in_many_variables(least, is_feasible):
    x = mr.variables("x", 10)
    program = polynomial_program(mr.Problem(x[0], [x @ x <= 2, 3 * x @ x >= 3 * Fraction(least)]))
    found = witness(program, Point(np.full(10, 0.2**0.5), 0.0, isolated=False))
    assert (found is not None and found.is_proved) if is_feasible else found is None


@pytest.mark.parametrize("seed", range(12))
def test_linear_algebra_decides_a_transport_problem(seed):
    """Supply exceeds demand by 1e-17, or by nothing, or falls short by 1e-17."""
    draw, shape = random.Random(seed), [(2, 3), (6, 7)][seed // 3 % 2]
    flows = [[Fraction(draw.randint(1, 10**6), 7**7) for _ in range(shape[1])] for _ in range(shape[0])]
    supply, demand, excess = list(map(sum, flows)), list(map(sum, zip(*flows, strict=True))), seed % 3 - 1
    supply[0] += Fraction(excess, 10**17)
    x, trucks = mr.variables("x", shape), mr.variables("trucks")
    constraints = [x >= 0, x.sum(axis=1) <= supply, x.sum(axis=0) >= demand, x[0, 0] <= trucks, trucks <= 9]
    cost = sum(draw.randint(1, 9) * x[i, j] for i, j in product(*map(range, shape))) + trucks
    result = mr.minimize(cost, constraints, integers=[trucks] * (seed >= 6), optimizers="one")
    assert result.status == ("infeasible" if excess < 0 else "optimal") and result.certificate.verify()
    assert result.evidence["point"] != "tolerance" and ("tolerance=" in result.message) == (excess < 0)


def test_where_nothing_decides_the_first_line_says_so():
    result = mr.minimize("0", ["(x^2 - 2)^2 + y^2 + z^2 + w^2 + v^2 + u^2 == 0"], max_order=2)
    assert result.evidence["point"] == "tolerance"
    assert "feasible only to within 1e-9" in str(result).splitlines()[0]


@pytest.mark.parametrize("seed", [*range(12), 112])
def test_a_solve_at_an_absurd_scale_is_no_exception(seed):
    runpy.run_path(str(Path(__file__).with_name("extremes.py")))["try_case"](seed, time_limit=0.15)


def test_a_failure_of_floating_point_leaves_what_is_proved():
    class Overflowing(Strategy):
        def after_relaxation(self, search):
            raise OverflowError("too large")

    problem = mr.Problem("x*y + y*z + z*x", [f"{name}^2 == 1" for name in "xyz"])
    result = optimize(problem, Effort.of(Options()), [Overflowing()])
    assert result.bound == pytest.approx(-1.5) and "Floating point failed (too large)" in result.message
