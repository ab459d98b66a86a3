"""High degrees: the Chebyshev basis against NumPy's, against monomials, and against published optima."""

from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from flint import fmpq, fmpz_poly
from numpy.polynomial import chebyshev as numpy_chebyshev
from scipy.signal import freqz, remez

import moment_relax as mr
from moment_relax.algebra.chebyshev import on_box
from moment_relax.algebra.interface import Algebra
from moment_relax.algebra.monomials import evaluate, graded
from moment_relax.algebra.polynomial import Polynomial, exponent_array
from moment_relax.frontends.conditioning import Column, conditioned
from moment_relax.frontends.measures import joint
from moment_relax.frontends.sos import scaling
from moment_relax.hierarchy import view
from moment_relax.presolve import presolved

BOX = on_box({0: (fmpq(-1, 3), fmpq(2)), 2: (fmpq(1), fmpq(3, 2)), 1: (None, fmpq(1))})


def element(degree, variable):
    return (
        "(" + " + ".join(f"({c})*{variable}^{k}" for k, c in enumerate(fmpz_poly.chebyshev_t(degree))) + ")"
    )


def random_polynomial(random, size, degree):
    return Polynomial({m: fmpq(int(random.integers(-9, 10)), 7) for m in graded(range(size), degree)})


@pytest.fixture
def from_degree(monkeypatch):
    def set_to(degree):
        for module in (view, presolved, joint, scaling):
            monkeypatch.setattr(module, "HIGH_DEGREE", degree)

    return set_to


@pytest.mark.parametrize("seed", range(3))
def test_a_product_in_the_basis_is_the_product(seed):
    random = np.random.default_rng(seed)
    p, q = random_polynomial(random, 3, 3), random_polynomial(random, 3, 4)
    product = BOX.times(BOX.expressed(p).terms, BOX.expressed(q).terms)
    assert BOX.expanded(Polynomial(product)) == p * q


def test_the_words_are_numpys_polynomials_and_their_moments_those_of_a_point():
    point, words = np.array([0.7, -1.3, 1.1]), graded(range(3), 6)
    u = (2 * point[0] - 5 / 3) / (7 / 3), (2 * point[2] - 2.5) / 0.5
    values = [
        numpy_chebyshev.Chebyshev.basis(w.count(0))(u[0])
        * point[1] ** w.count(1)
        * numpy_chebyshev.Chebyshev.basis(w.count(2))(u[1])
        for w in words
    ]
    assert [BOX.expanded(Polynomial({w: 1}))(point) for w in words] == pytest.approx(values, abs=1e-8)
    exponents = exponent_array(words)
    assert BOX.of_monomials(exponents, np.array(values)) == pytest.approx(evaluate(exponents, point))


def test_the_quick_blocks_are_those_of_the_interface_to_the_last_bit():
    middle, words = random_polynomial(np.random.default_rng(0), 3, 2), graded(range(3), 3)

    def entries(forms, pattern):
        keys = BOX.keys(forms.words)[slice(None) if forms.places is None else forms.places]
        terms = iter(zip(keys.tolist(), forms.values.tolist(), strict=True))
        listed = [sorted(next(terms) for _ in range(length)) for length in forms.lengths]
        return [listed[k] for k in pattern.ravel()]

    assert entries(*BOX.products(middle, words)) == entries(*Algebra.products(BOX, middle, words))


SETS = [
    ["-1 <= x <= 2", "1/3 <= y <= 1"],
    ["x^2 + (y - 1)^2 <= 2"],
    ["x^2 + y^2 == 1"],
    ["x^2 == x + 2", "-1 <= y <= 1"],
    ["psd([[1 + x, y], [y, 1 - x]])"],
    ["x^2 <= 1", "y^2 <= 1", "x*y >= 2"],
]


@pytest.mark.parametrize("seed", range(len(SETS)))
def test_both_bases_give_one_bound_that_no_point_is_below(seed, from_degree):
    objective, found = random_polynomial(np.random.default_rng(seed), 2, 6).text(["x", "y"]), []
    for degree in (100, 0):
        from_degree(degree)
        mu = mr.Measure("x y", SETS[seed])
        known = [mu.mass == 1, mu.integral("x + y") == 0.75]
        problem = mr.minimize(objective, SETS[seed], order=3, optimizers="one")
        moments = mr.solve_moments(mu.integral(objective), known, order=3)
        squares = mr.solve_sos(
            "t", [mr.sos(f"{objective} - t", on=SETS[seed])], variables="x y", sense="max", order=3
        )
        assert all(own.certificate.verify() for own in (problem, moments, squares))
        assert problem.value is None or max(problem.bound, squares.value) <= problem.value + 1e-9
        found.append((problem.bound, moments.bound, squares.bound))
    assert found[1] == pytest.approx(found[0], rel=1e-5, abs=1e-5)


