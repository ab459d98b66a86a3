"""The first-order back end: against the interior-point method, exact verification, and enumeration."""

from dataclasses import replace
from itertools import combinations_with_replacement, product

import numpy as np
import pytest

import moment_relax as mr
from moment_relax.sdp import Outcome, backend_for
from moment_relax.sdp.anderson import Anderson
from moment_relax.sdp.splitting import Splitting, affine, cones, method


def quartic(size, seed, sets="<="):
    random, names = np.random.default_rng(seed), [f"x{i}" for i in range(size)]
    monomials = [m for degree in range(1, 5) for m in combinations_with_replacement(names, degree)]
    objective = " ".join(f"{random.normal():+.3f}*{'*'.join(m)}" for m in monomials)
    ball = " + ".join(f"{x}^2" for x in names)
    return mr.Problem(objective, [f"-1 <= {x} <= 1" for x in names] if sets == "box" else f"{ball} {sets} 1")


@pytest.mark.parametrize("sets", ["<=", "==", "box"])
@pytest.mark.parametrize("seed", range(2))
def test_the_bound_is_that_of_the_interior_point_method_and_verifies(seed, sets):
    problem = quartic(4, seed, sets)
    quick, thorough = (mr.solve(problem, order=2, solver=name) for name in ("splitting", "schur"))
    assert quick.history[-1].solver == "splitting"
    assert quick.bound == pytest.approx(thorough.bound, abs=1e-4)
    assert quick.bound <= thorough.value
    assert quick.certificate.verify()


@pytest.mark.parametrize("steps", [1, 5, 20, 60])
@pytest.mark.parametrize("seed", range(3))
def test_the_bound_is_valid_at_any_step(seed, steps):
    random = np.random.default_rng(seed)
    form = np.triu(random.integers(-9, 10, (8, 8)), 1)
    objective = " + ".join(f"{form[i, j]}*x{i}*x{j}" for i in range(8) for j in range(8)) + " + x0"
    least = min(np.array(x) @ form @ x + x[0] for x in product((-1, 1), repeat=8))
    result = mr.minimize(objective, [f"x{i}^2 == 1" for i in range(8)], order=2, solver=Splitting(steps))
    assert -np.inf < result.bound <= least <= result.value
    assert result.status == "bound" or result.value == least
    assert result.certificate.verify().bound <= least


@pytest.mark.parametrize(("seconds", "outcome"), [(200.0, "solved"), (0.0, "failed")])
def test_a_factorization_that_may_be_too_long_is_begun_only_after_a_trial(seconds, outcome, monkeypatch):
    monkeypatch.setattr(affine, "ends_in_time", lambda matrix: False)
    monkeypatch.setattr(affine, "seconds_to_abandon", lambda: seconds)
    result = mr.solve(quartic(12, 0), order=2, solver="splitting", optimizers="one")
    assert result.history[0].outcome.startswith(outcome) and result.bound <= result.value


def test_auto_splits_a_dense_quartic_and_proves_the_list():
    result = mr.solve(quartic(14, 0), optimizers="all")
    assert (result.status, result.complete, result.history[-1].solver) == ("optimal", True, "splitting")
    assert result.certificate.verify()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "seed", "box", "solver"),
    [(16, 2, 0, "splitting"), (16, 2, 100, "splitting"), (10, 1, 0, "schur")],
)
def test_a_dense_quartic_in_a_wide_box_is_solved_in_a_close_frame(size, seed, box, solver):
    """Without a box, a cutoff proves one. In the last case splitting stalls, which is not the box's fault."""
    random, x = np.random.default_rng(seed), mr.variables("x", size)
    monomials = [list(m) for d in (1, 2, 3) for m in combinations_with_replacement(range(size), d)]
    weights = random.normal(size=len(monomials)).round(4)
    objective = (x**4).sum() + sum(c * x[m].prod() for c, m in zip(weights, monomials, strict=True))
    result = mr.minimize(objective, [x <= box, x >= -box] if box else [], max_order=2, optimizers="one")
    assert (result.status, result.nodes, result.history[-1].solver) == ("optimal", 1, solver)
    assert result.certificate.verify()


def test_a_large_block_is_checked_without_the_wide_type(monkeypatch):
    from moment_relax.proofs import floating

    problem = quartic(5, 1)
    plain = mr.solve(problem, order=2).bound
    monkeypatch.setattr(floating, "LARGE_BLOCK", 2)
    assert mr.solve(problem, order=2).bound == pytest.approx(plain, abs=1e-12)


