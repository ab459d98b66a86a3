"""Files of format 3: stored ones, the checker alone, edits of every field, and files that ask too much."""

import ast
import inspect
import json
import math
import pickle
import random
import re
import signal
import subprocess
import sys
import time
from dataclasses import replace
from fractions import Fraction
from functools import cache
from itertools import product
from pathlib import Path
from typing import get_args

import psutil
import pytest
from flint import fmpq

import moment_relax as mr
from moment_relax.checker import claims, format, reading, rules, statement
from moment_relax.checker.__main__ import main
from moment_relax.proofs.certificates.data import Exhaustion

FOLDER = Path(mr.__file__).with_name("checker")
STORED = sorted(Path(__file__).parent.glob("certificate_version_3_*.json"))
"""Written when the format was new, and never again."""
NAMES = [path.stem.removeprefix("certificate_version_3_") for path in STORED]
OLDER = sorted(Path(__file__).parents[1].glob("*/certificate_version_[12]*.json"))

ON_ARB = {"spans", "elementary", "expansions"}

OUTSIDE = {"region": [fmpq(1), fmpq(3)], "setting": [fmpq(-4, 5), fmpq(3)], "root": [fmpq(2618, 1000)]}
"""Points that a region must not hold: other equilibria, or just beyond one, or the end of a constraint."""

ROUNDING = 1e-14
"""Of an optimum that is given as a float."""


def assert_true(verification, optimum, sense):
    sign = -1 if sense == "max" else 1
    assert sign * verification.bound <= sign * optimum + ROUNDING
    assert verification.value is None or sign * optimum - ROUNDING <= sign * verification.value


def sense_of(path):
    return json.loads(path.read_text())["program"].get("sense")


@pytest.mark.parametrize("name", NAMES)
def test_stored_and_new_certificates_enclose_the_optimum(samples, name, tmp_path):
    optimum, sense = samples.OPTIMA[name], sense_of(samples.path_of(name))
    problem = samples.PROBLEMS[name][0] if name in samples.PROBLEMS else None
    (fresh := samples.solved(name).certificate).save(tmp_path / "proof.json")
    loaded = mr.Certificate.load(tmp_path / "proof.json")
    assert fresh.verify() == loaded.verify() == pickle.loads(pickle.dumps(loaded)).verify()
    for verification in (loaded.verify(problem), mr.Certificate.load(samples.path_of(name)).verify(problem)):
        assert verification.valid and "outside" not in verification.message
        if optimum is not None:
            assert_true(verification, optimum, sense)
            value = optimum if name in ("operators", "control") else verification.value  # they hold no point
            assert math.isinf(optimum) or abs(value - verification.bound) < 1e-5


def test_the_stored_files_have_every_kind_of_step_and_the_specification_every_key():
    used = {kind for path in STORED for kind in re.findall(r'"kind":"(\w+)"', path.read_text())}
    kinds = {own.__name__.lower() for own in (*get_args(format.Step), *get_args(format.Certificate))}
    assert kinds - used == {"outside"}
    records = [own for own in vars(format).values() if inspect.isclass(own) and issubclass(own, tuple)]
    keys = {key for own in records for key in inspect.get_annotations(own)}
    assert {"steps", "lyapunov"} <= keys
    assert (keys | kinds) - set(re.findall(r"`\"?(\w+)", (FOLDER / "FORMAT.md").read_text("utf-8"))) == set()


def test_the_example_of_the_specification(tmp_path, capsys):
    (example,) = re.findall(r"```json\n(.*?)```", (FOLDER / "FORMAT.md").read_text("utf-8"), re.DOTALL)
    (tmp_path / "example.json").write_text(example)
    assert main([str(tmp_path / "example.json")]) == 0
    assert (
        capsys.readouterr().out
        == "Proved: x^2 - 2*x >= -1.0 everywhere. Some feasible point has a value <= -1.0.\n"
    )


def test_the_checker_has_no_other_import_no_float_and_no_clock():
    allowed = (set(sys.stdlib_module_names) | {"flint"}) - {"time", "datetime", "random", "decimal"}
    for path in FOLDER.glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.Import):
                assert {alias.name for alias in node.names} <= allowed
            elif isinstance(node, ast.ImportFrom) and not node.level:
                assert node.module.partition(".")[0] in allowed
                inexact = {"acb", "sqrt", "log"} | (set() if path.stem in ON_ARB else {"arb", "arb_mat"})
                assert not inexact & {alias.name for alias in node.names}
            assert not (isinstance(node, ast.Constant) and isinstance(node.value, float))
            assert not (isinstance(node, ast.Name) and node.id == "float")


