"""Regions of attraction, against simulation and against regions that are known."""

import numpy as np
import pytest
import sympy
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp
from sympy import Rational

import moment_relax as mr
from moment_relax.frontends.sos.regions import growth
from moment_relax.runtime.work import NO_WORK

pytestmark = pytest.mark.slow

x, y, z = sympy.symbols("x y z")
VAN_DER_POL = [-y, x + (x**2 - 1) * y]


def boundary(region, variables, centre, count=40):
    """The outermost point at the level on random rays, as a root of V along each."""
    r, rays = sympy.Symbol("r"), np.random.default_rng(0).normal(size=(count, len(variables)))
    moved = region.lyapunov.subs({v: c + r * v for v, c in zip(variables, centre, strict=True)})
    coefficients = sympy.lambdify(variables, sympy.Poly(moved - region.level, r).all_coeffs())
    roots = [np.roots(coefficients(*ray)) for ray in rays]
    return np.array(centre) + rays * [[own[own.imag == 0].real.max()] for own in roots]


def assert_converges(region, field, variables, centre, duration=60):
    assert region.status == "stable" and region.certificate.verify().valid
    starts, velocity = boundary(region, variables, centre).T, sympy.lambdify(variables, field)
    run = solve_ivp(
        lambda _, state: np.ravel(velocity(*state.reshape(starts.shape))),
        (0, duration),
        starts.ravel(),
        rtol=1e-8,
    )
    assert run.success and np.abs(run.y[:, -1].reshape(starts.shape).T - centre).max() < 1e-3


def area(region, width, height):
    grid = np.meshgrid(np.linspace(-width, width, 601), np.linspace(-height, height, 601))
    inside = sympy.lambdify([x, y], region.lyapunov)(*grid) <= region.level
    return inside.sum() * 4 * width * height / 600**2


def test_van_der_pol_nearly_fills_its_limit_cycle(van_der_pol):
    assert 0.97 * 13.722 < (counted := area(van_der_pol, 3, 3)) < 13.722
    assert van_der_pol.volume == pytest.approx(counted, rel=2e-3)
    assert all(c.is_Rational for c in sympy.Poly(van_der_pol.lyapunov).coeffs())
    assert_converges(van_der_pol, VAN_DER_POL, [x, y], [0, 0])


def test_units_do_not_matter():
    """Degree 4 reaches an area of 11.7, which these units of x, y and time leave unchanged."""
    f, g = (component.subs({x: x / 1000, y: y * 1000}) for component in VAN_DER_POL)
    region = mr.region_of_attraction([f * 10**7, g * 10], [x, y], 4)
    assert 11.5 < area(region, 3000, 0.003) < 13.722


def test_an_equilibrium_off_the_origin():
    field = [y, x - x**3 - y / 2]
    region = mr.region_of_attraction(field, [x, y], 4, equilibrium=[1, 0])
    assert_converges(region, field, [x, y], [1, 0])
    assert region.lyapunov.subs({x: 1, y: 0}) == 0 and region.lyapunov.subs({x: 0, y: 0}) > region.level
    assert region.volume > 4.5


def test_three_variables_with_the_unit_ball_as_their_region():
    shrink = x**2 + y**2 + z**2 - 1
    field = [shrink * x - y, shrink * y + x - 2 * z, shrink * z + 2 * y]
    region = mr.region_of_attraction(field, [x, y, z], 2)
    assert_converges(region, field, [x, y, z], [0, 0, 0], duration=30)
    radii = np.linalg.norm(boundary(region, [x, y, z], [0, 0, 0]), axis=1)
    assert 0.97 < radii.min() <= radii.max() < 1


def test_a_linearization_that_decides_nothing():
    region = mr.region_of_attraction([x**4 - x**3], [x], 2)
    assert region.lyapunov.subs(x, Rational(99, 100)) <= region.level < region.lyapunov.subs(x, 1)


