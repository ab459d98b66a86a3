from dataclasses import replace
from fractions import Fraction
from math import factorial

import numpy as np
import pytest
import sympy

import marx_problems as marx
from marx_problems.equations import p_system, unknowns
from marx_problems.symbolic import groebner_basis, msolve, univariate_representation
from moment_relax import InputError

needs_msolve = pytest.mark.skipif(not msolve.executable(), reason="the msolve extra is not installed")


@pytest.fixture(params=[pytest.param("msolve", marks=needs_msolve), "sympy"])
def backend(request, monkeypatch):
    if request.param == "sympy":
        monkeypatch.setattr(msolve, "executable", lambda: None)


def assert_agrees_with_the_homotopy(harmonics):
    n = len(harmonics)
    representation = univariate_representation(n, harmonics)
    assert representation.degree == factorial(n)
    for exact, tracked in zip(representation.designs(), marx.all_solutions(n, harmonics), strict=True):
        np.testing.assert_allclose(exact.k, tracked.k, rtol=1e-12)


@pytest.mark.parametrize("harmonics", [(2,), (2, 4), (2, 4, 6), (2, 4, 8), (4, 6, 8), (2, 6, 8, 12)])
def test_small_cases_agree_with_the_homotopy(backend, harmonics):
    assert_agrees_with_the_homotopy(harmonics)


@needs_msolve
def test_five_stages_agree_with_the_homotopy():
    assert_agrees_with_the_homotopy((2, 4, 6, 8, 10))


def test_groebner_basis_is_the_reduced_one(backend):
    expected = sympy.groebner(p_system(3), *unknowns("f", 3), order="grevlex", domain="QQ")
    assert {p.as_expr() for p in groebner_basis(3)} == set(expected.exprs)


def test_roots_are_isolated_to_any_width(backend):
    width = Fraction(1, 10**300)
    boxes = univariate_representation(2).real_roots(width)
    assert len(boxes) == 2
    for _, (low, high) in boxes:
        assert high - low <= width and ((low - 6) ** 2 - 6) * ((high - 6) ** 2 - 6) < 0
    with pytest.raises(InputError, match="width"):
        univariate_representation(2).real_roots(0)


@needs_msolve
@pytest.mark.parametrize(("second", "count"), [("f2**2 - 3", 4), ("f2 - 3", 2)])
def test_msolve_may_reorder_the_variables_or_add_one(second, count):
    system = [sympy.Poly(p, *unknowns("f", 2)) for p in ("f1**2 - 2", second)]
    representation = msolve.univariate_representation(system, (2, 4))
    representation.check(system)
    points = {tuple(round(float(low), 12) for low, _ in box) for box in representation.real_roots()}
    assert len(points) == count
    assert all(abs(p(*point)) < 1e-10 for p in system for point in points)


def test_a_wrong_representation_is_caught():
    good = univariate_representation(2)
    system = [sympy.Poly(2 * p, *unknowns("f", 2)) for p in p_system(2)]
    for fault in ({"numerators": good.numerators[::-1]}, {"isolating": ((Fraction(0), Fraction(1)),)}):
        with pytest.raises(ArithmeticError):
            replace(good, **fault).check(system)


def test_larger_cases_say_what_to_install(monkeypatch):
    monkeypatch.setattr(msolve, "executable", lambda: None)
    with pytest.raises(InputError, match=r"moment-relax\[msolve\]"):
        univariate_representation(5)
    with pytest.raises(InputError, match="out of reach"):
        groebner_basis(7)
