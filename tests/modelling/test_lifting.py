"""Absolute values, extremes, roots and divisions: against known values, grids and linear programs."""

import pickle
from dataclasses import replace

import numpy as np
import pytest
import sympy as sp
from scipy.optimize import linprog, minimize

import moment_relax as mr

pytestmark = pytest.mark.slow

BOX = ["-2 <= x <= 2", "-2 <= y <= 2"]
KNOWN = [
    ("abs(x - 1) + abs(x + 2) + x^2", [], 3, [[0]]),
    ("|x - 1| + |y|", ["x + y == 3", "y >= 2.5"], 3, [[0.5, 2.5]]),
    ("-abs(x)", ["-1 <= x <= 1"], -1, [[-1], [1]]),
    ("abs(x^2 - 2)", [], 0, [[-(2**0.5)], [2**0.5]]),
    ("x^2", ["abs(x) >= 1"], 1, [[-1], [1]]),
    ("(x - 0.2)^2 + y^2", ["abs(x) + abs(y) <= 1"], 0, [[0.2, 0]]),
    ("max(x^2, (x - 2)^2, 1/2)", [], 1, [[1]]),
    ("min(x^2, (x - 2)^2 - 1)", ["-3 <= x <= 3"], -1, [[2]]),
    ("x + y", ["min(x, y) >= 1"], 2, [[1, 1]]),
    ("x - sqrt(x)", [], -0.25, [[0.25]]),
    ("sqrt(x)", [], 0, [[0]]),
    ("x + 0*sqrt(x - 3)", [], 3, [[3]]),
    ("x", ["sqrt(x) <= 2"], 0, [[0]]),
    ("x", ["sqrt(x)^2 >= -5"], 0, [[0]]),
    ("x^1.5 - 3*x", ["x <= 9"], -4, [[4]]),
    ("x - 3*x^(1/3)", [], -2, [[1]]),
    ("x^(-1/2) + x/2", ["0.1 <= x <= 5"], 1.5, [[1]]),
    ("0.67*x - x^0.67", ["x <= 3"], -0.33, [[1]]),
    ("sqrt((x - 3)^2 + (y - 4)^2)", ["x^2 + y^2 <= 1"], 4, [[0.6, 0.8]]),
    ("x + y", ["1/x + 1/y <= 1", "x >= 0", "y >= 0"], 4, [[2, 2]]),
    ("x", ["1/x <= 2", "-1 <= x <= 1"], -1, [[-1]]),
    ("x", ["1/x <= 2", "0 <= x <= 1"], 0.5, [[0.5]]),
    ("abs(x)/(1 + x^2)", ["1/2 <= x <= 3"], 0.3, [[3]]),
    ("abs(1/x - 2)", ["0 <= x <= 1"], 0, [[0.5]]),
]


@pytest.mark.parametrize(("objective", "constraints", "value", "points"), KNOWN)
def test_known_optima(objective, constraints, value, points, tmp_path):
    result = mr.minimize(objective, constraints)
    assert result.status == "optimal" and result.value == pytest.approx(value, abs=1e-7)
    assert result.points == pytest.approx(np.array(points), abs=1e-6)
    assert set(result.variables) <= {"x", "y"}
    result.certificate.save(tmp_path / "proof.json")
    verification = mr.Certificate.load(tmp_path / "proof.json").verify()
    assert verification and verification.bound <= value and "auxiliary" not in verification.message


@pytest.mark.parametrize(
    ("objective", "constraints", "value"),
    [
        ("2*x - y - abs(x + y)", ["abs(2*y - 2*x - 1/2) >= x + y - 1/2"], -6),  # all along x = -2, y <= 2
        ("min(2*x, (y + 1/2)/(abs(x*y + x - y - 1) + 1))", [], -4),  # the divisor is at least 1
    ],
)
def test_kinks_are_split_and_divisors_bounded(objective, constraints, value):
    result = mr.minimize(objective, [*constraints, *BOX], optimizers="one")
    assert result.status == "optimal" and result.value == pytest.approx(value)
    assert result.certificate.verify().bound == pytest.approx(value, abs=1e-5)


def test_a_spring_with_quotients():
    """The tension spring of Belegundu and Arora, whose least weight is 0.0126652."""
    limits = ["0.05 <= d <= 2", "0.25 <= D <= 1.3", "2 <= n <= 15", "d + D <= 1.5"]
    stress = "(4*D^2 - d*D)/(12566*(D*d^3 - d^4)) + 1/(5108*d^2) <= 1"
    constraints = ["D^3*n/(71785*d^4) >= 1", stress, "140.45*d/(D^2*n) >= 1", *limits]
    result = mr.minimize("(n + 2)*D*d^2", constraints, optimizers="one")
    assert result.status == "optimal" and result.value == pytest.approx(0.0126652, abs=1e-7)