def test_global_stability():
    region = mr.region_of_attraction(["-x + y", "-x - y^3"], "x y")
    assert (region.status, region.level) == ("stable", np.inf) and region.certificate.verify().valid


def test_a_far_unstable_equilibrium_is_not_overlooked():
    region = mr.region_of_attraction([-x + x**2 / 10**30], [x], 2)
    assert region.level < region.lyapunov.subs(x, 10**30)


@pytest.mark.parametrize("seed", range(3))
def test_random_fields(seed):
    random = np.random.default_rng(seed)
    terms = [x * x, x * y, y * y, x**3, x * x * y, y**3]
    field = [linear + np.dot(random.integers(-2, 3, 6), terms) for linear in (-x + 2 * y, -2 * x - y)]
    assert_converges(mr.region_of_attraction(field, [x, y], 2), field, [x, y], [0, 0])


@pytest.mark.parametrize(
    ("field", "status"),
    [
        ([y, -x + (1 - x**2) * y], "unstable"),
        ([y, x], "unstable"),
        ([x / 10**40 - y - x**3, x - y**3], "unstable"),
        ([-y, x], "unknown"),
        ([x**3, -y], "unknown"),
        ([-(x**2), -y], "unknown"),
        ([-x, 0], "unknown"),
        ([x**3 / 10**20 - x**5, -y], "unknown"),
    ],
)
def test_what_does_not_attract(field, status):
    region = mr.region_of_attraction(field, [x, y], 2)
    assert (region.status, region.lyapunov, region.level, region.certificate) == (status, None, None, None)
    assert "linearization" in region.message
    with pytest.raises(mr.InputError, match=status):
        region.plot()


@pytest.mark.parametrize(
    ("arguments", "options", "words"),
    [
        ((["1 - x"], "x"), {}, r"\(0\) is not an equilibrium"),
        ((["1e-30 - x"], "x"), {}, "not an equilibrium"),
        ((["2 - x*abs(x)"], "x"), {"equilibrium": [2**0.5]}, "only up to rounding"),
        ((["-x"], "x"), {"equilibrium": [0, 0]}, "expected 1 numbers"),
        ((["-x"], "x y"), {}, "one component for each"),
        ((["-a*x"], "x"), {}, "component 1 .* 'a' is not among"),
        ((["-x"], "x", 3), {}, "even number"),
    ],
)
def test_bad_input(arguments, options, words):
    with pytest.raises(mr.InputError, match=words):
        mr.region_of_attraction(*arguments, **options)


def test_a_degree_beyond_reach_is_lowered(monkeypatch):
    monkeypatch.setattr(growth, "MOST_WORK", NO_WORK)
    region = mr.region_of_attraction([x**3 - x], [x], 40)
    assert sympy.degree(region.lyapunov) == 2 and "Degree 40" in region.message and region.volume > 1.9


def test_a_float_stands_for_its_fraction():
    region = mr.region_of_attraction([1 - 3 * x], [x], equilibrium=[1 / 3])
    assert region.lyapunov.subs(x, Rational(1, 3)) == 0


def test_a_sine_that_vanishes_at_an_irrational_equilibrium():
    """The true region is within pi of the equilibrium."""
    region = mr.region_of_attraction(["-sin(x - pi/6)"], "x", 2, equilibrium=[0.5236])
    assert region.status == "stable" and 5 < region.volume < 2 * np.pi and region.certificate.verify()


def test_the_picture_shows_the_level_set(van_der_pol):
    axes = van_der_pol.plot(Figure().subplots())
    outline = axes.collections[1].get_paths()[0].vertices
    assert sympy.lambdify([x, y], van_der_pol.lyapunov)(*outline.T) == pytest.approx(1, abs=0.01)
    assert axes.get_xlim()[1] > outline[:, 0].max() > 1.9
    with pytest.raises(mr.InputError, match="two variables"):
        mr.region_of_attraction(["-x"], "x").plot()
