from concurrent.futures import ProcessPoolExecutor
from fractions import Fraction
from itertools import combinations, pairwise, permutations
from math import factorial
from multiprocessing import get_context

import numpy as np
import pytest
from flint import acb, acb_mat, arb, ctx, fmpq

import marx_problems as marx
from marx_problems.enumeration import krawczyk, tracker
from marx_problems.enumeration import solutions as solutions_module
from marx_problems.enumeration.balls import Balls
from marx_problems.enumeration.disjointness import height, overlapping_pairs, shadows
from marx_problems.enumeration.krawczyk import enclose
from marx_problems.enumeration.solutions import decide_convexity
from marx_problems.enumeration.system import ResonanceSystem
from marx_problems.equations import ladder_matrix
from moment_relax import InputError


def test_every_reference_case(reference, solutions):
    for harmonics, case in reference.items():
        n = len(harmonics)
        found = solutions(n) if harmonics[-1] == 2 * n else marx.all_solutions(n, harmonics)
        assert found.certified and found.complex_count == case["complex_solutions"]
        for design, row in zip(found, case["real_solutions"], strict=True):
            np.testing.assert_allclose(design.scaled, row["scaled"], rtol=0, atol=1e-12)
            for name in ("condition", "convexity_defect", "spread"):
                assert getattr(design, name) == pytest.approx(row[name], abs=1e-6)


@pytest.mark.parametrize(("n", "real"), list(enumerate([1, 2, 2, 4, 4, 12, 12, 20], 1)))
def test_counts_and_convexity_are_proved(solutions, n, real):
    found = solutions(n)
    assert (found.certified, found.complex_count, len(found)) == (True, factorial(n), real)
    assert found.convex_exists is (n <= 6)
    assert list(found.convex) == [design.is_convex for design in found]
    assert all(first < second for first, second in pairwise(found))
    b = np.array(ladder_matrix(n), dtype=float)
    for design in found:
        spectrum = np.sort(np.linalg.eigvals(b / design.k).real)
        np.testing.assert_allclose(spectrum, 4 * np.arange(1, n + 1) ** 2 - 1, rtol=1e-12)


@pytest.mark.parametrize(
    ("harmonics", "real"),
    [((4, 6, 8), 0), ((100, 102, 104, 106, 108), 0), ((2, 4, 10**6), 4), ((2, 20, 200, 2000, 20000), 120)],
)
def test_clustered_and_scattered_harmonics(harmonics, real):
    found = marx.all_solutions(len(harmonics), harmonics)
    assert found.certified and len(found) == real
    assert all(design.is_resonant for design in found)


def test_a_double_root_is_not_certified(monkeypatch):
    # No even harmonics give it, but f = (3/2, 2) is a double root for the eigenvalues 3 -+ sqrt(3).
    root = Fraction(3**0.5)
    monkeypatch.setattr(solutions_module, "target_eigenvalues", lambda _: [3 - root, 3 + root])
    found = marx.all_solutions(2)
    assert (found.certified, found.complex_count, found.convex_exists) == (False, 1, None)


def test_a_real_root_that_cannot_be_enclosed_is_listed_without_a_proof(monkeypatch, solutions):
    expected = solutions(3)
    monkeypatch.setattr(krawczyk, "INFLATION", 0.0)
    found = marx.all_solutions(3)
    assert (found.certified, found.complex_count, found.convex) == (False, 6, (None, None))
    np.testing.assert_allclose(found.k, expected.k, rtol=1e-13)


@pytest.mark.parametrize("fault", ["jumped", "lost", "chain"])
def test_crossed_and_lost_paths_are_tracked_again(monkeypatch, solutions, fault):
    expected, honest = solutions(4), tracker.track

    def faulty(system, paths, caution=1.0):
        ends, reached = honest(system, paths, caution)
        if caution == 1:
            ends[:5] = {"jumped": ends[7], "lost": np.nan, "chain": ends[1:6].copy()}[fault]
        return ends, reached

    monkeypatch.setattr(tracker, "track", faulty)
    found = marx.all_solutions(4)
    assert found.certified
    np.testing.assert_allclose(found.k, expected.k, rtol=1e-13)


