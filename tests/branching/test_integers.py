"""Integer variables, against enumeration."""

import json
import math
import pickle
from fractions import Fraction
from itertools import combinations_with_replacement, product

import numpy as np
import pytest
import sympy as sp

import moment_relax as mr


def polynomial(random, names, degree, density=0.6):
    monomials = [m for d in range(1, degree + 1) for m in combinations_with_replacement(names, d)]
    terms = [(int(random.integers(-9, 10)), m) for m in monomials if random.random() < density]
    return " + ".join(["0", *(f"{c}*{'*'.join(m)}" for c, m in terms)])


def at(text, names):
    return sp.lambdify(sp.symbols(names), sp.sympify(text), "math")


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(40))
def test_integer_programs_agree_with_enumeration(seed):
    random = np.random.default_rng(seed)
    names = [f"n{i}" for i in range(random.integers(2, 5))]
    ranges = [range(low := int(random.integers(-6, 3)), low + int(random.integers(2, 9))) for _ in names]
    objective = polynomial(random, names, int(random.integers(1, 5)))
    rows = [
        (polynomial(random, names, int(random.integers(1, 4))), int(random.integers(-20, 20)))
        for _ in range(2)
    ]
    relation = "==" if seed % 5 == 0 else "<="
    constraints = [f"{rows[0][0]} {relation} {rows[0][1]}", f"{rows[1][0]} <= {rows[1][1]}"]
    constraints += [f"{own[0]} - 0.5 <= {name} <= {own[-1]}" for name, own in zip(names, ranges, strict=True)]
    f, g, h = (at(text, names) for text in (objective, rows[0][0], rows[1][0]))
    values = {
        x: f(*x)
        for x in product(*ranges)
        if (g(*x) == rows[0][1] if relation == "==" else g(*x) <= rows[0][1]) and h(*x) <= rows[1][1]
    }
    result = mr.minimize(objective, constraints, variables=names, integers=names, optimizers="all")
    verification = result.certificate.verify()
    assert verification.valid and result.complete
    if not values:
        assert result.status == "infeasible" and verification.infeasible
        return
    least = min(values.values())
    assert (result.status, result.value) == ("optimal", least)
    assert least - 1e-5 * max(1, abs(least)) <= verification.bound <= least
    assert result.points.tolist() == sorted(list(x) for x, value in values.items() if value == least)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(25))
def test_mixed_programs_agree_with_enumeration_and_calculus(seed):
    """For each pair of integers, the least of a quartic in x on an interval is at an end or a critical
    point."""
    random, names = np.random.default_rng([1, seed]), ["m", "n", "x"]
    objective = polynomial(random, names, 2 + seed % 3, 0.5) + " + x/7"
    a, b, c = (int(k) for k in random.integers(-3, 4, 3))
    constraints = ["-3 <= m <= 3", "0 <= n <= 5", "-2 <= x <= 2.5", f"x <= {a}*m*n/4 + {b}*m + {c}"]
    m, n, x = sp.symbols(names)
    coefficients = sp.lambdify((m, n), sp.Poly(sp.sympify(objective), x).all_coeffs())
    least = math.inf
    for i, j in product(range(-3, 4), range(6)):
        if (top := min(2.5, a * i * j / 4 + b * i + c)) >= -2:
            curve = np.poly1d(np.array(coefficients(i, j), dtype=float))
            least = min(least, curve(np.clip([-2, top, *curve.deriv().roots.real], -2, top)).min())
    result = mr.minimize(objective, constraints, integers=["m", "n"], optimizers="one")
    assert result.status == "optimal" and result.value == pytest.approx(least, rel=2e-6, abs=2e-6)
    assert (result.points[:, :2] % 1 == 0).all()
    verification = result.certificate.verify()
    assert verification.valid and verification.bound <= least + 1e-9 * max(1, abs(least))


@pytest.mark.parametrize(
    ("objective", "constraints", "value", "points"),
    [
        ("x + n", ["2*x >= n^2"], -0.5, [[-1, 0.5]]),
        ("(n - 1000000.4)^2", [], 0.16, [[1000000]]),
        ("n^4 - 21*n^3 + 3*n", [], -20432, [[16]]),
        ("(n - 1/2)^2", [], 0.25, [[0], [1]]),
        ("(x - n/3)^2 + (x - 2.5)^2", [], 1 / 72, [[7, 29 / 12], [8, 31 / 12]]),
        ("x^4 - n*x + n^2/3", [], None, None),
        ("n + 50/n", ["n >= 1"], 7 + 50 / 7, [[7]]),
        ("-n", ["n^2 <= 1e15"], -31622776, [[31622776]]),
        ("x", ["psd([[x, n], [n, 2]])", "n >= 2.5", "x <= 100"], 4.5, [[3, 4.5]]),
    ],
)
def test_integers_without_bounds(objective, constraints, value, points):
    if value is None:  # at x = (n/4)^(1/3)
        value = min(n * n / 3 - 3 * (n / 4) ** (4 / 3) for n in range(9))
    result = mr.minimize(objective, constraints, integers="n")
    assert result.status == "optimal" and result.value == pytest.approx(value, rel=1e-9)
    assert result.certificate.verify().valid
    if points is not None and result.complete:
        np.testing.assert_allclose(result.points, points)


