"""Where a dense iteration spends its time, against this machine's DGEMM rate, and how quick small jobs are.

Writes results/benchmark-iteration.json. Run it on an idle machine.
"""

import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
from workloads import WORKLOADS

import moment_relax as mr
from moment_relax.hierarchy.effort import Effort
from moment_relax.hierarchy.strategies.frames import surveyed
from moment_relax.hierarchy.view import View
from moment_relax.model.options import Options
from moment_relax.model.problem import polynomial_program
from moment_relax.presolve.placement import first_setting
from moment_relax.presolve.presolved import presolve
from moment_relax.relaxation.assembly import assemble
from moment_relax.relaxation.plans import plans
from moment_relax.runtime.storage import atomic_write
from moment_relax.sdp.interior_point import InteriorPoint, newton_system
from moment_relax.sdp.interior_point.method import run_interior_point
from moment_relax.sdp.threads import cores

OUTPUT = Path(__file__).parents[1] / "results" / "benchmark-iteration.json"
LONGEST = 10
"""Seconds of iterations that are looked at."""
SMALL = "import moment_relax as mr; mr.minimize('x^4 + y^4 - 4*x*y', ['x^2 + y^2 <= 4'])"


def seconds(job, repeats):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        job()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def profile(name):
    workload = WORKLOADS[name]
    order = workload.options.get("order", 2)
    view = View(first_setting(polynomial_program(workload.problem())), Effort.of(Options()))
    presolved = presolve(surveyed(view, order))
    plan = next(plans(presolved.program, order, "none", presolved.scalar, InteriorPoint().cost))
    sdp = assemble(plan.layout()).sdp
    with cores.reserved():
        system = newton_system(sdp)
        start = time.perf_counter()
        solution = run_interior_point(system, time.monotonic() + LONGEST, lambda text: None)
        total = time.perf_counter() - start
    free, bound = system.subspace.dimension, system.eliminated
    unavoidable = solution.seconds["factorization"] + solution.seconds.get("projection", 0.0)
    operations = free**3 / 3 + free * bound * (bound + 2 * free)
    return {
        "unknowns": free,
        "iterations": solution.iterations,
        "seconds_per_iteration": total / solution.iterations,
        "shares": {stage: spent / total for stage, spent in solution.seconds.items()},
        "cholesky_and_products_share": unavoidable / total,
        "cholesky_and_products_gflops": operations * solution.iterations / unavoidable / 1e9,
    }


def main():
    matrix = np.random.default_rng(0).normal(size=(4000, 4000))
    mr.solve(WORKLOADS["marx-6"].problem(), order=4)  # loads the compiled loops
    document = {
        "format_version": 1,
        "dgemm_gflops": 2 * 4000**3 / seconds(lambda: matrix @ matrix, 3) / 1e9,
        "workloads": {name: profile(name) for name in ("marx-6", "marx-8-loosened", "quartic-14")},
        "small_process_seconds": seconds(
            lambda: subprocess.run([sys.executable, "-c", SMALL], check=True), 5
        ),
    }
    with atomic_write(OUTPUT) as stream:
        stream.write(json.dumps(document, indent=1) + "\n")
    print(json.dumps(document, indent=1))


if __name__ == "__main__":
    main()