@pytest.mark.parametrize("seed", range(3))
def test_the_split_product_is_within_its_stated_error(seed, monkeypatch):
    from fractions import Fraction

    from moment_relax.proofs import floating

    monkeypatch.setattr(floating, "LARGE_BLOCK", 2)
    sdp, random = mr.relax(mr.Problem("x^4 + y^4 + x*y"), 2)._assembly.sdp, np.random.default_rng(seed)
    factors = random.normal(size=36) * 10.0 ** random.integers(-12, 12, 36)
    gram, errors = floating._wide_gram(sdp, factors)
    rows = np.array([Fraction(value) for value in factors]).reshape(6, 6)
    exact, sizes = (rows @ rows.T).ravel(), (abs(rows) @ abs(rows).T).ravel()
    for found, true, error, size in zip(gram, exact, errors, sizes, strict=True):
        allowed = Fraction(error) + 3 * Fraction(float(np.finfo(np.longdouble).eps)) * size
        assert abs(Fraction(*found.as_integer_ratio()) - true) <= allowed


@pytest.mark.slow
def test_followed_eigenvectors_give_the_positive_part_also_when_its_rank_jumps():
    random, follower = np.random.default_rng(0), cones._Follower(150)
    axes = np.linalg.qr(random.normal(size=(150, 150)))[0]
    values = np.append([3.0, 1.0], -random.uniform(0.1, 2, 148))
    for step in range(1, 21):
        values[2 + np.argmin(values[2:])] *= -1 if step == 10 else 1
        noise = random.normal(size=(150, 150)) * 1e-4
        matrix = axes * values @ axes.T + noise + noise.T
        found, (spectrum, vectors) = follower.positive_part(matrix, 1e-6), np.linalg.eigh(matrix)
        assert found == pytest.approx(vectors * np.maximum(spectrum, 0) @ vectors.T, abs=1e-5)


@pytest.mark.parametrize("size", [40, 200])
@pytest.mark.parametrize("error", [1e-9, 1e-3], ids=["double", "single"])
def test_the_positive_part_is_found_whatever_its_last_rank_was(size, error):
    random, follower = np.random.default_rng(size), cones._Follower(size)
    for rank in (size, 0, 0, 1, 1, size // 2, 5, 5, size, 1, 2, size // 6, size // 6, 0, size - 1):
        axes = np.linalg.qr(random.normal(size=(size, size)))[0]
        values = random.uniform(0.1, 2, size) * np.where(np.arange(size) < rank, 1, -1)
        follower._steps = -1  # the next step is one that checks for missed eigenvalues
        found = follower.positive_part(axes * values @ axes.T, error)
        assert np.linalg.norm(found - axes * np.maximum(values, 0) @ axes.T, 2) <= 4 * error


def test_anderson_solves_a_linear_system_in_about_as_many_steps_as_it_has_unknowns():
    rates, point, anderson = np.logspace(-2, 0, 6), np.zeros(6), Anderson(6, 16)
    for _ in range(30):
        point = anderson.step(point, rates * (1 - point))
    assert point == pytest.approx(1, abs=1e-6)


def test_a_caller_that_is_not_tolerant_gets_the_interior_point_method():
    from moment_relax.sdp.shape import Blocks, Shape, Unknowns

    shape = Shape((Blocks(231, 1, 1, 2),), (Unknowns(10626, 10626, 0),))
    auto, allows_first_order = backend_for("auto"), replace(shape, allows_first_order=True)
    assert auto.cost(shape) == backend_for("schur").cost(shape)
    assert auto.cost(allows_first_order) == backend_for("splitting").cost(shape)
    bound = replace(allows_first_order, cliques=(Unknowns(10626, 5000, 6000),))
    assert auto.cost(bound) == backend_for("schur").cost(bound)


def test_a_deadline_ends_the_steps():
    sdp = mr.relax(quartic(4, 0), 2)._assembly.sdp
    solution = Splitting().solve(sdp, deadline=0.0)
    assert (solution.outcome, solution.iterations) == (Outcome.OUT_OF_TIME, 1)


def test_a_drift_towards_a_far_corner_is_sped_up(monkeypatch):
    problem, options = quartic(12, 0, "box"), {"order": 2, "solver": "splitting", "optimizers": "one"}
    quick = mr.solve(problem, **options)
    monkeypatch.setattr(method, "AGAINST_DRIFT", 1.0)
    slow = mr.solve(problem, **options)
    assert quick.status == "optimal" and quick.value == pytest.approx(slow.value)
    assert quick.history[0].iterations < 0.7 * slow.history[0].iterations


def test_a_poor_known_point_does_not_leave_an_exact_relaxation_rough():
    problem = quartic(8, 1, "box")
    result = mr.solve(problem, order=2, solver="splitting", optimizers="one", start=np.zeros(8))
    assert result.status == "optimal"
    assert result.value == pytest.approx(mr.solve(problem, order=2, solver="schur").value)
