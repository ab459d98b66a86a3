"""Each strategy has a problem that needs it, and new strategies and back ends plug in from outside."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
import pytest
from sympy import expand

import marx_problems as marx
import moment_relax as mr
from moment_relax.frontends.measures import solve as moments
from moment_relax.frontends.problems import optimize
from moment_relax.hierarchy.effort import Effort
from moment_relax.hierarchy.search import Strategy
from moment_relax.hierarchy.strategies import STRATEGIES, first_answer
from moment_relax.model.options import Options
from moment_relax.model.start import started
from moment_relax.points import Point
from moment_relax.sdp import Cost, backend_for
from moment_relax.sdp.choice import Auto
from moment_relax.sdp.interior_point import InteriorPoint
from moment_relax.sdp.splitting import Splitting

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("counted_time")]

NAMES = [type(strategy).__name__ for strategy in STRATEGIES]
CYCLE = " + ".join(f"x{i}*x{(i + 1) % 7}" for i in range(7)), [f"x{i}^2 == 1" for i in range(7)]


def is_optimal(result):
    return result.status == "optimal"


def dense(size, degree):
    random, names = np.random.default_rng(0), [f"x{i}" for i in range(size)]
    monomials = (m for d in range(1, degree + 1) for m in combinations_with_replacement(names, d))
    return " ".join(f"{random.normal():+.3f}*{'*'.join(m)}" for m in monomials), names


class Impatient(Auto):
    def splitting_for(self, shape):
        return super().splitting_for(shape) and Splitting(most_steps=3)


class Frugal(InteriorPoint):
    """Has no memory for a large program."""

    def cost(self, shape):
        cost = super().cost(shape)
        is_small = shape.moments < 10_000 and not any(blocks.term_sparse for blocks in shape.blocks)
        return cost if is_small else replace(cost, memory=1e18)


FRUGAL = {"max_order": 2, "optimizers": "one", "solver": Frugal()}
QUARTIC, VARIABLES = dense(10, 4)
RING = [f"x{i}*x{(i + step) % 40}" for i in range(40) for step in (1, 3, 9)]
"""Each edge joins an even and an odd vertex, so all can be cut. A triangle beside them cannot."""

SIGNS = [f"{name}^2 == 1" for name in (*(f"x{i}" for i in range(40)), "a", "b")]
DISTANCES = " + ".join(f"(x{i}*x{(i + step) % 40} - 2)^2" for i in range(40) for step in (1, 4, 9))

CONCAVE = mr.Problem(
    " ".join(f"- {1 + i % 3}*x{i}^2 + {i % 5}*x{i}" for i in range(18)),
    [" + ".join(f"{2 + i * k % 7}*x{i}" for i in range(18)) + " <= 20.5" for k in (1, 2, 3)]
    + [f"0 <= x{i} <= 2" for i in range(18)],
)

NEEDS = {
    "Start": (
        started(
            mr.Problem("a + b + c", ["a^3 + b^3 == c^3 + 1", "2 <= a <= b", "c >= b"], integers="a b c"),
            [9, 10, 12],
        ),
        {"time_limit": 0.05},
        lambda result: result.value == 31,
    ),
    "Confinement": (mr.Problem("(x - 1)^6*(x + 1)^2"), {"max_order": 4}, lambda result: result.complete),
    "Compass": (
        mr.Problem("x/(x/sqrt(x))", "-2 <= x <= 2"),
        {"optimizers": "one", "max_order": 2},
        lambda result: result.value is not None and result.value < 1e-6,
    ),
    "BlowUp": (
        mr.Problem("(x + y)/sqrt(x^2 + y^2)", ["0 <= x <= 1", "0 <= y <= 1"], sense="max"),
        {"optimizers": "one", "time_limit": 1.2},
        is_optimal,
    ),
    "Conic": (
        mr.Problem("t", mr.psd([["t" if i == j else 1 for j in range(21)] for i in range(21)])),
        {"optimizers": "one"},
        lambda result: result.value == 1 and is_optimal(result) and not result.history,
    ),
    "FirstAnswer": (
        mr.Problem(QUARTIC, [f"-1 <= {name} <= 1" for name in VARIABLES]),
        {"time_limit": 0.03},
        lambda result: result.value is not None and -np.inf < result.bound < result.value < -10,
    ),
    "Convexity": (
        mr.Problem(
            " + ".join([*(f"(x{i} - 1)^2" for i in range(40)), "(x0 - x1)^4"]),
            " + ".join(f"x{i}" for i in range(40)) + " <= 20",
        ),
        {"optimizers": "one"},
        lambda result: result.value == 10 and is_optimal(result) and not result.history,
    ),
    "LinearConflict": (
        mr.Problem(
            "x0", [f"x{i} - x{(i + 1) % 9} >= {'1e-17' * (not i) or 0}" for i in range(9)] + ["x0^2 <= 2"]
        ),
        {"max_order": 1},
        lambda result: result.status == "infeasible" and result.certificate.verify(),
    ),
    "Probing": (CONCAVE, {"optimizers": "one", "time_limit": 3}, lambda r: is_optimal(r) and r.order == 0),
    "Subdivision": (
        mr.Problem("exp(sin(50*x)) + sin(60*exp(y)) + sin(70*x*y)", ["-1 <= x <= 1", "-1 <= y <= 1"]),
        {"time_limit": 0.7},
        lambda result: result.complete,
    ),
    "Circles": (mr.Problem("cos(t) + cos(2*t)"), {"time_limit": 1}, lambda r: is_optimal(r) and r.nodes == 1),
    "CheapCircles": (
        mr.Problem("cos(t) + cos(2*t)", "-4 <= t <= 4"),
        {},
        lambda r: r.complete and r.nodes == 1,
    ),
    "Branching": (mr.Problem("(n - 1/2)^2", integers="n"), {}, lambda result: result.value == 0.25),
    "WarmStart": (
        mr.Problem(DISTANCES, [f"0 <= x{i} <= 3" for i in range(40)]),
        FRUGAL | {"sparsity": "none"},
        lambda result: is_optimal(result) and not result.history,
    ),
    "LeastSquares": (
        mr.Problem(DISTANCES, [f"-1 <= x{i} <= 1" for i in range(40)]),
        FRUGAL | {"sparsity": "none"},
        lambda result: is_optimal(result) and result.value == 120 and result.certificate.verify(),
    ),
    "ChangeOver": (
        mr.Problem(QUARTIC, [f"-1 <= {name} <= 1" for name in VARIABLES]),
        {"max_order": 2, "solver": Impatient()},
        lambda result: (result.history[-1].solver, result.history[-1].outcome) == ("schur", "solved"),
    ),
    "Localization": (
        marx.regular_problem(6, range(2, 24, 4)),
        {"max_order": 3},
        lambda result: is_optimal(result) and result.complete and result.certificate.verify(),
    ),
    "Selective": (
        mr.Problem(" + ".join([*RING, "x0*a + a*b + b*x0"]), SIGNS),
        FRUGAL,
        lambda result: (
            (result.value, result.sparsity) == (-121, "correlative+selective") and result.certificate.verify()
        ),
    ),
    "Scout": (mr.Problem("y", ["x - y >= 1", "1.000000001*y >= x"]), {"max_order": 1}, is_optimal),
    "CheapFrame": (marx.regular_problem(7), {"order": 4}, lambda result: result.status == "infeasible"),
    "Samples": (mr.Problem(*CYCLE), {"order": 1}, lambda result: result.value == -5),
    "NothingBelow": (
        mr.Problem("x0^2/x0", [f"0 <= x{i} <= 1" for i in range(35)]),
        {"max_order": 1},
        lambda result: result.bound > -1e-5,
    ),
    "BoxReduction": (
        mr.Problem("(x - 300)^2*(x^2 + 0.001)"),
        {"max_order": 2},
        lambda result: result.complete,
    ),
    "Zoom": (mr.Problem("(x^2 + y^2 - 1)^2*((x - 3)^2 + y^2)"), {"max_order": 3}, is_optimal),
    "Curves": (mr.Problem("(y - x^2)^2 - x"), {"max_order": 2}, lambda result: result.status == "unbounded"),
    "Homogenization": (
        mr.Problem("x^2 + 2*y^2 - y*z^2", ["y >= 1", "x^2 - 2*x*y >= 1", "x^2 + 2*x*y >= 1", "y >= z^2"]),
        {"max_order": 3},
        is_optimal,
    ),
    "Rounding": (mr.Problem(expand("(x - y)^4 + (y - z - 1)^4 + (w*x)^2")), {"max_order": 2}, is_optimal),
    "Multiplier": (mr.Problem("x^4*y^2 + x^2*y^4 - 3*x^2*y^2"), {"max_order": 4}, is_optimal),
    "Elimination": (
        mr.Problem("(x - 1)^6*(x + 1)^2"),
        {"max_order": 4},
        lambda result: result.complete and result.resolution < 1e-12,
    ),
    "LocalBox": (
        mr.Problem(expand("(x^3 - 2*y^3)^2 + (x - 1)^2")),
        {"max_order": 3},
        lambda result: "box [" in result.message,
    ),
}


def solved(problem, strategies, **options):
    return optimize(problem, Effort.of(Options(**options)), strategies)


@pytest.mark.parametrize("name", NAMES)
def test_a_problem_needs_this_strategy(name):
    """Exact elimination is left out for the others: it solves problems this small, and no larger ones."""
    problem, options, is_good = NEEDS[name]
    named = dict(zip(NAMES, STRATEGIES, strict=True))
    usual = [strategy for own, strategy in named.items() if own != "Elimination" or name == own]
    assert is_good(solved(problem, usual, **options))
    assert not is_good(
        solved(problem, [strategy for strategy in usual if strategy is not named[name]], **options)
    )


def far_mean():
    mu = mr.Measure("x")
    return mr.solve_moments(mu.integral("(x - 30)^6 + (x - 30)^2"), [mu.mass >= 1, mu.mass <= 2])


def far_well():
    mu = mr.Measure("x")
    return mr.solve_moments(mu.integral("x^2*(1 - x/10000)^2 - x/10000"), mu.mass == 1)


def free_mass():
    return mr.solve_moments(mr.Measure("x", "0 <= x <= 1").integral("x^2"))


@pytest.mark.parametrize(
    ("name", "solve"), [("FollowMoments", far_mean), ("FixedMass", far_well), ("ExactDuals", free_mass)]
)
def test_a_moment_problem_needs_this_strategy(name, solve, monkeypatch):
    assert is_optimal(solve())
    others = tuple(strategy for strategy in moments.MOMENT_STRATEGIES if type(strategy).__name__ != name)
    monkeypatch.setattr(moments, "MOMENT_STRATEGIES", others)
    assert not is_optimal(solve())


class Corners(Strategy):
    """Proposes the corners of a cube, feasible or not."""

    def after_relaxation(self, search):
        corners = [[1 - 2 * (number >> i & 1) for i in range(7)] for number in range(128)]
        yield search.with_points(
            Point(np.array(x, dtype=float), 0.0, isolated=False) for x in [*corners, [9, -9] * 3 + [0]]
        )


def test_a_strategy_from_outside():
    assert solved(mr.Problem(*CYCLE), [], order=1).value is None
    assert solved(mr.Problem(*CYCLE), [Corners()], order=1).value == -5


class Counting:
    """A back end that knows only the protocol."""

    name, calls = "counting", 0

    def cost(self, shape):
        return Cost(seconds=1e-6 * shape.moments, memory=8.0 * shape.moments**2)

    def solve(self, sdp, deadline=np.inf, report=print, *, accurate=False):
        self.calls += 1
        return replace(backend_for("clarabel").solve(sdp, deadline), solver=self.name)


def test_a_back_end_from_outside(three_points):
    backend = Counting()
    result = mr.minimize(*three_points, solver=backend)
    assert (result.status, result.value, result.history[-1].solver) == ("optimal", -2, "counting")
    assert backend.calls >= 2


TABLE = [
    ("x^4 + y^4 - 4*x*y", [], -2),
    ("3*x + 4*y", ["x^2 + y^2 == 25"], -25),
    ("x + 1/x", ["x >= 1/2"], 2),
    ("-x^2 - y^2", ["psd([[1 - 4*x*y, x], [x, 4 - x^2 - y^2]])"], -4),
    (*CYCLE, -5),
    ("x", ["x^2 + y^2 + z^2 <= 1", "x*y + y*z + x*z <= -0.51"], np.inf),
]


@pytest.mark.parametrize("solver", ["auto", "schur", "splitting", "clarabel", "scs"])
@pytest.mark.parametrize(("objective", "constraints", "least"), TABLE)
def test_one_table_against_every_back_end(objective, constraints, least, solver):
    result = mr.minimize(objective, constraints, solver=solver, max_order=2)
    assert result.status == ("infeasible" if least == np.inf else "optimal")
    assert result.bound == pytest.approx(least)
    assert result.certificate.verify()


def test_auto_turns_to_clarabel_when_our_method_fails(three_points, monkeypatch):
    from moment_relax.sdp import Outcome, Solution

    monkeypatch.setattr(
        type(backend_for("schur")), "solve", lambda *given, **options: Solution(Outcome.FAILED, "schur")
    )
    result = mr.minimize(*three_points)
    assert (result.status, result.history[-1].solver) == ("optimal", "clarabel")


@pytest.mark.parametrize(("presolve_share", "has_early_point"), [(0.2, False), (0.8, True)])
def test_a_network_is_descended_before_presolve_only_if_that_would_take_much_of_the_time(
    monkeypatch, presolve_share, has_early_point
):
    """The ring is odd, so its equations leave only the point at which every variable is 2."""
    monkeypatch.setattr(first_answer, "is_short_of_time", lambda _, __, share=0.1: presolve_share > share)
    x, seen = mr.variables("x", 121), []

    class Spy(Strategy):
        def at_start(self, search):
            seen.append(search.known.best is not None)
            return iter(())

    ring = mr.Problem(x.sum(), [x * np.roll(x, 1) == 4, x >= 1, x <= 5])
    place = NAMES.index("FirstAnswer") + 1
    result = solved(ring, [*STRATEGIES[:place], Spy(), *STRATEGIES[place:]], optimizers="one")
    assert is_optimal(result) and result.value == pytest.approx(242) and seen == [has_early_point]