@pytest.mark.parametrize("seed", range(2))
def test_a_series_of_degree_80_has_the_minimum_that_its_critical_points_give(seed):
    weights = np.random.default_rng(seed).integers(-99, 100, 81)
    series = sum(int(c) * fmpz_poly.chebyshev_t(k) for k, c in enumerate(weights))(fmpz_poly([-3, 1]))
    objective = " + ".join(f"({c})*x^{k}" for k, c in enumerate(series))
    roots = numpy_chebyshev.chebroots(numpy_chebyshev.chebder(weights))
    least = numpy_chebyshev.chebval(np.append(roots.real.clip(-1, 1), [-1, 1]), weights).min()
    result = mr.minimize(objective, ["2 <= x <= 4"], order=40, optimizers="one")
    assert result.status == "optimal" and result.bound <= least + 1e-9
    assert result.value == pytest.approx(least, rel=1e-6) and result.certificate.verify()


def test_a_tiny_dip_at_a_high_degree_is_not_proved_away():
    """1 + T_30 touches 0 fifteen times."""
    below = f"1 + {element(30, 'x')} - 1/10^9"
    assert mr.minimize(below, ["-1 <= x <= 1"], order=15, optimizers="one").bound <= -1e-9
    assert mr.solve_sos(None, [mr.sos(below, on="-1 <= x <= 1")], variables="x", order=15).status != "optimal"


def test_a_minimax_filter_has_the_ripple_of_the_remez_exchange():
    response = " + ".join(f"h{k}*{element(k, 'c')}" for k in range(25))
    passing, stopping = "7/10 <= c <= 1", "-1 <= c <= 1/2"
    bands = [
        mr.sos(f"e + ({s})*({response} - {aim})", on=band)
        for s in (1, -1)
        for aim, band in ((1, passing), (0, stopping))
    ]
    result = mr.solve_sos("e", bands, variables="c", order=12)
    edges = np.arccos([1, 0.7, 0.5, -1])
    taps = remez(49, edges, [1, 0], fs=2 * np.pi, grid_density=256)
    ripple = abs(freqz(taps, worN=np.linspace(edges[2], np.pi, 5000))[1]).max()
    assert result.status == "optimal" and result.value == pytest.approx(ripple, rel=1e-3)
    assert result.certificate.verify()


def test_the_mass_at_a_point_falls_as_christoffels_function_does():
    """A measure with Lebesgue's moments up to degree 2d can have 2/(d + 1)^2 at an end of [-1, 1]."""
    x = sp.Symbol("x")
    for order in (8, 20):
        end, rest = mr.Measure([x], [sp.Eq(x, 1)]), mr.Measure([x], [x**2 <= 1], name="rest")
        known = [
            end.integral(x**k) + rest.integral(x**k) == Fraction(2 * (1 - k % 2), k + 1)
            for k in range(2 * order + 1)
        ]
        result = mr.solve_moments(end.mass, known, sense="max", order=order)
        assert 0 <= result.bound - 2 / (order + 1) ** 2 < 1e-7 and result.certificate.verify()


def test_nearly_dependent_columns_are_made_independent_and_a_dependent_one_zero():
    basis = on_box({0: (fmpq(3), fmpq(4))})
    powers = [Polynomial({(0,) * k: 1}) for k in range(60)]
    powers.insert(5, powers[2] * 3 - powers[59] * fmpq(1, 7))
    stated = list(map(basis.expressed, powers))
    found = conditioned([Column(Polynomial.variable(n), p) for n, p in enumerate(stated)], is_dense=True)
    assert all(own.direction and own.direction.substitute(stated) == own.polynomial for own in found)
    rows = [
        [float(own.polynomial.coefficient((0,) * k)) for k in range(60)] for own in found if own.polynomial
    ]
    assert len(found) == 61 and len(rows) == 60 and np.linalg.cond(rows) < 1e3


def test_an_error_far_below_the_function_keeps_its_digits_and_a_ray_is_still_found():
    """No monic polynomial of degree 40 stays closer to 0 than 2^-39."""
    monic = " + ".join(["x^40", *(f"a{k}*x^{k}" for k in range(40))])
    band = [mr.sos(f"e + ({sign})*({monic})", on="-1 <= x <= 1") for sign in (1, -1)]
    result = mr.solve_sos("e", band, variables="x", order=20)
    assert (
        result.status == "optimal"
        and result.value * 2**39 == pytest.approx(1)
        and result.certificate.verify()
    )
    assert mr.solve_sos("e", band, variables="x", order=20, sense="max").status == "unbounded"
