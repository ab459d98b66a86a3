"""Symmetry in moment problems and sum-of-squares programs, against the same solves without it."""

import numpy as np
import pytest

import moment_relax as mr
from moment_relax.hierarchy import folding
from moment_relax.runtime.work import NO_WORK

NAMES = [f"x{i}" for i in range(6)]
BOX = [f"{x}^2 <= 1" for x in NAMES]


@pytest.fixture(autouse=True)
def always_folding(monkeypatch):
    monkeypatch.setattr(folding, "WORTH_FOLDING", NO_WORK)


def invariant(seed, twist):
    """A quartic that a shift of the variables keeps, if the one that wraps around is times ``twist``."""
    random, terms = np.random.default_rng(seed), []
    for degree in (2, 2, 4, 4, 4, *[1, 3] * (twist > 0)):
        weight, places = random.integers(1, 9) * random.choice([-1, 1]), random.integers(6, size=degree)
        for shift in range(6):
            sign = twist ** int((places + shift >= 6).sum())
            terms.append("*".join([f"({weight * sign})", *(NAMES[(i + shift) % 6] for i in places)]))
    return " + ".join(terms)


def least(polynomial, **options):
    lines = []
    below = mr.sos(f"{polynomial} - t", on=BOX)
    result = mr.solve_sos(
        "t", [below], variables=NAMES, sense="max", order=2, progress=lines.append, **options
    )
    return result, any("permutations" in str(line) for line in lines)


@pytest.mark.parametrize(("seed", "twist"), [(0, 1), (1, -1), (2, -1)])
def test_a_folded_program_has_the_same_optimum(seed, twist):
    (folded, is_folded), (plain, _) = (
        least(invariant(seed, twist), sparsity=own) for own in ("auto", "none")
    )
    assert is_folded and folded.status == "optimal" and folded.certificate.verify()
    assert folded.value == pytest.approx(plain.value, rel=1e-6)


@pytest.mark.parametrize("seed", range(2))
def test_a_folded_moment_problem_has_the_same_bound_and_duals_that_are_alike(seed):
    mu = mr.Measure(NAMES, BOX)
    known = [
        mu.mass == 1,
        *(mu.integral(x) == 0.25 for x in NAMES),
        *(mu.integral(f"{x}^2") <= 0.5 for x in NAMES),
    ]
    objective = mu.integral(invariant(seed, 1))
    folded, plain = (mr.solve_moments(objective, known, order=2, sparsity=own) for own in ("auto", "none"))
    assert [own.history[-1].sparsity for own in (folded, plain)] == ["permutations", "none"]
    assert folded.bound == pytest.approx(plain.bound, rel=1e-6) and folded.certificate.verify()
    assert np.ptp(folded.duals[1:7]) < 1e-9


@pytest.mark.parametrize("digits", [3, 15, 30])
def test_a_symmetry_that_the_last_digit_breaks_draws_no_false_claim(digits):
    """The least value is -6 - 10^-digits. In doubles, the last case looks symmetric."""
    objective = " + ".join(f"{x}^3" for x in NAMES) + f" + x0^3/10^{digits}"
    assert (
        mr.solve_sos(None, [mr.sos(f"{objective} + 6", on=BOX)], variables=NAMES, order=2).status != "optimal"
    )
    mu = mr.Measure(NAMES, BOX)
    result = mr.solve_moments(mu.integral(objective), [mu.mass == 1, mu.integral("1") <= 2], order=2)
    assert -6.01 < result.bound < -6 - 10.0**-digits and result.certificate.verify()


def test_very_definite_moments_still_give_a_bound():
    """The least of x^4 - x^3 is -27/256."""
    names = [f"x{i}" for i in range(12)]
    objective = " + ".join(f"{x}^4 - {x}^3" for x in names)
    result = mr.solve_sos("t", [mr.sos(f"{objective} - t")], variables=names, sense="max")
    assert result.status == "optimal" and result.value == pytest.approx(-12 * 27 / 256)
