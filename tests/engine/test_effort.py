"""The options that set how much is asked for, and the display of progress."""

import io
import sys

import pytest

import moment_relax as mr
from moment_relax.frontends.problems import optimize
from moment_relax.hierarchy import effort
from moment_relax.hierarchy.effort import Effort
from moment_relax.hierarchy.strategies import Branching
from moment_relax.model import progress
from moment_relax.model.options import Options
from moment_relax.runtime.work import Work

CYCLE = " + ".join(f"x{i}*x{(i + 1) % 5}" for i in range(5)), [f"x{i}^2 == 1" for i in range(5)]
"""An odd cycle has the minimum -3 at 10 points, and the bound 5 cos(4 pi / 5) = -4.045 at order 1."""


@pytest.mark.parametrize(("gap", "order"), [(1e-6, 2), (0.3, 2), (0.4, 1)])
def test_a_gap_counts_as_optimal_only_if_it_is_proved(gap, order):
    result = mr.minimize(*CYCLE, gap=gap, optimizers="one")
    assert (result.status, result.value, result.order) == ("optimal", -3, order)
    assert 0 <= result.value - result.bound <= gap * 3


def test_a_wide_gap_does_not_make_a_tiny_objective_trivial():
    result = mr.minimize(f"1e-9*({CYCLE[0]})", CYCLE[1], gap=0.01, max_order=1)
    assert result.status == "bound"


def test_a_wide_gap_claims_no_list_that_is_not_proved():
    result = mr.minimize(*CYCLE, gap=0.4, optimizers="all")
    assert (result.complete, len(result.points)) == (True, 10)


def test_a_narrow_gap_is_met_or_not_claimed():
    result = mr.minimize("x^4 - x", gap=1e-11)
    assert result.status == "bound" or result.value - result.bound <= 1e-11


def test_one_optimizer_or_all(three_points):
    one, every = (mr.minimize(*three_points, optimizers=wanted) for wanted in ("one", "all"))
    assert (one.status, one.value, one.complete) == ("optimal", -2, False)
    assert (every.complete, len(every.points)) == (True, 3)


def test_by_default_the_list_gets_limited_time(monkeypatch):
    monkeypatch.setattr(effort.Clock, "within", lambda clock, seconds: effort.Clock(clock.start, clock.start))
    limited, every = (mr.minimize(*CYCLE, gap=0.4, optimizers=wanted) for wanted in ("auto", "all"))
    assert (limited.status, limited.complete, every.complete) == ("optimal", False, True)
    assert 'optimizers="all"' in limited.message


@pytest.mark.parametrize("gap", [0, -1e-4, 1, 1e-13, float("nan"), "1e-4", None, True])
def test_a_bad_gap(gap):
    with pytest.raises(mr.InputError, match="gap must be a number"):
        mr.minimize("x^2", gap=gap)


@pytest.mark.parametrize("wanted", ["two", 1, None])
def test_bad_optimizers(wanted):
    with pytest.raises(mr.InputError, match="optimizers must be one of 'auto', 'one', 'all'"):
        mr.minimize("x^2", optimizers=wanted)


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Notebook(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.mark.parametrize(("stream", "end"), [(Terminal, "\r"), (Notebook, "\r"), (io.StringIO, "\n")])
def test_a_long_solve_shows_its_bound_and_best_value_in_the_users_sense(stream, end, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setenv("COLUMNS", "200")
    for name in ("QUIET_SECONDS", "SCREEN_SECONDS", "LOG_SECONDS"):
        monkeypatch.setattr(progress, name, 0.0)
    mr.maximize(f"-({CYCLE[0]})", CYCLE[1], verbose=True)
    assert (
        f"order 2: building the relaxation; bound 4.045085, best 3, gap 3.5e-01{end}" in sys.stderr.getvalue()
    )
    assert not sys.stderr.getvalue().split("\n")[-1].rstrip("\r").split("\r")[-1].strip() or end == "\n"


def test_a_short_solve_shows_only_its_relaxations(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "QUIET_SECONDS", 1e9)
    mr.minimize(*CYCLE, verbose=True)
    assert "order 1: solved" in sys.stderr.getvalue()
    assert "\r" not in sys.stderr.getvalue()


def test_a_time_limit_that_rules_out_branching_is_named(monkeypatch):
    """JuMP offers the best point only after such a message."""
    monkeypatch.setattr("moment_relax.hierarchy.strategies.branching.root_work", lambda program: Work(100.0))
    monkeypatch.setattr("moment_relax.hierarchy.minimization.Minimization.orders", lambda search: range(1, 2))
    signs = [f"x{i}^2 == 1" for i in range(7)]
    problem = mr.Problem(" + ".join(f"x{i}*x{(i + 1) % 7}" for i in range(7)), signs)
    result = optimize(problem, Effort.of(Options(time_limit=60)), [Branching()])
    assert result.status == "bound" and "time limit leaves too little for branching" in result.message
