"""exp, log, angles and powers have the values and the domains that Python's math gives them."""

import math
import operator
import random

import numpy as np
import pytest
import sympy as sp
from scipy import special

import moment_relax as mr

PLAIN = "exp log log2 log10 log1p exp2 expm1 sqrt sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh"
FUNCTIONS = {name: getattr(math, name) for name in PLAIN.split()} | {
    "abs": abs,
    "sec": lambda x: 1 / math.cos(x),
    "csc": lambda x: 1 / math.sin(x),
    "cot": lambda x: 1 / math.tan(x),
    "sech": lambda x: 1 / math.cosh(x),
    "csch": lambda x: 1 / math.sinh(x),
    "coth": lambda x: 1 / math.tanh(x),
    "sigmoid": special.expit,
}
OPERATORS = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
EXPONENTS = {"2": 2, "3": 3, "0": 0, "-1": -1, "1/3": 1 / 3, "0.37": 0.37, "-1.37": -1.37, "pi": math.pi}
x, y = sp.symbols("x y")


def tame(value):
    """Far out, and close to a pole or to the end of a domain, floats cannot judge."""
    if not 1e-4 < abs(value) < 1e4 or abs(abs(value) - 1) < 1e-4:
        raise FloatingPointError
    return value


def formula(rng, depth):
    """A text with a variable in it, and the function that it means. That raises outside its domain."""
    if not depth:
        name, shift = rng.choice("xy"), rng.choice([0, 0, 0.5, -1])
        return f"({name} + {shift})", lambda point: point[name] + shift
    (a, f), (b, g), kind = formula(rng, depth - 1), formula(rng, rng.randrange(depth)), rng.randrange(8)
    if kind < 3:
        name = rng.choice(list(FUNCTIONS))
        return f"{name}({a})", lambda point: FUNCTIONS[name](tame(f(point)))
    if kind < 5:
        sign = rng.choice(list(OPERATORS))
        return f"({a} {sign} {b})", lambda point: OPERATORS[sign](f(point), tame(g(point)))
    if kind == 5:
        text, exponent = rng.choice(list(EXPONENTS.items()))
        return f"(({a})^({text}))", lambda point: math.pow(tame(f(point)), exponent)
    if kind == 6:  # an exponent that cancelled to a whole number would allow any base

        def power(point):
            return math.exp(math.log(tame(f(point))) * (tame(g(point)) + point["x"] / 7))

        return f"(({a})^({b} + x/7))", power
    return rng.choice([f"(0*{a} + {b})", f"({a} - {a} + {b})"]), lambda point: 0 * f(point) + g(point)


@pytest.mark.parametrize("seed", range(3))
def test_random_formulas_and_their_reprs(seed, evaluate):
    rng, verdicts = random.Random(seed), []
    for _ in range(120):
        text, function = formula(rng, rng.randint(1, 3))
        try:
            problems = [mr.Problem(text, variables="x y")]
        except mr.InputError:
            problems = []  # it must then have no value at any point
        if problems and "..." not in (shown := repr(problems[0])):
            objective, *constraints = shown.partition(", variables")[0].split("'")[1::2]
            problems.append(mr.Problem(objective, constraints, "x y"))
        for _ in range(6):
            point = {name: rng.uniform(-1.5, 2.5) for name in "xy"}
            try:
                truth = tame(function(point))
            except ArithmeticError:
                continue
            except ValueError:
                truth = None
            assert problems or truth is None, text
            for problem in problems:
                with np.errstate(all="ignore"):
                    value, is_feasible = evaluate(problem, point)
                assert is_feasible == (truth is not None), (text, point)
                assert truth is None or value == pytest.approx(truth, rel=1e-6), (text, point)
            verdicts.append(truth is None)
    assert 100 < sum(verdicts) < len(verdicts) - 200


@pytest.mark.parametrize("name", FUNCTIONS)
def test_strings_sympy_and_arrays_agree(name):
    stated, v = mr.Problem(f"{name}(x/2)"), mr.variables("x") / 2
    if isinstance(getattr(sp, name, None), sp.FunctionClass):
        assert mr.Problem(getattr(sp, name)(x / 2)) == stated
    if ufunc := getattr(np, name, None):
        for given in (v, np.stack([v]), np.array([v]), [v]):
            assert mr.Problem(ufunc(given)) == stated


def test_other_spellings():
    u, v = mr.variables("x"), mr.variables("y")
    for given, text in [
        (2**u, "exp(x*log(2))"),
        (u**v, "exp(y*log(x))"),
        (x**y, "x^y"),
        (sp.E**x, "exp(x)"),
        (sp.log(x, 3, evaluate=False), "log(x, 3)"),
        (np.deg2rad(u), "x/180*pi"),
        (np.logaddexp(u, v), "ln(exp(x) + exp(y))"),
        (special.expit(u), "logistic(x)"),
        (np.sin(np.pi * u), "sin(3.141592653589793*x)"),
    ]:
        assert mr.Problem(given) == mr.Problem(text)


