"""Each factorization against plain dense linear algebra, and against another solver."""

import numpy as np
import pytest
from scipy import linalg

import moment_relax as mr
from moment_relax.sdp import threads
from moment_relax.sdp.interior_point import dense, fronts, sparse
from moment_relax.sdp.interior_point.method import run_interior_point
from moment_relax.sdp.interior_point.scaling import NesterovTodd
from moment_relax.sdp.interior_point.schur import TinySchur
from moment_relax.sdp.interior_point.sparse import SparseSystem
from moment_relax.sdp.interior_point.square_root import SquareRootSystem
from moment_relax.sdp.subspace import Echelon, Inconsistent, Projection

PROBLEM = mr.Problem(
    "a*b^2 - b*c + c*d^3 + d*e - e*f + f + a",
    [
        "a^2 + b^2 <= 2",
        "b^2 + c^2 + b*c == 1",
        "d^2 == 1",
        "c*d >= -0.9",
        mr.psd([["1", "e"], ["e", "2 - f^2 - e"]]),
    ],
)


@pytest.fixture(
    params=["square root", "numpy", "compiled", "fronts", "fronts with large blocks", "fronts with leaves"]
)
def system(request, monkeypatch):
    sdp = mr.relax(PROBLEM, 3, sparsity="correlative")._assembly.sdp
    if "leaves" in request.param:  # and with threads for all that can be shared
        for module, name in [(fronts, "LEAF_PIVOTS"), (sparse, "LEAF_PIVOTS"), (sparse, "MANY_LEAVES")]:
            monkeypatch.setattr(module, name, 1)
        monkeypatch.setattr(threads.cores, "threads_allowed", 2)
        monkeypatch.setattr(threads, "WORTH_THREADS", 0)
    monkeypatch.setattr(dense, "WORTH_COMPILING", 0 if request.param == "compiled" else np.inf)
    monkeypatch.setattr(fronts, "FEWEST_PIVOTS", 1)
    monkeypatch.setattr(fronts, "BATCH", 7)
    monkeypatch.setattr(sparse, "LARGE_BLOCK", 2 if "large" in request.param else np.inf)
    if "fronts" in request.param:
        system = SparseSystem(sdp, Projection(sdp), fronts.plan_fronts(sdp))
        assert bool(system._leaves) == ("leaves" in request.param)
        return system
    return (SquareRootSystem if request.param == "square root" else dense.DenseSystem)(sdp, Echelon(sdp))


def test_one_unrefined_solve_satisfies_the_newton_equations(system):
    random, sdp = np.random.default_rng(0), system.sdp
    unit = NesterovTodd.identity(sdp)
    primal, dual, target = (sdp.gram(random.normal(size=len(sdp.slots))) + unit.point for _ in range(3))
    system.factor(scaling := unit.moved(primal, dual))
    balance = system.adjoint(dual)
    free, found = system.solve(target, balance, np.inf)
    assert found == pytest.approx(target - scaling.scale(system.apply(free)), abs=1e-8)
    assert system.adjoint(scaling.unscale(found)) == pytest.approx(balance, abs=1e-7)
    assert sdp.equations @ system.subspace.expand(free) == pytest.approx(0, abs=1e-9)


def test_the_optimum_agrees_with_clarabel(system):
    relaxation = mr.relax(PROBLEM, 3, sparsity="correlative")
    solution = run_interior_point(system, np.inf, lambda text: None)
    assert solution.outcome == "solved"
    expected = relaxation.to_cvxpy().solve(solver="CLARABEL")
    assert relaxation._presolved.value(solution.multipliers[-1]) == pytest.approx(expected, abs=1e-5)


def test_correctors_reach_the_same_optimum_in_fewer_steps(system):
    solutions = []
    for system.correctors in (0, 3):
        system.scaling = NesterovTodd.identity(system.sdp)
        solutions.append(run_interior_point(system, np.inf, lambda text: None))
    plain, corrected = solutions
    assert corrected.outcome == "solved" and corrected.iterations < plain.iterations
    assert corrected.multipliers[-1] == pytest.approx(plain.multipliers[-1], abs=1e-6)


def test_a_corrected_solve_is_restored_to_its_dual_equations(system):
    system.correctors, sdp = 5, system.sdp
    solution = run_interior_point(system, np.inf, lambda text: None).restored()
    found = sdp.adjoint(sdp.gram(solution.factors)) + solution.multipliers @ sdp.equations
    assert found == pytest.approx(sdp.cost, abs=1e-11)


@pytest.mark.parametrize(
    ("constraints", "outcome"),
    [(["x^2 + y^2 <= 1", "x*y >= 1"], "infeasible"), (["x^2 <= y^2"], "unbounded")],
)
def test_correctors_also_end_in_rays(constraints, outcome):
    sdp = mr.relax(mr.Problem("x^2 - 2*y^2", constraints), 1)._assembly.sdp
    system = dense.DenseSystem(sdp, Echelon(sdp))
    system.correctors = 3
    assert run_interior_point(system, np.inf, lambda text: None).outcome == outcome


