"""Refinement reaches the nearby minimizer, regular or not, from every side."""

from math import sqrt

import numpy as np
import pytest

from moment_relax.model.problem import psd

pytestmark = pytest.mark.filterwarnings("error")

R2, R3 = sqrt(2), sqrt(3)

REGULAR = [
    ("(1 - x)^2 + 100*(y - x^2)^2", [], [1, 1]),
    ("x + y", ["x^2 + y^2 <= 1"], [-1 / R2, -1 / R2]),
    ("x + y", ["x^2 + y^2 <= 1", "2*x^2 + 2*y^2 >= 2"], [-1 / R2, -1 / R2]),
    ("x + y", ["x^2 + y^2 == 1", "(x + 3)*(x^2 + y^2 - 1) == 0"], [-1 / R2, -1 / R2]),
    ("-x^2 - y^2", ["0 <= x <= 1", "0 <= y <= 1", "x + y <= 2", "x + 2*y <= 3"], [1, 1]),
    ("x + 5*y", ["x >= 0", "y >= 0", "x >= y", "3*x >= y"], [0, 0]),
    ("x^2 + y^2", ["x >= 0", "y >= 0"], [0, 0]),
    ("(x - 1e-5)^2 + (y + 1e-5)^2", ["x >= 0", "y >= 0"], [1e-5, 0]),
    ("-x + y^2", ["0 <= x <= 1e-5"], [1e-5, 0]),
    ("x - y", ["x^2 == x", "y^2 == y"], [0, 1]),
    ("0", ["x^2 == 2", "x*y == 1", "2*y^2 == 1", "x >= 0"], [R2, 1 / R2]),
    ("(x^2 - 2*x)/(x^2 + 2*x + 1)", [], [0.5]),
    ("1e12 + 1e-6*(x^2 - 3)^2", [], [R3]),
    ("-x^2 - y^2", [psd([["1 - 4*x*y", "x"], ["x", "4 - x^2 - y^2"]])], [0, 2]),
    ("x", [psd([["x + y", "z"], ["z", "x - y"]])], [0, 0, 0]),
]
SINGULAR = [
    ("x^4", [], [0]),
    ("x^2 + y^2", ["x*(y - 1) == 0", "y*(y - 1) == 0"], [0, 1]),
    ("(x - 1)^6", [], [1]),
    ("(x^2 - 2)^8", [], [R2]),
    ("(x^2 - 2)^4 + (y^2 - 3)^6", [], [R2, R3]),
    ("(x - y)^6 + (x*y - 2)^2", [], [R2, R2]),
    ("(y - x^2)^2 + (x^2 - 2)^4", [], [R2, 2]),
    ("x^4 + y", ["x >= 0", "y >= 0"], [0, 0]),
    ("x^4 + y^4", ["x >= 1e-5"], [1e-5, 0]),
    ("0", ["(x - 1)^4 == 0"], [1]),
    ("0", ["(x^2 - 2)^3 == 0", "(y^2 - 3)^2 == 0"], [R2, R3]),
    ("0", ["x^2 + y^2 == 0", "z^2 == 2"], [0, 0, R2]),
    ("0", ["(x^2 - 2)^2 + (y - x)^2 == 0"], [R2, R2]),
    ("0", ["x^2 + y^2 == 4", "x*y == 2"], [R2, R2]),
    ("0", ["x^3 == y^2", "x*y == 0", "y^4 + x^2*y == 0"], [0, 0]),
    ("0", ["x^2 + y^2 <= 1", "(x - 2)^2 + y^2 <= 1"], [1, 0]),
    ("x + (y - 1)^2", ["x^2 <= 0"], [0, 1]),
    ("x + (y - x)^2", ["(x^2 - 2)^2 <= 0"], [R2, R2]),
    ("x + y", ["x^2 + y^2 == 0"], [0, 0]),
    ("x", ["y^2 <= x^3"], [0, 0]),
    ("x", ["y^2 == x^3"], [0, 0]),
    ("-x", ["y <= (1 - x)^3", "y >= 0"], [1, 0]),
    ("y", ["x^2 + y^2 <= 1", "(x - 2)^2 + y^2 <= 1"], [1, 0]),
    ("x + y", ["x*y == 0", "x >= 0", "y >= 0"], [0, 0]),
    ("x", [psd([["0", "x"], ["x", "1"]])], [0]),
]


