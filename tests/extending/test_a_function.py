"""A function that the package does not have, added from outside in this one file."""

import math
from dataclasses import replace

import numpy as np
import pytest
from flint import arb, fmpq

import moment_relax as mr
from moment_relax.algebra.polynomial import Polynomial
from moment_relax.exact.deduction import Record, Step
from moment_relax.exact.precision import working_precision
from moment_relax.exact.rules import Image
from moment_relax.functions import FUNCTIONS, register
from moment_relax.functions.function import Estimators, Function
from moment_relax.model.problem import polynomial_program
from moment_relax.points import Point
from moment_relax.proofs.certificates.data import Exhaustion
from moment_relax.proofs.witness import witness


def enclosure(x):
    """Of 2^x, by Arb. Far out it is rough, so that the numbers stay short."""
    if abs(x) > 1000:
        return (fmpq(2) ** 1000, None) if x > 0 else (fmpq(0), fmpq(2) ** -1000)
    with working_precision(64):
        ball = arb(2) ** arb(x)
        return tuple(fmpq(m) * fmpq(2) ** int(e) for m, e in (ball.lower().man_exp(), ball.upper().man_exp()))


class Exp2(Function):
    name, is_nonnegative = "exp2", True

    def image(self, box):
        ((low, high),) = box
        return fmpq(0) if low is None else enclosure(low)[0], None if high is None else enclosure(high)[1]

    def derivatives(self, x, order):
        return [math.log(2) ** k * np.exp2(x) for k in range(order + 1)]

    def estimators(self, box):
        """Taylor's formula at the centre c, with the second derivative at its least and its largest."""
        ((low, high),) = box
        if low is None or high is None or high > 1000:
            return Estimators()
        step, radius = Polynomial.variable(0) - (low + high) / 2, (high - low) / 2
        (least, most), (value, top) = self.image(box), enclosure((low + high) / 2)
        log_2 = fmpq(6931471805599453, 10**16), fmpq(6931471805599454, 10**16)
        error = top - value + radius * (top * log_2[1] - value * log_2[0])
        tangent = step * (value * log_2[0]) + value
        return Estimators(
            below=[tangent - error + step * step * (least * log_2[0] ** 2 / 2)],
            above=[tangent + error + step * step * (most * log_2[1] ** 2 / 2)],
        )


@pytest.fixture(autouse=True)
def registered():
    register(Exp2)
    yield
    del FUNCTIONS[Exp2.name]


LOG_2 = math.log(2)
TURN = -math.log2(LOG_2)  # where the slope of 2^x is 1

