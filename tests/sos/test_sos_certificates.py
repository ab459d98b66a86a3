"""Certificates of programs and of regions: their files, and that no edit makes them prove a falsehood."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from flint import fmpq
from typer.testing import CliRunner

import moment_relax as mr
from moment_relax.algebra.polynomial import Polynomial
from moment_relax.cli import app
from moment_relax.proofs.certificates.data import Fact, Multiple

FOLDER = Path(__file__).parent
SAMPLES = {
    "optimum": lambda: mr.solve_sos("t", [mr.sos("x^3 + t", on="x^2 <= 1")], variables="x"),
    "infeasible": lambda: mr.solve_sos(None, [mr.sos("x^4*y^2 + x^2*y^4 - 3*x^2*y^2 + t")], variables="x y"),
    "ray": lambda: mr.solve_sos(
        "t", [mr.sos([["t", "x"], ["x", "x^2"]]), "a == t"], variables="x", sense="max"
    ),
    "region": lambda: mr.region_of_attraction(["(x - 2)^3 - (x - 2)"], "x", 2, equilibrium=[2]),
}
CLAIMS = {
    "optimum": "with t <= 1.0; t >= 0.99999",
    "infeasible": "no unknowns satisfy",
    "ray": "without limit",
    "region": "tends to (2)",
}
X = Polynomial.variable(0)


def path_of(kind):
    return FOLDER / f"certificate_version_1_{kind}.json"


def stored(kind):
    return mr.Certificate.load(path_of(kind))


@pytest.mark.parametrize("kind", SAMPLES)
def test_stored_files_verify(kind):
    verification = stored(kind).verify()
    assert verification.valid and CLAIMS[kind] in verification.message
    assert CliRunner().invoke(app, ["verify", str(path_of(kind))]).exit_code == 0


@pytest.mark.parametrize("kind", SAMPLES)
def test_round_trip(kind, tmp_path):
    certificate = SAMPLES[kind]().certificate
    certificate.save(tmp_path / "first.json")
    loaded = mr.Certificate.load(tmp_path / "first.json")
    loaded.save(tmp_path / "second.json")
    assert (tmp_path / "first.json").read_text() == (tmp_path / "second.json").read_text()
    assert loaded.verify() == certificate.verify() and CLAIMS[kind] in loaded.verify().message


def test_the_message_states_the_program():
    assert "[sos(x^3 + t, on=[-x^2 + 1 >= 0])]" in stored("optimum").verify().message


def with_condition(certificate, **changes):
    first, *others = certificate.program.conditions
    return replace(
        certificate, program=replace(certificate.program, conditions=(replace(first, **changes), *others))
    )


def with_set(certificate, *inequalities):
    return with_condition(
        certificate, support=replace(certificate.program.conditions[0].support, inequalities=inequalities)
    )


def with_separation(certificate, **changes):
    return replace(certificate, separation=replace(certificate.separation, **changes))


def with_a_free_multiple(certificate):
    """x^3 + t less a little of the constraint would add up, if that could have a negative multiplier."""
    (terms,), condition, (scaling,) = (
        certificate.point.terms,
        certificate.program.conditions[0],
        certificate.scalings,
    )
    multiple = Multiple(Fact("inequality", 0), Polynomial({(1, 1): -(scaling.rows[0] ** 2)}))
    point = replace(certificate.point, terms=(replace(terms, multiples=(multiple,)),))
    return replace(with_condition(certificate, matrix=((condition.matrix[0][0] - 1 + X * X,),)), point=point)


FORGERIES = {
    "a better point": (
        "optimum",
        lambda c: replace(c, point=replace(c.point, values=(1 - fmpq(1, 10**40),))),
    ),
    "a better bound": ("optimum", lambda c: with_separation(c, level=1 + fmpq(1, 10**40))),
    "a bound as an infeasibility": ("optimum", lambda c: replace(with_separation(c, level=None), point=None)),
    "a wider set": ("optimum", lambda c: with_set(c, 2 - X * X)),
    "a bound for a smaller set": ("optimum", lambda c: replace(with_set(c, 1 - 4 * X * X), point=None)),
    "a multiple of an inequality": ("optimum", with_a_free_multiple),
    "a point as a ray": ("optimum", lambda c: replace(c, ray=c.point)),
    "a row scaled to zero": (
        "optimum",
        lambda c: replace(c, scalings=(replace(c.scalings[0], rows=(fmpq(0),)),)),
    ),
    "no claim": ("optimum", lambda c: replace(c, point=None, separation=None)),
    "a square": ("infeasible", lambda c: with_condition(c, matrix=((X**6 + 1,),))),
    "no reductions": ("infeasible", lambda c: with_separation(c, functionals=c.separation.functionals[-1:])),
    "a ray from nowhere": ("ray", lambda c: replace(c, point=None)),
    "the other sense": (
        "ray",
        lambda c: replace(c, program=replace(c.program, objective=-c.program.objective)),
    ),
    "a higher level": ("region", lambda c: replace(c, level=fmpq(2))),
    "no level": ("region", lambda c: replace(c, level=None)),
    "reversed time": ("region", lambda c: replace(c, field=(-c.field[0],))),
    "another equilibrium": ("region", lambda c: replace(c, equilibrium=(fmpq(3),))),
    "no equilibrium": ("region", lambda c: replace(c, field=(c.field[0] + fmpq(1, 10**30),))),
    "no axes": ("region", lambda c: replace(c, axes=((fmpq(0),),))),
    "nothing but zeros": (
        "region",
        lambda c: replace(
            c,
            lyapunov=Polynomial(),
            margins=(Polynomial(), Polynomial()),
            point=replace(c.point, terms=(replace(c.point.terms[0], grams=()),) * 2),
        ),
    ),
}


@pytest.mark.parametrize("name", FORGERIES)
def test_forgeries_fail(name):
    kind, forge = FORGERIES[name]
    verification = forge(stored(kind)).verify()
    assert (
        not verification.valid and not verification.infeasible and "Nothing is proved" in verification.message
    )


def places(node):
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        yield node, key
        if isinstance(child, dict | list):
            yield from places(child)


@pytest.mark.parametrize("kind", SAMPLES)
def test_random_edits_of_the_proof(kind, tmp_path):
    """With the problem left alone, an edited file is refused, fails, or proves something true."""
    random, refused = np.random.default_rng(0), 0
    for _ in range(150):
        document = json.loads(path_of(kind).read_text())
        problem = {key: document.pop(key) for key in ("program", "field", "variables") if key in document}
        listed = list(places(document))
        node, key = listed[random.integers(len(listed))]
        node[key] = [None, [], 0, 1, -1, 10**6, "0", "-1", "1/3", "100", {}][random.integers(11)]
        (tmp_path / "edited.json").write_text(json.dumps(document | problem))
        try:
            certificate = mr.Certificate.load(tmp_path / "edited.json")
        except mr.InputError:
            refused += 1
            continue
        if not (verification := certificate.verify()):
            refused += 1
        elif kind == "region":
            assert min(certificate.lyapunov.exact_value([fmpq(end)]) for end in (1, 3)) > certificate.level
        elif kind == "optimum":
            assert verification.bound <= 1 and (certificate.point is None or certificate.point.values[0] >= 1)
        else:
            assert verification.infeasible == (kind == "infeasible")
    assert refused > 75


def test_a_small_file_cannot_ask_for_endless_work():
    huge = with_condition(stored("infeasible"), matrix=((Polynomial({(0,) * 100 + (1,) * 100: 1}),),))
    assert "too large" in huge.verify().message


def test_a_later_version_is_refused(tmp_path):
    (tmp_path / "later.json").write_text(
        json.dumps(json.loads(path_of("region").read_text()) | {"version": 2})
    )
    with pytest.raises(mr.InputError, match="upgrade"):
        mr.Certificate.load(tmp_path / "later.json")
