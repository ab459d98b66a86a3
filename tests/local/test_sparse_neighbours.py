"""The proof that many sparse equations have a zero next to a point, against problems with a known answer."""

from fractions import Fraction

import numpy as np
import pytest

from moment_relax.algebra.polynomial import to_float
from moment_relax.exact import existence
from moment_relax.points import Point
from moment_relax.points.neighbours import sparse_neighbour
from moment_relax.proofs.witness import NEARBY, witness

SIZE = 60
NAMES = [f"x{i}" for i in range(SIZE)]


def chain(seed):
    """Equations that the square roots of some numbers solve, bounds that they meet, and those roots."""
    squares = np.random.default_rng(seed).integers(2, 50, SIZE)
    links = [f"x{i}^2*x{i + 1}^2 == {squares[i] * squares[i + 1]}" for i in range(0, SIZE - 1, 2)]
    limits = [f"{k}*x{i}^2 <= {k * squares[i]}" for i in range(0, SIZE, 2) for k in (1, 3)]
    return [*links, *limits, *(f"{name} >= 0" for name in NAMES)], squares


@pytest.mark.parametrize("seed", range(3))
def test_a_point_on_dependent_inequalities_is_proved_and_its_value_is_not_too_low(program, seed):
    constraints, squares = chain(seed)
    stated = program(" + ".join(f"{name}^2" for name in NAMES[1::2]), constraints)
    x, value = sparse_neighbour(stated, np.sqrt(squares))
    assert x == pytest.approx(np.sqrt(squares), rel=1e-12)
    assert int(squares[1::2].sum()) <= value  # the true minimum
    assert to_float(value) == pytest.approx(squares[1::2].sum(), rel=1e-12)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("miss", [Fraction(1, 10**digits) for digits in (14, 20, 30, 45, 70)])
@pytest.mark.parametrize(
    "trap",
    [
        "x1^2 <= {b} - {miss}",
        "x0^4*x1^4 == ({a}*{b})^2 + {miss}",
        "(x0^2 - {a})^2 + {miss} == 0",
        "x0^2 >= {a} + {miss}",
    ],
)
def test_no_point_is_proved_where_there_is_none(program, seed, miss, trap):
    constraints, squares = chain(seed)
    stated = program("+".join(NAMES), [*constraints, trap.format(a=squares[0], b=squares[1], miss=miss)])
    assert sparse_neighbour(stated, np.sqrt(squares)) is None


def test_opposite_inequalities_are_an_equation(program):
    stated = program("x + y + z", ["2 <= x^2 + y^2 <= 2", "1/3 <= z <= 1/3", "x*z == y^2"])
    x = (np.sqrt(73) - 1) / 6
    point = np.array([x, np.sqrt(x / 3), 1 / 3])
    assert to_float(sparse_neighbour(stated, point)[1]) == pytest.approx(point.sum(), rel=1e-14)


def test_it_takes_over_where_the_dense_test_is_too_costly(program, monkeypatch):
    monkeypatch.setattr(existence, "MOST_WORK", 0)
    constraints, squares = chain(0)
    found = witness(program("+".join(NAMES), constraints), Point(np.sqrt(squares), np.nan, isolated=False))
    assert found.evidence == NEARBY and found.value == pytest.approx(np.sqrt(squares).sum())