KNOWN = {
    "convex": ("exp2(x) - x", ["-3 <= x <= 3"], {}, 1 / LOG_2 - TURN),
    "concave": ("x - exp2(x)", ["-4 <= x <= 2"], {}, -4 - 1 / 16),
    "in a constraint": ("x + y", ["exp2(x) + exp2(y) >= 5", "0 <= x <= 3", "0 <= y <= 3"], {}, 2.0),
    "in an equation": ("x", ["exp2(x) == 3", "0 <= x <= 3"], {}, math.log2(3)),
    "nested": ("exp2(exp2(x) - x)", ["-1 <= x <= 2"], {}, 2 ** (1 / LOG_2 - TURN)),
    "under an absolute value": ("abs(exp2(x) - 3) + x/10", ["0 <= x <= 3"], {}, math.log2(3) / 10),
    "of an integer": ("exp2(n) - 5*n", ["0 <= n <= 6"], {"integers": "n"}, -7.0),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", KNOWN)
def test_a_problem_with_it_is_solved_and_proved(name, tmp_path):
    objective, constraints, options, minimum = KNOWN[name]
    result = mr.minimize(objective, constraints, **options)
    assert result.status == "optimal"
    assert result.bound <= minimum and result.value == pytest.approx(minimum, abs=1e-5)
    result.certificate.save(tmp_path / "proof.json")
    verified = mr.Certificate.load(tmp_path / "proof.json").verify()
    assert verified.valid and "exp2(" in verified.message
    assert verified.bound == pytest.approx(minimum, abs=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_no_claim_contradicts_a_fine_grid(seed):
    a, b, c, d = np.random.default_rng(seed).integers(1, 6, 4) * [(-1) ** seed, 1, -1, 1]
    result = mr.minimize(f"{a}*x*exp2({c}*x/4) + {b}*exp2(-x^2) + x/{d}", ["-2 <= x <= 2"])

    def objective(x):
        return a * x * np.exp2(c * x / 4) + b * np.exp2(-(x**2)) + x / d

    least = objective(np.linspace(-2, 2, 40_001)).min()
    assert result.status == "optimal" and result.bound <= least
    assert result.value == pytest.approx(objective(result["x"])) == pytest.approx(least, abs=1e-4)


def test_it_is_infeasible_where_only_the_function_says_so():
    result = mr.minimize("x", ["exp2(x) <= x", "-5 <= x <= 5"])
    assert result.status == "infeasible" and result.certificate.verify().valid


def test_the_polynomial_constraints_alone_prove_no_unboundedness_and_no_list(counted_time):
    """Without the definition, w in ``w - x`` would be free."""
    result = mr.minimize("exp2(x) - x", time_limit=0.3)
    assert result.status != "unbounded" and result.bound <= 1 / LOG_2 - TURN
    roots = mr.real_roots(["exp2(x) == 2*x", "0 <= x <= 3"], time_limit=0.3)
    assert not roots.complete and all(min(abs(x - 1), abs(x - 2)) < 1e-6 for (x,) in roots.points)


def test_a_certificate_is_refused_where_the_function_is_unknown(tmp_path):
    mr.minimize("exp2(x)", ["0 <= x <= 1"]).certificate.save(path := tmp_path / "proof.json")
    path.write_text(path.read_text().replace("exp2", "exp3"))
    with pytest.raises(mr.InputError, match="no known kind"):
        mr.Certificate.load(path)


@pytest.mark.slow
def test_it_keeps_its_meaning_in_fractions_and_constants():
    grid = np.linspace(0, 3, 60_001)
    for objective, values in {
        "exp2(x)/(1 + x^2)": np.exp2(grid) / (1 + grid**2),
        "x/(1 + exp2(x)) - x/(2 + x^2)": grid / (1 + np.exp2(grid)) - grid / (2 + grid**2),
        "(x - exp2(1/2))^2 + sqrt(exp2(x))": (grid - 2**0.5) ** 2 + np.exp2(grid / 2),
    }.items():
        result = mr.minimize(objective, ["0 <= x <= 3"])
        assert result.status == "optimal" and result.bound <= values.min()
        assert result.value == pytest.approx(values.min(), abs=1e-5) and result.certificate.verify().valid


def test_elimination_cannot_use_a_box_that_rests_on_the_function():
    """Without its definition the variable is free, so the polynomial program has no critical point at all."""
    proof, claim = mr.maximize("exp2(x)", ["0 <= x <= 1"]).certificate, fmpq(-1, 100)
    stages = (*proof.derivation, Exhaustion(claim))
    assert not replace(proof, derivation=stages, cutoff=claim, level=claim, tree=None).verify().valid


def test_an_image_is_no_step_for_a_function_with_an_equation():
    proof = mr.minimize("abs(x)", ["1 <= x <= 4"]).certificate
    edited = replace(proof, derivation=(*proof.derivation, Record((Step(Image(0), ()),))))
    assert "has an equation" in edited.verify().message


@pytest.mark.usefixtures("counted_time")
def test_a_rough_image_is_not_taken_for_a_value():
    result = mr.maximize("x", ["exp2(x)/2^1000 <= 1", "1000 <= x <= 1010"], time_limit=0.2)
    assert result.value is None or result.value <= 1000
    result = mr.minimize("x", ["x >= exp2(1010)/2^1000", "x <= 5000"], time_limit=0.2)
    assert result.bound <= 1024 and (result.value is None or result.value >= 1024)


def test_a_small_constraint_is_not_met_by_its_smallness():
    program = polynomial_program(mr.Problem("exp2(x)", ["(x - 1)/10^10 >= 0"]))
    assert witness(program, Point(np.array([0.0, 1.0]), 1.0, isolated=False)) is None


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"name": "Exp3"}, "lower case"),
        ({"name": "sqrt"}, "already"),
        ({}, "already"),
        ({"name": "exp3", "derivatives": Function.derivatives}, "needs derivatives"),
    ],
)
def test_what_cannot_work_is_not_registered(changes, words):
    with pytest.raises(ValueError, match=words):
        register(type("Other", (Exp2,), changes))
