"""Runs one contender on one workload, and prints the seconds and the answer as JSON.

    python benchmarks/contenders.py WORKLOAD CONTENDER

The clock covers the way from the problem in the contender's own form to its answer, and no imports.
A line "START" tells the caller when the clock begins, so that a time limit is fair.
"""

import json
import re
import subprocess
import sys
import tempfile
import time
import warnings
from fractions import Fraction
from functools import partial
from importlib import import_module
from math import prod
from pathlib import Path

import numpy as np
from workloads import WORKLOADS, LowPass

import moment_relax as mr
from moment_relax.formats.sdpa import save_sdpa
from moment_relax.sdp import backend_for
from moment_relax.sdp.interior_point import kernels


def _sign(problem):
    return -1 if problem.sense == "max" else 1


def load():
    """Load the compiled loops and the libraries that are imported on first use, as any process does once."""
    for name in ("highspy", "networkx", "qdldl", "scipy.optimize", "unopy"):
        import_module(name)
    kernels.load()


class Timed:
    """One of our back ends, with a record of its calls."""

    def __init__(self, name):
        self.name, self._backend, self.calls = name, backend_for(name), []

    def __reduce__(self):
        """A tree's worker process gets the back end itself, as it does with default options."""
        return backend_for, (self.name,)

    def cost(self, shape):
        return self._backend.cost(shape)

    def solve(self, sdp, *arguments, **keywords):
        start = time.perf_counter()
        solution = self._backend.solve(sdp, *arguments, **keywords)
        self.calls.append(
            {
                "solver": solution.solver,
                "outcome": str(solution.outcome),
                "seconds": time.perf_counter() - start,
                "estimate": sdp.shape and self.cost(sdp.shape).seconds,
            }
        )
        return solution


def ours(problem, options):
    load()
    solve = problem.solver() if isinstance(problem, LowPass) else partial(mr.solve, problem)

    def run():
        result = solve(solver=(backend := Timed("auto")), **options)
        last = backend.calls[-1] if backend.calls else {}
        return {
            "bound": result.bound,
            "value": result.value,
            "status": str(result.status),
            "sparsity": getattr(result, "sparsity", None),
            "complete": getattr(result, "complete", None),
            "solver": last.get("solver"),
            "solver_seconds": last.get("seconds"),
        }

    return run