def test_tiny_blocks_give_the_schur_matrix_of_the_definition():
    sdp, random = mr.relax(PROBLEM, 2, sparsity="term")._assembly.sdp, np.random.default_rng(0)
    tiny, weights = TinySchur(sdp, sdp.shift), sdp.gram(random.normal(size=len(sdp.slots)))
    found, expected = np.zeros((2, len(sdp.cost), len(sdp.cost)))
    tiny.write_to(found, weights)
    taken = np.delete(np.arange(len(sdp.sizes)), tiny.others)
    for number in taken:
        w, forms = sdp.block(weights, number), sdp.shift[sdp.block(sdp.slots, number).ravel()].toarray()
        expected += forms.T @ np.kron(w, w) @ forms
    assert len(set(sdp.sizes[taken])) > 2 and found == pytest.approx(expected)


@pytest.mark.parametrize("trusted, precision", [(3e-3, np.float32), (0.0, np.float64)])
def test_single_precision_is_refined_or_given_up(monkeypatch, trusted, precision):
    for name, value in {"WORTH_COMPILING": 0, "WORTH_SINGLE": 0, "TRUSTED": trusted}.items():
        monkeypatch.setattr(dense, name, value)
    relaxation = mr.relax(PROBLEM, 3, sparsity="correlative")
    sdp = relaxation._assembly.sdp
    system = dense.DenseSystem(sdp, Echelon(sdp))
    system.factor(unit := NesterovTodd.identity(sdp))
    assert system._root.dtype == precision
    balance = system.adjoint(sdp.gram(np.random.default_rng(0).normal(size=len(sdp.slots))))
    assert system.adjoint(system.solve(unit.point, balance, 1e-11)[1]) == pytest.approx(balance, abs=1e-10)
    value = run_interior_point(system, np.inf, lambda text: None).multipliers[-1]
    expected = relaxation.to_cvxpy().solve(solver="CLARABEL")
    assert relaxation._presolved.value(value) == pytest.approx(expected, abs=1e-5)


def test_batches_of_equations_reveal_the_rank_across_scales():
    random = np.random.default_rng(0)
    pivots = random.normal(size=(300, 150)) * np.logspace(0, -5, 150) @ random.normal(size=(150, 200)) / 100
    matrix = np.hstack([pivots, pivots[:, :30] + random.normal(size=(300, 4)) @ random.normal(size=(4, 30))])
    own, others = fronts._reduce(matrix.copy(), 200)
    rest, _ = fronts._reduce(others, 30)
    assert (len(own), len(rest)) == (150, 4)
    null = linalg.null_space(matrix, rcond=1e-12)
    assert own @ null == pytest.approx(0, abs=1e-6)
    assert rest @ null[200:] == pytest.approx(0, abs=1e-9)


def ring_of_balances(size, seed):
    """Each equation holds the products of a variable with two neighbours, and the last one all squares."""
    random, x = np.random.default_rng(seed), mr.variables("x", size)
    point, weights = random.uniform(0.3, 0.9, size), random.uniform(0.5, 2, (2, size))

    def rows(x):
        return [x[i] * (weights[0, i] * x[i - 1] - weights[1, i] * x[i - 2]) for i in range(0, size, 2)] + [
            x @ x
        ]

    equations = [row == side for row, side in zip(rows(x), rows(point), strict=True)]
    sums = [x[1:] @ x[:-1] <= point[1:] @ point[:-1] + 1, x[:20].sum() >= point[:20].sum() - 1]
    objective = sum(cost * x[i] * x[i - 1] + x[i] / 10 for i, cost in enumerate(random.normal(size=size)))
    return mr.Problem(objective, [*equations, equations[0], *sums, x >= -1, x <= 1])


@pytest.mark.parametrize(("seed", "pivots"), [(0, 1), (1, 8), (2, 30)])
def test_links_give_the_step_and_the_optimum_of_solved_equations(seed, pivots, monkeypatch):
    monkeypatch.setattr(fronts, "FEWEST_PIVOTS", pivots)
    monkeypatch.setattr(fronts, "WORTH_LINKS", 0)
    sdp = mr.relax(ring_of_balances(40, seed), 1, sparsity="correlative")._assembly.sdp
    linked, plain = (
        SparseSystem(sdp, Projection(sdp), fronts.plan_fronts(sdp)),
        dense.DenseSystem(sdp, Echelon(sdp)),
    )
    assert linked._links and linked._softened
    test_one_unrefined_solve_satisfies_the_newton_equations(linked)
    linked.scaling = plain.scaling
    found, expected = (run_interior_point(own, np.inf, lambda text: None) for own in (linked, plain))
    assert found.outcome == "solved"
    assert found.multipliers[-1] == pytest.approx(expected.multipliers[-1], abs=1e-6)
    assert sdp.cost - sdp.adjoint(sdp.gram(found.factors)) == pytest.approx(
        found.multipliers @ sdp.equations, abs=1e-6
    )


def test_constraints_in_all_variables_make_no_large_front():
    sdp = mr.relax(ring_of_balances(300, 0), 1, sparsity="correlative")._assembly.sdp
    assert max(len(front.moments) for front in fronts.plan_fronts(sdp)) < 150


def test_the_projection_finds_equations_that_leave_no_mass():
    relaxation = mr.relax(mr.Problem("x*y", ["x^2 + y^2 == 1", "x^2 + y^2 + y*z == 2", "y*z == 3"]), 1)
    sdp = relaxation._assembly.sdp
    with pytest.raises(Inconsistent) as raised:
        Projection(sdp)
    multipliers = raised.value.multipliers
    assert multipliers[-1] > 0
    assert multipliers / multipliers[-1] @ sdp.equations == pytest.approx(0, abs=1e-6)
