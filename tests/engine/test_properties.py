"""Seeded properties of the whole pipeline, on random problems."""

from itertools import combinations_with_replacement

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import moment_relax as mr

seeded = settings(max_examples=12, deadline=None, derandomize=True, database=None)
seeds = st.integers(0, 10**6)


def random_polynomial(random, size, degree):
    """As a template in {0}, {1}, ..., and as a function of an array of points."""
    monomials = [m for d in range(1, degree + 1) for m in combinations_with_replacement(range(size), d)]
    terms = [(random.integers(-99, 100) / 10, m) for m in monomials]
    template = " + ".join(f"({c})*" + "*".join(f"{{{i}}}" for i in m) for c, m in terms)
    return template, lambda points: sum(c * points[:, m].prod(axis=1) for c, m in terms)


def random_problem(seed, images=None):
    """A quartic on a box cut by a quadric through the origin, with its variables replaced by the images."""
    random = np.random.default_rng(seed)
    (objective, f), (constraint, g) = random_polynomial(random, 3, 4), random_polynomial(random, 3, 2)
    images = images or ["x", "y", "z"]
    constraints = [f"{constraint.format(*images)} >= -1", *(f"-1 <= {image} <= 1" for image in images)]
    return mr.Problem(objective.format(*images), constraints, ["x", "y", "z"]), f, g


@seeded
@given(seeds, st.sampled_from([{}, {"order": 2}, {"order": 2, "sparsity": "term"}]))
def test_the_bound_never_passes_a_feasible_value(seed, options):
    problem, f, g = random_problem(seed)
    samples = np.clip(np.random.default_rng(seed).uniform(-1.3, 1.3, (20_000, 3)), -1, 1)
    result = mr.solve(problem, **options)
    assert -np.inf < result.bound <= f(samples[g(samples) >= -1]).min() + 1e-12
    assert result.certificate.verify()


@seeded
@given(seeds, st.integers(1, 3), st.sampled_from([1e-3, 1.0, 1e3]), st.booleans())
def test_planted_minimizers_are_found(seed, count, scale, bounded):
    planted = np.random.default_rng(seed).permutation(np.mgrid[-4:5, -4:5].reshape(2, -1).T)[:count] * scale
    objective = "*".join(f"((x - ({a:.6g}))^2 + (y - ({b:.6g}))^2)" for a, b in planted)
    result = mr.minimize(
        f"7 + {objective}/{scale:g}^{2 * count}", [f"x^2 + y^2 <= {100 * scale**2:g}"] * bounded
    )
    assert (result.status, result.complete, result.value) == ("optimal", True, pytest.approx(7))
    assert result.points / scale == pytest.approx(np.array(sorted(map(tuple, planted))) / scale, abs=1e-8)


@seeded
@given(
    seeds,
    st.permutations(range(3)),
    st.lists(st.sampled_from([1e-3, -1.0, 1e3]), min_size=3, max_size=3),
    st.sampled_from([0, 5, -1000]),
)
def test_a_change_of_variables_does_not_change_the_answer(seed, order, scales, shift):
    images = [f"({'xyz'[j]}/({s}) - ({shift}))" for j, s in zip(order, scales, strict=True)]
    plain, moved = mr.solve(random_problem(seed)[0]), mr.solve(random_problem(seed, images)[0])
    assert plain.status == moved.status == "optimal"
    assert moved.value == pytest.approx(plain.value, rel=1e-7)
    assert (moved.complete, len(moved.points)) == (plain.complete, len(plain.points))
    assert (np.abs(moved.points[:, order] / scales - shift - plain.points[0]).max(axis=1) < 1e-7).any()


@settings(seeded, max_examples=5)
@given(seeds)
def test_solvers_agree(seed):
    objective, _ = random_polynomial(np.random.default_rng(seed), 2, 4)
    problem = mr.Problem(objective.format("x", "y"), ["x^2 + y^2 <= 1"])
    ours = mr.solve(problem, order=2, solver="schur")
    for solver in ("clarabel", "scs"):
        assert mr.solve(problem, order=2, solver=solver).bound == pytest.approx(ours.bound, abs=1e-5)
