"""Random models go through every writer and format. At random points, what we read has NumPy's values."""

import gzip
import json
import math
import re
from dataclasses import dataclass
from fractions import Fraction

import highspy
import numpy as np
import pyomo.environ as pyo
import pyscipopt
import pytest

import moment_relax as mr

SEEDS = 25
PLAIN = ["x", "y1", "u_2", "bin", "end", "st", "gen", "free", "Bounds", "e1", "int", "max", "RHS", "NAME"]
ODD = [*PLAIN, "a-b", "x-1", "x(1,2)", "y[3,k]", "kg/h", "2z", "1-2", "-w", "inf", "a+b", "v.1", "x,"]
SAFE = ["x", "y1", "u_2", "bin", "e1", "gen"]
RANGES = [(0, np.inf), (-np.inf, np.inf), (-np.inf, 4), (-3, -1), (-2, np.inf), (0, 1), (0, 7), (2, 5)]


@dataclass
class Model:
    """A polynomial is a dictionary from the variables of a term to its coefficient. A row is one with its
    lower and upper side."""

    names: list
    bounds: list
    is_integer: list
    sense: str
    objective: dict
    rows: list

    def slacks(self, point):
        values = [(value(row, point), *sides) for row, *sides in self.rows]
        values += [(own, *sides) for own, sides in zip(point, self.bounds, strict=True)]
        slacks = np.array([(own - lower, upper - own) for own, lower, upper in values])
        return np.sort(slacks[np.isfinite(slacks)])


def value(polynomial, x):
    return sum(c * math.prod(x[i] for i in term) for term, c in polynomial.items())


def drawn(rng, names, objective_degree, row_degree):
    size = int(rng.integers(2, 7))

    def number():
        fraction = int(rng.choice([-1, 1]) * rng.integers(1, 30)) / int(rng.choice([1, 1, 3, 7, 10]))
        return fraction if rng.random() < 0.8 else float(rng.normal() * 10.0 ** rng.integers(-5, 3))

    def polynomial(degree):
        terms = [rng.integers(0, size, rng.integers(1, degree + 1)).tolist() for _ in range(5)]
        return {tuple(sorted(term)): number() for term in terms}

    def row():
        low = number()
        sides = [(low, np.inf), (-np.inf, low), (low, low), (low, low + abs(number()))][rng.integers(4)]
        return polynomial(row_degree), *sides

    rows = [row() for _ in range(rng.integers(1, 4))]
    objective = polynomial(objective_degree) | ({(): number()} if rng.random() < 0.5 else {})
    used = {i for own in (objective, *(row[0] for row in rows)) for term in own for i in term}
    objective |= {(i,): number() for i in range(size) if i not in used}  # writers drop the others
    return Model(
        rng.choice(names, size, replace=False).tolist(),
        [RANGES[i] for i in rng.integers(len(RANGES), size=size)],
        (rng.random(size) < 0.4).tolist(),
        str(rng.choice(["min", "max"])),
        objective,
        rows,
    )


def finite(*sides):
    return tuple(own if math.isfinite(own) else None for own in sides)


def by_pyomo(model, path):
    block, x = pyo.ConcreteModel(), []
    for name, bounds, is_integer in zip(model.names, model.bounds, model.is_integer, strict=True):
        x.append(pyo.Var(bounds=finite(*bounds), within=pyo.Integers if is_integer else pyo.Reals))
        block.add_component(name, x[-1])
    block.goal = pyo.Objective(expr=value(model.objective, x), sense=1 if model.sense == "min" else -1)
    block.rows = pyo.ConstraintList()
    for row, *sides in model.rows:
        lower, upper = finite(*sides)
        block.rows.add(value(row, x) == lower if lower == upper else (lower, value(row, x), upper))
    block.write(str(path), io_options={"symbolic_solver_labels": True})


def by_scip(model, path):
    scip = pyscipopt.Model()
    x = [
        scip.addVar(name, "CI"[is_integer], *finite(*bounds))
        for name, bounds, is_integer in zip(model.names, model.bounds, model.is_integer, strict=True)
    ]
    scip.setObjective(value(model.objective, x), model.sense + "imize")
    for row, lower, upper in model.rows:
        is_split = lower < upper and max(map(len, row)) > 1  # SCIP's MPS files lose the range of such a row
        for sides in [(lower, np.inf), (-np.inf, upper)] if is_split else [(lower, upper)]:
            if finite(*sides) != (None, None):
                scip.addCons(pyscipopt.ExprCons(value(row, x), *finite(*sides)))
    scip.hideOutput()
    scip.writeProblem(str(path), verbose=False)


def by_highs(model, path):
    highs, size = highspy.Highs(), len(model.names)
    highs.silent()
    for i, name in enumerate(model.names):
        kind = highspy.HighsVarType(int(model.is_integer[i]))
        highs.addVariable(*model.bounds[i], model.objective.get((i,), 0), kind, name)
    for row, *sides in model.rows:
        highs.addRow(*sides, len(row), [i for (i,) in row], list(row.values()))
    highs.changeObjectiveOffset(model.objective.get((), 0))
    highs.changeObjectiveSense(highspy.ObjSense(1 if model.sense == "min" else -1))
    if pairs := sorted(term for term in model.objective if len(term) == 2):
        starts = np.searchsorted([i for i, _ in pairs], range(size))
        entries = [model.objective[i, j] * (1 + (i == j)) for i, j in pairs]
        highs.passHessian(size, len(pairs), 1, starts, [j for _, j in pairs], entries)
    highs.writeModel(str(path))


def with_bounds(model):
    return [*model.rows, *(({(i,): 1}, *bounds) for i, bounds in enumerate(model.bounds))]


