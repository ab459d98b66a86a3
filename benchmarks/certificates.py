"""Checks the certificate of every result with a bound, in a copy of the checker that runs alone.

    python benchmarks/certificates.py [CATALOGUE.json | FOLDER_OF_GAMS_MODELS | WORKLOAD | FIRST-LAST ...]

FIRST-LAST are the seeds of planted cases. Each argument gets one line, with processor times: solving, making
the files, and checking them. Starting Python is not counted. Exits with 1 unless all are valid.
"""

import re
import resource
import runpy
import shutil
import subprocess
import sys
import tempfile
import time
from collections import Counter
from functools import partial
from pathlib import Path

import flint
from strategies import cases

import moment_relax as mr
from moment_relax.checker.__main__ import PARTLY_CHECKED, PROVED

PLANTED = Path(__file__).parents[1] / "tests" / "proofs" / "planted.py"

LINE = (
    "{pass} pass, {outside} rest on an outside step, {fail} fail; {points} of {values} points proved; "
    "{solving:.1f} s to solve, {making:.1f} s to make, {checking:.1f} s to check; {megabytes:.1f} MB"
)


def solves(argument):
    if seeds := re.fullmatch(r"(\d+)-(\d+)", argument):
        solved = runpy.run_path(str(PLANTED))["solved"]
        for seed in range(int(seeds[1]), int(seeds[2]) + 1):
            yield f"planted {seed}", lambda seed=seed: solved(seed, time_limit=3)[2]
    else:
        for name, problem, options in cases(Path(argument)):
            yield name, partial(mr.solve, problem, **options)


def timed(function):
    start = time.process_time()
    return function(), time.process_time() - start


def run_checker(folder, argument):
    """The finished process, and its processor time."""
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [sys.executable, "-E", "-S", "-m", "checker", argument]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    return done, sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def tally(argument, folder, start_up):
    counts, path = Counter(), folder / "proof.json"
    for name, solve in solves(argument):
        try:
            result, solving = timed(solve)
        except mr.InputError:  # a refusal has no bound
            continue
        if (certificate := getattr(result, "certificate", None)) is None:
            continue
        making = timed(partial(certificate.save, path))[1]
        done, checking = run_checker(folder, path.name)
        is_outside = done.returncode == PARTLY_CHECKED and certificate.verify().valid
        outcome = "pass" if done.returncode == PROVED else "outside" if is_outside else "fail"
        if outcome != "pass":
            print(
                f"  {name}: {outcome}. {(done.stdout + done.stderr)[:200] * (outcome == 'fail')}", flush=True
            )
        counts.update(
            {outcome: 1, "solving": solving, "making": making, "megabytes": path.stat().st_size / 1e6}
        )
        counts.update(checking=max(checking - start_up, 0.0), values=result.value is not None)
        counts.update(points=result.value is not None and "Some feasible" in done.stdout)
    return counts


def main():
    failures = 0
    with tempfile.TemporaryDirectory() as name:
        shutil.copytree(Path(mr.__file__).with_name("checker"), (folder := Path(name)) / "checker")
        for path in Path(flint.__file__).parents[1].glob("*flint*"):
            (folder / path.name).symlink_to(path)
        start_up = min(run_checker(folder, "--help")[1] for _ in range(5))
        for argument in sys.argv[1:]:
            own = tally(argument, folder, start_up)
            failures += own["fail"]
            print(Path(argument).name, LINE.format_map(own), flush=True)
    sys.exit(bool(failures))


if __name__ == "__main__":
    main()
