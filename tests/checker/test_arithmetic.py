"""The checker's arithmetic against SymPy, and its rules against points that they must keep."""

import random
from fractions import Fraction
from itertools import product

import pytest
import sympy as sp
from flint import fmpq, fmpq_mat, fmpq_poly

from moment_relax.checker import format, rules
from moment_relax.checker.cells import Decomposed
from moment_relax.checker.flaws import Flaw, WorkLimit, within
from moment_relax.checker.matrices import is_semidefinite
from moment_relax.checker.polynomials import substituted, value_at
from moment_relax.checker.ranges import greatest
from moment_relax.checker.scope import WHOLE_NUMBERS, Scope, Sign, Signed
from moment_relax.checker.statement import decimal
from moment_relax.checker.univariate import is_negative
from moment_relax.proofs.certificates.certify import cells

HALVES = [fmpq(k, 2) for k in range(-6, 7)]
FAR = [fmpq(-1000), *HALVES, fmpq(1000)]


def polynomial(draw, size=2, degree=3, terms=4):
    monomials = (tuple(sorted(draw.choices(range(size), k=draw.randint(0, degree)))) for _ in range(terms))
    return {monomial: fmpq(draw.choice([-3, -2, -1, 1, 2])) for monomial in monomials}


def interval(draw):
    low, high = sorted(draw.choices(HALVES, k=2))
    return draw.choice([low, low, None]), draw.choice([high, high, None])


def inside(x, ends):
    return (ends[0] is None or ends[0] <= x) and (ends[1] is None or x <= ends[1])


@pytest.mark.parametrize("seed", range(4))
def test_the_sign_in_one_variable(seed):
    draw, x = random.Random(seed), sp.Symbol("x", real=True)
    for _ in range(15):
        factors = [
            draw.choice([x - draw.randint(-2, 2), x**2 - 2, x**2 + 1]) ** draw.randint(1, 2) for _ in range(2)
        ]
        own, (low, high) = sp.Poly(draw.choice([-2, 1]) * sp.prod(factors), x), interval(draw)
        ends = [
            side * sp.oo if end is None else sp.Rational(str(end)) for end, side in ((low, -1), (high, 1))
        ]
        given = fmpq_poly([int(c) for c in own.all_coeffs()[::-1]])
        for or_zero, wrong in ((True, ">"), (False, ">=")):
            truth = all((part & sp.Interval(*ends)).is_empty for part in sp.solve_poly_inequality(own, wrong))
            assert is_negative(given, (low, high), or_zero=or_zero) == truth


@pytest.mark.parametrize("seed", range(10))
def test_semidefinite_matrices_and_those_that_barely_are_not(seed):
    draw = random.Random(seed)
    size = draw.randint(2, 9)
    scales = [fmpq(10) ** draw.randint(-30, 30) for _ in range(size)]
    factor = fmpq_mat([[scale * draw.randint(-9, 9) for _ in range(size - 1)] for scale in scales])
    singular = (factor * factor.transpose()).tolist()
    for shift in (fmpq(1), fmpq(1, 2**90), fmpq(0), fmpq(-1, 2**300), fmpq(-1, 2**120), fmpq(-1)):
        rows = [
            [g + shift * scales[i] ** 2 * (i == j) for j, g in enumerate(r)] for i, r in enumerate(singular)
        ]
        assert is_semidefinite(rows) == (shift >= 0)


@pytest.mark.parametrize("excess", [-1, fmpq(-1, 2**40), 0, fmpq(1, 2**40), fmpq(1, 2**25), 1])
def test_a_short_diagonal_hides_no_long_entry(excess):
    rows = [[fmpq(4) if i == j else -1 - fmpq(excess) for j in range(5)] for i in range(5)]
    assert is_semidefinite(rows) == (excess <= 0)


@pytest.mark.parametrize("seed", range(10))
def test_a_substitution_keeps_values(seed):
    draw = random.Random(seed)
    for terms, degree in product((1, 3), (1, 2)):
        own, images = polynomial(draw, 3), {x: polynomial(draw, 3, degree, terms) for x in (0, 2)}
        point = draw.choices(HALVES, k=3)
        moved = [value_at(images[x], point) if x in images else point[x] for x in range(3)]
        assert value_at(substituted(own, images), point) == value_at(own, moved)


