"""Time the certified enumeration against PHCpack's black box, and on one core against two.

Needs Debian's phcpack. Run it on an idle machine; it writes results/benchmark-homotopy.json.
"""

import json
import os
import platform
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import sympy

import marx_problems as marx
from marx_problems.equations import p_system, q_system, unknowns
from marx_problems.files import write_atomically
from marx_problems.records import versioned

STAGES = 6
SCALING_STAGES = 8
REQUIRED_SPEEDUP = 50
OUTPUT = Path(__file__).parents[1] / "results" / "benchmark-homotopy.json"


def time_ours(n, threads, repeats):
    """The median seconds of all_solutions: tracking, proof and refinement."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        with ThreadPoolExecutor(threads) as pool:
            solutions = marx.all_solutions(n, executor=pool)
        times.append(time.perf_counter() - start)
        if not solutions.certified:
            sys.exit(f"n = {n} was not certified")
    return statistics.median(times)


def scaled_equations(system, name, scale):
    """The system in unknowns of size 1, with each constant term 1, which suits PHCpack best."""
    x = unknowns("x", STAGES)
    substitution = {old: scale * new for old, new in zip(unknowns(name, STAGES), x, strict=True)}
    equations = [p.xreplace(substitution) for p in system]
    return [sympy.expand(p / p.as_coeff_Add()[0]).evalf(17) for p in equations]


def time_phc(equations):
    """Seconds for phc -b with a fixed seed, and the distinct roots that it appended to its input file."""
    with tempfile.TemporaryDirectory() as folder:
        source = Path(folder, "system")
        source.write_text(f"{STAGES}\n" + "".join(f"{p};\n" for p in equations))
        start = time.perf_counter()
        subprocess.run(
            ["phc", "-b", "-01", "system", "log"], cwd=folder, check=True, stdin=subprocess.DEVNULL
        )
        seconds = time.perf_counter() - start
        numbers = re.findall(r"^ x\d+ :\s+(\S+)\s+(\S+)", source.read_text(), re.MULTILINE)
    roots = np.unique(np.array(numbers, dtype=float).reshape(-1, STAGES, 2).round(6) + 0.0, axis=0)
    real = int((roots[:, :, 1] == 0).all(axis=1).sum())
    return {"seconds": round(seconds, 3), "distinct_roots": len(roots), "real_roots": real}


def main():
    if not shutil.which("phc"):
        sys.exit("phc is missing: apt-get install phcpack")
    marx.all_solutions(3)  # compiles the tracker, or loads it from the cache
    load = os.getloadavg()[0]
    phc = {
        "p(f)": time_phc(scaled_equations(p_system(STAGES), "f", STAGES**2)),
        "q(k)": time_phc(scaled_equations(q_system(STAGES), "k", sympy.Rational(1, STAGES**2))),
    }
    ours = {}
    for n, repeats in ((STAGES, 21), (SCALING_STAGES, 3)):
        one, two = (time_ours(n, threads, repeats) for threads in (1, 2))
        ours[n] = {
            "one_core_seconds": round(one, 4),
            "two_cores_seconds": round(two, 4),
            "gain": round(one / two, 2),
        }
    speedup = min(run["seconds"] for run in phc.values()) / ours[STAGES]["one_core_seconds"]
    record = {
        "machine": f"{platform.machine()}, {os.cpu_count()} cores",
        "load_average_at_start": round(load, 2),
        "phcpack": phc,
        "all_solutions": ours,
        "speedup_on_one_core": round(speedup, 1),
    }
    text = json.dumps(versioned(record), indent=1)
    write_atomically(OUTPUT, f"{text}\n".encode())
    print(text)
    if speedup < REQUIRED_SPEEDUP:
        sys.exit(f"the speedup is below {REQUIRED_SPEEDUP}")


if __name__ == "__main__":
    main()
