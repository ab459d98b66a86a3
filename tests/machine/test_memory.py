"""A solve gives its matrices back when it ends, and does not leave them to the garbage collector."""

import gc

import pytest

import moment_relax as mr
from moment_relax.sdp.program import Sdp

MU = mr.Measure("x y", "x^2 + y^2 <= 1")

SOLVES = {
    "problem": lambda: mr.minimize("x^4 + y^4 - 4*x*y", ["x^2 + y^2 <= 4"]),
    "moments": lambda: mr.solve_moments(MU.integral("x*y"), [MU.mass == 1, MU.integral("x") == 0.5]),
    "sos": lambda: mr.solve_sos("a", [mr.sos("x^4 + x + a")], variables="x"),
    "region": lambda: mr.region_of_attraction(["x^3 - x"], "x", 2),
}


def semidefinite_programs():
    return sum(type(item) is Sdp for item in gc.get_objects())


@pytest.mark.parametrize("name", SOLVES)
def test_no_semidefinite_program_outlives_its_solve(name, request):
    gc.collect()
    request.addfinalizer(gc.enable)
    gc.disable()
    before = semidefinite_programs()
    assert SOLVES[name]().status in ("optimal", "stable")
    assert semidefinite_programs() <= before
