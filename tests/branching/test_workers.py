"""Subtrees on executors, also on ones that fail."""

import json
import os
import signal
import subprocess
import sys
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import suppress
from types import SimpleNamespace

import loky
import pytest

import moment_relax as mr
from moment_relax.hierarchy.branching import workers
from moment_relax.runtime.executors import as_executor
from moment_relax.runtime.stoppable import stoppable
from moment_relax.runtime.work import Work

pytestmark = pytest.mark.slow


class Counting(Executor):
    """Passes tasks on, each behind the ``leading`` arguments of `submit`, and keeps their futures."""

    def __init__(self, inner, *leading):
        self.inner, self.leading, self.futures = inner, leading, []

    def submit(self, task):
        self.futures.append(self.inner.submit(*self.leading, task))
        return self.futures[-1]


def check(knapsack, executor):
    problem, best = knapsack
    result = mr.solve(problem, executor=executor, optimizers="one")
    assert (result.status, result.value) == ("optimal", best)
    assert result.certificate.verify().valid and len(result.certificate.tree.nodes) == result.nodes
    return result


@pytest.mark.parametrize("kind", [ThreadPoolExecutor, loky.ProcessPoolExecutor])
def test_subtrees_go_to_an_executor(knapsack, kind):
    with kind(2) as pool:
        result = check(knapsack, counting := Counting(pool))
    assert any(not future.cancelled() and future.result()[0].nodes for future in counting.futures)
    assert "executor" not in result.message


def test_a_long_search_takes_the_other_cores(knapsack, monkeypatch):
    done = []

    def counted(task):
        done.append(found := stoppable(task))
        return found

    monkeypatch.setattr(workers, "BEFORE_OTHER_CORES", Work(0.0))
    monkeypatch.setattr(workers, "stoppable", counted)
    for count in (1, 2):
        monkeypatch.setattr(workers, "cores", SimpleNamespace(threads_allowed=count))
        check(knapsack, None)
        assert any(found.nodes for found, _ in done) == (count > 1)


class Failing(Executor):
    def submit(self, task):
        (future := Future()).set_exception(OSError("gone"))
        return future


class Silent(Executor):
    def submit(self, task):
        return Future()


def closed():
    (pool := ThreadPoolExecutor(1)).shutdown()
    return pool


@pytest.mark.parametrize("make", [Failing, Silent, closed])
def test_the_search_goes_on_without_an_executor_that_fails(knapsack, monkeypatch, make):
    monkeypatch.setattr(workers, "PATIENCE_SECONDS", 0.1)
    assert "went on without it" in check(knapsack, make()).message


def test_an_executor_must_be_one():
    with pytest.raises(mr.InputError, match="executor must be"):
        mr.minimize("x^2", executor=4)


def test_dask_survives_a_worker_lost_in_mid_run(knapsack, tmp_path):
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}

    def die_once(task):
        """How many tasks go out depends on the order of their return, so the first to begin is lost."""
        with suppress(FileExistsError):
            (tmp_path / "lost").touch(exist_ok=False)
            os.kill(os.getpid(), signal.SIGKILL)
        return task()

    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        counting = Counting(as_executor(client), die_once)
        assert "executor" not in check(knapsack, counting).message
        assert (tmp_path / "lost").exists()
        assert all(future.result(0)[0].nodes for future in counting.futures[:2])

        problem, best = knapsack
        rows = "\n".join(f"{g.text(problem.variables)} >= 0" for g in problem.inequalities)
        rows += f"\n{problem.equations[0].text(problem.variables)} == 0"
        text = f"maximize {problem.objective.text(problem.variables)}\nsubject to\n{rows}\n"
        (tmp_path / "k.pop").write_text(f"{text}integers {', '.join(problem.integers)}\n")
        words = ["solve", "k.pop", "--json", "--optimizers", "one", "--scheduler", cluster.scheduler_address]
        done = subprocess.run(
            [sys.executable, "-m", "moment_relax.cli", *words], cwd=tmp_path, capture_output=True, check=True
        )
        answer = json.loads(done.stdout)
        assert (answer["value"], answer["gap"]) == (best, 0) and answer["nodes"] > 1
