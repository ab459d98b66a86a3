"""Regions with parameters, constraints, functions and steps, against simulation and known boundaries."""

import numpy as np
import pytest
import sympy
from matplotlib.figure import Figure
from scipy.integrate import solve_ivp

import moment_relax as mr


def near_the_edge(region, random, size, count=6):
    """Points of the region, the farthest out of many."""
    centre = np.array([float(own) for own in region.certificate.equilibrium])
    offsets = random.normal(size=(400, size)) * np.geomspace(1e-2, 30, 400)[:, None]
    return (centre + offsets)[region.contains(centre + offsets)][-count:]


@pytest.mark.parametrize("seed", range(4))
def test_paths_from_a_random_region_keep_to_it_for_random_parameters(seed):
    random = np.random.default_rng(seed)
    a, b, c = random.integers(-4, 5, 3) / 4
    field, is_discrete = [f"-x/2 + y/4 + {a}*m*y^2", f"-y/2 - m*x/4 + {b}*x^2 + {c}*x*y"], bool(seed % 2)
    region = mr.region_of_attraction(
        field, "x y", 2, uncertain="0 <= m <= 1", within="x + y <= 1/2", discrete=is_discrete
    )
    assert region.status == "stable" and region.volume > 0.05 and region.certificate.verify()
    for start in near_the_edge(region, random, 2):

        def motion(_, state, m=random.choice([0, 1, random.uniform()])):  # noqa: B008
            x, y = state
            return [-x / 2 + y / 4 + a * m * y**2, -y / 2 - m * x / 4 + b * x**2 + c * x * y]

        if is_discrete:
            path = [start]
            path += (motion(0, path[-1]) for _ in range(100))
        else:
            path = solve_ivp(motion, (0, 80), start, rtol=1e-8, atol=1e-10).y.T
        assert (
            region.contains(path).all()
            and np.sum(path, axis=1).max() <= 0.5
            and np.abs(path[-1]).max() < 1e-6
        )


@pytest.mark.parametrize("power", [4, 6])
def test_a_constraint_may_have_a_higher_degree_than_the_lyapunov_function(power):
    """The largest ellipse inside is the unit disc."""
    region = mr.region_of_attraction(["y/2 - x", "-y"], "x y", 2, within=f"x^{power} + y^{power} <= 1")
    assert 0.9 * np.pi < region.volume <= np.pi and region.certificate.verify()
    angles = np.linspace(0, 2 * np.pi, 200)
    edge = np.column_stack([np.cos(angles), np.sin(angles)])
    assert not region.contains(edge / np.linalg.norm(edge, power, axis=1, keepdims=True)).any()


