"""An enforced time limit ends the work, even where no deadline is passed."""

import time

import numpy as np
import pytest

from moment_relax.model.problem import psd
from moment_relax.points import unbounded_curve
from moment_relax.runtime.clock import Clock, OutOfTime


def expired():
    now = time.monotonic()
    return Clock(now - 10, now - 10).enforced()


@pytest.mark.parametrize("method", ["check", "polish", "descend"])
@pytest.mark.parametrize("constraint", ["x^2 + y^2 <= 1", psd([["1", "x"], ["x", "1"]])])
def test_a_local_solve_is_abandoned_and_can_be_repeated(solver, method, constraint):
    solve = getattr(solver("x^4 + y^2", [constraint]), method)
    for _ in range(2):  # before and after the solver has built its model
        with expired(), pytest.raises(OutOfTime):
            solve(np.full(2, 0.01))
        assert solve(np.full(2, 0.01)) is not None


def test_the_search_for_a_curve_is_abandoned(program):
    made = program("(x - y)^2 - x")
    with expired(), pytest.raises(OutOfTime):
        unbounded_curve(made)