def test_the_weights_of_five_shares():
    stages = range(1, 6)
    result = mr.minimize(
        " + ".join(f"abs(0.9 - w_{i})" for i in stages),
        [
            *(f"f_{i}*(w_{i} + 1) == 100" for i in stages),
            " + ".join(f"f_{i}" for i in stages) + " == 300",
            *(f"f_{i} >= 0" for i in stages),
            *(f"0 <= w_{i} <= 1" for i in stages),
        ],
    )
    assert result.status == "optimal" and result.value == pytest.approx(133 / 170, abs=1e-7)
    assert len(result.variables) == 10


@pytest.mark.parametrize(
    "constraints",
    [
        ["(x^2 - 1)/(x - 1) == 2"],
        ["x^2/x == 0"],
        ["sqrt(x) <= -1"],
        ["sqrt(x) >= 0", "x <= -1"],
        ["abs(x) == -1"],
    ],
)
@pytest.mark.usefixtures("counted_time")
def test_a_pole_or_a_negative_radicand_is_no_point(constraints):
    result = mr.minimize("x", constraints, time_limit=5)
    assert result.status == "infeasible" and result.certificate.verify()


@pytest.mark.usefixtures("counted_time")
def test_an_infimum_at_a_pole_is_not_attained():
    result = mr.minimize("x", ["x/x == 1", "0 <= x <= 1"], time_limit=2)
    assert result.status == "bound" and result.bound <= 0
    assert result.value is None or result["x"] > 0


def test_roots_and_an_unbounded_problem():
    assert mr.real_roots(["abs(x - 1) == 2"]).points.tolist() == [[-1], [3]]
    assert mr.real_roots(["sqrt(x) == x - 2"]).points.tolist() == [[4]]
    result = mr.minimize("x - 2*abs(x)")
    assert result.status == "unbounded" and len(result.curve) == 1


def test_sympy_strings_arrays_and_files_agree(tmp_path):
    x, y, u, v = *sp.symbols("x y"), mr.variables("x"), mr.variables("y")
    problem = mr.Problem("abs(x - y) + sqrt(y)", ["max(x, y) >= 1", "x/(1 + y) <= 2"])
    assert problem == mr.Problem(abs(u - v) + v**0.5, [np.maximum(u, v) >= 1, u / (1 + v) <= 2])
    (tmp_path / "a.pop").write_text("min abs(x - y) + sqrt(y)\ns.t.\nmax(x, y) >= 1\nx/(1 + y) <= 2")
    assert problem == mr.read(tmp_path / "a.pop") == pickle.loads(pickle.dumps(problem))
    symbolic = mr.minimize(abs(x - y) + sp.sqrt(y), [sp.Max(x, y) >= 1, x / (1 + y) <= 2], optimizers="one")
    assert symbolic.value == pytest.approx(mr.solve(problem, optimizers="one").value) == 1
    assert "abs(" in repr(problem) and "sqrt(y)" in repr(problem)


def test_a_rounded_exponent_is_its_fraction():
    assert mr.Problem(mr.variables("x") ** (1 / 3)) == mr.Problem("x^(1/3)")


def test_least_absolute_deviations_are_a_linear_program():
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(60, 8)), rng.normal(size=60)
    truth = linprog(
        np.r_[np.zeros(8), np.ones(60)],
        np.block([[a, -np.eye(60)], [-a, -np.eye(60)]]),
        np.r_[b, -b],
        bounds=(None, None),
    )
    x = mr.variables("x", 8)
    result = mr.minimize(abs(a @ x - b).sum(), optimizers="one")
    assert result.status == "optimal" and result.value == pytest.approx(truth.fun)
    assert result.value == pytest.approx(np.abs(a @ result[x] - b).sum())


@pytest.mark.parametrize("seed", range(3))
def test_sums_of_distances_are_cones(seed, tmp_path):
    rng = np.random.default_rng(seed)
    places, weights = rng.integers(0, 20, (7, 2)), rng.integers(1, 4, 7)

    def cost(x):
        return sum(
            w * np.sqrt(3 * (x[0] - a) ** 2 + (x[1] - b) ** 2 + seed)
            for w, (a, b) in zip(weights, places, strict=True)
        )

    result = mr.minimize(cost(mr.variables("x", 2)), max_order=1, optimizers="one")
    truth = minimize(cost, places.mean(axis=0), method="Nelder-Mead", tol=1e-10)
    assert result.status == "optimal" and result.value == pytest.approx(truth.fun, abs=1e-6)
    result.certificate.save(tmp_path / "proof.json")
    certificate = mr.Certificate.load(tmp_path / "proof.json")
    assert certificate.verify() and "psd" not in certificate.verify().message
    # A cone that is not the definition's is a constraint like any other, and is shown as one.
    certificate = result.certificate
    first, *others = certificate.program.definitions
    changed = replace(first, arguments=(first.arguments[0] - 1,))
    program = replace(certificate.program, definitions=(changed, *others))
    assert "psd" in replace(certificate, program=program).verify().message


