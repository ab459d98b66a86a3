"""Whatever is wrong with Numba's cache costs a compilation, and nothing more."""

import errno
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

import moment_relax

SOURCE = """
from moment_relax.runtime.compilation import compiler

@compiler(nogil=True)
def scaled(x):
    return {factor} * x
"""


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Gives the function as a new process would find it: not yet compiled, with its cache in ``tmp_path``."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "loops.py").write_text(SOURCE.format(factor=3))
    return lambda: runpy.run_path(str(tmp_path / "loops.py"), run_name="builtins")["scaled"]


def is_loaded(function):
    return function(5) == 15 and sum(function.stats.cache_hits.values()) == 1


def scrambled(content):
    """Only the middle, so that the file still unpickles."""
    middle = len(content) // 3
    return content[:middle] + np.random.default_rng(0).bytes(64) + content[middle + 64 :]


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize(
    "damage", [lambda old: b"", lambda old: old[: len(old) // 2], lambda old: b"garbage" * 99, scrambled]
)
def test_a_damaged_file_is_replaced(fresh, tmp_path, ending, damage):
    assert fresh()(5) == 15
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(damage(path.read_bytes()))
    assert fresh()(5) == 15
    assert is_loaded(fresh())


def test_code_for_another_signature_is_not_run(fresh, tmp_path):
    function = fresh()
    assert (function(5), function(0.5)) == (15, 1.5)
    whole, real = sorted(tmp_path.rglob("*.nbc"))
    shutil.copy(whole, real)
    assert fresh()(0.5) == 1.5


def test_a_full_disk_leaves_no_stale_code(fresh, tmp_path, monkeypatch):
    assert fresh()(5) == 15
    (tmp_path / "loops.py").write_text(SOURCE.format(factor=40))
    replace = os.replace

    def without_room(draft, target):
        if str(target).endswith(".nbc"):
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        replace(draft, target)

    monkeypatch.setattr(os, "replace", without_room)
    assert [fresh()(5), fresh()(5)] == [200, 200]


def test_both_packages_work_in_a_read_only_install_without_a_home(tmp_path):
    for name in ("moment_relax", "marx_problems"):
        source = Path(moment_relax.__file__).parents[1] / name
        shutil.copytree(source, tmp_path / name, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [path for path in tmp_path.rglob("*") if path.is_dir()]:
        (folder / "__pycache__").touch()  # permissions would not stop root
    unset = ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "PYTHONPATH")
    homeless = {key: value for key, value in os.environ.items() if key not in unset} | {"HOME": os.devnull}
    script = (
        "import marx_problems, moment_relax.sdp.interior_point.kernels\n"
        "print(len(marx_problems.all_solutions(3)))"
    )
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=homeless,
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.stdout.split() == ["2"], done.stderr
