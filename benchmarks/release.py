"""Some jobs as whole processes, now and at release 0.1, in turns. Writes results/benchmark-release.json.

It takes that release from the git history. Run it on an idle machine.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

from moment_relax.runtime.storage import atomic_write

ROOT = Path(__file__).parents[1]
RELEASE = "0872b33"
MARX = "import sys; from marx_problems.cli import main; sys.argv[1:] = {}; main()"
CHAIN = (
    "import moment_relax as mr, workloads; result = mr.solve(workloads.rosenbrock({}), max_order=2);"
    "print(result.status, round(result.value, 6), result.complete, len(result.points))"
)
WARMING = [MARX.format(["design", "6"]), MARX.format(["all", "3"]), CHAIN.format(100)]
AGAIN = (
    "import moment_relax as mr, workloads; problems = workloads.small_problems({});"
    "print([round(mr.minimize(*problem).value, 8) for problem in problems])"
)
JOBS = {
    "marx table": (MARX.format(["table"]), 3),
    "rosenbrock-1000": (CHAIN.format(1000), 1),
    "300 small problems": (AGAIN.format(50), 1),
}


@contextmanager
def unpacked(commit):
    """A folder with the files of a commit."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", commit], cwd=ROOT, check=True, capture_output=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)
        yield folder


def run(folder, program):
    """The seconds, and the output up to its first empty line."""
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(folder), str(ROOT / "benchmarks")])}
    start = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", program],
        cwd=folder,
        env=environment,
        check=True,
        capture_output=True,
        text=True,
    )
    return time.perf_counter() - start, done.stdout.split("\n\n")[0]


def main():
    measured = {}
    with unpacked(RELEASE) as old:
        for program in WARMING:  # fills the compiler's cache
            run(old, program), run(ROOT, program)
        for name, (program, repeats) in JOBS.items():
            then, now = zip(*((run(old, program), run(ROOT, program)) for _ in range(repeats)), strict=True)
            measured[name] = {
                "release_seconds": statistics.median(seconds for seconds, _ in then),
                "seconds": statistics.median(seconds for seconds, _ in now),
                "same_answers": len({output for _, output in then + now}) == 1,
            }
            print(name, measured[name], flush=True)
    with atomic_write(ROOT / "results" / "benchmark-release.json") as stream:
        stream.write(json.dumps({"format_version": 1, "jobs": measured}, indent=1) + "\n")


if __name__ == "__main__":
    main()
