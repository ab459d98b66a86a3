"""The single arguments behind a claim, on cases whose truth is known exactly."""

import math
from dataclasses import replace

import numpy as np
import pytest
import sympy
from flint import fmpq, fmpq_mat

import moment_relax as mr
from moment_relax.algebra.monomials import as_monomials
from moment_relax.algebra.polynomial import rational
from moment_relax.exact.critical import critical_set, points_below
from moment_relax.exact.definite import is_semidefinite, with_scalar_constraints
from moment_relax.exact.elimination import Allowance
from moment_relax.exact.existence import is_feasible
from moment_relax.hierarchy.attempt import Attempt
from moment_relax.hierarchy.effort import Effort
from moment_relax.hierarchy.view import View
from moment_relax.model.options import Options
from moment_relax.model.problem import polynomial_program
from moment_relax.points import Point
from moment_relax.presolve.placement import first_setting
from moment_relax.proofs.bounds import by_dual
from moment_relax.proofs.certificates.certify.expansion import Identity
from moment_relax.proofs.cover import radii_around
from moment_relax.proofs.floating import check_dual, residual_sizes
from moment_relax.proofs.neighbourhood import contents
from moment_relax.proofs.witness import witness

ROOT = math.sqrt(0.5)


def program(objective, constraints=(), variables="x y"):
    return polynomial_program(mr.Problem(objective, constraints, variables))


@pytest.mark.parametrize(
    ("constraints", "x", "evidence"),
    [
        (["x^2 + y^2 <= 1"], [0.5, 0.5], "exact"),
        (["x^2 + y^2 == 1"], [ROOT, ROOT], "interval Newton"),
        (["x^2 + y^2 == 1", "x >= y", "y >= x"], [ROOT, ROOT], "interval Newton"),
        (["3*x == 1", "x + y <= 1", "y >= 2*x", "7*y >= 14/3"], [1 / 3, 2 / 3], "interval Newton"),
        (["psd([[1, x, y], [x, 1, 0], [y, 0, 1]])"], [ROOT, ROOT], "interval Newton"),
        (["(2*x^2 - 1)^2 + y^2 <= 0"], [ROOT, 0], "exact elimination"),
        (["(2*x^2 - 1)^2 + y^2 <= -1e-40"], [ROOT, 0], None),
        (["x^2 + y^2 == 1"], [ROOT, ROOT + 1e-10], None),
        (["x^2 - y^2 == 1", "x >= y"], [-1e7, -1e7], None),
        (["(x - 1000)*(y - 10000) >= 1", "x >= 1000"], [1000, 1e4], None),
        (["x^2 + y^2 >= 1e-10"], [0, 0], None),
        (["x >= 0"], [math.nan, 0], None),
    ],
)
def test_what_makes_a_point_feasible(constraints, x, evidence):
    found = witness(program("x + y", constraints), Point(np.array(x, dtype=float), 0.0, isolated=False))
    assert (found and found.evidence) == evidence


def test_the_ceiling_is_above_the_value_of_the_exact_point():
    found = witness(program("-x - y", ["x^2 + y^2 == 1"]), Point(np.array([ROOT, ROOT]), 0.0, isolated=False))
    assert 2 - fmpq(1, 10**30) < found.upper_bound**2 < 2


@pytest.mark.parametrize("seed", range(10))
def test_semidefinite_against_sympy(seed):
    draw = np.random.default_rng(seed)
    factor = draw.integers(-3, 4, (4, draw.integers(2, 5)))
    rows = (factor @ factor.T * 10**12 - np.diag(draw.integers(0, 2, 4) * (seed % 2))).tolist()
    truth = sympy.Matrix(rows).is_positive_semidefinite
    assert is_semidefinite(fmpq_mat(rows)) == truth
    scalar = with_scalar_constraints(program(0, [mr.psd([[f"{v}*x" for v in row] for row in rows])], "x"))
    assert not scalar.matrices
    assert is_feasible(scalar, [fmpq(1)]) == truth


def relaxed(objective, constraints, order):
    effort = Effort.of(Options())
    view = View(first_setting(program(objective, constraints)), effort)
    return view, Attempt.of(view.plan(order).layout(), effort, bounded=True)


@pytest.mark.parametrize("seed", range(4))
def test_the_floating_point_residual_bounds_the_exact_one(seed):
    a, b, c = np.random.default_rng(seed).integers(1, 99, 3) / 7
    view, attempt = relaxed(f"{a}*x^3*y - {b}*x*y + y^4/3", [f"x^2 + {c}*y^2 <= 3", "x*y^2 == 1/9"], 3)
    attempt = attempt.restored()
    dual = check_dual(view.presolved, attempt.assembly, attempt.solution)
    certificate = by_dual(dual, "none").certificate
    identity = Identity(certificate)
    exact = (
        identity.target - identity.squares(certificate.squares) - identity.multiples(certificate.multiples)
    ) * view.presolved.objective_weight
    exact -= rational(attempt.solution.multipliers[-1]) - dual.lower_bound
    sizes = dict(
        zip(
            as_monomials(attempt.assembly.exponents),
            residual_sizes(attempt.assembly, attempt.solution, 0.0),
            strict=True,
        )
    )
    assert all(abs(value) <= rational(sizes[monomial]) for monomial, value in exact.terms.items())
    assert max(sizes.values()) < 1e-10


