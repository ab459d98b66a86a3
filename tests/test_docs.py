"""The examples in the README and the docs run, their links lead somewhere, and no public name is missing."""

import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

import marx_problems
import moment_relax

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```python\n(.*?)^```", re.DOTALL | re.MULTILINE)
PRINTED = re.compile(r"^( *)print\((.*)\)  # (.*)$", re.MULTILINE)

CHECKED_PRINT = """
import doctest as _doctest

def checked_print(expected, *values):
    printed, flags = " ".join(map(str, values)), _doctest.ELLIPSIS | _doctest.NORMALIZE_WHITESPACE
    assert _doctest.OutputChecker().check_output(expected, printed, flags), f"{printed} is not {expected}"
"""


def run_examples(text, folder):
    """A comment after ``print(...)`` is what that prints, with "..." for any text."""
    code = PRINTED.sub(lambda m: f"{m[1]}checked_print({m[3]!r}, {m[2]})", "\n".join(EXAMPLE.findall(text)))
    (script := folder / "examples.py").write_text(CHECKED_PRINT + code, "utf-8")
    activated = os.environ | {"PATH": str(Path(sys.executable).parent) + os.pathsep + os.environ["PATH"]}
    return subprocess.run(
        [sys.executable, script], cwd=folder, env=activated, capture_output=True, text=True, check=False
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [page for page in PAGES if EXAMPLE.search(page.read_text("utf-8"))], ids=lambda page: page.name
)
def test_examples_run_and_print_what_they_say(page, tmp_path):
    done = run_examples(page.read_text("utf-8"), tmp_path)
    assert done.returncode == 0, done.stderr


def test_a_wrong_answer_in_an_example_is_noticed(tmp_path):
    assert not run_examples("```python\nprint(1 / 3, 'a')  # 0.33... a\n```", tmp_path).returncode
    assert "2 is not 3" in run_examples("```python\nprint(1 + 1)  # 3\n```", tmp_path).stderr


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text("utf-8"), flags=re.DOTALL)
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", prose)
    assert [target for target in targets if not (page.parent / target).exists()] == []


@pytest.mark.parametrize("package", [moment_relax, marx_problems], ids=lambda package: package.__name__)
def test_the_reference_has_every_public_name(package):
    listed = re.findall(r"^::: (\S+)$", (ROOT / "docs" / "reference.md").read_text("utf-8"), re.MULTILINE)
    assert [name for name in package.__all__ if f"{package.__name__}.{name}" not in listed] == []


@pytest.mark.parametrize("path", sorted((ROOT / "notebooks").glob("*.ipynb")), ids=lambda path: path.name)
def test_notebooks_store_no_warnings(path):
    """A warning or a traceback would show the paths of the machine that ran the notebook."""
    outputs = [output for cell in nbformat.read(path, 4).cells for output in cell.get("outputs", [])]
    assert [each for each in outputs if each.output_type == "error" or each.get("name") == "stderr"] == []
