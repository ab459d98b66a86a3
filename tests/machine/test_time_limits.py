"""Time limits at the front ends. The clock is a count of the looks at it, so nothing here is timed."""

import itertools
import math
import os
import signal
import sys
import time
import tracemalloc
from functools import partial
from threading import Event
from types import SimpleNamespace

import numpy as np
import psutil
import pytest
import sympy
from flint import fmpq

import moment_relax as mr
from moment_relax.algebra.polynomial import Polynomial
from moment_relax.exact.elimination import Allowance, cancelled, factors, real_solutions
from moment_relax.model.balance import balancing_scale
from moment_relax.model.program import Program
from moment_relax.points import LocalSolver
from moment_relax.runtime import clock
from moment_relax.runtime.clock import Clock, OutOfTime, checkpoint
from moment_relax.runtime.compilation import compiler, within_the_limit
from moment_relax.runtime.stoppable import stoppable
from moment_relax.sdp.fill import factorization_work


@pytest.fixture
def time_is_up_after(monkeypatch):
    """Makes the clock jump by a day after so many looks at it."""

    def jump(looks):
        count = itertools.count()
        fake = SimpleNamespace(monotonic=lambda: time.monotonic() + 86400 * (next(count) >= looks))
        monkeypatch.setattr(clock, "time", fake)

    return jump


# Stated here, as reading looks at the clock: the first look of a test is to be the start of its solve.
MU = mr.Measure("x y", "x^2 + y^2 <= 1")
moments = partial(mr.solve_moments, MU.integral("x*y"), [MU.mass == 1, MU.integral("x") == 0.5])


FRONT_ENDS = {
    "solve": lambda **options: mr.minimize("x^4 + y^4 - 4*x*y", ["x^2 + y^2 <= 4"], **options),
    "fractions": lambda **options: mr.minimize("x/(1 + x^2) + y/(2 + y^2)", **options),
    "integers": lambda **options: mr.minimize("x*y - x", ["x^2 + y^2 <= 30"], integers=["x", "y"], **options),
    "matrix": lambda **options: mr.minimize("x + y", [mr.psd([[1, "x"], ["x", "1 - y^2"]])], **options),
    "moments": moments,
    "sos": lambda **options: mr.solve_sos("a", [mr.sos("x^4 + x + a")], variables="x", **options),
    "region": lambda **options: mr.region_of_attraction(["x^3 - x", "-y"], "x y", 2, **options),
}


@pytest.mark.parametrize("name", FRONT_ENDS)
def test_a_solve_whose_time_is_up_at_the_start_knows_nothing(name, time_is_up_after):
    time_is_up_after(1)
    result = FRONT_ENDS[name](time_limit=100)
    assert result.status == "unknown"
    assert "time limit" in result.message


@pytest.mark.parametrize("name", [name for name in FRONT_ENDS if name != "region"])
def test_a_solve_can_be_abandoned_anywhere(name, time_is_up_after):
    optimum = FRONT_ENDS[name]().value
    for looks in (3**power for power in range(1, 8)):
        time_is_up_after(looks)
        result = FRONT_ENDS[name](time_limit=100)
        assert result.bound <= optimum + 1e-9
        assert result.value is None or result.value >= optimum - 1e-6


@pytest.mark.parametrize("size", [30, 3000])
def test_scales_are_recovered_without_a_dense_matrix(size):
    scale = 2.0 ** np.random.default_rng(0).integers(-6, 7, size)
    chain = Polynomial({(): 1} | {(i, i): scale[i] ** -2 for i in range(size)})
    bounds = [Polynomial({(): 1, (i,): -1 / scale[i]}) for i in range(size)]
    balancing_scale([chain, *bounds], size)  # imports and caches are not what is measured
    tracemalloc.start()
    found = balancing_scale([chain, *bounds], size)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert found == pytest.approx(scale, rel=0.01)
    assert peak < 5e6  # a dense matrix takes 72 MB


