import json
import re
import shutil
import subprocess
from functools import cache

import pytest

import marx_problems as marx
from marx_problems.cli import main


@pytest.fixture(scope="session")
def reference(outside):
    """Solutions computed independently of this project, by harmonics."""
    return {
        tuple(case["harmonics"]): case
        for case in json.loads((outside / "marx" / "solutions.json").read_text())
    }


@pytest.fixture(scope="session")
def solutions():
    """all_solutions for the default harmonics, computed once."""
    return cache(marx.all_solutions)


@pytest.fixture
def ngspice(tmp_path):
    """Run a netlist, and return the values that it prints."""
    if not shutil.which("ngspice"):
        pytest.skip("ngspice is not installed")

    def simulate(text):
        (tmp_path / "marx.cir").write_text(text)
        command = ["ngspice", "-b", "marx.cir"]
        output = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
        return {name: float(value) for name, value in re.findall(r"^(\w+) = (\S+)$", output, re.MULTILINE)}

    return simulate


@pytest.fixture
def run(capsys):
    """Run the marx command, and return its exit status, standard output and standard error."""

    def command(line, *more):
        with pytest.raises(SystemExit) as ended:
            main([*line.split(), *map(str, more)])
        return ended.value.code, *capsys.readouterr()

    return command
