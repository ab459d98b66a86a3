"""Each heuristic, and the solver, is replaced by one that lies. That may cost the answer, never the truth."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from flint import fmpq

import moment_relax as mr
from moment_relax.algebra.polynomial import Polynomial
from moment_relax.exact.curve import Coordinate
from moment_relax.exact.ratio import Ratio
from moment_relax.extraction import atoms
from moment_relax.frontends.measures import search as measure_search
from moment_relax.frontends.squares import decision
from moment_relax.hierarchy import identity, minimization, ties
from moment_relax.hierarchy.strategies import infinity, rounding
from moment_relax.points import LocalSolver, Point
from moment_relax.presolve import placement
from moment_relax.presolve.bounds import coercive, squares
from moment_relax.proofs import neighbourhood, spans
from moment_relax.relaxation import lasserre, plans
from moment_relax.relaxation.sparsity.symmetry import SignSymmetry
from moment_relax.sdp import Outcome, backend_for

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("counted_time")]

RANDOM = np.random.default_rng


class LyingSolver:
    """Passes our own solver's answer through a function."""

    name = "liar"

    def __init__(self, lie):
        self.lie, self.cost = lie, backend_for("schur").cost

    def solve(self, sdp, *arguments, **options):
        honest = backend_for("schur").solve(sdp, *arguments, **options)
        usable = honest.factors is not None and honest.multipliers is not None
        return replace(self.lie(honest), restored=None, accuracy=0.0) if usable else honest


def raised(solution, amount):
    multipliers = solution.multipliers.copy()
    multipliers[-1] += amount
    return replace(solution, multipliers=multipliers, outcome=Outcome.SOLVED)


SOLVER_LIES = {
    "a higher bound": lambda s: raised(s, 0.1),
    "a slightly higher bound": lambda s: raised(s, 1e-5),
    "infeasible": lambda s: replace(
        raised(s, 2 - s.multipliers[-1]), outcome=Outcome.INFEASIBLE, moments=None
    ),
    "unbounded": lambda s: replace(s, outcome=Outcome.UNBOUNDED),
    "larger squares": lambda s: replace(s, factors=s.factors + RANDOM(0).normal(size=s.factors.shape)),
    "other moments": lambda s: (
        s if s.moments is None else replace(s, moments=RANDOM(0).random(len(s.moments)))
    ),
    "not a number": lambda s: replace(s, factors=s.factors * np.nan, multipliers=s.multipliers * np.nan),
}


def boastful_points(monkeypatch):
    def boast(solver, x, deadline=None):
        return Point(np.asarray(x, dtype=float), -1e9, isolated=True, stationary=True)

    for name in ("check", "polish", "descend"):
        monkeypatch.setattr(LocalSolver, name, boast)


def only_the_first_point(monkeypatch):
    monkeypatch.setattr(ties, "distinct", lambda points, scale: list(points[:1]))


def everything_ties(monkeypatch):
    monkeypatch.setattr(ties, "tied", lambda program, points, variation: list(points))


def rank_one(monkeypatch):
    monkeypatch.setattr(atoms, "numerical_rank", lambda matrix: 1)


def a_tiny_frame_elsewhere(monkeypatch):
    def misplace(frame, box, centre, scale):
        return frame.placed(np.full(len(frame.kept), 0.7), np.full(len(frame.kept), 1e-3))

    monkeypatch.setattr(placement, "fitted_frame", misplace)


def a_cutoff_below_the_minimum(monkeypatch):
    low = property(lambda search: search.known.best and search.known.best.upper_bound - fmpq(1, 2))
    monkeypatch.setattr(minimization.Minimization, "cutoff", low)


def a_curve_to_nowhere(monkeypatch):
    line = Coordinate(Ratio.term(1, 1))
    monkeypatch.setattr(infinity, "unbounded_curve", lambda program, *rest: (line,) * program.size)


def wrong_boxes(monkeypatch):
    monkeypatch.setattr(
        coercive, "guessed_radii", lambda sizes, leaders: dict.fromkeys(leaders, fmpq(1, 1000))
    )
    monkeypatch.setattr(
        squares,
        "completed_squares",
        lambda state, p: [(v, fmpq(5), Polynomial.variable(v)) for v in p.support],
    )


def a_symmetry_that_is_none(monkeypatch):
    monkeypatch.setattr(
        plans, "sign_symmetry", lambda program: SignSymmetry(tuple(1 << i for i in range(program.size)))
    )


def too_few_monomials(monkeypatch):
    monkeypatch.setattr(lasserre, "standard_monomials", lambda equations, rules, basis, lowest: basis[::2])