def as_text(model, path):
    def text(polynomial):
        return " + ".join(
            "*".join([repr(c), *(model.names[i] for i in term)]) for term, c in polynomial.items()
        )

    lines = [f"variables {', '.join(model.names)}"]
    if integers := np.array(model.names)[model.is_integer].tolist():
        lines.append(f"integers {', '.join(integers)}")
    lines += [f"{model.sense}imize {text(model.objective)}", "subject to"]
    for row, lower, upper in with_bounds(model):
        lines += [f"{text(row)} >= {lower};"] * math.isfinite(lower)
        lines += [f"{text(row)} <= {upper};"] * math.isfinite(upper)
    path.write_text("\n".join(lines))


def as_poema(model, path):
    def stated(polynomial, within, shift=0):
        terms = [[c, [term.count(i) for i in range(len(model.names))]] for term, c in polynomial.items()]
        return {"set": within, "polynomial": {"terms": [*terms, [-shift]]}}

    content = {
        "type": "polynomial",
        "variables": model.names,
        "vartypes": ["integer" if own else "real" for own in model.is_integer],
        "objective": stated(model.objective, "inf" if model.sense == "min" else "sup"),
        "constraints": [
            stated(row, within, end)
            for row, *sides in with_bounds(model)
            for within, end in zip((">=0", "<=0"), sides, strict=True)
            if math.isfinite(end)
        ],
    }
    path.write_text(json.dumps(content))


# The writer, the suffix, the names that it keeps, and the degrees of the objective and of the rows.
ROUTES = [
    (by_pyomo, "lp", PLAIN, 2, 2),
    (by_pyomo, "mps", PLAIN, 2, 2),
    (by_pyomo, "nl", PLAIN, 4, 3),
    (by_pyomo, "gms", SAFE, 4, 3),
    (by_scip, "lp", ODD, 1, 2),
    (by_scip, "pip", ODD, 1, 4),
    (by_scip, "mps", ODD, 1, 2),
    (by_highs, "lp", [*SAFE[:3], "x(1,2)", "y{3}", "v.1"], 2, 1),
    (by_highs, "mps", [*SAFE[:3], "x(1,2)", "y{3}", "v.1"], 2, 1),
    (as_text, "pop", SAFE, 4, 3),
    (as_poema, "json", PLAIN, 4, 3),
]


def check(problem, model, rng):
    """Pyomo states a constant as a multiple of a variable that it fixes at 1. For GAMS, it bounds integers by
    1e100."""
    one = (problem.variables.index("ONE_VAR_CONSTANT"),) if "ONE_VAR_CONSTANT" in problem.variables else None
    assert problem.sense == model.sense and len(problem.variables) == len(model.names) + bool(one)
    assert set(problem.integers) == set(np.array(model.names)[model.is_integer])
    sides = [*problem.inequalities, *problem.equations, *(-own for own in problem.equations)]
    for point in rng.normal(size=(3, len(model.names))):
        by_name = dict(zip(model.names, point, strict=True)) | {"ONE_VAR_CONSTANT": 1}
        ours = np.array([by_name[name] for name in problem.variables])
        assert problem.objective(ours) == pytest.approx(value(model.objective, point), abs=1e-10)
        slacks = sorted(own(ours) for own in sides if own.support != one and own.largest < 10**100)
        assert slacks == pytest.approx(model.slacks(point), abs=1e-10)


@pytest.mark.slow
@pytest.mark.parametrize("route", ROUTES, ids=lambda route: f"{route[0].__name__}-{route[1]}")
def test_what_is_read_is_what_was_written(tmp_path, binary_nl, route):
    write, suffix, *shape = route
    for seed in range(SEEDS):
        model = drawn(rng := np.random.default_rng(seed), *shape)
        write(model, path := tmp_path / f"{seed}.{suffix}")
        check(problem := mr.read(path), model, rng)
        data = binary_nl(path.read_text(), "<>"[seed % 2]) if suffix == "nl" else path.read_bytes()
        (packed := tmp_path / f"{path.name}.gz").write_bytes(gzip.compress(data))
        assert mr.read(packed) == problem


@pytest.mark.parametrize("route", [own for own in ROUTES if own[1] in ("lp", "pip", "mps", "nl")])
def test_rounded_doubles_are_read_as_what_was_meant(tmp_path, route):
    meant = [Fraction(1, 3), Fraction(-22, 7), Fraction(3, 10), Fraction(1, 900), Fraction(10, 21)]
    objective = {(i,): own for i, own in enumerate([1 / 3, -22 / 7, 0.1 + 0.2, 1 / 900, 1 / 3 + 1 / 7])}
    names, rows = [f"x{i}" for i in range(5)], [({(0,): 1 / 9}, -np.inf, 2 / 3)]
    model = Model(names, [(0, 1 / 7)] * 5, [False] * 5, "min", objective, rows)
    route[0](model, path := tmp_path / f"a.{route[1]}")
    stated = mr.Problem(
        " + ".join(f"{own}*{name}" for own, name in zip(meant, names, strict=True)),
        ["x0/9 <= 2/3", *(f"0 <= {name} <= 1/7" for name in names)],
    )
    assert mr.read(path) == stated


def test_long_and_whole_numbers_stay_as_they_are(read_saved):
    text = "9007199254740993 x + 333333333333333 v + 0.33333333333333333333 y"
    text += " + 0.3333333333 z + 1.00000000000001 w"
    stated = re.sub(r" (?=[a-z])", "*", text)
    assert read_saved(f"min\n {text}", "a.lp").objective == mr.Problem(stated).objective
    assert read_saved("min 0.3333333333333333*x", "a.pop") != mr.Problem("x/3")
