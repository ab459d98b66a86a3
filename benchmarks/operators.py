"""Time Bell inequalities and spin rings from their statement to the bound, beside ncpol2sdpa with SDPA.

Both get the same relations and the same level, in a process that has solved a small problem before. Ours
includes the exact proof. The Heisenberg rings are ours alone, beside the Bethe ansatz. Run it on an idle
machine; it writes results/benchmark-operators.json. A peer that is not installed is left out.
"""

import argparse
import json
import os
import platform
import shutil
import subprocess
import sys
import time
from importlib.util import find_spec
from itertools import combinations, product
from pathlib import Path

import numpy as np

REPEATS, LONG_SECONDS, MOST_SECONDS = 5, 5.0, 1800
AGREEMENT = 1e-5
RINGS = {30: 120, 100: 600}
"""The time limit for each number of spins."""
OUTPUT = Path(__file__).parents[1] / "results" / "benchmark-operators.json"


def i3322(letters):
    """The negated Bell operator, the rules within each party, and the parties."""
    A, B, signs = letters("A", 3), letters("B", 3), [[1, 1, 1], [1, 1, -1], [1, -1, 0]]
    bell = sum(signs[i][j] * A[i] * B[j] for i in range(3) for j in range(3)) - A[0] - 2 * B[0] - B[1]
    return -bell, [(own * own, own) for own in (*A, *B)], [A, B]


def ising_ring(letters, n=10):
    """In a critical transverse field. It needs only X and Z, so the peer's program is real."""
    X, Z = letters("X", n), letters("Z", n)
    rules = [(own * own, 1) for own in (*X, *Z)] + [(z * x, -x * z) for x, z in zip(X, Z, strict=True)]
    return -sum(Z[k] * Z[k - 1] + X[k] for k in range(n)), rules, list(zip(X, Z, strict=True))


CASES = {
    "I3322, level 3": (i3322, 3),
    "I3322, level 4": (i3322, 4),
    "Ising ring of 10, level 2": (ising_ring, 2),
}


def with_moment_relax(model, level):
    import moment_relax as mr

    objective, rules, parties = model(mr.operators)
    constraints = [*(word == value for word, value in rules), mr.commute(*parties)]
    return mr.minimize(objective, constraints, order=level).bound


def with_ncpol2sdpa(model, level):
    import sympy
    from ncpol2sdpa import SdpRelaxation, generate_operators

    sympy.core.cache.clear_cache()
    objective, rules, parties = model(lambda name, count: generate_operators(name, count, hermitian=True))
    swaps = {b * a: a * b for first, second in combinations(parties, 2) for a, b in product(first, second)}
    relaxation = SdpRelaxation([own for party in parties for own in party])
    relaxation.get_relaxation(level, objective=objective, substitutions=dict(rules) | swaps)
    relaxation.solve(solver="sdpa")
    return relaxation.primal


CONTENDERS = {"moment-relax": with_moment_relax, "ncpol2sdpa": with_ncpol2sdpa}


def cpu_seconds():
    """With those of SDPA's process."""
    return sum(os.times()[:4])


def measure(name, case):
    """The median of a few runs, or one long run."""
    bound_of, runs = CONTENDERS[name], []
    bound_of(i3322, 1)
    while len(runs) < REPEATS and sum(own[0] for own in runs[1:] or runs) < LONG_SECONDS:
        start, before = time.perf_counter(), cpu_seconds()
        bound = bound_of(*CASES[case])
        runs.append((time.perf_counter() - start, cpu_seconds() - before))
    seconds, cpu = sorted(runs)[(len(runs) - 1) // 2]
    return {"seconds": round(seconds, 3), "cpu": round(cpu, 2), "first": round(runs[0][0], 3), "bound": bound}


def measured_apart(name, case):
    command = [sys.executable, __file__, "--only", name, case]
    try:
        done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=MOST_SECONDS)
    except subprocess.TimeoutExpired:
        return {"seconds": MOST_SECONDS, "stopped": True}
    return json.loads(done.stdout.splitlines()[-1])


def bethe_energy(n):
    numbers, rapidities = np.arange(n // 2) - (n // 2 - 1) / 2, np.zeros(n // 2)
    for _ in range(5000):
        phases = np.arctan((rapidities[:, None] - rapidities) / 2).sum(axis=1)
        rapidities = np.tan((np.pi * numbers + phases) / n)
    return n / 4 - (2 / (1 + rapidities**2)).sum()


def heisenberg_ring(n):
    import moment_relax as mr

    result = mr.minimize(sum(S @ np.roll(S, 1) for S in mr.paulis(n)) / 4, time_limit=RINGS[n])
    start = time.perf_counter()
    is_valid = result.certificate.verify().valid
    return {
        "seconds": round(result.time, 1),
        "bound": result.bound,
        "percent_below": round(100 * (result.bound / bethe_energy(n) - 1), 4),
        "verified": is_valid,
        "seconds_to_verify": round(time.perf_counter() - start, 1),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs=2, metavar=("CONTENDER", "CASE"), help="time this, and write no file")
    parser.add_argument("--ring", type=int, choices=RINGS, help="solve this ring, and write no file")
    options = parser.parse_args()
    if options.only or options.ring:
        print(json.dumps(measure(*options.only) if options.only else heisenberg_ring(options.ring)))
        return
    from marx_problems.files import write_atomically
    from marx_problems.records import versioned

    load, names = (
        os.getloadavg()[0],
        list(CONTENDERS)[: 1 + bool(find_spec("ncpol2sdpa") and shutil.which("sdpa"))],
    )
    runs = {case: {name: measured_apart(name, case) for name in names} for case in CASES}
    pairs = {case: list(own.values()) for case, own in runs.items() if len(own) == 2}
    record = {
        "machine": f"{platform.machine()}, {os.cpu_count()} cores",
        "load_average_at_start": round(load, 2),
        "runs": runs,
        "speedups": {
            case: round(peer["seconds"] / ours["seconds"], 1) for case, (ours, peer) in pairs.items()
        },
        "heisenberg_rings": {n: heisenberg_ring(n) for n in RINGS},
    }
    text = json.dumps(versioned(record), indent=1)
    write_atomically(OUTPUT, f"{text}\n".encode())
    print(text)
    if any(peer.get("bound", -np.inf) > ours["bound"] + AGREEMENT for ours, peer in pairs.values()):
        sys.exit("the peer's bound is the better one")


if __name__ == "__main__":
    main()