def _order(problem, options):
    return options.get("order", max(2, (problem.objective.degree + 1) // 2))


def _relaxation(problem, options):
    """Ours, with the structure that we use ourselves."""
    return mr.relax(problem, _order(problem, options), sparsity="auto")


def through_cvxpy(solver, settings, problem, options):
    import cvxpy

    relaxed = _relaxation(problem, options).to_cvxpy()

    def run():
        try:
            return {"bound": relaxed.solve(solver=solver, **settings), "status": relaxed.status}
        except cvxpy.SolverError:
            return {"status": "solver error"}

    return run


def from_file(command, pattern, problem, options):
    folder = tempfile.TemporaryDirectory()
    save_sdpa(_relaxation(problem, options).lmi(), Path(folder.name, "in.dat-s"))

    def run():
        with folder:
            output = subprocess.run(
                command, cwd=folder.name, capture_output=True, text=True, check=False
            ).stdout
        value = re.search(pattern, output)
        status = re.search(r"phase\.value *= *(\w+)|((?:Success|Partial Success|Failure)[^\n]*)", output)
        return {
            "bound": value and _sign(problem) * float(value[1]),
            "status": status[status.lastindex] if status else "failed",
        }

    return run


def ncpol2sdpa(problem, options):
    import ncpol2sdpa as peer
    import sympy

    from moment_relax.model.to_sympy import to_sympy

    symbols = peer.generate_variables("x", len(problem.variables), commutative=True)
    renamed = dict(zip(sympy.symbols(problem.variables), symbols, strict=True))

    def own(polynomial):
        return to_sympy(polynomial, problem.variables, exact=False).xreplace(renamed)

    binary = all(len(h.support) == 1 and len(h.terms) == 2 for h in problem.equations)
    data = {
        "objective": own(problem.objective * _sign(problem)),
        "inequalities": [own(g) for g in problem.inequalities],
        "equalities": [] if binary else [own(h) for h in problem.equations],
        "substitutions": {symbols[h.support[0]] ** 2: 1 for h in problem.equations} if binary else {},
        "chordal_extension": len(symbols) >= 100 and _order(problem, options) > 1,
    }

    def run():
        relaxation = peer.SdpRelaxation(symbols)
        relaxation.get_relaxation(_order(problem, options), **data)
        relaxation.solve(solver="sdpa")
        return {"bound": _sign(problem) * relaxation.primal, "status": relaxation.status}

    return run


def pounce(problem, options):
    from pounce import sos_minimize

    def own(polynomial):
        variables = range(len(problem.variables))
        return {tuple(map(monomial.count, variables)): float(c) for monomial, c in polynomial.terms.items()}

    objective = own(problem.objective * _sign(problem))
    data = {
        "inequalities": list(map(own, problem.inequalities)),
        "equalities": list(map(own, problem.equations)),
    }

    def run():
        result = sos_minimize(objective, order=_order(problem, options), **data)
        return {"bound": _sign(problem) * result.lower_bound, "status": result.status}

    return run


def scip_model(problem):
    """The problem as a minimization. Signs become binary variables, and other bounds are left to SCIP to
    find."""
    import pyscipopt

    model = pyscipopt.Model()
    model.hideOutput()
    signs = {h.support[0] for h in problem.equations if h.terms == {h.support * 2: 1, (): -1}}
    unknowns = [
        2 * model.addVar(name, "B") - 1
        if i in signs
        else model.addVar(name, "CI"[name in problem.integers], lb=None)
        for i, name in enumerate(problem.variables)
    ]

    def own(polynomial):
        return pyscipopt.quicksum(
            prod((unknowns[i] for i in m), start=float(c)) for m, c in polynomial.terms.items()
        )

    for g in problem.inequalities:
        model.addCons(own(g) >= 0)
    for h in problem.equations:
        if len(h.support) > 1 or not signs.issuperset(h.support):
            model.addCons(own(h * (1 / h.largest) if h.degree > 2 else h) == 0)
    if problem.objective.degree > 1:
        model.addCons(own(problem.objective * _sign(problem)) <= (level := model.addVar("level", lb=None)))
    model.setObjective(level if problem.objective.degree > 1 else own(problem.objective * _sign(problem)))
    return model


def scip(problem, options):
    """The problem itself, to the same relative gap."""
    model = scip_model(problem)
    model.setParam("limits/gap", 1e-6)

    def run():
        model.optimize()
        return {"bound": _sign(problem) * model.getDualbound(), "status": model.getStatus()}

    return run


def on_a_grid(problem, options):
    """A filter's linear program on 64 frequencies for each coefficient. Its ripple is slightly too low."""
    from scipy.optimize import linprog

    rows, levels = [], []
    for low, high, level in problem.bands:
        ends = np.arccos([float(Fraction(high)), float(Fraction(low))])
        angles = np.linspace(*ends, int(64 * problem.degree * (ends[1] - ends[0]) / np.pi))
        rows.append(np.cos(np.outer(angles, range(problem.degree + 1))))
        levels += [level] * len(angles)
    gains, levels = np.vstack(rows), np.array(levels)
    matrix = np.column_stack([np.vstack([gains, -gains]), np.full(2 * len(gains), -1.0)])

    def run():
        found = linprog(np.eye(matrix.shape[1])[-1], matrix, np.append(levels, -levels), bounds=(None, None))
        return {"bound": found.fun, "status": "optimal" if found.success else "failed"}

    return run


CONTENDERS = {
    "moment-relax": ours,
    "ncpol2sdpa": ncpol2sdpa,
    "pounce": pounce,
    "SCIP": scip,
    "HiGHS on a grid": on_a_grid,
    "sdpa-python": partial(through_cvxpy, "SDPA", {"numThreads": 2}),
    "SDPA": partial(
        from_file, ["sdpa", "-ds", "in.dat-s", "-o", "out", "-numThreads", "2"], r"objValDual *= *(\S+)"
    ),
    "CSDP": partial(from_file, ["csdp", "in.dat-s"], r"Primal objective value: *(\S+)"),
    "Clarabel": partial(through_cvxpy, "CLARABEL", {}),
    "SCS": partial(through_cvxpy, "SCS", {"eps_abs": 1e-6, "eps_rel": 1e-6}),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    workload = WORKLOADS[sys.argv[1]]
    stated = (sys.argv[2] == "SCIP" and workload.for_scip) or workload.problem
    prepared = CONTENDERS[sys.argv[2]](stated(), workload.options)
    print("START", flush=True)
    start = time.perf_counter()
    answer = prepared()
    print("\nRESULT", json.dumps({"seconds": time.perf_counter() - start, **answer}), flush=True)
