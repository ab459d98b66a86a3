"""A certificate against the user's model: the comparison, the statement, the point and the identity."""

import json
import math
import random
from dataclasses import replace

import pytest
import sympy as sp
from typer.testing import CliRunner

import moment_relax as mr
from moment_relax.cli import app

OBJECTIVE, RULES = (
    "max(x, y^2, 1 - x) + 1/(1 + n)",
    ["x + y >= 1", "x*n == y", "0 <= n <= 2", "psd([[2, x], [x, 2]])"],
)


def model(objective=OBJECTIVE, rules=RULES, **options):
    return mr.Problem(objective, rules, **{"integers": "n"} | options)


@pytest.fixture(scope="module")
def certificate():
    return mr.solve(model(), optimizers="one").certificate


@pytest.mark.parametrize(
    "same",
    [
        model(),
        model(rules=RULES[::-1], variables="y n x"),
        model(rules=["2 <= 2*x + 2*y", "y == x*n", RULES[2], "psd([[4, 2*x], [2*x, 4]])", RULES[0]]),
        model("1/(1 + n) + max(max(1 - x, x), y^2)"),
    ],
)
def test_the_order_and_the_scale_of_constraints_do_not_count(certificate, same):
    assert certificate.verify(same) == certificate.verify() and certificate.verify().value is not None


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (model(sense="max"), "its sense is 'min'"),
        (model(variables="n x y z"), "only the model has the variable 'z'"),
        (model(integers=()), "only the certificate has the integer n"),
        (model(OBJECTIVE.replace("max", "min")), "its objective is"),
        (model(OBJECTIVE.replace("1 + n", "2 + n")), "its objective is"),
        (model(rules=["x + y <= 1", *RULES[1:]]), "only the model has its inequality 1, -x - y + 1 >= 0"),
        (model(rules=RULES[1:]), "only the certificate has its inequality 1, x + y - 1 >= 0"),
        (model(rules=[*RULES, "x == 1"]), "only the model has its equation 2"),
        (model(rules=[*RULES[:3], "psd([[3, x], [x, 2]])"]), "matrix 1, psd([[3, x], [x, 2]])"),
    ],
)
def test_the_first_difference_is_named(certificate, other, words):
    verification = certificate.verify(other)
    assert not verification and words in verification.message
    assert (verification.bound, verification.value) == (math.inf if other.sense == "max" else -math.inf, None)


def test_a_function_that_is_not_used_still_limits_the_domain():
    rooted = mr.minimize("x + sqrt(x)", ["x <= 1"]).certificate
    forged = replace(rooted, program=replace(rooted.program, objective=mr.Problem("x").objective))
    assert "needs sqrt(x) to be defined" in forged.verify(mr.Problem("x", ["x <= 1"])).message


def test_a_loosened_certificate_bounds_the_model_but_has_no_point_of_it():
    problem = mr.Problem("x", ["x^2 == 1"])
    verification = mr.solve(problem, tolerance=0.21).certificate.verify(problem)
    assert verification and verification.bound == pytest.approx(-1.1) and verification.value is None
    assert "loosened by tolerance=0.21" in verification.message


@pytest.mark.slow
def test_rounded_constants_are_a_difference():
    x = mr.variables("x", 8)
    problem = mr.Problem(((x - sp.sqrt(2)) ** 4).sum() + x[0] * x[1])
    assert "rounded numbers" in mr.solve(problem).certificate.verify(problem).message


def test_other_kinds_are_about_no_problem(samples):
    assert "about a region" in mr.Certificate.load(samples.path_of("region")).verify(model()).message
    with pytest.raises(mr.InputError, match="expected a Problem, found str"):
        mr.Certificate.load(samples.path_of("identity")).verify("model.pop")


def test_long_statements_differ_and_can_be_printed_in_full(tmp_path):
    messages = []
    for least in (1, 25):
        rules = "".join(f" 0 <= x{i} <= 5\n" for i in range(10)) + " + ".join(f"x{i}" for i in range(10))
        (tmp_path / f"{least}.pop").write_text(f"minimize x0\nsubject to\n{rules} >= {least}\n")
        mr.solve(mr.read(tmp_path / f"{least}.pop"), optimizers="one").certificate.save(
            tmp_path / "proof.json"
        )
        messages.append(mr.Certificate.load(tmp_path / "proof.json").verify().message)
    assert messages[0][-17:] != messages[1][-17:] and "and 1 more" in messages[1]

    def command(*words):
        return CliRunner().invoke(app, ["verify", str(tmp_path / "proof.json"), *map(str, words)])

    assert "x9 - 25 >= 0" in (full := command("--full").output) and "abridged" not in full
    assert command("--model", tmp_path / "25.pop").exit_code == 0
    assert (
        wrong := command("--model", tmp_path / "1.pop")
    ).exit_code == 1 and "inequality 21" in wrong.output


def test_a_regions_statement_shows_its_function(samples):
    assert ", with V = " in mr.Certificate.load(samples.path_of("region")).verify().message


