"""How far each front end runs past its `time_limit`, on problems of ten times the usual size.

The promise is the limit, plus a tenth, plus a second. Each solve has a process of its own, with one thread.
Writes results/benchmark-time-limits.json, and fails if the promise is broken. Run it on an idle machine.
"""

import argparse
import json
import os
import resource
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import combinations_with_replacement, pairwise
from pathlib import Path

import numpy as np
from scipy import sparse
from workloads import dense_quartic, max_cut, rosenbrock

import moment_relax as mr
from moment_relax.runtime.storage import atomic_write

OUTPUT = Path(__file__).parents[1] / "results" / "benchmark-time-limits.json"
LIMITS = (1.0, 4.0)


def names(count):
    return [f"x{i}" for i in range(count)]


def dense(variables, degree, seed=0):
    """Every monomial up to the degree, with a seeded whole coefficient."""
    random = np.random.default_rng(seed)
    monomials = combinations_with_replacement(["1", *variables], degree)
    return " ".join(f"{random.integers(-99, 100):+}*{'*'.join(monomial)}" for monomial in monomials)


def banded(size):
    random, rows = np.random.default_rng(0), np.repeat(np.arange(size), 4)
    columns = (rows + np.tile([0, 1, 7, 30], size)) % size
    matrix = sparse.csr_array((random.integers(1, 9, 4 * size), (rows, columns)))
    return matrix, random.integers(10, 99, size), random.integers(1, 20, size)


def linear_program(size, *, whole=False):
    (matrix, sides, gains), x = banded(size), mr.variables("x", size)
    return mr.Problem(gains @ x, [matrix @ x <= sides, x >= 0], sense="max", integers=x if whole else ())