def starts(x):
    rng = np.random.default_rng(1)
    return [x + distance * rng.uniform(-1, 1, len(x)) for distance in (1e-2, 1e-2, 1e-4, 1e-6, 0)]


@pytest.mark.slow
@pytest.mark.parametrize(("objective", "constraints", "x"), REGULAR + SINGULAR)
def test_polish_reaches_the_minimizer(solver, objective, constraints, x):
    local = solver(objective, constraints)
    for start in starts(x):
        point = local.polish(start)
        assert point.x == pytest.approx(x, rel=1e-13, abs=0), start
        assert point.stationary, start
        assert point.isolated or (objective, constraints, x) in SINGULAR


@pytest.mark.parametrize(
    ("objective", "constraints", "x"),
    [
        ("(x^2 + y^2 - 1)^2", [], [0.6, 0.8]),
        ("(x^2 + y^2 - 1)^4", [], [0.6, 0.8]),
        ("x^2*y^2", [], [0, 0.7]),
        ("x^2*y^2", [], [0, 0]),
        ("(x + 3*y - 1)^2", [], [0.1, 0.3]),
        ("1 - x - y", ["x + y <= 1", "x >= 0"], [0.3, 0.7]),
        ("1 - x^2 - y^2", ["x^2 + y^2 <= 1"], [0.6, 0.8]),
        ("0", ["x^2 + y^2 == 1"], [0.6, 0.8]),
        ("0", ["(x^2 + y^2 - 1)^2 == 0"], [0.6, 0.8]),
    ],
)
def test_a_continuum_is_reached_nearby_and_is_not_isolated(solver, objective, constraints, x):
    local = solver(objective, constraints)
    for start in starts(x):
        point = local.polish(start)
        assert point.value == pytest.approx(0, abs=1e-15)
        assert point.x == pytest.approx(x, abs=0.05)
        assert point.stationary
        assert not point.isolated


@pytest.mark.parametrize(("centre", "scale"), [(1e6, 1.0), (0.0, 1e3), (0.0, 1e-3), (-5e3, 1e-3)])
def test_the_place_and_size_of_the_variables_do_not_matter(solver, centre, scale):
    u, v = (f"(({name} - ({centre}))/{scale})" for name in "xy")
    local = solver(f"1e9 + {u} + {v}", [f"{u}^4 + {v}^4 <= 2"], centre, scale)
    point = local.polish(centre + scale * np.array([-0.99, -1.003]))
    assert point.x == pytest.approx([centre - scale] * 2, rel=1e-15)
    assert point.isolated


def test_close_minimizers_stay_apart(solver):
    local = solver("(x - 1)^2*(x - 1.001)^2")
    assert [local.polish([x]).x[0] for x in (0.9999, 1.0011)] == [1, 1.001]


@pytest.mark.parametrize(
    ("objective", "constraints", "x"),
    [
        ("(x*y - 1)^2 + x^2", [], [1e-2, 1e2]),
        ("(x*y - 1)^2 + x^2", [], [1e-5, 1e5]),
        ("x", ["x*y >= 1", "x >= 0"], [1e-7, 1e7]),
        ("1/(1 + x^2)", [], [1e4]),
        ("x^2/x", [], [1e-3]),
        ("x", ["x^2 + 1e-12 <= 0"], [1e-6]),
        ("0", ["x*y == 1", "y == 0"], [1e4, 1e-4]),
        ("x^50", [], [1e11]),
        ("x^2", [], [np.nan]),
    ],
)
def test_no_point_where_there_is_no_minimizer(solver, objective, constraints, x):
    assert solver(objective, constraints).polish(x) is None
