"""One table of programs against every back end, with answers from theory or from Clarabel."""

import pickle
import subprocess
import sys
from dataclasses import dataclass
from typing import NamedTuple

import cvxpy as cp
import numpy as np
import pytest
from scipy import linalg, sparse

import moment_relax as mr
from moment_relax.sdp import Cost, Outcome, Sdp, Shape, Solution, backend_for, cvxpy_backend
from moment_relax.sdp.choice import Auto
from moment_relax.sdp.interior_point import square_root
from moment_relax.sdp.shape import Blocks, Unknowns


class Case(NamedTuple):
    """Minimize ``cost @ y`` with ``y[0] = 1``, ``equations @ y = 0`` and each ``block @ y`` semidefinite."""

    cost: list
    blocks: list
    equations: list = ()

    def sdp(self):
        """With no Hankel structure: a slot for each entry of the upper triangle."""
        count, blocks = len(self.cost), sorted(map(np.array, self.blocks), key=len)
        forms, slots, first = [np.zeros((0, count))], [np.zeros(0, dtype=np.intp)], [0]
        for block in blocks:
            upper, pattern = np.triu_indices(len(block)), np.zeros(block.shape[:2], dtype=np.intp)
            pattern[upper] = pattern.T[upper] = first[-1] + np.arange(len(upper[0]))
            forms.append(block[upper])
            slots.append(pattern.ravel())
            first.append(first[-1] + len(upper[0]))
        return Sdp(
            cost=np.array(self.cost, dtype=float),
            equations=sparse.csr_array(np.vstack([*self.equations, np.eye(count)[0]])),
            sizes=np.array([len(block) for block in blocks], dtype=np.intp),
            slots=np.concatenate(slots),
            first_slot=np.array(first),
            shift=sparse.csr_array(np.vstack(forms)),
            cliques=np.zeros(len(blocks), dtype=np.intp),
        )

    def by_clarabel(self):
        y = cp.Variable(len(self.cost))
        constraints = [y[0] == 1, *(row @ y == 0 for row in self.equations)]
        constraints += [sum(y[k] * block[:, :, k] for k in range(y.size)) >> 0 for block in self.blocks]
        return cp.Problem(cp.Minimize(self.cost @ y), constraints).solve(solver="CLARABEL")


def random_case(seed, sizes=(1, 3, 5), count=9):
    """Strictly feasible on both sides, so the optimum is attained."""
    random = np.random.default_rng(seed)
    blocks = [random.normal(size=(size, size, count)) for size in sizes]
    blocks = [block + block.transpose(1, 0, 2) for block in blocks]
    for block in blocks:
        block[:, :, 0] = np.eye(len(block))
    equations = random.normal(size=(2, count)) * (np.arange(count) > 0)
    return Case(sum(np.trace(block) for block in blocks) + equations[0], blocks, list(equations))


def with_unseen(case, extra=4):
    """The same program in more unknowns: each occurs in the blocks, but some combinations do not."""
    count = len(case.cost)
    mixing = linalg.block_diag(1.0, np.random.default_rng(0).normal(size=(count - 1, count - 1 + extra)))
    return Case(case.cost @ mixing, [b @ mixing for b in case.blocks], [e @ mixing for e in case.equations])


def planted(seed):
    """A complementary pair whose ranks add up to less than the size, so the optimum is degenerate."""
    random = np.random.default_rng(seed)
    (block,), axes = random_case(seed, (5,), 7).blocks, linalg.qr(random.normal(size=(5, 5)))[0]
    best = np.append(1.0, random.normal(size=6))
    block[:, :, 0] += axes[:, :2] @ axes[:, :2].T - block @ best
    cost = np.tensordot(axes[:, 3:] @ axes[:, 3:].T, block) + seed * np.eye(7)[0]
    return Case(cost, [block]), float(seed)


ONE, A, B, C, D = np.eye(5)
HANKEL = [[ONE, A, B], [A, B, C], [B, C, D]]

