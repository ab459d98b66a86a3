"""The identity behind a certificate, as an equation, against SymPy's expansion."""

import numpy as np
import pytest
import sympy
from flint import fmpq, fmpq_mat

import moment_relax as mr
from moment_relax.algebra.monomials import graded
from moment_relax.algebra.polynomial import ONE, Polynomial, rational
from moment_relax.exact.definite import decompose
from moment_relax.frontends.squares.equation import equation_of
from moment_relax.model.program import Program
from moment_relax.proofs.decomposition import Decomposition

x, y, z = sympy.symbols("x y z")
X, Y = Polynomial.variable(0), Polynomial.variable(1)


def fact_polynomial(data, fact):
    program = data.program
    if fact.kind in ("inequality", "equation"):
        return (program.inequalities if fact.kind == "inequality" else program.equations)[fact.number]
    if fact.kind == "cutoff":
        return program.at_most(data.cutoff)
    own = Polynomial.variable(fact.number)
    return own - data.box.lower[fact.number] if fact.kind == "lower" else -own + data.box.upper[fact.number]


def decomposition_of(data):
    """In the program's variables. It holds where the certificate has eliminated none."""
    if data.tree is not None or len(data.kept) < data.program.size:
        return None
    back = [
        (Polynomial.variable(old) - data.images[old].coefficient(())) * (1 / data.images[old].terms[(new,)])
        for new, old in enumerate(data.kept)
    ]
    terms = [(own, [(own.weight, column) for column in own.factor.T.tolist()]) for own in data.squares]
    for gram in data.grams:
        face = fmpq_mat(gram.face).transpose()
        terms.append(
            (gram, [(w, (fmpq_mat([c]) * face).entries()) for w, c in decompose(fmpq_mat(gram.matrix))])
        )
    squares, matrices = [], []
    for term, columns in terms:
        size = len(term.basis)
        vectors = [
            (
                w,
                tuple(
                    Polynomial(dict(zip(term.basis, c[i:], strict=False))).substitute(back)
                    for i in range(0, len(c), size)
                ),
            )
            for w, c in columns
        ]
        if term.facts and term.facts[0].kind == "matrix":
            matrices.append((data.program.matrices[term.facts[0].number], vectors))
        else:
            squares.append(
                (tuple(fact_polynomial(data, f) for f in term.facts), [(w, p) for w, (p,) in vectors])
            )
    multiples = [(own.multiplier.substitute(back), fact_polynomial(data, own.fact)) for own in data.multiples]
    weight = (ONE + Polynomial.sum(back[j] ** 2 for j in data.sphere or range(len(back)))) ** data.power
    return Decomposition(weight, squares, matrices, multiples)


def equation(result):
    data = result.certificate
    return equation_of(data.program, data.variables, data.sense, data.level, decomposition_of(data))


def largest(expression):
    return max(map(abs, sympy.expand(expression).as_coefficients_dict().values()))


def relative_error(identity):
    return largest(identity.lhs - identity.rhs) / largest(identity.lhs)


def test_it_reads_as_a_person_would_write_it():
    identity = equation(mr.minimize(x**4 + y**4 - 4 * x * y, [x**2 + y**2 <= 4]))
    assert str(identity) == "Eq(x**4 - 4*x*y + y**4 + 2, (x**2 - y**2)**2 + 2*(x*y - 1)**2)"


def test_a_maximum_keeps_its_constraint_unexpanded():
    identity = equation(mr.maximize(x + y, [x**2 + y**2 <= 2]))
    assert str(identity) == "Eq(-x - y + 2, (x - 1)**2/2 + (y - 1)**2/2 + (-x**2 - y**2 + 2)/2)"
    assert r"\left(x - 1\right)^{2}" in sympy.latex(identity)


@pytest.mark.parametrize(
    ("objective", "constraints", "left"),
    [
        (x * y, [sympy.Eq(x**2 + y**2, 2)], x * y + 1),
        (x**2 + y**2, [sympy.Eq(x + y, 2)], x**2 + y**2 - 2),
        (-x * y, [x + y <= 2, x >= 0, y >= 0], 1 - x * y),
        (x + 2 * y, [x >= 1, y >= x], x + 2 * y - 3),
        (x**2 + x + 10**6, [], x**2 + x + sympy.Rational(1, 4)),
        (x, [x**2 + y**2 <= 1, x + y >= 3], -1),
        (abs(x - 3) + x**2, [], abs(x - 3) + x**2 - sympy.Rational(11, 4)),
        (y - sympy.sqrt(y), [], y - sympy.sqrt(y) + sympy.Rational(1, 4)),
        (x / (1 + x**2), [], x / (1 + x**2) + sympy.Rational(1, 2)),
    ],
)
def test_short_identities_are_exact(objective, constraints, left):
    identity = equation(mr.minimize(objective, constraints))
    assert identity.lhs == left
    assert sympy.cancel(sympy.expand(identity.lhs - identity.rhs)) == 0
    assert not identity.atoms(sympy.Float)
    assert len(str(identity.rhs)) < 100


