"""A ball or a remainder never cuts off an optimizer, and no edit of one verifies a false bound."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from flint import fmpq

import moment_relax as mr
from moment_relax.algebra.polynomial import Polynomial
from moment_relax.exact.remainders import limit
from moment_relax.frontends.problems import optimize
from moment_relax.hierarchy.effort import Effort
from moment_relax.hierarchy.strategies import Localization, Samples
from moment_relax.model.options import Options
from moment_relax.proofs.certificates.data import Ball
from moment_relax.sdp.interior_point import InteriorPoint


class Pricey(InteriorPoint):
    """Makes every order worth avoiding."""

    def cost(self, shape):
        return replace(super().cost(shape), seconds=1.0)


def curve(seed):
    """A point on a parabola that is nearest to a given one, among the roots of an equation of degree 7.

    Returns the problem and its minimum, which is from the roots as they were planted.
    """
    random = np.random.default_rng(seed)
    roots = 3 + (random.permutation(9)[:3] - 4) / 4 + random.integers(-5, 6, 3) / 100
    a, b = roots[0] + random.integers(-9, 10) / 100, roots[0] ** 2 / 4 + random.integers(-9, 10) / 100
    factors = "*".join(f"(x - {root:.2f})" for root in roots)
    relation = "==" if seed % 2 else "<="
    constraints = ["4*y == x^2", f"({factors})*(y^2 + 9)^2 {relation} 0", "-20 <= x <= 20"]
    problem = mr.Problem(f"(x - {a:.2f})^2 + (y - {b:.6f})^2", constraints)
    inside = np.roots([1 / 4, 0, 2 - b, -2 * a]) if relation == "<=" else []
    places = [*roots, *(x.real for x in inside if abs(x.imag) < 1e-9 and np.prod(x.real - roots) <= 0)]
    return problem, min((x - a) ** 2 + (x**2 / 4 - b) ** 2 for x in places)


def localized(problem):
    options = Options(max_order=3, solver=Pricey(), optimizers="one")
    return optimize(problem, Effort.of(options), [Samples(), Localization()])


def balls(certificate):
    return [stage for stage in certificate.derivation if isinstance(stage, Ball)]


@pytest.mark.parametrize("seed", range(12))
def test_the_bound_is_true_and_verifies_from_a_file(seed, tmp_path):
    problem, minimum = curve(seed)
    result = localized(problem)
    assert result.bound <= minimum + 1e-12
    assert result.status != "optimal" or result.value == pytest.approx(minimum, abs=2e-6)
    result.certificate.save(tmp_path / "proof.json")
    verification = mr.Certificate.load(tmp_path / "proof.json").verify()
    assert verification.valid and verification.bound <= minimum + 1e-12


@pytest.fixture(scope="module")
def proved():
    problem, minimum = curve(1)
    result = localized(problem)
    assert result.status == "optimal" and result.order < 4 and balls(result.certificate)
    return result.certificate, minimum


@pytest.mark.parametrize(
    "edit",
    [
        lambda ball: replace(ball, lemma=replace(ball.lemma, level=ball.lemma.level / 2)),
        lambda ball: replace(ball, lemma=replace(ball.lemma, level=None)),
        lambda ball: replace(ball, cutoff=ball.cutoff + 1),
        lambda ball: replace(ball, cutoff=None),
        lambda ball: replace(ball, distance=replace(ball.distance, centre=(fmpq(9), fmpq(9)))),
        lambda ball: replace(ball, distance=replace(ball.distance, weights=(fmpq(99), fmpq(-99)))),
        lambda ball: replace(ball, distance=replace(ball.distance, weights=ball.distance.weights[:1])),
    ],
)
def test_a_ball_must_be_proved_by_its_lemma(proved, edit):
    certificate, _ = proved
    first = balls(certificate)[0]
    stages = tuple(edit(stage) if stage is first else stage for stage in certificate.derivation)
    assert not replace(certificate, derivation=stages).verify()


def test_a_raised_level_is_not_proved_by_folding_the_residual(proved):
    certificate, minimum = proved
    verification = replace(certificate, level=certificate.level + fmpq(1, 1000)).verify()
    assert not verification.valid and verification.bound <= minimum + 1e-12


@pytest.mark.parametrize("degree", [2, 4])
def test_a_limit_holds_on_the_whole_box(degree):
    random, reach = np.random.default_rng(degree), [fmpq(1, 3), fmpq(2), fmpq(5, 4)]
    grid = list(product(*([r * fmpq(k, 3) for k in range(-3, 4)] for r in reach)))
    for _ in range(20):
        monomial = tuple(sorted(random.integers(0, 3, degree + random.integers(1, 4)).tolist()))
        bound, term = limit(monomial, degree, reach), Polynomial({monomial: 1})
        assert bound.degree == degree
        assert all(bound.exact_value(z) >= abs(term.exact_value(z)) for z in grid)
