"""The engine's own certificates, against optima known in closed form."""

import math
from dataclasses import replace

import pytest
from flint import fmpq

import moment_relax as mr


@pytest.mark.slow
@pytest.mark.parametrize(
    ("objective", "constraints", "sense", "optimum"),
    [
        ("x^4 + y^4 - 4*x*y", [], "min", -2),
        ("x^4*y^2 + x^2*y^4 - 3*x^2*y^2 + 1", [], "min", 0),
        ("x*y*z", ["x + y + z == 3000", "x >= 0", "y >= 0", "z >= 0"], "max", 10**9),
        ("x^2 + 4*y^2", ["x*y >= 1", "x*y <= 1"], "min", 4),
        ("x + y", [mr.psd([["x", "1"], ["1", "y"]])], "min", 2),
        ("(x^4 + y^4 + 1)/(x^2 + y^2 + 1)", [], "min", math.sqrt(3) - 1),
    ],
)
def test_bound_survives_a_file_and_a_better_one_fails(tmp_path, objective, constraints, sense, optimum):
    mr.solve(mr.Problem(objective, constraints, sense=sense)).certificate.save(tmp_path / "proof.json")
    certificate = mr.Certificate.load(tmp_path / "proof.json")
    sign, size = -1 if sense == "max" else 1, max(1, abs(optimum))
    verification = certificate.verify()
    assert verification.valid
    assert 0 <= sign * (optimum - verification.bound) <= 2e-5 * size
    for excess in (fmpq(3, 10**5), fmpq(1)):
        boastful = replace(certificate, level=certificate.level + excess * size).verify()
        assert not boastful.valid
        assert sign * boastful.bound <= sign * optimum


@pytest.mark.parametrize(
    "constraints",
    [["x^2 + y^2 == 1", "x*y == 1"], ["y >= x^2 + 1", "x >= y^2 + 1"], ["x + y == 1", "2*x + 2*y == 3"]],
)
def test_infeasibility(constraints):
    verification = mr.minimize("x", constraints).certificate.verify()
    assert verification.valid and verification.infeasible
