"""Write the Marx tables and figures into this folder.

python results/marx.py            1 to 8 stages, and the symbolic route up to 6 (needs msolve)
python results/marx.py --long     the certified counts for 9 and 10 stages; resumes if it was killed
python results/marx.py --lowest   the lowest harmonics with a regular design, and the sets below them
"""

import argparse
import csv
import io
import json
import os
import platform
import resource
import sys
import time
from math import comb
from pathlib import Path

import numpy as np

import marx_problems as marx
from marx_problems import records
from marx_problems.files import write_atomically
from marx_problems.lowest import survey

FOLDER = Path(__file__).parent

MACHINE = f"{platform.machine()}, {os.cpu_count()} cores"


def write_json(name, record):
    text = json.dumps(records.versioned(record), indent=1, allow_nan=False)
    write_atomically(FOLDER / name, f"{text}\n".encode())
    print("wrote", name, flush=True)


def write_csv(name, designs):
    width = max(design.stages for design in designs)
    figures = ["condition", "convexity_defect", "spread", "transfer_loss", "is_resonant", "is_convex"]
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["stages", *(f"x{i}" for i in range(1, width + 1)), *figures])
    for design in designs:
        row = [*design.scaled, *[""] * (width - design.stages), *(getattr(design, name) for name in figures)]
        writer.writerow([design.stages, *(f"{v:.12g}" if isinstance(v, float) else v for v in row)])
    write_atomically(FOLDER / name, text.getvalue().encode())
    print("wrote", name, flush=True)


def tables_and_figures():
    from marx_problems import plots
    from marx_problems.symbolic import univariate_representation

    solutions = {n: marx.all_solutions(n) for n in range(1, 9)}
    write_json("marx-solutions.json", {"cases": list(map(records.solutions_record, solutions.values()))})
    write_csv("marx-solutions.csv", [design for found in solutions.values() for design in found])
    convex = {n: marx.convex_design(n) for n in (7, 8)}
    write_csv("marx-convex.csv", list(convex.values()))

    cases = []
    for n in range(1, 7):
        start = time.perf_counter()
        representation = univariate_representation(n)
        designs = representation.designs()
        seconds = time.perf_counter() - start
        difference = max(np.abs(a.k / b.k - 1).max() for a, b in zip(designs, solutions[n], strict=True))
        cases.append(
            {
                "stages": n,
                "degree": representation.degree,
                "coefficient_bits": representation.polynomial.height_bits(),
                "real_count": len(designs),
                "relative_difference_from_homotopy": difference,
                "seconds": round(seconds, 2),
            }
        )
    write_json("marx-symbolic.json", {"cases": cases})

    # The order of the paper's Table 1, which puts the regular solution on the right.
    in_table_order = sorted(solutions[5], key=lambda design: design.scaled[-1])
    figures = {
        "polynomial-4": plots.univariate_polynomial(univariate_representation(4)),
        "pseudospectra-5": plots.pseudospectra(in_table_order),
        "waveforms-8": plots.waveforms(solutions[8][0]),
        "profiles-8": plots.profiles(
            {"exact, least defect": solutions[8][0], "convex, least loss": convex[8]}
        ),
    }
    for name, figure in figures.items():
        plots.save(figure, FOLDER / f"marx-{name}.png")
    write_csv("marx-regular.csv", [marx.regular_solution(n) for n in solutions])


def long_runs():
    for n in (9, 10):
        checkpoint = FOLDER / f"marx-{n}.checkpoint"
        resumed = checkpoint.exists()
        wall, processor = time.perf_counter(), time.process_time()
        solutions = marx.all_solutions(n, checkpoint=checkpoint)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        run = {
            "resumed": resumed,
            "seconds": round(time.perf_counter() - wall, 1),
            "processor_seconds": round(time.process_time() - processor, 1),
            "peak_megabytes": round(peak / 1e6),
            "machine": MACHINE,
        }
        write_json(f"marx-solutions-{n}.json", {"run": run, **records.solutions_record(solutions)})
        checkpoint.unlink()


def lowest_surveys():
    survey(1)  # compiles
    cases = []
    for n in range(1, 11):
        start = time.process_time()
        found = survey(n)
        seconds = time.process_time() - start
        searched = [
            {"highest_harmonic": highest, "sets": comb(highest // 2 - 1, n - 1), "boxes": boxes}
            for highest, boxes in found.boxes.items()
        ]
        cases.append(
            {
                "stages": n,
                "harmonics": found.harmonics,
                "lower_sets_ruled_out": found.ruled_out,
                "searched": searched,
                "processor_seconds": round(seconds, 2),
                "enclosure_of_a_regular_design": found.design.enclosure.tolist(),
            }
        )
    write_json("marx-lowest.json", {"machine": MACHINE, "cases": cases})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--long", action="store_true")
    parser.add_argument("--lowest", action="store_true")
    options = parser.parse_args()
    if options.long:
        long_runs()
    if options.lowest:
        lowest_surveys()
    if not (options.long or options.lowest):
        tables_and_figures()
