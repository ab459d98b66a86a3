import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import flint
import pytest

import moment_relax as mr


@pytest.fixture(scope="session")
def forged():
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("forgeries.py"))))


@pytest.fixture(scope="session")
def samples():
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("samples.py"))))


@pytest.fixture(scope="session")
def alone(tmp_path_factory):
    """Runs a copy of the checker's folder that sees only FLINT and the standard library."""
    folder = tmp_path_factory.mktemp("alone")
    shutil.copytree(Path(mr.__file__).with_name("checker"), folder / "checker")
    for path in Path(flint.__file__).parents[1].glob("*flint*"):
        (folder / path.name).symlink_to(path)

    def run(*arguments, start=subprocess.run, **options):
        command = [sys.executable, "-E", "-S", "-m", "checker", *map(str, arguments)]
        return start(
            command, cwd=folder, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, **options
        )

    return run