def test_a_factorization_is_priced_by_its_fill():
    size, nodes = 8000, np.arange(1, 8000)
    for parents in (nodes - 1, nodes // 2, 0 * nodes):  # a chain, a binary tree and a star do not fill in
        assert factorization_work(nodes, parents, size).nominal < 0.01
    assert factorization_work(*np.random.default_rng(0).integers(0, size, (2, 10 * size)), size).nominal > 5


def test_a_local_solve_that_cannot_end_in_time_is_not_begun(monkeypatch):
    size, pairs = 5000, np.sort(np.random.default_rng(0).integers(0, 5000, (25000, 2))).tolist()
    objective = Polynomial({(i,) * 4: 1 for i in range(size)} | dict.fromkeys(map(tuple, pairs), 1))
    monkeypatch.setattr(clock, "time", SimpleNamespace(monotonic=lambda: 0.0))
    with Clock(0.0, 0.5).enforced():
        assert (
            LocalSolver(Program(size, objective), np.zeros(size), np.ones(size)).descend(np.ones(size))
            is None
        )
        checkpoint()


def test_a_compilation_is_abandoned_and_goes_on(time_is_up_after, monkeypatch):
    """It is held back, since one that is in the cache can end before the clock is looked at."""
    compiled, abandoned, ended = compiler()(lambda values: values.sum()), Event(), Event()
    usual = compiled.compile

    def held_back(signature):
        abandoned.wait(60)
        usual(signature)
        ended.set()

    monkeypatch.setattr(compiled, "compile", held_back)
    total = within_the_limit(compiled)
    time_is_up_after(2)
    with Clock.starting(100).enforced(), pytest.raises(OutOfTime):
        total(np.ones(3))
    abandoned.set()
    assert ended.wait(60) and len(compiled.signatures) == 1
    assert total(np.ones(3)) == 3


# FLINT

X, Y = Polynomial.variable(0), Polynomial.variable(1)


def long_system():
    """Two equations of degree 9 in each variable, with numbers so long that their basis takes minutes."""
    random, powers = np.random.default_rng(3), list(itertools.product(range(10), repeat=2))
    return [
        Polynomial({(0,) * a + (1,) * b: int.from_bytes(random.bytes(500)) for a, b in powers})
        for _ in range(2)
    ]


def test_work_in_a_worker_gives_the_right_answers():
    rows = real_solutions([X**9 - 512, Y**9 - X**9 * 3**9], 2, [X, Y], Allowance(60))
    assert np.array(rows, dtype=float) == pytest.approx(np.array([[2, 6]]))
    sign, found = factors(1 - (X * Y) ** 30)
    assert len(found) == len(sympy.divisors(30))
    assert (
        math.prod((factor**power for factor, power in found), start=Polynomial.constant(sign))
        == 1 - (X * Y) ** 30
    )
    assert cancelled([(X**40 - 1, X**20 + 1)]) == X**20 - 1
    with pytest.raises(ZeroDivisionError):
        stoppable(fmpq, 1, 0)


def test_an_allowance_stops_flint():
    assert real_solutions(long_system(), 2, [X], Allowance(0.05)) is None


def test_a_time_limit_stops_flint(time_is_up_after):
    time_is_up_after(6)
    with Clock.starting(100).enforced(), pytest.raises(OutOfTime):
        real_solutions(long_system(), 2, [X], Allowance(60))


def test_ctrl_c_stops_flint_and_ends_the_worker(request, monkeypatch):
    # A shell's background job ignores Ctrl-C.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    request.addfinalizer(lambda: signal.signal(signal.SIGINT, usual))
    # Idle workers take turns, so the next in this cycle gets the system.
    turns = [stoppable(os.getpid)]
    assert turns[0] != os.getpid()
    while (pid := stoppable(os.getpid)) != turns[0]:
        turns.append(pid)
    worker = psutil.Process(turns[1 % len(turns)])
    before = worker.cpu_times().user

    def press_once_the_worker_is_busy():
        if worker.cpu_times().user > before + 0.1:
            signal.raise_signal(signal.SIGINT)
        return time.monotonic()

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(clock, "time", SimpleNamespace(monotonic=press_once_the_worker_is_busy))
        real_solutions(long_system(), 2, [X], Allowance(60))
    assert not worker.is_running()


@pytest.mark.parametrize("executable", ["", "no such program", "false"])
def test_without_a_worker_the_work_is_done_here(executable, monkeypatch):
    monkeypatch.setattr(sys, "executable", executable)
    while (worker := stoppable(os.getpid)) != os.getpid():  # those of earlier tests
        psutil.Process(worker).kill()
        while psutil.Process(worker).status() != psutil.STATUS_ZOMBIE:
            time.sleep(0.01)
    assert stoppable(pow, 2, 10) == 1024
