import copy
import json
import pickle
import random
from pathlib import Path

import pytest

from moment_relax.checker import reading
from moment_relax.proofs.certificates import Certificate
from moment_relax.runtime.errors import InputError

SAVED = Path(__file__).with_name("certificate_version_1.json")
"""Written by the first release and never regenerated. It bounds a disguised 2xy on the unit disc, whose
maximum is 1, and uses every field."""


def places(node):
    """Every (container, key) of a JSON document."""
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from places(node[key])


def load(document, folder):
    path = folder / "edited.json"
    path.write_text(json.dumps(document))
    return Certificate.load(path)


def test_version_1_opens_and_verifies():
    verification = Certificate.load(SAVED).verify()
    assert verification.valid and 1 <= verification.bound < 1 + 1e-9


def test_it_is_saved_in_the_present_format_and_proves_the_same(tmp_path):
    pickle.loads(pickle.dumps(Certificate.load(SAVED))).save(tmp_path / "copy.json")
    assert json.loads((tmp_path / "copy.json").read_text())["version"] == 3
    assert Certificate.load(tmp_path / "copy.json").verify() == Certificate.load(SAVED).verify()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_file_saved_again_by_an_editor(tmp_path, encoding):
    (tmp_path / "copy.json").write_text(SAVED.read_text(), encoding=encoding)
    assert Certificate.load(tmp_path / "copy.json").verify()


@pytest.mark.parametrize(
    ("content", "reason"),
    [
        (b"", "not JSON"),
        (b"\xff\xfe\xfd", "not JSON"),
        (b"[" * 100_000, "not JSON"),
        (b"9" * 100_000, "not JSON"),
        (b"[]", "format"),
        (b'{"format": "moment-relax certificate", "version": 4}', "upgrade"),
        (b'{"format": "moment-relax certificate", "version": 1}', "'variables' is missing"),
    ],
    ids=range(7),
)
def test_other_files_are_refused(tmp_path, content, reason):
    (tmp_path / "other.json").write_bytes(content)
    with pytest.raises(InputError, match=reason):
        Certificate.load(tmp_path / "other.json")


def test_missing_and_huge_files_are_refused(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="cannot read"):
        Certificate.load(tmp_path / "absent.json")
    certificate = Certificate.load(SAVED)
    monkeypatch.setattr(reading, "MAX_BYTES", 100)
    with pytest.raises(InputError, match="larger than"):
        Certificate.load(SAVED)
    with pytest.raises(InputError, match="larger than"):
        certificate.save(tmp_path / "large.json")


@pytest.mark.parametrize("seed", range(4))
def test_no_edit_crashes_or_proves_a_falsehood(tmp_path, seed):
    rng = random.Random(seed)
    numbers = ["0", "1", "-1", "1/2", "-1/2", "3", "1/0", "1e9", "9" * 400, "-1/" + "9" * 400]
    junk = [None, True, 0, 1, 2, -1, 0.3, 10**400, 1e308, 1e-308, float("nan"), [], [[]], {}, "cutoff"]
    outcomes = set()
    for _ in range(150):
        document = json.loads(SAVED.read_text())
        fixed = {key: document.pop(key) for key in ("program", "sense")}
        is_program_edited = rng.random() < 0.3
        for _ in range(rng.randint(1, 2)):
            node, key = rng.choice(list(places(fixed if is_program_edited else document)))
            choices = numbers if isinstance(node[key], str | None) else numbers + junk * 2
            node[key] = copy.deepcopy(rng.choice(choices))
        try:
            verification = load(document | fixed, tmp_path).verify()
        except InputError:
            outcomes.add("refused")
            continue
        outcomes.add(verification.valid)
        assert is_program_edited or (verification.bound >= 1 and not verification.infeasible)
    assert outcomes == {"refused", True, False}


def test_altered_factor_fails(tmp_path):
    document = json.loads(SAVED.read_text())
    document["squares"][0]["factor"][0][0] *= 1.01
    assert not load(document, tmp_path).verify()
