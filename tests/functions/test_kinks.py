"""Sums of many maxima and minima in few variables, against dense grids and the enumeration of inliers."""

from itertools import product

import numpy as np
import pytest

import moment_relax as mr


def assert_proved(result, problem, attained):
    """Some feasible point has the ``attained`` value."""
    verified = result.certificate.verify(problem)
    assert result.status == "optimal" and verified
    assert max(result.bound, verified.bound) <= attained + 1e-12
    assert verified.value == pytest.approx(result.value, abs=1e-9)


def test_truncated_squares_on_a_sphere_find_the_best_inliers():
    random, cap, q = np.random.default_rng(0), 0.01, mr.variables("q", 4)
    planes = random.normal(size=(8, 2, 4))
    truth = random.normal(size=4)
    planes[:4] -= 0.99 * (planes[:4] @ truth)[..., None] * truth / (truth @ truth)
    forms = (planes.swapaxes(1, 2) @ planes).round(6)
    subsets = np.array(list(product([0, 1], repeat=len(forms))))
    least = np.linalg.eigvalsh(np.tensordot(subsets, forms, 1))[:, 0] + cap * (1 - subsets).sum(axis=1)
    problem = mr.Problem(sum(np.minimum(q @ form @ q, cap) for form in forms), [q @ q == 1])
    result = mr.solve(problem)
    assert_proved(result, problem, least.min())
    assert result.value == pytest.approx(least.min(), abs=1e-9) and result.order == 0
    assert result.complete and len(result.points) == 2


LOSSES = {
    "squares": lambda a, b: np.minimum(a**2, 0.25),
    "absolute values": lambda a, b: np.minimum(abs(a), 0.5),
    "minima": np.minimum,
    "both": lambda a, b: np.minimum(a, b) + 2 * np.maximum(a + b, 0),
    "nested": lambda a, b: np.maximum(np.minimum(a, 1), -1) ** 2 + b,
}


@pytest.mark.parametrize("on_circle", [False, True])
@pytest.mark.parametrize(("seed", "name"), list(enumerate(LOSSES)))
def test_no_point_of_a_grid_is_below_the_bound(seed, name, on_circle):
    coefficients = np.random.default_rng([seed, on_circle]).normal(size=(7, 2, 6)).round(1)

    def objective(u, v):
        terms = [1, u, v, u * u, u * v, v * v]
        pieces = (
            [sum(c * term for c, term in zip(row, terms, strict=True)) for row in own] for own in coefficients
        )
        return sum(LOSSES[name](*own) for own in pieces)

    x, angles = mr.variables("x", 2), np.linspace(0, 2 * np.pi, 100_000)
    grid = (np.cos(angles), np.sin(angles)) if on_circle else np.meshgrid(*[np.linspace(-1, 1, 301)] * 2)
    problem = mr.Problem(objective(*x), [x @ x == 1] if on_circle else [x >= -1, x <= 1])
    result = mr.solve(problem, optimizers="one")
    assert_proved(result, problem, objective(*grid).min())
    assert result.certificate.subdivision and objective(*result[x]) == pytest.approx(result.value, abs=1e-9)
