"""Sweeps keep their order, and lose only the problem that fails."""

import os
import pickle
import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

from moment_relax import InputError, Problem, solve
from moment_relax.frontends import sweeps as sweep
from moment_relax.frontends.sweeps import solve_many

pytestmark = pytest.mark.slow

RADII = [3, 1, 2, 1]


def discs():
    """The maximum of 3x + 4y on a disc is five times the radius."""
    return [Problem("3*x + 4*y", [f"x^2 + y^2 <= {r * r}"], sense="max") for r in RADII]


def assert_discs(results):
    assert [result.status for result in results] == ["optimal"] * len(RADII)
    assert [result.value for result in results] == pytest.approx([5 * r for r in RADII])


class Fatal(Problem):
    """Ends the process that unpickles it."""

    def __reduce__(self):
        return os._exit, (1,)


def blas_threads():
    return {library["num_threads"] for library in threadpool_info() if library["user_api"] == "blas"}


def test_an_error_and_a_dead_worker_cost_one_problem_each():
    too_high = Problem("-x^8", sense="max")
    dead, refused, *rest = solve_many(iter([Fatal("x^2"), too_high, *discs()]), max_order=2)
    assert_discs(rest)
    assert (dead.status, dead.bound, dead.points.shape) == ("unknown", -float("inf"), (0, 1))
    assert "worker died" in dead.message
    assert (refused.status, refused.bound) == ("unknown", float("inf"))
    assert "order 2" in refused.message


def test_work_lost_with_a_broken_pool_is_done_again():
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        dead, *rest = solve_many([Fatal("x^2"), *discs()], executor=pool)
    assert_discs(rest)
    assert "worker died" in dead.message


def test_threads_hold_blas_to_one_thread_and_restore_it(monkeypatch):
    seen, solve = set(), sweep.solve
    monkeypatch.setattr(sweep, "solve", lambda *given: seen.update(blas_threads()) or solve(*given))
    with threadpool_limits(2), ThreadPoolExecutor(3) as pool:
        before = blas_threads()
        assert_discs(solve_many(discs(), executor=pool))
        assert blas_threads() == before
    assert seen == {1}


def test_dask_client_and_its_executor():
    distributed = pytest.importorskip("distributed")
    settings = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster) as client:
        assert_discs(solve_many(discs(), executor=client))
        assert_discs(solve_many(discs(), executor=client.get_executor()))


def test_a_script_on_standard_input_needs_no_main_guard():
    script = (
        "from moment_relax import Problem\n"
        "from moment_relax.frontends.sweeps import solve_many\n"
        "print([r.value for r in solve_many(Problem(f'x^2 + {k}') for k in range(3))])\n"
    )
    done = subprocess.run([sys.executable, "-"], input=script, capture_output=True, text=True, check=True)
    assert (done.stdout, done.stderr) == ("[0.0, 1.0, 2.0]\n", "")


def test_problems_and_results_pickle():
    problems = pickle.loads(pickle.dumps(discs()))
    assert problems == discs()
    assert_discs(pickle.loads(pickle.dumps([solve(problem) for problem in problems])))


@pytest.mark.parametrize(
    ("problems", "options", "named"),
    [
        (discs(), {"time_limt": 1}, "time_limt"),
        ([], {"order": 0}, "order"),
        (discs(), {"executor": 4}, "executor"),
        (discs(), {"executor": ThreadPoolExecutor}, "executor"),
        (discs()[0], {}, "list"),
        ([*discs(), "x^2"], {}, r"problems\[4\]"),
    ],
)
def test_bad_input_is_refused_at_once(problems, options, named):
    with pytest.raises(InputError, match=named):
        solve_many(problems, **options)


def test_a_closed_executor_is_refused():
    with ThreadPoolExecutor(1) as pool:
        assert solve_many([], executor=pool) == []
    with pytest.raises(InputError, match="takes no work"):
        solve_many(discs(), executor=pool)