@pytest.mark.parametrize("seed", range(8))
def test_the_point_and_the_bound_enclose_an_irrational_optimum(seed):
    """The least of a x + b y + c z on a circle in space, where the plane is stated twice."""
    a, b, c = (random.Random(seed + k).randint(1, 9) for k in (0, 100, 200))
    rules = ["x^2 + y^2 + z^2 == 3", "x + y + z == 0", "2*x + 2*y + 2*z <= 0", "x <= 5"]
    verification = mr.minimize(f"{a}*x - {b}*y + {c}*z", rules).certificate.verify()
    least = -sp.sqrt(3 * (a**2 + b**2 + c**2) - (a - b + c) ** 2)
    assert sp.Rational(verification.bound) <= least <= sp.Rational(verification.value) < least + 1e-12


def test_no_point_is_proved_where_there_is_none():
    """The circles miss each other by 1e-20, which no double shows."""
    result = mr.minimize("x", ["x^2 + y^2 <= 1", "(x - 2)^2 + y^2 <= 1"])
    tighter = mr.Problem("x", ["x^2 + y^2 <= 1 - 1/10^20", "(x - 2)^2 + y^2 <= 1"])
    moved = replace(result.certificate.program, inequalities=tighter.inequalities)
    assert (
        result.certificate.verify().value == 1
        and replace(result.certificate, program=moved).verify().value is None
    )


@pytest.mark.slow
def test_a_fit_whose_bound_is_mostly_loss_verifies():
    """Each denominator is small, and the terms of their product in z do not show that it is positive."""
    fit = " + ".join(
        f"({v} - a*{s}/(b + {s}))^2" for s, v in [(0.02, 76), (0.06, 97), (0.11, 123), (0.56, 191)]
    )
    result = mr.minimize(fit, ["0 <= a <= 500", "0 <= b <= 2"], order=6)
    verification = result.certificate.verify()
    assert verification.valid and verification.bound <= result.value <= verification.value + 1e-9


def residual(identity):
    return max(
        map(
            abs, sp.expand(sp.numer(sp.together(identity.lhs - identity.rhs))).as_coefficients_dict().values()
        )
    )


@pytest.mark.parametrize(
    ("problem", "left"),
    [
        (mr.Problem("x^4 + y^4 - 4*x*y", ["x^2 + y^2 <= 4"]), "x**4 - 4*x*y + y**4 + 2"),
        (mr.Problem("x^4 - x + y^2", ["x + y + z == 1", "z == 2*y"]), "x**4 - x + y**2 + 0.4"),
        (mr.Problem("x + y", ["psd([[1 + x, y], [y, 1 - x]])"], sense="max"), "-x - y + 1.414"),
        (mr.Problem("x^4 - x + abs(y - 1)", ["y <= 0", "y >= -2"]), "x**4 - x + Abs(y - 1) - 0.52"),
        (mr.Problem("x", ["x^2 + y^2 <= 1", "x*y >= 1"]), "-1"),
    ],
)
def test_the_identity_holds_in_the_users_variables_also_from_a_file(problem, left, tmp_path):
    (certificate := mr.solve(problem).certificate).save(tmp_path / "proof.json")
    identity = mr.Certificate.load(tmp_path / "proof.json").identity()
    assert (
        identity == certificate.identity()
        and str(identity.lhs).startswith(left)
        and residual(identity) < 1e-5
    )
    assert certificate._repr_latex_().startswith("$")


def test_where_there_is_no_identity_to_show(samples):
    tree = mr.Certificate.load(samples.path_of("mirror"))
    with pytest.raises(mr.InputError, match="Not valid"):
        replace(tree, level=tree.level + 1).identity()
    with pytest.raises(mr.InputError, match="a tree"):
        mr.Certificate.load(samples.path_of("tree")).identity()
    assert mr.Certificate.load(samples.path_of("tree"))._repr_latex_() is None


def test_a_name_stays_text_in_jupyter():
    odd = sp.Symbol(r"$\href{x}{y}$")
    shown = mr.minimize(odd**2 - 2 * odd).certificate._repr_latex_()
    assert shown.count("$") == 2 and r"\href" not in shown


@pytest.mark.parametrize("twin", ["x\ufe00", "\u0445"])
def test_names_that_look_alike_are_told_apart(twin):
    x, other = sp.Symbol("x"), sp.Symbol(twin)
    message = mr.minimize(x - other, [x >= 1, other <= 0]).certificate.verify().message
    assert f"-{twin}#1 >= 0" in message or f"-{twin!r}#1 >= 0" in message


def test_an_odd_root_shows_its_domain():
    assert "x >= 0, -x - 1 >= 0" in mr.minimize("x^(1/3)", ["x <= -1"]).certificate.verify().message


def test_a_tolerance_below_any_double_still_takes_the_point_away(forged, tmp_path):
    tiny = f"1/{10**400}"
    document = forged.with_program(forged.at(f"-{tiny}", ge=["x"], size=1), tolerance=tiny)
    document["program"]["domain"]["inequalities"][0].append([[], tiny])
    (tmp_path / "proof.json").write_text(json.dumps(document))
    certificate, problem = mr.Certificate.load(tmp_path / "proof.json"), mr.Problem(0, ["x >= 0"])
    assert (
        certificate.verify().value == 0
        and certificate.verify(problem)
        and certificate.verify(problem).value is None
    )


def test_a_small_identity_uses_no_bound_that_holds_only_near_the_optimum():
    identity = mr.minimize("x^4 - 3*x^2 + x").certificate.identity()
    x = sp.Symbol("x")
    assert residual(identity) < 1e-5 and all(
        term.subs(x, k) >= 0 for term in identity.rhs.args for k in range(-3, 4)
    )