def test_a_path_that_always_jumps_voids_the_certificate(monkeypatch):
    honest = tracker.track
    monkeypatch.setattr(
        tracker, "track", lambda system, paths, *rest: honest(system, np.maximum(paths, 1), *rest)
    )
    found = marx.all_solutions(4)
    assert (found.certified, found.complex_count) == (False, 23)


def test_paths_are_numbered_by_permutation():
    order = ResonanceSystem.assigning([3, 15, 35, 63]).permutations(np.arange(24))
    assert list(map(tuple, order)) == list(permutations(range(4)))


def test_enclosures_hold_the_exact_roots():
    found = marx.all_solutions(2)
    with ctx.workprec(200):
        for box, sign in zip(found.enclosures, (-1, 1), strict=True):
            f2 = 6 + sign * arb(6).sqrt()
            for (low, high), exact in zip(box, (f2 / fmpq(45, 2), 1 / f2), strict=True):
                assert arb(low) < exact < arb(high) and high - low < 1e-13


def test_krawczyk_refuses_points_that_are_not_near_a_root():
    points = np.random.default_rng(0).normal(size=(200, 3, 2)) @ [1, 1j]
    points[0], points[1] = 0, np.nan
    assert np.isinf(enclose(ResonanceSystem.assigning([3, 15, 35]), points).radius).all()


@pytest.mark.parametrize("radius", [0, 1e-3])
def test_ball_arithmetic_holds_the_exact_result(radius):
    rng = np.random.default_rng(1)
    centres = (rng.normal(size=(2, 10, 10, 2)) @ [1, 1j]) * 10.0 ** rng.integers(-3, 3, (2, 10, 10))
    a, b = (Balls(centre, radius * abs(centre)) for centre in centres)
    members = centres * (1 + 0.999 * radius * np.exp(2j * np.pi * rng.random(centres.shape)))
    with ctx.workprec(400):
        x, y = (acb_mat(member.tolist()) for member in members)
        product = x * y
        for ball, exact in (
            (a - b, lambda at: x[at] - y[at]),
            (a * b, lambda at: x[at] * y[at]),
            (a @ b, lambda at: product[at]),
        ):
            assert all(abs(exact(at) - acb(ball.centre[at])) < ball.radius[at] for at in np.ndindex(10, 10))


def test_a_shadow_covers_its_whole_enclosure():
    rng = np.random.default_rng(2)
    centre = (rng.normal(size=(5000, 2, 2)) @ [1, 1j]) * 10.0 ** rng.integers(-12, 1, (5000, 2))
    low, high = shadows(Balls(centre, 1e-4 * abs(centre))).T
    inside = height(centre * (1 + 1e-4 * np.exp(2j * np.pi * rng.random(centre.shape))))[0]
    assert np.all((low < inside) & (inside < high))


def test_overlapping_pairs_against_brute_force():
    rng = np.random.default_rng(3)
    intervals = np.cumsum([rng.integers(0, 300, 100), rng.integers(0, 20, 100)], axis=0).T.astype(float)
    intervals[::9] = np.nan
    low, high = intervals.T
    expected = [(i, j) for i, j in combinations(range(100), 2) if low[i] <= high[j] and low[j] <= high[i]]
    assert sorted(map(tuple, np.sort(overlapping_pairs(intervals).T))) == expected


def test_convexity_is_left_open_when_an_enclosure_straddles_it():
    centre = np.array([[2.0, 1, 2], [1, 2, 1], [1, 2, 3]])
    assert decide_convexity(Balls(centre, np.full((3, 3), 1e-9))) == (True, False, None)
    assert decide_convexity(Balls(centre, np.full((3, 3), np.inf))) == (None, None, None)


def test_a_process_pool_gives_the_same_list(solutions):
    with ProcessPoolExecutor(1, mp_context=get_context("spawn")) as pool:
        np.testing.assert_array_equal(marx.all_solutions(6, executor=pool).k, solutions(6).k)


def test_what_is_out_of_reach_is_refused_with_an_estimate():
    with pytest.raises(InputError, match=r"4\.8e8 roots.*core-hours"):
        marx.all_solutions(12)
    with pytest.raises(InputError, match="Executor"):
        marx.all_solutions(3, executor=2)