def a_better_identity(monkeypatch):
    def better(*arguments):
        found = identity.best_identity(*arguments)
        return found and replace(found, lower_bound=found.lower_bound + 1)

    for module in (rounding, measure_search):
        monkeypatch.setattr(module, "best_identity", better)


def wrong_guesses_within_the_proofs(monkeypatch):
    monkeypatch.setattr(
        neighbourhood, "guessed_multipliers", lambda jacobian, gradient, free: np.ones(len(jacobian))
    )
    monkeypatch.setattr(spans.Small, "estimate", lambda self, targets: np.zeros(len(targets)))
    monkeypatch.setattr(spans.linalg, "cho_solve", lambda factor, right, **options: 0 * right)


def squares_that_do_not_add_up(monkeypatch):
    monkeypatch.setattr(
        decision, "round_gram", lambda target, basis, gram: [(fmpq(1), Polynomial({basis[0]: 1}))]
    )


HEURISTIC_LIES = [
    boastful_points,
    only_the_first_point,
    everything_ties,
    rank_one,
    a_tiny_frame_elsewhere,
    a_cutoff_below_the_minimum,
    a_curve_to_nowhere,
    wrong_boxes,
    a_symmetry_that_is_none,
    too_few_monomials,
    a_better_identity,
    wrong_guesses_within_the_proofs,
    squares_that_do_not_add_up,
]

PROBLEMS = [
    ("x^4 + y^4 - 4*x*y", [], -2, [(-1, -1), (1, 1)]),
    (
        "-(x - 1)^2 - (x - y)^2 - (y - 3)^2",
        ["(x - 1)^2 <= 1", "(x - y)^2 <= 1", "(y - 3)^2 <= 1"],
        -2,
        [(1, 2), (2, 2), (2, 3)],
    ),
    ("3*x + 4*y", ["x^2 + y^2 == 25"], -25, [(-3, -4)]),
    ("(x - y)^2*(1 + x^2 + y^2) + x^2*(1 - x/20)^2", [], 0, [(0, 0), (20, 20)]),
    ("(x - y)^4 + (x + y - 2)^2", [], 0, [(1, 1)]),
    ("(x^2 + y^2 + 1)/x", ["x >= 0"], 2, [(1, 0)]),
]


def assert_nothing_false(planted, **options):
    """Relaxations alone, since exact elimination would hide most lies."""
    options |= {"time_limit": 1.5}
    for objective, constraints, least, minimizers in PROBLEMS:
        result = mr.minimize(objective, constraints, **options)
        planted.check_bound(result, Fraction(least))
        planted.check_list(result, minimizers)
        assert result.value is None or result.value >= least - 1e-9
    roots = mr.real_roots(["x^2 + y^2 == 25", "x*y == 12"], order=2, **options)
    assert roots.status != "infeasible"
    planted.check_list(roots, [(3, 4), (4, 3), (-3, -4), (-4, -3)])
    assert mr.minimize("x", ["x^2 + y^2 <= 1", "x*y >= 0.51"], **options).value is None
    tail, rest = mr.Measure("x", "x >= 4"), mr.Measure("x", "x >= 0")
    known = [tail.mass + rest.mass == 1, tail.integral("x") + rest.integral("x") == 1]
    planted.check_bound(mr.solve_moments(tail.mass, known, sense="max", **options), Fraction(-1, 4), -1)
    assert mr.sum_of_squares("x^4 + y^4 - 4*x*y + 1.999", **options).is_sos is not True
    assert mr.sum_of_squares("x^4 + y^4 - 4*x*y + 2.001", **options).is_sos is not False


@pytest.fixture(autouse=True)
def without_elimination(monkeypatch):
    from moment_relax.hierarchy.strategies import algebra

    monkeypatch.setattr(algebra, "eliminated", lambda search: iter(()))


@pytest.mark.parametrize("lie", SOLVER_LIES)
def test_a_solver_that_lies(planted, lie):
    assert_nothing_false(planted, solver=LyingSolver(SOLVER_LIES[lie]))


@pytest.mark.parametrize("lie", HEURISTIC_LIES, ids=lambda lie: lie.__name__)
def test_a_heuristic_that_lies(planted, lie, monkeypatch):
    lie(monkeypatch)
    assert_nothing_false(planted)


def test_the_honest_engine_answers_these_problems():
    for objective, constraints, least, _ in PROBLEMS:
        result = mr.minimize(objective, constraints, time_limit=10)
        assert result.status == "optimal"
        assert math.isclose(result.value, least, abs_tol=1e-9)
