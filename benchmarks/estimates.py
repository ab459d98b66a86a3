"""The estimated and the measured time of each relaxation that takes over half a second.

Writes results/benchmark-estimates.json. Run it on an idle machine.
"""

import json
from pathlib import Path

from contenders import Timed, load
from workloads import broyden, dense_quartic, grid, rosenbrock, signs, wood

import marx_problems as marx
import moment_relax as mr
from moment_relax.runtime.storage import atomic_write

OUTPUT = Path(__file__).parents[1] / "results" / "benchmark-estimates.json"
SHORTEST = 0.5
JOBS = {
    "marx-7": (lambda: marx.regular_problem(7), "auto"),
    "marx-8": (lambda: marx.regular_problem(8), "auto"),
    "quartic-14, by Schur": (lambda: dense_quartic(14), "schur"),
    "quartic-24": (lambda: dense_quartic(24), "auto"),
    "signs-28": (lambda: signs(28), "auto"),
    "rosenbrock-200": (lambda: rosenbrock(200), "auto"),
    "broyden-600": (lambda: broyden(600), "auto"),
    "wood-600": (lambda: wood(600), "auto"),
    "grid-40": (lambda: grid(40), "auto"),
}


def main():
    load()
    rows = []
    for name, (problem, solver) in JOBS.items():
        mr.solve(problem(), solver=(backend := Timed(solver)), time_limit=15)
        rows += [{"workload": name, **call} for call in backend.calls if call["seconds"] > SHORTEST]
    rows = [row for row in rows if row["estimate"] and row["outcome"] != "out of time"]
    with atomic_write(OUTPUT) as stream:
        stream.write(json.dumps({"format_version": 1, "relaxations": rows}, indent=1) + "\n")
    print(*rows, sep="\n")


if __name__ == "__main__":
    main()
