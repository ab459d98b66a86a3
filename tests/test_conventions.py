"""Rules for the source and the tests that no linter knows."""

import ast
import re
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def homes_of_classes(package):
    """The checker runs alone, so it is a package of its own."""
    homes = defaultdict(list)
    for path in (ROOT / package).rglob("*.py"):
        if path.parent.name != "checker" or package.endswith("checker"):
            for name in re.findall(r"^class (\w+)", path.read_text("utf-8"), re.MULTILINE):
                homes[name].append(path.name)
    return homes


@pytest.mark.parametrize("package", ["moment_relax", "moment_relax/checker", "marx_problems"])
def test_each_class_name_has_one_meaning(package):
    assert {name: paths for name, paths in homes_of_classes(package).items() if len(paths) > 1} == {}


def test_the_engine_names_the_checkers_twin_of_a_class_by_its_module():
    """As in ``format.Split``, which is the engine's ``Split`` in a file."""
    own, bare = homes_of_classes("moment_relax"), []
    for path in (ROOT / "moment_relax").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("moment_relax.checker"):
                bare += [(path.name, alias.name) for alias in node.names if alias.name in own]
    assert bare == []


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
