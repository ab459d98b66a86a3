"""A tree's certificate verifies from its file, and no edit of one in format 2 proves more."""

import copy
import json
from pathlib import Path

import numpy as np
import pytest

import moment_relax as mr

MIXED = mr.Problem(
    "x^3 - n*x*y + m^2*y/3 - n/5 + (x - y)^2",
    ["-2 <= x <= 2", "-1 <= y <= 3", "-4 <= n <= 4", "0 <= m <= 5", "x*y + n*m == 3/2", "x^2 + m >= 2"],
    integers=["n", "m"],
)


STORED = Path(__file__).with_name("certificate_version_2_tree.json")
"""That of `MIXED`."""


@pytest.fixture(scope="module")
def saved():
    return json.loads(STORED.read_text()), -13.2375


def verified(document, folder):
    (folder / "edited.json").write_text(json.dumps(document))
    return mr.Certificate.load(folder / "edited.json").verify()


def test_the_file_verifies(saved, tmp_path):
    result = mr.solve(MIXED, optimizers="one")
    assert result.status == "optimal" and result.nodes > 3
    result.certificate.save(tmp_path / "proof.json")
    verification = mr.Certificate.load(tmp_path / "proof.json").verify(MIXED)
    assert verification.valid and saved[1] - 1e-5 < verification.bound <= saved[1] <= verification.value


@pytest.mark.parametrize("options", [{"max_order": 2}, {}])
def test_moments_in_a_node_whose_bounds_are_no_floats(options):
    box = ["0.1 <= x <= 2/3", "-1/3 <= y <= 0.7", "-3 <= n <= 4", "psd([[1, x*n], [x*n, 2 + y]])"]
    result = mr.minimize("n*x*y - x^2 - n/7", box, integers=["n"], optimizers="one", **options)
    assert result.status == "optimal" and result.certificate.verify()


def test_a_stored_tree_still_verifies():
    assert mr.Certificate.load(STORED).verify(MIXED).valid


def test_no_leaf_can_be_left_out(saved, tmp_path):
    nodes = saved[0]["tree"]["nodes"]
    for place in [place for place, node in enumerate(nodes) if node["division"] is None]:
        document = copy.deepcopy(saved[0])
        del document["tree"]["nodes"][place]
        assert not verified(document, tmp_path).valid


def test_the_integers_are_needed(saved, tmp_path):
    document = copy.deepcopy(saved[0])
    del document["program"]["integers"]
    assert not verified(document, tmp_path).valid


def test_parts_must_meet(saved, tmp_path):
    document = copy.deepcopy(saved[0])
    document["tree"]["nodes"][0]["division"]["above"] += 1
    assert "leaves a gap" in verified(document, tmp_path).message


def test_a_symmetry_must_hold(saved, tmp_path):
    document = copy.deepcopy(saved[0])
    document["tree"]["mirror"] = {"variable": 2, "sums": ["5", "0", "0", "2"]}
    assert "lacks its symmetry" in verified(document, tmp_path).message


def places(value):
    for key, entry in value.items() if isinstance(value, dict) else enumerate(value):
        yield value, key
        if isinstance(entry, dict | list):
            yield from places(entry)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(6))
def test_no_edit_proves_a_false_bound(saved, tmp_path, seed):
    """A higher level is claimed, and then parts of the tree are changed at random."""
    random, value = np.random.default_rng(seed), saved[1]
    for _ in range(25):
        document = copy.deepcopy(saved[0])
        document["level"] = str(int(np.ceil(value)) + 1)
        listed = list(places(document["tree"]))
        for choice in random.integers(len(listed), size=random.integers(1, 4)):
            holder, key = listed[choice]
            old = holder[key]
            changes = [0, -1, 10**6, None, [], "7", 1e308, True]
            changes += [-old, old + 1, old - 1, old * 2] * 3 if type(old) in (int, float) else []
            holder[key] = changes[random.integers(len(changes))]
        try:
            verification = verified(document, tmp_path)
        except mr.InputError:
            continue
        assert not verification.valid and verification.bound <= value


def test_a_factor_cannot_name_a_variable_that_does_not_exist(saved, tmp_path):
    """The variable -1 would pass for a constant, with a sign that nothing checks."""
    document = copy.deepcopy(saved[0])
    document["tree"]["lifting"]["rows"][0][3] = [[[-1], "1"]]
    assert "does not exist" in verified(document, tmp_path).message