@pytest.mark.slow
@pytest.mark.parametrize("path", [*STORED, *OLDER], ids=lambda path: path.stem.removeprefix("certificate_"))
def test_every_released_format_passes_alone_once_it_is_saved_again(alone, path, tmp_path):
    mr.Certificate.load(path).save(tmp_path / "proof.json")
    done = alone(tmp_path / "proof.json")
    assert (done.returncode, done.stderr) == (0, "") and done.stdout.startswith("Proved")


def test_the_exit_codes_of_the_checker_alone(alone, samples, tmp_path):
    certificate = mr.Certificate.load(samples.path_of("identity"))
    replace(certificate, level=certificate.level + 1).save(tmp_path / "boast.json")
    done = alone(tmp_path / "boast.json")
    assert done.returncode == 1 and "but proves only: x + y >= -1.41421356" in done.stdout
    for path, words in ((OLDER[0], "older format"), (tmp_path / "absent.json", "No such file")):
        assert (
            (done := alone(path)).returncode == 2 and words in done.stderr and "Traceback" not in done.stderr
        )


def test_a_step_outside_the_checker_is_never_passed_in_silence(forged, tmp_path, capsys):
    for reason in ("exact elimination", "a registered function", "trust me"):
        lie = forged.step("outside", reason=reason, inequalities=forged.ps(-1))
        (path := tmp_path / "lie.json").write_text(
            json.dumps(forged.proof(lie, forged.step("refute", fact=0)))
        )
        assert main([str(path)]) == 3 and capsys.readouterr().out.startswith("NOT FULLY CHECKED")
        assert not mr.Certificate.load(path).verify()


def test_the_engine_repeats_an_elimination_that_has_no_witness(monkeypatch):
    """The widened constraints have points far along the asymptote, and no second search is allowed."""
    monkeypatch.setattr("moment_relax.frontends.reproof.without_elimination", lambda program, bound: None)
    certificate = replace(
        mr.minimize("x + y", ["x*y >= 1", "x >= 0"]).certificate,
        level=fmpq(1),
        cutoff=fmpq(1),
        squares=(),
        grams=(),
    )
    exhausted = replace(certificate, derivation=(Exhaustion(fmpq(1)),))
    verification = exhausted.verify()
    assert (
        verification.valid and verification.bound == 1 and "outside the small checker" in verification.message
    )
    monkeypatch.undo()
    assert "outside" not in replace(exhausted).verify().message


def test_a_lemma_speaks_of_its_own_denominator(forged, tmp_path):
    """In the lemma, 1/2 >= 1/2. Once its value is a variable, that must not come back as 1 >= 1/2."""
    step = forged.step
    inner = step("value", origin=0, unit=1), step("narrow", fact=1, lower=[[0, "1/2"]])
    inner += step("cutoff", value="1/2"), step("refute", fact=2)
    lemma = forged.lemma(*inner, variables=[], facts=[0], objective="1", denominator=0)
    (tmp_path / "lemma.json").write_text(
        json.dumps(forged.proof(lemma, step("nonzero", fact=1, square=1), gt=["2"]))
    )
    certificate = reading.certificate_of(reading.parsed((tmp_path / "lemma.json").read_bytes()))
    scope = claims.first_scope(certificate.program, None)
    rules.take(scope, certificate.steps[0])
    assert scope.facts[-1].polynomial == {}


def fields(node, part=None, name=None, depth=0):
    """Each place in a document, under its field: the part of the document, the kind and key of the nearest
    record, the depth of lists below that, and the position in a pair or another short row of mixed types."""
    is_row = len(node) <= 4 and not all(isinstance(child, dict | list) for child in node)
    for key, child in node.items() if isinstance(node, dict) else enumerate(node):
        own = (part or key, (node.get("kind"), key), 0) if isinstance(key, str) else (part, name, depth + 1)
        yield (*own, key if is_row and own[2] else 0), node, key
        if isinstance(child, dict | list):
            yield from fields(child, *own)


@cache
def smallest_files():
    """For each field, the smallest stored file that has it."""
    largest_first = sorted(STORED, key=lambda path: -path.stat().st_size)
    return {field: path for path in largest_first for field, _, _ in fields(json.loads(path.read_text()))}


