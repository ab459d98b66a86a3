"""The caller uses HiGHS and Arb too, and may lack Uno."""

import sys
from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest
from flint import ctx

import marx_problems as marx
import moment_relax as mr
from marx_problems.ordering import keeps_order
from moment_relax.model.problem import polynomial_program
from moment_relax.points import LocalSolver


def solve_with_highs():
    """Its linear rows are bounded by HiGHS, and so are the nodes of its tree."""
    result = mr.minimize("x + y", ["2*x >= y^2", "x + y <= 9", "x - y <= 9"], integers=["y"])
    return result.status, result.value


def callers_highs(threads):
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    return highs


def on_a_new_thread(call):
    """HiGHS has its workers for each thread, so there no other test has fixed their number."""
    with ThreadPoolExecutor(1) as pool:
        return pool.submit(call).result()


@pytest.mark.parametrize("threads", [1, 4])
@pytest.mark.parametrize("steps", [("ours", "theirs"), ("theirs", "ours", "theirs")])
def test_the_callers_highs_keeps_its_threads(threads, steps):
    def theirs():
        highs = callers_highs(threads)
        highs.minimize(highs.addVariable(1, 2))
        return highs.getModelStatus().name, highs.getObjectiveValue()

    calls = {"ours": solve_with_highs, "theirs": theirs}
    expected = {"ours": ("optimal", -0.5), "theirs": ("kOptimal", 1.0)}
    assert on_a_new_thread(lambda: [calls[step]() for step in steps]) == [expected[step] for step in steps]


def test_a_callback_of_the_callers_highs_may_solve():
    def theirs():
        highs, inner = callers_highs(1), []
        gains, *weights = np.random.default_rng(0).integers(1, 99, (4, 14)).tolist()
        chosen = [highs.addBinary() for _ in gains]
        for row in weights:
            highs.addConstr(sum(w * x for w, x in zip(row, chosen, strict=True)) <= 300)
        highs.cbMipImprovingSolution += lambda event: inner.append(solve_with_highs())
        highs.maximize(sum(g * x for g, x in zip(gains, chosen, strict=True)))
        return highs.getModelStatus().name, set(inner)

    assert on_a_new_thread(theirs) == ("kOptimal", {("optimal", -0.5)})


def test_verdicts_on_designs_are_the_same_in_threads_and_leave_the_precision():
    designs, interval = list(marx.all_solutions(5)), sys.getswitchinterval()
    serial = list(map(keeps_order, designs))
    sys.setswitchinterval(1e-5)
    try:
        with ctx.workprec(7), ThreadPoolExecutor(4) as pool:
            assert list(pool.map(keeps_order, designs * 10)) == serial * 10
            assert ctx.prec == 7
    finally:
        sys.setswitchinterval(interval)
    assert serial == [True, True, False, True]


def test_a_large_local_solve_needs_no_uno(monkeypatch):
    monkeypatch.setitem(sys.modules, "unopy", None)
    problem = mr.Problem(
        " + ".join(f"(x{i} - 2)^4" for i in range(80)),
        [f"x{i}^2 + x{(i + 1) % 80}^2 <= 2" for i in range(80)],
    )
    solver = LocalSolver(polynomial_program(problem), np.zeros(80), np.ones(80))
    assert solver.descend(np.full(80, -3.0)).x == pytest.approx(np.ones(80))
