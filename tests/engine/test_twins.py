"""Relaxations in a few of many interchangeable variables, beside those in all of them."""

from fractions import Fraction
from itertools import combinations, permutations, product

import numpy as np
import pytest

import moment_relax as mr
from moment_relax.algebra.twins import Twins
from moment_relax.checker.symmetry import FirstImages
from moment_relax.hierarchy import view
from moment_relax.model.problem import polynomial_program
from moment_relax.relaxation.sparsity.permutations import twin_classes
from moment_relax.runtime.work import NO_WORK

SETS = {
    "ball": lambda x: [x @ x <= 1],
    "box": lambda x: [x >= 0, x <= 2],
    "slice of a sphere": lambda x: [x @ x == 3, x.sum() == 1],
    "bits": lambda x: [x * x == x, x.sum() <= 3.5],
    "pairs": lambda x: [x * x <= 1, *(a * b <= 0.25 for a, b in combinations(x, 2))],
    "one and all": lambda x: [x @ x <= 2, x * x.sum() <= 0.5],
    "matrix": lambda x: [x * x <= 1, mr.psd([[2, x.sum()], [x.sum(), 1]])],
}


@pytest.fixture
def always(monkeypatch):
    """Twins are used in problems of any size, and no other permutations."""
    monkeypatch.setattr(view, "INVARIANT_ROWS", range(0))
    monkeypatch.setattr(view, "WORTH_PERMUTATIONS", NO_WORK)
    monkeypatch.setattr(view, "PERMUTATIONS_GAIN", 0.0)


def in_power_sums(parts, degree, seed):
    """A random polynomial in the sums of the powers of each part."""
    random, total = np.random.default_rng(seed), 0
    for k in [*range(1, degree + 1)] * 4:
        cuts = np.flatnonzero(np.append(random.integers(2, size=k - 1), 1)) + 1
        sums = [(parts[random.integers(len(parts))] ** int(own)).sum() for own in np.diff(cuts, prepend=0)]
        total = total + int(random.integers(1, 9)) * int(random.choice([-1, 1])) * np.prod(sums)
    return total


CASES = [*product([(5,), (3, 2), (4, 1)], SETS, [2]), ((4,), "box", 3), ((4,), "slice of a sphere", 3)]


@pytest.mark.parametrize(("seed", "case"), list(enumerate(CASES)), ids=str)
def test_the_bound_is_that_of_the_whole_relaxation(always, seed, case):
    sizes, name, order = case
    x = mr.variables("x", sum(sizes))
    problem = mr.Problem(in_power_sums(np.split(x, np.cumsum(sizes)[:-1]), 2 * order, seed), SETS[name](x))
    small, whole = (mr.solve(problem, order=order, optimizers="one", sparsity=s) for s in ("auto", "none"))
    assert small.certificate.twins and small.bound == pytest.approx(whole.bound, rel=1e-5, abs=1e-5)
    assert whole.value is None or small.bound <= whole.value + 1e-12
    verification = small.certificate.verify(problem)
    assert verification.valid and verification.bound == pytest.approx(small.bound, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("seed", range(5))
def test_a_moment_is_the_mean_over_all_permutations(seed):
    random, twins = np.random.default_rng(seed), Twins(7, ((0, 2, 3, 5), (1, 6)), 2)
    point = [Fraction(int(own)) for own in random.integers(-9, 10, 7)]
    images = [
        [point[k] for k in (a, e, b, c, 4, d, f)]
        for (a, b, c, d), (e, f) in product(*map(permutations, twins.classes))
    ]
    images = [[*x, *(sum(x[i] ** k for i in own) / 4 for own, k in twins.means.values())] for x in images]

    def mean(word):
        return sum(np.prod([x[letter] for letter in word]) for x in images) / len(images)

    for word in np.sort(random.integers(9, size=(8, 5))).tolist():
        moment = twins.moment(tuple(word))
        assert sum(Fraction(str(value)) * mean(own) for own, value in moment.items()) == mean(word)


def test_the_checker_gives_each_orbit_of_rows_one_of_its_monomials():
    rows = [(0, 3), (1, 4), (2, 5)]
    first_image = FirstImages([rows])
    moves = [dict(zip(sum(rows, ()), sum(own, ()), strict=True)) for own in permutations(rows)]
    for monomial in product(range(7), repeat=3):
        orbit = {tuple(sorted(move.get(x, x) for x in monomial)) for move in moves}
        (first,) = set(map(first_image, orbit))
        assert first in orbit


@pytest.mark.parametrize("place", ["objective", "constraint"])
@pytest.mark.parametrize("flaw", [Fraction(1, 10**20), Fraction(1, 10**15), Fraction(1, 2)])
def test_a_broken_symmetry_draws_no_false_claim(always, monkeypatch, place, flaw):
    """The least value is at the corner where only the first variable is positive."""
    weight, top = (1 + flaw * (place == own) for own in ("objective", "constraint"))
    constraints = ["a >= 0", "b >= 0", "c >= 0", f"a <= {top}", "b <= 1", "c <= 1"]
    problem = mr.Problem(f"9*(a*b + b*c + c*a) - {weight}*a - b - c", constraints)
    assert twin_classes(polynomial_program(problem)) == ((1, 2),)
    for classes in ((1, 2),), ((0, 1, 2),), ((1, 2), (2, 1)):
        monkeypatch.setattr(view, "twin_classes", lambda program, classes=classes: classes)
        result = mr.solve(problem, order=2, optimizers="one")
        assert (result.sparsity == "permutations") == (classes == ((1, 2),))
        assert result.status == "optimal" and Fraction(result.bound) <= -weight * top + Fraction(1, 10**15)
        assert Fraction(result.certificate.verify(problem).bound) <= -weight * top + Fraction(1, 10**15)


def test_an_infeasibility_is_proved_on_average(always):
    """An odd number of signs does not add up to 0."""
    x = mr.variables("x", 3)
    result = mr.minimize((x**3).sum(), [x * x == 1, x.sum() ** 2 <= 0.5], order=2)
    assert result.status == "infeasible" and result.certificate.twins and result.certificate.verify().valid


@pytest.mark.parametrize("period", [1, 2])
def test_the_greatest_skewness_of_a_hundred_numbers(counted_time, tmp_path, period):
    """With the period 2, every second variable is negated."""
    size = 100
    x = mr.variables("x", size) * (-1) ** (np.arange(size) % period)
    problem = mr.Problem((x**3).sum(), [x.sum() == 0, x @ x == 1], sense="max")
    result, truth = mr.solve(problem, optimizers="one"), (size - 2) / (size * (size - 1)) ** 0.5
    assert result.status == "optimal" and result.sparsity == "permutations"
    result.certificate.save(tmp_path / "proof.json")
    verification = mr.Certificate.load(tmp_path / "proof.json").verify(problem)
    assert verification.valid and truth <= verification.bound < truth + 1e-6
    with pytest.raises(mr.InputError, match="an average"):
        result.certificate.identity()