@pytest.mark.parametrize(
    "constraints",
    [["2*n == 1"], ["n^2 == 2"], ["0.2 <= n <= 0.8"], ["n^2 + m^2 == 21"], ["n*m == 97", "2 <= n <= m"]],
)
def test_no_integer_point(constraints):
    result = mr.minimize("n + 0*m", constraints, integers=["n", "m"])
    assert result.status == "infeasible" and result.certificate.verify().infeasible
    assert "are integers" in result.certificate.verify().message


@pytest.mark.parametrize(
    ("objective", "constraints"), [("-n", []), ("x - n", ["n <= 3*x + 1/2"]), ("-x*n", ["1 <= n <= 3"])]
)
@pytest.mark.usefixtures("counted_time")
def test_an_unbounded_program_has_a_curve_of_integer_points(objective, constraints):
    result = mr.minimize(objective, constraints, integers=["n"], time_limit=5)
    assert result.status == "unbounded"
    assert all(sp.sympify(result.curve[0]).subs("t", t).is_Integer for t in range(1000, 1010))


@pytest.mark.usefixtures("counted_time")
def test_a_real_ray_without_integer_points_is_not_called_unbounded():
    result = mr.minimize("-n", ["3*n - 3*m == 1"], integers=["n", "m"], time_limit=2)
    assert result.status in ("infeasible", "unknown") and result.value is None


def test_the_whole_roots_of_an_equation():
    result = mr.real_roots(["x^2 + y^2 == 65", "0 <= x <= y"], integers=["x", "y"])
    assert result.complete and result.points.tolist() == [[1, 8], [4, 7]]


def test_a_named_order_splits_only_integers():
    cycle = " + ".join(f"x{i}*x{(i + 1) % 5}" for i in range(5))
    signs = [f"x{i}^2 == 1" for i in range(5)]
    assert mr.minimize(cycle, signs, order=1).nodes == 1
    mixed = mr.minimize(f"{cycle} + (n - 0.4)^2", [*signs, "-5 <= n <= 5"], integers=["n"], order=1)
    assert mixed.status == "bound" and "real variables are not split" in mixed.message
    assert -5 * math.cos(math.pi / 5) + 0.16 <= mixed.bound < -3 + 0.16
    assert [record.order for record in mixed.history] == [1] and mixed.certificate.verify().valid


def test_sympy_assumptions_state_integers():
    n, k, x = sp.Symbol("n", integer=True), sp.Symbol("k", integer=True, positive=True), sp.Symbol("x")
    problem = mr.Problem(n + k + x)
    assert (
        problem == mr.Problem("n + k + x", ["k >= 1"], integers="n, k") == pickle.loads(pickle.dumps(problem))
    )
    assert problem.integers == ("k", "n") and "integers=['k', 'n']" in repr(problem)
    assert problem != mr.Problem("n + k + x", ["k >= 1"])
    assert mr.Problem(x, integers=[x]).integers == ("x",)
    with pytest.raises(mr.InputError, match="odd=True"):
        mr.Problem(sp.Symbol("m", odd=True))
    with pytest.raises(mr.InputError, match="integer=True"):
        mr.sum_of_squares(n**2)


@pytest.mark.parametrize(
    ("integers", "cause"), [(["z"], "'z' is not among"), ([3], "found int"), (True, "found bool")]
)
def test_bad_integers_are_named(integers, cause):
    with pytest.raises(mr.InputError, match=f"integers: .*{cause}"):
        mr.minimize("x^2", integers=integers)


def test_files_state_integers(tmp_path):
    expected = mr.Problem("x*n + b", ["b >= 0", "b <= 1"], ["x", "n", "b"], integers=["n", "b"])
    poema = {
        "type": "polynomial",
        "variables": ["x", "n", "b"],
        "vartypes": ["real", "Integer", "binary"],
        "objective": {"set": "inf", "polynomial": {"terms": [[1, [1, 1, 0]], [1, [1], [3]]]}},
    }
    texts = {
        "a.pop": "variables x, n, b\nintegers n, b\nminimize x*n + b\nsubject to 0 <= b <= 1",
        "a.json": json.dumps(poema),
        "a.gms": "Variables x, z; Integer Variable n; Binary Variable b; n.lo = -inf; Equation e;"
        "e.. z =e= x*n + b; Model m /all/; Solve m using minlp minimizing z;",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)
        assert mr.read(tmp_path / name) == expected
    (tmp_path / "b.json").write_text(json.dumps(poema | {"vartypes": ["real", "odd", "real"]}))
    (tmp_path / "b.pop").write_text("minimize x\nintegers y")
    for name, cause in {"b.json": "vartypes", "b.pop": "line 2, column 10: 'y' is not among"}.items():
        with pytest.raises(mr.InputError, match=cause):
            mr.read(tmp_path / name)


def test_a_relaxation_lists_few_values_and_relaxes_many():
    few, many = (mr.Problem("(n - 1/2)^2", [f"0 <= n <= {top}"], integers=["n"]) for top in (1, 99))
    values = [mr.relax(problem).to_cvxpy().solve(solver="CLARABEL") for problem in (few, many)]
    assert values == pytest.approx([Fraction(1, 4), 0], abs=1e-4)


def test_a_better_point_within_the_gap_takes_over_the_list():
    result = mr.minimize("1e6 + ((n - 3)^2*(n - 9)^2 - n/1000)/10", ["0 <= n <= 12"], integers="n", gap=0.1)
    assert result.complete and result.points.tolist() == [[9]]