SOLVABLE = {
    "two minimizers of x^4 - 2 x^2": (Case(D - 2 * B, [HANKEL]), -1),
    "linear": (Case(A + 2 * B, [[[A - ONE]], [[B - 3 * ONE]]]), 7),
    "repeated equations and blocks": (Case(A, [HANKEL] * 2, [B - ONE, 2 * B - 2 * ONE, D - 2 * ONE]), -1),
    "no cost": (Case(0 * A, [HANKEL]), 0),
    "no interior": (Case(B, [[[A]], [[-A]], [[ONE, B], [B, ONE + A]]]), -1),
    "a block of zeros": (Case(A, [[[A + ONE]], np.zeros((2, 2, 5))]), -1),
    "nothing free": (Case(D, [HANKEL], [A, B - ONE, C, D - 3 * ONE]), 3),
    "no blocks": (Case(A, [], [A - 2 * ONE]), 2),
    "only a sum is seen": (Case(A + B + C + D, [[[A + B + C + D - ONE]]]), 1),
    **{f"degenerate {seed}": planted(seed) for seed in range(2)},
    **{f"random {seed}": (case := random_case(seed), case.by_clarabel()) for seed in range(4)},
    **{f"unseen {seed}": (with_unseen(case := random_case(seed)), case.by_clarabel()) for seed in range(3)},
    "more unknowns than entries": (with_unseen(random_case(0), 40), random_case(0).by_clarabel()),
}

INFEASIBLE = {
    "linear": Case(A, [[[A - ONE]], [[-A]]]),
    "negative variance": Case(A, [HANKEL], [A - 2 * ONE, B - ONE]),
    "equations alone": Case(A, [HANKEL], [A - ONE, A - 2 * ONE]),
    "nothing free": Case(A, [HANKEL], [A, B + ONE, C, D]),
}

UNBOUNDED = {
    "linear": Case(-A, [[[A]]]),
    "-x^4": Case(-D, [HANKEL]),
    "along a combination that no block sees": Case(A, [[[A + B + C + D]]]),
    "no blocks": Case(A, []),
}


BACKENDS = ["auto", "schur", "splitting", "clarabel", "scs", "schur, as for large programs"]


@pytest.fixture(params=BACKENDS)
def backend(request, monkeypatch):
    name, _, large = request.param.partition(",")
    if large:
        monkeypatch.setattr(square_root, "SMALL_WORK", 0)
    return backend_for(name)


def dual_residual(sdp, solution, cost):
    return cost - sdp.adjoint(sdp.gram(solution.factors)) - solution.multipliers @ sdp.equations


@pytest.mark.slow
@pytest.mark.parametrize("name", SOLVABLE)
def test_both_sides_are_feasible_and_meet_at_the_optimum(backend, name):
    case, optimum = SOLVABLE[name]
    sdp = case.sdp()
    solution = backend.solve(sdp)
    # Clarabel is asked for ten digits, and sometimes ends just short of them.
    assert solution.outcome is Outcome.SOLVED or (backend.name, solution.outcome) == ("clarabel", "stalled")
    moments = solution.moments
    assert [sdp.cost @ moments, solution.multipliers[-1]] == pytest.approx([optimum] * 2, abs=1e-5)
    assert sdp.equations @ moments == pytest.approx([0] * len(case.equations) + [1], abs=1e-8)
    assert all(np.linalg.eigvalsh(np.array(block) @ moments)[0] > -1e-6 for block in case.blocks)
    assert dual_residual(sdp, solution, sdp.cost) == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("name", INFEASIBLE)
def test_infeasibility_comes_with_a_ray(backend, name):
    sdp = INFEASIBLE[name].sdp()
    solution = backend.solve(sdp)
    assert solution.outcome is Outcome.INFEASIBLE
    assert np.abs(dual_residual(sdp, solution, 0.0)).max() < 1e-6 * solution.multipliers[-1]


@pytest.mark.parametrize("name", UNBOUNDED)
def test_unbounded_programs(backend, name):
    assert backend.solve(UNBOUNDED[name].sdp()).outcome is Outcome.UNBOUNDED


@pytest.mark.parametrize("name", ["schur", "clarabel", "scs"])
def test_a_cost_that_no_block_sees_is_unbounded_only_if_the_program_is_feasible(name):
    solve = backend_for(name).solve
    assert solve(Case(A + B, [[[A]]]).sdp()).outcome is Outcome.UNBOUNDED
    assert solve(Case(A - B, [[[A + B - ONE]], [[-A - B]]]).sdp()).outcome is Outcome.INFEASIBLE
    rounded = solve(Case(A + 1e-7 * B, [[[A]]]).sdp())
    assert (rounded.outcome, rounded.accuracy) == (Outcome.SOLVED, pytest.approx(1e-7))


