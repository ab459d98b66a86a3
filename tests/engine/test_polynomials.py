"""The quick routes for large polynomials, against SymPy and plain arithmetic."""

from itertools import combinations_with_replacement
from math import prod

import numpy as np
import pytest
import sympy
from flint import fmpq

from moment_relax.algebra.monomials import Table, graded
from moment_relax.algebra.polynomial import Polynomial
from moment_relax.model.to_sympy import to_sympy
from moment_relax.points.evaluation import PolynomialSystem
from moment_relax.relaxation.rewriting import find_rules, rewrite

NAMES = ("a", "b", "c")


def drawn(random, size, degree, share=0.5):
    monomials = [m for d in range(degree + 1) for m in combinations_with_replacement(range(size), d)]
    numbers = (fmpq(int(random.integers(-9, 10)), int(random.integers(1, 8))) for _ in monomials)
    return Polynomial({m: c for m, c in zip(monomials, numbers, strict=True) if random.random() < share})


@pytest.mark.parametrize("seed", range(20))
def test_substitution_of_shifts_scales_constants_and_powers(seed):
    random = np.random.default_rng(seed)
    monomials = [(), (0,), (1,), (2,), (0, 1), (2, 2)]
    images = [
        Polynomial({monomials[random.integers(6)]: int(random.integers(-2, 3))}) + int(random.integers(-1, 2))
        for _ in NAMES
    ]
    polynomial = drawn(random, 3, 5)
    replacements = {
        sympy.Symbol(x): to_sympy(p, NAMES, exact=True) for x, p in zip(NAMES, images, strict=True)
    }
    expected = to_sympy(polynomial, NAMES, exact=True).xreplace(replacements)
    assert sympy.expand(to_sympy(polynomial.substitute(images), NAMES, exact=True) - expected) == 0


@pytest.mark.parametrize("denominator", [1, 6, 2**70, 3**900])
def test_the_exact_value_of_many_terms(denominator):
    polynomial = drawn(np.random.default_rng(0), 10, 4, 0.9)
    point = [fmpq(k - 4, denominator + k % 2) for k in range(10)]
    assert len(polynomial.terms) > 500
    assert polynomial.exact_value(point) == sum(
        prod((point[i] for i in m), start=c) for m, c in polynomial.terms.items()
    )


@pytest.mark.parametrize("seed", range(5))
def test_shared_monomials_give_the_derivatives(seed):
    random = np.random.default_rng(seed)
    polynomials, point = [drawn(random, 3, 5), Polynomial(), drawn(random, 3, 2)], random.normal(size=3)
    system, weights = PolynomialSystem(polynomials, 3), np.array([2.0, 5.0, -3.0])
    slopes = [polynomials[row].derivative(i)(point) for row, i in zip(*system.jacobian_pattern, strict=True)]
    total = polynomials[0] * 2 - polynomials[2] * 3
    curvatures = [
        total.derivative(i).derivative(j)(point) for i, j in zip(*system.hessian_pattern, strict=True)
    ]
    assert system.jacobian(point) == pytest.approx(slopes)
    assert system.hessian(point, weights) == pytest.approx(curvatures)


def test_rewriting_keeps_the_value_at_each_root():
    a, b = Polynomial.variable(0), Polynomial.variable(2)
    rules = find_rules([a * a - a * 3 + 2, b**3 - b])
    rows = np.array(list(combinations_with_replacement([-1, 0, 1, 2], 6)))[::5, ::-1]
    closure, rewriting = rewrite(rows, rules)
    for point in ([1, 7, -1], [2, 3, 1], [2, -2, 0]):
        values = np.append(point, 1.0)
        reduced = values[rewriting.irreducible(closure)].prod(axis=1)
        assert (rewriting.expand @ reduced)[: len(rows)] == pytest.approx(values[rows].prod(axis=1))
    assert (rewriting.irreducible(closure) == 0).sum(axis=1).max() == 1


@pytest.mark.parametrize("denominator", [6, 3**900])
def test_the_shift_of_many_terms(denominator):
    polynomial = drawn(np.random.default_rng(1), 10, 4, 0.9)
    shift, point = [fmpq(k - 4, denominator) for k in range(10)], [fmpq(k * k - 7, 5) for k in range(10)]
    moved = polynomial.substitute([Polynomial({(k,): 2, (): c}) for k, c in enumerate(shift)])
    assert moved.exact_value(point) == polynomial.exact_value(
        [2 * x + c for x, c in zip(point, shift, strict=True)]
    )


@pytest.mark.parametrize("count", [1, 5, 3000])
@pytest.mark.parametrize("top", [2**14, 2**64], ids=["crowded", "spread"])
def test_many_keys_are_located_as_by_a_dictionary(count, top):
    random = np.random.default_rng(count)
    listed = random.permutation(np.unique(random.integers(0, top, count, dtype=np.uint64)))
    wanted = np.concatenate([listed, listed + 1, listed - 1, np.array([0, 2**64 - 1], dtype=np.uint64)])
    wanted, places = random.choice(wanted, (100, 50)), {key: n for n, key in enumerate(listed.tolist())}
    expected = [[places.get(key, -1) for key in row] for row in wanted.tolist()]
    assert Table(listed).locate(wanted).tolist() == expected


@pytest.mark.parametrize(("variables", "degree"), [((0, 1, 2), 10), ((7, 2**41), 12), ((5,), 60)])
def test_a_large_product_has_the_product_of_the_values(variables, degree):
    random = np.random.default_rng(degree)

    def number():
        return fmpq(int(random.integers(-99, 99)), int(random.integers(1, 9)))

    left, right = (Polynomial({m: number() for m in graded(variables, d)}) for d in (degree, degree - 1))
    product, point = left * right, {variable: number() for variable in variables}
    value = sum(c * prod((point[v] for v in m), start=fmpq(1)) for m, c in product.terms.items())
    assert value == left.exact_value(point) * right.exact_value(point)
    assert all(list(monomial) == sorted(monomial) for monomial in product.terms)


@pytest.mark.parametrize("moved", [[], [2], [0, 3, 4, 8], range(9)])
def test_many_terms_in_a_frame_keep_their_values(moved):
    random = np.random.default_rng(len(moved))
    monomials = [
        m for k in range(6) for m in combinations_with_replacement(range(9), k) if random.random() < 0.5
    ]
    polynomial = Polynomial(
        {
            m: fmpq(int(random.integers(-9, 10)), 7)
            for m in random.permutation(np.array(monomials, dtype=object))
        }
    )
    z, scales, shifts = ([fmpq(int(k), 11) for k in random.integers(1, 40, 9)] for _ in range(3))
    images = [Polynomial.variable(v) * -scales[v] + shifts[v] * (v in moved) for v in range(9)]
    x, image = [own.exact_value(z) for own in images], polynomial.substitute(images)
    expected = sum(c * prod(x[v] for v in m) for m, c in polynomial.terms.items())
    assert sum(c * prod(z[v] for v in m) for m, c in image.terms.items()) == expected
    assert image.exact_value(z) == polynomial.exact_value(x) == expected and all(image.terms.values())