def test_a_cover_needs_every_minimizer():
    view, attempt = relaxed("(x^2 - 1)^2 + (y - x)^2", ["x^2 + y^2 <= 4"], 3)
    dual, points = (
        check_dual(view.presolved, attempt.assembly, attempt.solution),
        np.array([[1.0, 1.0], [-1.0, -1.0]]),
    )
    assert radii_around(dual, fmpq(0), view.frame.inward(points), 1e-3).max() < 1e-3
    assert radii_around(dual, fmpq(0), view.frame.inward(points[:1]), 1e-3) is None
    assert (
        radii_around(dual, fmpq(0), view.frame.inward(points + 0.01), 1e-3).min() * view.frame.scale.max()
        >= 0.01
    )


@pytest.mark.parametrize("seed", range(6))
def test_a_cover_from_a_wide_box_holds_every_point_below_the_ceiling(seed):
    """The box reaches four scales, so the radii narrow it. The set below the ceiling is known exactly."""
    random, effort = np.random.default_rng(seed), Effort.of(Options())
    a, b, root = int(random.integers(1, 9)) / 4, int(random.integers(-4, 5)) / 4, 10.0 ** -(3 + seed % 2)
    setting = first_setting(program(f"(x^2 - {a * a})^2 + (y - {b}*x)^2", ["x^2 + y^2 <= 36"]))
    view = View(replace(setting, frame=setting.frame.placed(np.zeros(2), np.full(2, 1.5))), effort)
    attempt = Attempt.of(view.plan(3).layout(), effort, bounded=True)
    dual = check_dual(view.presolved, attempt.assembly, attempt.restored().solution)
    points, angles = np.array([[a, a * b], [-a, -a * b]]), np.linspace(0, 2 * np.pi, 100)
    x = np.sqrt(a * a + root * np.cos(angles))
    rim = np.column_stack([x, b * x + root * np.sin(angles)])
    for centres in (points, points + 0.003):
        radii = radii_around(dual, rational(root**2), view.frame.inward(centres), 1e-9) * view.frame.scale
        assert (np.abs(np.stack([rim, -rim]) - centres[:, None]) <= radii).all()
        assert radii.max() < 0.5
    assert radii_around(dual, rational(root**2), view.frame.inward(points[:1]), 1e-9) is None


@pytest.mark.parametrize(
    ("objective", "constraints", "verdict"),
    [
        ("x^2 + y^2 + x^3/10", [], "alone"),
        ("x + y^2", ["x >= 0"], "alone"),
        ("y", ["y == x^2/10"], "alone"),
        ("x + y", ["x >= 0", "y >= 0", "x + 2*y >= 0"], "alone"),
        ("x^2 + y^2 + 1e-30", [], "nothing"),
        ("x^2*(x - 1/2)^2 + y^2", [], "open"),
        ("x^2*(x - 1e-9)^2 + y^2", [], "open"),
        ("x^4 + y^2", [], "open"),
        ("x", ["x >= 0"], "open"),
        ("y", ["y >= -x^2/10"], "open"),
    ],
)
def test_what_the_unit_box_holds(objective, constraints, verdict):
    found = contents(program(objective, constraints), fmpq(0), fmpq(0))
    assert verdict == ("open" if found is None else "nothing" if found.excluded else "alone")
    assert found is None or found.radius < 1e-10


def test_critical_points_with_a_line_of_others():
    motzkin = critical_set(program("x^4*y^2 + x^2*y^4 - 3*x^2*y^2 + 1"), Allowance())
    assert (motzkin.least, set(motzkin.plateaus), motzkin.exhaustive) == (0, {1}, False)
    assert {tuple(point.x) for point in motzkin.points if point.low == 0} == {
        (1, 1),
        (1, -1),
        (-1, 1),
        (-1, -1),
    }


def test_no_critical_point_tells_of_an_infimum_at_infinity_but_the_distance_does():
    valley = program("(x*y - 1)^2 + x^2")
    assert float(critical_set(valley, Allowance()).least) == 1
    assert points_below(valley, fmpq(1, 100), Allowance())
    assert points_below(valley, fmpq(0), Allowance()) == []


@pytest.mark.parametrize(
    ("equation", "count"),
    [
        ("(x^2 - 2)^2 + y^2", 2),
        ("(x^2 + y^2)*((x - 3)^2 + y^2 - 1)", None),
        ("y^2 - x^3", None),
        ("x*y", None),
    ],
)
def test_one_equation_is_finite_only_if_every_point_is_isolated(equation, count):
    found = critical_set(program(0, [f"{equation} == 0"]), Allowance())
    assert (found and len(found.points)) == count