@pytest.mark.parametrize("name", ["random 0", "unseen 1", "more unknowns than entries"])
@pytest.mark.parametrize("backend", [name for name in BACKENDS if name != "splitting"], indirect=True)
def test_the_restored_dual_satisfies_its_equations_to_rounding(backend, name):
    case, optimum = SOLVABLE[name]
    solution = backend.solve(sdp := case.sdp(), accurate=True).restored()
    assert dual_residual(sdp, solution, sdp.cost) == pytest.approx(0, abs=1e-11)
    assert solution.multipliers[-1] == pytest.approx(optimum, abs=1e-6)


def test_cvxpy_builds_our_newton_system_only_to_restore(monkeypatch):
    built, build = [], square_root.NewtonSystem.__init__
    monkeypatch.setattr(square_root.NewtonSystem, "__init__", lambda *given: built.append(build(*given)))
    solution = backend_for("clarabel").solve(random_case(0).sdp())
    assert not built
    solution.restored()
    assert built


@dataclass
class Fixed:
    """A back end that always gives the same answer."""

    outcome: Outcome
    accuracy: float
    name: str = "fixed"

    def cost(self, shape):
        return Cost()

    def solve(self, sdp, deadline=np.inf, report=print, *, accurate=False):
        return Solution(self.outcome, self.name, accuracy=self.accuracy)


@pytest.mark.parametrize(
    ("first", "solver"),
    [
        (Fixed(Outcome.FAILED, np.inf), "clarabel"),
        (Fixed(Outcome.STALLED, 1e-2), "clarabel"),
        (Fixed(Outcome.STALLED, 1e-5), "fixed"),
        (Fixed(Outcome.OUT_OF_TIME, 1.0), "fixed"),
    ],
)
def test_auto_asks_clarabel_only_after_a_failure(first, solver):
    assert Auto(first).solve(random_case(0).sdp()).solver == solver


def test_auto_keeps_the_first_answer_if_the_second_is_worse_or_too_costly():
    stalled = Fixed(Outcome.STALLED, 1e-2, "first")
    assert Auto(stalled, Fixed(Outcome.FAILED, np.inf)).solve(random_case(0).sdp()).solver == "first"
    assert Auto(stalled, Fixed(Outcome.SOLVED, 0.0)).solve(random_case(0, (60,)).sdp()).solver == "first"


def test_back_ends_by_name_or_as_objects():
    assert [backend_for(name).name for name in ("AUTO", "Schur", "SCS")] == ["auto", "schur", "scs"]
    assert backend_for(own := Fixed(Outcome.FAILED, np.inf)) is own
    assert pickle.loads(pickle.dumps(backend_for("auto"))) == backend_for("auto")


@pytest.mark.parametrize("solver", ["osqp", "", None, 3, Auto])
def test_anything_else_is_refused_with_the_choices(solver):
    with pytest.raises(mr.InputError, match=r"not an installed semidefinite solver; .*auto, schur, .*scs"):
        backend_for(solver)


def test_a_failing_solver_of_cvxpy_is_an_outcome():
    assert cvxpy_backend.Cvxpy("osqp").solve(random_case(0).sdp()).outcome is Outcome.FAILED


def test_shapes_add_and_each_back_end_prices_them():
    small, large = (
        Shape((Blocks(size, 1, 1, 2),), (Unknowns(9 * size, 8 * size, size),)) for size in (6, 90)
    )
    assert ((small + large).moments, (small + large).largest_block, Shape().largest_block) == (864, 90, 0)
    ours, clarabel, scs = (backend_for(name).cost for name in ("schur", "clarabel", "scs"))
    assert ours(small + large).seconds == pytest.approx(ours(small).seconds + ours(large).seconds)
    assert ours(large).memory == scs(large).memory < clarabel(large).memory


def test_a_small_solve_loads_neither_cvxpy_nor_numba():
    program = (
        "import sys, moment_relax as mr; mr.minimize('x^4 - x', ['x^2 <= 4']);"
        "assert not {'cvxpy', 'numba'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", program], check=True)