def linear_equations(size):
    (matrix, sides, _), x = banded(size), mr.variables("x", size)
    return mr.Problem((x**4).sum(), [matrix[: size // 2] @ x == sides[: size // 2]])


def sphere(size):
    x = mr.variables("x", size)
    return mr.Problem((x[1:] * x[:-1] ** 2).sum(), [(x**2).sum() == 1])


def random_graph(size):
    """Sparse, but its factorizations fill in."""
    random, x = np.random.default_rng(0), mr.variables("x", size)
    left, right = random.integers(0, size, (2, 4 * size))
    return mr.Problem((x**4).sum() + random.integers(-3, 4, 4 * size) @ (x[left] * x[right]), [x**2 <= 4])


def quadratic_in_bits(size):
    x, gains = mr.variables("x", size), np.random.default_rng(0).integers(-9, 10, (size, size))
    return mr.Problem(x @ gains @ x, [x >= 0, x <= 1, x.sum() <= size // 3], integers=x)


def matrix_inequality(size, count):
    def entry(i, j):
        return "1" if i == j else f"x{(min(i, j) * size + max(i, j)) % count}"

    matrix = [[entry(i, j) for j in range(size)] for i in range(size)]
    used = sorted({name for row in matrix for name in row} - {"1"})
    return mr.Problem(" + ".join(used), [mr.psd(matrix)], sense="max")


def fractions(count):
    terms = [f"(x{i} - {i % 7})/(1 + x{i}^2 + x{i + 1}^2)" for i in range(count)]
    return mr.Problem(" + ".join(terms), [f"-2 <= {x} <= 2" for x in names(count + 1)])


def roots(size, degree):
    equations = [f"{dense(names(size), degree, seed)} == 0" for seed in range(size)]
    return partial(mr.real_roots, equations)


def chain_of_roots(size):
    return partial(mr.real_roots, [f"x{i}^2 + x{(i + 1) % size} == {2 + i % 3}" for i in range(size)])


def moments(size, degree):
    mu = mr.Measure(names(size), [f"-1 <= {x} <= 2" for x in names(size)])
    known = [mu.mass == 1, *(mu.integral(x) == 0.25 for x in names(size))]
    return partial(mr.solve_moments, mu.integral(dense(names(size)[:12], degree)), known)


def many_measures(count):
    measures = [mr.Measure("x y", ["x^2 + y^2 <= 4", f"x >= {i % 5}/5"]) for i in range(count)]
    known = [mu.mass == 1 for mu in measures]
    known += [a.integral("x") == b.integral("y") for a, b in pairwise(measures)]
    return partial(mr.solve_moments, sum(mu.integral("x^3*y") for mu in measures), known)


def ring(size):
    return " + ".join(f"(x{i}^2 - x{(i + 1) % size}*x{(i + 2) % size} + 1)^2" for i in range(size))


def sos_program(polynomial, size):
    return partial(mr.solve_sos, "t", [mr.sos(f"{polynomial} + t")], variables=names(size))


def coercive(size):
    return f"{dense(names(size), 4)} + 999*({' + '.join(f'{x}^2' for x in names(size))} + 1)^2"


def region(size, degree):
    field = [f"-x{i} + 0.37*x{(i + 1) % size} + x{i}*x{(i + 2) % size}" for i in range(size)]
    return partial(mr.region_of_attraction, field, names(size), degree)


def sweep(problem):
    def one_of_many(**options):
        with ThreadPoolExecutor(1) as pool:  # in this process, so that its time is counted
            return mr.solve_many([problem], executor=pool, **options)[0]

    return one_of_many


def solving(make, *arguments, **options):
    return lambda: partial(mr.solve, make(*arguments, **options))


JOBS = {
    "chain-6000": solving(rosenbrock, 6000, balls=False),
    "chain-in-balls-10000": solving(rosenbrock, 10_000),
    "sphere-5000": solving(sphere, 5000),
    "graph-6000": solving(random_graph, 6000),
    "quartic-35": solving(dense_quartic, 35),
    "max-cut-400": solving(max_cut, 400),
    "linear-10000": solving(linear_program, 10_000),
    "integers-3000": solving(linear_program, 3000, whole=True),
    "bits-300": solving(quadratic_in_bits, 300),
    "equations-3000": solving(linear_equations, 3000),
    "matrix-70": solving(matrix_inequality, 70, 690),
    "matrix-200": solving(matrix_inequality, 200, 50),
    "fractions-300": solving(fractions, 300),
    "roots-dense-3": partial(roots, 3, 7),
    "roots-degree-30": partial(roots, 2, 30),
    "roots-dense-8": partial(roots, 8, 2),
    "roots-chain-2000": partial(chain_of_roots, 2000),
    "moments-1000": partial(moments, 1000, 2),
    "moments-degree-6": partial(moments, 12, 6),
    "measures-500": partial(many_measures, 500),
    "squares-ring-22": lambda: partial(mr.sum_of_squares, ring(22)),
    "squares-dense-20": lambda: partial(mr.sum_of_squares, coercive(20)),
    "sos-ring-300": lambda: sos_program(ring(300), 300),
    "sos-dense-20": lambda: sos_program(coercive(20), 20),
    "region-20": partial(region, 20, 4),
    "region-60": partial(region, 60, 2),
    "region-160": partial(region, 160, 2),
    "region-500": partial(region, 500, 2),
    "sweep-6000": lambda: sweep(rosenbrock(6000, balls=False)),
}


def measured(name, limit):
    solve = JOBS[name]()
    start, used = time.perf_counter(), time.process_time()
    result = solve(time_limit=limit)
    seconds, used = time.perf_counter() - start, time.process_time() - used
    return {
        "workload": name,
        "limit": limit,
        "seconds": round(seconds, 2),
        "processor_seconds": round(used, 2),
        "megabytes": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss >> 10,
        "status": str(result.status if hasattr(result, "status") else result.is_sos),
        "holds": seconds <= 1.1 * limit + 1,
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("workloads", nargs="*", help="only these, and write no file")
    parser.add_argument("--here", type=float, metavar="LIMIT", help="solve one workload in this process")
    options = parser.parse_args()
    if options.here:
        print(json.dumps(measured(*options.workloads, options.here)))
        return
    rows, one_thread = [], os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    for name in options.workloads or JOBS:
        for limit in LIMITS:
            command = [sys.executable, __file__, name, "--here", str(limit)]
            rows.append(json.loads(subprocess.check_output(command, env=one_thread)))
            print(*rows[-1].values(), sep="\t", flush=True)
    if not options.workloads:
        with atomic_write(OUTPUT) as stream:
            stream.write(json.dumps({"format_version": 1, "solves": rows}, indent=1) + "\n")
    sys.exit(not all(row["holds"] for row in rows))


if __name__ == "__main__":
    main()
