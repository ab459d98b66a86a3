"""One small case of each kind of argument, with its optimum. Run this to store new ones' certificates."""

import math
from itertools import product
from pathlib import Path
from unittest.mock import patch

from sympy import expand

import moment_relax as mr
from moment_relax.frontends.operators import plans
from moment_relax.hierarchy import view
from moment_relax.hierarchy.branching import run
from moment_relax.runtime.work import NO_WORK


def markov():
    tail, rest = mr.Measure("x", "x >= 4", name="tail"), mr.Measure("x", "x >= 0")
    known = [tail.mass + rest.mass <= 1, tail.integral("x") + rest.integral("x") == 1]
    return mr.solve_moments(tail.mass, known, sense="max")


QUARTIC = expand("(x + y)^4 + (x + 2*y)^4")
AMOUNTS = [f"0 <= {name} <= 3" for name in "abc"]
SIGNS = [f"{name}^2 == 1" for name in "abcde"]

PROBLEMS = {
    "identity": (mr.Problem("x + y", ["x^2 + y^2 == 1", "z == x - y", "z <= 5"]), -math.sqrt(2)),
    "presolve": (mr.Problem("x^4 + y^4 - 4*x*y + (z - x)^2"), -2),
    "empty": (mr.Problem("x", ["x^2 + y^2 <= 1", "x*y >= 1"]), math.inf),
    "circles": (mr.Problem("sin(t + pi/2) + cos(2*t) + sin(a + 1) - sin(a)"), -9 / 8 - 2 * math.sin(0.5)),
    "period": (mr.Problem("exp(sin(t))"), 1 / math.e),
    "matrix": (mr.Problem("x + y", ["psd([[1 + x, y], [y, 1 - x]])"], sense="max"), math.sqrt(2)),
    "horizon": (
        mr.Problem("x", [mr.psd([[2 - QUARTIC, 0], [0, 1]])]),
        -(2**0.25) * (2 ** (4 / 3) + 1) ** 0.75,
    ),
    "fractions": (mr.Problem("-1/x - 4/y", ["x + y == 3", "x >= 0", "y >= 0"], sense="max"), -3),
    "functions": (mr.Problem("max(x, 1 - x, y) + sqrt(y)", ["-1 <= x <= 1", "1/4 <= y <= 2"]), 1),
    "cones": (mr.Problem("sqrt(x^2 + 1) + sqrt((x - 2)^2 + 1)"), 2 * math.sqrt(2)),
    "tree": (
        mr.Problem(
            "5*a + 7*b + 4*c",
            ["4*a + 6*b + 3*c <= 14", "5*a + 2*b + 6*c <= 14", *AMOUNTS],
            sense="max",
            integers="a b c",
        ),
        max(
            5 * a + 7 * b + 4 * c
            for a, b, c in product(range(4), repeat=3)
            if max(4 * a + 6 * b + 3 * c, 5 * a + 2 * b + 6 * c) <= 14
        ),
    ),
    "cuts": (
        mr.Problem(
            "x + y + 3*z",
            ["x*y >= 4", "x >= 0", "y >= 0", "z >= n - 1/2", "z >= 1/2 - n", "-3 <= n <= 3"],
            integers="n",
        ),
        5.5,
    ),
    "factors": (
        mr.Problem(
            "x + y + n",
            ["x*y == 0", "x >= 0", "y >= 0", "x + 2*y >= 1 + n", "2*x + y >= 1", "0 <= n <= 1"],
            integers="n",
        ),
        1,
    ),
    "mirror": (mr.Problem("a*b + b*c + c*d + d*e + e*a", SIGNS, integers=list("abcde")), -3),
    "average": (mr.Problem("x*y + y*z + z*x", ["x^2 <= 1", "y^2 <= 1", "z^2 <= 1"], sense="max"), 3),
    "twins": (
        mr.Problem("x*y + y*z + z*x", ["x^2 <= 1", "y^2 <= 1", "z^2 <= 1", "x + y + z >= 1"], sense="max"),
        3,
    ),
    "moments_in_a_tree": (
        mr.Problem("n*x + y", ["0 <= n <= 1", "psd([[1 + x, y], [y, 1 - x]])"], integers="n"),
        -math.sqrt(2),
    ),
    "cells": (mr.Problem("(x - y)^2*(1 + x^2 + y^2) + x^2*(1 - x/100)^2"), 0),
    "subdivision": (mr.Problem("(exp(x) - 2)^2 + (exp(x) - 3)^2", ["0 <= x <= 2"]), 0.5),
    "kinks": (
        mr.Problem(" + ".join(f"min((x - {k})^2, 1)" for k in (0, 1, 3, 5, 7, 9)), ["-1 <= x <= 10"]),
        4.5,
    ),
    "order": (mr.Problem("a*b + b*c + c*a", [*AMOUNTS, "a^2 + b^2 + c^2 == 14"], integers=list("abc")), 11),
    "curves": (
        mr.Problem(
            "x + y + n + 2*z - exp(z)",
            ["log(x) + log(y) == 1 - n/4", "1 <= x <= 3", "1 <= y <= 3", "0 <= z <= 1", "0 <= n <= 1"],
            integers="n",
        ),
        2 * math.exp(0.5) - 1,
    ),
}