@pytest.mark.parametrize(
    ("text", "inside", "outside"),
    [
        ("0*log(x)", [1e-9], [0, -1]),
        ("log(x) - log(x)", [1], [0, -1]),
        ("exp(log(x))", [1], [0, -1]),
        ("exp(log(x))*exp(-log(x))", [1], [0, -1]),
        ("(x^0.37)^0", [0], [-1]),
        ("x^pi + x^sqrt(2)", [0], [-1]),
        ("x^(-pi)", [1], [0]),
        ("x^(log(8)/log(2))", [-1, 0], []),
        ("1^log(x)", [1], [0]),
        ("0*asin(x)", [-1, 1], [-1.01, 1.01]),
        ("acosh(x)", [1], [0.99, -1, -2]),
        ("atanh(x)", [0], [-1, 1]),
        ("0*cot(x)", [math.pi / 2], [0]),
        ("log(2, x)", [2], [0, 1]),
        ("signpower(x, 0.37) + signpower(x, 1.37)", [-1, 0], []),
    ],
)
def test_the_ends_of_domains(text, inside, outside, evaluate):
    problem = mr.Problem(text)
    assert [own for own in inside + outside if evaluate(problem, {"x": own})[1]] == inside


def test_a_void_constraint_keeps_its_domain(evaluate):
    v = mr.variables("x")
    for partial in (np.log(v), np.arccosh(v), v**0.37, v**v):
        for constraint in (partial <= np.inf, np.zeros((1, 1)) @ np.stack([partial]) <= 1):
            assert [evaluate(mr.Problem(v, constraint), {"x": own})[1] for own in (-1, 2)] == [False, True]


def test_an_irrational_exponent_is_rounded_only_for_a_base_that_may_be_zero():
    exact, rounded = (mr.minimize("x^pi", [f"{low} <= x <= 3"]) for low in (2, 0))
    assert exact.value == pytest.approx(2**math.pi) and "rounded" not in exact.message
    assert rounded.status == "optimal" and rounded.value == pytest.approx(0)
    assert "pi was rounded" in rounded.message and mr.minimize("x^pi", ["x <= 0"]).value == 0


@pytest.mark.parametrize("text", ["x^n", "x^abs(n)", "exp(x) + x^((n + 1)^2)", "n^x"])
def test_a_power_does_not_drop_points_of_integers(text):
    with pytest.raises(mr.InputError, match="integer 'n', needs bounds"):
        mr.Problem(text, ["-1 <= x <= 2", "0 <= n <= 2"], integers="n")
    assert mr.Problem(text, ["1 <= x <= 2", "1/2 <= n <= 2"], integers="n").definitions


def test_a_matrix_stays_symmetric_beside_a_function():
    rows = [[1, "(x + 1)^2"], ["x^2 + 2*x + 1", "exp(y)"]]
    written = "psd([[1, (x + 1)^2], [x^2 + 2*x + 1, exp(y)]])"
    assert mr.Problem("exp(x)", mr.psd(rows)) == mr.Problem("exp(x)", written)


@pytest.mark.parametrize("text", ["exp(z)", "asin(z)", "log(2, z)", "2^z", "z^x", "z^pi", "z^0.37"])
def test_complex_arguments_are_refused(text):
    with pytest.raises(mr.InputError, match=r"column .* is not real"):
        mr.Problem(text, complex_variables="z")


@pytest.mark.parametrize("text", ["x^2 + sin(x)*pi", "x^2 + 0*log(x)", "x^0.12345"])
def test_front_ends_for_polynomials_name_the_function(text):
    for call in (
        lambda: mr.relax(mr.Problem(text)),
        lambda: mr.sum_of_squares(text),
    ):
        with pytest.raises(mr.InputError, match=r"sin\(x\)|log\(x\)|\(x\)\^"):
            call()


def test_a_power_is_whole_for_a_tree_and_made_of_roots_for_a_given_order():
    problem = mr.Problem("x^(2/3) + n", ["0 <= x <= 8", "0 <= n <= 3", "x + 2*n >= 5"], integers=["n"])
    free, ordered = mr.solve(problem, start=[1, 2]), mr.solve(problem, order=3)
    assert [own.kind for own in free.certificate.program.definitions] == ["power"]
    assert [own.kind for own in ordered.certificate.program.definitions] == ["root"]
    for result in (free, ordered):
        assert result.value == pytest.approx(5 ** (2 / 3)) and result.status == "optimal"
        assert result.certificate.verify(problem).valid
        assert not result.certificate.verify(mr.Problem("x^(2/5) + n", integers=["n"])).valid


def test_a_relaxation_makes_a_power_of_roots():
    relaxation = mr.relax(mr.Problem("-x^(1/16)", ["0 <= x <= 2"]))
    assert relaxation.to_cvxpy().solve(solver="CLARABEL") == pytest.approx(-(2 ** (1 / 16)), abs=1e-5)