def changes(old, *, with_junk):
    """Junk has the wrong type, so it is refused as it is read, whatever else the file holds."""
    junk = [True, 0.5, "", "1/0", [], [[]], {}] * with_junk
    numbers = [-1, 0, 10**9, 10**400, "-1/3", "1p-1999"]
    if isinstance(old, list):
        found = [None, *[0] * with_junk, [], old[1:], old[:-1], old + old[-1:], old[::-1]]
    elif type(old) is int:
        found = [None, *junk, *numbers, -old, old + 1, old - 1]
    else:
        is_number = isinstance(old, str) and re.match("-?[0-9]", old)
        found = [None, *junk, *numbers * bool(with_junk or is_number), *[not old] * isinstance(old, bool)]
    return [new for text, new in {repr(own): own for own in found}.items() if text != repr(old)]


def value_at(polynomial, point):
    return sum(Fraction(str(c)) * math.prod(point[v] for v in m) for m, c in polynomial.items())


def assert_true_on_a_grid(program, verification):
    """For an edited problem, whose optimum is not known. This leaves out matrices and definitions."""
    domain, sign = program.domain, -1 if program.sense == "max" else 1
    if not (domain.matrices or domain.definitions or len(domain.variables) > 3):
        for point in product([-2, -1, 0, Fraction(1, 2), 1, 2], repeat=len(domain.variables)):
            is_feasible = (
                all(value_at(g, point) >= 0 for g in domain.inequalities)
                and not any(value_at(h, point) for h in domain.equations)
                and all(point[v] % 1 == 0 for v in domain.integers)
                and all(value_at(q, point) for _, q in program.fractions)
            )
            if is_feasible:
                quotients = (value_at(p, point) / value_at(q, point) for p, q in program.fractions)
                assert sign * verification.bound <= sign * (
                    value_at(program.objective, point) + sum(quotients)
                )


@pytest.mark.slow
@pytest.mark.parametrize("name", NAMES)
def test_no_change_of_any_field_crashes_or_proves_a_falsehood(samples, name, tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "WORK", 100_000)
    stored, path, draw = samples.path_of(name), tmp_path / "edited.json", random.Random(0)
    document, places, outcomes = json.loads(stored.read_text()), {}, set()
    sense = sense_of(stored)
    for field, node, key in fields(document):
        places.setdefault(field, []).append((node, key))
    for field, listed in places.items():
        node, key = draw.choice(listed)
        old = node[key]
        for new in changes(old, with_junk=smallest_files()[field] == stored):
            node[key] = new
            path.write_text(json.dumps(document))
            try:
                verification = (certificate := mr.Certificate.load(path)).verify()
            except mr.InputError:
                outcomes.add("refused")
                continue
            outcomes.add(verification.valid)
            if field[0] == "program":
                if name in samples.PROBLEMS and "Nothing is proved" not in verification.message:
                    assert_true_on_a_grid(reading.certificate_of(document).program, verification)
            elif name in OUTSIDE:
                ends = (certificate.lyapunov.exact_value([end]) for end in OUTSIDE[name])
                assert not verification or min(ends) > certificate.level
            else:
                assert_true(verification, samples.OPTIMA[name], sense)
        node[key] = old
    assert mr.Certificate.load(stored).verify()
    assert outcomes == {"refused", True, False}


def bombs(forged):
    step, total = forged.step, forged.total
    squaring = [total({"facts": [n, n]}) for n in range(60)]
    yield forged.proof(*squaring, ge=["3"])
    yield forged.proof(*squaring, ge=["x"])
    yield forged.proof(total({"facts": [0] * 5000}), ge=["x + y + 1"])
    yield forged.boxed(step("values", variable=0, values=[]), high=10**15, integers=[0])
    yield forged.changed(forged.MOMENTS, atoms=forged.MOMENTS["atoms"] | {"counts": [10**9]})
    yield forged.separated(
        "y^2", document=forged.with_condition(inequalities=forged.ps("1 - x^4")), order=5000
    )
    yield forged.proof(step("cells", facts=[0]), gt=["(x + y + z + w + 1)^9 + x*y"], size=4)
    yield forged.at(0, 0) | {"point": {"centre": [0, 0], "solved": [[]] * 5000}}
    many = forged.with_condition(inequalities=[[[[0, 0], -k]] for k in range(1, 2000)])
    yield many | {"point": None, "separation": {"order": 1, "bound": 0, "functionals": [[[]]] * 2000}}
    far = step("narrow", fact=0, upper=[[0, 10**3900]]), *[step("image", variable=1, lower=[[1, -1]])] * 500
    yield forged.proof(*far, ge=["1 - x"], definitions=[forged.defined("sin", "x")])
    yield forged.curve("sin", forged.estimate("y + 1", knots=[0, 1] * 50_000))
    leaves = [forged.SPLIT, step("enclose", fact=2)] * 400
    long = forged.with_program(forged.BY_NORMS, objective=forged.in_words(**{"xy" * 50: 1}))
    yield forged.changed(long, frame=[[1, 1, 1], [2, 1, 1]])
    yield forged.with_squares(basis=[[1]] * 9000, matrix=[[1]] * 9000, symmetries=[])
    doubling = {
        "objective": forged.in_words(**{"z" * 60: 1}),
        "relations": [forged.in_words(z=1, x=-1, y=-1)],
    }
    three = forged.letters((1, 0), (2, 0), (3, 0))
    yield forged.changed(forged.with_program(forged.BY_NORMS, letters=three, **doubling), rules=[0])
    yield forged.tower(1500, *leaves, ge=["-1 - y^2"], low=0, high=0)


