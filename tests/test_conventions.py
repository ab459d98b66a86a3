"""Rules for the source and the tests that no linter knows."""

import ast
import re
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("package", ["moment_relax", "marx_problems"])
def test_each_class_name_has_one_meaning(package):
    homes = defaultdict(list)
    for path in (ROOT / package).rglob("*.py"):
        for name in re.findall(r"^class (\w+)", path.read_text("utf-8"), re.MULTILINE):
            homes[name].append(path.name)
    assert {name: paths for name, paths in homes.items() if len(paths) > 1} == {}


def test_no_test_patches_a_private_name():
    """A threshold that a test lowers, or a heuristic that it replaces, has a public name."""
    patched = []
    for path in (ROOT / "tests").rglob("*.py"):
        if "monkeypatch" in (text := path.read_text("utf-8")):
            strings = (node.value for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Constant))
            patched += [
                (path.name, s) for s in strings if re.fullmatch(r"([\w.]+\.)?_[A-Za-z]\w{3,}", str(s))
            ]
    assert patched == []
