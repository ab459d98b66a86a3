"""Random models, stated as strings, in SymPy and with arrays, have the values that plain NumPy gives them."""

import numpy as np
import pytest
import sympy as sp

import moment_relax as mr

NAMES = ["x[0]", "x[1]", "x[2]", "z"]
NUMBERS = [(2, 1), (3, 1), (1, 3), (-5, 4), (7, 10), (0, 1)]
EXPONENTS = [(2, 1), (3, 1), (-1, 1), (0, 1), (1, 2), (2, 3), (-1, 2)]

OPERATIONS = {
    "add": ("({} + {})", lambda a, b: a + b, np.add),
    "subtract": ("({} - {})", lambda a, b: a - b, np.subtract),
    "multiply": ("({}*{})", lambda a, b: a * b, np.multiply),
    "divide": ("({}/{})", lambda a, b: a / b, np.divide),
    "power": ("({}^{})", lambda a, b: a**b, np.power),
    "max": ("max({}, {})", lambda a, b: sp.Max(a, b, evaluate=False), np.maximum),
    "min": ("min({}, {})", lambda a, b: sp.Min(a, b, evaluate=False), np.minimum),
    "abs": ("abs({})", lambda a: sp.Abs(a, evaluate=False), np.abs),
    "re": ("re({})", lambda a: sp.re(a, evaluate=False), np.real),
    "im": ("im({})", lambda a: sp.im(a, evaluate=False), np.imag),
    "conj": ("conj({})", lambda a: sp.conjugate(a, evaluate=False), np.conj),
}
"""As text, in SymPy, and in NumPy, which takes both numbers and our variables."""


def tree(rng, depth, *, is_real=True):
    """A name, a fraction (p, q), or a list of an operation and its operands."""

    def pick(choices):
        return choices[rng.integers(len(choices))]

    if not depth:
        return pick([*NAMES[:3], pick(NUMBERS)] if is_real else ["z", "z", "1j", *NAMES[:2]])
    name = pick([own for own in OPERATIONS if is_real or own not in ("max", "min", "re", "im", "abs")])
    first = tree(rng, depth - 1, is_real=is_real and name not in ("re", "im", "abs"))
    if name == "power":
        return [name, first, pick(EXPONENTS if is_real else EXPONENTS[:4])]
    if OPERATIONS[name][0].count("{}") == 1:
        return [name, first]
    return [name, first, tree(rng, rng.integers(depth), is_real=is_real)]


def built(node, leaves, number, operation):
    if isinstance(node, list):
        return operation(node[0])(*(built(own, leaves, number, operation) for own in node[1:]))
    return leaves[node] if isinstance(node, str) else number(*node)


def as_string(node):
    leaves = {name: name for name in (*NAMES, "1j")}
    return built(node, leaves, "({}/{})".format, lambda name: OPERATIONS[name][0].format)


def as_sympy(node):
    leaves = {name: sp.Symbol(name) for name in NAMES} | {"1j": sp.I}
    return built(node, leaves, sp.Rational, lambda name: OPERATIONS[name][1])


def as_arrays(node):
    x = mr.variables("x", 3)
    leaves = dict(zip(NAMES, [*x, mr.variables("z")], strict=True)) | {"1j": 1j + 0 * x[0]}
    return built(node, leaves, lambda p, q: p / q + 0 * x[0], lambda name: OPERATIONS[name][2])


def as_number(node, point):
    """It is nan wherever a part of it is undefined."""

    def operation(name):
        def strict(*operands):
            value = OPERATIONS[name][2](*operands)
            return value if np.isfinite([value, *operands]).all() else np.nan

        return strict

    with np.errstate(all="ignore"):
        return float(built(node, point | {"1j": 1j}, np.divide, operation))


def stated(write, objective, left, right, entries):
    corner, border, last = map(write, entries)
    relation = f"{write(left)} <= {write(right)}" if write is as_string else write(left) - write(right) <= 0
    constraints = [relation, mr.psd([[corner, border], [border, last]])]
    return mr.Problem(write(objective), constraints, NAMES, complex_variables="z")


@pytest.mark.slow
@pytest.mark.parametrize("write", [as_string, as_sympy, as_arrays])
def test_random_models(write, evaluate):
    rng, seen = np.random.default_rng(1), {"feasible": 0, "infeasible": 0, "undefined": 0}
    for _ in range(120):
        objective, left, right = (tree(rng, depth) for depth in (3, 2, 1))
        entries = [["add", tree(rng, 1), (3, 1)], tree(rng, 1), ["abs", tree(rng, 1)]]
        points = np.vstack([rng.uniform(-1, 2, (6, 4)), [0, 0.5, 1.25, 0], [1, 0, 0, 1]]).tolist()
        try:
            problem = stated(write, objective, left, right, entries)
        except (mr.InputError, TypeError, ValueError):  # the last two are SymPy's, for 1/0 <= x
            continue
        for row in points:
            point = dict(zip(NAMES, [*row[:3], row[3] * (1 - 2j * row[0])], strict=True))
            value, low, high, a, b, c = (as_number(own, point) for own in (objective, left, right, *entries))
            ours, is_feasible = evaluate(problem, point)
            if np.isnan([value, low, high, a, b, c]).any():
                # SymPy has cancelled x/x before we see it.
                assert not is_feasible or write is as_sympy, (as_string(objective), problem, point)
                seen["undefined"] += 1
            elif abs(margin := min(high - low, np.linalg.eigvalsh([[a, b], [b, c]])[0])) > 1e-9:
                assert is_feasible == (margin > 0), (problem, point)
                assert ours == pytest.approx(value, rel=1e-7, abs=1e-7), (as_string(objective), point)
                seen["feasible" if is_feasible else "infeasible"] += 1
    assert min(seen.values()) >= 50, seen