@pytest.mark.slow
def test_a_small_file_cannot_ask_for_endless_work(forged, tmp_path, monkeypatch):
    monkeypatch.setattr(claims, "WORK", 1_000_000)
    for document in bombs(forged):
        (tmp_path / "bomb.json").write_text(json.dumps(document))
        assert "too large to multiply out" in mr.Certificate.load(tmp_path / "bomb.json").verify().message


@pytest.mark.parametrize("centre", [0, 3, "1/3"])
def test_numbers_stay_short_however_far_their_exponents_grow(forged, centre):
    """The last variable is x^(2^80), whose values and derivatives no memory could hold as fractions."""
    for around in ([], [[0, centre, 9]]):
        document = forged.tower(80, forged.step("enclose", fact=2, around=around), ge=["0"], high=3)
        document["program"]["domain"]["inequalities"][2] = [[[80], 1]]
        claim = claims.check(reading.certificate_of(document), claims.limit_for(0))
        assert "a fact is not refuted" in claim.flaw


@pytest.mark.parametrize(
    ("definition", "words"),
    [
        (("power", "x", 2), "x >= 0"),
        (("power", "x", "-1/3"), "x > 0"),
        (("power", "x", "1/2"), "((x)^(1/2)) is defined"),
        (("power", "x + 10^200", 3), "0 >= 0"),
        (("pi", 0), "pi#0 + pi"),
    ],
)
def test_the_statement_leaves_no_doubt_about_a_function(forged, definition, words):
    names = ["pi" if definition[0] == "pi" else "x", "y"]
    document = forged.proof(definitions=[forged.defined(*definition)], objective="x + y", variables=names)
    assert words in statement.statement(reading.certificate_of(document), claims.Claim(True, fmpq(0)))


@pytest.mark.parametrize(("limit", "words"), [("MAX_BYTES", "larger than"), ("MAX_CONTAINERS", "more than")])
def test_an_oversized_file_is_refused_before_it_is_parsed(monkeypatch, limit, words):
    monkeypatch.setattr(reading, limit, 5)
    monkeypatch.setattr(reading.json, "loads", None)
    with pytest.raises(mr.InputError, match=words):
        mr.Certificate.load(STORED[0])
    with pytest.raises(reading.Flaw, match=words):
        reading.parsed(STORED[0].read_bytes())


def test_lemmas_within_lemmas_are_refused_without_a_traceback(forged, tmp_path):
    for depth in (150, 5000):
        opening = '{"kind": "lemma", "variables": [], "facts": [], "objective": [], "steps": ['
        text = json.dumps(forged.proof("STEP")).replace('"STEP"', opening * depth + "]}" * depth)
        (tmp_path / "deep.json").write_text(text)
        assert main([str(tmp_path / "deep.json")]) in (1, 2)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends SIGINT")
def test_ctrl_c_stops_the_checker(alone, forged, tmp_path):
    """The padding buys the file minutes of work."""
    document = forged.proof(forged.total({"facts": [0] * 5000}), ge=["x + y + 1"])
    (tmp_path / "long.json").write_text(json.dumps(document) + " " * 20_000_000)
    child = alone(
        tmp_path / "long.json",
        start=subprocess.Popen,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    while child.poll() is None and psutil.Process(child.pid).cpu_times().user < 1:
        time.sleep(0.05)
    child.send_signal(signal.SIGINT)
    assert child.communicate(timeout=60) == ("", "") and child.returncode == 130
