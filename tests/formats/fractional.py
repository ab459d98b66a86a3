"""Pyomo models with integers and rounded coefficients, on which we must agree with SCIP.

Each goes to both solvers as the same .nl file, and to us by the AMPL protocol. Run as a program, this tries
many models and prints each disagreement:

    python tests/formats/fractional.py FIRST_SEED LAST_SEED [SECONDS]
"""

import contextlib
import io
import math
import random
import sys
import tempfile
from collections import Counter
from pathlib import Path

import pyomo.environ as pyo
import pyscipopt

from moment_relax import ampl

KINDS = ("integers", "mixed", "transport", "quadratic")
STATUSES = {0: "optimal", 200: "infeasible"}


def fraction(draw):
    """Thirds, sevenths and tenths, or a sum of some, with the rounding that Python gives it."""
    count = draw.choice([1, 1, 2, 3])
    return sum(draw.choice([-1, 1, 1]) * draw.randint(1, 9) / draw.choice([3, 7, 10]) for _ in range(count))


def add_rows(model, draw, kind):
    """Most are tight at one point with whole coordinates, so that the least rounding would cut it off."""
    point = [draw.randint(0, 5) for _ in range(draw.randint(2, 5))]
    model.x = x = pyo.Var(range(len(point)), bounds=(0, 8))
    for i in x:
        x[i].domain = pyo.Integers if kind == "integers" or i % 2 == 0 else pyo.Reals
    for _ in range(draw.randint(1, 4)):
        terms = [(fraction(draw), draw.choices(list(x), k=1)) for _ in range(draw.randint(2, 4))]
        terms += [(fraction(draw), draw.choices(list(x), k=2))] * (kind == "quadratic")
        shift = fraction(draw)
        body, level = (
            sum(c * math.prod(at[i] for i in term) for c, term in terms) + shift for at in (x, point)
        )
        level += fraction(draw) * (draw.random() < 0.15)
        model.rows.add(draw.choice([body <= level, body >= level, body == level]))


def add_transport(model, draw):
    """Supply and demand balance, so one equation is redundant, but only up to rounding."""
    flows = [[abs(fraction(draw)) for _ in range(3)] for _ in range(2)]
    model.x = x = pyo.Var(range(8), bounds=(0, 40))
    for i, row in enumerate(flows):
        x[6 + i].domain = pyo.Integers  # the trucks that leave this source
        model.rows.add(sum(x[3 * i + j] for j in range(3)) == sum(row))
        model.rows.add(sum(x[3 * i + j] for j in range(2)) <= x[6 + i] / 3)
    for j in range(3):
        model.rows.add(x[j] + x[3 + j] == flows[0][j] + flows[1][j])


def built(seed):
    draw, kind, model = random.Random(seed), KINDS[seed % len(KINDS)], pyo.ConcreteModel()
    model.rows = pyo.ConstraintList()
    if kind == "transport":
        add_transport(model, draw)
    else:
        add_rows(model, draw, kind)
    cost = sum(fraction(draw) * own for own in model.x.values())
    model.cost = pyo.Objective(expr=cost, sense=draw.choice([pyo.minimize, pyo.maximize]))
    return model


def by_scip(path):
    scip = pyscipopt.Model()
    scip.hideOutput()
    scip.readProblem(str(path))
    scip.optimize()
    return scip.getStatus(), scip.getObjVal() if scip.getStatus() == "optimal" else None


def by_us(path, model, time_limit):
    """The value is Pyomo's, at the point in our answer."""
    with contextlib.redirect_stdout(io.StringIO()):
        ampl.run([str(path), "-AMPL", f"time_limit={time_limit}"])
    *lines, last = path.with_suffix(".sol").read_text().splitlines()
    if code := int(last.split()[-1]):
        return STATUSES.get(code, f"code {code}"), None
    names = path.with_suffix(".col").read_text().split()
    for name, line in zip(names, lines[-len(names) :], strict=True):
        model.find_component(name).set_value(float(line), skip_validation=True)
    assert all(row.slack() > -1e-5 for row in model.rows.values()), "infeasible point"
    return "optimal", pyo.value(model.cost)


def try_case(seed, time_limit=20):
    """Returns the status on which the two agree."""
    model = built(seed)
    for variable in model.x.values():
        variable.value = 0  # for one whose terms cancel, and which is then not in the file
    with tempfile.TemporaryDirectory() as folder:
        model.write(str(path := Path(folder, "model.nl")), io_options={"symbolic_solver_labels": True})
        truth, ours = by_scip(path), by_us(path, model, time_limit)
    agree = truth[0] == ours[0] and math.isclose(truth[1] or 0, ours[1] or 0, rel_tol=1e-4, abs_tol=1e-4)
    assert agree, f"SCIP says {truth}, and we say {ours}"
    return truth[0]


if __name__ == "__main__":
    tally = Counter()
    for seed in range(int(sys.argv[1]), int(sys.argv[2]) + 1):
        try:
            outcome = try_case(seed, *map(float, sys.argv[3:]))
        except Exception as error:
            outcome = "FAILED"
            print(seed, KINDS[seed % len(KINDS)], repr(error)[:200], flush=True)
        tally[outcome] += 1
    print(*(f"{count} {outcome}" for outcome, count in sorted(tally.items())), sep="\n")
    sys.exit("FAILED" in tally)