def design():
    mu = mr.Measure("x", "0 <= x <= 1")
    information = [[mu.mass - "t", mu.integral("x")], [mu.integral("x"), mu.integral("x^2") - "t"]]
    return mr.solve_moments("t", [mu.mass == 1, mr.psd(information)], sense="max", order=2)


def two_operators():
    A = mr.operators("A", 2)
    rules = [A * A == 4 * A, mr.commute(*A), A[0] * A[1] == 0, A.sum() <= 5, mr.expectation(A.sum()) <= 3]
    with patch.object(plans, "PERMUTED_ROWS", 0):
        return mr.minimize(-A @ A, rules, order=1)


OTHERS = {
    "design": (design, 1 / 5),
    "control": (
        lambda: mr.optimal_control(
            ["u"], "x", "u", cost=1, start=[1], target="x == 0", within="u^2 <= 1", order=1
        ),
        1,
    ),
    "setting": (
        lambda: mr.region_of_attraction(
            ["x - max(2*x, -1) + m*x/4"], "x", 2, uncertain="m^2 <= 1", within="x <= 3"
        ),
        None,
    ),
    "root": (lambda: mr.region_of_attraction(["1/2 - sin(x)"], "x", 2, equilibrium=[0.5236]), None),
    "operators": (two_operators, -12),
    "moments": (markov, 0.25),
    "sos": (lambda: mr.solve_sos("t", [mr.sos("x^3 + t", on="x^2 <= 1")], variables="x"), 1),
    "ray": (
        lambda: mr.solve_sos("t", [mr.sos([["t", "x"], ["x", "x^2"]]), "a == t"], variables="x", sense="max"),
        math.inf,
    ),
    "no_squares": (lambda: mr.solve_sos(None, [mr.sos("x^3 + t")], variables="x"), math.inf),
    "region": (lambda: mr.region_of_attraction(["(x - 2)^3 - (x - 2)"], "x", 2, equilibrium=[2]), None),
}

OPTIMA = {name: optimum for name, (_, optimum) in (PROBLEMS | OTHERS).items()}


def solved(name):
    if name in ("average", "twins"):  # by itself, the engine uses permutations only in far larger problems
        rows = range(100 if name == "average" else 0)
        with patch.multiple(view, INVARIANT_ROWS=rows, WORTH_PERMUTATIONS=NO_WORK, PERMUTATIONS_GAIN=0.0):
            return mr.solve(PROBLEMS[name][0], optimizers="one")
    if name == "order":  # likewise
        with patch.object(run, "BEFORE_ORDERING", NO_WORK):
            return mr.solve(PROBLEMS[name][0], optimizers="one")
    return mr.solve(PROBLEMS[name][0]) if name in PROBLEMS else OTHERS[name][0]()


def path_of(name):
    return Path(__file__).with_name(f"certificate_version_3_{name}.json")


if __name__ == "__main__":
    for name in OPTIMA:
        if not path_of(name).exists():
            solved(name).certificate.save(path_of(name))
