"""Atoms count only if they give the moments back, wherever the origin is."""

from fractions import Fraction
from math import prod

import numpy as np
import pytest

import moment_relax as mr

CENTRES = (0, 3, 100, -2000, 10**5, 10**9)


def planted(random, centre, size, count):
    """Distinct points with whole coordinates near the centre, and weights."""
    cells = random.choice(9**size, count, replace=False)
    points = np.array(np.unravel_index(np.sort(cells), (9,) * size)).T - 4 + centre
    return points.tolist(), [Fraction(int(weight), 8) for weight in random.integers(1, 9, count)]


def moments_of(points, weights, degree, about=0):
    """In exact arithmetic."""
    return {
        powers: sum(
            Fraction(weight) * prod((Fraction(x) - about) ** k for x, k in zip(point, powers, strict=True))
            for point, weight in zip(points, weights, strict=True)
        )
        for powers in mr.monomials(len(points[0]), degree)
    }


@pytest.mark.parametrize("centre", CENTRES)
def test_exact_moments_give_their_atoms_wherever_they_are(centre):
    random = np.random.default_rng(abs(centre))
    for size, count in [(1, 1), (1, 2), (1, 3), (2, 2), (2, 3)]:
        points, weights = planted(random, centre, size, count)
        found = mr.atoms(moments_of(points, weights, 2 * count))
        assert found.points - centre == pytest.approx(np.array(points) - centre, abs=1e-6)
        assert found.weights == pytest.approx(list(map(float, weights)))


@pytest.mark.parametrize("seed", range(60))
def test_no_sequence_draws_false_atoms(seed):
    """Often with too few moments for the atoms, and rounded. Then a refusal is right."""
    random = np.random.default_rng(seed)
    centre, size, degree = CENTRES[seed % 5], random.integers(1, 3), int(random.integers(2, 7))
    points, weights = planted(random, centre, size, random.integers(2, 6))
    given = moments_of(points, weights, degree)
    try:
        found = mr.atoms(given if seed % 2 else {powers: float(value) for powers, value in given.items()})
    except mr.InputError:
        return
    theirs = moments_of(found.points.tolist(), found.weights.tolist(), degree, centre)
    for powers, truth in moments_of(points, weights, degree, centre).items():
        rounding = 0 if seed % 2 else 1e-14 * (2.0 * abs(centre)) ** sum(powers)
        assert abs(theirs[powers] - truth) <= 1e-5 * 4 ** sum(powers) + rounding


@pytest.mark.parametrize("mean", [0.0, 100.0, 1e4, 1e6])
def test_one_atom_has_no_variance(mean):
    with pytest.raises(mr.InputError, match="no atoms reproduce"):
        mr.atoms([1.0, mean, mean**2 + 1], "x")


@pytest.mark.parametrize("points", [[[2.0]], [[0.5, -3.0]], [[-1.0, 2.0], [1.0, 2.0]], [[1.0], [2.0]]])
def test_a_solvers_noise_is_no_atom(points):
    given, random = moments_of(points, [1.0] * len(points), 4), np.random.default_rng(0)
    noisy = {powers: float(value) + 1e-9 * random.normal() for powers, value in given.items()}
    assert mr.atoms(noisy).points == pytest.approx(np.array(points), abs=1e-6)


def least_kurtosis(mean, deviation, support=(), **options):
    mu = mr.Measure("x", support)
    known = [mu.mass == 1, mu.integral("x") == mean, mu.integral("x^2") == mean**2 + deviation**2]
    return mr.solve_moments(mu.integral(f"(x - {mean})^4"), known, **options), mu


@pytest.mark.parametrize("mean", [0, 100, -1000])
def test_the_least_fourth_moment_has_two_atoms(mean):
    result, mu = least_kurtosis(mean, 1)
    assert result.atoms(mu).points.ravel() - mean == pytest.approx([-1, 1], abs=1e-4)
    assert result.atoms(mu).weights == pytest.approx([0.5, 0.5], abs=1e-4)


@pytest.mark.parametrize("seed", range(12))
def test_no_moment_problem_draws_false_atoms(seed):
    random = np.random.default_rng(seed)
    mean, deviation = int(10 ** random.uniform(0, 5)), Fraction(int(random.integers(1, 30)), 10)
    support = [(), "x >= 0", f"-1 <= x <= {3 * mean + 9}"][seed % 3]
    result, mu = least_kurtosis(mean, deviation, support, order=2 + seed % 2)
    if result.history and result.estimate is not None and (found := result.atoms(mu)) is not None:
        central = moments_of(found.points.tolist(), found.weights.tolist(), 2, mean)
        assert list(map(float, central.values())) == pytest.approx([1, 0, deviation**2], rel=1e-3, abs=1e-3)
        assert result.evaluate(mu.integral("x")) == pytest.approx(found.weights @ found.points.ravel())


@pytest.mark.parametrize("mean", [-4920530, 2736633, 10**7])
def test_a_variance_that_floats_cannot_show_is_not_taken_for_none(mean):
    mu = mr.Measure("x", f"x >= {-2 * abs(mean) - 99}")
    known = [mu.mass == 1, mu.integral("x") == mean, mu.integral("x^2") == mean**2 + Fraction(7, 100) ** 2]
    for objective in (mu.mass, mu.integral(f"(x - {mean})^4")):
        found = mr.solve_moments(objective, known).atoms(mu)
        assert found is None or len(found.weights) > 1
