"""A float stands for the number that it was rounded from."""

from fractions import Fraction

import numpy as np
import pytest
import sympy as sp

import moment_relax as mr


def coefficients(problem):
    terms = problem.objective.terms
    return [Fraction(int(terms[key].p), int(terms[key].q)) for key in sorted(terms)]


def read(numbers):
    return coefficients(mr.Problem(np.asarray(numbers) @ mr.variables("x", len(numbers))))


@pytest.mark.parametrize(
    ("number", "meant"),
    [
        (1 / 3, "1/3"),
        (0.3 - 0.1, "0.2"),
        (0.1 * 3, "0.3"),
        (1 - 0.9, "0.1"),
        (-2 / 7 * 1e-5, "-2/700000"),
        (1e6 / 3, "1000000/3"),
        (1e6 + 1 / 3, "3000001/3"),
        (1 / 86_400, "1/86400"),
        (1e-30 / 3, Fraction(1, 3 * 10**30)),
        (1000 ** (1 / 3), "10"),
        (0.3333333333, "0.3333333333"),
        (0.33333333333333, "0.33333333333333"),
        (1 + 1e-15, "1.000000000000001"),
        (2**0.5, "1.4142135623730951"),
        (5e-324, "5e-324"),
        (1e15 + 1, 10**15 + 1),
        (1e23, 10**23),
        (2.0**70, 2**70),
        (np.float64(1) / 3, "1/3"),
        (np.float32(1) / 3, "1/3"),
        (np.float32(0.3) - np.float32(0.1), "0.2"),
        (np.float32(0.12345), "0.12345"),
        (np.float32(2**24 + 2), 2**24 + 2),
    ],
)
def test_every_route_reads_what_was_meant(number, meant):
    x = mr.variables("x")
    assert read([number]) == [Fraction(meant)]
    for objective in (number, number * x, sp.sympify(number) * sp.Symbol("x")):
        assert coefficients(mr.Problem(objective)) == [Fraction(meant)]


def test_a_string_is_read_as_typed():
    assert coefficients(mr.Problem("0.3333333333333333*x")) == [Fraction("0.3333333333333333")]


def test_fractions_survive_a_few_roundings():
    rng = np.random.default_rng(0)
    tops, bottoms = rng.integers(1, 1000, (2, 2000))
    powers = rng.integers(-12, 6, 2000)
    truth = [
        Fraction(int(p), int(q)) * Fraction(10) ** int(k)
        for p, q, k in zip(tops, bottoms, powers, strict=True)
    ]
    assert read(tops * (1 / bottoms) * 10.0**powers) == truth


def test_random_doubles_are_their_shortest_decimals():
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=5000) * 10.0 ** rng.integers(-20, 12, 5000)
    assert read(numbers) == [Fraction(repr(number)) for number in numbers.tolist()]
