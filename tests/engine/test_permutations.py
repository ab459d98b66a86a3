"""Relaxations that are invariant under permutations of the variables, beside those that are not."""

from fractions import Fraction
from itertools import combinations, combinations_with_replacement, permutations, product
from math import comb

import numpy as np
import pytest

import moment_relax as mr
from moment_relax.algebra.permutations import Group, Permutation
from moment_relax.checker.symmetry import averaged
from moment_relax.hierarchy import view
from moment_relax.model.problem import polynomial_program
from moment_relax.relaxation.sparsity import permutations as finder
from moment_relax.relaxation.sparsity.permutations import orbit_size, permutation_group
from moment_relax.runtime.work import NO_WORK

SIZE = 5
GROUPS = {
    "cyclic": [np.roll(range(SIZE), k) for k in range(SIZE)],
    "dihedral": [np.roll(range(SIZE), k)[::way] for k in range(SIZE) for way in (1, -1)],
    "symmetric": list(permutations(range(SIZE))),
    "two parts": [(*left, *right) for left in permutations(range(3)) for right in permutations((3, 4))],
}
SETS = {
    "ball": lambda x: [x @ x <= 1],
    "box": lambda x: [x >= 0, x <= 2],
    "slice of a sphere": lambda x: [x @ x == 3, x.sum() == 1],
    "bits": lambda x: [x * x == x, x.sum() <= 3],
    "matrix": lambda x: [x * x <= 1, mr.psd([[2, x.sum()], [x.sum(), 1]])],
}


@pytest.fixture
def always(monkeypatch):
    """Permutations are used in problems of any size."""
    monkeypatch.setattr(view, "INVARIANT_ROWS", range(1000))
    monkeypatch.setattr(view, "WORTH_PERMUTATIONS", NO_WORK)
    monkeypatch.setattr(view, "PERMUTATIONS_GAIN", 0.0)
    monkeypatch.setattr(view, "twin_classes", lambda program: ())  # those have their own tests


def invariant_quartic(x, group, seed):
    """Every other one has only even terms, and so a sign symmetry too."""
    random, terms = np.random.default_rng(seed), {}
    monomials = [m for k in range(1, 5) for m in combinations_with_replacement(range(SIZE), k)]
    for monomial in monomials:
        value = int(random.integers(-9, 10)) * (seed % 2 or 1 - len(monomial) % 2)
        for images in group:
            terms.setdefault(tuple(sorted(images[i] for i in monomial)), value)
    return sum(value * np.prod(x[list(monomial)]) for monomial, value in terms.items() if value)


