"""Local solves from far starts, small and large."""

from math import inf, sqrt

import numpy as np
import pytest

from moment_relax.model.problem import psd

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("objective", "constraints", "value"),
    [
        ("(1 - x)^2 + 100*(y - x^2)^2", [], 0),
        ("(x^2 + y^2 - 1)^2", [], 0),
        ("x + y", ["x^2 + y^2 == 1"], -sqrt(2)),
        ("x + y", ["x^2 + y^2 == 1", "(x^2 + 1)*(x^2 + y^2 - 1) == 0", "(x^2 + y^2)^2 == 1"], -sqrt(2)),
        ("-x^3 - y^3", ["1 <= x <= 2", "1 <= y <= 3"], -35),
        ("x + y", ["x^2 + y^2 <= 0"], 0),
        ("0", ["x^3 + x == 10", "x + y == 5", "x*y == 6"], 0),
        ("(x^2 + 1)/x", ["x >= 0.1"], 2),
        ("x + y", [psd([["x", "1"], ["1", "y"]])], 2),
        ("t", [psd([["t - 2", "1", "0"], ["1", "t - 2", "1"], ["0", "1", "t - 2"]])], 2 + sqrt(2)),
    ],
)
def test_descend_finds_the_only_local_minimum(solver, program, objective, constraints, value):
    local, size = solver(objective, constraints), program(objective, constraints).size
    for start in [np.zeros(size), *np.random.default_rng(2).normal(0, 3, (3, size))]:
        assert local.descend(start, inf).value == pytest.approx(value, abs=1e-13), start


@pytest.mark.parametrize(
    ("objective", "constraints"),
    [
        ("x^3 + y", []),
        ("-x^40 - y^40", []),
        ("x", ["y >= x^2"]),
        ("x", ["x^2 + y^2 <= 1", "x >= 2"]),
        ("x", ["x*y == 1", "y == 0"]),
        ("-x", ["x == y", "x == y + 1"]),
        ("x + y", ["1e300*x^2 + 1e-300 <= 0"]),
    ],
)
def test_descend_is_silent_when_there_is_nothing_to_find(solver, capfd, objective, constraints):
    assert solver(objective, constraints).descend([1.0, 2.0], inf) is None
    assert capfd.readouterr() == ("", "")


def test_a_passed_deadline_gives_up(solver):
    assert solver("(1 - x)^2 + 100*(y - x^2)^2").descend([-3.0, 5.0], -inf) is None


def test_chained_rosenbrock_on_balls_meets_the_published_bound(solver):
    n = 1000
    objective = "1+" + "+".join(f"100*(x{i} - x{i - 1}^2)^2 + (1 - x{i})^2" for i in range(1, n))
    balls = ["+".join(f"x{i}^2" for i in range(k, k + 20)) + " <= 1" for k in range(0, n, 20)]
    point = solver(objective, balls).descend(np.zeros(n), inf)
    assert point.value == pytest.approx(988.24, abs=0.2)
    assert point.isolated


def test_broyden_tridiagonal_reaches_zero(solver):
    n = 1000
    x = ["0", *(f"x{i}" for i in range(n)), "0"]
    objective = "+".join(
        f"((3 - 2*{x[i]})*{x[i]} - {x[i - 1]} - 2*{x[i + 1]} + 1)^2" for i in range(1, n + 1)
    )
    assert solver(objective).descend(-np.ones(n), inf).value < 1e-25


def test_chained_wood_reaches_all_ones(solver):
    n = 1000
    objective = "1+" + "+".join(
        f"100*(x{i + 1} - x{i}^2)^2 + (1 - x{i})^2 + 90*(x{i + 3} - x{i + 2}^2)^2 + (1 - x{i + 2})^2"
        f" + 10*(x{i + 1} + x{i + 3} - 2)^2 + 0.1*(x{i + 1} - x{i + 3})^2"
        for i in range(0, n - 3, 2)
    )
    assert solver(objective).descend(np.zeros(n), inf).x.tolist() == [1.0] * n


def test_many_bounds_become_active(solver):
    targets = np.random.default_rng(3).uniform(-1, 2, 400).round(3)
    objective = "+".join(f"(x{i} - ({t}))^2" for i, t in enumerate(targets))
    point = solver(objective, [f"0 <= x{i} <= 1" for i in range(400)]).descend(np.full(400, 5.0), inf)
    assert point.x == pytest.approx(targets.clip(0, 1), abs=1e-14)


def test_hundreds_of_coupled_equations(solver):
    """A chain of unit links from the origin reaches furthest when it is straight."""
    links = [f"(x{i} - x{i - 1})^2 + (y{i} - y{i - 1})^2 == 1" for i in range(1, 151)]
    local = solver("-3*x150 - 4*y150", ["x0 == 0", "y0 == 0", *links])
    start = np.append(np.arange(151.0), np.random.default_rng(0).normal(size=151) / 10)
    assert local.descend(start).value == pytest.approx(-750, rel=1e-12)


def test_an_interruption_passes_through_the_sparse_solver(solver, monkeypatch):
    from moment_relax.points.evaluation import PolynomialSystem

    def interrupt(*arguments):
        raise KeyboardInterrupt

    local = solver(" + ".join(f"x{i}^4 - x{i}" for i in range(80)), ["x0 + x1 >= 3"])
    monkeypatch.setattr(PolynomialSystem, "hessian", interrupt)
    with pytest.raises(KeyboardInterrupt):
        local.descend(np.zeros(80))


@pytest.mark.parametrize("values", [(-1, 1), (0, 1), (2, 5)])
def test_flips_find_the_best_corner(solver, values):
    from itertools import product

    form = np.random.default_rng(0).integers(-9, 10, (9, 9))
    objective = " + ".join(f"{form[i, j]}*x{i}*x{j}" for i in range(9) for j in range(9))
    local = solver(objective, [f"(x{i} - {values[0]})*(x{i} - {values[1]}) == 0" for i in range(9)])
    assert local.descend(np.zeros(9)).value == min(np.array(x) @ form @ x for x in product(values, repeat=9))
