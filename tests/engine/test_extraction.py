"""Ranks, flatness and atoms, on the moments of measures that are known."""

from itertools import product

import numpy as np
import pytest

from moment_relax.extraction import atoms
from moment_relax.extraction.atoms import Truncations, spread
from moment_relax.extraction.cliques import join, sample
from moment_relax.extraction.flatness import flat_orders, numerical_rank


def moments_of(points, weights=None, known=lambda monomial: True):
    """By the definition: the weighted sum of each monomial over the points."""
    points = np.array(points, dtype=float)
    weights = np.full(len(points), 1 / len(points)) if weights is None else np.array(weights)

    def moments(exponents):
        monomials = [[variable for variable in row if variable >= 0] for row in exponents.tolist()]
        return np.array([weights @ points[:, m].prod(axis=1) if known(m) else np.nan for m in monomials])

    return moments


@pytest.mark.parametrize(
    ("eigenvalues", "rank"),
    [
        ([1, 0.5, 0.1], 3),
        ([1, 0.5, 1e-8, 1e-9], 2),
        ([1e6, 1e-2, -1e-2], 1),
        ([1, 5e-4, 1e-12], 2),
        ([1, 1e-2, 1e-4, 1e-6, 1e-8, 1e-10], 5),
        ([0, 0], 0),
        ([-1, -2], 0),
    ],
)
def test_the_rank_ends_at_a_drop_to_noise(eigenvalues, rank):
    axes = np.linalg.qr(np.random.default_rng(0).normal(size=(len(eigenvalues),) * 2))[0]
    assert numerical_rank(axes * eigenvalues @ axes.T) == rank


def test_flat_orders_are_where_the_rank_repeats():
    assert [flat_orders(ranks) for ranks in ([1], [1, 3, 6], [1, 1, 1], [1, 3, 3, 5])] == [
        [],
        [],
        [1, 2],
        [2],
    ]


@pytest.mark.parametrize(
    ("points", "ranks"),
    [
        ([[0.3, -0.7]], (1, 1, 1, 1)),
        ([[-1, -1], [0, 0], [1, 1]], (1, 2, 3, 3)),
        ([[1, 1], [1, -1], [-1, 1], [-1, -1]], (1, 3, 4, 4)),
        ([[np.cos(angle), np.sin(angle)] for angle in np.arange(12) * np.pi / 6], (1, 3, 5, 7)),
    ],
)
def test_ranks_are_the_dimensions_of_the_polynomials_on_the_points(points, ranks, same_points):
    truncations = Truncations.of(moments_of(points), (0, 1), 3)
    assert truncations.ranks == ranks
    if ranks[-1] == len(points):
        same_points(truncations.flat_atoms(), points)
    else:
        assert truncations.flat_atoms() is None


@pytest.mark.parametrize(("size", "count", "order"), [(1, 3, 3), (2, 5, 3), (4, 4, 2)])
@pytest.mark.parametrize("noise", [0, 1e-10])
def test_atoms_and_weights_of_random_measures(size, count, order, noise, same_points, monkeypatch):
    monkeypatch.setattr(atoms, "ENTRIES_AT_ONCE", 20)
    random = np.random.default_rng(count)
    points, weights = random.uniform(-1, 1, (count, size)), random.uniform(0.5, 2, count)
    dust = random.uniform(-1, 1, (30, size))
    moments = moments_of([*points, *dust], [*weights, *[noise / 30] * 30])
    found = Truncations.of(moments, tuple(range(size)), order).atoms(order)
    same_points(np.column_stack(found), np.column_stack([points, weights]), 1e-6)


def test_a_clique_sees_the_projection_of_the_measure(same_points):
    moments = moments_of([[1, 5, 2], [1, -5, 2], [0, 5, -1]])
    same_points(Truncations.of(moments, (0, 2), 2).flat_atoms(), [[1, 2], [0, -1]])


def test_signs_need_no_squares_in_the_basis(same_points):
    points = [[1, 1, -1], [-1, 1, 1], [1, -1, 1]]
    truncations = Truncations.of(moments_of(points), (0, 1, 2), 2, dict.fromkeys(range(3), 2))
    assert [len(matrix) for matrix in truncations.matrices] == [1, 4, 7]
    same_points(truncations.flat_atoms(), points)


def test_truncations_end_where_moments_are_unknown():
    moments = moments_of([[0], [1]], known=lambda monomial: len(monomial) <= 3)
    assert Truncations.of(moments, (0,), 3).ranks == (1, 2)


def test_a_measure_without_mass_has_no_atoms_and_no_spread():
    moments = moments_of([[1, 2]], [0])
    assert Truncations.of(moments, (0, 1), 1).flat_atoms().shape == (0, 2)
    assert spread(moments, 2) is None


@pytest.mark.parametrize("seed", range(4))
def test_joining_cliques_against_all_combinations(seed, same_points):
    cliques, random = [(0, 1, 2), (2, 3), (1, 2, 4), (5,)], np.random.default_rng(seed)
    chosen = random.integers(0, 3, (4, 6))
    parts = [{tuple(point) for point in chosen[:, clique].tolist()} for clique in cliques]
    expected = [
        point
        for point in product(range(3), repeat=6)
        if all(tuple(point[v] for v in clique) in part for clique, part in zip(cliques, parts, strict=True))
    ]
    noisy = [np.array(sorted(part)) + random.uniform(-1e-8, 1e-8) for part in parts]
    points, whole = join(cliques, noisy, 6, 1e-6, 1000)
    same_points(points, expected)
    assert whole
    few, whole = join(cliques, noisy, 6, 1e-6, 2)
    assert (len(few), whole) == (2, False)
    assert set(map(tuple, few.round().tolist())) <= set(expected)


def test_cliques_that_disagree_join_to_nothing():
    points, _ = join([(0, 1), (1, 2)], [np.array([[0.0, 1.0]]), np.array([[2.0, 3.0]])], 3, 1e-6, 10)
    assert points.shape == (0, 3)


def test_the_spread_is_that_of_the_normalized_measure():
    mean, deviation = spread(
        moments_of([[1, 7, 0], [5, 7, 0]], [6, 2], lambda monomial: 2 not in monomial), 3
    )
    assert mean == pytest.approx([2, 7, 0])
    assert deviation[:2] == pytest.approx([3**0.5, 0])
    assert 3**-0.5 <= deviation[2] <= 1


def test_samples_have_the_mean_and_each_cliques_covariance():
    random, cliques = np.random.default_rng(0), [(0, 1), (1, 2, 3)]
    points = random.normal(size=(9, 4)) @ random.uniform(-0.5, 0.5, (4, 4)) + 1
    drawn = sample(moments_of(points, [2] * 9), cliques, 4, 40_000, random)
    assert drawn[0] == pytest.approx(points.mean(axis=0))
    for clique in cliques:
        assert np.cov(drawn[:, clique].T) == pytest.approx(np.cov(points[:, clique].T, bias=True), abs=0.02)
