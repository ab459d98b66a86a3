"""Trees that break a symmetry, against the enumeration of all points."""

from fractions import Fraction
from itertools import permutations, product
from math import comb

import numpy as np
import pytest

import moment_relax as mr
from moment_relax.algebra.permutations import Permutation
from moment_relax.hierarchy.branching import run
from moment_relax.model.problem import polynomial_program
from moment_relax.proofs.certificates.data import WithSteps
from moment_relax.proofs.ordering import ordering_of
from moment_relax.relaxation.sparsity.stabilizers import in_order, stabilizer_chain
from moment_relax.runtime.work import ENDLESS, NO_WORK

GROUPS = {
    "all": list(permutations(range(4))),
    "cycle": [np.roll(range(5), k) for k in range(5)],
    "pairs": [(0, 1, 2, 3), (1, 0, 3, 2), (2, 3, 0, 1), (3, 2, 1, 0)],
    "some": [(*own, 3) for own in permutations(range(3))],
}


@pytest.fixture(autouse=True)
def at_once(monkeypatch):
    monkeypatch.setattr(run, "BEFORE_ORDERING", NO_WORK)


def is_ordered(result):
    return any(isinstance(stage, WithSteps) for stage in result.certificate.derivation)


def assert_agrees(objective, size, values):
    x = mr.variables("x", size)
    problem = mr.Problem(objective(x), [x >= values[0], x <= values[-1]], integers=x)
    found = {point: objective(np.array(point, dtype=object)) for point in product(values, repeat=size)}
    least, result = min(found.values()), mr.solve(problem, optimizers="all")
    assert result.status == "optimal" and result.complete and result.value == float(least)
    assert sorted(map(tuple, result.points)) == [point for point, value in found.items() if value == least]
    verified = result.certificate.verify(problem)
    assert verified and verified.bound <= float(least)
    return result


def invariant(name, seed, degrees=(1, 2, 2, 3)):
    random, group = np.random.default_rng(seed), GROUPS[name]
    terms = [(int(random.integers(-5, 6)), random.integers(len(group[0]), size=k)) for k in degrees * 2]
    return lambda x: sum(c * np.prod(x[list(own)][factors]) for c, factors in terms for own in group)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("name", GROUPS)
def test_the_list_has_every_image(name, seed):
    assert_agrees(invariant(name, seed), len(GROUPS[name][0]), range(-1, 2 + seed % 2))


@pytest.mark.parametrize("shift", [0, 1])
@pytest.mark.parametrize("name", GROUPS)
def test_an_order_goes_with_a_mirror(name, shift):
    even = invariant(name, 7, degrees=(2, 2, 4))
    result = assert_agrees(lambda x: even(2 * x - shift), len(GROUPS[name][0]), range(-1, 2 + shift))
    assert is_ordered(result) and len(result.certificate.derivation[0].steps) == 1 + shift


@pytest.mark.parametrize("variable", range(4))
def test_a_symmetry_that_the_last_digit_breaks_is_not_used(variable):
    x = mr.variables("x", 4)
    objective = (x.sum() - 3) ** 2 + x @ x + Fraction(1, 10**30) * x[variable]
    ordering = ordering_of(polynomial_program(mr.Problem(objective, [x >= 0, x <= 2], integers=x)))
    added = ordering.ordered.inequalities[len(ordering.source.inequalities) :]
    assert {v for g in added for v in g.support} == set(range(4)) - {variable}


def test_a_list_that_is_slow_to_make_is_made_in_order(monkeypatch):
    monkeypatch.setattr(run, "BEFORE_ORDERING", ENDLESS)
    x = mr.variables("x", 12)
    result = mr.minimize((x.sum() - 6) ** 2, [x >= 0, x <= 1], integers=x)
    assert result.complete and len({*map(tuple, result.points)}) == len(result.points) == comb(12, 6)


@pytest.mark.parametrize("whole", ["a b", "c d"])
def test_integers_trade_places_only_with_integers(whole):
    objective = " + ".join(f"({name} - 0.4)^2" for name in "abcd") + " + (a + b + c + d - 1.8)^2"
    problem = mr.Problem(objective, [f"-2 <= {name} <= 2" for name in "abcd"], integers=whole.split())
    result = mr.solve(problem)
    assert result.status == "optimal" and result.value == pytest.approx(0.52) and is_ordered(result)
    assert len(result.points) == 2 and result.certificate.verify(problem)


def test_an_orbit_too_large_to_list_is_not_called_complete():
    x = mr.variables("x", 16)
    result = mr.minimize((2 * x.sum() - 15) ** 2, [x >= 0, x <= 1], integers=x)
    assert result.status == "optimal" and not result.complete
    assert len(result.points) > 50 and set(np.sum(result.points, axis=1)) <= {7, 8}


def test_a_chain_sorts_a_point_by_two_generators():
    swap, cycle = Permutation((1, 0, *range(2, 30)), (1,) * 30), Permutation((*range(1, 30), 0), (1,) * 30)
    chain, x = stabilizer_chain([swap, cycle], (), ()), np.random.default_rng(0).normal(size=30)
    assert list(in_order(chain, x)) == sorted(x, reverse=True)
