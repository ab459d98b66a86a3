"""Runs moment-relax and its peers, each in a fresh process, and writes results/benchmark-peers.json.

    python benchmarks/peers.py [WORKLOAD ...]

Run it on an idle machine. With names, only those workloads are run again.
"""

import json
import math
import os
import platform
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from importlib.metadata import version
from pathlib import Path

import psutil
from release import unpacked
from workloads import WORKLOADS

from moment_relax.runtime.storage import atomic_write

FOLDER = Path(__file__).parent
OUTPUT = FOLDER.parent / "results" / "benchmark-peers.json"
MOST_MEMORY = min(16e9, 0.7 * psutil.virtual_memory().total)
PREPARATION_SECONDS = 120
LONGEST = 900
RELEASE, PATIENCE = "edab8fb", 1.5
"""Release 0.2, which is stopped at this multiple of our time."""
REPEAT_BELOW_SECONDS, REPEATS = 3, 7
"""A run this short is made so many times, and the median counts."""


def _memory(process):
    total = 0
    with suppress(psutil.Error):
        for member in (process, *process.children(recursive=True)):
            total += member.memory_info().rss
    return total


def run_once(workload, contender, limit, source):
    """With the packages in the folder ``source``."""
    with tempfile.TemporaryDirectory() as folder, Path(folder, "log").open("w") as log:
        command = [sys.executable, FOLDER / "contenders.py", workload, contender]
        environment = os.environ | {"TMPDIR": folder, "PYTHONPATH": str(source)}
        child = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True, env=environment)
        process, peak, stopped, started = psutil.Process(child.pid), 0, None, False
        deadline = time.monotonic() + PREPARATION_SECONDS
        while child.poll() is None:
            time.sleep(0.05)
            peak = max(peak, _memory(process))
            if not started and "START" in Path(log.name).read_text():
                started, deadline = True, time.monotonic() + limit
            if peak > MOST_MEMORY or time.monotonic() > deadline:
                stopped = (
                    {"status": "out of memory"}
                    if peak > MOST_MEMORY
                    else {"status": "stopped", "over": limit}
                )
                os.killpg(child.pid, signal.SIGKILL)
                child.wait()
        _, found, answer = Path(log.name).read_text().rpartition("RESULT")
    record = (
        json.loads(answer.splitlines()[0], parse_constant=lambda name: None)
        if found
        else stopped or {"status": "crashed" if started else "did not start"}
    )
    return {**record, "megabytes": round(peak / 1e6)}


def measure(workload, contender, limit, source=FOLDER.parent):
    runs = [run_once(workload, contender, limit, source)]
    if runs[0].get("seconds", limit) < REPEAT_BELOW_SECONDS:
        runs += [run_once(workload, contender, limit, source) for _ in range(REPEATS - 1)]
    return sorted(runs, key=lambda run: run.get("seconds", limit))[len(runs) // 2]


def main(release):
    names = sys.argv[1:] or list(WORKLOADS)
    if unknown := set(names) - set(WORKLOADS):
        sys.exit(f"unknown workload {min(unknown)}; choose from {', '.join(WORKLOADS)}")
    measured = json.loads(OUTPUT.read_text())["workloads"] if sys.argv[1:] and OUTPUT.exists() else {}
    for source in (FOLDER.parent, release):
        run_once("marx-6", "moment-relax", LONGEST, source)  # fills the compiler's cache
    for name in names:
        workload, measured[name] = WORKLOADS[name], {}
        ours = measured[name]["moment-relax"] = measure(name, "moment-relax", LONGEST)
        limit = max(REPEAT_BELOW_SECONDS, math.ceil(PATIENCE * ours.get("seconds", 0)))
        measured[name]["release 0.2"] = measure(name, "moment-relax", limit, release)
        for contender in workload.peers:
            limit = LONGEST if contender in workload.to_the_end else workload.limit
            measured[name][contender] = measure(name, contender, limit)
        for contender, run in measured[name].items():
            print(name, contender, run, flush=True)
        packages = (
            "numpy",
            "scipy",
            "cvxpy",
            "clarabel",
            "scs",
            "sdpa-python",
            "ncpol2sdpa",
            "pounce-solver",
            "pyscipopt",
        )
        document = {
            "format_version": 1,
            "machine": {"architecture": platform.machine(), "cores": os.cpu_count()},
            "versions": {package: version(package) for package in packages},
            "workloads": {key: measured[key] for key in WORKLOADS if key in measured},
        }
        with atomic_write(OUTPUT) as stream:
            stream.write(json.dumps(document, indent=1) + "\n")


if __name__ == "__main__":
    with unpacked(RELEASE) as folder:
        main(folder)
