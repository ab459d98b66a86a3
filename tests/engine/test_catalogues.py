"""Problems with known answers, with default options."""

import json
from pathlib import Path

import numpy as np
import pytest

import moment_relax as mr

CASES = json.loads(Path(__file__).with_name("problems.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
@pytest.mark.usefixtures("counted_time")
def test_known_answer(case, same_points):
    kind, sense, optimum = case["kind"], case["sense"], case["optimum"]
    if sense == "roots":
        result = mr.real_roots(case["constraints"], variables=case["variables"])
    else:
        result = mr.solve(mr.Problem(case["objective"], case["constraints"], case["variables"], sense))
    if kind in ("infeasible", "unbounded"):
        assert result.status == kind
        assert not len(result.points)
        return
    if sense != "roots":
        assert result.bound == pytest.approx(optimum, rel=1e-5, abs=1e-5)
    assert result.status == ("bound" if kind == "not_attained" else "optimal")
    assert result.complete == (kind in ("finite", "roots"))
    if result.complete:
        same_points(result.points, np.array(case["minimizers"]), 1e-5)
