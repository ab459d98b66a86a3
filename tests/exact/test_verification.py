"""Certificates written by hand, exact or with noise, honest or forged."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from flint import fmpq

from moment_relax.algebra.polynomial import ONE, Polynomial
from moment_relax.checker.ranges import with_means
from moment_relax.exact.box import Box
from moment_relax.model.program import Program
from moment_relax.presolve.bounds import enclose
from moment_relax.proofs.certificates import Certificate
from moment_relax.proofs.certificates.certify.residual import absorbing
from moment_relax.proofs.certificates.data import Fact, Multiple, Square


def implied_box(program, cutoff=None):
    return enclose(program, cutoff).box


X, Y = Polynomial.variable(0), Polynomial.variable(1)


def square(*polynomials, facts=(), weight=1):
    """The weighted sum of the squares of the polynomials."""
    basis = tuple(sorted({monomial for p in polynomials for monomial in p.terms}))
    factor = np.array([[float(p.coefficient(monomial)) for p in polynomials] for monomial in basis])
    return Square(tuple(Fact(*fact) for fact in facts), fmpq(weight), basis, factor)


def certificate(program, level, squares=(), multiples=(), **changes):
    size = program.size
    plain = Certificate(
        program,
        ("x", "y", "z")[:size],
        "min",
        None if level is None else fmpq(level),
        tuple(range(size)),
        tuple(map(Polynomial.variable, range(size))),
        implied_box(program, changes.get("cutoff")),
        None,
        0,
        tuple(squares),
        tuple(multiples),
    )
    return replace(plain, **changes)


def noisy(exact, size=1e-9):
    rng = np.random.default_rng(0)
    squares = [replace(s, factor=s.factor + size * rng.normal(size=s.factor.shape)) for s in exact.squares]
    return replace(exact, squares=tuple(squares))


@pytest.fixture
def disc(program):
    """2xy >= -1 on the unit disc."""
    problem = program("x y", "2*x*y", ["1 - x^2 - y^2"])
    return certificate(problem, -1, [square(X + Y), square(ONE, facts=[("inequality", 0)])])


def test_exact_identity_proves_its_level(disc):
    verification = disc.verify()
    assert verification and verification.bound == -1 and not verification.infeasible
    assert verification.message == "Proved: 2*x*y >= -1.0 wherever -x^2 - y^2 + 1 >= 0."


def test_maximum_is_stated_in_the_users_sense(disc):
    verification = noisy(replace(disc, sense="max")).verify()
    assert verification.valid and 1 <= verification.bound < 1 + 1e-7
    assert "-2*x*y <= 1.0" in verification.message


def test_raised_level_fails_but_reports_the_true_bound(disc):
    verification = replace(disc, level=fmpq(-9999, 10000)).verify()
    assert not verification and verification.bound == -1
    assert "proves only" in verification.message


def test_bound_is_rounded_outward(program):
    problem = program("x", "x^2 + 1/10")
    assert certificate(problem, fmpq(1, 10), [square(X)]).verify().bound == math.nextafter(0.1, 0)


def forgeries(program):
    """Exact identities for false claims, each with one false premise. The minimum of x is -1."""
    interval = program("x", "x", ["1 - x^2"])
    lower = [square(ONE, facts=[("lower", 0)])]
    yield "box", certificate(interval, 0, lower, box=Box((fmpq(0),), (fmpq(1),)))
    yield "empty", certificate(interval, None, box=Box((None,), (None,), empty=True))
    yield "image", certificate(interval, 0, kept=(), images=(Polynomial(),))
    yield "affine", certificate(interval, 0, [square(X)], images=(X * X,))
    yield "own z", certificate(interval, 0, images=(Polynomial(),))
    yield "negative", certificate(interval, 0, [square(X + 0.25), square(X - 0.25, weight=-1)])
    yield "no fact", certificate(interval, 0, [square(ONE, facts=[("inequality", -1)])])
    yield "no fact", certificate(interval, 0, [square(ONE, facts=[("cutoff", 0)])])
    yield "not of an equation", certificate(interval, 1, [], [Multiple(Fact("upper", 0), -ONE)])
    yield (
        "no opposite",
        certificate(program("x", "x", ["1 - x", "x + 1"]), 1, [], [Multiple(Fact("inequality"), -ONE)]),
    )
    yield "too large for a contradiction", certificate(interval, None)
    yield "symmetric", certificate(program("x", "x", matrices=[[["1", "x"], ["0", "1"]]]), 0)
    yield "not finite", certificate(interval, 0, [replace(square(X), factor=np.array([[np.nan]]))])
    plane = program("x y", "x - y", ["1 - x^2 - y^2"])
    yield "image", certificate(plane, 0, kept=(0,), images=(X, X))
    yield "own z", certificate(plane, 0, kept=(0, 0), images=(X, X))


def test_false_premises_are_refused(program):
    for reason, forged in forgeries(program):
        verification = forged.verify()
        assert (verification.valid, verification.bound, verification.infeasible) == (False, -np.inf, False)
        assert reason in verification.message


def test_cutoff_caps_what_is_proved(program):
    problem = program("x", "x", ["1 - x^2"])
    below = certificate(problem, None, cutoff=fmpq(-2)).verify()
    assert below.valid and below.bound == -2 and not below.infeasible
    forged = certificate(problem, 5, cutoff=fmpq(-2)).verify()
    assert not forged.valid and forged.bound == -2


def test_infeasibility_by_propagation_and_by_identity(program):
    by_box = certificate(program("x", "x", ["x - 1", "-x"]), None).verify()
    assert by_box.valid and by_box.infeasible and by_box.bound == np.inf
    hyperbolas = program("x y", zero=["x*y - 1", "x*y - 2"])
    multiples = [Multiple(Fact("equation", 0), -ONE), Multiple(Fact("equation", 1), ONE)]
    verification = certificate(hyperbolas, None, [], multiples, sense="max").verify()
    assert verification.infeasible and verification.bound == -np.inf
    assert verification.message == "Proved: no real point satisfies x*y - 1 == 0, x*y - 2 == 0."


def test_eliminated_and_scaled_variables(program):
    """With x = 1 + 2z and y = 1 - 2z, x^2 + y^2 - 2 = 8 z^2."""
    problem = program("x y", "x^2 + y^2", ["x + y - 2", "4 - 2*x - 2*y"])
    proof = certificate(problem, 2, [square(X, weight=8)], kept=(0,), images=(1 + 2 * X, 1 - 2 * X))
    assert proof.verify().bound == 2


def test_multiple_of_opposite_inequalities(program):
    problem = program("x y", "x^2 + y^2", ["1 - x*y", "x*y - 1"])
    assert (
        certificate(problem, 2, [square(X - Y)], [Multiple(Fact("inequality"), -2 * ONE)]).verify().bound == 2
    )


def test_matrix_fact(program):
    """The form of [[1, x], [x, y]] at (x, -1) is y - x^2."""
    problem = program("x y", "y - x^2", matrices=[[["1", "x"], ["x", "y"]]])
    term = Square((Fact("matrix"),), fmpq(1), ((), (0,)), np.array([[0.0], [1.0], [-1.0], [0.0]]))
    assert certificate(problem, 0, [term]).verify().bound == 0


def test_power_of_the_sphere(program):
    proof = certificate(program("x", "x^2 + 3"), 3, [square(X, X * X)], power=1)
    assert proof.verify().bound == 3
    assert not replace(proof, power=0).verify()


def test_noise_is_absorbed_without_any_box(program):
    """The leading form is definite, but no pure power dominates it."""
    parts = [(X - Y) ** 2 - 1, (X + 3 * Y) * (X - Y), (2 * X - Y) * (X - 2 * Y) + 1, Y * (X - Y)]
    parts = [part - part.exact_value([fmpq(1), fmpq(2)]) for part in parts] + [X - 1, Y - 2]
    problem = replace(program("x y"), objective=Polynomial.sum(part * part for part in parts))
    assert None in implied_box(problem, fmpq(0)).lower
    verification = noisy(certificate(problem, 0, [square(*parts)])).verify()
    assert verification.valid and -1e-5 <= verification.bound <= 0


def test_noise_is_absorbed_along_a_sparse_chain():
    z = [Polynomial.variable(i) for i in range(40)]
    links = [
        [(a - b) ** 2, (a + 3 * b) * (a - b), (2 * a - b) * (a - 2 * b) + 1, a - 1, b - 1]
        for a, b in itertools.pairwise(z)
    ]
    problem = Program(40, Polynomial.sum(part * part for link in links for part in link))
    assert None in implied_box(problem, fmpq(0)).lower
    proof = certificate(problem, 0, [square(*link) for link in links], variables=tuple(map(str, range(40))))
    verification = noisy(proof).verify()
    assert verification.valid and -1e-5 <= verification.bound <= 0


def test_noise_cannot_hide_an_unbounded_objective(program):
    problem = program("x y", "(x - y)^2 + 1 - x*y/10^12")
    verification = certificate(problem, 0, [square(X - Y, ONE)]).verify()
    assert not verification.valid and verification.bound == -np.inf


@pytest.mark.parametrize("bounds", [[], ["x - 1/2", "2 - x"]])
def test_denominator(program, bounds):
    """(x^2 + 1) / x >= 2 for x > 0; a small denominator magnifies the residual."""
    problem = program("x", "x^2 + 1", bounds, denominator="x")
    verification = noisy(certificate(problem, 2, [square(X - 1)])).verify()
    assert verification.valid and 2 - 2e-5 <= verification.bound <= 2
    assert "(x^2 + 1)/(x) >= " in verification.message


def test_tiny_denominator_cannot_hide_a_residual(program):
    problem = program("x", "x^2 - 1/10^12", ["1 - x"], denominator="x")
    assert certificate(problem, 0, [square(X)]).verify().bound == -np.inf


@pytest.mark.parametrize("changes", [{"power": 1000}, {}])
def test_enormous_identity_is_refused(changes):
    z = [Polynomial.variable(i) for i in range(8)]
    problem = Program(8, Polynomial({tuple(sorted(list(range(8)) * 100)): 1}))
    proof = certificate(problem, 0, variables=tuple("abcdefgh"), images=tuple(v + 1 for v in z), **changes)
    assert "too large to multiply out" in proof.verify().message


@pytest.mark.parametrize("seed", range(10))
def test_absorption_never_raises_a_polynomial(seed):
    rng = np.random.default_rng(seed)
    monomials = [(0,) * i + (1,) * j for i in range(5) for j in range(5 - i)]
    sizes = 10.0 ** rng.integers(-2, 2, len(monomials)) * rng.normal(size=len(monomials))
    squares = Polynomial({m: 10.0 ** rng.integers(0, 3) for m in monomials if m[::2] == m[1::2]})
    residual = Polynomial(dict(zip(monomials, sizes, strict=True))) + squares
    box = [(None, None)] * 2
    lowered = -Polynomial(with_means((-residual).terms, box, absorbing(residual, box)))
    assert len(lowered.terms) < len(residual.terms)
    for point in rng.integers(-40, 40, (50, 2)).tolist():
        assert (residual - lowered).exact_value([fmpq(value, 8) for value in point]) >= 0
