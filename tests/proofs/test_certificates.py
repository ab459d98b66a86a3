"""Every kind of argument survives a file, and no forged part of one proves something false."""

import json
import math
import pickle
import random
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from flint import fmpq
from sympy import expand

import moment_relax as mr
from moment_relax.exact.deduction import Record
from moment_relax.proofs.certificates.data import Exhaustion, Horizon
from moment_relax.proofs.certificates.fractions import program_of

WELLS = " + ".join(
    f"1/((x - {a})^2 + (y - {b})^2 + 1)" for a, b in [(0, 0), (3, 1), (1, 4), (5, 5), (6, 0), (2, 2), (4, 3)]
)

FAR_FROM_BOXED = [expand("(x + y)^4 + (x + 2*y)^4") <= 2]
"""A bounded set that no rule of presolve bounds, and with no squares in sight. The least x on it
is from Hoelder's inequality."""
LEAST_X = -(2**0.25) * (2 ** (4 / 3) + 1) ** 0.75

VALLEY = np.polynomial.Polynomial([0, -1e-2, 1, -2e-2, 1e-4])
"""x^2 (1 - x/100)^2 - x/100: the objective of "elimination" along x = y, where it is least."""


def markov():
    tail, rest = mr.Measure("x", "x >= 4", name="tail"), mr.Measure("x", "x >= 0")
    known = [tail.mass + rest.mass <= 1, tail.integral("x") + rest.integral("x") == 1]
    return mr.solve_moments(-tail.mass, known)


def coin():
    mu = mr.Measure("x y", ["x^2 == x", "x^2 + y^2 == 2"])
    return mr.solve_moments(mu.integral("x^3 + y^2"), [mu.mass == 2, mu.integral("x") == 0.5])


def has_stage(kind):
    return lambda certificate: any(isinstance(stage, kind) for stage in certificate.derivation)


KINDS = {
    "rules": (lambda: mr.minimize("x^4 + y^4 - 4*x*y + (z - x)^2"), -2, has_stage(Record)),
    "polytope": (lambda: mr.minimize("-x*y", ["x <= 3*y", "y <= 3*x", "x + y <= 4"]), -4, has_stage(Record)),
    "matrix": (lambda: mr.minimize("x", ["psd([[1 + x, y], [y, 1 - x]])"]), -1, has_stage(Record)),
    "horizon": (lambda: mr.minimize("x", FAR_FROM_BOXED), LEAST_X, has_stage(Horizon)),
    "elimination": (
        lambda: mr.minimize("(x - y)^2*(1 + x^2 + y^2) + x^2*(1 - x/100)^2 - x/100"),
        min(VALLEY(VALLEY.deriv().roots())),
        has_stage(Exhaustion),
    ),
    "exact identity": (
        lambda: mr.minimize(expand("(x - y)^4 + (y - z - 1)^4 + (w*x)^2")),
        0,
        lambda c: c.grams,
    ),
    "signs": (lambda: mr.minimize("1/x + 4/y", ["x + y == 3", "x >= 0", "y >= 0"]), 3, lambda c: c.fractions),
    "measures": (markov, -0.25, lambda c: len(c.measures) == 2),
    "measure on a curve": (coin, 4, lambda c: c.measures[0].certificate.multiples),
}


@pytest.fixture(scope="module", params=KINDS)
def solved(request):
    solve, least, has_part = KINDS[request.param]
    certificate = solve().certificate
    assert has_part(certificate)
    return certificate, least


@pytest.mark.slow
def test_it_verifies_from_a_file_and_from_a_pickle(solved, tmp_path):
    certificate, least = solved
    certificate.save(tmp_path / "proof.json")
    assert json.loads((tmp_path / "proof.json").read_text())["version"] == 3
    for copy in (mr.Certificate.load(tmp_path / "proof.json"), pickle.loads(pickle.dumps(certificate))):
        verification = copy.verify()
        assert verification.valid
        assert least - 1e-5 <= verification.bound <= least


def test_a_higher_level_is_not_valid(solved):
    certificate, least = solved
    verification = replace(certificate, level=certificate.level + fmpq(1, 100)).verify()
    assert not verification.valid
    assert verification.bound <= least


PROBLEM = {
    "program",
    "variables",
    "sense",
    "constants",
    "equations",
    "integrands",
    "base",
    "numerator",
    "denominator",
}


def places(node, top=True):
    """Every (container, key) but those that state the problem."""
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            if not (top and key in PROBLEM):
                yield node, key
                yield from places(node[key], top and key not in ("lemma", "signed", "ends"))