@pytest.mark.slow
def test_a_weight_divides_the_right_side():
    motzkin = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
    identity = equation(mr.minimize(motzkin))
    assert (identity.lhs, sympy.denom(identity.rhs)) == (motzkin, x**2 + y**2 + 1)
    assert sympy.cancel(identity.lhs - identity.rhs) == 0


@pytest.mark.parametrize(
    ("objective", "constraints"),
    [
        (x + y, [x**2 + y**2 <= 1]),
        (x**4 - 3 * x**2 + x, []),
        ((x - 1000) ** 4 + x, []),
        (x**3 + x * y + y**3 / 3, [sympy.Eq(x**2 + y**2, 3)]),
        (x + 2 * y, [mr.psd([[1 + x, y], [y, 1 - x]])]),
    ],
)
def test_an_irrational_bound_is_shown_in_floats(objective, constraints):
    result = mr.minimize(objective, constraints)
    identity = equation(result)
    assert float(sympy.expand(objective - identity.lhs)) == pytest.approx(result.bound, rel=1e-6)
    assert relative_error(identity) < 1e-6
    assert len(str(identity.rhs)) < 400


def test_there_may_be_nothing_to_show():
    program = Program(2, X + Y, (ONE - X * X - Y * Y,))
    assert equation_of(program, "xy", "min", rational(-1.4), None) is None  # that is no bound
    assert equation_of(program, "xy", "min", None, None) is None


def test_terms_that_do_not_add_up_are_not_shown():
    found = Decomposition(ONE, [((), [(fmpq(1), X)])], [], [])
    assert equation_of(Program(1, X * X), "x", "min", fmpq(1), found) is None
    assert equation_of(Program(1, X * X), "x", "min", None, Decomposition(ONE, [], [], [])) is None


def test_names_are_never_parsed():
    identity = equation_of(Program(2, (X - Y) ** 2), ["a + 1", "I"], "min", fmpq(0), None)
    assert identity.rhs.free_symbols == {sympy.Symbol("a + 1"), sympy.Symbol("I")}


@pytest.mark.slow
@pytest.mark.parametrize("rank", [3, 105])
def test_a_hundred_rows_are_merged_to_their_rank(rank):
    rng, words = np.random.default_rng(0), graded(range(13), 2)
    rows = rng.normal(size=(len(words), rank)) @ rng.normal(size=(rank, len(words)))
    squares = [(fmpq(1), Polynomial(dict(zip(words, row, strict=True)))) for row in rows.tolist()]
    found = Decomposition(ONE, [((), squares)], [], [])
    names = [f"x{i}" for i in range(13)]
    identity = equation_of(Program(13, found.total()), names, "min", fmpq(0), found)
    point = {
        sympy.Symbol(name): sympy.Float(value) for name, value in zip(names, rng.normal(size=13), strict=True)
    }
    assert len(identity.rhs.args) <= rank
    assert float(identity.rhs.xreplace(point)) == pytest.approx(float(identity.lhs.xreplace(point)), rel=1e-5)


def random_polynomial(rng, degree):
    words = graded(range(2), degree)
    return Polynomial(
        {words[i]: int(rng.integers(1, 4) * rng.choice([-1, 1])) for i in rng.permutation(len(words))[:3]}
    )


@pytest.mark.parametrize("seed", range(8))
def test_no_identity_is_drawn_for_a_false_claim(seed):
    """The minimum is 0, at a planted point. So only that bound has an identity."""
    rng = np.random.default_rng(seed)
    point = [fmpq(int(value)) for value in rng.integers(-2, 3, 2)]
    p, q, g, h = (own - own.exact_value(point) for own in (random_polynomial(rng, d) for d in (2, 1, 2, 1)))
    equations = (h,) * (seed % 2)
    program = Program(2, p * p + q * q + g * 2 + Polynomial.sum(equations) * X, (g,), equations)
    for false in (None, fmpq(1, 10_000) - fmpq(1, 10**9), fmpq(1)):
        assert equation_of(program, "xy", "min", false, None) is None
    identity = equation_of(program, "xy", "min", fmpq(-1, 10**8), None)
    if identity is None:
        assert seed == 6  # its face is irrational: the leading form of p is y^2 - 3 x^2
        return
    assert sympy.expand(identity.lhs - identity.rhs) == 0
    assert identity.lhs.subs({x: int(point[0]), y: int(point[1])}) == 0
