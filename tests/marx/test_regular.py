import runpy
from pathlib import Path

import numpy as np
import pytest

import marx_problems as marx
import moment_relax as mr

CASES = [*(tuple(range(2, 2 * n + 1, 2)) for n in range(1, 9)), (2, 4, 8), (2, 6, 8, 12), (2, 6, 10, 20)]


@pytest.mark.parametrize("harmonics", CASES, ids=str)
def test_the_hierarchy_agrees_with_the_certified_list(solutions, harmonics):
    n = len(harmonics)
    listed = solutions(n) if harmonics[-1] == 2 * n else marx.all_solutions(n, harmonics)
    design = marx.regular_solution(n, harmonics, time_limit=None)
    np.testing.assert_allclose(design.scaled, listed[0].scaled, rtol=0, atol=1e-12)
    assert design.is_resonant and design.is_regular == listed.convex_exists
    if listed.convex_exists:
        assert design.relaxation.status == "optimal"
        assert design.relaxation.bound == pytest.approx(design.spread, rel=1e-4, abs=1e-6)
        assert "hierarchy proves" in design.note
    else:
        assert design.relaxation.status == "infeasible" and "no convex solution exists" in design.note


@pytest.mark.parametrize("seed", [1, 7, 8, 12, 13])
def test_the_hierarchy_alone_agrees_with_the_homotopy_on_seeded_harmonics(seed):
    agreement = runpy.run_path(str(Path(__file__).with_name("agreement.py")))
    assert agreement["disagreement"](agreement["harmonics_of"](seed))[0] is None


@pytest.mark.parametrize(
    "expected",
    [
        [0.29176, 0.25935, 0.25140, 0.30034, 0.42473, 0.71474, 3.66381],
        [0.29599, 0.26760, 0.24800, 0.26968, 0.34324, 0.48725, 0.81458, 4.06485],
    ],
    ids=len,
)
def test_the_hierarchy_proves_the_regular_designs_for_seven_and_eight_stages(expected):
    """The values are from Newton's method on the eigenvalues."""
    stages = len(expected)
    result = mr.solve(marx.regular_problem(stages, range(2, 4 * stages, 4)), optimizers="all")
    assert (result.status, result.complete, result.order) == ("optimal", True, 3)
    np.testing.assert_allclose(result.points, [expected], rtol=0, atol=1e-5)
    assert result.certificate.verify()


@pytest.mark.parametrize("solver", ["clarabel", "scs", "schur"])
def test_the_papers_example_through_each_solver(solver):
    design = marx.regular_solution(3, solver=solver)
    assert design.relaxation.status == "optimal"
    np.testing.assert_allclose(design.relaxation.points / 9, [[9.3786e-2, 8.6291e-2, 1.56908e-1]], atol=1e-6)


@pytest.mark.parametrize("method", ["hierarchy", "homotopy"])
def test_harmonics_4_6_8_have_no_real_solution(method):
    with pytest.raises(marx.NoRealSolution, match="proved"):
        marx.regular_solution(3, (4, 6, 8), method=method)


def test_slack_admits_the_solution_of_least_defect():
    best = marx.all_solutions(4, (2, 6, 8, 12))[0]
    tight, loose = (marx.regular_problem(4, (2, 6, 8, 12), slack=slack) for slack in (3.0, 3.5))
    assert 3.0 < best.convexity_defect < 3.5
    assert mr.solve(tight).status == "infeasible"
    np.testing.assert_allclose(mr.solve(loose).points, [best.scaled], atol=1e-6)


def test_a_hierarchy_that_runs_out_of_time_hands_over_to_the_homotopy(solutions):
    design = marx.regular_solution(6, time_limit=1e-9)
    np.testing.assert_array_equal(design.k, solutions(6)[0].k)
    assert design.relaxation.status != "optimal" and "homotopy" in design.note
    assert "proves" not in design.note


def test_bad_options_are_named():
    with pytest.raises(mr.InputError, match="method"):
        marx.regular_solution(3, method="newton")
    with pytest.raises(mr.InputError, match="slack"):
        marx.regular_problem(3, slack=-1)
