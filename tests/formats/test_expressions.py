"""Strings, numbers and SymPy objects, against SymPy's own expansion and against exact values."""

import subprocess
import sys
from decimal import Decimal
from fractions import Fraction

import numpy as np
import pytest
import sympy as sp
from flint import fmpq
from hypothesis import example, given, settings
from hypothesis import strategies as st

from moment_relax.algebra.polynomial import Polynomial
from moment_relax.model.parsing import Reader
from moment_relax.model.problem import Problem
from moment_relax.runtime.errors import InputError

x, y = sp.symbols("x y")


def by_sympy(expression):
    terms = sp.Poly(expression, x, y).terms()
    return Polynomial({(0,) * i + (1,) * j: Fraction(c.p, c.q) for (i, j), c in terms})


def parsed(expression):
    return Reader(["x", "y"]).polynomial(expression)


@pytest.mark.parametrize(
    ("given_as", "expected"),
    [
        ("-x^2", -(x**2)),
        ("2^3^2 * x", 512 * x),
        ("2**-2*x", x / 4),
        ("x/2/4 - -y", x / 8 + y),
        ("x*-y^2", -x * y**2),
        ("x^1/2", x / 2),
        ("x^2.0 + y^(4/2) + x^0", x**2 + y**2 + 1),
        ("0.1*x + .5 + 5. + 1E-3*y + 0e999", x / 10 + sp.Rational(11, 2) + y / 1000),
        ("(x - y)³ − 2×x·y² ÷ 4 + 10⁻¹ + 1e−1", (x - y) ** 3 - x * y**2 / 2 + sp.Rational(1, 5)),
        ("𝑥\u00a0+\u200b y\n + 1", x + y + 1),
        ("x/(y - y + 2) + sqrt(4)", x / 2 + 2),
        (0.1, sp.Rational(1, 10)),
        (np.float32(0.1), sp.Rational(1, 10)),
        (np.int64(3), 3),
        (Decimal("1.25"), sp.Rational(5, 4)),
        (Fraction(1, 3), sp.Rational(1, 3)),
        (0.1 * x + 1e-20 * y, x / 10 + y / 10**20),
        ((0.1 + 0.2) * x, 3 * x / 10),
        (sp.Float("0.12345678901234567890123", 23), sp.Rational("0.12345678901234567890123")),
        (sp.sqrt(2) * x + sp.pi, sp.Rational("1.4142135623730951") * x + sp.Rational("3.141592653589793")),
        (sp.Poly(x**2 * y + 3 * y, x), x**2 * y + 3 * y),
        (sp.Matrix([x, y]).T * sp.Matrix([x, y]), x**2 + y**2),
    ],
)
def test_value(given_as, expected):
    assert parsed(given_as) == by_sympy(expected)


def trees(operators):
    """Pairs of a text and its exact value at x = 3/7, y = -5/2, which is None at a pole."""

    def combined(left, sign, right):
        a, b = left[1], right[1]
        value = None
        if a is not None and b is not None and (sign != "/" or b):
            value = a / b if sign == "/" else {"+": a + b, "-": a - b, "*": a * b}[sign]
        return f"({left[0]}){sign}({right[0]})", value

    def raised(base, power):
        return f"({base[0]})^{power}", None if base[1] is None else base[1] ** power

    leaves = [
        ("x", fmpq(3, 7)),
        ("y", fmpq(-5, 2)),
        ("2", fmpq(2)),
        ("0.3", fmpq(3, 10)),
        ("(7*x-3)", fmpq(0)),
    ]
    return st.recursive(
        st.sampled_from(leaves),
        lambda inner: (
            st.builds(combined, inner, st.sampled_from(operators), inner)
            | st.builds(raised, inner, st.integers(0, 2))
        ),
        max_leaves=7,
    )


@settings(derandomize=True, deadline=None, max_examples=60)
@given(trees("+-*"))
def test_text_and_sympy_agree_with_sympys_expansion(tree):
    expression = sp.sympify(tree[0], rational=True)
    assert parsed(tree[0]) == parsed(expression) == by_sympy(expression)


@settings(derandomize=True, deadline=None, max_examples=300)
@given(trees("+-*///"))
@example(("(x + x/x)^2", fmpq(100, 49)))
@example(("(x + x/(7*x - 3))^2", None))
def test_fractions_keep_the_value_and_the_poles_of_the_text(tree):
    text, expected = tree
    point = [fmpq(3, 7), fmpq(-5, 2)]
    try:
        problem = Problem(text, variables="x y")
    except InputError as error:
        assert "division by zero" in str(error)
        assert expected is None
        return
    for definition in problem.definitions:  # an even power keeps its brackets
        argument = definition.arguments[0].exact_value(point)
        if definition.kind == "reciprocal" and argument == 0:
            assert expected is None
            return
        point.append(argument ** {"value": 1, "reciprocal": -1}[definition.kind])
    values = [(p.exact_value(point), q.exact_value(point)) for p, q in problem.fractions]
    if expected is None:
        assert any(q == 0 for _, q in values)
    else:
        assert problem.objective.exact_value(point) + sum(p / q for p, q in values) == expected