PLANTS = {
    "a machine on a grid, of uncertain damping": (
        ["y", "1/2 - sin(x) - m*y"],
        {"degree": 2, "equilibrium": [np.pi / 6, 0], "uncertain": "1/2 <= m <= 1"},
        2,
    ),
    "a spring with a mass for which the middle's quadratic function fails": (
        ["y", "(x^3 - x - y)/(2*m)"],
        {"degree": 2, "uncertain": "1/2 <= m <= 1"},
        3,
    ),
    "a predator whose appetite has a pole": (
        ["x*(1 - x/4) - 2*x*y/(1 + x)", "y*(2*x/(1 + x) - 4/3)"],
        {"equilibrium": [2, 0.75]},
        5,
    ),
    "drag, with its kink at the equilibrium": (["y", "x^2 - x - y - y*abs(y)"], {"degree": 2}, 4),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", PLANTS)
def test_a_plant_gets_a_wide_region_from_which_paths_converge(name):
    field, options, least_area = PLANTS[name]
    region, random = mr.region_of_attraction(field, "x y", **options), np.random.default_rng(0)
    assert region.status == "stable" and region.volume > least_area and region.certificate.verify()
    motion = sympy.lambdify(sympy.symbols("x y m"), sympy.sympify(field))
    for start, m in zip(near_the_edge(region, random, 2), [0.5, 1, *random.uniform(0.5, 1, 4)], strict=True):
        path = solve_ivp(lambda _, state, m=m: motion(*state, m), (0, 400), start, rtol=1e-8, atol=1e-10).y.T
        assert region.contains(path).all()
        assert path[-1] == pytest.approx(options.get("equilibrium", [0, 0]), abs=1e-5)


@pytest.mark.parametrize(
    ("field", "options", "inside", "outside"),
    [
        ("x - max(-1, min(1, 2*x))", {}, [-0.95, 0.95], [-1, 1]),
        ("-x/(1 + x)", {}, [-0.8], [-1, -2]),
        ("1 - sqrt(1 + x)", {}, [-0.8], [-1.001]),
        ("-sin(x)", {}, [-2.5, 2.5], [-np.pi, np.pi]),
        ("1/2 - sin(x)", {"equilibrium": ["pi/6"]}, [-1, 2], [5 * np.pi / 6]),
        ("2 - x^2", {"equilibrium": [1.4142], "within": "x <= 2"}, [1, 1.99], [2]),
        ("(m*x^3 - x)/m", {"uncertain": "1 <= m <= 4"}, [0.45], [0.5]),
        ("x^2", {"discrete": True}, [0.95], [1, -1]),
        ("3*x^2/(2 + x) - x", {}, [0.95], [1]),
        ("-x/(m + x)", {"uncertain": "1 <= m <= 2"}, [-0.95], [-1]),
        ("x^3 - x/(m + x^2)", {"uncertain": "1 <= m <= 2"}, [0.63], [(2**0.5 - 1) ** 0.5]),
        ("x^3 - x/m", {"uncertain": "1 <= m <= 2"}, [0.706], [0.5**0.5]),
        ("x*abs(x) - x", {}, [0.95], [1]),
        ("-x", {"within": "x^3 <= 8"}, [1.99], [2]),
        ("-x", {"within": "sin(x) <= 1/2"}, [0.52], [np.pi / 6]),
        ("x - sin(x)/2", {"discrete": True}, [-1.5, 1.5], [-np.pi, np.pi]),
        ("m*(2 - x^2)", {"equilibrium": [1.4142], "uncertain": "1 <= m <= 200"}, [0.5, 2], [-(2**0.5)]),
    ],
)
def test_a_region_on_a_line_ends_where_it_must(field, options, inside, outside, tmp_path):
    region = mr.region_of_attraction([field], "x", 2, **options)
    assert region.contains(inside).all() and not region.contains(outside).any()
    region.certificate.save(tmp_path / "region.json")
    assert mr.Certificate.load(tmp_path / "region.json").verify()


@pytest.mark.parametrize(
    ("field", "options", "status"),
    [
        ("sin(x)", {}, "unstable"),
        ("-2*x", {"discrete": True}, "unstable"),
        ("-x", {"discrete": True}, "unknown"),
        ("m*x", {"uncertain": "-1 <= m <= 1/10^9"}, "unknown"),
        ("m*x", {"uncertain": ["m^2 == 1", "-1 <= m <= 2"]}, "unknown"),
        ("abs(x) - x", {}, "unknown"),
        ("m*(2 - x^2)", {"uncertain": "-1/10^9 <= m <= 1", "equilibrium": [2**0.5]}, "unknown"),
    ],
)
def test_no_region_is_claimed_where_some_path_does_not_converge(field, options, status):
    region = mr.region_of_attraction([field], "x", 2, **options)
    assert region.status == status and not region.contains([0.0])


@pytest.mark.parametrize(
    ("field", "options", "words"),
    [
        ("-m*x", {}, "needs bounds in uncertain"),
        ("-m*x", {"uncertain": "m >= 1"}, "'m' needs both bounds"),
        ("-m*x", {"uncertain": "2 <= m <= 1"}, "no values"),
        ("-x", {"uncertain": "x^2 <= 1"}, "is a state"),
        ("-x", {"within": "x >= 0"}, "strictly inside"),
        ("-x", {"within": "x == 0"}, "only inequalities"),
        ("m - x", {"uncertain": "m^2 <= 1"}, "only for some parameters"),
        (
            "m - x^2",
            {"uncertain": "2 <= m <= 2 + 1/10^20", "equilibrium": [2**0.5]},
            "only for some parameters",
        ),
        ("(2 + m)*(2 - x^2)", {"uncertain": "m^2 <= 1", "equilibrium": [2**0.5]}, "without plain bounds"),
        (
            "sin(m)*(2 - x^2)",
            {"uncertain": "1 <= m <= 2", "equilibrium": [2**0.5]},
            "function of a parameter",
        ),
        ("1 - exp(x)", {}, "but not exp"),
        ("-x/m", {"uncertain": "m^2 <= 1"}, "no bounds on the range"),
        ("-x", {"discrete": "yes"}, "True or False"),
    ],
)
def test_mistakes(field, options, words):
    with pytest.raises(mr.InputError, match=words):
        mr.region_of_attraction([field], "x", 2, **options)


def test_a_projection_holds_the_slice():
    field = ["-x + y", "-y + 2*z", "-z"]
    region = mr.region_of_attraction(field, "x y z", 2, within="x^2 + y^2 + (z - x)^2 <= 1")
    widths = []
    for projection in (False, True):
        ax = region.plot(Figure().subplots(), states="x y", projection=projection)
        widths.append(np.ptp(ax.collections[0].get_paths()[0].vertices[:, 0]))
    assert (
        widths[1] > 1.05 * widths[0]
        and region.plot(Figure().subplots(), states=["z", "x"]).get_xlabel() == "z"
    )