def test_decimals_are_rounded_outward_to_seventeen_digits():
    draw = random.Random(0)
    numbers = [
        fmpq(draw.randint(-999, 999), draw.randint(1, 99)) * fmpq(10) ** draw.randint(-25, 25)
        for _ in range(300)
    ]
    for number in [*numbers, 1 - fmpq(1, 10**20), fmpq(1, 10**20) - 1, fmpq(10**16), fmpq(1, 10**5)]:
        exact, low, high = Fraction(str(number)), Fraction(decimal(number, -1)), Fraction(decimal(number, 1))
        assert low <= exact <= high <= low + abs(exact) / 10**16


def random_scope(draw):
    """One fact on a box, and the points of a grid that remain in it."""
    fact = Signed(polynomial(draw), draw.choice(list(Sign)))
    scope = Scope(2, [fact], None)
    scope.grids = {0: WHOLE_NUMBERS} if draw.random() < 0.3 else {}
    for x in range(2):
        scope.restrict(x, interval(draw))
    boxed = [
        p
        for p in product(FAR, repeat=2)
        if all(map(inside, p, scope.ranges)) and (not scope.grids or p[0].q == 1)
    ]
    holds = {Sign.ZERO: lambda y: y == 0, Sign.NONNEGATIVE: lambda y: y >= 0, Sign.POSITIVE: lambda y: y > 0}
    return scope, boxed, [p for p in boxed if holds[fact.sign](value_at(fact.polynomial, p))]


@pytest.mark.parametrize("seed", range(5))
def test_no_narrowing_loses_a_point(seed):
    draw, narrowed = random.Random(seed), 0
    for _ in range(120):
        scope, boxed, remaining = random_scope(draw)
        for _ in range(8):
            claim = {draw.choice(["lower", "upper"]): ((draw.randrange(2), draw.choice(HALVES)),)}
            try:
                if not scope.is_empty:
                    rules.take(scope, format.Narrow(0, **claim))
            except Flaw:
                continue
        assert all(all(map(inside, point, scope.ranges)) for point in remaining)
        narrowed += any(not all(map(inside, point, scope.ranges)) for point in boxed)
    assert narrowed > 20


@pytest.mark.parametrize("seed", range(5))
def test_no_top_is_exceeded(seed):
    draw, bounded = random.Random(seed), 0
    for _ in range(300):
        scope, boxed, _ = random_scope(draw)
        own = scope.facts[0].polynomial
        monomial, cut = draw.choice(list(own)), draw.randint(0, 2)
        factors = tuple(((x,), fmpq(draw.randint(1, 4), 2), draw.randint(2, 4)) for x in monomial[:cut])
        try:
            top = scope.is_empty or greatest(
                own, scope, means=[format.Mean(factors, monomial[cut:])] * draw.randint(0, 2)
            )
        except Flaw:
            continue
        if isinstance(top, fmpq):
            bounded += 1
            assert all(value_at(own, point) <= top for point in boxed)
    assert bounded > 40


@pytest.mark.parametrize("seed", range(5))
def test_cells_refute_only_what_has_no_point(seed):
    """The first polynomial has its top at a planted point, so a tiny shift decides."""
    draw = random.Random(seed)
    x, y, (a, b) = *sp.symbols("x y"), (sp.Rational(draw.randint(-99, 99), 7) for _ in range(2))
    valley = (x - a - draw.randint(-3, 3) * (y - b) ** 2) ** 2 + ((y - b) * (y + draw.randint(1, 9))) ** 2
    for shift in (sp.Rational(1, 10**12), sp.Rational(-1, 10**12)):
        polynomials = [sp.Poly(own, x, y).terms() for own in (shift - valley, x - a + 1)]
        facts = [{(0,) * i + (1,) * j: fmpq(c.p, c.q) for (i, j), c in own} for own in polynomials]
        if shift > 0:
            with pytest.raises(Flaw, match="has a point"):
                cells.samples_of(Decomposed(facts), ())
        else:
            Decomposed(facts).check_samples((), cells.samples_of(Decomposed(facts), ()))


def test_a_long_product_is_paid_for_before_it_is_made(monkeypatch):
    """Ctrl-C could not stop it."""
    decomposed = Decomposed([{(0,) * 100: fmpq(-1), (): fmpq(2**999 + 2 * k + 1)} for k in range(8)])
    monkeypatch.setattr(cells, "prod", None)
    with within(WorkLimit(4_000_000)), pytest.raises(Flaw, match="too large"):
        cells.samples_of(decomposed, ())