def test_fractions_merge_only_with_equal_denominators_and_never_cancel():
    problem = Problem("y + 1/x + 2/x + (x^2 - 1)/(x - 1)")
    assert problem.objective == by_sympy(y)
    assert problem.fractions == ((by_sympy(3), by_sympy(x)), (by_sympy(x**2 - 1), by_sympy(x - 1)))
    assert Problem((x**2 - 2 * x) / (x + 1) ** 2) == Problem("(x^2 - 2*x)/(x^2 + 2*x + 1)")
    assert Problem("1/(1/x)").fractions == ((Polynomial(), by_sympy(x)),)


def test_sympys_constants_and_pythons_keywords_are_names():
    assert Problem("E + I^2 + S*N + lambda + x[1] + θ").variables == (
        "E",
        "I",
        "N",
        "S",
        "lambda",
        "x[1]",
        "θ",
    )
    assert Problem("pi^2", variables=["pi"]).objective == by_sympy(x**2)


def test_names_sort_naturally():
    assert Problem("x10 + x2", ["x1 >= a", y >= 0]).variables == ("a", "x1", "x2", "x10", "y")


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("x + erf(y)", "column 5: the function 'erf' is not polynomial"),
        ("x^1234.567", "column 2: the degree is above the limit"),
        ("0^x", "column 2: a power with a variable in its exponent needs a positive base"),
        ("4xy", "column 2: an operator is missing before 'xy'"),
        ("x(y + 1)", r"put \* before the bracket"),
        ("1,5*x", "write decimals with a point"),
        ("xⁿ", "column 2: expected an operator"),
        ("x + (y", "column 5: this bracket is never closed"),
        ("x +\n* y", "line 2, column 1"),
        ("", "found the end"),
        ("x >= 1", "makes it a constraint"),
        ("x/0", "column 2: division by zero"),
        ("x + NaN", "column 5: 'NaN' is not a finite number"),
        ("log(x, 2, 3)", "column 1: log takes one argument, or that and a base"),
        ("1e999*x", "overflows a double"),
        ("1e-999*x", "underflows a double"),
        ("(1e200*x + 1)^2", "1e400 overflows a double"),
        ("sqrt(-1)", "no real value"),
        ("__import__('os').getcwd()", "column 12"),
        ("x^1001", "degree is above the limit"),
        ("(x^100)^100", "degree is above the limit"),
        ("9^9^9^9", "digits"),
        ("1" * 5000, "digits"),
        ("(" * 201 + "x" + ")" * 201, "nesting"),
        ("x" + "^1" * 300, "nesting"),
        ("(a + b + c + d + e + f)^60", "expansion"),
        ("*".join(f"(a{i} + b{i})" for i in range(40)), "expansion"),
        (sp.erf(x) + y, r"'erf\(x\)' is not polynomial"),
        ((-2) ** x, r"exponent.*\(-2\)\*\*x"),
        (sp.I * x, "not real"),
        (sp.oo * x, "not a finite real number"),
        (sp.Float("1e400") * x, "overflows"),
        (sp.Integer(10) ** 400 * x, "overflows"),
        (x + sp.Symbol("x", real=True), "two different symbols"),
        (sp.Poly(x, modulus=5), "finite field"),
        (x >= 1, "found the constraint"),
        (float("nan"), "not a finite number"),
        (1j, "not real"),
        (True, "found bool"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_refusal_names_cause_and_place(expression, message):
    with pytest.raises(InputError, match=f"^the objective.*{message}"):
        Problem(expression)


def test_long_sums_and_deep_brackets():
    rng = np.random.default_rng(0)
    terms = [
        (int(rng.integers(-99, 99)), *sorted(map(int, rng.integers(1000, size=3)))) for _ in range(10_000)
    ]
    expected = Polynomial.sum(Polynomial({term[1:]: term[0]}) for term in terms)
    assert Problem(" + ".join("{}*x{}*x{}*x{}".format(*term) for term in terms)).objective == expected
    symbols = sp.symbols("x:1000")
    held = sp.Add(
        *(sp.Mul(c, *(symbols[i] for i in rest), evaluate=False) for c, *rest in terms), evaluate=False
    )
    assert Problem(held).objective == expected
    assert parsed("(" * 200 + "x" + " + 1)" * 200) == by_sympy(x + 200)


def test_shared_subexpressions_are_read_once():
    expression = x
    for _ in range(100):
        expression = sp.Add(expression, expression, evaluate=False)
    assert parsed(expression) == by_sympy(2**100 * x)


def test_strings_do_not_import_sympy():
    code = "import sys, moment_relax as mr; mr.Problem('x', 'x >= 0'); sys.exit('sympy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0


def test_the_limit_on_multiplying_out_grows_with_the_number_of_constraints(monkeypatch):
    monkeypatch.setattr("moment_relax.model.parsing.arithmetic.MAX_EXPANSION", 50)
    short = [f"(x{i} + y + z)^2 <= 1" for i in range(100)]
    assert len(Problem("y", short).inequalities) == 100
    with pytest.raises(InputError, match="expansion"):
        Problem("y", [*short, "(a + b + c + d + e + f)^9 <= 1"])
