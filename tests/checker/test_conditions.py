"""Each condition of the checker refuses a forgery, and some forgery gets another answer without it."""

import ast
import copy
import json
import re
import sys
from pathlib import Path
from types import ModuleType

import pytest

import moment_relax as mr
from moment_relax.checker import claims, flaws, reading

FOLDER = Path(mr.__file__).with_name("checker")
SOURCES = {path.stem: path.read_text("utf-8") for path in sorted(FOLDER.glob("[a-z]*.py"))}

WORK = 100_000
"""Enough for each of these files but the one that is to exceed it."""

CHECKS = re.compile(r"(\w+\.)?(_?check_\w+|require_\w+|item|range)")
VERDICTS = re.compile(r"is_\w+|holds|fits")

TESTED_ELSEWHERE = ("MAX_BYTES", "MAX_CONTAINERS", "check_size")
"""In test_files.py, which lowers these limits."""


def answer(content, claims=claims, flaws=flaws, reading=reading):
    try:
        claim = claims.check(reading.certificate_of(reading.parsed(content)), flaws.WorkLimit(WORK))
    except flaws.Flaw as flaw:
        return str(flaw)
    return claim.flaw or ("valid" if claim.valid else "weaker")


@pytest.fixture(scope="module")
def files(forged):
    return [
        (words, (own if isinstance(own, str) else json.dumps(own)).encode())
        for words, listed in forged.FORGERIES.items()
        for own in listed
    ]


def test_the_files_that_they_start_from_are_valid(forged):
    assert {answer(json.dumps(document).encode()) for document in forged.HONEST} == {"valid"}


def test_each_forgery_is_refused_for_its_own_reason(files):
    assert [(words, found) for words, content in files if words not in (found := answer(content))] == []


def parts(condition, *, must_hold):
    """Each way to drop one part of it, as the node to change and what takes its place."""
    neutral = ast.Constant(must_hold)
    yield condition, neutral
    if isinstance(condition, ast.BoolOp) and isinstance(condition.op, ast.And if must_hold else ast.Or):
        for operand in condition.values:
            yield from parts(operand, must_hold=must_hold)


def removals(tree):
    for node in ast.walk(tree):
        if isinstance(node, ast.Expr) and isinstance(node.value, ast.Call):
            name = ast.unparse(node.value.func)
            if name == "require":
                yield from parts(node.value.args[0], must_hold=True)
            elif CHECKS.fullmatch(name):
                yield node.value, ast.Constant(None)
        elif isinstance(node, ast.If) and isinstance(node.body[0], ast.Raise):
            yield from parts(node.test, must_hold=False)
        elif isinstance(node, ast.Assign) and VERDICTS.fullmatch(ast.unparse(node.targets[0])):
            yield from list(parts(node.value, must_hold=True))[1:]


class Without(ast.NodeTransformer):
    def __init__(self, old, new):
        self.old, self.new = old, new

    def visit(self, node):
        return ast.copy_location(self.new, node) if node is self.old else self.generic_visit(node)


def loaded(codes, monkeypatch):
    """A fresh copy of the package, from compiled modules in the order of their imports."""
    modules = {"": ModuleType("mutant")}
    monkeypatch.setitem(sys.modules, "mutant", modules[""])
    for name, code in codes.items():
        modules[name] = module = ModuleType(f"mutant.{name}")
        module.__package__ = "mutant"
        monkeypatch.setitem(sys.modules, module.__name__, module)
        setattr(modules[""], name, module)
        exec(code, vars(module))
    return modules["claims"], modules["flaws"], modules["reading"]


ORDER = [
    *("flaws", "format", "reading", "polynomials", "intervals", "univariate", "matrices", "scope"),
    *(
        "spans",
        "elementary",
        "chebyshev",
        "symmetry",
        "ranges",
        "sums",
        "cells",
        "circles",
        "periods",
        "functions",
        "curves",
        "expansions",
    ),
    *("rules", "points", "squares", "regions", "words", "norms", "operators", "claims"),
]


def test_no_module_is_left_out():
    assert set(ORDER) == set(SOURCES) - {"statement"}


@pytest.mark.slow
@pytest.mark.parametrize("name", ORDER)
def test_no_condition_can_be_removed(name, files, monkeypatch):
    codes = {own: compile(SOURCES[own], own, "exec") for own in ORDER}
    expected, survivors = {content: answer(content) for _, content in files}, []
    if name in ("words", "norms", "operators"):  # their forgeries come last
        expected = dict(reversed(expected.items()))

    def differs(content, modules):
        try:
            return answer(content, *modules) != expected[content]
        except Exception:
            return True

    tree = ast.parse(SOURCES[name])
    for number in range(len(list(removals(tree)))):
        old, new = list(removals(own := copy.deepcopy(tree)))[number]
        if not any(word in (text := ast.unparse(old)) for word in TESTED_ELSEWHERE):
            mutant = compile(ast.fix_missing_locations(Without(old, new).visit(own)), name, "exec")
            modules = loaded(codes | {name: mutant}, monkeypatch)
            if not any(differs(content, modules) for content in expected):
                survivors.append(f"line {old.lineno}: {text}")
    assert survivors == []
