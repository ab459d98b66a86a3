"""Each step of presolve, there and back."""

import numpy as np
import pytest
from flint import fmpq

import moment_relax as mr
from moment_relax.algebra.polynomial import rational
from moment_relax.exact.deduction import Enclosure
from moment_relax.exact.existence import is_feasible
from moment_relax.exact.homogenization import Chart
from moment_relax.model.problem import polynomial_program
from moment_relax.presolve.placement import first_setting
from moment_relax.presolve.presolved import presolve

PROGRAM = polynomial_program(
    mr.Problem(
        "1e6*x*y + z^3 - 7*w + 5",
        ["x + 2*y - w == 1000", "990 <= x <= 1010", "-4 <= y <= 4", "z^2 <= 1e-4", "x*z <= 3", "y + w <= 20"],
        "x y z w",
    )
)


def feasible_points():
    draw = np.random.default_rng(0)
    x, y, z = draw.integers(990, 1011, 40), draw.integers(-4, 5, 40), draw.integers(-5, 6, 40) / 512
    points = [
        row for row in np.c_[x, y, z, x + 2 * y - 1000] if is_feasible(PROGRAM, list(map(rational, row)))
    ]
    assert len(points) > 10
    return points


def in_frame(frame, point):
    return [
        (rational(point[i]) - rational(c)) / rational(s)
        for i, c, s in zip(frame.kept, frame.centre, frame.scale, strict=True)
    ]


def test_the_frame_eliminates_and_gives_each_point_back():
    frame = first_setting(PROGRAM).frame
    assert len(frame.kept) == 3
    for point in feasible_points():
        assert np.abs(frame.inward(point)).max() <= 1
        assert frame.invert(frame.inward(point)) == pytest.approx(point, abs=1e-11)
        assert [image.exact_value(in_frame(frame, point)) for image in frame.images] == list(
            map(rational, point)
        )


@pytest.mark.parametrize("variant", [{}, {"power": 2}, {"power": 1, "sphere": (0, 2)}])
def test_the_presolved_program_keeps_every_point_and_its_value(variant):
    presolved = presolve(first_setting(PROGRAM), **variant)
    program = presolved.program
    assert len(program.inequalities) > len(PROGRAM.inequalities)
    for point in feasible_points():
        z = in_frame(presolved.setting.frame, point)
        inner = program.objective.exact_value(z) / program.denominator.exact_value(z)
        assert is_feasible(program, z)
        assert presolved.offset + presolved.unit * inner == PROGRAM.objective.exact_value(
            list(map(rational, point))
        )


def test_the_sphere_keeps_a_point_and_gives_it_back():
    program = polynomial_program(mr.Problem("x + y^2", ["x*y >= 1", "x - y^3 <= 2"]))
    chart = Chart((fmpq(1), fmpq(0)), (fmpq(2), fmpq(1)), (2, 1))
    on_sphere = [fmpq(2, 7), fmpq(6, 7), fmpq(3, 7)]  # x = 37/9 and y = 2
    assert chart.point(np.array([2, 6, 3]) / 7) == pytest.approx([37 / 9, 2])
    assert is_feasible(chart.program(Enclosure.whole(program), fmpq(73, 9)), on_sphere)
    assert not is_feasible(chart.program(Enclosure.whole(program), fmpq(8)), on_sphere)
    box = chart.box(Enclosure.whole(program).box, fmpq(3, 7))
    assert box.lower[0] < fmpq(37, 9) < box.upper[0]


@pytest.mark.parametrize(("size", "degree"), [(20, 8), (12, 6), (9, 16)])
def test_a_budget_is_not_substituted_into_high_powers(size, degree):
    """A convex function is greatest at a vertex of the simplex."""
    x = mr.variables("x", size)
    result = mr.maximize(x**degree @ range(1, size + 1), [x >= 0, x.sum() == 1], optimizers="one")
    assert result.status == "optimal" and result.bound >= size == pytest.approx(result.value, rel=1e-9)
    assert result.certificate.verify()