STORED = {
    "rules": -2,
    "polytope": -4,
    "matrix": -1,
    "horizon": LEAST_X,
    "elimination": 0,
    "exact_identity": 0,
    "signs": 3,
    "measures": -0.25,
}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "least"), STORED.items())
def test_no_edit_of_format_2_proves_more_than_is_true(name, least, tmp_path, monkeypatch):
    monkeypatch.setattr("moment_relax.frontends.reproof.without_elimination", lambda program, bound: None)
    stored, path = Path(__file__).with_name(f"certificate_version_2_{name}.json"), tmp_path / "proof.json"
    certificate, text, draw = mr.Certificate.load(stored), stored.read_text(), random.Random(0)
    for _ in range(60):
        document = json.loads(text)
        document["level"] = "7"
        choices = [(node, key) for node, key in places(document) if not isinstance(node[key], float)]
        node, key = draw.choice(choices)
        node[key] = draw.choice(
            [
                None,
                0,
                1,
                -1,
                7,
                "0",
                "7",
                "-7",
                "1/1000",
                [],
                True,
                node[key][:-1] if isinstance(node[key], list) else {},
            ]
        )
        path.write_text(json.dumps(document))
        try:
            edited = mr.Certificate.load(path)
        except mr.InputError:
            continue
        is_same_problem = getattr(edited, "fractions", None) or not getattr(certificate, "fractions", None)
        assert not is_same_problem or edited.verify().bound <= least


def test_a_derivation_is_checked_step_by_step():
    certificate = mr.minimize("x*y", ["x^2 + y^2 <= 2"]).certificate
    assert certificate.verify()
    record, *later = certificate.derivation
    number = next(n for n, step in enumerate(record.steps) if step.ranges)
    forged = record.steps[number]._replace(ranges=((0, (fmpq(0), fmpq(1))),))
    steps = (*record.steps[:number], forged, *record.steps[number + 1 :])
    assert "too far" in replace(certificate, derivation=(Record(steps), *later)).verify().message
    boxed = mr.minimize("-x*y", ["x <= 3*y", "y <= 3*x", "x + y <= 4"]).certificate
    assert "do not imply" in replace(boxed, derivation=()).verify().message


def test_a_horizon_must_be_proved_by_its_lemma():
    result = mr.minimize("x", FAR_FROM_BOXED)
    certificate = result.certificate
    assert certificate.verify()
    stages = [
        replace(stage, lemma=replace(stage.lemma, level=fmpq(99, 100)))
        if isinstance(stage, Horizon)
        else stage
        for stage in certificate.derivation
    ]
    assert "lemma falls short" in replace(certificate, derivation=tuple(stages)).verify().message


def test_the_sign_of_a_denominator_cannot_be_forged():
    certificate = mr.minimize("1/(x^2 - 1)", ["2 <= x <= 3"]).certificate
    assert "1)/(x^2 - 1) >= 0.12" in certificate.verify().message
    (quotient,) = certificate.fractions.quotients
    for forged in (replace(quotient, signed=None), replace(quotient, denominator=quotient.denominator - 5)):
        verification = replace(
            certificate, fractions=replace(certificate.fractions, quotients=(forged,))
        ).verify()
        assert (verification.valid, verification.bound) == (False, -math.inf)


def test_the_bounds_on_single_fractions_are_proved(tmp_path):
    result = mr.maximize(WELLS, ["0 <= x <= 6", "0 <= y <= 6"], max_order=2)
    result.certificate.save(tmp_path / "proof.json")
    certificate = mr.Certificate.load(tmp_path / "proof.json")
    assert certificate.fractions.lifted
    assert result.value <= certificate.verify().bound <= result.bound + 1e-6
    certificate = result.certificate
    first, *others = certificate.fractions.quotients
    forged = replace(
        first, ends=(replace(first.ends[0], level=first.ends[0].level + fmpq(1, 2)), first.ends[1])
    )
    fractions = replace(certificate.fractions, quotients=(forged, *others))
    assert (
        "falls short"
        in replace(certificate, fractions=fractions, program=program_of(fractions)).verify().message
    )


def test_impossible_moments_have_a_certificate():
    mu = mr.Measure("x")
    result = mr.solve_moments(
        mu.mass, [mu.mass == 1, mu.integral("x") == 2, mu.integral("x^2") == 3], sense="max"
    )
    verification = result.certificate.verify()
    assert (verification.valid, verification.infeasible, verification.bound) == (True, True, -math.inf)


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("certificate_version_2_*.json")), ids=lambda p: p.stem
)
def test_saved_files_keep_verifying(path):
    """These were written when the version was new, and are never written again."""
    assert mr.Certificate.load(path).verify()