@pytest.mark.parametrize(("seed", "names"), list(enumerate(product(GROUPS, SETS))), ids=str)
def test_the_bound_is_that_of_the_whole_relaxation(always, seed, names):
    x = mr.variables("x", SIZE)
    problem = mr.Problem(invariant_quartic(x, GROUPS[names[0]], seed), SETS[names[1]](x))
    small, whole = (mr.solve(problem, order=2, optimizers="one", sparsity=own) for own in ("auto", "none"))
    assert small.sparsity == "permutations" and max(small.history[0].sizes) < 21
    assert small.bound == pytest.approx(whole.bound, rel=1e-5, abs=1e-5)
    assert small.bound <= whole.value + 1e-12
    verification = small.certificate.verify(problem)
    assert verification.valid and verification.bound == pytest.approx(small.bound, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("name", GROUPS)
def test_the_whole_group_is_found(name):
    x = mr.variables("x", SIZE)
    problem = mr.Problem(invariant_quartic(x, GROUPS[name], 1), [x @ x <= 1])
    assert permutation_group(polynomial_program(problem)).order == len(GROUPS[name])


def generated(generators):
    elements = set(generators)
    while more := {own.then(other) for own in elements for other in generators} - elements:
        elements |= more
    return elements


def signed_problem(seed, size=4):
    """Its objective and its constraints are invariant under a random signed permutation."""
    random, names = np.random.default_rng(seed), "abcd"[:size]
    images, signs = random.permutation(size).tolist(), random.choice([1, -1], size).tolist()
    elements = generated([Permutation(tuple(images), tuple(signs))])

    def orbit(degree, terms):
        words = ("*".join(random.choice(list(names), random.integers(1, degree + 1))) for _ in range(terms))
        text = " + ".join(f"({random.choice([-2, -1, 1])})*{word}" for word in words)
        return [
            text.translate({ord(x): f"({s}*{names[y]})" for x, y, s in zip(names, *own, strict=True)})
            for own in sorted(elements)
        ]

    constraints = [" + ".join(f"{x}^2" for x in names) + " <= 2", *(f"{g} <= 1" for g in orbit(2, 2))]
    constraints += [f"{h} == 0" for h in orbit(3, 1)] * (seed % 3 == 0)
    return mr.Problem(
        " + ".join(orbit(4, 5)) + " + a^4 + b^4 + c^4 + d^4", constraints, variables=list(names)
    )


def all_symmetries(program):
    """By trying each signed permutation."""
    every = product(permutations(range(program.size)), product((1, -1), repeat=program.size))
    equations = {*program.equations, *(-h for h in program.equations)}
    return {
        own
        for own in map(Permutation._make, every)
        if own(program.objective) == program.objective
        and set(map(own, program.inequalities)) == set(program.inequalities)
        and set(map(own, equations)) == equations
    }


@pytest.mark.parametrize("seed", range(30))
def test_the_group_and_the_size_of_an_orbit_are_those_of_a_full_search(seed):
    program = polynomial_program(signed_problem(seed))
    truth, group = all_symmetries(program), permutation_group(program)
    if all(own.images == (0, 1, 2, 3) for own in truth):
        assert group is None
        return
    assert generated(group.generators) == truth and group.order == len(truth)
    random = np.random.default_rng(seed)
    for x in random.integers(-2, 3, (5, 4)).astype(float):
        images = {tuple(own.moved(x)) for own in truth}
        assert orbit_size(program, x, 1e-6) == (len(images), True)
        assert orbit_size(program, x + 1e-9 * random.normal(size=4), 1e-6)[0] == len(images)
        reflected = {tuple(-np.array(own)) for own in images}
        assert orbit_size(program, x, 1e-6, np.zeros(4)) == (len(images | reflected), True)
    assert not orbit_size(program, np.array([1, 1 + 1e-9, 2, 3]), 1e-6).is_exact


@pytest.mark.parametrize("seed", [1, 2, 4, 5, 6, 7])
def test_signed_permutations_leave_the_bound_as_it_is(always, seed):
    problem = signed_problem(seed)
    small, whole = (mr.solve(problem, order=2, optimizers="one", sparsity=own) for own in ("auto", "none"))
    assert small.sparsity == "permutations" and small.bound == pytest.approx(whole.bound, rel=1e-5, abs=1e-5)
    assert small.certificate.verify(problem).bound == pytest.approx(whole.bound, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(("last", "order"), [("1", 6), ("1.00000000000000000001", 2)])
def test_a_negacyclic_shift_is_found_unless_a_last_digit_breaks_it(last, order):
    problem = mr.Problem(f"a^3*b + b^3*c - {last}*c^3*a", ["a^2 + b^2 + c^2 <= 1"])
    group = permutation_group(polynomial_program(problem))
    assert (group.order if group else 2) == order


def test_with_very_long_terms_the_plain_permutations_and_the_flips_remain(monkeypatch):
    monkeypatch.setattr(finder, "MOST_WAYS", 0)
    program = polynomial_program(mr.Problem("7*a*b*c", ["a^2 + b^2 + c^2 <= 1"]))
    assert generated(permutation_group(program).generators) == all_symmetries(program)
    assert orbit_size(program, np.array([1.0, 2, 3]), 1e-6) == (6, False)


def test_a_tree_uses_signed_permutations_and_counts_a_large_orbit(counted_time):
    """Ten of the twenty products of a variable and its sign are 1, and the others are 0."""
    x, signs = mr.variables("x", 20), (-1) ** np.arange(20)
    problem = mr.Problem((2 * signs @ x - 20) ** 2, [signs * x >= 0, signs * x <= 1], integers=x)
    result = mr.solve(problem)
    assert result.status == "optimal" and not result.complete and result.certificate.verify(problem)
    assert f"an orbit of {comb(20, 10):,} points" in result.message


def test_the_size_of_a_large_orbit_is_told(always):
    """The least sum of fourth powers on the sphere is at the 256 corners of a cube."""
    x = mr.variables("x", 8)
    result = mr.minimize((x**4).sum(), [x @ x == 1], max_order=2)
    assert result.status == "optimal" and len(result.points) < 256
    assert "an orbit of at least 256 points" in result.message


@pytest.mark.parametrize("seed", range(4))
def test_the_checker_averages_as_the_sum_over_all_elements_does(seed):
    random = np.random.default_rng(seed)
    generators = [
        Permutation(tuple(random.permutation(4).tolist()), tuple(random.choice([1, 1, -1], 4).tolist()))
        for _ in range(1 + seed % 2)
    ]
    elements = generated(generators)
    polynomial = mr.Problem("a^2*b + 3*a*b - c*d^3 + 5*b^2 + d + 7", variables="a b c d").objective
    total = sum((own(polynomial) for own in elements), 0 * polynomial)
    mean = averaged(polynomial.terms, [dict(enumerate(zip(*own, strict=True))) for own in generators])
    assert {monomial: value * len(elements) for monomial, value in mean.items()} == total.terms


@pytest.mark.parametrize("place", ["objective", "constraint"])
@pytest.mark.parametrize("flaw", [Fraction(1, 10**20), Fraction(1, 10**15), Fraction(1, 2)])
def test_a_broken_symmetry_draws_no_false_claim(always, monkeypatch, place, flaw):
    """The least value is at the corner where only the first variable is positive."""
    weight, top = (1 + flaw * (place == own) for own in ("objective", "constraint"))
    constraints = ["a >= 0", "b >= 0", "c >= 0", f"a <= {top}", "b <= 1", "c <= 1"]
    problem = mr.Problem(f"9*(a*b + b*c + c*a) - {weight}*a - b - c", constraints)
    found = permutation_group(polynomial_program(problem))
    assert found.generators == (Permutation((0, 2, 1), (1, 1, 1)),)
    for group in (found, Group((Permutation((1, 2, 0), (1, 1, 1)),), 3.0)):
        monkeypatch.setattr(view, "permutation_group", lambda program, group=group: group)
        result = mr.solve(problem, order=2, optimizers="one")
        assert (result.sparsity == "permutations") == (group is found)
        assert result.status == "optimal" and Fraction(result.bound) <= -weight * top + Fraction(1, 10**15)
        assert Fraction(result.certificate.verify(problem).bound) <= -weight * top + Fraction(1, 10**15)


def test_an_infeasibility_is_proved_on_average(always):
    x = mr.variables("x", SIZE)
    result = mr.minimize(x.sum(), [x * x == 1, x @ np.roll(x, 1) <= -4.2], order=2)
    assert result.status == "infeasible" and result.history[-1].sparsity == "permutations"
    assert result.certificate.verify().valid


def test_the_greatest_skewness_comes_with_its_whole_orbit(counted_time):
    size = 20
    x = mr.variables("x", size)
    result = mr.maximize((x**3).sum(), [x.sum() == 0, x @ x == 1], time_limit=2)
    assert result.status == "optimal" and result.sparsity == "permutations"
    assert result.value == pytest.approx((size - 2) / (size * (size - 1)) ** 0.5, abs=1e-12)
    assert sorted(result.points.argmax(axis=1)) == list(range(size))
    assert result.certificate.verify().valid


def test_the_stability_number_of_a_paley_graph():
    size = 29
    squares, x = {k * k % size for k in range(1, size)}, mr.variables("x", size)
    edges = {(j, i) for i in range(size) for j in range(i) if i - j in squares}
    largest = max(
        k + 1
        for k in range(1, 5)
        for others in combinations([i for i in range(1, size) if i not in squares], k)
        if edges.isdisjoint(combinations(others, 2))
    )
    constraints = [x * x == x, *(x[i] * x[j] == 0 for i, j in edges)]
    result = mr.maximize(x.sum(), constraints, order=2, optimizers="one")
    assert (
        result.sparsity == "permutations" and result.value == largest <= result.bound < largest + 1
    )  # order 1 gives 5.39
    assert result.certificate.verify().valid


def test_a_small_list_is_still_proved_after_an_invariant_relaxation(always):
    result = mr.minimize("-x^4 - y^4 - z^4", ["x^2 + y^2 + z^2 <= 1"])
    assert result.complete and sorted(map(tuple, result.points.round(9))) == sorted(
        map(tuple, np.vstack([np.eye(3), -np.eye(3)]))
    )
