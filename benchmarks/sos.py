"""Time a quartic Lyapunov search for a cubic field in six variables, beside Drake and SumOfSquares.py.

Each contender gets the field as tables of numbers, and is timed from there to the coefficients of V, in a
process of its own that has solved a smaller search before. Run it on an idle machine; it writes
results/benchmark-sos.json. A peer that is not installed is left out.
"""

import argparse
import json
import os
import platform
import statistics
import subprocess
import sys
import time
from functools import partial
from importlib.metadata import version
from importlib.util import find_spec
from itertools import combinations_with_replacement
from math import prod
from pathlib import Path

import numpy as np

VARIABLES, DEGREE = 6, 4
REPEATS, LONG_SECONDS, MOST_SECONDS = 5, 3.0, 400
REQUIRED_SPEEDUP = 10
OUTPUT = Path(__file__).parents[1] / "results" / "benchmark-sos.json"


def field_terms(size):
    """For each component, its coefficients by monomial: -x - |x|^2 x, and small terms of every degree, which
    leave no symmetry and no sparsity."""
    random, field = np.random.default_rng(0), []
    for i in range(size):
        monomials = [m for d in (1, 2, 3) for m in combinations_with_replacement(range(size), d)]
        terms = {m: int(random.integers(-4, 5)) / 32 for m in monomials}
        for monomial in [(i,), *(tuple(sorted((i, j, j))) for j in range(size))]:
            terms[monomial] -= 1
        field.append(terms)
    return field


def expressions(field, x):
    return [sum(c * prod(x[i] for i in m) for m, c in terms.items()) for terms in field]


def with_arrays(field):
    import moment_relax as mr

    x = mr.variables("x", len(field))
    V = mr.unknown_polynomial("V", x, DEGREE, min_degree=2)
    rate = V.diff(x) @ np.stack(expressions(field, x))
    result = mr.solve_sos(None, [mr.sos(V - x @ x), mr.sos(-rate - x @ x)], variables=x)
    return result.status == "optimal" and result[V] != 0


def with_sympy(field):
    import sympy

    import moment_relax as mr

    x = sympy.symbols(f"x:{len(field)}")
    V, norm = mr.unknown_polynomial("V", x, DEGREE, min_degree=2), sum(v**2 for v in x)
    rate = sum(V.diff(v) * f for v, f in zip(x, expressions(field, x), strict=True))
    result = mr.solve_sos(None, [mr.sos(V - norm), mr.sos(-rate - norm)], variables=x)
    return result.status == "optimal" and result.evaluate(V) != 0


def with_drake(solver, field):
    from pydrake import solvers, symbolic

    program = solvers.MathematicalProgram()
    x = program.NewIndeterminates(len(field), "x")
    basis = [m for m in symbolic.MonomialBasis(x, DEGREE) if m.total_degree() >= 2]
    V = symbolic.Polynomial(
        dict(zip(basis, map(symbolic.Expression, program.NewContinuousVariables(len(basis))), strict=True))
    )
    norm = symbolic.Polynomial(x @ x)
    rate = sum(
        V.Differentiate(v) * symbolic.Polynomial(f) for v, f in zip(x, expressions(field, x), strict=True)
    )
    program.AddSosConstraint(V - norm)
    program.AddSosConstraint(-rate - norm)
    result = getattr(solvers, solver)().Solve(program) if solver else solvers.Solve(program)
    return result.is_success() and result.GetSolution(V).TotalDegree() > 0


def with_sum_of_squares(field):
    import sympy
    from SumOfSquares import SOSProblem

    x = list(sympy.symbols(f"x:{len(field)}"))
    monomials = [prod(m) for d in range(2, DEGREE + 1) for m in combinations_with_replacement(x, d)]
    V, norm = sum(sympy.Symbol(f"c{k}") * m for k, m in enumerate(monomials)), sum(v**2 for v in x)
    rate = sum(V.diff(v) * f for v, f in zip(x, expressions(field, x), strict=True))
    problem = SOSProblem()
    problem.add_sos_constraint(V - norm, x, sparse=True)
    problem.add_sos_constraint(-rate - norm, x, sparse=True)
    return problem.solve(solver="cvxopt").claimedStatus == "optimal" and problem.subs_with_sol(V) != 0


CONTENDERS = {
    "moment-relax": ("moment_relax", "moment-relax", with_arrays),
    "moment-relax with SymPy": ("moment_relax", "moment-relax", with_sympy),
    "Drake": ("pydrake", "drake", partial(with_drake, None)),
    "Drake with CSDP": ("pydrake", "drake", partial(with_drake, "CsdpSolver")),
    "Drake with SCS": ("pydrake", "drake", partial(with_drake, "ScsSolver")),
    "SumOfSquares.py": ("SumOfSquares", "SumOfSquares", with_sum_of_squares),
}
"""The module, the distribution and the search of each. Plain "Drake" chooses its solver itself."""


def measure(name):
    """The median of a few runs, or one long run. SymPy's cache is emptied before each."""
    search, times = CONTENDERS[name][2], []
    search(field_terms(2))
    while len(times) < REPEATS and sum(times[1:] or times) < LONG_SECONDS:
        if "sympy" in sys.modules:
            sys.modules["sympy"].core.cache.clear_cache()
        field, start = field_terms(VARIABLES), time.perf_counter()
        is_solved = search(field)
        times.append(time.perf_counter() - start)
    return {
        "seconds": round(statistics.median(times), 3),
        "first": round(times[0], 3),
        "solved": bool(is_solved),
    }


def measured_apart(name):
    command = [sys.executable, __file__, "--only", name]
    try:
        output = subprocess.run(
            command, capture_output=True, text=True, check=True, timeout=MOST_SECONDS
        ).stdout
    except subprocess.TimeoutExpired:
        return {"seconds": MOST_SECONDS, "solved": False, "stopped": True}
    return json.loads(output.splitlines()[-1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=CONTENDERS, help="time one contender, and write no file")
    if name := parser.parse_args().only:
        print(json.dumps(measure(name)))
        return
    from marx_problems.files import write_atomically
    from marx_problems.records import versioned

    load = os.getloadavg()[0]
    runs = {
        name: {"version": version(distribution), **measured_apart(name)}
        for name, (module, distribution, _) in CONTENDERS.items()
        if find_spec(module)
    }
    ours = runs["moment-relax"]
    speedups = {
        name: round(run["seconds"] / ours["seconds"], 1) for name, run in runs.items() if run is not ours
    }
    record = {
        "machine": f"{platform.machine()}, {os.cpu_count()} cores",
        "load_average_at_start": round(load, 2),
        "runs": runs,
        "speedups": speedups,
    }
    text = json.dumps(versioned(record), indent=1)
    write_atomically(OUTPUT, f"{text}\n".encode())
    print(text)
    if not ours["solved"] or speedups.get("Drake", speedups.get("SumOfSquares.py", 0)) < REQUIRED_SPEEDUP:
        sys.exit(f"the speedup is below {REQUIRED_SPEEDUP}")


if __name__ == "__main__":
    main()
