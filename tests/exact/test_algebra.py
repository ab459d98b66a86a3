import itertools
import math
import random
import time

import numpy as np
import pytest
import sympy
from flint import fmpq, fmpq_poly

from moment_relax.algebra.polynomial import Polynomial, to_float
from moment_relax.exact.elimination import Allowance, real_solutions
from moment_relax.exact.isolation import isolate, refine


def solutions(equations, size, deadline=math.inf, inequalities=()):
    wanted = [*map(Polynomial.variable, range(size)), *inequalities]
    rows = real_solutions(equations, size, wanted, Allowance(deadline=deadline))
    return rows and sorted(
        [to_float(x) for x in row[:size]] for row in rows if all(g >= 0 for g in row[size:])
    )


ROOT2 = math.sqrt(2)


@pytest.mark.parametrize(
    ("zero", "nonnegative", "expected"),
    [
        (["x^2 - 2", "y - x"], [], [(-ROOT2, -ROOT2), (ROOT2, ROOT2)]),
        (["x^2 + y^2 - 1", "x*y - 1"], [], []),
        (["x - 1", "x - 2"], [], []),
        (["x^3", "y^2", "x*y"], [], [(0, 0)]),
        (["(x^2 - 2)^2", "y^3*(y - x^2)"], ["x"], [(ROOT2, 0), (ROOT2, 2)]),
        (["x^2 + 1/10^40", "y"], [], []),
        (["x^2 - 1/10^40", "y - 10^30*x"], [], [(-1e-20, -1e10), (1e-20, 1e10)]),
        (["x^2 - 2", "y^2 - 2"], ["x*y - 2"], [(-ROOT2, -ROOT2), (ROOT2, ROOT2)]),
        (["x^2 - 2", "y^2 - 2"], ["x*y - 2 - 1/10^200"], []),
        (["x^3 + x", "y"], [], [(0, 0)]),
    ],
)
def test_known_roots(program, zero, nonnegative, expected):
    system = program("x y", zero=zero, nonnegative=nonnegative)
    roots = solutions(system.equations, 2, inequalities=system.inequalities)
    assert [tuple(root) for root in roots] == expected


@pytest.mark.parametrize("seed", range(8))
def test_planted_grid_behind_a_change_of_variables(seed):
    rng = random.Random(seed)
    x = [Polynomial.variable(i) for i in range(3)]
    forms = [x[0] + 2 * x[1] - x[2], x[1] + 3 * x[2], x[2]]
    values = [[rng.randint(-3, 3) for _ in range(rng.randint(1, 3))] for _ in forms]
    first, second, third = (math.prod(f - v for v in row) for f, row in zip(forms, values, strict=True))
    equations = [first * (forms[0] ** 2 + 1) + second, second + x[0] * third, third]
    expected = {(a - 2 * (b - 3 * c) + c, b - 3 * c, c) for a, b, c in itertools.product(*values)}
    assert [tuple(root) for root in solutions(equations, 3)] == sorted(expected)


@pytest.mark.parametrize("zero", [[], ["x*y - 1"], ["x^2 + y^2"], ["x^30 - 1", "y^30 - 1"]])
def test_declines_what_is_infinite_or_too_large(program, zero):
    assert solutions(program("x y", zero=zero).equations, 2) is None


def test_declines_after_the_deadline(program):
    assert solutions(program("x", zero=["x - 1"]).equations, 1, time.monotonic() - 1) is None


def test_roots_closer_than_a_double_are_both_found(polynomial):
    roots = solutions([polynomial("x^12 - 2*(10^4*x - 1)^2", "x")], 1)
    assert len(roots) == 4
    assert np.concatenate(roots[1:3]) == pytest.approx([1e-4, 1e-4], rel=1e-15)


@pytest.mark.parametrize("seed", range(5))
def test_isolation_agrees_with_sturm_sequences(seed):
    rng = random.Random(seed)
    for _ in range(10):
        values = [rng.randint(-9, 9) * 10 ** rng.randint(0, 4) for _ in range(rng.randint(1, 8))]
        f = fmpq_poly([*values, 1]) * fmpq_poly([fmpq(rng.randint(-4, 4), 2), 1])
        f //= f.gcd(f.derivative())
        roots = [refine(f, root, 60, lambda: True) for root in isolate(f, lambda: True)]
        reference = sympy.Poly([int(c) for c in f.numer().coeffs()[::-1]], sympy.Symbol("x"))
        assert len(set(roots)) == len(roots) == reference.count_roots()
        assert all(f(low) * f(high) <= 0 and (high - low) * 2**60 <= abs(low) for low, high in roots)
