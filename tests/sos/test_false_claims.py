"""Programs at the edge of feasibility, and solvers that lie. Either may cost the answer, never the truth."""

from dataclasses import replace

import numpy as np
import pytest
import sympy
from sympy import Rational

import moment_relax as mr
from moment_relax.sdp import Outcome, backend_for

pytestmark = pytest.mark.slow

x, y, a, t = sympy.symbols("x y a t")


def with_a_zero(seed):
    """A sum of squares that is zero at a rational point, so that any less is negative there."""
    random = np.random.default_rng(seed)
    u, v = (z - Rational(int(random.integers(-9, 10)), 4) for z in (x, y))
    return sum(np.dot(random.integers(-3, 4, 5), [u, v, u * u, u * v, v * v]) ** 2 for _ in range(6))


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("digits", [3, 9, 14, 30])
def test_nearly_a_sum_of_squares(seed, digits):
    p, on = with_a_zero(seed), [x**2 + y**2 <= 16] * (seed % 2)
    below, above = (
        mr.solve_sos(None, [mr.sos(p + Rational(sign, 10**digits), on=on)], variables=[x, y], order=2)
        for sign in (-1, 1)
    )
    assert below.status in ("infeasible", "unknown") and above.status in ("optimal", "unknown")
    assert digits > 3 or (below.status, above.status) == ("infeasible", "optimal")


@pytest.mark.parametrize("seed", range(6))
def test_the_optimum_lies_between_value_and_bound(seed):
    scale, shift = Rational(10) ** (3 * seed - 6), Rational(seed - 2, 7)
    result = mr.solve_sos(
        t, [mr.sos(scale * with_a_zero(seed) + scale * shift - t)], variables=[x, y], sense="max"
    )
    assert result.status == "optimal"
    assert result.evaluate(t) <= scale * shift <= Rational(result.bound)


def test_only_an_irrational_solution():
    root_of_two = [mr.psd([[a, 2], [2, 2 * a]]), mr.psd([[2, a], [a, 1]])]
    result = mr.solve_sos(None, root_of_two, variables=[x])
    assert result.status == "unknown" and result.certificate is None and "irrational" in result.message


def test_infeasible_only_in_the_limit():
    """a*x^2 + 2*x is negative somewhere for every a, but ever less so."""
    result = mr.solve_sos(None, [mr.sos(a * x**2 + 2 * x)], variables=[x])
    assert result.status == "infeasible" and result.certificate.verify().infeasible


def test_an_optimum_that_is_not_attained():
    result = mr.solve_sos(t, [mr.sos(t * x**2 + 2 * x + a)], variables=[x])
    assert result.bound <= 0 < result.evaluate(t) and result.evaluate(a * t) >= 1


@pytest.mark.parametrize("growth", [1, Rational(1, 10**6), Rational(1, 10**20)])
def test_no_lyapunov_function_for_a_growing_spiral(growth):
    V, field = mr.unknown_polynomial("V", [x, y], 4, min_degree=2), [growth * x - y, x - y**3]
    falling = -V.diff(x) * field[0] - V.diff(y) * field[1]
    result = mr.solve_sos(None, [mr.sos(V - x**2 - y**2), mr.sos(falling)], variables=[x, y])
    assert result.status == "infeasible" or (result.status == "unknown" and growth < 1)


class Liar:
    name = "liar"

    def __init__(self, lie):
        self.lie, self.cost = lie, backend_for("schur").cost

    def solve(self, sdp, *arguments, **options):
        honest = backend_for("schur").solve(sdp, *arguments, **options)
        usable = all(part is not None for part in (honest.factors, honest.multipliers, honest.moments))
        return replace(self.lie(honest), restored=None, accuracy=0.0) if usable else honest


def noise(values):
    return values + np.random.default_rng(0).normal(size=values.shape) / 10


LIES = {
    "higher multipliers": lambda s: replace(s, multipliers=s.multipliers + 0.1, outcome=Outcome.SOLVED),
    "lower multipliers": lambda s: replace(s, multipliers=s.multipliers - 0.1, outcome=Outcome.SOLVED),
    "infeasible": lambda s: replace(s, outcome=Outcome.INFEASIBLE),
    "unbounded": lambda s: replace(s, outcome=Outcome.UNBOUNDED),
    "other squares": lambda s: replace(s, factors=noise(s.factors)),
    "other moments": lambda s: replace(s, moments=noise(s.moments)),
    "not a number": lambda s: replace(s, factors=s.factors * np.nan),
}


@pytest.mark.parametrize("lie", LIES)
def test_a_lying_solver(lie):
    solver = Liar(LIES[lie])
    result = mr.solve_sos(t, [mr.sos(x**4 - 4 * x + t)], variables=[x], solver=solver)
    assert result.status in ("optimal", "feasible", "unknown") and result.bound <= 3
    assert result.value is None or result.evaluate(t) >= 3
    negative = mr.solve_sos(None, [mr.sos(x**4 - 4 * x + 2.99)], variables=[x], solver=solver)
    assert negative.status in ("infeasible", "unknown")
    region = mr.region_of_attraction([x**3 - x], [x], 2, solver=solver)
    assert region.status == "unknown" or min(region.lyapunov.subs(x, end) for end in (-1, 1)) > region.level
