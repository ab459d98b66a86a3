import json
from functools import cache
from pathlib import Path

import pytest

import marx_problems as marx
from marx_problems.cli import main

REFERENCE = Path(__file__).parents[3] / "shared" / "marx" / "solutions.json"


@pytest.fixture(scope="session")
def reference():
    """Solutions computed independently of this project, by harmonics."""
    if not REFERENCE.exists():
        pytest.skip("the shared reference solutions are absent")
    return {tuple(case["harmonics"]): case for case in json.loads(REFERENCE.read_text())}


@pytest.fixture(scope="session")
def solutions():
    """all_solutions for the default harmonics, computed once."""
    return cache(marx.all_solutions)


@pytest.fixture
def run(capsys):
    """Run the marx command, and return its exit status, standard output and standard error."""

    def command(line, *more):
        with pytest.raises(SystemExit) as ended:
            main([*line.split(), *map(str, more)])
        return ended.value.code, *capsys.readouterr()

    return command