def test_a_norm_that_gains_by_growing_keeps_its_equation():
    result = mr.minimize("sqrt(x^2 + y^2) - 2*sqrt((x - 1)^2 + y^2)", BOX, optimizers="one")
    assert result.status == "optimal" and result.value == pytest.approx(8**0.5 - 2 * 13**0.5)


def random_expression(rng, x, y, depth=2):
    """The same steps work on variables and on NumPy's arrays."""
    if not depth:
        a, b, c, d = rng.integers(-2, 3, 4).tolist()
        return a * x + b * y + c / 2 + (d * x * y if rng.random() < 0.3 else 0)
    left, right = (random_expression(rng, x, y, int(rng.integers(depth))) for _ in range(2))
    return [
        lambda: abs(left) - right,
        lambda: right - abs(left),
        lambda: np.maximum(left, right),
        lambda: np.minimum(left, right),
        lambda: np.sqrt(left + 2) - right,
        lambda: right / (abs(left) + 1),
    ][rng.integers(6)]()


def check_against_a_grid(seed, **options):
    def stated(x, y):
        rng = np.random.default_rng(seed)
        return random_expression(rng, x, y), random_expression(rng, x, y, 1) + 1

    objective, slack = stated(mr.variables("x"), mr.variables("y"))
    result = mr.minimize(objective, [slack >= 0, *BOX], **options)
    with np.errstate(all="ignore"):
        values, slacks = stated(*np.meshgrid(*[np.linspace(-2, 2, 257)] * 2))
        best = values[(slacks >= 0) & np.isfinite(values)].min(initial=np.inf)
        assert result.bound <= best + 1e-9
        if result.value is not None:
            around = [result[name] + np.array([0, 1, -1, 1, -1]) * 1e-14 for name in "xy"]
            around[1] = around[1][[0, 1, 2, 4, 3]]
            values, slacks = stated(*around)
            assert np.nanmax(slacks) >= -1e-6 and np.nanmin(abs(values - result.value)) <= 1e-6
    assert result.certificate is None or result.certificate.verify()
    return result


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.usefixtures("counted_time")
def test_no_false_claim_on_random_expressions(seed):
    assert check_against_a_grid(seed, time_limit=20, optimizers="one").status in ("optimal", "infeasible")


def test_a_certificate_speaks_of_the_expressions_that_it_defines():
    certificate = mr.minimize("x - sqrt(x)", ["x <= 4"]).certificate
    message = certificate.verify().message
    assert "x - sqrt(x) >=" in message and "wherever sqrt(x) is defined, -x + 4 >= 0. Some" in message
    (root,) = certificate.program.definitions

    def with_definitions(*definitions):
        return replace(certificate, program=replace(certificate.program, definitions=definitions)).verify()

    # Under another name, the old equation is a constraint like any other, and is shown as one.
    assert "abs(x)^2 - x == 0" in with_definitions(replace(root, kind="abs", degree=1)).message
    assert not with_definitions(replace(root, variable=0))
    assert not with_definitions(root, root)
    assert not with_definitions(replace(root, kind="sin"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("erf(x)", "'erf' is not polynomial, nor a known function"),
        ("floor(abs(x))", "'floor' is not polynomial"),
        ("(-2)^x", "exponent needs a positive base"),
        ("x^3141.59", "degree is above the limit"),
        ("abs(x, y)", "one argument"),
        ("|x", "expected '|'"),
        ("sqrt(-1) + x", "no real value"),
    ],
)
def test_what_stays_an_error(text, cause):
    with pytest.raises(mr.InputError, match="column") as error:
        mr.Problem(text)
    assert cause in str(error.value)


def test_other_front_ends_refuse_what_they_cannot_lift():
    for attempt in (
        lambda: mr.sum_of_squares("abs(x)"),
        lambda: mr.riesz("sqrt(x)", [1, 0, 1], ["x"]),
    ):
        with pytest.raises(mr.InputError, match="polynomial"):
            attempt()
